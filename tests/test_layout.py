"""Imports point one way, and nothing is public by accident."""

import ast
import importlib

import pytest
from support import ROOT

PACKAGE = ROOT / "brpack_astropy"
LAYERS = [
    "_core",
    "theory",
    "tables",
    "_thermal",
    "nonthermal",
    "models",
    "fitting",
    "interop",
]
PUBLIC = [
    "",
    ".fitting",
    ".models",
    ".nonthermal",
    ".tables",
    ".theory",
    ".theory.precise",
]


def layer(parts):
    """Return the height of a folder. The top's own modules are above them all."""
    return LAYERS.index(parts[0]) if parts and parts[0] in LAYERS else len(LAYERS)


def test_imports_point_down():
    edges = set()
    for path in PACKAGE.rglob("*.py"):
        folder = path.relative_to(PACKAGE).parts[:-1]
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                name = node.module or node.names[0].name
                target = folder[: len(folder) - node.level + 1] + tuple(name.split("."))
                edges.add((layer(folder), layer(target)))
    assert (LAYERS.index("models"), 0) in edges
    assert all(source >= target for source, target in edges)


def test_no_private_module_lies_at_the_top():
    assert {path.stem for path in PACKAGE.glob("*.py")} == {"__init__", "chunked"}


def test_only_these_modules_are_public():
    paths = (path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py"))
    public = {p.stem for p in paths if not any(part[0] == "_" for part in p.parts)}
    assert public == {"chunked", "precise", "pysm", "sherpa"}


@pytest.mark.parametrize("name", PUBLIC)
def test_public_functions_and_classes_have_examples(name):
    module = importlib.import_module(f"brpack_astropy{name}")
    for item in (getattr(module, each) for each in module.__all__):
        is_error = isinstance(item, type) and issubclass(item, Exception)
        if callable(item) and not is_error:
            assert ">>>" in item.__doc__, item
