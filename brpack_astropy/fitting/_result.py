"""The result of a fit."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from astropy.modeling import Model
from astropy.table import QTable

from .._core.arrays import Array
from ..models._astropy import store_covariance
from ..models._tree import leaves


class Spectrum(NamedTuple):
    """The points of one spectrum that were fitted, as plain numbers, for the plot."""

    x: Array
    data: Array
    error: Array
    predicted: Array
    upper_limits: Array
    x_unit: Any
    unit: Any
    kelvin: str


@dataclass(frozen=True, eq=False, repr=False)
class FitResult:
    """What `fit` returns. For a map, each number is a map.

    It prints as a table, and can be put in an ASDF file as it is.

    Attributes
    ----------
    model : Model
        A copy of the model, with the best values and their errors (``std``).
    names : tuple of str
        The free parameters, in the order of ``covariance``.
    covariance : numpy.ndarray
        Of shape (..., free, free), with each parameter in its own unit. It is not
        rescaled by :math:`\\chi^2`, unless no errors were given.
    chi2 : float or numpy.ndarray
        With the terms of any priors and upper limits. NaN in a pixel without a fit.
    dof : int or numpy.ndarray
        The points, limits and priors used, less the free parameters.
    converged : bool or numpy.ndarray
        Whether a minimum was reached; with a covariance, one near the data.
    on_bound, degenerate : bool or numpy.ndarray
        Whether a parameter ends on a bound; and whether the data cannot separate some.
    scatter : Quantity or None
        If no errors were given, the standard deviation of the residuals. It then
        stands for the error of every point, so that ``chi2`` equals ``dof``.

    Examples
    --------
    >>> import astropy.units as u
    >>> from brpack_astropy.fitting import fit
    >>> from brpack_astropy.models import FreeFreeForeground
    >>> start = FreeFreeForeground(1 * u.uK, fixed={"temperature": True})
    >>> print(fit(start, [30, 44, 70] * u.GHz, [31, 12, 5] * u.uK, 1 * u.uK))
    parameter            value  error  unit
    amplitude            30.39   0.91  uK
    temperature           7000  fixed  K
    reference_frequency     30  fixed  GHz
    chi2 = 2.33 for 2 degrees of freedom
    """

    model: Model
    names: tuple[str, ...]
    covariance: Array
    chi2: Any
    dof: Any
    converged: Any
    on_bound: Any
    degenerate: Any
    scatter: Any
    _spectrum: Spectrum | None = field(default=None)

    def __post_init__(self) -> None:
        for leaf in leaves(self.model):
            store_covariance(leaf, [], None)
        for name in self.model.param_names:
            getattr(self.model, name).std = None
        for k, name in enumerate(self.names):
            getattr(self.model, name).std = np.sqrt(self.covariance[..., k, k])[()]
        matrix = self.covariance if self.covariance.ndim == 2 else None
        store_covariance(self.model, list(self.names), matrix)

    @property
    def values(self) -> dict[str, u.Quantity]:
        """The best value of each free parameter, by name."""
        parameters = {name: getattr(self.model, name) for name in self.names}
        shape = np.shape(self.chi2)
        return {
            n: quantity(np.reshape(p.value, shape), p.unit)
            for n, p in parameters.items()
        }

    @property
    def errors(self) -> dict[str, u.Quantity]:
        """The standard deviation of each free parameter, by name."""
        parameters = {name: getattr(self.model, name) for name in self.names}
        return {
            name: quantity(each.std, getattr(each.unit, "function_unit", each.unit))
            for name, each in parameters.items()
        }

    def to_table(self) -> QTable:
        """Return a table with a row for the spectrum, or for each pixel in C order.

        Each free parameter has a column, and another with the suffix ``_error``. The
        tables of several fits can be stacked.

        Examples
        --------
        >>> import astropy.units as u
        >>> from brpack_astropy.fitting import fit
        >>> from brpack_astropy.models import FreeFreeForeground
        >>> start = FreeFreeForeground(1 * u.uK, fixed={"temperature": True})
        >>> result = fit(start, [30, 44] * u.GHz, [31, 12] * u.uK, 1 * u.uK)
        >>> result.to_table().colnames[:4]
        ['amplitude', 'amplitude_error', 'chi2', 'dof']
        """
        columns, errors = {}, self.errors
        for name, value in self.values.items():
            columns[name], columns[f"{name}_error"] = value, errors[name]
        for name in ("chi2", "dof", "converged", "on_bound", "degenerate", "scatter"):
            if getattr(self, name) is not None:
                columns[name] = getattr(self, name)
        return QTable({name: np.ravel(column) for name, column in columns.items()})

    def plot(self, figure: Any = None) -> Any:
        """Plot the data, the model, the terms of its sum, and the residuals.

        Parameters
        ----------
        figure : matplotlib.figure.Figure, optional
            A figure or subfigure to draw in. By default a new one is made.

        Returns
        -------
        matplotlib.figure.Figure
            With the spectrum in its first axes, and the residuals in its second.
        """
        if self._spectrum is None:
            raise ValueError(
                "only the fit of one spectrum can be plotted: fit a pixel of "
                "the map on its own"
            )
        from ._plot import plot_spectrum  # needs matplotlib

        return plot_spectrum(self.model, self._spectrum, figure)

    def __repr__(self) -> str:
        from ._text import summary

        return summary(self)


def quantity(values: Array, unit: Any) -> u.Quantity:
    """Attach a unit, which may be logarithmic or None."""
    return np.asarray(values) << (u.one if unit is None else unit)
