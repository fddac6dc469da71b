"""``build_jabba``: from tables and priors to the input of a fit."""

import sys
from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pyjabba import checks
from pyjabba.files import PathLike
from pyjabba.model import build_data, build_priors, quotas
from pyjabba.model.bounds import DEFAULT_K_BOUNDS, DEFAULT_Q_BOUNDS
from pyjabba.model.jabba import JabbaInput
from pyjabba.model.observation import AUXILIARY_TYPES
from pyjabba.tables.joined import joined_tables

Table: TypeAlias = pd.DataFrame | PathLike
Numbers: TypeAlias = Sequence[float]

_FLAGS = ("add_catch_CV", "sigma_est", "auxiliary_sigma", "proc_dyn", "projection", "verbose")


@checks.suggests_arguments
def build_jabba(
    catch: Table | None = None,
    cpue: Table | None = None,
    se: Table | None = None,
    *,
    auxiliary: Table | None = None,
    auxiliary_se: Table | None = None,
    auxiliary_type: str = "z",
    assessment: str = "jabba",
    scenario: str = "jabba",
    model_type: str | None = None,
    add_catch_CV: bool = True,
    catch_cv: float | Table = 0.1,
    catch_error: str = "random",
    Plim: float = 0,
    r_dist: str = "lnorm",
    r_prior: Any = (0.2, 0.5),
    K_dist: str = "lnorm",
    K_prior: Numbers | float | None = None,
    psi_dist: str = "lnorm",
    psi_prior: Numbers = (0.9, 0.25),
    b_prior: Sequence[Any] | bool | None = None,
    BmsyK: float | None = None,
    shape_CV: float | None = None,
    q_dist: str = "uniform",
    q1_prior: Numbers | None = None,
    q1_dist: str = "range",
    sets_q: Sequence[int] | None = None,
    sigma_est: bool = True,
    sets_var: Sequence[int] | None = None,
    fixed_obsE: float = 0.001,
    auxiliary_obsE: float | None = None,
    auxiliary_sigma: bool = True,
    auxiliary_lag: int = 1,
    qA_cv: float = 0.1,
    sets_varA: Sequence[int] | None = None,
    sigma_proc: bool | float = True,
    proc_dyn: bool = False,
    proc_dev_all: bool | int = True,
    igamma: Numbers = (4, 0.01),
    projection: bool = False,
    TACs: Numbers | None = None,
    TACint: Numbers | float | None = None,
    imp_yr: int | None = None,
    pyrs: int | None = None,
    P_bound: Numbers = (0.02, 1.3),
    sigmaobs_bound: float = 1,
    sigmaproc_bound: float = 0.2,
    q_bounds: Numbers = DEFAULT_Q_BOUNDS,
    K_bounds: Numbers = DEFAULT_K_BOUNDS,
    qA_bounds: Numbers = DEFAULT_Q_BOUNDS,
    harvest_label: str = "Fmsy",
    catch_metric: str = "(t)",
    verbose: bool = True,
) -> JabbaInput:
    """Check the data and priors of an assessment, and prepare them for ``fit_jabba``.

    Each table is a DataFrame or the path of a file, with a year column. Tables are joined on
    year, and everything is in the user's own units.

    Args:
        catch: Catch in every year. Several columns are summed.
        cpue: Abundance indices, with gaps left empty. Without them the fit is catch-only.
        se: Log standard errors of the indices, paired with them by name, else by position.
        auxiliary: Series that measure something other than abundance.
        auxiliary_se: Their log standard errors.
        auxiliary_type: What they measure: "z", "effort", "f", "bk", "bbmsy" or "ffmsy".
        assessment: A name for tables, plots and files.
        scenario: Likewise.
        model_type: "Schaefer", "Fox", "Pella" (shape from ``BmsyK``) or "Pella_m" (shape
            estimated). The default is "Schaefer", or "Pella" with an ASEM prior.
        add_catch_CV: Whether the true catch is uncertain.
        catch_cv: Its log sd: one number, or a table by year.
        catch_error: "random", or "under" if the true catch is never below the reported one.
        Plim: The B/K below which production falls in proportion to biomass.
        r_dist: "lnorm" or "range".
        r_prior: (median, log sd); (lower, upper) for "range"; a resilience ("High", "Medium",
            "Low", "Very low"); or the result of ``asem_prior``, which also sets the shape.
        K_dist: "lnorm" or "range".
        K_prior: (median, CV), by default (8 times the largest catch, 1); or (lower, upper).
        psi_dist: "lnorm" or "beta".
        psi_prior: B/K in the first year: (median, CV), or (mean, CV) for "beta".
        b_prior: A prior on status in one year: (value, log sd, year, "bk" | "bbmsy" | "ffmsy").
            The year defaults to the last, and the type to "bk".
        BmsyK: Bmsy/K for the Pella models; 0.4 by default.
        shape_CV: The log sd of the shape m in "Pella_m"; 0.3 by default.
        q_dist: "uniform" on q, as in R, which favours a small K; or "loguniform".
        q1_prior: For the first catchability: (lower, upper), or (mean, CV) for "lnorm".
        q1_dist: "range" or "lnorm".
        sets_q: A catchability group (1, 2, ...) for each index; by default each has its own.
        sigma_est: Whether to estimate additional observation variance.
        sets_var: A group for each index's additional variance.
        fixed_obsE: A log sd added to that of every index value, in quadrature.
        auxiliary_obsE: As ``fixed_obsE``, for the auxiliary series: by default 0.001 with
            ``auxiliary_se``, and 0.1 without.
        auxiliary_sigma: As ``sigma_est``, for the auxiliary series.
        auxiliary_lag: Compare an auxiliary value with the mean of this many preceding years;
            0 means the same year.
        qA_cv: The log sd of an auxiliary series' scale about 1 (not for effort).
        sets_varA: As ``sets_var``, for the auxiliary series.
        sigma_proc: True to estimate the process sd, or a number to fix it.
        proc_dyn: Whether process variance grows as B/Bmsy falls.
        proc_dev_all: True for process error in all years, False to start it with the first
            index value, or the year in which it starts.
        igamma: (shape, rate) of the gamma prior on the process precision.
        projection: Whether to project constant catches.
        TACs: Those catches; by default 50% to 120% of the last one.
        TACint: The catch in the years before ``imp_yr``; by default the mean of the last two.
        imp_yr: The first year of the TACs; by default the one after the data.
        pyrs: How many years to project; 10 by default.
        P_bound: Soft bounds on B/K.
        sigmaobs_bound: A soft upper bound on the additional observation sd.
        sigmaproc_bound: A soft upper bound on the process sd.
        q_bounds: Bounds on catchability. The default never binds, whatever the units.
        K_bounds: Soft bounds on K. Likewise.
        qA_bounds: Bounds on an auxiliary series' scale. Likewise.
        harvest_label: "Fmsy" or "Hmsy", for labels.
        catch_metric: The unit of catch, for labels.
        verbose: Whether to print a summary of the model.

    Raises:
        InputError: If a table or an argument cannot be used.
    """
    args = SimpleNamespace(**locals())
    _check_switches(args)
    tables = joined_tables(catch, cpue, se, auxiliary, auxiliary_se, catch_cv)
    vars(args).update(tables | build_priors.shape_arguments(args))
    data = _data(args)
    jagsdata = _jagsdata(args, data)
    jbinput = JabbaInput(data, jagsdata, _settings(args, data), arguments=vars(args))
    if verbose:
        print(jbinput, file=sys.stderr)
    return jbinput


def _check_switches(args: SimpleNamespace) -> None:
    for name in _FLAGS:
        setattr(args, name, checks.flag(name, getattr(args, name)))
    for name in ("assessment", "scenario", "catch_metric"):
        setattr(args, name, str(getattr(args, name)))
    checks.choice("auxiliary_type", args.auxiliary_type, AUXILIARY_TYPES)
    checks.choice("catch_error", args.catch_error, ("random", "under"))
    checks.choice("q_dist", args.q_dist, ("uniform", "loguniform"))
    checks.choice("harvest_label", args.harvest_label, ("Fmsy", "Hmsy"))


def _data(args: SimpleNamespace) -> dict[str, Any]:
    return {
        "yr": args.catch.iloc[:, 0].to_numpy(),
        "catch": args.catch,
        "cpue": build_data.dummy_index(args.catch) if args.cpue is None else args.cpue,
        "se": args.se,
        "auxiliary": args.auxiliary,
        "auxiliary.se": args.auxiliary_se,
    }


def _jagsdata(args: SimpleNamespace, data: dict[str, Any]) -> dict[str, Any]:
    years, catch = data["yr"], build_data.values(args.catch).sum(axis=1)
    jagsdata = {"N": len(years), "TC": catch} | build_data.index_data(args, data["cpue"])
    jagsdata |= build_priors.prior_data(args, years, catch)
    jagsdata |= build_data.process_data(args, years, jagsdata["I"])
    jagsdata |= quotas.quota_data(args, years, catch)
    jagsdata |= build_data.penalty_data(years)
    if args.auxiliary is not None:
        jagsdata |= build_data.auxiliary_data(args, catch)
    return jagsdata


def _settings(args: SimpleNamespace, data: dict[str, Any]) -> dict[str, Any]:
    as_given = (
        "BmsyK psi.dist q.dist q1.dist sigma.proc proc.dyn model.type add.catch.CV catch.cv "
        "catch.error proc.dev.all auxiliary.type auxiliary.sigma projection catch.metric "
        "harvest.label assessment scenario"
    )
    return {name: getattr(args, name.replace(".", "_")) for name in as_given.split()} | {
        "psi.prior.raw": np.array(args.psi_prior, dtype=float),
        "SE.I": args.se is not None,
        "sigma.est": args.sigma_est and args.cpue is not None,
        "model.id": build_priors.MODEL_TYPES.index(args.model_type) + 1,
        "CatchOnly": args.cpue is None,
        "Auxiliary": args.auxiliary is not None,
        "auxiliary.lag": checks.integer("auxiliary_lag", args.auxiliary_lag, at_least=0),
        "TAC.implementation": quotas.implementation_year(args.imp_yr, data["yr"]),
    }
