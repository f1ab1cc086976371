"""Times, as they are spelled, label the rows and put them in order; and nothing else is taken for one."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest

import cplit

N = 48
ROWS = np.arange(N)
MONTHS, QUARTERS = (pd.period_range("1998-01", periods=N, freq=freq) for freq in "MQ")
DAYS, YEARS = pd.bdate_range("1999-12-01", periods=N), 1960 + ROWS
GERMAN = "Januar Februar März April Mai Juni Juli August September Oktober November Dezember".split()
FRENCH = "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.".split()


def spelled(times, form):
    return [form(time) for time in times]


BY_MONTH = [
    {"when": MONTHS.year * 100 + MONTHS.month},
    {"when": MONTHS.year + (MONTHS.month - 1) / 12},
    {"when": MONTHS.year + MONTHS.month / 100},
    *(
        {"when": MONTHS.strftime(form)}
        for form in ("%Y-%m", "%YM%m", "%m/%Y", "%b-%y", "%B %Y", "%Y %b", "%Y:%m")
    ),
    {"when": spelled(MONTHS, lambda m: f"{FRENCH[m.month - 1]} {m.year}")},
    {"when": spelled(MONTHS, lambda m: f"{m.year}年{m.month}月")},
    {"Jahr": MONTHS.year, "Monat": spelled(MONTHS, lambda m: GERMAN[m.month - 1])},
    {"mes": MONTHS.month, "Año": MONTHS.year},
    {"Year": MONTHS.year, "Period": MONTHS.strftime("M%m")},
    {"rok": MONTHS.year, "miesiąc": MONTHS.month},
    {"year": MONTHS.year, "anything": MONTHS.strftime("%B")},
    {"fiscal_year": MONTHS.year + (MONTHS.month >= 7), "month": MONTHS.strftime("%b")},
    {"FY": spelled(MONTHS - 3, lambda m: f"{m.year}-{(m.year + 1) % 100:02}"), "month": MONTHS.month},
    {"yr": MONTHS.year % 100, "mo": MONTHS.month},
    {"Y": MONTHS.year, "M": MONTHS.month},
    {"when": np.round(MONTHS.year + (MONTHS.month - 0.5) / 12, 3)},
]
BY_QUARTER = [
    {"when": QUARTERS.year * 10 + QUARTERS.quarter},
    {"when": QUARTERS.year + (QUARTERS.quarter - 1) / 4},
    {"when": QUARTERS.year + QUARTERS.quarter / 10},
    *(
        {"when": QUARTERS.strftime(form)}
        for form in ("%Y-Q%q", "Q%q %Y", "%Y/%q", "%Y:0%q", "%qQ%y", "%YT%q", "%YKW0%q", "%q. Quartal %Y")
    ),
    {"when": spelled(QUARTERS, lambda q: f"{q.year} {['I', 'II', 'III', 'IV'][q.quarter - 1]}")},
    {"fiscal_year": QUARTERS.year, "fiscal_qtr": QUARTERS.quarter},
    {"Année": QUARTERS.year, "Trimestre": QUARTERS.strftime("T%q")},
]
BY_DAY = [
    {"when": DAYS.strftime("%Y%m%d").astype(int)},
    {"when": (DAYS - pd.Timestamp("1899-12-30")).days},
    {"timestamp": (DAYS - pd.Timestamp(0)).total_seconds()},
    *(
        {"when": DAYS.strftime(form)}
        for form in ("%d.%m.%Y", "%m/%d/%y", "%y-%m-%d", "%d%b%Y", "%a, %B %d, %Y", "%m/%d/%Y %I:%M %p")
    ),
    {"year": DAYS.year, "month": DAYS.month, "day": DAYS.day},
    {"year": DAYS.year, "when": DAYS},
    {"Y": DAYS.year, "M": DAYS.month, "D": DAYS.day},
    {"YEAR": DAYS.year, "DOY": DAYS.day_of_year},
    {"open_time": 1000 * (DAYS - pd.Timestamp(0)).total_seconds()},
    {"date": DAYS.strftime("%m%d%Y").astype(int)},
]
FISCAL = spelled(YEARS, lambda y: f"{y}/{(y + 1) % 100:02}")
WEEKS, HOURS = (
    [f"{2000 + i // 24}-W{i % 24 + 1:02}" for i in ROWS],
    pd.date_range("2020", periods=N, freq="h"),
)
CASES = [
    *((columns, MONTHS) for columns in BY_MONTH),
    *((columns, QUARTERS) for columns in BY_QUARTER),
    *((columns, DAYS) for columns in BY_DAY),
    ({"when": YEARS}, YEARS),
    ({"when": spelled(YEARS, lambda y: f"{y} [YR{y}]" if y else y)}, YEARS),
    ({"when": spelled(YEARS, lambda y: f"{y} (p)" if y > 2005 else f"{y}")}, YEARS),
    ({"when": FISCAL}, FISCAL),
    ({"when": (short := spelled(YEARS, lambda y: f"FY{y % 100:02}"))}, short),
    ({"year": 2000 + ROWS // 24, "week": ROWS % 24 + 1}, WEEKS),
    ({"date": HOURS.strftime("%Y-%m-%d"), "hour": HOURS.hour}, HOURS),
    ({"Date": HOURS.strftime("%b %d, %Y"), "Time": HOURS.strftime("%H:%M")}, HOURS),
    (
        {"YY": 2020, "MM": 1, "DD": 15, "hh": ROWS // 4, "mm": 15 * (ROWS % 4)},
        pd.date_range("2020-01-15", periods=N, freq="15min"),
    ),
    ({"date": (spring := pd.date_range("2021-02-01", periods=N)).strftime("%y%m%d").astype(int)}, spring),
    ({"t": ROWS + 1}, ROWS + 1),
    ({"Date": HOURS.normalize(), "Time": HOURS.strftime("%I:%M"), "AMPM": HOURS.strftime("%p")}, HOURS),
    *(
        ({"Date": HOURS.strftime("%d %b %Y"), name: clock}, HOURS)
        for name, clock in [
            ("Time", HOURS.strftime("%I:%M %p")),
            ("when", spelled(HOURS, lambda h: f"{(h.hour - 1) % 12 + 1}{'ap'[h.hour // 12]}m")),
            ("Heure", HOURS.strftime("%Hh%M")),
            ("Zeit", HOURS.strftime("%H:%M:%S.000")),
            ("Slot", HOURS.strftime("%H:00 - %H:59")),
            ("TIME", HOURS.hour * 100),
            ("Time", HOURS.hour / 24),
            ("H", HOURS.hour),
            ("Time", HOURS.time),
            ("Time", HOURS - HOURS.normalize()),
        ]
    ),
    ({"Date": DAYS, "Time": [f"9:{row:02}" for row in ROWS]}, DAYS + pd.to_timedelta(540 + ROWS, "min")),
    ({"Date": DAYS.tz_localize("Europe/Berlin").astype(str)}, DAYS.tz_localize("Europe/Berlin")),
    ({"Date": (WEEKLY := pd.date_range("2023", periods=N, freq="W")).tz_localize("CET").astype(str)}, WEEKLY),
]


def table(columns):
    rng = np.random.default_rng(0)
    return pd.DataFrame({**columns, "x": rng.normal(size=N), "y": rng.normal(size=N)})


@pytest.mark.parametrize(
    ("columns", "labels"), CASES, ids=[str(table(c).iloc[1, :-2].tolist()) for c, _ in CASES]
)
def test_a_time_labels_the_rows_and_puts_them_in_order(columns, labels):
    frame = table(columns)
    for given in frame, frame[::-1]:
        found = cplit.design("y ~ .", given)
        assert list(found.data) == ["x"] and list(found.data.index) == list(labels)
        assert found.target.tolist() == frame.y.tolist()
        assert any("newest first" in note for note in found.notes) == (given is not frame)


def test_a_year_written_once_is_carried_down():
    found = cplit.design(
        "y ~ .", table({"year": np.where(MONTHS.month == 1, MONTHS.year, np.nan), "month": MONTHS.month})
    )
    assert list(found.data.index) == list(MONTHS)


SCATTERED = np.random.default_rng(1).integers(0, 70, N)
PREDICTORS = {
    "weekday": DAYS.day_of_week,
    "day": DAYS.day_of_week + 1,
    "month": ROWS % 12 + 1,
    "year": 1 * (ROWS > 30),
    "leap_year": 1 * (ROWS // 12 == 2),
    "year_built": 1950 + SCATTERED,
    "drivers": 1500 + SCATTERED,
    "staff": 45_000 + 3 * SCATTERED.cumsum() * (-1) ** (ROWS == 9),
    "time": 20_000 + 100 * SCATTERED,
}


@pytest.mark.parametrize("name", PREDICTORS)
@pytest.mark.parametrize("dated", [{}, {"when": DAYS}])
def test_a_predictor_is_not_taken_for_a_time(name, dated):
    frame = table({name: PREDICTORS[name], **dated})
    found = cplit.design("y ~ .", frame)
    assert list(found.data) == [name, "x"] and found.target.tolist() == frame.y.tolist()


def test_a_month_beside_its_day_is_no_panel():
    found = cplit.design("y ~ x", table({"Month": DAYS.month % 12, "Day": DAYS.day}))
    assert found.data.index.is_unique


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ([f"01/07/{year}" for year in YEARS], "'01/07/1960' at row 0 is ambiguous"),
        ([*MONTHS.strftime("%YM%m")[:-1], "M12"], "'M12' at row 47 is not a time"),
        (DAYS.strftime("%b-%d"), "no clear year"),
        ([None, *DAYS[1:]], "no time at row 0"),
    ],
)
def test_an_unclear_time_is_named(column, message):
    with pytest.raises(ValueError, match=message):
        cplit.design("y ~ x", table({"when": column}))


INDEXES = [
    pd.Index(YEARS),
    pd.Index(MONTHS.year * 100 + MONTHS.month),
    pd.Index(FISCAL),
    MONTHS.strftime("%b-%y"),
    QUARTERS.strftime("Q%q %Y"),
    pd.Index(ROWS, name="t"),
    pd.MultiIndex.from_arrays([MONTHS.year, MONTHS.month], names=["year", "month"]),
    pd.MultiIndex.from_product([range(2000, 2012), list("abcd")]),
]


@pytest.mark.parametrize("index", INDEXES, ids=lambda index: str(index[1]))
def test_an_index_of_times_warns_only_if_out_of_order(index):
    y = table({}).y.set_axis(index)
    with warnings.catch_warnings(action="error"):
        cplit.ChangePointLasso().fit(None, y)
    with pytest.warns(UserWarning, match="out of order"):
        cplit.ChangePointLasso().fit(None, y[::-1])


def test_a_year_among_the_predictors_warns():
    frame = table({"Year": YEARS})
    with pytest.warns(UserWarning, match="'Year' of X holds times"):
        assert cplit.ChangePointLasso().fit(frame[["Year", "x"]], frame.y).n_features_in_ == 2


@pytest.mark.parametrize(("month", "total"), [("M{:02}", "M13"), ("{}", "Total"), ("{}", None)])
def test_yearly_totals_among_the_months_are_left_out(month, total):
    frame = table({"year": MONTHS.year, "month": list(map(month.format, MONTHS.month))})
    totals = frame.groupby("year", as_index=False)[["x", "y"]].sum().assign(month=total)
    found = cplit.design("y ~ .", pd.concat([frame, totals]).sort_values("year", kind="stable"))
    assert list(found.data.index) == list(MONTHS) and found.target.tolist() == frame.y.tolist()


def test_a_lag_does_not_cross_a_hole():
    found = cplit.design("y ~ lag(x)", table({"when": MONTHS.to_timestamp()}).drop(range(10, 20)))
    assert list(found.data.index) == list(MONTHS.to_timestamp().delete([0, *range(10, 21)]))


def test_a_counter_of_unknown_name_is_pointed_out():
    frame = table({"firm": np.repeat(list("abcd"), 12), "go": ROWS % 12})
    assert "time='go'" in cplit.design("y ~ x", frame).notes[0]
    assert cplit.design("y ~ x", frame, time="go").data.index[5] == (1, "b")


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/New_York", "Australia/Adelaide"])
@pytest.mark.parametrize("layout", [None, "%d.%m.%Y %H:%M%z"])
def test_offsets_keep_the_local_day_and_hour_through_summer_time(zone, layout):
    hours = pd.date_range("2023-03-01 00:30", "2023-11-10", freq="h", tz=zone)
    frame = pd.DataFrame({"when": hours.strftime(layout) if layout else hours.astype(str), "y": hours.hour})
    labels = cplit.design("y ~ 1", frame, date_format=layout).target.index
    assert (labels == hours).all() and labels.tz_localize(None).equals(hours.tz_localize(None))


@pytest.mark.parametrize("first", [1871, 1915, 1926, 1960])
@pytest.mark.parametrize(("form", "given"), [("%b-%y", False), ("%b-%y", True), ("%m/%d/%y", False)])
def test_years_of_two_digits_that_run_in_order_stay_in_order(first, form, given):
    months = pd.date_range(f"{first}-01-31", "2025-12-31", freq="6ME")
    frame = pd.DataFrame({"when": months.strftime(form), "y": np.arange(len(months)) ** 2.0})
    for rows in frame, frame[::-1]:
        found = cplit.design("y ~ 1", rows, date_format=form if given else None).target
        assert found.tolist() == frame.y.tolist() and found.index.year.tolist() == months.year.tolist()


def test_a_layout_may_lack_its_zeros_and_its_days():
    months = pd.period_range("2003-09", periods=N * 3, freq="M")
    frame = pd.DataFrame({"ym": [f"{m.year % 100}-{m.strftime('%b')}" for m in months], "y": 1.5})
    with pytest.raises(ValueError, match="date_format=, such as %y-%b"):
        cplit.design("y ~ 1", frame)
    assert cplit.design("y ~ 1", frame, date_format="%y-%b").target.index.equals(months)
    with pytest.raises(ValueError, match="does not fit the layout %b-%y"):
        cplit.design("y ~ 1", frame, date_format="%b-%y")


def test_a_number_that_is_no_part_of_the_calendar_is_not_joined_to_it():
    frame = table({"firm": np.repeat(list("abcd"), 12), "year": 2000 + ROWS % 12, "M": 1 + SCATTERED % 12})
    frame["birth_month"] = 1 + ROWS // 12
    assert list(cplit.design("y ~ .", frame).data) == ["M", "x", "birth_month"]


@pytest.mark.parametrize(
    ("index", "text"),
    [
        (pd.date_range("1980-01", periods=N, freq="MS"), "1982-01"),
        (pd.date_range("1980-01", periods=N, freq="ME"), "1982-01"),
        (pd.date_range("1980", periods=N, freq="YS"), "2004"),
        (pd.date_range("1980", periods=N, freq="h"), "1980-01-02 00:00"),
        (pd.date_range("1980-04-07", periods=N, tz="Asia/Tokyo"), "1980-05-01"),
        (pd.Index(np.float32(ROWS / 365 + 20.975342).astype(float)), "21.0411"),
    ],
)
def test_labels_print_as_people_write_them(index, text):
    model = cplit.ChangePointLasso().fit(None, table({}).y.set_axis(index) + 20 * (ROWS >= 24))
    assert model.summary().changes.change.tolist() == [text]


def test_a_polars_frame_keeps_its_zone():
    days = DAYS.tz_localize("Europe/Berlin")
    assert cplit.design("y ~ x", pl.from_pandas(table({"day": days}))).target.index.day.equals(days.day)
