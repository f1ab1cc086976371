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
from cplit.search.dp import dp, dp_path
from cplit.search.pruning import pruned_dp

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    "model", ["ChangePointLasso(1e-3, 1)", "ChangePointLasso(1e-3, 1, search='bs', n_jobs=2)"]
)
@pytest.mark.unix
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


@pytest.mark.parametrize(
    "model", [cplit.ChangePointLasso(delta=20), cplit.ChangePointRegression(search="dp")]
)
def test_a_search_of_hours_is_announced_before_it_starts(model):
    X, y = cplit.paper_model(2, 4).sample(200_000, 0)
    with warnings.catch_warnings(), pytest.raises(RuntimeWarning, match=r'hour.*search="bs"'):
        warnings.simplefilter("error")
        model.fit(X, y)


def reputed(seconds):
    """A backend that says that each fit takes so long."""
    return type("Reputed", (NumbaCost,), {"seconds_per_fit": lambda self: seconds})


@pytest.mark.parametrize(
    "searches",
    [
        lambda X, y, **options: cplit.ChangePointLasso(**options).fit(X, y),
        lambda X, y, **options: cplit.ChangePointRegression(search="dp", **options).fit(X, y),
        lambda X, y, **options: cplit.tuning_map(X, y, [0.1, 0.2, 0.3], **options),
        lambda X, y, **options: cplit.ordered_cv(X, y, [0.1, 0.2, 0.3], **options),
    ],
)
def test_it_is_announced_once(searches):
    with pytest.warns(RuntimeWarning, match="hour") as heard:
        searches(*cplit.paper_model(2, 4).sample(60, 0), backend=reputed(1000))
    assert len(heard) == 1


def test_the_announcement_allows_for_pruning():
    X, y = cplit.paper_model(3, 4).sample(2000, 0)
    slow = reputed(0.01)  # the whole table has a million segments, so nearly three hours
    with warnings.catch_warnings(action="error"):
        assert cplit.ChangePointLasso(0.1, 0.1, backend=slow).fit(X, y).n_segments_ == 3
        with pytest.raises(RuntimeWarning, match="about 3 hour"):
            dp(slow(X, y, 0.1), gamma=0.1)
        with pytest.raises(RuntimeWarning, match="hour"):  # at no price, little can be ruled out
            cplit.ChangePointLasso(0.1, 0, backend=reputed(0.1)).fit(X, y)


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


def test_the_announcement_counts_the_time_to_skip_what_is_pruned(monkeypatch):
    monkeypatch.setattr("cplit.search.pruning.SECONDS_TO_SKIP", 100.0)
    with pytest.warns(RuntimeWarning, match="hour"):
        pruned_dp(NumbaCost(*cplit.paper_model(3, 4).sample(200, 0), 0.1), gamma=0.1, width=4)
