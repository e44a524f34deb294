"""The numbers by which fits are judged and compared."""

from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._core.blocks import ignore_float_errors


class Statistics(NamedTuple):
    """For each independent fit. Pixels that share parameters are one fit together."""

    aic: Array
    bic: Array
    p_value: Array

    @classmethod
    @ignore_float_errors
    def of(cls, result: Any, details: Any) -> "Statistics":
        """Take a `FitResult`, with its `Details`."""
        from scipy.special import chdtrc  # slow to import

        chi2, dof, free = result.chi2, result.dof, len(result.names) - details.unused
        if has_scatter := details.normalization is not None:
            chi2 = chi2 + details.normalization
        if regions := details.shared:
            if not np.ndim(chi2):  # one of those pixels is no fit of its own
                return cls(np.nan, np.nan, np.nan)
            is_fitted = ~np.isnan(chi2)
            free = np.sum((free - len(regions)) * is_fitted) + sum(regions.values())
            chi2, dof = chi2[is_fitted].sum(), np.rint(dof[is_fitted].sum())
        points = dof + free
        p_value = np.where((dof > 0) & (not has_scatter), chdtrc(dof, chi2), np.nan)[()]
        if result.scatter is not None:
            # The error is then one more parameter, and -2 ln L follows its logarithm.
            chi2 = points * np.log(result.scatter.value**2 * dof / points)
            free, p_value = free + 1, p_value * np.nan
        return cls(chi2 + 2 * free, chi2 + free * np.log(points), p_value)
