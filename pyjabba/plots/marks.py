"""The lines, bands, points, keys and axes from which the plots are put together."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import Formatter, MaxNLocator
from matplotlib.transforms import ScaledTranslation
from matplotlib.typing import ColorType
from numpy.typing import ArrayLike

from pyjabba import checks
from pyjabba.errors import InputError
from pyjabba.plots import style
from pyjabba.plots.style import Look

#: An observation.
POINT: Look = {
    "marker": "o",
    "markersize": 4,
    "markerfacecolor": "white",
    "markeredgecolor": style.INK,
    "markeredgewidth": 0.7,
    "linestyle": "none",
}
REFERENCE: Look = {"color": style.INK, "linestyle": (0, (4, 3)), "linewidth": 0.8}
DARK_BAND = "#a3a3a3"


#: R's line types, which count from 1.
_LINE_TYPES = {
    "solid": "-",
    "dashed": "--",
    "dotted": ":",
    "dotdash": "-.",
    "longdash": (0, (7, 3)),
    "twodash": (0, (2, 2, 6, 2)),
}


def line_looks(
    lty: checks.Numbers | checks.Choice | None, lwd: checks.Numbers | None, n: int
) -> list[Look]:
    """What R's ``lty`` and ``lwd``, recycled, change in each of ``n`` lines."""
    changes: dict[str, Sequence[object]] = {}
    if lty is not None:
        names = [checks.chosen("lty", x, list(_LINE_TYPES))[0] for x in checks.sequence(lty)]
        changes["linestyle"] = [_LINE_TYPES[name] for name in names or ["solid"]]
    if lwd is not None:
        changes["linewidth"] = checks.several("lwd", lwd, at_least=0)
    return [{name: x[i % len(x)] for name, x in changes.items()} for i in range(n)]


def point(**changes: object) -> Look:
    """The look of ``POINT``, with changes."""
    return POINT | changes


def line_key(label: str, color: ColorType = style.INK, **look: object) -> Artist:
    whole: Look = {"label": label, "color": color, **look}
    return Line2D([], [], **whole)


def patch_key(label: str, colour: ColorType | None, **look: object) -> Artist:
    whole: Look = {"facecolor": colour, "linewidth": 0, **look}
    return Patch(label=label, **whole)


def band(
    ax: Axes,
    x: ArrayLike,
    low: ArrayLike,
    high: ArrayLike,
    colour: ColorType = style.BAND,
    alpha: float = 1,
) -> None:
    ax.fill_between(x, low, high, color=colour, alpha=alpha, linewidth=0)


def outlined_band(
    ax: Axes, x: ArrayLike, low: ArrayLike, high: ArrayLike, look: Look, alpha: float
) -> None:
    """A band among others. Fills mix where they overlap, so its edges repeat its line's look."""
    band(ax, x, low, high, look["color"], alpha)
    edges = [np.column_stack([x, y]) for y in (low, high)]
    ax.add_collection(
        LineCollection(edges, color=look["color"], linestyle=look["linestyle"], lw=0.6)
    )


def whiskers(
    ax: Axes, x: ArrayLike, low: ArrayLike, high: ArrayLike, colour: ColorType = style.INK
) -> None:
    ax.vlines(x, low, high, color=colour, linewidth=0.7)


def reference_line(ax: Axes, y: float, name: str = "") -> None:
    """A dashed level, named in the right margin, where no data can cover the name."""
    ax.axhline(y, **REFERENCE)
    ax.update_datalim([(0, y)], updatex=False)
    if name:
        place: Look = {"xytext": (2, 0), "textcoords": "offset points", "va": "center"}
        ax.annotate(name, (1, y), xycoords=ax.get_yaxis_transform(), fontsize=8, **place)


def note(ax: Axes, text: str) -> None:
    """A statistic, above the panel on the right."""
    ax.set_title(text, loc="right", fontsize=8.5, y=1)


def heading(ax: Axes, name: str, statistic: str = "", letters: int = 32) -> None:
    """A panel's name and a statistic; on separate lines if they have more letters than this."""
    note(ax, statistic)
    title = ax.set_title(name, loc="left", fontsize=9.5, y=1)
    if statistic and len(name) + len(statistic) > letters:
        line = ScaledTranslation(0, 12 / 72, ax.figure.dpi_scale_trans)
        title.set_transform(title.get_transform() + line)


def plain_numbers(axis: Axis, bins: int = 5) -> None:
    """Tick labels with thousands separators, and no offset or shared power of ten to overlook."""
    least = 2 if isinstance(axis, XAxis) else 3  # long numbers need room side by side
    axis.set_major_locator(MaxNLocator(bins, steps=[1, 2, 2.5, 5, 10], min_n_ticks=least))
    axis.set_major_formatter(_PlainFormatter())


class _PlainFormatter(Formatter):
    """Writes all of an axis's ticks alike, with the fewest digits that tell them apart."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:,.6g}"

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        largest = np.abs(values).max(initial=0)
        if 1e-3 <= largest < 2e7:
            exact = (
                n for n in range(12) if np.abs(np.round(values, n) - values).max() < largest / 1e9
            )
            decimals = next(exact, 12)
            labels = [f"{x:z,.{decimals}f}" for x in values]
        else:
            labels = [
                np.format_float_scientific(x, 3, trim="-", exp_digits=1) if x else "0"
                for x in values
            ]
        return [self.fix_minus(label.replace("+", "")) for label in labels]


def year_axes(ax: Axes, ylabel: str, years: ArrayLike, pad: float = 0) -> None:
    """Label a plot against time, and span it over ``years``."""
    first, last = year_window(None, years)
    pad = pad or 0.5 * (first == last)
    ax.set_xlim(first - pad, last + pad)
    narrow = ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi < 2.2  # inches
    ax.xaxis.set_major_locator(
        MaxNLocator(4 if narrow else 6, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)
    )
    ax.xaxis.set_major_formatter("{x:.0f}")
    plain_numbers(ax.yaxis)
    style.label(ax, "Year", ylabel)


def from_zero(ax: Axes, cap: float = np.inf) -> None:
    """Run the y axis from 0 to just above what is drawn, or to ``cap``."""
    top = min(1.05 * ax.dataLim.ymax, cap)
    ax.set_ylim(0, top if top > 0 else 1)


def about_zero(ax: Axes, least: float) -> None:
    """Centre the y axis on a line at 0."""
    reach = max(least, 1.08 * np.abs(ax.dataLim.intervaly).max())
    ax.set_ylim(-reach, reach)
    reference_line(ax, 0)


def year_window(xlim: Sequence[float] | None, years: ArrayLike) -> tuple[float, float]:
    """The first and last years to show."""
    first, last = float(np.asarray(years).min()), float(np.asarray(years).max())
    if xlim is None:
        return first, last
    start, end = checks.interval("xlim", xlim)
    if end < first or start > last:
        raise InputError(f"xlim must overlap the years {first:.0f} to {last:.0f}.")
    return start, end
