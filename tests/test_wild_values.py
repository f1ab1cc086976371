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


@pytest.fixture
def climbing():
    rng = np.random.default_rng(3)
    control = pd.Series(np.linspace(50, 150, 150) + rng.standard_normal(150), name="control")
    return control, 1.2 * control + rng.standard_normal(150)


@pytest.mark.parametrize("rows", [[20, 21, 22], range(120, 130), range(5, 150, 7)])
def test_a_predictor_that_is_filled_with_zeros_feigns_no_change(climbing, rows):
    control, y = climbing
    with pytest.warns(UserWarning, match=f"control is 0 at row {rows[0]}"):
        model = cplit.ChangePointRegression().fit(control.mask(control.index.isin(rows), 0).to_frame(), y)
    assert model.n_segments_ == 1


@pytest.mark.filterwarnings("error")
def test_zeros_that_the_response_follows_are_true(climbing):
    control, noise = climbing[0], climbing[1] - 1.2 * climbing[0]
    closed = control.mask(control.index % 7 == 0, 0)
    model = cplit.ChangePointRegression().fit(closed.to_frame(), 0.05 * closed + noise)
    assert model.coef_.item() == pytest.approx(0.05, abs=0.01)


@pytest.mark.parametrize("estimator", [cplit.ChangePointRegression, cplit.ChangePointLasso])
def test_a_category_whose_first_value_ends_moves_no_other(estimator):
    rng, after = np.random.default_rng(0), np.arange(200) >= 100
    shops = np.where(after, rng.choice(list("BCD"), 200), rng.choice(list("ABCD"), 200))
    frame = pd.DataFrame({"shop": shops, "x": rng.normal(10, 2, 200)})
    frame["y"] = np.where(after, 20 + frame.x, 80 - 3 * frame.x) + rng.standard_normal(200)
    table = cplit.design("y ~ .", frame)
    model = estimator().fit(table.data, table.target)
    assert model.change_points_.tolist() == [100] and np.abs(model.coef_[:, :3]).max() < 0.5
