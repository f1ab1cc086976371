"""The coefficients with their errors, one number for a jump, what a change cost, and the exports."""

import os
import pickle
import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter

import cplit
from cplit import ChangePointLasso, ChangePointRegression
from cplit.automatic.filters import PanelFilter, RowFilter
from cplit.automatic.level import Wander
from cplit.basics.panels import panel_of
from cplit.estimators.base import evidence_for
from cplit.hard_scenarios import HARD_SCENARIOS
from cplit.inference.widening import Refit

LATE = np.arange(200) >= 120


def sample(p=4, seed=1):
    """Columns with units and offsets of their own. One coefficient is small, and one moves at row 120."""
    rng = np.random.default_rng(seed)
    Z = rng.standard_normal((200, p))
    y = 3 + Z[:, 0] * (1 - 2 * LATE) + 0.1 * Z[:, 1] + Z[:, 2] + 2 * LATE + rng.standard_normal(200)
    return pd.DataFrame(Z * np.arange(1, p + 1) + 5).add_prefix("x"), pd.Series(y, name="y")


@pytest.mark.parametrize(
    "model",
    [
        ChangePointRegression(known=120),
        ChangePointRegression(known=120, standardize=False),
        ChangePointRegression(known=120, shared=["x2", "x3"]),
        ChangePointLasso(known=120, n_segments=2),
    ],
    ids=["automatic", "raw", "shared", "lasso"],
)
def test_at_a_known_date_the_coefficients_are_least_squares(model):
    (X, y), names = sample(), ["x0", "x1", "x2", "x3", "(intercept)"]
    table, X["(intercept)"] = model.fit(X, y).coefficients(0.9), 1
    shared = getattr(model, "shared", None) or []
    keys = [(name, 0 if name in shared else g) for g in (0, 1) for name in names]
    terms = list(dict.fromkeys(keys))
    Z = np.column_stack([X[name] * (1 if name in shared else g == LATE) for name, g in terms])
    values, (rss,), *_ = np.linalg.lstsq(Z, y)
    freedom, at = 200 - len(terms), [terms.index(key) for key in keys]
    errors = np.sqrt(rss / freedom * np.linalg.inv(Z.T @ Z).diagonal())
    assert table.feature.tolist() == names * 2 and set(table.method) == {"least squares"}
    assert_allclose(table[["estimate", "stderr"]].T, [values[at], errors[at]], rtol=1e-4)
    assert_allclose(table.upper - table.estimate, stats.t.isf(0.05, freedom) * errors[at], rtol=1e-4)
    assert_allclose(table.pvalue, 2 * stats.t.sf(np.abs(values / errors)[at], freedom), rtol=1e-2)


def test_without_an_intercept_or_a_change():
    X, y = (part[:120] for part in sample())
    model = ChangePointRegression(fit_intercept=False, max_segments=1, robust=False, autoregression=False)
    assert_allclose(model.fit(X, y).coefficients().estimate, np.linalg.lstsq(X, y)[0], rtol=1e-4)
    shown = model.summary().coefficients.set_index("feature").coefficient
    assert_allclose(shown, model.coefficients().set_index("feature").estimate[shown.index])


def test_a_wide_table_is_debiased_and_says_so():
    table = ChangePointRegression(known=120).fit(*sample(p=150)).coefficients()
    true = np.zeros((2, 150))
    true[:, :3] = [1, 0.05, 1 / 3], [-1, 0.05, 1 / 3]
    slopes = table[table.feature != "(intercept)"]
    assert set(table.method) == {"debiased"} and "few coefficients are large" in table.attrs["assumes"]
    assert 0.92 < np.mean((slopes.lower < true.ravel()) & (true.ravel() < slopes.upper)) < 1
    assert slopes.estimate.ne(0).all()


def test_a_coefficient_that_a_segment_cannot_show_is_unknown_and_spoils_no_other():
    X, y = sample()
    X["holiday"], X["constant"] = np.arange(200) % 20 * ~LATE == 1, 7
    model = ChangePointRegression(known=120).fit(X, y + 4 * X.holiday)
    table = model.coefficients()
    unknown = table[table.estimate.isna()]
    assert [*zip(unknown.segment, unknown.feature)] == [(0, "constant"), (1, "holiday"), (1, "constant")]
    assert np.isinf(unknown.stderr).all() and np.isfinite(table.stderr).sum() == len(table) - 3
    [step] = model.transitions().itertuples()
    true = 2 - 2 * (X.x0.mean() - 5)
    assert true - 0.6 < step.lower < true < step.upper < true + 0.6 and "unknown" in str(model.table())


@pytest.mark.parametrize("model", [ChangePointRegression(), ChangePointLasso()], ids=["automatic", "lasso"])
def test_before_after_and_the_jump_are_one_estimate(model):
    macro = cplit.datasets.load_us_macro(target="realint")
    moved, table = model.fit(macro.data, macro.target).what_changed(), model.coefficients()
    assert_allclose(moved.after - moved.before, moved.jump, atol=1e-12)
    estimates, moved = table.set_index(["segment", "feature"]).estimate, moved[moved.feature != "(level)"]
    assert_allclose(moved.before, estimates[[*zip(moved.change, moved.feature)]], rtol=1e-6)
    assert_allclose(moved.after, estimates[[*zip(moved.change + 1, moved.feature)]], rtol=1e-6)
    spread, noise = macro.data.std(ddof=0)[moved.feature], np.sqrt(np.mean(model.residuals_**2))
    assert_allclose(moved.effect, moved.jump.abs() * spread.to_numpy() / noise)
    text = str(model.summary())
    assert text.startswith(model.summary().finding[:60]) and "restates the fit's verdict" in " ".join(
        text.split()
    )
    assert not re.search(r"sure|0\.001|e-\d", text)
    assert pickle.loads(pickle.dumps(model)).coefficients().equals(table)


def test_a_step_beside_a_trend_is_the_same_in_every_table():
    rows = np.arange(200)
    y = 0.05 * rows - 2 * LATE + np.random.default_rng(0).standard_normal(200)
    model = ChangePointRegression(known=120).fit(None, y)
    start, slope, step = np.linalg.lstsq(np.c_[rows * 0 + 1, rows, LATE], y)[0]
    assert_allclose([model.transitions()["size"][0], model.what_changed().jump[0]], step, rtol=1e-5)
    expected = [start + 119 * slope, slope, start + step + 199 * slope, slope]
    assert_allclose(model.coefficients().estimate, expected, rtol=1e-5)


def test_the_intercept_under_skewed_noise_is_a_mean():
    y = np.random.default_rng(0).lognormal(size=400)
    [row] = ChangePointRegression().fit(None, y).coefficients().itertuples()
    assert row.lower < np.exp(0.5) < row.upper and row.lower > 1.3


def test_the_impact_adds_up_and_covers_the_truth():
    X, y = sample()
    X.index = y.index = pd.period_range("2000-01", periods=200, freq="M")
    model = ChangePointRegression(known="2010-01").fit(X, y + 20)
    impact, true = model.impact(), np.cumsum(2 - 2 * (X.x0[LATE] - 5))
    assert impact.index.equals(X.index[120:]) and "does not show what caused" in impact.attrs["assumes"]
    assert_allclose(impact.observed - impact.expected, impact.effect)
    assert_allclose(impact.effect.cumsum(), impact.cumulative)
    assert_allclose(impact.relative.iloc[-1], impact.observed.sum() / impact.expected.sum() - 1)
    assert np.mean((impact.cumulative_lower < true) & (true < impact.cumulative_upper)) > 0.9
    assert impact.average_lower.iloc[-1] > 1 and (impact.expected_lower < impact.expected_upper).all()
    part = model.impact("2010-01", 0.5, until="2010")
    assert len(part) == 12 and (part.effect_upper < impact.effect_upper[:12]).all()
    assert_allclose(part.expected, impact.expected[:12])
    assert len(model.plot_impact().axes) == 3
    plt.close("all")
    for arguments, message in ({"change": 1}, "from 0 to 0"), ({"until": "2005"}, "before the change"):
        with pytest.raises(ValueError, match=message):
            model.impact(**arguments)


def test_in_a_random_walk_the_forecast_is_the_last_value_and_its_error_grows():
    y = np.random.default_rng(0).standard_normal(200).cumsum() + 15 * LATE
    impact = ChangePointRegression(known=120, n_segments=2).fit(None, y).impact()
    reach = (impact.effect_upper - impact.effect_lower) / 2 / np.sqrt(np.arange(1, 81))
    assert_allclose(impact.expected, y[119], atol=1)
    assert_allclose(reach, 1.96, rtol=0.3)


def test_the_responses_own_past_gets_a_warning():
    y = sample()[1]
    model = ChangePointRegression(known=120).fit(pd.DataFrame({"last": y.shift()})[1:], y[1:])
    with pytest.warns(UserWarning, match="last hold.* earlier values of the response"):
        model.impact()


@pytest.mark.parametrize(
    "filter",
    [
        RowFilter(np.array([0.5, -0.2]), Wander((0.3, 0.8))),
        PanelFilter(panel_of(np.array([0, 0, 1, 1, 1, 2, 2, 3]), np.array(list("ababcbcc"))), 0.6, 0.4, 0.3),
    ],
)
def test_a_filter_can_be_undone(filter):
    values = np.random.default_rng(0).standard_normal(8)
    assert_allclose(filter.undone(filter(values)), values)


def test_the_exports_escape_names_and_hold_the_same_numbers():
    X, y = sample()
    model = ChangePointRegression(known=120).fit(X.rename(columns={"x0": "R&D_share", "x1": "a|b"}), y)
    table, summary = model.table(features=["R&D_share", "a|b"]), model.summary()
    first = table.cells.iloc[0, 1]
    assert table.cells.iloc[:3, 0].tolist() == ["R&D_share", "a|b", "(intercept)"]
    assert_allclose(float(first.split()[0]), model.coefficients().estimate[0], atol=0.005)
    assert rf"R\&D\_share & {first} & $-$" in table.to_latex() and r"| a\|b " in table.to_markdown()
    assert r"R\&D\_share" in summary.to_latex() and summary.to_markdown().count("|:--") == 5
    assert r"\toprule" in model.coefficients().to_latex() and "stderr" in model.coefficients().to_markdown()


def test_sicilys_smoking_ban():
    if not (path := Path(os.environ.get("CPLIT_DATA", os.devnull), "real", "sicily.csv")).is_file():
        pytest.skip("set CPLIT_DATA to a folder that holds real/sicily.csv")
    frame = pd.read_csv(path)[["year", "month", "aces", "stdpop"]]
    table = cplit.design("I(log(aces / stdpop)) ~ cycle(12, 2)", frame)
    model = ChangePointRegression(known="2005-01").fit(table.data, table.target)
    assert model.n_segments_ == 2 and model.pvalues_[0] < 0.05
    sizes = [model.transitions()["size"][0], model.impact().average.iloc[-1]]
    assert_allclose(np.expm1(sizes), -0.12, atol=0.02)


def test_a_walk_that_a_known_step_could_stand_for_is_allowed_for_and_named():
    def fitted(seed):
        rng = np.random.default_rng(seed)
        y = 0.2 * rng.standard_normal(100).cumsum() + rng.standard_normal(100)
        return ChangePointRegression(known=60, n_segments=2).fit(None, y)

    model = next(each for each in map(fitted, range(20)) if each.summary().notes)
    assert "a level that wanders explains" in model.summary().notes[0]
    [step] = model.transitions().itertuples()
    assert step.upper - step.size > 1.5 * 1.96 * model.residuals_.std() * np.sqrt(1 / 60 + 1 / 40)


def test_a_printed_jump_is_the_difference_of_the_printed_coefficients():
    X, y = sample()
    X["x3"] = X.x0 + X.x3 / 500  # so near a copy that its interval dwarfs it
    rows = [line.split() for line in str(ChangePointRegression(known=120).fit(X, y).summary()).splitlines()]
    printed = np.array([row[2:5] for row in rows if row[:1] == ["120"] and row[1].startswith("x")], float)
    assert len(printed) >= 2
    assert_allclose(printed[:, 1] - printed[:, 0], printed[:, 2], atol=1e-9)


def test_a_column_may_have_the_name_of_a_row_of_the_footer():
    X, y = sample()
    names = {"x0": "Rows", "x1": "Residual sd", "x2": "(intercept)"}
    plain, renamed = (
        ChangePointRegression(known=120).fit(table, y).table().cells for table in (X, X.rename(columns=names))
    )
    assert renamed.iloc[:, 0].tolist() == [names.get(name, name) for name in plain.iloc[:, 0]]
    assert renamed.iloc[:, 1:].equals(plain.iloc[:, 1:])


@pytest.mark.parametrize("seed", range(3))
def test_the_levels_jump_beside_a_drifting_column_is_the_step_at_the_date(seed):
    X, y, *_ = HARD_SCENARIOS["intervention"](np.random.default_rng(seed))
    model = ChangePointRegression().fit(X, y)
    [jump], [step] = model.what_changed().itertuples(), model.transitions().itertuples()
    assert jump.feature == "(level)" and jump.sure and jump.lower < -2.5 < jump.upper
    assert jump.jump == pytest.approx(step.size)
    assert jump.before == pytest.approx(model.intercept_[0] + model.coef_[0] @ X.mean(axis=0), abs=0.1)


def test_a_short_segment_is_not_charged_for_the_coefficients_that_it_shares():
    X, y, *_ = HARD_SCENARIOS["recent"](np.random.default_rng(0))
    refit = evidence_for(ChangePointRegression(known=585).fit(X, y)).work_out(Refit)
    assert refit.roomy.tolist() == [True, False]
    assert refit.left[585:].sum() == pytest.approx(15 - 3, abs=0.3)  # two jumps and the level's step


def test_remembered_answers_are_pickled_as_plain_values_and_cannot_be_changed_through_a_table():
    model = ChangePointRegression(known=120).fit(*sample())
    summary, impact = str(model.summary()), model.impact().copy()
    spoilt = model.impact()
    spoilt.iloc[:] = 0
    assert b"cplit.inference" not in (stored := pickle.dumps(model))
    assert str(pickle.loads(stored).summary()) == summary and pickle.loads(stored).impact().equals(impact)


def test_latex_has_greek_letters_as_commands_and_fits_the_line():
    X, y = sample()
    text = ChangePointRegression(known=120).fit(X.rename(columns={"x0": "Δπ_ω"}), y).table().to_latex()
    assert text.isascii() and r"$\Delta$$\pi$\_$\omega$" in text
    assert r"\resizebox" in text and text.count("{") == text.count("}")


def test_smooth_columns_and_a_short_segment_leave_a_step_its_size_and_its_interval():
    days, rng = np.arange(500), np.random.default_rng(0)
    X = np.column_stack([wave(2 * np.pi * k * days / 365) for wave in (np.sin, np.cos) for k in (1, 2, 3)])
    noise = lfilter([0.1], [1, -0.6], rng.standard_normal(500))
    y = 0.3 * X[:, 3] - 2 * (days >= 300) - (days >= 340) + 2 * (days >= 350) + noise
    model = ChangePointRegression(known=[300, 340, 350], n_segments=4).fit(X, y)
    steps = model.transitions()
    assert_allclose(steps["size"], [-2, -1, 2], atol=0.3)
    assert np.all(steps.upper - steps.lower < 1)
    refit = evidence_for(model).work_out(Refit)
    spent = 1 - refit.wide.c.terms.precision * refit.wide.c.covariance.diagonal()
    assert len(refit.c.noise.filter.phi) and refit.wide.leverages().sum() == pytest.approx(
        spent.sum(), abs=0.1
    )
    moved = model.what_changed(features=range(6))
    unknown = moved[np.isinf(moved.upper)]
    assert len(unknown) and unknown[["before", "after", "jump"]].abs().max(axis=None) < 1
