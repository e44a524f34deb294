"""Conversion between the results of fits and ASDF trees."""

import io
from typing import Any, ClassVar

import astropy.units as u
import numpy as np
from astropy.modeling import Model

from ..._core.kelvins import parse_unit
from ...fitting import FitResult
from ...fitting._result.spectrum import Spectrum
from ...models._base.spectral import SpectralModel
from ...models._compounds.tree import leaves
from .units import unit_to_text
from .uri import ROOT

_NUMBERS = "covariance", "chi2", "dof", "converged", "on_bound", "degenerate"


class FitResultConverter:
    """Stores the model, the covariance and, of a single spectrum, the points."""

    tags: ClassVar = [f"{ROOT}/tags/fit_result-1.1.0"]
    types: ClassVar = [FitResult]

    def to_yaml_tree(self, result: FitResult, tag: str, ctx: Any) -> dict[str, Any]:
        for leaf in leaves(result._fitted):
            is_known = ctx.extension_manager.handles_type(type(leaf))
            if not (is_known and isinstance(leaf, SpectralModel)):
                _check_foreign_term(leaf)
        node = {name: _to_node(getattr(result, name)) for name in _NUMBERS}
        node |= {"model": result._fitted, "names": list(result.names)}
        if result.scatter is not None:
            scatter = result.scatter
            node["scatter"] = {
                "value": _to_node(scatter.value),
                "unit": _to_node(scatter.unit),
            }
        if result._spectrum is not None:
            fields = result._spectrum._asdict().items()
            node["spectrum"] = {name: _to_node(value) for name, value in fields}
        return node

    def from_yaml_tree(self, node: Any, tag: str, ctx: Any) -> FitResult:
        scatter = spectrum = None
        if "scatter" in node:
            scatter = np.array(node["scatter"]["value"]) << parse_unit(
                node["scatter"]["unit"]
            )
        if "spectrum" in node:
            fields = {
                name: _from_node(value) for name, value in node["spectrum"].items()
            }
            for name in ("x_unit", "unit"):
                fields[name] = (
                    None if fields[name] is None else parse_unit(fields[name])
                )
            spectrum = Spectrum(**fields)
        return FitResult(
            model=node["model"],
            names=tuple(node["names"]),
            **{name: _from_node(node[name]) for name in _NUMBERS},
            scatter=scatter,
            _spectrum=spectrum,
        )


def _to_node(value: Any) -> Any:
    if isinstance(value, u.UnitBase | u.FunctionUnitBase):
        return unit_to_text(value)
    if isinstance(value, np.ndarray | np.generic):
        return np.ascontiguousarray(value) if value.ndim else value.item()
    return value


def _from_node(value: Any) -> Any:
    """Copy an array out of the file, which may then be closed."""
    return np.array(value) if hasattr(value, "shape") else value


def _check_foreign_term(term: Model) -> None:
    """Raise an error unless asdf-astropy stores all of another package's model."""
    import asdf

    problem = f"The term {term.name or type(term).__name__} cannot be saved in ASDF"
    advice = "Save result.to_table() and result.covariance instead."
    for name in term.param_names:
        if getattr(term, name).tied:
            raise ValueError(
                f"{problem}: {name} is tied by a function. Set its tied to False first."
            )
    try:
        file = io.BytesIO()
        asdf.AsdfFile({"term": term}).write_to(file)
        with asdf.open(io.BytesIO(file.getvalue()), lazy_load=False) as saved:
            loaded = saved["term"]
    except Exception as error:  # ASDF and its extensions raise many kinds
        raise TypeError(
            f"{problem}: asdf-astropy does not know how. {advice}"
        ) from error
    if type(loaded) is not type(term) or _units_of(loaded) != _units_of(term):
        raise TypeError(f"{problem}: asdf-astropy would lose a unit. {advice}")


def _units_of(term: Model) -> list[u.UnitBase]:
    """Return all the units in a model's state, such as that of BlackBody's scale."""
    members = (getattr(each, "unit", each) for _, each in sorted(vars(term).items()))
    return [
        each for each in members if isinstance(each, u.UnitBase | u.FunctionUnitBase)
    ]
