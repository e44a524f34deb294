"""The packaged tables: what they hold, and their file format.

Each table is an ``.npz`` file. It holds its format version and its axes, which are
checked on reading, and one 2-d *plane* for each charge. A plane is rounded to integers
multiples of a quantum, and differenced twice along each axis. The differences of a
smooth function are small integers, which compress well, and summing them is exact.
"""

import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._core.arrays import Array
from ..theory._collision import Collision
from ..theory._electron_electron.pair import Pair
from ..theory._electron_electron.spectrum import born_spectrum
from ..theory._electron_ion.coulomb_wave import sommerfeld
from ..theory._electron_ion.elwert_haug import elwert_haug
from ._grid import (
    CHARGES,
    DIRAC_CHARGES,
    DIRAC_SPEEDS,
    FINAL_ENERGY,
    PHOTON_ENERGY,
    TEMPERATURE,
    Axis,
)

DIRECTORY = Path(__file__).parent / "data"
FORMAT_VERSION = 1

_QUANTUM = 2.0**-36  # 1.5e-11, which is far below the error of the interpolation
_DIFFERENCES = (0, 0, 1, 1)  # the axes along which a plane is differenced, in turn


class TableError(RuntimeError):
    """A packaged table is missing, damaged, or from another version."""


class Archive(NamedTuple):
    """A file of planes, with the axes that it must have."""

    name: str
    axes: dict[str, Array]

    def write(self, directory: Path, planes: Array) -> Path:
        """Store the planes, replacing an older file only once all is written."""
        members: dict[str, Any] = self._header()
        for index, plane in enumerate(planes):
            integers = np.round(plane / _QUANTUM).astype("<i8")
            for axis in _DIFFERENCES:
                integers = np.diff(integers, axis=axis, prepend=0)
            members[f"plane_{index}"] = integers
        path = directory / f"{self.name}.npz"
        partial = path.with_suffix(".partial")
        with partial.open("wb") as file:
            np.savez_compressed(file, **members)
        return partial.replace(path)

    def read(self, index: int, directory: Path | None = None) -> Array:
        """Load one plane. The archive's checksums reveal damage."""
        path = (directory or DIRECTORY) / f"{self.name}.npz"
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
                for key, expected in self._header().items():
                    found = archive[key]
                    if found.shape != expected.shape or not np.allclose(
                        found, expected, rtol=1e-12, atol=1e-13
                    ):
                        raise ValueError(f"its {key} is not this version's")
                integers = archive[f"plane_{index}"]
        except (
            OSError,
            EOFError,
            KeyError,
            ValueError,
            NotImplementedError,
            zipfile.BadZipFile,
            zlib.error,
        ) as error:
            raise TableError(
                f"The table {path} is missing or damaged ({error}). Reinstall "
                "brpack_astropy, or run 'python -m brpack_astropy.tables build'."
            ) from error
        for axis in _DIFFERENCES:
            integers = np.cumsum(integers, axis=axis)
        return integers * _QUANTUM

    def _header(self) -> dict[str, Array]:
        return {
            "format_version": np.array(FORMAT_VERSION),
            "quantum": np.array(_QUANTUM),
            **self.axes,
        }


class Table(NamedTuple):
    """A table of ln(g) for one collision, and the function that computes g directly.

    Each charge has a plane of the shape (final energies, photon energies).
    """

    name: str
    final_energy: Axis
    photon_energy: Axis
    charges: tuple[float, ...]
    direct: Callable[[Collision], Array]

    @property
    def archive(self) -> Archive:
        axes = {
            "log_final_energy": self.final_energy.nodes,
            "log_photon_energy": self.photon_energy.nodes,
            "charges": np.array(self.charges),
        }
        return Archive(self.name, axes)

    def read(self, index: int) -> Array:
        """Load the packaged plane of one charge."""
        return self.archive.read(index)


ELWERT_HAUG = Table(
    "elwert_haug", FINAL_ENERGY, PHOTON_ENERGY, tuple(CHARGES), elwert_haug
)
# Sommerfeld's formula has two arguments, so a Newtonian electron at Z = 1 covers
# every charge and every definition of eta, given wider axes.
SOMMERFELD = Table(
    "sommerfeld",
    Axis(-55.8, 19.5),
    Axis(-81.0, 34.5),
    (1.0,),
    lambda collision: sommerfeld(collision.newtonian_coulomb()),
)
# ln(Phi) without the Elwert factor, on the energies in the outgoing electrons' frame.
PAIR_SPECTRUM = Table(
    "pair_spectrum",
    Axis(-34.5, 7.2),
    Axis(-57.0, 24.0),
    (1.0,),
    lambda collision: born_spectrum(
        Pair.from_final_state(collision.t2, collision.omega)
    ),
)
TABLES = {table.name: table for table in (ELWERT_HAUG, SOMMERFELD, PAIR_SPECTRUM)}

# g_Dirac - g_EH: for each charge, a row of coefficients for each speed.
DIRAC = Archive("dirac", {"speeds": DIRAC_SPEEDS, "charges": DIRAC_CHARGES})

# The thermal average of PAIR_SPECTRUM, which takes too long to make on first use.
PAIR_RATE_PHOTON_ENERGY = Axis(-48.0, 24.0)
PAIR_RATE = Archive(
    "pair_rate",
    {
        "log_theta": TEMPERATURE.knots,
        "log_photon_energy": PAIR_RATE_PHOTON_ENERGY.nodes,
    },
)
