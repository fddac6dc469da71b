"""The keywords that every plot takes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias, TypedDict

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.legend import Legend

from pyjabba import checks
from pyjabba.errors import InputError
from pyjabba.files import PathLike

Panels: TypeAlias = Axes | Iterable[Axes] | None
Place: TypeAlias = str | tuple[float, float]

#: R JABBA's usual ``cex``, which stands for the house's text size.
USUAL_CEX = 0.8
_MAX_PIXELS = 30_000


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
    output_dir: The folder in which to save the plot, under R JABBA's file name.
    as_png: Whether to save it. The default is to save when ``output_dir`` is given.
    single_plots: Save a file for each panel, rather than one for the whole figure.
    width: The figure's width in inches.
    height: Its height.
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
        """Matplotlib's form of a place that is given in its words or in R's."""
        if not isinstance(self.legend_loc, str | None):
            return checks.pair("legend_loc", self.legend_loc, "(x, y) as fractions of the panel")
        in_r = {"top": "upper center", "bottom": "lower center", "left": "center left"}
        for r_word, word in ("top", "upper"), ("bottom", "lower"):
            in_r |= {r_word + side: f"{word} {side}" for side in ("left", "right")}
        place = checks.choice("legend_loc", self.legend_loc or "best", [*in_r, *Legend.codes])
        return in_r.get(place, place)

    def legend_entries(self, key: Sequence[Artist]) -> Sequence[Artist]:
        """The entries to show, in their order."""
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
        rows, columns = grid_shape(self.mfrow)
        return columns if rows * columns >= panels else None


def grid_shape(mfrow: object) -> tuple[int, int]:
    """R's ``mfrow``, as whole numbers."""
    rows, columns = checks.pair("mfrow", mfrow, "(rows, columns)", at_least=1, at_most=50)
    return checks.integer("mfrow", rows), checks.integer("mfrow", columns)
