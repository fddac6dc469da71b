"""What the priors and the catches alone say of a stock."""

from typing import Unpack

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pyjabba.diagnostics.prior_predictive import PriorPredictive
from pyjabba.errors import InputError
from pyjabba.plots import marks, style, subjects
from pyjabba.plots.calling import plot
from pyjabba.plots.canvas import Sheet
from pyjabba.plots.options import Output
from pyjabba.results.summary import percent

_MOST_POINTS, _PATHS = 3000, 12
_COLOURS = {"Ruled out": style.MUTED, "Survives": style.colour(0)}


@plot
def jbplot_prior_predictive(simulated: PriorPredictive, **output: Unpack[Output]) -> Figure:
    """The pairs of r and K that can supply the catches, and the biomass of those stocks.

    Args:
        simulated: The result of ``prior_predictive``.
    """
    if not isinstance(simulated, PriorPredictive):
        raise InputError(f"Give the result of prior_predictive, not a {type(simulated).__name__}.")
    labels, survives = simulated.labels, simulated.draws["survives"]

    def draw_pairs(ax: Axes) -> None:
        shown = simulated.draws.head(_MOST_POINTS)
        for alive, colour in enumerate(_COLOURS.values()):
            pairs = shown[shown["survives"] == bool(alive)]
            ax.loglog(pairs["r"], pairs["K"], ".", color=colour, alpha=0.4, markeredgewidth=0)
        heading = f"The catches rule out {percent(simulated.ruled_out, 0)}"
        style.label(ax, "r (per year)", subjects.with_unit("K", labels), heading)

    def draw_paths(ax: Axes) -> None:
        path = simulated.trajectory
        marks.band(ax, path.index, path["lci"], path["uci"])
        for _, stock in simulated.depletion[survives].head(_PATHS).iterrows():
            ax.plot(stock, color=_COLOURS["Survives"], linewidth=0.4, alpha=0.6)
        ax.plot(path["mu"], color=style.INK)
        marks.year_axes(ax, subjects.axis_label("BB0", labels), path.index.to_numpy())
        marks.from_zero(ax)
        marks.heading(ax, "Survivors: median and 95% interval")

    key = [marks.patch_key(name, colour) for name, colour in _COLOURS.items()]
    panels = {"pairs": draw_pairs, "paths": draw_paths}
    return Sheet("PriorPredictive", labels.file_label(), panels, key).render(output)
