"""Plots of the biological fits against their data, and of the joint draws."""

from functools import partial
from typing import Unpack

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import betaincinv

from pyjabba import checks
from pyjabba.biology.curve_fit import CurveFit, columns, intervals
from pyjabba.biology.fitting import BiologyFit
from pyjabba.biology.joint import BiologyDraws
from pyjabba.biology.model import SEX_NAMES
from pyjabba.biology.proportions import Maturity, Proportion
from pyjabba.diagnostics.arguments import SeriesChoice
from pyjabba.errors import InputError
from pyjabba.plots import marks, style
from pyjabba.plots.calling import plot
from pyjabba.plots.canvas import Sheet
from pyjabba.plots.options import Output
from pyjabba.plots.style import Look

_COLOURS = {"female": style.colour(1), "male": style.colour(0), "all": style.INK}
_AXES = {
    "length": "Length",
    "weight": "Weight",
    "age": "Age (years)",
    "maturity": "Share of females mature",
    "sex": "Share female",
}
_CLASSES = 25
_AS_READ: Look = {"color": style.INK, "linestyle": ":", "linewidth": 1.2}


@plot
def jbplot_biology(
    fits: BiologyFit, models: SeriesChoice = None, **output: Unpack[Output]
) -> Figure:
    """Each fitted curve, with its 95% interval, over the fish that it was fitted to.

    Maturity and sex are shown as shares by length class, with 95% binomial intervals.

    Args:
        fits: The result of ``fit_biology``.
        models: Some of "length_weight", "maturity", "sex_ratio" and "growth"; by default all.
    """
    if not isinstance(fits, BiologyFit):
        raise InputError(f"This plot needs the result of fit_biology, not {type(fits).__name__}.")
    chosen = {name: fits[name] for name in checks.chosen("models", models, list(fits))}
    key = [marks.line_key("Fitted curve"), marks.patch_key("95% interval", style.BAND)]
    if any(len(fit.model.parts) == 2 for fit in chosen.values()):
        key += _sex_key()
    if any(isinstance(fit.model, Proportion) for fit in chosen.values()):
        key.append(marks.line_key("Share in a length class", **marks.POINT))
    if "maturity" in chosen:
        key.append(marks.line_key("Maturity as read, with errors", **_AS_READ))
    panels = {name: partial(_draw_fit, fit) for name, fit in chosen.items()}
    return Sheet("Biology", "fits", panels, key, (4.2, 3.1)).render(output)


@plot
def jbplot_biology_draws(joint: BiologyDraws, **output: Unpack[Output]) -> Figure:
    """Spawning potential, M at age, steepness, and how M and growth vary together.

    Args:
        joint: The result of ``biology_draws``.
    """
    if not isinstance(joint, BiologyDraws):
        raise InputError(
            f"This plot needs the result of biology_draws, not {type(joint).__name__}."
        )
    sexes = joint.M_at_age.columns.unique("sex")

    def spawning(ax: Axes) -> None:
        _ribbon(ax, intervals(joint.spawning_potential), "all")
        style.label(ax, _AXES["length"], "Spawning potential")

    def mortality(ax: Axes) -> None:
        for sex in sexes:
            _ribbon(ax, intervals(joint.M_at_age[sex]), sex)
        marks.plain_numbers(ax.xaxis)
        marks.from_zero(ax)
        style.label(ax, _AXES["age"], "Natural mortality (per year)")

    def steepness(ax: Axes) -> None:
        ax.hist(joint.parameters["h"], 40, range=(0.2, 1), color=marks.DARK_BAND)
        style.label(ax, "Steepness h", "Draws")

    def growth(ax: Axes) -> None:
        for suffix, sex in SEX_NAMES.items():
            if sex in sexes:
                _dots(ax, joint.parameters["k" + suffix], joint.parameters["M" + suffix], sex)
        style.label(ax, "Growth coefficient k (per year)", "M at the reference age (per year)")

    panels = {"spawning": spawning, "mortality": mortality, "steepness": steepness, "k": growth}
    key = [marks.line_key("Median"), marks.patch_key("95% interval", style.BAND)]
    key += _sex_key() if len(sexes) == 2 else []
    return Sheet("Biology", "draws", panels, key, (4.2, 2.9)).render(output)


def _draw_fit(fit: CurveFit, ax: Axes) -> None:
    model, curves = fit.model, fit.predict()
    if isinstance(model, Proportion):
        _draw_shares(ax, fit.fish, model.y)
        ax.set_ylim(-0.03, 1.03)
    else:
        for suffix, rows in model.parts.items():
            _dots(ax, rows[model.x], rows[model.y], SEX_NAMES[suffix])
        marks.plain_numbers(ax.yaxis)
        marks.from_zero(ax)
    for sex, curve in curves.groupby("sex"):
        _ribbon(ax, curve.set_index(model.x), str(sex))
    if isinstance(model, Maturity):
        x = curves[model.x].to_numpy()
        ax.plot(x, np.median(model.observed(columns(fit.draws), x), axis=0), **_AS_READ)
    marks.plain_numbers(ax.xaxis)
    style.label(ax, _AXES[model.x], _AXES[model.y])
    marks.heading(ax, model.title.capitalize(), f"{len(fit.fish):,} fish")


def _draw_shares(ax: Axes, fish: pd.DataFrame, column: str) -> None:
    """The share in each length class, with Clopper and Pearson's interval."""
    classes = fish.groupby(pd.cut(fish["length"], _CLASSES, labels=False))
    x, yes, n = classes["length"].mean(), classes[column].sum(), classes.size()
    low = np.nan_to_num(betaincinv(yes, n - yes + 1, 0.025), nan=0)
    high = np.nan_to_num(betaincinv(yes + 1, n - yes, 0.975), nan=1)
    marks.whiskers(ax, x, low, high, style.MUTED)
    ax.plot(x, yes / n, zorder=3, **marks.POINT)


def _dots(ax: Axes, x: pd.Series, y: pd.Series, sex: str) -> None:
    alpha = float(np.clip(10 / np.sqrt(len(x)), 0.05, 0.5))
    ax.scatter(x, y, s=7, color=_COLOURS[sex], alpha=alpha, linewidths=0, rasterized=True)


def _ribbon(ax: Axes, curve: pd.DataFrame, sex: str) -> None:
    marks.band(ax, curve.index, curve["lci"], curve["uci"], _COLOURS[sex], alpha=0.2)
    ax.plot(curve.index, curve["median"], color=_COLOURS[sex], linewidth=1.4)


def _sex_key() -> list[Artist]:
    return [marks.patch_key(sex.capitalize(), _COLOURS[sex]) for sex in ("female", "male")]
