"""The report's section on an ensemble."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from pyjabba.ensembles.ensemble import Ensemble
from pyjabba.ensembles.fitting import pool_runs
from pyjabba.ensembles.majuro import majuro_probabilities
from pyjabba.ensembles.screening import CONVERGED
from pyjabba.errors import warn
from pyjabba.plots.ensemble_status import jbplot_majuro, jbplot_members
from pyjabba.plots.gallery import Exhibit, forecast_figures
from pyjabba.plots.kobe import jbplot_kobe
from pyjabba.plots.runs import jbplot_ensemble
from pyjabba.projections.kobe import kobe_matrices, kobe_probabilities, trajectory_summary
from pyjabba.report.blocks import Block, Heading, Paragraph, Table
from pyjabba.results.fit import JabbaFit
from pyjabba.results.summary import percent, rounded, target_note

_NAMES = {"stock": "B/Bmsy", "harvest": "F/Fmsy", "BB0": "B/B0"}


def ensemble_status(ensemble: Ensemble) -> Paragraph:
    """The pooled status in words."""
    total, counted = len(ensemble.design), ensemble.counted
    if not counted:
        return Paragraph(f"None of the ensemble's {total} members passed screening.", "warning")
    stock, harvest = (
        "{} ({} to {})".format(*map(rounded, ensemble.status.loc[x, ["median", "lci", "uci"]]))
        for x in ("stock", "harvest")
    )
    shares = ensemble.probabilities
    return Paragraph(
        f"{target_note(ensemble.target)}"
        f"Ensemble, pooled over {len(counted)} of {total} members: in {ensemble.years[-1]}, B/Bmsy "
        f"is {stock} and F/Fmsy is {harvest}. The probability that the stock is overfished is "
        f"{percent(shares['yellow'] + shares['red'], 0)}, and that of overfishing is "
        f"{percent(shares['orange'] + shares['red'], 0)}.",
        "lead",
    )


def ensemble_blocks(
    ensemble: Ensemble, base: JabbaFit, limit: float, projection: Mapping[str, Any] | None
) -> Iterator[Block]:
    """Pooled status beside that of the single fit ``base``, the members, and any projections."""
    if ensemble.counted:
        yield from _status(ensemble, base, limit)
        yield from _members(ensemble)
    if len(ensemble.dropped):
        dropped = ensemble.dropped.rename("reason").rename_axis("member").to_frame()
        yield Table("Ensemble_dropped", "The members that were dropped.", dropped)
    if ensemble.counted and projection is not None:
        yield from _projections(ensemble, projection)


def _status(ensemble: Ensemble, base: JabbaFit, limit: float) -> Iterator[Block]:
    draws = ensemble.kbtrj
    yield Exhibit("Kobe", "The Kobe plot of the pooled members.", jbplot_kobe(draws))
    statuses = {"ensemble": ensemble.status}
    if base.yr[-1] == ensemble.years[-1]:
        single = pool_runs([base], screen=dict.fromkeys(CONVERGED, False))
        statuses[f"single fit ({base.scenario})"] = single.status
    table = pd.concat(statuses, names=["run", "quantity"]).rename(index=_NAMES, level="quantity")
    caption = "Status, with 95% intervals (lci to uci) and 80% intervals (q10 to q90)."
    yield Table("Ensemble_status", caption, table)
    caption = "The probability of each Kobe quadrant."
    yield Table("Ensemble_Kobe", caption, kobe_probabilities(ensemble.kobe), percent=True)
    if "BB0" in draws:
        caption = f"The Majuro plot, with a limit reference point of {limit:g} B0."
        yield Exhibit("Majuro", caption, jbplot_majuro(draws, limit))
        caption = "The Majuro zones. Red: B is below the limit. Orange: F is above Fmsy."
        zones = majuro_probabilities(ensemble.kobe, limit)
        yield Table("Ensemble_Majuro", caption, zones, percent=True)
    caption = "Pooled medians and 95% intervals through time."
    yield Exhibit("Trajectories", caption, jbplot_ensemble(draws))
    yield Table("Ensemble_trajectories", caption, trajectory_summary(draws), shown=False)


def _members(ensemble: Ensemble) -> Iterator[Block]:
    yield Heading("Members")
    yield Exhibit("Members", "Each member's status.", jbplot_members(ensemble))
    caption = "The variance of the last year's status, between members and within them."
    yield Table("Ensemble_variance", caption, ensemble.variance.rename(index=_NAMES))
    caption = "Each member's weight, status, diagnostics and inputs."
    yield Table("Ensemble_members", caption, ensemble.table, shown=False)


def _projections(ensemble: Ensemble, arguments: Mapping[str, Any]) -> Iterator[Block]:
    fits = [name for name in ensemble.counted if isinstance(ensemble.members[name], JabbaFit)]
    if len(fits) < len(ensemble.counted):
        warn(
            "Stock Synthesis runs cannot be projected, so the ensemble's forecast leaves them out."
        )
    if not fits:
        return
    weights = ensemble.weights[fits].reindex(ensemble.design.index, fill_value=0)
    forecast = ensemble.weighted(weights).forecast(**arguments)
    yield Heading(f"Projections of {len(fits)} members")
    yield from forecast_figures(forecast)
    for event, matrix in kobe_matrices(forecast).items():
        caption = f"The Kobe II matrix for {_NAMES.get(event, 'both ratios')}."
        yield Table(f"Ensemble_KobeII_{event}", caption, matrix, shown=False)
    caption = "Projected medians and 95% intervals."
    yield Table("Ensemble_forecast", caption, trajectory_summary(forecast), shown=False)
