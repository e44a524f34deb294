"""No unit or value is dropped on its way into a model, and usual input is taken."""

import inspect

import astropy.units as u
import numpy as np
import pytest
from astropy.cosmology import Planck18, z_at_value
from astropy.modeling import Parameter
from astropy.table import Column
from support import CM3, EM, assert_close, named_kelvins

import brpack_astropy as brpack
from brpack_astropy import models

NU = [1, 5, 44] * u.GHz
UNITS = named_kelvins()


def test_the_signature_is_explicit():
    arguments = inspect.signature(models.FreeFreeSource).parameters
    assert list(arguments)[:3] == ["emission_measure", "temperature", "solid_angle"]
    assert arguments["solid_angle"].default == 100 * u.arcsec**2
    assert arguments["geometry"].kind is inspect.Parameter.KEYWORD_ONLY
    with pytest.raises(TypeError, match="geometri"):
        models.FreeFreeSource(geometri="sphere")
    with pytest.raises(AttributeError, match="when the model is made"):
        models.FreeFreeSource().geometry = "sphere"


def assign(model, name, value):
    setattr(model, name, value)


def assign_quantity(model, name, value):
    getattr(model, name).quantity = value


def assign_in_a_sum(model, name, value):
    setattr(model + model.copy(), name + "_0", value)


def assign_column(model, name, value):
    setattr(model, name, Column([value.value], unit=value.unit))


def assign_item(model, name, value):
    getattr(model, name)[0] = value


@pytest.mark.parametrize(
    "route", [assign, assign_quantity, assign_in_a_sum, assign_column, assign_item]
)
@pytest.mark.parametrize(
    ("model", "name", "value", "held"),
    [
        (models.ClusterBremsstrahlung(), "temperature", 0.5 * u.dex(u.keV), 10**0.5),
        (models.ClusterBremsstrahlung(), "norm", -3 * u.dex(u.one), 1e-3),
        (models.ClusterBremsstrahlung(), "norm", 3 * u.percent, 0.03),
        (models.FreeFreeForeground(1 * u.Jy), "amplitude", 8.9 * u.ABmag, 1),
        (models.FreeFreeSlab(), "emission_measure", 4 * u.dex(EM), 1e4),
    ],
)
def test_assignment_in_any_unit(route, model, name, value, held):
    model = model.copy()
    unit = getattr(model, name).unit
    route(model, name, value)
    assert getattr(model, name).unit == unit
    assert_close(getattr(model, name).value, held, 1e-12)


def test_bounds_in_logarithmic_units():
    faint = models.FreeFreeForeground(8.9 * u.ABmag, bounds={"amplitude": (6.4, 11.4)})
    limits = faint.amplitude.bounds * faint.amplitude.unit
    assert_close(limits, [0.1, 10] * u.Jy, 1e-12)
    slab = models.FreeFreeSlab(3 * u.dex(EM), bounds={"emission_measure": (2, None)})
    slab.emission_measure.max = 5 * u.dex(u.kpc / u.cm**6)
    assert_close(slab.emission_measure.bounds, [1e2, 1e8], 1e-12)


@pytest.mark.parametrize(
    "container", [Column, list, lambda x: x.to(u.dex(x.unit)), lambda x: x]
)
def test_evaluate_reads_every_unit(container):
    model, x = models.FreeFreeSlab(), NU.to(u.MHz)
    values = model.evaluate(x, container([1, 1, 1] * u.kpc / u.cm**6), 10 * u.kK)
    assert_close(values, model(NU), 1e-12)
    assert_close(model.evaluate(container(x), 1e3, 1e4), model(NU), 1e-12)
    assert_close(model(x=container(x)), model(NU), 1e-12)


def test_the_callers_equivalency():
    doppler = {"x": u.doppler_radio(5 * u.GHz)}
    values = models.FreeFreeSlab()(0 * u.km / u.s, equivalencies=doppler)
    assert_close(values, models.FreeFreeSlab()(5 * u.GHz), 1e-12)


@pytest.mark.parametrize(
    "route",
    [
        lambda model: setattr(model, "parameters", [1e4, 10, 3]),
        lambda model: setattr(model + model.copy(), "parameters", [1e4, 10, 3] * 2),
        lambda model: setattr(model.n_i, "value", 3),
        lambda model: assign_item(model, "n_i", 3),
        lambda model: assign_in_a_sum(model, "n_i", 3e6 / u.m**3),
    ],
)
def test_an_ion_density_counts_by_any_route(route):
    point = 1e4 * u.K, 10 * CM3, 3 * CM3
    model, right = models.FreeFreeEmissivity(*point[:2]), brpack.emissivity(NU, *point)
    assert_close(model.evaluate(NU, *point), right, 1e-12)
    model.parameters = model.parameters.copy()
    assert model.n_i.tied
    route(model)
    assert not model.n_i.tied
    assert_close(model(NU), right, 1e-12)


def test_a_cosmological_redshift():
    z = z_at_value(Planck18.luminosity_distance, 500 * u.Mpc)
    known = 1e68 * CM3, 7 * u.keV
    made, plain = (
        models.ClusterBremsstrahlung.from_emission_measure(*known, each, Planck18)
        for each in (z, z.value)
    )
    assert_close(made.parameters, plain.parameters, 0)
    made.redshift, made.redshift.max = 2 * z, 3 * z
    assert (made.redshift.value, made.redshift.max) == (2 * z.value, 3 * z.value)
    with pytest.raises(u.UnitsError, match="norm"):
        made.norm = z


@pytest.mark.parametrize("box_unit", [u.GHz, u.cm, u.keV])
@pytest.mark.parametrize("x_unit", [u.MHz, u.m])
def test_a_bounding_box_in_any_unit(box_unit, x_unit):
    model = models.FreeFreeSource()
    model.bounding_box = tuple(np.sort(([2, 44] * u.GHz).to(box_unit, u.spectral())))
    x = NU.to(x_unit, u.spectral())
    values = model(x, with_bounding_box=True, fill_value=0)
    assert_close(values, model(NU) * [0, 1, 1], 1e-12)
    outside = model(x[0], with_bounding_box=True)
    assert outside.unit == u.Jy
    assert np.isnan(outside)


@pytest.mark.parametrize("container", [u.Quantity, Column])
def test_a_bounding_box_on_a_compound(container):
    model = models.FreeFreeSource() * models.FreeFreeScreen()
    model.bounding_box = 2 * u.GHz, 50 * u.GHz
    values = model(container(NU.to(u.MHz)), with_bounding_box=True, fill_value=0)
    assert_close(np.asarray(values), model(NU).value * [0, 1, 1], 1e-12)


def test_bands_from_zero_and_to_infinity():
    model = models.ClusterBremsstrahlung(0.02, 3 * u.keV, ions="hii")
    n_i = brpack.ion_preset("hii")[1] * CM3
    total = 0.02e14 * u.cm * brpack.cooling_rate(3 * u.keV, 1 * CM3, n_i)
    for unit in (u.keV, u.AA):
        assert_close(model.energy_flux(0 * unit, np.inf * unit), total, 1e-6)
    edges = [0, 0, 0.1, 5, np.inf, np.inf] * u.keV
    parts = model.energy_flux(edges[:-1], edges[1:])
    assert parts[0] == parts[-1] == 0
    assert_close(parts.sum(), total, 1e-6)
    photons = model.photon_flux(1 * u.keV, [np.inf, 500] * u.keV)
    assert_close(photons[0], photons[1], 1e-12)
    with pytest.raises(ValueError, match="number of photons diverges"):
        model.photon_flux(0 * u.keV, 1 * u.keV)
    with pytest.raises(ValueError, match="low must be not negative"):
        model.energy_flux(-1 * u.AA, 1 * u.keV)


def test_janskys_per_beam():
    model = models.FreeFreeForeground(2 * u.mJy / u.beam, output_unit="uJy / beam")
    plain, beam = models.FreeFreeForeground(2 * u.mJy), 3 * u.arcsec**2
    assert_close(model(NU), plain(NU) / u.beam, 1e-12)
    assert_close(
        model.to_emission_measure(beam), plain.to_emission_measure(beam), 1e-12
    )
    for refused in (
        lambda: models.FreeFreeSlab(output_unit=u.Jy / u.beam),
        lambda: models.FreeFreeSource(output_unit=u.Jy / u.beam),
        lambda: setattr(model, "output_unit", u.K),
        lambda: brpack.intensity(NU, 1e4 * u.K, 1 * EM, background=model(NU)),
    ):
        with pytest.raises(u.UnitsError, match="beam_angular_area"):
            refused()


@pytest.mark.parametrize(
    ("name", "kelvin", "other"),
    [("uK_RJ", "rayleigh-jeans", "cmb"), ("uK_CMB", "cmb", "rayleigh-jeans")],
)
def test_named_kelvins_settle_their_meaning(name, kelvin, other):
    unit = UNITS[name]
    named = models.FreeFreeForeground(30 * unit)
    plain = models.FreeFreeForeground(30 * u.uK, kelvin=kelvin)
    assert named.kelvin == kelvin
    assert_close(named(NU), plain(NU).value * unit, 1e-12)
    slab = models.FreeFreeSlab(output_unit=unit)
    assert slab.kelvin == kelvin
    right = models.FreeFreeSlab(output_unit=u.uK, kelvin=kelvin)(NU)
    assert_close(slab(NU), right.value * unit, 1e-12)
    plain.amplitude, named.amplitude = 2 * UNITS["m" + name[1:]], 2 * u.mK
    assert_close([plain.amplitude.value, named.amplitude.value], 2000, 1e-12)
    from_file = models.FreeFreeForeground(Column([2000], unit=name))
    assert_close(from_file(NU).value, plain(NU).value, 1e-12)
    with pytest.raises(u.UnitsError, match="contradicts"):
        models.FreeFreeForeground(30 * unit, kelvin=other)
    with pytest.raises(u.UnitsError, match="amplitude"):
        models.FreeFreeForeground(kelvin=other).amplitude = 1 * unit


def test_one_named_kelvin_converts_to_the_other():
    model = models.FreeFreeForeground(30 * UNITS["uK_RJ"], output_unit=UNITS["K_CMB"])
    intensity = models.FreeFreeForeground(30 * u.uK, output_unit=u.Jy / u.sr)(NU)
    right = intensity.to(u.K, u.thermodynamic_temperature(NU, 2.7255 * u.K))
    assert_close(model(NU).value, right.value, 1e-12)
    behind = {"background": model(NU)}
    assert_close(brpack.intensity(NU, 1e4 * u.K, 0 * EM, **behind), intensity, 1e-12)


def test_editing_the_electrons_alone_keeps_neutrality():
    model = models.FreeFreeEmissivity(n_e=[1, 2] * CM3)
    values = model.parameters.copy()
    values[1] = 3
    model.parameters = values
    assert model.n_i.value.tolist() == [3, 2]
    with pytest.raises(ValueError, match="read-only"):
        model.n_i.value[0] = 5


def test_a_subclass_is_told_that_it_cannot_add_a_parameter():
    with pytest.raises(TypeError, match="cannot add or replace the parameter filling"):
        type("Clumpy", (models.FreeFreeSource,), {"filling": Parameter(default=1)})


def test_any_prefix_converts_to_a_kelvin_that_is_enabled():
    with u.add_enabled_units([UNITS["K_CMB"]]):
        values = models.FreeFreeSlab(output_unit="nK_CMB")(NU)
    assert_close(values, models.FreeFreeSlab(output_unit=UNITS["K_CMB"])(NU), 1e-12)
