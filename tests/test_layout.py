"""No folder uses another's private names. import-linter checks the direction of the imports."""

import ast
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
