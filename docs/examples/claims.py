"""The numerical claims of Chluba et al. (2020), beside what this package computes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import astropy.constants as const
import astropy.units as u
import numpy as np

import brpack_astropy as brpack

REST_ENERGY = (const.m_e * const.c**2).to(u.keV)
W = np.append(np.geomspace(1e-10, 1, 101), 1 - np.geomspace(1e-6, 0.5, 30))[:, None]
SLOW, FAST = np.geomspace(1e-4, 2, 300), np.geomspace(2, 1e3, 50)


def gaunt(p1: Any, w: Any, Z: float, method: str) -> np.ndarray:
    """Look up a Gaunt factor by the paper's variables."""
    energy = p1**2 / (1 + np.hypot(1, p1)) * REST_ENERGY
    return brpack.electron_gaunt_factor(w * energy, energy, Z, method=method).value


def error(p1: Any, w: Any, Z: float, method: str) -> np.ndarray:
    """Return the relative departure of an approximation from EH."""
    return np.abs(gaunt(p1, w, Z, method) / gaunt(p1, w, Z, "eh") - 1)


def switched(Z: float) -> float:
    return np.where(SLOW < 0.05, error(SLOW, W, Z, "nr"), error(SLOW, W, Z, "bh")).max()


def best(Z: float) -> float:
    return np.minimum(error(SLOW, W, Z, "nr"), error(SLOW, W, Z, "bh")).max()


def bh(p1: Any, Z: float, w: Any = W) -> Callable[[], float]:
    return lambda: error(p1, w, Z, "bh").max()


def normalization(kev: float) -> Callable[[], float]:
    return lambda: brpack.maxwellian_normalization(kev * u.keV).value


def soft_limit() -> float:
    soft = brpack.theory.soft_photon_gaunt(SLOW, 1e-3)
    return np.abs(soft / gaunt(SLOW, 1e-3, 1, "nr") - 1).max()


def eh_from_bh() -> float:
    p1 = np.geomspace(0.01, 0.3, 30)
    return np.abs(gaunt(p1, W, 1, "eh") / gaunt(p1, W, 1, "bh") - 1).max()


class Claim(NamedTuple):
    """A quantity, the paper's words for it, and the range that those words allow."""

    quantity: str
    paper: str
    low: float
    high: float
    compute: Callable[[], float]


CLAIMS = [
    Claim(
        "NR below p₁ = 0.05 and BH above, Z = 1", "< 1%", 0, 0.01, lambda: switched(1)
    ),
    Claim("The better of NR and BH, Z = 2", "< 1%", 0, 0.01, lambda: best(2)),
    Claim("The better of NR and BH, Z = 3", "< 1%", 0, 0.01, lambda: best(3)),
    Claim(
        "The better of NR and BH, Z = 4", "just over 1%", 0.01, 0.012, lambda: best(4)
    ),
    Claim("EH from BH, p₁ = 0.01 to 0.3, Z = 1", "< 8%", 0, 0.08, eh_from_bh),
    Claim("BH at p₁ ≥ 0.15, Z = 1", "< 0.1%", 0, 1e-3, bh(SLOW[SLOW >= 0.15], 1)),
    Claim("BH at p₁ = 2, Z = 6", "< 0.1%", 0, 1e-3, bh(2.0, 6)),
    Claim("BH at p₁ = 2, Z = 7", "> 0.1%", 1e-3, 1, bh(2.0, 7)),
    Claim("BH at p₁ ≥ 2, Z = 2", "< 0.03%", 0, 3e-4, bh(FAST, 2)),
    Claim("BH at p₁ ≥ 2, Z = 4", "< 0.1%", 0, 1e-3, bh(FAST, 4)),
    Claim("BH at p₁ ≥ 2, Z = 10", "about 0.5%", 4.5e-3, 5.5e-3, bh(FAST, 10)),
    Claim("BH at p₁ ≥ 2, Z = 10, in another passage", "< 0.5%", 0, 5e-3, bh(FAST, 10)),
    Claim("BH at p₁ ≥ 2, w ≤ 0.01, Z = 10", "< 0.15%", 0, 1.5e-3, bh(FAST, 10, W[:81])),
    Claim(
        "Soft NR limit at w = 0.001, p₁ ≥ 1e-4, Z = 1",
        "close (say 1%)",
        0,
        0.01,
        soft_limit,
    ),
    Claim("R(θ) at 5 keV", "98%", 0.975, 0.985, normalization(5)),
    Claim("R(θ) at 50 keV", "84%", 0.835, 0.845, normalization(50)),
]


def table() -> str:
    """Compute every claim, and return a table in reStructuredText."""
    lines = [".. csv-table::", "   :header: Quantity, Paper, Here, Agrees", ""]
    for claim in CLAIMS:
        value = claim.compute()
        verdict = "yes" if claim.low <= value <= claim.high else "**no**"
        lines.append(
            f'   "{claim.quantity}", "{claim.paper}", {100 * value:.3g}%, {verdict}'
        )
    return "\n".join(lines)


if __name__ == "__main__":
    print(table())
