"""Changes that are given, fixed numbers of segments, and the test at a date."""

import datetime
import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone

from cplit import ChangePointLasso, ChangePointRegression, change_test, paper_model
from cplit.costs.numba import NumbaCost
from cplit.inputs.known import rows_of
from cplit.problem import Cuts
from cplit.search.dp import dp
from cplit.search.pruning import pruned_dp

THREE = paper_model(3, p=8).sample(200, random_state=0)  # with changes at rows 60 and 140
MONTHS = pd.date_range("2002-01-01", periods=59, freq="MS")
each_search = pytest.mark.parametrize(
    "model",
    [ChangePointRegression(), ChangePointLasso(), ChangePointLasso(search="bs")],
    ids=["auto", "dp", "bs"],
)


@each_search
def test_a_known_change_stays_and_the_others_are_found(model):
    model = clone(model).set_params(known=[100]).fit(*THREE)
    assert model.change_points_[1] == 100 and np.abs(model.change_points_ - [60, 100, 140]).max() <= 5
    assert model.confidence_intervals()[1].tolist() == [100, 100]
    assert model.pvalues_[1] > 0.05 > 0.01 > model.pvalues_[[0, 2]].max()
    assert "no significant change at the given date, row 100" in model.summary().finding
    assert model.summary().changes.known.tolist() == [False, True, False]


@each_search
def test_n_segments_counts_the_known_changes(model):
    found = [clone(model).set_params(known=100, n_segments=k).fit(*THREE).change_points_ for k in (2, 3, 5)]
    assert [len(rows) for rows in found] == [1, 2, 4] and all(100 in rows for rows in found)
    with pytest.raises(ValueError, match="known changes alone make 2"):
        clone(model).set_params(known=100, n_segments=1).fit(*THREE)


def test_dynamic_programming_is_exact_around_a_known_change():
    cost = NumbaCost(*paper_model(3, p=4).sample(40, random_state=1), 0.1, delta=6)
    cost.cuts = Cuts(40, 6, known=(19,))
    options = [
        (0, *sorted([19, *more]), 40) for k in range(4) for more in itertools.combinations(range(40), k)
    ]
    options = [bounds for bounds in options if np.diff(bounds).min() >= 6]
    best = min(
        options, key=lambda bounds: sum(cost.fit(*rows).cost + 0.1 for rows in itertools.pairwise(bounds))
    )
    assert len(best) > 3 and dp(cost, gamma=0.1).bounds == best


@pytest.mark.parametrize("goal", [{"gamma": 0.1}, {"n_segments": 4}])
def test_pruning_keeps_a_known_change(goal):
    cost = NumbaCost(*THREE, 0.2, delta=20)
    cost.cuts = Cuts(200, 20, known=(101,))
    assert 101 in (exact := dp(cost, **goal)).bounds
    assert pruned_dp(cost, width=2, **goal).bounds == exact.bounds


@pytest.mark.parametrize(
    ("labels", "label"),
    [
        (MONTHS, "2005-01"),
        (MONTHS, 2005),
        (MONTHS, datetime.date(2004, 12, 15)),
        (MONTHS, np.datetime64("2005-01-01")),
        (MONTHS, pd.Period("2005-01")),
        (MONTHS.tz_localize("Europe/Rome"), "2005-01"),
        (MONTHS + pd.offsets.MonthEnd(), "2005-01"),
        (MONTHS.to_period(), "2005-01"),
        (MONTHS.to_period(), pd.Timestamp("2005-01-10")),
        (pd.Index(MONTHS.date), "2005-01-01"),
        (MONTHS.strftime("%Y-%m"), "2005-01"),
        (MONTHS.strftime("%b %Y"), "Jan 2005"),
        (pd.period_range("1996Q1", periods=59, freq="Q"), "2005Q1"),
        (pd.RangeIndex(1969, 2028), "2005"),
        (pd.Index(np.arange(59) / 2), 17.8),
        (pd.RangeIndex(59), 36),
        (pd.RangeIndex(2041, 1982, -1), 2005),
        (pd.MultiIndex.from_product([range(1993, 2013), list("abc")], names=["year", "firm"]), 2005),
    ],
)
def test_a_date_may_be_written_in_any_usual_way(labels, label):
    assert rows_of(labels, label, "known")[0] == 36


@pytest.mark.parametrize(
    ("known", "message"),
    [
        (36, "not among the rows' labels|rows run from"),
        ("soon", "not among the rows' labels. Those run from 2002-01 to 2006-11"),
        ([None], "not among"),
        ("2002-01", "needs earlier rows"),
        ("2010-01", "rows run from 2002-01 to 2006-11"),
        ("2006-09", r"3 row\(s\) from 2006-09 \(row 56\).*delta=3"),
        (["2005-01", "2005-03"], "delta=2"),
    ],
)
def test_a_date_that_cannot_be_used_is_refused_with_the_cure(known, message):
    with pytest.raises(ValueError, match=message):
        ChangePointRegression(known=known).fit(None, pd.Series(THREE[1][:59], MONTHS))


def test_a_known_date_in_a_panel_with_a_level_for_each_unit():
    rng, index = (
        np.random.default_rng(0),
        pd.MultiIndex.from_product([range(2000, 2012), range(30)], names=["year", "firm"]),
    )
    X = pd.DataFrame(rng.standard_normal((360, 2)), index, ["a", "b"])
    y = (
        X.a
        + np.tile(5 * rng.standard_normal(30), 12)
        + 0.5 * X.b * (np.arange(360) >= 180)
        + rng.standard_normal(360)
    )
    model = ChangePointRegression(known=2006, unit_levels=True, robust=False, autoregression=False).fit(X, y)
    late, firms = np.arange(360)[:, None] >= 180, np.tile(np.eye(30), (12, 1))
    expected = np.linalg.lstsq(np.c_[X * ~late, X * late, late, firms], y)[0][:4]
    assert model.change_points_.tolist() == [180] and model.pvalues_[0] < 0.01
    assert_allclose(model.coefficients().query("feature != '(intercept)'").estimate, expected, atol=1e-5)
    assert model.resampled_pvalue(0, 9, 0) == 0.1
    with pytest.raises(ValueError, match="one row for each time"):
        model.impact()


def test_many_known_dates():
    rng, dates = np.random.default_rng(0), list(range(20, 440, 20))
    X = rng.standard_normal((440, 2))
    model = ChangePointRegression(known=dates).fit(
        X, X[:, 0] + 3 * (np.arange(440) >= 200) + rng.standard_normal(440)
    )
    assert model.change_points_.tolist() == dates and model.pvalues_.argmin() == dates.index(200)
    assert np.sum(model.pvalues_ < 0.05) <= 4 and len(model.coefficients()) == 22 * 3


@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_a_segmentation_leads_to_the_fit_with_that_count(count):
    recount = pickle.loads(pickle.dumps(ChangePointRegression().fit(*THREE).segmentation(count)))
    (partition, coef, _), model = recount, recount.refit()
    fixed = ChangePointRegression(n_segments=count).fit(*THREE)
    assert model.change_points_.tolist() == partition.change_points.tolist() and coef.shape == (count, 8)
    assert_allclose(model.coef_, fixed.coef_)
    assert model.n_segments == count and np.sum(model.pvalues_ < 0.05) == min(count - 1, 2)
    assert "fixed beforehand" in model.summary().finding
    assert count > 1 or "finds a change at" in model.summary().notes[0]


def test_the_test_at_a_date_is_the_fits_and_allows_for_other_changes():
    true, false = (change_test(*THREE, at=row) for row in (60, 100))
    assert true.pvalue < 0.001 and true.at == 60 and len(true.change_points) == 1
    assert_allclose(false.pvalue, ChangePointRegression(known=100).fit(*THREE).pvalues_[1], rtol=1e-4)
    assert false.pvalue > 0.05 and repr(true).startswith("ChangeTest(pvalue<0.01,")
    with pytest.raises(ValueError, match="one date"):
        change_test(*THREE, at=[60, 140])


@pytest.mark.slow
def test_the_test_at_a_date_follows_chows():
    def both(seed):
        rng, late = np.random.default_rng(seed), np.arange(100)[:, None] >= 60
        X = rng.standard_normal((100, 2))
        y = X @ [1, -1] + seed % 2 * 0.6 * X[:, 0] * late[:, 0] + rng.standard_normal(100)
        Z = np.c_[X, np.ones(100)]
        joined, apart = (np.linalg.lstsq(table, y)[1][0] for table in (Z, np.c_[Z, Z * late]))
        return change_test(X, y, at=60).pvalue, stats.f.sf((joined - apart) / 3 / (apart / 94), 3, 94)

    ours, chow = np.transpose([both(seed) for seed in range(30)])
    assert stats.spearmanr(ours, chow).statistic > 0.9 and abs(np.sum(ours < 0.05) - np.sum(chow < 0.05)) <= 2


def test_a_resampled_pvalue_does_not_depend_on_the_threads():
    X, y = (part[:100] for part in THREE)
    model, stable = ChangePointRegression().fit(X, y), ChangePointRegression().fit(X[:60], y[:60])
    assert model.resampled_pvalue(0, 9, 0) == model.resampled_pvalue(None, 9, 0) == 0.1
    one, two = (stable.set_params(n_jobs=jobs).resampled_pvalue(None, 9, 1) for jobs in (1, 2))
    assert one == two > 0.1
    with pytest.raises(ValueError, match="has no change"):
        stable.resampled_pvalue(0)


@pytest.mark.parametrize("kind", ["post", "pre", "since"])
def test_a_column_that_stands_for_the_known_change_is_warned_of(kind):
    rows, rng = np.arange(80), np.random.default_rng(0)
    own = {"post": rows >= 50, "pre": rows < 50, "since": np.maximum(rows - 50, 0)}[kind]
    X = pd.DataFrame(
        {kind: own, "x": rng.standard_normal(80), "holiday": np.isin(rows, [50, 70])}, dtype=float
    )
    y = 2 * (rows >= 50) + rng.standard_normal(80)
    for use in ChangePointRegression(known=50).fit, lambda X, y: change_test(X, y, at=50):
        with pytest.warns(UserWarning, match=f"^{kind} start.* to move at .*50"):
            use(X, y)
    assert change_test(X.drop(columns=kind), y, at=50).pvalue < 0.01
