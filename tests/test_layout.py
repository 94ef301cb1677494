"""No folder uses another's private names. import-linter checks the direction of the imports."""

import ast
import re
from collections import defaultdict
from pathlib import Path

import scs_lightning


def trespasses(sources):
    """`sources` are pairs of a folder's name and some code of it."""
    defined, used = defaultdict(set), defaultdict(set)
    for folder, code in sources:
        for node in ast.walk(ast.parse(code)):
            name = getattr(node, "attr", None) or getattr(node, "id", None) or getattr(node, "name", None)
            name = node.arg if isinstance(node, ast.keyword) else name
            if name and name.startswith("_") and not name.endswith("__"):
                reaches = isinstance(node, ast.alias | ast.keyword) or (
                    isinstance(node, ast.Attribute) and ast.unparse(node.value) != "self"
                )
                (used if reaches else defined)[name].add(folder)
    return {(folder, name) for name in used.keys() & defined.keys() for folder in used[name] - defined[name]}


def test_a_trespass_is_seen():
    owner = "class A:\n    def __init__(self): self._kept = 1\ndef _helper(a): return a._kept"
    sources = [("low", owner), ("high", "from low import _helper\nprint(a._kept, library._theirs)")]
    assert trespasses(sources) == {("high", "_helper"), ("high", "_kept")}


def test_private_names_stay_in_their_folder():
    root = Path(scs_lightning.__file__).parent
    sources = [(path.relative_to(root).parts[0], path.read_text("utf-8")) for path in root.rglob("*.py")]
    assert trespasses(sources) == set()


def files_that_match(folder, pattern):
    return {
        path.relative_to(folder).as_posix()
        for path in folder.rglob("*.py")
        if re.search(pattern, path.read_text("utf-8"), re.M)
    }


def test_other_libraries_internals_are_used_in_their_own_modules_alone():
    pattern = (
        r"numba\.core|_SubprocessScriptLauncher|rank_zero_only|\._actions|_getframe|_wandb_init|\._parser\("
    )
    found = files_that_match(Path(scs_lightning.__file__).parent, pattern)
    assert found == {f"internals/{name}.py" for name in ("numba", "lightning", "jsonargparse")}


def test_only_the_scripts_own_tests_import_them():
    found = files_that_match(Path(__file__).parent, r"^\s*(from|import) scripts\b")
    assert {name.split("/")[0] for name in found} == {"scripts"}
