"""The plot of indices that have been aligned and averaged."""

from typing import Unpack

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pyjabba.errors import InputError
from pyjabba.plots import marks, style
from pyjabba.plots.calling import plot
from pyjabba.plots.canvas import Sheet
from pyjabba.plots.data import dodges
from pyjabba.plots.options import Output
from pyjabba.plots.style import Look
from pyjabba.plots.subjects import shown
from pyjabba.select.averaging import IndexAverage


@plot
def jbplot_average(average: IndexAverage, **output: Unpack[Output]) -> Figure:
    """The indices on one scale, over their common trend and its 95% interval.

    Args:
        average: The result of ``average_indices``.
    """
    if not isinstance(average, IndexAverage):
        raise InputError(
            f"average must be the result of average_indices, not {type(average).__name__}."
        )
    trend, names = average.trend, average.q.index
    looks: list[Look] = [
        {
            "color": style.colour(i),
            "marker": style.marker(i),
            "markersize": 3.5,
            "linestyle": "none",
        }
        for i in range(len(names))
    ]
    offsets = dodges(len(names))

    def draw(ax: Axes) -> None:
        marks.band(ax, trend["Year"], trend["lci"], trend["uci"])
        for name, look, offset in zip(names, looks, offsets, strict=True):
            rows = average.aligned[average.aligned["name"] == name]
            marks.whiskers(
                ax, rows["Year"] + offset, rows["lci"], rows["uci"], (look["color"], 0.5)
            )
            ax.plot(rows["Year"] + offset, rows["CPUE"], **look)
        ax.plot(trend["Year"], trend["CPUE"], color=style.INK)
        marks.year_axes(ax, "Aligned index", trend["Year"], pad=0.7)
        marks.from_zero(ax, 1.5 * average.aligned["CPUE"].max())

    key = [marks.line_key(shown(name), **look) for name, look in zip(names, looks, strict=True)]
    key += [marks.line_key("Common trend"), marks.patch_key("95% interval", style.BAND)]
    return Sheet("CPUE", "average", {"all": draw}, key).render(output)
