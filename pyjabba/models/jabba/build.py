"""``build_jabba``: from tables and priors to the input of a JABBA assessment.

Each part checks its own arguments. Before that, this module makes plain the forms in which R
scripts pass them, for ``build_jabba_select`` too.
"""

import dataclasses
import functools
import inspect
import math
import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ParamSpec, Self, TypeVar, cast

import numpy as np
import pandas as pd

from pyjabba.base import InputError, checks, printable, warn
from pyjabba.contract import Numbers, Table, Tables, checked_labels
from pyjabba.life import AsemPrior, PriorLike, exposure, log_sd
from pyjabba.models.jabba.auxiliary import AUXILIARY_TYPES, checked_auxiliary
from pyjabba.models.jabba.bounds import (
    DEFAULT_K_BOUNDS,
    DEFAULT_Q_BOUNDS,
    checked_bounds,
    checked_status_priors,
)
from pyjabba.models.jabba.catch import CatchGaps, checked_catch, checked_quotas
from pyjabba.models.jabba.inputs import ListsInput, status_arguments
from pyjabba.models.jabba.model import EXPOSURE_KEYS, OPTIONS, JabbaModel
from pyjabba.models.jabba.observations import checked_indices, dummy_table
from pyjabba.models.jabba.part import PAIR_READ_BY, Arguments, Option
from pyjabba.models.jabba.process import checked_inverse_gamma, checked_process
from pyjabba.models.jabba.production import PellaTomlinson, checked_production, shape_arguments
from pyjabba.models.jabba.to_lists import to_layout
from pyjabba.tables import joined_tables

P = ParamSpec("P")
T = TypeVar("T")

_FLAGS = (
    *("add_catch_CV", "sigma_est", "auxiliary_sigma", "proc_dyn", "projection", "verbose"),
    *("SELECT", "joint_prior"),
)
#: Switches that may also be a number, and that R compares with TRUE and FALSE.
_FLAGS_OR_NUMBERS = ("sigma_proc", "proc_dev_all")
_CHOICES = (
    *("model_type", "r_dist", "K_dist", "psi_dist", "q1_dist", "q_dist", "catch_error"),
    *("harvest_label", "auxiliary_type", "proc_type"),
)
#: Scripts set these to NULL or NA where the model does not use them.
_OPTIONAL = (
    *("BmsyK", "shape_CV", "catch_error", "auxiliary_type", "auxiliary_obsE", "auxiliary_sigma"),
    *("auxiliary_lag", "qA_cv", "sets_varA", "qA_bounds", "TACs", "TACint", "imp_yr", "pyrs"),
)


def with_options(options: Sequence[Option[Any]]) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """The decorator that gives a builder these options, and R's forms of its arguments."""
    return lambda build: _builder(options, build)


def _builder(options: Sequence[Option[Any]], build: Callable[P, T]) -> Callable[P, T]:
    """A builder that takes its arguments in all the forms that R JABBA's ``build_jabba`` does.

    In its signature and its docstring, ``options`` stand in place of ``**options``.
    """
    signature, kind = inspect.signature(build), inspect.Parameter.KEYWORD_ONLY
    added = [
        inspect.Parameter(x.name, kind, default=x.default, annotation=x.annotation) for x in options
    ]
    signature = signature.replace(parameters=[*list(signature.parameters.values())[:-1], *added])
    defaults = {name: parameter.default for name, parameter in signature.parameters.items()}

    @functools.wraps(build)
    def plain(*args: P.args, **kwargs: P.kwargs) -> T:
        given = signature.bind(*args, **kwargs).arguments
        given |= {x: defaults[x] for x in _OPTIONAL if x in given and checks.is_missing(given[x])}
        for make_plain in (_switches, _choices, _priors, _errors_without_series):
            given |= make_plain(given)
        return cast(Callable[..., T], build)(**{**defaults, **given, **_families(given, defaults)})

    lines = (f"{x.name}: {inspect.getdoc(x)}".replace("\n", "\n    ") for x in options)
    described = textwrap.indent("\n".join(lines), "    ")
    plain.__doc__ = (inspect.getdoc(build) or "").replace("    **options", described)
    vars(plain)["__signature__"] = signature
    return plain


def _switches(given: Arguments) -> Arguments:
    names = [name for name in _FLAGS if name in given]
    names += [x for x in _FLAGS_OR_NUMBERS if np.isscalar(given.get(x)) and given.get(x) in (0, 1)]
    return {name: checks.flag(name, given[name]) for name in names}


def _choices(given: Arguments) -> Arguments:
    """The first of each list of choices, which is what such a list means in R's signature."""
    types = checks.sequence(given.get("auxiliary_type"))
    whole_menu = types[:1] == list(AUXILIARY_TYPES[:1]) and len(types) >= len(AUXILIARY_TYPES) - 1
    if given.get("auxiliary") is not None and len(set(types)) > 1 and not whole_menu:
        raise InputError(
            f"auxiliary_type is {types}, but all auxiliary series must measure the same thing. "
            "Give one type."
        )
    listed = {name: checks.sequence(given[name]) for name in _CHOICES if name in given}
    return {name: choices[0] for name, choices in listed.items() if choices}


def _priors(given: Arguments) -> Arguments:
    """The first two numbers of each prior, since scripts pass on the three of ``range2prior``."""
    plain: dict[str, Any] = {}
    for name in ("r", "K", "psi", "q1"):
        items = checks.sequence(given.get(f"{name}_prior"))
        is_range = given.get(f"{name}_dist", "range" if name == "q1" else "lnorm") == "range"
        if len(items) == 1 and isinstance(items[0], str):
            plain[f"{name}_prior"] = items[0]
        elif len(items) == 3 and not is_range:
            _, cv, sd = (checks.number(f"Each number in {name}_prior", x) for x in items)
            if name == "r" or not math.isclose(sd, log_sd(cv), rel_tol=0.01):
                spread = "log sd" if name == "r" else "CV"
                warn(f"{name}_prior has three numbers. As in R, {cv:.3g} is taken as its {spread}.")
            plain[f"{name}_prior"] = tuple(items[:2])
    return plain


def _families(given: Arguments, defaults: Arguments) -> Arguments:
    """Each ``*_dist``, checked against a prior that is given by name. There it may stay unset."""
    plain: dict[str, Any] = {}
    for name, switch in ((x, y) for x, y in PAIR_READ_BY.items() if x in defaults):
        prior, dist = given.get(name), given.get(switch)
        if dist is None:
            plain[switch] = None if isinstance(prior, Mapping) else defaults[switch]
        elif isinstance(prior, Mapping):
            family = {"lnorm": "lognormal", "beta": "beta"}.get(str(dist))
            if family != prior.get("family", ("mean" in prior and family) or "lognormal"):
                raise InputError(
                    f"{name} is {prior!r}, which {switch} = {dist!r} contradicts. "
                    f"Leave {switch} out: it is only for a bare pair of numbers."
                )
            if "mean" in prior and "family" not in prior:
                plain[name] = {"family": family, **prior}
    return plain


def _errors_without_series(given: Arguments) -> Arguments:
    """None for errors without their series: scripts make a catch-only run by leaving out cpue."""
    pairs = {"se": "cpue", "auxiliary_se": "auxiliary"}
    unused = [se for se, x in pairs.items() if given.get(se) is not None and given.get(x) is None]
    for se in unused:
        warn(f"{se} was given without {pairs[se]}, so it is not used.")
    return dict.fromkeys(unused)


class JabbaInput(ListsInput):
    """The data, priors and settings of a JABBA assessment, as ``build_jabba`` returns them.

    ``inp.fit()`` fits the model, and ``inp.rebuild(...)`` gives a new input with some arguments
    changed. A fit keeps its own copy of the input, so later changes do not affect the fit.

    You may edit ``jagsdata`` and ``settings``, as in R. The model is then fitted with your edits,
    and peels, the jackknife, scenarios and grids keep them.

    Attributes:
        data: The tables "yr", "catch", "cpue", "se", "auxiliary" and "auxiliary.se", each with one
            row for each year. A table that was not given is None.
        jagsdata: The data of the JAGS model, under R's names and in your own units.
        settings: The switches and labels, under R's names.
        arguments: The arguments of ``build_jabba`` that build this input again.
        peels: The number of final years whose observations are hidden from the model.

    Example:
        >>> schaefer = inp.rebuild(model_type="Schaefer", scenario="Schaefer")
        >>> longline_only = inp.without_index("Survey")
    """

    kind = PellaTomlinson.kind

    def rebuild(self, **changes: Any) -> Self:
        if isinstance(changes.get("r_prior"), AsemPrior):  # which brings its own shape
            changes = {"r_dist": "lnorm", "BmsyK": None, "shape_CV": None, **changes}
        for sets, table in ("sets_q", "cpue"), ("sets_var", "cpue"), ("sets_varA", "auxiliary"):
            groups = checks.sequence(self.arguments.get(sets))
            if table in changes and groups == list(range(1, len(groups) + 1)):
                changes = {sets: None, **changes}  # a group each, for any number of series
        return self._rebuilt(build_jabba, changes)

    def without_index(self, name: str) -> Self:
        name, changes = self._without_index(name)
        model = self.model
        if all(x.scale_group > 0 for x in model.indices.series if x.name != name):
            changes |= {"q1_prior": None, "q1_dist": "range"}  # it belonged to the index that goes
        if model.status_priors and model.catch.gaps[-1]:  # their default, the last year, may move
            changes["b_prior"] = status_arguments(model)
        return self._rebuilt(build_jabba, changes, without=name)

    def biologies(self, prior: AsemPrior | None) -> pd.DataFrame:
        if not isinstance(prior, AsemPrior):
            raise InputError("An ensemble over draws of the biology needs prior, from asem_prior.")
        possible = prior.draws["BmsyK"].between(0.078, 0.774)  # the range of JABBA's shapes
        if unused := (~possible).sum():
            warn(f"{unused:,} draws have a Bmsy/K that JABBA cannot take, and are not used.")
        return prior.draws[possible].sort_values("r", kind="stable")

    def at_biology(self, draw: Mapping[str, float]) -> dict[str, Any]:
        prior = {"r_dist": "lnorm", "r_prior": (draw["r"], 0.01)}  # a sampler needs some spread
        return {"model_type": "Pella", **prior, "BmsyK": draw["BmsyK"]}

    def toml_tables(self, arguments: dict[str, Any], label: str) -> dict[str, dict[str, Any]]:
        return {"build": checks.changed(arguments, build_jabba) | {"exposure": self.model.exposure}}

    def __repr__(self) -> str:
        model, labels = self.model, self.labels
        production, priors = model.production, model.priors
        used = [series.name for series in model.data_series]
        shape = "about " if "m" in priors else ""
        lines = [
            f"JABBA input {labels.assessment}, scenario {labels.scenario}",
            f"  model   {production.name}, m = {shape}{production.central_m:g}",
            f"  years   {self.years[0]} to {self.years[-1]}",
            f"  series  {', '.join(used) or 'none (catch only)'}",
        ]
        lines += [f"  {name:7} {priors[name]}" for name in ("K", "r", "psi")]
        return printable("\n".join([*lines, *self._closing_lines]))


@checks.r_function
@with_options(OPTIONS)
def build_jabba(
    catch: Table | None = None,
    cpue: Table | None = None,
    se: Table | None = None,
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
    r_prior: PriorLike | str | AsemPrior = (0.2, 0.5),
    K_dist: str = "lnorm",
    K_prior: PriorLike | float | None = None,
    psi_dist: str = "lnorm",
    psi_prior: PriorLike = (0.9, 0.25),
    b_prior: Sequence[Any] | PriorLike | bool | None = None,
    BmsyK: float | None = None,
    shape_CV: float | None = None,
    q1_prior: PriorLike | None = None,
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
    *,
    q_dist: str = "uniform",
    **options: Any,
) -> JabbaInput:
    """Check the data and priors of a JABBA assessment, and return its input, ready to fit.

    Each table is a DataFrame or the path of a file, in any layout that ``read_table`` reads. The
    tables are joined by year. Give every prior and bound in the units of your own data.

    A prior is a ``LogNormal``, and ``psi_prior`` may also be a ``Beta``. A prior may instead be a
    bare pair of numbers, as in R JABBA. The meaning of a pair depends on the argument and on its
    ``*_dist``, as described below. A ``LogNormal`` or ``Beta`` needs no ``*_dist``.

    A soft bound does not forbid a value: it adds a penalty that grows with the distance beyond the
    bound. R JABBA has none of the arguments from ``q_dist`` onwards.

    Args:
        catch: The catch in weight, in every year. Several columns are added up as fleets.
        cpue: The indices of abundance, with a blank where a year has no value. Without any index,
            the fit uses only the catch and the priors.
        se: The log standard errors of the indices. They are paired with the indices by name, or
            else by position. A missing standard error is taken as 0.09, with a warning.
        auxiliary: Series that measure something other than abundance, such as effort.
        auxiliary_se: The log standard errors of the auxiliary series.
        auxiliary_type: What all the auxiliary series measure: "z" (total mortality), "effort", "f"
            (fishing mortality), "bk" (B/K), "bbmsy" (B/Bmsy) or "ffmsy" (F/Fmsy).
        assessment: The name of the assessment, which appears in tables, plots and file names.
        scenario: The name of this model among the assessment's scenarios.
        model_type: The production curve: "Schaefer", "Fox", "Pella" (whose shape ``BmsyK`` fixes)
            or "Pella_m" (whose shape is estimated). The default is "Schaefer", or "Pella" if
            ``r_prior`` comes from ``asem_prior``.
        add_catch_CV: Whether the true catch may differ from the reported catch.
        catch_cv: The log sd of the true catch about the reported catch. Give one number, or a table
            with a value for each year.
        catch_error: "random" if the true catch may be higher or lower than the reported catch, or
            "under" if it is never lower.
        Plim: The B/K below which production is reduced in proportion to biomass. With 0, it is
            never reduced.
        r_dist: How to read a pair in ``r_prior``: "lnorm" or "range".
        r_prior: The prior on the intrinsic growth rate r. A pair is (median, log sd), or (lower,
            upper) for "range". You may also give a resilience ("High", "Medium", "Low" or "Very
            low"), or the result of ``asem_prior``, which sets the shape as well.
        K_dist: How to read a pair in ``K_prior``: "lnorm" or "range".
        K_prior: The prior on the carrying capacity K. A pair is (median, CV), or (lower, upper) for
            "range". As in R, a range gives the log sd s = log(upper / lower) / 4 and the median
            sqrt(lower * upper) exp(s^2 / 2). One number is a median with a CV of 1. The default
            median is 8 times the largest catch.
        psi_dist: How to read a pair in ``psi_prior``: "lnorm" or "beta".
        psi_prior: The prior on B/K in the first year. A pair is (median, CV), or (mean, CV) for
            "beta".
        b_prior: A prior on the stock's status in one year, as (median, log sd, year, type) or
            (``LogNormal``, year, type). The type is "bk", "bbmsy" or "ffmsy". By default the year
            is the last and the type is "bk". A list sets several such priors, which R JABBA cannot
            do.
        BmsyK: Bmsy/K in the two Pella models, from 0.078 to 0.774. The default is 0.4. The shape m
            is the value, on R's grid with steps of 0.001, that comes nearest to this ratio.
        shape_CV: The log sd of the prior on the shape m in "Pella_m". The default is 0.3.
        q1_prior: A prior on the first catchability. A pair is (lower, upper), or (mean, CV) for
            "lnorm".
        q1_dist: How to read a pair in ``q1_prior``: "range" or "lnorm".
        sets_q: A group number (1, 2, ...) for each index. Indices in one group share a
            catchability. By default each index has its own.
        sigma_est: Whether to estimate an observation variance in addition to ``se`` and
            ``fixed_obsE``. If not, tau2 is still drawn and reported, as in R, but has no effect.
        sets_var: A group number for each index. Indices in one group share their additional
            variance. By default each index has its own.
        fixed_obsE: A log sd whose square is added to the variance of every index value. Set it
            yourself if there is no ``se`` and ``sigma_est`` is false.
        auxiliary_obsE: The same as ``fixed_obsE``, for the auxiliary series. The default is 0.001
            with ``auxiliary_se``, and 0.1 without it.
        auxiliary_sigma: The same as ``sigma_est``, for the auxiliary series.
        auxiliary_lag: An auxiliary value is compared with the model's mean over this many preceding
            years. With 0, it is compared with the same year. Years too early to have such a mean
            are compared with the model's first year.
        qA_cv: The log sd of the prior on an auxiliary series' scale, whose median is 1. The scale
            of effort has a uniform prior instead.
        sets_varA: The same as ``sets_var``, for the auxiliary series.
        sigma_proc: True to estimate the sd of the process error, or a number at which to fix it.
        proc_dyn: Whether the process variance grows as B/Bmsy falls.
        proc_dev_all: When process error starts. True means the first year, False means the year of
            the first index value, and a number names the year.
        igamma: The shape and rate of the gamma prior on 1 / (process variance).
        projection: Whether the fit includes a projection of constant catches. ``fit.forecast`` can
            project any fit, with or without this.
        TACs: The constant catches to project. By default they are 50% to 120% of the last catch.
        TACint: The catch in the years before ``imp_yr``, as one number or one for each year. The
            default is the mean of the last two catches.
        imp_yr: The first year in which ``TACs`` apply. The default is the year after the data.
        pyrs: The number of years to project. The default is 10.
        P_bound: The lower and upper soft bounds on B/K.
        sigmaobs_bound: A soft upper bound on the additional observation sd.
        sigmaproc_bound: A soft upper bound on the process sd.
        q_bounds: The lower and upper bounds on catchability. The default bounds are scaled to the
            data, so that a change of units changes nothing else.
        K_bounds: The lower and upper soft bounds on K. The default is scaled in the same way.
        qA_bounds: The bounds on an auxiliary series' scale. The default is scaled in the same way.
        harvest_label: What tables and plots call the harvest rate at MSY: "Fmsy" or "Hmsy".
        catch_metric: The unit of catch, as tables and plots show it. No value is converted.
        verbose: Whether to print the model, its priors, and what was taken from each table.
        q_dist: The prior on catchability between ``q_bounds``. It is "uniform", which is R's choice
            and favours a small K, or "loguniform".
        **options

    Returns:
        A ``JabbaInput``, whose method ``fit`` fits the model.

    Raises:
        InputError: If a table or an argument cannot be used.

    Example:
        >>> r = jb.LogNormal(median=0.25, sd=0.3)
        >>> inp = jb.build_jabba("catch.csv", "cpue.csv", "se.csv", model_type="Fox", r_prior=r)
        >>> print(inp.priors["r"])
        lognormal, median 0.25, log sd 0.3
    """
    given = {x: y for x, y in locals().items() if x != "options"} | options
    used_cv, gaps = catch_cv if add_catch_CV else 0, CatchGaps.allowed(given["catch_gaps"])
    read = joined_tables(catch, cpue, se, auxiliary, auxiliary_se, used_cv, gaps)
    tables = Tables(**{field.name: read[field.name] for field in dataclasses.fields(Tables)})
    given |= vars(tables) | shape_arguments(given)
    given["catch_cv"], life = read["catch_cv"] if add_catch_CV else catch_cv, None
    if isinstance(r_prior, AsemPrior):
        life, given["r_prior"], given["r_dist"] = r_prior.central()[0], r_prior.r_prior, "lnorm"
    if cpue is None:
        tables = dataclasses.replace(tables, cpue=dummy_table(tables.catch))

    years, landings = tables.years, checked_catch(tables.catch, given)
    usual = functools.partial(checked_inverse_gamma, "igamma", igamma)
    model = JabbaModel(
        years=years,
        production=checked_production(given, landings.centre),
        catch=landings,
        indices=(indices := checked_indices(tables, given)),
        process=checked_process(given, years, indices.fitted, usual, "(median, CV)"),
        auxiliary=checked_auxiliary(tables, given, landings.centre),
        status_priors=checked_status_priors(b_prior, years, landings.centre),
        bounds=checked_bounds(given, "K_bounds"),
        quotas=checked_quotas(given, years, landings),
    ).with_options(given, life)
    given["lag"] = model.production.lag  # since the life history behind "maturity" is not kept
    labels = checked_labels(assessment, scenario, catch_metric, harvest_label)
    data, jagsdata, settings = to_layout(model, tables, labels, given)
    if isinstance(r_prior, AsemPrior):
        settings |= zip(EXPOSURE_KEYS, exposure(*r_prior.central()), strict=True)
    return JabbaInput(data, jagsdata, settings, given).announced(verbose)
