"""Error bars, p-values and location intervals, as the estimators give them."""

import math
import pickle
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from cplit import ChangePointLasso, ChangePointRegression, paper_model
from cplit.estimators.base import evidence_for, result_in
from cplit.inference.evidence import Evidence
from cplit.report.tables import jump_table

each_estimator = pytest.mark.parametrize(
    "model", [ChangePointLasso(), ChangePointRegression()], ids=["dp", "cv"]
)
ROWS = np.arange(200)
LATE = ROWS >= 100


def sample(seed=0, p=8, jump=2.0):
    """The coefficient of column 0 rises by `jump` at row 100, and that of column 1 stays."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((200, p))
    X -= X.mean(axis=0)
    return X, jump * X[:, 0] * LATE + X[:, 1] + rng.standard_normal(200)


def notes(model):
    return " ".join(model.summary().notes)


@each_estimator
@pytest.mark.parametrize("p", [8, 300])
def test_only_the_true_jump_is_sure_and_its_interval_has_the_textbook_width(model, p):
    table = clone(model).fit(*sample(p=p)).what_changed().set_index("feature")
    assert table.index[table.sure].tolist() == ["x0"] and table.lower["x0"] < 2 < table.upper["x0"]
    textbook = 2 * stats.norm.isf(0.025 / (p + 1)) * math.sqrt(2 / 100)
    assert 0.9 < (table.upper["x0"] - table.lower["x0"]) / textbook < 1.3


@each_estimator
def test_intervals_pvalues_and_levels_agree(model):
    X, y = sample()
    model = clone(model).fit(X, y + 0.35 * X[:, 2] * LATE)
    pvalue = model.what_changed(features=[2]).pvalue[0]
    assert 1e-6 < pvalue < 1
    assert_allclose(model.what_changed(level=1 - pvalue, features="x2").lower, 0, atol=1e-8)
    for level in 0.5, 0.95, 0.9999:
        table = model.what_changed(level=level, features=range(8))
        assert len(table) == 8 and table.sure.equals(table.pvalue <= 1 - level)
        assert table.sure.equals(table.lower * table.upper > 0)


@each_estimator
def test_the_evidence_follows_the_units(model):
    X, y = sample()
    units = np.geomspace(1e-4, 1e4, 8)
    plain, other = clone(model).fit(X, y), clone(model).fit(X * units + 7, -30 * y + 5)
    a, b = (fit.what_changed(features=[0, 3]) for fit in (plain, other))
    assert_allclose(b[["upper", "lower"]] * units[[0, 3], None] / -30, a[["lower", "upper"]], rtol=1e-4)
    assert_allclose(np.log(other.pvalues_), np.log(plain.pvalues_), rtol=1e-4)


@each_estimator
@pytest.mark.parametrize("gap", [0, 0.02])
def test_copies_of_a_column_are_grouped_and_not_named(model, gap):
    X, y = sample()
    X[:, 5] = X[:, 0] + gap * X[:, 5]
    model = clone(model).fit(X, y)
    table = model.what_changed()
    grouped = table[table.alike.astype(bool)]
    assert not table.sure.any() and {grouped.feature.iloc[0], *grouped.alike.iloc[0]} == {"x0", "x5"}
    assert np.isinf(grouped.upper).all() == (gap == 0) and notes(model).count("cannot be told from") == 1


def test_noise_that_grows_with_the_column_widens_its_interval():
    widths = []
    for column in 0, 7:
        X, _ = sample()
        noise = np.random.default_rng(1).choice([-1, 1], 200) * np.where(np.abs(X[:, column]) > 1, 1.5, 0.8)
        table = ChangePointRegression().fit(X, 3 * X[:, 0] * LATE + noise).what_changed(features=[0])
        widths.append(table.upper[0] - table.lower[0])
    assert widths[0] > 1.15 * widths[1]


def test_a_false_change_of_the_lasso_is_doubted_and_names_nothing():
    model = ChangePointLasso(n_segments=3).fit(*sample())
    true = np.abs(model.change_points_ - 100) < 5
    assert model.pvalues_[true] < 1e-6 and model.pvalues_[~true] > 0.05 and "do not confirm" in notes(model)
    table = model.what_changed().query(f"change == {true.argmin()}")
    assert not table.sure.any() and (table.pvalue >= model.pvalues_[~true][0]).all()


@pytest.mark.slow
def test_location_intervals_cover_and_are_short():
    fits = [ChangePointRegression().fit(*sample(seed, 3, 1.2)) for seed in range(40)]
    first, last = np.vstack([fit.confidence_intervals() for fit in fits if fit.n_segments_ == 2]).T
    assert np.mean((first <= 100) & (last >= 100)) >= 0.9 and 10 < np.mean(last - first + 1) < 16


@each_estimator
def test_the_summary_and_the_plot_set_the_sure_jumps_apart(model):
    model = clone(model).fit(*sample(p=60))
    summary, ax = model.summary(), model.plot()
    sure = str(summary).split("jump is significant at 5%")[1].split("\n\n")[0]
    rows = sure.split("\nThe intervals")[0]
    assert rows.count("\n") == 2 and " x0 " in rows and "<0.01" in rows and "pvalue" in summary.changes
    assert f"R² = {1 - np.mean(model.residuals_**2) / np.var(sample(p=60)[1]):.3f}" in summary.title
    marks = {line.get_label(): line.get_ydata() for line in ax.lines}
    assert (
        marks["rose significantly"] == [0]
        and ax.get_yticklabels()[0].get_text() == "x0"
        and "fell significantly" not in marks
    )
    plt.close("all")


@each_estimator
def test_no_change_comes_with_its_evidence(model):
    model = clone(model).fit(*sample(3, jump=0))
    assert (
        model.pvalues_.shape == (0,)
        and "not significant" in notes(model)
        and "best candidate" in notes(model)
    )
    assert_allclose(list(evidence_for(model).no_change().visible_effect.values()), 0.83, atol=0.07)
    assert len(model.plot_evidence().axes) == 1
    plt.close("all")


@pytest.mark.parametrize(
    "model",
    [ChangePointLasso(n_segments=1), ChangePointRegression(max_segments=1), ChangePointRegression(delta=99)],
)
def test_a_setting_that_hides_a_change_is_contradicted_aloud(model):
    X, y = sample(jump=0)
    with warnings.catch_warnings(action="ignore"):
        model.fit(X, y + 4 * X[:, 2] * (ROWS >= 185))
    assert model.n_segments_ == 1 and "finds a change at 185 (p < 0.01)" in notes(model)


@each_estimator
@pytest.mark.parametrize(
    ("fault", "words"),
    [("square", "square of x2"), ("slope", "coefficient of x0"), ("level", "in the level")],
)
@pytest.mark.slow
def test_a_simpler_account_is_named(model, fault, words):
    X, y = sample(jump=0)
    x = X[:, 2] = 2 * np.sin(ROWS / 16) + X[:, 2] / 2
    flat = {"moving_level": False} if fault == "level" and "moving_level" in model.get_params() else {}
    model = (
        clone(model)
        .set_params(**flat)
        .fit(X, y + {"square": x + x**2, "slope": X[:, 0] * ROWS / 40, "level": ROWS / 50}[fault])
    )
    with pytest.warns(UserWarning, match=words):
        figure = model.plot_diagnostics()
    assert model.n_segments_ > 1 and words in notes(model) and words in figure.get_suptitle()
    plt.close(figure)


def test_a_real_change_survives_a_square_and_a_steep_trend_is_not_just_noise():
    X, y = sample()
    x = X[:, 2] = 2 * np.sin(ROWS / 16) + X[:, 2] / 2
    assert evidence_for(ChangePointRegression().fit(X, y + x**2)).simpler() == ("square", "x2", 1)
    assert "drift in the level" in notes(ChangePointRegression(moving_level=False).fit(None, y + ROWS))


@each_estimator
@pytest.mark.filterwarnings("error")
def test_diagnostics_are_quiet_about_a_good_fit_and_name_an_outlier(model):
    X, y = sample()
    y[40] += 8
    figure = (
        clone(model).fit(X, y, index=pd.MultiIndex.from_product([range(50), [*"abcd"]])).plot_diagnostics()
    )
    assert [text.get_text() for text in figure.axes[0].texts] == ["(10, 'a')"]
    plt.close(figure)


def test_an_outlier_that_ruins_the_figures_is_named():
    X, y = sample()
    assert "Outliers" not in notes(ChangePointRegression().fit(X, y))
    y[40] = 1e4
    with pytest.warns(UserWarning, match="y is 10000 at row 40"):
        model = ChangePointRegression().fit(X, y)
    assert "Outliers, at 40," in notes(model) and model.pvalues_[0] < 1e-6 and model.what_changed().sure[0]


def test_columns_that_cannot_move_and_ones_of_the_users_own():
    X, y = sample()
    model = ChangePointRegression(shared=[1]).fit(X, y)
    table = model.what_changed(features=["x1", "(level)"]).set_index("feature")
    assert np.isnan(table.pvalue["x1"]) and table.pvalue["(level)"] > 0.05
    with pytest.raises(ValueError, match="features holds 8"):
        model.what_changed(features=[8])
    ones = ChangePointRegression(fit_intercept=False).fit(np.c_[X, np.ones(200)], y + 5 * LATE).what_changed()
    assert ones.feature[0] == "x8" and ones.sure[0] and 4 < ones.effect[0] < 6


@each_estimator
@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.slow
def test_one_copy_is_kept_and_the_callers_edits_change_nothing(model, standardize):
    (X, y), labels = sample(p=100), ROWS + 1000
    model = clone(model).set_params(standardize=standardize, fit_intercept=standardize)
    reference = str(clone(model).fit(X.copy(), y.copy(), labels.copy()).summary())
    model.fit(X, y, labels)
    X[:], y[:], labels[:] = 0, 0, 0
    assert str(model.summary()) == reference
    model.pvalues_[:] = 1
    stored = pickle.dumps(model)
    assert len(stored) < 1.25 * X.nbytes and b"cplit.inference" not in stored
    assert str(pickle.loads(stored).summary()) == reference


@each_estimator
def test_a_refit_forgets_and_an_unfitted_model_says_so(model):
    model = clone(model)
    for ask in "summary", "plot", "plot_evidence", "plot_diagnostics", "what_changed":
        with pytest.raises(NotFittedError):
            getattr(model, ask)()
    assert not hasattr(model, "pvalues_")
    model.fit(*sample()).summary()
    assert_array_equal(model.fit(*sample(1)).pvalues_, clone(model).fit(*sample(1)).pvalues_)


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::UserWarning")
@pytest.mark.parametrize("seed", [*range(24), 1297])  # in the last, nothing can move
@pytest.mark.slow
def test_awkward_data_get_coherent_evidence(seed):
    rng = np.random.default_rng(seed)
    n, p = rng.choice([2, 7, 12, 30, 60]), rng.choice([0, 1, 3, 40])
    X = rng.choice([0, 1, 1, 1, 1e3], p) * rng.standard_normal((n, p)).round(rng.choice([0, 9])) + rng.choice(
        [0, 5], p
    )
    y = X[:, :1].sum(axis=1) + rng.choice([0, 9]) * (np.arange(n) >= n // 3)
    y += rng.choice([0, 1, 1]) * rng.standard_t(2, n).round(rng.choice([0, 9]))
    options = {"fit_intercept": not p or rng.random() < 0.7, "standardize": rng.random() < 0.7}
    lasso = ChangePointLasso(delta=1, n_segments=min(n, int(rng.integers(1, 5))), search="dp", **options)
    model = (lasso if seed % 2 else ChangePointRegression(**options)).fit(X if p else None, y)
    table, (first, last) = model.what_changed(), model.confidence_intervals().T
    assert " nan" not in str(model.summary()).lower() and np.all((model.pvalues_ > 0) & (model.pvalues_ <= 1))
    assert np.all((first <= model.change_points_) & (model.change_points_ <= last))
    assert np.all((table.lower <= table.jump) & (table.jump <= table.upper))
    if seed % 8 < 2:
        model.plot(), model.plot_diagnostics(), n > 9 and options["fit_intercept"] and model.plot_evidence()
        plt.close("all")


def test_a_loud_half_limits_what_can_be_seen_in_a_column_that_is_not_in_use():
    X, y = sample(3, jump=0)
    model = ChangePointRegression(moving_level=False).fit(X, np.where(LATE, 4, 1) * (y - X[:, 1]))
    sizes = evidence_for(model).no_change().visible_effect
    assert 0.85 < sizes["coefficient"] / sizes["level"] < 1.3


def test_the_visible_step_allows_for_what_the_regression_could_take_of_it():
    rng = np.random.default_rng(0)
    X, noise = rng.standard_normal((200, 3)), rng.standard_normal(200)
    sizes = []
    for shift in 0, 3:  # a column that steps halfway looks much like a step in the level
        X[100:, 0] += shift
        model = ChangePointRegression().fit(X, 2 * X[:, 0] + noise)
        sizes.append(evidence_for(model).no_change().visible_effect["level"])
    assert 1.5 < sizes[1] / sizes[0] < 2.1  # its variance is 1 + 3²/4 times as large, whose root is 1.8


def test_a_sure_jump_is_listed_though_the_lasso_missed_it_and_is_doubted_with_its_change():
    model = ChangePointLasso(lam=100, n_segments=2).fit(sample()[0], sample()[1] + 9 * LATE)
    table = model.what_changed().set_index("feature")
    assert not model.coef_.any() and table.sure["x0"] and table.effect["x0"] > 0.8
    doubtful = Evidence(result_in(model), answers={"pvalues": np.array([0.3])})
    [doubted] = jump_table(doubtful, 0.95, features=[0]).itertuples()
    assert (doubted.lower, doubted.pvalue, doubted.sure) == (0, 0.3, False) and doubted.upper > 2


def test_independent_columns_that_both_moved_are_not_called_alike():
    X, y = paper_model(3, p=400).sample(200, random_state=1)
    table = ChangePointLasso(0.407, 0.11, delta=0.25).fit(X, y).what_changed()
    assert table.sure.sum() >= 4 and not table.alike.astype(bool).any()
