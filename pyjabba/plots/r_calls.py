"""Calls in the form of R JABBA's plots, turned into the keywords of ours."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from pyjabba import checks
from pyjabba.plots import subjects
from pyjabba.plots.options import USUAL_CEX
from pyjabba.plots.palettes import is_colour

_FILE = "output_dir as_png add width height"
_SERIES = "output_dir add as_png single_plots width height"
_LINES = "pch lty lwd tickEndYr xlim ylimAdj xaxs yaxs xylabs type"
_DEVICE = (
    "legend legendlabels legend_loc legendorder legendncol legendcex legendsp pwidth pheight "
    "punits res ptsize cex_main plotdir filenameprefix par verbose shadecol shadealpha new add "
    "single_plots"
)
#: The arguments of each of R JABBA 2.3.5's plots, in R's order.
_FORMALS = {
    **dict.fromkeys(
        ("biplot", "bprior", "catch", "catcherror", "procdev", "spdyn", "spphase"),
        f"jabba {_FILE} verbose",
    ),
    **dict.fromkeys(("residuals", "stdresiduals"), f"jabba {_FILE} cols verbose"),
    **dict.fromkeys(("cpuefits", "logfits"), f"jabba index {_SERIES} plotCIs verbose"),
    "runstest": f"jabba index mixing {_SERIES} verbose",
    "kobe": f"jabba ylab xlab {_FILE} verbose",
    "mcmc": "jabba output_dir as_png mfrow width height verbose",
    "ppdist": "jabba output_dir as_png mfrow width height cex verbose addPP",
    "trj": "jabba type ylabs output_dir as_png add mfrow width height verbose",
    "prj": "jabba type CIs flim output_dir as_png add mfrow width height cols",
    "indices": "jabbainput output_dir as_png width height plot_cex xlab ylab add add_legend "
    "legend_loc cols",
    "PPC": "jabba joint_ppc thin_plot output_dir as_png single_plots width height ylab xlab "
    "plot_cex index index_label add verbose",
    "retro": "hc type forecast ylabs add output_dir as_png single_plots width height xlim cols "
    "legend_loc verbose",
    "hcxval": "hc index naive_min mase_adj output_dir as_png single_plots add width height minyr "
    "cols legend_loc legend_cex legend_add label_add label_cex verbose ymax",
    "summary": "jabbas type plotCIs ylabs prefix save_summary output_dir as_png single_plots add "
    "width height xlim cols legend_loc legend_cex legend_add plot_cex verbose",
    "ensemble": "kb subplots joint plotCIs quantiles bfrac bref reflines kbout ylabs ylab_bref "
    f"plot as_png col bref_col {_LINES} {_DEVICE} run fmax",
    "Crisk": "prjc subplots bfrac bref years riskout ylabs ylab_bref xlab plot as_png col "
    f"{_LINES} {_DEVICE} fmax",
}
#: R's other names for our keywords.
_SYNONYMS = {
    "plotdir": "output_dir",
    "legend": "add_legend",
    "legend_add": "add_legend",
    "legendcex": "legend_cex",
    "cex": "plot_cex",
    "index_label": "label_add",
}
_PER_INCH = {"in": 1, "cm": 2.54, "mm": 25.4}


def formals(function: str) -> list[str]:
    """R's arguments for one of our plots; none if R lacks it."""
    return _FORMALS.get(function.removeprefix("jbplot_"), "").split()


def positional_names(
    own: Sequence[str], in_r: Sequence[str], args: Sequence[object]
) -> Sequence[str]:
    """Whether ``args`` follow R's order, or the order in which our function declares its own.

    Where the two part, R's argument is always a folder or a switch, and ours never is.
    """
    for ours, theirs, value in zip(own, in_r, args, strict=False):
        if ours != theirs:
            if theirs == "output_dir":
                return in_r if _is_folder(value, ours, args[0]) else own
            return in_r if isinstance(value, bool | np.bool_) else own
    return in_r or own


def _is_folder(value: object, rival: str, subject: object) -> bool:
    """A text might instead be one colour, or the name of one series."""
    if isinstance(value, str) and rival == "cols":
        return not is_colour(value)
    if isinstance(value, str) and rival == "index":
        names = [series.name for series in subjects.as_input(subject).model.series]
        return value not in names and Path(value).is_dir()
    return isinstance(value, str | os.PathLike)


def translated(given: Mapping[str, object], known: Sequence[str]) -> dict[str, object]:
    """The ``known`` keywords that R's arguments amount to. Those that mean nothing here go."""
    given = {
        name: value
        for name, value in given.items()
        if not (name in ("legendlabels", "legendorder") and str(value) == "default")
    }
    ours = {_SYNONYMS[x]: given[x] for x in _SYNONYMS if given.get(x) is not None}
    ours |= _sizes(given)
    if not checks.flag("plot", given.get("plot", True)):
        given = {**given, "as_png": False}
    return ours | {name: value for name, value in given.items() if name in known}


def _sizes(given: Mapping[str, object]) -> dict[str, float]:
    """R's sizes, in the units of our keywords."""
    dots = checks.number("res", given.get("res", 200), above=0)
    units = _PER_INCH | {"px": dots}
    per_inch = units[checks.first_choice("punits", given.get("punits", "in"), units)]
    conversions = {
        "pwidth": ("width", per_inch),
        "pheight": ("height", per_inch),
        "ptsize": ("plot_cex", 10 / USUAL_CEX),
        "ylimAdj": ("ymax", 1.05),
    }
    return {
        ours: checks.number(name, given[name], above=0) / divisor
        for name, (ours, divisor) in conversions.items()
        if given.get(name) is not None
    }
