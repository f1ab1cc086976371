"""Every formula of the theory, against a value worked out by hand.

No constant of the model below is 1, and no two are equal, so that a lost factor or power shows.
"""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg

import cplit
from cplit.costs.registry import get_backend
from cplit.search.segmentation import Segmentation
from cplit.theory import bounds, events
from cplit.theory.bounds import fit_error, lasso_bound
from cplit.theory.constants import model_constants
from cplit.theory.feasibility import asymptotic_regimes, feasible_region
from cplit.theory.interval_checks import check_interval_bound
from cplit.theory.plug_in import estimate_constants
from cplit.theory.theorem_checks import check_theorem
from cplit.tuning.noise import paper_tuning, universal_lam

# The jumps are (-3, 1, 0) and (0, -1, 6), and the segments' lengths 0.3, 0.5 and 0.2.
COEF = np.pad([[3, 0, 0], [0, 1, 0], [0, 0, 6]], ((0, 0), (0, 7)))
TRUTH = cplit.PiecewiseModel([0, 0.3, 0.8, 1], COEF, 4 * np.eye(10), sigma=0.5)
N, LAM, GAMMA, DELTA, T, K = 1000, 0.01, 0.7, 0.09, 7, 5
C = model_constants(TRUTH, K)
RATE = 0.09597052  # √(log(10,000) / 1000)


def close(expected):
    return pytest.approx(expected, rel=1e-5)


def sides(rows):
    return {row.name: (row.left, row.relation, row.right) for row in rows}


def test_the_constants():
    # The first jump, of 4, is the least. d = (4/3)² · 4 / (32 · 6), and c = (5 · 6 · 27 + √2)².
    assert (C.s, C.m, C.M, C.span, C.phi, C.shortest) == close((3, 4 / 3, 6, 9, 2, 0.2))
    assert (C.d, C.c) == close((1 / 27, 658393.03))


def test_the_chance_levels():
    assert C.lambda0(N, T) == close(700 * RATE)  # 40 · 7 · 0.5 · 5
    assert C.lambda1(N, T) == close(1750 * RATE)  # 10 · 7 · 25
    assert events.design_bound(C, N, T) == close(5.362561)  # 25 √(2 · log(9.8e9) / 1000)
    assert events.mended_lambda0(C, N, T) == close(453.2838)  # 67.179 + 4 · 2 · 9 · 5.3626
    assert events.mended_lambda0(replace(C, n_segments=1, span=0), N, T) == close(700 * RATE)


def test_the_steps_of_the_proofs():
    assert lasso_bound(C, LAM) == close(6e-4)
    assert bounds.remainder_bound(C, LAM, DELTA, 5, 2) == close(0.003 + 0.0405)
    assert bounds.overhang_bound(C, LAM, DELTA, 0.001) == close(0.1058969)  # (0.024495 + 0.3)² + 0.0006
    assert bounds.misfit(TRUTH, 0.2, 0.6) == close(3)  # 0.1 · 0.3 / 0.4 · 4 · 10
    assert bounds.misfit_slope(C) == close(32 / 3)
    assert bounds.hidden_misfit(C, LAM, DELTA) == close(0.0441)
    assert bounds.proved_bounds(C, LAM, DELTA, "dp") == close((0.081, 2370.215))
    # R = 8 · 0.0441 / (32/3 · 0.2 · 0.09), and H(2R) = (0.024495 + 1102.5)² + 2.205.
    assert bounds.proved_bounds(C, LAM, DELTA, "bs") == close((1.8375, 3 * 1215562.5))


def test_both_sides_of_every_condition():
    report = cplit.check_conditions(TRUTH, N, LAM, GAMMA, DELTA, T, K)
    assert sides([*report.inequalities, *report.added("bs")]) == {
        name: (close(left), relation, close(right))
        for name, (left, relation, right) in {
            "Assumption 1": (5, "<=", 5),
            "Assumption 2": (0.25, "<", math.inf),
            "Assumption 3": (4, ">", 0),
            "Assumption 4": (4 / 3, ">", 0),
            "Condition (1)": (0.171, "<", 0.2),
            "Condition (2a)": (1 / 30, "<", 1),
            "Condition (2b)": (0.003, ">=", 67.17936),
            "Condition (3)": (3, "<", 1 / (4 * 658393.03 * 167.9484)),
            "Condition (4a)": (0.7, ">", 1185.107),
            "Condition (4b)": (0.808, "<", 0.24),
            "Added (5)": (0.003, ">=", 453.2838),
            "Added (6)": (16.08768, "<=", 0.01125),
            "Added (7)": (0.0763834, "<=", 0.864),
            "Recursion": (0.252, "<=", 0.2),
            "Added (8)": (0.7, ">", 3 * 1215562.5),
            "Added (9)": (1.9275, "<=", 0.2),
            "Added (10)": (7441.963, "<=", 16 / 15),
        }.items()
    }
    assert report.probability == close(47 / 49)


def test_the_feasible_region():
    region = feasible_region(TRUTH, N, DELTA, T, K)
    assert region.lam_min == close(67.17936 / 0.3)
    assert region.gamma_range(LAM) == close((1185.107, 0.132))
    assert region.lam_max == close(np.roots([6 * 658393.03 * 3, 10.8, -0.24]).max())  # where those two meet
    assert feasible_region(TRUTH, N, 0.1999, T, K).lam_max == close(0.0001 / 27 / math.sqrt(0.1999))  # (1)
    steady = cplit.PiecewiseModel([0, 1], COEF[:1], 4 * np.eye(10))
    assert feasible_region(steady, N, DELTA, T, K).lam_max == close(0.15)  # (2a): 0.3 · 3 · 4 / 24


def test_the_regimes():
    rates = asymptotic_regimes(math.log(8) / 0.064**2, 8, 0.25)  # so that √(log p / n) = 0.064
    expected = [[1, 0.064, 1, 15.625], [0.064, 0.128, 1, 7.8125], [0.16, 0.128, 6.25, 1.953125]]
    assert rates.to_numpy() == close(np.array(expected))


def test_the_rules_for_the_tuning():
    assert paper_tuning(100, 25, 3) == close((1.287580, 0.965685))  # √(log(100) / 25) = 0.429193
    cost = get_backend("sklearn")(np.ones((50, 100)), np.ones(50), 0)
    assert universal_lam(cost.n, cost.p, 3) == close(2.575159)


@pytest.mark.parametrize("backend", ["numba", "sklearn", "cvxpy"])
@pytest.mark.parametrize(("rows", "penalty"), [(4, 4), (25, 25), (64, 40), (100, 50)])
def test_the_penalty_and_its_floor(backend, rows, penalty):
    # On a column of ones the Lasso takes μ/2m off the mean. Under δ = 0.25, √(m/n) stays at 0.5.
    cost = get_backend(backend)(np.ones((100, 1)), np.full(100, 2.0), lam=0.5, delta=0.25)
    shrinkage = penalty / (2 * rows)
    assert cost.penalty(rows) == close(penalty)
    assert (cost.coef(0, rows)[0], cost.costs(0, rows)) == close((2 - shrinkage, rows * shrinkage**2 / 100))
    assert fit_error(cost, 0, rows, np.array([3.0])) == close((9 * rows + 3 * penalty) / 100)


@pytest.fixture
def balanced():
    X = 2 * np.tile(linalg.hadamard(16, dtype=float)[:, :10], (25, 1))
    return get_backend("numba")(X, TRUTH.signal(X), LAM, delta=DELTA)


@pytest.mark.parametrize(
    ("rows", "noise", "design", "bound"), [(80, 0.003, 0.025, 6e-4), (12, 0.001, 0.00375, 2e-4)]
)
def test_the_check_of_one_interval(balanced, rows, noise, design, bound):
    check = check_interval_bound(TRUTH, balanced, 0, rows, events=events.Events(0.11, 0.13))
    assert sides(check.premises) == {
        "noise": (close(0.22), "<=", close(noise)),
        "design": (close(0.39), "<=", close(design)),
    }
    assert check.conclusions[0].right == close(bound)


@pytest.mark.parametrize(("search", "location"), [("dp", 0.06), ("bs", 0.04)])
def test_the_check_of_a_theorem(balanced, search, location):
    found, levels = Segmentation((0, 128, 304, 400), 0), events.Events(0.11, 0.13)
    check = check_theorem(
        TRUTH, balanced, GAMMA, search, events=levels, found=found, coef=COEF + np.eye(3, 10)
    )
    rows = sides([*check.premises, *check.added, *check.conclusions])
    assert (rows["Condition (2b)"][2], rows["Added (5)"][2], rows["Added (6)"][0]) == close(
        (0.22, 4.68, 0.39)
    )
    assert rows["Condition (3)"][2] == close(1 / (0.52 * (2 * 6 * 27 + math.sqrt(2)) ** 2))  # K_X is seen: 2
    assert rows["location"][0] == close(location)  # 8 rows and 16
    assert rows["coefficients"][0] == close(4 + 0.01 * (0.565685 + 0.663325 + 0.489898))


def test_a_cone_that_binds():
    # The other column would take the coefficient -5, and may take -3: 1 - 2 · 3 · 0.1 + 9 · 0.02.
    assert model_constants(cplit.PiecewiseModel([0, 1], [1, 0], [[1, 0.1], [0.1, 0.02]])).phi ** 2 == close(
        0.58
    )


def test_the_measured_levels():
    X, flip = np.array([[1.0], [2], [1], [1]]), cplit.PiecewiseModel([0, 0.5, 1], [[1], [-1]])
    # Inside the first segment the noise sums to 3 + 2 · 4; the squares exceed 1 by 3 in all.
    assert events.measure_noise(flip, X, flip.signal(X) + np.array([3, 4, -1, 0])) == close(2 * 11 / 4)
    # Without noise, the last three rows have the oracle -1/3, and 4 · 4/3 - 2 · 2/3 = 4.
    assert events.measure_events(flip, X, flip.signal(X)) == close((2 * 4 / 4, 3 / 4))


def test_the_plug_in_constants_of_a_known_design():
    first, second, *rest = linalg.hadamard(64, dtype=float).T[:10]
    X = np.c_[0.8 * first + 0.6 * second, 7 * first, np.transpose(rest)]
    c = estimate_constants(X, np.array([0, 1]), np.eye(1, 10), 2)
    assert (c.p, c.s, c.x_bound, c.sigma, c.phi**2) == close((10, 1, 7, 2, 0.36 * 64 / 63))


def test_a_bound_that_any_fit_would_meet_is_vacuous(balanced):
    truly = Segmentation((0, 120, 320, 400), 0)
    for lam, verdicts in (0.01, ["holds", "vacuous"]), (0.2, ["vacuous"] * 2), (1e-4, ["holds"] * 2):
        cost = balanced.with_lam(lam)
        check = check_theorem(TRUTH, cost, GAMMA, events=events.Events(0, 0), found=truly, coef=COEF)
        assert [row.verdict for row in check.conclusions[1:]] == verdicts
        assert check.conclusions[1].trivial == close(0.7 + 0.8)
