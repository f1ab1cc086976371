"""The repository as a whole: export, layers, docs and installation."""

import ast
import os
import re
import shutil
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
LAYERS = """basics problem kernels model costs search theory inputs tuning automatic fitting inference report
plots estimators""".split()

MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path
    for path in ROOT.glob("cplit/**/*.py")
    if path.stat().st_size and path.stem != "_modidx"
}


def syntax(path):
    return ast.parse(path.read_text(encoding="utf-8"))


def imported(path):
    """The modules of cplit that a file imports from, anywhere in it."""
    package = ".".join(path.parent.relative_to(ROOT).parts)
    nodes = [node for node in ast.walk(syntax(path)) if isinstance(node, ast.ImportFrom)]
    names = [resolve_name("." * node.level + (node.module or ""), package) for node in nodes]
    return [name for name in names if name.startswith("cplit.")]


def run(*command, cwd, **env):
    done = subprocess.run(command, cwd=cwd, env=os.environ | env, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def install(source, target):
    options = "--no-deps", "--no-build-isolation", "--no-index", "--no-compile", "--target", target
    run(sys.executable, "-m", "pip", "install", *options, source, cwd=target.parent)


@pytest.fixture
def checkout(tmp_path):
    skipped = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "_docs", "build", "dist")
    return shutil.copytree(ROOT, tmp_path / "checkout", ignore=skipped)


@pytest.mark.unix
@pytest.mark.slow
def test_the_export_is_in_sync(checkout):
    def exported():
        paths = [*checkout.glob("cplit/**/*.*"), checkout / "README.md", checkout / "docs/readme.png"]
        return {path.relative_to(checkout): path.read_bytes() for path in paths}

    before = exported()
    run("make", "export", "-o", ".venv/has-dev", f"BIN={Path(sys.executable).parent}", cwd=checkout)
    after = exported()
    assert not [path for path in before | after if before.get(path) != after.get(path)], "run make export"


def test_each_part_imports_only_from_those_above_it():
    def layer(name):
        return LAYERS.index(name) if name in LAYERS else len(LAYERS)

    imports = [(module.split(".")[1], used) for module, path in MODULES.items() for used in imported(path)]
    assert len(imports) > 50 and not [
        (part, used) for part, used in imports if layer(used.split(".")[1]) > layer(part)
    ]
    assert {used for part, used in imports if part == "search" and ".costs." in used} == {"cplit.costs.base"}
    assert {part for part, used in imports if used.startswith("cplit.book")} <= {"book"}


def test_the_inside_mirrors_the_package():
    """Only the plain versions in cplit.book come from chapters, and they too have their notebook's name."""
    for module, path in MODULES.items():
        source = re.search(r"File to edit: [./]*(nbs/\S+)\.ipynb", path.read_text(encoding="utf-8"))[1]
        place = module.removeprefix("cplit.").replace(".", "/").replace("__init__", "index")
        if module.startswith("cplit.book.") and path.stem != "__init__":
            assert re.fullmatch(rf"nbs/\w+/\d\d_{path.stem}", source)
        else:
            assert source == f"nbs/12_inside/{place}"


def test_the_command_line_uses_no_private_attribute():
    nodes = [node for name in ("cli", "commands") for node in ast.walk(syntax(MODULES[f"cplit.{name}"]))]
    used = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
    assert "summary" in used and {name for name in used if re.match("_[^_]", name)} == {"_exit"}  # of os


@pytest.mark.slow
def test_the_site_builds_without_a_warning_and_loads_nothing_from_outside(tmp_path):
    run(sys.executable, "docs/build.py", tmp_path, cwd=ROOT)
    page = (tmp_path / "02_method/03_dynamic_programming.html").read_text(encoding="utf-8")
    assert "mathjax" in page and 'src="http' not in page and "#| export" not in page
    tables = (tmp_path / "11_reference/01_api.html").read_text(encoding="utf-8")
    entry = (tmp_path / "11_reference/api/changepointlasso.html").read_text(encoding="utf-8")
    assert 'href="api/changepointlasso.html#cplit.ChangePointLasso"' in tables
    assert 'id="cplit.ChangePointLasso.confidence_intervals"' in entry


@pytest.mark.parametrize("kind", [DeprecationWarning, PendingDeprecationWarning, FutureWarning])
def test_a_deprecated_call_in_the_package_would_fail_the_tests(kind):
    with pytest.raises(kind):
        exec("import warnings; warnings.warn('old', kind)", {"__name__": "cplit.search.dp", "kind": kind})


@pytest.mark.slow
def test_parts_that_a_bare_import_used_to_load_are_still_there(tmp_path):
    code = """
import cplit, sys
assert "numpy" not in sys.modules and set(cplit.__all__) < set(dir(cplit)) and cplit.__version__[0].isdigit()
print(cplit.search.dp.dp.__name__, cplit.datasets.__name__, hasattr(cplit, "nothing"))
assert "matplotlib" not in sys.modules and cplit.plots.plot_tree and cplit.studies.run_study
"""
    assert run(sys.executable, "-c", code, cwd=tmp_path).split() == ["dp", "cplit.datasets", "False"]


@pytest.mark.slow
def test_a_search_loads_nothing_that_reads_tables(tmp_path):
    code = "import sys, cplit.search.dp; print(*{name.split('.')[1] for name in sys.modules if 'cplit.' in name})"
    assert set(run(sys.executable, "-c", code, cwd=tmp_path).split()) <= {
        "basics",
        "problem",
        "costs",
        "search",
    }


def installed_files(site):
    paths = [path for path in site.glob("cplit/**/*.*") if path.suffix != ".pyc"]
    return {path.relative_to(site): path.read_bytes() for path in paths}


@pytest.mark.unix
@pytest.mark.slow
def test_the_wheel_and_a_git_address_install_the_whole_package(checkout, tmp_path):
    if not shutil.which("git"):
        pytest.skip("git is not installed")
    for step in "init", "add .", "-c user.name=test -c user.email=test@example.org commit -m test":
        run("git", *step.split(), cwd=checkout)
    run(sys.executable, "-m", "build", "--no-isolation", cwd=checkout)  # by way of the source distribution
    sources = {"wheel": next(checkout.glob("dist/*.whl")), "git": f"git+{checkout.as_uri()}"}
    for route, source in sources.items():
        install(source, site := tmp_path / route)
        assert installed_files(site) == installed_files(checkout) and (site / "bin/cplit").exists()


@pytest.mark.unix
@pytest.mark.slow
def test_the_demo_compiles_once_when_installed_where_it_cannot_write(checkout, tmp_path):
    install(checkout, site := tmp_path / "site")
    env = {"PYTHONPATH": str(site), "XDG_CACHE_HOME": str(tmp_path / "cache"), "HOME": str(tmp_path)}
    shutil.rmtree(site / "cplit/kernels/__pycache__", ignore_errors=True)
    (site / "cplit/kernels/__pycache__").touch()  # a file in the way makes it unwritable, even to root
    assert str(site) in run(sys.executable, "-c", "import cplit; print(cplit.__file__)", cwd=tmp_path, **env)
    first, second = (run(site / "bin/cplit", "demo", cwd=tmp_path, **env) for _ in range(2))
    assert "compiling" in first and "compiling" not in second
    assert list((tmp_path / "cache").rglob("sweep.*.nbi"))
    assert "2 changes in the regression" in second and (tmp_path / "cplit-demo.png").exists()


@pytest.mark.slow
def test_a_second_process_finds_the_solver_compiled(tmp_path):
    code = "import cplit; cplit.ChangePointRegression().fit(*cplit.paper_model(2, 4).sample(40, 0))"
    exec(code)
    assert "compiling" not in run(sys.executable, "-c", code, cwd=tmp_path)


@pytest.mark.slow
def test_an_installed_plugin_works_beside_broken_ones(tmp_path):
    install(shutil.copytree(ROOT / "tests/plugin", tmp_path / "plugin"), tmp_path / "site")
    code = """
import cplit, pytest
cplit.check_backend("lars")
X, y = cplit.paper_model(2, 6).sample(60, 0)
fits = [cplit.ChangePointLasso(0.3, 0.2, delta=0.3, backend=name).fit(X, y) for name in ("lars", "numba")]
assert fits[0].n_segments_ == 2 and fits[0].objective_ == pytest.approx(fits[1].objective_)
for name, error in ("broken", ImportError), ("impostor", TypeError):
    with pytest.raises(error, match=name):
        cplit.ChangePointLasso(backend=name).fit(X, y)
print("done")
"""
    assert "done" in run(sys.executable, "-c", code, cwd=tmp_path, PYTHONPATH=str(tmp_path / "site"))
