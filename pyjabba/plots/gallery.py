"""Whole sets of figures, each made only when it is asked for, with a name and a caption."""

import inspect
from collections.abc import Callable, Collection, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

from pyjabba.analysis import Fits, Hindcast, Runs, named_runs, require_fit, shared_labels
from pyjabba.base import MissingResultError, NotApplicable, PathLike, checks, claimed, warn
from pyjabba.plots import data, kobe, life, posterior, residuals, runs, select, trajectories
from pyjabba.plots.canvas import save_together
from pyjabba.results import JabbaFit


class Exhibit(NamedTuple):
    """A figure for a report. ``figure.get_label()`` is its file's name, without ".png"."""

    #: The kind of figure, which is how its file's name starts.
    name: str
    caption: str
    figure: Figure


Plots = dict[str, tuple[Callable[..., Figure], str]]

_INTERVAL = "the median and 95% credible interval"
_FIT: Plots = {
    "Kobe": (
        kobe.jbplot_kobe,
        "Kobe plot: the path of median stock status, the 50%, 80% and 95% credible regions of "
        "the last year, and the probability of each quadrant.",
    ),
    "Biplot": (
        kobe.jbplot_biplot,
        "Stock status over the zones of a control rule with a target of 0.8 Fmsy and a "
        "threshold of 0.2 Bmsy.",
    ),
    "Summary": (
        trajectories.jbplot_summary,
        "Biomass and fishing mortality (medians and 95% credible intervals), and the surplus "
        "production curve.",
    ),
    "SPphase": (
        kobe.jbplot_spphase,
        "Catch against biomass. Biomass tends to fall where the catch lies above the production "
        "curve. In the hatched area F exceeds Fmsy, yet biomass tends to grow.",
    ),
    "SPdyn": (
        kobe.jbplot_spdyn,
        "Each year's realised surplus production against its biomass, with the expected curve.",
    ),
    "Landings": (data.jbplot_catch, "The reported catch."),
    "Catch.fit": (data.jbplot_catcherror, f"The reported catch, with {_INTERVAL} of its estimate."),
    "Index": (
        data.jbplot_indices,
        "The indices, each divided by its mean, with the 95% intervals of their input errors.",
    ),
    "IndexTrends": (
        partial(data.jbplot_indices, smooth=True),
        "Each index with a loess curve and its 95% confidence band.",
    ),
    "Fits": (
        data.jbplot_cpuefits,
        "Observed and fitted values, with the 95% credible interval of the fit (dark) and the 95% "
        "posterior predictive interval (light).",
    ),
    "logFits": (data.jbplot_logfits, "Observed and fitted values, on the log scale."),
    "Residuals": (
        residuals.jbplot_residuals,
        "Log residuals, with each year's quartiles and a loess curve through the yearly means.",
    ),
    "StandardizedResids": (
        residuals.jbplot_stdresiduals,
        "Standardised residuals. An SDNR above its limit means that they scatter more than the "
        "model expects.",
    ),
    "ResRunsTests": (
        residuals.jbplot_runstest,
        "Runs tests of the residuals. A series fails, and its 3-sigma limits are red, where "
        "its residuals' order is not random (p < 0.05).",
    ),
    "PPC": (
        residuals.jbplot_PPC,
        "Posterior predictive checks. A p-value near 0 or 1 means that replicates from the model "
        "do not scatter as the data do.",
    ),
    "ProcDev": (trajectories.jbplot_procdev, f"Process deviations of log biomass: {_INTERVAL}."),
    "Recruitment": (
        life.jbplot_recruitment,
        f"Recruits by year, and against the biomass of their year: {_INTERVAL}.",
    ),
    "Selectivity": (
        life.jbplot_selectivity,
        "The females' selectivity against their maturity, with 95% credible intervals where it is "
        "uncertain. Where a line is above the grey area, fish are caught before they have spawned.",
    ),
    "Posteriors": (
        posterior.jbplot_ppdist,
        "Priors and posteriors. PPMR is the ratio of their means, and PPVR that of their squared "
        "CVs, which is small where the data are informative.",
    ),
    "Bprior": (posterior.jbplot_bprior, "The prior on stock status, against its posterior."),
    "MCMC": (posterior.jbplot_mcmc, "Traces of the chains, which should overlap without a trend."),
}
_SELECT: Plots = {
    "Select": (
        select.jbplot_select,
        "JABBA-Select: yield curves, Hmsy by year, exploitable over spawning biomass, and the "
        "joint prior on Hmsy and m.",
    ),
    "SelectPriors": (
        select.jbplot_select_priors,
        "The draws of the biology, and of the productivity that follows from it.",
    ),
}
#: These go beyond R's set, and are drawn only when they are named.
_ON_REQUEST: Plots = {
    "OSA": (
        residuals.jbplot_osa,
        "One-step-ahead residuals: by year, their autocorrelation, and against normal quantiles, "
        "with the verdict of each test.",
    )
}
_TRAJECTORIES: Plots = {
    name: (partial(trajectories.jbplot_trj, type=name), f"{words}: {_INTERVAL}.")
    for name, words in {
        "B": "Biomass",
        "F": "Fishing mortality",
        "BBmsy": "Biomass relative to Bmsy",
        "FFmsy": "Fishing mortality relative to Fmsy",
        "BB0": "Biomass relative to its unfished level",
    }.items()
}
_HINDCAST: Plots = {
    "Retro": (
        partial(
            trajectories.jbplot_retro, type=("B", "F", "BBmsy", "FFmsy", "BB0", "SP"), forecast=True
        ),
        "Retrospective analysis: the full fit with its 95% credible interval, and each peel with "
        "its forecast of the next year.",
    ),
    "hcxval": (
        trajectories.jbplot_hcxval,
        "Hindcast cross-validation: each peel's prediction (diamond) of the next observation "
        "(circle of the same colour). A MASE below 1 beats a random walk.",
    ),
}
_JACKKNIFE: Plots = {
    "Jackknife": (
        trajectories.jbplot_jackknife,
        "The full fit with its 95% credible interval, and the fits that each leave out one index.",
    )
}
_SCENARIOS: Plots = {
    "Kobe": (
        kobe.jbplot_kobe,
        "Kobe plot: each scenario's path of median stock status, and its 80% credible region in "
        "the last year that all share.",
    ),
    "Summary": (
        trajectories.jbplot_summary,
        "The scenarios' medians (thick lines) and 95% credible intervals (thin lines).",
    ),
}
_PROJECTION: Plots = {
    "prj": (
        partial(runs.jbplot_prj, type=("BBmsy", "FFmsy", "BB0", "Catch")),
        "Projected medians and 95% intervals under each strategy.",
    ),
    "KobeII": (
        runs.jbplot_matrices,
        "Kobe II strategy matrices: probabilities in percent, rounded down, by strategy and year.",
    ),
    "RiskBmsyFmsyBfrac": (
        partial(runs.jbplot_Crisk, subplots=(1, 2, 3)),
        "The risks of B < Bmsy, F > Fmsy and B < 0.5 Bmsy against the catch, by year.",
    ),
}
_FORECAST: Plots = {
    "ModelComp": (
        runs.jbplot_ensemble,
        "The fitted years and the forecasts: medians and 95% intervals.",
    ),
    **_PROJECTION,
}


def fit_figures(
    fit: JabbaFit, *, trajectories: bool = False, only: Collection[str] | None = None
) -> Iterator[Exhibit]:
    """Every figure that applies to a fit, starting with stock status.

    With ``trajectories``, the panels of "Summary" also come as figures of their own. ``only``
    picks figures by name.
    """
    plots = _FIT | _SELECT | (_TRAJECTORIES if trajectories else {}) | (_ON_REQUEST if only else {})
    if require_fit(fit).model.has_projections:
        plots |= _PROJECTION
    if fit.model.deviating != "biomass":  # which then is no sum of production and catch
        plots = _without_production(plots, fit)
    if not fit.run.ordered:  # traces of shuffled draws always look well mixed
        del plots["MCMC"]
    return _exhibits({name: plots[name] for name in only or plots if name in plots}, fit)


def _without_production(plots: Plots, fit: JabbaFit) -> Plots:
    meanings = fit.model.meanings
    captions = {
        "ProcDev": f"Deviations of log {fit.model.deviating}: {_INTERVAL}.",
        "Summary": f"Medians and 95% credible intervals, and the equilibrium yield. B is "
        f"{meanings['B']}, and F is {meanings['F']}.",
    }
    kept = {name: x for name, x in plots.items() if name not in ("SPphase", "SPdyn")}
    return {name: (draw, captions.get(name, caption)) for name, (draw, caption) in kept.items()}


def hindcast_figures(hc: Hindcast) -> Iterator[Exhibit]:
    """The figures of the result of ``hindcast_jabba``."""
    return _exhibits(_HINDCAST, hc)


def jackknife_figures(refits: Fits) -> Iterator[Exhibit]:
    """The figures of the result of ``jackknife_jabba``."""
    return _exhibits(_JACKKNIFE, refits)


def scenario_figures(scenarios: Fits) -> Iterator[Exhibit]:
    """The figures that compare two or more fits."""
    return _exhibits(_SCENARIOS, scenarios)


def forecast_figures(forecast: Runs) -> Iterator[Exhibit]:
    """The figures of the result of ``fw_jabba``."""
    return _exhibits(_FORECAST, forecast)


def _exhibits(plots: Plots, subject: Runs) -> Iterator[Exhibit]:
    has_target = shared_labels(named_runs(subject).values()).target is not None
    for name, (draw, caption) in plots.items():
        try:
            figure = _strict(draw)(subject)
            on_target = has_target and name not in _SELECT  # whose panels show Hmsy itself
            yield Exhibit(name, caption.replace("msy", "ref") if on_target else caption, figure)
        except NotApplicable:
            continue
        except MissingResultError as error:
            warn(f"The plot {name} is left out. {error}")


def _strict(draw: Callable[..., Figure]) -> Callable[..., Figure]:
    """The plot without its decorator, so that it raises an error where it does not apply."""
    if isinstance(draw, partial):
        return partial(inspect.unwrap(draw.func), **draw.keywords)
    return inspect.unwrap(draw)


@checks.r_function
def jabba_plots(
    jabba: JabbaFit,
    output_dir: PathLike = ".",
    as_png: bool = True,
    statusplot: checks.Choice = "kobe",
    verbose: bool = False,
    res: int = 200,
) -> dict[str, Path] | dict[str, Figure]:
    """Save every plot that applies to a fit, under R JABBA's file names.

    ``jbplot_osa`` and ``jbplot_profile`` are not among them. A plot that needs draws which R did
    not save is left out with a warning, and the traces of a fit by R are left out too. For the
    age-structured model, "Recruitment" and "Selectivity" replace "SPphase" and "SPdyn".

    Args:
        jabba: A fit.
        output_dir: The folder, which is made if need be.
        as_png: Whether to save the plots, or else to return them.
        statusplot: "kobe", "biplot" or "both".
        verbose: Print the name of each file written.
        res: The files' dots per inch.

    Returns:
        A dict of the files' paths, or with ``as_png=False`` of the figures, under names such as
        "Kobe" and "Fits". Each file is named NAME_ASSESSMENT_SCENARIO.png.

    Example:
        >>> figures = jb.jabba_plots(fit, as_png=False)
        >>> figures["Kobe"].savefig("kobe.pdf")
    """
    unwanted = {"kobe": "Biplot", "biplot": "Kobe", "both": None}
    skipped = unwanted[checks.first_choice("statusplot", statusplot, unwanted)]
    res = checks.integer("res", res, at_least=20, at_most=1200)
    exhibits = (x for x in fit_figures(jabba, trajectories=True) if x.name != skipped)
    if not checks.flag("as_png", as_png):
        return {name: figure for name, _, figure in exhibits}
    names, label = [], claimed(jabba.labels.file_label(), output_dir)

    def by_stem() -> Iterator[tuple[str, Figure]]:  # one figure in memory at a time
        for name, _, figure in exhibits:
            names.append(name)
            yield f"{name}_{label}", figure

    paths = save_together(by_stem(), output_dir, res, checks.flag("verbose", verbose))
    return dict(zip(names, paths, strict=True))
