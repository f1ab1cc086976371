import os
import subprocess
import sys
from functools import partial

import cloudpickle
import joblib
import pytest
from distributed import Client, LocalCluster
from pandas.testing import assert_frame_equal

import cplit
from cplit.scenarios import from_model
from cplit.studies import run_study

cloudpickle.register_pickle_by_value(sys.modules[__name__])  # workers cannot import this file
SCENARIOS = {f"k = {k}": partial(from_model, cplit.paper_model(k, 200), 60) for k in (2, 3)}
METHODS = {"dp": cplit.ChangePointLasso(delta=0.25)}


def assert_same(first, second):
    assert_frame_equal(first.drop(columns="seconds"), second.drop(columns="seconds"), check_exact=True)


@pytest.fixture(scope="module")
def serial():
    return run_study(SCENARIOS, METHODS, 4)


def test_results_depend_neither_on_workers_nor_on_company(serial):
    assert_same(run_study(SCENARIOS, METHODS, 4, n_jobs=2), serial)
    assert_same(run_study({"k = 3": SCENARIOS["k = 3"]}, METHODS, 4), serial[4:].reset_index(drop=True))
    assert serial.estimation_error.nunique() == 8 and not serial.error.any()


def test_an_interrupted_study_resumes(serial, tmp_path, monkeypatch):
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
    assert len(calls) == 4 + 6


def test_other_settings_are_never_reused(tmp_path):
    def noisy(sigma):
        return {"k = 2": lambda rng: from_model(cplit.paper_model(2, 200, sigma=sigma), 60, rng)}

    other = {"dp": cplit.ChangePointLasso(delta=0.2)}
    studies = [(noisy(1), METHODS, 0), (noisy(2), METHODS, 0), (noisy(1), other, 0), (noisy(1), METHODS, 1)]
    errors = {
        run_study(s, m, 1, seed=seed, checkpoint=tmp_path).estimation_error[0] for s, m, seed in 2 * studies
    }
    assert len(errors) == len(list(tmp_path.iterdir())) == 4


def test_fingerprints_are_the_same_in_another_process():
    code = """
import cplit, numpy as np
from cplit.fingerprints import fingerprint
truth = cplit.paper_model(2, 10, "toeplitz")
scenario = lambda rng: np.abs(truth.sample(9, rng)) if rng in {"a", "b", "c"} else 0
print(fingerprint([scenario, cplit.ChangePointLasso()]))
"""
    assert len({subprocess.check_output([sys.executable, "-c", code]) for _ in range(2)}) == 1


@pytest.mark.parametrize("crash", [False, True])
def test_one_failure_loses_nothing_else(crash):
    doomed = run_study(SCENARIOS, {"first": lambda sample: {"y": sample.y[0]}}, 1).y[0]

    def fragile(sample):
        if sample.y[0] == doomed:
            os._exit(1) if crash else 1 / 0
        return [30]

    with pytest.warns(RuntimeWarning, match="1 replication"):
        table = run_study(SCENARIOS, {"fragile": fragile}, 2, n_jobs=2)
    assert table.error.astype(bool).tolist() == [True, False, False, False] and table.hausdorff[1] == 0


def test_a_dask_cluster_gives_the_serial_result_even_if_a_worker_dies(serial, tmp_path):
    def kill_once(sample, model):
        try:
            (tmp_path / "killed").mkdir()
        except FileExistsError:
            return {}
        os._exit(1)

    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with (
        LocalCluster(**options) as cluster,
        Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        assert_same(run_study(SCENARIOS, METHODS, 4), serial)
        assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
        assert_same(run_study(SCENARIOS, METHODS, 4, score=kill_once), serial)
    assert (tmp_path / "killed").exists()
