"""How a model is declared: its options, and the constructor that follows from them."""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

import astropy.units as u
from astropy.modeling import Parameter
from astropy.utils.exceptions import AstropyUserWarning

from ..._core.docstrings import shared_parameters
from ..._core.domain import check_choice
from ..._core.kelvins import KELVINS
from ..._core.warning import warn_caller
from .._parameters.checked import CheckedParameter

_Class = TypeVar("_Class", bound=type)
_Argument = inspect.Parameter


def _not_a_parameter(name: str) -> str:
    return (
        f"{name} is an option, not a parameter: it is set when the model is made, and "
        "no fit can vary it. To try another value, make another model."
    )


class Option:
    """A keyword of a model's constructor that is not a parameter. It is read-only.

    ``check`` takes the option's name and what the user gave, and returns the value.
    """

    def __init__(
        self, default: Any, check: Callable[[str, Any], Any], description: str
    ) -> None:
        self.default = default
        self.check = check
        self.__doc__ = description

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, model: Any, owner: type | None = None) -> Any:
        if model is None:
            return self
        value = model._options[self.name]
        return value.copy() if hasattr(value, "copy") else value

    def __set__(self, model: Any, value: Any) -> None:
        raise AttributeError(_not_a_parameter(self.name))


def choice_option(choices: tuple[str, ...], description: str) -> Option:
    """Return an option that is one of some names, by default the first."""
    return Option(
        choices[0], lambda name, value: check_choice(name, value, choices), description
    )


def kelvin_option() -> Option:
    """Return the option ``kelvin``, for a model whose values may be in kelvin."""
    return choice_option(
        KELVINS, 'What plain kelvin mean here: ``"rayleigh-jeans"`` or ``"cmb"``.'
    )


def check_parameters(cls: type) -> None:
    """Refuse a user's subclass that adds or replaces a parameter of the kernel."""
    for name, member in vars(cls).items():
        if isinstance(member, Parameter) and not isinstance(member, CheckedParameter):
            raise TypeError(
                f"{cls.__name__} cannot add or replace the parameter {name}: combine "
                "the model with another, as in model * Const1D(), or call the plain "
                "functions from a Fittable1DModel of your own"
            )


def check_constraints(cls: Any, given: dict[str, Any]) -> None:
    """Refuse to free, bound or tie anything but a parameter.

    Fixing an option is harmless, so that is dropped from ``given`` with a warning.
    """
    for name, is_fixed in dict(given.get("fixed") or {}).items():
        if is_fixed and name in cls._declared_options:
            warn_caller(_not_a_parameter(name), AstropyUserWarning)
            given["fixed"] = {k: v for k, v in given["fixed"].items() if k != name}
    for keyword in ("fixed", "bounds", "tied"):
        for name in given.get(keyword) or {}:
            if name in cls._declared_options:
                raise ValueError(_not_a_parameter(name))
            if name not in cls.param_names:
                raise ValueError(
                    f"{keyword} names {name!r}, which is not one of the parameters of "
                    f"{cls.__name__}: {', '.join(cls.param_names)}"
                )


def options_of(cls: type) -> dict[str, Option]:
    """Return the options that a class declares or inherits, in their order.

    Those of base classes come first, but ``kelvin`` is last, beside ``output_unit``.
    """
    names = [name for base in reversed(cls.__mro__) for name in vars(base)]
    names.sort(key=lambda name: name == "kelvin")
    members = {name: inspect.getattr_static(cls, name) for name in names}
    return {name: each for name, each in members.items() if isinstance(each, Option)}


def model(cls: _Class) -> _Class:
    """Give a class its constructor, with the parameters and options spelled out."""
    signature = _signature(cls)

    def __init__(self: Any, *args: Any, **kwargs: Any) -> None:
        arguments = signature.bind(self, *args, **kwargs).arguments
        del arguments["self"]
        self._initialize(**arguments.pop("kwargs", {}), **arguments)

    __init__.__signature__ = signature  # type: ignore[attr-defined]
    __init__.__module__ = cls.__module__
    __init__.__qualname__ = f"{cls.__qualname__}.__init__"
    cls.__init__ = __init__  # type: ignore[misc]
    return shared_parameters(cls)


def _signature(cls: Any) -> inspect.Signature:
    positional = _Argument.POSITIONAL_OR_KEYWORD
    keyword = _Argument.KEYWORD_ONLY
    arguments = [_Argument("self", positional)]
    for name in cls.param_names:
        parameter = getattr(cls, name)
        default = None if parameter.is_optional else parameter.declared_default
        annotation = float if parameter.unit is None else u.Quantity
        arguments.append(
            _Argument(name, positional, default=default, annotation=annotation)
        )
    for name, option in options_of(cls).items():
        arguments.append(_Argument(name, keyword, default=option.default))
    arguments.append(_Argument("output_unit", keyword, default=None))
    return inspect.Signature([*arguments, _Argument("kwargs", _Argument.VAR_KEYWORD)])
