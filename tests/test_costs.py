import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning

import cplit
from cplit.costs.numba import NumbaCost
from cplit.costs.registry import get_backend

BACKENDS = ["numba", "sklearn", "cvxpy"]


def awkward(rng, n, p):
    X = rng.standard_normal((n, p))
    y = X[:, 0] * np.where(np.arange(n) < n // 2, 2, -1) + rng.standard_normal(n)
    return np.c_[X, X[:, 0], np.full(n, 3.3), X[:, 1] * (np.arange(n) < n // 3), rng.random(n) < 0.15], y


@pytest.mark.parametrize("backend", BACKENDS)
def test_contract(backend):
    cplit.check_backend(backend)


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("p", [3, 30])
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
    "estimator", [cplit.ChangePointLasso(0.05, 0.1, delta=10, n_jobs=2), cplit.ChangePointLassoCV()]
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
