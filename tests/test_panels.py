"""Rows of one time stay together, and the noise of a panel is not taken for changes."""

import pickle
from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import cplit
from cplit.automatic.data import Data
from cplit.automatic.filters import PanelFilter
from cplit.automatic.gram import gram_matrix, list_terms
from cplit.automatic.noise import fit_noise
from cplit.automatic.structure import Runs, empty_structure
from cplit.basics.panels import panel_of
from cplit.costs.numba import NumbaCost
from cplit.search.dp import dp
from cplit.search.pruning import pruned_dp


def long_table(units=12, times=20, jump=2.0, shock=0.0, rho=0.0, present=1.0, levels=0.0):
    """Sorted by firm. The slope moves in 2012."""
    rng = np.random.default_rng(3)
    x, own = rng.standard_normal((2, units, times))
    noise = (
        lfilter([1], [1, -rho], own + shock * rng.standard_normal(times)) + levels * np.arange(units)[:, None]
    )
    firm, year = np.indices(x.shape).reshape(2, -1)
    frame = pd.DataFrame({"firm": [f"f{unit}" for unit in firm], "year": 2000 + year, "x": x.ravel()})
    frame["y"] = (1 + jump * (frame.year >= 2012)) * frame.x + noise.ravel()
    return frame[rng.random(len(frame)) < present]


def fitted(frame, formula="y ~ .", **options):
    table = cplit.design(formula, frame)
    return cplit.ChangePointRegression(**options).fit(table.data, table.target), table


@pytest.mark.parametrize("jump", [0, 2])
@pytest.mark.parametrize("noise", [{"units": 100, "shock": 1}, {"rho": 0.9, "present": 0.8}])
def test_common_shocks_and_persistent_units_are_no_changes(noise, jump):
    assert fitted(long_table(jump=jump, **noise))[0].change_labels_.tolist() == [2012] * bool(jump)


def test_every_answer_lies_between_times():
    frame = long_table(jump=0, present=0.8).sort_values("year", kind="stable").set_index("year")
    frame.iloc[100:, -1] += 3 * frame.x.iloc[100:]  # inside a year
    X, y, edges = frame[["x"]], frame.y, set(panel_of(frame.index.to_numpy()).edges)
    assert 100 not in edges
    model = cplit.ChangePointRegression().fit(X, y)
    answers = [
        model.change_points_,
        model.confidence_intervals(0.9999).ravel(),
        model.segmentation(5).change_points,
        cplit.change_test(X, y).change_points,
        cplit.tuning_map(X, y, [0.1]).change_points(0.1, 0.01),
        cplit.ordered_cv(X, y, [0.1]).change_points(0.1, 4),
        *(cplit.ChangePointLasso(n_segments=4, search=way).fit(X, y).change_points_ for way in ("dp", "bs")),
    ]
    assert all(len(rows) and set(rows) <= edges for rows in answers)


def test_the_exact_search_is_exact_among_the_allowed_cuts():
    table = cplit.design("y ~ x", long_table(present=0.7))
    cost = NumbaCost(table.data, table.target, 0.1)
    cost.panel = panel_of(table.data.index.get_level_values(0).to_numpy())
    options = [(0, *cuts, cost.n) for cuts in combinations(cost.panel.edges[1:-1], 2)]
    allowed = [bounds for bounds in options if np.diff(bounds).min() >= cost.min_size]
    best = min(allowed, key=lambda bounds: cost.costs(bounds[:-1], bounds[1:]).sum())
    assert dp(cost, n_segments=3).bounds == pruned_dp(cost, n_segments=3, width=3).bounds == best


def test_too_many_segments_for_the_times():
    table = cplit.design("y ~ x", long_table(times=4))
    with pytest.raises(ValueError, match="at most 4 segment"):
        cplit.ChangePointLasso(n_segments=5, delta=2).fit(table.data, table.target)


def test_the_gram_matrix_under_the_panels_filter(monkeypatch):
    monkeypatch.setattr("cplit.basics.chunks.CHUNK", 16)
    rng = np.random.default_rng(0)
    panel = panel_of(*np.nonzero(rng.random((12, 6)) < 0.8))
    n, rows = len(panel.previous), panel.edges[[4, 5]]
    data = Data.of(rng.standard_normal((n, 2)), rng.standard_normal(n), fit_intercept=False, panel=panel)
    noise = fit_noise(data, data.y, 0, None).supposing(
        rng.uniform(1, 2, n), PanelFilter(panel, 0.6, 0.4, 0.3)
    )
    structure = empty_structure(n).with_changes(rows)
    terms, _ = list_terms(data, structure, Runs(*np.array([[0, 1], [0, 1], [2, 3]])))
    plain = np.c_[data.X * np.c_[np.arange(n) < rows[1], np.arange(n) >= rows[0]], data.y]
    white = noise.filter(plain) * np.sqrt(noise.weights)[:, None]
    assert_allclose(gram_matrix(data, structure.bounds, noise, terms), white.T @ white, atol=1e-6)


def test_a_level_for_each_unit():
    model, table = fitted(long_table(units=4, levels=10), "y ~ x + C(firm)", shared="firm")
    assert model.change_labels_.tolist() == [2012] and list(table.data) == [
        "x",
        *(f"firm[f{i}]" for i in (1, 2, 3)),
    ]
    assert_allclose(model.coef_[:, 1:], [[10, 20, 30]] * 2, atol=1)


def test_lags_stay_within_units_and_times():
    frame = long_table(present=0.8).sample(frac=1, random_state=0)
    table = cplit.design("y ~ lag(x, 2)", frame)
    known = frame.set_index(["year", "firm"]).x
    expected = {(year + 2, firm): x for (year, firm), x in known.items() if (year + 2, firm) in known.index}
    assert table.data["lag(x, 2)"].to_dict() == expected


def test_units_are_found_named_or_refused():
    frame = long_table().assign(
        name=lambda t: t.firm.str.upper(), sector=lambda t: t.firm.str.len().map(str) + "x"
    )
    assert list(cplit.design("y ~ .", frame).data) == ["x", "sector[3x]"]
    counted = frame[["firm", "year", "x", "y"]].rename(columns={"year": "week"}).eval("week = week - 1999")
    assert cplit.design("y ~ .", counted).data.index[13] == (2, "f1")
    with pytest.raises(ValueError, match="occurs twice"):
        cplit.design("y ~ x", frame, unit="sector")
    with pytest.raises(ValueError, match="unit="):
        cplit.design("y ~ lag(x)", frame[["year", "x", "y"]])


def test_a_panels_fit_reports_predicts_and_is_stored():
    model, table = fitted(long_table(rho=0.8, shock=1))
    again = pickle.loads(pickle.dumps(model))
    assert "persists within units" in str(again.summary()) and again.pvalues_[0] < 0.001
    assert_allclose(again.predict(table.data[::-7], segment="label"), model.fitted_values_[::-7])
    assert model.plot().get_xlim() == (2000, 2019)
    model.plot_evidence(), model.plot_diagnostics()
    plt.close("all")


def test_units_that_grow_keep_a_sensible_intercept():
    frame = long_table(jump=0, rho=0.99)
    model, _ = fitted(frame.assign(y=frame.y + 3 * (frame.year - 2000)))
    assert abs(np.mean(model.residuals_)) < 1e-6 and "R² = -" not in model.summary().title


@pytest.mark.parametrize("form", ["{}", "S{}", "W{}"])
def test_units_named_by_numbers_are_no_parts_of_the_year(form):
    frame = long_table()
    frame["firm"] = [form.format(int(name[1:]) + 1) for name in frame.firm]
    model, table = fitted(frame)
    assert table.data.index[0] == (2000, form.format(1)) and "panel of 20 times" in str(model.summary())
