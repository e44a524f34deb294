"""The envelope."""

from itertools import pairwise

import astropy.units as u
import numpy as np
import pytest
from scipy import integrate
from support import CM3, assert_close, planck

import brpack_astropy as brpack
from brpack_astropy import models

NU = np.geomspace(0.01, 1000, 11) * u.GHz
KELVIN, AWAY = 9000 * u.K, 2 * u.kpc


def index_of(model, nu):
    return np.log(model(1.01 * nu) / model(nu)).to_value(u.one) / np.log(1.01)


def area_by_quadrature(depth, outer, index):
    def column(b):
        ends = (np.arccosh(max(radius / b, 1)) for radius in (1, outer))
        path = integrate.quad(
            lambda t: (b * np.cosh(t)) ** (1 - 2 * index), *ends, epsabs=0, epsrel=1e-10
        )
        return 2 * path[0]

    def ring(log_b):
        b = np.exp(log_b)
        return -2 * np.pi * b * b * np.expm1(-depth * column(b))

    options = {"epsabs": 0, "epsrel": 1e-8, "limit": 200}
    return sum(
        integrate.quad(ring, *ends, **options)[0]
        for ends in pairwise(
            [-12, 0, *np.log(outer) * np.array([0.9, 0.999, 0.99999, 1])]
        )
    )


@pytest.mark.usefixtures("any_physics")
@pytest.mark.parametrize("depth", [1e-9, 0.3, 300, 1e9])
@pytest.mark.parametrize(
    ("outer", "index"), [(1.01, 0), (3, -2), (30, 0.5), (1e3, 1.5), (1e5, 2), (50, 6)]
)
def test_envelope_against_adaptive_quadrature(depth, outer, index):
    nu, inner = 5 * u.GHz, 100 * u.au
    per_density = brpack.absorption_coefficient(nu, KELVIN, 1 * CM3) * inner
    n_e = np.sqrt(depth / per_density.to_value(u.one)) * CM3
    model = models.FreeFreeEnvelope(n_e, inner, outer * inner, index, KELVIN, AWAY)
    area = area_by_quadrature(depth, outer, index) * (inner / AWAY) ** 2 * u.sr
    assert_close(model(nu), area * planck(nu, KELVIN), 1e-6)


@pytest.mark.parametrize("inner", [0, 1e-6])
def test_a_uniform_envelope_is_the_sphere(inner):
    radius, n_e = 0.1 * u.pc, 3000 * CM3
    full = models.FreeFreeEnvelope(n_e, inner * radius, radius, 0, KELVIN, AWAY)
    area = np.pi * (radius / AWAY) ** 2 * u.sr
    sphere = models.FreeFreeSource(2 * radius * n_e**2, KELVIN, area, geometry="sphere")
    assert_close(full(NU), sphere(NU), 1e-6)
    assert_close(full.ionizing_photon_rate(), sphere.ionizing_photon_rate(AWAY), 1e-9)


@pytest.mark.parametrize("index", [2, 2.5, 4])
def test_the_index_between_an_envelopes_breaks(index):
    model = models.FreeFreeEnvelope(1e13 * CM3, 1 * u.au, 1e9 * u.au, index)
    expected = (2 * index - 3.1) / (index - 0.5)
    assert index_of(model, 5 * u.GHz) == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("name", ["outer_radius", "density_index", "n_e"])
def test_an_envelope_is_smooth_in_its_parameters(name):
    step, start = 2e-3, models.FreeFreeEnvelope()
    values = np.exp(np.arange(-0.7, 0.7, step)) * u.Quantity(getattr(start, name))
    flux = models.FreeFreeEnvelope(**{name: values})([[0.01], [5]] * u.GHz)
    assert np.abs(np.diff(np.log(flux.value), 6)).max() < 1e-7


def test_the_radii_of_an_envelope_must_be_in_order():
    with pytest.raises(ValueError, match="inner_radius must not exceed outer_radius"):
        models.FreeFreeEnvelope(inner_radius=1 * u.pc)
    model = models.FreeFreeEnvelope()
    model.inner_radius = model.outer_radius.quantity
    assert model(1 * u.GHz) == 0
    model.outer_radius = 1 * u.au
    with pytest.raises(ValueError, match="inner_radius must not exceed outer_radius"):
        model(1 * u.GHz)


def test_an_envelope_without_a_cavity_is_uniform():
    with pytest.raises(ValueError, match="zero only with a density_index of zero"):
        models.FreeFreeEnvelope(inner_radius=0 * u.au)


def test_an_envelope_warns_below_the_plasma_frequency_of_its_surface():
    models.FreeFreeEnvelope(1e12 * CM3, 1 * u.au, 1e3 * u.au, 2)(1 * u.GHz)
    with pytest.warns(brpack.PhysicalValidityWarning, match="plasma frequency"):
        models.FreeFreeEnvelope(1e12 * CM3, 1 * u.au, 1e3 * u.au, 0)(1 * u.GHz)
