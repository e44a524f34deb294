"""The manual's API page lists every public name, once."""

import ast
import re
from collections.abc import Iterator
from pathlib import Path

import brpack_astropy

PACKAGE = Path(brpack_astropy.__file__).parent
PAGE = Path(__file__).parents[1] / "docs" / "api.rst"
NOT_LISTED = {
    "brpack_astropy.tables.TableError",  # listed at the top level
    "brpack_astropy.theory.precise",  # a module, whose own names are listed
}


def public_names() -> Iterator[str]:
    """Read each ``__all__`` from the source, since some modules need extras."""
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
        module = ".".join(parts).removesuffix(".__init__")
        if "._" in module:
            continue
        for node in ast.parse(path.read_text(encoding="utf-8")).body:
            if isinstance(node, ast.Assign) and ast.unparse(node).startswith("__all__"):
                yield from (f"{module}.{name}" for name in ast.literal_eval(node.value))


def listed_names() -> Iterator[str]:
    module = ""
    for line in PAGE.read_text(encoding="utf-8").splitlines():
        if match := re.fullmatch(r"\.\. (?:current)?module:: (\S+)", line):
            module = match[1]
        elif match := re.fullmatch(r"   ([\w.]+)", line):
            yield f"{module}.{match[1]}"


def test_every_public_name_is_listed_once() -> None:
    public, listed = set(public_names()) - NOT_LISTED, list(listed_names())
    missing = sorted(public - set(listed))
    assert not missing, f"add {missing} to a group in docs/api.rst"
    assert sorted(listed) == sorted(public)
