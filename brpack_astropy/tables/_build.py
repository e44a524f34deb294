"""Computing the packaged tables from `brpack_astropy.theory`.

A table is computed in parts, by several processes. Each part is saved in a work folder
as it is finished, so a build that is stopped can resume.
"""

import hashlib
import multiprocessing
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from functools import partial
from pathlib import Path

import numpy as np

from .. import theory
from .._core import constants
from .._core.arrays import Array
from .._core.blocks import ignore_float_errors
from .._core.progress import show_progress
from ..theory._collision import Collision
from ._electron import compute_dirac_plane
from ._electron_electron import log_thermal_average, pair_spectrum
from ._grid import TEMPERATURE
from ._storage import DIRAC, PAIR_RATE, PAIR_RATE_PHOTON_ENERGY, TABLES, Archive, Table

# Photon energies in one call of the theory, which bounds its memory. Not critical.
_ENERGIES_PER_BATCH = 8
Task = Callable[[], Array]  # computes one part of a table, in another process


def build(table: Table, output: Path, work: Path, jobs: int | None) -> Path:
    """Compute a table row by row, skipping the rows that ``work`` already has."""
    axes = table.photon_energy.nodes, np.array(table.charges)
    tasks = [partial(_row, table.name, at, *axes) for at in table.final_energy.nodes]
    rows = _resume(table, tasks, work, jobs)
    output.mkdir(parents=True, exist_ok=True)
    return table.archive.write(output, np.stack(rows, axis=1))


def build_dirac(output: Path, work: Path, jobs: int | None) -> Path:
    """Compute g_Dirac - g_EH, skipping the charges that ``work`` has."""
    speeds, charges = DIRAC.axes["speeds"], DIRAC.axes["charges"]
    tasks = [partial(compute_dirac_plane, speeds, Z) for Z in charges]
    planes = _resume(DIRAC, tasks, work, jobs)
    output.mkdir(parents=True, exist_ok=True)
    return DIRAC.write(output, np.array(planes))


def build_pair_rate(output: Path) -> Path:
    """Average the electron-electron spectrum that ``output`` has.

    This takes seconds, so it keeps no rows to resume from.
    """
    born = pair_spectrum(output)
    rows = []
    for log_theta in TEMPERATURE.knots:
        rows.append(log_thermal_average(born, PAIR_RATE_PHOTON_ENERGY.nodes, log_theta))
        show_progress(PAIR_RATE.name, len(rows), TEMPERATURE.knots.size)
    return PAIR_RATE.write(output, np.array([rows]))


def _resume(
    table: Table | Archive, tasks: Sequence[Task], work: Path, jobs: int | None
) -> list[Array]:
    """Return the results of tasks, running only those that ``work`` lacks."""
    folder = work / f"{table.name}-{_fingerprint(table)}"
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / f"{index}.npy" for index in range(len(tasks))]
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn")) as pool:
        running = [
            pool.submit(_save, path, task)
            for path, task in zip(paths, tasks, strict=True)
            if not path.exists()
        ]
        skipped = len(tasks) - len(running)
        try:
            for done, future in enumerate(as_completed(running), skipped + 1):
                future.result()
                show_progress(table.name, done, len(tasks))
        finally:
            pool.shutdown(cancel_futures=True)
    return [np.load(path) for path in paths]


def _fingerprint(table: Table | Archive) -> str:
    """Hash the grid and the source code, so that outdated rows are never reused."""
    # The repr of a function holds its address, which differs from run to run.
    grid = [field for field in table if not callable(field)]
    digest = hashlib.sha256(repr(grid).encode())
    sources = sorted(Path(theory.__file__).parent.rglob("*.py"))
    for source in (*sources, Path(constants.__file__)):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:12]


@ignore_float_errors
def _save(path: Path, task: Task) -> None:
    # Once it has freed a large block, glibc keeps small ones instead of asking the
    # kernel for each again. That saves over a third on the electron-electron rows.
    np.empty(2**21)
    values = task()
    if not np.isfinite(values).all():
        raise ArithmeticError(f"the values for {path} are not all finite")
    unfinished = path.with_suffix(".partial.npy")
    np.save(unfinished, values)
    unfinished.replace(path)


def _row(name: str, log_t2: float, log_omega: Array, charges: Array) -> Array:
    """Compute ln(g) at one final energy, with the shape (charges, photon energies)."""
    batches = []
    for part in np.array_split(log_omega, log_omega.size // _ENERGIES_PER_BATCH or 1):
        omega, t2, Z = np.broadcast_arrays(
            np.exp(part), np.exp(log_t2), charges[:, None]
        )
        values = TABLES[name].direct(Collision(omega.ravel(), t2.ravel(), Z.ravel()))
        batches.append(np.log(values).reshape(Z.shape))
    return np.concatenate(batches, axis=1)
