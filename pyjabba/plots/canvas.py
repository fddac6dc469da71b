"""What every plot shares: its keywords, its grid of panels, its legend and its file."""

import dataclasses
import math
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias, TypedDict

import numpy as np
import pandas as pd
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.legend import Legend

from pyjabba.base import InputError, PathLike, checks, claimed, own_name, safe_name, say, staged
from pyjabba.plots import marks, style
from pyjabba.plots.style import Look, Panels, supply_fonts, texts

Place: TypeAlias = str | tuple[float, float]

#: R JABBA's usual ``cex``, which stands for the house's text size.
USUAL_CEX = 0.8
_MAX_PIXELS = 30_000

#: By name, a function that draws each panel.
Painters: TypeAlias = Mapping[str, Callable[[Axes], None]]

#: The inches of one panel: alone, among a few, and among many. Two or three of them side by side
#: are about as wide as a printed page, so that their text is printed at nearly its own size.
_ALONE, _FEW, _MANY = (6.0, 3.8), (3.7, 2.6), (2.5, 1.8)
_MOST_FEW = 8

_PANEL = (4.4, 3.3)


class Output(TypedDict, total=False):
    """``Options``, as the keywords of a function."""

    ax: Panels
    add: bool
    mfrow: Sequence[int] | None
    output_dir: PathLike | None
    as_png: bool | None
    single_plots: bool
    width: float | None
    height: float | None
    res: int
    legend_loc: Place | None
    add_legend: bool
    legend_cex: float
    legendncol: int | None
    legendorder: Sequence[int] | None
    plot_cex: float
    xylabs: bool
    label_add: bool
    tickEndYr: bool
    ymax: float
    verbose: bool


@dataclass(frozen=True, kw_only=True)
class Options:
    """Keyword Args:
    ax: The axes to draw on, one for each panel. By default a new figure is made.
    add: Draw on the next free panels of ``jbpar``, or else of pyplot's current figure.
    mfrow: The (rows, columns) of a new figure, if they hold all its panels.
    output_dir: The folder in which to save the plot, as NAME_ASSESSMENT_SCENARIO.png.
    as_png: Whether to save it. The default is to save when ``output_dir`` is given.
    single_plots: Save a file for each panel, rather than one for the whole figure.
    width: The figure's width in inches.
    height: Its height. The text shrinks if the panels become too small for it.
    res: The file's dots per inch, 200 by default.
    legend_loc: A place inside the first panel, such as "topright", "upper right" or (0.1, 0.7).
        By default the legend goes below the panels, where it hides nothing.
    add_legend: Whether to draw the legend.
    legend_cex: The size of its text, where 0.8 is the usual.
    legendncol: Its number of columns.
    legendorder: Its entries in another order, by number from 1.
    plot_cex: The size of the other text, where 0.8 is the usual.
    xylabs: Whether to label the axes.
    label_add: Whether to head each panel with its name and statistic.
    tickEndYr: Add a tick at the last year.
    ymax: Stretch the y axis by this factor.
    verbose: Print the name of each file written.
    """

    ax: Panels = None
    add: bool = False
    mfrow: Sequence[int] | None = None
    output_dir: PathLike | None = None
    as_png: bool | None = None
    single_plots: bool = False
    width: float | None = None
    height: float | None = None
    res: int = 200
    legend_loc: Place | None = None
    add_legend: bool = True
    legend_cex: float = USUAL_CEX
    legendncol: int | None = None
    legendorder: Sequence[int] | None = None
    plot_cex: float = USUAL_CEX
    xylabs: bool = True
    label_add: bool = True
    tickEndYr: bool = False
    ymax: float = 1
    verbose: bool = False

    def __post_init__(self) -> None:
        flags = ("add", "single_plots", "add_legend", "xylabs", "label_add", "tickEndYr", "verbose")
        for name in flags:
            checks.flag(name, getattr(self, name))
        for name in ("legend_cex", "plot_cex", "ymax"):
            checks.number(name, getattr(self, name), above=0, at_most=20)
        if self.legendncol is not None:
            vars(self)["legendncol"] = checks.integer("legendncol", self.legendncol, at_least=1)
        res = checks.integer("res", self.res, at_least=20, at_most=1200)
        for name, inches in ("width", self.width), ("height", self.height):
            if inches is not None:
                checks.number(f"{name}, in inches,", inches, at_least=1, at_most=_MAX_PIXELS // res)
                if self.ax is not None:
                    raise InputError(f"{name} cannot resize the figure of ax. Leave one out.")

    @property
    def saves(self) -> bool:
        asked = self.output_dir is not None
        return asked if self.as_png is None else checks.flag("as_png", self.as_png)

    @property
    def legend_size(self) -> float:
        """The size of the legend's text, in points."""
        return 8 * self.legend_cex / USUAL_CEX

    @property
    def legend_place(self) -> Place:
        """``legend_loc`` in Matplotlib's words, whether it was given in those or in R's."""
        if not isinstance(self.legend_loc, str | None):
            return checks.pair("legend_loc", self.legend_loc, "(x, y) as fractions of the panel")
        in_r = {"top": "upper center", "bottom": "lower center", "left": "center left"}
        for r_word, word in ("top", "upper"), ("bottom", "lower"):
            in_r |= {r_word + side: f"{word} {side}" for side in ("left", "right")}
        place = checks.choice("legend_loc", self.legend_loc or "best", [*in_r, *Legend.codes])
        return in_r.get(place, place)

    def legend_entries(self, key: Sequence[Artist]) -> Sequence[Artist]:
        """The legend's entries, in the order that ``legendorder`` asks for."""
        if not (self.add_legend and key):
            return ()
        if self.legendorder is None:
            return key
        order = checks.sequence(self.legendorder)
        return [
            key[checks.integer("legendorder", i, at_least=1, at_most=len(key)) - 1] for i in order
        ]

    def columns(self, panels: int) -> int | None:
        """The columns of ``mfrow``, unless its grid is too small."""
        if self.mfrow is None:
            return None
        rows, columns = _grid_shape(self.mfrow)
        return columns if rows * columns >= panels else None


def _grid_shape(mfrow: Sequence[int]) -> tuple[int, int]:
    """R's ``mfrow``, as whole numbers."""
    rows, columns = checks.pair("mfrow", mfrow, "(rows, columns)", at_least=1, at_most=50)
    return checks.integer("mfrow", rows), checks.integer("mfrow", columns)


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
        table: The table that R's plot returns. The figure carries it as ``table``.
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
            close_page()
        elif ax is None and not options.saves:
            ax = _free_panels(len(self.panels))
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
        _scale_text(axes, scale * _text_scale())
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
    """The factor by which to scale text, which is below 1 where the panels are cramped."""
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
        names = [
            style.save(figure, new / own_name(f"{stem}.png", folder, new), res).name
            for stem, figure in figures
        ]
    paths = [Path(folder, name) for name in names]
    for path in paths if verbose else ():
        say(f"Wrote {path}")
    return paths


@dataclass
class _Page:
    rows: int
    columns: int
    cex: float
    figure: Figure = field(init=False)

    def __post_init__(self) -> None:
        self.turn()

    def turn(self) -> None:
        self.figure = style.blank(_PANEL[0] * self.columns, _PANEL[1] * self.rows)

    def take(self, n: int) -> list[Axes] | None:
        """The next ``n`` panels, on a new page if this one has no room for them."""
        if n > self.rows * self.columns:
            return None
        if len(self.figure.axes) + n > self.rows * self.columns:
            self.turn()
        used = len(self.figure.axes)
        return [style.panel(self.figure, self.rows, self.columns, used + i) for i in range(n)]


_open: _Page | None = None


@checks.r_function
def jbpar(
    mfrow: Sequence[int] = (1, 1),
    mex: float = 0.8,
    plot_cex: float = USUAL_CEX,
    mai: Sequence[float] = (0.5, 0.5, 0.15, 0.15),
    omi: Sequence[float] = (0.2, 0.2, 0.2, 0),
    mar: Sequence[float] = (2.5, 2.5, 0.7, 0.7),
    labs: bool = True,
) -> Figure:
    """Start a figure whose panels the next plots with ``add=True`` fill, row by row.

    A full figure is followed by a new one, which those plots return. A plot without ``add`` ends
    the arrangement.

    Args:
        mfrow: The numbers of rows and columns.
        plot_cex: The size of the text, where 0.8 is the usual.
        mex, mai, omi, mar, labs: R's margins. They are not used, as margins fit their labels.
    """
    global _open
    _open = _Page(*_grid_shape(mfrow), checks.number("plot_cex", plot_cex, above=0, at_most=20))
    return _open.figure


def _free_panels(n: int) -> list[Axes] | None:
    """The panels for a plot that is added: ``jbpar``'s, or empty ones in pyplot's figure."""
    if _open is not None:
        return _open.take(n)
    pyplot = sys.modules.get("matplotlib.pyplot")
    if pyplot is None or not pyplot.get_fignums():
        return None
    empty = [ax for ax in pyplot.gcf().axes if not ax.has_data()]
    return empty[:n] if len(empty) >= n else None


def _text_scale() -> float:
    """The size of an added plot's text, relative to the usual."""
    return 1.0 if _open is None else _open.cex / USUAL_CEX


def close_page() -> None:
    """Forget the figure that ``jbpar`` started, so that no more plots are added to it."""
    global _open
    _open = None
