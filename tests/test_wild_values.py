"""Codes and slips are named, and neither hide a change nor make one in silence."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cplit
from cplit.inputs.wild import wild_cells


@pytest.fixture
def frame():
    rng = np.random.default_rng(5)
    frame = pd.DataFrame(rng.standard_normal((120, 3)), range(1900, 2020), ["x", "z", "y"])
    return frame.assign(y=frame.y / 2 + np.where(frame.index < 1970, 2, -2) * frame.x)


@pytest.mark.parametrize(
    ("column", "value", "rows"),
    [("x", -99.99, [7, 33, 90]), ("x", 9999, range(20)), ("x", 1e20, [50]), ("y", -999, range(3, 120, 9))],
)
def test_wild_cells_are_named_and_hide_nothing(frame, column, value, rows):
    frame.loc[frame.index[list(rows)], column] = value
    X, before = frame[["x", "z"]].to_numpy(), frame.copy()
    with pytest.warns(
        UserWarning, match=rf"{'x0' if column == 'x' else 'y'} is .* at {1900 + rows[0]} \(row"
    ):
        model = cplit.ChangePointRegression().fit(X, frame.y)
    assert_allclose(model.change_labels_, [1970], atol=2)
    assert_allclose(model.coef_[:, 0], [2, -2], atol=0.3)
    assert np.array_equal(X, before[["x", "z"]]) and len(model.predict(X, segment="label")) == 120
    with pytest.warns(UserWarning, match="far beyond"):
        assert cplit.change_test(X, frame.y).pvalue < 0.001


def test_a_far_value_that_the_response_follows_is_kept(frame):
    frame.loc[1910, ["x", "y"]] = 200, 400
    with pytest.warns(UserWarning, match="column: y is 400 at 1910 .row 10.. The fit weights"):
        model = cplit.ChangePointRegression().fit(frame[["x", "z"]], frame.y)
    assert abs(model.residuals_[10]) < 20


def test_ordinary_columns_are_not_wild():
    rng = np.random.default_rng(0)
    columns = [rng.lognormal(size=300), rng.poisson(0.05, 300), np.arange(300) % 100, np.arange(300) == 7]
    columns += [rng.choice([0, 1, 2, 100], 300, p=[0.4, 0.3, 0.25, 0.05]), np.ones(300)]
    assert not wild_cells(np.array(columns, float).T)


def test_a_code_is_seen_before_a_formula_blurs_it(frame):
    frame["z"] = np.where(frame.index == 1950, 9999, np.exp(frame.z))
    with pytest.warns(UserWarning, match="z is 9999 at 1950"):
        cplit.design("y ~ log(z)", frame)


def test_the_papers_estimator_warns_of_a_bracketed_outlier(frame):
    with warnings.catch_warnings(action="error"):
        cplit.ChangePointLasso().fit(frame[["x", "z"]], frame.y)
    frame.loc[1930, "y"] += 30
    with pytest.warns(UserWarning, match="outlier of y at 1930"):
        assert cplit.ChangePointLasso(0.1, 0.2).fit(frame[["x", "z"]], frame.y).n_segments_ > 2


@pytest.mark.parametrize("code", [-99.99, 9999])
@pytest.mark.parametrize("rows", [[30, 31, 33, 35, 36], [0, 2, 3], [114, 116, 117, 119]])
def test_codes_that_crowd_together_are_no_step_in_the_level(frame, code, rows):
    frame.loc[frame.index[rows], "y"] = code
    with pytest.warns(UserWarning, match="far beyond"):
        model = cplit.ChangePointRegression().fit(frame[["x", "z"]], frame.y)
    assert_allclose(model.change_labels_, [1970], atol=2)
    assert np.abs(model.level_).max() < 1
