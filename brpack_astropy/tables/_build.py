"""Computing the packaged tables from `brpack_astropy.theory`."""

import hashlib
import multiprocessing
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path

import numpy as np

from .. import theory
from .._core import constants
from .._core.arrays import Array
from .._core.blocks import quietly
from .._core.progress import show_progress
from ..theory._collision import Collision
from ._grid import TEMPERATURE
from ._pair import averaged, spectrum
from ._storage import PAIR_RATE, PAIR_RATE_PHOTON_ENERGY, TABLES, Table

_ENERGIES_PER_BATCH = 8


def build(table: Table, output: Path, work: Path, jobs: int | None) -> Path:
    """Compute a table row by row, skipping the rows that ``work`` already has."""
    folder = work / f"{table.name}-{_fingerprint(table)}"
    folder.mkdir(parents=True, exist_ok=True)
    rows = {
        folder / f"{index}.npy": log_t2
        for index, log_t2 in enumerate(table.final_energy.nodes)
    }
    axes = table.photon_energy.nodes, np.array(table.charges)
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn")) as pool:
        tasks = [
            pool.submit(_save_row, path, table.name, log_t2, *axes)
            for path, log_t2 in rows.items()
            if not path.exists()
        ]
        try:
            for done, task in enumerate(as_completed(tasks), len(rows) - len(tasks)):
                task.result()
                show_progress(table.name, done + 1, len(rows))
        finally:
            pool.shutdown(cancel_futures=True)
    output.mkdir(parents=True, exist_ok=True)
    planes = np.stack([np.load(path) for path in rows], axis=1)
    return table.archive.write(output, planes)


def build_pair_rate(output: Path) -> Path:
    """Average the electron-electron spectrum that ``output`` has.

    This takes seconds, so it keeps no rows to resume from.
    """
    born, rows = spectrum(output), []
    for log_theta in TEMPERATURE.knots:
        rows.append(averaged(born, PAIR_RATE_PHOTON_ENERGY.nodes, log_theta))
        show_progress(PAIR_RATE.name, len(rows), TEMPERATURE.knots.size)
    return PAIR_RATE.write(output, np.array([rows]))


def _fingerprint(table: Table) -> str:
    """Name the grid and the code, so that rows made with others are never reused."""
    digest = hashlib.sha256(repr(table[:4]).encode())
    sources = sorted(Path(theory.__file__).parent.rglob("*.py"))
    for source in (*sources, Path(constants.__file__)):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:12]


@quietly
def _save_row(
    path: Path, name: str, log_t2: float, log_omega: Array, charges: Array
) -> None:
    # Once it has freed a large block, glibc keeps small ones instead of asking the
    # kernel for each again. That saves over a third on the electron-electron rows.
    np.empty(2**21)
    batches = []
    for part in np.array_split(log_omega, log_omega.size // _ENERGIES_PER_BATCH or 1):
        omega, t2, Z = np.broadcast_arrays(
            np.exp(part), np.exp(log_t2), charges[:, None]
        )
        values = TABLES[name].direct(Collision(omega.ravel(), t2.ravel(), Z.ravel()))
        batches.append(np.log(values).reshape(Z.shape))
    row = np.concatenate(batches, axis=1)
    if not np.isfinite(row).all():
        raise ArithmeticError(f"{name} is not finite at ln(t2) = {log_t2}")
    partial = path.with_suffix(".partial.npy")
    np.save(partial, row)
    partial.replace(path)
