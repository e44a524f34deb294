"""Chi-squared of a whole map, as a function of its shared parameters alone.

For given shared values each pixel is fitted on its own, so its parameters are projected
out. The curvature that is left is the Schur complement, summed over the pixels.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import diags

from ..._core.arrays import Array
from .._data.batches import dot, each_array, take
from .._data.pixels import Pixels
from .._objective.parameters import with_values
from .._objective.problem import Layout, Problem
from .._objective.regions import Regions
from .derivatives import DIFFERENCE, Linearization, first_steps, linearize, scale_of
from .descent import beyond
from .members import Members
from .minimum import Search
from .unknowns import Unknowns


class OwnFits(NamedTuple):
    """Each pixel at the best of its own values. They are NaN where it has no fit."""

    values: Array
    chi2: Array
    signal: Array


class Slopes(NamedTuple):
    """The derivatives of half chi-squared by the shared values."""

    gradient: Array
    own_curvature: Array  # its diagonal, if the pixels' own values did not follow
    curvature: Any


class State(NamedTuple):
    """The map at some shared values."""

    shared: Array  # for each variable
    slopes: Slopes  # over the variables, with a sparse curvature
    chi2: Array  # for each group
    pixels: OwnFits

    @property
    def own_errors(self) -> Array:
        """Each variable's error with all else held, or zero if it has no effect."""
        curvature = self.slopes.own_curvature
        return np.where(curvature > 0, curvature**-0.5, 0.0)


@dataclass(frozen=True)
class SharedMap:
    """A map with its regions. The priors of shared parameters count once, here."""

    problem: Problem
    search: Search  # in each pixel's own parameters
    layout: Layout
    regions: Regions
    prior_means: Array  # for each variable
    prior_weights: Array  # 1 / width^2
    progress: bool = False

    @cached_property
    def variables(self) -> Unknowns:
        """Their bounds and sizes."""
        return Unknowns.of(self.problem.parameters, {}, self.regions.owners.tolist())

    def survey(self, shared: Array) -> OwnFits:
        """Fit every pixel from all its starts."""
        return self.run(_survey_block, shared, None)

    def state_at(self, shared: Array, near: OwnFits) -> State:
        """Fit every pixel from its values near by, and sum the derivatives."""
        regions = self.regions
        pixels, own = self.run(reduce_block, shared, near.values)
        pixels = pixels._replace(signal=near.signal)  # which says who has a fit
        prior_slopes = self.prior_weights * (shared - self.prior_means)
        slopes = Slopes(
            regions.in_variables(own.gradient) + prior_slopes,
            regions.in_variables(own.own_curvature) + self.prior_weights,
            regions.matrix(regions.in_cells(own.curvature)) + diags(self.prior_weights),
        )
        return State(shared, slopes, self.chi2(shared, pixels), pixels)

    def chi2(self, shared: Array, pixels: OwnFits) -> Array:
        """Sum over each group. A pixel that loses its fit must not lower the sum."""
        own = np.where(np.isnan(pixels.signal), 0.0, np.fmin(pixels.chi2, np.inf))
        priors = np.bincount(self.regions.groups, self.penalties(shared))
        return self.regions.in_groups(own) + priors

    def penalties(self, shared: Array) -> Array:
        """Return what each variable's prior adds to chi-squared."""
        return self.prior_weights * (shared - self.prior_means) ** 2

    def run(
        self, task: Callable[..., Any], shared: Array, start: Array, *extra: Array
    ) -> Any:
        """Run a task on the map at some shared values. Its arrays are flat maps.

        The task takes the problem, the search, the shared parameters and a block, whose
        ``extra`` starts with the steps for their derivatives.
        """
        regions, shape = self.regions, self.layout.shape
        low, high, sizes = (a[:, 0] for a in self.variables.limits)
        steps = DIFFERENCE * scale_of(shared, low, sizes)
        steps = np.where(shared + steps > high, -steps, steps)

        def as_maps(tree: Any) -> Any:
            return each_array(lambda flat: flat.reshape(*flat.shape[:-1], *shape), tree)

        def flat(array: Array) -> Array:
            leading = array.shape[: array.ndim - len(shape)]
            return array.reshape(*leading, regions.cell_of.size)

        values = self.layout.pixels.values
        values = with_values(
            values, regions.indices, as_maps(regions.in_pixels(shared))
        )
        if start is not None:
            values = with_values(values, self.search.unknowns.indices, as_maps(start))
        extra = as_maps((regions.in_pixels(steps), *extra))
        layout = self.layout.with_arrays(values=values, extra=extra)
        task = partial(task, self.problem, self.search, regions.indices)
        maps = layout.run(task, self.search.points_per_block, self.progress)
        return each_array(flat, maps)


def _no_fits(search: Search, batch: int) -> OwnFits:
    shapes = (len(search.unknowns.indices), batch), batch, batch
    return OwnFits(*(np.full(shape, np.nan) for shape in shapes))


def _survey_block(
    problem: Problem, search: Search, indices: list[int], block: Pixels
) -> OwnFits:
    blank = _no_fits(search, block.shape[0])
    members = Members.of(problem, search.unknowns, block)
    if not members.places.size:
        return blank
    values, chi2, *_ = search(members.objective, members.start).minimum
    signal = members.objective.noise.signal + np.zeros(chi2.shape)
    return members.into(blank, OwnFits(values, chi2, signal), chi2)


def reduce_block(
    problem: Problem, search: Search, indices: list[int], block: Pixels
) -> tuple[OwnFits, Slopes]:
    """Fit each pixel, and return its own part of the derivatives."""
    unknowns, count, (batch,) = search.unknowns, len(indices), block.shape
    shapes = (count, batch), (count, batch), (count, count, batch)
    blank = _no_fits(search, batch), Slopes(*map(np.zeros, shapes))
    members = Members.of(problem, unknowns, block)
    if not members.places.size:
        return blank
    values = members.start
    if unknowns.shapes:
        values = search.nearest(members.objective, values).values
    here = with_shared(search, indices, block, members, values)
    is_held = (here.values <= unknowns.low) | (here.values >= unknowns.high)
    triangle, residuals = beyond(here, is_held)
    columns = here.triangle[len(values) :]
    slopes = Slopes(
        dot(triangle, residuals),
        dot(columns, columns),
        np.einsum("inb,jnb->ijb", triangle, triangle),
    )
    has_value = here.chi2 + slopes.own_curvature.sum(axis=0)
    fits = OwnFits(here.values, here.chi2, np.zeros(here.chi2.shape))
    return members.into(blank, (fits, slopes), has_value)


def with_shared(
    search: Search, indices: list[int], block: Pixels, members: Members, values: Array
) -> Linearization:
    """Linearize in the pixels' own parameters, followed by the shared ones."""
    objective, unknowns = search.quick(members.objective), search.unknowns
    steps = dict(zip(indices, take(block.extra[0], members.places), strict=True))
    return linearize(objective, unknowns, values, first_steps(unknowns, values), steps)
