"""The result of a fit."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling import Model
from astropy.table import QTable

from ..._core.arguments import ArgumentSpec, read_one
from ..._core.arrays import Array
from ..._core.domain import Interval
from ...models._astropy_workarounds.private_names import store_covariance
from ...models._compounds import leaves
from .._data.labels import Labels
from .._data.warning import warn
from .._errors.degeneracy import Degeneracy
from .derive import is_on_a_bound, propagate, warn_of_pairing
from .entries import ByName, Entry, entries_of, kelvin_fact, quantity
from .fits_files import healpix_file, image_file
from .latex import latex_table
from .one_pixel import (
    FittedData,
    Limits,
    degeneracy_at,
    index_of,
    model_at,
    note_lowest_frequency,
    value_at,
)
from .spectrum import Spectrum
from .summary import (
    NOT_CONVERGED,
    NOT_SEPARATED,
    ON_BOUND,
    SECOND_MINIMUM,
    Diagnostic,
    Statistics,
    summary,
)
from .tables import format_of, make_table, write_columns, write_text

_LEVEL = ArgumentSpec(
    u.one, Interval(1e-300, np.nextafter(1, 0), "between 0 and 1"), "a plain number"
)
_NUMBERS = "chi2", "dof", "converged", "on_bound", "degenerate"
_WITHOUT_INTERVAL = {
    "tied": " It is tied, and its error is in result.errors.",
    "fixed": " It is fixed: free it, and fit again.",
}
_CHANGED = "the data have been changed in place since the fit: fit again"


@dataclass(frozen=True)
class Details:
    """What a result knows besides its model and its public numbers."""

    spectra: list[Spectrum] = field(default_factory=list)  # none for a map
    kelvin: str | None = None  # of the model's values
    data_kelvin: str | None = None  # of the scatter, if no errors were given
    entries: list[Entry] = field(default_factory=list)  # those not in the model
    tied_errors: dict[str, Array] = field(default_factory=dict)
    degeneracy: Degeneracy | None = None
    has_secondary_minimum: Array = False  # as the only reason for `degenerate`
    frequencies: frozenset[int] = frozenset()  # how many, in each dataset and in all
    labels: Labels | None = None
    shared: dict[str, int] = field(default_factory=dict)  # and their number of regions
    unused: Array = 0  # how many of its own parameters have no effect on each pixel
    normalization: Array = None  # -2 ln L less chi2, or None if the two are equal
    allows_scatter: bool = False  # whether these data could be fitted with one
    lost: str | None = None  # what of the model could not be saved
    profile: Limits | None = None  # needs the data
    data: FittedData | None = None  # of a map or a catalogue, unless it was saved
    has_changed_data: bool = False  # this pixel's data were changed after the fit


class FitResult:
    """What `fit` returns. For a map or a catalogue, each number is an array.

    It prints as a table, and can be put in an ASDF file as it is.

    ``result[index]`` is the result of one pixel, and ``result[label]`` that of one
    source. If a catalogue's labels are numbers, a number is always a label. See
    :ref:`one-of-many`.

    Attributes
    ----------
    model : Model
        A copy of the model, with the best values and their errors (``std``). It is
        yours to change, as the start of another fit: the result keeps its own numbers.
    names : tuple of str
        The free parameters, in the order of ``covariance``, with any gains, offsets
        and intrinsic scatter last.
    shared : tuple of str
        Those of them that pixels share.
    labels : numpy.ndarray or None
        The sources of a catalogue, in the order of the results.
    covariance : numpy.ndarray
        Of shape (..., free, free), with each parameter in its own unit. It is not
        rescaled by :math:`\\chi^2`, unless no errors were given.
    chi2 : float or numpy.ndarray
        The sum of the squared pulls, with the terms of any priors and limits. NaN in a
        pixel without a fit.
    dof : int or numpy.ndarray
        The points, limits and priors used, less the free parameters. With shared
        parameters it is a pixel's share of the total, and NaN without a fit.
    converged : bool or numpy.ndarray
        Whether a minimum was reached; with a covariance, one near the data.
    on_bound, degenerate : bool or numpy.ndarray
        Whether a parameter ends on a bound; and whether the data cannot separate some,
        or choose between this minimum and another to which the start leads.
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
        model: "Model | None",
        names: tuple[str, ...],
        covariance: Array,
        chi2: Any,
        dof: Any,
        converged: Any,
        on_bound: Any,
        degenerate: Any,
        scatter: Any,
        _details: Details = Details(),
    ) -> None:
        self._fitted, self.names, self.covariance = model, names, covariance
        self.chi2, self.dof, self.scatter = chi2, dof, scatter
        self.converged, self.on_bound, self.degenerate = converged, on_bound, degenerate
        self.shared = tuple(_details.shared)
        self.labels = None if _details.labels is None else _details.labels.values
        self._details = _details
        if model is not None:
            _store_errors(model, names, covariance, _details.tied_errors)

    def __getitem__(self, key: Any) -> "FitResult":
        """Return the result of one pixel or source."""
        whole = self._details
        index = index_of(key, np.shape(self.chi2), whole.labels)
        at = partial(value_at, index)
        spectra, profile = ([], None) if whole.data is None else whole.data.at(index)
        details = replace(
            whole,
            spectra=spectra,
            entries=[
                e._replace(value=at(e.value), error=at(e.error)) for e in whole.entries
            ],
            tied_errors={name: at(each) for name, each in whole.tied_errors.items()},
            degeneracy=degeneracy_at(index, whole.degeneracy),
            has_secondary_minimum=at(whole.has_secondary_minimum),
            labels=None,
            unused=at(whole.unused),
            normalization=at(whole.normalization),
            profile=profile,
            data=None,
            has_changed_data=whole.data is not None and profile is None,
        )
        model = None if self._fitted is None else model_at(index, self._fitted)
        note_lowest_frequency(model, spectra)
        return FitResult(
            model,
            self.names,
            self.covariance[index].copy(),
            **{name: at(getattr(self, name)).item() for name in _NUMBERS},
            scatter=at(self.scatter),
            _details=details,
        )

    # Python would otherwise iterate by result[0], result[1], ..., which may be labels.
    __iter__ = None

    @cached_property
    def _entries(self) -> list[Entry]:
        model, details = self._fitted, self._details
        of_model = (
            [] if model is None else entries_of(model, self.names, details.kelvin)
        )
        return of_model + details.entries

    @cached_property
    def model(self) -> Model:
        if self._fitted is None:
            raise ValueError(f"this saved result has no model: {self._details.lost}")
        return self._fitted.copy()

    @property
    def _shown_names(self) -> list[str]:
        shown = {entry.name: entry.shown for entry in self._entries}
        return [shown[name] for name in self.names]

    @property
    def _varied(self) -> list[Entry]:
        """The free parameters, and then the tied ones that have errors."""
        varied = [entry for entry in self._entries if entry.error is not None]
        return sorted(varied, key=lambda entry: entry.state != "free")

    @property
    def _diagnostics(self) -> list[tuple[Diagnostic, Array]]:
        """Each fault that a fit may have, and where this one has it."""
        has_second = self._details.has_secondary_minimum
        return [
            (NOT_CONVERGED, np.logical_not(self.converged) & ~np.isnan(self.chi2)),
            (ON_BOUND, self.on_bound),
            (NOT_SEPARATED, self.degenerate & np.logical_not(has_second)),
            (SECOND_MINIMUM, np.logical_and(self.degenerate, has_second)),
        ]

    @property
    def values(self) -> dict[str, u.Quantity]:
        """The best value of each free parameter, by name.

        A tied parameter can be looked up too, and so can a name like ``"dust.beta"``.
        """
        return ByName([(e, e.values(np.shape(self.chi2))) for e in self._varied])

    @property
    def errors(self) -> dict[str, u.Quantity]:
        """The standard deviations, by the same names as `values`."""
        return ByName([(e, e.errors(np.shape(self.chi2))) for e in self._varied])

    @property
    def aic(self) -> Any:
        r"""Akaike's information criterion, :math:`-2 \ln L + 2k`, for k parameters.

        Of two models for the same data, the one with the lower value is preferred.
        See :ref:`comparing` for how priors, limits and shared parameters count.
        """
        return self._statistics.aic

    @property
    def bic(self) -> Any:
        r"""Schwarz's Bayesian criterion, :math:`-2 \ln L + k \ln N`, for N points."""
        return self._statistics.bic

    @property
    def p_value(self) -> Any:
        r"""The chance of a higher :math:`\chi^2`, if the model and errors are right.

        It is NaN without errors, without degrees of freedom, or if a scatter is fitted.
        """
        return self._statistics.p_value

    @property
    def _statistics(self) -> Statistics:
        return Statistics.of(self, self._details)

    def derive(self, function: Callable[[Model], Any]) -> tuple[u.Quantity, u.Quantity]:
        """Return the value of any function of the model, and its error.

        The covariance is propagated linearly, by small steps that keep within the
        bounds and apply the ties. If the data cannot separate some parameters, the
        error is infinite only for a value that depends on what they leave open.

        Parameters
        ----------
        function : callable
            It takes a model, and returns a Quantity or numbers of any shape. For a map
            or a catalogue the model's parameters are arrays, and it must work on each
            pixel alone, with the map's axes last, as ``model(bands[:, None])`` does.

        Returns
        -------
        value, error : Quantity

        Examples
        --------
        >>> import astropy.units as u
        >>> from brpack_astropy.fitting import fit
        >>> from brpack_astropy.models import Synchrotron
        >>> points = [1, 4] * u.GHz, [8, 2] * u.Jy, 5 * u.percent
        >>> result = fit(Synchrotron(1 * u.Jy), *points)
        >>> print("{:.2f} +- {:.2f}".format(*result.derive(lambda m: m(2 * u.GHz))))
        4.00 Jy +- 0.14 Jy
        """
        if not callable(function):
            raise TypeError(
                "derive takes a function of the model, such as lambda model: "
                f"model(1 * u.GHz); got {function!r}. For a parameter, use "
                "result.values[name] and result.errors[name]."
            )
        if self._details.lost is not None:
            raise ValueError(f"this saved result cannot derive: {self._details.lost}")
        if np.any(self.on_bound) and is_on_a_bound(self._fitted):
            warn(
                "Where on_bound is True, a derived error is only a guide, and can be "
                "far off. For a limit on that parameter, use interval on a fit that "
                "has its data."
            )
        is_unfinished = np.logical_not(self.converged) & ~np.isnan(self.chi2)
        if np.any(self.degenerate | is_unfinished):
            warn(
                "Where the fit is degenerate or has not converged, a derived error is "
                "only a guide: distant values of the parameters may fit as well."
            )
        details, shape = self._details, np.shape(self.chi2)
        value, error = propagate(
            function, self._fitted, self.covariance, details.degeneracy
        )
        if value.shape == shape and (counts := details.frequencies & set(shape)):
            warn_of_pairing(function, self._fitted, counts)
        return value, error

    def interval(
        self, name: str, level: float = 0.6827
    ) -> tuple[u.Quantity, u.Quantity]:
        r"""Return the profile-likelihood limits of a parameter.

        They are where :math:`\chi^2`, minimised over the other parameters, has risen by
        1 for the default level. If a bound comes first, that end is the bound; if
        :math:`\chi^2` never rises so far, it is infinite.

        Parameters
        ----------
        name : str
            A free parameter.
        level : float, optional
            The confidence of the two ends together. So the upper end for 0.9 is a
            one-sided limit at 95%.

        Returns
        -------
        low, high : Quantity
            The limits themselves, and not their distances from the best value.

        Examples
        --------
        >>> import astropy.units as u
        >>> from brpack_astropy.fitting import fit
        >>> from brpack_astropy.models import Synchrotron
        >>> result = fit(Synchrotron(1 * u.Jy), [1, 4] * u.GHz, [8, 2] * u.Jy, 1 * u.Jy)
        >>> print("{:.2f} to {:.2f}".format(*result.interval("index")))
        -1.51 to -0.69
        """
        level = read_one("level", level, _LEVEL)
        entry = next((e for e in self._entries if name in (e.name, *e.aliases)), None)
        if entry is None or entry.state != "free":
            free = tuple(self._shown_names)
            advice = "" if entry is None else _WITHOUT_INTERVAL[entry.state]
            raise ValueError(
                f"{name!r} is not one of the free parameters, {free}.{advice}"
            )
        if self._details.has_changed_data:
            raise ValueError(_CHANGED)
        if self._details.profile is None:
            start = "" if self._details.lost else ", with result.model as the start"
            raise ValueError(
                "an interval needs the data, which a saved result does not have: fit "
                f"them again{start}"
            )
        low, high = self._details.profile(entry.name, level)
        return quantity(low, entry.unit), quantity(high, entry.unit)

    def to_table(self, named: bool = False) -> QTable:
        """Return a table with a row for each spectrum: pixels are in C order.

        Each free or tied parameter has a column, and another with the suffix
        ``_error``. Their ``description`` and ``meta`` give the term, its reference
        frequency and the kind of kelvin, and are kept in FITS and ECSV files. The
        tables of several fits can be stacked, and astropy warns if those differ. A
        catalogue's labels come first, under the name of their column or as ``label``.
        If its sources share no parameter, each also has its `aic`, `bic` and `p_value`.

        Parameters
        ----------
        named : bool, optional
            Whether to call the columns after the terms, like ``"dust.beta"``, where
            those have names.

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
        names = [*_NUMBERS, "scatter"]
        if self.labels is not None and not self.shared:
            names += "aic", "bic", "p_value"
        others = {n: getattr(self, n) for n in names if getattr(self, n) is not None}
        table = make_table(self._varied, others, np.shape(self.chi2), named=named)
        if self.scatter is not None:
            kelvin = self._details.data_kelvin
            table["scatter"].info.meta = kelvin_fact(self.scatter.unit, kelvin)
        if (labels := self._details.labels) is not None:
            table.add_column(labels.values, 0, labels.name, rename_duplicate=True)
        return table

    def write_table(
        self, path: Any, *, format: str | None = None, overwrite: bool = False
    ) -> None:
        """Write the table to a file, with the columns called after the terms.

        LaTeX is rounded for a paper. Every other format holds ``to_table(named=True)``
        with all its digits. See :ref:`tables`.

        Parameters
        ----------
        path : str, pathlib.Path or file
            Its extension gives the format: ``.tex``, ``.mrt`` (the AAS journals'
            machine-readable table), ``.csv``, ``.ecsv``, ``.fits``, ``.vot`` or
            ``.html``.
        format : str, optional
            Any that astropy writes, such as ``"aastex"`` for a ``deluxetable``.
        overwrite : bool, optional
            Whether to replace an existing file.
        """
        form = format_of(path, format)
        if not np.size(self.chi2):
            raise ValueError("this result has no pixels, so its table has no rows")
        if form in ("latex", "aastex"):
            write_text(latex_table(self, form), path, overwrite=overwrite)
        else:
            write_columns(self.to_table(named=True), path, form, overwrite=overwrite)

    def write_maps(
        self,
        path: Any,
        *,
        header: Any = None,
        nest: bool = False,
        named: bool = False,
        overwrite: bool = False,
    ) -> None:
        """Write each column of `to_table` as a map in a FITS file, with its unit.

        A map with one axis is written as HEALPix, for ``healpy.read_map``, with UNSEEN
        where there is no fit. Any other is written as images, one in each extension.
        A brightness in kelvin has the card ``KELVIN``, or ``TKELVn`` for HEALPix column
        n, which is ``"cmb"`` or ``"rayleigh-jeans"``.

        Parameters
        ----------
        path : str or pathlib.Path
            The file to write.
        header : dict or astropy.io.fits.Header, optional
            Further cards, such as ``{"COORDSYS": "G"}`` or ``wcs.to_header()``. Of
            the header of an input map or cube, the coordinates and notes are kept. If
            it has no coordinates, those of the fitted images are used.
        nest : bool, optional
            Whether the HEALPix pixels were in NESTED order. They are not reordered.
        named : bool, optional
            Whether to call the maps after the terms, as in `to_table`.
        overwrite : bool, optional
            Whether to replace an existing file.
        """
        shape = np.shape(self.chi2)
        if not shape or self.labels is not None:
            raise ValueError("this is not the fit of a map: use write_table instead")
        table = self.to_table(named)
        table["dof"] = np.where(np.isnan(table["chi2"]), np.nan, table["dof"])
        if len(shape) == 1:
            file = healpix_file(table, header, nest=nest)
        else:
            data = self._details.data
            file = image_file(table, header, shape, data and data.celestial_wcs)
        # The header of an old file may break rules that are easily mended.
        file.writeto(path, output_verify="silentfix", overwrite=overwrite)

    def plot(self, figure: Any = None, *, band: bool = False) -> Any:
        """Plot the data, the model, the terms of its sum, and the residuals.

        Each dataset has its own colour, and all are shown in the first one's units.
        The legend is above the axes. See also :ref:`the symbols <plots>`.

        Parameters
        ----------
        figure : matplotlib.figure.Figure, optional
            A figure or subfigure to draw in. By default a new one is made.
        band : bool, optional
            Whether to shade one standard deviation around the model, from `derive`.

        Returns
        -------
        matplotlib.figure.Figure
            With the spectrum in its first axes, and the residuals in its second.
        """
        if figure is not None and not hasattr(figure, "subplots"):
            raise TypeError(
                "plot makes its own two axes, so it takes a figure, or one of "
                f"figure.subfigures(...) for a panel; got {type(figure).__name__}. To "
                "write a file, use result.plot().savefig(path)."
            )
        if not self._details.spectra:
            raise ValueError(self._why_there_is_no_plot())
        if band and self._fitted is None:
            raise ValueError(f"this saved result has no band: {self._details.lost}")
        from .plot import plot_spectra  # needs matplotlib

        def error_of(function: Callable[[Model], Array]) -> Array:
            _, error = self.derive(function)
            return error.value

        return plot_spectra(
            self._fitted, self._details.spectra, figure, error_of if band else None
        )

    def _why_there_is_no_plot(self) -> str:
        if np.ndim(self.chi2) and self._details.data is not None:
            key = "index" if self.labels is None else "label"
            return f"only one spectrum can be plotted: use result[{key}].plot()"
        if not np.ndim(self.chi2) and np.isnan(self.chi2):
            return "this pixel or source has no fit, so there is nothing to plot"
        if self._details.has_changed_data:
            return _CHANGED
        return (
            "a plot needs the data, which a saved map or catalogue does not have. Fit "
            "them again. To keep the plot of one pixel or source, save its own result."
        )

    def __repr__(self) -> str:
        return summary(self, self._entries)


def _store_errors(
    model: Model, free: tuple[str, ...], covariance: Array, tied: dict[str, Array]
) -> None:
    """Give a model its errors where astropy keeps them, in place of any older ones."""
    for leaf in leaves(model):
        store_covariance(leaf, [], None)
    in_model = [name for name in free if name in model.param_names]
    for name in model.param_names:
        getattr(model, name).std = None
    errors = {name: np.sqrt(covariance[..., k, k]) for k, name in enumerate(in_model)}
    for name, error in (errors | tied).items():
        getattr(model, name).std = np.asarray(error)[()]
    matrix = (
        covariance[: len(in_model), : len(in_model)] if covariance.ndim == 2 else None
    )
    store_covariance(model, in_model, matrix)
