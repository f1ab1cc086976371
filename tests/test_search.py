from collections import Counter
from functools import cache
from itertools import combinations, pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cplit
from cplit.basics.panels import panel_of
from cplit.book.binary_segmentation import plain_bs, plain_bs_path
from cplit.book.dynamic_programming import plain_dp, plain_dp_path
from cplit.book.pruning import plain_bound
from cplit.costs.numba import NumbaCost
from cplit.search import pruning
from cplit.search.bs import bs, bs_path
from cplit.search.coarse import coarse_path
from cplit.search.dp import dp, dp_path
from cplit.search.pruning import all_blocks, last_rows, lower_bounds, pruned_dp, refined


def problem(seed, kind=NumbaCost):
    rng = np.random.default_rng(seed)
    n, p = int(rng.integers(12, 27)), rng.choice([2, 30])
    X = rng.standard_normal((n, p))
    y = X[:, 0] * rng.choice([-2, 2], 4)[np.arange(n) * 4 // n] + rng.standard_normal(n)
    cost = kind(X, y, rng.uniform(0.1, 1), delta=int(rng.integers(3, 7)), fit_intercept=seed % 2)
    return cost, rng.uniform(0, 0.5), cache(lambda a, b: cost.fit(a, b).cost)


def partitions(start, n, size):
    if n - start >= size:
        yield (start, n)
        for cut in range(start + size, n):
            yield from ((start, *rest) for rest in partitions(cut, n, size))


@pytest.mark.parametrize("seed", range(30))
def test_dp_equals_enumeration(seed):
    cost, gamma, single = problem(seed)
    totals = {b: sum(single(*s) for s in pairwise(b)) for b in partitions(0, cost.n, cost.min_size)}
    found = dp(cost, gamma=gamma)
    assert found.bounds == min(totals, key=lambda b: totals[b] + gamma * len(b))
    assert_allclose(found.cost, totals[found.bounds])
    path = dp_path(cost)
    assert list(path) == list(range(1, cost.n // cost.min_size + 1))
    for k, found in path.items():
        assert (
            found.bounds
            == dp(cost, n_segments=k).bounds
            == min((b for b in totals if len(b) == k + 1), key=totals.get)
        )


@pytest.mark.parametrize("seed", range(30))
def test_bs_equals_its_definition(seed):
    cost, gamma, single = problem(seed)
    size = cost.min_size

    def leaves(u, v):
        def H(a, b):
            return single(a, b) + gamma if b > a else 0

        s = min([u, *range(u + size, v - size + 1)], key=lambda s: H(u, s) + H(s, v))
        return (v,) if s == u else leaves(u, s) + leaves(s, v)

    assert bs(cost, gamma=gamma).bounds == (0, *leaves(0, cost.n))
    expected = [(0, cost.n)]
    while gains := {
        s: round(single(u, v) - single(u, s) - single(s, v), 10)
        for u, v in pairwise(expected[-1])
        for s in range(u + size, v - size + 1)
    }:
        expected.append(tuple(sorted([*expected[-1], max(gains, key=gains.get)])))
    assert [found.bounds for found in bs_path(cost).values()] == expected
    assert bs(cost, n_segments=len(expected)).bounds == expected[-1]


@pytest.mark.parametrize("seed", range(30, 50))
def test_the_fast_searches_equal_the_plain_ones(seed):
    cost, gamma, single = problem(seed)
    plain = single, cost.n, cost.min_size
    assert dp(cost, gamma=gamma).bounds == plain_dp(*plain, gamma)
    assert bs(cost, gamma=gamma).bounds == plain_bs(*plain, gamma)
    assert {k: found.bounds for k, found in dp_path(cost).items()} == plain_dp_path(*plain)
    assert {k: found.bounds for k, found in bs_path(cost).items()} == plain_bs_path(*plain)


@pytest.mark.parametrize("seed", range(20))
def test_the_plain_bound_lies_between_the_fast_one_and_the_costs(seed):
    cost, _, single = problem(seed)
    u, v = 1, cost.n - cost.min_size - 1
    (fast,) = lower_bounds(cost, pruning.Blocks(np.array([u]), np.array([v]), 2))
    plain = plain_bound(cost, range(u, u + 2), range(v, v + 2))
    assert fast <= plain <= min(single(a, b) for a in (u, u + 1) for b in (v, v + 1))


@pytest.mark.parametrize("seed", range(8))
def test_each_admissible_segment_is_fitted_once_and_no_other(seed):
    asked = Counter()

    class Counting(cplit.SegmentCost):
        def lasso(self, start, stop):
            asked[start, stop] += 1
            return np.zeros(self.p), True

    cost, gamma, _ = problem(seed, Counting)
    everything = list(partitions(0, cost.n, cost.min_size))
    for k in None, *range(1, cost.n // cost.min_size + 1):
        asked.clear()
        dp(cost, gamma=None if k else gamma, n_segments=k)
        assert asked == Counter({s for b in everything if k in (None, len(b) - 1) for s in pairwise(b)})
    asked.clear()
    bs_path(cost)
    assert max(asked.values()) == 1


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.slow
def test_pruning_changes_nothing(seed):
    rng = np.random.default_rng(seed)
    fractions = [0, *np.sort(rng.uniform(0.05, 0.95, seed % 4)), 1]
    truth = cplit.PiecewiseModel(fractions, rng.choice([0, 0, 2, -2], (len(fractions) - 1, 6)))
    cost = NumbaCost(
        *truth.sample(300, rng), rng.uniform(0, 0.6), delta=int(rng.integers(16, 60)), fit_intercept=seed % 2
    )
    for goal in {"gamma": rng.uniform(0, 0.3)}, {"n_segments": int(rng.integers(3, 6))}:
        assert pruned_dp(cost, **goal, width=int(rng.integers(2, 12))).bounds == dp(cost, **goal).bounds


@pytest.mark.parametrize("seed", range(6))
def test_blocks_hold_every_segment_once_and_bound_it_from_below(seed):
    rng = np.random.default_rng(seed)
    n, size = int(rng.integers(100, 130)), int(rng.integers(32, 40))
    X, y = cplit.paper_model(3, 4).sample(n, rng)
    y *= np.exp(2 * rng.standard_normal(n))  # single rows matter
    cost = NumbaCost(X, y, rng.uniform(0.1, 3), delta=size, fit_intercept=seed % 2)
    segments = [(a, b) for a, b in combinations([0, *range(size, n - size + 1), n], 2) if b - a >= size]
    starts, stops = np.transpose(segments)[:, :, None]
    costs, widest = cost.costs(starts, stops), all_blocks(cost, 8)
    for blocks in widest, refined(cost, widest, 2), refined(cost, widest, 4), refined(cost, widest, 8):
        inside = (blocks.starts <= starts) & (starts <= last_rows(cost, blocks.starts, blocks.width))
        inside &= (blocks.stops <= stops) & (stops <= last_rows(cost, blocks.stops, blocks.width))
        assert np.all(inside.sum(axis=1) == 1) and inside.any(axis=0).all()
        assert np.all(lower_bounds(cost, blocks) <= costs, where=inside)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_pruning_on_nested_grids_and_in_a_panel_changes_nothing(seed):
    rng = np.random.default_rng(seed)
    cost = NumbaCost(*cplit.paper_model(3, 5, sigma=0.5).sample(600 + seed, rng), 0.1, delta=70)
    cost.panel = panel_of(np.arange(cost.n) // 7) if seed % 2 else None
    for goal in {"gamma": 0.05}, {"n_segments": 3}:
        pruned, plain = pruned_dp(cost, **goal, width=1 + seed // 2), dp(cost, **goal)
        assert pruned.bounds == plain.bounds and pruned.cost == pytest.approx(plain.cost)


@pytest.mark.parametrize("search", [dp, bs])
def test_segments_of_exactly_the_minimum_length(search):
    X, y = cplit.PiecewiseModel([0, 0.07, 0.93, 1], [[9], [0], [-9]], sigma=0.01, design="rademacher").sample(
        100, 0
    )
    assert search(NumbaCost(X, y, 0.01, delta=0.07), gamma=0.1).bounds == (0, 7, 93, 100)


@pytest.mark.parametrize("backend", ["numba", "sklearn", "cvxpy"])
@pytest.mark.parametrize("search", ["dp", "bs"])
def test_ties_go_to_fewer_segments_and_earlier_cuts(backend, search):
    X, y = np.zeros((20, 1)), np.full(20, 0.1)
    model = cplit.ChangePointLasso(1, 0, delta=4, search=search, backend=backend, fit_intercept=False)
    assert model.fit(X, y).n_segments_ == 1
    assert model.set_params(n_segments=3).fit(X, y).change_points_.tolist() == [4, 8]


@pytest.mark.parametrize("lam", [0, 1e-9])
def test_without_a_penalty_it_is_least_squares(lam):
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((40, 2)), rng.standard_normal(40)
    rss = cache(lambda a, b: np.linalg.lstsq(np.c_[X, np.ones(40)][a:b], y[a:b])[1][0])
    best = min(
        (b for b in partitions(0, 40, 8) if len(b) == 4), key=lambda b: sum(rss(*s) for s in pairwise(b))
    )
    model = cplit.ChangePointLasso(lam, n_segments=3, delta=8).fit(X, y)
    assert tuple(model.change_points_) == best[1:-1]
    assert_allclose(model.objective_ * 40, sum(rss(*s) for s in pairwise(best)))


def test_bs_says_when_it_runs_out_of_cuts():
    cost = NumbaCost(*cplit.paper_model(2, 4, sigma=0.1).sample(60, 0), 0.01, delta=20)
    with pytest.raises(ValueError, match="cannot reach n_segments=3"):
        bs(cost, n_segments=3)


def test_the_coarse_search_fits_no_more_segments_as_n_grows():
    counts = Counter()

    class Counting(NumbaCost):
        def batch(self, starts, stops):
            counts[self.n] += len(starts)
            return super().batch(starts, stops)

    for n in 1000, 10_000:
        coarse_path(Counting(*cplit.paper_model(3, 4).sample(n, 0), 0.1, delta=0.04), 10)
    assert counts[1000] == counts[10_000] < 1000


def test_a_blocks_bound_is_that_of_the_claim():
    cost = NumbaCost(*cplit.paper_model(3, 4).sample(100, 0), 0.5, delta=20)
    mu, theta = cost.penalty(70 - 34) / 100, pruning.THETA
    inner, outer = cost.with_lam(theta * 0.5).fit(34, 70), cost.fit(30, 74)
    low, high = (
        fit.cost + share * mu * np.abs(fit.coef).sum() for fit, share in ((inner, theta), (outer, 1))
    )
    (bound,) = lower_bounds(cost, pruning.Blocks(np.array([30]), np.array([70]), 5))
    assert bound > 0 and bound == pytest.approx((low - theta * high) / (1 - theta), rel=1e-4)


@pytest.mark.filterwarnings("ignore:.*did not converge")
def test_fits_that_have_not_converged_rule_nothing_out():
    cost = NumbaCost(*cplit.paper_model(3, 4, sigma=0.1).sample(100, 0), 0.05, delta=20)
    for moves, pruned in (1000, True), (1, False):
        cost.max_iter = moves
        with cost.run:
            (blocks,) = pruning.survivors(cost, range(1, 6), 0.1, 4)
        assert (len(blocks.starts) < len(all_blocks(cost, 4).starts)) == pruned
