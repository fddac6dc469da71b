"""Axes for a figure that nobody will edit, since it goes straight to pixels.

Matplotlib makes five artists for each tick, and measures them again at every step of layout and
drawing, which takes more than half of a figure's time. These axes take the same ticks from the
same locators and formatters, and stamp them. They have no grid and no minor ticks, and their ticks
lie outside, at the left and bottom.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.axis import Axis, Tick, XAxis, YAxis
from matplotlib.backend_bases import RendererBase
from matplotlib.colors import to_rgba
from matplotlib.font_manager import FontProperties
from matplotlib.markers import TICKDOWN, TICKLEFT, MarkerStyle
from matplotlib.path import Path
from matplotlib.transforms import Affine2D, Bbox, IdentityTransform

from pyjabba.plots.stamps import Box, Lettering, Stamp, stamp


class _Placed(NamedTuple):
    stamp: Stamp
    x: float
    y: float

    @property
    def box(self) -> Box:
        return self.stamp.box_at(self.x, self.y)


class _Marks(NamedTuple):
    """What an axis draws, in pixels."""

    ticks: list[tuple[float, float]]
    #: The ticks' labels, and any offset or power of ten that they share.
    numbers: list[_Placed]
    name: _Placed | None


class _PlainAxis(Axis):
    #: The coordinate that runs along it, 0 or 1.
    _along: int
    _marker: MarkerStyle
    _alignment: tuple[str, str]
    _labels_shown: str

    majorTicks = minorTicks = property(lambda self: [])  # type: ignore[assignment]

    def get_major_ticks(self, numticks: int | None = None) -> list[Tick]:
        return []

    get_minor_ticks = get_major_ticks

    def get_tightbbox(
        self, renderer: RendererBase | None = None, *, for_layout_only: bool = False
    ) -> Bbox | None:
        ticks, numbers, name = self._marks()
        boxes = [number.box for number in numbers] + [self._tick_box(*tick) for tick in ticks]
        if name and for_layout_only:  # no margin could help a name that is longer than its axis
            box = list(name.box)
            box[self._along :: 2] = [(name.x, name.y)[self._along]] * 2
            boxes.append((box[0], box[1], box[2], box[3]))
        elif name:
            boxes.append(name.box)
        return Bbox([np.min(boxes, axis=0)[:2], np.max(boxes, axis=0)[2:]]) if boxes else None

    def draw(self, renderer: RendererBase) -> None:
        if not self.get_visible():
            return
        ticks, numbers, name = self._marks()
        if ticks and (length := self._pixels("length", "major.size")):
            pen = renderer.new_gc()
            pen.set_foreground(self._setting("color", "color"))
            pen.set_linewidth(self._setting("width", "major.width"))
            pen.set_snap(True)
            shape = self._marker.get_transform() + Affine2D().scale(length)
            one = self._marker.get_path()
            renderer.draw_markers(pen, one, shape, Path(ticks), IdentityTransform())
        for placed in filter(None, [*numbers, name]):
            placed.stamp.draw(renderer, placed.x, placed.y)

    def _marks(self) -> _Marks:
        dpi, (start, end) = self.axes.figure.dpi, self.axes.bbox.get_points().tolist()
        low, high, edge = start[self._along], end[self._along], start[1 - self._along]
        places, labels = self._visible_ticks(low, high)
        reach = edge - self._pixels("length", "major.size")
        numbers = list(self._numbers(places, labels, reach - self._pixels("pad", "major.pad")))
        outermost = min(
            (x.box[1 - self._along] for x in numbers), default=reach if places else edge
        )
        name = None
        if words := self.label.get_text():
            at = self._point((low + high) / 2, outermost - self.labelpad * dpi / 72)
            name = _Placed(stamp(words, Lettering.of(self.label), dpi), *at)
        if numbers and (shared := self.get_major_formatter().get_offset()):
            gap = self.OFFSETTEXTPAD * dpi / 72
            at = (start[0], end[1] + gap) if self._along else (end[0], outermost - gap)
            numbers.append(_Placed(stamp(shared, Lettering.of(self.offsetText), dpi), *at))
        return _Marks([self._point(place, edge) for place in places], numbers, name)

    def _visible_ticks(self, low: float, high: float) -> tuple[list[float], list[str]]:
        """The pixel and the label of each tick between these two pixels."""
        values = self.get_majorticklocs()
        if not len(values):
            return [], []
        labels = self.get_major_formatter().format_ticks(values)  # type: ignore[arg-type]
        scale = self.get_transform()
        first, last = scale.transform(self.get_view_interval())
        shares = (scale.transform(values) - first) / (last - first)
        inside = np.flatnonzero(abs(shares - 0.5) <= 0.5 + 1e-10)
        return (low + (high - low) * shares[inside]).tolist(), [labels[i] for i in inside]

    def _numbers(self, places: list[float], labels: list[str], edge: float) -> Iterator[_Placed]:
        settings = self.get_tick_params()
        # Before release 3.10, Matplotlib gave the x axis's settings under the y axis's names.
        if not settings.get(self._labels_shown, settings.get("labelleft", True)):
            return
        font = FontProperties(size=self._setting("labelsize", "labelsize"))
        colour, turn = to_rgba(self.offsetText.get_color()), settings.get("rotation", 0)
        lettering = Lettering(font, colour, turn, "default", *self._alignment)
        for place, label in zip(places, labels, strict=True):
            if label:
                lettered = stamp(label, lettering, self.axes.figure.dpi)
                yield _Placed(lettered, *self._point(place, edge))

    def _tick_box(self, x: float, y: float) -> Box:
        length = self._pixels("length", "major.size")
        return (x - length, y, x, y) if self._along else (x, y - length, x, y)

    def _point(self, along: float, across: float) -> tuple[float, float]:
        return (across, along) if self._along else (along, across)

    def _setting(self, name: str, default: str) -> Any:
        """What ``tick_params`` was given, or else Matplotlib's default of the other name."""
        key: Any = f"{'xy'[self._along]}tick.{default}"
        return self.get_tick_params().get(name, rcParams[key])

    def _pixels(self, name: str, default: str) -> float:
        return self._setting(name, default) * self.axes.figure.dpi / 72


class _PlainX(_PlainAxis, XAxis):
    _along, _marker = 0, MarkerStyle(TICKDOWN)
    _alignment, _labels_shown = ("center", "top"), "labelbottom"


class _PlainY(_PlainAxis, YAxis):
    _along, _marker = 1, MarkerStyle(TICKLEFT)
    _alignment, _labels_shown = ("right", "center_baseline"), "labelleft"


class PlainAxes(Axes):
    """Axes that draw as Matplotlib's own do, to within a pixel, on Agg."""

    def _init_axis(self) -> None:  # the hook that Matplotlib's own projections use
        self.xaxis, self.yaxis = _PlainX(self, clear=False), _PlainY(self, clear=False)

    def clear(self) -> None:
        super().clear()
        for spine in self.spines.values():
            spine.set_position(("outward", 0))  # ordinary axes leave this to their first tick
            spine.set_in_layout(False)  # the axes' own box covers it
