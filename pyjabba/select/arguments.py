"""The tables, switches and priors of ``build_jabba_select``, checked."""

from types import SimpleNamespace

import numpy as np
import pandas as pd

from pyjabba import checks
from pyjabba.arrays import Array
from pyjabba.errors import InputError, warn
from pyjabba.model import build_priors
from pyjabba.priors.distributions import beta_shapes, lognormal_from_mean
from pyjabba.tables import align
from pyjabba.tables.uncertainty import fraction

#: For each proc_type: its entry in ``jagsdata``, its default, and what its two numbers are.
_PROCESS_PRIORS = {
    "igamma": ("igamma", (0.001, 0.001), "(shape, rate)"),
    "lnorm": ("sigma.pr", (0.08, 0.2), "(median, log sd)"),
}


def check_switches(args: SimpleNamespace) -> None:
    """Check the arguments that need no table, and leave them in plain form."""
    for name in ("SELECT", "sigma_est", "projection", "verbose"):
        setattr(args, name, checks.flag(name, getattr(args, name)))
    for name in ("assessment", "scenario", "catch_metric"):
        setattr(args, name, str(getattr(args, name)))
    checks.choice("psi_dist", args.psi_dist, ("lnorm", "beta"))
    checks.choice("q_dist", args.q_dist, ("uniform", "loguniform"))
    checks.choice("proc_type", args.proc_type, _PROCESS_PRIORS)
    checks.choice("harvest_label", args.harvest_label, ("Fmsy", "Hmsy"))
    args.psi_prior = checks.pair("psi_prior", args.psi_prior, "(mean, CV)", above=0)
    fraction("The CV of psi_prior", args.psi_prior[1])
    if args.SBmsy_SB0 is not None:
        args.SBmsy_SB0 = checks.number("SBmsy_SB0", args.SBmsy_SB0, above=0, below=1)


def joined_tables(args: SimpleNamespace) -> dict[str, pd.DataFrame | None]:
    """Catch, indices and standard errors over the catch years."""
    for name in (name for name in ("catch", "cpue") if getattr(args, name) is None):
        raise InputError(f"build_jabba_select needs {name}: a table by year, or its path.")
    # The authors' tables may leave a fleet blank while others fish.
    catch = align.catch_table(args.catch, blanks_are_zero=True)
    cpue, se = align.series_with_se(args.cpue, args.se, "cpue", catch.iloc[:, 0].to_numpy())
    return {"catch": catch, "cpue": cpue, "se": se}


def prior_data(args: SimpleNamespace, catch: Array) -> dict[str, object]:
    """The entries of ``jagsdata`` for the priors that the user sets. Lognormals have a mean."""
    mean, cv = args.psi_prior
    psi = (
        beta_shapes(mean, cv, "A beta psi_prior")
        if args.psi_dist == "beta"
        else lognormal_from_mean(mean, cv)
    )
    data = build_priors.bound_data(args, "SB0_bounds")
    pairs = {"K.pr": _SB0_prior(args.SB0_prior, catch), "psi.pr": psi, "q1.pr": data["q_bounds"]}
    if isinstance(args.sigma_proc, bool | np.bool_):
        name, default, meaning = _PROCESS_PRIORS[args.proc_type]
        given = default if args.pr_proc is None else args.pr_proc
        pairs[name] = checks.pair("pr_proc", given, meaning, above=0)
    elif args.pr_proc is not None:
        warn("sigma_proc fixes the process sd, so pr_proc is not used.")
    return data | {name: np.array(pair) for name, pair in pairs.items()}


def _SB0_prior(prior: object, catch: Array) -> tuple[float, float]:
    given = (8 * catch.max(), 2) if prior is None else prior
    mean, cv = checks.pair("SB0_prior", given, "(mean, CV)", above=0)
    if cv > 100:
        raise InputError(f"SB0_prior is (mean, CV), and a CV of {cv:g} looks like a biomass.")
    fraction("The CV of SB0_prior", cv, limit=10)
    if mean < catch.max():
        warn(
            f"The mean of SB0_prior, {mean:.4g}, is below the largest catch, {catch.max():.4g}. "
            "Check that the two are in the same units."
        )
    return lognormal_from_mean(mean, cv)
