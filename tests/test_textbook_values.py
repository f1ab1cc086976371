"""The numerical parts against textbook formulas and brute force, where a small slip would hide in a fit's noise."""

import math
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import cplit
from cplit.automatic import noise, placing, prices, scale, settling, trials
from cplit.automatic.data import ROUNDING, Data
from cplit.automatic.filters import NO_FILTER, panel_filters
from cplit.automatic.score import Candidate
from cplit.automatic.settings import SCOPE
from cplit.automatic.structure import Runs, empty_structure
from cplit.basics.panels import panel_of
from cplit.costs.numba import NumbaCost
from cplit.inference import effects, residuals
from cplit.theory.bounds import dp_premises
from cplit.theory.constants import model_constants
from cplit.theory.events import measure_events
from cplit.theory.interval_checks import check_uniform_bound
from cplit.tuning.blocked import blocked_cv, column_space


def candidate(X, y, changes, runs, variances=None):
    """A least-squares fit of these (column, first segment, last segment + 1), without an intercept."""
    data, variances = Data.of(X, y, fit_intercept=False), np.ones(len(y)) if variances is None else variances
    regimes = scale.Scale(math.inf, np.arange(len(y)), variances, 0.0)
    structure = empty_structure(len(y)).with_changes(np.array(changes, np.intp))
    structure = replace(structure, runs=Runs(*np.array(runs, np.intp).reshape(-1, 3).T))
    return Candidate(data, structure, noise.Noise(NO_FILTER, regimes, 0.0, 1 / variances, 0.0))


def rss(X, y):
    return np.sum((y - X @ np.linalg.lstsq(X, y)[0]) ** 2)


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((60, 4))
    return X, X[:, 0] * np.where(np.arange(60) < 25, 1, -1) + rng.standard_normal(60)


def test_the_models_noise_is_normal_with_its_sigma():
    truth = cplit.paper_model(2, 4, sigma=3)
    X, y = truth.sample(5000, 0)
    assert stats.kstest(y - truth.signal(X), stats.norm(scale=3).cdf).pvalue > 0.01


@pytest.mark.parametrize("df", SCOPE.degrees)
def test_a_rows_loss_is_minus_its_log_density_and_its_weight_is_the_slope(df):
    z = np.array([0.0, 0.5, 4.0])
    loss = scale.t_loss(z**2, df) + scale.t_constant(df) + math.log(2 * math.pi) / 2
    assert_allclose(loss, -stats.t.logpdf(z, df))
    slope = (scale.t_loss(z**2 + 1e-6, df) - scale.t_loss(z**2, df)) / 1e-6
    assert_allclose(scale.t_weights(z**2, df), 2 * slope, rtol=1e-5)


def test_the_power_of_remoteness_is_a_least_squares_slope():
    rng = np.random.default_rng(0)
    x = rng.exponential(size=300)
    squares = np.exp(5 + 1.5 * x) * rng.standard_normal(300) ** 2
    assert_allclose(noise.remote_power(squares, x), np.polyfit(x, np.log(squares), 1)[0])
    assert noise.remote_power(squares, rng.permutation(x)) == noise.remote_power(squares, -x) == 0


def test_each_dense_part_and_each_episode_has_its_price(table):
    data, thirds = Data.of(*table), empty_structure(60).with_changes(np.array([20, 35]))
    for dense, expected in ([1, 0, 0], math.log(20)), ([0, 1, 1], 2 * math.log(20 * 60)):
        assert_allclose(prices.price(data, replace(thirds, dense=np.array(dense))), expected + 60 / 15)


def test_a_vote_is_the_difference_of_two_losses_with_its_row_left_out(table):
    c = candidate(*table, [25], [(0, 0, 1), (0, 1, 2), (1, 0, 2)])
    (X, _), y, late = table, c.data.y, np.arange(60) >= 25
    Z, leverages = np.c_[X[:, 0] * ~late, X[:, 0] * late, X[:, 1]], c.leverages()
    (ballot,) = placing.all_votes(c, c.residuals(), leverages)
    for i in 3, 24, 25, 50:
        first, second, shared = np.linalg.lstsq(np.delete(Z, i, axis=0), np.delete(y, i))[0]
        before, after = (y[i] - X[i, 0] * slope - X[i, 1] * shared for slope in (first, second))
        assert_allclose(
            ballot.votes[i], (before**2 - after**2) / 2 * (1 - leverages[i]) / c.variance, rtol=1e-6
        )


def test_a_column_offered_for_one_segment_is_cut_at_both_of_its_ends():
    """Column 1 takes the offer at every change, and in every segment but the one where column 0 is larger."""
    rng = np.random.default_rng(0)
    X, segment = rng.choice([-1.0, 1.0], (4000, 2)), np.arange(4000) // 1000
    y = np.sum(X * np.array([[1, -2.5], [4, 1.5], [1, -2.5], [1, 2.5]])[segment], axis=1)
    c = candidate(X, y, [1000, 2000, 3000], [(0, 0, 4)])
    pool = settling.offered(c.data, c.structure, c.noise, c.residuals(), count=1)
    assert np.transpose(pool.pick(pool.column == 0)).tolist() == [[0, 0, 1], [0, 1, 2], [0, 2, 4]]


def test_a_dense_baseline_is_tried_as_its_largest_coefficients_of_either_sign():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((80, 12))
    c = candidate(X, X[:, [2, 5]] @ [4, -5] + rng.standard_normal(80), [], [])
    dense = Candidate(c.data, replace(c.structure, dense=np.ones(1)), c.noise)
    (sparse,) = trials.baseline_trials(dense, 0)
    assert {2, 5} <= set(sparse.structure.runs.column) and not sparse.structure.dense.any()


def test_even_weights_forget_the_regimes_and_limit_lone_outliers(table):
    variances, y = np.repeat([4.0, 16.0], [40, 20]), np.tile([1.0, -1.0], 30)
    y[20], y[45:55] = 60, 10 * y[45:55]  # 30 standard deviations, of which 3 count; and a loud stretch
    c = candidate(table[0], y, [], [], variances)
    assert_allclose(trials.even_weights(c), np.where(y == 60, 0.01, 1) / 4)


def test_units_that_move_as_one_have_only_a_common_shock():
    panel, shocks = panel_of(np.repeat(np.arange(20), 2)), np.random.default_rng(0).standard_normal(20)
    first = next(panel_filters(panel, np.repeat(shocks, 2), np.ones(40)))
    assert_allclose(first.lam, np.mean(shocks**2) / ROUNDING)


def test_a_replacements_gain_is_that_of_least_squares_on_both_sides(table):
    c = candidate(*table, [25], [(1, 0, 2)])
    (X, _), y, late = table, c.data.y, np.arange(60) >= 25
    expected = [rss(X[:, [1]], y) - rss(np.c_[X[:, 1], x * late, x * ~late], y) for x in X.T]
    assert_allclose(effects.replacement_gains(c, 1, 1.5), np.divide(expected, 3), rtol=1e-6)


def test_autocorrelations_are_about_the_mean():
    assert_allclose(residuals.autocorrelations(np.array([7.0, 8, 9, 10, 11]), 2), [0.4, -0.1])


def test_a_fold_has_the_penalty_that_a_segment_of_its_length_has_in_the_whole_sample(table):
    seen = set()

    class Watched(NumbaCost):
        def lasso(self, start, stop):
            seen.add(round(self.penalty(self.n) / math.sqrt(self.n), 9))
            return super().lasso(start, stop)

    blocked_cv(Watched(*table, 0), [0.2], "auto", 1)
    assert seen == {round(0.2 * math.sqrt(60), 9)}


def test_the_uniform_bound_looks_at_the_long_intervals_and_no_others():
    truth, seen = cplit.paper_model(2, 4), []

    class Watched(NumbaCost):
        def lasso(self, start, stop):
            seen.append((start, stop))
            return super().lasso(start, stop)

    check_uniform_bound(truth, Watched(*truth.sample(40, 0), 0.3, delta=20), step=10)
    assert seen == [(a, b) for a, b in combinations(range(0, 41, 10), 2) if b - a >= 20]


def test_events_that_would_take_hours_for_their_width_alone_are_refused(monkeypatch):
    truth = cplit.PiecewiseModel([0, 1], np.eye(1, 200_000))
    monkeypatch.setattr("cplit.theory.events.measure_design", None)
    with pytest.raises(ValueError, match="hours"):
        measure_events(truth, np.zeros((13, 200_000)), np.zeros(13))


def test_the_noise_pays_for_its_power_and_for_the_variances_that_it_gives():
    rng = np.random.default_rng(0)
    X = rng.standard_t(2, (400, 1))
    data = Data.of(X, rng.standard_normal(400) * np.sqrt(1 + X[:, 0] ** 2), fit_intercept=False)
    fitted = noise.fit_noise(data, data.y, 0.0, None)
    assert fitted.power > 0.5 and len(fitted.scale.starts) == 1
    squares = data.y**2 + data.floor
    density = stats.t.logpdf(np.sqrt(squares), fitted.scale.df, scale=np.sqrt(fitted.variances(data)))
    loss, parameters = -density.sum() - 200 * math.log(2 * math.pi), 2  # the power and the tails
    assert_allclose(fitted.price + fitted.weights @ squares / 2, loss + parameters * math.log(400) / 2)


def test_outliers_come_largest_first_of_either_sign():
    assert residuals.outliers(np.r_[6, -9, 7, np.zeros(97)]).tolist() == [1, 2, 0]


def test_a_column_space_does_not_depend_on_the_units(table):
    X = np.c_[table[0], table[0][:, 0]] * [1e-8, 1, 1e8, 1, 3]
    Q, B = column_space(X)
    assert_allclose(Q.T @ Q, np.eye(4), atol=1e-12)
    assert_allclose(X @ B, Q)


def test_the_premises_that_the_proof_adds():
    c = model_constants(cplit.paper_model(2, 4))
    sides = [(row.left, row.right) for row in dp_premises(c, 0.6, 0.25, 0.1, 0.01)]
    assert_allclose(sides[:2], [(0.3, 0.1), (0.01 * c.s, c.phi**2 / 128)])
