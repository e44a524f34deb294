"""From the numbers that a search found to a result."""

import numpy as np
from astropy.modeling import Model

from .._data.measurements import Measurements
from .._data.pixels import flattened
from .._data.units import difference_unit
from .._errors.degeneracy import Degeneracy
from .._errors.outcome import Outcome
from .._objective.problem import Job
from .._shared.errors import Sharing
from .derive import tied_errors
from .entries import Entry, kelvin_fact, quantity
from .one_pixel import FittedData
from .report import check_spectrum, record_lowest_frequency, report
from .result import Details, FitResult
from .spectrum import fitted_spectra


def make_result(
    model: Model,
    parts: list[Measurements],
    job: Job,
    outcome: Outcome,
    sharing: Sharing | None,
) -> FitResult:
    """Put an outcome into a copy of the user's model, and warn of its faults."""
    problem, layout, labels = job.problem, job.layout, job.labels
    parameters = problem.parameters
    spectra = []
    scatter = None
    if not layout.shape:
        block = flattened(layout.pixels)
        check_spectrum(problem, block, outcome)
        spectra = fitted_spectra(problem, block, parts, outcome)
    if not problem.has_errors:
        unit = parts[0].unit
        scatter = quantity(outcome.scatter, difference_unit(unit))

    fitted = parameters.fitted_model(model, outcome.values)
    record_lowest_frequency(fitted, job)
    covariance = np.moveaxis(outcome.covariance, (0, 1), (-2, -1))
    tied = [parameters.names[index] for index in parameters.tied]
    degeneracy = (
        Degeneracy.from_objects(outcome.degeneracy)
        if np.isinf(covariance).any() or outcome.is_degenerate.any()
        else None
    )
    errors = tied_errors(fitted, tied, covariance, degeneracy) if tied else []
    dof = outcome.dof
    if sharing is not None:  # so that the map sums to the total
        dof = np.where(np.isnan(outcome.chi2), np.nan, dof)
    numbers = {
        "chi2": outcome.chi2 - outcome.normalization,
        "dof": dof,
        "converged": outcome.converged,
        "on_bound": outcome.on_bound.any(axis=0),
        "degenerate": outcome.is_degenerate.any(axis=0) | outcome.has_secondary_minimum,
    }
    names = tuple(parameters.names[index] for index in parameters.free)
    shared = {} if sharing is None else sharing.counts(outcome)
    is_per_pixel = np.array([name not in shared for name in names], dtype=bool)
    data = FittedData(job, parts, outcome, sharing)
    has_normalization = parameters.scatter is not None or outcome.normalization.any()
    result = FitResult(
        fitted,
        names,
        covariance,
        **{name: n if layout.shape else n.item() for name, n in numbers.items()},
        scatter=scatter,
        _details=Details(
            spectra=spectra,
            kelvin=problem.responses[0].model_kelvin,
            data_kelvin=problem.responses[0].data_kelvin,
            entries=_calibration(parts, job, outcome),
            tied_errors=dict(zip(tied, errors, strict=True)),
            degeneracy=degeneracy,
            has_secondary_minimum=outcome.has_secondary_minimum
            & ~outcome.is_degenerate.any(axis=0),
            frequencies=_frequencies(parts) if labels is None else frozenset(),
            labels=labels,
            shared=shared,
            unused=outcome.is_unused[is_per_pixel].sum(axis=0)
            if outcome.is_unused.any()
            else 0,
            normalization=outcome.normalization if has_normalization else None,
            allows_scatter=all(part.covariance is None for part in parts),
            profile=data.profile,
            data=data if layout.shape else None,
        ),
    )
    report(job, outcome, fitted, lambda: result._shown_names, is_shared=bool(shared))
    return result


def _frequencies(parts: list[Measurements]) -> frozenset[int]:
    """Count the frequencies of each dataset, and of them all."""
    counts = {part.name: part.grid.rows.shape[0] for part in parts}
    return frozenset([*counts.values(), sum(counts.values())])


def _calibration(parts: list[Measurements], job: Job, outcome: Outcome) -> list[Entry]:
    """Record the gains, offsets and scatter, which are no parameters of the model."""
    parameters, entries = job.problem.parameters, []
    responses = zip(parts, job.problem.responses, strict=True)
    kelvins = {part.name: response.data_kelvin for part, response in responses}
    for k, index in enumerate(parameters.free):
        if parameters.is_calibration(index):
            name, unit = parameters.names[index], parameters.all[index].unit
            facts = {"term": "the data", "parameter": name}
            if index != parameters.scatter:
                kind, dataset = name.split("_", 1)
                facts = {"term": "Dataset", "parameter": kind, "name": dataset}
                facts |= kelvin_fact(unit, kelvins[dataset])
            error = np.sqrt(outcome.covariance[k, k])
            entries.append(
                Entry(name, [], "free", outcome.values[k], error, unit, facts)
            )
    return entries
