"""Plots of fitted trajectories: of one fit, of scenarios, of peels and of the jackknife."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Unpack

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.typing import ColorType

from pyjabba.analysis import (
    Fits,
    Hindcast,
    SeriesChoice,
    fits_by_peel,
    jbretro,
    named_fits,
    prediction_skill,
    require_fit,
    rho_table,
    shared_labels,
)
from pyjabba.base import NotApplicable, checks, claimed, own_name, safe_name, write_csv
from pyjabba.plots import marks, style, subjects
from pyjabba.plots.calling import plot
from pyjabba.plots.canvas import Output, Painters, Sheet
from pyjabba.plots.data import measure
from pyjabba.plots.style import Colours, Look
from pyjabba.plots.subjects import axis_label, math, shown
from pyjabba.results import JabbaFit

TYPES = ("B", "F", "BBmsy", "FFmsy", "BB0", "procB", "SP")
SUMMARY_TYPES = ("B", "F", "BBmsy", "FFmsy", "BB0", "SP")

_RHO = "\N{GREEK SMALL LETTER RHO}"


@dataclass(frozen=True, eq=False)
class Track:
    """One fit among several, and how to draw it."""

    name: str
    fit: JabbaFit
    look: Look
    #: The colour and opacity of its 95% interval, or None for no interval.
    band: tuple[ColorType, float] | None = None
    #: The number of final years to leave out.
    cut: int = 0
    #: Whether the interval's edges are drawn, to tell it from others.
    outlined: bool = False

    def series(self, quantity: str) -> pd.DataFrame:
        return pd.DataFrame(self.fit.timeseries.sel(quantity=quantity).to_pandas())

    @property
    def key(self) -> Artist:
        return marks.line_key(subjects.shown(self.name), **self.look)


def around_reference(
    fits: dict[str, JabbaFit], cols: Colours, interval: bool = True
) -> list[Track]:
    """A track for each fit: the first in black with its interval, and the others in colour."""
    (name, reference), *others = fits.items()
    first = Track(
        name, reference, {"color": style.INK, "linewidth": 2}, (style.BAND, 1) if interval else None
    )
    looks = _line_looks(cols, len(others))
    return [first] + [
        Track(name, fit, look) for (name, fit), look in zip(others, looks, strict=True)
    ]


def _line_looks(cols: Colours, n: int) -> list[Look]:
    colours = style.colours(cols, n)
    if cols is None:  # black is the reference's
        colours = [style.MUTED if colour == "#000000" else colour for colour in colours]
    return [{"color": colours[i], "linestyle": style.dashes(i), "linewidth": 1.3} for i in range(n)]


def track_panels(
    tracks: Sequence[Track],
    types: checks.Choice,
    ylabs: checks.Choice | None,
    xlim: Sequence[float] | None,
) -> Painters:
    """For each of ``types``, the function that draws every track."""
    labels = shared_labels(track.fit for track in tracks)
    window = marks.year_window(xlim, np.concatenate([track.fit.yr for track in tracks]))
    defaults = {name: axis_label(name, labels) for name in checks.chosen("type", types, TYPES)}
    in_r = checks.sequence(ylabs)
    if len(in_r) > len(defaults):  # R has a label for every type, shown or not
        by_type = dict(zip(SUMMARY_TYPES if len(in_r) == 6 else TYPES, in_r, strict=False))
        ylabs = [by_type.get(name, default) for name, default in defaults.items()]
    return {
        name: partial(_draw_production, tracks, axis_label("B", labels), ylabel)
        if name == "SP"
        else partial(_draw_quantity, tracks, name, ylabel, window)
        for name, ylabel in subjects.own_labels(ylabs, defaults).items()
    }


def _draw_quantity(
    tracks: Sequence[Track], name: str, ylabel: str, window: tuple[float, float], ax: Axes
) -> None:
    for track in tracks:
        table = track.series(name).loc[window[0] : min(window[1], track.fit.yr[-1] - track.cut)]
        ends = table.index, table["lci"], table["uci"]
        if track.band and track.outlined:
            marks.outlined_band(ax, *ends, track.look, track.band[1])
        elif track.band:
            marks.band(ax, *ends, *track.band)
        ax.plot(table["mu"], **track.look)
    marks.year_axes(ax, ylabel, window)
    if name in ("BBmsy", "FFmsy"):
        marks.reference_line(ax, 1)
    elif len(tracks) == 1 and name != "procB":
        marks.reference_line(ax, *_reference_level(tracks[0].fit, name))
    if name == "procB":
        marks.about_zero(ax, 0.1)
    else:
        marks.from_zero(ax)


def _reference_level(fit: JabbaFit, name: str) -> tuple[float, str]:
    """The median reference point of "B", "BB0" or "F", and its symbol."""
    dynamics = fit.model.dynamics(fit.posteriors)
    Bref, Fref = subjects.references(fit.labels)
    levels = {"B": dynamics.Bmsy, "BB0": dynamics.Bmsy / dynamics.K, "F": dynamics.Hmsy}
    return float(np.median(levels[name])), math(Fref if name == "F" else Bref)


def _draw_production(tracks: Sequence[Track], xlabel: str, ylabel: str, ax: Axes) -> None:
    for track in tracks:
        B, SP = (track.fit.pfunc[column].to_numpy() for column in ("SB_i", "SP"))
        ax.plot(B, SP, marker="o", markersize=4.5, markevery=[int(SP.argmax())], **track.look)
    ax.set_xlim(0, 1.02 * ax.dataLim.xmax)
    marks.from_zero(ax)
    marks.plain_numbers(ax.xaxis, 4)
    marks.plain_numbers(ax.yaxis)
    style.label(ax, xlabel, ylabel)


def _alone(fit: JabbaFit, interval: bool = True) -> list[Track]:
    return around_reference({fit.scenario: fit}, None, interval)


def _scenario_tracks(fits: dict[str, JabbaFit], cols: Colours, intervals: bool) -> list[Track]:
    colours, alpha = style.colours(cols, len(fits)), min(0.12, 0.24 / len(fits))
    return [
        Track(
            name,
            fit,
            {"color": colours[i], "linestyle": style.own_dashes(i), "linewidth": 1.8},
            (colours[i], alpha) if intervals else None,
            outlined=True,
        )
        for i, (name, fit) in enumerate(fits.items())
    ]


@plot
def jbplot_trj(
    jabba: JabbaFit,
    type: checks.Choice = ("B", "F", "BBmsy", "FFmsy", "BB0"),
    ylabs: checks.Choice | None = None,
    xlim: Sequence[float] | None = None,
    **output: Unpack[Output],
) -> Figure:
    """Median trajectories with 95% intervals. As in R, each is saved to a file of its own.

    Args:
        jabba: A fit.
        type: One or more of "B", "F", "BBmsy", "FFmsy" and "BB0".
        ylabs: A y label for each.
        xlim: The first and last years to show.
    """
    fit = require_fit(jabba)
    panels = track_panels(_alone(fit), type, ylabs, xlim)
    prefix = next(iter(panels)) if len(panels) == 1 else "Trajectories"
    output.setdefault("single_plots", len(panels) > 1)
    sheet = Sheet(prefix, fit.labels.file_label(), panels, panel_file="{panel}_{label}")
    return sheet.render(output)


@plot
def jbplot_procdev(jabba: JabbaFit, **output: Unpack[Output]) -> Figure:
    """The process deviations of log biomass, with 95% intervals.

    Args:
        jabba: A fit.
    """
    fit = require_fit(jabba)
    panels = track_panels(_alone(fit), "procB", None, None)
    return Sheet("ProcDev", fit.labels.file_label(), panels).render(output)


@plot
def jbplot_summary(
    jabbas: Fits,
    type: checks.Choice = SUMMARY_TYPES,
    plotCIs: bool = True,
    ylabs: checks.Choice | None = None,
    prefix: str = "Summary",
    xlim: Sequence[float] | None = None,
    cols: Colours = None,
    *,
    save_summary: bool = False,
    **output: Unpack[Output],
) -> Figure:
    """The trajectories and production curves of one fit, or of several scenarios.

    Args:
        jabbas: A fit, or a list or dict of fits.
        type: The panels: any of "B", "F", "BBmsy", "FFmsy", "BB0", "procB" and "SP".
        plotCIs: Draw 95% intervals.
        ylabs: A y label for each panel.
        prefix: The start of the file's name.
        xlim: The first and last years to show.
        cols: A colour for each fit.
        save_summary: Write the trajectories to PREFIX_ASSESSMENT_SCENARIO.csv in ``output_dir``.
    """
    fits = named_fits(jabbas)
    intervals = checks.flag("plotCIs", plotCIs)
    if len(fits) == 1 and cols is None:
        tracks = _alone(next(iter(fits.values())), intervals)
    else:
        tracks = _scenario_tracks(fits, cols, intervals)
    key = [track.key for track in tracks] if len(tracks) > 1 else []
    label = shared_labels(fits.values()).file_label()
    sheet = Sheet(safe_name(prefix), label, track_panels(tracks, type, ylabs, xlim), key)
    figure = sheet.render(output)
    if checks.flag("save_summary", save_summary):
        tables = {name: fit.timeseries.to_series().unstack("stat") for name, fit in fits.items()}
        folder = output.get("output_dir") or "."
        path = Path(folder, own_name(f"{sheet.prefix}_{claimed(label, folder)}.csv", folder))
        write_csv(pd.concat(tables, names=["run"]), path)
    return figure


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
