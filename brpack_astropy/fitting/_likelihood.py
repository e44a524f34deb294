"""The objective of a fit as a plain function, for samplers and other minimisers."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
from astropy.modeling import Model
from numpy.typing import ArrayLike

from .._core.arrays import Array
from .._core.blocks import quietly
from .._core.docstrings import shared_parameters
from .._core.domain import LARGEST
from ._assembly import model_with
from ._data import read_measurements
from ._objective import sum_of_squares
from ._parameters import domain_of
from ._problem import Priors, Problem
from ._search import POINTS_PER_BLOCK


@shared_parameters
class Likelihood:
    r"""The logarithm of the likelihood that `fit` maximises, with its priors.

    .. math:: \ln L = -\chi^2 / 2

    Call it with an array whose last axis holds the free parameters, each in its own
    unit; any leading axes are kept. It is -inf outside the bounds and the model's
    domain, and can be pickled if the model can.

    Parameters
    ----------
    <fit>

    Attributes
    ----------
    names : tuple of str
        The free parameters, in order.
    units : tuple
        Their units, with None for a plain number.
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

    @quietly
    def __init__(
        self,
        model: Model,
        frequency: Any,
        data: Any = None,
        error: Any = None,
        *,
        covariance: Any = None,
        upper_limits: Any = None,
        priors: Priors | None = None,
        bandpass: Sequence[Any] | None = None,
        kelvin: str | None = None,
    ) -> None:
        measured = read_measurements(frequency, data, error, covariance, upper_limits)
        if measured.data.ndim > 1 or not measured.has_errors:
            raise ValueError("a Likelihood needs one spectrum, with its errors")
        problem = Problem(
            model, measured, priors=priors, bandpass=bandpass, kelvin=kelvin
        )
        pixels = problem.pixels(model, measured, priors)
        self._objective = problem.objective_of_spectrum(pixels)
        if not self._objective.weights.any():
            raise ValueError("there is no point to fit: all are masked or NaN")

        self._source, parameters = copy.deepcopy(model), problem.parameters
        self._batch = max(1, POINTS_PER_BLOCK // problem.predict.x.size)
        self.names = tuple(parameters.names[i] for i in parameters.free)
        self.units = tuple(parameters.all[i].unit for i in parameters.free)
        self.start = np.array([parameters.typical[i] for i in parameters.free])
        self._low, self._high = np.clip(
            [parameters.low, parameters.high], -LARGEST, LARGEST
        )
        edges = [domain_of(parameters.all[i])[1] for i in parameters.free]
        is_far = (parameters.high == edges) & (parameters.high > 1e4 * self.start)
        self.bounds = np.transpose(
            [parameters.low, np.where(is_far, np.inf, parameters.high)]
        )

    @quietly
    def __call__(self, values: ArrayLike) -> Array:
        """Return ln L for values of shape (..., number of free parameters)."""
        trials = self._checked(values)
        is_inside = ((self._low <= trials) & (trials <= self._high)).all(axis=-1)
        if trials.ndim == 1:
            if not is_inside:
                return -np.inf
            return -0.5 * float(sum_of_squares(self._objective.residuals(trials))[0])
        result = np.full(is_inside.shape, -np.inf)
        inside = trials[is_inside].T
        chi2 = np.empty(inside.shape[1])
        for first in range(0, chi2.size, self._batch):
            batch = slice(first, first + self._batch)
            chi2[batch] = self._objective.chi2(np.ascontiguousarray(inside[:, batch]))
        result[is_inside] = -0.5 * chi2
        return result

    @quietly
    def model_at(self, values: ArrayLike) -> Model:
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
        return model_with(self._source, self._objective.parameters, free)

    def _checked(self, values: ArrayLike) -> Array:
        if getattr(values, "unit", None) is not None:
            raise TypeError(f"give plain numbers, in the units {self.units}")
        trials = np.asarray(values, dtype=np.float64)
        if trials.shape[-1:] != (len(self.names),):
            raise ValueError(
                f"the last axis must hold {self.names}; got shape {trials.shape}"
            )
        return trials
