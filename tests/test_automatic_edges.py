"""The automatic fit's options, and data at the edge of what it takes."""

import pickle
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError

from cplit import ChangePointLasso, ChangePointLassoCV, ChangePointRegression
from cplit.hard_scenarios import Jumps


def two_move(n=200, p=8, baseline=(3, 1), seed=0):
    """Columns 0 and 1 both move by 2 at the middle row."""
    X, y = Jumps(n, p, [], baseline)(np.random.default_rng(seed))[:2]
    return X, y + 2 * (X[:, 0] + X[:, 1]) * (np.arange(n) >= n // 2)


@pytest.mark.parametrize("shared", [["x0"], [0], "x0", np.array([0]), ("x0", 5)])
def test_a_shared_column_never_moves(shared):
    model = ChangePointRegression(shared=shared).fit(*two_move())
    assert model.n_segments_ > 1 and "x0" not in set(model.what_changed().feature)
    assert np.ptp(model.segmentation(4).coef[:, 0]) == 0 < np.ptp(model.coef_[:, 1])


@pytest.mark.parametrize("p", [40, 260])
def test_shared_columns_stay_out_of_dense_jumps(p):
    X, y = Jumps(120, p, [60], (p, 4 / p**0.5))(np.random.default_rng(0))[:2]
    model = ChangePointRegression(shared=range(p // 2)).fit(X, y - X[:, : p // 2].sum(axis=1) / 3)
    assert not np.ptp(model.segmentation(2).coef[:, : p // 2], axis=0).any()


def test_shared_columns_go_by_the_frames_names(sales):
    moved = ChangePointRegression(shared=["price"]).fit(*sales).what_changed().feature
    assert set(moved) <= {"promo", "(level)"}
    for wrong in ["cost"], ["x0"], [3], [True, False, True], 1.5:
        with pytest.raises(ValueError, match=r"shared holds.*'price'"):
            ChangePointRegression(shared=wrong).fit(*sales)


def test_with_every_column_shared_only_the_level_moves():
    X, y = two_move(baseline=(0, 0))
    model = ChangePointRegression(shared=range(8)).fit(
        X[:, 2:].repeat(2, axis=1), X[:, 2] + 3 * (np.arange(200) >= 70) + X[:, 0]
    )
    assert abs(model.change_points_.item() - 70) <= 2
    everything = ChangePointRegression(shared=range(8), fit_intercept=False)
    with pytest.warns(UserWarning, match="could be searched.*shared"):
        assert everything.fit(X, y).n_segments_ == 1
    with pytest.raises(ValueError, match="Nothing can differ"):
        everything.segmentation(2)


@pytest.mark.parametrize("estimator", [ChangePointRegression, ChangePointLasso])
@pytest.mark.parametrize("empty_frame", [False, True])
def test_no_predictors(estimator, empty_frame):
    y = pd.Series(np.repeat([10, 15], 40) + np.random.default_rng(0).standard_normal(80), range(1900, 1980))
    X = pd.DataFrame(index=y.index) if empty_frame else None
    model = pickle.loads(pickle.dumps(estimator().fit(X, y)))
    assert list(model.change_labels_) == [1940] and model.coef_.shape == (2, 0) and model.n_features_in_ == 0
    assert_allclose(model.intercept_, [10, 15], atol=0.5)
    assert_allclose(model.predict(X), np.full(80 if empty_frame else 1, model.intercept_[1]))
    assert list(model.what_changed().feature) == ["(level)"] and "1 change" in str(model.summary())
    assert [label.get_text() for label in model.plot().get_yticklabels()] == ["(level)"]
    if estimator is ChangePointRegression:
        assert model.segmentation(3).coef.shape == (3, 0)
        assert ChangePointLassoCV().fit(X, y).cv_loss_.min().idxmin() >= 2
    plt.close("all")
    with pytest.raises(ValueError, match="has none"):
        model.check_conditions(X)
    with pytest.raises(ValueError, match="nothing to fit"):
        estimator(fit_intercept=False).fit(X, y)


def test_eighteen_rows_are_searched():
    y = np.repeat([0, 6], 9) + np.random.default_rng(0).standard_normal(18)
    assert ChangePointRegression().fit(None, y).change_points_.tolist() == [9]


@pytest.mark.parametrize("n", [2, 3, 9])
def test_too_few_rows_to_search_are_reported(n):
    with pytest.warns(UserWarning, match=f"could be searched for: {n} rows"):
        model = ChangePointLassoCV().fit(*two_move(n))
    assert "No change could be searched for" in str(model.summary()) and np.isfinite(model.noise_sd_).all()
    assert np.isfinite(model.cv_loss_.to_numpy()).all()


@pytest.mark.filterwarnings("ignore:The fit uses all")
def test_too_few_rows_to_confirm_a_change_are_reported():
    X, y = np.random.default_rng(0).standard_normal((10, 3)), np.repeat([0, 50.0], 5)
    y += np.random.default_rng(1).standard_normal(10)
    with pytest.warns(UserWarning, match="could have been confirmed in 10 rows. Raise false_alarms"):
        assert ChangePointRegression(moving_level=False).fit(X, y).n_segments_ == 1
    for options in {"moving_level": False, "false_alarms": 0.1}, {}:
        with pytest.warns(UserWarning, match="segment"):
            assert ChangePointRegression(**options).fit(X, y).change_points_.tolist() == [5]


def test_the_noise_is_reported_in_the_units_of_y():
    rng, rows = np.random.default_rng(0), np.arange(600)
    X = rng.standard_normal((600, 5))
    y = 100 * X[:, 0] + np.where(rows < 300, 5, 20) * rng.standard_normal(600)
    y[50] = 1e6
    with pytest.warns(UserWarning, match="y is 1000000 at row 50"):
        model = ChangePointRegression().fit(X, y)
    assert model.n_segments_ == 1 and model.noise_sd_.shape == (600,)
    assert_allclose(model.noise_sd_[[150, 450]], [5, 20], rtol=0.2)


def test_the_star_marks_the_chosen_lam_and_count():
    model = ChangePointLassoCV().fit(*two_move())
    (star,) = (line for line in model.plot_cv().lines if line.get_label() == "chosen")
    assert star.get_xydata().tolist() == [[2, model.cv_loss_.loc[model.lam_, 2]]]
    plt.close("all")


@pytest.mark.parametrize("standardize", [True, False])
def test_answers_on_demand_belong_to_the_last_fit_and_not_to_the_callers_arrays(standardize):
    X, y = two_move()
    X += 5
    fresh = ChangePointLassoCV(standardize=standardize, fit_intercept=standardize).fit(X.copy(), y.copy())
    model = ChangePointLassoCV(standardize=standardize, fit_intercept=standardize)
    with pytest.raises(NotFittedError):
        model.cv_loss_  # noqa: B018
    assert len(model.fit(*two_move(seed=1)).cv_loss_) and model.segmentation(3)
    model.fit(X, y)
    X[:], y[:] = 0, 0
    model = pickle.loads(pickle.dumps(model))
    assert_allclose(model.cv_loss_, fresh.cv_loss_)
    assert_allclose(model.segmentation(3).coef, fresh.segmentation(3).coef)


def test_unstandardized_columns_may_have_any_offset():
    X, y = two_move()
    plain, shifted = (ChangePointRegression(standardize=False).fit(X + offset, y) for offset in (0, 1e3))
    assert_allclose(shifted.fitted_values_, plain.fitted_values_, atol=1e-6)
    assert_allclose(shifted.predict(X[150:] + 1e3), plain.fitted_values_[150:], atol=1e-6)


@pytest.mark.parametrize(("n", "delta"), [(40, "auto"), (103, 20)])
def test_every_count_that_fits_is_reached(n, delta):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        model = ChangePointRegression(delta=delta).fit(*two_move(n))
    for count in range(1, n // model.min_size_ + 1):
        bounds = model.segmentation(count).segmentation.bounds
        assert len(bounds) == count + 1 and np.diff(bounds).min() >= model.min_size_


def test_new_pickles_are_stamped_and_newer_ones_refused():
    for estimator in ChangePointLasso, ChangePointRegression:
        state = estimator().fit(*two_move()).__getstate__()
        assert state["_cplit_format"] == 3 and b"cplit.automatic" not in pickle.dumps(state)
        with pytest.raises(ValueError, match="Upgrade cplit"):
            estimator().__setstate__(state | {"_cplit_format": 4})


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.slow
def test_odd_tables_give_a_valid_fit_without_numerical_warnings(seed):
    rng = np.random.default_rng(seed)
    n, p = rng.choice([10, 23, 60, 150]), rng.choice([1, 3, 12, 70])
    X = [
        rng.standard_normal((n, p)),
        rng.random((n, p)) < 0.1,
        rng.standard_cauchy((n, p)),
        rng.standard_normal((n, p)).cumsum(axis=0),
    ][seed % 4]
    X = np.c_[X, X[:, :1], np.ones(n)]
    signal = X[:, 0] * rng.choice([0, 3], 3)[3 * np.arange(n) // n]
    y = [
        signal,
        rng.poisson(0.2, n),
        signal + rng.standard_cauchy(n),
        signal + 1e12 * (np.arange(n) == 7),
        np.arange(n),
        signal * (np.arange(n) > n / 2) * rng.random(n),
    ][seed // 4]
    with warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", UserWarning)
        model = ChangePointRegression(fit_intercept=bool(seed % 3)).fit(X, y)
        first, last = model.confidence_intervals().T
    assert np.diff([0, *model.change_points_, n]).min() >= 5 and np.isfinite(model.coef_).all()
    assert np.all(model.noise_sd_ > 0) and np.all(
        (first <= model.change_points_) & (model.change_points_ <= last)
    )
    assert_array_equal(model.segmentation(2).coef.shape, (2, p + 2))


@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore:Some values lie far")
@pytest.mark.parametrize(("x_unit", "first_y"), [(1, 1e300), (1e200, 0), (1e-200, 0)])
def test_numbers_that_cannot_be_squared_are_named_as_the_cause(x_unit, first_y):
    X, y = two_move()[:2]
    with pytest.raises(ValueError, match="too large or small to square"):
        ChangePointRegression(standardize=False).fit(x_unit * X, np.r_[first_y, y[1:]])


@pytest.mark.parametrize("effect", [0, 5])
def test_an_indicator_does_not_stand_in_for_the_level(effect):
    rng, rows = np.random.default_rng(0), np.arange(120)
    X = np.c_[rng.standard_normal(120), (rows >= 80) & (rows < 86)]
    model = ChangePointRegression().fit(X, X @ [1, effect] + 3 * (rows >= 40) + rng.standard_normal(120) / 2)
    assert model.what_changed().feature.tolist() == ["(level)"]
    assert np.allclose(model.coef_[:, 1], effect, atol=0.6)
