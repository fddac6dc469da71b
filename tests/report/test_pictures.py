"""A figure in 256 colours."""

import io

import numpy as np
from PIL import Image

import pyjabba as jb
from pyjabba.plots import style
from pyjabba.report.pictures import Drawing


def test_areas_keep_their_colours_and_only_edges_shift(example_fit):
    full = style.pixels(jb.jbplot_kobe(example_fit), 150)[..., :3].astype(int)
    png = Image.open(io.BytesIO(Drawing(jb.jbplot_kobe(example_fit)).whole.data))
    shift = abs(np.asarray(png.convert("RGB")) - full).max(axis=2)
    colours, places, counts = np.unique(full @ [2**16, 2**8, 1], False, True, True)
    assert png.mode == "P" and len(colours) > 256
    assert not shift[counts[places].reshape(shift.shape) > shift.size / 200].any()
    assert shift.max() < 64  # the side of the quantiser's coarsest cell
