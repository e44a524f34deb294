"""Measure the package against those that a user might pick instead.

Run ``python tests/benchmarks/others.py``. It skips whichever of cherab, PyNeb and
iminuit is not installed. Each case first checks that both give the same numbers.
"""

from harness import compare, print_header  # isort: skip

import importlib.util
import warnings
from functools import partial

import astropy.units as u
import numpy as np
from fits import EM, GHZ_15, HELD, RNG, absorbed

import brpack_astropy as brpack
from brpack_astropy import models
from brpack_astropy.fitting import fit


def measure_cherab():
    from cherab.core.atomic import MaxwellianFreeFreeGauntFactor

    gaunt, electronvolts = MaxwellianFreeFreeGauntFactor(), 10.0
    for count, rounds in ((1, 15), (100_000, 5)):
        nanometres = np.geomspace(100, 1e5, count)
        ours = partial(brpack.gaunt_factor, nanometres * u.nm, electronvolts * u.eV)

        def theirs(wavelengths=nanometres.tolist()):
            return [gaunt(1.0, electronvolts, each) for each in wavelengths]

        assert np.allclose(ours(), theirs(), rtol=0.02)
        compare(f"{count} Gaunt factors / cherab", ours, theirs, None, rounds)


def measure_pyneb():
    from pyneb import Continuum

    angstroms, temperature, density = np.linspace(3000, 8000, 1000), 1e4, 100.0
    continuum = Continuum()
    gas = angstroms * u.AA, temperature * u.K, density / u.cm**3
    parts = (
        brpack.emissivity,
        brpack.free_bound_emissivity,
        brpack.two_photon_emissivity,
    )

    def ours():
        return sum(part(*gas) for part in parts)

    def theirs():
        return continuum.get_continuum(
            temperature, density, wl=angstroms, HI_label=None
        )

    per_pair = 4 * np.pi * u.sr * ours() / gas[2] ** 2 * gas[0].to(u.Hz, u.spectral())
    ratio = (per_pair / gas[0]).to_value(u.erg * u.cm**3 / (u.s * u.AA)) / theirs()
    assert abs(np.median(ratio) - 1) < 0.02
    compare("a nebular continuum at 1000 wavelengths / PyNeb", ours, theirs, None)


def measure_iminuit():
    from iminuit import Minuit

    error = 0.03 * absorbed(2, -0.7, 1e5)
    flux = absorbed(2, -0.7, 1e5) + error * RNG.normal(size=15)
    start = models.Synchrotron(1 * u.Jy) * models.FreeFreeScreen(3e4 * EM, fixed=HELD)
    ours = partial(fit, start, GHZ_15 * u.GHz, flux * u.Jy, error * u.Jy)

    def chi2(amplitude, index, column):
        return np.sum(((absorbed(amplitude, index, column) - flux) / error) ** 2)

    def theirs():
        return Minuit(chi2, 1, -0.8, 3e4).migrad().hesse()

    assert abs(ours().chi2 - theirs().fval) < 0.1
    compare("one spectrum / iminuit's migrad and hesse", ours, theirs, 3, rounds=61)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print_header()
    cases = {
        "cherab": measure_cherab,
        "pyneb": measure_pyneb,
        "iminuit": measure_iminuit,
    }
    for package, measure in cases.items():
        if importlib.util.find_spec(package):
            measure()
        else:
            print(f"{package} is not installed, so it is skipped")
