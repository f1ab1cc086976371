"""Notebooks are tests too. The one on the crime data is skipped, not downloaded for, if its file is absent."""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

CRIME_FILE = "CommViolPredUnnormalizedData.txt"
SECONDS_PER_CELL = 300
PRELOADED = ["matplotlib.pyplot", "sklearn.linear_model", "warm_up"]
# What a reader meets first, and what starts processes.
IN_A_KERNEL = {"nbs/index", "09_guides/01_quick_start", "09_guides/10_cluster"}
RUN = """
import multiprocessing
import os
import matplotlib.pyplot as plt
import numba
from execnb.shell import CaptureShell

os.chdir(path.parent)
shell = CaptureShell(mpl_format="png", timeout=timeout)
plt.switch_backend(plt.get_backend())
plt.uninstall_repl_displayhook()  # which would draw each figure once more, before the shell does
numba.config.DISABLE_JIT = path.stem == "sweep"  # slow to compile, and every fit runs it compiled
exec(setup)
try:
    shell.execute(path, exc_stop=True)
except BaseException:
    raise RuntimeError(shell.prettytb()) from None
finally:
    for worker in multiprocessing.active_children():  # a fork would wait five minutes for joblib's idle ones
        worker.terminate()
"""


def warning_filters(config):
    """Code that gives another process pytest's filters."""
    filters = (line.split(":") for line in config.getini("filterwarnings"))
    calls = (
        f"warnings.filterwarnings({action!r}, '', {kind}, {module!r})" for action, _, kind, module in filters
    )
    return "; ".join(["import warnings", *calls])


def run_in_a_kernel(path, setup):
    """As a reader runs it."""
    notebook = nbformat.read(path, as_version=4)
    notebook.cells.insert(0, nbformat.v4.new_code_cell(setup))
    NotebookClient(notebook, timeout=SECONDS_PER_CELL).execute(cwd=path.parent)


def run_in_a_fork(path, setup):
    """In a process of its own too, but spared the seconds that a kernel, the imports and loading the solver take."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(PRELOADED)
    with ProcessPoolExecutor(1, context) as process:
        process.submit(exec, RUN, {"path": path, "setup": setup, "timeout": SECONDS_PER_CELL}).result()


class NotebookRun(pytest.Item):
    def runtest(self):
        if "crime" in self.name and not Path(os.environ.get("CPLIT_DATA", os.devnull), CRIME_FILE).is_file():
            pytest.skip(f"set CPLIT_DATA to a folder that holds {CRIME_FILE}")
        can_fork = "forkserver" in multiprocessing.get_all_start_methods()
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("PYTHONPATH", str(Path(__file__).parents[1] / "tests"), prepend=os.pathsep)
            patch.setenv("CPLIT_QUICK", "1")
            place = f"{self.path.parent.name}/{self.name}"
            run = run_in_a_fork if can_fork and place not in IN_A_KERNEL else run_in_a_kernel
            run(self.path, warning_filters(self.config))

    def repr_failure(self, excinfo):
        return str(excinfo.value)

    def reportinfo(self):
        return self.path, 0, self.name


class Notebook(pytest.File):
    def collect(self):
        """A notebook whose code is all exported runs nothing that importing its module does not."""
        cells = nbformat.read(self.path, as_version=4).cells
        code = [cell.source for cell in cells if cell.cell_type == "code"]
        if not all(source.startswith(("#| export", "#| default_exp")) for source in code):
            yield NotebookRun.from_parent(self, name=self.path.stem)


def pytest_collect_file(file_path, parent):
    return Notebook.from_parent(parent, path=file_path) if file_path.suffix == ".ipynb" else None
