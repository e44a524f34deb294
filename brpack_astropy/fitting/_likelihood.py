"""The objective of a fit as a plain function, for samplers and other minimisers."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling import Model
from numpy.typing import ArrayLike

from .._core.arrays import Array
from .._core.blocks import ignore_float_errors
from .._core.docstrings import shared_parameters
from .._core.domain import LARGEST
from .._core.memo import Memo
from ..models._parameters.bounds import domain_of
from ._data.dataset import gather
from ._data.pixels import flattened
from ._objective.names import aliases, shown_names
from ._objective.parameters import in_unit_of, read_switch, with_values
from ._objective.priors import Priors
from ._objective.problem import build_problem

# An edge of the domain above this many times the start is reported as infinite, since a
# minimiser that scales a parameter to its range would lose it. It is not critical.
_FAR_BOUND = 1e4


@shared_parameters
class Likelihood:
    r"""The logarithm of the likelihood that `fit` maximises, with its priors.

    .. math:: \ln L = -\chi^2 / 2

    With an intrinsic scatter, :math:`\chi^2` here includes the logarithms of the
    points' widths: see :ref:`error-bars`.

    Call it with an array whose last axis holds the free parameters, each in its own
    unit; any leading axes are kept. It also takes a dict by name, as emcee gives with
    ``parameter_names``, where a name may be like ``"dust.beta"``. It is -inf outside
    the bounds and the model's domain, and can be pickled if the model can.

    Parameters
    ----------
    <fit>

    Attributes
    ----------
    names : tuple of str
        The free parameters, in order, with any gains, offsets and intrinsic scatter
        last.
    units : tuple
        Their units, with None for a plain number.
    labels : list of str
        Their names after their terms, with their units, for Matplotlib's axes, as in
        ``corner.corner(chain, labels=likelihood.labels)``.
    start : numpy.ndarray
        Their values in ``model``.
    bounds : numpy.ndarray
        A row (least, greatest) for each, which may be infinite. The far edge of the
        domain, such as 4 pi sr for a small source, is given as infinite: minimisers
        that scale a parameter to its range would lose it.

    Examples
    --------
    >>> import astropy.units as u
    >>> from brpack_astropy.fitting import Likelihood
    >>> from brpack_astropy.models import FreeFreeSource
    >>> nebula = FreeFreeSource(4.8e7 * u.pc / u.cm**6, fixed={"temperature": True})
    >>> frequency = [1.4, 5, 15] * u.GHz
    >>> likelihood = Likelihood(nebula, frequency, nebula(frequency), 0.1 * u.Jy)
    >>> likelihood.names
    ('emission_measure', 'solid_angle')
    >>> likelihood([[4.8e7, 101], [4.8e7, -1]]).round(2)
    array([-0.63,  -inf])
    """

    @ignore_float_errors
    def __init__(
        self,
        model: Model,
        frequency: Any,
        data: Any = None,
        error: Any = None,
        *,
        lower_error: Any = None,
        upper_error: Any = None,
        covariance: Any = None,
        upper_limits: Any = None,
        lower_limits: Any = None,
        priors: Priors | None = None,
        intrinsic_scatter: bool = False,
        bandpass: Sequence[Any] | None = None,
        kelvin: str | None = None,
        beam: Any = None,
    ) -> None:
        parts = gather(
            frequency,
            data,
            error,
            has_scatter=read_switch(intrinsic_scatter),
            lower_error=lower_error,
            upper_error=upper_error,
            covariance=covariance,
            upper_limits=upper_limits,
            lower_limits=lower_limits,
            bandpass=bandpass,
            kelvin=kelvin,
            beam=beam,
        )
        if any(part.data.ndim > 1 for part in parts):
            raise ValueError("a Likelihood needs one spectrum: pass one pixel's data")
        if not all(part.has_errors for part in parts):
            raise ValueError("a Likelihood needs one spectrum, with its errors")
        job = build_problem(model, parts, priors)
        job.problem.warn_of_bands()
        self._objective, is_usable = job.problem.objective(
            flattened(job.layout.pixels), strict=True
        )
        if not is_usable.all():
            raise ValueError("there is no point to fit: all are masked or NaN")

        self._given_model = copy.deepcopy(model)
        parameters = job.problem.parameters
        self._free = free = parameters.free
        self.names = tuple(parameters.names[i] for i in free)
        self._aliases = aliases(model)
        self.units = tuple(parameters.all[i].unit for i in free)
        self._shown = tuple(shown_names(model, self.names))
        self.labels = list(map(_axis_label, self._shown, self.units))
        self.start = np.array([parameters.typical[i] for i in free])
        low, high = parameters.low[free], parameters.high[free]
        self._finite_bounds = np.clip([low, high], -LARGEST, LARGEST).T.tolist()
        domain_highs = [
            edge for _, edge in (domain_of(parameters.all[i]) for i in free)
        ]
        is_far = (high == domain_highs) & (high > _FAR_BOUND * self.start)
        self.bounds = np.transpose([low, np.where(is_far, np.inf, high)])
        self._memo = Memo()

    @ignore_float_errors
    def __call__(self, values: ArrayLike | Mapping[str, ArrayLike]) -> Array:
        """Return ln L for values of shape (..., number of free parameters)."""
        trials = self._checked(values)
        if trials.ndim == 1:  # the general path would take 75% longer for one trial
            ends = zip(self._finite_bounds, trials.tolist(), strict=True)
            is_inside = all(low <= value <= high for (low, high), value in ends)
            return -0.5 * self._chi2(trials).item() if is_inside else -np.inf
        low, high = np.reshape(self._finite_bounds, (-1, 2)).T
        rows = trials.reshape(-1, len(low))
        inside = np.flatnonzero(((low <= rows) & (rows <= high)).all(axis=1))
        chi2 = np.full(len(rows), np.inf)
        for part in self._objective.parts(inside.size) if inside.size else []:
            chi2[inside[part]] = self._chi2(rows[inside[part]].T.copy())
        return -0.5 * chi2.reshape(trials.shape[:-1])

    def _chi2(self, free: Array) -> Array:
        objective, memo = self._objective, self._memo
        # The first call caches all that no free parameter changes, such as fixed terms.
        if memo.is_open:
            objective.predict(objective.values, memo)
            memo.is_open = False
        return objective.chi2(with_values(objective.values, self._free, free), memo)

    @ignore_float_errors
    def model_at(self, values: ArrayLike | Mapping[str, ArrayLike]) -> Model:
        """Return a copy of the model with these values of the free parameters.

        With leading axes, as in a chain, its parameters are arrays of that shape.

        Examples
        --------
        >>> import astropy.units as u
        >>> from brpack_astropy.models import FreeFreeSlab
        >>> data = [1] * u.GHz, [3] * u.K, 1 * u.K
        >>> Likelihood(FreeFreeSlab(), *data).model_at([900, 8000]).temperature.quantity
        <Quantity 8000. K>
        """
        free = np.moveaxis(self._checked(values), -1, 0)
        return self._objective.parameters.fitted_model(self._given_model, free)

    def _checked(self, values: Any) -> Array:
        """Return the values as floats, with the free parameters on the last axis."""
        if isinstance(values, Mapping):
            given = {self._aliases.get(key, key): values[key] for key in values}
            if given.keys() != set(self.names) or len(given) < len(values):
                raise ValueError(f"the keys must be {self._shown}; got {tuple(values)}")
            columns = (
                in_unit_of(self._objective.parameters.all[index], given[name])
                for index, name in zip(self._free, self.names, strict=True)
            )
            values = np.stack(np.broadcast_arrays(*columns), axis=-1)
        if getattr(values, "unit", None) is not None:
            raise TypeError(f"give plain numbers, in the units {self.units}")
        trials = np.asarray(values, dtype=np.float64)
        if trials.shape[-1:] != (len(self.names),):
            raise ValueError(
                f"the last axis must hold {self._shown}; got shape {trials.shape}"
            )
        return trials


def _axis_label(name: str, unit: Any) -> str:
    name = name.replace("$", r"\$")
    if unit is None or unit == u.one:
        return name
    text = unit.to_string("latex_inline") if isinstance(unit, u.UnitBase) else unit
    return f"{name} ({text})"
