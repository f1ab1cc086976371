"""Reference values on the paper's data."""

import os
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cplit
from cplit.costs.cvxpy import CvxpyCost
from cplit.costs.numba import NumbaCost
from cplit.datasets import CRIME_FILE, load_communities_and_crime

pytestmark = pytest.mark.skipif(
    not Path(os.environ.get("CPLIT_DATA", os.devnull), CRIME_FILE).is_file(),
    reason=f"set CPLIT_DATA to a folder that holds {CRIME_FILE}",
)


@pytest.fixture(scope="module")
def scaled():
    crime = load_communities_and_crime()
    return [(part - part.mean()) / part.std() for part in (crime.data, crime.target)]


def test_the_sample():
    crime = load_communities_and_crime()
    assert crime.data.shape == (319, 124) and crime.region.is_monotonic_increasing
    assert crime.region.value_counts(sort=False).cumsum().tolist() == [117, 195, 227, 319]


@pytest.mark.parametrize(
    ("search", "rss", "changes"),
    [
        ("dp", [50.78, 41.49, 45.10, 46.96], [[43], [30, 108], [29, 54, 108]]),
        ("bs", [50.78, 41.49, 38.13, 42.49], [[43], [43, 108], [27, 43, 108]]),
    ],
)
def test_ordered_cv(scaled, search, rss, changes):
    result = cplit.ordered_cv(
        *scaled, [0.1], max_segments=4, search=search, fit_intercept=False, standardize=False
    )
    assert_allclose(result.rss.loc[0.1], rss, atol=0.006)
    assert [(result.change_points(0.1, k) // 2).tolist() for k in (2, 3, 4)] == changes


@pytest.mark.filterwarnings("error")
def test_the_smallest_penalty_is_solved_exactly(scaled):
    X, y = (part[::2] for part in scaled)
    stops = np.arange(36, 161)
    assert_allclose(
        NumbaCost(X, y, 0.001).costs(20, stops)[::31],
        CvxpyCost(X, y, 0.001).costs(20, stops[::31]),
        rtol=1e-6,
    )
