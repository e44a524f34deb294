"""Imports point one way, and nothing is public by accident."""

import ast
import importlib
from graphlib import CycleError, TopologicalSorter

import pytest
from support import ROOT

PACKAGE = ROOT / "brpack_astropy"
# For a folder, what is in it, from the bottom up. What is not listed lies on top.
LAYERS = {
    (): [
        "_core",
        "theory",
        "tables",
        "_thermal",
        "nonthermal",
        "models",
        "fitting",
        "interop",
    ],
    ("theory",): [
        "_collision",
        "_soft_photons",
        "_maxwellian",
        "_envelope",
        "_recombination",
        "_electron_electron",
        "_dirac",
        "_electron_ion",
    ],
    ("_thermal",): [
        "validity",
        "plasma",
        "gaunt_factors",
        "free_free",
        "recombination",
        "rays",
    ],
    ("fitting",): [
        "_data",
        "_statistic",
        "_objective",
        "_search",
        "_errors",
        "_shared",
        "_intervals",
        "_result",
    ],
    ("models",): [
        "_compounds",
        "_astropy_workarounds",
        "_parameters",
        "_base",
        "_physical",
        "_probing",
        "_bands",
    ],
}
PUBLIC = [
    "",
    ".fitting",
    ".models",
    ".nonthermal",
    ".tables",
    ".theory",
    ".theory.precise",
]


def imports_in(package):
    """Return the modules that each module imports, anywhere in it, as tuples of names.

    A folder's name stands for its ``__init__``.
    """
    paths = {}
    for path in package.rglob("*.py"):
        parts = path.relative_to(package).with_suffix("").parts
        paths[parts[:-1] if parts[-1] == "__init__" else parts] = path
    return {
        module: {
            name[1:] if name[1:] in paths else name[1:-1]
            for name in imported_names(
                path, path.relative_to(package.parent).parts[:-1]
            )
            if name[0] == package.name
        }
        for module, path in paths.items()
    }


def imported_names(path, folder):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (tuple(alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            start = folder[: len(folder) - node.level + 1] if node.level else ()
            middle = node.module.split(".") if node.module else []
            yield from ((*start, *middle, alias.name) for alias in node.names)


def circle_in(imports):
    """Return the modules of a circle of imports, if there is one."""
    try:
        TopologicalSorter(imports).prepare()
    except CycleError as error:
        return [".".join(module) for module in reversed(error.args[1])]
    return []


def height(module, folder):
    names, rest = LAYERS[folder], module[len(folder) :]
    return names.index(rest[0]) if rest and rest[0] in names else len(names)


@pytest.mark.parametrize("folder", LAYERS, ids=lambda folder: "/".join(folder) or "top")
def test_imports_point_down(folder):
    edges = [
        (source, target)
        for source, targets in imports_in(PACKAGE).items()
        for target in targets
        if source[: len(folder)] == target[: len(folder)] == folder
    ]
    assert any(height(a, folder) > height(b, folder) == 0 for a, b in edges)
    assert [(a, b) for a, b in edges if height(a, folder) < height(b, folder)] == []


def test_there_is_no_circle_of_imports():
    assert circle_in(imports_in(PACKAGE)) == []


@pytest.mark.parametrize(
    "way_back",
    [
        "from . import first",
        "from .first import name",
        "from .. import name",
        "import package.folder.first",
        "def function():\n    from package.folder.first import name",
    ],
)
def test_a_circle_would_be_found(way_back, tmp_path):
    folder = tmp_path / "package/folder"
    folder.mkdir(parents=True)
    (folder.parent / "__init__.py").write_text("from .folder.first import name")
    (folder / "first.py").write_text("from .second import name")
    (folder / "second.py").write_text("import os")
    assert circle_in(imports_in(folder.parent)) == []
    (folder / "second.py").write_text(way_back)
    assert "folder.second" in circle_in(imports_in(folder.parent))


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
