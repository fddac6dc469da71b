"""Figures that a second process draws."""

import warnings

import pytest
from matplotlib.ticker import FuncFormatter

import pyjabba as jb
from pyjabba.report import painter, pictures


@pytest.fixture
def drawn_here(monkeypatch):
    """The figures that this process draws, while another is at hand."""
    figures, draw = [], pictures.Drawing
    monkeypatch.setattr(pictures, "Drawing", lambda figure: figures.append(figure) or draw(figure))
    monkeypatch.setattr(painter.loky, "cpu_count", lambda: 2)
    with painter.second_painter():
        yield figures


def test_the_other_process_draws_the_same_pixels(example_fit, drawn_here):
    there = painter.paint(jb.jbplot_kobe(example_fit))()
    assert not drawn_here
    assert there == painter._paint(jb.jbplot_kobe(example_fit))


def test_a_figure_that_warns_there_is_drawn_here(example_fit, drawn_here):
    figure = jb.jbplot_catch(example_fit)
    doubtful = FuncFormatter(lambda *_: warnings.warn("doubtful", stacklevel=1) or "x")
    figure.axes[0].xaxis.set_major_formatter(doubtful)
    with pytest.warns(UserWarning, match="doubtful"):
        painter.paint(figure)()
    assert drawn_here == [figure]
