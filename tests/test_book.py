"""The rules of the book that a program can check. The guide for contributors states them."""

import json
import re
from pathlib import Path

import pytest

from cplit.book import show_code

NBS = Path(__file__).parent.parent / "nbs"
BOOK = {
    path.relative_to(NBS).as_posix(): [
        cell | {"source": "".join(cell["source"])} for cell in json.loads(path.read_bytes())["cells"]
    ]
    for path in sorted(NBS.rglob("*.ipynb"))
    if ".ipynb_checkpoints" not in path.parts
}
PARTS = "02_method", "03_theory", "04_automatic", "05_inference", "06_tuning"
BIBLIOGRAPHY = "11_reference/02_bibliography.ipynb"
LONGEST_LINE = 110


def cells(kind):
    return [(name, cell) for name, chapter in BOOK.items() for cell in chapter if cell["cell_type"] == kind]


def text(name):
    return "\n".join(cell["source"] for cell in BOOK[name])


def has_a_figure(name):
    return any("image/png" in out.get("data", {}) for cell in BOOK[name] for out in cell.get("outputs", []))


def chapters(part):
    return [name for name in BOOK if name.startswith(part)]


def test_code_fits_the_page():
    lines = [(name, line) for name, cell in cells("code") for line in cell["source"].splitlines()]
    assert not [(name, line) for name, line in lines if len(line) > LONGEST_LINE]


def test_the_code_that_a_chapter_shows_is_the_packages():
    shown = [(name, cell) for name, cell in cells("code") if cell["source"].startswith("#| hide\nshow_code(")]
    stale = {
        name
        for name, cell in shown
        if ["".join(output["data"]["text/markdown"]) for output in cell["outputs"]]
        != [eval(cell["source"], {"show_code": show_code}).data]
    }
    assert shown and not stale, "run these notebooks again"


def test_no_warning_or_error_is_stored():
    outputs = [(name, output) for name, cell in cells("code") for output in cell["outputs"]]
    assert not [name for name, out in outputs if out["output_type"] == "error" or out.get("name") == "stderr"]


def test_every_figure_has_the_style():
    """The front page shows a plot as a user gets it."""
    drawing = [name for name in BOOK if has_a_figure(name) and name != "index.ipynb"]
    assert drawing and not [name for name in drawing if 'plt.style.use("cplit.book")' not in text(name)]


@pytest.mark.parametrize("part", PARTS)
def test_every_chapter_has_a_picture_and_says_where_it_stops(part):
    lessons = chapters(part)[:-1]
    assert lessons and not [name for name in lessons if not has_a_figure(name)]
    assert not [
        name for name in lessons if "overview" not in name and "## Sources and limits" not in text(name)
    ]


@pytest.mark.parametrize("part", PARTS)
def test_every_part_ends_in_exercises_with_folded_solutions(part):
    page, folded = BOOK[chapters(part)[-1]], False
    exercises = [cell["source"] for cell in page if re.match(r"## \d", cell["source"])]
    assert len(exercises) >= 3 and all(source.endswith("</details>") for source in exercises)
    for cell in page:
        if cell["cell_type"] == "markdown":
            folded = cell["source"].endswith("</details>")
        elif folded:
            assert cell["metadata"].get("jupyter") == {"outputs_hidden": True, "source_hidden": True}


def test_the_bibliography_is_what_the_chapters_cite():
    listed = [key.replace(" ", "-") for key in re.findall(r"(?m)^### (.+)", text(BIBLIOGRAPHY))]
    prose = "\n".join(cell["source"] for _, cell in cells("markdown"))
    assert sorted(listed) == sorted(set(re.findall(r"bibliography\.ipynb#([\w-]+)\)", prose)))
