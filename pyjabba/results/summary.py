"""A fit in words and in tables of text, and as R JABBA's CSV files."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pyjabba.base import (
    NotApplicable,
    PathLike,
    claimed,
    notebook_html,
    own_name,
    staged,
    write_csv,
)
from pyjabba.contract import WORST_ROWS, Terms, Words
from pyjabba.engines import DIVERGENCE_LIMIT, mixing_problem

if TYPE_CHECKING:
    from pyjabba import JabbaFit


def describe(fit: "JabbaFit") -> str:
    """The model, its estimates, and whether the chains can be trusted."""
    run, labels, model = fit.run, fit.input.labels, fit.input.model
    last = model.years[-1]
    peels = f", without the last {fit.input.peels} years' observations" if fit.input.peels else ""
    divergences = fit.sampler_stats.get("diverging")
    source = run.laplace.source if run.laplace else f"{run.nc} chain{'s' * (run.nc > 1)}"
    diverged = "" if divergences is None else f", {np.sum(divergences)} divergent"
    table = fit.estimates.rename(columns={"mu": "median", "lci": "2.5%", "uci": "97.5%"})
    lines = [
        f"{model.family} fit {labels.assessment}, scenario {labels.scenario}: "
        f"{model.name} model, {model.years[0]} to {last}{peels}",
        f"{len(fit.posteriors['K']):,} draws from {source} ({run.engine}{diverged})",
        "",
        table.to_string(float_format=rounded),
        "",
    ]
    try:
        lines.append(
            f"{target_note(labels.target)}"
            f"In {last}, P(B < Bmsy) = {percent((fit.kobe['stock'] < 1).mean(), 0)} "
            f"and P(F > Fmsy) = {percent((fit.kobe['harvest'] > 1).mean(), 0)}."
        )
    except NotApplicable as error:
        lines.append(str(error))
    return "\n".join([*lines, convergence_problem(fit) or _convergence(fit)])


def target_note(target: float | None) -> str:
    """A sentence to put before any statement of status, if a target replaces MSY in it."""
    if target is None:
        return ""
    return f"Status is relative to a target of {target:g} SB0, in place of Bmsy and Fmsy. "


def convergence_problem(fit: "JabbaFit") -> str | None:
    """In plain words, what is wrong with the chains; None if nothing is known to be."""
    if fit.run.laplace is not None:
        return fit.run.laplace.problem
    if fit.mixing is None:
        return None
    remedy = (
        "Raise ni. If you gave ni or quickmcmc, you can instead leave them out for a longer run."
    )
    problems = [mixing_problem(fit.mixing, remedy, WORST_ROWS), _divergence_problem(fit)]
    return " ".join(filter(None, problems)) or None


def _divergence_problem(fit: "JabbaFit") -> str | None:
    share = np.mean(fit.sampler_stats.get("diverging", 0))
    if share <= DIVERGENCE_LIMIT:
        return None
    return (
        f"{share:.1%} of the draws diverged, so the sampler may have missed part of the posterior. "
        'Biomass paths near collapse or P_bound are the usual cause. Compare with engine="jags".'
    )


def rounded(value: float) -> str:
    """Three significant digits, or a whole number with separators from 100 up."""
    if not np.isfinite(value):
        return str(value)
    return f"{value:,.0f}" if abs(value) >= 99.95 else f"{value:#.3g}"


def percent(share: float, decimals: int = 1) -> str:
    """A percentage that reads 0 or 100 only if it is exactly so."""
    step = 10.0**-decimals
    if 0 < 100 * share < step:
        return f"<{step:g}%"
    if 100 - step < 100 * share < 100:
        return f">{100 - step:g}%"
    return f"{100 * share:.{decimals}f}%"


_R_TABLES = ("Stock_trj", "Estimates", "Results", "GoodnessFit")


def r_tables(fit: "JabbaFit") -> dict[str, pd.DataFrame]:
    """The four tables that R's ``save.csvs`` writes, by the start of their files' names."""
    trajectories = pd.DataFrame(fit.timeseries.sel(stat="mu").to_pandas())
    goodness = fit.stats.set_axis(np.arange(1, len(fit.stats) + 1))
    return dict(zip(_R_TABLES, [trajectories, fit.pars, fit.estimates, goodness], strict=True))


def csv_names(label: str, folder: PathLike) -> list[str]:
    """R's names for the files of ``r_tables``, given the label that a fit has in this folder."""
    return [own_name(f"{name}_{label}.csv", folder) for name in _R_TABLES]


def write_csvs(fit: "JabbaFit", folder: Path, names: list[str] | None = None) -> list[Path]:
    """Write ``r_tables``, by default under R's file names."""
    names = names or csv_names(claimed(fit.input.labels.file_label(), folder), folder)
    with staged(folder) as new:
        for name, table in zip(names, r_tables(fit).values(), strict=True):
            write_csv(table, new / name)
    return [folder / name for name in names]


def _convergence(fit: "JabbaFit") -> str:
    if (laplace := fit.run.laplace) is not None:
        if laplace.pareto_k is None:
            return f"The search for the mode converged, at an objective of {laplace.objective:.4f}."
        return (
            f"Pareto k is {laplace.pareto_k:.2f}, and {laplace.proposed:,} weighted draws were "
            f"worth {laplace.effective:,.0f} independent ones."
        )
    if (mixing := fit.mixing) is None:
        return "The order of the draws is lost, so their convergence cannot be checked."
    return (
        f"R-hat is at most {mixing['rhat'].max():.3f}, and there are at least "
        f"{mixing['ess_bulk'].min():,.0f} effective draws."
    )


# A fit's estimates as text, under the names that fisheries scientists use.


MEDIAN, INTERVAL = "Median", "95% interval"


def estimates_in(fit: "JabbaFit", year: int) -> pd.DataFrame:
    """``fit.estimates``, with the status of another of its years in place of the last one's."""
    last = fit.input.years[-1]
    if year == last:
        return fit.estimates
    table = fit.estimates.drop(index=f"P{year}", errors="ignore")
    table = table.rename(index={f"P{last}": f"P{year}"})
    for row, quantity in {f"P{year}": "BB0", "B_Bmsy.cur": "BBmsy", "H_Hmsy.cur": "FFmsy"}.items():
        table.loc[row] = fit.timeseries.sel(quantity=quantity, year=year).to_series()
    return table


def named_estimates(fit: "JabbaFit", year: int | None = None) -> pd.DataFrame:
    """``fit.estimates`` with its rows renamed, and with biomass, by default in the last year."""
    model, labels = fit.input.model, fit.input.labels
    year = year or int(model.years[-1])
    table = estimates_in(fit, year).rename(index=Words(model, labels, year).name)
    biomass = fit.timeseries.sel(quantity="B", year=year).to_series()
    own = labels.biomass_label and f"{labels.biomass_label} in {year}"
    table.loc[own or Terms(labels).in_unit(f"Biomass in {year}")] = biomass
    return table.rename_axis("Quantity")


def interval(low: float, high: float) -> str:
    """Two ends, joined by a dash unless it could be taken for a minus sign."""
    return (" to " if low < 0 else "\N{EN DASH}").join([rounded(low), rounded(high)])


def with_interval(estimate: Iterable[float]) -> str:
    """As in "0.620 (0.451-0.850)", from a median and two ends. A fixed value stands alone."""
    median, low, high = estimate
    known = low < high and rounded(low) != rounded(high)
    return rounded(median) + (f" ({interval(low, high)})" if known else "")


def in_columns(table: pd.DataFrame) -> pd.DataFrame:
    """The first three columns of a table, as a median and an interval."""
    rows = [
        (rounded(median), "fixed" if high - low <= 1e-12 * abs(high) else interval(low, high))
        for median, low, high in table.iloc[:, :3].to_numpy(dtype=float)
    ]
    return pd.DataFrame(rows, index=table.index, columns=[MEDIAN, INTERVAL])


def side_by_side(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """A column of medians with their intervals for each table."""
    columns = {name: x.iloc[:, :3].apply(with_interval, axis=1) for name, x in tables.items()}
    return pd.concat(columns, axis=1, sort=False)


def fit_html(fit: "JabbaFit") -> str:
    """What printing a fit says, with its estimates as a table."""
    opening, _, closing = describe(fit).rsplit("\n\n", 2)
    title, _, draws = opening.rpartition("\n")
    return notebook_html(title, [draws, in_columns(named_estimates(fit)), *closing.splitlines()])
