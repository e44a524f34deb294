"""Descriptions of the arguments that many functions and models share."""

import re
import textwrap
from typing import TypeVar

_Documented = TypeVar("_Documented")

_SHARED = {
    "frequency": """frequency : Quantity
    Any positive frequency, wavelength, energy or wavenumber.""",
    "temperature": """temperature : Quantity
    Electron temperature, or kT as an energy, from 1 K to 15.33 MeV.""",
    "kinetic_energy": """kinetic_energy : Quantity
    Energy of the electron before emission, from 6.388e-10 eV to 510.4 MeV.""",
    "densities": """n_e : Quantity
    Number density of electrons.
n_i : Quantity, optional
    Number density of all ions together. By default the plasma is neutral.""",
    "emission_measure": r"""emission_measure : Quantity
    :math:`\int n_e^2 \, dl` through a neutral plasma, for example in pc / cm6.""",
    "Z": """Z : float or array-like, optional
    Charge of the ions, any real number from 1 to 36.""",
    "ions": """Z : float or array-like, optional
    Charge of the ions, any real number from 1 to 36. The default is hydrogen.
ions : dict or str, optional
    In place of ``Z``, a mixture: ``{charge: relative number}``, or a name that
    `~brpack_astropy.ion_preset` knows.""",
    "nuclei": """Z : int, optional
    Charge of the bare nuclei, a whole number from 1 to 36. The default is hydrogen.
ions : dict or str, optional
    In place of ``Z``, a mixture of bare nuclei: ``{charge: relative number}``,
    ``"primordial"``, or ``"hii"``, in which He+ recombines as if it were H+. Metals are
    seldom bare, so ``"solar"`` is an error.""",
    "method": """method : str, optional
    One of the :ref:`methods <methods>`. The default is Elwert-Haug.""",
    "electron_electron": """electron_electron : bool, optional
    Whether to add the radiation of electrons off each other, which in hydrogen at the
    photon energy kT adds 0.85% at 2 keV and 4.6% at 10 keV.
    See :ref:`electron-electron`.""",
    "neutrals": """neutrals : dict, optional
    ``{"H": n, "He": n}``: the number densities of neutral atoms, off which the
    electrons also radiate. They broadcast, and in the ray functions a 1-d array runs
    along the ray. See :ref:`neutral-atoms`.""",
    "dispersion": """dispersion : bool, optional
    Whether to include the plasma's refractive index n, with no magnetic field. It
    multiplies emission and divides absorption. Below the plasma frequency, emission is
    then zero and absorption infinite. See :ref:`refraction`.""",
    "ray_dispersion": """dispersion : bool, optional
    Whether to include the plasma's refractive index, with no magnetic field. The ray
    is taken to run along the gradient of density, so it stays straight. Where it meets
    the plasma frequency it is reflected, which hides what lies behind, ``background``
    too. For smooth gas, give ``position``, since uniform cells resolve that level
    poorly. See :ref:`refraction`.""",
    "doubts": """Above kT = 50 keV (300 keV with ``electron_electron``).
Also if the result would change by over 2% with ``dispersion=True``, or without those
``neutrals`` that are beyond the range of their formulae.""",
    "ray_doubts": """Also if a ray starts below the plasma frequency, or if an opaque
ray starts in its densest gas and the opposite order would change it by over 2%. If the
observer really is on the dense side, the result is right. And if a 1-d array runs
across the rays but has their length: ``temperature``, ``n_e``, ``n_i`` and ``Z``
broadcast as in NumPy, whereas a 1-d array in any other argument of the gas runs along
the ray.""",
    "background": """background : Quantity, optional
    What shines through from behind: a specific intensity, or a Rayleigh-Jeans
    brightness temperature. For the CMB give its blackbody's intensity, not 2.7 K.""",
    "output": """output_unit : Unit, optional
    Unit of the result. Astropy's fitters set it to the unit of the data.""",
    "amplitude": """amplitude : Quantity
    The value at the reference frequency: a temperature, an intensity or a flux
    density. It may be negative. It is held in the unit given, except that SI and
    cgs units, too large for a fitter, become Jy or MJy / sr.""",
    "reference_frequency": """reference_frequency : Quantity
    Any spectral coordinate. Fixed in a fit.""",
    "scaled_output": """output_unit : Unit, optional
    By default that of ``amplitude``. Astropy's fitters set it to the data's.""",
    "redshift": """redshift : float, optional
    Of the gas, by default 0. Frequencies and values are those observed. It is not a
    parameter, and cannot be fitted.""",
    "ray_redshift": """redshift : float or array-like, optional
    Of each cell or node; a 1-d array runs along the ray, as one in ``ions`` does.
    Densities and lengths are then the proper ones, and not comoving. The frequency,
    the background and the result are as observed, so the CMB is a blackbody at
    today's temperature.""",
    "distance": """distance : Quantity
    From the observer to the source.""",
    "flux_output": """output_unit : Unit, optional
    A flux density; Jy by default. Astropy's fitters set it to the data's.""",
    "hydrogen_ions": """ions : dict or str, optional
    A mixture as for `~brpack_astropy.emissivity`; by default pure hydrogen. Use
    ``"hii"`` to count He+, since in your own mixture a charge of 1 means protons.""",
    "ray": """frequency : Quantity
    Any spectral coordinate. It broadcasts against the result, as ``background`` does:
    for one profile give ``bands``, and for a cube ``bands[:, None, None]``. If it has
    more axes than the gas, the one of length 1 that meets the ray's is dropped.
temperature, n_e, n_i : Quantity
    The state of the gas, as for `emissivity`. They broadcast against each other, as
    ``Z`` does, so a 1-d array runs along the gas's last axis, whatever ``axis`` is.
thickness : Quantity, optional
    Of each cell along the ray. Cells are uniform, and the result is exact.
position : Quantity, optional
    In place of ``thickness``, of each node. It may rise or fall, but **the first node
    is always the nearest to the observer**: list an atmosphere from the top down.
    Between nodes the absorption is exponential and the blackbody linear (exponential
    across a large jump), which is of second order and holds in thick cells. Nodes
    should resolve the gas: for a simulation's cells, use ``thickness``. A 1-d
    ``thickness`` or ``position`` runs along the ray.
axis : int, optional
    The gas's axis along the ray. Its first element is the nearest to the observer.""",
    "kelvin": """kelvin : {"rayleigh-jeans", "cmb"}, optional
    What plain kelvin mean for a brightness. A unit such as ``K_CMB`` settles it: see
    :ref:`kelvin`.""",
    "measurements": """frequency : Quantity, Column or Spectrum
    The frequencies, wavelengths or energies of the data, in any order. A specutils
    ``Spectrum`` or a ``SpectralCube`` brings its own data, errors and mask. A model of
    several inputs takes a tuple, such as ``(frequency, time)``, with a value of each
    for every point.
data : Quantity, Column, NDData or DataArray
    The measurements, with frequency along the first axis. Masked and NaN points are
    left out. The maps in a list may be in different units.
error : Quantity or Column, optional
    The standard deviations of the data. Give one number, one for each frequency, or an
    array of the data's shape. An error in percent is a share of the measured value.
lower_error, upper_error : Quantity or Column, optional
    In place of ``error``, the distances from the data down and up to the ends of their
    error bars. Both are positive.
covariance : Quantity, optional
    A matrix over the frequencies, in the data's unit squared. It is added to the
    squares of any ``error``, as for an uncertain calibration.
upper_limits : array of bool, optional
    True where ``data`` is an upper limit, and ``error`` the noise there. In
    magnitudes too, it says that the source is fainter.
lower_limits : array of bool, optional
    The same, where the source is brighter than ``data``.
bandpass : list, optional
    For each frequency None, or ``(frequency, transmission)`` as for
    `~brpack_astropy.models.band_average`. A third item is its ``nominal_frequency``.
kelvin : {"rayleigh-jeans", "cmb"}, optional
    What plain kelvin mean in the data; by default, what they do in the model.
beam : Quantity or radio_beam.Beam, optional
    The beam's solid angle: one, or one for each frequency. With it, data in Jy / beam
    can be fitted by a surface brightness. By default it is that of the data's cube or
    header.""",
    "model": """**kwargs
    ``fixed``, ``tied``, ``bounds``, ``name``, ``meta`` and ``n_models``, as for any
    `~astropy.modeling.Model`.""",
}
_MEASUREMENTS_OR_DATASETS = _SHARED["measurements"].replace(
    "Column or Spectrum", "Column, Spectrum or list of Dataset"
)
_SHARED["fit"] = f"""model : Model
    Any astropy model, simple or compound. The fit starts from its values, and obeys its
    ``fixed``, ``tied`` and ``bounds``. The model itself is not changed.
{_MEASUREMENTS_OR_DATASETS}
priors : dict, optional
    ``{{name: (mean, width)}}``: Gaussian priors on parameters. A parameter of a term
    with a name can be called by that, as in ``"dust.beta"``.
intrinsic_scatter : bool, optional
    Whether to fit the parameter ``"intrinsic_scatter"``: a share of the model, which is
    added in quadrature to every error. Points whose error is blank or zero are then
    used too. See :ref:`error-bars`."""
_SHARED["model_ions"] = _SHARED["ions"].replace("float or array-like", "float")
_SHARED["ions"] += " The relative numbers may be arrays, which\n    broadcast."


def shared_parameters(documented: _Documented) -> _Documented:
    """Replace each line such as ``<frequency>`` in a docstring by its description."""
    if documented.__doc__:
        documented.__doc__ = re.sub(
            r"^( *)<(\w+)>$",
            lambda match: textwrap.indent(_SHARED[match[2]], match[1]),
            documented.__doc__,
            flags=re.MULTILINE,
        )
    return documented
