"""Notebooks are tests too. The one on the crime data is skipped, not downloaded for, if its file is absent."""

import os
from pathlib import Path

import pytest

FILE = "CommViolPredUnnormalizedData.txt"


def pytest_collection_modifyitems(items):
    if not Path(os.environ.get("CPLIT_DATA", os.devnull), FILE).is_file():
        for item in items:
            if "crime" in item.path.name:
                item.add_marker(pytest.mark.skip(reason=f"set CPLIT_DATA to a folder that holds {FILE}"))
