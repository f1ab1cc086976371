from decimal import Decimal

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from cplit import ChangePointLasso, ChangePointRegression, change_test, commands, design
from cplit.basics import memory
from cplit.cli import main


def fit(X, y, **kwargs):
    return ChangePointLasso().fit(X, y, **kwargs)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.DataConversionWarning")
@pytest.mark.parametrize(
    "form",
    [
        lambda X, y: (X, y.to_frame()),
        lambda X, y: (X.astype("Int64"), y.astype("Float64")),
        lambda X, y: (X.map(Decimal), y.astype(object)),
        lambda X, y: (pl.from_pandas(X), pl.from_pandas(y)),
        lambda X, y: (pl.from_pandas(X), pl.from_pandas(y).to_frame()),
        lambda X, y: (X.to_numpy().tolist(), y.tolist()),
        lambda X, y: (np.asfortranarray(X, np.float32), y.to_numpy(np.float32)[:, None]),
        lambda X, y: (X.to_numpy(np.int16), y.to_numpy().astype(">i4")),
        lambda X, y: (np.repeat(X.to_numpy(), 2, axis=1)[:, ::2], y),
        lambda X, y: (np.asarray(X, order="C").view(np.ndarray), y),
        lambda X, y: (X.convert_dtypes(dtype_backend="pyarrow"), y.convert_dtypes(dtype_backend="pyarrow")),
    ],
)
def test_every_container_gives_the_same_answer_and_is_left_alone(form, sales):
    X, y = (100 * sales[0]).round(), sales[1].round()
    given = form(X.copy(), y.copy())
    assert_allclose(fit(*given).coef_, fit(X, y).coef_, rtol=1e-12)
    assert_allclose(np.asarray(given[0], dtype=float), X)


@pytest.mark.parametrize(
    "index",
    [
        pd.bdate_range("2024-01-02", periods=130, tz="Europe/Zurich"),
        pd.period_range("1990Q1", periods=130, freq="Q"),
        pd.Index([f"${i}^" for i in range(130)]),
        pd.Index(np.arange(130) ** 2),
        pd.MultiIndex.from_product([range(13), range(10)]),
    ],
)
def test_labels_carry_through(index, sales):
    model = fit(sales[0].set_axis(index), sales[1].to_numpy())
    assert list(model.change_labels_) == [index[61]] and str(index[61])[:10] in str(model.summary())
    figure = model.plot().figure
    figure.canvas.draw()
    plt.close(figure)


def test_a_frame_without_an_index_can_be_given_one(sales):
    table = pl.from_pandas(sales[0].reset_index())
    assert (
        fit(table.drop("day"), sales[1].to_numpy(), index=table["day"]).change_labels_[0]
        == sales[0].index[61]
    )
    with pytest.raises(ValueError, match=r"'day'.*index="):
        fit(table, sales[1].to_numpy())


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (
            lambda X, y: (X.assign(promo=X.promo.mask(X.index == "2024-01-05")), y),
            "NaN.*2024-01-05.*'promo'.*Drop",
        ),
        (lambda X, y: (X, y.mask(y.index == "2024-01-05", np.inf)), "y has an infinite.*2024-01-05"),
        (lambda X, y: (X.assign(promo=pd.array([1] * 129 + [None])), y), "NaN.*'promo'"),
        (lambda X, y: (np.ma.masked_greater(X.to_numpy(), 2), y), "NaN.*row"),
        (lambda X, y: (X.assign(shop="north"), y), "'shop'.*'north'.*get_dummies"),
        (lambda X, y: (X.assign(shop=pd.Categorical([1, 2] * 65)), y), "'shop'.*get_dummies"),
        (lambda X, y: (pl.from_pandas(X.assign(shop="north")), y), "'shop'"),
        (lambda X, y: ([[1, "a"]] * 130, y), "Column 1.*'a'"),
        (lambda X, y: (X, y[::-1]), "indexes.*disagree.*position 0"),
        (lambda X, y: (X, y[1:]), "130 rows but y has 129"),
        (lambda X, y: (X, X), "one column"),
        (lambda X, y: (X.set_axis(["a", "a", "b"], axis=1), y), "named 'a'"),
    ],
)
def test_bad_data_are_named(spoil, message, sales):
    with pytest.raises((ValueError, TypeError), match=message):
        fit(*spoil(*sales))


def test_other_columns_at_predict(sales):
    X, model = sales[0], fit(*sales)
    with pytest.raises(ValueError, match=r"missing: \['promo'\]; unexpected: \['ads'\]"):
        model.predict(X.rename(columns={"promo": "ads"}))
    with pytest.raises(ValueError, match="order differs"):
        model.predict(X.iloc[:, ::-1])
    with pytest.raises(ValueError, match="segment"):
        model.predict(X, segment=2)


def test_dates_out_of_order_warn(sales):
    with pytest.warns(UserWarning, match="out of order"):
        fit(sales[0][::-1], sales[1][::-1])


@pytest.mark.parametrize("kind", [sparse.csr_array, sparse.csc_matrix, sparse.coo_array, sparse.lil_matrix])
def test_a_sparse_matrix_is_made_dense_and_left_alone(kind, sales):
    X, y = sales[0].to_numpy(), sales[1].to_numpy()
    given = kind(X)
    for estimator in ChangePointLasso, ChangePointRegression:
        model, expected = estimator().fit(given, y), estimator().fit(X, y)
        assert np.array_equal(model.coef_, expected.coef_)
        assert np.array_equal(model.predict(given), expected.predict(X))
    assert change_test(given, y).change_points == (61,) and np.array_equal(given.toarray(), X)


def test_a_table_that_cannot_fit_in_memory_is_refused_before_it_is_made(sales, monkeypatch):
    monkeypatch.setattr(memory, "total_memory", lambda: 5000)
    with pytest.raises(MemoryError, match=r"dense copy of the sparse X.*130 × 3"):
        fit(sparse.csr_array(sales[0]), sales[1])
    with pytest.raises(MemoryError, match=r"the formula's columns.*categories"):
        design("sales ~ C(price)", sales[0].assign(sales=sales[1]))


@pytest.mark.parametrize(
    ("step", "purpose"),
    [
        ("cplit.tables.sources.read_cells", "reading table"),
        ("cplit.fitting.automatic.full_account", "the fit of ChangePointRegression"),
        ("cplit.inference.evidence.all_locations", "the intervals and p-values"),
        (f"{commands.__name__}.fit_record", "cplit fit"),
    ],
)
def test_running_out_of_memory_says_what_needed_it(step, purpose, sales, tmp_path, monkeypatch, capsys):
    sales[0].assign(sales=sales[1]).to_csv(file := tmp_path / "table")
    monkeypatch.setattr(step, lambda *_: np.empty((2**28, 2**28)))
    assert main(["fit", str(file), "--target", "sales", "--json"]) == 1
    assert f"not enough memory for {purpose} (Unable to allocate" in capsys.readouterr().err
