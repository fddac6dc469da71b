"""Figures that a second process draws."""

import time
from concurrent.futures import wait
from functools import partial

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


def painted_in_turn(figure):
    fetch = painter.paint(figure)
    wait(painter._painter.get()._sent)
    return fetch()


def test_a_figure_that_still_waits_its_turn_is_taken_back(example_fit, drawn_here):
    painter._painter.get()._process.submit(partial(time.sleep, 60))
    figure = jb.jbplot_catch(example_fit)
    fetch = painter.paint(figure)
    assert fetch() == fetch()
    assert drawn_here == [figure]


def test_the_other_process_draws_the_same_pixels(example_fit, drawn_here):
    there = painted_in_turn(jb.jbplot_kobe(example_fit))
    assert not drawn_here
    assert there == painter._paint(jb.jbplot_kobe(example_fit))


def test_a_figure_that_warns_there_is_drawn_here(example_fit, drawn_here):
    figure = jb.jbplot_catch(example_fit)
    figure.axes[0].set_xlabel("\U0010fffd")  # a private character, which no font has
    with pytest.warns(UserWarning, match="missing from"):
        painted_in_turn(figure)
    assert drawn_here == [figure]


def test_a_figure_that_cannot_be_sent_is_drawn_here(example_fit, drawn_here):
    figure = jb.jbplot_catch(example_fit)
    figure.axes[0].xaxis.set_major_formatter(FuncFormatter(lambda *_: "x"))
    painted_in_turn(figure)
    assert drawn_here == [figure]
