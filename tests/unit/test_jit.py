"""Compiled loops run, and are never stale, whatever becomes of numba's private names."""

import importlib
import sys

import numba
import pytest
from numba.core import caching, dispatcher
from numba.core.runtime import nrt

from stratawise import code_digest, jit

LOOP = "from stratawise.jit import compiled\n{}\n@compiled\ndef {}():\n    return {}\n"


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Return a function that edits a loop, and runs its caller as a new process would."""
    monkeypatch.setattr(code_digest, "_PACKAGE", tmp_path)
    monkeypatch.setattr("stratawise.__path__", [str(tmp_path)])
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "outer.py").write_text(LOOP.format("from stratawise.inner import f", "g", "f()"))

    def edit_and_run(number):
        (tmp_path / "inner.py").write_text(LOOP.format("", "f", number))
        code_digest.code_digest.cache_clear()
        importlib.invalidate_caches()
        loop = importlib.import_module("stratawise.outer").g
        # The modules are forgotten only after the call, since compiling would import them again.
        result = loop()
        del sys.modules["stratawise.outer"], sys.modules["stratawise.inner"]
        return result, "cached" if loop.stats.cache_hits else "compiled"

    return edit_and_run


def fail(*arguments, **options):
    raise TypeError("numba has changed")


BREAKAGES = {
    "no module of caches": lambda patch: patch.setitem(sys.modules, "numba.core.caching", None),
    "no class of caches": lambda patch: patch.delattr(caching, "FunctionCache"),
    "making a cache fails": lambda patch: patch.setattr(caching.Cache, "__init__", fail),
    "no runtime": lambda patch: patch.delattr(nrt, "rtsys"),
    "no quick load": lambda patch: patch.delattr(caching.Cache, "_load_overload"),
    "loading fails": lambda patch: patch.setattr(caching.Cache, "_load_overload", fail),
    "loading gives nonsense": lambda patch: patch.setattr(
        caching.Cache, "_load_overload", lambda *arguments: object()
    ),
    "saving fails": lambda patch: patch.setattr(caching.Cache, "save_overload", fail),
    "only the index is saved": lambda patch: patch.setattr(
        caching.IndexDataCacheFile, "_save_data", fail
    ),
    "numba sees no edit": lambda patch: patch.setattr(
        caching, "_hash_source_file", lambda *arguments: b"", raising=False
    ),
    "the dispatcher keeps its cache": lambda patch: patch.setattr(
        dispatcher.Dispatcher,
        "_cache",
        property(lambda self: caching.NullCache(), lambda self, cache: None),
        raising=False,
    ),
}


@pytest.mark.parametrize("breakage", BREAKAGES)
def test_loops_run_and_follow_edits_when_numba_changes(run, breakage):
    assert run(1) == (1, "compiled")
    with pytest.MonkeyPatch.context() as patch:
        BREAKAGES[breakage](patch)
        assert [run(number)[0] for number in (1, 22, 22)] == [1, 22, 22]
    assert run(22)[0] == 22


def test_a_numba_newer_than_the_tested_ones_still_caches(run, monkeypatch):
    monkeypatch.setattr(jit, "_NEWEST_TESTED_NUMBA", (0, 0))
    monkeypatch.setattr(jit._CheckedCache, "_load_quickly", lambda *arguments: pytest.fail())
    assert [run(1), run(1), run(22)] == [(1, "compiled"), (1, "cached"), (22, "compiled")]


def test_a_cache_answers_calls_that_a_later_numba_may_add(run, monkeypatch):
    compile_loop = dispatcher.Dispatcher.compile

    def compile_and_ask(self, signature):
        assert self._cache.new_method() is None
        assert self._cache.load_overload(signature, self.targetctx, new_option=True) is None
        return compile_loop(self, signature)

    monkeypatch.setattr(caching.NullCache, "new_method", lambda self: None, raising=False)
    monkeypatch.setattr(caching.NullCache, "load_overload", lambda *arguments, **options: None)
    monkeypatch.setattr(dispatcher.Dispatcher, "compile", compile_and_ask)
    assert run(1) == (1, "compiled")


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_damaged_cache_files_are_replaced(run, tmp_path, pattern):
    run(1)
    for path in tmp_path.rglob(pattern):
        path.write_bytes(b"damaged")
    assert [run(1)[0], run(1)[0], run(1)] == [1, 1, (1, "cached")]
