"""Chi-squared of a whole map, as a function of its variables alone.

Pixel p has the local parameters x_p and the whitened residuals r_p. The variables s may
have Gaussian priors, with the means m and the diagonal matrix P of 1 / width^2. Then

    chi^2 = sum_p |r_p(x_p, s)|^2 + (s - m)^T P (s - m).

Let A_p and B_p be the Jacobians of r_p by x_p and by s. No pixel depends on another's
local parameters, so the Gauss-Newton equations for a step (dx, ds) are

    U_p dx_p + W_p ds       = -A_p^T r_p                    for each pixel,
    sum_p W_p^T dx_p + V ds = -sum_p B_p^T r_p - P (s - m),

with U_p = A_p^T A_p, W_p = A_p^T B_p and V = sum_p B_p^T B_p + P. The first gives

    dx_p = -U_p^-1 (A_p^T r_p + W_p ds),

which turns the second into H ds = -g, with

    H = V - sum_p W_p^T U_p^-1 W_p,
    g = sum_p (B_p^T - W_p^T U_p^-1 A_p^T) r_p + P (s - m).

H is the *Schur complement* of the blocks U_p. It and g are the Hessian and the gradient
of half the *profile* chi-squared, in which every pixel is at its best x_p for the given
s. V is the Hessian that s would have if the x_p were held.

The subtraction in H would lose digits where the local parameters can mimic the shared
ones. So each pixel's Jacobian is factorised instead, with the local columns first:

    [A_p  B_p] = Q [R_xx  R_xs]        Q^T r_p = [q_x]
                   [ 0    R_ss],                 [q_s].

Then U_p = R_xx^T R_xx and W_p = R_xx^T R_xs, so the terms in R_xs cancel, and

    H = sum_p R_ss^T R_ss + P,    g = sum_p R_ss^T q_s + P (s - m).

B_p is zero but for the variables of the pixel's cell. So R_ss has only one column for
each shared parameter, and H is sparse. Nor is dx_p ever formed: at each new s, every
pixel is fitted again from its last values.

In the code, ``shared`` is s, with one element for each variable. Local values have the
shape (local parameters, pixels), in the order of the search's unknowns.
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


class LocalFits(NamedTuple):
    """Each pixel at its best local values for some s, or NaN if it has no fit."""

    values: Array
    chi2: Array
    signal: Array  # from the first search, so it is NaN if the pixel never had a fit

    @classmethod
    def blank(cls, local_count: int, dof: Array) -> "LocalFits":
        return cls(
            values=np.full((local_count, dof.size), np.nan),
            chi2=np.full(dof.size, np.nan),
            signal=np.full(dof.size, np.nan),
        )

    @property
    def costs(self) -> Array:
        """Each pixel's term in the sum of chi-squared.

        It is zero if the pixel never had a fit. It is infinite if the pixel has lost
        its fit, so that no step can lower the sum by spoiling pixels.
        """
        return np.where(np.isnan(self.signal), 0.0, np.fmin(self.chi2, np.inf))


class Derivatives(NamedTuple):
    """The derivatives of half the profile chi-squared, or each pixel's terms in them.

    For the whole map they run over the variables, and the Hessian is sparse. For pixels
    they run over the shared parameters, and have the pixels as a last axis.
    """

    gradient: Array  # g
    conditional_hessian: Array  # the diagonal of V
    hessian: Any  # H


class State(NamedTuple):
    """The map at some values of the variables."""

    shared: Array
    derivatives: Derivatives
    chi2: Array  # for each group
    pixels: LocalFits

    @property
    def conditional_errors(self) -> Array:
        """Each variable's error with all else held, or zero if it has no effect."""
        hessian = self.derivatives.conditional_hessian
        return np.where(hessian > 0, hessian**-0.5, 0.0)

    def merged(self, regions: Regions, is_accepted: Array, old: "State") -> "State":
        """Take the accepted groups from this state, and the rest from an old one."""
        is_new = is_accepted[regions.group_of_variable]
        new, before = self.derivatives, old.derivatives
        new_rows = diags(is_new.astype(float)) @ new.hessian
        old_rows = diags((~is_new).astype(float)) @ before.hessian
        derivatives = Derivatives(
            np.where(is_new, new.gradient, before.gradient),
            np.where(is_new, new.conditional_hessian, before.conditional_hessian),
            new_rows + old_rows,
        )
        return State(
            np.where(is_new, self.shared, old.shared),
            derivatives,
            np.where(is_accepted, self.chi2, old.chi2),
            choose(is_accepted[regions.group_of_pixel], self.pixels, old.pixels),
        )


@dataclass(frozen=True)
class SharedMap:
    """A map with shared parameters, whose profile chi-squared can be evaluated."""

    problem: Problem
    search: Search  # in the local parameters
    layout: Layout  # the pixels' data, without the priors on shared parameters
    regions: Regions
    prior_means: Array  # m
    prior_weights: Array  # the diagonal of P, which is zero where there is no prior
    progress: bool = False

    @cached_property
    def _variables(self) -> Unknowns:
        indices = self.regions.parameter_of_variable.tolist()
        return Unknowns.of(self.problem.parameters, {}, indices)

    @property
    def low(self) -> Array:
        """The lower bound of each variable."""
        return self._variables.low[:, 0]

    @property
    def high(self) -> Array:
        """The upper bound of each variable."""
        return self._variables.high[:, 0]

    def is_index(self, shared: Array) -> Array:
        """Say which variables are like an index. Any other is a scale."""
        return self._variables.is_index(shared[:, None])[:, 0]

    def is_on_bound(self, shared: Array) -> Array:
        return self._variables.is_on_bound(shared[:, None])[:, 0]

    def outcome_rows(self, indices: list[int]) -> Array:
        """Return the rows of some parameters in an `Outcome`."""
        return np.searchsorted(self.problem.parameters.free, indices)

    def search_pixels(self, shared: Array) -> LocalFits:
        """Search each pixel for its least minimum, from the user's start and others."""
        blank = partial(LocalFits.blank, len(self.search.unknowns.indices))
        return self.run(partial(_search_batch, self.search), blank, shared)

    def state_at(
        self, shared: Array, start: LocalFits, *, holds_bounds: bool = True
    ) -> State:
        """Let each pixel descend from a start, and sum chi-squared, g and H.

        With ``holds_bounds``, a local parameter on a bound is left out of A_p.
        That suits a step, in which it stays there. For errors it counts as any other.
        """
        regions, weights = self.regions, self.prior_weights
        steps = self.difference_steps(shared, start)
        pixels, terms = self._reduce(shared, start, steps, holds_bounds)
        prior_gradient = weights * (shared - self.prior_means)
        derivatives = Derivatives(
            regions.sum_by_variable(terms.gradient) + prior_gradient,
            regions.sum_by_variable(terms.conditional_hessian) + weights,
            regions.assemble(regions.sum_by_cell(terms.hessian)) + diags(weights),
        )
        return State(shared, derivatives, self.chi2(shared, pixels), pixels)

    def difference_steps(self, shared: Array, start: LocalFits) -> Array:
        """Return the step h of each variable, for the finite differences in B_p."""
        sizes = self._variables.sizes[:, 0]
        steps = DIFFERENCE * scale_of(shared, self.low, sizes)
        steps = np.where(shared + steps > self.high, -steps, steps)

        # Only the square of an intrinsic scatter matters. So at zero its derivative
        # shows neither an error nor a way down, unless a prior pulls it upwards.
        is_scatter = (
            self.regions.parameter_of_variable == self.problem.parameters.scatter
        )
        is_flat = is_scatter & (shared == 0) & (self.prior_means <= 0)
        if not is_flat.any():
            return steps
        # There V = c h^2, and chi-squared rises by c h^4. Choose h to make that 1.
        _, terms = self._reduce(shared, start, steps, holds_bounds=True)
        c = self.regions.sum_by_variable(terms.conditional_hessian) / steps**2
        return np.where(is_flat & (c > 0), c**-0.25, steps)

    def chi2(self, shared: Array, pixels: LocalFits) -> Array:
        """Return the chi-squared of each group, with its priors."""
        priors = np.bincount(self.regions.group_of_variable, self.prior_chi2(shared))
        return self.regions.sum_by_group(pixels.costs) + priors

    def prior_chi2(self, shared: Array) -> Array:
        """Return what each variable's prior adds to chi-squared."""
        return self.prior_weights * (shared - self.prior_means) ** 2

    def _reduce(
        self, shared: Array, start: LocalFits, steps: Array, holds_bounds: bool
    ) -> tuple[LocalFits, Derivatives]:
        """Run `reduce_batch` on the whole map."""
        search, indices = self.search, self.regions.indices
        pixels, terms = self.run(
            partial(reduce_batch, search, indices, holds_bounds=holds_bounds),
            partial(_blank_reduction, len(search.unknowns.indices), len(indices)),
            shared,
            start.values,
            steps=self.regions.to_pixels(steps),
        )
        return pixels._replace(signal=start.signal), terms

    def run(
        self,
        task: Callable[..., Any],
        blank: Callable[[Array], Any],
        shared: Array,
        start: Array | None = None,
        **maps: Any,
    ) -> Any:
        """Make one pass over the map with `for_each_block`, at some values of s.

        ``start`` holds local values, to replace the user's start. All maps are flat,
        both those that are given and those that are returned.
        """
        regions, shape = self.regions, self.layout.shape

        def unflattened(tree: Any) -> Any:
            return each_array(lambda flat: flat.reshape(*flat.shape[:-1], *shape), tree)

        def flattened(array: Array) -> Array:
            leading = array.shape[: array.ndim - len(shape)]
            return array.reshape(*leading, regions.cell_of_pixel.size)

        shared_maps = unflattened(regions.to_pixels(shared))
        values = with_values(self.layout.pixels.values, regions.indices, shared_maps)
        if start is not None:
            values = with_values(
                values, self.search.unknowns.indices, unflattened(start)
            )
        results = for_each_block(
            self.problem,
            self.layout.with_arrays(values=values),
            self.search.unknowns,
            task,
            blank,
            progress=self.progress,
            **{name: unflattened(each) for name, each in maps.items()},
        )
        return each_array(flattened, results)


def _search_batch(search: Search, batch: Batch) -> tuple[LocalFits, Array]:
    minimum = search(batch.objective, batch.start).minimum
    signal = batch.objective.statistic.signal + np.zeros(minimum.chi2.shape)
    return LocalFits(minimum.values, minimum.chi2, signal), minimum.chi2 < np.inf


def reduce_batch(
    search: Search,
    indices: list[int],
    batch: Batch,
    steps: list[Array],
    *,
    holds_bounds: bool = True,
) -> tuple[tuple[LocalFits, Derivatives], Array]:
    """Return each pixel's fit with its terms in g, V and H, and where they are valid.

    ``indices`` are the shared parameters, and ``steps`` their finite differences.
    """
    unknowns, values = search.unknowns, batch.start
    if unknowns.nonlinear:  # amplitudes need no descent: the linearization solves them
        values = search.nearest(batch.objective, values).values
    linear = linearize_jointly(search, indices, batch.objective, steps, values)
    is_held = unknowns.is_on_bound(linear.values) & holds_bounds
    r_ss, q_s = project_out(linear, is_held)
    shared_columns = linear.r_factor[len(values) :]  # Q^T B_p
    terms = Derivatives(
        gradient=dot(r_ss, q_s),
        conditional_hessian=dot(shared_columns, shared_columns),
        hessian=np.einsum("inb,jnb->ijb", r_ss, r_ss),
    )
    is_valid = linear.chi2 + terms.conditional_hessian.sum(axis=0) < np.inf
    fits = LocalFits(linear.values, linear.chi2, signal=np.zeros(linear.chi2.shape))
    return (fits, terms), is_valid


def _blank_reduction(
    local_count: int, shared_count: int, dof: Array
) -> tuple[LocalFits, Derivatives]:
    """Return what `reduce_batch` would, for pixels that have no fit."""
    terms = Derivatives(
        gradient=np.zeros((shared_count, dof.size)),
        conditional_hessian=np.zeros((shared_count, dof.size)),
        hessian=np.zeros((shared_count, shared_count, dof.size)),
    )
    return LocalFits.blank(local_count, dof), terms


def linearize_jointly(
    search: Search,
    indices: list[int],
    objective: Objective,
    steps: list[Array],
    values: Array,
) -> Linearization:
    """Factorise [A_p B_p] at some local values. R's first axis numbers its columns."""
    unknowns = search.unknowns
    local_steps = first_steps(unknowns, values)
    shared_steps = dict(zip(indices, steps, strict=True))
    return linearize(
        search.quick(objective), unknowns, values, local_steps, shared_steps
    )
