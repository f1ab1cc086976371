"""From a file to a typed frame: formats, layouts, numbers and limits."""

import bz2
import csv
import gzip
import io
import lzma
import struct
import sys
import zipfile
from functools import partial
from importlib.metadata import requires
from pathlib import Path
from unittest import mock

import numpy as np
import openpyxl
import pandas as pd
import pytest
import python_calamine
import xlwt
from pyarrow import feather

from cplit.tables import long_texts, reading, unpacking
from cplit.tables.reading import ROW_NAMES, Saving, read_cells, with_numbers

DAYS = pd.date_range("2024-01-01", periods=30, name="date")
NUMBERS = pd.DataFrame(np.random.default_rng(0).normal(0, 9, (30, 3)).round(2), columns=["x1", "x2", "y"])
TABLE = NUMBERS.set_axis(DAYS).reset_index()
CSV = TABLE.to_csv(index=False)
HEADER, *ROWS = CSV.splitlines()
FILES = Path(__file__).parent / "files"  # TABLE, as the programs readstat and pyxlsbwriter saved it


@pytest.fixture
def notes():
    return []


@pytest.fixture
def cells(tmp_path, notes):
    def cells(content, wanted=("y",), **saving):
        (tmp_path / "table").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_cells(tmp_path / "table", wanted, Saving(**saving), notes.append)

    return cells


@pytest.fixture
def read(cells):
    def read(*args, **saving):
        found = cells(*args, **saving)
        frame, complaints = with_numbers(found, list(found.frame))
        assert not complaints
        return frame

    return read


def same(frame, expected=NUMBERS):
    return np.array_equal(frame[list(expected)].to_numpy(float), expected, equal_nan=True)


def written(write, **options):
    write(buffer := io.BytesIO(), **options)
    return buffer.getvalue()


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def xls(table):
    sheet = (book := xlwt.Workbook()).add_sheet("data")
    for (i, j), value in np.ndenumerate(np.array([list(table), *table.to_numpy()], object)):
        sheet.write(i, j, value, xlwt.easyxf(num_format_str="yyyy-mm-dd" if j == 0 else "General"))
    return written(book.save)


def by_readstat(writer, table, folder, **options):
    getattr(pytest.importorskip("pyreadstat"), writer)(table, str(folder / "made"), **options)
    return (folder / "made").read_bytes()


def among(*lines, at=15):
    return "\n".join([HEADER, *ROWS[:at], *lines, *ROWS[at:]]) + "\n"


FORMATS = {
    "csv": lambda _: CSV,
    "spaces": lambda _: CSV.replace(",", " "),
    "aligned": lambda _: TABLE.to_string(index=False),
    "quoted": lambda _: TABLE.to_csv(index=False, quoting=csv.QUOTE_ALL),
    "gzip": lambda _: gzip.compress(CSV.encode()),
    "bz2": lambda _: bz2.compress(CSV.encode()),
    "xz": lambda _: lzma.compress(CSV.encode()),
    "zip": lambda _: zipped({"a/data.csv": CSV, "README.txt": "x", "__MACOSX/a/._data.csv": "x"}),
    "xlsx": lambda _: written(TABLE.to_excel, index=False, startrow=2, startcol=1),
    "zipped xlsx": lambda _: zipped({"book.xlsx": written(TABLE.to_excel, index=False)}),
    "ods": lambda _: written(TABLE.to_excel, index=False, engine="odf"),
    "xls": lambda _: xls(TABLE),
    "parquet": lambda _: TABLE.set_index("date").to_parquet(),
    "feather": lambda _: written(TABLE.to_feather),
    "stata": lambda _: written(TABLE.to_stata, write_index=False),
    "stata 118, gzipped": lambda _: gzip.compress(written(TABLE.to_stata, write_index=False, version=118)),
    "spss": lambda folder: by_readstat("write_sav", TABLE, folder),
    "sas transport 5": lambda folder: by_readstat("write_xport", TABLE, folder, file_format_version=5),
    "sas transport 8": lambda folder: by_readstat("write_xport", TABLE, folder, file_format_version=8),
    "sas7bdat": lambda _: (FILES / "table.sas7bdat").read_bytes(),
    "xlsb": lambda _: (FILES / "table.xlsb").read_bytes(),
}


@pytest.mark.parametrize("form", FORMATS)
def test_formats(read, notes, tmp_path, form):
    frame = read(FORMATS[form](tmp_path))
    assert list(frame) == list(TABLE) and same(frame.round({"x1": 9, "x2": 9, "y": 9})) and not notes
    if form in ("xlsx", "xlsb", "ods", "xls", "parquet", "feather", "stata", "spss", "sas transport 5"):
        assert frame.date.tolist() == DAYS.tolist()


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_CELLS"])
@pytest.mark.parametrize("form", FORMATS)
def test_the_limits_hold_for_every_format(read, tmp_path, monkeypatch, form, limit):
    monkeypatch.setattr(unpacking, limit, 100)
    with pytest.raises(ValueError, match="too large"):
        read(FORMATS[form](tmp_path))


def test_the_limit_on_bytes_is_for_the_unpacked(read, monkeypatch):
    table = pd.DataFrame({"x": ["long " * 200] * 200, "y": 1})
    text = table.to_csv().encode()
    packed = [pack(text) for pack in (gzip.compress, bz2.compress, lzma.compress)] + [zipped({"a": text})]
    monkeypatch.setattr(unpacking, "MAX_BYTES", 100_000)
    for content in *packed, table.to_parquet(), written(table.to_feather), written(table.to_excel):
        assert len(content) < 100_000
        with pytest.raises(ValueError, match="too large"):
            read(content)


@pytest.mark.parametrize("form", ["gzip", "xz", "zip", "xlsx", "xls", "parquet", "feather", "stata", "spss"])
def test_a_file_cut_short(read, tmp_path, form):
    content = FORMATS[form](tmp_path)
    with pytest.raises(ValueError, match="damaged"):
        read(content[: len(content) // 2])


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(CSV.encode()))))
    assert same(read_cells(Path("-"), [], Saving(), print).frame)


@pytest.mark.parametrize(
    "extra, start", [("spss", b"$FL2@(#) SPSS"), ("sas", b"HEADER RECORD*******LIBRARY")]
)
def test_a_format_names_its_extra(read, monkeypatch, extra, start):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(ValueError, match=rf"cplit\[{extra}\]"):
        read(start)
    assert f'pyreadstat>=1.3.8; extra == "{extra}"' in requires("cplit")


def test_a_sas_transport_file_keeps_its_zeros_and_its_legacy_text(read, tmp_path):
    content = by_readstat("write_xport", pd.DataFrame({"town": ["Köln", "Bonn"], "y": [0.0, 1]}), tmp_path)
    frame = read(content.replace("Köln".encode(), "Köln ".encode("cp1252")))
    assert frame.town.tolist() == ["Köln", "Bonn"] and frame.y.tolist() == [0, 1]


def ods_cell(filled):
    blanks = '<table:table-cell table:number-columns-repeated="99"/>'
    cell = '<table:table-cell office:value-type="float" office:value="1"/>' * filled
    return f'<table:table-row table:number-rows-repeated="900000">{blanks}{cell}</table:table-row>'.encode()


def xlsb_cell(filled):
    row = struct.pack("<BBI13x", 0, 17, 900_000)
    return row + (struct.pack("<BBI4xd", 5, 16, 99, 1) if filled else struct.pack("<BBI4x", 1, 8, 99))


def xlsx_cell(filled):
    return b'<row r="900000"><c r="CV900000" s="0"%s</row>' % (b"><v>1</v></c>" if filled else b"/>")


@pytest.mark.parametrize(
    "form, end, cell",
    [
        ("ods", b"</table:table>", ods_cell),
        ("xlsb", b"\x92\x01\0", xlsb_cell),
        ("xlsx", b"</sheetData>", xlsx_cell),
    ],
    ids=["ods", "xlsb", "xlsx"],
)
def test_a_far_cell_is_refused_before_the_sheet_is_laid_out(read, tmp_path, monkeypatch, form, end, cell):
    def with_a_far_cell(filled):
        book = zipfile.ZipFile(io.BytesIO(FORMATS[form](tmp_path)))
        (sheet,) = (
            name for name in book.namelist() if name.endswith(("content.xml", "sheet1.bin", "sheet1.xml"))
        )
        parts = {name: book.read(name) for name in book.namelist()}
        assert parts[sheet].count(end) == 1
        return zipped(parts | {sheet: parts[sheet].replace(end, cell(filled) + end)})

    assert same(read(with_a_far_cell(filled=False)))
    far = with_a_far_cell(filled=True)
    unread = mock.Mock(
        sheets_metadata=python_calamine.load_workbook(io.BytesIO(FORMATS[form](tmp_path))).sheets_metadata
    )
    monkeypatch.setattr(python_calamine, "CalamineWorkbook", library := mock.Mock())
    library.from_filelike.return_value = unread
    with pytest.raises(ValueError, match=r"too large: [89]\d,\d{3},\d{3} cells.*stray cells"):
        read(far)
    assert not (library.from_filelike if form == "ods" else unread.get_sheet_by_name).called


PHRASE, SHOWN = "x" * 100, 3000
REPEATING = pd.DataFrame({"text": [PHRASE] * SHOWN})


def with_parts(book, changes):
    archive = zipfile.ZipFile(io.BytesIO(book))
    parts = {name: archive.read(name) for name in archive.namelist()}
    return zipped(parts | {name: change(parts.get(name, b"")) for name, change in changes.items()})


def repeating_xlsx(_):
    rows = "".join(f'<row r="{i}"><c r="A{i}" t="s"><v>0</v></c></row>' for i in range(1, SHOWN + 1))
    changes = {
        "xl/worksheets/sheet1.xml": lambda _: f"<worksheet><sheetData>{rows}</sheetData></worksheet>",
        "xl/sharedStrings.xml": lambda _: f"<sst><si><t>{PHRASE}</t></si></sst>",
    }
    return with_parts(written(openpyxl.Workbook().save), changes)


def repeating_xlsb(_):
    rows = b"".join(struct.pack("<BBI13xBB8xI", 0, 17, 99 + i, 7, 12, 0) for i in range(SHOWN))
    date, long = (struct.pack("<xI", len(text)) + text.encode("utf-16-le") for text in ("date", PHRASE))
    changes = {
        "xl/worksheets/sheet1.bin": lambda part: part.replace(b"\x92\x01\0", rows + b"\x92\x01\0"),
        "xl/sharedStrings.bin": lambda part: part.replace(b"\x13\x0d" + date, b"\x13\xcd\x01" + long),
    }
    return with_parts(FORMATS["xlsb"](None), changes)


def repeating_ods(_):
    row = b'<table:table-row table:number-rows-repeated="%d">' % SHOWN
    book = written(REPEATING[:1].to_excel, index=False, header=False, engine="odf")
    return with_parts(book, {"content.xml": lambda part: part.replace(b"<table:table-row>", row)})


def repeating_xls(_):
    sheet = (book := xlwt.Workbook()).add_sheet("data")
    for row in range(SHOWN):
        sheet.write(row, 0, PHRASE)
    return written(book.save)


STORED_ONCE = {
    "xlsx": repeating_xlsx,
    "xlsb": repeating_xlsb,
    "ods": repeating_ods,
    "xls": repeating_xls,
    "parquet category": lambda _: REPEATING.astype("category").to_parquet(),
    "parquet text": lambda _: REPEATING.to_parquet(),
    "feather": lambda _: written(REPEATING.astype("category").to_feather),
    "stata label": lambda _: written(REPEATING.astype("category").to_stata),
    "stata long string": lambda _: written(REPEATING.to_stata, version=118, convert_strl=["text"]),
    "spss label": lambda folder: by_readstat(
        "write_sav", pd.DataFrame({"x": np.ones(SHOWN)}), folder, variable_value_labels={"x": {1: PHRASE}}
    ),
}


@pytest.mark.parametrize("form", STORED_ONCE)
def test_a_text_that_is_stored_once_counts_in_every_cell(read, tmp_path, monkeypatch, form):
    content = STORED_ONCE[form](tmp_path)
    monkeypatch.setattr(unpacking, "MAX_BYTES", 250_000)
    with pytest.raises(ValueError, match=r"too large: 3[01]\d,\d{3} bytes"):
        read(content)


def test_text_in_parquet_comes_through_its_dictionary_whole(read, monkeypatch):
    monkeypatch.setattr("cplit.tables.formats._BATCH_CELLS", 20)
    table = TABLE.assign(shop=["a", None, "b"] * 10, note=[f"n{i}" for i in range(30)], unused=None)
    frame = read(table.astype({"unused": "string"}).set_index("note").to_parquet(row_group_size=12))
    assert same(frame) and frame.note.tolist() == table.note.tolist() and frame.unused.isna().all()
    assert frame.shop.fillna("gap").tolist() == ["a", "gap", "b"] * 10


@pytest.mark.parametrize("encoding", ["PLAIN", "DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY"])
def test_text_in_parquet_without_a_dictionary(read, encoding):
    table = TABLE.assign(shop=["a", "b"] * 15)
    frame = read(table.to_parquet(use_dictionary=False, column_encoding={"shop": encoding}))
    assert same(frame) and frame.shop.tolist() == table.shop.tolist()


def test_value_labels_become_text(read, tmp_path):
    table, labels = pd.DataFrame({"shop": [1, 2, 1], "y": [1.5, 2, 3]}), {"shop": {1: "north", 2: "NA"}}
    assert read(written(table.to_stata, value_labels=labels)).shop.tolist() == ["north", "NA", "north"]
    spss = by_readstat("write_sav", table, tmp_path, variable_value_labels=labels)
    assert read(spss).shop.tolist() == ["north", "NA", "north"]


def test_sheets_and_members(read):
    book = openpyxl.Workbook()
    for name in "old", "new":
        sheet = book.create_sheet(name)
        for row in ["x", "y"], [1.234, "#DIV/0!"], [2.345, len(book.sheetnames)]:
            sheet.append(row)
    with pytest.raises(ValueError, match="Several sheets"):
        read(written(book.save))
    book["old"].sheet_state = "hidden"
    assert same(read(written(book.save), decimal=","), pd.DataFrame({"x": [1.234, 2.345], "y": [np.nan, 3]}))
    assert read(written(book.save), sheet="old").y[3] == 2
    book["new"]["XFD1048576"] = "stray"
    with pytest.raises(ValueError, match="stray cells"):
        read(written(book.save))
    assert read(written(book.save), sheet="old").y[3] == 2
    archive = zipped({"a.csv": "y\n1\n", "b.csv": CSV})
    assert same(read(archive, sheet="b"))
    with pytest.raises(ValueError, match=r"--sheet from: a\.csv, b\.csv"):
        read(archive)


def spaced(text):
    return text.replace(",", " ")


def summary(table):
    return table.describe().to_csv(header=False)


# Each layout, with what its one note must say; None if there must be no note.
LAYOUTS = {
    "title": ("Sales of y\ny\n\n" + CSV, None),
    "metadata": ("Target,y\nLatitude,52.5\nHeight,38\n\n" + CSV, "Lines 1-3"),
    "long comment": ("# a note, on y\n" * 300 + CSV, None),
    "spaced title": (spaced("A regression of y on x1 and x2\nSome data on y\n" + CSV), None),
    "commented header": ("# made by hand\n# " + spaced(NUMBERS.to_csv(index=False)), None),
    "commented, no space": ("#" + CSV, None),
    "commented, tabs": ("#\t" + CSV.replace(",", "\t"), None),
    "savetxt": (written(np.savetxt, X=NUMBERS, delimiter=",", header="x1 x2 y"), None),
    "commented, aligned": ("# x1 x2 y\n" + NUMBERS.to_string(index=False, header=False), None),
    "comments": (among("# new sensor, see the log"), None),
    "row commented out": (among("#2024-01-15,1,2,3"), "Line 17"),
    "units": (among(",kg,%,EUR", "Day,Weight,Share,Sales", at=0), "Lines 2-3"),
    "units as dashes": (among(",-,-,-", at=0), "Line 2 "),
    "FRED-MD": (among("Transform:,5,2,5", at=0), None),
    "FRED-QD": (among("factors,1,0,1", "transform,5,2,5", at=0), "Line 2 "),
    "footer": (CSV + "\nSource: ONS, 2024\nNote 1: revised, twice, in, May, and June\n", "Lines 33-34"),
    "spaced footer": (spaced(CSV) + "Source: table 3 of the report for 2024\n", "Line 32"),
    "describe": (CSV + summary(NUMBERS), "Lines 32-39"),
    "describe, on top": (among(summary(NUMBERS).strip(), at=0), "Lines 2-9"),
    "another language": (CSV + "Keskiarvo,1,2,3\n", "Line 32"),
    "subtotal": (among("Summe Januar,1,2,3"), "Line 17"),
    "sums without a label": (CSV + "," + ",".join(map(str, NUMBERS.sum().round(2))), "Line 32"),
    "words for labels": (
        NUMBERS.rename(lambda i: "ab"[i % 2] * (i + 1)).to_csv() + summary(NUMBERS),
        "32-39",
    ),
    "second block": (CSV + "\nMonthly\n" + "\n".join([HEADER, *ROWS[:3]]), "Lines 33-37"),
    "longer second block": (CSV + "\nyear,a,b,c,y\n" + "2000,1,2,3,4\n" * 99, "Lines 33-132"),
    "second block, bare": (CSV + "\n2023,1,2,3\n2024,4,5,6\n", "Lines 33-34"),
    "second block, same header": (CSV + CSV, "Lines 32-62"),
    "blank lines": (CSV.replace("\n", "\n\n"), None),
    "pages": ("Sales  Page 1\n" + among("\fSales  Page 2", "", HEADER), "page break"),
    "spaced pages": (spaced(among("", "Page 2", HEADER)), "page break"),
    "remark": (among("strike in the port"), "Line 17"),
    "markdown": (
        "|" + among("---,---,---,---", at=0).strip().replace(",", "|").replace("\n", "|\n|") + "|",
        None,
    ),
    "decimal commas and spaces": (TABLE.to_csv(index=False, sep=" ", decimal=","), None),
    "tildes": (CSV.replace(",", "~"), None),
    "old line ends": (CSV.replace("\n", "\r"), None),
    "printed frame": (TABLE.set_index("date").to_string(), "Line 2 "),
}


@pytest.mark.parametrize("wanted", [["y", "date"], []])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(read, notes, layout, wanted):
    content, said = LAYOUTS[layout]
    assert same(read(content, wanted))
    assert [said in note for note in notes] == [True] if said else not notes


def test_the_rows_under_the_header(cells):
    found = cells(
        "Price,Close,Close\nTicker,A,B\nDate,,\n2024-01-02,1.5,2\n2024-01-03,1,2\n", ["Close A", "Date"]
    )
    assert list(found.frame) == ["Date", "Close A", "Close B"] and found.frame.index.tolist() == [4, 5]
    assert cells(LAYOUTS["FRED-QD"][0]).under_header.loc[3].tolist() == ["transform", "5", "2", "5"]


def test_an_interruption_is_settled_by_skipping(read):
    lines = NUMBERS.to_csv(index=False).splitlines()
    text = "\n".join([*lines[:16], "Second trial", *lines[16:]])
    with pytest.raises(ValueError, match=r"--skip-lines 17-;.*--skip-lines 17\."):
        read(text)
    assert same(read(text, skip_lines=[range(17, 18)]))
    assert same(read(text, skip_lines=[range(17, sys.maxsize)]), NUMBERS[:15])
    for content, first in (TABLE.to_parquet(), 1), (written(TABLE.to_excel), 2):
        assert same(read(content, skip_lines=[range(first, first + 5)]), NUMBERS[5:])


def test_values_that_only_look_like_summaries(read, notes):
    firms = np.tile(["Shell", "Total", "Max"], 10)
    frame = read(NUMBERS.assign(rating=["good", "average"] * 15).set_axis(firms).to_csv())
    assert same(frame) and frame[ROW_NAMES].tolist() == firms.tolist() and not notes


def test_identifiers_that_hold_a_statistics_name(read, notes):
    assert same(read(NUMBERS.rename("obs_{:04}".format).to_csv())) and not notes


def test_subtotals_of_a_panel(read):
    text = "firm,year,y\nA,2001,1\nA,2002,2\nA,Total,3\nB,2001,4\nB,2002,5\nB Total,,9\nGrand Total,,12\n"
    assert read(text).y.tolist() == [1, 2, 4, 5]


@pytest.mark.parametrize("justify", ["left", "right"])
@pytest.mark.parametrize("column", list(NUMBERS))
def test_a_gap_in_spaced_text_stays_in_its_column(read, column, justify):
    table = TABLE.assign(city=["New York", "Rome"] * 15)
    table.loc[[0, 7, 29], column] = np.nan
    frame = read("Prices in 2024\n\n" + table.to_string(index=False, na_rep="", justify=justify))
    assert same(frame, table[list(NUMBERS)]) and frame.city.tolist() == table.city.tolist()
    assert same(read(table.to_csv(sep=" ", index=False)), table[list(NUMBERS)])


def test_other_shapes(read):
    assert list(read(NUMBERS.to_csv(sep=" ", index_label=False))) == [ROW_NAMES, *NUMBERS]
    assert list(read("# of shops,y\n1,2\n3,4\n")) == ["# of shops", "y"]
    assert list(read(" a y\nu -6.43 5.7\nv -2.62 -2.56\n")) == [ROW_NAMES, "a", "y"]
    assert list(read("a,y,sold\n1,2,y\n3,4,n\n")) == ["a", "y", "sold"]
    assert read("s,1990,1991\nx,1,2\ntotal,2,3\n", ["total"]).s.tolist() == ["x", "total"]
    assert list(read("0,1,y\n1.5,2,3\n4,5,6\n")) == ["0", "1", "y"]
    assert read("unit sales\n1,5\n2,25\n3\n", ["unit sales"])["unit sales"].tolist() == [1.5, 2.25, 3]
    assert read(written(NUMBERS.y.to_excel, index=False)).y.tolist() == NUMBERS.y.tolist()
    assert read('a,"unit\nprice"\n"b\n\nc", "1,200.5"\nd,2\n')["unit price"].to_dict() == {5: 1200.5, 6: 2}
    for labels in (
        range(1920, 1950),
        DAYS.strftime("%Y-%m-%d"),
        pd.period_range("1990Q1", periods=30, freq="Q"),
    ):
        frame = read("By year\n\n" + NUMBERS.set_axis(labels).T.to_csv(index_label="series"))
        assert list(frame) == ["series", *map(str, labels)] and frame.series.tolist() == list(NUMBERS)


@pytest.mark.parametrize(
    ("texts", "values"),
    [
        (["$1,200.50", "(3)", "−4", "5-", "'6", "１２", "٣", "+7"], [1200.5, -3, -4, -5, 6, 12, 3, 7]),
        (["1.234,5", "2 000", "1’000"], [1234.5, 2000, 1000]),
        (["12%", "0", "1,5 %"], [0.12, 0, 0.015]),
        (["TRUE", "false", "-Inf"], [1, 0, -np.inf]),
        (["1", ":", "..", "x", "…", "n.a.", "#N/A", "None", "-", ""], [1] + [np.nan] * 9),
        (["1.5"] * 101 + ["1,234.5"] + ["1.5"] * 99, [1.5] * 101 + [1234.5] + [1.5] * 99),
    ],
)
def test_dressed_numbers(read, texts, values):
    frame = read("n;y\n" + "".join(f"{k};{text}\n" for k, text in enumerate(texts)))
    assert np.array_equal(frame.y, values, equal_nan=True)


def test_the_decimal_mark(cells, read):
    assert read("x,y\n1.234,1\n2.345,2\n").x.tolist() == [1.234, 2.345]
    assert read("x;y\n1.234;1,5\n2.345;2\n").x.tolist() == [1234, 2345]
    assert read("x;y\n1.234;1\n2.345;2\n", decimal=",").x.tolist() == [1234, 2345]
    both = cells("a;b;y\n1,5;1.5;1.234\n2;2;2.345\n")
    assert [with_numbers(both, [name, "y"])[0].y[2] for name in "ab"] == [1234, 1.234]
    with pytest.raises(ValueError, match="--decimal"):
        with_numbers(both, ["a", "b", "y"])
    assert "decimal mark ','" in with_numbers(cells("x;y\n1.5;1\n2;2\n", decimal=","), ["x"])[1]["x"]


def test_only_damaged_numbers_are_complained_of(cells):
    table = TABLE.assign(
        typo=["1.5"] * 29 + ["1.O"],
        mixed=["1.5", "2,5"] * 15,
        kg=[f"{k}.5 kg" for k in range(30)],
        region=["NA", "None", "EU"] * 10,
        code=[f"A{k}" for k in range(30)],
        dose=["5 mg", "10 mg"] * 15,
        quarter=pd.period_range("1990Q1", periods=30, freq="Q"),
        dotted=DAYS.strftime("%d.%m.%Y"),
    )
    for content in table.to_csv(index=False), table.to_parquet():
        frame, complaints = with_numbers(cells(content), list(table))
        assert list(complaints) == ["typo", "mixed", "kg"] and frame.region.tolist() == table.region.tolist()
        assert "'1.O' on line 3" in complaints["typo"] and "mixes decimal marks" in complaints["mixed"]


def test_the_users_marks_of_a_gap(read):
    table = pd.DataFrame({"x": np.float32([1, -99.99, 2]), "z": ["1", "void", "2"], "y": [1, 9999.0, 2]})
    for content in table.to_csv(), written(table.to_stata), table.to_csv(sep=";", decimal=","):
        frame = read(content, na=["-99.99", "9999", "void"])
        assert same(frame, pd.DataFrame({name: [1, np.nan, 2] for name in table}))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no table"),
        ("x,y\n,\n", "no table"),
        ("x,y\n# none\n", "no rows"),
        ("0.5,1.5\n2.5,3.5\n", "Add a header"),
        ("x,y\n1,2\n1,5,2\n", "Line 3 has more fields"),
        ("x,y\n1,5,2\n1,7,3\n", "Line 2 has more fields"),
        ('x,y\n1,2\n"3,4\n5,6\n', "Line 3 has an unclosed quote"),
        ("x;y\n1.234;1\n2.345;2\n", "--decimal"),
        ("x,y\n5%,1\n6,2\n", "percentages"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR" + bytes(range(256)), "not a text table"),
    ],
)
def test_refusals(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


LONG = pd.DataFrame(np.random.default_rng(1).normal(0, 9, (200, 3)).round(2), columns=["x1", "x2", "y"])
LONG = LONG.assign(shop=["north", " south"] * 100).set_axis(pd.date_range("2024", periods=200, name="date"))
MIDDLES = [
    "2024-04-10,NA,,1e3,NA",
    "2024-04-10,,,,",
    "2024-04-10,1.2.3,1,1,north",
    '2024-04-10,"1,200",1,1,"far\nnorth"',
    "2024-04-10,1,2,3,north,5",
    "Total,1,2,3,",
    "#2024-04-10,1,2,3,north",
    "Second trial,,,,",
    ",,,,",
    "",
    "date,x1,x2,y,shop",
    "\nYearly\ndate,x1,x2,y,shop",
]


@pytest.mark.parametrize("german", [False, True])
@pytest.mark.parametrize("middle", MIDDLES)
def test_the_short_cut_for_long_texts_changes_nothing(cells, notes, monkeypatch, middle, german):
    lines = ["Sales, 2024", *LONG.to_csv().splitlines(), "Total,1,2,3,", "Source: till"]
    text = "\n".join([*lines[:100], middle, *lines[101:]])
    text = text.translate(str.maketrans(",.", ";,")) if german else text

    def outcome():
        notes.clear()
        try:
            return cells(text).frame.to_csv(), *notes
        except ValueError as error:
            return str(error)

    quick = outcome()
    monkeypatch.setattr(long_texts, "END_LINES", 1000)
    assert quick == outcome()


def test_the_short_cut_is_taken(cells, monkeypatch):
    spy, sizes = reading._from_grid, []
    monkeypatch.setattr(
        reading, "_from_grid", lambda grid, *rest: sizes.append(len(grid.lines)) or spy(grid, *rest)
    )
    assert same(cells(LONG.to_csv(sep=";", decimal=",")).frame, LONG.iloc[:, :3])
    assert sizes == [2 * long_texts.END_LINES]


@pytest.mark.parametrize(
    ("writer", "form", "labels"),
    [
        ("write_xport", "YYQ6.", ["1980Q1", "1980Q2"]),
        ("write_xport", "MONYY7.", ["1980-01", "1980-04"]),
        ("write_xport", "YYMMN6.", ["1980-01", "1980-04"]),
        ("write_xport", "WORDDATE18.", ["1980-01-01", "1980-04-01"]),
        ("write_sav", "QYR8", ["1980Q1", "1980Q2"]),
        ("write_sav", "MOYR8", ["1980-01", "1980-04"]),
        ("write_sav", "WKYR10", ["1980-01-01", "1980-04-01"]),
    ],
)
def test_dates_in_the_formats_of_sas_and_spss(read, tmp_path, writer, form, labels):
    origin, unit = ("1960-01-01", "D") if writer == "write_xport" else ("1582-10-14", "s")
    days = np.array(["1980-01-01", "1980-04-01"], "datetime64[D]") - np.datetime64(origin)
    table = pd.DataFrame({"t": days / np.timedelta64(1, unit), "y": [7305.0, 7396]})
    frame = read(by_readstat(writer, table, tmp_path, variable_format={"t": form}))
    assert frame.t.astype(str).tolist() == labels and frame.y.tolist() == [7305, 7396]


@pytest.mark.parametrize("form", ["stata", "spss"])
def test_a_scale_with_labelled_ends_is_numbers_and_its_codes_are_not(cells, read, notes, tmp_path, form):
    table = pd.DataFrame({"trust": [1, 2, 3, 4, 5, 3], "coded": [1, 2, 3, 4, 5, 99]})
    labels = {name: {1: "none", 5: "full", 99: "refused"} for name in table}
    content = written(table.to_stata, value_labels=labels, write_index=False)
    content = (
        content
        if form == "stata"
        else by_readstat("write_sav", table, tmp_path, variable_value_labels=labels)
    )
    frame, complaints = with_numbers(cells(content), list(table))
    assert frame.trust.tolist() == table.trust.tolist() and "1 as 'none' and 5 as 'full'" in notes[0]
    assert complaints == {"coded": "'refused' on line 6 is not a number"}
    assert same(read(content, na=["refused"]), table.replace(99, np.nan))


@pytest.mark.parametrize("name", ["year", None])
def test_a_range_of_years_in_the_index_is_kept(read, name):
    table = NUMBERS.set_axis(pd.RangeIndex(1990, 2020, name=name))
    for content in table.to_parquet(), written(partial(feather.write_feather, table)):
        assert read(content)[name or ROW_NAMES].tolist() == list(range(1990, 2020))
    assert list(read(NUMBERS.to_parquet())) == list(NUMBERS)
