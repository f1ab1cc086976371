import _thread
import signal
import subprocess
import sys
import threading
import warnings

import numpy as np
import pytest

import cplit
from cplit.basics.running import interruptible
from cplit.costs.numba import NumbaCost
from cplit.search.dp import dp_path


@pytest.mark.parametrize(
    "model", ["ChangePointLasso(1e-3, 1)", "ChangePointLasso(1e-3, 1, search='bs', n_jobs=2)"]
)
def test_ctrl_c_ends_a_fit_that_would_take_very_long(model):
    code = f"""
import cplit, signal, threading
signal.signal(signal.SIGINT, signal.default_int_handler)
X, y = cplit.paper_model(3, 3000).sample(3000, 0)
cplit.ChangePointLasso().fit(X[:9], y[:9])
threading.Timer(0.5, print, ["fitting"], dict(flush=True)).start()
cplit.{model}.fit(X, y)
"""
    with subprocess.Popen(
        [sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as child:
        try:
            assert child.stdout.readline().strip() == b"fitting"
            child.send_signal(signal.SIGINT)
            assert (
                b"KeyboardInterrupt" in child.communicate(timeout=60)[1]
            )  # a guard against hanging, not a timing
        finally:
            child.kill()


def test_ctrl_c_is_heard_before_a_routine_that_cannot_be_stopped_returns():
    released, returned = threading.Event(), []

    def routine(_):
        _thread.interrupt_main()
        returned.append(released.wait(30))  # a guard against hanging, not a timing

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            interruptible(routine, None)
        assert not returned
    finally:
        released.set()
        signal.signal(signal.SIGINT, previous)


@pytest.mark.parametrize("model", [cplit.ChangePointLasso(), cplit.ChangePointLassoCV(search="dp")])
def test_a_search_of_hours_is_announced_before_it_starts(model):
    X, y = cplit.paper_model(2, 4).sample(500_000, 0)
    with warnings.catch_warnings(), pytest.raises(RuntimeWarning, match=r'hour.*search="bs"'):
        warnings.simplefilter("error")
        model.fit(X, y)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_table_too_large_for_memory_is_refused():
    with pytest.raises(MemoryError, match="fewer segments"):
        dp_path(NumbaCost(np.ones((100_000, 1)), np.ones(100_000), 1, delta=1))


def test_least_squares_on_very_many_columns_is_refused():
    with pytest.raises(MemoryError, match="lam above 0"):
        cplit.ChangePointLasso(lam=0, gamma=1).fit(*cplit.paper_model(2, 6000).sample(20, 0))


@pytest.mark.parametrize(("progress", "shown"), [(True, True), ("auto", False), (False, False)])
def test_progress(progress, shown, sales, capsys):
    cplit.ChangePointLasso(progress=progress).fit(*sales)
    assert ("%|" in capsys.readouterr().err) == shown
