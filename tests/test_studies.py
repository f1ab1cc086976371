import os
import sys
import threading
import warnings
from functools import partial

import cloudpickle
import dask
import joblib
import pytest
from distributed import Client, LocalCluster
from pandas.testing import assert_frame_equal

import cplit
from cplit.basics.running import Run
from cplit.scenarios import from_model
from cplit.studies import run_study, workers
from cplit.studies.checkpoints import Shelf

pytestmark = pytest.mark.slow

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


def cluster_of(**options):
    return LocalCluster(**options, host="127.0.0.1", dashboard_address="127.0.0.1:0")


def test_a_dask_cluster_gives_the_serial_result_even_if_workers_die(serial, tmp_path):
    def kill_once(sample, model):
        try:
            (tmp_path / "killed").mkdir()
        except FileExistsError:
            return {}
        os._exit(1)

    doomed = run_study(SCENARIOS, {"first": lambda sample: {"y": sample.y[0]}}, 1).y[0]
    fatal = {"fatal": lambda sample: os._exit(1) if sample.y[0] == doomed else [30]}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),  # so that others are blamed too
        cluster_of(n_workers=2, threads_per_worker=2) as cluster,
        Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        assert_same(run_study(SCENARIOS, METHODS, 4), serial)
        assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
        assert_same(run_study(SCENARIOS, METHODS, 4, score=kill_once), serial)
        with pytest.warns(RuntimeWarning, match="1 replication"):
            table = run_study(SCENARIOS, fatal, 1)
    assert (tmp_path / "killed").exists() and table.error.tolist() == ["The worker process died.", ""]


def test_a_cluster_that_has_lost_its_workers_says_so(monkeypatch):
    monkeypatch.setattr(workers, "PATIENCE", 0.05)
    with (
        cluster_of(n_workers=0) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask", wait_for_workers_timeout=0),
        warnings.catch_warnings(),
        pytest.raises(RuntimeWarning, match="no workers"),
    ):
        warnings.simplefilter("error", RuntimeWarning)
        run_study(SCENARIOS, METHODS, 1)


def test_each_row_has_its_own_warning_on_threads():
    both = threading.Barrier(2, timeout=60)  # a guard against hanging, not a timing

    def noisy(sample):
        both.wait()
        Run().call(lambda: warnings.warn(str(sample.y[0]), stacklevel=1))  # from a thread of its own, even
        both.wait()
        return {"y": str(sample.y[0])}

    before = warnings.showwarning, list(warnings.filters)
    with joblib.parallel_config(backend="threading"):
        table = run_study(SCENARIOS, {"noisy": noisy}, 3, n_jobs=2)
    assert table.warning.tolist() == table.y.tolist() and table.y.nunique() == 6
    assert (warnings.showwarning, warnings.filters) == before


def six_with_one_fatal(doomed):
    one = {"k = 2": SCENARIOS["k = 2"]}
    first = run_study(one, {"first": lambda sample: {"y": sample.y[0]}}, 6, n_jobs=1).y[doomed]
    with pytest.warns(RuntimeWarning, match="failed"):
        return run_study(one, {"fatal": lambda sample: os._exit(1) if sample.y[0] == first else [30]}, 6)


def test_a_fatal_replication_ends_under_dasks_own_settings():
    with cluster_of(n_workers=2) as cluster, Client(cluster), joblib.parallel_config(backend="dask"):
        table = six_with_one_fatal(3)
    assert table.error.tolist() == [""] * 3 + ["The worker process died."] + [""] * 2
    assert table.hausdorff.count() == 5


def test_a_study_whose_workers_are_gone_for_good_keeps_its_rows(monkeypatch, tmp_path):
    monkeypatch.setattr(workers, "PATIENCE", 0)
    with (
        cluster_of(n_workers=1, threads_per_worker=1) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask", wait_for_workers_timeout=0.01),
    ):
        monkeypatch.setattr(
            Shelf, "store", lambda *_: cluster.sync(cluster.scale_down, list(cluster.workers))
        )
        with pytest.warns(RuntimeWarning, match="no workers"):
            table = run_study(SCENARIOS, METHODS, 50, checkpoint=tmp_path)
    assert 0 < table.hausdorff.count() == (table.error == "").sum() < 100


def test_joblibs_other_backends(serial):
    class Plain(joblib.parallel.ThreadingBackend):
        supports_return_generator = False

    for backend in "multiprocessing", Plain():
        with joblib.parallel_config(backend=backend, n_jobs=2):
            assert_same(run_study(SCENARIOS, METHODS, 4), serial)
    with joblib.parallel_config(backend="multiprocessing", n_jobs=2):
        assert (
            os.getpid() not in run_study(SCENARIOS, {"pid": lambda _: {"pid": os.getpid()}}, 1).pid.tolist()
        )
