"""The function that fits."""

from collections.abc import Mapping, Sequence, Sized
from numbers import Integral
from typing import Any

from astropy.modeling import Model

from .._core.blocks import quietly
from .._core.docstrings import shared_parameters
from ._data.dataset import gather
from ._objective.priors import Priors
from ._objective.problem import build_problem
from ._objective.scatter import read_switch
from ._result.assembly import make_result
from ._result.refitting import Fitted, fit_each, fit_with_accurate_bands
from ._result.result import FitResult
from ._result.shared import fit_shared


@shared_parameters
@quietly
def fit(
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
    starts: int | None = None,
    progress: bool = True,
    by: Any = None,
    shared: Sequence[str] | Mapping[str, Any] | None = None,
) -> FitResult:
    """Fit a model to a spectrum, or to every pixel of a map or source of a catalogue.

    What is fitted is ``model(frequency)``, converted to the unit of the data. See
    :doc:`/fitting`.

    Parameters
    ----------
    <fit>
    starts : int, optional
        With 1, the fit is the minimum nearest to the model's own values. By default it
        searches for the least minimum, from up to about 32 starts. A larger number adds
        more, and never gives a worse fit. See :ref:`least-minimum`.
    progress : bool, optional
        Whether to show a progress bar when a map takes more than a few seconds.
    by : array-like, optional
        For a catalogue, the source that each row belongs to. Each source is fitted on
        its own, and the results are in the order of ``np.unique(by)``. Labels are
        text, numbers, dates or a ``Time``. For several datasets, give a list with the
        labels of each.
    shared : list or dict, optional
        The names of free parameters that have one value for all the pixels or sources.
        In a dict, each name has a map of labels, and one value for each label; or None,
        for the whole sky. A pixel whose label is masked, NaN or None is not fitted.

    Returns
    -------
    FitResult

    Warns
    -----
    FitWarning
        If the fit has not converged, ends on a bound, or has parameters that the data
        cannot separate or limit.

    Examples
    --------
    >>> import astropy.units as u
    >>> from brpack_astropy.fitting import fit
    >>> from brpack_astropy.models import FreeFreeSource
    >>> frequency = [1.465, 4.885, 14.965, 43.34] * u.GHz
    >>> flux = [1.561, 5.392, 5.702, 5.091] * u.Jy  # NGC 7027: Perley & Butler 2013
    >>> nebula = FreeFreeSource(temperature=13500 * u.K, fixed={"temperature": True})
    >>> result = fit(nebula, frequency, flux, 0.01 * flux)
    >>> print(f"{result.values['solid_angle']:.1f}")
    75.2 arcsec2
    """
    if starts is not None and not (isinstance(starts, Integral) and starts >= 1):
        raise ValueError(f"starts must be a positive integer; got {starts!r}")
    if not (shared is None or isinstance(shared, Sized)):
        raise TypeError(f"shared must be a list or a dict of names; got {shared!r}")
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
    job = build_problem(model, parts, priors, by)

    def run() -> Fitted:
        if shared is None or len(shared) == 0:
            return fit_each(job, starts, progress), None
        return fit_shared(job, shared, starts, progress)

    outcome, sharing = fit_with_accurate_bands(job, run)
    job.problem.warn_of_bands()
    return make_result(model, parts, job, outcome, sharing)
