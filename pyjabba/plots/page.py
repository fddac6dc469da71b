"""``jbpar``: a grid of panels that later plots fill in turn, as R's graphics device does."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, field

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pyjabba import checks
from pyjabba.plots import style
from pyjabba.plots.options import USUAL_CEX, grid_shape

_PANEL = (4.4, 3.3)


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
    _open = _Page(*grid_shape(mfrow), checks.number("plot_cex", plot_cex, above=0, at_most=20))
    return _open.figure


def free_panels(n: int) -> list[Axes] | None:
    """The panels for a plot that is added: ``jbpar``'s, or empty ones in pyplot's figure."""
    if _open is not None:
        return _open.take(n)
    pyplot = sys.modules.get("matplotlib.pyplot")
    if pyplot is None or not pyplot.get_fignums():
        return None
    empty = [ax for ax in pyplot.gcf().axes if not ax.has_data()]
    return empty[:n] if len(empty) >= n else None


def text_scale() -> float:
    """The size of an added plot's text, relative to the usual."""
    return 1.0 if _open is None else _open.cex / USUAL_CEX


def close() -> None:
    """End the arrangement, and let go of its figure."""
    global _open
    _open = None
