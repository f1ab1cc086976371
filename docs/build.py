"""Build the site from the notebooks' stored outputs: python docs/build.py OUTPUT_FOLDER."""

import ast
import gc
import re
import sys
import tempfile
from importlib import import_module
from pathlib import Path

import nbformat
from sphinx.cmd.build import build_main

DOCS = Path(__file__).resolve().parent
NOTEBOOKS = DOCS.parent / "nbs"
PARTS = {
    "Guides": "guides/*",
    "Case studies": "cases/*",
    "Basics": "00_basics/*",
    "The model": "01_model/*",
    "Segment costs": "02_costs/*",
    "Searches": "03_search/*",
    "Theory": "04_theory/*",
    "Tuning": "05_tuning/*",
    "The automatic fit": "06_automatic/*",
    "Inference": "06_inference/*",
    "Plots": "07_plots/*",
    "Estimators": "08_estimators/*",
    "Data, studies and the shell": "09_outer/*",
    "The paper's experiments": "paper/*",
    "Benchmarks": "benchmarks/*",
    "Tables": "10_tables/*",
    "The compiled solver": "11_kernels/*",
}


def contents() -> list[str]:
    """The sidebar: the parts in reading order."""
    return [
        f"```{{toctree}}\n:caption: {name}\n:hidden:\n:glob:\n\n{pages}\n```" for name, pages in PARTS.items()
    ]


def reference(paths: list[Path]) -> list[str]:
    """An autodoc section for each chapter that exports public names."""
    sections = []
    for path in paths:
        match = re.search(r"#\| default_exp ([\w.]+)", path.read_text(encoding="utf-8"))
        if match and "__init__" not in match[1] and import_module(module := f"cplit.{match[1]}").__all__:
            chapter = f"[The chapter](../{path.relative_to(NOTEBOOKS).as_posix()})"
            sections.append(f"## {module}\n\n{chapter}\n\n```{{eval-rst}}\n.. automodule:: {module}\n```")
    return sections


def only_imports(code: str) -> bool:
    return all(isinstance(node, ast.Import | ast.ImportFrom) for node in ast.parse(code).body)


def stage(source: Path) -> None:
    """Copy the notebooks to `source`, without their export directives."""
    paths = sorted(path for path in NOTEBOOKS.rglob("*.ipynb") if ".ipynb_checkpoints" not in path.parts)
    additions = {"index": contents(), "11_reference": reference(paths)}
    for path in paths:
        notebook = nbformat.read(path, as_version=4)
        for cell in notebook.cells:
            if cell.cell_type == "code":
                hidden = cell.source.startswith("#| hide")
                cell.source = re.sub(r"(?m)^#\|.*\n?", "", cell.source)
                cell.metadata.tags = ["remove-input"] if hidden else []
                if only_imports(cell.source):
                    cell.metadata.tags = ["hide-input"]
                    cell.metadata.mystnb = {
                        "code_prompt_show": "Show imports",
                        "code_prompt_hide": "Hide imports",
                    }
        notebook.cells = [cell for cell in notebook.cells if cell.source.strip()]
        if path.stem in additions:
            # In one cell: the parser pads a directive with 10,000 lines for each cell before it.
            notebook.cells.append(nbformat.v4.new_markdown_cell("\n\n".join(additions[path.stem])))
        notebook.metadata.language_info = {"name": "python", "pygments_lexer": "ipython3"}
        target = source / path.relative_to(NOTEBOOKS)
        target.parent.mkdir(parents=True, exist_ok=True)
        nbformat.write(notebook, target)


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
