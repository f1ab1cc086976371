"""A study resumes if, and only if, its code still does what it did."""

import functools
import itertools
import json
import subprocess
import sys
import types

import numpy as np
import pytest
from scipy import stats
from test_studies import METHODS, SCENARIOS, assert_same

import cplit
from cplit.scenarios import Sample, from_model
from cplit.studies import run_study

pytestmark = pytest.mark.slow


def drawn(noise):
    return Sample(np.ones((len(noise), 1)), noise, np.zeros(0, int), np.zeros((1, 1)))


NORMAL = {"normal": lambda rng: drawn(rng.standard_normal(5))}


def test_an_interrupted_study_resumes(tmp_path, monkeypatch):
    serial = run_study(SCENARIOS, METHODS, 4)
    fit, calls = cplit.ChangePointLasso.fit, []

    def interrupted_fit(self, X, y):
        calls.append(1)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return fit(self, X, y)

    monkeypatch.setattr(cplit.ChangePointLasso, "fit", interrupted_fit)
    with pytest.raises(KeyboardInterrupt):
        run_study(SCENARIOS, METHODS, 4, checkpoint=tmp_path)
    next(tmp_path.iterdir()).write_text('{"format": 1, "ro')
    assert_same(run_study(SCENARIOS, METHODS, 4, checkpoint=tmp_path), serial)
    assert len(calls) == 4 + 1 + 6  # one replay


@pytest.mark.filterwarnings("ignore:A replay")
def test_other_settings_are_never_reused(tmp_path):
    def noisy(sigma):
        return {"k = 2": lambda rng: from_model(cplit.paper_model(2, 200, sigma=sigma), 60, rng)}

    other = {"dp": cplit.ChangePointLasso(0.5, delta=0.25)}
    studies = [(noisy(1), METHODS, 0), (noisy(2), METHODS, 0), (noisy(1), other, 0), (noisy(1), METHODS, 1)]
    errors = {
        run_study(s, m, 1, seed=seed, checkpoint=tmp_path).estimation_error[0] for s, m, seed in 2 * studies
    }
    assert len(errors) == len(list(tmp_path.iterdir())) == 4


def test_fingerprints_are_the_same_in_another_process():
    code = """
import cplit, numpy as np
from cplit.studies.checkpoints import digest, settings
from cplit.studies.fingerprints import fingerprint
truth = cplit.paper_model(2, 10, "toeplitz")
scenario = lambda rng: np.abs(truth.sample(9, rng)) if rng in {"a", "b", "c"} else 0
print(fingerprint(both := [scenario, cplit.ChangePointLasso()]), settings(both), digest(truth.sample(9, 0)))
"""
    assert len({subprocess.check_output([sys.executable, "-c", code]) for _ in range(2)}) == 1


def behind_a_cache(value):
    return functools.cache(lambda: value)


def in_a_private_attribute(value):
    return type("Holder", (), {"_value": value, "get": lambda self: self._value})().get


def two_modules_away(value):
    outer = types.ModuleType("outer")
    outer.inner = types.SimpleNamespace(value=value)
    return lambda: outer.inner.value


@pytest.mark.parametrize("hide", [behind_a_cache, in_a_private_attribute, two_modules_away])
@pytest.mark.parametrize("place", ["scenario", "method", "score"])
def test_a_hidden_change_is_noticed_and_undoing_it_brings_the_rows_back(place, hide, tmp_path):
    def study(value, **options):
        get = {name: hide(value if name == place else 1) for name in ("scenario", "method", "score")}
        return run_study(
            {"normal": lambda rng: drawn(get["scenario"]() * rng.standard_normal(5))},
            {"mean": lambda sample: {"mean": get["method"]() * sample.y.mean()}},
            3,
            score=lambda sample, answer: {"score": get["score"]()},
            **options,
        )

    first = study(1, checkpoint=tmp_path)
    with pytest.warns(RuntimeWarning, match="run again"):
        second = study(2, checkpoint=tmp_path)
    assert_same(second, study(2))
    assert study(1, checkpoint=tmp_path).equals(first) and study(2, checkpoint=tmp_path).equals(second)


def test_a_scenario_that_holds_a_random_state_resumes_with_one_replay_in_twenty(tmp_path):
    noise, calls = stats.t(5), []
    scenarios = {"t": lambda rng: drawn(noise.rvs(5, random_state=rng))}
    methods = {"mean": lambda sample: calls.append(1) or {"mean": sample.y.mean(), "none": np.nan}}
    first = run_study(scenarios, methods, 41, checkpoint=tmp_path)
    noise.rvs(3)
    assert run_study(scenarios, methods, 41, checkpoint=tmp_path).equals(first) and len(calls) == 41 + 3


def test_a_sample_that_has_changed_is_run_again_even_if_it_is_not_replayed(tmp_path):
    calls = []

    def method(sample):
        calls.append(sample)
        return {"y": sample.y[0]}

    def study(limit, **options):
        calls.clear()
        scenarios = {"cut": lambda rng: drawn(np.minimum(rng.standard_normal(1), limit))}
        return run_study(scenarios, {"y": method}, 12, **options)

    first = study(9, checkpoint=tmp_path)
    limit = first.y[0]
    second = study(limit, checkpoint=tmp_path)
    assert 1 < len(calls) == 1 + (first.y > limit).sum() < 12  # one replay, and those that were cut
    assert_same(second, study(limit))


def test_a_setting_counts_even_where_the_answer_is_the_same(tmp_path):
    def above(sample, limit=100):
        return {"above": int(np.sum(sample.y > limit))}

    methods = [above, functools.partial(above, limit=200), lambda s: above(s, 300), lambda s: above(s, 400)]
    methods += [cplit.ChangePointLasso(1, gamma, delta=2) for gamma in (100, 200)]
    for method in [*methods, cplit.ChangePointLasso(1, 200, delta=2, n_jobs=2)]:
        assert not run_study(NORMAL, {"method": method}, 1, checkpoint=tmp_path).error[0]
    assert len(list(tmp_path.iterdir())) == len(methods)


def test_a_replay_may_differ_by_rounding_alone(tmp_path):
    methods = {"mean": lambda sample: {"mean": sample.y.mean()}}
    first = run_study(NORMAL, methods, 1, checkpoint=tmp_path)
    (file,) = tmp_path.iterdir()
    record = json.loads(file.read_text())
    record["row"]["mean"] *= 1 + 1e-13
    file.write_text(json.dumps(record))
    assert run_study(NORMAL, methods, 1, checkpoint=tmp_path).seconds[0] == first.seconds[0]
    record["row"]["mean"] *= 1 + 1e-6
    file.write_text(json.dumps(record))
    with pytest.warns(RuntimeWarning, match="run again"):
        assert_same(run_study(NORMAL, methods, 1, checkpoint=tmp_path), first)


LAPS = itertools.count(0.5, 0.001)  # as from a stopwatch, no two are alike


def test_a_timing_does_not_stop_a_study_from_resuming_nor_hide_a_change(tmp_path):
    factor = [1]

    def study():
        methods = {"mean": lambda sample: {"mean": factor[0] * sample.y.mean(), "fit": next(LAPS)}}
        return run_study(NORMAL, methods, 5, score=lambda *_: {"lap": next(LAPS)}, checkpoint=tmp_path)

    first = study()
    assert study().equals(first) and len(list(tmp_path.iterdir())) == 5
    factor[0] = 2
    with pytest.warns(RuntimeWarning, match="run again"):
        assert np.allclose(study()["mean"], 2 * first["mean"])


def test_change_points_that_are_drawn_without_a_seed_never_resume(tmp_path):
    draws = iter(range(100))
    methods = {"drawn": lambda _: {"row": next(draws), "lap": next(LAPS)}}
    first = run_study(NORMAL, methods, 2, checkpoint=tmp_path)
    with pytest.warns(RuntimeWarning, match="without a seed"):
        assert not {*first.row} & {*run_study(NORMAL, methods, 2, checkpoint=tmp_path).row}
