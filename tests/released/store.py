"""How the files beside this one were made, by commit 1adafbd. Running it on any other commit defeats their purpose."""

import contextlib
import dataclasses
import inspect
import json
import pickle
import pkgutil
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd

import cplit
from cplit import cli
from cplit.scenarios import SCENARIOS
from cplit.studies import run_study

HERE = Path(__file__).parent
ESTIMATORS = {"lasso": cplit.ChangePointLasso, "automatic": cplit.ChangePointLassoCV}


def table():
    frame = pd.read_csv(HERE / "shop.csv", index_col="day", parse_dates=True)
    return frame.drop(columns="sales"), frame.sales


def study(folder):
    methods = {name: estimator() for name, estimator in ESTIMATORS.items()}
    return run_study({"J": SCENARIOS["J"]}, methods, 2, checkpoint=folder)


def answers(model):
    """What a fitted estimator says, as plain lists."""
    X = table()[0]
    said = {name: getattr(model, name) for name in dir(model) if name.endswith("_") and name[0] != "_"}
    said |= {
        "change_labels_": model.change_labels_.astype(str),
        "predict": model.predict(X[:5], segment=0),
        "intervals": model.confidence_intervals(0.9),
        "effects": model.what_changed().effect,
        "summary": str(model.summary()),
    }
    if hasattr(model, "segmentation"):
        said["three segments"] = model.segmentation(3).coef
    return {name: np.asarray(value).tolist() for name, value in said.items()}


def parameters(function):
    with contextlib.suppress(TypeError, ValueError):
        return [
            [p.name, p.kind.name, repr(p.default)] for p in inspect.signature(function).parameters.values()
        ]
    return []


def interface():
    """Every public name and member, with its parameters; and the command line's flags."""
    found = {}
    for module in ["cplit", *(found.name for found in pkgutil.walk_packages(cplit.__path__, "cplit."))]:
        for name in getattr(import_module(module), "__all__", []):
            thing = getattr(import_module(module), name)
            found[f"{module}.{name}"] = parameters(thing)
            if inspect.isclass(thing):
                fields = (
                    [f.name for f in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
                )
                own = [key for base in thing.__mro__ if base.__module__[:5] == "cplit" for key in vars(base)]
                for key in sorted({*fields, *own}):
                    if key[0] != "_" and not key.endswith("_request"):
                        found[f"{module}.{name}.{key}"] = parameters(getattr(thing, key, None))
    for command, parser in cli._parser()._subparsers._group_actions[0].choices.items():
        found |= {f"cplit {command} {flag}": [] for flag in parser._option_string_actions}
    return found


def write_lines(name, record):
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in record.items())
    (HERE / name).write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    rng, days = np.random.default_rng(0), pd.bdate_range("2024-01-02", periods=130, name="day")
    shop = pd.DataFrame(rng.standard_normal((130, 3)), days, ["price", "promo", "rain"])
    noise = np.convolve(rng.standard_normal(132), [4, 3, 2], "valid")
    shop["sales"] = np.where(np.arange(130) < 61, -30 * shop.price, 30 * shop.promo) + 100 + noise
    shop.round(2).to_csv(HERE / "shop.csv")
    for name, estimator in ESTIMATORS.items():
        model = estimator().fit(*table())
        (HERE / f"{name}.pickle").write_bytes(pickle.dumps(model))
        write_lines(f"{name}.json", answers(model))
    for command in "fit", "conditions":
        with (HERE / f"{command}.json").open("w") as file, contextlib.redirect_stdout(file):
            cli.main([command, str(HERE / "shop.csv"), "--target", "sales", "--json"])
    study(HERE / "checkpoint")
    write_lines("interface.json", interface())
