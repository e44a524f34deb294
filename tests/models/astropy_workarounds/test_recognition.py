"""With a changed astropy, a task gives the right numbers or a clear error."""

import json
import subprocess
import sys

import pytest
from support import ROOT

FITTERS = {"astropys_fitters": "brpack_astropy.fitting.fit"}


def renamed(*names):
    return rf"\b({'|'.join(names)})\b", r"\1_new"


CHANGES = {
    "functions": (
        renamed(
            "fitter_unit_support",
            "fitter_to_model_params",
            "fitter_to_model_params_array",
            "JointFitter",
            "FittingWithOutlierRemoval",
            "Covariance",
            "StandardDeviations",
        ),
        {},
    ),
    # Not attributes or methods, and not the keywords that astropy passes to SciPy.
    "locals": (
        (r"(?<![.@])(?<!def )\b(self|args|kwargs|model)\b(?!=\w)", r"\1_new"),
        {},
    ),
    "helpers": (
        renamed("_array_to_parameters", "_format_repr", "_format_str", "_cov_matrix"),
        {},
    ),
    "_set_unit": (renamed("_set_unit"), FITTERS),
    "_unit": (renamed("_unit"), {"assignment_through_a_sum": "to the term itself"}),
    "_initialize_slices": (
        renamed("_initialize_slices"),
        {"fit_of_a_map": "one spectrum at a time"},
    ),
    "_parameter_units_for_data_units": (
        renamed("_parameter_units_for_data_units"),
        {"astropys_fitters": "does not support being fit to data with units"},
    ),
    "stripping is moved to a helper": (
        (
            r"def without_units_for_data\(self, \*\*kwargs\):",
            "def without_units_for_data(self, **kwargs):\n"
            "        return __class__._strip(self, kwargs)\n"
            "    def _strip(self, kwargs):",
        ),
        FITTERS,
    ),
    "the fitters are moved": (
        (
            r"(?m)^def fitter_unit_support\(func\):",
            "def fitter_unit_support(func):\n"
            "    import types\n"
            "    return types.FunctionType(_support.__code__, dict(globals()))(func)\n"
            "def _support(func):",
        ),
        FITTERS,
    ),
}


@pytest.mark.parametrize(("edit", "refusals"), CHANGES.values(), ids=CHANGES)
@pytest.mark.slow
def test_only_what_needs_the_changed_part_is_refused(edit, refusals):
    command = [sys.executable, "-W", "error", ROOT / "tests/changed_astropy.py", *edit]
    result = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert result.returncode == 0, result.stderr
    errors = json.loads(result.stdout)
    assert errors.keys() == refusals.keys(), errors
    for task, advice in refusals.items():
        assert advice in errors[task]
