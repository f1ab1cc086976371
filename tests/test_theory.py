import math
import tracemalloc

import numpy as np
import pytest

import cplit
from cplit.theory.constants import model_constants
from cplit.theory.feasibility import feasible_region


@pytest.mark.parametrize(
    ("k", "m", "d", "c", "n"), [(2, 1, 1 / 32, 1213.02, 5.32e12), (3, 4 / 7, 1 / 98, 10166.37, 4.20e14)]
)
def test_reference_constants(k, m, d, c, n):
    truth = cplit.paper_model(k, 400)
    found = cplit.check_conditions(truth, n=200, lam=0.3, gamma=0.1, delta=0.25, t=2, x_bound=1).constants
    assert (found.s, found.m, found.M, found.phi, found.d, found.c) == pytest.approx(
        (4, m, 1, 1, d, c), rel=1e-5
    )
    least = cplit.minimal_sample_size(truth, delta=0.25, t=2, x_bound=1)
    assert least == pytest.approx(n, rel=2e-3)
    assert [feasible_region(truth, size, 0.25, 2, 1).empty for size in (least - 1, least)] == [True, False]


@pytest.mark.parametrize(
    ("covariance", "exact", "floor"), [("toeplitz", 0.169811, 1 / 9), ("equicorrelation", 0.8, 0.8)]
)
def test_compatibility(covariance, exact, floor):
    truth = cplit.paper_model(2, 400, covariance)
    found, bound = model_constants(truth), model_constants(truth, exact_up_to=3)
    assert (found.phi**2, bound.phi**2) == pytest.approx((exact, floor), rel=1e-5)
    assert found.phi_exact and not bound.phi_exact


def test_a_large_support_says_that_phi_is_a_bound():
    truth = cplit.PiecewiseModel([0, 1], np.ones(20), "toeplitz")
    assert "least eigenvalue" in str(cplit.check_conditions(truth, 100, 1, 1, x_bound=1))


def test_one_segment_can_meet_the_conditions():
    truth = cplit.PiecewiseModel([0, 1], [[1, 0, 0, 0]], sigma=0.01)
    assert cplit.minimal_sample_size(truth, delta=0.25, t=1.5, x_bound=1) == pytest.approx(3.8e6, rel=0.01)
    report = cplit.check_conditions(truth, n=4e6, lam=0.01, gamma=0.01, delta=0.25, t=1.5, x_bound=1)
    assert report.holds and report.constants.d == math.inf and "on trust" in str(report)
    assert not cplit.check_conditions(truth, n=4e6, lam=0.01, gamma=0.01, delta=0.25, t=1.5).holds


@pytest.mark.parametrize(
    ("coef", "covariance", "assumption"),
    [
        ([[1, 0], [0, 1]], np.ones((2, 2)), "3.*singular"),
        ([[1, 0], [1, 0]], None, "4"),
        ([[0, 0], [0, 0]], None, "3.*empty"),
    ],
)
def test_broken_assumptions_are_named(coef, covariance, assumption):
    truth = cplit.PiecewiseModel([0, 0.5, 1], coef, covariance)
    report = cplit.check_conditions(truth, n=100, lam=0.1, gamma=0.1, x_bound=1)
    assert not report.holds and f"Assumption {assumption[0]} (" in str(report) and "nan" not in str(report)
    with pytest.raises(ValueError, match=f"Assumption {assumption}"):
        cplit.minimal_sample_size(truth, x_bound=1)


def test_a_delta_that_no_sample_size_can_serve():
    with pytest.raises(ValueError, match=r"Condition \(1\)"):
        cplit.minimal_sample_size(cplit.paper_model(3, 10), delta=0.4, x_bound=1)


@pytest.mark.parametrize("covariance", ["identity", "toeplitz", "equicorrelation"])
def test_wide_samples_need_no_square_matrix(covariance):
    tracemalloc.start()
    truth = cplit.paper_model(3, 20_000, covariance, design="uniform")
    X, _ = truth.sample(20, 0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20_000**2 / 10 and np.abs(X).max() <= truth.x_bound and 0.8 < X.var() < 1.2


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([0, 0.5], [[1]]), "fractions"),
        (([0, 0.5, 1], [[1]]), "coef"),
        (([0, 1], [[1, 0]], [[1, 2], [2, 1]]), "eigenvalue"),
    ],
)
def test_bad_models_are_named(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        cplit.PiecewiseModel(*arguments)
