"""A second process that turns figures into pixels while the first makes the next ones.

Matplotlib holds the GIL, so a thread would not help. This module imports little, so that the
process can start while the first is still importing.
"""

import contextlib
import functools
import logging
import pickle
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextvars import ContextVar
from typing import TYPE_CHECKING, TypeAlias

import loky

from pyjabba.batch.pool import LocalPool
from pyjabba.tuning import tune_process

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from pyjabba.report.pictures import Png

#: A whole figure, and the parts in which a page shows it.
Painted: TypeAlias = tuple["Png", list["Png"]]

#: With this many figures waiting for the other process, this one draws the next itself.
_BACKLOG = 8


class _Painter:
    def __init__(self, process: Executor) -> None:
        self._process = process
        self._sent: list[Future] = [process.submit(_warm_up)]

    def take(self, figure: "Figure") -> "Future[Painted] | None":
        """None if it is busy, or the figure cannot be sent."""
        self._sent = [future for future in self._sent if not future.done()]
        if len(self._sent) >= _BACKLOG:
            return None
        try:
            call = functools.partial(_paint_strictly, pickle.dumps(figure))
        except (pickle.PicklingError, AttributeError, TypeError):
            return None
        self._sent.append(self._process.submit(call))
        return self._sent[-1]


_painter: ContextVar[_Painter | None] = ContextVar("painter", default=None)


@contextlib.contextmanager
def second_painter() -> Iterator[None]:
    """Share the block's figures with another process, if there is a core for it.

    That process has Matplotlib's settings from files alone, so this suits a command.
    """
    if loky.cpu_count() < 2:
        yield
        return
    with LocalPool(1) as process:
        token = _painter.set(_Painter(process))
        try:
            yield
        finally:
            _painter.reset(token)


def paint(figure: "Figure") -> Callable[[], Painted]:
    """Start drawing a figure, and return what fetches its pixels."""
    painter = _painter.get()
    future = painter.take(figure) if painter else None
    if future is None:
        painted = _paint(figure)
        return lambda: painted
    unfinished = [figure]  # kept until it is drawn, in case the other process fails

    def release(done: Future) -> None:
        if not done.cancelled() and done.exception() is None:
            unfinished.clear()

    future.add_done_callback(release)

    @functools.cache
    def fetch() -> Painted:
        """A figure that is still waiting its turn is taken back."""
        return _paint(*unfinished) if future.cancel() or future.exception() else future.result()

    return fetch


def _paint(figure: "Figure") -> Painted:
    from pyjabba.report.pictures import Drawing

    drawing = Drawing(figure)
    return drawing.whole, drawing.parts()


def _paint_strictly(figure: bytes) -> Painted:
    """Any warning, as of a font that only the first process knows, sends the figure back to it."""
    with warnings.catch_warnings(action="error", category=UserWarning):
        warnings.simplefilter("ignore", DeprecationWarning)  # pyparsing's are UserWarnings too
        return _paint(pickle.loads(figure))


def _warm_up() -> None:
    """Load Matplotlib, and rehearse the axes that most reports have, while the model is fitted."""
    tune_process()
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    from pyjabba.plots import style

    ratios = [rf"$\mathrm{{{x}}}$" for x in ("B/B_{MSY}", "F/F_{MSY}", "B/B_0")]
    with style.for_pixels_only():
        figure, axes = style.panels(len(ratios))
    for ax, ratio, top in zip(axes, ratios, (1, 2.5, 8), strict=True):
        ax.set(xticks=range(1950, 2031, 5), ylim=(0, top))
        style.label(ax, "Year", ratio)
    _paint(figure)
