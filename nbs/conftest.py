"""Notebooks are tests too. The one on the crime data is skipped, not downloaded for, if its file is absent."""

import json
import os
from pathlib import Path

import pytest

FILE = "CommViolPredUnnormalizedData.txt"


def pytest_ignore_collect(collection_path):
    """A notebook whose code is all exported runs nothing that importing its module does not."""
    if collection_path.suffix != ".ipynb":
        return None
    cells = json.loads(collection_path.read_text(encoding="utf-8"))["cells"]
    code = ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]
    return all(source.startswith(("#| export", "#| default_exp")) for source in code) or None


def pytest_collection_modifyitems(items):
    if not Path(os.environ.get("CPLIT_DATA", os.devnull), FILE).is_file():
        for item in items:
            if "crime" in item.path.name:
                item.add_marker(pytest.mark.skip(reason=f"set CPLIT_DATA to a folder that holds {FILE}"))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    """Notebooks run side by side, one to a core, so spare threads of the linear algebra would only spin."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("OPENBLAS_NUM_THREADS", "1")
        return (yield)
