"""Trends, kinks and seasons follow the time itself; and rows can be put in order by any quantity."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cplit

DAYS = pd.date_range("2015", periods=3000)
SPACINGS = {
    "decades, then years": pd.Index(np.r_[1700:1950:10, 1950:2020], name="year"),
    "quarters, then months": pd.period_range("2000-01", periods=200, freq="M")[np.r_[0:120:3, 120:200]],
    "days, then weeks": DAYS[np.r_[0:50, 50:400:7]],
    "a long hole": DAYS[np.r_[0:50, 400:450]],
    "at random": DAYS[np.sort(np.random.default_rng(0).choice(3000, 120, replace=False))],
}


def elapsed(times):
    counts = np.asarray(getattr(times, "asi8", times), float)
    return (counts - counts[0]) / np.ptp(counts)


def noisy(mean, times, seed=1):
    return pd.Series(mean + np.random.default_rng(seed).standard_normal(len(mean)), times, name="y")


@pytest.mark.parametrize("spacing", SPACINGS)
def test_a_straight_line_has_no_change_however_it_is_sampled(spacing):
    y = noisy(200 * elapsed(times := SPACINGS[spacing]), times)
    table = cplit.design("y ~ trend", y.to_frame())
    assert_allclose(table.data.trend / table.data.trend.max(), elapsed(times))
    assert cplit.ChangePointLasso().fit(table.data, table.target).n_segments_ == 1
    model = cplit.ChangePointRegression().fit(None, y)
    assert model.n_segments_ == 1 and np.abs(model.level_ - 200 * elapsed(times)).max() < 1


@pytest.mark.parametrize("spacing", SPACINGS)
def test_a_kink_is_found_at_its_time_with_its_slope_and_is_carried_on(spacing):
    t = elapsed(times := SPACINGS[spacing])
    kink = len(t) * 3 // 4
    y = noisy(100 * t - 900 * np.maximum(t - t[kink - 1], 0), times)
    model = pickle.loads(pickle.dumps(cplit.ChangePointRegression().fit(None, y[:-5])))
    (first, last), bend = *model.confidence_intervals(0.999), model.transitions(0.999).squeeze()
    span = cplit.design("y ~ trend", y.to_frame()).data.trend.max()
    assert (
        bend.kind == "bend" and first <= kink <= last and bend.lower - 0.01 < -900 / span < bend.upper + 0.01
    )
    assert np.abs(model.predict(None, index=times[-5:]) - y[-5:]).max() < 5


def test_the_summary_names_the_unit_of_a_slope():
    times = SPACINGS["quarters, then months"]
    assert "trend of 1 per month" in str(
        cplit.ChangePointRegression().fit(None, noisy(199 * elapsed(times), times)).summary()
    )


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2020", periods=40, freq="ME"),
        pd.date_range("2020", periods=40, freq="BMS"),
        pd.bdate_range("2020", periods=41).delete(17),
        pd.date_range("2020-03-10", periods=40, tz="Europe/Berlin"),
        pd.period_range("1659-01", periods=40, freq="M"),
        pd.Index([f"{2019 + week // 52}-W{week % 52 + 1:02}" for week in range(30, 70)]),
        pd.Index(range(1800, 2000, 5)),
    ],
)
def test_a_calendars_own_irregularity_is_no_uneven_spacing(times):
    assert cplit.design("y ~ trend", noisy(np.zeros(40), times).to_frame()).data.trend.tolist() == list(
        range(40)
    )


@pytest.mark.parametrize("share", [0.8, 0.4])
def test_seasons_keep_their_phase_across_missing_times(share):
    months = pd.period_range("2000-01", periods=240, freq="M")
    months = months[np.append(True, np.random.default_rng(0).random(239) < share)]
    data = cplit.design("y ~ cycle(12, 1) + season(12)", noisy(np.zeros(len(months)), months).to_frame()).data
    assert_allclose(data.iloc[:, 0], np.sin(2 * np.pi * (months.month - 1) / 12), atol=1e-9)
    assert data["season[4]"].tolist() == list(months.month == 4)


def test_the_change_over_a_decade_is_no_yearly_growth():
    y = noisy(np.zeros(95), SPACINGS["decades, then years"]).to_frame()
    assert cplit.design("diff(y) ~ 1", y).target.index.tolist() == list(range(1951, 2020))
    assert "unevenly spaced" in repr(
        cplit.design("diff(y) ~ 1", noisy(np.zeros(120), SPACINGS["at random"]).to_frame())
    )


@pytest.fixture
def people():
    rng = np.random.default_rng(2)
    frame = pd.DataFrame({"age": rng.integers(20, 70, 300), "x": rng.standard_normal(300)})
    return frame.assign(y=np.where(frame.age < 50, 1, -1) * frame.x + rng.standard_normal(300) / 2)


@pytest.mark.parametrize("kind", [int, float, pd.CategoricalDtype(range(20, 70), ordered=True)])
@pytest.mark.parametrize("estimator", [cplit.ChangePointRegression, cplit.ChangePointLasso])
def test_ordering_by_age_finds_the_threshold_between_two_ages(people, estimator, kind):
    table = cplit.design("y ~ .", people.astype({"age": kind}), time="age")
    model = estimator().fit(table.data, table.target)
    assert table.target.tolist() == people.sort_values("age", kind="stable").y.tolist()
    assert model.change_labels_.tolist() == [50] and model.change_points_.tolist() == [sum(people.age < 50)]
    assert "panel" not in f"{table} {model.summary()}" and "49 different values of age" in str(
        model.summary()
    )


@pytest.mark.parametrize("seed", range(4))
def test_the_level_bends_and_steps_only_between_ties(people, seed):
    mean = 0.5 * np.maximum(people.age - 40, 0) + 9 * (people.age >= 60)
    table = cplit.design("y ~ 1", people.assign(y=noisy(mean, people.index, seed)), time="age")
    model, ages = cplit.ChangePointRegression().fit(table.data, table.target), table.target.index
    assert np.abs(model.change_labels_ - [41, 60]).max() <= 2
    assert all(ages[row - 1] < ages[row] for row in model.change_points_)
    assert pd.Series(model.level_).groupby(ages).agg(np.ptp).max() < 1e-9


def test_text_without_an_order_only_labels_the_rows(people):
    table = cplit.design("y ~ x", people.assign(name=[f"p{row}" for row in range(300)][::-1]), time="name")
    assert table.target.tolist() == people.y.tolist() and "as they stand" in table.notes[0]
