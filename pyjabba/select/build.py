"""``build_jabba_select``: from tables, biology and selectivities to the input of a fit."""

import sys
from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any

from pyjabba import checks
from pyjabba.life.history import LifeHistory
from pyjabba.model import build_data, quotas
from pyjabba.model.bounds import DEFAULT_K_BOUNDS, DEFAULT_Q_BOUNDS
from pyjabba.model.build import Numbers, Table
from pyjabba.select import arguments
from pyjabba.select.biology import Biology
from pyjabba.select.model import SelectInput


@checks.suggests_arguments
def build_jabba_select(
    catch: Table | None = None,
    cpue: Table | None = None,
    se: Table | None = None,
    *,
    life: LifeHistory | Mapping[str, Any] | None = None,
    selex: Any = None,
    select: Table | Mapping[str, Any] | None = None,
    cv: Mapping[str, float] | None = None,
    dist: Mapping[str, Any] | None = None,
    draws: Any = None,
    n: int | None = None,
    seed: int | None = 123,
    SELECT: bool = True,
    SBmsy_SB0: float | None = None,
    assessment: str = "jabba",
    scenario: str = "select",
    SB0_prior: Numbers | None = None,
    psi_dist: str = "lnorm",
    psi_prior: Numbers = (0.9, 0.25),
    q_dist: str = "uniform",
    sets_q: Sequence[int] | None = None,
    sigma_est: bool = True,
    sets_var: Sequence[int] | None = None,
    fixed_obsE: float = 0.001,
    sigma_proc: bool | float = True,
    proc_type: str = "igamma",
    pr_proc: Numbers | None = None,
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
) -> SelectInput:
    """Check a JABBA-Select assessment, derive its priors, and prepare it for ``fit_jabba``.

    Each table is a DataFrame or the path of a file. Series are matched by name, and joined on
    year. Spawning biomass is in the units of the catch; in a two-sex stock it is the females'.

    Args:
        catch: Catch in weight in every year, with a column for each fleet.
        cpue: Abundance indices, with gaps left empty.
        se: Their log standard errors.
        life: The stock's biology: a ``LifeHistory``, or a mapping of its arguments.
        selex: The selectivities: the authors' table, with a column for each and the rows SL50,
            SL95, SL.desc, CV.desc and min.desc; a mapping from names to anything that
            ``asem_prior`` takes as a selectivity; or a single one.
        select: The selectivity of each fleet and index: the authors' table, with the columns
            Fleet, Selectivity, CPUE.units, Catch, CPUE and q; or a mapping from a series' name
            to its selectivity's name, or to {"selectivity": name, "units": "weight" or
            "numbers", "q": group}. A series named after its selectivity can be left out of the
            mapping, and so can all series if there is only one selectivity.
        cv: The CV of each uncertain parameter of ``life``, such as {"M": 0.25, "h": 0.1}.
        dist: Their distributions, as for ``asem_prior``.
        draws: A table of joint draws of the parameters, as for ``asem_prior``.
        n: The number of Monte Carlo draws: by default 1,000, or every row of ``draws``.
        seed: Makes those draws repeatable. None gives fresh ones.
        SELECT: False replaces every selectivity with maturity, which leaves a plain
            Pella-Tomlinson model of spawning biomass.
        SBmsy_SB0: A target SB/SB0, such as 0.4. Status is then relative to that biomass and to
            the harvest rate that holds it, in place of SBmsy and Hmsy.
        assessment: A name for tables, plots and files.
        scenario: Likewise.
        SB0_prior: (mean, CV) of a lognormal; by default (8 times the largest catch, 2).
        psi_dist: "lnorm" or "beta".
        psi_prior: (mean, CV) of SB/SB0 in the first year.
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
        SB0_bounds: Soft bounds on SB0. Likewise.
        harvest_label: "Hmsy" or "Fmsy", for labels.
        catch_metric: The unit of catch, for labels.
        verbose: Whether to print a summary of the model.

    Raises:
        InputError: If a table or an argument cannot be used.
    """
    args = SimpleNamespace(**locals())
    arguments.check_switches(args)
    vars(args).update(arguments.joined_tables(args))
    biology = Biology.from_arguments(args)
    vars(args).update(biology.arguments)
    data = {"yr": args.catch.iloc[:, 0].to_numpy(), "auxiliary": None, "auxiliary.se": None}
    data |= {name: getattr(args, name) for name in ("catch", "cpue", "se")}
    jagsdata = _jagsdata(args, biology.sets_q)
    curve_data, ebsb = biology.index_data(jagsdata["sets.q"])
    fleet_data, prior_draws = biology.fleet_data(build_data.values(args.catch))
    jbinput = SelectInput(
        data,
        jagsdata | curve_data | fleet_data,
        _settings(args) | {"selectivities": biology.fished},
        arguments=vars(args),
        prior_draws=prior_draws,
        ebsb=ebsb,
    )
    if verbose:
        print(jbinput, file=sys.stderr)
    return jbinput


def _jagsdata(args: SimpleNamespace, sets_q: list[int]) -> dict[str, Any]:
    """What does not depend on the biology, under JABBA's names wherever it has them."""
    years, catch = args.catch.iloc[:, 0].to_numpy(), build_data.values(args.catch).sum(axis=1)
    as_in_jabba = SimpleNamespace(**vars(args), Plim=0, add_catch_CV=False)
    if args.sets_q is None:
        as_in_jabba.sets_q = sets_q
    if args.sets_var is None:
        as_in_jabba.sets_var = as_in_jabba.sets_q
    jagsdata = {"N": len(years), "TC": catch} | build_data.index_data(as_in_jabba, args.cpue)
    return (
        jagsdata
        | arguments.prior_data(args, catch)
        | build_data.process_data(as_in_jabba, years, jagsdata["I"])
        | quotas.quota_data(args, years, catch)
        | build_data.penalty_data(years)
    )


def _settings(args: SimpleNamespace) -> dict[str, Any]:
    as_given = (
        "SELECT psi.dist q.dist sigma.est sigma.proc proc.type proc.dev.all projection "
        "catch.metric harvest.label assessment scenario"
    )
    absent = dict.fromkeys(("CatchOnly", "Auxiliary", "add.catch.CV", "proc.dyn"), False)
    return {name: getattr(args, name.replace(".", "_")) for name in as_given.split()} | {
        "model.type": "Select" if args.SELECT else "Pella_m",
        "target": args.SBmsy_SB0,
        "psi.prior.raw": tuple(args.psi_prior),
        "q1.dist": "range",
        "SE.I": args.se is not None,
        "TAC.implementation": quotas.implementation_year(args.imp_yr, args.catch.iloc[:, 0].values),
        **absent,
    }
