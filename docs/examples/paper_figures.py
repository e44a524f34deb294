"""The content of the figures of Chluba et al. (2020), one function for each plot."""

import os
from pathlib import Path
from typing import Any

import astropy.constants as const
import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
from claims import REST_ENERGY, error, gaunt
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

import brpack_astropy as brpack

W = np.union1d(np.geomspace(1e-6, 1, 200), 1 - np.geomspace(1e-4, 0.3, 40))
P1 = np.geomspace(1e-3, 2, 250)
TOLERANCES = (3e-4, 1e-3, 1e-2)
REGIONS = {"nr-corrected": "orange", "nr": "crimson", "bh": "royalblue"}
X_LABEL = r"$x = h\nu / kT$"


def thermal(x: Any, theta: Any, Z: float = 1, **options: str) -> np.ndarray:
    kT = theta * REST_ENERGY
    return brpack.gaunt_factor(x * kT, kT, Z, **options).value


def shades(count: int) -> np.ndarray:
    return plt.colormaps["viridis"](np.linspace(0, 0.9, count))


def single_electrons() -> None:
    _, (left, middle, right) = plt.subplots(1, 3, figsize=(11, 3.8))
    for p1, color in zip(10.0 ** np.arange(-6, 1), shades(7), strict=True):
        style = "--" if p1 > 0.05 else "-"
        left.semilogx(W, gaunt(p1, W, 1, "nr"), style, color=color, label=f"{p1:g}")
    left.set(title="NR", xlabel="$w$", ylabel="$g$")
    left.legend(title="$p_1$", fontsize=8)

    p1, w = np.geomspace(1e-7, 1, 150), np.geomspace(1e-20, 1, 150)
    filled = middle.contourf(w, p1, gaunt(p1[:, None], w, 1, "nr"), 14)
    middle.set(title="NR", xscale="log", yscale="log", xlabel="$w$", ylabel="$p_1$")
    plt.colorbar(filled, label="$g$")

    for p1, color in zip(10.0 ** np.arange(-3, 3), shades(6), strict=True):
        right.semilogx(
            W, gaunt(p1, W, 1, "bh") / (1 + p1**2), color=color, label=f"{p1:g}"
        )
    right.set(title="BH", xlabel="$w$", ylabel=r"$g / \gamma_1^2$")
    right.legend(title="$p_1$", fontsize=8)


def transition() -> None:
    momenta = [0.01, 0.012, 0.015, 0.02, 0.03, 0.04, 0.05, 0.1, 0.3]
    figure, panels = plt.subplots(1, 2, figsize=(10, 3.8))
    for Z, panel in enumerate(panels, 1):
        for p1, color in zip(momenta, shades(9), strict=True):
            bh = gaunt(p1, W, Z, "bh")
            panel.semilogx(W, gaunt(p1, W, Z, "eh") / bh, color=color, label=f"{p1:g}")
            if p1 <= 0.05:
                panel.semilogx(W, gaunt(p1, W, Z, "nr") / bh, "--", color=color)
        panel.set(title=f"Z = {Z}", xlabel="$w$", ylabel="EH (solid), NR (dashed) / BH")
    figure.legend(
        handles=panel.get_legend_handles_labels()[0], title="$p_1$", loc="outside right"
    )


def paint(panel: Any, x: Any, y: Any, errors: dict[str, Any], tolerance: float) -> None:
    for method, color in REGIONS.items():
        good = (errors[method] < tolerance).astype(float)
        panel.contourf(x, y, good, [0.5, 1.5], colors=color, alpha=0.45)
    panel.set(xscale="log", yscale="log")


def region_legend(figure: Any, lines: dict[str, dict[str, Any]]) -> None:
    handles = [Patch(color=c, alpha=0.45, label=m) for m, c in REGIONS.items()]
    handles += [Line2D([], [], label=label, **style) for label, style in lines.items()]
    figure.legend(handles=handles, loc="outside lower center", ncols=7)


def low_charge_maps() -> None:
    figure, grid = plt.subplots(2, 3, figsize=(11, 7), sharex=True, sharey=True)
    p1 = P1[:, None]
    for Z, panels in enumerate(grid, 1):
        errors = {method: error(p1, W, Z, method) for method in REGIONS}
        soft = brpack.theory.soft_photon_gaunt(p1, W[:-1], Z) / gaunt(
            p1, W[:-1], Z, "nr"
        )
        # The edge of the region that is good for every softer photon too.
        soft = np.maximum.accumulate(np.abs(soft - 1), axis=1)
        for tolerance, panel in zip(TOLERANCES, panels, strict=True):
            paint(panel, W, P1, errors, tolerance)
            panel.contour(W[:-1], P1, soft, [tolerance], colors="k", linestyles="-.")
            panel.set(
                title=f"Z = {Z}, within {100 * tolerance:g}%",
                xlabel="$w$",
                ylabel="$p_1$",
            )
            panel.label_outer()
    region_legend(
        figure, {"soft NR limit holds to the left": {"color": "k", "ls": "-."}}
    )


def high_charge_maps() -> None:
    figure, panels = plt.subplots(1, 3, figsize=(11, 4.2), sharey=True)
    colors = dict(zip((4, 6, 8, 10), ("green", "purple", "sienna", "k"), strict=True))
    for Z, color in colors.items():
        errors = {method: error(P1[:, None], W, Z, method) for method in REGIONS}
        for tolerance, panel in zip(TOLERANCES, panels, strict=True):
            if Z == 10:
                paint(panel, W, P1, errors, tolerance)
            better = np.minimum(errors["nr"], errors["bh"])
            panel.contour(
                W, P1, better, [tolerance], colors=color, linewidths=1, zorder=3
            )
            panel.set(title=f"Within {100 * tolerance:g}%", xlabel="$w$")
    panels[0].set(ylabel="$p_1$")
    region_legend(figure, {f"Z = {Z}": {"color": c} for Z, c in colors.items()})


def high_momenta() -> None:
    _, panels = plt.subplots(1, 2, figsize=(10, 3.8), sharey=True)
    p1 = np.geomspace(0.3, 1e3, 200)
    for w, panel in zip((0.01, 1), panels, strict=True):
        for Z, color in zip((1, 2, 4, 6, 8, 10), shades(6), strict=True):
            ratio = gaunt(p1, w, Z, "eh") / gaunt(p1, w, Z, "bh")
            panel.semilogx(p1, 100 * (ratio - 1), color=color, label=f"Z = {Z}")
        panel.set(title=f"$w$ = {w}", xlabel="$p_1$")
    panels[0].set(ylabel="EH / BH - 1 (%)")
    panels[0].legend(ncols=2)


def thermal_averages() -> None:
    figure, grid = plt.subplots(2, 3, figsize=(11, 7), sharex=True)
    x, thetas = np.geomspace(1e-8, 1e10, 300), [*10.0 ** np.arange(-8, 0), 0.3]
    choices = [("kl", "standard"), ("nr", "standard"), ("bh", "standard")]
    choices += [("bh", "relativistic"), ("eh", "relativistic")]
    for (method, convention), panel in zip(choices, grid.flat, strict=False):
        for theta, color in zip(thetas, shades(9), strict=True):
            values = thermal(x, theta, method=method, convention=convention)
            panel.loglog(x, values, color=color, label=f"{theta:g}")
        panel.set(title=f"{method}, {convention}", ylim=(3e-3, 1e2))
    figure.legend(
        handles=panel.get_lines(), title=r"$\theta$", loc="outside right upper"
    )
    for method, style in {
        "eh": "k-",
        "bh": "b--",
        "nr": "r:",
        "nr-corrected": "y-.",
        "kl": "g--",
    }.items():
        grid[1, 2].loglog(x, thermal(x, 1e-5, method=method), style, label=method)
    grid[1, 2].set(title=r"$\theta = 10^{-5}$, standard", ylim=(3e-3, 1e2))
    grid[1, 2].legend(fontsize=8, loc="lower left")
    figure.supxlabel(X_LABEL)
    figure.supylabel(r"$\bar g$")


def thermal_maps() -> None:
    figure, panels = plt.subplots(1, 3, figsize=(11, 4.2), sharey=True)
    x, theta = np.geomspace(1e-6, 1e7, 300), np.geomspace(1e-7, 1, 200)

    def departure(Z: int, method: str) -> np.ndarray:
        ratio = thermal(x, theta[:, None], Z, method=method) / thermal(
            x, theta[:, None], Z
        )
        if method != "bh":
            return np.abs(ratio - 1)
        # As in the paper, BH counts only where it holds for every larger x too.
        return np.maximum.accumulate(np.abs(ratio - 1)[:, ::-1], axis=1)[:, ::-1]

    errors, helium = (
        {method: departure(1, method) for method in REGIONS},
        departure(2, "bh"),
    )
    for tolerance, panel in zip(TOLERANCES, panels, strict=True):
        paint(panel, x, theta, errors, tolerance)
        panel.contour(x, theta, helium, [tolerance], colors="k", linestyles="--")
        panel.set(title=f"Z = 1, within {100 * tolerance:g}%", xlabel=X_LABEL)
    panels[0].set(ylabel=r"$\theta$")
    region_legend(figure, {"edge of bh for Z = 2": {"color": "k", "ls": "--"}})


def van_hoof() -> None:
    default = Path(__file__).resolve().parents[3] / "shared"
    folder = Path(os.environ.get("BRPACK_EXTERNAL_DATA", default))
    path = folder / "published/vanhoof2015/gauntff_merged_Z10.dat"
    figure = plt.figure(figsize=(10 if path.exists() else 6, 3.8))
    if path.exists():
        left, right = figure.subplots(1, 2, sharex=True)
        right.set(xlabel=X_LABEL, ylabel="EH / van Hoof et al. (2015) - 1 (%)")
    else:
        left = figure.subplots()
    rows = np.arange(50, 116)
    x = 10 ** (-16 + 0.2 * rows)
    for column, color in zip((20, 30, 40), shades(3), strict=True):
        kT = 10**2 * const.h * const.c * const.Ryd / 10 ** (-6 + 0.2 * column)
        theta = (kT / REST_ENERGY).to_value(u.one)
        ours = thermal(x, theta, 10, convention="itoh")
        left.loglog(x, ours, color=color, label=rf"$\theta$ = {theta:.2g}")
        if path.exists():
            lines = [line for line in path.read_text().splitlines() if "#" not in line]
            theirs = np.loadtxt(lines)[rows, column]
            right.plot(x, 100 * (ours / theirs - 1), color=color)
    left.set(title="EH, Z = 10", xlabel=X_LABEL, ylabel=r"$R \bar g$", ylim=(0.1, 100))
    left.legend()


def draine() -> None:
    nu, kelvin = np.geomspace(1e6, 1e20, 300) * u.Hz, np.geomspace(10, 1e9, 200) * u.K
    point = nu, kelvin[:, None]
    ratio = brpack.gaunt_factor(*point, method="draine") / brpack.gaunt_factor(*point)
    _, panel = plt.subplots(figsize=(8, 4.2))
    levels, percent = [0, 0.1, 0.3, 1, 3, 10, 30, 100], 100 * np.abs(ratio.value - 1)
    colors = plt.colormaps["YlOrRd"](np.linspace(0, 1, 8))
    filled = panel.contourf(
        nu.value, kelvin.value, percent, levels, colors=colors, extend="max"
    )
    panel.plot(
        (const.k_B * kelvin / const.h).to_value(u.Hz),
        kelvin.value,
        "k--",
        label=r"$h\nu = kT$",
    )
    panel.set(
        xscale="log",
        yscale="log",
        xlabel="Frequency (Hz)",
        ylabel="Temperature (K)",
        xlim=(1e6, 1e20),
    )
    panel.legend(loc="lower right")
    plt.colorbar(filled, label="|Draine / EH - 1| (%)")


if __name__ == "__main__":
    plt.rcParams["figure.constrained_layout.use"] = True
    for draw in (
        single_electrons,
        transition,
        low_charge_maps,
        high_charge_maps,
        high_momenta,
        thermal_averages,
        thermal_maps,
        van_hoof,
        draine,
    ):
        draw()
    plt.show()
