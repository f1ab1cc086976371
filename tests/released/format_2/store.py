"""How the files beside this one were made, by commit dc69a4c. On any other commit they lose their purpose.

From the folder `tests`: python -m released.format_2.store
"""

import contextlib
import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from released import store as first
from released.format_2 import samples
from scipy.signal import lfilter

import cplit
from cplit import cli
from cplit.costs.numba import NumbaCost
from cplit.search.bs import bs_tree
from cplit.theory.interval_checks import measure_events
from cplit.theory.theorem_checks import check_theorem

HERE = Path(__file__).parent


def panel():
    """Eight firms in thirty years, with persistent noise and common shocks. Prices matter more from 2005."""
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([range(1990, 2020), list("ABCDEFGH")], names=["year", "firm"])
    X = pd.DataFrame(rng.normal(5, 2, (240, 3)), index, ["price", "promo", "rain"])
    noise = lfilter([1], [1, -0.7], rng.normal(size=(30, 8)) + rng.normal(size=(30, 1)), axis=0)
    y = np.where(np.arange(240) < 120, 1, 3) * X.price + X.promo + noise.ravel()
    return X, y.rename("sales")


def stable():
    X, y = first.table()
    return X[:60], y[:60]


def wild():
    X, y = first.table()
    X.iloc[20, 2] = -9999
    return X + 3, y


def factor():
    """Thirty columns with a common factor, for which later versions choose another prior."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((120, 30)) + rng.standard_normal((120, 1))
    return X, 0.2 * X.sum(axis=1) + 2 * X[:, 0] * (np.arange(120) >= 60) + rng.standard_normal(120)


#: By name: the estimator, its data, and whether it is questioned before it is pickled.
PICKLES = {
    "automatic": (cplit.ChangePointLassoCV(), first.table, False),
    "automatic_questioned": (cplit.ChangePointLassoCV(shared=["rain"], max_segments=4), first.table, True),
    "automatic_panel": (cplit.ChangePointLassoCV(), panel, True),
    "automatic_stable": (cplit.ChangePointLassoCV(), stable, True),
    "automatic_wild": (cplit.ChangePointLassoCV(standardize=False, delta=0.1), wild, False),
    "automatic_level": (cplit.ChangePointLassoCV(), lambda: (None, panel()[1].to_numpy()), False),
    "automatic_factor": (cplit.ChangePointLassoCV(), factor, False),
    "lasso": (cplit.ChangePointLasso(standardize=False), panel, False),
    "lasso_questioned": (cplit.ChangePointLasso(n_segments=2), first.table, True),
    "lasso_panel": (cplit.ChangePointLasso(n_segments=2), panel, True),
}


def answers(model, X):
    """What an estimator that was fitted to `X` says, as plain lists."""
    said = {name: getattr(model, name) for name in dir(model) if name.endswith("_") and name[0] != "_"}
    said |= {
        "change_labels_": [str(label) for label in model.change_labels_],
        "predict": model.predict(X, segment=0)[:5],
        "intervals": model.confidence_intervals(0.9),
        "jumps": model.what_changed().select_dtypes("number"),
        "summary": str(model.summary()),
    }
    if X is not None:
        said["by label"] = model.predict(np.asarray(X), segment="label")[::20]
        said["conditions"] = str(model.check_conditions(X))
    if hasattr(model, "segmentation"):
        said["three segments"] = np.c_[model.segmentation(3).coef, model.segmentation(3).intercept]
    for name in "fitted_values_", "residuals_", *["noise_sd_"] * ("noise_sd_" in said):
        said[name] = said[name][::20]
    return {name: np.asarray(value).tolist() for name, value in said.items()}


def results():
    """The other things that a user may have pickled."""
    truth = cplit.PiecewiseModel([0, 0.5, 1], [[2, 0], [-2, 0]], design="rademacher")
    (X, y), model = truth.sample(40, 0), cplit.ChangePointLassoCV().fit(*first.table())
    cost = NumbaCost(X, y, 0.3, delta=0.25)
    return {
        "unfitted": cplit.ChangePointLassoCV(delta=7),
        "truth": truth,
        "cost": cost,
        "tree": bs_tree(cost, gamma=0.2),
        "summary": model.summary(),
        "fit": model.segmentation(3),
        "test": cplit.change_test(X, y, 0),
        "map": cplit.tuning_map(*panel(), lams=[0.5], delta=0.25),
        "ordered": cplit.ordered_cv(*panel(), [0.5], max_segments=2),
        "conditions": cplit.check_conditions(truth, 40, lam=0.3, gamma=0.2, delta=0.25),
        "tuning": cplit.check_tuning(truth, 40, gamma=50, delta=0.25, replications=3, random_state=0),
        "size": cplit.required_sample_size(truth, 0.5, 0.25, 0, replications=4),
        "events": measure_events(truth, X, y),
        "theorem": check_theorem(truth, cost, gamma=0.2),
        "design": cplit.design("sales ~ price", pd.concat(stable(), axis=1)[:8]),
    }


def write_lines(name, record):
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in record.items())
    (HERE / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    stored = {}
    for name, (model, data, questioned) in PICKLES.items():
        X, y = data()
        unquestioned = pickle.dumps(model.fit(X, y))
        stored[name] = answers(model, X)
        (HERE / f"{name}.pickle").write_bytes(pickle.dumps(model) if questioned else unquestioned)
    write_lines("estimators", stored)
    oldest = pickle.loads((first.HERE / "automatic.pickle").read_bytes())
    (HERE / "from_format_1.pickle").write_bytes(pickle.dumps(oldest))
    (HERE / "results.pickle").write_bytes(pickle.dumps(others := results()))
    write_lines("results", {name: repr(thing) for name, thing in others.items() if name != "cost"})
    for command in "fit", "conditions":
        with (HERE / f"{command}.json").open("w") as file, contextlib.redirect_stdout(file):
            cli.main([command, str(first.HERE / "shop.csv"), "--target", "sales", "--json"])
    first.study(HERE / "checkpoint")
    write_lines("interface", first.interface())
    fits = {number: samples.estimators(number) for number in range(60)}
    write_lines("samples", {str(k): [samples.said(model, k) for model in pair] for k, pair in fits.items()})
