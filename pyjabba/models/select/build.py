"""``build_jabba_select``: from tables, biology and selectivities to the input of a fit."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, wraps
from typing import Any, ParamSpec, Self

import pandas as pd

from pyjabba.base import InputError, checks, printable, warn
from pyjabba.contract import Numbers, Table, Tables, checked_labels
from pyjabba.life import (
    AsemPrior,
    Distributions,
    LifeHistory,
    Prior,
    PriorLike,
    Source,
    read_prior,
)
from pyjabba.models.jabba.bounds import DEFAULT_K_BOUNDS, DEFAULT_Q_BOUNDS, checked_bounds
from pyjabba.models.jabba.build import with_options
from pyjabba.models.jabba.catch import checked_catch, checked_quotas
from pyjabba.models.jabba.fleets import FleetProduction
from pyjabba.models.jabba.inputs import ListsInput
from pyjabba.models.jabba.model import EXPOSURE_KEYS, OPTIONS, JabbaModel
from pyjabba.models.jabba.observations import Indices, checked_indices
from pyjabba.models.jabba.part import options_of
from pyjabba.models.jabba.process import (
    ProcessError,
    checked_inverse_gamma,
    checked_process,
    squared,
)
from pyjabba.models.jabba.production import checked_size
from pyjabba.models.jabba.to_lists import to_layout
from pyjabba.models.select.biology import Biology, Drawing, warn_of_lost_changes, yield_curves
from pyjabba.models.select.fleets import Select, Selex
from pyjabba.tables import joined_select_tables

P = ParamSpec("P")

_OPTIONS = options_of(FleetProduction, ProcessError, Indices)
#: The arguments of ``build_jabba`` that change parts which JABBA-Select does not share.
JABBA_ONLY = (*(x.name for x in OPTIONS if x not in _OPTIONS), "b_prior")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SelectInput(ListsInput):
    """The input of a JABBA-Select assessment, as ``build_jabba_select`` returns it.

    Attributes:
        prior_draws: The Monte Carlo draws behind the priors on Hmsy1, m and dHmsy.
        ebsb: For each index, the equilibria that its EB/SB curve was fitted to.
    """

    prior_draws: pd.DataFrame
    ebsb: pd.DataFrame

    kind = FleetProduction.kind

    @property
    def production(self) -> FleetProduction:
        """The part of the model that holds the fleets, and the priors on their productivity."""
        production = self.model.production
        assert isinstance(production, FleetProduction)
        return production

    @property
    def selectivities(self) -> list[str]:
        """The names of the selectivities that fleets fish with. The first is that of Hmsy1."""
        return list(self.production.selectivities)

    @cached_property
    def yield_curves(self) -> pd.DataFrame:
        """Each selectivity's equilibrium yield over SB0, and its Pella-Tomlinson approximation."""
        return yield_curves(self.arguments, self.selectivities)

    def rebuild(self, **changes: Any) -> Self:
        """Build this input again with some arguments of ``build_jabba_select`` changed.

        It warns of a change in ``life`` that ``draws`` or ``dist`` override. Of a distribution that
        SciPy has no name for, such as a histogram, the input keeps only the draws. Another ``n`` or
        ``seed`` then uses those draws again.
        """
        rebuilt = self._rebuilt(build_jabba_select, changes)
        if "life" in changes:
            warn_of_lost_changes(self.arguments, rebuilt.arguments)
        return rebuilt

    def without_index(self, name: str) -> Self:
        name, changes = self._without_index(name)
        select = dict(self.arguments["select"])
        if name not in self.production.fleets:
            select.pop(name, None)
        return self._rebuilt(build_jabba_select, changes | {"select": select}, without=name)

    def biologies(self, prior: AsemPrior | None) -> pd.DataFrame:
        if prior is not None:
            raise InputError("JABBA-Select holds its own draws of the biology. Give n, not prior.")
        return self.prior_draws.sort_values("Hmsy1", kind="stable")

    def at_biology(self, draw: Mapping[str, float]) -> dict[str, Any]:
        life = LifeHistory(**self.arguments["life"]).at_draw(draw)
        # A sampler needs each prior to have some spread. This CV is too small to matter.
        return {"life": life, "cv": {"M": 0.01}, "dist": None, "draws": None, "n": 200}

    def toml_tables(self, arguments: dict[str, Any], label: str) -> dict[str, dict[str, Any]]:
        build = arguments | ({"draws": f"Input_draws_{label}.csv"} if "draws" in arguments else {})
        life = arguments["life"] | {
            x: build.pop(x, None) for x in ("cv", "dist", "draws", "n", "seed")
        }
        select = {name: build.pop(name, None) for name in ("selex", "select")}
        del build["life"]
        return {"build": build, "life_history": life, "select": select}

    def __repr__(self) -> str:
        labels, priors, production = self.labels, self.priors, self.production
        lines = [
            f"JABBA-Select input {labels.assessment}, scenario {labels.scenario}",
            f"  years   {self.years[0]} to {self.years[-1]}",
        ]
        for position, name in enumerate(production.selectivities):
            fleets = [fleet for fleet, at in production.fleets.items() if at == position]
            lines.append(f"  fleets  {name}: {', '.join(fleets)}")
        lines.append(f"  series  {', '.join(series.name for series in self.model.series)}")
        if production.target is not None:
            lines.append(f"  target  {production.target:g} SB0")
        shown = ["Hmsy1", *production.ratio_labels, "m", "psi"]
        lines += [f"  SB0     {priors['K']}", *(f"  {name:7} {priors[name]}" for name in shown)]
        return printable("\n".join([*lines, *self._closing_lines]))


def refuse_options_of_jabba(given: Iterable[str]) -> None:
    """Refuse the first of these arguments that only ``build_jabba`` has."""
    for name in (name for name in given if name in JABBA_ONLY):
        raise InputError(
            f"JABBA-Select has no {name}: its catches are known, and its productivity follows from "
            "life history. Leave it out, or use build_jabba."
        )


def _without_options_of_jabba(build: Callable[P, SelectInput]) -> Callable[P, SelectInput]:
    @wraps(build)
    def checked(*args: P.args, **kwargs: P.kwargs) -> SelectInput:
        refuse_options_of_jabba(kwargs)
        return build(*args, **kwargs)

    return checked


@_without_options_of_jabba
@checks.suggests_arguments
@with_options(_OPTIONS)
def build_jabba_select(
    catch: Table | None = None,
    cpue: Table | None = None,
    se: Table | None = None,
    *,
    life: LifeHistory | Mapping[str, object] | None = None,
    selex: Selex | None = None,
    select: Select | None = None,
    cv: Mapping[str, float] | None = None,
    dist: Distributions | None = None,
    draws: Source | None = None,
    n: int | None = None,
    seed: int | None = 123,
    SELECT: bool = True,
    joint_prior: bool = False,
    SBmsy_SB0: float | None = None,
    assessment: str = "jabba",
    scenario: str = "select",
    SB0_prior: PriorLike | None = None,
    psi_dist: str = "lnorm",
    psi_prior: PriorLike = (0.9, 0.25),
    q_dist: str = "uniform",
    sets_q: Sequence[int] | None = None,
    sigma_est: bool = True,
    sets_var: Sequence[int] | None = None,
    fixed_obsE: float = 0.001,
    sigma_proc: bool | float = True,
    proc_type: str = "igamma",
    pr_proc: PriorLike | None = None,
    proc_dev_all: bool | int = True,
    projection: bool = False,
    TACs: Numbers | None = None,
    TACint: Numbers | float | None = None,
    imp_yr: int | None = None,
    pyrs: int | None = None,
    P_bound: Numbers = (0.02, 1.3),
    sigmaobs_bound: float = 1,
    sigmaproc_bound: float = 1,
    q_bounds: Numbers = DEFAULT_Q_BOUNDS,
    SB0_bounds: Numbers = DEFAULT_K_BOUNDS,
    harvest_label: str = "Hmsy",
    catch_metric: str = "(t)",
    verbose: bool = True,
    **options: Any,
) -> SelectInput:
    """Check a JABBA-Select assessment, derive its priors, and prepare it for ``fit_jabba``.

    Each table is a DataFrame or the path of a file. Series are matched by name, and joined on
    year. Spawning biomass is in the units of the catch; in a two-sex stock it is the females'.
    A prior is a ``LogNormal``, for psi a ``Beta`` too, or a bare pair that is read as below.
    Unlike JABBA, this model has no catch error, ``Plim``, ``b_prior`` or auxiliary series.

    A warning says if an EB/SB curve misses its equilibria by over 10%, or if another order of
    ``selex`` would move the limits of the prior on Hmsy by over 3%.

    Args:
        catch: Catch in weight in every year, with a column for each fleet. An empty cell counts as
            no catch, with a warning, if another fleet has a value in that year.
        cpue: Abundance indices, with gaps left empty.
        se: The log standard errors of the indices.
        life: The stock's biology: a ``LifeHistory``, or a mapping of its arguments.
        selex: The selectivities. Give a mapping from names to anything that ``asem_prior`` takes
            as a selectivity, or give a single one. The authors' table works too: it has a column
            for each selectivity, and the rows SL50, SL95, SL.desc, CV.desc and min.desc.
        select: The selectivity of each fleet and index. Give a mapping from the name of a series
            to its selectivity, or to {"selectivity": ..., "units": "weight" or "numbers", "q":
            group}. Indices in one q group share a catchability. A selectivity is given by its name
            or by its position from 1; if all are called S1, S2 and so on, 2 means S2. A series
            that is named after its selectivity needs no entry, and none does if there is only one
            selectivity. A name that is in both ``catch`` and ``cpue`` has one selectivity for
            both. The authors' table works too, with the columns Fleet, Selectivity, CPUE.units (1
            for weight, 0 for numbers), Catch, CPUE and q. Its Catch and CPUE are TRUE or FALSE,
            and say which of the two tables has a column of that name.
        cv: The CV of each uncertain parameter of ``life``, such as {"M": 0.25, "h": 0.1}.
        dist: The distributions of those parameters, as for ``asem_prior``.
        draws: A table of joint draws of the parameters, as for ``asem_prior``.
        n: The number of Monte Carlo draws: by default 1,000, or every row of ``draws``.
        seed: The seed of those draws. None gives new draws each time.
        SELECT: False replaces every selectivity with maturity, which leaves a plain
            Pella-Tomlinson model of spawning biomass.
        joint_prior: By default, as in the paper, each later selectivity's Hmsy is an independent
            ratio to that of the first with catch. If all are called S1, S2 and so on, the first is
            the lowest number. True gives log m and every log Hmsy one multivariate normal prior,
            with the mean and covariance of the draws, so that the order does not matter. Hmsy1
            and dHmsy are still reported against the first. In ``jagsdata``, mu.prod.prior and
            cov.prod.prior then also cover the logs of the ratios, and there is no dHmsy.pr.
        SBmsy_SB0: A target SB/SB0, such as 0.4. Status is then relative to that biomass and to
            the harvest rate that holds it, in place of SBmsy and Hmsy. A forecast's multiples of
            "MSY" and "Fmsy" are those of the target too.
        assessment: A name for tables, plots and files.
        scenario: A second name, which tells the runs of one assessment apart.
        SB0_prior: The (mean, CV) of a lognormal prior on the unfished spawning biomass. By default
            it is (8 times the largest catch, 2).
        psi_dist: The family of ``psi_prior``: "lnorm" or "beta".
        psi_prior: The (mean, CV) of SB/SB0 in the first year.
        q_dist: "uniform" on q, as in the paper, which favours a small SB0; or "loguniform".
        sets_q: A catchability group (1, 2, ...) for each index, in place of those in ``select``.
        sigma_est: Whether to estimate additional observation variance.
        sets_var: A group for each index's additional variance; by default its q group.
        fixed_obsE: A log sd added to that of every index value, in quadrature.
        sigma_proc: True to estimate the process sd, or a number to fix it.
        proc_type: "igamma" or "lnorm": the family of the prior on process error.
        pr_proc: For "igamma", (shape, rate) of the precision, by default (0.001, 0.001). For
            "lnorm", (median, log sd) of the process sd, by default (0.08, 0.2).
        proc_dev_all: True for process error in all years, False to start it with the first
            index value, or the year in which it starts.
        projection: Whether to project constant catches, with the last year's fleet mix.
        TACs: Those catches; by default 50% to 120% of the last one.
        TACint: The catch in the years before ``imp_yr``; by default the mean of the last two.
        imp_yr: The first year of the TACs; by default the one after the data.
        pyrs: How many years to project; 10 by default.
        P_bound: Soft bounds on SB/SB0.
        sigmaobs_bound: A soft upper bound on the additional observation sd.
        sigmaproc_bound: A soft upper bound on the process sd.
        q_bounds: Bounds on catchability. The default never binds, whatever the units.
        SB0_bounds: Soft bounds on SB0. This default never binds either.
        harvest_label: "Hmsy" or "Fmsy", for labels.
        catch_metric: The unit of catch, for labels.
        verbose: Whether to print a summary of the model.
        **options

    Returns:
        A ``SelectInput``. The fit of such an input has these results, beside those of JABBA.

        - K, also called SB0 in ``fit.posteriors``, is the unfished spawning biomass.
        - r, Hmsy and MSY hold under the last year's mix of fleets. In ``fit.estimates``, Hmsy.NAME
          and MSY.NAME hold if the selectivity NAME takes the whole catch.
        - With a target, SBref is its biomass. Href and Yref are the harvest rate and the yield
          that hold it, and Href.NAME and Yref.NAME are those of one selectivity.
        - Stock status, and the predictions of a hindcast, use each year's own mix of fleets.
        - In ``fit.posteriors``, Hmsy.s, MSY.s, Href.s and Yref.s are by selectivity. Hmsy.y and
          Href.y are by year, and EB is by year and index.

        A selectivity whose fleets have no catch is listed last, and only adds its own ratio. The
        prior on that ratio rests on the draws in which the selectivity has a yield peak.

    Raises:
        InputError: If a table or an argument cannot be used.

    Example:
        >>> inp = jb.build_jabba_select(
        ...     "catch.csv",
        ...     "cpue.csv",
        ...     "se.csv",
        ...     life=life,
        ...     cv={"M": 0.2, "h": 0.1},
        ...     selex={"fishery": (70, 84), "research": (40, 50, 90, 0.3, 0.5)},
        ...     select={"Catch": "fishery", "Longline": "fishery", "Survey": "research"},
        ...     verbose=False,
        ... )
        >>> inp.selectivities
        ['fishery']
    """
    arguments = {x: y for x, y in locals().items() if x != "options"} | options
    read = joined_select_tables(catch, cpue, se)
    tables = Tables(catch=read["catch"], cpue=read["cpue"], se=read["se"])
    years, landings = tables.years, checked_catch(tables.catch, arguments)
    SB0_prior = (8 * landings.reported.max(), 2) if SB0_prior is None else SB0_prior
    SB0 = checked_size("SB0_prior", SB0_prior, "mean", landings.reported)
    if SBmsy_SB0 is not None:
        SBmsy_SB0 = checks.number("SBmsy_SB0", SBmsy_SB0, above=0, below=1)
    drawing = Drawing(cv, dist, draws, n, seed)
    biology = Biology.checked(tables, life, selex, select, SELECT, drawing)
    arguments |= {"catch": tables.catch, "cpue": tables.cpue, "se": tables.se} | biology.arguments

    sets_q = biology.sets_q if sets_q is None else sets_q
    groups = {"sets_q": sets_q, "sets_var": sets_q if sets_var is None else sets_var}
    indices = checked_indices(tables, arguments | groups)
    usual = partial(_usual_prior, proc_type, pr_proc)
    process = checked_process(arguments, years, indices.fitted, usual, "(mean, CV)")
    if pr_proc is not None and "sigma2" not in process.priors:
        given = "sigma_proc fixes" if process.variance else "sigma_prior is the prior of"
        warn(f"{given} the process sd, so pr_proc is not used.")
    curves, ebsb = biology.curves(indices)
    name = "Select" if SELECT else "Pella_m"
    production, prior_draws = biology.production(name, tables.catch, SB0, SBmsy_SB0, joint_prior)
    model = JabbaModel(
        years=years,
        production=production,
        catch=landings,
        process=replace(process, bias_corrected=True),
        indices=replace(indices, exploitable=curves),
        bounds=checked_bounds(arguments, "SB0_bounds"),
        quotas=checked_quotas(arguments, years, landings),
    ).with_options(arguments, biology.life)
    labels = checked_labels(assessment, scenario, catch_metric, harvest_label)
    data, jagsdata, settings = to_layout(model, tables, labels, arguments)
    if SELECT:
        exposure = biology.main_exposure(production, landings.reported)
        settings |= zip(EXPOSURE_KEYS, exposure, strict=True)
    built = SelectInput(data, jagsdata, settings, arguments, prior_draws=prior_draws, ebsb=ebsb)
    return built.announced(verbose)


def _usual_prior(proc_type: str | None, pr_proc: PriorLike | None) -> Prior:
    if checks.choice("proc_type", proc_type or "lnorm", ("igamma", "lnorm")) == "igamma":
        return checked_inverse_gamma("pr_proc", (0.001, 0.001) if pr_proc is None else pr_proc)
    return squared(read_prior("pr_proc", (0.08, 0.2) if pr_proc is None else pr_proc))
