"""The λ and γ that `ChangePointLasso` takes when it is given none."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from cplit import ChangePointLasso, PiecewiseModel, paper_model
from cplit.costs.numba import NumbaCost
from cplit.hard_scenarios import is_right
from cplit.model.example import running_example
from cplit.scenarios import SCENARIOS
from cplit.tuning.defaults import default_tuning
from cplit.tuning.noise import noise_level


def right_runs(model, truth, n, runs):
    true = truth.change_points(n)
    found = [model.fit(*truth.sample(n, seed)).change_points_ for seed in range(runs)]
    return sum(len(points) == len(true) and all(abs(points - true) <= 0.05 * n) for points in found)


@pytest.mark.parametrize("delta", [0.1, 0.25])
def test_the_running_example(delta):
    _, X, y, *_ = running_example()
    assert ChangePointLasso(delta=delta).fit(X, y).change_points_.tolist() == [36, 83]


def test_the_papers_three_segments():
    assert right_runs(ChangePointLasso(), paper_model(3, 280), 140, 5) >= 4


@pytest.mark.parametrize(
    ("coef", "covariance", "lam"),
    [
        (np.zeros(3), None, None),
        (np.eye(200)[0], None, None),
        (np.ones(15), "toeplitz", None),
        (np.ones(15), None, 0),
        (np.ones(15), None, 20),
    ],
)
def test_false_alarms_are_rare(coef, covariance, lam):
    truth = PiecewiseModel([0, 1], [coef], covariance)
    assert right_runs(ChangePointLasso(lam, delta=0.25), truth, 100, 10) >= 9


def test_the_values_for_a_known_noise_level():
    X = np.random.default_rng(0).choice([-3.0, 3.0], (100, 50))
    lam, gamma = default_tuning(NumbaCost(X, np.zeros(100), 1, fit_intercept=True), sigma=2)
    assert_allclose(lam, 2 * 2 * np.median(X.std(axis=0)) * stats.norm.isf(0.01) / 10)
    assert_allclose(gamma, 4 * 3 * stats.f.isf(0.001, 3, 99) / 100)


def test_a_shift_in_the_level_alone_is_priced_as_one_parameter():
    y = np.random.default_rng(0).standard_normal(100) + 3 * (np.arange(100) >= 40)
    model = ChangePointLasso().fit(None, y)
    variance = (40 * y[:40].var() + 60 * y[40:].var()) / (100 - 2 - 3)
    assert model.change_points_.tolist() == [40]
    assert_allclose(model.gamma_, variance * stats.f.isf(0.001, 1, 99) / 100)


@pytest.mark.parametrize("given", [{}, {"lam": 0.2}, {"gamma": 0.1}, {"n_segments": 2}, {"search": "bs"}])
def test_the_fitted_tuning_gives_the_same_fit(given):
    X, y = paper_model(3, 20).sample(100, 0)
    model = ChangePointLasso(**given).fit(X, y)
    again = ChangePointLasso(**given | {"lam": model.lam_, "gamma": model.gamma_}).fit(X, y)
    assert given.items() <= again.get_params().items()
    assert_array_equal(again.change_points_, model.change_points_)
    assert_array_equal(again.coef_, model.coef_)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_tuning_follows_the_units_and_not_delta(unit):
    X, y = paper_model(3, 20).sample(100, 0)
    model = ChangePointLasso(standardize=False).fit(X, y)
    other = ChangePointLasso(standardize=False, delta=0.25).fit(7 * X, unit * (y + 5))
    assert_allclose([other.lam_, other.gamma_], [7 * unit * model.lam_, unit**2 * model.gamma_], rtol=1e-6)


def test_data_without_noise_are_fitted_exactly():
    X, y = paper_model(3, 20, sigma=0).sample(103, 0)
    model = ChangePointLasso().fit(X, y)
    assert_array_equal(model.change_points_, paper_model(3, 20).change_points(103))
    assert np.abs(model.residuals_).max() < 1e-3


def test_the_noise_of_a_long_sample_whose_rows_alternate():
    X, signal = paper_model(3, 5, sigma=0).sample(4000, 0)
    y = signal + np.tile([1, 2], 2000) * np.random.default_rng(1).standard_normal(4000)
    assert_allclose(noise_level(NumbaCost(X, y, 1)), np.sqrt(2.5), rtol=0.06)


@pytest.mark.parametrize("scenario", ["F", "G"])
def test_persistent_noise_does_not_earn_the_price(scenario):
    samples = [SCENARIOS[scenario](np.random.default_rng(seed)) for seed in range(6)]
    assert sum(is_right(ChangePointLasso().fit(each.X, each.y).change_points_, each) for each in samples) >= 5
