"""A Stock Synthesis run as annual tables, and its biomass by age group."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from pyjabba import contract
from pyjabba.base import InputError, MissingResultError, PathLike, checks, printable, warn
from pyjabba.bridges.ss3 import ages as at_age
from pyjabba.bridges.ss3 import series, status
from pyjabba.bridges.ss3.ages import at_length, catch_weighted, lag, lag_warning, selectivity_at_age
from pyjabba.bridges.ss3.indices import described_fleets
from pyjabba.bridges.ss3.series import Output
from pyjabba.bridges.ss3.status import cautions, reference_points, steepness
from r_compat.errors import FormatError
from r_compat.ss3.load import load_run, run_from_r4ss
from r_compat.ss3.names import Elements


class SS3Run:
    """The results of a Stock Synthesis run. ``read_ss3`` makes one.

    Series have one row a year, summed over seasons and areas, without equilibrium or forecast
    years. If the run has seasons as years, a row is one of its steps. Each table is the caller's
    own copy. Asking for a table that the run lacks raises a ``MissingResultError``, which names it.

    ``write_r(run, "run.rds")`` writes the tables as an R list with r4ss's names. That list has no
    composition data, so it cannot replace the result of ``SS_output`` in ``SS_plots``.
    """

    program = "SS3"
    caveat = (
        "Stock Synthesis's B/Bmsy is of spawning output, its B is summary biomass, and its F has "
        "the run's own basis (see run.basis). Its intervals are lognormal approximations."
    )

    def __init__(self, name: str, elements: Elements) -> None:
        self.output = Output(name, elements)

    def __repr__(self) -> str:
        return printable(
            f"<SS3Run {self.name}: version {self.version}, {self.years[0]}-{self.years[-1]}, "
            f"{len(self.output.fleet_names)} fleets{'' if self.has_hessian else ', no Hessian'}>"
        )

    @property
    def name(self) -> str:
        """The name of the run's folder, or of its file if that says more."""
        return self.output.name

    @property
    def version(self) -> str:
        """The version of Stock Synthesis."""
        return self.output.elements["SS_version"]

    @property
    def years(self) -> pd.Index:
        """The years from the model's first to its last."""
        return self.output.years

    @property
    def has_hessian(self) -> bool:
        """Whether the run estimated its uncertainty. If not, every standard deviation is NaN."""
        return self.output.has_hessian

    @property
    def fleets(self) -> pd.DataFrame:
        """Each fleet's number, type, area and units, and its index's error family and lambda.

        Version 3.24 reports an index of spawning output, recruitment or depletion as one of biomass
        or numbers. Such an index is recognised by the values that the run expected of it.
        """
        return described_fleets(self.output)

    @property
    def catch(self) -> pd.DataFrame:
        """Dead catch in biomass by year and fleet, even for a fleet that is counted in numbers.

        What predator fleets eat is not catch.
        """
        return series.catch(self.output)

    @property
    def fishing_mortality(self) -> pd.DataFrame:
        """F by year and fleet, at a selectivity of 1 and in the fleet's own area.

        Under Pope's method it is a harvest rate.
        """
        return series.fishing_mortality(self.output)

    @property
    def dynamic_b0(self) -> pd.DataFrame:
        """Spawning output by year: ``fished``, ``unfished``, and their ratio ``depletion``.

        The unfished stock has the same recruitment deviations.
        """
        return series.dynamic_b0(self.output)

    @property
    def timeseries(self) -> pd.DataFrame:
        """The columns total_biomass, summary_biomass, spawning_output and dead_catch, by year.

        Biomass is that at the start of the year. With hermaphrodites, spawning output includes
        the males as the run counts them.
        """
        return series.timeseries(self.output)

    @property
    def annual(self) -> pd.DataFrame:
        """The columns year, dead_catch, summary_biomass and spawning_output."""
        return self.timeseries[["dead_catch", "summary_biomass", "spawning_output"]].reset_index()

    @property
    def indices(self) -> pd.DataFrame:
        """Each index value, in r4ss's columns Fleet, Fleet_name, Yr, Seas, Obs, Exp, SE and Use.

        Use is -1 for a value that the run did not fit.
        """
        return series.indices(self.output)

    @property
    def derived(self) -> pd.DataFrame:
        """The Label, Value and StdDev of the derived quantities, as the run reported them.

        An unknown StdDev keeps SS3's 0. A label that 3.24 starts with SPB starts with SSB here.
        """
        return self.output.table("derived_quants")[["Label", "Value", "StdDev"]].copy()

    @property
    def reference_points(self) -> pd.DataFrame:
        """SSB0, R0, SSBmsy, Fmsy, MSY and the targets, under the same names in every version.

        SSB0 is always that of the virgin stock. A StdDev that is unknown is NaN.

        If the run maximised profit (MEY), MSY is left blank, because SS3 writes the profit there.
        F0.1 gives F_Btgt and catch_Btgt but no SSB_Btgt, because SS3's SSB_F01 is not a biomass.
        """
        for caution in cautions(self.output):
            warn(caution)
        return reference_points(self.output)

    @property
    def status(self) -> pd.DataFrame:
        """The columns BtoBmsy, FtoFmsy, BtoBmsy_sd and FtoFmsy_sd, by year.

        B/Bmsy is spawning output over SSB_MSY, whatever the basis of the run's Bratio. An absolute
        F is divided by Fmsy. An F that is relative to another target is multiplied by that
        target's F, and divided by Fmsy. An F that is a log or an average over years gives NaN, with
        a warning. Version 3.30.16 states an average only in its EXPLOITATION table. Without that
        table, as in a saved r4ss object, F is taken as it stands, with a warning.

        Standard deviations come from covar.sso, and are NaN where they are unknown. Without that
        file, only a ratio that the run itself reported against MSY has one.

        A run without benchmarks has no status. If MSY is a proxy, status is relative to that
        proxy, with a warning. It also warns of a retrospective run, and of benchmarks whose
        unfished stock differs from the virgin one more than fivefold.
        """
        return status.status(self.output)

    @property
    def basis(self) -> dict[str, str]:
        """How ``status`` was found, and the bases on which the run reported its ratios.

        The entry "MSY" says if the run's yield curve rises over 5% above its MSY. It also names a
        proxy: F at a target, F0.1, the last year's F, the highest profit, or the highest retained
        catch where there are dead discards. The entry "SSB_unfished" says how far the unfished
        stock of the benchmark years is from SSB0.
        """
        return status.basis(self.output)

    @property
    def recruitment(self) -> pd.DataFrame:
        """The ``expected`` and estimated ``recruits`` by year, the log ``deviation`` and its era.

        Under survival-based recruitment the deviations are those of survival, and ``expected``
        includes them.
        """
        return series.recruitment(self.output)

    @property
    def yield_curve(self) -> pd.DataFrame:
        """Equilibrium catch against F, SPR, spawning output and depletion."""
        return series.yield_curve(self.output)

    @property
    def growth(self) -> pd.DataFrame:
        """Linf, k, t0, aW and bW by sex. ``biology`` has the sizes that the run really used.

        With empirical weights, aW and bW are blank. With Richards, age-specific or ceasing growth,
        k and t0 are blank. Both come with a warning.
        """
        return at_age.growth(self.output)

    @property
    def biology(self) -> pd.DataFrame:
        """Length, weight, maturity, fecundity and M by sex and age, in the last year.

        Empirical weights come from MEAN_BODY_WT. If the run was given fecundity at age, maturity
        is spawning output per unit weight, relative to its highest value.
        """
        table = at_age.biology_at_age(self.output)
        if table["weight"].isna().all():
            warn(f"The run {self.name} reports no weights at age, so they are left blank.")
        return table

    @property
    def steepness(self) -> float | None:
        """Steepness, or None if the stock-recruit function has none that pyjabba can use."""
        self.output.table("parameters")  # a table that is missing is an error, as elsewhere
        try:
            return steepness(self.output)
        except MissingResultError:
            return None

    @property
    def selectivity_at_length(self) -> pd.DataFrame:
        """Selection by length alone, with a row for each fleet, sex and year."""
        return at_length(self.output)

    @property
    def selectivity_at_age(self) -> pd.DataFrame:
        """Selection by age and length together, with a row for each fleet, sex and year.

        It is averaged over seasons and morphs.
        """
        return selectivity_at_age(self.output)

    @property
    def numbers_at_age(self) -> pd.DataFrame:
        """Thousands of fish at the start of the year, with a row for each year and sex."""
        return at_age.numbers_at_age(self.output)

    @property
    def biomass_at_age(self) -> pd.DataFrame:
        """Biomass at the start of the year, with a row for each year and sex."""
        return at_age.biomass_at_age(self.output)

    @checks.suggests_arguments
    def biomass(
        self, ages: Sequence[int | None] | None = None, sex: str | None = None
    ) -> pd.Series:
        """Biomass at the start of each year, summed over a range of ages.

        Args:
            ages: (youngest, oldest), both included. None in either place means no limit.
            sex: "female" or "male". By default, both.
        """
        return at_age.biomass(self.output, ages, sex)

    @checks.suggests_arguments
    def catch_weighted_selectivity(self, years: Sequence[int] | None = None) -> pd.DataFrame:
        """The fleets' selectivities by sex and age, averaged with their catches as weights.

        Args:
            years: (first, last) of the years to average. By default, all.
        """
        return catch_weighted(self.output, years)

    @checks.suggests_arguments
    def maturity_lag(self, years: Sequence[int] | None = None) -> pd.DataFrame:
        """The years from full selection to 50% maturity, by fleet and for all fleets.

        It warns if the lag of the whole fishery is 4 years or more.

        Args:
            years: The (first, last) of the years to average. By default, all years count.

        Returns:
            The columns catch_share, age_half_selected, age_fully_selected, age_half_mature and lag.
            Ages and lags are in years, even if the run has seasons as years.
        """
        table = lag(self.output, years)
        if message := lag_warning(table):
            warn(message)
        return table

    def covariance(self, labels: Sequence[str]) -> pd.DataFrame:
        """The covariance matrix of some derived quantities or parameters, from covar.sso.

        Args:
            labels: Their labels, such as ["SSB_2015", "F_2015"].
        """
        return status.covariance(self.output, checks.sequence(labels))

    def status_covariance(self, year: int | None = None) -> pd.DataFrame:
        """The covariance matrix of BtoBmsy and FtoFmsy, whatever bases the run reported on.

        Args:
            year: By default, the last.
        """
        last = int(self.years[-1])
        year = last if year is None else year
        year = checks.integer("year", year, at_least=int(self.years[0]), at_most=last)
        return status.status_covariance(self.output, year)

    def status_draws(self, n: int = 10_000, seed: int = 123, dynamic: bool = False) -> pd.DataFrame:
        """The draws of ``delta_mvln``, with the column BBF0 of ``dynamic_depletion`` if asked."""
        draw = contract.public("delta_mvln")
        if not dynamic:
            return draw(self, n=n, seed=seed)
        unfished = self.dynamic_b0["unfished"] / self.reference_points.at["SSB0", "Value"]
        return draw(self, n=n, seed=seed).assign(BBF0=lambda x: x["BB0"] / x["year"].map(unfished))

    def moments(self) -> dict[str, tuple[pd.Series, pd.Series]]:
        """The estimates and sds that ``compare`` shows: three series, and the reference points.

        SSB0, SSBmsy and Fmsy are not a fit's K, SBmsy and Hmsy, so they keep their own names.
        """
        ratios, biomass = self.status, self.timeseries["summary_biomass"]
        points = self.reference_points.reindex(["SSB0", "SSBmsy", "Fmsy", "MSY"])
        return {
            "B": (biomass, biomass * np.nan),
            "B/Bmsy": (ratios["BtoBmsy"], ratios["BtoBmsy_sd"]),
            "F/Fmsy": (ratios["FtoFmsy"], ratios["FtoFmsy_sd"]),
            "estimates": (points["Value"], points["StdDev"]),
        }

    def to_r4ss(self) -> Elements:
        """The tables as the report has them, under r4ss's element and column names."""
        elements = {
            name: value.copy() if hasattr(value, "copy") else value
            for name, value in self.output.elements.items()
        }
        for name in {"derived_quants", "parameters"} & elements.keys():
            labels = elements[name]["Label"]  # r4ss's row names, which R needs to be unique
            unique = labels.mask(labels.duplicated(), labels.index.astype(str))
            elements[name].index = pd.Index(unique.to_numpy())
        return elements | {
            "FleetNames": np.array(elements["FleetNames"], dtype=object),
            "nsexes": len(self.output.sex_names),
        }


@checks.suggests_arguments
def read_ss3(path: PathLike | Mapping[str, object]) -> SS3Run:
    """Read a Stock Synthesis run, of version 3.24 to 3.30. It needs neither R nor r4ss.

    A report needs only the tables DEFINITIONS, DERIVED_QUANTITIES and TIME_SERIES. A covar.sso
    beside the report is read too. If that file is damaged or comes from another run, it is left
    out with a warning.

    Args:
        path: A run's folder, or its Report.sso, gzipped or not. It can also be the result of
            ``r4ss::SS_output``, in an .rds or .rdata file or as a mapping.

    Returns:
        An ``SS3Run``.

    Raises:
        InputError: If the file is truncated, damaged, of another kind, or over 1 GB unpacked.

    Example:
        >>> run = jb.read_ss3("base_case")  # doctest: +SKIP
        >>> run.status.tail()  # doctest: +SKIP
        >>> run.biomass(ages=(3, None), sex="female")  # doctest: +SKIP
    """
    try:
        if isinstance(path, Mapping):
            run, remarks = SS3Run("r4ss", run_from_r4ss(path)), list[str]()
        else:
            elements, remarks = load_run(source := _as_path(path))
            run = SS3Run(_name_of(source), elements)
    except FormatError as error:
        raise InputError(str(error)) from error
    for remark in [*remarks, *step_notes(run.output)]:
        warn(remark)
    return run


def step_notes(output: Output) -> list[str]:
    """What a run with seasons as years means for every number that is taken from it."""
    if output.step == 1:
        return []
    return [
        f'The run {output.name} has seasons as years: each "year" is a step of '
        f"{12 * output.step:.3g} months. Ages are in steps, and catch, M, r and MSY are per step."
    ]


def _as_path(path: PathLike) -> Path:
    try:
        return Path(path).expanduser()
    except TypeError:
        raise InputError(
            f"Give the path of a Stock Synthesis run, not a {type(path).__name__}."
        ) from None


def _name_of(path: Path) -> str:
    path = path.resolve()
    if path.is_dir():
        return path.name
    stem = Path(path.name.removesuffix(".gz")).stem
    return path.parent.name if stem.lower() in ("report", "r4ss") else stem


# A run's biomass by age group (Winker, Carvalho and Kerwath, section 2.1).


#: The (youngest, oldest) of each group. None means no limit.
AgeGroups: TypeAlias = Sequence[Sequence[int | None]]

_USUAL_GROUPS = 4


def stock_biomass(run: SS3Run) -> pd.DataFrame:
    """By year: ages 1 and over; the spawners, at the last year's maturity; and spawning output."""
    spawners = run.output.sex_names[1]
    at_age = run.biomass_at_age.xs(spawners, level="sex")
    mature = (at_age * run.biology.loc[spawners, "maturity"]).sum(axis=1)
    return pd.DataFrame(
        {
            "Ages 1 and over": run.biomass((1, None)),
            "Mature females" if spawners == "female" else "Mature fish": mature,
            "Spawning output": run.timeseries["spawning_output"],
        }
    )


def by_age_group(run: SS3Run, ages: AgeGroups | None = None) -> pd.DataFrame:
    """Biomass by year, with a column for each group."""
    plus_group, columns = int(run.biomass_at_age.columns[-1]), {}
    for group in _usual(run, plus_group) if ages is None else checks.sequence(ages):
        biomass, (youngest, oldest) = run.biomass(group), group
        end = "and over" if oldest in (None, plus_group) else f"to {oldest:g}"
        columns[f"Ages {youngest or 0:g} {end}"] = biomass
    if not columns:
        raise InputError("ages is empty. Give groups such as [(3, 10), (3, None)].")
    return pd.DataFrame(columns)


def _usual(run: SS3Run, plus_group: int) -> list[tuple[int, int]]:
    """Ever wider groups, from the age at which the fishery first reaches half of its selection."""
    selected = run.catch_weighted_selectivity().max()
    first = int((selected >= 0.5).idxmax())
    ends = np.linspace(first, plus_group, _USUAL_GROUPS + 1)[1:].round()
    return [(first, int(end)) for end in np.unique(ends)]
