"""Medians and intervals through time, for each run of a table of draws."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.typing import ColorType

from pyjabba import checks
from pyjabba.plots import marks, palettes, style, subjects
from pyjabba.plots.palettes import Colours
from pyjabba.plots.style import Look
from pyjabba.projections.draws import quantiles_by_year
from pyjabba.projections.kobe import constant_catches

_RATIOS = ("stock", "harvest", "BBfrac")
#: More overlapping bands than this mix to mud, so they are drawn in grey.
_MOST_COLOURED_BANDS = 4


def strategy_names(table: pd.DataFrame, labels: subjects.Labels) -> dict[str, str]:
    """Each run's name for display. One that is named after a TAC shows it in full."""
    names = {str(run): subjects.shown(run) for run in table["run"].unique()}
    if "Catch" in table and (table["type"] == "prj").any():
        unit = style.literal(labels.catch_metric.strip("()[] "))
        for run, catch in constant_catches(table).dropna().items():
            if re.fullmatch(r"C[\d.]+", run):
                names[run] = f"{catch:,.12g} {unit}".strip()
    return names


@dataclass(frozen=True, eq=False)
class Ribbons:
    """The runs of a table, ready to draw. The fields are arguments of ``jbplot_ensemble``."""

    table: pd.DataFrame
    #: Those that will be drawn.
    columns: Sequence[str]
    cols: Colours
    intervals: bool
    fmax: float
    quantiles: Sequence[float] = (0.025, 0.975)
    xlim: Sequence[float] | None = None
    reflines: bool = True
    lty: checks.Numbers | checks.Choice | None = None
    lwd: checks.Numbers | None = None
    shadealpha: float | None = None
    bref_col: Colours = None

    def draw(self, column: str, ylabel: str, ax: Axes) -> None:
        """One column's panel."""
        first, last = marks.year_window(self.xlim, self.table["year"])
        summaries = {
            run: summary[column].loc[first:last] for run, summary in self._summaries.items()
        }
        for run, summary in summaries.items():
            self._draw_run(ax, run, summary)
        marks.year_axes(ax, ylabel, (first, last))
        self._draw_shared_start(ax, [summaries[run].iloc[:, 0] for run in self._forecasts], first)
        if checks.flag("reflines", self.reflines) and column in _RATIOS:
            marks.reference_line(ax, 1)
            if column == "BBfrac" and self.bref_col is not None:
                ax.lines[-1].set_color(palettes.colours(self.bref_col, 1)[0])
        if column == "Bdev":
            marks.about_zero(ax, 0.1)
        else:
            marks.from_zero(ax, self._cap(column))

    def key(self, names: dict[str, str]) -> list[Artist]:
        """The legend, which one fitted run does not need."""
        if len(names) == 1 and not self._forecasts:
            return []
        return [marks.line_key(names[run], **look) for run, look in self._looks.items()]

    @cached_property
    def _summaries(self) -> dict[str, pd.DataFrame]:
        levels = [0.5, *checks.interval("quantiles", self.quantiles, at_least=0, at_most=1)]
        return quantiles_by_year(self.table, self.columns, levels)

    @cached_property
    def _future(self) -> pd.DataFrame:
        needed = self.table.columns.intersection(["run", "year", "H", "harvest"])
        return self.table.loc[self.table["type"] == "prj", needed]

    @cached_property
    def _forecasts(self) -> list[str]:
        return [str(run) for run in self._future["run"].unique()]

    @cached_property
    def _looks(self) -> dict[str, Look]:
        runs = [str(run) for run in self.table["run"].unique()]
        fitted = [run for run in runs if run not in self._forecasts]
        colours: list[ColorType] = (
            [style.INK] if len(fitted) == 1 else palettes.colours(None, len(fitted))
        )
        colours += palettes.ordered_colours(None, len(self._forecasts))
        by_run = dict(zip(fitted + self._forecasts, colours, strict=True))
        if self.cols is not None:
            by_run = dict(zip(runs, palettes.colours(self.cols, len(runs)), strict=True))
        dashes = {run: style.own_dashes(i) for i, run in enumerate(fitted)}
        return {
            run: {"color": by_run[run], "linestyle": dashes.get(run, "-"), "linewidth": 1.4} | own
            for run, own in zip(runs, marks.line_looks(self.lty, self.lwd, len(runs)), strict=True)
        }

    def _draw_run(self, ax: Axes, run: str, summary: pd.DataFrame) -> None:
        years, look = summary.index, self._looks[run]
        median, low, high = summary.to_numpy().T
        ahead = len(self._forecasts)
        alike = ahead if run in self._forecasts else len(self._looks) - ahead
        if checks.flag("The choice to plot intervals", self.intervals):
            colour = look["color"] if alike <= _MOST_COLOURED_BANDS else style.MUTED
            if len(years) == 1:
                marks.whiskers(ax, years, low, high, look["color"])
            elif 1 < alike <= _MOST_COLOURED_BANDS:
                marks.outlined_band(ax, years, low, high, look, self._opacity(alike))
            else:
                marks.band(ax, years, low, high, colour, self._opacity(alike))
        ax.plot(years, median, marker="o" if len(years) == 1 else "", **look)

    def _opacity(self, bands: int) -> float:
        if self.shadealpha is None:
            return max(0.01, min(0.2, 0.3 / bands))
        return checks.number("shadealpha", self.shadealpha, at_least=0, at_most=1)

    def _draw_shared_start(self, ax: Axes, medians: list[pd.Series], first: float) -> None:
        """Mark where the data end, and draw in black the years in which no forecast differs."""
        if medians and (last_fitted := self._future["year"].min() - 1) > first:
            ax.axvline(last_fitted, color=style.MUTED, linewidth=0.7, linestyle=":")
        if len(medians) > 1:
            same = (
                (runs := pd.concat(medians, axis=1))
                .eq(runs.iloc[:, 0], axis=0)
                .all(axis=1)
                .cummin()
            )
            ax.plot(medians[0].reindex(same.index[same]), color=style.INK, linewidth=1.5)

    def _cap(self, column: str) -> float:
        """The most that an axis may show: F soars in the draws that collapse."""
        fmax = checks.number("The limit on F/Fmsy", self.fmax, above=0)
        if not self._forecasts or column not in ("H", "harvest") or "harvest" not in self._future:
            return np.inf
        cap = fmax * (self._future[column] / self._future["harvest"]).median()
        return cap if cap > 0 else np.inf
