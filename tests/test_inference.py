"""The formulas of the inference against values worked by hand, and the test of no change."""

import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

import cplit
from cplit.automatic import basis
from cplit.automatic.data import Data
from cplit.automatic.score import Candidate
from cplit.automatic.settings import FLAT_SCOPE
from cplit.automatic.structure import runs_of
from cplit.basics.running import Run
from cplit.costs.numba import NumbaCost
from cplit.costs.solver import Solver
from cplit.estimators.base import evidence_for
from cplit.hard_scenarios import HARD_SCENARIOS
from cplit.inference import effects, estimates, intervals, power, pvalues, refitting, scan, simpler
from cplit.inference.test import no_change_test
from cplit.inference.widening import Estimates, Refit
from cplit.problem import Problem


def sample(seed=0, jump=0.0, n=120):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, 6))
    X -= X.mean(axis=0)
    return X, X[:, 1] + jump * X[:, 0] * (np.arange(n) >= n // 2) + rng.standard_normal(n)


def test_a_shift_in_level_is_found_at_its_row_and_passes_for_persistence_without_it():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((300, 20))
    y = X[:, 0] + 2.5 * (np.arange(300) >= 120) + signal.lfilter([1], [1, -0.3], rng.standard_normal(300))
    given = refitting.fit_at(Data.of(X - X.mean(axis=0), y), np.array([120, 220]))
    less = refitting.fit_without(given, [1])
    assert given.noise.filter.phi.sum() < 0.45 < less.noise.filter.phi.sum() and less.score > given.score + 10


def test_an_interval_cuts_equal_tails_and_holds_its_estimate():
    chances = np.array([0.02, 0.02, 0.06, 0.8, 0.07, 0.02, 0.01])
    place = intervals.Location(13, 10, chances)
    assert [place.interval(level) for level in (0.5, 0.9, 0.95, 0.99)] == [
        (13, 13),
        (12, 14),
        (11, 15),
        (10, 16),
    ]
    assert place._replace(estimate=10).interval(0.5) == (10, 13)


@pytest.mark.parametrize("factor", [0.5, 4])
def test_a_rows_probability_is_its_likelihood_unless_the_votes_are_overconfident(factor, monkeypatch):
    votes = factor * np.random.default_rng(0).normal(np.repeat([-0.5, 0.5], 2000), 1)
    losses = np.cumsum(votes) - votes
    monkeypatch.setattr(intervals, "all_votes", lambda *_: [(0, votes, losses)])
    [place] = intervals.locations(refitting.fit_at(Data.of(*sample(n=4000)), np.array([2000])))
    near = np.arange(1990, 2010)
    slope = np.polyfit(losses[near], np.log(place.probabilities[near - place.first]), 1)[0]
    assert_allclose(slope, -min(1, 1 / factor), rtol=0.06)


def test_the_votes_scale_allows_for_a_lopsided_split():
    values = np.random.default_rng(0).exponential(np.repeat([1, 3], [18000, 2000]))
    assert_allclose(intervals.vote_scale(3 * (2 * values / 3 - math.log(3)), 18000), 1 / 3, rtol=0.05)


def test_a_plain_step_has_its_probability_on_its_own_row():
    X, y = sample()
    [place] = intervals.locations(
        refitting.fit_at(Data.of(X, y + 50 * (np.arange(120) >= 70)), np.array([70]))
    )
    assert place.first + place.probabilities.argmax() == 70 and place.interval(0.99) == (70, 70)


def freed_for(column, X, y):
    """The columns that are set free before row 60 and after it, if neither segment counts as roomy."""
    refit = Refit(refitting.fit_at(Data.of(X, y), np.array([60])), np.zeros(2, bool))
    names = estimates.set_free(refit, estimates.coefficient_of(column))
    return [[j for j, segment in names if segment == side] for side in (0, 1)]


def test_a_neighbour_too_faint_for_either_segment_is_found_in_both_together():
    X, y = sample(jump=3)
    for rows in slice(60), slice(60, 120):
        a, b = np.linalg.qr(X[rows, 2:4] - X[rows, 2:4].mean(axis=0))[0].T * math.sqrt(60)
        X[rows, 2], X[rows, 3] = a, 0.32 * a + math.sqrt(1 - 0.32**2) * b
    assert 3 not in estimates.neighbours(X[:60], 2)
    assert all(3 in side for side in freed_for(2, X, y))


@pytest.mark.parametrize("side", [0, 1])
def test_a_neighbour_in_one_segment_is_freed_there(side):
    X, y = sample(jump=3)
    rows = slice(60 * side, 60 * side + 60)
    X[:, 2:4] *= 10
    X[rows, 2:4] = X[rows, 2:4] @ [[0.1, 0.1], [0, 0.02]]
    freed = freed_for(2, X, y)
    assert 3 in freed[side] and 3 not in freed[1 - side]


def test_an_estimate_from_one_segment_has_that_segments_degrees_of_freedom():
    refit = Refit(refitting.fit_at(Data.of(*sample(jump=3)), np.array([90])))
    [linear] = estimates.by_segment(refit, [estimates.coefficient_of(3)])
    assert_allclose(refit.judged(linear, at_known=True).freedom, [90 - 7, 30 - 7], rtol=1e-4)


def moving_pair(gap, moving):
    """Column 0 jumps, column 2 is like it, and the candidate moves the columns `moving`."""
    X, y = sample(jump=3)
    X[:, 2] = X[:, 0] + gap * X[:, 2]
    c = refitting.fit_at(Data.of(X, y), np.array([60]))
    on, moves = c.structure.tables(6)
    on[:, [0, 2]], moves[1, [0, 2]] = False, False
    on[:, moving], moves[1, moving] = True, True
    return Candidate(c.data, c.structure.with_runs(runs_of(on, moves)), c.noise)


@pytest.mark.parametrize(("gap", "moving"), [(0.5, [0]), (0.02, [0, 2])], ids=["far likelier", "both move"])
def test_an_unsure_column_is_grouped_with_its_proxy(gap, moving):
    [group] = effects.groups(moving_pair(gap, moving), 1, np.array(moving), 0.95)
    assert group.tolist() == [0, 2]


@pytest.mark.parametrize("share", [0.98, 1.02])
def test_a_group_must_be_significant_among_all_jumps(share, monkeypatch):
    gains = iter([share * math.log(7 / 0.05) * np.isin(np.arange(7), [0, 2]), np.zeros(7)])
    monkeypatch.setattr(effects, "replacement_gains", lambda *_: next(gains))
    assert len(list(effects.groups(moving_pair(0.5, [0]), 1, np.array([0]), 0.95))) == (share > 1)


def test_few_rows_need_a_larger_jump_than_the_textbook_says():
    y = np.random.default_rng(0).permutation(stats.norm.ppf(np.arange(0.5, 40) / 40))
    fit = refitting.stable_fit(Data(Problem.of(np.zeros((40, 1)), y, 5), scope=FLAT_SCOPE))
    z = power.z_bar(fit.data) + 0.84
    assert_allclose(power.visible_effect(fit, np.array([1])), 2 * math.sqrt(math.expm1(z**2 / 40)), rtol=0.04)


def test_a_step_needs_a_margin_against_the_trend_that_could_stand_in_for_it():
    y = np.random.default_rng(0).permutation(stats.norm.ppf(np.arange(0.5, 400) / 400))
    fit = refitting.stable_fit(Data(Problem.of(np.zeros((400, 1)), y, 5)))
    error = 2 / math.sqrt(400)  # and twice that beside a trend
    assert_allclose(
        power.visible_effect(fit, np.array([1])), (power.z_bar(fit.data) + 1.68) * error, rtol=0.01
    )


@pytest.mark.parametrize("fault", ["a square beside a change", "nothing"])
def test_a_rival_must_remove_a_change_and_score_better(fault, monkeypatch):
    X, y = sample(jump=3 * (fault != "nothing"))
    rows = np.array([60] * (fault != "nothing"), int)
    fit = refitting.fit_at(Data.of(X, y + 0.6 * len(rows) * X[:, 3] ** 2), rows)
    monkeypatch.setattr(simpler, "promising_terms", lambda _: [("square", 3)])
    assert simpler.simpler_account(fit, Solver()) is None


def test_an_old_interval_has_the_brownian_depth():
    depth = -2 * math.log(1 - math.sqrt(0.95))
    walk = intervals.LocationWalk(2, 0, np.array([1.01, 0.99, 0, 0.99, 1.01]) * depth, (2, 2))
    assert walk.interval(0.95) == (1, 3)


def test_ties_count_against_the_data():
    assert scan.combined_pvalue(np.ones((20, 4)))[0] == 1
    assert scan.combined_pvalue(np.array([[9, 0], [1, 1], [2, 2], [3, 3]])) == (0.5, 0)
    assert scan.combined_pvalue(np.arange(20.0)[::-1, None])[0] == 1 / 20
    assert scan.combined_pvalue(np.c_[np.ones(20), np.arange(20)[::-1]]) == (1 / 20, 1)


def test_the_two_branches_of_a_pvalue():
    assert_allclose([pvalues.pvalue_above(math.log(4)), pvalues.pvalue_below(0.5)], [0.005, 0.51])
    assert pvalues.pvalue_above(1e5) > 0 and pvalues.pvalue_below(3) == 1


def with_spare(fit, spare, monkeypatch):
    """The same fit, under a demand at which its best separated change has so much separation to `spare`."""
    now = pvalues.spare_separation(refitting.cut_at(fit, np.zeros(0, int))).max()
    surpluses = pvalues.surpluses
    monkeypatch.setattr(pvalues, "surpluses", lambda c: surpluses(c) - now + spare)
    return fit


@pytest.mark.parametrize("spare", [2, 500])
def test_a_pvalue_answers_to_the_nearer_condition_and_to_the_share_of_rows(spare, monkeypatch):
    fit = with_spare(refitting.fit_at(Data.of(*sample(jump=3)), np.array([60, 90])), spare, monkeypatch)
    moving = refitting.cut_at(fit, np.zeros(0, int))
    fall = refitting.fit_without(moving, [1]).score - moving.score
    flips, _ = scan.flip_test(moving, 60, 120, 999, np.random.default_rng(0), Run())
    assert 2 < fall < 500 and flips < 0.5
    expected = [0.02 * math.exp(-min(spare, fall)), 0.02 + 0.98 * flips * 2]
    assert_allclose(pvalues.change_pvalues(fit, Run()), expected)


def test_a_jump_is_welchs_difference_when_only_the_level_can_move():
    y = np.random.default_rng(0).permutation(stats.norm.ppf(np.arange(0.5, 100) / 100)) + 4 * (
        np.arange(100) >= 80
    )
    fit = refitting.fit_at(Data.of(np.zeros((100, 1)), y), np.array([80]))
    [levels] = estimates.by_segment(refit := Refit(fit), [estimates.coefficient_of(1)])
    [estimate], [error], [freedom] = refit.judged(levels.steps(), at_known=True)
    welch, pooled = (stats.ttest_ind(y[80:], y[:80], equal_var=equal) for equal in (False, True))
    assert_allclose(fit.data.unit * estimate, y[80:].mean() - y[:80].mean())
    assert_allclose(estimate / error, min(welch.statistic, pooled.statistic), rtol=1e-6)
    assert_allclose(freedom, 1 / (0.8**2 / 19 + 0.2**2 / 79), rtol=0.06)
    found = Estimates(np.array([3.0]), np.array([1.0]), np.array([10.0]))
    assert_allclose(found.pvalues(5), 5 * 0.013344, rtol=1e-4)
    assert_allclose(found.intervals(0.95, 5), [[3 - 3.1693], [3 + 3.1693]], atol=1e-4)
    assert effects.family_size(refitting.fit_at(Data.of(*sample()), np.array([40, 80]))) == 14


def test_a_failed_eigendecomposition_is_retried(monkeypatch):
    def fail(_):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(np.linalg, "eigh", fail)
    assert_allclose(basis.eigenpairs(np.array([[2.0, 1], [1, 2]]))[0], [1, 3])


@pytest.mark.parametrize("jump", [0, 0.7, 2])
def test_the_test_is_the_fits_own(jump):
    X, y = sample(jump=jump)
    result, model = cplit.change_test(X, y, 0), cplit.ChangePointRegression().fit(X, y)
    own = model.pvalues_[0] if model.n_segments_ > 1 else evidence_for(model).no_change().pvalue
    assert result.pvalue == pytest.approx(own, rel=1e-6) and result.change_points == tuple(
        model.change_points_
    )
    assert (result.pvalue < 0.02) == (jump == 2) == (not result.best_candidate)


def test_one_well_separated_change_refutes_no_change(monkeypatch):
    X, y = sample(jump=3)
    fit = refitting.fit_at(Data.of(X, y + 5 * (np.arange(120) >= 90)), np.array([60, 90]))
    fit = with_spare(fit, 4, monkeypatch)
    assert pvalues.spare_separation(fit).min() < 4
    assert_allclose(no_change_test(fit, 99, np.random.default_rng(0), Run()).pvalue, 0.02 * math.exp(-4))


@pytest.mark.parametrize("name", ["dense baseline", "spectra", "short episode", "dense change"])
def test_it_has_power_where_the_fit_does_even_beside_a_wild_value(name):
    X, y, *_ = HARD_SCENARIOS[name](np.random.default_rng(0))
    y[7] = 1e6
    with pytest.warns(UserWarning, match="y is 1000000 at row 7"):
        assert cplit.change_test(X, y, 0).pvalue < 0.01


def test_the_scan_points_at_a_weak_episode():
    X, y = sample(n=1200)
    y[500:700] += 0.38
    with Run() as run:
        pvalue, place = scan.flip_test(
            refitting.stable_fit(Data.of(X, y)), 0, 1200, 199, np.random.default_rng(0), run
        )
    assert pvalue < 0.05
    assert_allclose(place, [500, 700], atol=60)


@pytest.mark.parametrize(
    "function",
    [cplit.change_test, lambda X, y: cplit.ordered_cv(X, y, [0.3]), lambda X, y: NumbaCost(X, y, 0.3)],
)
def test_indexes_that_disagree_are_refused_everywhere(function):
    X, y = pd.DataFrame(sample()[0]), pd.Series(sample()[1])
    with pytest.raises(ValueError, match="indexes of X and y disagree"):
        function(X, y[::-1])


def test_the_test_reads_input_as_fit_does():
    (X, y), days = sample(jump=2), pd.date_range("2020-01-01", periods=120)
    with pytest.raises(ValueError, match="'shop' of X holds text"):
        cplit.change_test(pd.DataFrame(X).assign(shop="a"), y)
    with pytest.warns(UserWarning, match="out of order"):
        cplit.change_test(X, pd.Series(y, days[::-1]))
    assert cplit.change_test(None, y + 9 * (days.month > 2)).change_points == (60,)
    assert cplit.change_test(0 * X, y, fit_intercept=False).pvalue == 1
