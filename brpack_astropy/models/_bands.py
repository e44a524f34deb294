"""Averages of a model over an instrument's bandpass.

The average is first taken with the band's own quadrature rule, of nodes nu_j and
weights w_j, which include the conversion of units:

    mean = sum_j w_j f(nu_j).

`refine` then checks it and corrects it; its method is at the top of `refinement`.

The spectra f are an array of shape (frequencies, columns). In general a column is a
pixel (`Sampled`). But often only the amplitudes a_k are maps, and the model is linear:

    f(nu, pixel) = sum_k a_k(pixel) s_k(nu),    mean(pixel) = sum_k a_k(pixel)
    mean(s_k).

A column is then one spectrum s_k (`LinearSpectra`), which is a hundred times faster for
a map of 1e5 pixels.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import astropy.units as u
import numpy as np
from astropy.modeling import CompoundModel, Model
from astropy.utils.exceptions import AstropyUserWarning
from astropy.utils.masked import Masked
from numpy.typing import ArrayLike

from .._core.arguments import FREQUENCY, unpack
from .._core.arrays import Array
from .._core.bandpass import Bandpass, Scale, Weighting
from .._core.blocks import ignore_float_errors
from .._core.domain import check_choice
from .._core.kelvins import KELVINS, RAYLEIGH_JEANS, named_kelvin, parse_unit
from .._core.refinement import TOLERANCE, refine, trapezoid_suffices, weighted_sum
from .._core.warning import ignoring_repeats, warn_caller
from .._thermal.free_free.emission import EMISSIVITY_UNIT
from ._base.amplitude import ScaledModel
from ._base.spectral import has_kernel, jumps_of
from ._compounds import kelvin_of, leaves
from ._physical.coefficients import FreeFreeEmissivity
from ._physical.sky_components import SpinningDust
from ._probing import Sampled, in_unit, input_unit, is_wavelength, probing

# A log-normal peak at least this wide, in ln(nu), needs no search for lines: it is
# about the largest gap between the nodes that `refine` uses for a smooth spectrum.
_MIN_SMOOTH_WIDTH = 0.02
# `refine` allows enough panels for this many different jumps. With more pixels than
# this, the warning of a failure advises averaging fewer.
_MANY_PIXELS = 10_000


@ignore_float_errors
def band_average(
    model: Callable[[u.Quantity], u.Quantity],
    frequency: u.Quantity,
    transmission: ArrayLike,
    *,
    unit: u.UnitBase | None = None,
    kelvin: str | None = None,
    model_kelvin: str | None = None,
    nominal_frequency: u.Quantity | None = None,
) -> u.Quantity:
    r"""Average a model over a tabulated bandpass.

    .. math:: \langle y \rangle = \frac{\int I_\nu \, t(\nu) \, d\nu}
        {\int (dI_\nu / dy) \, t(\nu) \, d\nu}

    The result is the level of a spectrum that is flat in ``unit`` and delivers the
    same power. So the CMB's anisotropy is unchanged in CMB kelvin, and a flat
    :math:`I_\nu` is unchanged in MJy / sr. :math:`t` is straight between the tabulated
    frequencies, so two edges are enough for a flat band.

    The result is within 1e-4 of this integral, or there is a warning. Jumps, cut-offs
    and lines are found by bisection: see the Notes for the narrowest. On a finely
    sampled band the result is that of the trapezoid rule, wherever that is as accurate.

    Parameters
    ----------
    model : callable
        Any model or function of a spectral Quantity. It is given wavelengths if the
        band has them, and otherwise Hz. If it refuses those, it gets the first that it
        accepts of the band's unit, Hz, m, eV and 1 / m. Its parameters may be maps. Its
        values are a spectrum, or a plain number or an absorption coefficient, which are
        averaged over the response as they are. If the only maps are the amplitudes of
        this package's models, the average takes one pass over each.
    frequency : Quantity
        Two or more spectral coordinates, in any order.
    transmission : array-like
        :math:`t`, the response to *power* at each of them, in any normalisation.
        An optical or infrared filter's curve is usually the response to photons: divide
        it by :math:`\nu`. Divide a response to Rayleigh-Jeans temperature by
        :math:`\nu^2`. The small negative values of a measured band count as they are,
        and a row at zero frequency adds nothing.
    unit : Unit, optional
        The unit of the result; by default, the model's.
    kelvin : {"rayleigh-jeans", "cmb"}, optional
        What kelvin mean in the result; by default, the same as in the model's values.
    model_kelvin : {"rayleigh-jeans", "cmb"}, optional
        What kelvin mean in the model's values. The models of this package say so
        themselves; for others the default is Rayleigh-Jeans.
    nominal_frequency : Quantity, optional
        Selects Planck HFI's convention for MJy / sr: the result is then the level, at
        this frequency, of a spectrum with constant :math:`\nu I_\nu` and equal power.
        A result in CMB kelvin does not depend on it.

    Returns
    -------
    Quantity
        With the shape of the model's parameters.

    Warns
    -----
    ~astropy.utils.exceptions.AstropyUserWarning
        If the model is too rough, or is not finite, somewhere in the band.

    Notes
    -----
    No sampling can find a line that lies wholly between its samples. A Gaussian line
    is found if its standard deviation is at least 1/10000 of the band's width, and a
    feature with no wings if it spans 1/1000, both in :math:`\ln \nu`. **A narrower one
    can be missed with no warning**: tabulate the band finely around it, since the
    samples are at least as dense as the rows.

    That search takes some 2300 values for each pixel of a map. Beyond 29000 pixels it
    takes fewer, and both widths grow in proportion to the map, up to 16 times. Sums and
    products of this package's models have no lines, and need a few tens of values.

    For a spectrum that changes sign, 1e-4 is relative to the average of its modulus.

    Examples
    --------
    >>> import astropy.units as u
    >>> import numpy as np
    >>> from brpack_astropy.models import FreeFreeForeground, band_average
    >>> foreground = FreeFreeForeground(30 * u.uK, 7000 * u.K, 30 * u.GHz)
    >>> band = np.linspace(85, 115, 31) * u.GHz
    >>> band_average(foreground, band, np.ones(31), kelvin="cmb").round(3)
    <Quantity 2.924 uK>
    """
    band = Bandpass.read(frequency, transmission, nominal_frequency)
    _, given_unit, _ = unpack("frequency", frequency, FREQUENCY)
    bare_unit = given_unit if is_wavelength(given_unit) else u.Hz
    x_unit = input_unit(model, in_unit(band.nu[:1], given_unit), bare_unit)
    return average_over(band, model, unit, kelvin, model_kelvin, x_unit)


def average_over(
    band: Bandpass,
    model: Callable[[u.Quantity], u.Quantity],
    unit: u.UnitBase | None,
    kelvin: str | None = None,
    model_kelvin: str | None = None,
    x_unit: u.UnitBase = u.Hz,
    *,
    is_adaptive: bool = True,
) -> u.Quantity:
    """Do the work of `band_average`, for a band that has been read."""
    band = band.cut_at(jumps_of(model))
    with ignoring_repeats():
        linear = LinearSpectra.of(model, band.nu, x_unit)
        spectra = linear or Sampled(model, band.nu, x_unit)
        model_unit = spectra.unit
        unit = model_unit if unit is None else parse_unit(unit)
        declared = named_kelvin(model_unit) or kelvin_of(model)
        source = _resolve_kelvin("model_kelvin", model_kelvin, declared, RAYLEIGH_JEANS)
        target = _resolve_kelvin("kelvin", kelvin, named_kelvin(unit), source)
        linear_unit = getattr(unit, "physical_unit", unit)
        weighting = band.weighting(
            Scale(model_unit, source),
            Scale(linear_unit, target),
            _emissivity_unit(model, model_unit),
        )
        weights = weighting.weights(band)
        if isinstance(spectra, LinearSpectra):
            means = weights @ spectra.at_nodes
        else:
            means = weighted_sum(spectra, band.nu, weights, spectra.count)
    if is_adaptive:
        means = _refined(means, band, spectra, weighting, may_have_lines(model))
    average = spectra.assemble(means) << linear_unit
    return average if unit == linear_unit else average.to(unit)


def may_have_lines(model: Any) -> bool:
    """Say whether a model must be searched for lines, as any but our own must be."""
    return not all(
        has_kernel(term)
        and not (
            isinstance(term, SpinningDust)
            and np.any(term.width.value < _MIN_SMOOTH_WIDTH)
        )
        for term in leaves(model) or [model]
    )


def _refined(
    means: Array,
    band: Bandpass,
    spectra: "LinearSpectra | Sampled",
    weighting: Weighting,
    has_lines: bool,
) -> Array:
    """Correct those averages that the band's own rule gets wrong, or warn."""
    if (
        isinstance(spectra, LinearSpectra)
        and not has_lines
        and trapezoid_suffices(band, spectra.at_nodes, weighting)
    ):
        return means  # this halves the time for a finely tabulated band

    def probe(nu: Array) -> Array:
        try:
            return spectra(nu)
        except ValueError:  # as from a tabulated model that ends within the band
            return np.full((nu.size, means.size), np.nan)

    with probing():
        result = refine(band, probe, weighting, has_lines=has_lines, means=means)
    if not result.is_accurate:
        message = (
            f"The band's average may be wrong by more than {TOLERANCE:.2%}: somewhere "
            "in the band the model has no finite value, or is too rough to integrate."
        )
        if means.size > _MANY_PIXELS:
            message += " If each pixel has its own jump, average fewer at a time."
        warn_caller(message, AstropyUserWarning)
    return result.means


def _emissivity_unit(model: Any, unit: u.UnitBase) -> u.UnitBase | None:
    """Return the unit of j_nu if the model's values are an emissivity.

    Their unit cannot tell: nu j_nu has the dimensions of an intensity per wavelength.
    """
    emissivities = (e for e in leaves(model) if isinstance(e, FreeFreeEmissivity))
    return EMISSIVITY_UNIT if any(e.output_unit == unit for e in emissivities) else None


def _resolve_kelvin(
    name: str, given: str | None, declared: str | None, default: str
) -> str:
    """Return what kelvin mean, if the caller agrees with the unit or the model."""
    if given is not None and declared not in (None, given):
        raise ValueError(
            f"{name} is {given!r}, but the model's or unit's is {declared!r}"
        )
    return check_choice(name, given or declared or default, KELVINS)


class LinearTerm(NamedTuple):
    """A map or a number, and the spectrum that it multiplies."""

    amplitude: Array
    spectrum: u.Quantity


class LinearSpectra:
    """The spectra of a linear model's terms, as a function of frequencies in Hz."""

    def __init__(
        self, model: Model, terms: list[LinearTerm], x_unit: u.UnitBase
    ) -> None:
        self._wrapped = model
        self._x_unit = x_unit
        self._amplitudes = [term.amplitude for term in terms]
        self.unit = terms[0].spectrum.unit
        self.at_nodes = self._columns(terms)  # at the frequencies given to `of`

    @classmethod
    def of(cls, model: Any, nu: Array, x_unit: u.UnitBase) -> Self | None:
        """Evaluate a model's terms, or return None if it may not be linear."""
        terms = _linear_terms(model, in_unit(nu, x_unit))
        return cls(model, terms, x_unit) if terms else None

    def __call__(self, nu: Array) -> Array:
        """Return a column for each term."""
        terms = _linear_terms(self._wrapped, in_unit(nu, self._x_unit))
        return self._columns(terms or [])

    def assemble(self, means: Array) -> Array:
        """Return the model's average, from those of the columns."""
        return functools.reduce(
            operator.add, map(operator.mul, self._amplitudes, means)
        )

    def _columns(self, terms: list[LinearTerm]) -> Array:
        return np.array([term.spectrum.to_value(self.unit) for term in terms]).T


def _linear_terms(model: Any, frequency: u.Quantity) -> list[LinearTerm] | None:
    """Split a model at 1-d frequencies, or return None if it may not be linear."""
    if not isinstance(model, Model) or len(model) > 1:
        return None
    if _has_no_map(model, model.param_names) and all(map(_is_pointwise, leaves(model))):
        spectrum = u.Quantity(model(frequency), subok=True)
        is_plain = type(spectrum) is u.Quantity and spectrum.shape == frequency.shape
        return [LinearTerm(1.0, spectrum)] if is_plain else None
    if isinstance(model, CompoundModel):
        return _combine(model, frequency)
    if isinstance(model, ScaledModel) and has_kernel(model):
        others = tuple(name for name in model.param_names if name != "amplitude")
        if _has_no_map(model, others):
            values = (getattr(model, name).value for name in others)
            spectrum = model.evaluate(frequency, 1.0, *values)
            amplitude = model.amplitude.value
            if isinstance(spectrum, Masked):
                amplitude = Masked(amplitude, np.isnan(amplitude))
                spectrum = spectrum.unmasked
            return [LinearTerm(amplitude, spectrum)]
    return None


def _is_pointwise(leaf: Model) -> bool:
    """Say whether a model is known to take an array. A user's own may not."""
    return has_kernel(leaf) or type(leaf).__module__.startswith("astropy.modeling.")


def _has_no_map(model: Model, names: tuple[str, ...]) -> bool:
    return all(getattr(model, name).size == 1 for name in names)


def _combine(model: CompoundModel, frequency: u.Quantity) -> list[LinearTerm] | None:
    if model.op not in ("+", "-", "*"):
        return None
    left, right = (_linear_terms(side, frequency) for side in (model.left, model.right))
    if left is None or right is None:
        return None
    if model.op == "*":
        return [LinearTerm(a * b, f * g) for a, f in left for b, g in right]
    sign = 1 if model.op == "+" else -1
    return left + [
        LinearTerm(amplitude, sign * spectrum) for amplitude, spectrum in right
    ]
