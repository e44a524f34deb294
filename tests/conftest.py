import os
import warnings

import pytest
from hypothesis import HealthCheck, settings

from brpack_astropy import PhysicalValidityWarning

collect_ignore = ["changed_astropy.py"]  # a script, which must not be imported

# For the workers of pytest -n, whose threads would only compete for the same cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def any_physics():
    """Allow the whole numerical domain, where the physics is doubtful too."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PhysicalValidityWarning)
        yield
