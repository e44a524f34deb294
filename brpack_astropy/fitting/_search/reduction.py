"""Chi-squared of a whole map, as a function of its shared parameters alone.

For given shared values each pixel is fitted on its own, so its parameters are projected
out. The Hessian that is left is the Schur complement, summed over the pixels.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import diags

from ..._core.arrays import Array
from .._data.batches import choose, dot, each_array, take
from .._data.pixels import Pixels
from .._objective.objective import POINTS_PER_BLOCK
from .._objective.parameters import with_values
from .._objective.problem import Layout, Problem
from .._objective.regions import Regions
from .derivatives import DIFFERENCE, Linearization, first_steps, linearize, scale_of
from .descent import project_out
from .members import ValidPixels
from .minimum import Search
from .unknowns import Unknowns


class OwnFits(NamedTuple):
    """Each pixel at the best of its own values. They are NaN where it has no fit."""

    values: Array
    chi2: Array
    signal: Array

    @property
    def costs(self) -> Array:
        """Chi-squared for sums. A pixel that loses its fit must not lower them."""
        return np.where(np.isnan(self.signal), 0.0, np.fmin(self.chi2, np.inf))


class Derivatives(NamedTuple):
    """The derivatives of half chi-squared by the shared values."""

    gradient: Array
    conditional_hessian: Array  # its diagonal, if the pixels' own values did not follow
    hessian: Any


class State(NamedTuple):
    """The map at some shared values."""

    shared: Array  # for each variable
    derivatives: Derivatives  # over the variables, with a sparse Hessian
    chi2: Array  # for each group
    pixels: OwnFits

    @property
    def conditional_errors(self) -> Array:
        """Each variable's error with all else held, or zero if it has no effect."""
        hessian = self.derivatives.conditional_hessian
        return np.where(hessian > 0, hessian**-0.5, 0.0)

    def by_groups(self, regions: Regions, is_new: Array, old: "State") -> "State":
        """Take some groups from this state, and the rest from an old one."""
        if is_new.all():
            return self
        own, new, before = is_new[regions.groups], self.derivatives, old.derivatives
        derivatives = Derivatives(
            np.where(own, new.gradient, before.gradient),
            np.where(own, new.conditional_hessian, before.conditional_hessian),
            diags(1.0 * own) @ new.hessian + diags(1.0 * ~own) @ before.hessian,
        )
        return State(
            np.where(own, self.shared, old.shared),
            derivatives,
            np.where(is_new, self.chi2, old.chi2),
            choose(is_new[regions.group_of], self.pixels, old.pixels),
        )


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

    @property
    def limits(self) -> tuple[Array, Array, Array]:
        """The least and greatest value of each variable, and its usual size."""
        variables = self.variables
        return variables.low[:, 0], variables.high[:, 0], variables.sizes[:, 0]

    def survey(self, shared: Array) -> OwnFits:
        """Fit every pixel from all its starts."""
        return self.run(_survey_block, shared, None)

    def state_at(
        self, shared: Array, near: OwnFits, *, holds_bounds: bool = True
    ) -> State:
        """Fit every pixel from its values near by, and sum the derivatives.

        For a step, a pixel's value on its bound stays there. For errors, it follows the
        shared values as any other does.
        """
        regions = self.regions
        task = partial(reduce_block, holds_bounds=holds_bounds)
        pixels, own = self.run(
            task, shared, near.values, steps=self.steps_at(shared, near)
        )
        pixels = pixels._replace(signal=near.signal)  # which says who has a fit
        prior_slopes = self.prior_weights * (shared - self.prior_means)
        slopes = Derivatives(
            regions.in_variables(own.gradient) + prior_slopes,
            regions.in_variables(own.conditional_hessian) + self.prior_weights,
            regions.matrix(regions.in_cells(own.hessian)) + diags(self.prior_weights),
        )
        return State(shared, slopes, self.chi2(shared, pixels), pixels)

    def steps_at(self, shared: Array, near: OwnFits) -> Array:
        """Return the steps for the derivatives by the shared values.

        Only the square of a scatter matters, so at zero its slope would show neither
        an error nor a way down. The step is then as long as that error, unless a prior
        shows the way.
        """
        steps, regions = self._short_steps(shared), self.regions
        is_flat = (regions.owners == self.problem.parameters.scatter) & (shared == 0)
        is_flat &= self.prior_means <= 0
        if not is_flat.any():
            return steps
        own = self.run(reduce_block, shared, near.values)[1]
        hessian = regions.in_variables(own.conditional_hessian) / steps**2
        return np.where(is_flat & (hessian > 0), hessian**-0.25, steps)

    def _short_steps(self, shared: Array) -> Array:
        low, high, sizes = self.limits
        steps = DIFFERENCE * scale_of(shared, low, sizes)
        return np.where(shared + steps > high, -steps, steps)

    def chi2(self, shared: Array, pixels: OwnFits) -> Array:
        """Sum over each group."""
        priors = np.bincount(self.regions.groups, self.penalties(shared))
        return self.regions.in_groups(pixels.costs) + priors

    def penalties(self, shared: Array) -> Array:
        """Return what each variable's prior adds to chi-squared."""
        return self.prior_weights * (shared - self.prior_means) ** 2

    def run(
        self,
        task: Callable[..., Any],
        shared: Array,
        start: Array,
        *extra: Array,
        steps: Array = None,
    ) -> Any:
        """Run a task on the map at some shared values. Its arrays are flat maps.

        The task takes the problem, the search, the shared parameters and a block, whose
        ``extra`` starts with the steps for their derivatives.
        """
        regions, shape = self.regions, self.layout.shape
        steps = self._short_steps(shared) if steps is None else steps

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
        maps = layout.run(task, POINTS_PER_BLOCK, self.progress)
        return each_array(flat, maps)


def _no_fits(search: Search, batch: int) -> OwnFits:
    shapes = (len(search.unknowns.indices), batch), batch, batch
    return OwnFits(*(np.full(shape, np.nan) for shape in shapes))


def _survey_block(
    problem: Problem, search: Search, indices: list[int], block: Pixels
) -> OwnFits:
    blank = _no_fits(search, block.shape[0])
    valid = ValidPixels.of(problem, search.unknowns, block)
    if not valid.places.size:
        return blank
    minimum = search(valid.objective, valid.start).minimum
    values, chi2 = minimum.values, minimum.chi2
    signal = valid.objective.statistic.signal + np.zeros(chi2.shape)
    return valid.into(blank, OwnFits(values, chi2, signal), chi2)


def reduce_block(
    problem: Problem,
    search: Search,
    indices: list[int],
    block: Pixels,
    *,
    holds_bounds: bool = True,
) -> tuple[OwnFits, Derivatives]:
    """Fit each pixel, and return its own part of the derivatives."""
    unknowns, count, (batch,) = search.unknowns, len(indices), block.shape
    shapes = (count, batch), (count, batch), (count, count, batch)
    blank = _no_fits(search, batch), Derivatives(*map(np.zeros, shapes))
    valid = ValidPixels.of(problem, unknowns, block)
    if not valid.places.size:
        return blank
    values = valid.start
    if unknowns.nonlinear:
        values = search.nearest(valid.objective, values).values
    here = with_shared(search, indices, block, valid, values)
    is_held = unknowns.is_on_bound(here.values) & holds_bounds
    r_factor, residuals = project_out(here, is_held)
    columns = here.r_factor[len(values) :]
    slopes = Derivatives(
        dot(r_factor, residuals),
        dot(columns, columns),
        np.einsum("inb,jnb->ijb", r_factor, r_factor),
    )
    has_value = here.chi2 + slopes.conditional_hessian.sum(axis=0)
    fits = OwnFits(here.values, here.chi2, np.zeros(here.chi2.shape))
    return valid.into(blank, (fits, slopes), has_value)


def with_shared(
    search: Search, indices: list[int], block: Pixels, valid: ValidPixels, values: Array
) -> Linearization:
    """Linearize in the pixels' own parameters, followed by the shared ones."""
    objective, unknowns = search.quick(valid.objective), search.unknowns
    steps = dict(zip(indices, take(block.extra[0], valid.places), strict=True))
    return linearize(objective, unknowns, values, first_steps(unknowns, values), steps)
