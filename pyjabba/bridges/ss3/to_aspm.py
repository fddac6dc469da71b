"""From a Stock Synthesis run to an age-structured production model, which replays the run."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pyjabba.base import (
    Array,
    InputError,
    JabbaWarning,
    PathLike,
    checks,
    printable,
    warn,
)
from pyjabba.bridges.ss3 import ages, series
from pyjabba.bridges.ss3.convert import (
    PSI_CV,
    data_section,
    fleet_catches,
    omissions,
    run_numbers,
    run_stock,
    write_assessment,
    year_first,
)
from pyjabba.bridges.ss3.indices import ChosenIndices, choose_indices
from pyjabba.bridges.ss3.run import SS3Run, read_ss3, step_notes
from pyjabba.bridges.ss3.series import Output, by_bin
from pyjabba.bridges.ss3.status import has_regimes
from pyjabba.contract import joined
from pyjabba.life import LifeHistory
from pyjabba.models import AgeStructuredModel, AspmInput, build_aspm

#: A warning gives a gap between the replay and the run that is wider than this.
WIDE_GAP = 0.05
#: Selectivities, weights and spawning outputs that are no further apart than this are the same.
_SAME = 0.01
#: The depletions among which the replay finds the equilibrium behind the run's first numbers.
_DEPLETIONS = np.geomspace(0.01, 2, 400)


@dataclass(frozen=True, eq=False, repr=False)
class AspmConversion:
    """What ``ss3_to_aspm`` made of a run.

    Attributes:
        name: The name of the run.
        input: The age-structured model, ready for ``fit``.
        replay: Spawning output by year, from that model's dynamics at the run's own estimates.
        gap: By year, the replay over the run's spawning output, less 1.
        remarks: A sentence for each thing that was left out or assumed.
    """

    name: str
    input: AspmInput
    replay: pd.Series
    gap: pd.Series
    remarks: tuple[str, ...]

    def summary(self) -> str:
        """The size of the model, and how closely it follows the run."""
        model = self.input.model
        return (
            f"{self.name}: years {len(model.years)}, fleets {len(model.fleets)}, indices "
            f"{len(model.indices)}.\nAt the run's estimates, the age-structured model's spawning "
            f"output is at most {self.gap.abs().max():.2%} from the run's."
        )

    def write(self, folder: PathLike, *, force: bool = False) -> Path:
        """Write the tables and an ``assessment.toml`` for ``pyjabba run``, and return its path.

        Args:
            folder: Where to write them.
            force: Whether to replace files that exist.
        """
        arguments = self.input.used_arguments()
        tables = {name: arguments.pop(name) for name in ("catch", "cpue", "se")}
        sections = {"data": data_section(tables), "fit": {"engine": "nuts", "seed": 123}}
        sections |= self.input.toml_tables(arguments, self.name)
        return write_assessment(folder, self.name, tables, sections, self.remarks, force)

    def __repr__(self) -> str:
        return printable("\n".join([self.summary(), *self.remarks]))


@checks.suggests_arguments
def ss3_to_aspm(
    run: SS3Run | PathLike,
    *,
    indices: Sequence[str] | None = None,
    h: float | None = None,
    cv: Mapping[str, float] | None = None,
) -> AspmConversion:
    """An age-structured production model with the fleets, biology and indices of an SS3 run.

    The run is also replayed: the model is given the run's R0, first numbers at age and recruitment
    deviations, and finds every F and all later numbers from the catches.

    Args:
        run: The result of ``read_ss3``, or a path for it.
        indices: The names of the indices to keep. By default they are those that ``ss3_to_jabba``
            keeps, and those of a single age.
        h: A steepness to use in place of the run's.
        cv: The CVs of M and h. The default is that of ``ss3_to_jabba``. With {} both are known.

    Returns:
        An ``AspmConversion``. Its ``input`` is ready for ``fit``, and its ``write(folder)`` makes
        the files for ``pyjabba run``.

    Raises:
        InputError: If the run has no index that can be used, or has hermaphrodites.

    Warns:
        JabbaWarning: For each thing that is left out or assumed. Also if the replay's spawning
            output is over 5% from the run's in any year. That warning names what the run has and
            the model lacks: seasons, areas, biology that changes, late spawning, several growth
            patterns, Pope's method, or discards that survive. Where the gap is smaller, a warning
            names each index whose expected trend is over 10% from the run's.

    Example:
        >>> made = jb.ss3_to_aspm("base_case")  # doctest: +SKIP
        >>> made.gap.abs().max()  # doctest: +SKIP
        >>> fit = made.input.fit()  # doctest: +SKIP
    """
    run = run if isinstance(run, SS3Run) else read_ss3(run)
    output, wanted = run.output, None if indices is None else checks.sequence(indices)
    chosen, stock = choose_indices(output, wanted, aged=True), run_stock(output, h=h)
    remarks = omissions([*fleet_catches(run)[1], *chosen.left_out])
    if not chosen.values:
        raise InputError(
            " ".join([f"The age-structured model needs an index of the run {run.name}.", *remarks])
        )
    life, scale = _in_the_runs_units(output, stock.life)
    arguments, splits = _fishery(run, chosen)
    arguments |= _recruitment(output) | {"life": life, "assessment": run.name, "verbose": False}
    built = build_aspm(**arguments, cv=stock.default_cv() if cv is None else cv)
    with warnings.catch_warnings(action="ignore", category=JabbaWarning):  # they have been given
        # The biology is known, and the first year and every cohort are free to take the run's.
        arguments |= {"sigma_R": 1.0, "psi_prior": (1.0, PSI_CV)}
        known = build_aspm(**arguments)
    replay, abundance = _replay(output, known.model)
    gap = (replay / run.timeseries["spawning_output"] - 1).rename("gap")
    remarks += [*step_notes(output), *chosen.notes, *splits]
    if has_regimes(output):
        remarks.append(
            "The run's recruitment has regimes or a covariate, but the model has one R0."
        )
    if np.isnan(stock.at_msy()["MSY"]):
        remarks.append(
            f"With the run's biology and h = {life.h:g}, yield has no peak, so a fit's status "
            "against MSY will mean nothing. Give a lower h."
        )
    if not gap.abs().max(skipna=False) <= WIDE_GAP:
        remarks.append(_gap_warning(output, gap, scale))
    else:
        remarks += _index_warnings(chosen, pd.DataFrame(abundance, run.years, list(chosen.values)))
    for remark in remarks:
        warn(remark)
    return AspmConversion(run.name, built, replay, gap, tuple(remarks))


# The arguments of build_aspm


def _in_the_runs_units(output: Output, life: LifeHistory) -> tuple[LifeHistory, float]:
    """The life history with the run's spawning output for each fish, and the factor that took.

    A run may count half of a single sex, or only the fish that live until it spawns.
    """
    stock = life.at_age()
    R0, numbers = run_numbers(output, stock)
    if changes_biology(output):
        theirs = series.timeseries(output)["spawning_output"].iloc[-1]
        scale = theirs / stock.spawning_output(numbers[-1]).item()
    else:
        scale = series.virgin(output)["spawning_output"] / (R0 * stock.unfished_output.item())
    if abs(scale - 1) < _SAME / 10:
        return life, 1.0
    return life.replace(fecundity_at_age=scale * stock.fecundity.ravel()), scale


def _recruitment(output: Output) -> dict[str, Any]:
    """The run's variation in recruitment, and a prior on depletion unless it starts unfished."""
    by_era = output.table("timeseries").groupby("Era")["SpawnBio"].sum()
    psi = float(by_era.get("INIT", by_era["VIRG"]) / by_era["VIRG"])
    return {
        "sigma_R": output.parameter("SR_sigmaR") or 0.0,
        "proc_rho": output.parameter("SR_autocorr") or 0.0,
        "psi_prior": None if abs(psi - 1) < _SAME else (round(psi, 3), PSI_CV),
    }


class _Part(NamedTuple):
    """A fleet in the years in which its catch has one weight at age."""

    name: str
    catch: pd.Series
    selectivity: dict[Any, Any]
    weight: Array


def _parts(run: SS3Run, selected: pd.DataFrame) -> dict[str, list[_Part]]:
    """Each fleet that has a catch, in parts whose weights are means weighted by the catch."""
    output, catch, parts = run.output, run.catch, {}
    killed, weights = _killed(output, selected)
    numbers, shares = run.numbers_at_age.swaplevel(), catch.div(catch.sum(axis=1), axis=0)
    # Where the fish themselves change, no split would bring the model back to the run.
    shares *= not changes_biology(output)
    for fleet in catch.columns[(catch > 0).any()]:
        fished = catch.loc[catch[fleet] > 0, fleet]
        weight = ages.yearly_array(output, weights.loc[fleet], fished.index)
        taken = ages.fleet_curves(output, killed, fleet, fished.index)
        taken = taken * ages.yearly_array(output, numbers, fished.index)
        starts = [0]
        for i, share in enumerate(shares.loc[fished.index, fleet]):
            heavier = (taken[i] * weight[starts[-1]]).sum() / (taken[i] * weight[i]).sum()
            starts += [i] if share * abs(heavier - 1) > _SAME else []
        parts[fleet] = [
            _Part(
                f"{fleet} from {fished.index[first]}" if starts[1:] else fleet,
                fished.iloc[first:end],
                _periods(output, killed, fleet, fished.index[first:end]),
                np.average(weight[first:end], axis=0, weights=fished.iloc[first:end]).squeeze(),
            )
            for first, end in pairwise([*starts, len(fished)])
        ]
    return parts


def _fishery(run: SS3Run, chosen: ChosenIndices) -> tuple[dict[str, Any], list[str]]:
    """The tables, and what each fleet and index selects; and a remark on each split fleet."""
    output, units = run.output, chosen.units
    by_fleet = _parts(run, selected := run.selectivity_at_age)
    parts = [part for own in by_fleet.values() for part in own]
    catch = year_first(run, pd.DataFrame({x.name: x.catch for x in parts}, run.years).fillna(0))
    cpue, se = (year_first(run, pd.DataFrame(x, run.years)) for x in (chosen.values, chosen.errors))
    # The tables rename a column whose name reads as "year".
    fleets = dict(zip(catch.columns[1:], parts, strict=True))
    labels = dict(zip(cpue.columns[1:], chosen.values, strict=True))

    # The model weighs an index's fish at the start of the year, so its curve makes up the rest.
    at_start = _each_year(run.biology["weight"].unstack("age"), selected, "fleet")
    weighed = selected * (_weights(output, selected) / at_start.where(at_start > 0)).fillna(1)

    def followed(label: str) -> Any:
        if units[label] == "spawning output":
            return "spawning"
        seen = selected if units[label] == "numbers" else weighed
        own = _periods(output, seen, chosen.fleets[label], chosen.values[label].index.sort_values())
        return next((name for name, x in fleets.items() if x.selectivity == own), own)

    timing = pd.Series(chosen.timing).where(lambda x: x.between(0, 1) & (output.step == 1), 0.5)
    timing = timing.mask(pd.Series(units) == "spawning output", 0)
    arguments = {
        "catch": catch,
        "cpue": cpue,
        "se": se,
        "selectivity": {name: x.selectivity for name, x in fleets.items()},
        "catch_weight": {name: x.weight for name, x in fleets.items()},
        "index_selectivity": {name: followed(x) for name, x in labels.items()},
        "index_units": {
            name: "numbers" if units[x] == "numbers" else "weight" for name, x in labels.items()
        },
        "index_timing": {name: round(float(timing[x]), 3) for name, x in labels.items()},
    }
    return arguments, [
        f"The weight at age of the catch of {fleet} changes, so it became {len(own)} fleets."
        for fleet, own in by_fleet.items()
        if own[1:]
    ]


def _each_year(table: pd.DataFrame, like: pd.DataFrame, *lacks: str) -> pd.DataFrame:
    """A table without years, and perhaps without other levels, repeated in the rows of another."""
    table = table.reindex(like.index.droplevel([*lacks, "year"]), columns=like.columns)
    return table.set_axis(like.index)


def _weights(output: Output, selected: pd.DataFrame) -> pd.DataFrame:
    """The weight at age of the selected fish, by fleet, sex and year."""
    biology, weights = (
        ages.biology_at_age(output),
        _each_year(ages.selected_weight(output), selected),
    )
    if (output.in_data_years("ageselex")["Factor"] == "bodywt").any():
        weights = ages.fleet_factor(output, "bodywt").reindex_like(weights).fillna(weights)
    usual = biology["mid_weight"].fillna(biology["weight"]).unstack("age")
    return weights.where(weights > 0, _each_year(usual, selected, "fleet"))


def _killed(output: Output, selected: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """By fleet, sex and year: what is killed at each age, and the weight of those fish.

    The report gives the survival of discards only after the last year, and that stands for all.
    """
    weights, reported = _weights(output, selected), set(output.table("ageselex")["Factor"])
    factors = ("dead_nums", "sel_nums", "dead*wt", "sel*wt")
    if not (series.discarded_alive(output) > _SAME / 10 and reported >= set(factors)):
        return selected, weights
    dead, taken, dead_weight, taken_weight = (
        _each_year(ages.closing_factor(output, x), selected) for x in factors
    )
    heavier = (dead_weight / dead) / (taken_weight / taken)
    return selected * (dead / taken).fillna(1), weights * heavier.fillna(1)


def _periods(output: Output, at_age: pd.DataFrame, fleet: str, years: pd.Index) -> dict[Any, Any]:
    """A fleet's selectivity for ``build_aspm``: one curve, or one for each period."""
    periods: dict[int, Array] = {}
    for year, curve in zip(years, ages.fleet_curves(output, at_age, fleet, years), strict=True):
        if not periods or np.abs(curve - periods[max(periods)]).max() > _SAME:
            periods[int(year)] = curve
    curves = {year: {"at_age": x.squeeze().round(6).tolist()} for year, x in periods.items()}
    return curves if len(curves) > 1 else curves[years[0]]


# The replay


def _replay(output: Output, model: AgeStructuredModel) -> tuple[pd.Series, Array]:
    """Spawning output, and what each index sees, from the density that is fitted.

    It is given the run's R0, its first numbers at age, and its recruits as deviations from the
    model's curve at the run's spawning output. All later numbers, and every F, are the model's.
    """
    stock, posterior = model.stock, model.posterior()
    R0, numbers = run_numbers(output, stock)
    K, unbiased = R0 * stock.unfished_output.item(), model.sigma_R**2 / 2
    psi, first = _first_year(model, K, numbers[0, 0] / R0)
    parents = series.timeseries(output)["spawning_output"].to_numpy()[1:] / K
    later = numbers[1:, 0, :, 0].sum(axis=1) / R0 / stock.recruitment(parents[:, None])[:, 0]
    x = posterior.plain_x(K, psi, np.log(np.r_[first[::-1], later].clip(min=1e-9)) + unbiased)
    nodes = posterior.nodes(x, plain=True)
    return pd.Series(K * nodes["P"][0], output.years, name="spawning_output"), nodes["EB"][0]


def _first_year(model: AgeStructuredModel, K: float, numbers: Array) -> tuple[float, Array]:
    """The depletion, and the cohorts' strengths by age, that come closest to the first numbers.

    Strengths give the females their numbers. The depletion decides the males' and, where its
    older fish alone are too many, the plus group's.
    """
    posterior, unbiased = model.posterior(), model.sigma_R**2 / 2
    x = posterior.plain_x(np.full(len(_DEPLETIONS), K), _DEPLETIONS, unbiased)
    nodes = posterior.nodes(x, plain=True)
    average = next(model.cohorts(nodes))[1].numbers
    absent = {name: nodes[name] - np.inf for name in ("Init.Dev", "Proc.Dev")}
    older = next(model.cohorts(nodes | absent))[1].numbers
    strengths = ((numbers - older)[:, 0] / (average - older)[:, 0]).clip(min=0)
    misses = np.abs(older + (average - older) * strengths[:, None] - numbers) * model.stock.weight
    # Among equal fits, the strengths should stay near 1.
    cost = misses.sum(axis=(1, 2)) / (numbers * model.stock.weight).sum()
    best = np.nanargmin(cost + 1e-6 * np.abs(np.log(strengths.clip(min=1e-9))).mean(axis=1))
    return float(_DEPLETIONS[best]), strengths[best]


def _index_warnings(chosen: ChosenIndices, abundance: pd.DataFrame) -> Iterator[str]:
    """The indices for which the replay has another trend than the run."""
    for label, theirs in chosen.modelled.items():
        logs = np.log(abundance[label] / theirs)
        if (gap := np.expm1(logs - logs.mean()).abs().max()) > 2 * WIDE_GAP:
            yield (
                f"At the run's estimates, the trend that the model expects of the index {label} is "
                f"up to {gap:.0%} from the run's. Check its selectivity and units, or leave it out."
            )


def _gap_warning(output: Output, gap: pd.Series, scale: float) -> str:
    year = gap.abs().fillna(np.inf).idxmax()
    causes = list(_departures(output, scale)) or [
        "the run's mortality at age is not what its catches give with a fixed catch weight for "
        "each fleet, and a small difference grows in a stock that is fished hard"
    ]
    return (
        f"At the run's own estimates, the age-structured model's spawning output is "
        f"{abs(gap[year]):.1%} {'above' if gap[year] > 0 else 'below'} the run's in {year}, "
        f"because {joined(causes)}. A fit will differ from the run for that reason too."
    )


def _departures(output: Output, scale: float) -> Iterator[str]:
    """What the run has and the model lacks."""
    given = output.elements
    if changes_biology(output):
        yield "the run's biology changes over time (the model has the last year's)"
    if given["nseasons"] > 1:
        yield f"the run has {given['nseasons']} seasons (the model has one)"
    elif min(abs(scale - 1), abs(2 * scale - 1)) > _SAME:
        yield "the run spawns later in the year (the model spawns at its start)"
    if given["nareas"] > 1:
        yield f"the run has {given['nareas']} areas (the model has one)"
    if output.table("endgrowth")["Morph"].nunique() > len(output.sex_names):
        yield "the run has several growth patterns or settlements (the model has their mean)"
    if output.table("timeseries").columns.str.startswith("Hrate").any():
        yield "the run takes its catch at mid-year, by Pope's method (the model fishes all year)"
    if series.discarded_alive(output) > _SAME:
        yield "some of the run's discards survive (the model has one share for all years)"


def changes_biology(output: Output) -> bool:
    """Whether weight, fecundity or M differs between the run's years."""
    tables = [output.in_data_years("ageselex").query("Factor == 'Fecund'")]
    tables += [output.in_data_years("mean_body_wt")] if "mean_body_wt" in output.elements else []
    for rows in tables:
        values = by_bin(rows, ["Morph", "Seas"], "age").groupby(["Morph", "Seas"])
        if (values.max() - values.min() > _SAME * values.max()).any(axis=None):
            return True
    return output.parameter("NatM.*_(BLK|DEV|ENV|Trend).*") is not None
