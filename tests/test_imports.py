"""Imports point one way: down the table in the manual, and in no circle within any subpackage."""

import ast
import graphlib
import re
from collections import Counter, defaultdict
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "gpusar"
TREES = {file: ast.parse(file.read_text(encoding="utf-8")) for file in sorted(PACKAGE.rglob("*.py"))}
FOLDERS = [file.parent for file in TREES if file.stem == "__init__"]

# `Slc` and `Layers` can save themselves, as a pandas table can. Those methods import the writers when they are called.
UPWARD = {("core", name): "io.writers" for name in ("complex_image", "layers")}


def module_of(path):
    return path.relative_to(PACKAGE).with_suffix("").parts


def imports_of(file):
    """The dotted names that a file imports from the package, within its functions too."""
    allowed = UPWARD.get(module_of(file), "none")
    for node in ast.walk(TREES[file]):
        if isinstance(node, ast.ImportFrom) and not node.module.startswith(f"gpusar.{allowed}"):
            names = (f"{node.module}.{each.name}".split(".") for each in node.names)
            yield from (tuple(name[1:]) for name in names if name[0] == "gpusar")


def graph_within(folder):
    """For each file or subfolder, the others in this folder that it imports."""
    prefix, graph = folder.relative_to(PACKAGE).parts, defaultdict(set)
    children = {path.stem for path in folder.iterdir()}
    for file in TREES:
        if folder in file.parents and file != PACKAGE / "__init__.py":
            child = module_of(file)[len(prefix)]
            used = {name[len(prefix)] for name in imports_of(file) if name[: len(prefix)] == prefix}
            graph[child] |= (used & children) - {child}
    return graph


def test_the_parts_import_only_from_lower_in_the_manuals_table():
    rows = re.findall(r"^\| (`\w+/`.*?) \|", (ROOT / "docs/architecture.md").read_text(encoding="utf-8"), re.MULTILINE)
    row_of = {name: number for number, row in enumerate(rows) for name in re.findall(r"`(\w+)/`", row)}
    graph = {part: used for part, used in graph_within(PACKAGE).items() if (PACKAGE / part).is_dir()}
    assert graph.keys() == row_of.keys()
    assert [(part, other) for part, used in graph.items() for other in used if row_of[other] <= row_of[part]] == []


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.relative_to(ROOT).as_posix())
def test_no_imports_go_in_a_circle(folder):
    graph = graph_within(folder)
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= graph.keys()


def test_no_two_classes_share_a_name():
    names = Counter(node.name for tree in TREES.values() for node in ast.walk(tree) if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []
