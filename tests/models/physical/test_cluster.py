"""The cluster."""

import astropy.units as u
import numpy as np
import pytest
from astropy.constants import h
from astropy.cosmology import Planck18
from astropy.modeling.models import RedshiftScaleFactor
from scipy import integrate
from support import CM3, assert_close

import brpack_astropy as brpack
from brpack_astropy import models


@pytest.mark.parametrize(
    ("low", "high"), [(1, 1.000001), (0.3, 0.31), (1e-9, 1e9), (2, 10), (300, 900)]
)
def test_cluster_bins_against_adaptive_quadrature(low, high):
    model = models.ClusterBremsstrahlung(0.02, 3 * u.keV, 0.4)
    for power, result in enumerate([model.photon_flux, model.energy_flux]):
        expected = integrate.quad(
            lambda s, power=power: (
                model(np.exp(s) * u.keV).value * np.exp(s * (1 + power))
            ),
            np.log(low),
            np.log(min(high, 1000)),
            epsabs=0,
            epsrel=1e-8,
            limit=200,
        )[0] * ([u.ph, u.keV][power] / (u.cm**2 * u.s))
        assert_close(result(low * u.keV, high * u.keV), expected, 1e-7)
        edges = ([high, low] * u.keV).to(u.AA, u.spectral())
        assert_close(result(*edges), expected, 1e-7)


def test_cluster_luminosity_and_redshift():
    measure = u.Quantity(2.0**10, u.kpc**3 / u.cm**6, dtype=np.float32)
    z, kT = np.array([0.05, 1.5]), 6 * u.keV
    model = models.ClusterBremsstrahlung.from_emission_measure(
        measure, kT, z, Planck18, ions="hii"
    )
    measure = measure.astype(float)
    assert_close(model.to_emission_measure(Planck18), measure, 1e-12)
    n_i = brpack.ion_preset("hii")[1] * CM3
    power = brpack.cooling_rate(kT, 1 * CM3, n_i) * measure / CM3**2
    everything = 1e-9 * u.keV, 1 * u.MeV
    assert_close(model.luminosity(*everything, Planck18), power, 1e-6)
    sphere = 4 * np.pi * Planck18.luminosity_distance(z) ** 2
    assert_close(model.energy_flux(*everything), power / sphere, 1e-6)
    observed = model.energy_flux(2 * u.keV / (1 + z), 10 * u.keV / (1 + z))
    assert_close(
        model.luminosity(2 * u.keV, 10 * u.keV, Planck18), observed * sphere, 1e-9
    )


def test_cluster_redshift_is_the_same_in_any_unit():
    near, far = (models.ClusterBremsstrahlung(redshift=z) for z in (0, 0.5))
    assert far.redshift.fixed
    x = [1, 5] * u.keV
    assert_close(
        far(x.to(u.AA, u.spectral())), (RedshiftScaleFactor(0.5) | near)(x), 1e-12
    )
    with pytest.raises(ValueError, match="must include charge 1"):
        models.ClusterBremsstrahlung(Z=2)
    with pytest.raises(ValueError, match="redshift"):
        near.to_emission_measure(Planck18)


@pytest.mark.parametrize("count", [u.ph, u.one])
def test_a_count_of_photons_need_not_name_them(count):
    energy, unit = [0.5, 2, 8] * u.keV, count / (u.cm**2 * u.s * u.keV)
    model = models.ClusterBremsstrahlung(0.02, 3 * u.keV, 0.4, output_unit=unit)
    flux = models.ClusterBremsstrahlung(0.02, 3 * u.keV, 0.4, output_unit=u.uJy)(energy)
    assert_close(model(energy), (flux / (h * energy) * count).to(unit), 1e-12)
