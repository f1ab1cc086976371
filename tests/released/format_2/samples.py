"""Sixty varied samples, each with the settings under which it is fitted, and what a fit says of them."""

import warnings

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import cplit

NOISES = {
    "normal": lambda rng, n: rng.standard_normal(n),
    "persistent": lambda rng, n: lfilter([1], [1, -0.7], rng.standard_normal(n)),
    "heavy": lambda rng, n: rng.standard_t(2.5, n),
    "uneven": lambda rng, n: rng.standard_normal(n) * np.where(np.arange(n) // (n // 5) == 2, 4, 1),
}
SIGNALS = {
    "none": lambda rng, X, t: X[:, 0] - X[:, 1],
    "flip": lambda rng, X, t: X[:, 0] + np.where(t < 0.4, 2, -2) * X[:, 1],
    "step": lambda rng, X, t: X[:, 0] + 5 * (t > 0.6),
    "episode": lambda rng, X, t: X[:, 0] + 4 * X[:, 2] * (abs(t - 0.5) < 0.12),
    "dense": lambda rng, X, t: X @ rng.normal(0, 3 / X.shape[1] ** 0.5, X.shape[1]) * (t > 0.5),
    "four": lambda rng, X, t: 3 * X[:, 1] * (-1) ** (t // 0.2),
    "drift": lambda rng, X, t: X[:, 0] + 8 * t * X[:, 1],
}
SHAPES = (120, 4), (90, 150), (240, 12), (60, 30), (400, 6)
AUTOMATIC = [
    {},
    {"standardize": False},
    {"shared": [0]},
    {"search": "bs"},
    {"fit_intercept": False},
    {"delta": 0.15, "max_segments": 3},
    {"search": "dp", "n_jobs": 2},
    {"max_segments": 1},
    {"fit_intercept": False, "standardize": False},
]
PAPER = [
    {},
    {"lam": 0.4, "gamma": 0.3, "delta": 0.2, "fit_intercept": False, "standardize": False},
    {"n_segments": 3, "search": "bs"},
    {"lam": 0.3, "gamma": 50.0, "delta": 12, "standardize": False},
    {"lam": 0.5, "n_segments": 2, "delta": 0.25, "backend": "sklearn"},
    {"gamma": 0.4, "delta": 0.15, "fit_intercept": False},
    {"n_segments": 2, "delta": 3},
]


def sample(number):
    """The cycles have lengths without a common factor, so the samples mix their features."""
    rng, (n, p) = np.random.default_rng([2026, number]), SHAPES[number % 5]
    X = rng.standard_normal((n, p))
    X[:, 3] += 8 * X[:, 1] * (number % 11 == 1)  # a look-alike
    signal, noise = list(SIGNALS.values())[number % 7], list(NOISES.values())[number % 4]
    y = signal(rng, X, np.arange(n) / n) + noise(rng, n)
    if number % 3:
        X, y = X * rng.uniform(0.5, 2, p) + rng.normal(0, 1, p), 10 * y + 50
    if number % 13 == 5:
        X[n // 3, 0], y[n // 4] = -9999, y[n // 4] + 40 * y.std()
    if number % 17 == 2:
        return None, y
    if number % 11 == 6:
        index = pd.MultiIndex.from_product(
            [range(1980, 1980 + n // 6), list("ABCDEF")], names=["year", "firm"]
        )
        X, y = X[: len(index)], y[: len(index)] + np.repeat(rng.normal(0, y.std() / 3, n // 6), 6)
    elif number % 11 in (3, 4, 9):
        index = pd.period_range("1990-01", periods=n, freq="M")
    else:
        return X, y
    return pd.DataFrame(X, index).add_prefix("v"), pd.Series(y, index, name="sales")


def estimators(number):
    """The automatic fit and the paper's estimator, set up for this sample."""
    options = AUTOMATIC[number % 9], PAPER[number // 2 % 7]
    if sample(number)[0] is None:
        options = {}, {}
    return cplit.ChangePointLassoCV(**options[0]), cplit.ChangePointLasso(**options[1])


def said(model, number):
    """What the `model` answers on this sample."""
    with warnings.catch_warnings(record=True, action="always") as heard:
        model.fit(*sample(number))
    return {
        "change_points": model.change_points_.tolist(),
        "fitted": model.fitted_values_[:: len(model.fitted_values_) // 4].tolist(),
        "sizes": np.abs(model.coef_).sum(axis=1).tolist(),
        "summary": str(model.summary(top=3)),
        "warnings": [str(warning.message) for warning in heard],
    }
