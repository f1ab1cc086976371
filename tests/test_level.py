"""A level that trends, wanders, steps, slides and bends."""

import json
import os
import pickle
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from sklearn.metrics import r2_score

import cplit
from cplit import ChangePointRegression, cli
from cplit.automatic.data import Data
from cplit.automatic.level_series import MOST_FREE, slow_terms
from cplit.automatic.search import stable_fit
from cplit.automatic.settling import settle
from cplit.automatic.structure import empty_structure
from cplit.automatic.trials import with_dense
from cplit.automatic.turns import level_first
from cplit.events import EVENTS, is_found
from cplit.hard_scenarios import shifting
from cplit.level_scenarios import LEVEL_SCENARIOS, is_close

ROWS = np.arange(300)
REAL = Path(os.environ.get("CPLIT_DATA", os.devnull), "real")
needs_data = pytest.mark.skipif(not REAL.is_dir(), reason="set CPLIT_DATA to a folder with a subfolder real")


def noise(seed=0, n=300):
    return np.random.default_rng(seed).standard_normal(n)


def fitted(X, y, **options):
    return ChangePointRegression(**options).fit(X, y)


def said(model):
    return " ".join(model.summary().assumed)


SHAPES = {
    "step": (noise().cumsum() + 15 * (ROWS >= 170), 170, 170, 15),
    "slide": (0.3 * noise() + 8 * np.clip((ROWS - 139) / 12, 0, 1), 140, 151, 8),
    "bend": (0.1 * noise() + 0.1 * ROWS - 0.3 * np.maximum(ROWS - 119, 0), 120, 120, -0.3),
}


@pytest.mark.parametrize("kind", SHAPES)
def test_one_transition_is_one_change_with_its_kind_rows_and_size(kind):
    y, first, last, size = SHAPES[kind]
    X = np.random.default_rng(1).standard_normal((300, 8))
    model = fitted(X, y + X[:, 0])
    [found] = model.transitions(0.99).itertuples()
    assert found.kind == kind and abs(found.first - first) <= 1 and abs(found.last - last) <= 1
    assert found.lower < size < found.upper and found.upper - found.lower < abs(size) / 2
    [(earliest, latest)] = model.confidence_intervals(0.99)
    assert earliest <= first <= latest < earliest + 8
    test = cplit.change_test(X, y + X[:, 0], 0)
    assert test.pvalue == pytest.approx(model.pvalues_[0]) and test.pvalue < 1e-3
    assert test.change_points == (found.first,) and "no one coefficient" not in str(model.summary())


@pytest.mark.parametrize("kind", SHAPES)
def test_a_moving_level_survives_a_pickle_a_recount_and_the_plots(kind):
    model = fitted(None, SHAPES[kind][0])
    summary = str(model.summary())
    copy = pickle.loads(pickle.dumps(model))
    assert b"cplit.automatic" not in pickle.dumps(model)
    assert str(copy.summary()) == summary and np.array_equal(copy.level_, model.level_)
    assert [len(copy.segmentation(k).change_points) for k in (1, 2, 3)] == [0, 1, 2]
    for figure in copy.plot().figure, copy.plot_evidence(), copy.plot_diagnostics():
        assert figure.axes[0].lines
        plt.close(figure)


def test_the_fitted_values_are_the_regression_plus_the_level():
    X, y, *_ = LEVEL_SCENARIOS["slope in a walk"](np.random.default_rng(0))
    model = fitted(X + 100, y)
    segments = np.searchsorted(model.change_points_, np.arange(len(y)), "right")
    assert_allclose(np.sum((X + 100) * model.coef_[segments], axis=1) + model.level_, model.fitted_values_)
    assert_allclose(model.predict(X + 100, "label"), model.fitted_values_)
    assert_allclose(model.predict(X[-1:] + 100), model.fitted_values_[-1:])
    assert r2_score(y, model.fitted_values_) > 0.9 and "short-run" in said(model)


@pytest.mark.parametrize("model", [ChangePointRegression(), cplit.ChangePointLasso()])
def test_a_flat_level_is_each_segments_intercept(model):
    model.fit(noise(1)[:, None], noise() + 5 * (ROWS >= 100))
    assert_allclose(model.level_, np.repeat(model.intercept_, [100, 200]))


@pytest.mark.parametrize(
    "labels",
    [pd.RangeIndex(312), pd.period_range("2000", periods=312, freq="M"), pd.date_range("2000", periods=312)],
)
def test_predictions_go_on_from_the_end_and_follow_a_trend_by_label(labels):
    model = fitted(None, pd.Series(0.5 * ROWS + noise(), labels[:300]))
    assert model.n_segments_ == 1 and "trend of 0.5" in said(model).replace("0.499", "0.5")
    assert_allclose(model.predict(None), 149.5, atol=0.4)
    for segment in -1, "label":
        assert_allclose(model.predict(None, segment, index=labels[300:]), 0.5 * np.arange(300, 312), atol=0.4)
    assert_allclose(model.predict(None, "label", index=labels[[7, 90]]), model.level_[[7, 90]])


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [name for name in LEVEL_SCENARIOS if name not in ("none: heavy-tailed walk", "weak step", "rare events")],
)
def test_the_scenarios_are_mostly_right_and_never_worse_than_the_mean(name):
    def right(seed):
        sample = LEVEL_SCENARIOS[name](np.random.default_rng(seed))
        model = fitted(sample.X, sample.y)
        assert r2_score(sample.y, model.fitted_values_) >= 0
        return is_close(model.change_points_, sample)

    results = [right(0), right(1)]
    assert all(results) or (any(results) and right(2))


def test_what_passes_is_an_outlier():
    y = noise().cumsum()
    y[[60, 150, 151, 152, 220]] += [40, -25, -25, -25, 1e6]
    with pytest.warns(UserWarning, match="220"):
        model = fitted(None, y)
    assert model.n_segments_ == 1 and np.abs(model.level_ - noise().cumsum()).max() < 8


@pytest.mark.parametrize("n", [400, 8000])
def test_skewed_noise_that_grows_does_not_move_the_mean(n):
    y = np.repeat([1, 3], n // 2) * (np.exp(noise(n=n)) - np.exp(0.5))
    model = fitted(None, y)
    assert model.n_segments_ == 1 and cplit.change_test(None, y, 0).pvalue > 0.05
    assert abs(model.intercept_[0] - y.mean()) < 0.1


def test_a_rare_event_that_becomes_more_common_is_a_change_in_the_mean():
    y = np.random.default_rng(0).binomial(1, np.repeat([0.03, 0.12], 1000))
    model = fitted(None, y)
    [row] = model.change_points_
    [(earliest, latest)] = model.confidence_intervals(0.99)
    assert earliest <= 1000 <= latest < earliest + 600
    assert_allclose(model.intercept_, [y[:row].mean(), y[row:].mean()], atol=0.002)


@pytest.mark.parametrize(
    ("y", "changes"),
    [(np.full(300, 3.0), []), (2.0 * ROWS, []), (np.abs(ROWS - 99.0), [100]), (1.0 * (ROWS >= 70), [70])],
)
def test_series_without_noise(y, changes):
    model = fitted(None, y)
    assert model.change_points_.tolist() == changes and "wanders" not in said(model)
    assert_allclose(model.fitted_values_, y, atol=1e-3)


def test_the_step_is_given_at_the_date_and_not_at_the_columns_means():
    y = (ROWS >= 220) * (4 + 0.2 * (ROWS - 220)) + noise()
    model = fitted(pd.DataFrame({"trend": ROWS}), y, moving_level=False)
    assert model.what_changed(features="(level)").jump.item() < -5
    [found] = model.transitions(0.99).itertuples()
    assert 0 < found.lower < 4 < found.upper and "(level)" not in str(model.summary())


def test_the_switches():
    y = 0.05 * ROWS + lfilter([1], [1, -0.5], np.random.default_rng(0).standard_t(2.5, 300))
    usual = said(fitted(None, y))
    for name, words in (
        ("moving_level", "trend of"),
        ("autoregression", "autoregression"),
        ("robust", "heavy tails"),
    ):
        assert words in usual and words not in said(fitted(None, y, **{name: False}))
    with pytest.raises(ValueError, match="robust must be one of True, False"):
        fitted(None, y, robust="no")


def test_with_every_switch_off_the_fit_is_least_squares():
    x = noise(1)
    y = 3 * x + np.exp(noise())
    model = fitted(x[:, None], y, moving_level=False, autoregression=False, robust=False)
    assert_allclose([model.coef_.item(), model.intercept_.item()], np.polyfit(x, y, 1))


def test_the_command_line_reports_the_level_and_can_flatten_it(tmp_path, capsys):
    pd.DataFrame({"x": noise(1), "y": SHAPES["bend"][0]}).to_csv(file := tmp_path / "a.csv", index=False)
    records = []
    for flags in [], ["--flat-level", "--no-autoregression", "--equal-weights", "--max-segments", "3"]:
        assert cli.main(["fit", str(file), "--target", "y", "--json", *flags]) == 0
        records.append(json.loads(capsys.readouterr().out))
    moving, flat = records
    assert [each["kind"] for each in moving["transitions"]] == ["bend"] and len(moving["level_path"]) == 300
    assert flat["level_path"] is None and "independent" in flat["assumed"][1]


def test_changes_that_recur_are_called_seasons_and_the_named_term_removes_them():
    days = pd.date_range("2020", periods=1461)
    x, wave = noise(1, 1461), np.cos(2 * np.pi * days.day_of_year / 365.25)
    table = pd.DataFrame({"date": days, "x": x, "y": x * wave + 0.8 * noise(n=1461)})
    plain, seasonal = (cplit.design(formula, table) for formula in ("y ~ x", "y ~ x * cycle('year', 1)"))
    notes = " ".join(fitted(plain.data, plain.target).summary().notes)
    assert "recur" in notes and "cycle('year'), and its products with x," in notes
    assert "x:year[cos1]" in seasonal.data and fitted(seasonal.data, seasonal.target).n_segments_ == 1


@pytest.mark.parametrize(
    ("term", "words"),
    [("cycle('month')", "Give cycle a number"), ("cycle('week')", "too far apart"), ("cycle(1)", "above 2")],
)
def test_a_cycle_that_the_rows_cannot_show_is_refused(term, words):
    table = pd.DataFrame({"date": pd.date_range("2000", periods=300, freq="MS"), "y": noise()})
    with pytest.raises(ValueError, match=words):
        cplit.design(f"y ~ {term}", table)


@pytest.mark.parametrize(
    "name",
    [
        "Dow Jones: Black Monday",
        "Ansett's passengers: the pilots' strike",
        "US mail: the peak",
        "airline jobs: 11 September",
        "drilling jobs: the oil bust",
    ],
)
@pytest.mark.filterwarnings("ignore:Some values lie far")  # no passengers flew in the strike
def test_events_that_anyone_can_see(name):
    X, y = EVENTS[name].load()
    found = fitted(X, y).transitions()
    assert is_found(EVENTS[name], y.index, found["first"], found["last"])


@needs_data
@pytest.mark.slow
@pytest.mark.parametrize("end", ["2020-04", "2021-11"])
def test_the_fall_in_chicagos_trains(end):
    table = pd.read_csv(REAL / "chicago_transit.csv", index_col=0, parse_dates=True).loc["2019":end]
    model = fitted(pd.get_dummies(table.day_type, drop_first=True), np.log(table.rail))
    fall = model.transitions().sort_values("size").iloc[0]
    assert fall.kind == "slide" and -2.1 < fall["size"] < -1.5
    assert "2020-03-08" < str(table.index[fall["first"]]) < "2020-03-18"


@needs_data
def test_the_end_of_the_yuans_peg():
    rate = pd.read_csv(REAL / "yuan.csv", index_col=0).rate
    model = fitted(None, rate)
    assert model.change_labels_[0] in ("2005-07-21", "2005-07-22") and model.n_segments_ <= 5


def test_a_sharp_change_in_a_coefficient_pins_the_bend_that_comes_with_it():
    x = noise(1)
    model = fitted(x[:, None], noise() + (ROWS >= 140) * (30 * x + 0.03 * (ROWS - 140)))
    [(earliest, latest)] = model.confidence_intervals()
    assert model.change_points_.tolist() == [140] and latest - earliest <= 2


@pytest.mark.parametrize("kind", ["slide", "bend"])
def test_one_more_segment_keeps_the_transition(kind):
    model = fitted(None, SHAPES[kind][0])
    more = model.segmentation(3)
    assert model.change_points_[0] in more.change_points and more.segmentation.cost <= model.objective_ * 1.01


def test_labels_carry_a_trend_on_or_are_refused():
    days = pd.date_range("2020", periods=1300).delete(slice(100, 1100))
    model = fitted(None, pd.Series(0.1 * ROWS + 0.1 * noise(), days))
    assert_allclose(model.predict(None, index=days[-1:] + pd.Timedelta(days=50)), 34.9, atol=0.1)
    with pytest.raises(ValueError, match="cannot be placed"):
        model.predict(None, index=["2024-01-01"])
    assert_allclose(fitted(None, 0.1 * ROWS).predict(None, index=np.arange(400))[-1], 39.9, atol=0.01)


def test_scoring_past_rows_by_the_last_level_is_warned_of():
    X, y = noise(1)[:, None], 0.1 * ROWS + noise()
    model = fitted(X, y)
    with pytest.warns(UserWarning, match="level at the end"):
        assert model.score(X, y) < 0.9 < model.score(X, y, segment="label")


def test_in_a_walk_an_effect_is_counted_in_shocks():
    assert 12 < fitted(None, SHAPES["step"][0]).what_changed().effect.item() < 18


def test_a_slide_is_not_cut_into_a_staircase():
    for seed in range(5):
        model = fitted(None, noise(seed) + 10 * np.clip((ROWS - 119) / 15, 0, 1))
        assert model.transitions().kind.tolist() == ["slide"]


@needs_data
@pytest.mark.slow
def test_the_plants_fault_is_its_only_change():
    table = pd.read_csv(REAL / "tep_fault5.csv")
    assert fitted(table.drop(columns="xmv11"), table.xmv11).change_points_.tolist() == [160]


@pytest.mark.parametrize("rises", [0.5 + noise(), np.exp(ROWS / 100) * (1 + 0.1 * noise())])
def test_steady_growth_is_no_change(rises):
    assert fitted(None, rises.cumsum()).n_segments_ == 1


def test_the_level_goes_first_without_any_slow_column_of_a_wide_table():
    X, y = (part.to_numpy() for part in EVENTS["computer jobs: the dot-com bust"].load())
    sparse = stable_fit(Data.of((X - X.mean(axis=0)) / X.std(axis=0), y))
    stable = settle(with_dense(sparse, empty_structure(len(y)), np.zeros(1, int)))
    assert len(slow_terms(stable)) > MOST_FREE
    assert_allclose(level_first(stable).changes, [74], atol=3)


@pytest.mark.parametrize("seed", [15, 30, 41])
def test_columns_that_shift_together_are_no_step_in_the_level(seed):
    rng = np.random.default_rng([5, seed])  # under the prior of ridge regression a false step wins
    X, y, *_ = shifting(rng)
    assert fitted(X, y).n_segments_ == 1


def test_a_fit_that_is_further_off_than_the_mean_says_so():
    model = cplit.ChangePointLasso(fit_intercept=False).fit(noise(1)[:, None], 50 + noise())
    assert "needs an intercept" in said(model)
