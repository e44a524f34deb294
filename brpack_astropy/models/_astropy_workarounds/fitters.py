"""How a model keeps its units through astropy's fitters, which strip them."""

from dataclasses import dataclass
from typing import Any, Self

import astropy.units as u
import numpy as np
from astropy.modeling import CompoundModel, Model

from ..._core.arguments import FREQUENCY, checked
from ..._core.arrays import split_mask
from ..._core.kelvins import is_plain_kelvin, recognized
from ..._core.spectral_units import Conversion
from .._compounds.kelvins import common_kelvin
from .._compounds.tree import leaves
from . import call_stack
from .call_stack import Data, FitterCall
from .private_names import HookedModel
from .recognition import require_known_fitters


@dataclass(frozen=True)
class StockFit:
    """The state of a copy that takes and gives bare numbers, for a fitter.

    Attributes
    ----------
    x_unit
        The unit of a bare input. Values are in the model's ``output_unit``.
    call
        The outermost fitter's call, with which the state ends. If the units were
        stripped by hand it is None, and the state lasts until they are given back.
    has_foreign_terms
        Whether other models lost their units too. After a fit to Table columns astropy
        leaves those bare, and they can then be combined with bare numbers only.
    """

    x_unit: u.UnitBase
    call: FitterCall | None = None
    has_foreign_terms: bool = False

    @property
    def is_running(self) -> bool:
        return self.call is None or self.call.is_running

    def __deepcopy__(self, _: Any) -> Self:
        return self  # the fitter works on a further copy


class StockFittable(HookedModel):
    """What astropy's fitters need of a `SpectralModel`."""

    # What a fit converts x to when the model is the first in a sum. The parameters of
    # the other terms follow, and a fitter copes with GHz far better than with Hz.
    _input_unit = u.GHz
    _native_unit: u.UnitBase
    _fit: StockFit | None = None

    def _conversion_to(self, unit: u.UnitBase) -> Conversion:
        raise NotImplementedError

    @property
    def _is_being_fitted(self) -> bool:
        return self._fit is not None and self._fit.is_running

    def _serves_bare_numbers(self) -> bool:
        """Say whether the model's caller works on numbers that a fit has stripped."""
        if self._fit is None or self._fit.is_running:
            return self._fit is not None
        return self._fit.has_foreign_terms and any(call_stack.calling_compounds())

    def _begin_fit(self, data: Data | None = None) -> None:
        require_known_fitters()
        data = data or call_stack.data_being_stripped()
        if data is None:  # strip_units_from_tree, by hand
            if not self._is_being_fitted:
                self._fit = StockFit(self._input_unit)
            return
        x_unit = self._input_unit if data.x is None else _unit_of(data.x)
        if isinstance(_unit_of(data.y), u.FunctionUnitBase):
            raise u.UnitConversionError(
                f"astropy's fitters need y in a linear unit; got '{_unit_of(data.y)}'. "
                "brpack_astropy.fitting.fit takes magnitudes too."
            )
        if x_unit == u.one or (data.y is not None and not self._can_fit(data.y)):
            bare = "x" if x_unit == u.one else "y"
            raise u.UnitConversionError(
                f"astropy's fitters need x and y as Quantities, but {bare} has no unit"
            )
        with np.errstate(all="ignore"):
            checked("the data's x", np.empty(0), x_unit, FREQUENCY)
        if any(np.any(split_mask(each)[1]) for each in (data.x, data.y)):
            raise ValueError(
                "astropy's fitters ignore masks: drop the masked points first, or use "
                "brpack_astropy.fitting.fit"
            )
        product = call_stack.data_of_product()
        if data.y is not None:
            self.output_unit = self._unit_for(data, product)
        terms = leaves((product or data).model)
        if is_plain_kelvin(self.output_unit):
            common_kelvin(terms)
        self._fit = StockFit(
            x_unit,
            call=call_stack.outermost_fitter_call(),
            has_foreign_terms=not all(isinstance(t, StockFittable) for t in terms),
        )

    def _can_fit(self, y: Any) -> bool:
        has_unit = getattr(y, "unit", None) is not None or self._native_unit == u.one
        return has_unit and isinstance(_unit_of(y), u.UnitBase)

    def _end_fit(self) -> None:
        self._fit = None

    def _unit_for(self, data: Data, product: Data | None) -> u.UnitBase:
        """Return the unit that makes the whole tree's values be in that of the data."""
        if product is not None:
            return self._claim(product)
        unit = _unit_of(data.y)
        if self._native_unit != u.one or data.model is self:
            return unit
        # In a sum, astropy offers the data's unit to every leaf, even to a factor.
        carries = unit.is_equivalent(u.one, None) and _carries_unit(data.model, self)
        return unit if carries else u.one

    def _claim(self, product: Data) -> u.UnitBase:
        """Return this model's unit as part of a factor.

        Astropy lets both factors absorb any difference from the data's unit, and so
        counts it twice, unless one factor claims exactly that unit.
        """
        if self._native_unit == u.one:
            return u.one
        try:
            self._conversion_to(_unit_of(product.y))
        except u.UnitsError:
            return self.output_unit
        return _unit_of(product.y)

    def without_units_for_data(self, **kwargs: Any) -> Model:
        """Return a copy on bare numbers, for data in the units given."""
        model = self.copy()
        model._begin_fit(Data.offered(model, kwargs))
        return model

    def output_units(self, **kwargs: Any) -> dict[str, u.UnitBase]:
        """Return the unit that this factor of a product has, for the data given."""
        data = Data.offered(self, kwargs)
        if data.y is None:
            return self.return_units
        unit = _unit_of(data.y)
        if self._native_unit == u.one:
            if unit != u.one and all(base.is_equivalent(u.one) for base in unit.bases):
                raise u.UnitsError(
                    f"to fit a product, convert the data from '{unit}' first"
                )
        else:
            try:
                self._conversion_to(unit)
            except u.UnitsError as error:
                raise u.UnitConversionError(
                    f"to fit a product with {type(self).__name__}, the other factor "
                    f"must be dimensionless, but {error}"
                ) from None
        return {self.outputs[0]: self._claim(call_stack.data_of_product() or data)}

    @property
    def return_units(self) -> dict[str, u.UnitBase]:
        """The ``output_unit``, by the name of the output."""
        # A compound factor asks its first term for this, in place of `output_units`.
        product = call_stack.data_of_product()
        unit = self.output_unit if product is None else self._claim(product)
        return {self.outputs[0]: unit}


def is_from_joint_fitter(x: Any) -> bool:
    """Say whether `JointFitter` gave x. It puts x in a list, and wants bare values."""
    return isinstance(x, list) and len(x) == 1 and call_stack.is_fitter_calling()


def _unit_of(data: Any) -> u.UnitBase:
    unit = getattr(data, "unit", None)
    return u.one if unit is None else recognized(unit)


def _carries_unit(tree: Model, leaf: Model) -> bool:
    """Say whether a dimensionless tree has the unit, such as percent, of this leaf."""
    if not isinstance(tree, CompoundModel):
        return tree is leaf
    if tree.op in ("+", "-"):
        return _carries_unit(tree.left, leaf) or _carries_unit(tree.right, leaf)
    if tree.op in ("*", "/"):
        # A foreign factor takes the unit that it is offered.
        is_ours = all(isinstance(each, StockFittable) for each in leaves(tree.right))
        return is_ours and _carries_unit(tree.left, leaf)
    return tree.op == "|" and _carries_unit(tree.right, leaf)
