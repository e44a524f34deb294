"""Fits of any astropy model to spectra, maps and catalogues, in any units."""

from ._data.dataset import Dataset
from ._data.warning import FitWarning
from ._fit import fit
from ._likelihood import Likelihood
from ._result.result import FitResult

__all__ = ["Dataset", "FitResult", "FitWarning", "Likelihood", "fit"]
