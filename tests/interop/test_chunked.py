import astropy.units as u
import numpy as np
import pytest
from astropy.modeling import fitting
from support import CM3, EM, assert_close, run_python

import brpack_astropy as brpack
from brpack_astropy import models
from brpack_astropy.fitting import FitWarning, fit

da = pytest.importorskip("dask.array")
distributed = pytest.importorskip("distributed")

from brpack_astropy.chunked import LazyQuantity, evaluate  # noqa: E402

RNG = np.random.default_rng(8)
BANDS = [0.1, 0.3, 1, 30, 100] * u.GHz


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def test_a_map_in_several_bands(client):
    kelvin, column = RNG.uniform(5e3, 1e4, 30_000), RNG.lognormal(3, 1, 30_000)
    lazy = evaluate(
        brpack.brightness_temperature,
        BANDS[:, None],
        LazyQuantity(da.from_array(kelvin, chunks=7000), u.K),
        emission_measure=column * EM,
        ions="primordial",
    )
    assert lazy.array.numblocks == (1, 5)
    serial = brpack.brightness_temperature(
        BANDS[:, None], kelvin * u.K, column * EM, ions="primordial"
    )
    assert_close(lazy.compute(scheduler=client), serial, 1e-12)


def test_a_simulation_cube(client):
    kev, density = RNG.uniform(1, 10, (2, 20, 20, 20)).astype(">f4")
    arrays = (da.from_array(a, chunks=(10, 10, 20)) for a in (kev, density))
    lazy = evaluate(brpack.cooling_rate, *map(LazyQuantity, arrays, (u.keV, CM3)))
    serial = brpack.cooling_rate(kev * u.keV, density * CM3)
    assert_close(
        lazy.array.sum(axis=0).compute(scheduler=client),
        serial.value.sum(axis=0),
        1e-12,
    )


def test_tasks_are_lazy_and_carry_no_table():
    import cloudpickle

    model = models.FreeFreeSlab(ions="solar")
    model(BANDS)
    lazy = evaluate(model, LazyQuantity(da.full(10**12, 30.0, chunks=10**11), u.GHz))
    assert lazy.unit == u.MJy / u.sr
    assert len(cloudpickle.dumps(dict(lazy.array.dask))) < 30_000
    with pytest.raises(u.UnitConversionError, match="frequency"):
        evaluate(model, LazyQuantity(da.ones(3), u.kg))
    with pytest.raises(TypeError, match="brpack_astropy.chunked"):
        model(da.ones(3))


@pytest.mark.skipif(not hasattr(fitting, "parallel_fit_dask"), reason="needs astropy 7")
def test_per_pixel_fits_equal_serial_ones(client):
    truth = models.FreeFreeSlab(
        RNG.uniform(1e5, 1e6, 6) * EM, RNG.uniform(6e3, 1e4, 6) * u.K
    )
    data = truth(BANDS[:, None]).to(u.kJy / u.sr) * RNG.normal(1, 0.01, (5, 6))
    start, x = models.FreeFreeSlab(3e5 * EM), BANDS.to(u.cm, u.spectral())
    weights = 100 / data.value
    fitted = fitting.parallel_fit_dask(
        model=start,
        fitter=fitting.TRFLSQFitter(),
        data=data,
        weights=weights,
        world=(x,),
        fitting_axes=0,
        chunk_n_max=2,
        scheduler=client,
    )
    for pixel in range(6):
        serial = fitting.TRFLSQFitter()(
            start, x, data[:, pixel], weights=weights[:, pixel]
        )
        assert_close(fitted.parameters[pixel::6], serial.parameters, 1e-7)
    assert_close(fitted(x[:, None]), data, 0.05)
    assert_close(fitted.emission_measure.quantity, truth.emission_measure.quantity, 0.1)


def test_a_missing_extra_is_named():
    printed = run_python(
        "import sys; sys.modules['dask'] = None\n"
        "try: import brpack_astropy.chunked\n"
        "except ImportError as error: print(error)"
    )
    assert "'dask' extra" in printed


def test_later_changes_do_not_reach_a_lazy_result():
    model, ions = models.FreeFreeSource(), {1: 1, 2: 0.1}
    nu, point = LazyQuantity(da.ones(2), u.GHz), (1e4 * u.K, 1 * EM)
    right = model(1 * u.GHz), brpack.intensity(1 * u.GHz, *point, ions=ions)
    lazy = evaluate(model, nu), evaluate(brpack.intensity, nu, *point, ions=ions)
    model.output_unit, model.solid_angle, ions[2] = u.mJy, 1 * u.deg**2, 5
    for result, expected in zip(lazy, right, strict=True):
        assert_close(result.compute(scheduler="synchronous"), expected, 1e-12)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda t: LazyQuantity(da.from_array(t, chunks=1), u.K),
        lambda t: LazyQuantity(da.from_array(t, chunks=1), u.keV),
        lambda t: LazyQuantity(da.log10(da.from_array(t.value)), u.dex(u.kK)),
    ],
)
def test_the_unit_of_a_chunk_is_kept(wrap):
    t = [10.0, 20.0] * u.kK
    lazy = evaluate(brpack.gaunt_factor, 1 * u.GHz, wrap(t))
    right = brpack.gaunt_factor(1 * u.GHz, t)
    assert_close(lazy.compute(scheduler="synchronous"), right, 1e-12)
    whole = wrap(t).compute(scheduler="synchronous")
    assert_close(whole.to(u.K, u.temperature_energy()), t, 1e-12)


def test_a_selection_of_unknown_length():
    t = da.arange(1, 9, chunks=3) * 1e3
    lazy = evaluate(brpack.gaunt_factor, 1 * u.GHz, LazyQuantity(t[t > 3e3], u.K))
    right = brpack.gaunt_factor(1 * u.GHz, np.arange(4, 9) * u.kK)
    assert_close(lazy.compute(scheduler="synchronous"), right, 1e-12)
    with pytest.raises(ValueError, match="(?i)chunk"):
        evaluate(brpack.gaunt_factor, BANDS, LazyQuantity(t[t > 3e3], u.K)).compute()


@pytest.mark.parametrize("path", ["thickness", "position"])
@pytest.mark.parametrize("axis", [0, -1])
def test_rays_through_a_cube(path, axis, client):
    kelvin, density = (
        RNG.uniform(5e3, 1e4, (12, 8, 12)),
        RNG.uniform(1, 300, (12, 8, 12)),
    )
    options = {path: np.arange(1, 13) * u.pc, "axis": axis, "background": 3 * u.K}
    nu, function = BANDS[:, None, None], brpack.ray_brightness_temperature
    cube = da.from_array(kelvin, chunks=4)
    whole_rays = LazyQuantity(cube.rechunk({axis: -1}), u.K)
    lazy = evaluate(function, nu, whole_rays, density * CM3, **options)
    serial = function(nu, kelvin * u.K, density * CM3, **options)
    assert lazy.array.shape == serial.shape
    assert_close(lazy.compute(scheduler=client), serial, 1e-12)
    with pytest.raises(ValueError, match="ray's axis must be in one chunk"):
        evaluate(function, nu, LazyQuantity(cube, u.K), density * CM3, **options)


def test_a_function_that_drops_an_axis_is_refused():
    def ray(kelvin):
        return brpack.ray_intensity(1 * u.GHz, kelvin, 1 * CM3, thickness=1 * u.pc)

    with pytest.raises(ValueError, match="point by point"):
        evaluate(ray, LazyQuantity(da.full((4, 4), 1e4, chunks=2), u.K)).compute()


def test_a_map_is_fitted_on_a_cluster(client):
    truth = models.FreeFreeSlab(RNG.uniform(1e5, 1e6, (6, 5)) * EM)
    data = truth(BANDS[:, None, None]) * RNG.normal(1, 0.01, (5, 6, 5))
    data[:, 2, 2] = np.nan
    start = models.FreeFreeSlab(3e5 * EM, RNG.uniform(8e3, 9e3, (6, 5)) * u.K)
    lazy = LazyQuantity(da.from_array(data.value, chunks=(2, 4, 3)), data.unit)
    errors = LazyQuantity(0.01 * lazy.array, data.unit)
    with pytest.warns(FitWarning, match="no fit in 1 of 30"):
        serial = fit(start, BANDS, data, 0.01 * data)
    with pytest.warns(FitWarning, match="no fit in 1 of 30"), client.as_current():
        spread = fit(start, BANDS, lazy, errors)
    for name in ("chi2", "covariance", "converged"):
        np.testing.assert_allclose(getattr(spread, name), getattr(serial, name), 1e-5)
    np.testing.assert_allclose(spread.model.parameters, serial.model.parameters, 1e-6)


def test_maps_that_print_alike_keep_their_own_values():
    kT = LazyQuantity(da.full(8, 5.0, chunks=4), u.keV)
    with np.printoptions(precision=3, suppress=True):
        low, high = (evaluate(brpack.cooling_rate, kT, n * CM3) for n in (1e-4, 3e-4))
    assert_close((high.array / low.array).compute(), 9, 1e-12)
