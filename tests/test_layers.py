"""Imports point one way, as the table in docs/architecture.md says."""

import ast
import re
from importlib.util import resolve_name
from pathlib import Path

ROOT = Path(__file__).parents[1]


def imported_parts(path):
    package = ".".join(path.relative_to(ROOT).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            for name in (f"{module}.{alias.name}" for alias in node.names):
                if name.startswith("tiltec_sk."):
                    yield name.split(".")[1]


def test_imports_point_down_the_table():
    table = (ROOT / "docs/architecture.md").read_text(encoding="utf-8").split("\n## ")[0]
    rows = [re.findall(r"`(\w+)`", cell) for cell in re.findall(r"^\| (`.+?) \|", table, re.M)]
    depth = {part: number for number, parts in enumerate(rows) for part in parts}
    upward = []
    for path in (ROOT / "tiltec_sk").rglob("*.py"):
        part = path.relative_to(ROOT).parts[1].removesuffix(".py")
        if not part.startswith("__"):
            upward += [
                (path.name, to) for to in imported_parts(path) if depth.get(to, 99) < depth[part]
            ]
    assert upward == []


def test_the_corrections_know_nothing_of_each_other():
    for part, other in (("_euler", "_relabelling"), ("_relabelling", "_euler")):
        files = list((ROOT / "tiltec_sk" / part).glob("*.py"))
        assert files and all(other not in imported_parts(path) for path in files)
