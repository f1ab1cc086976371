"""What the releases at commits 1adafbd (format 1) and dc69a4c (format 2) offered and stored still works."""

import copy
import json
import pickle
import re
import shutil

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from released.format_2 import samples
from released.format_2 import store as second
from released.store import ESTIMATORS, HERE, answers, interface, study, table
from sklearn.base import clone

import cplit
from cplit import cli
from cplit.estimators.base import evidence_for
from cplit.search.bs import bs

NUMBER = re.compile(r"-?\d+\.?\d*(?:e[-+]\d+)?")
both_releases = pytest.mark.parametrize("folder", [HERE, second.HERE], ids=["format 1", "format 2"])


def stored(name, folder=HERE):
    return json.loads((folder / f"{name}.json").read_text())


def loaded(name, folder=HERE):
    return pickle.loads((folder / f"{name}.pickle").read_bytes())


LEVEL_NOTE = re.compile(
    r"The \(level\) is the prediction at[^.]*\."
)  # the summary now gives the step at the date


def assert_same_summary(summary, old):
    """A summary is laid out anew. It must have the title, the segments and the dates that the `old` text had."""
    title, segments, *rest = old.split("\n\n")
    assert_same_answers(summary.title, title)
    shown = summary.segments.to_string(index=False, float_format="{:.4g}".format)
    assert_same_answers(f"Segments\n{shown}", segments)
    for change in summary.changes.itertuples():
        assert f"{change.change} {change.earliest} {change.latest}" in " ".join(rest[0].split())
    assert all(str(entry) in str(summary) for entry in [*summary.changes.change, *summary.segments["to"]])


def assert_same_jumps(table, old):
    """Each jump that was clear still is, and lies in today's interval. The other numbers were corrected."""
    for change, *_, jump, lower, upper, pvalue in old:
        if pvalue < 0.01:
            here = table[(table.change == change) & table.sure]
            assert ((here.lower < jump) & (jump < here.upper) & here.jump.between(lower, upper)).any()


def assert_old_answers(model, said, old):
    assert_same_answers(said, {key: value for key, value in old.items() if key not in ("summary", "jumps")})
    if "summary" in old:
        assert_same_summary(model.summary(), old["summary"])
    assert_same_jumps(model.what_changed(), old.get("jumps", []))


def assert_same_answers(new, old):
    """Equal, but for the rounding error in which two processors may differ, which can turn a printed digit."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert_same_answers(new[key], value)
    elif isinstance(old, str):
        old = LEVEL_NOTE.sub("", old)
        assert NUMBER.sub("#", new).split() == NUMBER.sub("#", old).split()
        assert_allclose(*(list(map(float, NUMBER.findall(text))) for text in (new, old)), rtol=2e-3)
    elif np.asarray(old).dtype.kind == "U":
        assert_same_answers("\n".join(new), "\n".join(old))
    else:
        assert_allclose(new, old, rtol=1e-6, atol=1e-9)


@both_releases
def test_names_and_signatures(folder):
    today = interface()
    for name, released in stored("interface", folder).items():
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
            if key == "summary":
                assert_same_summary(again.summary(), value)
            elif np.asarray(value).dtype.kind == "U":
                assert said[key] == value, key
            else:
                assert_allclose(said[key], value, rtol=1e-12, err_msg=key)


@pytest.mark.parametrize("name", ESTIMATORS)
@pytest.mark.slow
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
    with pytest.warns(RuntimeWarning, match="format 1") as heard:  # both fits have been improved since
        resumed = study(shutil.copytree(HERE / "checkpoint", tmp_path / "checkpoint"))
    assert sorted(resumed.seconds) == sorted(row["seconds"] for row in rows) and len(heard) == 2


@pytest.mark.parametrize("name", second.PICKLES)
def test_a_pickle_of_format_2_gives_its_old_answers(name):
    (unfitted, data, _), model = second.PICKLES[name], loaded(name, second.HERE)
    old = stored("estimators", second.HERE)[name]
    assert repr(model) == repr(unfitted)
    if name == "lasso":  # it holds no model of the noise, so its evidence comes from today's
        assert_allclose(np.less(copy.deepcopy(model).pvalues_, 0.05), np.less(old["pvalues_"], 0.05))
        old = {key: value for key, value in old.items() if key not in ("pvalues_", "jumps", "summary")}
    for again in pickle.loads(pickle.dumps(model)), model, pickle.loads(pickle.dumps(model)):
        assert_old_answers(again, second.answers(again, data()[0]), old)
    plt.close(model.plot_evidence())


@pytest.mark.parametrize("name", [name for name, (*_, asked) in second.PICKLES.items() if asked])
def test_the_evidence_that_a_pickle_remembers_is_not_worked_out_again(name):
    model = loaded(name, second.HERE)
    remembered = set(evidence_for(model).answers)
    second.answers(model, second.PICKLES[name][1]()[0])
    added = {
        name if isinstance(name, str) else name[0] for name in set(evidence_for(model).answers) - remembered
    }
    assert "simpler" in remembered and added <= {"transitions", "jumps", "coefficients"}


def test_a_fit_of_format_1_that_was_saved_again_in_format_2_gives_its_old_answers():
    model = loaded("from_format_1", second.HERE)
    assert_old_answers(model, answers(model), stored("automatic"))


def test_the_other_results_of_format_2_open_and_work():
    results = loaded("results", second.HERE)
    texts = stored("results", second.HERE)
    assert_same_summary(results["summary"], texts.pop("summary"))
    assert all(f"{name}={value}" in texts["test"] for name, value in vars(results["test"]).items())
    assert repr(results["test"]).startswith("ChangeTest(pvalue<0.01") and texts.pop("test")
    for name, text in texts.items():
        assert repr(results[name]) == text, name
    assert results["map"].change_points(0.6, 1.0).tolist() == [120]  # which takes a new search
    plt.close(results["map"].plot(lam=0.5).figure)  # whose γ needs a noise level, which was not stored
    assert results["ordered"].change_points(0.5, 2).tolist() == [120]
    cost = results["cost"]
    assert bs(cost.with_data(cost.X, cost.y, 10), gamma=0.2).bounds == results["tree"].segmentation().bounds


def test_a_checkpoint_of_format_2_resumes(tmp_path):
    rows = [json.loads(file.read_text())["row"] for file in (second.HERE / "checkpoint").iterdir()]
    with pytest.warns(RuntimeWarning, match="lasso.*run again"):  # its default tuning is another
        resumed = study(shutil.copytree(second.HERE / "checkpoint", tmp_path / "checkpoint"))
    kept = resumed.seconds.isin([row["seconds"] for row in rows])
    assert resumed.method[kept].tolist() == ["automatic"] * 2


@pytest.mark.slow
@pytest.mark.parametrize("number", range(60))
def test_the_papers_estimator_gives_its_old_fits_on_sixty_samples(number):
    model, old = samples.estimators(number)[1], stored("samples", second.HERE)[str(number)][1]
    new = samples.said(model.set_params(**stored("tunings", second.HERE)[str(number)]), number)
    was_off = re.search(r"R² = (-|0\.000)", old["summary"])  # a line that was worse than the mean has moved
    for key in "change_points", "sizes", "warnings", *["fitted"] * (not was_off):
        assert_same_answers(new[key], old[key])


#: The changes of each of `samples.SIGNALS`, as shares of the rows. A drift has no right answer.
TRUE_CHANGES = [[], [0.4], [0.6], [0.38, 0.62], [0.5], [0.2, 0.4, 0.6, 0.8], None]


@pytest.mark.slow
@pytest.mark.parametrize("number", range(60))
def test_the_automatic_fit_stays_right_where_it_was_right(number):
    model, old = samples.estimators(number)[0], stored("samples", second.HERE)[str(number)][0]
    new = samples.said(model.set_params(moving_level=False), number)  # the release's level was always flat
    n, true = len(model.residuals_), TRUE_CHANGES[number % 7]

    def is_right(found):
        return len(found) == len(true) and np.all(
            np.abs(np.subtract(found, np.multiply(true, n))) <= max(5, n / 20)
        )

    if true is not None and is_right(old["change_points"]):
        assert is_right(new["change_points"])
    if new["change_points"] == old["change_points"] and "R² = -" not in old["summary"]:
        assert_allclose(new["fitted"], old["fitted"], atol=np.std(model.residuals_))
    assert set(old["warnings"]) <= set(new["warnings"]) or new["change_points"] != old["change_points"]


def assert_same_layout(new, old):
    if isinstance(old, dict):
        for key, value in old.items():
            assert_same_layout(new[key], value)
    elif isinstance(old, list) and old and not LEVEL_NOTE.match(str(old[0])):
        assert_same_layout(new[0], old[0])
    elif old is not None:
        assert type(new) is type(old)


@both_releases
@pytest.mark.parametrize("command", ["fit", "conditions"])
def test_the_json_keeps_its_keys(command, folder, capsys):
    assert cli.main([command, str(HERE / "shop.csv"), "--target", "sales", "--json"]) == 0
    new, old = json.loads(capsys.readouterr().out), stored(command, folder)
    assert_same_layout(new, old)
    for key in "format", "target", "n_rows", "change_points", "change_labels", "level", "holds":
        assert new.get(key) == old.get(key)
