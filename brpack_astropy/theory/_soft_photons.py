"""Continuation of Gaunt factors to photons of any small energy."""

from collections.abc import Callable

import numpy as np

from .._core.arrays import Array
from ._collision import Collision

LOG_SOFTEST = -72.0  # ln(w) or ln(x) below which the limit holds to rounding error


def extend_to_soft_photons(
    function: Callable[[Array], Array], log_ratio: Array, edge: float
) -> Array:
    """Evaluate a Gaunt factor whose growth below ``edge`` is linear in ``log_ratio``.

    Every method becomes linear in ln(frequency) as the frequency goes to zero.
    """
    value = function(np.maximum(log_ratio, edge))
    beyond = np.maximum(edge - log_ratio, 0.0)
    if not np.any(beyond > 0):
        return value
    span = 3.0  # e-folds: wide enough to tame rounding, and still in the limit
    inner = function(np.maximum(log_ratio, edge + span))
    return value + (value - inner) * (beyond / span)


def at_fraction(
    gaunt: Callable[[Collision], Array], p1: Array, w: Array, Z: Array
) -> Array:
    """Evaluate the Gaunt factor of one electron at any positive ``w``."""
    true_log = np.log(w)

    def at(log_w: Array) -> Array:
        # exp(log(w)) would spoil 1 - w near the tip.
        fraction = np.where(log_w > true_log, np.exp(log_w), w)
        return gaunt(Collision.from_fraction(p1, fraction, Z))

    return extend_to_soft_photons(at, true_log, LOG_SOFTEST)
