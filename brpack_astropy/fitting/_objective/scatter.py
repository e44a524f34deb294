"""The intrinsic scatter, as a parameter of a fit."""

from typing import Any

import numpy as np
from astropy.modeling import Parameter

SCATTER = "intrinsic_scatter"


def scatter_parameter() -> Parameter:
    return Parameter(SCATTER, default=0.1, min=0.0)


def read_switch(intrinsic_scatter: Any) -> bool:
    """Refuse a number, which a user may mean as the scatter's value."""
    if not isinstance(intrinsic_scatter, (bool, np.bool_)):
        raise TypeError(
            f"intrinsic_scatter must be True or False; got {intrinsic_scatter!r}. If "
            "its value is known, pass True and give it a prior."
        )
    return bool(intrinsic_scatter)
