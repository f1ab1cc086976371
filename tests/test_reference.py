"""The API reference is complete and up to date, and its examples run."""

import doctest
import inspect
import pkgutil
import re
import sys
from importlib import import_module
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pytest
from matplotlib.colors import to_hex

import cplit

sys.path.insert(0, str(Path(__file__).parent.parent / "docs"))
import reference
from reference import (
    ESTIMATORS,
    TOP_LEVEL,
    described,
    docstring,
    groups,
    homes,
    members,
    public_bases,
    section,
)

PACKAGE = Path(cplit.__file__).parent
WITH_EXAMPLES = sorted(
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
    for path in PACKAGE.rglob("*.py")
    if ">>> " in path.read_text(encoding="utf-8")
)


def documented(name, title):
    """What a section lists, in the entry of a name and in those of its public base classes."""
    return [key for each in (name, *public_bases(name)) for key in described(docstring(each), title)]


def arguments(function):
    return [name for name in inspect.signature(function).parameters if name != "self"]


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_the_examples_run(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)  # as pytest's own has
    for test in doctest.DocTestFinder().find(import_module(module), globs={}):  # each makes its own imports
        runner.run(test)
    plt.close("all")
    assert runner.tries and not runner.failures


def test_every_public_name_is_listed_once():
    listed = [name for names in groups().values() for name in names]
    assert sorted(listed) == sorted(homes())
    assert {name.split(".")[1] for name in TOP_LEVEL} == set(cplit.__all__)


def test_the_stored_tables_are_up_to_date():
    cells = nbformat.read(reference.NOTEBOOKS / "11_reference/01_api.ipynb", as_version=4).cells
    stored = [output.data["text/markdown"] for cell in cells for output in cell.get("outputs", [])]
    assert stored == list(map(reference.table, groups())), "run nbs/11_reference/01_api.ipynb again"


def test_no_entry_is_blank():
    blank = [name for name in homes() if not docstring(name)]
    blank += [f"{name}.{key}" for name in homes() for key, (_, text) in members(name).items() if not text]
    assert not blank, " ".join(blank)


@pytest.mark.parametrize("name", TOP_LEVEL)
def test_a_top_level_name_gives_its_parameters_its_result_and_an_example(name):
    thing, text = pkgutil.resolve_name(name), docstring(name)
    assert sorted(documented(name, "Parameters")) == sorted(arguments(thing))
    if inspect.isclass(thing):
        assert described(text, "Attributes") or {kind for kind, _ in members(name).values()} - {"method"}
    elif inspect.signature(thing).return_annotation is not None:
        assert section(text, "Returns")
    assert ">>> import cplit" in section(text, "Examples")


@pytest.mark.parametrize("name", ["ChangePointRegression", "ChangePointLasso"])
def test_an_estimator_states_its_defaults_and_its_methods_give_parameters_and_results(name):
    cls = getattr(cplit, name)
    methods = {key: text for key, (kind, text) in members(f"cplit.{name}").items() if kind == "method"}
    assert {"fit", "predict", "summary"} < set(methods)
    for key, text in (methods | {"__init__": docstring(f"cplit.{name}")}).items():
        parameters = inspect.signature(getattr(cls, key)).parameters.values()
        assert described(text, "Parameters") == arguments(getattr(cls, key)), key
        assert key == "__init__" or section(text, "Returns"), key
        defaults = {p.name: repr(p.default).replace("'", '"') for p in parameters if p.default is not p.empty}
        assert dict(re.findall(r"(?m)^(\w+) : .*, default (\S+)$", text)) == defaults, key


@pytest.mark.parametrize("name", ESTIMATORS)
def test_an_estimator_lists_the_attributes_of_a_fit_and_their_shapes(name, sales):
    model, name = getattr(cplit, name)().fit(*sales), f"cplit.{name}"
    text = "\n".join(map(docstring, [name, *public_bases(name)]))
    fitted = [key for key in dir(model) if key.endswith("_") and not key.startswith("_")]
    assert sorted(documented(name, "Attributes")) == fitted
    shapes = re.findall(r"(?m)^(\w+) : ndarray of shape (.*)$", text)
    assert len(shapes) > 5
    for key, shape in shapes:
        assert getattr(model, key).shape == eval(shape, vars(model) | {"n": len(sales[1])}), key


def test_the_plots_leave_the_style_alone(sales):
    with plt.rc_context({"axes.prop_cycle": plt.cycler(color=["#123456"])}):
        before, model = dict(plt.rcParams), cplit.ChangePointRegression().fit(*sales)
        figures = model.plot().figure, model.plot_evidence(), model.plot_diagnostics()
        assert dict(plt.rcParams) == before
        lines = [
            line for figure in figures for ax in figure.axes for line in ax.lines if line.get_ls() != "None"
        ]
        assert lines and not [line for line in lines if to_hex(line.get_color()) == "#123456"]
    plt.close("all")
