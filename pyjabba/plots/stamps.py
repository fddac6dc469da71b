"""Text as pixels that are made once, and stamped wherever the same text recurs."""

import functools
import math
from typing import NamedTuple

import numpy as np
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text

from pyjabba.plots.fonts import supply_fonts

#: Pixels around a text's box, for the strokes that reach beyond it.
_MARGIN = 4
#: The side of a square that holds most texts.
_PAPER = 256

#: Left, bottom, right and top, in pixels.
Box = tuple[float, float, float, float]


class Lettering(NamedTuple):
    """All that decides how a text looks, besides its words. The names are those of ``Text``."""

    fontproperties: FontProperties
    color: tuple[float, ...]
    rotation: float
    rotation_mode: str
    horizontalalignment: str
    verticalalignment: str

    @classmethod
    def of(cls, text: Text) -> "Lettering":
        font, colour = text.get_fontproperties().copy(), to_rgba(text.get_color())
        turn = text.get_rotation(), text.get_rotation_mode()
        alignment = text.get_horizontalalignment(), text.get_verticalalignment()
        return cls(font, colour, *turn, *alignment)


class Stamp(NamedTuple):
    #: RGBA, from the bottom row up.
    pixels: np.ndarray
    #: Measured from the point at which the text is anchored.
    box: Box

    def box_at(self, x: float, y: float) -> Box:
        left, bottom, right, top = self.box
        return x + left, y + bottom, x + right, y + top

    def draw(self, renderer: RendererBase, x: float, y: float) -> None:
        """At the nearest whole pixel, and unclipped."""
        left, bottom = (round(edge) - _MARGIN for edge in self.box_at(x, y)[:2])
        renderer.draw_image(renderer.new_gc(), left, bottom, self.pixels)


@functools.lru_cache(maxsize=2048)
def stamp(words: str, lettering: Lettering, dpi: float) -> Stamp:
    """What Matplotlib draws for these words, mathematics and line breaks included."""
    text = Text(text=words, figure=_figure(dpi), **lettering._asdict())
    supply_fonts(text)
    paper = RendererAgg(_PAPER, _PAPER, dpi)  # which remembers the measurements when it draws
    box = text.get_window_extent(paper)
    width, height = (math.ceil(side) + 2 * _MARGIN for side in box.size)
    if max(width, height) > _PAPER:
        paper = RendererAgg(width, height, dpi)
    text.set_position((_MARGIN - box.x0, _MARGIN - box.y0))
    text.draw(paper)
    pixels = np.asarray(paper.buffer_rgba())[::-1][:height, :width]
    return Stamp(pixels.copy(), (box.x0, box.y0, box.x1, box.y1))


@functools.cache
def _figure(dpi: float) -> Figure:
    return Figure(dpi=dpi)
