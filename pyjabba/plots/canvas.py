"""What every plot shares: its grid of panels, its legend and its file."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties

from pyjabba.file_labels import claimed
from pyjabba.files import PathLike, safe_name
from pyjabba.plots import marks, page, style
from pyjabba.plots.fonts import supply_fonts, texts
from pyjabba.plots.options import USUAL_CEX, Options, Output, Panels
from pyjabba.plots.style import Look
from pyjabba.printing import say
from pyjabba.staging import staged

#: By name, a function that draws each panel.
Painters: TypeAlias = Mapping[str, Callable[[Axes], None]]

#: The inches of one panel: alone, among a few, and among many. Two or three of them side by side
#: are about as wide as a printed page, so that their text is printed at nearly its own size.
_ALONE, _FEW, _MANY = (6.0, 3.8), (3.7, 2.6), (2.5, 1.8)
_MOST_FEW = 8


@dataclass(frozen=True)
class Sheet:
    """A figure, described but not yet drawn.

    Attributes:
        prefix: The start of the file's name, such as "Kobe".
        label: The rest of it, which names the assessment and scenario.
        panels: By name, a function that draws each panel.
        key: The labelled artists of the legend.
        size: One panel's width and height in inches, if not the usual.
        ncols: The number of columns, if not the usual.
        panel_file: The name of one panel's file.
        table: What R's plot returns. The figure carries it as ``table``.
    """

    prefix: str
    label: str
    panels: Painters
    key: Sequence[Artist] = field(default=())
    size: tuple[float, float] | None = None
    ncols: int | None = None
    panel_file: str = "{prefix}_{label}_{panel}"
    table: pd.DataFrame | tuple[pd.DataFrame, ...] | None = None

    def render(self, output: Output) -> Figure:
        """Draw the figure, and save it or its panels if asked. Its label is its file's stem."""
        options = Options(**output)
        label = claimed(self.label, options.output_dir or ".") if options.saves else self.label
        return dataclasses.replace(self, label=label)._render(options)

    def _render(self, options: Options) -> Figure:
        ax = options.ax
        if not options.add:
            page.close()
        elif ax is None and not options.saves:
            ax = page.free_panels(len(self.panels))
        apart = options.saves and options.single_plots
        figure = self._draw(list(self.panels), ax, options, not apart or len(self.panels) == 1)
        if apart:
            singles = {self._stem(name): self._draw([name], None, options) for name in self.panels}
            _save(singles, options)
        elif options.saves:
            _save({f"{self.prefix}_{self.label}": figure}, options)
        if self.table is not None:
            vars(figure)["table"] = self.table
        return figure

    def _stem(self, panel: str) -> str:
        return self.panel_file.format(prefix=self.prefix, label=self.label, panel=safe_name(panel))

    def _draw(self, names: list[str], ax: Panels, options: Options, sized: bool = True) -> Figure:
        n = len(names)
        ncols = (
            options.columns(n) or self.ncols or (2 if n <= _MOST_FEW else 3 if n <= 60 else None)
        )
        usual = self.size or (_ALONE if n == 1 else _FEW if n <= _MOST_FEW else _MANY)
        figure, axes = style.panels(n, ax, ncols=ncols, size=usual)
        for name, panel in zip(names, axes, strict=True):
            self.panels[name](panel)
            _adjust(panel, options)
            supply_fonts(panel)
        key, scale = options.legend_entries(self.key), options.plot_cex / USUAL_CEX
        inside = ax is not None or options.legend_loc is not None
        if key and inside:
            columns = options.legendncol or 1 + len(key) // 12
            look: Look = {"loc": options.legend_place, "fontsize": options.legend_size}
            style.legend(axes[0], key, ncols=columns, **look)
        if ax is None:
            width, height = (options.width, options.height) if sized else (None, None)
            _label_outer_panels(axes)
            figure.set_label(f"{self.prefix}_{self.label}")
            figure.set_figwidth(width or figure.get_figwidth())
            extra = _legend_below(figure, key, options) if key and not inside else 0
            figure.set_figheight(height or figure.get_figheight() + extra)
            scale *= _room(axes, figure.get_figwidth(), figure.get_figheight() - extra, usual)
        _scale_text(axes, scale * page.text_scale())
        return figure


def _adjust(ax: Axes, options: Options) -> None:
    """Apply the options that concern each panel."""
    if options.ymax != 1:
        low, high = ax.get_ylim()
        ax.set_ylim(low * options.ymax if low < 0 else low, high * options.ymax)
    if options.tickEndYr and ax.get_xlabel() == "Year":
        first, last = ax.get_xlim()
        clear = last - 0.15 * (last - first)
        ax.set_xticks([*(x for x in ax.get_xticks() if first <= x < clear), math.floor(last)])
    if not options.xylabs:
        ax.set(xlabel="", ylabel="")
    if not options.label_add:
        marks.heading(ax, "")


def _label_outer_panels(axes: list[Axes]) -> None:
    """Drop an axis label that the panel below, or the one to the left, repeats."""
    ncols = axes[0].get_gridspec().ncols  # type: ignore[union-attr]
    labels = [(ax.get_xlabel(), ax.get_ylabel()) for ax in axes]
    for i, (ax, (x, y)) in enumerate(zip(axes, labels, strict=True)):
        if i + ncols < len(axes) and labels[i + ncols][0] == x:
            ax.xaxis.label.set_text("")
        if i % ncols and labels[i - 1][1] == y:
            ax.yaxis.label.set_text("")


def _room(axes: list[Axes], width: float, height: float, usual: tuple[float, float]) -> float:
    """The size of text that suits the panels: below 1 if they have less room than they need."""
    nrows, ncols = axes[0].get_gridspec().get_geometry()  # type: ignore[union-attr]
    shares = np.array([width / ncols, height / nrows]) / np.minimum(usual, _FEW)
    return float(np.clip(shares.min(), 0.5, 1))


def _scale_text(axes: list[Axes], scale: float) -> None:
    for ax in axes if abs(scale - 1) > 0.01 else ():
        tick_size = FontProperties(size=_tick_size(ax)).get_size_in_points()
        for text in texts(ax):
            text.set_fontsize(scale * float(text.get_fontsize()))
        ax.tick_params(labelsize=scale * tick_size)


def _tick_size(ax: Axes) -> float | str:
    return ax.xaxis.get_tick_params().get("labelsize", rcParams["xtick.labelsize"])


def _legend_below(figure: Figure, key: Sequence[Artist], options: Options) -> float:
    """Add a legend with as many columns as fit the figure's width; return its height in inches."""
    look: Look = {"frameon": False, "fontsize": options.legend_size, "columnspacing": 1.2}
    look |= {"handlelength": 1.8, "handletextpad": 0.5, "loc": "outside lower center"}
    ncols = min(len(key), options.legendncol or 10)
    while True:
        rows = math.ceil(len(key) / ncols)
        ncols = math.ceil(len(key) / rows)
        legend = figure.legend(key, [" "] * len(key), ncols=ncols, **look)
        style.name_entries(legend, key)
        width, height = (pixels / figure.dpi for pixels in legend.get_window_extent().size)
        room = figure.get_figwidth() - 0.2
        if width <= room or ncols == 1:
            return height + 0.1
        legend.remove()
        ncols = max(1, min(ncols - 1, math.ceil(ncols * room / width)))


def _save(figures: Mapping[str, Figure], options: Options) -> None:
    save_together(figures.items(), options.output_dir or ".", options.res, options.verbose)


def save_together(
    figures: Iterable[tuple[str, Figure]], folder: PathLike, res: int, verbose: bool
) -> list[Path]:
    """Save figures under their stems: all of them, or none if anything fails."""
    with staged(folder) as new:
        names = [style.save(figure, new / f"{stem}.png", res).name for stem, figure in figures]
    paths = [Path(folder, name) for name in names]
    for path in paths if verbose else ():
        say(f"Wrote {path}")
    return paths
