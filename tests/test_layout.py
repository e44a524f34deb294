"""Imports point one way, and nothing is public by accident."""

import ast
import importlib

import pytest
from support import ROOT

PACKAGE = ROOT / "brpack_astropy"
LAYERS = ["theory", "tables", "functions", "nonthermal", "models", "_asdf"]
PUBLIC = ["", ".models", ".nonthermal", ".tables", ".theory", ".theory.precise"]


def layer(parts):
    return LAYERS.index(parts[0] if parts and parts[0] in LAYERS else "functions")


def test_imports_point_down():
    edges = set()
    for path in PACKAGE.rglob("*.py"):
        folder = path.relative_to(PACKAGE).parts[:-1]
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                name = node.module or node.names[0].name
                target = folder[: len(folder) - node.level + 1] + tuple(name.split("."))
                edges.add((layer(folder), layer(target)))
    assert (4, 0) in edges
    assert all(source >= target for source, target in edges)


def test_only_these_modules_are_public():
    public = {p.stem for p in PACKAGE.rglob("[!_]*.py")}
    assert public == {"chunked", "precise"}


@pytest.mark.parametrize("name", PUBLIC)
def test_public_functions_and_classes_have_examples(name):
    module = importlib.import_module(f"brpack_astropy{name}")
    for item in (getattr(module, each) for each in module.__all__):
        is_error = isinstance(item, type) and issubclass(item, Exception)
        if callable(item) and not is_error:
            assert ">>>" in item.__doc__, item
