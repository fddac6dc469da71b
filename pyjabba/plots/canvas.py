"""What every plot shares: its output options, its grid of panels, its legend and its file."""

import functools
import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ParamSpec, TypedDict

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.text import Text

from pyjabba import checks
from pyjabba.arrays import Array
from pyjabba.errors import InputError
from pyjabba.files import PathLike, safe_name
from pyjabba.plots import style

P = ParamSpec("P")


class Output(TypedDict, total=False):
    """The keywords that every plot takes."""

    ax: Any
    output_dir: PathLike | None
    as_png: bool | None
    single_plots: bool
    width: float | None
    height: float | None
    res: int
    legend_loc: str | None
    add_legend: bool
    verbose: bool


_OUTPUT_HELP = """
Keyword Args:
    ax: The axes to draw on, one for each panel. By default a new figure is made.
    output_dir: The folder in which to save the plot, under R JABBA's file name.
    as_png: Whether to save it. The default is to save when ``output_dir`` is given.
    single_plots: Save a file for each panel, rather than one for the whole figure.
    width: The figure's width in inches.
    height: Its height.
    res: The file's dots per inch, 200 by default.
    legend_loc: A place inside the first panel, such as "topright" or "upper right". By default
        the legend goes below the panels, where it hides nothing.
    add_legend: Whether to draw the legend.
    verbose: Print the name of each file written.
"""

#: Arguments of R's plots that have another form here.
_R_ONLY = {
    "add": "Pass the axes to draw on as ax.",
    "mfrow": "Pass axes in that arrangement as ax.",
    "kbout": "addBfrac returns that table.",
    "riskout": "forecast_risks returns that table.",
    "plotdir": "Use output_dir.",
    "pwidth": "Use width.",
    "pheight": "Use height.",
    "legend": "Use add_legend.",
    "legend_add": "Use add_legend.",
}
_MAX_PIXELS = 30_000
#: The inches of one panel: alone, among a few, and among many.
_ALONE, _FEW, _MANY = (6.0, 3.8), (3.7, 2.6), (3.2, 2.0)


def plot(function: Callable[P, Figure]) -> Callable[P, Figure]:
    """Spell out a plot's ``**output`` in its signature and its help, and check its keywords."""
    signature = inspect.signature(function)
    own = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
    shared = inspect.signature(_Options).parameters.values()
    signature = signature.replace(parameters=[*own, *shared])

    @functools.wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> Figure:
        for name in kwargs.keys() & _R_ONLY.keys():
            raise InputError(f"{function.__name__} has no argument {name!r}. {_R_ONLY[name]}")
        checks.known_names(kwargs, signature.parameters, f"argument of {function.__name__}")
        return function(*args, **kwargs)

    checked.__signature__ = signature  # type: ignore[attr-defined]
    checked.__doc__ = f"{inspect.getdoc(function)}\n{_OUTPUT_HELP}"
    return checked


@dataclass(frozen=True, kw_only=True)
class _Options:
    ax: Any = None
    output_dir: PathLike | None = None
    as_png: bool | None = None
    single_plots: bool = False
    width: float | None = None
    height: float | None = None
    res: int = 200
    legend_loc: str | None = None
    add_legend: bool = True
    verbose: bool = False

    def __post_init__(self) -> None:
        for name in ("single_plots", "add_legend", "verbose"):
            checks.flag(name, getattr(self, name))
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
    """

    prefix: str
    label: str
    panels: Mapping[str, Callable[[Axes], None]]
    key: Sequence[Any] = field(default=())
    size: tuple[float, float] | None = None
    ncols: int | None = None
    panel_file: str = "{prefix}_{label}_{panel}"

    def render(self, output: Output) -> Figure:
        """Draw the figure, and save it or its panels if asked. Its label is its file's stem."""
        options = _Options(**output)
        apart = options.saves and options.single_plots
        size = (None, None) if apart and len(self.panels) > 1 else (options.width, options.height)
        figure = self._draw(list(self.panels), options.ax, size, options)
        if apart:
            for name in self.panels:
                panel = self._draw([name], None, (options.width, options.height), options)
                names = {"prefix": self.prefix, "label": self.label, "panel": safe_name(name)}
                _save(panel, self.panel_file.format(**names), options)
        elif options.saves:
            _save(figure, f"{self.prefix}_{self.label}", options)
        return figure

    def _draw(self, names: list[str], ax: Any, size: Any, options: _Options) -> Figure:
        n = len(names)
        ncols = self.ncols or (2 if n <= 8 else 3 if n <= 24 else None)
        usual = self.size or (_ALONE if n == 1 else _FEW if n <= 8 else _MANY)
        figure, axes = style.panels(n, ax, ncols=ncols, size=usual)
        for name, panel in zip(names, axes, strict=True):
            self.panels[name](panel)
        key = self.key if options.add_legend else ()
        inside = ax is not None or options.legend_loc is not None
        if key and inside:
            style.legend(axes[0], key, loc=_location(options.legend_loc), ncols=1 + len(key) // 12)
        if ax is None:
            _label_outer_panels(axes)
            figure.set_label(f"{self.prefix}_{self.label}")
            figure.set_figwidth(size[0] or figure.get_figwidth())
            extra = _legend_below(figure, key) if key and not inside else 0
            figure.set_figheight(size[1] or figure.get_figheight() + extra)
            _shrink_text(axes, figure.get_size_inches() - (0, extra), np.minimum(usual, _FEW))
        return figure


def _label_outer_panels(axes: list[Axes]) -> None:
    """Drop an axis label that the panel below, or the one to the left, repeats."""
    ncols = axes[0].get_gridspec().ncols  # type: ignore[union-attr]
    labels = [(ax.get_xlabel(), ax.get_ylabel()) for ax in axes]
    for i, (ax, (x, y)) in enumerate(zip(axes, labels, strict=True)):
        if i + ncols < len(axes) and labels[i + ncols][0] == x:
            ax.xaxis.label.set_text("")
        if i % ncols and labels[i - 1][1] == y:
            ax.yaxis.label.set_text("")


def _shrink_text(axes: list[Axes], inches: Array, needed: Array) -> None:
    """Where the size asked for gives a panel less than it needs, make its text smaller."""
    nrows, ncols = axes[0].get_gridspec().get_geometry()  # type: ignore[union-attr]
    scale = max(0.5, float(np.min(inches / (ncols, nrows) / needed)))
    for ax in axes if scale < 0.99 else ():
        tick_size = ax.xaxis.get_tick_params()["labelsize"]
        for text in ax.findobj(Text):
            text.set_fontsize(scale * float(text.get_fontsize()))
        ax.tick_params(labelsize=scale * tick_size)


def _location(given: str | None) -> str:
    """Matplotlib's name for a place that is given in its words or in R's."""
    in_r = {"top": "upper center", "bottom": "lower center", "left": "center left"}
    for r_word, word in ("top", "upper"), ("bottom", "lower"):
        in_r |= {r_word + side: f"{word} {side}" for side in ("left", "right")}
    place = checks.choice("legend_loc", given or "best", [*in_r, *Legend.codes])
    return in_r.get(place, place)


def _legend_below(figure: Figure, key: Sequence[Any]) -> float:
    """Add a legend with as many columns as fit the figure's width; return its height in inches."""
    look: dict[str, Any] = {"frameon": False, "fontsize": 8, "columnspacing": 1.2}
    look |= {"handlelength": 1.8, "handletextpad": 0.5, "loc": "outside lower center"}
    ncols = min(len(key), 10)
    while True:
        rows = math.ceil(len(key) / ncols)
        ncols = math.ceil(len(key) / rows)
        legend = figure.legend(key, [" "] * len(key), ncols=ncols, **look)
        for text, handle in zip(legend.get_texts(), key, strict=True):
            text.set_text(handle.get_label())  # Matplotlib would skip one that starts with "_"
        width, height = (pixels / figure.dpi for pixels in legend.get_window_extent().size)
        room = figure.get_figwidth() - 0.2
        if width <= room or ncols == 1:
            return height + 0.1
        legend.remove()
        ncols = max(1, min(ncols - 1, math.ceil(ncols * room / width)))


def _save(figure: Figure, stem: str, options: _Options) -> None:
    path = style.save(figure, Path(options.output_dir or ".") / f"{stem}.png", options.res)
    if options.verbose:
        print(f"Wrote {path}")
