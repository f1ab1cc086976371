"""Predicting and scoring rows by the segment that their label falls in."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import cplit

ROWS = np.arange(130)
INDEXES = {
    "numbers": 5 + 2 * ROWS,
    "falling": -ROWS / 4,
    "days": pd.date_range("2024-01-01", periods=130, tz="UTC"),
    "months": pd.period_range("2000-01", periods=130, freq="M"),
    "text": [f"town {row}" for row in ROWS],
    "shuffled": np.random.default_rng(0).permutation(130),
    "pairs": pd.MultiIndex.from_product([range(65), ["a", "b"]]),
}


@pytest.mark.parametrize("kind", INDEXES)
def test_any_rows_get_their_own_segment(kind, sales):
    X, y = (part.set_axis(INDEXES[kind]) for part in sales)
    model, some = cplit.ChangePointLasso().fit(X, y), [100, 60, 61, 3]
    expected = model.fitted_values_[some]
    assert_allclose(model.predict(X.iloc[some], segment="label"), expected)
    assert_allclose(model.predict(X.to_numpy()[some], "label", index=X.index[some]), expected)
    score = model.score(X.to_numpy()[some], y.iloc[some], [1, 2, 3, 4], segment="label")
    assert score == pytest.approx(r2_score(y.iloc[some], expected, sample_weight=[1, 2, 3, 4]))


def test_labels_between_and_beyond_without_predictors():
    model = cplit.ChangePointLasso().fit(None, 1.0 * (ROWS >= 61), index=2 * ROWS)
    assert_allclose(model.predict(None, "label", index=[-9, 121.5, 122, 999]), [0, 0, 1, 1], atol=1e-12)


def test_bare_arrays_must_be_the_fitted_ones(sales):
    X, y = (part.to_numpy() for part in sales)
    model = cplit.ChangePointLasso().fit(X, y)
    assert model.score(X, y, segment="label") == pytest.approx(r2_score(y, model.fitted_values_))
    for other in X[::-1], X[:50]:
        with pytest.raises(ValueError, match="needs the rows' labels"):
            model.predict(other, segment="label")
    with pytest.raises(ValueError, match='Give segment="label"'):
        model.predict(X, index=ROWS)
    with pytest.raises(TypeError, match=r"pd\.Series"):
        cplit.score_by_label(model, X, y)


@pytest.mark.parametrize(
    ("kind", "label"),
    [("days", 3), ("days", pd.Timestamp("2024-02-01")), ("numbers", np.nan), ("text", "Ely")],
)
def test_labels_that_have_no_place_are_refused(kind, label, sales):
    model = cplit.ChangePointLasso().fit(*sales, index=INDEXES[kind])
    with pytest.raises(ValueError, match=r"cannot be placed|no single segment"):
        model.predict(sales[0][:1], "label", index=[label])


@pytest.mark.filterwarnings("error")
def test_the_default_score_is_the_latest_segments_and_warns_of_earlier_rows(sales):
    (X, y), model = sales, cplit.ChangePointLasso().fit(*sales)
    with pytest.warns(UserWarning, match="score_by_label"):
        assert (
            model.score(X, y) == model.score(X, y, segment=-1) == pytest.approx(r2_score(y, model.predict(X)))
        )
    numbered = cplit.ChangePointLasso().fit(*sales, index=ROWS)
    assert (
        model.score(X[61:], y[61:]) == numbered.score(X[61:].reset_index(drop=True), y[61:].to_numpy()) > 0.9
    )


def test_a_search_by_label_finds_the_change(sales):
    pipeline, grid = (
        make_pipeline(StandardScaler(), cplit.ChangePointLasso()),
        {"changepointlasso__n_segments": [1, 2]},
    )
    folds = KFold(3, shuffle=True, random_state=0)
    search = GridSearchCV(pipeline, grid, scoring=cplit.score_by_label, cv=folds, error_score="raise").fit(
        *sales
    )
    assert search.best_index_ == 1 and search.best_score_ > 0.8


def test_a_large_offset_does_not_make_other_rows_look_like_the_fitted_ones(sales):
    X, y = sales[0].to_numpy() + 1e8, sales[1].to_numpy()
    model = cplit.ChangePointLasso().fit(X, y)
    assert model.score(X, y, segment="label") > 0.9
    with pytest.raises(ValueError, match="needs the rows' labels"):
        model.predict(X[::-1], segment="label")
