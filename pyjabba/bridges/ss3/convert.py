"""From a Stock Synthesis run to the tables and priors of a JABBA assessment."""

import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from pyjabba.base import (
    Array,
    InputError,
    MissingResultError,
    PathLike,
    checks,
    printable,
    staged,
    warn,
    write_csv,
    write_text,
)
from pyjabba.bridges.ss3 import ages, series, status
from pyjabba.bridges.ss3.ages import combined, weighted_by_fleet
from pyjabba.bridges.ss3.indices import choose_indices
from pyjabba.bridges.ss3.run import SS3Run, read_ss3, step_notes
from pyjabba.bridges.ss3.series import Output
from pyjabba.bridges.ss3.status import (
    TRUE_MSY,
    has_regimes,
    msy_meaning,
    off_the_curve,
    reference_points,
)
from pyjabba.life import (
    AsemPrior,
    Equilibrium,
    LifeHistory,
    Selectivity,
    Stock,
    as_selectivity,
    asem_prior,
    find_fmsy,
)
from pyjabba.tables import is_year_name, settled

# A run's biology and fishery as the inputs of the age-structured equilibrium model (ASEM).


#: How far the ASEM's MSY or SSBmsy/SSB0 may be from the run's before the user is told.
_MSY_TOLERANCE = 0.2
#: The share of the selected catch that may survive before the user is told.
_FEW_SURVIVORS = 0.05


@dataclass(frozen=True)
class RunStock:
    """The life history and the catch-weighted selectivity of a run."""

    life: LifeHistory
    selectivity: Selectivity

    def at_msy(self) -> dict[str, float]:
        """SSBmsy / SSB0, and MSY for one unfished recruit. Both are NaN if yield has no peak."""
        stock = self.life.at_age()
        curve = self.selectivity.of(stock)
        peak = Equilibrium(stock, curve, find_fmsy(stock, curve))
        return {
            "SSBmsy/SSB0": (peak.spawning_output / peak.unfished.spawning_output).item(),
            "MSY": peak.catch.item(),
        }

    def default_cv(self) -> Mapping[str, float]:
        """M's CV is that of the white marlin paper, and h's that of JABBA-Select's swordfish.

        A steepness near 1 leaves no room for a beta distribution, and is held fixed.
        """
        return {"M": 0.3, "h": 0.1} if self.life.h <= 0.95 else {"M": 0.3}


def run_stock(
    output: Output, years: Sequence[int] | None = None, h: float | None = None
) -> RunStock:
    """The biology of the last year, and the fishery of ``years``.

    A fault in the arguments is an InputError; one in the run is a MissingResultError.
    """
    steepest = None if status.survival_beta(output) else 1
    h = None if h is None else checks.number("h", h, above=0.2, at_most=steepest)
    _, terms = weighted_by_fleet(output, years)
    if output.changes_sex:
        raise MissingResultError(
            "The run's fish are hermaphrodites, and the equilibrium model has no change of sex."
        )
    h = status.steepness(output) if h is None else h
    try:
        life = _life_history(output, terms, h)
        at_age = _by_sex(output, combined(terms).clip(lower=0))
        return RunStock(life, as_selectivity(Selectivity(at_age=at_age), life))
    except InputError as error:
        raise MissingResultError(str(error)) from error


def run_numbers(output: Output, stock: Stock, forecast_years: int = 0) -> tuple[float, Array]:
    """R0, and the numbers with axes (year, 1, sex, age), in as many forecast years as there are.

    Recruits that settle later in the year are missing at its start. So age 0 is given the number
    that leaves as many at age 1, in the unfished stock, as the run has.
    """
    table, values = ages.numbers_at_age(output, forecast_years), output.quantities["Value"]
    numbers = np.stack([table.xs(x, level="sex") for x in output.sex_names.values()], 1)[:, None]
    unfished = ages.virgin_numbers(output, season=1)[1].sum()
    R0 = float(unfished / stock.survivors(stock.M)[..., 1].sum())
    labels = [f"Recr_{year}" for year in output.years[0] + np.arange(len(numbers))]
    relative = values.reindex(labels).to_numpy() / values.get("Recr_Virgin", np.nan)
    known = np.isfinite(relative)
    numbers[known, 0, :, 0] = R0 * np.outer(relative[known], stock.sex_ratio)
    return R0, numbers


def _life_history(output: Output, terms: pd.DataFrame, h: float) -> LifeHistory:
    biology = ages.biology_at_age(output)
    females = biology.reindex(list(output.sex_names.values())[:1], level="sex")
    at_age = {name: biology[name].unstack("age") for name in ("length", "weight", "M")}
    if biology["weight"].isna().any():
        raise MissingResultError(f"The run {output.name} reports no weights at age.")
    return LifeHistory(
        length_at_age=_by_sex(output, at_age["length"]),
        weight_at_age=_by_sex(output, at_age["weight"]),
        catch_weight_at_age=_by_sex(output, _catch_weight(output, terms, biology)),
        M=_by_sex(output, at_age["M"]),
        maturity_at_age=females["maturity"].to_numpy(),
        fecundity_at_age=females["fecundity"].to_numpy(),
        h=h,
        survival_beta=status.survival_beta(output),
        amax=len(females) - 1,
        plus_group=True,
        female_fraction=ages.female_fraction(output),
    )


def _catch_weight(output: Output, terms: pd.DataFrame, biology: pd.DataFrame) -> pd.DataFrame:
    """The mean weight of caught fish at each age, which selection by length raises or lowers."""
    weights = ages.selected_weight(output).reindex(index=terms.index, columns=terms.columns)
    terms = terms.where(weights > 0, 0)
    mean = (terms * weights).groupby("sex").sum() / terms.groupby("sex").sum()
    return mean.combine_first(biology["mid_weight"].fillna(biology["weight"]).unstack("age"))


def _by_sex(output: Output, table: pd.DataFrame) -> Array:
    return table.reindex(output.sex_names.values()).to_numpy().squeeze()


def assumptions(output: Output, stock: RunStock, own_steepness: bool) -> list[str]:
    """Where the ASEM departs from the run. It is an error if its yield has no peak."""
    if np.isnan(stock.at_msy()["MSY"]):
        raise MissingResultError(
            f"With the run's biology and h = {stock.life.h:g}, yield has no peak. Give a lower h."
        )
    notes, model = [], status.model(output)
    if output.elements["nseasons"] > 1:
        notes.append("The prior treats the run's seasons as one year, with spawning at its start.")
    if (alive := series.discarded_alive(output)) > _FEW_SURVIVORS:
        notes.append(
            f"Of the selected catch, {alive:.0%} is discarded alive. The catch leaves that out, "
            "but the prior's selectivity takes those fish as killed."
        )
    if not own_steepness:
        return notes
    followed = ("Beverton-Holt", "flat-topped Beverton-Holt", "Shepherd")
    if model not in followed and stock.life.survival_beta is None:
        notes.append(
            f"Recruitment is {model}. The prior uses Beverton-Holt with the same recruitment at "
            f"20% of unfished spawning output, h = {stock.life.h:.3g}."
        )
    return [*notes, *_disagreements(output, stock.at_msy()), *off_the_curve(output)]


def _disagreements(output: Output, ours: Mapping[str, float]) -> list[str]:
    """A sentence for each reference point of the ASEM that is far from the run's own."""
    names = ["R0", "MSY", "SSBmsy", "SSB_unfished"]
    R0, MSY, SSBmsy, unfished = reference_points(output)["Value"].reindex(names)
    ratios = {"MSY": ours["MSY"] * R0 / MSY}
    if msy_meaning(output) == TRUE_MSY:
        ratios["SSBmsy/SSB0"] = ours["SSBmsy/SSB0"] * unfished / SSBmsy
    return [
        f"The equilibrium model behind the prior gives {ratio:.0%} of the run's {name}."
        for name, ratio in ratios.items()
        if abs(ratio - 1) > _MSY_TOLERANCE
    ]


# Writing a converted run as CSV tables and an ``assessment.toml`` that can be run and edited.


_WIDTH = 100

#: The keys and values of one table of the TOML file.
Section = Mapping[str, object]


def data_section(tables: Mapping[str, pd.DataFrame]) -> Section:
    """The ``[data]`` table. Naming the columns keeps a fleet from being taken for a total or CV."""
    columns = {f"{name}_columns": list(table.columns[1:]) for name, table in tables.items()}
    return {**{name: f"{name}.csv" for name in tables}, **columns}


def write_assessment(
    folder: PathLike,
    run_name: str,
    tables: Mapping[str, pd.DataFrame],
    sections: Mapping[str, Section],
    remarks: Iterable[str],
    force: bool,
) -> Path:
    """Write each table as NAME.csv, and then the TOML file, whose path is returned."""
    text = _toml_text([f"Made from the Stock Synthesis run {run_name}.", *remarks], sections)
    with staged(folder, force=checks.flag("force", force)) as new:
        for name, table in tables.items():
            write_csv(table, new / f"{name}.csv", index=False)
        write_text(text, new / "assessment.toml")
    return Path(folder, "assessment.toml")


def _toml_text(remarks: Iterable[str], sections: Mapping[str, Section]) -> str:
    """TOML with the remarks as opening comments, and vectors wrapped rather than one a line."""
    lines = []
    for remark in remarks:
        printable = "".join(letter if letter.isprintable() else " " for letter in remark)
        lines += textwrap.wrap(printable, _WIDTH, initial_indent="# ", subsequent_indent="#   ")
    for name, keys in sections.items():
        lines += _table_lines(name, keys)
    return "\n".join([*lines, ""])


def _table_lines(name: str, keys: Section) -> Iterator[str]:
    """A table's own values, and then the tables inside it."""
    given = {tomli_w.dumps({key: 0})[: -len(" = 0\n")]: x for key, x in keys.items()}
    inner = {key: x for key, x in given.items() if isinstance(x, Mapping)}
    own = [_entry(key, x) for key, x in given.items() if key not in inner and x is not None]
    if own or not inner:
        yield from ("", f"[{name}]", *own)
    for key, table in inner.items():
        yield from _table_lines(f"{name}.{key}", table)


def _entry(key: str, value: Any) -> str:
    values = np.asarray(value)
    if values.ndim == 0 or values.dtype.kind == "U":
        return key + tomli_w.dumps({"x": values.tolist()})[1:-1]
    if values.ndim == 1:
        return _wrapped(f"{key} = ", values)
    return "\n".join(
        [f"{key} = [  # female, male", *(f"{_wrapped('  ', x)}," for x in values), "]"]
    )


def _wrapped(start: str, vector: Iterable[float]) -> str:
    numbers = ", ".join(f"{x:.6g}" for x in vector)  # the digits that Stock Synthesis prints
    return textwrap.fill(
        f"[{numbers}]",
        _WIDTH - 1,
        initial_indent=start,
        subsequent_indent="   ",
        break_on_hyphens=False,
        break_long_words=False,
    )


# The conversion.


PSI_CV = 0.25  # JABBA's default


@dataclass(frozen=True, eq=False, repr=False)
class SS3Conversion:
    """What ``ss3_to_jabba`` made of a run. Each table has the year as its first column.

    Attributes:
        name: The name of the run.
        catch: Dead catch in biomass, by fleet.
        cpue: The indices, or None if none can be used.
        se: The log standard errors that the run used, each divided by the square root of its
            index's lambda. Normal errors are converted to the log scale.
        prior: The ``AsemPrior``, or None if the run does not allow one.
        drawing: The arguments cv, n and seed with which the prior was drawn.
        psi_prior: The (median, CV) of B/K in the first year. The median is the run's summary
            biomass over its unfished one, and at most 1. The CV is 0.25.
        left_out: What was not carried over, in the columns ``item`` and ``reason``.
        notes: The assumptions that were made, and any warning of a long lag.
    """

    name: str
    catch: pd.DataFrame
    cpue: pd.DataFrame | None
    se: pd.DataFrame | None
    prior: AsemPrior | None
    drawing: Mapping[str, object]
    psi_prior: tuple[float, float]
    left_out: pd.DataFrame
    notes: tuple[str, ...]

    def arguments(self) -> dict[str, Any]:
        """The arguments for ``build_jabba(**arguments)``."""
        names = ("catch", "cpue", "se", "psi_prior")
        given = {name: getattr(self, name) for name in names}
        given |= {"r_prior": self.prior, "assessment": self.name}
        return {name: value for name, value in given.items() if value is not None}

    def remarks(self) -> list[str]:
        """A sentence for each thing that was left out or assumed."""
        return [*omissions(self.left_out.to_numpy()), *self.notes]

    def summary(self) -> str:
        """The size of the tables, and the prior."""
        indices = 0 if self.cpue is None else self.cpue.shape[1] - 1
        sizes = f"years {len(self.catch)}, fleets {self.catch.shape[1] - 1}, indices {indices}"
        return f"{self.name}: {sizes}\n{self.prior or 'No ASEM prior'}"

    def write(self, folder: PathLike, *, force: bool = False) -> Path:
        """Write the tables and an ``assessment.toml`` for ``pyjabba run``, and return its path.

        Args:
            folder: Where to write them.
            force: Whether to replace files that exist.
        """
        named = {"catch": self.catch, "cpue": self.cpue, "se": self.se}
        tables = {name: table for name, table in named.items() if table is not None}
        sections: dict[str, Section] = {
            "data": data_section(tables),
            "build": {"assessment": self.name, "psi_prior": self.psi_prior},
            "fit": {"seed": 123},
            **self._life_sections(),
        }
        return write_assessment(folder, self.name, tables, sections, self.remarks(), force)

    def _life_sections(self) -> dict[str, Section]:
        if self.prior is None:
            return {}
        curves = {"selectivity": {"at_age": self.prior.selectivity.at_age}}
        return {"life_history": {**self.prior.life.arguments(), **self.drawing, **curves}}

    def __repr__(self) -> str:
        return printable("\n".join([self.summary(), *self.remarks()]))


@checks.suggests_arguments
def ss3_to_jabba(
    run: SS3Run | PathLike,
    *,
    indices: Sequence[str] | None = None,
    years: Sequence[int] | None = None,
    h: float | None = None,
    cv: Mapping[str, float] | None = None,
    n: int | None = None,
    seed: int | None = 123,
) -> SS3Conversion:
    """The catch, indices and priors with which JABBA can assess the stock of an SS3 run.

    Args:
        run: The result of ``read_ss3``, or a path for it.
        indices: The names of the indices to keep, in place of the choice that is described below.
        years: The (first, last) of the years whose catches weight the selectivity. By default, all
            years count.
        h: A steepness to use in place of the run's.
        cv: The CVs of the uncertain parameters, as for ``asem_prior``. By default M has 0.3, and h
            has 0.1 unless it is above 0.95.
        n: The number of draws for the prior.
        seed: The seed of those draws.

    Returns:
        An ``SS3Conversion``. Its ``arguments()`` go to ``build_jabba``, and its ``write(folder)``
        makes the files for ``pyjabba run``.

    Warns:
        JabbaWarning: For each thing that is left out or assumed, and for a long lag between
            selectivity and maturity.

    Notes:
        **Indices.** Unless it is named in ``indices``, an index is left out in these cases:

        - It measures effort, recruitment, deviations or depletion, or it selects one age only.
          A named index of depletion is taken as one of spawning output, with a note.
        - Its lambda is below 0.01. A named index whose lambda is 0 keeps the run's standard errors.
        - Its catchability has a power or an offset, or moves by over 1% through deviations, a trend
          or a covariate. A named index is then kept as it was observed.

        A value is always left out if the run did not fit it, as after the last year of a
        retrospective run. So is a value that is not positive, or whose super-period covers several
        years. An index needs two years of values.

        An index becomes several if it has several seasons in one year, or if its catchability has
        blocks, as in "Survey from 1989". A floating or mirrored catchability is estimated anew. A
        note names an index whose selectivity at some age moves by over 40% of the peak.

        **The prior.** It uses the run's sizes at age, so the form of the growth curve does not
        matter. Fecundity at age drives recruitment, and caught fish have the mean weight of the
        selected fish. A note says if over 5% of the selected catch is discarded alive.

        Steepness is the run's under any form of Beverton-Holt, and under Shepherd's curve with an
        exponent of 1. It is 1 if recruitment is independent of the spawners. Survival-based
        recruitment keeps its own curve. Regimes, a covariate or an R0 that changes bring a note.

        The prior is left out until you give ``h`` under any other curve, if steepness changes over
        time, or if the yield has no peak. It is always left out for hermaphrodites, and if the
        report has no weights at age. The conversion does not need the run's benchmarks.

    Example:
        >>> made = jb.ss3_to_jabba("base_case")  # doctest: +SKIP
        >>> print(made.left_out)  # doctest: +SKIP
        >>> fit = jb.build_jabba(**made.arguments()).fit()  # doctest: +SKIP
    """
    run = run if isinstance(run, SS3Run) else read_ss3(run)
    chosen = choose_indices(run.output, None if indices is None else checks.sequence(indices))
    catch, idle = fleet_catches(run)
    left_out, notes = [*idle, *chosen.left_out], [*step_notes(run.output), *chosen.notes]
    if has_regimes(run.output):
        notes.append("The run's recruitment has regimes or a covariate, but JABBA has one r and K.")
    if not chosen.values:
        notes.append("No index is left, so the fit rests on the catch and the priors alone.")
    try:
        stock = run_stock(run.output, years, h)
        notes += assumptions(run.output, stock, own_steepness=h is None)
        cv = stock.default_cv() if cv is None else cv
        prior = asem_prior(stock.life, stock.selectivity, cv=cv, n=n, seed=seed)
    except MissingResultError as error:
        prior = None
        left_out.append(("the ASEM prior for r", str(error).rstrip(".")))
        notes.append("JABBA's default r prior knows nothing of this stock. Set r_prior yourself.")
    lag = _lag_warning(run, years)
    result = SS3Conversion(
        name=run.name,
        catch=catch,
        cpue=_by_year(run, chosen.values),
        se=_by_year(run, chosen.errors),
        prior=prior,
        drawing={k: x for k, x in {"cv": cv, "n": n, "seed": seed}.items() if x is not None},
        psi_prior=(_initial_depletion(run), PSI_CV),
        left_out=pd.DataFrame(left_out, columns=["item", "reason"]),
        notes=(*notes, *lag),
    )
    for remark in result.remarks():
        warn(remark)
    return result


def omissions(left_out: Iterable[Sequence[str]]) -> list[str]:
    """A sentence for each (item, reason) that a conversion left out."""
    return [f"Left out {item}: {why}." for item, why in left_out]


def _lag_warning(run: SS3Run, years: Sequence[int] | None) -> list[str]:
    try:
        message = ages.lag_warning(ages.lag(run.output, years))
    except MissingResultError:  # the missing table has been named with the prior
        return []
    return [message] if message else []


def fleet_catches(run: SS3Run) -> tuple[pd.DataFrame, list[tuple[str, str]]]:
    """The catch of each fleet that has one, and the fleets that were left out."""
    catch = run.catch
    caught = (catch > 0).any()
    if not caught.any():
        raise InputError(f"The run {run.name} has no catch, and a production model needs some.")
    idle = [(f"fleet {name}", "it has no catch") for name in caught.index[~caught]]
    return year_first(run, catch.loc[:, caught]), idle


def _by_year(run: SS3Run, columns: dict[str, pd.Series]) -> pd.DataFrame | None:
    return year_first(run, pd.DataFrame(columns).reindex(run.years)) if columns else None


def year_first(run: SS3Run, table: pd.DataFrame) -> pd.DataFrame:
    """A table with the year first. A fleet whose name reads as "year" is renamed.

    Every other column is known to be a series, whatever its name or its likeness to another.
    """
    table = table.rename(columns=lambda name: f"fleet {name}" if is_year_name(name) else name)
    table = table.rename_axis(columns=None).reset_index()
    table.attrs["source"] = f"the Stock Synthesis run {run.name}"
    return settled(table)


def _initial_depletion(run: SS3Run) -> float:
    """B/K in the first year, capped at 1 since recruitment can lift it above unfished."""
    start, virgin = run.timeseries["summary_biomass"].iloc[0], series.virgin(run.output)
    if not virgin["summary_biomass"] > 0:
        raise MissingResultError(f"The TIME_SERIES table of the run {run.name} has no VIRG row.")
    return round(min(float(start / virgin["summary_biomass"]), 1.0), 3)
