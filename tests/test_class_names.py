"""A class name means one thing in the whole package."""

import ast
from collections import defaultdict
from pathlib import Path

import rarekit


def test_no_two_classes_share_a_name():
    homes = defaultdict(list)
    for path in Path(rarekit.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ClassDef):
                homes[node.name.lstrip("_")].append(f"{path.parent.name}/{path.name}")
    assert "Problem" in homes
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}
