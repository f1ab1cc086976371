"""Build the site from the notebooks' stored outputs: python docs/build.py OUTPUT_FOLDER."""

import gc
import re
import sys
import tempfile
from pathlib import Path
from typing import Any

import nbformat
from pages import as_page
from reference import NOTEBOOKS, entry_pages, link_to_entries, notebooks
from sphinx.cmd.build import build_main

DOCS = Path(__file__).resolve().parent
PARTS = {
    "Start here": "01_tour/*",
    "The method": "02_method/*",
    "The theory": "03_theory/*",
    "Beyond the paper: the automatic fit": "04_automatic/*",
    "Beyond the paper: evidence": "05_inference/*",
    "Beyond the paper: tuning": "06_tuning/*",
    "The paper's experiments": "07_paper/*",
    "Case studies": "08_cases/*",
    "Guides": "09_guides/*",
    "Benchmarks": "10_benchmarks/*",
    "Reference": "11_reference/*",
    "The inside": "12_inside/index",
}


def toctree(pages: str, *options: str) -> str:
    return "\n".join(["```{toctree}", ":glob:", *options, "", pages, "```"])


def pages_below(index: Any) -> list[str]:
    """The pages that the tables of an `index` of the inside link to, in their order."""
    rows = [line for cell in index.cells for line in cell.source.splitlines() if line.startswith("| [")]
    return [page for row in rows for page in re.findall(r"\]\(([\w/]+)\.ipynb\)", row)]


def stage(source: Path) -> None:
    """Write the pages to `source`: the notebooks, and the entries of the reference."""
    sidebar = [toctree(pages, f':caption: "{name}"', ":hidden:") for name, pages in PARTS.items()]
    entries = {f"api/{name}": text for name, text in entry_pages().items()}
    for path in notebooks():
        page = as_page(nbformat.read(path, as_version=4), results_only=path.parent.name == "10_benchmarks")
        contents = sidebar if path == NOTEBOOKS / "index.ipynb" else []
        if path.stem == "01_api":
            link_to_entries(page)
            contents = [toctree("\n".join(entries), ":hidden:")]
        elif "12_inside" in path.parts and path.stem == "index" and (pages := pages_below(page)):
            contents = [toctree("\n".join(pages), ":hidden:", ":titlesonly:")]
        if contents:
            # In one cell: the parser pads a directive with 10,000 lines for each cell before it.
            page.cells.append(nbformat.v4.new_markdown_cell("\n\n".join(contents)))
        target = source / path.relative_to(NOTEBOOKS)
        target.parent.mkdir(parents=True, exist_ok=True)
        nbformat.write(page, target)
    (source / "11_reference/api").mkdir()
    for name, text in entries.items():
        (source / "11_reference" / f"{name}.rst").write_text(f"{text}\n", encoding="utf-8")


if __name__ == "__main__":
    gc.set_threshold(200_000)  # Sphinx keeps most of what it makes, so frequent collections find nothing
    with tempfile.TemporaryDirectory() as folder:
        stage(Path(folder))
        status = build_main(
            ["-q", "-W", "-E", "-c", str(DOCS), "-d", f"{folder}/.doctrees", folder, sys.argv[1]]
        )
    if status == 0:
        print(f"Open {Path(sys.argv[1], 'index.html')}")
    sys.exit(status)
