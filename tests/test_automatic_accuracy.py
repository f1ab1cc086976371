"""The automatic fit on one sample of each difficulty, and on published series. Rates are in the benchmarks."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import cplit
from cplit import ChangePointRegression
from cplit.automatic.basis import Basis
from cplit.hard_scenarios import HARD_SCENARIOS, Jumps, is_right, planted, real_table, shifting, shuffled

pytestmark = pytest.mark.slow

REAL = Path(os.environ.get("CPLIT_DATA", os.devnull), "real")


def right(sample):
    return is_right(ChangePointRegression().fit(sample.X, sample.y).change_points_, sample)


@pytest.mark.filterwarnings("ignore:Rows")
@pytest.mark.parametrize("name", HARD_SCENARIOS)
def test_hard_scenarios_are_right_in_two_of_three(name):
    results = [right(HARD_SCENARIOS[name](np.random.default_rng(seed))) for seed in range(2)]
    assert all(results) or (any(results) and right(HARD_SCENARIOS[name](np.random.default_rng(2))))


@pytest.mark.parametrize("name", ["MASS/Boston", "ISLR/College", "AER/DoctorVisits"])
@pytest.mark.parametrize("arrange", [shuffled, planted])
def test_real_tables_with_a_known_truth(name, arrange):
    assert right(arrange(*real_table(name), np.random.default_rng(0)))


def test_the_fine_differences_between_spectra_are_not_left_in_the_noise():
    sample = planted(*real_table("modeldata/meats"), np.random.default_rng(0))
    model = ChangePointRegression().fit(sample.X, sample.y)
    assert is_right(model.change_points_, sample)
    assert np.median(model.noise_sd_) < 1.5  # least squares leaves 1.22


@pytest.mark.parametrize("repeats", [0, 5])
def test_centring_and_repeated_rows_are_no_evidence_against_ridge(repeats):
    for table in np.random.default_rng(0).standard_normal((10, 60, 101)):
        table = np.r_[table, table[:repeats]]
        X, y = table[:, 1:] - table[:, 1:].mean(axis=0), table[:, 0]
        assert Basis(X, y, np.arange(100), fit_intercept=True).power == 1


def test_an_episode_is_not_left_as_one_change_in_its_middle():
    episode = Jumps(3000, 30, [700, 730], (5, 1), (2, 2), lambda rng, n: rng.standard_t(3, n))
    assert all(right(episode(np.random.default_rng(seed))) for seed in range(19, 23))


def test_dozens_of_changes():
    sample = Jumps(2100, 6, range(70, 2100, 70), (3, 1), (1, 2.5))(np.random.default_rng(0))
    assert_allclose(
        ChangePointRegression().fit(sample.X, sample.y).change_points_, sample.change_points, atol=10
    )


@pytest.mark.parametrize("order", [1, -1])
def test_a_coefficient_that_matters_at_one_end_only(order):
    X, y = Jumps(500, 30, [482], (5, 1), (2, 2.5))(np.random.default_rng(0))[:2]
    found = ChangePointRegression().fit(X[::order], y[::order]).change_points_
    assert_allclose(found, [482 if order == 1 else 18], atol=4)


@pytest.mark.parametrize("p", [20, 60])
def test_a_sparse_baseline_comes_out_sparse_when_all_columns_fit_in_one_pool(p):
    sample = Jumps(400, p, [], (5, 1))(np.random.default_rng(0))
    assert_array_equal(ChangePointRegression().fit(sample.X, sample.y).coef_ != 0, sample.coef != 0)


@pytest.mark.parametrize("p", [60, 300])
def test_beside_a_dense_baseline_only_what_moved_is_listed(p):
    sample = Jumps(250, p, [120], (p, 2 / p**0.5), (1, 3))(np.random.default_rng(0))
    model = ChangePointRegression().fit(sample.X, sample.y)
    assert np.count_nonzero(model.coef_[0]) == p
    moved = set(model.what_changed().feature) - {"(level)"}
    assert moved == {f"x{np.diff(sample.coef, axis=0).nonzero()[1].item()}"}


def test_a_dense_jump_in_persistent_noise_is_one_change():
    def noise(rng, n):
        return lfilter([0.8], [1, -0.6], rng.standard_normal(n))

    assert all(
        right(Jumps(600, 60, [380], (5, 1), (60, 0.16), noise)(np.random.default_rng(seed)))
        for seed in range(3)
    )


def test_the_demo_finds_bai_and_perrons_date_and_flipped_signs_find_none():
    macro = cplit.datasets.load_us_macro(target="realint")
    assert "1980Q4" in ChangePointRegression().fit(macro.data, macro.target).change_labels_.astype(str)
    macro, rng = cplit.datasets.load_us_macro(), np.random.default_rng(0)
    fits = [
        ChangePointRegression().fit(macro.data, macro.target * rng.choice([-1, 1], 198)) for _ in range(5)
    ]
    assert [fit.n_segments_ for fit in fits] == [1] * 5


def seat_belts(table):
    months = pd.get_dummies(table.index.str[5:]).set_axis(table.index)
    return months.join(np.log(table[["kms", "PetrolPrice"]])), np.log(table.front)


def money_demand(table):
    return pd.get_dummies(
        table[["dy2", "dR", "dR1", "dp", "m1", "y1", "R1", "season"]], drop_first=True
    ), table.dm


@pytest.mark.skipif(
    not REAL.is_dir(), reason="set CPLIT_DATA to a folder whose subfolder real holds the series"
)
@pytest.mark.parametrize(
    ("name", "regression", "dates"),
    [
        ("uk_seatbelts", seat_belts, ["1973-11", "1983-02"]),
        ("germanm1", money_demand, ["1990Q4"]),
        ("realint", lambda table: (None, table.y), ["1972Q4", "1980Q4"]),
        ("grossarl", lambda table: (None, table.fraction), [1755, 1822]),
    ],
)
def test_published_dates_to_within_one_row(name, regression, dates):
    table = pd.read_csv(REAL / f"{name}.csv", index_col=0)
    model = ChangePointRegression(moving_level=name != "grossarl")  # whose level is better seen as wandering
    assert_allclose(model.fit(*regression(table)).change_points_, table.index.get_indexer(dates), atol=1)


@pytest.mark.parametrize("unit", [1e-100, 1, 1e100])
def test_signal_along_a_common_factor_takes_the_high_power_in_any_unit(unit):
    sample = shifting(np.random.default_rng(0))
    X = unit * (sample.X - sample.X.mean(axis=0))
    basis = Basis(X, sample.y, np.arange(50), fit_intercept=True)
    assert basis.power == 2
    assert np.sum(basis.take(slice(None)) ** 2) == pytest.approx(np.sum(X**2), rel=1e-9, abs=0)
