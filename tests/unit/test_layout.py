"""The shape of the library."""

import ast
import os
import re
import shutil
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter

from helpers import REPOSITORY

PACKAGE = REPOSITORY / "scripts/stratawise"
TREES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): ast.parse(path.read_text())
    for path in PACKAGE.rglob("*.py")
    if path.stem != "__init__"
}


def imports_of(module):
    found = set()
    for node in ast.walk(TREES[module]):
        # The digest of a script's code follows only absolute `from` imports.
        assert (
            not (isinstance(node, ast.Import) and "stratawise" in ast.unparse(node))
            or module == "precompile"
        )
        if isinstance(node, ast.ImportFrom):
            assert not node.level, module
            base = node.module.removeprefix("stratawise").lstrip(".")
            names = {base, *(f"{base}.{name.name}".lstrip(".") for name in node.names)}
            found |= names & set(TREES) if node.module.startswith("stratawise") else set()
    return found


def test_imports_point_to_earlier_rows_of_the_architecture_page_and_make_no_cycle():
    page = (REPOSITORY / "docs/architecture.md").read_text().partition("## The library")[2]
    rows = re.findall(r"^\| `(\w+)` \|", page, re.MULTILINE)
    assert set(rows) == {module.partition(".")[0] for module in TREES if "." in module}
    for module in (module for module in TREES if "." in module):
        own = rows.index(module.partition(".")[0])
        for used in (used for used in imports_of(module) if "." in used):
            assert rows.index(used.partition(".")[0]) <= own, f"{module} imports {used}"
            assert not (module.startswith("files") and used.startswith("config")), module
    TopologicalSorter({module: imports_of(module) for module in TREES}).prepare()


def test_format_1_rests_on_nothing_that_may_change():
    used = {name for module in TREES if "format1" in module for name in imports_of(module)}
    assert {name for name in used if "format1" not in name} == {"expressions", "selection.pivotal"}


def test_no_two_modules_or_classes_have_nearly_the_same_name():
    classes = [n.name for tree in TREES.values() for n in tree.body if isinstance(n, ast.ClassDef)]
    for names in ([module.rpartition(".")[2] for module in TREES if module != "__main__"], classes):
        stems = Counter(re.sub(r"(e?s|e|ed|ing)$", "", name.strip("_").lower()) for name in names)
        assert [stem for stem, count in stems.items() if count > 1] == []


def python(code, folder, **environment):
    environment = os.environ | {"PYTHONPATH": str(folder)} | environment
    return subprocess.check_output([sys.executable, "-c", code], env=environment, text=True).strip()


def test_a_compiled_loop_follows_an_edit_to_one_that_it_calls(tmp_path):
    package = shutil.copytree(
        PACKAGE, tmp_path / "stratawise", ignore=shutil.ignore_patterns("__pycache__")
    )
    loop = "from stratawise.jit import compiled\n{}\n@compiled\ndef {}():\n    return {}\n"
    (package / "outer.py").write_text(loop.format("from stratawise import inner", "g", "inner.f()"))
    call = "from stratawise.outer import g; print(g(), sum(g.stats.cache_hits.values()))"
    found = []
    for number in (1, 1, 22):
        (package / "inner.py").write_text(loop.format("", "f", number))
        found.append(python(call, tmp_path))
    assert found == ["1 0", "1 1", "22 0"]


def test_loops_run_with_no_folder_to_cache_them_in(tmp_path):
    package = shutil.copytree(
        PACKAGE, tmp_path / "stratawise", ignore=shutil.ignore_patterns("__pycache__")
    )
    # Files where the folders would be, since permissions do not stop root.
    (blocked := package / "selection/__pycache__").touch()
    code = "from stratawise.selection.pivotal import *; print(len(integers(stream(1), 9, 3)))"
    homes = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked))
    assert python(code, tmp_path, **homes) == "3"
