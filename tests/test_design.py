"""Formulas give the columns that they say, under readable names; and gaps are weighed."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import cplit
from cplit.inputs.frames import column_positions
from cplit.inputs.gaps import plans


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        rng.gamma(5, size=(36, 3)), pd.period_range("2020-01", periods=36, freq="M"), list("xzy")
    )
    return frame.assign(shop=np.tile(["a", "b", "c"], 12), size=np.tile([1, 2], 18))


COLUMNS = {
    "x:C(shop) + x": lambda t: {"x": t.x, **{f"x:shop[{s}]": t.x * (t.shop == s) for s in "bc"}},
    "C(size) + I(x^2)": lambda t: {"size[2]": t["size"] == 2, "x ** 2": t.x**2},
    "np.log(x) + trend": lambda t: {"log(x)": np.log(t.x), "trend": pd.Series(range(36), t.index)},
    "diff(log(x), 12)": lambda t: {"diff(log(x), 12)": np.log(t.x).diff(12)},
    "lag(diff(x), 2)": lambda t: {"lag(diff(x), 2)": t.x.diff().shift(2)},
    "lag(y, 1:2)": lambda t: {f"lag(y, {k})": t.y.shift(k) for k in (1, 2)},
    "lag(., [3])": lambda t: {f"lag({name}, 3)": t[name].shift(3) for name in ("x", "z", "size")},
    ". - z - size": lambda t: {"x": t.x, "shop[b]": t.shop == "b", "shop[c]": t.shop == "c"},
    "season('quarter')": lambda t: {
        f"quarter[Q{q}]": pd.Series(t.index.quarter == q, t.index) for q in (2, 3, 4)
    },
    "shop + I((shop > 'a') * x)": lambda t: {
        **{f"shop[{s}]": t.shop == s for s in "bc"},
        "(shop > 'a') * x": (t.shop > "a") * t.x,
    },
    "1": lambda t: {},
}


@pytest.mark.parametrize("right", COLUMNS)
def test_the_columns_of_a_formula(right, frame):
    before, expected = frame.copy(), pd.DataFrame(COLUMNS[right](frame), frame.index).astype(float).dropna()
    table = cplit.design(f"y ~ {right}", frame)
    assert list(table.data) == list(expected) and table.data.index.equals(expected.index)
    assert_allclose(table.data, expected)
    assert table.target.equals(frame.y[expected.index]) and frame.equals(before)


def test_lags_of_all_predictors_are_taken_before_gaps_are_dropped(frame):
    frame.loc["2021-01", "y"] = np.nan
    table = cplit.design("y ~ log(x) + shop + trend", frame, lags=2, gaps="rows")
    assert list(table.data)[4:] == ["lag(log(x), 1)", "lag(log(x), 2)"] and len(table.data) == 33
    assert table.data.loc["2021-02", "lag(log(x), 1)"] == np.log(frame.x["2021-01"])


def test_a_series_that_starts_late_is_a_gap_and_no_lack_of_a_past(frame):
    frame.loc[:"2020-09", ["x", "z"]] = np.nan
    assert len(cplit.design("y ~ diff(.)", frame, gaps="columns").data) == 35


def test_a_missing_category_is_a_gap(frame):
    frame.loc["2020-05", "shop"] = None
    with pytest.raises(ValueError, match=r"'shop\[b\]' has a missing"):
        cplit.design("y ~ shop", frame)


@pytest.mark.parametrize(
    "kind",
    [
        pd.DataFrame.convert_dtypes,
        pl.from_pandas,
        lambda t: t.astype({"shop": "category"}),
        lambda t: t.convert_dtypes(dtype_backend="pyarrow"),
        lambda t: t.astype({"shop": "string[pyarrow]"}),
        lambda t: pa.table(t.astype({"shop": "category"})).to_pandas(types_mapper=pd.ArrowDtype),
    ],
)
def test_frames_of_other_types(kind, frame):
    frame = frame.reset_index(drop=True)
    assert cplit.design("y ~ .", kind(frame)).data.equals(cplit.design("y ~ .", frame).data)


@pytest.mark.parametrize("formula", ["y ~ .", "y ~ log(.)", "y ~ .:x + lag(., 1)"])
def test_a_name_is_never_code(formula, frame, tmp_path):
    code = f"open({str(tmp_path / 'ran')!r}, 'w')"
    names = [code, f"` + {code} + `", f"{{{code}}}", "log", "lag", "_c0_", "C(x)[T.1]", "y ~ 1", "self"]
    table = cplit.design(formula, frame.join(pd.DataFrame(dict.fromkeys(names, frame.z))), lags=1)
    assert not list(tmp_path.iterdir()) and all(any(name in found for found in table.data) for name in names)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ shops", "Did you mean 'shop'"),
        ("x + z", "a tilde"),
        ("y + x ~ z", "one target"),
        ("shop ~ x", "is text"),
        ("y ~ x +", "cannot be worked out"),
        ("y ~ nonsense(x)", "'nonsense' is not defined"),
        ("y ~ lag(x, -1)", "at least 1"),
        ("y ~ lag(x, 40)", "take fewer"),
        ("y ~ log(x - 4)", "logarithm of 0 or less"),
        ("y - z ~ x", "Put arithmetic inside"),
        ("y ~ x + log(z)^2", "A power"),
        ("y ~ y + x", "both sides"),
    ],
)
def test_a_bad_formula_is_explained(formula, message, frame):
    with pytest.raises(ValueError, match=message):
        cplit.design(formula, frame)


def test_damaged_numbers_do_not_become_indicators(frame):
    frame["x"] = ["1.2.3", *frame.x.round(2)[1:]]
    with pytest.raises(ValueError, match=r"'1\.2\.3' at row 0 is not a number"):
        cplit.design("y ~ .", frame)
    assert list(cplit.design("y ~ z", frame).data) == ["z"]


@pytest.mark.parametrize("seed", range(5))
def test_the_least_loss_is_no_more_than_either_end_and_leaves_no_gap(seed):
    rng = np.random.default_rng(seed)
    gaps, usable = rng.random((40, 15)) < rng.random(15) ** 6, rng.random(40) < 0.9
    X = rng.normal(size=gaps.shape)
    choices = plans(np.where(gaps, np.nan, X), np.where(usable, X[:, 0], np.nan))
    assert choices["rows"].columns.all() and np.array_equal(choices["columns"].rows, usable)
    for plan in choices.values():
        assert choices["least"].harm <= plan.harm + 1e-12 and not gaps[np.ix_(plan.rows, plan.columns)].any()


def test_a_fit_says_that_dropping_a_column_loses_less():
    X = np.random.default_rng(0).standard_normal((50, 20))
    X[10:30, 4] = np.nan
    with pytest.raises(ValueError, match=r"lost with X.dropna\(axis=1\), which drops 1 of 20"):
        cplit.ChangePointRegression().fit(X, X[:, 0])


def test_the_rows_of_a_crisis_outweigh_a_patchy_column():
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((200, 20)), rng.standard_normal(200)
    X[100:103, 0] = np.nan
    assert plans(X, y)["least"].columns.all()
    y[100:103] = -8
    assert plans(X, y)["least"].rows.all()


GAPS = {  # the rows that are lost, if x and shop are missing in row 10
    "I(x > 0)": [10],
    "I(lag(x, 2) > 5)": [0, 1, 12],
    "lag(I(x > 5))": [0, 11],
    "I(diff(x) > 0)": [0, 10, 11],
    "np.where(x > 5, z, 0)": [10],
    "I(x.between(2, 6))": [10],
    "C(x > 5)": [10],
    "I((x > 5).astype(int))": [10],
    "bs(x, df=4)": [10],
    "I(shop == 'a')": [10],
    "lag(shop, 1)": [0, 11],
    "C(lag(shop, 2)):z": [0, 1, 12],
    "I(x.fillna(0) > 5)": [],
    "np.where(x.isna(), 0, x > 5)": [],
    "np.where(size > 1, x, z)": [],
    "I(z - x.mean())": [],
}


@pytest.mark.parametrize("term", GAPS)
def test_a_gap_stays_a_gap_in_its_own_row(term, frame):
    frame.loc[frame.index[10], ["x", "shop"]] = None
    assert cplit.design(f"y ~ {term}", frame, gaps="rows").data.index.equals(frame.index.delete(GAPS[term]))


def test_centring_and_scaling_pass_over_gaps(frame):
    frame.iloc[20, 0] = np.nan
    table = cplit.design("y ~ scale(lag(x, 1)) + center(diff(z)) + standardize(x)", frame, gaps="rows")
    x, z = frame.x.shift(), frame.z.diff()
    expected = (x - x.mean()) / x.std(), z - z.mean(), (frame.x - frame.x.mean()) / frame.x.std(ddof=0)
    assert_allclose(table.data, pd.concat(expected, axis=1).dropna())


@pytest.mark.parametrize(
    ("term", "name"),
    [
        ("season('month')", "season"),
        ("season('quarter')", "season('quarter')"),
        ("cycle('year', 2)", "cycle"),
    ],
)
def test_a_season_is_shared_under_the_formulas_name_for_it(term, name, frame):
    table = cplit.design(f"y ~ x + {term}", frame)
    assert column_positions("shared", [name], table.data.columns) == list(range(1, table.data.shape[1]))
