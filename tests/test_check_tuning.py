import json
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import signal
from sklearn.exceptions import NotFittedError

import cplit
from cplit import ChangePointLasso
from cplit.costs.registry import get_backend
from cplit.costs.solver import Solver
from cplit.inference.checks import noise_resampler
from cplit.plots import plot_ordered_cv, plot_tuning_report
from cplit.tuning.simulation import Experiment, Tuning, distinguishable, one_run

pytestmark = pytest.mark.slow

TRUTH = cplit.paper_model(3, 20, design="rademacher")


@pytest.mark.parametrize("search", ["dp", "bs"])
@pytest.mark.parametrize("gamma", [0.13, 0.25])  # too many in some runs, and too few
def test_every_run_is_a_fit_of_the_papers_estimator(search, gamma):
    report = cplit.check_tuning(TRUTH, 60, 0.3, gamma, 0.15, search, replications=30, random_state=1)
    rng = np.random.default_rng(1)
    TRUTH.sample(60, rng)
    model = ChangePointLasso(0.3, gamma, delta=0.15, search=search, fit_intercept=False, standardize=False)
    found = [model.fit(*TRUTH.sample(60, seed)).change_points_ for seed in rng.integers(2**63, size=30)]
    counts = np.array([len(changes) for changes in found])
    shares = [np.mean(counts == 2), np.mean(counts > 2), np.mean(counts < 2)]
    assert report.outcomes().share.tolist() == shares and report.recovery == shares[0] and 0 < shares[0] < 1
    assert report.limits.met[["(4a)", "(4b)"]].tolist() == pytest.approx([1 - shares[1], 1 - shares[2]])
    errors = [np.abs(changes - [18, 42]).max() for changes in found if len(changes) == 2]
    assert report.location_error == pytest.approx(np.mean(errors))
    assert report.runs.well_placed.sum() == np.sum(np.array(errors) <= 4.5)


def test_the_printed_limits_are_where_the_conditions_tip():
    truth = cplit.PiecewiseModel([0, 0.5, 1], [[1], [-1]], sigma=0.002, design="rademacher")
    limits = cplit.check_tuning(truth, 100, 0.002, 0.05, 0.25, replications=1).limits.printed
    assert limits[["(1)", "(2a)", "(4b)"]].tolist() == pytest.approx([0.484, 1 / 24, 0.121])
    rows = cplit.check_conditions(truth, 100, limits["(2b)"], 0.05, 0.25).to_frame()
    assert rows.factor["Condition (2b)"] == pytest.approx(1) and rows.right["Condition (3)"] == limits["(3)"]
    assert limits["(4a)"] == pytest.approx(6 * 1213.02 * 0.002**2, rel=1e-5)


def test_the_measured_limits_of_a_sample_that_is_worked_out_by_hand():
    X = np.tile([[1.0, 1], [1, -1]], (50, 1))
    coef = np.repeat([[3, 0], [0, 0], [0, 2]], [36, 48, 16], axis=0)
    signal, noise = np.sum(X * coef, axis=1), 0.1 * X[:, 1]
    signal[36:38] = 3  # so the first cut is two rows late
    experiment = Experiment(
        lambda _: (X, signal, noise), np.array([0, 36, 84, 100]), np.ones(2, bool), Solver()
    )
    run = one_run(experiment, Tuning(0.01, 0.1, 0.1), None)
    assert (run["location_error"], run["delta_max"], run["sparsity_max"]) == (2, 0.14, np.inf)
    # A coefficient b in a share w of the rows is emptied at λ = 2b√w. The second change is the weaker.
    assert (run["lam_min"], run["lam_max"]) == pytest.approx((0.2 * 0.48**0.5, 4.2 * 0.4))


@pytest.mark.parametrize(("size", "count"), [(0.55, 1), (0.6, np.inf)])
def test_a_column_must_keep_half_its_variance(size, count):
    X = np.tile([[1.0, 1], [1, -1]], (10, 1))
    X[:10, 1] *= size  # which keeps the share 2s² / (1 + s²): 0.46 and 0.53
    assert distinguishable(get_backend("numba")(X, X[:, 0], 0), np.array([True, False]), 0, 10) == count


def test_only_a_hopeless_tuning_is_stopped_early():
    poor, hopeless = (
        cplit.check_tuning(TRUTH, 100, 0.1, gamma, replications=20, random_state=0) for gamma in (0.06, 0.001)
    )
    assert poor.verdict == "fails" and (len(poor.runs), len(hopeless.runs)) == (20, 10)
    assert "stopped early" in str(hopeless) and "stopped early" not in str(poor)
    window = poor.limits.loc["(4a)"]
    assert window.low < window.measured == np.sort(poor.runs.gamma_min)[9] < window.high


def test_overfitted_residuals_are_scaled_up_to_the_noise():
    rng = np.random.default_rng(0)
    draw = noise_resampler(0.3 * rng.standard_normal(2000), np.full(2000, 2.0), np.zeros(0))
    assert draw(rng).std() == pytest.approx(2, rel=0.05)


def test_threads_change_nothing(capsys):
    one, two = (
        cplit.check_tuning(
            TRUTH, 80, gamma=0.01, replications=25, random_state=0, n_jobs=jobs, progress=jobs == 2
        )
        for jobs in (1, 2)
    )
    assert one.runs.equals(two.runs) and str(one) == str(two) and "%|" in capsys.readouterr().err
    assert str(pickle.loads(pickle.dumps(one))) == str(one)


@pytest.mark.parametrize(
    ("tuning", "mistake", "cause"),
    [
        ({"gamma": 5}, "too few", "True cuts gain less"),
        ({"lam": 0.05, "gamma": 0.002}, "too many", "fits noise"),
        ({"lam": 9}, "too few", "drops the signal"),
        ({"delta": 0.4}, "too few", "no room"),
    ],
)
@pytest.mark.parametrize("on_data", [False, True])
def test_a_bad_tuning_is_explained_and_its_cure_works(tuning, mistake, cause, on_data):
    X, y = TRUTH.sample(140, 2)
    if on_data:
        report = ChangePointLasso(**tuning).fit(X, y).check_tuning(X, 0, replications=30)
    else:
        report = cplit.check_tuning(TRUTH, 140, **tuning, replications=30, random_state=0)
    assert report.verdict == "fails" and report.outcomes().share[mistake] > 0.8
    assert cause in " ".join(str(report).split()) and "nan" not in str(report)
    assert (
        cplit.check_tuning(TRUTH, 140, *report.suggestion[:3], replications=40, random_state=5).recovery
        > 0.85
    )
    plt.close(plot_tuning_report(report).figure)


def test_the_suggested_delta_means_the_rows_that_were_simulated():
    truth = cplit.PiecewiseModel([0, 20 / 130, 1], [[3, 0], [-3, 0]])
    report = cplit.check_tuning(truth, 130, 0.3, 50, delta=20, replications=20, random_state=0)
    assert report.suggestion.delta == 0.15 and "delta=0.15," in str(report)


def test_lam_is_not_blamed_for_a_change_in_the_level():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(120, 5)), np.repeat([0, 3], 60) + rng.normal(size=120)
    report = ChangePointLasso(1, 0.01).fit(X, y).check_tuning(X, 0, replications=20)
    assert report.suggestion.lam == 1 and report.limits.met["(2a)"] == 1 and "λ is so" not in str(report)


def test_few_runs_give_a_cautious_verdict():
    assert "could change" in " ".join(
        str(cplit.check_tuning(TRUTH, 100, replications=2, random_state=0)).split()
    )


def test_a_hopeless_model_gets_no_false_hope():
    weak = cplit.paper_model(3, 20, sigma=10)
    text = str(cplit.check_tuning(weak, 60, replications=20, random_state=0))
    assert "too weak" in " ".join(text.split()) and "Try" not in text


def test_no_change_and_no_signal():
    for coef in [1, 0, 0], [0, 0, 0]:
        truth = cplit.PiecewiseModel([0, 1], coef)
        report = cplit.check_tuning(truth, 80, 0.3, 0.3, replications=20, random_state=0)
        assert (
            report.verdict == "works" and report.suggestion is None and "nan" not in report._repr_markdown_()
        )
        plt.close(plot_tuning_report(report).figure)


def test_the_check_on_data_does_not_depend_on_units():
    X, y = TRUTH.sample(120, 0)
    plain, scaled = (
        ChangePointLasso(0.3 * unit, 0.06 * unit**2)
        .fit(X * unit + shift, y * unit + shift)
        .check_tuning(X * unit + shift, 0, replications=20)
        for unit, shift in [(1, 0), (1000, 5)]
    )
    assert plain.runs.n_segments.equals(scaled.runs.n_segments) and 0 < plain.recovery < 1


def test_persistent_noise_is_simulated():
    rng = np.random.default_rng(0)
    X, shocks = rng.standard_normal((200, 3)), rng.standard_normal(200)
    persistent = signal.lfilter([0.6], [1, -0.8], shocks)  # of the same variance
    reports = [
        ChangePointLasso(0.3, 0.08).fit(X, X[:, 0] + noise).check_tuning(X, 0, replications=30)
        for noise in (shocks, persistent)
    ]
    assert [report.verdict for report in reports] == ["works", "fails"]
    assert all("false alarms only" in " ".join(str(report).split()) for report in reports)


@pytest.mark.parametrize("search", ["dp", "bs"])
def test_a_fixed_number_of_segments(sales, search):
    right, wrong = (
        ChangePointLasso(n_segments=k, search=search).fit(*sales).check_tuning(sales[0], 0, replications=10)
        for k in (2, 3)
    )
    assert right.verdict == "works" and "2024-03-27" in str(right) and "(4a)" not in right.limits.index
    assert wrong.recovery == 0 and "too high" in " ".join(str(wrong).split())


def test_the_level_alone():
    y = np.repeat([0, 3], 40) + np.random.default_rng(0).standard_normal(80)
    report = ChangePointLasso(gamma=0.3).fit(None, y).check_tuning(None, 0, replications=10)
    assert report.change_points == (40,) and report.recovery == 1 and "nan" not in str(report)


def test_labels_given_apart_and_constant_data(sales):
    X, y = sales
    labelled = ChangePointLasso().fit(X, y, index=pd.RangeIndex(1000, 1130))
    assert "1061" in str(labelled.check_tuning(X, 0, replications=2))
    assert ChangePointLasso().fit(X, 0 * y + 3).check_tuning(X, 0, replications=2).recovery == 1


def test_bad_checks_are_named(sales):
    X, y = sales
    model = ChangePointLasso().fit(X, y)
    for call, error, cause in [
        (lambda: ChangePointLasso().check_tuning(X), NotFittedError, "fit"),
        (lambda: model.check_tuning(X[:50]), ValueError, "same X"),
        (lambda: model.check_tuning(X[::-1]), ValueError, "in order"),
        (lambda: ChangePointLasso(1e9, 1).fit(X, y).check_tuning(X[::-1]), ValueError, "in order"),
        (lambda: model.check_tuning(X, y), TypeError, "no y"),
        (lambda: cplit.required_sample_size(TRUTH, rule=(0.3, 0.1)), TypeError, "function of n"),
        (lambda: cplit.check_tuning(cplit.PiecewiseModel([0, 0.5, 1], [[1], [1]]), 50), ValueError, "Merge"),
        (lambda: model.check_tuning(None), ValueError, "columns"),
        (lambda: model.check_tuning(X, replications=0), ValueError, "replications"),
        (lambda: cplit.check_tuning(model, 100), TypeError, r"check_tuning\(X\)"),
        (lambda: cplit.check_tuning(TRUTH, 100, lam=-1), ValueError, "lam"),
        (lambda: cplit.check_tuning(TRUTH, 100, delta=101), ValueError, "delta"),
        (lambda: cplit.check_tuning(TRUTH, 2), ValueError, "Raise n"),
        (lambda: cplit.check_tuning(TRUTH, 100, search="auto"), ValueError, "search"),
    ]:
        with pytest.raises(error, match=cause):
            call()


def test_the_sample_size_is_a_number_that_follows_the_noise():
    quiet, loud = (
        cplit.required_sample_size(cplit.paper_model(2, 10, sigma=sigma), 0.8, 0.25, 0, replications=50)
        for sigma in (1, 3)
    )
    assert 2 * quiet < loud < loud.theorem / 1e9 and json.dumps(loud) == f"{loud}" == str(loud + 0)
    below = loud.tried[loud.tried.index < loud]
    assert loud.tried.recovery[loud] >= 0.8 > below.recovery.max() and loud <= 1.1 * below.index.max()
    assert repr(pickle.loads(pickle.dumps(loud))) == repr(loud)


@pytest.mark.parametrize(
    ("truth", "options", "cause"),
    [
        (TRUTH, {"delta": 0.4}, "shortest true segment"),
        (TRUTH, {"delta": 10}, "fraction"),
        (TRUTH, {"recovery": 90}, "share below 1"),
        (TRUTH, {"max_n": 30}, "max_n=30"),
        (TRUTH, {"max_n": 10}, "max_n=10"),
        (TRUTH, {"max_n": 100, "rule": lambda n: (0.3, 50)}, "max_n=100"),
        (cplit.paper_model(2, 4, sigma=0), {}, "without noise"),
        (cplit.PiecewiseModel([0, 0.5, 1], [[1], [1]]), {}, "same coefficients"),
    ],
)
def test_a_sample_size_out_of_reach(truth, options, cause):
    with pytest.raises(ValueError, match=cause):
        cplit.required_sample_size(truth, **options, random_state=0)


@pytest.mark.parametrize("lams", [[0.3], [0], [0.5, 0, 0.1], [1, 0.1, 0.3]])
@pytest.mark.parametrize(("most", "size"), [(1, 1), (40, 1), (3, 0)])  # a size of 0 is a perfect fit
def test_the_picture_of_the_papers_cross_validation_has_a_cell_for_each_tuning(lams, most, size):
    X, y = TRUTH.sample(120, 0)
    result = cplit.ordered_cv(X[:, :2], size * y, lams, delta=2, max_segments=most, search="bs")
    ax = plot_ordered_cv(result)
    ax.figure.canvas.draw()
    (cells,), (lam, k) = ax.collections, result.best
    across, up = cells.get_coordinates()[0, :, 0], cells.get_coordinates()[:, 0, 1]
    assert cells.get_array()[up.searchsorted(k) - 1, across.searchsorted(lam) - 1] == result.rss.min(
        axis=None
    )
    assert ax.lines[-1].get_xydata().tolist() == [[lam, k]]
    plt.close(ax.figure)
