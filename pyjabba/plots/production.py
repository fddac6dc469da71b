"""Plots of the surplus production curve against what the stock did."""

from typing import Unpack

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pyjabba.arrays import Array
from pyjabba.diagnostics.arguments import require_fit
from pyjabba.plots import marks, style, subjects
from pyjabba.plots.calling import plot
from pyjabba.plots.canvas import Sheet
from pyjabba.plots.kobe import ZONE_ALPHA, draw_path, path_key
from pyjabba.plots.options import Output
from pyjabba.plots.style import Look
from pyjabba.results.fit import JabbaFit

_CURVE: Look = {"color": "#00456e", "linewidth": 2}


@plot
def jbplot_spphase(jabba: JabbaFit, **output: Unpack[Output]) -> Figure:
    """Catch against biomass, over the surplus production curve and the Kobe colours.

    In the hatched area F exceeds Fmsy, yet the catch is below the production, so biomass grows.

    Args:
        jabba: A fit.
    """
    fit = require_fit(jabba)
    low, high = fit.estimates.loc["MSY", ["lci", "uci"]]

    def draw(ax: Axes) -> None:
        _draw_phase(ax, fit, fit.best_catch, 0, high)
        ax.axhspan(low, high, color="white", alpha=0.45, linewidth=0, zorder=1.5)
        ax.set_ylabel(subjects.with_unit("Catch and surplus production", fit.labels))

    key = [
        marks.line_key("Surplus production", **_CURVE),
        marks.patch_key("95% interval of MSY", "#eeeeee", linewidth=0.5, edgecolor=style.MUTED),
        *path_key(fit.yr, "Catch"),
    ]
    label = fit.labels.file_label()
    return Sheet("SPphase", label, {"all": draw}, key, (6, 4.5)).render(output)


@plot
def jbplot_spdyn(jabba: JabbaFit, **output: Unpack[Output]) -> Figure:
    """Each year's realised production, B[t+1] - B[t] + catch[t], against its biomass B[t].

    Args:
        jabba: A fit.
    """
    fit = require_fit(jabba)
    # SPt is dated by the year in which the production shows, one after the biomass that made it.
    realised = fit.timeseries.sel(stat="mu", quantity="SPt").to_numpy()[1:]

    def draw(ax: Axes) -> None:
        _draw_phase(ax, fit, realised, min(0, 1.15 * realised.min()), 0)
        ax.axhline(0, color=style.INK, linewidth=0.5)

    key = [marks.line_key("Expected", **_CURVE), *path_key(fit.yr[:-1], "Realised")]
    label = fit.labels.file_label()
    return Sheet("SPdyn", label, {"all": draw}, key, (6, 4.5)).render(output)


def _draw_phase(ax: Axes, fit: JabbaFit, y: Array, bottom: float, least_top: float) -> None:
    B = fit.timeseries.sel(stat="mu", quantity="B").to_numpy()[: len(y)]
    biomass, production = (fit.pfunc[column].to_numpy() for column in ("SB_i", "SP"))
    MSY, target = production.max(), fit.labels.target
    Bref = biomass[production.argmax()] if target is None else target * biomass[-1]
    Fref = np.interp(Bref, biomass, production) / Bref
    right, top = (
        1.04 * max(biomass.max(), B.max()),
        1.1 * max(y.max(), MSY * max([1, *_past_regimes(fit).values()]), least_top),
    )
    for span, below, above in ((0, Bref), "yellow", "red"), ((Bref, right), "green", "orange"):
        at_Fmsy = np.multiply(span, Fref)
        marks.band(ax, span, bottom, at_Fmsy, style.KOBE[below], ZONE_ALPHA)
        marks.band(ax, span, at_Fmsy, np.maximum(at_Fmsy, top), style.KOBE[above], ZONE_ALPHA)
    at_Fmsy = biomass * Fref
    hatched: Look = {"facecolor": "none", "edgecolor": style.KOBE["yellow"], "lw": 0}
    growing = (production > at_Fmsy) & (biomass < Bref)
    ax.fill_between(biomass, at_Fmsy, production, growing, hatch="||||", **hatched)
    ax.plot(biomass, production, **_CURVE)
    _draw_past_regimes(ax, fit, biomass, production)
    ax.vlines(Bref, bottom, Bref * Fref, **marks.REFERENCE)
    marks.reference_line(ax, MSY, "MSY")
    draw_path(ax, B, y)
    ax.set(xlim=(0, right), ylim=(bottom, top))
    marks.plain_numbers(ax.xaxis, 5)
    marks.plain_numbers(ax.yaxis)
    style.label(ax, *(subjects.axis_label(name, fit.labels) for name in ("B", "SP")))


def _past_regimes(fit: JabbaFit) -> dict[str, float]:
    """By their years, the earlier regimes' median r over the last one's."""
    r = fit.estimates["mu"]
    return {name[2:]: r[name] / r["r"] for name in r.index if name.startswith("r.")}


def _draw_past_regimes(ax: Axes, fit: JabbaFit, biomass: Array, production: Array) -> None:
    peak = production.argmax()
    for years, ratio in _past_regimes(fit).items():
        ax.plot(biomass, ratio * production, color=_CURVE["color"], linewidth=1, linestyle=":")
        ax.text(biomass[peak], ratio * production[peak], years, ha="center", va="bottom", size=8)
