"""Imports point one way, in the order that the manual gives."""

import ast
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
TABLE = re.findall(r"^\| (`.*?) \|", (ROOT / "docs/architecture.md").read_text(encoding="utf-8"), re.MULTILINE)
LEVELS = {name: -level for level, row in enumerate(TABLE) for name in re.findall(r"`(\w+)(?:/|\.py)`", row)}
PARTS = sorted(path for path in (ROOT / "gpusar").iterdir() if path.stem[0] != "_" and path.suffix in ("", ".py"))


def imported_parts(file):
    """Those that are imported within a function count too."""
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom | ast.Import):
            names = (f"{getattr(node, 'module', '')}.{each.name}".strip(".").split(".") for each in node.names)
            yield from (name[1] for name in names if name[0] == "gpusar" and name[1:])


@pytest.mark.parametrize("part", PARTS, ids=lambda path: path.name)
def test_a_part_imports_only_from_below_it(part):
    files = part.rglob("*.py") if part.is_dir() else [part]
    used = {(file.name, name) for file in files for name in imported_parts(file) if name != part.stem}
    assert [each for each in used if LEVELS[each[1]] >= LEVELS[part.stem]] == []
    assert part.stem in LEVELS
