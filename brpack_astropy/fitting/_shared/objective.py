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
from .._data.batches import choose, dot, each_array
from .._objective.objective import Objective
from .._objective.parameters import with_values
from .._objective.problem import Layout, Problem
from .._search.blocks import Batch, for_each_block
from .._search.derivatives import (
    DIFFERENCE,
    Linearization,
    first_steps,
    linearize,
    scale_of,
)
from .._search.descent import project_out
from .._search.minimum import Search
from .._search.unknowns import Unknowns
from .regions import Regions


class OwnFits(NamedTuple):
    """Each pixel at the best of its own values. They are NaN where it has no fit."""

    values: Array
    chi2: Array
    signal: Array

    @classmethod
    def blank(cls, count: int, dof: Array) -> "OwnFits":
        shapes = (count, dof.size), dof.size, dof.size
        return cls(*(np.full(shape, np.nan) for shape in shapes))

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
        blank = partial(OwnFits.blank, len(self.search.unknowns.indices))
        return self.run(partial(_survey_batch, self.search), blank, shared, None)

    def state_at(
        self, shared: Array, near: OwnFits, *, holds_bounds: bool = True
    ) -> State:
        """Fit every pixel from its values near by, and sum the derivatives.

        For a step, a pixel's value on its bound stays there. For errors, it follows the
        shared values as any other does.
        """
        regions = self.regions
        pixels, own = self._reduced(
            shared, near, self.steps_at(shared, near), holds_bounds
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
        _, own = self._reduced(shared, near, steps, holds_bounds=True)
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

    def _reduced(
        self, shared: Array, near: OwnFits, steps: Array, holds_bounds: bool
    ) -> tuple[OwnFits, Derivatives]:
        search, indices = self.search, self.regions.indices
        return self.run(
            partial(reduce_batch, search, indices, holds_bounds=holds_bounds),
            partial(_not_reduced, len(search.unknowns.indices), len(indices)),
            shared,
            near.values,
            steps=self.regions.in_pixels(steps),
        )

    def run(
        self,
        task: Callable[..., Any],
        blank: Callable[[Array], Any],
        shared: Array,
        start: Array,
        **maps: Any,
    ) -> Any:
        """Run `for_each_block` at some shared values. All its maps are flat here."""
        regions, shape = self.regions, self.layout.shape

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
        results = for_each_block(
            self.problem,
            self.layout.with_arrays(values=values),
            self.search.unknowns,
            task,
            blank,
            progress=self.progress,
            **{name: as_maps(each) for name, each in maps.items()},
        )
        return each_array(flat, results)


def _survey_batch(search: Search, batch: Batch) -> tuple[OwnFits, Array]:
    minimum = search(batch.objective, batch.start).minimum
    signal = batch.objective.statistic.signal + np.zeros(minimum.chi2.shape)
    return OwnFits(minimum.values, minimum.chi2, signal), minimum.chi2 < np.inf


def _not_reduced(own: int, shared: int, dof: Array) -> tuple[OwnFits, Derivatives]:
    shapes = (shared, dof.size), (shared, dof.size), (shared, shared, dof.size)
    return OwnFits.blank(own, dof), Derivatives(*map(np.zeros, shapes))


def reduce_batch(
    search: Search,
    indices: list[int],
    batch: Batch,
    steps: list[Array],
    *,
    holds_bounds: bool = True,
) -> tuple[tuple[OwnFits, Derivatives], Array]:
    """Fit each pixel, and return its own part of the derivatives."""
    unknowns, values = search.unknowns, batch.start
    if unknowns.nonlinear:
        values = search.nearest(batch.objective, values).values
    here = with_shared(search, indices, batch.objective, steps, values)
    is_held = unknowns.is_on_bound(here.values) & holds_bounds
    r_factor, residuals = project_out(here, is_held)
    columns = here.r_factor[len(values) :]
    slopes = Derivatives(
        dot(r_factor, residuals),
        dot(columns, columns),
        np.einsum("inb,jnb->ijb", r_factor, r_factor),
    )
    has_value = here.chi2 + slopes.conditional_hessian.sum(axis=0) < np.inf
    fits = OwnFits(here.values, here.chi2, np.zeros(here.chi2.shape))
    return (fits, slopes), has_value


def with_shared(
    search: Search,
    indices: list[int],
    objective: Objective,
    steps: list[Array],
    values: Array,
) -> Linearization:
    """Linearize in the pixels' own parameters, followed by the shared ones."""
    unknowns, shared = search.unknowns, dict(zip(indices, steps, strict=True))
    own_steps = first_steps(unknowns, values)
    return linearize(search.quick(objective), unknowns, values, own_steps, shared)
