"""The compiled kernels, when the compiler or its cache is not as usual."""

import os
import subprocess
import sys
from importlib import import_module

import pytest
from numpy.testing import assert_allclose

import cplit
from cplit.basics import compiling

pytestmark = pytest.mark.slow

HEAD = "from cplit.basics.compiling import kernel\n"


@pytest.fixture
def answer(tmp_path, monkeypatch):
    """Calls a kernel that calls one in another file, as a new process would. The folder stands in for the package."""
    (tmp_path / "caller.py").write_text(
        f"{HEAD}from callee import inner\n@kernel\ndef outer(x): return inner(x)"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(cplit, "__file__", str(tmp_path / "__init__.py"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("numba.config.CACHE_DIR", "")

    def call(factor=2):
        (tmp_path / "callee.py").write_text(f"{HEAD}@kernel\ndef inner(x): return {factor} * x")
        compiling.source_digest.cache_clear()
        outer = import_module("caller").outer
        try:
            return outer(1.0), bool(outer.compiled.stats.cache_hits)
        finally:
            del sys.modules["caller"], sys.modules["callee"]
            compiling.source_digest.cache_clear()

    return call


def test_an_edit_to_a_callee_in_another_file_is_not_missed(answer):
    assert [answer(2), answer(2), answer(3)] == [(2, False), (2, True), (3, False)]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [lambda raw: b"", lambda raw: raw[:50], lambda raw: bytes(len(raw))])
def test_a_damaged_cache_is_made_again(answer, tmp_path, suffix, damage):
    answer()
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert [answer(), answer()] == [(2, False), (2, True)]


def test_a_cache_that_can_be_neither_read_nor_deleted_is_done_without(answer, tmp_path):
    answer()
    (file,) = tmp_path.rglob("*.nbi")
    file.unlink()
    file.mkdir()
    assert answer() == (2, False)


def test_without_the_compiler_the_answers_are_the_same():
    code = """
import cplit
X, y = cplit.paper_model(2, 5).sample(24, 0)
fits = cplit.ChangePointLasso(0.3, 0.2, delta=8).fit(X, 3 * y), cplit.ChangePointRegression(delta=10).fit(X, y)
said = [float(x) for fit in fits for x in (*fit.change_points_, *fit.coef_.ravel())]
said.append(cplit.change_test(X[:, 2:3], X[:, 0], 0, n_resamples=9).pvalue)
"""
    command = sys.executable, "-W", "error::RuntimeWarning", "-c", code + "print(*said)"
    plain = subprocess.check_output(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}).split()
    exec(code, compiled := {})
    assert compiled["fits"][0].n_segments_ > 1
    assert_allclose([float(x) for x in plain], compiled["said"], atol=1e-9)
