"""The result of a fit."""

from functools import cached_property
from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling import Model
from astropy.table import QTable

from ..._core.arrays import Array
from ...models._astropy_workarounds.private_names import store_covariance
from ...models._compounds.tree import leaves
from .._data.measurements import difference_unit
from .spectrum import Spectrum
from .table import describe_column
from .text import summary


class FitResult:
    """What `fit` returns. For a map, each number is a map.

    It prints as a table, and can be put in an ASDF file as it is.

    Attributes
    ----------
    model : Model
        A copy of the model, with the best values and their errors (``std``). It is
        yours to change, as the start of another fit: the result keeps its own numbers.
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

    def __init__(
        self,
        model: Model,
        names: tuple[str, ...],
        covariance: Array,
        chi2: Any,
        dof: Any,
        converged: Any,
        on_bound: Any,
        degenerate: Any,
        scatter: Any,
        _spectrum: Spectrum | None = None,
        _kelvin: str | None = None,
    ) -> None:
        self._fitted, self.names, self.covariance = model, names, covariance
        self.chi2, self.dof, self.scatter = chi2, dof, scatter
        self.converged, self.on_bound, self.degenerate = converged, on_bound, degenerate
        self._spectrum, self._kelvin = _spectrum, _kelvin

        for leaf in leaves(model):
            store_covariance(leaf, [], None)
        for name in model.param_names:
            getattr(model, name).std = None
        for k, name in enumerate(names):
            getattr(model, name).std = np.sqrt(covariance[..., k, k])[()]
        store_covariance(
            model, list(names), covariance if covariance.ndim == 2 else None
        )

    @cached_property
    def model(self) -> Model:
        return self._fitted.copy()

    @property
    def values(self) -> dict[str, u.Quantity]:
        """The best value of each free parameter, by name."""
        parameters = {name: getattr(self._fitted, name) for name in self.names}
        return {
            name: quantity(np.reshape(each.value, np.shape(self.chi2)), each.unit)
            for name, each in parameters.items()
        }

    @property
    def errors(self) -> dict[str, u.Quantity]:
        """The standard deviation of each free parameter, by name."""
        parameters = {name: getattr(self._fitted, name) for name in self.names}
        return {
            name: quantity(each.std, difference_unit(each.unit))
            for name, each in parameters.items()
        }

    def to_table(self) -> QTable:
        """Return a table with a row for the spectrum, or for each pixel in C order.

        Each free parameter has a column, and another with the suffix ``_error``. Their
        ``description`` and ``meta`` give the term, its reference frequency and the
        kind of kelvin, and are kept in FITS and ECSV files. The tables of several fits
        can be stacked, and astropy warns if those differ.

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
        table = QTable({name: np.ravel(column) for name, column in columns.items()})
        for name in self.names:
            words, facts = describe_column(self._fitted, name, self._kelvin)
            for column, text in (name, words), (f"{name}_error", f"error of {words}"):
                table[column].info.description = text
                table[column].info.meta = dict(facts)
        return table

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
        from .plot import plot_spectrum  # needs matplotlib

        return plot_spectrum(self._fitted, self._spectrum, figure)

    def __repr__(self) -> str:
        return summary(self, self._fitted)


def quantity(values: Array, unit: Any) -> u.Quantity:
    """Attach a unit, which may be logarithmic or None, to a copy."""
    return np.array(values) << (u.one if unit is None else unit)
