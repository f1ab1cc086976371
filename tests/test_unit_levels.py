"""Absorbed levels give the fit of the units' indicators, and the answers allow for them."""

import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import cplit
from cplit.automatic.data import Data
from cplit.automatic.filters import NO_FILTER, PanelFilter
from cplit.automatic.gram import design
from cplit.automatic.noise import even_noise
from cplit.automatic.prices import price
from cplit.automatic.score import Candidate
from cplit.automatic.structure import Runs, Structure
from cplit.inference.projection import Projection
from cplit.inputs.problems import read_problem


def panel(units=40, times=8, p=2, jump=1.0, rho=0.0, shock=0.0, present=1.0, sd=1.0, between=2.0):
    """The slope of x0 moves halfway, and the levels go with the units' means of x0."""
    rng = np.random.default_rng(1)
    means = between * rng.standard_normal((units, p))
    X, late = means + rng.standard_normal((times, units, p)), np.arange(times)[:, None] >= times // 2
    fresh = rng.standard_normal((30 + times, units)) + shock * rng.standard_normal((30 + times, 1))
    y = 3 * means[:, 0] + (1 + jump * late) * X[..., 0] + sd * lfilter([1], [1, -rho], fresh, axis=0)[30:]
    labels = pd.MultiIndex.from_product([2000 + np.arange(times), range(units)], names=["year", "firm"])
    kept = rng.random(y.size) < present
    return pd.DataFrame(X.reshape(-1, p), labels).add_prefix("x")[kept], pd.Series(y.ravel(), labels)[kept]


def fitted(X, y, **options):
    return cplit.ChangePointRegression(unit_levels=True, **options).fit(X, y)


def years_and_firms(X):
    return (X.index.get_level_values(name).to_numpy() for name in ("year", "firm"))


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("parts", [None, (0.6,), (0.6, 0.4, 0.3)])
@pytest.mark.parametrize(("units", "times"), [(25, 5), (4, 30)])
def test_a_candidate_is_that_of_the_indicators(units, times, parts, intercept, monkeypatch):
    monkeypatch.setattr("cplit.automatic.units.CHUNK", 16)
    X, y = panel(units, times, present=0.7)
    data, rng = Data(read_problem(X, y, fit_intercept=intercept, unit_levels=True)), np.random.default_rng(0)
    filter = PanelFilter(data.panel, *parts) if parts else NO_FILTER
    noise = replace(even_noise(data.n), filter=filter, weights=rng.uniform(0.5, 2, data.n))
    bounds, runs = np.array([0, data.panel.edges[2], data.n]), Runs(*np.array([[0, 1], [0, 0], [1, 2]]))
    c = Candidate(data, Structure(bounds, runs, np.array([0, 0.1]), np.array([0, 0.5])), noise)

    def white(table):
        return (filter(table).T * np.sqrt(noise.weights)).T

    D = pd.get_dummies(data.units.codes, drop_first=intercept, dtype=float).to_numpy()
    Z = np.c_[white(D), design(data, bounds, noise, c.terms, slice(0, data.n))]
    gram = Z.T @ Z + np.diag(np.append(np.zeros(D.shape[1]), c.terms.precision))
    hat, slopes = Z @ np.linalg.solve(gram, Z.T), len(c.values) - intercept
    assert_allclose(c.values[-slopes:], np.linalg.solve(gram, Z.T @ white(data.y))[-slopes:])
    assert_allclose(white(c.residuals()), white(data.y) - hat @ white(data.y), atol=1e-9)
    assert_allclose(c.leverages(), hat.diagonal(), atol=1e-7)
    new = rng.standard_normal((data.n, 2))
    assert_allclose(Projection(c).residualised(new)[0][: data.n], white(new) - hat @ white(new), atol=1e-9)
    freedom, rss = data.n - D.shape[1] - intercept, white(data.y) @ white(c.residuals())
    determinants = np.linalg.slogdet(gram[:-2, :-2])[1] + 2 * np.log(0.1)  # all but the two runs
    loss = freedom / 2 * (1 + np.log(rss / freedom)) + determinants / 2
    assert_allclose(c.score, loss + price(data, c.structure))


def test_the_plain_fit_is_least_squares_with_indicators():
    X, y = panel(p=1, present=0.8)
    X -= X.mean()  # the point about which the fit turns a line whose level does not move
    model, (year, firm) = fitted(X, y, robust=False, autoregression=False), years_and_firms(X)
    Z = np.c_[X.x0 * (year < 2004), X.x0 * (year >= 2004), pd.get_dummies(firm)]
    coef = np.linalg.lstsq(Z, y, rcond=None)[0]
    assert model.change_labels_.tolist() == [2004]
    assert_allclose(model.coef_[:, 0], coef[:2])
    assert_allclose(model.fitted_values_, Z @ coef)
    assert_allclose(model.intercept_[0] + model.unit_levels_.sort_index(), coef[2:])
    assert abs(model.unit_levels_[firm].mean()) < 1e-9


def test_the_size_of_the_levels_changes_nothing():
    X, y = panel(rho=0.5)
    _, firm = years_and_firms(X)
    one, other = fitted(X, y), fitted(X, y + 1e6 * np.sin(firm))
    assert_allclose(other.residuals_, one.residuals_, atol=1e-6)
    assert_allclose(other.pvalues_, one.pvalues_, rtol=1e-4)


@pytest.mark.parametrize(("rho", "shock"), [(0, 0), (0.6, 0.5)])
def test_few_times_bias_neither_the_persistence_nor_the_verdict(rho, shock):
    model = fitted(*panel(1000, 4, jump=0, rho=rho, shock=shock))
    noise = model._result.model.noise
    assert model.n_segments_ == 1 and len(noise.scale.starts) == 1
    assert abs(getattr(noise.filter, "rho", 0) - rho) < 0.1


def test_units_that_come_and_go_or_are_seen_once():
    X, y = panel(120)
    year, firm = years_and_firms(X)
    kept = np.where(firm < 40, year % 8 == firm % 8, abs(year % 8 - firm % 8) < 3)
    model = fitted(X[kept], y[kept], autoregression=False)
    jump = model.what_changed().set_index("feature").loc["x0"]
    assert model.change_labels_.tolist() == [2004] and jump.sure and jump.lower < 1 < jump.upper
    assert_allclose(model.residuals_[firm[kept] < 40], 0, atol=1e-9)
    assert "seen only once, here 40" in " ".join(model.summary().assumed)


def test_a_column_that_is_constant_within_units_can_only_jump():
    X, y = panel(jump=0)
    year, firm = years_and_firms(X)
    X["sector"] = sector = firm % 2
    assert not fitted(X, y + 5 * sector).coef_[:, -1].any()
    model = fitted(X, y + sector * (5 + 3 * (year >= 2003)))
    jump = model.what_changed().set_index("feature").loc["sector"]
    assert model.change_labels_.tolist() == [2003] and 2 < jump.lower < 3 < jump.upper < 4


def test_a_column_that_varies_little_within_units_is_found_among_many():
    X, y = panel(p=150, jump=0, between=0, sd=0.5)
    X["x0"] += 1000 * np.sin(list(years_and_firms(X))[1])
    assert_allclose(fitted(X, y).coef_[0, 0], 1, atol=0.1)


def test_a_change_without_noise():
    model = fitted(*panel(sd=0))
    assert model.change_labels_.tolist() == [2004]
    assert_allclose(model.coef_, [[1, 0], [2, 0]], atol=1e-6)


def test_predictions_add_each_known_units_level():
    X, y = panel()
    model = pickle.loads(pickle.dumps(fitted(X, y)))
    assert_allclose(model.predict(X[::-3], "label"), model.fitted_values_[::-3])
    assert_allclose(model.predict(X.to_numpy(), "label"), model.fitted_values_)
    labels = pd.MultiIndex.from_arrays([["7", "new"], [2030, 2030]], names=["firm", "year"])
    expected = model.intercept_[-1] + np.array([model.unit_levels_[7], 0])
    assert_allclose(model.predict(np.zeros((2, 2)), index=labels), expected)
    with pytest.warns(UserWarning, match="average unit"):
        assert_allclose(model.predict(np.zeros((1, 2))), expected[1])


def test_no_table_of_rows_by_units_is_made():
    X, y = panel(1500, 4, shock=0.5)
    fitted(*panel()).summary()  # whatever is compiled or imported at first use
    tracemalloc.start()
    try:
        assert "1 change" in fitted(X, y).summary().title
        assert tracemalloc.get_traced_memory()[1] < 8 * 1500**2  # nor even one of units by units
    finally:
        tracemalloc.stop()


def test_the_responses_own_past_gets_a_warning():
    X, y = panel(jump=0)
    with pytest.warns(UserWarning, match="'past' is the response's own last value"):
        fitted(X.assign(past=y.groupby("firm").shift()).loc[2001:], y.loc[2001:])


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda X: X.droplevel("firm"), "each row's time and unit"),
        (lambda X: X.loc[[2000]], "units that are seen again"),
        (lambda X: X.rename(index={3: np.nan}, level="firm"), "Row 3 has no unit"),
        (lambda X: X.sort_index(level="firm"), "in order of time"),
    ],
)
@pytest.mark.filterwarnings("ignore:The dates are out of order")
def test_rows_that_cannot_have_levels_are_refused(spoil, message):
    X = spoil(panel()[0])
    with pytest.raises(ValueError, match=message):
        fitted(X[["x0"]], X.x1)
