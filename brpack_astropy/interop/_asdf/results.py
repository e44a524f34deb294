"""Conversion between the results of fits and ASDF trees."""

import io
from collections.abc import Mapping
from typing import Any, ClassVar

import astropy.units as u
import numpy as np
from astropy.modeling import Model

from ..._core.kelvins import parse_unit
from ...fitting import FitResult
from ...fitting._data.catalogue import Labels
from ...fitting._data.warning import warn
from ...fitting._result.degeneracy import Degeneracy
from ...fitting._result.entries import Entry
from ...fitting._result.result import Details
from ...fitting._result.spectrum import Spectrum
from ...models._base.spectral import SpectralModel
from ...models._compounds.tree import leaves
from ...models._parameters.neutrality import Neutrality
from .units import unit_to_text
from .uri import ROOT

_NUMBERS = "covariance", "chi2", "dof", "converged", "on_bound", "degenerate"


class ResultConverter:
    """Stores every number, a single spectrum's points, and the model if it can."""

    tags: ClassVar = [f"{ROOT}/tags/fit_result-1.2.0"]
    types: ClassVar = [FitResult]

    def to_yaml_tree(self, result: FitResult, tag: str, ctx: Any) -> dict[str, Any]:
        details, scatter = result._details, result.scatter
        model, lost = _storable_model(result, ctx)
        if lost != details.lost:
            warn(f"The result's numbers are saved, but {lost}.")
        node = {name: getattr(result, name) for name in ("names", *_NUMBERS)} | {
            "scatter": None
            if scatter is None
            else {"value": scatter.value, "unit": scatter.unit},
            "kelvin": details.kelvin,
            "spectra": details.spectra,
            "parameters": result._entries if model is None else details.entries,
            "tied_errors": details.tied_errors,
            "degeneracy": details.degeneracy,
            "labels": details.labels,
            "shared": list(details.shared.items()),
            "lost": lost,
        }
        node = _to_node(node) | {"model": model}
        return {key: value for key, value in node.items() if value is not None}

    def from_yaml_tree(self, node: Any, tag: str, ctx: Any) -> FitResult:
        own = _from_node({key: node[key] for key in node if key != "model"})
        scatter = own.get("scatter")
        # Format 1.1.0 has one spectrum, and none of the other details.
        spectra = [own["spectrum"]] if "spectrum" in own else own.get("spectra", [])
        details = Details(
            spectra=[Spectrum(**each) for each in spectra],
            kelvin=own.get("kelvin"),
            entries=[Entry(**each) for each in own.get("parameters", [])],
            tied_errors=own.get("tied_errors", {}),
            degeneracy=Degeneracy(**own["degeneracy"]) if "degeneracy" in own else None,
            labels=Labels(**own["labels"]) if "labels" in own else None,
            shared=dict(own.get("shared", [])),
            lost=own.get("lost"),
        )
        return FitResult(
            node.get("model"),
            tuple(own["names"]),
            **{name: own[name] for name in _NUMBERS},
            scatter=None
            if scatter is None
            else np.array(scatter["value"]) << scatter["unit"],
            _details=details,
        )


class FirstResultConverter(ResultConverter):
    """Reads format 1.1.0."""

    tags: ClassVar = [f"{ROOT}/tags/fit_result-1.1.0"]
    types: ClassVar = []


def _to_node(value: Any) -> Any:
    if isinstance(value, u.UnitBase | u.FunctionUnitBase):
        return unit_to_text(value)
    if isinstance(value, np.ndarray | np.generic):
        return np.ascontiguousarray(value) if value.ndim else value.item()
    if hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, dict):
        return {key: _to_node(each) for key, each in value.items()}
    return list(map(_to_node, value)) if isinstance(value, list | tuple) else value


def _from_node(value: Any, key: str = "") -> Any:
    """Parse the units, and copy arrays out of the file, which may then be closed."""
    if hasattr(value, "shape"):
        return np.array(value)
    if isinstance(value, Mapping):
        return {name: _from_node(each, name) for name, each in value.items()}
    if isinstance(value, str):
        return parse_unit(value) if key in ("unit", "x_unit", "other_units") else value
    return (
        [_from_node(each, key) for each in value]
        if hasattr(value, "__iter__")
        else value
    )


def _storable_model(result: FitResult, ctx: Any) -> tuple[Any, str | None]:
    """Return the fitted model as far as ASDF can hold it, and say what it cannot."""
    if result._fitted is None:
        return None, result._details.lost
    model, lost = result._fitted.copy(), result._details.lost
    if "model" in vars(result):  # what the user has noted on it goes along
        model.name, model.meta = result.model.name, result.model.meta
    for name in model.param_names:
        parameter = getattr(model, name)
        if parameter.tied and not isinstance(parameter.tied, Neutrality):
            parameter.tied, parameter.fixed = False, True
            lost = f"{name} was tied by a function, which ASDF cannot store"
    for leaf in leaves(model):
        is_ours = isinstance(
            leaf, SpectralModel
        ) and ctx.extension_manager.handles_type(type(leaf))
        if not is_ours and (fault := _fault_in_storing(leaf)):
            name = leaf.name or type(leaf).__name__
            return None, f"the term {name} cannot be saved, since asdf-astropy {fault}"
    return model, lost


def _fault_in_storing(term: Model) -> str | None:
    """Say what goes wrong if asdf-astropy stores another package's model."""
    import asdf

    try:
        file = io.BytesIO()
        asdf.AsdfFile({"term": term}).write_to(file)
        with asdf.open(io.BytesIO(file.getvalue()), lazy_load=False) as saved:
            loaded = saved["term"]
    except Exception:  # ASDF and its extensions raise many kinds
        return "does not know how"
    if type(loaded) is not type(term) or _units_of(loaded) != _units_of(term):
        return "would lose a unit"
    return None


def _units_of(term: Model) -> list[u.UnitBase]:
    """Return all the units in a model's state, such as that of BlackBody's scale."""
    members = (getattr(each, "unit", each) for _, each in sorted(vars(term).items()))
    return [
        each for each in members if isinstance(each, u.UnitBase | u.FunctionUnitBase)
    ]
