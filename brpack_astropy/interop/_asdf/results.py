"""Conversion between the results of fits and ASDF trees.

The keys of a format never change. Each is spelled out here beside the attribute that it
stores, so that the attributes can be renamed freely.
"""

import io
from collections.abc import Callable
from typing import Any, ClassVar

import astropy.units as u
import numpy as np
from astropy.modeling import Model

from ..._core.kelvins import parse_unit
from ...fitting import FitResult
from ...fitting._data.containers import TimeScale
from ...fitting._data.labels import Labels, as_time
from ...fitting._data.warning import warn
from ...fitting._errors.degeneracy import Degeneracy
from ...fitting._objective.names import shown_names
from ...fitting._result.entries import Entry
from ...fitting._result.result import Details
from ...fitting._result.spectrum import Spectrum
from ...models._base.spectral import SpectralModel
from ...models._compounds import leaves
from ...models._parameters.neutrality import Neutrality
from .models import ROOT, unit_to_text

Node = dict[str, Any]


class ResultConverter:
    """Stores every number, a single spectrum's points, and the model if it can."""

    tags: ClassVar = [f"{ROOT}/tags/fit_result-1.3.0"]
    types: ClassVar = [FitResult]

    def to_yaml_tree(self, result: FitResult, tag: str, ctx: Any) -> Node:
        details = result._details
        model, omission = _storable_model(result, ctx)
        if omission != details.lost:
            warn(f"The result's numbers are saved, but {omission}.")
        entries = result._entries if model is None else details.entries
        node = {
            "model": model,
            "lost": omission,
            "names": list(result.names),
            "covariance": _plain(result.covariance),
            "chi2": _plain(result.chi2),
            "dof": _plain(result.dof),
            "converged": _plain(result.converged),
            "on_bound": _plain(result.on_bound),
            "degenerate": _plain(result.degenerate),
            "scatter": _unless_none(_scatter_node, result.scatter),
            "kelvin": details.kelvin,
            "data_kelvin": details.data_kelvin,
            "spectra": list(map(_spectrum_node, details.spectra)),
            "parameters": list(map(_entry_node, entries)),
            "tied_errors": {k: _plain(v) for k, v in details.tied_errors.items()},
            "degeneracy": _unless_none(_degeneracy_node, details.degeneracy),
            "has_secondary_minimum": _plain(details.has_secondary_minimum),
            "labels": _unless_none(_labels_node, details.labels),
            "shared": [[name, int(count)] for name, count in details.shared.items()],
            "unused_parameters": _plain(details.unused),
            "normalization": _unless_none(_plain, details.normalization),
            "frequency_counts": sorted(details.frequencies),
            "allows_intrinsic_scatter": details.allows_scatter,
        }
        return {key: value for key, value in node.items() if value is not None}

    def from_yaml_tree(self, node: Any, tag: str, ctx: Any) -> FitResult:
        # Format 1.1.0 has one spectrum, and none of the other details.
        spectra = [node["spectrum"]] if "spectrum" in node else node.get("spectra", [])
        details = Details(
            spectra=list(map(_read_spectrum, spectra)),
            kelvin=node.get("kelvin"),
            data_kelvin=node.get("data_kelvin"),
            entries=list(map(_read_entry, node.get("parameters", []))),
            tied_errors={k: _copied(v) for k, v in node.get("tied_errors", {}).items()},
            degeneracy=_unless_none(_read_degeneracy, node.get("degeneracy")),
            has_secondary_minimum=_copied(node.get("has_secondary_minimum", False)),
            labels=_unless_none(_read_labels, node.get("labels")),
            shared=dict(map(tuple, node.get("shared", []))),
            unused=_copied(node.get("unused_parameters", 0)),
            frequencies=frozenset(node.get("frequency_counts", [])),
            normalization=_unless_none(_copied, node.get("normalization")),
            allows_scatter=node.get("allows_intrinsic_scatter", False),
            lost=node.get("lost"),
        )
        if details.lost is not None:
            warn(
                f"This saved fit has all its numbers, but {details.lost}. "
                + _advice(node)
            )
        return FitResult(
            node.get("model"),
            names=tuple(node["names"]),
            covariance=_copied(node["covariance"]),
            chi2=_copied(node["chi2"]),
            dof=_copied(node["dof"]),
            converged=_copied(node["converged"]),
            on_bound=_copied(node["on_bound"]),
            degenerate=_copied(node["degenerate"]),
            scatter=_unless_none(_read_scatter, node.get("scatter")),
            _details=details,
        )


class OlderResultConverter(ResultConverter):
    """Reads formats 1.1.0 and 1.2.0, which lack some of the keys."""

    tags: ClassVar = [f"{ROOT}/tags/fit_result-1.{minor}.0" for minor in (1, 2)]
    types: ClassVar = []


def _advice(node: Any) -> str:
    if "model" not in node:
        return "It has no model, so make that again from the values."
    return (
        "Its model holds such a parameter fixed, so tie it again before another fit, "
        "or the errors will be wrong."
    )


def _scatter_node(scatter: u.Quantity) -> Node:
    return {"value": _plain(scatter.value), "unit": unit_to_text(scatter.unit)}


def _read_scatter(node: Any) -> u.Quantity:
    return np.array(node["value"]) << parse_unit(node["unit"])


def _spectrum_node(spectrum: Spectrum) -> Node:
    return {
        "name": spectrum.name,
        "x": _plain(spectrum.x),
        "x_unit": _unless_none(unit_to_text, spectrum.x_unit),
        "other_inputs": list(map(_plain, spectrum.other_inputs)),
        "other_units": [_unless_none(unit_to_text, e) for e in spectrum.other_units],
        "data": _plain(spectrum.data),
        "error": _plain(spectrum.error),
        "predicted": _plain(spectrum.predicted),
        "upper_limits": _plain(spectrum.upper_limits),
        "lower_limits": _unless_none(_plain, spectrum.lower_limits),
        "upper_error": _unless_none(_plain, spectrum.upper_error),
        "scatter": _unless_none(_plain, spectrum.scatter),
        "unit": _unless_none(unit_to_text, spectrum.unit),
        "kelvin": spectrum.kelvin,
    }


def _read_spectrum(node: Any) -> Spectrum:
    other_units = (_unless_none(parse_unit, e) for e in node.get("other_units", []))
    return Spectrum(
        name=node.get("name"),
        x=_copied(node["x"]),
        x_unit=_unless_none(parse_unit, node["x_unit"]),
        other_inputs=tuple(map(_copied, node.get("other_inputs", []))),
        other_units=tuple(other_units),
        data=_copied(node["data"]),
        error=_copied(node["error"]),
        predicted=_copied(node["predicted"]),
        upper_limits=_copied(node["upper_limits"]),
        unit=_unless_none(parse_unit, node["unit"]),
        kelvin=node["kelvin"],
        lower_limits=_unless_none(_copied, node.get("lower_limits")),
        upper_error=_unless_none(_copied, node.get("upper_error")),
        scatter=_unless_none(_copied, node.get("scatter")),
    )


def _entry_node(entry: Entry) -> Node:
    return {
        "name": entry.name,
        "aliases": list(entry.aliases),
        "state": entry.state,
        "value": _plain(entry.value),
        "error": _plain(entry.error),
        "unit": _unless_none(unit_to_text, entry.unit),
        "facts": dict(entry.facts),
    }


def _read_entry(node: Any) -> Entry:
    return Entry(
        name=node["name"],
        aliases=list(node["aliases"]),
        state=node["state"],
        value=_copied(node["value"]),
        error=_copied(node["error"]),
        unit=_unless_none(parse_unit, node["unit"]),
        facts=dict(node["facts"]),
    )


def _degeneracy_node(degeneracy: Degeneracy) -> Node:
    return {
        "is_lost": _plain(degeneracy.where),
        "determined": _plain(degeneracy.determined),
        "lost": _plain(degeneracy.null),
        "far_points": _plain(degeneracy.far_points),
    }


def _read_degeneracy(node: Any) -> Degeneracy:
    determined = _copied(node["determined"])
    return Degeneracy(
        where=_copied(node["is_lost"]),
        determined=determined,
        null=_copied(node["lost"]),
        far_points=_copied(node.get("far_points", determined[:, :0])),
    )


def _labels_node(labels: Labels) -> Node:
    """Store dates as the whole numbers or Julian dates that they are, exactly."""
    values = labels.values
    node = {"name": labels.name}
    if labels.unit is not None:
        node["unit"] = unit_to_text(labels.unit)
    if not isinstance(values, np.ndarray):
        dates = np.array([values.jd1, values.jd2]).T.copy()
        return node | {"values": dates, "scale": values.scale, "format": values.format}
    if values.dtype.kind in "mM":  # timedelta64 or datetime64
        return node | {"values": values.astype(np.int64), "dtype": values.dtype.name}
    return node | {"values": _plain(values)}


def _read_labels(node: Any) -> Labels:
    values = _copied(node["values"])
    if "scale" in node:
        jd1, jd2 = values[:, 0], values[:, 1]
        values = as_time(jd1, jd2, TimeScale(node["scale"], node["format"]))
    elif "dtype" in node:
        values = values.astype(node["dtype"])
    return Labels(values, node["name"], _unless_none(parse_unit, node.get("unit")))


def _unless_none(convert: Callable[[Any], Any], value: Any) -> Any:
    return None if value is None else convert(value)


def _plain(value: Any) -> Any:
    """Return an array or a Python number, which ASDF stores as it is."""
    if isinstance(value, np.ndarray | np.generic):
        return np.ascontiguousarray(value) if value.ndim else value.item()
    return value


def _copied(value: Any) -> Any:
    """Copy an array out of the file, which may then be closed."""
    return np.array(value) if hasattr(value, "shape") else value


def _storable_model(result: FitResult, ctx: Any) -> tuple[Any, str | None]:
    """Return the fitted model as far as ASDF can hold it, and say what it cannot."""
    if result._fitted is None:
        return None, result._details.lost
    model = result._fitted.copy()
    omission = result._details.lost
    if "model" in vars(result):  # the user may have changed its name or metadata
        model.name, model.meta = result.model.name, result.model.meta
    tied = []
    for name in model.param_names:
        parameter = getattr(model, name)
        if parameter.tied and not isinstance(parameter.tied, Neutrality):
            parameter.tied, parameter.fixed = False, True
            tied.append(name)
    if tied:
        names = " and ".join(shown_names(model, tied))
        verb = "were" if len(tied) > 1 else "was"
        omission = f"{names} {verb} tied by a function, which ASDF cannot store"
    has_converter = ctx.extension_manager.handles_type
    for leaf in leaves(model):
        is_ours = isinstance(leaf, SpectralModel) and has_converter(type(leaf))
        if not is_ours and (failure := _round_trip_failure(leaf)):
            name = leaf.name or type(leaf).__name__
            return (
                None,
                f"the term {name} cannot be saved, since asdf-astropy {failure}",
            )
    return model, omission


def _round_trip_failure(term: Model) -> str | None:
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
