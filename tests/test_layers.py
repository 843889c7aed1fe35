"""Imports point down the layers of docs/architecture.md, and the public names are documented."""

import ast
import graphlib

import pytest
from launch import ROOT

import adaptive_newton_fem

LAYERS = [
    *("cli", "output", "refinement", "branches", "search", "basins", "results", "stability"),
    *("operators", "engines", "guesses", "problems", "mesh_files", "solvers", "rescue", "paths"),
    *("numerics", "steps", "newton"),
]
ROOMS = sorted(path.parent.name for path in ROOT.glob("adaptive_newton_fem/*/__init__.py"))


@pytest.mark.parametrize("layer", ROOMS)
def test_imports_point_down(layer):
    forbidden = set(LAYERS[: LAYERS.index(layer)])
    if layer in ("steps", "newton"):
        forbidden |= {"dolfinx", "petsc4py", "mpi4py"}
    imported = set()
    for path in (ROOT / "adaptive_newton_fem" / layer).rglob("*.py"):
        depth = len(path.relative_to(ROOT / "adaptive_newton_fem").parts)
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            within_room = 0 < getattr(node, "level", 0) < depth
            if isinstance(node, ast.Import | ast.ImportFrom) and not within_room:
                module = getattr(node, "module", None)
                names = [module] if module else [alias.name for alias in node.names]
                imported |= {name.split(".")[0] for name in names}
    assert imported
    assert not imported & forbidden


def test_the_reference_lists_every_public_name():
    from adaptive_newton_fem import cli, guesses, problems

    text = (ROOT / "docs/api.md").read_text("utf-8")
    modules = (adaptive_newton_fem, cli, guesses, problems)
    assert [name for module in modules for name in module.__all__ if f"`{name}" not in text] == []


@pytest.mark.parametrize("layer", sorted(set(ROOMS) - {"solvers"}))  # whose types name each other
def test_no_modules_import_each_other_in_a_circle(layer):
    imports = {
        path.stem: {
            node.module
            for node in ast.walk(ast.parse(path.read_text("utf-8")))
            if isinstance(node, ast.ImportFrom) and node.level == 1
        }
        for path in (ROOT / "adaptive_newton_fem" / layer).glob("*.py")
    }
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) >= len(imports) > 1
