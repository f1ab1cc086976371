"""A design codes new rows as it coded its own."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import cplit

MONTHS = pd.period_range("2020-01", periods=48, freq="M")


@pytest.fixture
def frame():
    frame = pd.DataFrame(np.random.default_rng(0).gamma(5, size=(48, 3)), columns=list("xzy"))
    return frame.assign(month=MONTHS.astype(str), shop=np.tile(["a", "b", "c"], 16))


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ .",
        "y ~ x * shop + C(z > 5)",
        "diff(log(y)) ~ lag(., 1:2) + lag(y, 12) + lag(shop)",
        "y ~ trend + season + season(5) + x:cycle('year', 2) + cycle(7.5)",
    ],
)
@pytest.mark.parametrize("new", [[46], [47, 44, 46, 45], range(30, 48)])
def test_new_rows_get_the_columns_that_one_table_would_give_them(formula, new, frame):
    old, lags = frame[: max(min(new), 40)], int("*" in formula)
    whole, table = (cplit.design(formula, rows, lags=lags) for rows in (frame, old))
    table = pickle.loads(pickle.dumps(table))
    rows = frame.iloc[list(new)]
    pd.testing.assert_frame_equal(table.transform(rows), whole.data.loc[MONTHS[list(new)]], check_freq=False)
    assert_allclose(table.transform_target(rows), whole.target[MONTHS[list(new)]])


@pytest.mark.parametrize("term", ["scale(x)", "center(lag(x))", "poly(x, 2)", "bs(x, df=4)", "cr(x, df=3)"])
def test_what_was_learnt_from_the_old_rows_is_kept(term, frame):
    table = cplit.design(f"y ~ {term}", frame[:40])
    again = frame[20:28].assign(month=frame.month[40:].array).drop(columns="y")
    assert_allclose(table.transform(again)[1:], table.data.loc[MONTHS[21:28]])


def test_a_prediction_is_right(frame):
    frame["y"] = 3 * frame.x + 2 * frame.z.shift(fill_value=0) + np.arange(48)
    table = cplit.design("y ~ scale(x) + lag(z) + trend", frame[:40])
    model = cplit.ChangePointLasso(1e-9, n_segments=1).fit(table.data, table.target)
    assert_allclose(model.predict(table.transform(frame[40:].drop(columns="y"))), frame.y[40:], rtol=1e-5)


@pytest.mark.parametrize(
    "form",
    [
        pl.from_pandas,
        lambda t: t.assign(month=pd.to_datetime(t.month)),
        lambda t: t.drop(columns="month").set_axis(MONTHS[40:]),
        lambda t: t.set_index("month"),
        lambda t: t.astype({"shop": "category"}).iloc[:, ::-1],
    ],
)
def test_new_rows_may_come_in_another_form(form, frame, tmp_path):
    frame[:40].to_csv(old := tmp_path / "old.csv", sep=";", decimal=",", index=False)
    frame[40:].to_csv(new := tmp_path / "new.csv", sep=";", decimal=",", index=False)
    table, expected = (cplit.design("y ~ lag(x) + shop + trend", rows) for rows in (old, frame))
    assert table.transform(form(frame[40:])).equals(table.transform(new))
    assert table.transform(new).equals(expected.data[-8:])


def test_a_lone_date_and_a_lone_magnitude_are_read_as_the_old_ones_were():
    days = pd.date_range("2024-01-10", periods=24).strftime("%d/%m/%Y")
    frame = pd.DataFrame({"day": days, "volume": ["1.5M", "900K", "2.5M"] * 8, "y": 1.0})
    new = cplit.design("y ~ volume + trend", frame[:23]).transform(frame[23:].assign(day="03/02/2024"))
    assert new.index[0] == pd.Timestamp("2024-02-03") and new.iloc[0].tolist() == [2.5e6, 24]


def test_lags_stay_within_a_panels_units(frame):
    frame["month"] = np.repeat(MONTHS[:16].astype(str), 3)
    new = cplit.design("y ~ lag(x)", frame[:42]).transform(frame[42:][::-1])
    assert new["lag(x)"].tolist() == frame.x[39:45].tolist()[::-1] and new.index[0] == (MONTHS[15], "c")


def test_rows_without_a_time_follow_the_old_ones_unless_they_repeat_them(frame):
    frame = frame.drop(columns="month")
    table, whole = (cplit.design("y ~ trend + x", rows) for rows in (frame[:40], frame))
    assert table.transform(frame[40:]).equals(whole.data[40:]) and table.transform(frame).equals(whole.data)


def test_rows_ordered_by_a_quantity_fall_among_the_old_ones(frame):
    table = cplit.design("y ~ center(z)", frame[:40].assign(x=frame.x.round()), time="x")
    new = table.transform(frame[40:])
    assert new.index.tolist() == frame.x[40:].tolist()
    assert_allclose(new.iloc[:, 0], frame.z[40:] - frame.z[:40].mean())


def test_a_row_without_a_past_is_a_gap_and_says_so(frame):
    with pytest.warns(UserWarning, match="2023-09 have no past"):
        new = cplit.design("y ~ lag(x)", frame[:40]).transform(frame[44:])
    assert new.isna().squeeze().tolist() == [True, False, False, False]


@pytest.mark.parametrize(
    ("right", "spoil", "message"),
    [
        ("shop", lambda t: t.assign(shop="d"), "has not seen: 'd'"),
        ("x + z", lambda t: t.drop(columns="z"), "lack 'z'"),
        ("x", lambda t: t.drop(columns="month"), "lack 'month'"),
        ("x", lambda t: t.assign(month=[None, *t.month[1:]]), "row 0 has no 'month'"),
        (".", lambda t: t.assign(x="high"), "text where the design has numbers"),
        ("I(x - x.mean())", lambda t: t, "center"),
    ],
)
def test_rows_that_cannot_be_coded_alike_are_refused(right, spoil, message, frame):
    with pytest.raises(ValueError, match=message):
        cplit.design(f"y ~ {right}", frame[:40]).transform(spoil(frame[40:]))
