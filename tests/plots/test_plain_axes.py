"""A report's quick axes must show what Matplotlib's own show."""

import pickle

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

from pyjabba.plots import gallery, style
from pyjabba.plots.plain_axes import PlainAxes


def stray_pixels(ours, theirs):
    """Those of either image that are much darker than all within two pixels in the other."""
    a, b = (
        np.asarray(Image.fromarray(style.pixels(x, 150)).convert("L"), int) for x in (ours, theirs)
    )
    return sum((x < ndimage.minimum_filter(y, 5) - 128).sum() for x, y in [(a, b), (b, a)])


def both_ways(draw):
    with style.for_pixels_only():
        plain = list(draw())
    assert all(isinstance(ax, PlainAxes) for figure in plain for ax in figure.axes)
    sent = map(pickle.loads, map(pickle.dumps, plain))  # as to the process that paints
    return zip(sent, draw(), strict=True)


def panel(change):
    def draw():
        figure, (ax,) = style.panels()
        ax.plot([1, 2, 3], [2, 0.5, 3])
        style.label(ax, "Year", "$B/B_{MSY}$", "A title")
        change(ax)
        yield figure

    return next(both_ways(draw))


CHANGES = {
    "offsets": lambda ax: ax.set(xlim=(1e6, 1e6 + 1), ylim=(0, 3e9)),
    "turned": lambda ax: ax.tick_params(axis="x", labelrotation=20),
    "unlabelled": lambda ax: ax.tick_params(labelleft=False, labelbottom=False),
    "no ticks": lambda ax: ax.set(yticks=[]),
    "no marks": lambda ax: ax.tick_params(length=0, labelsize=14),
    "reversed": lambda ax: ax.invert_yaxis(),
    "names": lambda ax: ax.set_yticks([1, 2], [style.literal("$x_1$ Ñ"), "two\nlines"]),
    "no axes": lambda ax: ax.set_axis_off(),
}


@pytest.mark.parametrize("change", CHANGES)
def test_they_draw_as_matplotlib_does(change):
    assert stray_pixels(*panel(CHANGES[change])) == 0


def test_one_wrong_digit_would_be_noticed():
    def last_is(digit):
        return panel(lambda ax: ax.set_yticks([1, 2], ["1", digit]))

    assert stray_pixels(last_is("1")[0], last_is("7")[1]) > 0


def test_real_figures_are_the_same(example_fit, forecast, hindcast):
    def draw():
        own = gallery.fit_figures(example_fit, only=("Kobe", "Posteriors", "ResRunsTests"))
        for exhibit in (
            *own,
            *gallery.forecast_figures(forecast),
            *gallery.hindcast_figures(hindcast),
        ):
            vars(exhibit.figure).pop("table", None)
            yield exhibit.figure

    strays = {ours.get_label(): stray_pixels(ours, theirs) for ours, theirs in both_ways(draw)}
    assert strays == dict.fromkeys(strays, 0)
