"""Fits of any one-input astropy model to a spectrum or a map, in any units."""

from ._data.warning import FitWarning
from ._fit import fit
from ._likelihood import Likelihood
from ._result.result import FitResult

__all__ = ["FitResult", "FitWarning", "Likelihood", "fit"]
