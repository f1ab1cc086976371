"""The automatic fit and its inference. Rates over many samples are in the accuracy benchmark."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import cplit
from cplit import ChangePointRegression
from cplit.automatic.search import Search
from cplit.automatic.settings import Prices, Scope
from cplit.automatic.trials import removal_trials
from cplit.costs.numba import NumbaCost
from cplit.costs.solver import Solver
from cplit.fitting.automatic import automatic_result
from cplit.inference.evidence import Evidence
from cplit.inputs.problems import read_problem


def flipping(n, *changes, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, 10))
    return X, 2 * X[:, 0] * (-1) ** np.searchsorted(changes, np.arange(n), "right") + rng.standard_normal(n)


def test_the_default_allows_a_segment_of_five_percent(recwarn):
    model = ChangePointRegression().fit(*flipping(2000, 913, 1013))
    assert np.abs(model.change_points_ - [913, 1013]).max() <= 3 and not recwarn


def test_a_short_segment_between_long_ones():
    model = ChangePointRegression(delta=20).fit(*flipping(6000, 3070, 3110))
    assert np.abs(model.change_points_ - [3070, 3110]).max() <= 3


def test_more_changes_than_are_tried_at_first():
    assert ChangePointRegression().fit(*flipping(720, *range(60, 720, 60))).n_segments_ == 12


def test_warnings_at_the_limits():
    with pytest.warns(UserWarning, match="max_segments"):
        ChangePointRegression(max_segments=2).fit(*flipping(300, 100, 250))
    with pytest.warns(UserWarning, match="minimum length"):
        ChangePointRegression(delta=50).fit(*flipping(300, 260))


def hidden_flips(seed):
    """Seven changes that hide each other from the scans, since every long stretch averages to nothing."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((240, 30))
    return X, (-1) ** (np.arange(240) // 30) * X[:, :3].sum(axis=1) + 0.3 * rng.standard_normal(240)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")  # of a proposal, in few rows
@pytest.mark.parametrize("options", [{}, {"search": "dp"}, {"search": "bs"}, {"backend": "sklearn"}])
def test_other_searches_and_backends(options):
    """Without the Lasso's proposals, over half of such samples are missed."""
    for seed in range(4):
        found = ChangePointRegression(**options).fit(*hidden_flips(seed)).change_points_
        assert_allclose(found, range(30, 240, 30), atol=3)


def test_the_proposals_come_from_the_backend_and_the_search_that_were_asked_for():
    class Counting(NumbaCost):
        def batch(self, starts, stops):
            fits[-1] += len(starts)
            return super().batch(starts, stops)

    fits = []
    for search in "auto", "bs", "dp":
        fits.append(0)
        ChangePointRegression(search=search, backend=Counting).fit(*flipping(300))
    assert 0 < fits[0] < fits[2] and 0 < fits[1] < fits[2] and fits[0] != fits[1]


def test_a_search_finds_only_what_is_proposed_or_tried():
    problem = read_problem(*flipping(300, 100), delta=5)
    found = [
        automatic_result(problem, Solver(), Search(proposers, trials=[removal_trials])).change_points
        for proposers in ([], [lambda *_: [np.array([110])]])
    ]
    assert not len(found[0]) and abs(found[1].item() - 100) <= 3


def test_the_prices_and_the_scope_are_values_that_stay_with_a_result():
    X, y = flipping(300, 100)
    problem = read_problem(X, y + lfilter([1], [1, -0.8], X[::-1, 1]), delta=5)
    usual = automatic_result(problem, Solver())
    assert usual.n_segments == 2 and len(usual.noise.ar_coef)
    assert not len(automatic_result(problem, Solver(), scope=Scope(max_lag=0)).noise.ar_coef)
    with pytest.warns(UserWarning, match="could have been confirmed"):
        strict = automatic_result(problem, Solver(), prices=Prices(false_alarms=1e-200))
    assert strict.n_segments == 1 and Evidence(strict).no_change().visible_effect["coefficient"] == np.inf


def test_the_earlier_name_gives_the_same_fit_and_a_few_attributes_more():
    new, old = (
        kind().fit(*flipping(300, 100, 200)) for kind in (ChangePointRegression, cplit.ChangePointLassoCV)
    )
    assert_array_equal(new.coef_, old.coef_)
    assert str(new.summary()) == str(old.summary()) and new.get_params() == old.get_params()
    assert {name for name in set(dir(old)) - set(dir(new)) if name[0] != "_"} == {
        "cv_loss_",
        "gamma_",
        "lam_",
        "plot_cv",
    }
    assert old.cv_loss_.min().idxmin() >= 3 and old.lam_ in old.cv_loss_.index and old.gamma_ == 0


def test_any_other_count_without_a_refit():
    model = ChangePointRegression().fit(*flipping(300, 100, 200))
    assert_array_equal(model.segmentation(3).coef, model.coef_)
    assert [len(model.segmentation(k).change_points) for k in range(1, 15)] == list(range(14))
    with pytest.raises(ValueError, match="max_segments"):
        model.segmentation(40)


@pytest.mark.parametrize("seed", range(2))
def test_persistent_columns_and_noise_are_no_change(seed):
    series = lfilter([1], [1, -0.85], np.random.default_rng(seed).standard_normal((300, 21)), axis=0)
    model = ChangePointRegression().fit(series[:, 1:], series[:, 0] + series[:, 1])
    assert model.n_segments_ == 1 and abs(model.ar_coef_.sum() - 0.85) < 0.15


def test_a_shift_in_level_is_not_whitened_away():
    rng = np.random.default_rng(0)
    X, noise = rng.standard_normal((300, 5)), lfilter([1], [1, -0.6], rng.standard_normal(300))
    assert ChangePointRegression().fit(
        X, X[:, 0] + noise + 12 * (np.arange(300) >= 140)
    ).change_points_.tolist() == [140]


@pytest.mark.parametrize("seed", range(6))
def test_a_modest_shift_in_level_is_not_taken_for_persistence(seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((400, 60))
    y = X[:, :3].sum(axis=1) + 1.1 * (np.arange(400) >= 230) + rng.standard_normal(400)
    assert ChangePointRegression().fit(X, y).n_segments_ == 2


def test_many_shifts_in_level_are_not_taken_for_persistence():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((600, 10))
    assert (
        ChangePointRegression()
        .fit(X, X[:, 0] + 2 * (np.arange(600) // 75 % 2) + rng.standard_normal(600))
        .n_segments_
        == 8
    )


def test_a_gross_outlier_neither_makes_nor_hides_a_change():
    X, y = flipping(300, 180)
    y[77] = 1000
    with pytest.warns(UserWarning, match="y is 1000 at row 77"):
        assert abs(ChangePointRegression().fit(X, y).change_points_.item() - 180) <= 2


def test_intervals_are_nested_and_hold_the_estimate():
    model = ChangePointRegression().fit(*cplit.paper_model(3, 20).sample(300, 0))
    narrow, wide = model.confidence_intervals(0.5), model.confidence_intervals(0.999)
    assert np.all(
        np.diff([wide[:, 0], narrow[:, 0], model.change_points_, narrow[:, 1], wide[:, 1]], axis=0) >= 0
    )
    assert np.all(np.diff(wide) > np.diff(narrow))
    with pytest.raises(ValueError, match="level"):
        model.confidence_intervals(95)


def test_change_test_is_reproducible_and_free_of_units():
    X, y = flipping(200)
    pvalue = cplit.change_test(X, y, 1).pvalue
    assert pvalue == cplit.change_test(1e6 * X + 3, 1e-4 * y + 7, 1, n_jobs=2).pvalue > 0.05
    assert cplit.change_test(*flipping(200, 90), np.random.RandomState(1)).pvalue < 0.01
    assert cplit.change_test(X, X[:, 0]).pvalue == cplit.change_test(X, np.ones(200)).pvalue == 1
