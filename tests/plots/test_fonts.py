"""Names in scripts that Matplotlib's own font lacks."""

import io
import warnings

import pandas as pd
import pytest
from matplotlib import font_manager

import pyjabba as jb


def indices_plot(name, **options):
    years = {"Year": range(2000, 2010)}
    catch, cpue = (pd.DataFrame(years | {name: range(10, 20)}) for _ in range(2))
    return jb.jbplot_indices(jb.build_jabba(catch, cpue, verbose=False), ylab=name, **options)


@pytest.mark.parametrize("name", ["延绳钓", "はえ縄 CPUE", "연승", "Ярусный лов"])
@pytest.mark.parametrize("legend_loc", [None, "topleft"])
def test_every_character_has_a_glyph(name, legend_loc):
    if not any("NotoSansCJK" in path for path in font_manager.findSystemFonts()):
        pytest.skip("Noto Sans CJK is not installed")
    with warnings.catch_warnings(action="error"):  # Matplotlib warns of each missing glyph
        indices_plot(name, legend_loc=legend_loc).savefig(io.BytesIO(), dpi=30)


@pytest.mark.filterwarnings("ignore:Glyph")
def test_a_character_that_no_font_has_is_named():
    with pytest.warns(jb.JabbaWarning, match="No font on this system has '\U00018b00'"):
        indices_plot("x\U00018b00")
