"""The overlays of a comparison."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pyjabba.arrays import Array
from pyjabba.comparison.subjects import RATIOS, FitSubject, Subject
from pyjabba.plots import marks, style
from pyjabba.plots.canvas import Sheet
from pyjabba.plots.kobe import jbplot_kobe
from pyjabba.plots.smoothing import density
from pyjabba.plots.subjects import Labels, axis_label, shown, with_unit
from pyjabba.projections.draws import shared_labels

Subjects = Mapping[str, Subject]


def overlays(subjects: Subjects, year: int) -> dict[str, Figure]:
    """Trajectories, posteriors (with the ratios in ``year``) and Kobe status."""
    labels = shared_labels([x.fit for x in subjects.values() if isinstance(x, FitSubject)])
    key = [marks.line_key(shown(name), color=style.colour(i)) for i, name in enumerate(subjects)]
    paths = {
        quantity: partial(_trajectories, subjects, quantity, labels) for quantity in ("B", *RATIOS)
    }
    names = {ratio: f"{axis_label(ratio.replace('/', ''), labels)} in {year}" for ratio in RATIOS}
    names |= {"MSY": with_unit("MSY", labels), "K": with_unit("K", labels), "r": "r (per year)"}
    names |= {"sigma.proc": "Process sd"}
    draws = {name: [subject.draws(name, year) for subject in subjects.values()] for name in names}
    densities = {
        name: partial(_densities, samples, names[name])
        for name, samples in draws.items()
        if any(map(_varies, samples))
    }
    return {
        "trajectories": Sheet("Compare", "trj", paths, key, (6.5, 2.3), ncols=1).render({}),
        "posteriors": Sheet(
            "Compare", "pars", densities or {"none": Axes.set_axis_off}, key
        ).render({}),
        "kobe": jbplot_kobe({name: subject.status_draws() for name, subject in subjects.items()}),
    }


def _trajectories(subjects: Subjects, quantity: str, labels: Labels, ax: Axes) -> None:
    for i, subject in enumerate(subjects.values()):
        path = subject.trajectory(quantity)
        marks.band(ax, path.index, path["lci"], path["uci"], style.colour(i), alpha=0.15)
        ax.plot(path.index, path["mu"], color=style.colour(i), linewidth=1.4)
    years = np.concatenate([subject.years for subject in subjects.values()])
    marks.year_axes(ax, axis_label(quantity.replace("/", ""), labels), years)
    if quantity in RATIOS:
        marks.reference_line(ax, 1)
    marks.from_zero(ax)


def _densities(samples: list[Array | None], label: str, ax: Axes) -> None:
    ends: list[float] = []
    for i, draws in enumerate(samples):
        if draws is not None and _varies(draws):
            ax.plot(*density(draws), color=style.colour(i), linewidth=1.4)
            ends += list(np.quantile(draws, [0.001, 0.998]))
    ax.set(xlim=(min(ends), max(ends)), ylim=(0, None), yticks=[])
    marks.plain_numbers(ax.xaxis, 3)
    style.label(ax, label, "Density")


def _varies(draws: Array | None) -> bool:
    return draws is not None and bool(np.ptp(draws) > 1e-9 * np.max(draws))
