"""Imports point one way, as the table in docs/architecture.md says."""

import ast
import graphlib
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "tiltec_sk").rglob("*.py")
}


def imported(module):
    """Return our modules that one imports: at its top, within a function or for types alone."""
    found = set()
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module in MODULES:
            for name in (f"{node.module}.{alias.name}" for alias in node.names):
                found.add(name if name in MODULES else node.module)
    return found - {"tiltec_sk"}  # which gives only the version


def part_of(module):
    return module.split(".")[1]


def test_imports_point_down_the_table():
    table = (ROOT / "docs/architecture.md").read_text(encoding="utf-8").split("\n## ")[0]
    rows = [re.findall(r"`(\w+)`", cell) for cell in re.findall(r"^\| (`.+?) \|", table, re.M)]
    depth = {part: number for number, parts in enumerate(rows) for part in parts}
    sideways_or_up = [
        (module, other)
        for module in MODULES.keys() - {"tiltec_sk", "tiltec_sk.__main__"}
        for other in imported(module)
        if part_of(other) != part_of(module) and depth[part_of(other)] <= depth[part_of(module)]
    ]
    assert sideways_or_up == []


def test_no_imports_go_in_a_circle():
    order = graphlib.TopologicalSorter({module: imported(module) for module in MODULES})
    assert set(order.static_order()) == set(MODULES)
