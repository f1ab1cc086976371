import pickle
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.linear_model import Lasso
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import cplit
from cplit import ChangePointLasso, ChangePointRegression
from cplit.estimators.base import evidence_for, result_in

EXACT = [ChangePointLasso(), ChangePointLasso(search="bs")]
each_estimator = pytest.mark.parametrize("model", [*EXACT, ChangePointRegression()], ids=["dp", "bs", "cv"])


@pytest.mark.filterwarnings("ignore::UserWarning")
@parametrize_with_checks([ChangePointLasso(), ChangePointRegression()])
@pytest.mark.slow
def test_scikit_learn(estimator, check):
    check(estimator)


def test_it_is_the_papers_estimator():
    X, y = cplit.paper_model(3, 100).sample(100, 0)
    model = ChangePointLasso(0.4, 0.1, delta=0.25, fit_intercept=False, standardize=False).fit(X, y)
    for rows, coef, share in zip(
        np.split(np.arange(100), model.change_points_), model.coef_, np.diff(model.fractions_)
    ):
        reference = Lasso(alpha=0.4 / (2 * np.sqrt(share)), fit_intercept=False, tol=1e-12).fit(
            X[rows], y[rows]
        )
        assert_allclose(coef, reference.coef_, atol=1e-8)
    assert model.n_segments_ == 3 and not model.intercept_.any()
    assert_allclose(model.objective_, np.mean(model.residuals_**2) + 0.3)


@each_estimator
@pytest.mark.parametrize("seed", [0, 1, 2, 3, 83, 158])  # the last two try segments shorter than p
@pytest.mark.slow
def test_units_offsets_and_column_order_do_not_matter(model, seed):
    rng = np.random.default_rng(seed)
    X, y = cplit.paper_model(3, 12, "toeplitz").sample(150, rng)
    if seed % 2:
        y += np.convolve(rng.standard_t(3, 150), [0.8, 0.6, 0.4], "same")
    units, order = 10 ** rng.uniform(-6, 6, 12), rng.permutation(12)
    unit = [-3.0, 1e-4, 1e100, 1e-100][seed % 4]
    plain = clone(model).fit(X, y)
    other = clone(model).fit(((X + rng.uniform(-1e4, 1e4, 12)) * units)[:, order], (y + 1e4) * unit)
    assert_array_equal(other.change_points_, plain.change_points_)
    assert_array_equal(other.confidence_intervals(), plain.confidence_intervals())
    assert_allclose(other.coef_ * units[order] / unit, plain.coef_[:, order], atol=1e-6)
    assert_allclose(other.what_changed().effect, plain.what_changed().effect, atol=1e-6)


@pytest.mark.parametrize("model", EXACT)
@pytest.mark.parametrize("seed", range(6))
def test_reversed_rows_mirror_the_result(model, seed):
    X, y = cplit.paper_model(3, 20).sample(101 + seed, seed)
    forward, backward = clone(model).fit(X, y), clone(model).fit(X[::-1], y[::-1])
    assert_array_equal(len(y) - backward.change_points_[::-1], forward.change_points_)
    assert_allclose(backward.coef_[::-1], forward.coef_, atol=1e-8)


@each_estimator
@pytest.mark.parametrize("p", [1, 5, 150])
@pytest.mark.slow
def test_noiseless_and_constant_data(model, p):
    X = np.random.default_rng(p).standard_normal((150, p))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for y in np.zeros(150), np.full(150, 0.1), X[:, 0] - 2 * X[:, -1] + 3:
            assert model.fit(X, y).n_segments_ == 1
        for y in np.where(np.arange(150) < 61, X[:, 0], -2 * X[:, -1]), 1.0 * (np.arange(150) < 61):
            assert model.fit(X, y).change_points_.tolist() == [61]
            assert model.confidence_intervals()[0, 0] <= 61 <= model.confidence_intervals()[0, 1]


@each_estimator
def test_awkward_columns_and_offsets(model, sales):
    X, y = (part.to_numpy() for part in sales)
    awkward = np.c_[X, X[:, 0], np.full(130, 0.1), X[:, 2] * (np.arange(130) > 90)] + 1e8
    before = awkward.copy()
    assert model.fit(awkward, y + 1e8).change_points_.tolist() == [61]
    assert not model.coef_[:, 4].any() and np.std(model.residuals_) < 30
    assert_array_equal(awkward, before)
    assert_allclose(model.predict(awkward[:61], segment=0), model.fitted_values_[:61], atol=1e-3, rtol=0)


@each_estimator
@pytest.mark.filterwarnings("ignore:No change could be searched")
def test_data_too_short_to_split(model, sales):
    model = clone(model).set_params(delta=66).fit(*sales)
    assert model.n_segments_ == 1 and model.confidence_intervals().shape == (0, 2)
    assert "No change" in str(model.summary()) and model.what_changed().empty
    plt.close(model.plot().figure)


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        *[({"delta": value}, "delta") for value in (0, -0.1, 1.5, 131, "big", True, np.nan)],
        *[({"n_segments": value}, "n_segments") for value in (0, 11, 2.5)],
        *[({name: value}, name) for name in ("lam", "gamma") for value in (-1, np.inf, "1")],
        ({"backend": "glmnet"}, "Unknown backend 'glmnet'"),
        ({"search": "pelt"}, "search"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"progress": "yes"}, "progress"),
    ],
)
def test_bad_settings_are_named(setting, cause, sales):
    with pytest.raises(ValueError, match=cause):
        ChangePointLasso(**setting).fit(*sales)


@each_estimator
def test_threads_do_not_change_a_bit(model):
    X, y = cplit.paper_model(3, 60).sample(200, 0)
    one, two = (clone(model).set_params(n_jobs=n_jobs).fit(X, y) for n_jobs in (1, 3))
    assert one.objective_ == two.objective_
    assert_array_equal(one.coef_, two.coef_)


@each_estimator
def test_pickle_and_pipeline(model, sales):
    pipeline = pickle.loads(pickle.dumps(make_pipeline(StandardScaler(), clone(model)).fit(*sales)))
    assert list(pipeline[-1].change_labels_) == [sales[1].index[61]]
    assert_allclose(pipeline.predict(sales[0])[61:], pipeline[-1].fitted_values_[61:])
    assert (
        "1 change" in pipeline[-1]._repr_mimebundle_()["text/html"] and "Pipeline" in pipeline._repr_html_()
    )
    assert type(model).__name__ in clone(model)._repr_html_()


def test_looking_at_an_estimator_computes_nothing(sales):
    pipeline = make_pipeline(StandardScaler(), model := cplit.ChangePointLassoCV())
    assert "cv_loss_" not in dir(model)
    pipeline.fit(*sales)
    assert {"cv_loss_", "pvalues_", "coef_", "plot_cv"} < set(
        dir(model)
    ) and "Scaler" in pipeline._repr_html_()
    assert not evidence_for(model).answers
    assert len(model.cv_loss_) and evidence_for(model).answers


@each_estimator
def test_a_pickle_remembers_the_evidence_and_names_no_class_but_the_estimator(model, sales):
    summary = str(model.fit(*sales).summary())
    stored = pickle.dumps(model)
    again = pickle.loads(stored)
    assert evidence_for(again).answers.keys() == evidence_for(model).answers.keys() > {"pvalues"}
    assert str(again.summary()) == summary and stored.count(b"cplit.") == 1
    assert result_in(again).fitted is again.fitted_values_  # nothing is stored twice


@each_estimator
def test_predictions_follow_coefficients_that_the_user_has_set(model, sales):
    model = clone(model).fit(*sales)
    model.coef_, model.intercept_ = 0 * model.coef_, np.array([1.0, 2.0])
    assert set(model.predict(sales[0])) == {2} and set(model.predict(sales[0], "label")) == {1, 2}


def test_stored_answers_need_no_backend(sales):
    model = cplit.ChangePointLassoCV().fit(*sales)
    losses, three = model.cv_loss_, model.segmentation(3)
    model.set_params(backend="not installed")
    assert model.cv_loss_.equals(losses) and model.segmentation(3).segmentation == three.segmentation
    with pytest.raises(ValueError, match="Unknown backend"):
        model.segmentation(4)


@each_estimator
def test_a_warning_points_at_the_users_line(model, sales):
    X, y = sales[0][::-1].copy(), sales[1][::-1]
    X.iloc[5, 0] = -9999
    with pytest.warns(UserWarning) as heard:
        model.fit(X, y).score(X, y)
    assert len(heard) >= 3 and {warning.filename for warning in heard} == {__file__}


@each_estimator
def test_names_stay_text(model, sales):
    names = ["<b>", r"$\x$", "_under"]
    model.fit(sales[0].set_axis(names, axis=1), sales[1].rename("$<i>^$"))
    page = model._repr_html_()
    assert "&lt;b&gt;" in page and "<b>" not in page and "<i>" not in page and "mathjax_ignore" in page
    assert set(model.what_changed(2).feature) == set(names[:2])
    ax = model.plot()
    ax.figure.canvas.draw()  # mathtext would refuse these names
    assert set(names[:2]) <= {label.get_text() for label in ax.get_yticklabels()}
    plt.close(ax.figure)


def test_conditions_from_a_wide_fit_are_labelled_as_estimates():
    X, y = cplit.paper_model(2, 120).sample(80, 0)
    for model in ChangePointLasso(delta=0.25), ChangePointRegression():
        report = model.fit(X, y).check_conditions(X)
        assert report.estimated and not report.holds and report.constants.phi > 0
        assert "no guarantee" in str(report) and "lower bound" not in str(report)
