import cvxpy
import numpy as np
import pytest
from numpy.polynomial import Polynomial
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning

import cplit
from cplit.costs.from_rows import lasso_from_rows
from cplit.costs.numba import NumbaCost
from cplit.costs.registry import get_backend
from cplit.kernels import active_set, rehearsal

BACKENDS = ["numba", "sklearn", "cvxpy"]


def awkward(rng, n, p):
    X = rng.standard_normal((n, p))
    y = X[:, 0] * np.where(np.arange(n) < n // 2, 2, -1) + rng.standard_normal(n)
    return np.c_[X, X[:, 0], np.full(n, 3.3), X[:, 1] * (np.arange(n) < n // 3), rng.random(n) < 0.15], y


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.slow
def test_contract(backend):
    cplit.check_backend(backend)


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("p", [3, 30])
@pytest.mark.slow
def test_backends_agree_on_every_segment_and_on_the_changes(p, intercept):
    X, y = awkward(np.random.default_rng(p), 22, p)
    segments = np.triu_indices(23, 4)
    costs = [get_backend(b)(X, y, 0.3, delta=4, fit_intercept=intercept).costs(*segments) for b in BACKENDS]
    fits = [
        cplit.ChangePointLasso(0.3, 0.3, delta=6, backend=b, fit_intercept=intercept).fit(X, y)
        for b in BACKENDS
    ]
    for other, fit in zip(costs[1:], fits[1:]):
        assert_allclose(other, costs[0], rtol=1e-6)
        assert fit.change_points_.tolist() == fits[0].change_points_.tolist()


@pytest.mark.parametrize("seed", range(24))
def test_any_batch_equals_single_fits_that_are_optimal(seed):
    rng = np.random.default_rng(seed)
    n, lam = int(rng.integers(20, 160)), 10 ** rng.uniform(-3, 0)
    X, y = awkward(rng, n, int(rng.integers(2, 90)))
    X += rng.choice([0, 3]) * rng.standard_normal((n, 1))
    cost = NumbaCost(X, y, lam, delta=1, fit_intercept=seed % 2)
    starts, stops = np.triu_indices(n + 1, 1)
    chosen = rng.permutation(len(starts))[: rng.choice([30, 3000])]
    costs = cost.costs(starts[chosen], stops[chosen])
    for start, stop, value in zip(starts[chosen[:30]], stops[chosen], costs):
        fit, (rows, response) = cost.fit(start, stop), cost.rows(start, stop)
        gradient = 2 * rows.T @ (response - rows @ fit.coef) / cost.penalty(stop - start)
        assert np.abs(gradient).max() < 1 + 1e-6
        assert_allclose(gradient[fit.coef != 0], np.sign(fit.coef[fit.coef != 0]), rtol=1e-6)
        assert_allclose(value, fit.cost, rtol=1e-6, atol=1e-14)


@pytest.mark.parametrize("backend", BACKENDS)
def test_offsets_of_1e8_even_within_part_of_the_sample(backend):
    X, y = awkward(np.random.default_rng(0), 60, 8)
    starts, stops, step = [0, 3, 30, 35], [30, 20, 60, 59], 1e8 * (np.arange(60) >= 30)
    expected = NumbaCost(X, y, 0.2, fit_intercept=True).costs(starts, stops)
    shifted = get_backend(backend)(X + step[:, None], y + 1e8 - step, 0.2, fit_intercept=True)
    assert_allclose(shifted.costs(starts, stops), expected, rtol=1e-6)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(
    "estimator", [cplit.ChangePointLasso(0.05, 0.1, delta=10, n_jobs=2), cplit.ChangePointRegression()]
)
def test_non_convergence_warns_once(backend, estimator):
    hasty = type("Hasty", (get_backend(backend),), {"max_iter": 1})
    X, y = cplit.paper_model(2, 6, "toeplitz").sample(22, 0)
    with pytest.warns(ConvergenceWarning) as heard:
        estimator.set_params(backend=hasty).fit(X, y)
    assert sum(w.category is ConvergenceWarning for w in heard) == 1


@pytest.mark.parametrize("segment", [(-1, 5), (5, 5), (0, 11), (0.5, 3)])
def test_segments_outside_the_data_are_refused(segment):
    with pytest.raises(ValueError, match="start < stop"):
        NumbaCost(np.ones((10, 1)), np.ones(10), 1).costs(*segment)


def test_backends_cannot_write_to_the_data():
    class Vandal(cplit.SegmentCost):
        def lasso(self, start, stop):
            self.X[start] = 0

    with pytest.raises(ValueError, match="read-only"):
        Vandal(np.ones((10, 1)), np.ones(10), 1).fit(0, 5)


def assert_solved(cost, starts, stops):
    """The batch has the costs and norms of the plain solver."""
    starts, stops = (part.ravel() for part in np.broadcast_arrays(starts, stops))
    coef, expected = np.zeros(cost.p), []
    for start, stop in zip(starts, stops):
        X, y = cost.rows(start, stop)
        coef, _ = lasso_from_rows(X, y, cost.penalty(stop - start) / 2, coef, 10_000)
        expected.append([np.sum((y - X @ coef) ** 2) / cost.n, np.abs(coef).sum()])
    assert_allclose(np.transpose(cost.batch(starts, stops)), expected, rtol=1e-7)


@pytest.mark.parametrize("intercept", [False, True])
def test_every_segment_of_a_table_wider_than_a_strip(intercept):
    X, y = cplit.paper_model(3, 1100).sample(90, 0)
    cost = NumbaCost(X[:, ::-1] + 5 * intercept, y, 0.7, fit_intercept=intercept)
    assert_solved(cost, np.arange(18)[:, None], np.arange(72, 91))


def test_a_working_set_that_outgrows_its_room():
    X, y = awkward(np.random.default_rng(0), 150, 300)
    cost = NumbaCost(X, y, 0.01, fit_intercept=True)
    assert np.count_nonzero(cost.coef(0, 150)) > 110
    assert_solved(cost, 0, [40, 80, 81, 149, 150])


@pytest.mark.parametrize("intercept", [False, True])
def test_a_rehearsal_foresees_the_columns_and_changes_no_cost(intercept, monkeypatch):
    X, y = cplit.paper_model(3, 500).sample(200, 1)
    cost, plans = NumbaCost(X + 5 * intercept, y + 9 * intercept, 0.45, fit_intercept=intercept), []
    rehearse, stops = rehearsal.rehearse, np.arange(90, 190)
    monkeypatch.setattr(rehearsal, "BEYOND_THE_CACHE", 0)
    monkeypatch.setattr(rehearsal, "rehearse", lambda *args: plans.append(rehearse(*args)) or plans[-1])
    assert_solved(cost, 30, stops)
    in_use = np.array([cost.coef(30, stop) != 0 for stop in stops])
    last = np.where(in_use, np.arange(1, 101)[:, None], -1).max(axis=0).clip(max=99)
    assert np.sum(last >= 0) > 15 and plans[0].tolist() == last.tolist()
    monkeypatch.setattr(rehearsal, "rehearse", lambda *_: np.where(np.arange(500) % 9 == 5, 50, -1))
    assert_solved(cost, 30, stops)  # however bad the plan


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize(("first", "degree"), [(1950, 4), (1990, 4), (1900, 5)])
def test_least_squares_on_powers_of_the_year(backend, standardize, first, degree):
    years = np.arange(first, 2020.0)
    y = 5 * np.cos(np.linspace(-5, 5, len(years))) + np.random.default_rng(0).standard_normal(len(years))
    model = cplit.ChangePointLasso(0, n_segments=1, backend=backend, standardize=standardize)
    model.fit(years[:, None] ** np.arange(1, degree + 1), y)
    expected = np.sum((y - Polynomial.fit(years, y, degree)(years)) ** 2)
    assert_allclose([np.sum(model.residuals_**2), len(y) * model.objective_], expected, rtol=1e-4)


def test_a_sweep_of_least_squares_on_powers_of_the_year():
    years, stops = np.arange(1950, 2020.0), np.arange(25, 71)
    y = np.random.default_rng(0).standard_normal(70)
    X = np.c_[years[:, None] ** np.arange(1, 5), years * (years < 1990)]  # the last is a copy, at first
    costs = NumbaCost(X, y, 0, fit_intercept=True).costs(0, stops)
    plain = np.c_[np.vander((years - 1985) / 35, 5), X[:, 4]]
    residuals = (y[:stop] - plain[:stop] @ np.linalg.lstsq(plain[:stop], y[:stop])[0] for stop in stops)
    assert_allclose(70 * costs, [r @ r for r in residuals], rtol=1e-4)


def test_a_guess_with_dependent_columns_does_not_fit_rounding_error():
    X, y = awkward(np.random.default_rng(0), 12, 3)
    X = np.c_[X[:, :3], X[:, :3].sum(axis=1) / 3]
    coef, ended = lasso_from_rows(X, y, 0.0, np.ones(4), 100)
    assert ended and not lasso_from_rows(X, y, 0.0, np.zeros(4), 2)[1]
    assert_allclose(X @ coef, X @ np.linalg.lstsq(X, y)[0])


@pytest.mark.parametrize("lam", [0, 1e-8, 1e-5])
@pytest.mark.parametrize("gap", [1e-5, 1e-7, 1e-9])
def test_cvxpy_on_nearly_equal_columns(lam, gap):
    rng = np.random.default_rng(1)
    X = np.repeat(rng.standard_normal((40, 3)), 2, axis=1) + gap * rng.standard_normal((40, 6))
    y = X[:, 0] + rng.standard_normal(40)
    ours, theirs = (get_backend(name)(X, y, lam).costs(0, [20, 30, 40]) for name in ("numba", "cvxpy"))
    assert_allclose(theirs, ours, rtol=1e-5)


def test_a_failure_of_cvxpys_solver_does_not_escape(monkeypatch):
    def fail(*args, **options):
        raise cvxpy.SolverError("Solver 'CLARABEL' failed.")

    monkeypatch.setattr(cvxpy.Problem, "solve", fail)
    assert_solved(get_backend("cvxpy")(*cplit.paper_model(2, 6).sample(30, 0), 0.2), 0, [20, 30])


def test_a_nearly_perfect_fit_keeps_the_digits_of_its_cost():
    X, y = cplit.paper_model(2, 4, sigma=1e-7).sample(80, 0)
    cost = NumbaCost(X, y, 1e-9, fit_intercept=True)
    assert_allclose(cost.costs(0, [20, 30, 40]), [cost.fit(0, stop).cost for stop in (20, 30, 40)], rtol=1e-6)


@pytest.mark.parametrize(("gap", "along", "doubted"), [(1e-2, 1, False), (1e-4, 1, True), (1e-5, 1e-4, True)])
@pytest.mark.slow
def test_a_solution_is_doubted_if_its_columns_are_dependent_or_its_terms_cancel(gap, along, doubted):
    Z = np.array([[1, 1, 1], [along, 0, gap]])  # y, and two columns that differ by the gap
    solver = active_set.new_solver(3, 100, np.zeros(1, np.uint8))
    solver.H[:] = Z.T @ Z
    assert active_set.solve(solver, 3, 0, 0.0) == (2, True)
    assert active_set.summary(solver, 2, 0.0)[3] == doubted


def test_a_guess_of_all_columns_needs_one_move_for_least_squares_of_any_rank():
    rng = np.random.default_rng(0)
    for _ in range(300):
        rank = rng.integers(5, 20)
        X, y = rng.standard_normal((40, rank)) @ rng.standard_normal((rank, 50)), rng.standard_normal(40)
        coef, ended = lasso_from_rows(X, y, 0.0, np.ones(50), 1)
        assert ended and np.count_nonzero(coef) == rank
        assert_allclose(X @ coef, X @ np.linalg.lstsq(X, y)[0], atol=1e-9)


class Scaled(NumbaCost):
    """A backend with options of its own, stored under other names, and with something made from its data."""

    def __init__(self, X, y, alpha, factor=1.0, *, extra=0.0, **common):
        super().__init__(X, y, alpha, **common)
        self._options, self.total = (factor, extra), self.y.sum()

    def penalty(self, m):
        return self._options[0] * super().penalty(m) + self._options[1]


class Passing(Scaled):
    def __init__(self, *args, size=1.0, **others):
        super().__init__(*args, factor=size, **others)


@pytest.mark.parametrize(
    "kind, args, kwargs",
    [(Scaled, (0.1, 3.0), {}), (Scaled, (), {"alpha": 0.1, "factor": 3.0}), (Passing, (0.1,), {"size": 3.0})],
)
def test_other_rows_keep_a_backends_own_options_and_settings(kind, args, kwargs):
    X, y = cplit.paper_model(2, 5).sample(40, 0)
    cost = kind(X, y, *args, extra=2.0, **kwargs)
    cost.max_iter = 77
    other = cost.with_lam(0.2).with_data(X[:30], y[:30], 5).with_data(X[:20], y[:20], 5)
    assert other.penalty(20) == pytest.approx(3 * 0.2 * 20 + 2)
    assert other.max_iter == 77 and other.total == y[:20].sum()
