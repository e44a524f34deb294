"""What astropy is doing at this moment, read from its calls in progress.

Arguments are found by their place in a signature, and never by their names. Where a
call is not found, the answer is empty. That may also mean that astropy has changed, so
`recognition` first tests that these functions work with the installed version.
"""

import inspect
import threading
from collections.abc import Iterator
from types import FrameType
from typing import Any, NamedTuple

from astropy.modeling import CompoundModel, Model, fitting


class FitData(NamedTuple):
    """The data that astropy has offered to a model or a tree of them."""

    model: Model
    x: Any
    y: Any

    @classmethod
    def offered(cls, model: Model, kwargs: dict[str, Any]) -> "FitData":
        """Read the keywords of ``without_units_for_data`` or ``output_units``."""
        return cls(model, kwargs.get(model.inputs[0]), kwargs.get(model.outputs[0]))


class FitterCall:
    """One call of a fitter. Once it is seen to be over, no more frames are read."""

    def __init__(self, identity: object = None) -> None:
        self._identity = identity
        self._thread = threading.get_ident()

    @property
    def is_running(self) -> bool:
        if self._identity is None or self._thread != threading.get_ident():
            return False
        if not any(call is self._identity for call in fitter_calls()):
            self._identity = None
        return self._identity is not None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return FitterCall, ()  # it does not run in another process


def is_readable() -> bool:
    """Say whether this Python shows its call stack, which it need not."""
    return inspect.currentframe() is not None


def is_fitter_calling() -> bool:
    """Say whether any of astropy's fitters is running."""
    return any(_fitter_frames())


def fitter_calls() -> Iterator[object]:
    """Yield an object unique to each running call of a fitter, innermost first."""
    for frame in _fitter_frames():
        if frame.f_code.co_flags & inspect.CO_VARKEYWORDS:
            # Each call has its own dict of keywords, whose identity serves as its id.
            yield _Arguments.of(frame).keywords


def outermost_fitter_call() -> FitterCall | None:
    """Return the outermost call, since FittingWithOutlierRemoval makes several fits."""
    calls = list(fitter_calls())
    return FitterCall(calls[-1]) if calls else None


def data_being_stripped() -> FitData | None:
    """Return the copy that is losing its units, and its data."""
    for frame in _stripping_frames():
        call = _Arguments.of(frame)
        for each in frame.f_locals.values():
            if isinstance(each, Model) and each is not call.owner:
                return FitData.offered(each, call.keywords)
    return None


def products_being_stripped() -> list[FitData]:
    """Return the products and quotients being stripped of units, innermost first."""
    return [
        FitData.offered(call.owner, call.keywords)
        for call in map(_Arguments.of, _stripping_frames())
        if isinstance(call.owner, CompoundModel) and call.owner.op in ("*", "/")
    ]


def data_of_product() -> FitData | None:
    """Return the outermost of those products, and its data."""
    products = products_being_stripped()
    return products[-1] if products else None


def calling_compounds() -> Iterator[tuple[CompoundModel, tuple[Any, ...]]]:
    """Yield each call in a compound model, with its inputs, innermost first."""
    for frame in _frames():
        if _package_of(frame) == "astropy":
            call = _Arguments.of(frame)
            if isinstance(call.owner, CompoundModel):
                yield call.owner, call.inputs
        elif _package_of(frame) != "brpack_astropy":
            return  # a model called by a user's code is not a term of the compound


class _Arguments(NamedTuple):
    """The arguments of a call of ``method(owner, *inputs, **keywords)``."""

    owner: Any
    inputs: tuple[Any, ...]
    keywords: dict[str, Any]

    @classmethod
    def of(cls, frame: FrameType) -> "_Arguments":
        named, inputs, keywords, values = inspect.getargvalues(frame)
        return cls(
            values.get(named[0]) if named else None,
            values.get(inputs, ()) if inputs else (),
            values.get(keywords, {}) if keywords else {},
        )


def _frames() -> Iterator[FrameType]:
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        yield frame


def _package_of(frame: FrameType) -> str:
    return frame.f_globals.get("__name__", "").partition(".")[0]


def _fitter_frames() -> Iterator[FrameType]:
    module = vars(fitting)
    return (frame for frame in _frames() if frame.f_globals is module)


def _stripping_frames() -> Iterator[FrameType]:
    for frame in _frames():
        is_stripping = frame.f_code.co_name == "without_units_for_data"
        if is_stripping and _package_of(frame) == "astropy":
            yield frame
