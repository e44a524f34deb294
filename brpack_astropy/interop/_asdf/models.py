"""Conversion between models and ASDF trees.

A stored format never changes. A new one gets a new manifest, and the converters keep
reading the old ones.
"""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import astropy.units as u
import numpy as np

from ... import models
from ..._core.kelvins import named_kelvin, parse_unit
from ..._thermal.plasma.ions import BareNuclei
from ...models._astropy_workarounds.private_names import store_covariance
from ...models._parameters.neutrality import Neutrality

ROOT = "asdf://brpack-astropy"  # the prefix of every tag, manifest and schema
_CLASSES = {name: getattr(models, name) for name in models.__all__ if name[0].isupper()}


class ModelConverter:
    """Stores a model whole: parameters, constraints, errors, options and metadata."""

    tags: ClassVar = [f"{ROOT}/tags/model-1.1.0"]
    types: ClassVar = list(_CLASSES.values())

    def to_yaml_tree(self, model: Any, tag: str, ctx: Any) -> dict[str, Any]:
        node = _transform_converter().to_yaml_tree(model, tag, ctx)
        # The equivalencies belong to the class, and the constraints are stored whole.
        for key in ("input_units_equivalencies", "fixed", "bounds"):
            node.pop(key, None)
        return node

    def from_yaml_tree(self, node: Any, tag: str, ctx: Any) -> Iterator[Any]:
        return _transform_converter().from_yaml_tree(node, tag, ctx)


class FirstModelConverter(ModelConverter):
    """Reads format 1.0.0, in which the tag names the class."""

    tags: ClassVar = [f"{ROOT}/tags/*-1.0.0"]
    types: ClassVar = []

    def select_tag(self, model: Any, tags: list[str], ctx: Any) -> None:
        """ASDF asks for this method, though no model is written in this format."""

    def from_yaml_tree(self, node: Any, tag: str, ctx: Any) -> Iterator[Any]:
        name = tag.removeprefix(f"{ROOT}/tags/").removesuffix("-1.0.0")
        named = {**node, "class": name.title().replace("_", "")}
        return super().from_yaml_tree(named, tag, ctx)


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

        def from_yaml_tree_transform(self, node: Any, *_: Any) -> Any:
            return _from_tree(node)

    return Transform()


def _to_tree(model: Any) -> dict[str, Any]:
    options = {k: v for k, v in model._options.items() if v is not None}
    options["output_unit"] = unit_to_text(model.output_unit)
    if isinstance(options.get("ions"), dict):  # ASDF has no floats as keys
        pairs = [list(pair) for pair in options["ions"].items()]
        options["ions"] = model._plasma.ions.preset or pairs
    for name, value in options.items():
        if isinstance(value, u.Quantity):
            options[name] = {
                "value": float(value.value),
                "unit": unit_to_text(value.unit),
            }
    node: dict[str, Any] = {
        "class": type(model).__name__,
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
        "value": _array_or_float(parameter.value),
        "fixed": parameter.fixed,
        "bounds": list(parameter.bounds),
    }
    if parameter.held_unit is not None:
        node["unit"] = unit_to_text(parameter.held_unit)
    if parameter.std is not None:
        node["std"] = _array_or_float(np.array(parameter.std, float))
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


def _array_or_float(values: Any) -> Any:
    return values if np.ndim(values) else float(values)


def _from_tree(node: Any) -> Any:
    if node["class"] not in _CLASSES:
        raise ValueError(f"the model {node['class']} needs a later brpack_astropy")
    arguments = dict(node["options"].items())
    for name, value in arguments.items():
        if isinstance(value, Mapping):
            arguments[name] = value["value"] * parse_unit(value["unit"])
    if not isinstance(arguments.get("ions", ""), str):
        # A file names a preset. Pairs with a preset's numbers were saved by a release
        # that took them for bare nuclei, and that model must keep its values.
        arguments["ions"] = BareNuclei(map(tuple, arguments["ions"]))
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
    model = _CLASSES[node["class"]](**arguments, meta=node.get("meta"))

    for name, stored in node["parameters"].items():
        parameter = getattr(model, name)
        parameter.fixed = stored["fixed"]
        parameter.bounds = stored["bounds"]
        parameter.std = np.array(stored["std"], float)[()] if "std" in stored else None
        parameter.was_masked = stored.get("masked", False)
    if "covariance" in node:
        matrix = np.array([list(row) for row in node["covariance"]["matrix"]])
        store_covariance(model, list(node["covariance"]["names"]), matrix)
    return model


def unit_to_text(unit: u.UnitBase) -> str:
    """Return a unit as exact text, which `parse_unit` reads.

    ASDF's own spelling can round a scale, and has no erg.
    """
    if isinstance(unit, u.FunctionUnitBase | u.UnrecognizedUnit):
        return str(unit)
    if named_kelvin(unit) and isinstance(unit, u.PrefixUnit):
        return unit.name
    if not all(getattr(u, str(base), None) == base for base in unit.bases):
        unit = unit.decompose()  # a reader may not know the user's own units
    powers = zip(unit.bases, unit.powers, strict=True)
    factors = [f"{base}" if power == 1 else f"{base}{power}" for base, power in powers]
    if unit.scale != 1:
        factors.insert(0, repr(float(unit.scale)))
    return " ".join(factors)
