import math
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import cplit
from cplit.theory.constants import model_constants
from cplit.theory.events import measure_events
from cplit.theory.feasibility import feasible_region
from cplit.theory.plug_in import estimate_constants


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


FLIP = cplit.PiecewiseModel([0, 0.5, 1], [[1], [-1]], sigma=0.002, design="rademacher")


@pytest.mark.parametrize(
    ("n", "delta", "t", "proved"),
    [
        (1e12, 0.25, 2, ["dp", "bs"]),
        (1e12, 0.47, 2, ["dp"]),  # no room for the recursion
        (1e12, 0.25, 1.4, []),  # no probability left
    ],
)
def test_each_search_has_its_own_promise(n, delta, t, proved):
    report = cplit.check_conditions(FLIP, n, 0.002, 0.05, delta, t)
    assert report.holds and [search for search in ("dp", "bs") if report.proves(search)] == proved
    assert str(report).count("with probability") == len(proved)
    assert ("All requirements hold" in str(report)) == (delta == 0.25)
    assert not replace(report, estimated=True).proves()


def test_the_false_lemma_withholds_the_promise():
    report = cplit.check_conditions(FLIP, n=1e12, lam=2e-5, gamma=0.05, delta=0.25)
    assert report.holds and [row.name for row in report.added() if not row.holds] == ["Added (5)"]
    assert not report.proves() and "with probability" not in str(report)


def test_several_changes_can_be_proved_for_both_searches():
    truth = cplit.PiecewiseModel([0, 1 / 3, 2 / 3, 1], [[1], [-1], [1]], sigma=0.01, design="rademacher")
    assert cplit.check_conditions(truth, 3e16, 1e-5, 0.005, 0.2).proves("bs")
    looser = cplit.check_conditions(truth, 3e16, 1e-4, 0.005, 0.2)
    assert looser.proves("dp") and not looser.proves("bs")


def test_a_failed_report_prints_no_bound():
    X, y = cplit.paper_model(2, 200).sample(100, 0)
    text = str(cplit.ChangePointLasso(delta=0.25).fit(X, y).check_conditions(X))
    assert "within" not in text and "with probability" not in text


def test_the_plug_in_phi_does_not_overstate_correlated_columns():
    truth = cplit.paper_model(2, 400, "toeplitz")  # its φ*² is 0.17, and shrinking the covariance gave 0.36
    for seed in range(3):
        X, y = truth.sample(200, seed)
        report = cplit.ChangePointLasso(delta=0.25).fit(X, y).check_conditions(X)
        assert 0.05 < report.constants.phi**2 < 0.2 and not report.constants.phi_exact


def test_the_plug_in_with_more_active_columns_than_rows():
    X = np.random.default_rng(0).standard_normal((20, 30))
    assert estimate_constants(X, [0, 1], np.ones((1, 30)), 1).phi == 0


@pytest.mark.parametrize("seed", range(6))
def test_the_mixed_intervals_add_no_more_than_is_derived(seed):
    rng = np.random.default_rng(seed)
    k = 2 + seed % 3
    truth = cplit.PiecewiseModel(
        np.linspace(0, 1, k + 1), rng.normal(size=(k, 3)), "toeplitz", 0, design="uniform"
    )
    level0, level1 = measure_events(truth, *truth.sample(120, rng))
    assert 0 < level0 <= 2 * (k - 1) * model_constants(truth).span * level1
