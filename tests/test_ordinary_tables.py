"""A table gets the right column in the right order, or a question that names the flag which settles it."""

import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest

import cplit
from cplit import cli
from cplit.tables.reading import Saving
from cplit.tables.regression import read_regression
from cplit.tables.sources import Layout

N = 60
ROWS, MONTHS = np.arange(N), pd.period_range("2000-01", periods=N, freq="M")
RNG = np.random.default_rng(0)
WEATHER = pd.DataFrame({"year": MONTHS.year, "month": MONTHS.month})
WEATHER[["tmax", "tmin", "rain"]] = RNG.normal([15, 5, 50], size=(N, 3)).round(1)
WEATHER["tmax"] = (WEATHER.tmax + 9 * (ROWS >= 30)).round(1)
HEADER, *LINES = WEATHER.to_string(index=False, col_space=8).splitlines()
NAMES = "--names", *WEATHER


@pytest.fixture
def file(tmp_path):
    def file(content):
        (tmp_path / "table").write_text(
            "\n".join(content) + "\n" if isinstance(content, list) else content, "utf-8"
        )
        return tmp_path / "table"

    return file


@pytest.fixture
def run(file, capsys):
    return lambda content, *flags, command="fit": (
        cli.main([command, str(file(content)), *flags]),
        *capsys.readouterr(),
    )


def remarked(lines, remark, rows):
    return [line + remark * (row in rows) for row, line in enumerate(lines)]


def tight(lines, blank=" "):
    return [blank.join(line.split()) for line in lines]


LINED_UP = {
    "a remark": [HEADER, *remarked(LINES, "   Provisional", range(57, N))],
    "a remark on most rows": [HEADER, *remarked(LINES, "  est", range(10, N))],
    "a remark on all rows": [HEADER, *remarked(LINES, "  ok", ROWS)],
    "a long remark": [HEADER, *remarked(LINES, "  site moved to the old mill", [20])],
    "two kinds of remark": [HEADER, *remarked(remarked(LINES, "  New site", [9]), "  Provisional", [59])],
    "a remark, and a tight header": [*tight([HEADER]), *remarked(LINES, "   Provisional", [59])],
    "a remark, and units": [HEADER, " " * 22 + "degC     degC       mm", *remarked(LINES, "  P", [58, 59])],
    "a remark in tight rows": tight([HEADER, *remarked(LINES, " Provisional", [59])]),
    "a remark after commas": tight([HEADER, *remarked(LINES, " Provisional", [59])], ","),
    "stars": [HEADER, *(re.sub(r"(\.\d) ", r"\1*", line, count=row % 3) for row, line in enumerate(LINES))],
    "a comment": ["# The average tmax", "#" + HEADER[1:], *LINES],
    "a loose comment": ["# " + tight([HEADER])[0], *remarked(LINES, "  P", [59])],
}


@pytest.mark.parametrize("form", LINED_UP)
def test_each_name_stays_over_its_column(file, form):
    found = read_regression(file(LINED_UP[form]), Layout("tmax"), print)
    assert found.data.index.equals(MONTHS) and list(found.data) == ["tmin", "rain"]
    assert np.array_equal(np.c_[found.target, found.data], WEATHER.iloc[:, 2:])


ASTRAY = {
    "a comment's mark makes up the count": ["#  month  tmax  tmin  rain", *LINES],
    "a name is lacking": ["year tmax tmin rain", *LINES],
    "a name is lacking, among commas": tight(["year tmax tmin rain", *LINES], ","),
    "a name has two words": tight(["year of record month tmax tmin rain", *LINES]),
    "a name holds a comma": ["year,month,in numbers,tmax,tmin,rain", *tight(LINES, ",")],
    "names between the columns": ["date of the reading  tmax  the others", *LINES],
    "no header": LINES,
}


@pytest.mark.parametrize("form", ASTRAY)
def test_a_header_that_does_not_line_up_is_not_guessed_at(run, form):
    status, _, err = run(ASTRAY[form], "--formula", "tmax ~ 1")
    assert status == 1 and "--names" in err
    out = run(ASTRAY[form], "--target", "tmax", *NAMES, "--json", command="read")[1]
    assert json.loads(out)["rows"] == N and json.loads(out)["columns"][2]["first_values"].startswith(
        "15.1, 15.1"
    )


def test_a_count_of_words_that_fits_by_accident_is_not_trusted(file):
    header = "             month     tmax     tmin  all rain"
    found = read_regression(file([header, *LINES]), Layout(formula="tmax ~ `all rain`"), print)
    assert np.array_equal(np.c_[found.target, found.data], WEATHER[["tmax", "rain"]])


@pytest.mark.parametrize("first", [MONTHS.astype(str), WEATHER.tmin + ROWS / 1000])
def test_a_first_column_is_not_taken_for_row_names_against_the_evidence(run, first):
    rows = WEATHER[["tmax", "rain"]].set_axis(first).to_csv(header=False)
    assert "--names" in run("date,tmax\n" + rows, "--target", "tmax")[2]


def test_twin_names_matter_only_if_they_are_used(run, file):
    frame = WEATHER.set_axis(["year", "month", "tmax", "low", "low"], axis=1)
    for table in frame, file(frame.to_csv(index=False)):
        assert cplit.design("tmax ~ 1", table).target.tolist() == WEATHER.tmax.tolist()
        with pytest.raises(ValueError, match=r"mean 'low \(column 4\)' or 'low \(column 5\)'"):
            cplit.design("tmax ~ low", table)


@pytest.mark.parametrize("top", [",,Max,Min,Rain", ",,Max,Min,"])
def test_a_header_of_two_rows_offers_its_full_names(run, top):
    lines = [top, "year,month,York,York,Ely", *tight(LINES, ",")]
    assert "'Max York' or 'Min York'" in run(lines, "--target", "York")[2]


def test_stacked_periods_that_begin_blank(file):
    periods = [
        *map(str, range(1950, 2005)),
        *(f"{q.year} Q{q.quarter}" for q in pd.period_range("1960", "2004", freq="Q")),
    ]
    months = pd.period_range("1970-01", "2004-12", freq="M")
    values = (
        pd.Series(WEATHER.tmax.to_numpy(), MONTHS)
        .reindex(months)
        .set_axis(months.strftime("%Y %b").str.upper())
    )
    text = pd.concat([pd.Series(np.nan, periods), values]).rename("ABCD").to_csv(index_label="CDID")
    found = read_regression(file(text), Layout("ABCD", gaps="rows"), print).target
    assert found.index.equals(MONTHS) and found.tolist() == WEATHER.tmax.tolist()


VALUES = RNG.integers(4, 9, N)
MEASURES = {
    "degrees": ([f"{v} °C" for v in VALUES], VALUES),
    "a space": ([f"{v} kWh" for v in VALUES], VALUES),
    "an area": ([f"{v}.5m²" for v in VALUES], VALUES + 0.5),
    "a decimal comma": ([f"{v},5 km/h" for v in VALUES], VALUES + 0.5),
    "magnitudes": (
        [f"{v}.25M" if v > 5 else f"{v}00.00K" for v in VALUES],
        np.where(VALUES > 5, VALUES + 0.25, VALUES / 10) * 1e6,
    ),
    "billions": ([f"{v}.5 {'MB'[v % 2]}" for v in VALUES], (VALUES + 0.5) * 1e6 * 1000 ** (VALUES % 2)),
    "flags": ([f"{v}.5{['', '*', ' (p)', '†'][v % 4]}" for v in VALUES], VALUES + 0.5),
}


@pytest.mark.parametrize("form", MEASURES)
def test_numbers_with_a_unit_are_numbers(file, form):
    cells, values = MEASURES[form]
    found = cplit.design("tmax ~ .", file(WEATHER.assign(x=cells).to_csv(index=False)))
    assert list(found.data) == ["tmin", "rain", "x"] and np.allclose(found.data.x, values)


def test_a_unit_is_read_in_a_frame_too_unless_it_is_meant_as_a_category():
    frame = WEATHER.assign(dose=["5 mg", "10 mg"] * 30, network=["3G", "4G", "5G"] * 20)
    assert list(cplit.design("tmax ~ dose + network", frame).data) == ["dose", "network[4G]", "network[5G]"]
    assert list(cplit.design("tmax ~ C(dose)", frame).data) == ["dose[5 mg]"]
    assert cplit.design("tmax ~ I(dose == '5 mg')", frame).data.sum().item() == 30


def advice(message):
    return [shlex.split(flag) for flag in re.findall(r"--(?:keep|drop|index) (?:'[^']*'|\w+)", message)]


SCATTERED = RNG.permutation(N)
DOUBTFUL = {
    "durations": {"x": [f"{v % 20}h {v:02}m" for v in SCATTERED % 20]},
    "heights": {"x": [f"{5 + v // 12}ft {v % 12}in" for v in SCATTERED]},
    "years of make": {"Year": 2000 + SCATTERED % 12},
    "birthdays": {"born": pd.Timestamp("1950") + pd.to_timedelta(SCATTERED**2, "D")},
}


@pytest.mark.parametrize("form", DOUBTFUL)
def test_poor_evidence_gets_a_question_whose_flags_work(run, form):
    text = WEATHER[["tmax"]].assign(**DOUBTFUL[form]).to_csv(index=False)
    status, _, err = run(text, "--target", "tmax")
    assert (
        status == 1
        and len(advice(err)) >= 2
        and err.split(": ", 2)[2].strip() in run(text, command="read")[1]
    )
    for flags in advice(err):
        status, out, _ = run(text, "--target", "tmax", "--json", *flags)
        assert status == 0 and (flags[0] != "--drop" or json.loads(out)["change_points"] == [30])


def test_a_year_that_is_an_attribute_can_be_a_predictor(file):
    frame = WEATHER[["tmax"]].assign(Year=2000 + SCATTERED % 12)
    kept = read_regression(file(frame.to_csv(index=False)), Layout("tmax", keep=["Year"]), print)
    dated = frame.assign(sold=MONTHS.astype(str))
    for found in (
        kept,
        cplit.design("tmax ~ Year", frame),
        cplit.design("tmax ~ .", frame, time=False),
        cplit.design("tmax ~ .", dated),
    ):
        assert (
            found.data.Year.tolist() == frame.Year.tolist() and found.target.tolist() == frame.tmax.tolist()
        )


@pytest.mark.parametrize("name", ["date", "when"])
def test_good_evidence_sorts_without_a_question(name):
    frame = WEATHER[["tmax"]].assign(**{name: MONTHS.astype(str)}).iloc[SCATTERED]
    assert cplit.design("tmax ~ .", frame).target.tolist() == WEATHER.tmax.tolist()


@pytest.mark.parametrize(
    ("name", "values", "kept"),
    [
        ("x", ROWS, True),
        ("time", ROWS, True),
        ("price_index", ROWS**2, True),
        ("obs", ROWS, False),
        ("case_id", ROWS**2, False),
    ],
)
def test_a_column_is_a_row_number_only_by_its_name_and_its_values(name, values, kept):
    assert (name in cplit.design("tmax ~ .", WEATHER.assign(**{name: values})).data) == kept


@pytest.mark.parametrize("columns", [["time", "post", "since"], ["post", "since"]])
def test_an_interrupted_series_with_its_own_columns_has_no_further_change(columns):
    X = pd.DataFrame({"time": ROWS, "post": ROWS >= 30, "since": np.maximum(ROWS - 29, 0)}, dtype=float)
    y = X @ [0.3, -7, -0.4] + np.random.default_rng(1).standard_normal(N)
    model = cplit.ChangePointRegression().fit(X[columns], y)
    sizes = re.search(r"effect of (\S+) in one .* or (\S+) in the level", " ".join(model.summary().notes))
    assert model.n_segments_ == 1 and all(1 < float(size) < 20 for size in sizes.groups())


def test_the_view_of_a_table(run):
    frame = WEATHER.assign(shop=["a", "b"] * 30, obs=ROWS, heat=MEASURES["degrees"][0])
    frame.loc[1, "rain"] = np.nan
    status, out, _ = run(frame.to_csv(index=False), "--target", "tmax", command="read")
    rows = {line.split()[0]: re.split("  +", line)[1:] for line in out.splitlines()[2:]}
    assert status == 0 and out.startswith("60 rows from 2000-01 to 2004-12\n")
    assert [row[0] for row in rows.values()] == (
        "role,time,time,target,predictor,predictor,indicators,left out,predictor".split(",")
    )
    assert (
        rows["rain"][1:3] == ["numbers", "1"] and "(gap)" in rows["rain"][3] and rows["heat"][1] == "numbers"
    )
    across = WEATHER.iloc[:, 2:].set_axis(1950 + ROWS).T.to_csv(index_label="series")
    assert run(across, command="read")[1].startswith("60 rows from 1950 to 2009\n")


def test_a_fit_opens_with_its_target(run):
    line = "The target is tmax (column 3 of the file), with 60 values from 2000-01 to 2004-12: 15.1, 15.1, 16.3, ..."
    assert run([HEADER, *LINES], "--target", "TMAX")[1].splitlines()[0] == line
    assert run([HEADER, *LINES], "--target", "TMAX", "--json")[2].splitlines()[0] == f"cplit: note: {line}"


def test_design_reads_a_path_as_the_command_line_does(file):
    path = file(
        "Wetter\n\n"
        + WEATHER.assign(rain=WEATHER.rain.mask(ROWS == 5, -99)).to_csv(sep=";", decimal=",", index=False)
    )
    layout = Layout("tmax", gaps="rows", saving=Saving(skip_lines=[range(4, 6)], na=["-99"]))
    for given in path, str(path):
        found = cplit.design("tmax ~ .", given, gaps="rows", skip_lines="4-5", na=-99)
        assert found.data.equals(read_regression(path, layout, print).data) and len(found.data) == N - 3
    with pytest.raises(ValueError, match=r"on line 2 .* Give decimal='\.' or decimal=','"):
        cplit.design("y ~ x", file("x;y\n1.234;1\n2.345;2\n"))
    with pytest.raises(TypeError, match="for a file"):
        cplit.design("tmax ~ .", WEATHER, na=-99)


def test_a_column_without_a_name_is_not_taken_for_a_panels_units(run):
    assert "--names" in run([HEADER.replace("month", " " * 5), *LINES], "--formula", "tmax ~ rain")[2]
    assert "If that is the month" in run([HEADER.replace("month", "  mnd"), *LINES], command="read")[2]


def test_a_clock_without_a_date_and_a_pressure_near_1000_are_no_obstacle():
    frame = WEATHER[["tmax"]].assign(
        Time=[f"{9 + row // 20}:{row % 20 * 3:02}" for row in ROWS], hPa=1000 + ROWS / 4
    )
    found = cplit.design("tmax ~ .", frame)
    assert list(found.data) == ["hPa"] and found.data.index.tolist() == ROWS.tolist()
    assert cplit.design("tmax ~ 1", frame, time="hPa").target.index.tolist() == frame.hPa.tolist()


def test_merged_headings_give_names_that_can_be_asked_for(tmp_path):
    names = pd.MultiIndex.from_tuples([("Max", "York"), ("Max", "Ely"), ("Rain", "York")])
    WEATHER.iloc[:, 2:].set_axis(names, axis=1).set_axis(MONTHS.astype(str).rename("Date")).to_excel(
        tmp_path / "a.xlsx"
    )
    for name, column in zip(names, WEATHER.columns[2:]):
        assert (
            cplit.design(f"`{' '.join(name)}` ~ 1", tmp_path / "a.xlsx").target.tolist()
            == WEATHER[column].tolist()
        )


def test_a_slip_is_named_in_numbers_that_look_like_years_and_in_a_clock(run):
    frame = WEATHER.assign(x=[*np.random.default_rng(0).normal(1500, 200, N - 1).round(2), "about 1500"])
    assert "'about 1500' on line 61 is not a number" in run(frame.to_csv(index=False), "--target", "tmax")[2]
    hours = pd.date_range("2024", periods=N, freq="h")
    clock = pd.Series(hours.strftime("%I:%M\u202f%p"))
    frame = WEATHER[["tmax"]].assign(Date=hours.normalize(), Time=clock)
    assert cplit.design("tmax ~ .", frame).data.index.tolist() == hours.tolist()
    slipped = frame.assign(Time=clock.mask(ROWS == 12, "noon")).to_csv(index=False)
    assert "'noon' on line 14" in run(slipped, "--target", "tmax")[2]
