"""The API reference: the tables of nbs/11_reference/01_api.ipynb, and the site's entries behind them."""

import inspect
import pkgutil
import re
import textwrap
from collections.abc import Iterator
from functools import cache, cached_property
from importlib import import_module
from pathlib import Path
from typing import Any

import cplit

NOTEBOOKS = Path(__file__).resolve().parent.parent / "nbs"
ESTIMATORS = ["ChangePointRegression", "ChangePointLasso", "ChangePointLassoCV"]
#: The other names of `cplit` itself, by what they are for.
TASKS = {
    "Preparing data": ["design", "datasets.load_us_macro", "datasets.load_communities_and_crime"],
    "Testing and scoring": ["change_test", "score_by_label"],
    "Choosing a tuning": ["tuning_map", "explore", "ordered_cv", "check_tuning", "required_sample_size"],
    "Models and the theory": ["PiecewiseModel", "paper_model", "check_conditions", "minimal_sample_size"],
    "Writing a backend": ["SegmentCost", "check_backend"],
}
#: The parts of the package whose remaining public names share a table and a page.
PARTS = {
    "Results and plots": ["estimators", "report", "inference", "tuning", "tables", "datasets", "plots"],
    "Costs and searches": ["costs", "search"],
    "Covariances and theorems": ["model", "theory"],
    "Studies and the shell": ["scenarios", "studies", "cli"],
}
TOP_LEVEL = [f"cplit.{name}" for names in (ESTIMATORS, *TASKS.values()) for name in names]


@cache
def homes() -> dict[str, str]:
    """The module that defines each public name. A name with several spellings is given its shortest."""
    modules = ["cplit", *(found.name for found in pkgutil.walk_packages(cplit.__path__, "cplit."))]
    found: dict[tuple[str, str], str] = {}
    for module in sorted(modules, key=lambda module: (module.count("."), module)):
        for name in getattr(import_module(module), "__all__", []):
            if not inspect.ismodule(thing := getattr(import_module(module), name)):
                found.setdefault((getattr(thing, "__module__", module), name), f"{module}.{name}")
    return {spelling: home for (home, _), spelling in found.items()}


def groups() -> dict[str, list[str]]:
    """The full names under each heading of the reference."""
    rest = [name for name in homes() if name not in TOP_LEVEL]
    rest.sort(key=lambda name: name.rpartition(".")[0])
    by_task = {"The estimators": ESTIMATORS} | TASKS
    return {title: [f"cplit.{name}" for name in names] for title, names in by_task.items()} | {
        title: [name for part in parts for name in rest if name.split(".")[1] == part]
        for title, parts in PARTS.items()
    }


def notebooks() -> list[Path]:
    """The book's notebooks, in the order of reading."""
    return sorted(path for path in NOTEBOOKS.rglob("*.ipynb") if ".ipynb_checkpoints" not in path.parts)


@cache
def chapters() -> dict[str, Path]:
    """The notebook that exports each module, from the top of the book."""
    found = {path: re.search(r'"#\| default_exp ([\w.]+)', path.read_text("utf-8")) for path in notebooks()}
    modules = {path: f"cplit.{match[1]}".removesuffix(".__init__") for path, match in found.items() if match}
    return {module: path.relative_to(NOTEBOOKS) for path, module in modules.items()}


@cache
def comments(module: str) -> dict[tuple[str, str], str]:
    """The `#:` comments of a module, by class and name. Outside a class, the class is ""."""
    from sphinx.pycode import ModuleAnalyzer

    found = ModuleAnalyzer.for_module(module).find_attr_docs()
    return {place: "\n".join(lines).strip() for place, lines in found.items()}


def docstring(name: str) -> str:
    """What a public name says of itself. An inherited docstring does not count, nor a generated one."""
    thing, short = pkgutil.resolve_name(name), name.rpartition(".")[2]
    if not callable(thing):
        return comments(homes()[name]).get(("", short), "")
    return "" if (thing.__doc__ or "").startswith(f"{short}(") else inspect.cleandoc(thing.__doc__ or "")


def section(text: str, title: str) -> str:
    """The body of a numpydoc section, or "" if there is none."""
    found = re.search(rf"(?ms)^{title}\n-+\n(.*?)(?=^[\w ]+\n-{{3,}}$|\Z)", text)
    return found[1].strip() if found else ""


def described(text: str, title: str) -> list[str]:
    """The names that a numpydoc section lists and describes, in order."""
    heads = re.findall(r"(?m)^(\S[^:\n]*).*\n +\S", section(text, title))
    return [name.strip(" *\\") for head in heads for name in head.split(",")]


@cache
def public_bases(name: str) -> dict[str, type]:
    """The public classes from which a name inherits, the nearest first."""
    bases = getattr(pkgutil.resolve_name(name), "__mro__", [])[1:]
    return {other: base for base in bases for other in homes() if pkgutil.resolve_name(other) is base}


def members(name: str) -> dict[str, tuple[str, str]]:
    """The kind and the description of each member that a class's entry shows.

    Those are the public ones, less what its docstring lists and what the entry of a base class has.
    """
    cls, found = pkgutil.resolve_name(name), {}
    bases = [base for base in getattr(cls, "__mro__", [])[::-1] if base.__module__.startswith("cplit.")]
    above = public_bases(name)
    bases = [base for base in bases if not any(issubclass(public, base) for public in above.values())]
    notes = {
        key: note
        for base in bases
        for (owner, key), note in comments(base.__module__).items()
        if owner == base.__name__
    }
    fields = [key for base in bases for key in inspect.get_annotations(base)]
    texts = map(docstring, [name, *above])
    listed = {
        key for text in texts for title in ("Parameters", "Attributes") for key in described(text, title)
    }
    for key in [*fields, *notes, *(key for base in bases for key in vars(base))]:
        if key.startswith("_") or key in listed or re.fullmatch(r"set_\w+_request", key):  # scikit-learn's
            continue
        member = getattr(cls, key, None)
        if isinstance(member, property | cached_property):
            found[key] = "property", inspect.cleandoc(member.__doc__ or "")
        elif key not in fields and inspect.isroutine(member):
            found[key] = "method", inspect.cleandoc(member.__doc__ or "")
        else:
            found[key] = "attribute", notes.get(key, "")
    inherited = {key for base in above for key in members(base)}
    return {key: (kind, text) for key, (kind, text) in found.items() if text or key not in inherited}


def table(title: str) -> str:
    """A heading's names in Markdown, each linked to its chapter, with the first sentence of its docstring."""
    rows, previous = [], None
    for name in groups()[title]:
        module, _, short = name.rpartition(".")
        paragraph = " ".join(docstring(name).split("\n\n")[0].split())
        sentence = re.split(r"(?<=\.) (?=[A-Z`])", paragraph)[0].replace("|", r"\|")
        shown = short if title in PARTS else name.removeprefix("cplit.")
        link = f'[`{shown}`](../{chapters()[homes()[name]].as_posix()} "{name}")'
        first = [f"`{module}`" if module != previous else ""] * (title in PARTS)
        rows.append([*first, link, sentence])
        previous = module
    head = [*["module"] * (title in PARTS), "name", "summary"]
    return "\n".join(f"| {' | '.join(row)} |" for row in [head, [":--"] * len(head), *rows])


def link_to_entries(page: Any) -> None:
    """On the site, a name in a table leads to its entry instead of its chapter."""
    for output in (output for cell in page.cells for output in cell.get("outputs", [])):
        text = output.data["text/markdown"]
        output.data["text/markdown"] = re.sub(r'\[`([\w.]+)`\]\(\S+ "(\S+)"\)', r"{py:obj}`\1 <\2>`", text)


def entry(name: str) -> Iterator[str]:
    """The paragraphs of a name's entry, in reStructuredText."""
    thing, (module, _, short) = pkgutil.resolve_name(name), name.rpartition(".")
    yield f".. currentmodule:: {module}"
    if callable(thing):
        yield f".. auto{'class' if inspect.isclass(thing) else 'function'}:: {short}"
    else:
        yield f".. py:data:: {short}\n\n{textwrap.indent(docstring(name), '   ')}"
    for base in list(public_bases(name))[:1]:
        yield f"   It also has the members of :class:`~{base}`."
    yield f"   Source: :doc:`/{chapters()[homes()[name]].with_suffix('').as_posix()}`"
    for key, (kind, text) in members(name).items():
        if kind == "method":
            yield f"   .. automethod:: {key}"
        else:  # not by autodoc, which would take any words before a colon for a type
            yield f"   .. py:{kind}:: {key}\n\n{textwrap.indent(text, '      ')}"


def entry_pages() -> dict[str, str]:
    """The text of each page of entries, by its file's name. Each estimator has a page to itself."""
    pages = {name: [f"cplit.{name}"] for name in ESTIMATORS}
    pages |= {title: names for title, names in groups().items() if title != "The estimators"}
    return {
        title.lower().replace(" ", "_"): "\n\n".join(
            [f"{title}\n{'=' * len(title)}", *(part for name in names for part in entry(name))]
        )
        for title, names in pages.items()
    }


def full_name(short: str) -> str | None:
    """The public name that a docstring means by `short`. A plain word may be an argument, so is none."""
    found = [name for name in homes() if name.endswith(f".{short}") or name == short]
    return found[0] if len(found) == 1 and not re.fullmatch("[a-z]+", short) else None
