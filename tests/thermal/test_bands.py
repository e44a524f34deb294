"""The power in a band, against plain quadrature over the emissivity."""

import astropy.constants as const
import astropy.units as u
import numpy as np
import pytest
from astropy.table import Column
from astropy.uncertainty import Distribution
from scipy import integrate
from support import CM3, assert_close, log_uniform

import brpack_astropy as brpack
from brpack_astropy import models

pytestmark = pytest.mark.usefixtures("any_physics")
SOFT = 0.5 * u.keV, 2 * u.keV


def by_quadrature(low, high, kelvin, **options):
    scale = (const.k_B * kelvin / const.h).to(u.Hz)
    nu = np.geomspace(low, min(high, low + 60 * scale), 20_001)
    j = brpack.emissivity(nu, kelvin, 1e-30 * CM3, **options).value * 1e60
    return 4 * np.pi * integrate.simpson(j * nu.value, x=np.log(nu.value))


@pytest.mark.parametrize(
    "options",
    [{}, {"ions": "solar", "electron_electron": True}, {"Z": 26, "method": "born"}],
    ids=str,
)
def test_random_bands_and_temperatures(options):
    rng = np.random.default_rng(len(options))
    kelvin = np.append([1, 1.77e11], log_uniform(rng, 1, 1.7e11, 38)) * u.K
    low = (log_uniform(rng, 1e-6, 300, 40) * const.k_B * kelvin / const.h).to(u.Hz)
    high = low * (1 + log_uniform(rng, 1e-4, 1e4, 40))
    points = list(zip(low, high, kelvin, strict=True))
    right = [by_quadrature(*point, **options) for point in points]
    one_by_one = [
        brpack.cooling_rate(t, 1 * CM3, band=(a, b), **options).value
        for a, b, t in points
    ]
    assert_close(one_by_one, right, 1e-7)
    together = brpack.cooling_rate(kelvin, 1 * CM3, band=(low, high), **options)
    assert_close(together.value, right, 1e-7)


def test_bands_add_up_to_the_total_in_any_unit_and_shape():
    kelvin = log_uniform(np.random.default_rng(0), 1e6, 1e9, 150_000) * u.K
    edges = [0, 0.5, 2, np.inf] * u.keV
    parts = brpack.cooling_rate(
        kelvin, 1 * CM3, band=(edges[:-1, None], edges[1:, None])
    )
    assert_close(parts.sum(axis=0), brpack.cooling_rate(kelvin, 1 * CM3), 1e-6)
    in_angstroms = edges[1:3].to(u.AA, u.spectral())
    assert_close(
        parts[1, :9], brpack.cooling_rate(kelvin[:9], 1 * CM3, band=in_angstroms), 2e-9
    )


def test_charges_and_ions_that_vary():
    Z, gas = np.array([1, 2.5, 26]), (1e7 * u.K, 1 * CM3)
    right = u.Quantity([brpack.cooling_rate(*gas, Z=each, band=SOFT) for each in Z])
    assert_close(brpack.cooling_rate(*gas, Z=Z, band=SOFT), right, 1e-7)
    ions = dict(zip(Z, np.eye(3), strict=True))
    assert_close(brpack.cooling_rate(*gas, ions=ions, band=SOFT), right, 1e-12)


@pytest.mark.parametrize("copies", [1, 9])
def test_empty_blank_and_dark_bands(copies):
    low, high = (
        np.tile(edges, copies) * u.keV
        for edges in ([1, 0, np.inf, np.nan, 1e9], [1, 0, np.inf, 2, 2e9])
    )
    values = brpack.cooling_rate(1e7 * u.K, 1 * CM3, band=(low, high)).value
    np.testing.assert_array_equal(values[:5], [0, 0, 0, np.nan, 0])
    assert np.isnan(brpack.cooling_rate(np.nan * u.K, 1 * CM3, band=SOFT))
    assert brpack.cooling_rate([] * u.K, 1 * CM3, band=SOFT).shape == (0,)


@pytest.mark.parametrize(
    ("band", "message"),
    [
        (1 * u.keV, "pair of edges"),
        ([1, 2, 3] * u.keV, "pair of edges"),
        ((1, 2), "must be a Quantity"),
        ([-1, 2] * u.keV, "not negative"),
        ([[0.5, 2], [4, 10]] * u.keV, "lows, highs"),
        ([SOFT, SOFT], "lows, highs"),
        ((tuple(SOFT), tuple(SOFT)), "lows, highs"),
    ],
)
def test_bad_bands(band, message):
    with pytest.raises((TypeError, ValueError), match=message):
        brpack.cooling_rate(1e7 * u.K, 1 * CM3, band=band)


def test_a_band_is_no_axis_of_a_lazy_map_or_a_distribution():
    kelvin = [1e7, 3e7] * u.K
    right = brpack.cooling_rate(kelvin, 1 * CM3, band=SOFT)
    sampled = brpack.cooling_rate(Distribution(kelvin), 1 * CM3, band=u.Quantity(SOFT))
    assert sampled.shape == ()
    assert_close(sampled.distribution, right, 1e-12)
    pytest.importorskip("dask.array")
    from brpack_astropy import chunked

    lazy = chunked.evaluate(brpack.cooling_rate, kelvin, 1 * CM3, band=SOFT)
    assert_close(lazy.compute(), right, 1e-12)


@pytest.mark.parametrize("method", ["photon_flux", "energy_flux"])
def test_many_clusters_get_what_few_do(method):
    kT = log_uniform(np.random.default_rng(1), 0.1, 30, 200_000) * u.keV
    many, few = (
        getattr(models.ClusterBremsstrahlung(0.1, each, 0.3), method)(*SOFT)
        for each in (kT, kT[:300])
    )
    assert_close(many[:300], few, 1e-8)


def test_a_band_may_be_a_column():
    column, plain = Column([0.5, 2], unit="keV"), [0.5, 2] * u.keV
    rates = (brpack.cooling_rate(1e7 * u.K, 1 * CM3, band=b) for b in (column, plain))
    assert_close(*rates, 0)
