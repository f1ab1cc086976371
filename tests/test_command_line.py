import io
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from cplit import cli, commands
from cplit.tables import unpacking
from cplit.tables.regression import Layout, read_regression


@pytest.fixture
def table(sales):
    return sales[0].assign(sales=sales[1])


@pytest.fixture
def run(tmp_path, capsys):
    def run(content, *flags, command="fit"):
        (tmp_path / "table").write_bytes(content.encode() if isinstance(content, str) else content)
        status = cli.main([command, str(tmp_path / "table"), "--target", "sales", *flags])
        return status, *capsys.readouterr()

    return run


def workbook(table, path, **options):
    table.to_excel(path.with_suffix(".xlsx"), **options)
    return path.with_suffix(".xlsx").read_bytes()


SAVED = {
    "clean": lambda t, _: t.to_csv().encode(),
    "byte-order mark": lambda t, _: t.to_csv(lineterminator="\r\n").encode("utf-8-sig"),
    "utf-16 tabs": lambda t, _: t.to_csv(sep="\t").encode("utf-16"),
    "utf-16 unmarked": lambda t, _: t.to_csv().encode("utf-16-be"),
    "german": lambda t, _: t.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y").encode("cp1252"),
    "declared": lambda t, _: ("sep=;\n" + t.to_csv(sep=";")).encode(),
    "thousands": lambda t, _: t.to_csv(float_format="{:,.2f}".format, date_format="%m/%d/%Y").encode(),
    "currency": lambda t, _: t.assign(sales=t.sales.map("${:,.2f}".format)).to_csv().encode(),
    "title and footer": lambda t, _: ("Shop, 2024\nsales\n\n" + t.to_csv() + "\nSource: till\n").encode(),
    "code fence": lambda t, _: f"```csv\n{t.to_csv()}```\n".encode(),
    "empty rows": lambda t, _: t.to_csv().replace("\n", "\n,,,,\n\n").encode(),
    "spaces": lambda t, _: t.to_csv().replace(",", " , ").replace("sales", "SALES").encode(),
    "month names": lambda t, _: t.to_csv(date_format="%b %d, %Y").encode(),
    "compact dates": lambda t, _: t.to_csv(date_format="%Y%m%d").encode(),
    "write.csv": lambda t, _: t.reset_index().rename(index=lambda i: i + 1).to_csv().encode(),
    "write.table": lambda t, _: t.reset_index().to_csv(sep=" ", index_label=False).encode(),
    "xlsx": lambda t, path: workbook(t, path, startrow=2, startcol=1),
    "parquet": lambda t, _: t.to_parquet(),
}


@pytest.mark.parametrize("form", SAVED)
def test_files_as_people_save_them(form, table, tmp_path):
    (path := tmp_path / "table").write_bytes(SAVED[form](table, path))
    found = read_regression(path, Layout("sales", index="Day"), print)
    assert list(found.data) == ["price", "promo", "Größe"] and list(found.data.index) == list(table.index)
    assert np.array_equal(np.c_[found.data, found.target], table)


def test_json_and_plot(run, table, tmp_path):
    status, out, err = run(table.to_csv(), "--json", "--plot", str(tmp_path / "fit.png"))
    record = json.loads(out)
    assert (status, record["format"], record["change_points"], record["change_labels"]) == (
        0,
        1,
        [61],
        ["2024-03-27"],
    )
    assert record["segments"][1]["coefficients"]["promo"] == pytest.approx(300, abs=10)
    assert "'day' labels the rows" in err and (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")


def test_fixed_tuning_and_dropped_columns(run, table):
    flags = "--lam 2 --n-segments 3 --search bs --backend sklearn --delta 20 --drop shop PRICE --json".split(
        " "
    )
    record = json.loads(run(table.assign(shop="north").to_csv(), *flags)[1])
    assert (
        record["lam"] == 2
        and [list(s["coefficients"]) for s in record["segments"]] == [["promo", "Größe"]] * 3
    )


def test_rows_with_gaps_are_counted_and_labels_still_fit_the_file(run, table):
    table.iloc[[3, 9], 0] = np.nan
    _, out, err = run(table.to_csv(index=False), "--drop-missing", "--json")
    assert "Dropped 2 of 130" in err and (
        json.loads(out)["change_points"],
        json.loads(out)["change_labels"],
    ) == ([59], [61])


@pytest.mark.parametrize(
    "column",
    [
        {"n": range(1, 131)},
        {"Year": 1990 + np.arange(130) // 12},
        {"when": "2024-01-01"},
    ],
)
def test_positions_are_no_predictors(run, table, column):
    _, out, err = run(table.assign(**column).to_csv(), "--json")
    assert (
        len(json.loads(out)["segments"][0]["coefficients"]) == 3
        and f"{next(iter(column))!r} looks like" in err
    )


def test_a_trend_can_be_kept(run, table):
    assert (
        "n"
        in json.loads(run(table.assign(n=range(130)).to_csv(), "--keep", "n", "--json")[1])["segments"][0][
            "coefficients"
        ]
    )


def yearly(table):
    return table.set_axis([f"01/07/{year}" for year in range(1890, 2020)]).to_csv(index_label="day")


def test_the_date_format_settles_an_ambiguity(run, table):
    assert "1951-07-01" in run(yearly(table), "--date-format", "%d/%m/%Y")[1]


@pytest.mark.parametrize(
    ("spoil", "flags", "message"),
    [
        (yearly, [], "day or month"),
        (lambda t: "x;sales\n1.234;1\n2.345;2\n", [], "--decimal"),
        (lambda t: "x;sales\n1.5;1\n2,5;2\n", [], "mixes decimal marks"),
        (lambda t: "x,sales\n1,2\n1,5,2\n", [], "Line 3 has more fields"),
        (lambda t: "x,sales\n1,5,2\n1,7,3\n", [], "Line 2 has more fields"),
        (lambda t: "x,sales\n1,2\n#DIV/0!,3\n", [], "--drop-missing"),
        (lambda t: "x,sales\n1,2\n,3\n", [], "'x' has a missing or infinite value on line 3"),
        (lambda t: t.assign(n=["1O", *range(129)]).to_csv(), [], "'1O' on line 2"),
        (lambda t: t.to_csv(), ["--formula", "price ~ promo"], "different targets"),
        (lambda t: t.to_csv(), ["--unit-levels"], "needs a panel"),
        (lambda t: t[["sales"]].to_csv(), ["--lags", "2"], "no predictor to take lags of"),
        (lambda t: t.to_csv().replace("sales", "sale"), [], "Did you mean 'sale'"),
        (lambda t: t.to_csv().replace("promo", "price"), [], "several columns named 'price'"),
        (lambda t: t.to_csv().replace("promo", ""), [], "has values but no name"),
        (lambda t: t.to_csv().replace("2024-01-05", "soon"), [], "'soon' on line 5"),
        (lambda t: t.to_csv(), ["--backend", "glmnet"], "Unknown backend"),
        (lambda t: t.to_csv(), ["--n-segments", "50"], "impossible"),
        (lambda t: "", [], "no table"),
        (lambda t: t.to_parquet()[:900], [], "damaged"),
        (lambda t: b"PK\x03\x04 and no more", [], "damaged"),
    ],
)
def test_an_error_is_one_line_and_spoils_no_output(run, table, tmp_path, spoil, flags, message):
    (plot := tmp_path / "old.png").write_bytes(b"old")
    status, out, err = run(spoil(table), "--plot", str(plot), *flags)
    assert (status, out, err.count("\n"), plot.read_bytes()) == (1, "", 1, b"old") and message in err


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_CELLS"])
@pytest.mark.parametrize("form", ["clean", "xlsx", "parquet"])
def test_the_size_limits(run, table, tmp_path, monkeypatch, limit, form):
    monkeypatch.setattr(unpacking, limit, 100)
    assert "too large" in run(SAVED[form](table, tmp_path / "book"))[2]


def test_conditions(run, table):
    text = run(table.to_csv(), "--replications", "10", command="conditions")[1]
    assert 0 < text.index("Verdict") < text.index("no guarantee")
    record = json.loads(run(table.to_csv(), "--json", "--gamma", "1e7", command="conditions")[1])
    assert not record["holds"] and len(record["inequalities"]) == 10 and "Recursion" in record["added"]["bs"]
    check = record["tuning"]
    assert (check["true_change_points"], check["recovery"], check["verdict"]) == ([61], 0, "fails")
    assert check["suggestion"]["gamma"] < check["limits"]["(4b)"]["measured"] < check["gamma"]


def test_the_check_of_the_tuning_is_seeded_and_ignores_delta_for_its_truth(run, table):
    flags = "--json", "--replications", "3", "--delta", "64"
    first, again, other = (
        json.loads(run(table.to_csv(), *flags, *seed, command="conditions")[1])["tuning"]
        for seed in ([], [], ["--seed", "1"])
    )
    assert first == again != other and first["true_change_points"] == [61]


def test_a_slow_check_of_the_tuning_is_left_out(run, table, monkeypatch):
    assert (
        json.loads(run(table.to_csv(), "--json", "--replications", "0", command="conditions")[1])["tuning"]
        is None
    )
    monkeypatch.setattr(commands, "CHECK_SECONDS", 0.01)
    status, out, err = run(table.to_csv(), command="conditions")
    assert status == 0 and "Verdict" not in out and "no guarantee" in out and "--replications" in err


def test_shared_columns(run, table):
    status, out, _ = run(table.to_csv(), "--json", "--shared", "price")
    assert status == 0 and {row["feature"] for row in json.loads(out)["moved"]} - {"(level)"} == {"promo"}
    status, _, err = run(table.to_csv(), "--shared", "price", "--lam", "1")
    assert status == 1 and "automatic fit" in err


def test_the_json_heeds_the_level_and_sets_sure_jumps_apart(run, table):
    table["sales"] += 300 * np.random.default_rng(1).standard_normal(130)
    low, high = (json.loads(run(table.to_csv(), "--json", "--level", level)[1]) for level in ("0.5", "0.999"))
    assert (low["level"], high["level"]) == (0.5, 0.999) and np.diff(low["intervals"]) < np.diff(
        high["intervals"]
    )
    narrow, wide = ({row["feature"]: row for row in record["moved"]}["promo"] for record in (low, high))
    assert (
        wide["lower"] < narrow["lower"] < narrow["jump"] < narrow["upper"] < wide["upper"] and narrow["sure"]
    )
    assert (
        low["pvalues"][0] < 0.001 and low["no_change"] is low["simpler"] is None and 0 < low["r_squared"] < 1
    )
    assert "50% interval" in run(table.to_csv(), "--level", "0.5")[1]


def test_the_json_gives_the_evidence_for_no_change(run, table):
    record = json.loads(run(table[61:].to_csv(), "--json")[1])
    assert record["pvalues"] == [] and record["no_change"]["pvalue"] > 0.05 and len(record["notes"]) == 2
    assert record["no_change"]["visible_effect"].keys() == {"coefficient", "level"}


def fit_of(run, content, *flags):
    status, out, err = run(content, "--json", *flags)
    assert status == 0, err
    record = json.loads(out)
    return record["change_labels"], list(record["segments"][0]["coefficients"]), err


def test_a_formula_lags_and_standard_input(table, monkeypatch, capsys):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(table[::-1].to_csv().encode())))
    assert cli.main(["fit", "-", "--formula", "I(sales / 100) ~ price + promo", "--lags", "1", "--json"]) == 0
    out, err = capsys.readouterr()
    record = json.loads(out)
    assert (record["target"], record["change_labels"]) == (
        "sales / 100",
        ["2024-03-27"],
    ) and "newest first" in err
    assert list(record["segments"][0]["coefficients"]) == ["price", "promo", "lag(price, 1)", "lag(promo, 1)"]


def test_text_becomes_indicators_unless_it_names_the_rows(run, table):
    table = table.assign(shop=["north", "south"] * 65, bill=[f"B{7 * row % 130}" for row in range(130)])
    _, names, err = fit_of(run, table.to_csv())
    assert names == ["price", "promo", "Größe", "shop[south]"] and "'bill' looks like names" in err


def test_the_target_alone(run, table):
    level = table[["Größe"]].set_axis(["sales"], axis=1) + 20 * (np.arange(130) >= 61)[:, None]
    assert fit_of(run, level.to_csv())[:2] == (["2024-03-27"], [])
    assert fit_of(run, level.to_csv(index=False))[0] == [61]


def test_a_panel_with_a_level_for_each_unit(run, table):
    firms = [table.assign(sales=table.sales + 5000 * firm + firm * table.Größe, id=firm) for firm in range(3)]
    labels, names, err = fit_of(run, pd.concat(firms).to_csv(), "--unit-levels")
    assert labels == ["2024-03-27"] and names[3:] == ["id[1]", "id[2]"] and "panel of 3 units" in err


@pytest.mark.parametrize("flags", [["--shared", "id"], ["--n-segments", "2", "--lam", "0.001"]])
def test_the_json_gives_the_units_levels_as_indicators(run, table, flags):
    firms = pd.concat([table.assign(sales=table.sales + 5000 * firm, id=firm) for firm in range(3)])
    record = json.loads(run(firms.to_csv(), "--unit-levels", "--json", *flags)[1])
    first, row = record["segments"][0], table.iloc[:61].mean()
    assert np.allclose([first["coefficients"][f"id[{firm}]"] for firm in (1, 2)], [5000, 10000], rtol=0.01)
    slopes = pd.Series(first["coefficients"])[row.index[:-1]]
    assert abs(first["intercept"] + slopes @ row[:-1] - row.sales) < 50
    assert record["unit_levels"] == (
        None if "--lam" in flags else pytest.approx({"0": -5000, "1": 0, "2": 5000}, abs=0.01)
    )


def test_the_advice_on_gaps_and_on_codes_works(run, table):
    patchy = table.assign(Größe=table.Größe.mask(abs(np.arange(130) - 61) < 30)).to_csv()
    assert "least is lost with --gaps columns, which drops 1 of 3 columns" in run(patchy)[2]
    assert fit_of(run, patchy, "--gaps", "columns")[:2] == (["2024-03-27"], ["price", "promo"])
    patchy = table.assign(promo=table.promo.mask(np.arange(130) % 3 == 0)).to_csv()
    assert "least is lost with --drop-missing, which drops 44 of 130 rows" in run(patchy)[2]
    table.iloc[[4, 80], 0] = -99.99
    assert "give --na -99.99" in fit_of(run, table.to_csv())[2]
    assert "Dropped 2 of 130 rows" in fit_of(run, table.to_csv(), "--na", "-99.99", "--drop-missing")[2]


def test_time_across_the_page(run, table):
    across = table.set_axis(range(1890, 2020)).T.to_csv(index_label="series")
    assert fit_of(run, across)[:2] == ([1951], ["price", "promo", "Größe"])


def test_transformation_codes(table, tmp_path):
    raw = np.exp(table[["price"] * 7].cumsum() / 10).set_axis([f"c{code}" for code in range(1, 8)], axis=1)
    header, body = raw.to_csv().split("\n", 1)
    (path := tmp_path / "md.csv").write_text(f"{header}\nTransform:,1,2,3,4,5,6,7\n{body}")
    x, found = raw.c1, read_regression(path, Layout("c1"), print)
    logs = np.log(x)
    expected = [x.diff(), x.diff().diff(), logs, logs.diff(), logs.diff().diff(), x.pct_change().diff()]
    assert np.allclose(found.data, np.array(expected).T[2:])
    path.write_text(f"{header}\nTransform:,1,2,3,4,5,6,7\n{(-raw).to_csv(header=False)}")
    assert np.allclose(read_regression(path, Layout("c1"), print).data, -raw.iloc[:, 1:])


def test_lines_skipped_by_hand(run, table):
    record = json.loads(run(table.to_csv(), "--skip-lines", "2-4", "9", "122-", "--json")[1])
    assert (record["n_rows"], record["change_labels"]) == (116, ["2024-03-27"])


def test_a_date_format_for_digits_that_lost_their_zero(run, table):
    text = table.to_csv(date_format="%m%d%Y", index_label="sale date")
    assert fit_of(run, text, "--date-format", "%m%d%Y")[0] == ["2024-03-27"]


def test_a_year_that_is_kept_still_orders_the_rows(run, table):
    text = table.set_axis(range(1890, 2020))[::-1].to_csv(index_label="year")
    assert fit_of(run, text, "--keep", "year")[:2] == ([1951], ["year", "price", "promo", "Größe"])


def program(*flags, before=""):
    code = f"import sys\n{before}\nfrom cplit.cli import main\nsys.exit(main())"
    return subprocess.run([sys.executable, "-c", code, *flags], capture_output=True, text=True)


@pytest.mark.parametrize(("flags", "status"), [("--help", 0), ("--version", 0), ("fit x --tagret y", 2)])
def test_help_and_mistakes_need_no_library(flags, status):
    done = program(*flags.split(), before="sys.modules['numpy'] = None")
    assert (
        done.returncode == status and "cplit" in done.stdout + done.stderr and "Traceback" not in done.stderr
    )


def test_ctrl_c_inside_an_import_is_one_line_even_if_the_library_makes_it_another_error():
    finder = """
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)
class Finder:
    def find_spec(name, *_):
        try:
            name == "numpy" and signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            raise ImportError("the library is broken")
sys.meta_path.insert(0, Finder)
"""
    done = program("demo", before=finder)
    assert (done.returncode, done.stderr) == (130, "cplit: error: Interrupted.\n")


def test_a_known_date_with_its_coefficients_impact_and_resampled_pvalue(run, table, tmp_path):
    day, tex, picture = str(table.index[61].date()), tmp_path / "table.tex", tmp_path / "impact.png"
    flags = "--known", day, "--n-segments", "2", "--coefficients", "--impact", "--until", "2024-04"
    files = "--table", str(tex), "--plot", str(picture)
    record = json.loads(run(table.to_csv(), *flags, *files, "--resamples", "4", "--json")[1])
    assert (record["change_points"], record["known"], record["gamma"]) == ([61], [True], 0)
    assert record["resampled_pvalues"] == [0.2] and len(record["coefficients"]) == 2 * 4
    assert record["impact"]["labels"][0] == day and record["impact"]["labels"][-1] == "2024-04-30"
    assert r"\toprule" in tex.read_text(encoding="utf-8") and picture.stat().st_size
    status, text, _ = run(table.to_csv(), *flags)
    assert status == 0 and "standard errors in brackets" in text and "in total" in text
    test = json.loads(run(table.to_csv(), "--at", day, "--json", command="test")[1])
    assert test["at"] == 61 and test["pvalue"] < 0.001
    assert "anywhere gives p < 0.01" in run(table.to_csv(), command="test")[1]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--known", "1999"], "rows run from 2024-01-02"),
        (["--table", "table.doc"], ".tex or .md"),
        (["--until", "2024-04"], "Give --impact too"),
        (["--impact", "2024-02-01"], "one of the dates 2024-03-27"),
    ],
)
def test_further_results_that_cannot_be_given(run, table, flags, message):
    status, _, errors = run(table.to_csv(), *flags)
    assert status == 1 and message in errors


def test_n_segments_is_the_automatic_fits_with_search_auto(run, table):
    papers, automatic = (
        json.loads(run(table.to_csv(), "--n-segments", "2", "--json", *more)[1])
        for more in ([], ["--search", "auto"])
    )
    assert papers["change_points"] == automatic["change_points"] == [61]
    assert automatic["assumed"] and not papers["assumed"]
