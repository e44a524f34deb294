"""The recipe in docs/export.rst, run from the text of the page itself."""

import doctest
import re
import runpy
import shutil
import subprocess
import textwrap
from pathlib import Path

import astropy.constants as const
import astropy.units as u
import numpy as np
import pytest
from numpy.testing import assert_allclose

import brpack_astropy as brpack

PAGE = (Path(__file__).parents[1] / "docs" / "export.rst").read_text(encoding="utf-8")
ROWS = re.findall(r"^(1e-\d) +(\d+) +(\S+) +(\d+) +(\S+)$", PAGE, re.MULTILINE)
STEPS = [
    (nodes, int(steps), float(worst), float(precision))
    for precision, *row in ROWS
    for nodes, steps, worst in ((2, *row[:2]), (4, *row[2:]))
]

# Each program reads pairs of a frequency and a temperature, and prints g for each.
C_MAIN = """
int main(void) {
    double nu, T;
    if (read_gaunt("missing.txt") || !read_gaunt("gaunt.txt")) return 1;
    while (scanf("%lf %lf", &nu, &T) == 2) printf("%.17g\\n", gaunt(nu, T));
}
"""
FORTRAN_MAIN = """
use gaunt_table
double precision :: nu, T
call read_gaunt("gaunt.txt")
do
  read (*, *, iostat=i) nu, T
  if (i /= 0) exit
  print *, gaunt(nu, T)
end do
end
"""
COMPILED = {
    "c": ("gcc", "main.c", C_MAIN),
    "fortran": ("gfortran", "main.f90", FORTRAN_MAIN),
}


def recipe(steps=10, nodes=4, Z=1):
    """Run the page's Python with other settings, and return the names it defines."""
    examples = doctest.DocTestParser().get_examples(PAGE)
    lines = [each.source for each in examples if not each.want]
    if steps > 30:  # the text of so large a table is slow to write
        lines = [line for line in lines if "savetxt" not in line]
    source = "".join(lines)
    for name, old, new in ("steps = ", 10, steps), ("N = ", 4, nodes), ("Z=", 1, Z):
        assert source.count(f"{name}{old}") == 1
        source = source.replace(f"{name}{old}", f"{name}{new}")
    names = {}
    exec(source, names)
    return names


def listing(language, nodes):
    block = re.search(rf"code-block:: {language}\n((?:\n|   .*\n)+)", PAGE)[1]
    assert block.count("N = 4") == 1
    return textwrap.dedent(block).replace("N = 4", f"N = {nodes}")


def look_up(language, nodes, nu, kelvin):
    """Run one of the page's look-ups on gaunt.txt, in the current folder."""
    if language == "python":
        jax = pytest.importorskip("jax")
        Path("main.py").write_text(listing(language, nodes))
        return np.asarray(jax.jit(runpy.run_path("main.py")["gaunt"])(nu, kelvin))
    compiler, name, main = COMPILED[language]
    if not shutil.which(compiler):
        pytest.skip(f"needs {compiler}")
    Path(name).write_text(listing(language, nodes) + main)
    subprocess.run([compiler, name, "-o", "main", "-lm"], check=True)
    points = "".join(f"{a:.17g} {b:.17g}\n" for a, b in zip(nu, kelvin, strict=True))
    output = subprocess.check_output(["./main"], input=points, text=True)
    return np.array([float(word) for word in output.split()])


def test_every_row_of_steps_is_read():
    assert len(ROWS) == 4


@pytest.mark.parametrize("Z", [1, 26])
@pytest.mark.parametrize(("nodes", "steps", "worst", "precision"), STEPS)
def test_steps_give_their_precision(nodes, steps, worst, precision, Z):
    error = recipe(steps, nodes, Z)["worst_error"](30_000)
    assert worst / 2 < error <= worst < precision


def test_classical_formula_gives_the_emissivity():
    constant = float(re.search(r"j_\\nu = (\S+) \\times 10\^\{-39\}", PAGE)[1]) * 1e-39
    nu, kelvin = np.array([1e9, 1e19]), np.array([1e4, 5e8])
    g = recipe(Z=2)["exact"](np.log10(kelvin), np.log10(nu))
    x = (const.h / const.k_B).si.value * nu / kelvin
    one = 1 / u.cm**3
    expected = brpack.emissivity(nu * u.Hz, kelvin * u.K, one, one, Z=2).value
    assert_allclose(constant * 4 * kelvin**-0.5 * np.exp(-x) * g, expected, rtol=2e-6)


@pytest.mark.parametrize(("nodes", "precision"), [(2, 1e-2), (4, 1e-4)])
@pytest.mark.parametrize("language", ["c", "fortran", "python"])
def test_look_up(language, nodes, precision, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = recipe()
    Path("gaunt.txt").write_text(names["file"].getvalue())
    corners = [[2, 6], [2, 20], [9, 6], [9, 20]]
    outside = [[1.99, 9], [9.01, 9], [4, 5.99], [4, 20.01], [np.nan, 9]]
    random = np.random.default_rng(1).uniform([2, 6], [9, 20], (2000, 2))
    log_T, log_nu = np.vstack([outside, corners, random]).T
    found = look_up(language, nodes, 10**log_nu, 10**log_T)
    expected = names["exact"](log_T, log_nu)
    expected[: len(outside)] = np.nan
    assert_allclose(found, expected, rtol=precision)
