"""The limits of a shell's silhouette. The envelope's tests cover what lies between."""

import numpy as np
import pytest
from support import assert_close

from brpack_astropy.theory._envelope.silhouette import opaque_area

SHELLS = [(1.5, 0.0), (30.0, 1.0), (1e3, 2.0)]


@pytest.mark.parametrize(("outer", "index"), SHELLS)
def test_a_thin_shell_gives_the_integral_over_its_volume(outer, index):
    power = 3 - 2 * index
    volume = 4 * np.pi * (outer**power - 1) / power
    assert_close(opaque_area(1e-12, outer, index), 1e-12 * volume, 1e-6)


@pytest.mark.parametrize(("outer", "index"), SHELLS)
def test_a_thick_shell_is_a_disk(outer, index):
    assert_close(opaque_area(1e30, outer, index), np.pi * outer**2, 1e-6)
