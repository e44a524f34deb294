"""The same measurements give the same fit in any container, unit and order."""

import warnings

import astropy.units as u
import numpy as np
import pytest
from astropy.nddata import CCDData, NDData, StdDevUncertainty, VarianceUncertainty
from astropy.table import Column, MaskedColumn
from astropy.utils.masked import Masked
from scipy.optimize import least_squares
from support import assert_close

from brpack_astropy import models
from brpack_astropy.fitting import Dataset, FitWarning, fit

xarray = pytest.importorskip("xarray")
da = pytest.importorskip("dask.array")
specutils = pytest.importorskip("specutils")
from brpack_astropy.chunked import LazyQuantity  # noqa: E402

START = models.Synchrotron(1 * u.Jy)
SPECTRAL_UNITS = u.GHz, u.MHz, u.cm, u.eV
FLUX_UNITS = u.Jy, u.mJy, u.W / u.m**2 / u.Hz
DIMS = "nu", "y", "x"


class Sky:
    """A square map with as many bands as rows, so that no shape betrays an axis."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.n = n = 5
        self.ghz = np.sort(rng.uniform(1, 20, n))
        index = rng.uniform(-1, 0, (n, n))
        truth = rng.uniform(1, 5, (n, n)) * self.ghz[:, None, None] ** index
        self.error = truth * rng.uniform(0.02, 0.1, truth.shape)
        self.flux = truth + self.error * rng.normal(size=truth.shape)
        self.mask = np.arange(n)[:, None, None] == rng.integers(2 * n, size=(n, n))
        self.flux[self.mask] = 99
        self.prior = index + rng.normal(0, 0.1, (n, n))

    def choose(self, choices):
        return choices[self.rng.integers(len(choices))]

    def by_hand(self, pixel):
        used = ~self.mask[:, *pixel]
        flux, error = self.flux[used, *pixel], self.error[used, *pixel]

        def pulls(p):
            misses = (p[0] * self.ghz[used] ** p[1] - flux) / error
            return np.append(misses, (p[1] - self.prior[pixel]) / 0.1)

        return least_squares(pulls, [1, -0.5], ftol=1e-14, xtol=1e-14).x

    def frequency(self, rows):
        nu = (self.ghz[rows] * u.GHz).to(self.choose(SPECTRAL_UNITS), u.spectral())
        return self.choose([lambda x: x, Column, list])(nu)

    def in_any_unit(self, values):
        return (values * u.Jy).to(self.choose(FLUX_UNITS))

    def labelled(self, values, dims=DIMS, *, shuffle=True):
        """Return an xarray, perhaps with its axes and their places in any order."""
        coords = {"nu": ("nu", self.ghz, {"units": "GHz"})}
        coords |= {"y": list("abcde"), "x": 0.1 * np.arange(self.n)}
        attrs = {"units": str(values.unit)} if hasattr(values, "unit") else {}
        array = xarray.DataArray(
            np.asarray(values), {d: coords[d] for d in dims}, dims, attrs=attrs
        )
        if shuffle:
            array = array.isel({d: self.rng.permutation(self.n) for d in dims})
            array = array.transpose(*self.rng.permutation(dims))
        return array.chunk({dims[-1]: 3}) if self.rng.random() < 0.2 else array

    def blanked(self):
        return np.where(self.mask, np.nan, self.flux)


def plain_arrays(sky):
    rows = sky.rng.permutation(sky.n)
    flux, mask = sky.in_any_unit(sky.flux[rows]), sky.mask[rows]
    lazy = da.ma.masked_array(da.from_array(flux.value, (2, 3, 5)), mask)
    data = sky.choose(
        [
            Masked(flux, mask),
            MaskedColumn(flux.value.astype(">f8"), mask=mask, unit=flux.unit),
            NDData(flux, mask=mask),
            LazyQuantity(lazy, flux.unit),
        ]
    )
    return (sky.frequency(rows), data, sky.in_any_unit(sky.error[rows])), sky.prior


def list_of_images(sky):
    rows, images = sky.rng.permutation(sky.n), []
    for row in rows:
        error = sky.in_any_unit(sky.error[row])
        kinds = StdDevUncertainty(error), VarianceUncertainty(error**2)
        flux = sky.in_any_unit(sky.flux[row])
        images.append(CCDData(flux, mask=sky.mask[row], uncertainty=sky.choose(kinds)))
    return (sky.frequency(rows), images), sky.prior


def list_in_units_of_several_kinds(sky):
    rows, maps, errors = sky.rng.permutation(sky.n), [], []
    for row in rows:
        unit = sky.choose([u.mJy, u.ABmag, u.erg / u.s / u.cm**2 / u.AA, u.W / u.m**2])
        nu, flux = sky.ghz[row] * u.GHz, sky.blanked()[row] * u.Jy
        maps.append(flux.to(unit, u.spectral_density(nu)))
        error = sky.error[row] * u.Jy
        if unit != u.ABmag:
            shares = 100 * sky.error[row] / sky.flux[row] * u.percent
            error = sky.choose([error.to(unit, u.spectral_density(nu)), shares])
        errors.append(error)
    return (sky.frequency(rows), maps, errors), sky.prior


def spectra(sky):
    rows = slice(None, None, sky.choose([1, -1]))
    flux, error, mask = (
        np.moveaxis(each[rows], 0, -1) for each in (sky.flux, sky.error, sky.mask)
    )
    nu = (sky.ghz[rows] * u.GHz).to(sky.choose(SPECTRAL_UNITS), u.spectral())
    cube = specutils.Spectrum(
        sky.in_any_unit(flux),
        nu,
        spectral_axis_index=2,
        mask=mask,
        uncertainty=StdDevUncertainty(sky.in_any_unit(error)),
    )
    own = sky.frequency(sky.rng.permutation(sky.n))
    return sky.choose([(cube,), (own, cube)]), sky.prior


def one_xarray(sky):
    data = sky.labelled(sky.in_any_unit(sky.blanked()), shuffle=False)
    data = data.isel(nu=sky.rng.permutation(sky.n))
    data = data.transpose(*sky.choose([DIMS, ("y", "nu", "x"), ("y", "x", "nu")]))
    error = sky.labelled(sky.in_any_unit(sky.error))
    nu = sky.choose([error.nu, sky.frequency(sky.rng.permutation(sky.n))])
    return (nu, data, error), sky.labelled(sky.prior, DIMS[1:])


def list_of_xarrays(sky):
    def maps(values):
        cubes = (sky.labelled(sky.in_any_unit(values), shuffle=k > 0) for k in rows)
        order = sky.rng.permutation(sky.ghz)
        return [cube.sel(nu=nu) for cube, nu in zip(cubes, order, strict=True)]

    rows = range(sky.n)
    whole = sky.labelled(sky.in_any_unit(sky.error))
    errors = sky.choose([maps(sky.error), whole])
    arguments = sky.frequency(slice(None)), maps(sky.blanked()), errors
    return arguments, sky.labelled(sky.prior, DIMS[1:])


def datasets(sky):
    parts = []
    for k, rows in enumerate(np.split(sky.rng.permutation(sky.ghz), [1, 3])):
        data = sky.labelled(sky.in_any_unit(sky.blanked()), shuffle=k > 0).sel(nu=rows)
        parts.append(Dataset(data.nu, data, sky.labelled(sky.in_any_unit(sky.error))))
    return (parts,), sky.labelled(sky.prior, DIMS[1:])


@pytest.mark.parametrize(
    "form",
    [
        plain_arrays,
        list_of_images,
        list_in_units_of_several_kinds,
        spectra,
        one_xarray,
        list_of_xarrays,
        datasets,
    ],
)
@pytest.mark.parametrize(
    "seeds", [range(8), pytest.param(range(8, 60), marks=pytest.mark.slow)]
)
def test_any_form_gives_the_fit_by_hand(form, seeds):
    for seed in seeds:
        sky = Sky(seed)
        arguments, prior = form(sky)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "frequency runs", FitWarning)
            result = fit(START, *arguments, priors={"index": (prior, 0.1)})
        assert np.array_equal(result.dof, sky.n - 1 - sky.mask.sum(axis=0))
        for pixel in (0, 3), (4, 1), (2, 0):
            found = [each.value[pixel] for each in result.values.values()]
            assert_close(found, sky.by_hand(pixel), 1e-4)


@pytest.mark.parametrize("seed", range(5))
def test_limits_and_regions_are_lined_up_too(seed):
    sky = Sky(seed)
    is_limit = sky.mask
    regions = sky.rng.integers(3, size=(sky.n, sky.n))
    points = sky.ghz * u.GHz, sky.flux * u.Jy, sky.error * u.Jy
    right = fit(START, *points, upper_limits=is_limit, shared={"index": regions})
    result = fit(
        START,
        points[0],
        sky.labelled(points[1], shuffle=False),
        points[2],
        upper_limits=sky.labelled(np.where(is_limit, 1, np.nan)),
        shared={"index": sky.labelled(np.array(["a", "b", "c"])[regions], DIMS[1:])},
    )
    assert_close(result.chi2, right.chi2, 1e-6)


def test_maps_at_other_places_are_refused():
    sky = Sky(0)
    data = sky.labelled(sky.blanked() * u.Jy, shuffle=False)
    moved = data.assign_coords(x=data.x + 0.1)
    first, error = Dataset(data.nu, data, 1 * u.Jy), 1 * u.Jy
    for arguments in [
        (data.nu, data, moved),
        (data.nu, [data[0], *moved[1:]], error),
        ([first, Dataset(data.nu, moved, error)],),
    ]:
        with pytest.raises(ValueError, match="by the coordinate 'x': it has no value"):
            fit(START, *arguments)
    with pytest.raises(ValueError, match="same pixels"):
        fit(START, [Dataset(data.nu, data[..., :4], error), first])
    with pytest.raises(ValueError, match=r"axes \['lat'\], but the data's are"):
        fit(START, data.nu, data, data[0, 0].rename(x="lat"))
