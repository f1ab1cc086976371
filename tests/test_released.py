"""What the release at commit 1adafbd offered and stored still works."""

import json
import pickle
import shutil

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from released.store import ESTIMATORS, HERE, answers, interface, study, table
from sklearn.base import clone

import cplit
from cplit import cli


def stored(name):
    return json.loads((HERE / f"{name}.json").read_text())


def loaded(name):
    return pickle.loads((HERE / f"{name}.pickle").read_bytes())


def test_names_and_signatures():
    today = interface()
    for name, released in stored("interface").items():
        assert name in today
        positional = [entry for entry in released if entry[1] != "KEYWORD_ONLY"]
        assert today[name][: len(positional)] == positional, name
        assert all(entry in today[name] for entry in released), name
        assert not [entry for entry in today[name] if entry not in released and "_empty" in entry[2]], name


@pytest.mark.parametrize("name", ESTIMATORS)
def test_an_old_pickle_gives_its_old_answers(name):
    model = loaded(name)
    for again in model, pickle.loads(pickle.dumps(model)):
        said = answers(again)
        for key, value in stored(name).items():
            if np.asarray(value).dtype.kind == "U":
                assert said[key] == value, key
            else:
                assert_allclose(said[key], value, rtol=1e-12, err_msg=key)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_an_old_pickle_draws_checks_and_refits(name):
    model, (X, y) = loaded(name), table()
    assert "1 change" in model._repr_html_() and repr(model) == repr(ESTIMATORS[name]())
    assert model.check_conditions(X).estimated
    if name == "lasso":
        assert model.check_tuning(X, 0, replications=2).change_points == (61,)
    assert np.isnan(model.pvalues_).all() and model.what_changed().pvalue.isna().all()
    with pytest.raises(ValueError, match="Fit it again"):
        model.plot_evidence()
    assert_allclose(model.predict(X, segment="label"), model.fitted_values_)
    for draw in "plot", "plot_diagnostics", *["plot_cv"] * (name == "automatic"):
        plt.close(getattr(model, draw)().figure)
    for refitted in clone(model).fit(X, y), model.fit(X, y):
        assert refitted.change_points_.tolist() == [61] and refitted.pvalues_[0] < 0.001
        assert answers(refitted).keys() >= stored(name).keys()


def test_an_old_checkpoint_resumes(tmp_path, monkeypatch):
    rows = [json.loads(file.read_text())["row"] for file in (HERE / "checkpoint").iterdir()]
    monkeypatch.setattr(cplit, "__version__", "9.0", raising=False)
    with pytest.warns(RuntimeWarning, match="automatic.*format 1") as heard:  # which has been improved since
        resumed = study(shutil.copytree(HERE / "checkpoint", tmp_path / "checkpoint"))
    assert sorted(resumed.seconds) == sorted(row["seconds"] for row in rows) and len(heard) == 1


def assert_same_layout(new, old):
    if isinstance(old, dict):
        for key, value in old.items():
            assert_same_layout(new[key], value)
    elif isinstance(old, list) and old:
        assert_same_layout(new[0], old[0])
    elif old is not None:
        assert type(new) is type(old)


@pytest.mark.parametrize("command", ["fit", "conditions"])
def test_the_json_keeps_its_keys(command, capsys):
    assert cli.main([command, str(HERE / "shop.csv"), "--target", "sales", "--json"]) == 0
    new, old = json.loads(capsys.readouterr().out), stored(command)
    assert_same_layout(new, old)
    for key in "format", "target", "n_rows", "change_points", "change_labels", "level", "holds":
        assert new.get(key) == old.get(key)
