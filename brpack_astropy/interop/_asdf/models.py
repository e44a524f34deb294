"""Conversion between models and ASDF trees.

A stored format never changes. A new one gets a new tag version in the manifest, and
this converter keeps reading the old ones.
"""

import re
from collections.abc import Iterator
from typing import Any, ClassVar

import astropy.units as u
import numpy as np

from ... import models
from ..._core.kelvins import named_kelvin, parse_unit
from ...models._astropy import store_covariance
from ...models._neutrality import Neutrality
from . import ROOT

_CLASSES = [getattr(models, name) for name in models.__all__ if name[0].isupper()]


def _tag_of(cls: type) -> str:
    words = re.findall("[A-Z][a-z]*", cls.__name__)
    return f"{ROOT}/tags/{'_'.join(words).lower()}-1.0.0"


class ModelConverter:
    """Stores a model whole: parameters, constraints, errors, options and metadata."""

    tags: ClassVar = [_tag_of(cls) for cls in _CLASSES]
    types: ClassVar = _CLASSES

    def select_tag(self, model: Any, tags: list[str], ctx: Any) -> str:
        return _tag_of(type(model))

    def to_yaml_tree(self, model: Any, tag: str, ctx: Any) -> dict[str, Any]:
        node = _transform_converter().to_yaml_tree(model, tag, ctx)
        # The equivalencies belong to the class, and the constraints are stored whole.
        for key in ("input_units_equivalencies", "fixed", "bounds"):
            node.pop(key, None)
        return node

    def from_yaml_tree(self, node: Any, tag: str, ctx: Any) -> Iterator[Any]:
        return _transform_converter().from_yaml_tree(node, tag, ctx)


def _transform_converter() -> Any:
    """Return a converter that stores what all of astropy's models have, and ours."""
    try:
        from asdf_astropy.converters.transform.core import TransformConverterBase
    except ImportError as error:
        raise ImportError(
            "Models in ASDF files need asdf-astropy: install the 'asdf' extra of "
            "brpack_astropy, or run: pip install asdf-astropy"
        ) from error

    class Transform(TransformConverterBase):
        tags, types = ModelConverter.tags, ModelConverter.types

        def to_yaml_tree_transform(self, model: Any, *_: Any) -> dict[str, Any]:
            return _to_tree(model)

        def from_yaml_tree_transform(self, node: Any, tag: str, _: Any) -> Any:
            return _from_tree(node, self.types[self.tags.index(tag)])

    return Transform()


def _to_tree(model: Any) -> dict[str, Any]:
    options = {k: v for k, v in model._options.items() if v is not None}
    options["output_unit"] = _unit_to_text(model.output_unit)
    if isinstance(options.get("ions"), dict):  # ASDF has no floats as keys
        options["ions"] = [list(pair) for pair in options["ions"].items()]
    node: dict[str, Any] = {
        "parameters": {
            name: _parameter_to_tree(model, name) for name in model.param_names
        },
        "options": options,
    }
    if model.model_set_axis is not False:
        node["model_set"] = {"n_models": len(model), "axis": int(model.model_set_axis)}
    if model.cov_matrix is not None:
        node["covariance"] = {
            "names": list(model.cov_matrix.param_names),
            "matrix": np.asarray(model.cov_matrix.cov_matrix).tolist(),
        }
    if model.meta:
        node["meta"] = dict(model.meta)
    return node


def _parameter_to_tree(model: Any, name: str) -> dict[str, Any]:
    parameter = getattr(model, name)
    node = {
        "value": parameter.value
        if np.ndim(parameter.value)
        else float(parameter.value),
        "fixed": parameter.fixed,
        "bounds": list(parameter.bounds),
    }
    if parameter.held_unit is not None:
        node["unit"] = _unit_to_text(parameter.held_unit)
    if parameter.std is not None:
        node["std"] = np.asarray(parameter.std).tolist()
    if parameter.was_masked:
        node["masked"] = True
    if isinstance(parameter.tied, Neutrality):
        node["tied"] = "neutrality"
    elif parameter.tied:
        raise ValueError(
            f"{name} is tied by a function, which ASDF cannot store. Set "
            f"{name}.tied = False before saving, and tie it again after loading."
        )
    return node


def _unit_to_text(unit: u.UnitBase) -> str:
    """Spell a unit exactly; ASDF's own spelling can round a scale, and has no erg."""
    if named_kelvin(unit) and isinstance(unit, u.PrefixUnit):
        return unit.name
    if not all(getattr(u, str(base), None) == base for base in unit.bases):
        unit = unit.decompose()  # a reader may not know the user's own units
    powers = zip(unit.bases, unit.powers, strict=True)
    factors = [f"{base}" if power == 1 else f"{base}{power}" for base, power in powers]
    return " ".join([repr(float(unit.scale))] * bool(unit.scale != 1) + factors)


def _from_tree(node: Any, cls: type) -> Any:
    arguments = dict(node["options"])
    if not isinstance(arguments.get("ions", ""), str):
        arguments["ions"] = dict(map(tuple, arguments["ions"]))
    for name, stored in node["parameters"].items():
        value = np.array(stored["value"], dtype=float)
        arguments[name] = (
            value << parse_unit(stored["unit"]) if "unit" in stored else value
        )
    if "model_set" in node:
        arguments["n_models"] = node["model_set"]["n_models"]
        arguments["model_set_axis"] = node["model_set"]["axis"]
    if node["parameters"].get("n_i", {}).get("tied"):
        arguments["n_i"] = None
    model = cls(**arguments, meta=node.get("meta"))

    for name, stored in node["parameters"].items():
        parameter = getattr(model, name)
        parameter.fixed, parameter.bounds = stored["fixed"], stored["bounds"]
        parameter.std = stored.get("std")
        parameter.was_masked = stored.get("masked", False)
    if "covariance" in node:
        matrix = np.array([list(row) for row in node["covariance"]["matrix"]])
        store_covariance(model, list(node["covariance"]["names"]), matrix)
    return model
