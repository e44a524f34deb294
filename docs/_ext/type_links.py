"""Show the type that each function, method and property returns, as a link.

The few types of other projects that the package takes and returns are linked from the
table below, so that they are links even in a build without the network.
"""

import inspect
import sys
import types
from typing import Any, Union, get_args, get_origin

from docutils import nodes

_ASTROPY = "https://docs.astropy.org/en/stable/"
_NUMPY = "https://numpy.org/doc/stable/"
_PYTHON = "https://docs.python.org/3/library/"
_ASTROPY_CLASSES = [
    "astropy.cosmology.FLRW",
    "astropy.modeling.Model",
    "astropy.modeling.Parameter",
    "astropy.nddata.NDData",
    "astropy.table.Column",
    "astropy.table.QTable",
    "astropy.table.Table",
    "astropy.units.Quantity",
    "astropy.units.Unit",
    "astropy.units.UnitBase",
]
ADDRESSES = {
    **{name: f"{_ASTROPY}api/{name}.html" for name in _ASTROPY_CLASSES},
    "astropy.io.fits.HDUList": f"{_ASTROPY}io/fits/api/hdulists.html",
    "astropy.io.fits.Header": f"{_ASTROPY}io/fits/api/headers.html",
    "astropy.modeling": f"{_ASTROPY}modeling/index.html",
    "matplotlib.figure.Figure": (
        "https://matplotlib.org/stable/api/_as_gen/matplotlib.figure.Figure.html"
    ),
    "numpy.ndarray": f"{_NUMPY}reference/generated/numpy.ndarray.html",
    "None": f"{_PYTHON}constants.html#None",
    "callable": f"{_PYTHON}functions.html#callable",
    "pathlib.Path": f"{_PYTHON}pathlib.html#pathlib.Path",
    **{name: f"{_PYTHON}functions.html#{name}" for name in ("bool", "float", "int")},
    **{
        name: f"{_PYTHON}stdtypes.html#{name}"
        for name in ("dict", "list", "str", "tuple")
    },
}
# A docstring may call one of these types by its last word.
ALIASES = {name.rpartition(".")[2]: name for name in ADDRESSES}
ALIASES["array-like"] = ":term:`array-like <numpy:array_like>`"


def public_name(cls: type) -> str:
    """Return the shortest path by which a class can be imported."""
    parts = cls.__module__.split(".")
    for end in range(1, len(parts) + 1):
        module = ".".join(parts[:end])
        if getattr(sys.modules[module], cls.__name__, None) is cls:
            return f"{module}.{cls.__name__}".removeprefix("builtins.")
    return cls.__name__


def describe(annotation: Any) -> str:
    """Put an annotation as numpydoc would, or return "" if it says nothing."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin in (Union, types.UnionType):
        names = ("None" if a is type(None) else describe(a) for a in arguments)
        return " or ".join(filter(None, names))
    if origin in (dict, list, tuple):
        items = arguments[1:] if origin is dict else arguments
        names = {describe(item) for item in items if item is not ...}
        if len(names) == 1 and (item := names.pop()):
            return f"{origin.__name__} of {item}"
    cls = origin or annotation
    if not isinstance(cls, type) or cls in (Any, inspect.Signature.empty):
        return ""
    name = public_name(cls)
    return f"`~{name}`" if "." in name else name


def add_returned_type(
    app: Any, what: str, path: str, item: Any, options: Any, lines: list[str]
) -> None:
    """Give a docstring that does not say what is returned the annotated type."""
    function = getattr(item, "fget", None) or getattr(item, "func", None) or item
    if inspect.isroutine(function) and lines and "Returns" not in lines:
        annotation = getattr(function, "__annotations__", {}).get("return")
        if text := describe(annotation):
            lines += ["", "Returns", "-------", text, ""]


def link_elsewhere(app: Any, environment: Any, node: Any, text: Any) -> Any:
    """Resolve a reference that neither this manual nor an inventory could."""
    target = node["reftarget"]
    if node["refdomain"] == "py" and target in ADDRESSES:
        return nodes.reference("", "", text, internal=False, refuri=ADDRESSES[target])
    # Numpydoc sends words such as "array-like" to glossaries, in other manuals.
    if target.startswith(("python:", "numpy:")):
        return nodes.Text(text.astext().rpartition(":")[2])
    return None


def configure(app: Any, config: Any) -> None:
    """Have numpydoc turn the types in docstrings into references."""
    config.numpydoc_xref_param_type = True
    config.numpydoc_xref_aliases = ALIASES
    config.numpydoc_xref_ignore = {"default", "of", "optional", "or", "pair", "them"}


def setup(app: Any) -> dict[str, bool]:
    app.connect("config-inited", configure, priority=100)
    app.connect("autodoc-process-docstring", add_returned_type, priority=100)
    app.connect("missing-reference", link_elsewhere, priority=800)  # after intersphinx
    return {"parallel_read_safe": True}
