"""Plots of the diagnostics that rest on the posterior's mode."""

from functools import partial
from typing import Unpack

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special

import pyjabba
from pyjabba import checks
from pyjabba.diagnostics.arguments import SeriesChoice
from pyjabba.diagnostics.verdicts import p_value
from pyjabba.model.wording import Words
from pyjabba.plots import marks, style
from pyjabba.plots.calling import plot
from pyjabba.plots.canvas import Sheet
from pyjabba.plots.options import Output
from pyjabba.plots.style import Look
from pyjabba.plots.subjects import shown
from pyjabba.results.fit import JabbaFit

_SHADES = {"pass": "#e2f5f1", "warn": "#fcf3c8", "fail": "#f9dccf"}
#: How far above its least value a profile is shown, and the rise that marks a 95% interval.
_TOP, _INTERVAL = 10, 1.92
#: A prior whose column rises less than this is left out.
_FLAT = 0.1


@plot
def jbplot_osa(jabba: JabbaFit, index: SeriesChoice = None, **output: Unpack[Output]) -> Figure:
    """Each series' one-step-ahead residuals, their autocorrelation, and their normal quantiles.

    A panel's colour and heading give the verdict of its test in ``osa_tests``.

    Args:
        jabba: A fit.
        index: The series to show, by name or by position from 1; by default all.
    """
    residuals, tests = pyjabba.osa_residuals(jabba, index), pyjabba.osa_tests(jabba, index)
    painters = {"bias": _by_year, "autocorrelation": _by_lag, "normality": _by_quantile}

    def draw(test: pd.Series, ax: Axes) -> None:
        own = residuals[residuals["series"] == test["series"]]
        values, verdict = own.set_index("year")["residual"].dropna(), "too few to test"
        if test["status"] in _SHADES:
            ax.set_facecolor(_SHADES[test["status"]])
            verdict = f"{test['status']}, {p_value(test['p'])}"
        if len(values) > (test["test"] == "autocorrelation"):
            painters[test["test"]](ax, values)
        marks.heading(ax, f"{shown(test['series'], 10)}: {test['test']}", verdict, letters=0)

    panels = {f"{row['series']} {row['test']}": partial(draw, row) for _, row in tests.iterrows()}
    sheet = Sheet("OSA", jabba.labels.file_label(), panels, size=(2.5, 1.8), ncols=3, table=tests)
    return sheet.render(output)


def _by_year(ax: Axes, values: pd.Series) -> None:
    marks.whiskers(ax, values.index, 0, values)
    ax.plot(values, **marks.POINT)
    marks.year_axes(ax, "Residual", values.index, pad=0.8)
    marks.about_zero(ax, 2.5)


def _by_lag(ax: Axes, values: pd.Series) -> None:
    from pyjabba.diagnostics.osa import LAGS, autocorrelations  # needs numba

    found = autocorrelations(values.to_numpy(), 2 * LAGS)
    lags = 1 + np.arange(len(found))
    ax.bar(lags, found, 0.4, color=np.where(lags <= LAGS, style.INK, marks.DARK_BAND))
    for limit in np.array([-1.96, 1.96]) / np.sqrt(len(values)):
        ax.axhline(limit, **marks.REFERENCE)
    ax.axhline(0, color=style.INK, linewidth=0.6)
    ax.set(xlabel="Lag", ylabel="Correlation", xticks=lags, ylim=(-1, 1))


def _by_quantile(ax: Axes, values: pd.Series) -> None:
    expected = special.ndtri((np.arange(len(values)) + 0.5) / len(values))
    ax.plot(expected, np.sort(values), **marks.POINT)
    ax.axline((0, 0), slope=1, **marks.REFERENCE)
    ax.set(xlabel="Normal quantile", ylabel="Sorted residual")


@plot
def jbplot_profile(
    jabba: JabbaFit,
    parameter: str = "K",
    values: checks.Numbers | None = None,
    **output: Unpack[Output],
) -> Figure:
    """Each column of ``profile``, above its own least value. Series are solid, and priors dashed.

    Args:
        jabba: A fit.
        parameter: As for ``profile``.
        values: Likewise.
    """
    table = pyjabba.profile(jabba, parameter, values)
    rises, series = table - table.min(), [x.name for x in jabba.model.series]
    looks: dict[str, Look] = {"total": {"color": style.INK, "linewidth": 2.4}}
    for i, name in enumerate(x for x in table.columns[1:] if x in series or rises[x].max() > _FLAT):
        looks[name] = {"color": style.colour(i), "linestyle": "-" if name in series else "--"}
    held = f"P{jabba.yr[-1]}" if table.index.name == "depletion" else str(table.index.name)

    def draw(ax: Axes) -> None:
        for name, look in looks.items():
            ax.plot(rises[name], **look)
        ax.axhline(_INTERVAL, color=style.MUTED, linestyle=":", linewidth=0.8)
        label = style.literal(Words(jabba.model, jabba.labels).name(held))
        style.label(ax, label, "Rise in minus log posterior")
        marks.plain_numbers(ax.xaxis)
        marks.from_zero(ax, _TOP)

    key = [marks.line_key(shown(name), **look) for name, look in looks.items()]
    prefix, label = f"Profile_{table.index.name}", jabba.labels.file_label()
    return Sheet(prefix, label, {"all": draw}, key, table=table).render(output)
