"""``fit_jabba`` and ``mp_jabba``: from a model's input to its fit."""

import dataclasses
import secrets
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pyjabba.base import (
    ConvergenceWarning,
    InputError,
    OutputError,
    PathLike,
    checks,
    claimed,
    own_name,
    prepare,
    staged,
    warn,
)
from pyjabba.contract import Inits, Model, ModelInput, public, require_input
from pyjabba.engines import Request, Sample, backend, engine_name, package_versions, sampler
from pyjabba.results import summary
from pyjabba.results.elements import flr_table, parameter_table
from pyjabba.results.fit import JabbaFit
from pyjabba.results.storage import Run

#: A fit of more observed values would take hours; see docs/validation/limits.md.
MOST_VALUES = 20_000
_QUICK = {"ni": 8000, "nb": 2000, "nt": 2, "nc": 2}
_QUICK_PROCEDURE = {"ni": 6000, "nb": 1000, "nt": 2, "nc": 2}


@checks.r_function
def fit_jabba(
    jbinput: ModelInput,
    ni: int | None = None,
    nt: int | None = None,
    nb: int | None = None,
    nc: int | None = None,
    init_values: bool = False,
    init_K: float | None = None,
    init_r: float | None = None,
    init_q: checks.Numbers | None = None,
    peels: int | None = None,
    do_ppc: bool = True,
    save_trj: bool = True,
    save_all: bool = False,
    save_jabba: bool = False,
    save_csvs: bool = False,
    output_dir: PathLike = ".",
    quickmcmc: bool = False,
    seed: int | None = 123,
    jagsdir: PathLike | None = None,
    verbose: bool = True,
    *,
    engine: str | None = None,
    cores: int | None = None,
) -> JabbaFit:
    """Fit a model: sample its posterior, with the chains in parallel.

    The arguments up to ``verbose`` are those of R JABBA's ``fit_jabba``, in the same order.

    Args:
        jbinput: The result of ``build_jabba``, or of another model's builder.
        ni: The iterations in each chain, burn-in included. By default the chains run until they
            have converged, from a first run of 1,600 iterations with JAGS or 2,200 with NUTS.
            With the Laplace engine it is the number of draws: by default 1,000, or up to 12,000
            where the intervals need more. There ``nt``, ``nb`` and ``nc`` only change that number,
            to what such chains would keep.
        nt: Keep every ``nt``-th iteration. Without ``ni``, it starts at 1 for JAGS and 2 for NUTS,
            and rises as the run grows, so that 4,000 to 10,000 draws are kept. With ``ni``, the
            default is R's 5 for JAGS, and 1 for NUTS.
        nb: The iterations to discard as burn-in. Without ``ni``, the default is 600 for JAGS and
            200 for NUTS. With ``ni``, JAGS takes a sixth of it, up to 5,000. NUTS takes 200 or a
            tenth, whichever is more, but at most half. NUTS needs at least 20. Below 300, JAGS
            makes no pilot runs and does not search for second modes.
        nc: The number of chains. The default is 4, or R's 2 for JAGS with ``ni``.
        init_values: R's switch for the starting values. pyjabba uses them whenever they are given.
        init_K: A starting value for K. Given any starting value, JAGS does not search for second
            modes. The other engines begin one of their searches there.
        init_r: A starting value for r.
        init_q: A starting value for each catchability.
        peels: Hide this many final years of the indices and auxiliary series.
        do_ppc: Accepted for R scripts, and not used. ``fit.PPC`` is always available.
        save_trj: Accepted for R scripts, and not used. ``fit.kbtrj`` is always available.
        save_all: Accepted for R scripts, and not used. ``fit.posteriors`` is always available.
        save_jabba: Whether to save the fit as ASSESSMENT_SCENARIO_jabba.nc in ``output_dir``.
        save_csvs: Whether to write R JABBA's four CSV files in ``output_dir``.
        output_dir: An existing folder for those files.
        quickmcmc: With JAGS, default to ni = 8000, nb = 2000 and nt = 2, as R does. That is usually
            more than a default fit needs. With NUTS, keep 1,000 draws in place of 4,000, and still
            run until they have converged.
        seed: One seed gives the same draws on any number of cores. None picks a fresh seed.
        jagsdir: A folder in which to leave the model's text, as JABBA.jags.
        verbose: Whether to show a progress bar.
        engine: "jags", which runs in pyjags or in the JAGS program; "nuts", the one to choose for
            speed; or "laplace", which finds the mode and corrects draws about it by importance
            sampling. For JABBA and JABBA-Select, the default is "jags" where pyjags is installed,
            and "nuts" elsewhere. For the age-structured model it is "nuts". For SPiCT's model it
            is "delta", which gives the mode with the delta method, as SPiCT does.
        cores: The most chains to run at once; by default one for each core. The Laplace engine
            uses up to four.

    Returns:
        The fit. Its ``run`` records the engine, the chains' lengths, the seed and the versions of
        the software. Its ``mixing`` holds R-hat and the effective sample sizes.

    Raises:
        InputError: If an argument cannot be used.
        SamplerError: If the engine fails, or is not installed.

    Warns:
        ConvergenceWarning: If R-hat or the effective sample size is poor, or the Laplace
            approximation cannot be trusted.

    Example:
        >>> fit = jb.fit_jabba(inp, engine="nuts", quickmcmc=True, verbose=False)
        >>> fit.run.engine, fit.run.nc
        ('nuts', 4)
    """
    engine = engine_name(engine, require_input(jbinput).engines)
    lengths = {"ni": ni, "nt": nt, "nb": nb, "nc": nc}
    quick = checks.flag("quickmcmc", quickmcmc)
    if quick and engine == "jags":
        lengths = _quick(lengths, _QUICK)
    inits = _inits(checks.flag("init_values", init_values), init_K, init_r, init_q)
    progress = checks.flag("verbose", verbose)
    seed = secrets.randbits(31) if seed is None else seed
    request = Request(**lengths, quick=quick, seed=seed, cores=cores, progress=progress)
    saving = checks.flag("save_jabba", save_jabba) | checks.flag("save_csvs", save_csvs)
    if saving and not Path(output_dir).is_dir():
        raise InputError(f"output_dir {output_dir} is not a folder. Create it first.")
    if saving:
        prepare(output_dir, _file_names(jbinput, output_dir, save_jabba, save_csvs))
    if jagsdir is not None:
        public("jabba2jags")(jbinput, jagsdir)

    fit = _sample(
        (jbinput if peels is None else jbinput.peeled(peels)).as_fitted(), engine, request, inits
    )

    if saving:
        _save(fit, output_dir, save_jabba, save_csvs)
    if problem := summary.convergence_problem(fit):
        warn(problem, ConvergenceWarning)
    for problem in fit.model.problems(fit.posteriors):
        warn(problem)
    return fit


class ProcedureFit(NamedTuple):
    """What a management procedure needs from a fit, as R's ``mp_jabba`` lays it out."""

    #: Biomass, to one year past the data.
    B: pd.DataFrame
    #: Biomass (b), harvest rate (f), B/Bmsy (stock), F/Fmsy (harvest) and catch, named in "qname".
    trj: pd.DataFrame
    #: K, Bmsy, Fmsy and MSY; for several quantiles, a table with a row for each.
    refpts: pd.Series | pd.DataFrame
    #: The p-values of Geweke's and Heidelberger and Welch's tests for those four.
    convergence: pd.DataFrame


@checks.r_function
def mp_jabba(
    jbinput: ModelInput,
    ni: int | None = None,
    nt: int | None = None,
    nb: int | None = None,
    nc: int | None = None,
    init_values: bool = False,
    init_K: float | None = None,
    init_r: float | None = None,
    init_q: checks.Numbers | None = None,
    par_quantile: checks.Numbers = 0.5,
    b_quantile: float = 0.5,
    quickmcmc: bool = True,
    verbose: bool = False,
    **fit_arguments: Any,
) -> ProcedureFit:
    """A short fit reduced to point estimates, for use inside a management strategy evaluation.

    Args:
        jbinput: The result of ``build_jabba``, or of another model's builder.
        ni: The iterations in each chain, as for ``fit_jabba``.
        nt: The thinning, as for ``fit_jabba``.
        nb: The burn-in, as for ``fit_jabba``.
        nc: The number of chains, as for ``fit_jabba``.
        init_values: R's switch for the starting values. pyjabba uses them whenever they are given.
        init_K: A starting value for K.
        init_r: A starting value for r.
        init_q: A starting value for each catchability.
        par_quantile: The quantile, or quantiles, of the reference points to return.
        b_quantile: The quantile of the trajectories to return.
        quickmcmc: With JAGS, default to ni = 6000, nb = 1000 and nt = 2. Other engines ignore it.
        verbose: Whether to show a progress bar.
        **fit_arguments: Passed to ``fit_jabba``, such as ``engine`` or ``seed``.

    Example:
        >>> estimates = jb.mp_jabba(inp, engine="laplace")
        >>> list(estimates.refpts.index)
        ['K', 'Bmsy', 'Fmsy', 'MSY']
    """
    levels = checks.several("par_quantile", par_quantile, at_least=0, at_most=1)
    b_quantile = checks.number("b_quantile", b_quantile, at_least=0, at_most=1)
    engine = fit_arguments["engine"] = engine_name(
        fit_arguments.get("engine"), require_input(jbinput).engines
    )
    lengths = {"ni": ni, "nt": nt, "nb": nb, "nc": nc}
    if checks.flag("quickmcmc", quickmcmc) and engine == "jags":
        lengths = _quick(lengths, _QUICK_PROCEDURE)
    fit_arguments |= {"init_values": init_values, "init_K": init_K, "init_r": init_r, **lengths}
    fit = fit_jabba(jbinput, init_q=init_q, verbose=verbose, **fit_arguments)
    nodes, years = fit.posteriors, fit.yr
    names = {"b": "SB", "f": "H", "stock": "BtoBmsy", "harvest": "HtoHmsy"}
    paths = {name: np.quantile(nodes[node], b_quantile, axis=0) for name, node in names.items()}
    in_data_years = {name: path[: len(years)] for name, path in paths.items()}
    points = fit.refpts_posterior.assign(K=nodes["K"])[["K", "Bmsy", "Fmsy", "MSY"]]
    return ProcedureFit(
        B=flr_table(np.append(years, years[-1] + 1), {"b": paths["b"]}),
        trj=flr_table(years, in_data_years | {"catch": fit.best_catch}),
        refpts=points.quantile(levels if len(levels) > 1 else levels[0]),
        convergence=parameter_table(points, ordered=True)[["Geweke.p", "Heidel.p"]],
    )


def _sample(jbinput: ModelInput, engine: str, request: Request, inits: Inits) -> JabbaFit:
    started = time.perf_counter()
    sample = _draws(jbinput.model, engine, request, inits)
    run = Run(
        engine=engine,
        **dataclasses.asdict(sample.schedule),
        seed=request.seed,
        seconds=time.perf_counter() - started,
        versions=package_versions(engine) | (backend().versions if engine == "jags" else {}),
        laplace=sample.laplace,
    )
    fit = JabbaFit(jbinput, sample.draws, run, sample.stats)
    if sample.mixing is not None:
        fit.mixing = sample.mixing
    return fit


def _draws(model: Model, engine: str, request: Request, inits: Inits) -> Sample:
    if model.observed_values > MOST_VALUES:
        raise InputError(
            f"The indices and auxiliary series hold {model.observed_values:,} values, and the "
            f"limit for a fit is {MOST_VALUES:,}. Leave some series out, or average those that "
            "measure the same thing."
        )
    if own := model.own_sampler(engine):
        return own(model, request, inits)
    draw = sampler(engine)  # first, since it explains a missing numba
    return draw(model.target(inits), request)


def _file_names(jbinput: ModelInput, folder: PathLike, whole: bool, csvs: bool) -> list[str]:
    """The name of the fit's own file and then those of its tables, as far as they are wanted."""
    label = claimed(jbinput.labels.file_label(), folder)
    names = [own_name(f"{label}_jabba.nc", folder)] if whole else []
    return names + (summary.csv_names(label, folder) if csvs else [])


def _save(fit: JabbaFit, folder: PathLike, whole: bool, csvs: bool) -> None:
    try:
        names = _file_names(fit.input, folder, whole, csvs)  # anew, since others may have written
        with staged(folder) as new:
            if whole:
                fit.save(new / names.pop(0))
            if csvs:
                summary.write_csvs(fit, new, names)
    except OutputError as error:
        raise OutputError(f"{error} The fit is in this error's .fit.", fit) from error


def _quick(given: dict[str, int | None], quick: dict[str, int]) -> dict[str, int | None]:
    """The quick lengths for those left out; or for all, as in R, if that mix keeps no draws."""
    lengths = quick | {name: checks.integer(name, n) for name, n in given.items() if n is not None}
    if lengths["ni"] <= lengths["nb"]:
        warn(f"ni = {lengths['ni']} is all burn-in, so quickmcmc runs {quick['ni']} iterations.")
        return dict(quick)
    return dict(lengths)


def _inits(required: bool, K: float | None, r: float | None, q: checks.Numbers | None) -> Inits:
    inits: dict[str, float | np.ndarray] = {}
    if not checks.is_missing(K):
        inits["K"] = checks.number("init_K", K, above=0)
    if not checks.is_missing(r):
        inits["r"] = checks.number("init_r", r, above=0)
    if not checks.is_missing(q):
        inits["q"] = np.array(checks.several("init_q", q, above=0))
    if required and not inits:
        raise InputError("init_values is true, so give init_K, init_r or init_q.")
    return inits
