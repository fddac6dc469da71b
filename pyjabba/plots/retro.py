"""Plots of refits: retrospective peels, their predictions, and the jackknife."""

import dataclasses
from collections.abc import Sequence
from functools import partial
from typing import Unpack

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.typing import ColorType

from pyjabba import checks
from pyjabba.diagnostics.arguments import Hindcast, SeriesChoice, fits_by_peel
from pyjabba.diagnostics.retrospective import jbretro, rho_table
from pyjabba.diagnostics.skill import prediction_skill
from pyjabba.plots import marks, subjects
from pyjabba.plots.calling import plot
from pyjabba.plots.canvas import Sheet
from pyjabba.plots.fits import measure
from pyjabba.plots.options import Output
from pyjabba.plots.palettes import Colours
from pyjabba.plots.style import Look
from pyjabba.plots.subjects import NotApplicable, shown
from pyjabba.plots.trajectories import SUMMARY_TYPES, Track, around_reference, track_panels
from pyjabba.projections.draws import Fits, named_fits
from pyjabba.results.fit import JabbaFit

_RHO = "\N{GREEK SMALL LETTER RHO}"


@plot
def jbplot_retro(
    hc: Hindcast,
    type: checks.Choice = ("B", "F", "BBmsy", "FFmsy", "procB", "SP"),
    forecast: bool = False,
    ylabs: checks.Choice | None = None,
    xlim: Sequence[float] | None = None,
    cols: Colours = None,
    **output: Unpack[Output],
) -> Figure:
    """The full fit and each peel, with Mohn's rho. The figure's ``table`` is ``jbretro``'s.

    Args:
        hc: The result of ``hindcast_jabba``.
        type: The panels: any of "B", "F", "BBmsy", "FFmsy", "BB0", "procB" and "SP".
        forecast: Add each peel's forecast of the next year, and forecast rho.
        ylabs: A y label for each panel.
        xlim: The first and last years to show.
        cols: A colour for each peel.
    """
    fits = fits_by_peel(hc)
    tracks = _peel_tracks(fits, cols)
    trajectories = track_panels(tracks, type, ylabs, xlim)

    def draw(name: str, ax: Axes) -> None:
        note = f"Mohn's {_RHO} = {_rho(fits, name, 0)}"
        trajectories[name](ax)
        if checks.flag("forecast", forecast) and name != "SP":
            note += f", forecast {_RHO} = {_rho(fits, name, 1)}"
            for track in tracks[1:]:
                step = track.series(name)["mu"].iloc[-track.cut - 1 :].head(2)
                _draw_step(ax, step, track.look["color"])
            left, right = ax.get_xlim()
            ax.set_xlim(left, right + 0.015 * (right - left))  # room for the last marker
        marks.note(ax, note + " (MSY)" * (name == "SP"))

    panels = {name: partial(draw, name) for name in trajectories}
    key = [track.key for track in tracks]
    label, table = fits[0].labels.file_label(), jbretro(hc, list(panels), forecast)
    return Sheet("Retro", label, panels, key, table=table).render(output)


def _peel_tracks(fits: dict[int, JabbaFit], cols: Colours) -> list[Track]:
    tracks = around_reference({f"Data to {fit.yr[-1] - n}": fit for n, fit in fits.items()}, cols)
    return [dataclasses.replace(track, cut=n) for track, n in zip(tracks, fits, strict=True)]


def _rho(fits: dict[int, JabbaFit], quantity: str, ahead: int) -> str:
    rho = rho_table(fits, [quantity], ahead).to_numpy()[-1, 0]
    return f"{rho:z.2f}".replace("-", "\N{MINUS SIGN}") if np.isfinite(rho) else "undefined"


def _draw_step(ax: Axes, step: pd.Series, colour: ColorType) -> None:
    """A one-year forecast, from its last fitted value."""
    look: Look = {"linestyle": ":", "marker": "D", "markersize": 3.5}
    ax.plot(step, color=colour, markevery=[-1], zorder=5, **look)


@plot
def jbplot_hcxval(
    hc: Hindcast,
    index: SeriesChoice = None,
    naive_min: float = 0.1,
    mase_adj: bool = False,
    minyr: int | None = None,
    cols: Colours = None,
    **output: Unpack[Output],
) -> Figure:
    """Each peel's prediction of the next observation, with the MASE. Its ``table`` is ``jbmase``'s.

    Series with too few observations in the peeled years are left out.

    Args:
        hc: The result of ``hindcast_jabba``.
        index: The series to show, by name or by position from 1; by default all.
        naive_min: As for ``jbmase``.
        mase_adj: Show the adjusted MASE too.
        minyr: The first year to show; by default ten years before the deepest peel's last.
        cols: A colour for each peel.
    """
    fits = fits_by_peel(hc)
    full, tracks = fits[0], _peel_tracks(fits, cols)
    naive_min = checks.number("naive_min", naive_min, at_least=0)
    skill = prediction_skill(fits, naive_min, subjects.series_names(full.input, index))
    if skill.resids.empty:
        raise NotApplicable(
            "No series has enough observations in the peeled years. Use more peels."
        )
    cut_year = full.yr[-1] - max(fits)
    first = cut_year - 10 if minyr is None else min(checks.integer("minyr", minyr), cut_year - 1)
    scores = skill.mase.iloc[:-1].set_index("Index")

    def draw(name: str, ax: Axes) -> None:
        table = _fitted(full, name).loc[first:]
        marks.band(ax, table.index, table["hat.lci"], table["hat.uci"])
        ax.plot(table["hat"], **tracks[0].look)
        ax.plot(table["obs"], zorder=4, **marks.point(markersize=5.5))
        tested = set(skill.resids.loc[skill.resids["Index"] == name, "Year"])
        for track in tracks[1:]:
            if (year := full.yr[-1] - track.cut + 1) in tested:
                _draw_prediction(ax, _fitted(track.fit, name).loc[first:year], track.look)
        marks.year_axes(ax, measure(full, name), table.index, pad=0.6)
        adjusted = f" (adj. {scores.at[name, 'MASE.adj']:.2f})" * checks.flag("mase_adj", mase_adj)
        marks.heading(ax, shown(name), f"MASE = {scores.at[name, 'MASE']:.2f}{adjusted}")

    key = [track.key for track in tracks] + [
        marks.line_key("Observed", **marks.POINT),
        marks.line_key("Predicted", linestyle=":", marker="D", markersize=3.5),
    ]
    panels = {name: partial(draw, name) for name in skill.resids["Index"].unique()}
    label = full.labels.file_label()
    return Sheet("hcxval", label, panels, key, table=skill.mase).render(output)


def _fitted(fit: JabbaFit, name: str) -> pd.DataFrame:
    table = pd.DataFrame(fit.diags)
    return table[table["name"] == name].set_index("year")


def _draw_prediction(ax: Axes, table: pd.DataFrame, look: Look) -> None:
    ax.plot(table["hat"].iloc[:-1], **look)
    _draw_step(ax, table["hat"].tail(2), look["color"])
    tested = marks.point(markersize=5.5, markerfacecolor=look["color"])
    ax.plot(table["obs"].tail(1), zorder=4.5, **tested)


@plot
def jbplot_jackknife(
    fits: Fits,
    type: checks.Choice = SUMMARY_TYPES,
    plotCIs: bool = True,
    ylabs: checks.Choice | None = None,
    xlim: Sequence[float] | None = None,
    cols: Colours = None,
    **output: Unpack[Output],
) -> Figure:
    """The full fit, and the fits that each leave out one index.

    Args:
        fits: The result of ``jackknife_jabba``, whose first fit is the full one.
        type: The panels: any of "B", "F", "BBmsy", "FFmsy", "BB0", "procB" and "SP".
        plotCIs: Draw the full fit's 95% interval.
        ylabs: A y label for each panel.
        xlim: The first and last years to show.
        cols: A colour for each of the other fits.
    """
    named = named_fits(fits)
    tracks = around_reference(named, cols, checks.flag("plotCIs", plotCIs))
    panels, key = track_panels(tracks, type, ylabs, xlim), [track.key for track in tracks]
    return Sheet("Jackknife", tracks[0].fit.labels.file_label(), panels, key).render(output)
