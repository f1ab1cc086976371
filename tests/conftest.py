import matplotlib
import numpy as np
import pandas as pd
import pytest

from cplit.automatic import prices, scale, selection
from cplit.inference import scan
from cplit.kernels import sweep

matplotlib.use("agg")
KERNELS = sweep.sweep_from, prices._runs_price, selection._eliminate, scale._last_starts, scan._by_window


@pytest.fixture
def sales():
    """A dated table in which the price stops mattering, and promotions start to, at row 61."""
    rng = np.random.default_rng(0)
    days = pd.bdate_range("2024-01-02", periods=130, name="day")
    X = pd.DataFrame(rng.standard_normal((130, 3)).round(2), days, ["price", "promo", "Größe"])
    X.iloc[59:63, :2] = [1.5, 1.25]
    y = np.where(np.arange(130) < 61, -300 * X.price, 300 * X.promo) + 1000 + 20 * rng.standard_normal(130)
    return X, pd.Series(y.round(2), days, name="sales")


@pytest.fixture(autouse=True)
def each_kernel_is_compiled_once():
    """Arguments of a second type, such as a writeable array or a whole number, would cost the user seconds."""
    yield
    assert not [kernel.__name__ for kernel in KERNELS if len(getattr(kernel.compiled, "signatures", [])) > 1]
