"""Fitting a model again: without its last years, without each index, or with other arguments."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pyjabba.analysis.retrospective import Refits
from pyjabba.analysis.subjects import SeriesChoice, require_fit
from pyjabba.base import InputError, blamed_on, checks, warn
from pyjabba.contract import ModelInput, require_input
from pyjabba.engines import engine_name
from pyjabba.results import Assessment, BatchError, JabbaFit, fit_many
from pyjabba.tables import on_years, settled


class Scenarios(Refits, Assessment):
    """The result of ``fit_scenarios``: a dict of fits, with the methods of one fit.

    Its forecast and advice pool the scenarios, equally unless they are given ``weights``.
    """

    def _fits(self) -> "Scenarios":
        return self


@checks.r_function
def hindcast_jabba(
    jbinput: ModelInput,
    fit: JabbaFit,
    ni: int | None = None,
    nt: int | None = None,
    nb: int | None = None,
    nc: int | None = None,
    quickmcmc: bool = True,
    init_values: bool = False,
    peels: int | Iterable[int] = range(1, 6),
    verbose: bool = False,
    **batch_arguments: Any,
) -> Refits:
    """Refit a model with its last years of observations hidden, with the peels in parallel.

    A peel hides the indices and auxiliary series, and keeps all the catches. ``jbretro`` and
    ``jbmase`` summarise the result. R JABBA's ``jabba_hindcast`` only points to this function, and
    is left out.

    Args:
        jbinput: The input of the full fit.
        fit: The full fit. The peels use its engine and seed.
        ni: Iterations in each chain, as in ``fit_jabba``.
        nt: The thinning interval.
        nb: The burn-in.
        nc: The number of chains.
        quickmcmc: Whether those four default to a short run, as in ``fit_jabba``. Otherwise they
            default to those of ``fit``.
        init_values: Whether to start every chain from the full fit's K, r and q, as R does by
            default. Dispersed starts make R-hat a sharper test, and owe nothing to hidden data.
        peels: How many years each peel hides. As in R, a single number is a single peel.
        verbose: Whether to show a progress bar.
        **batch_arguments: Passed to ``fit_many``, such as ``executor``, ``output_dir``, ``engine``.

    Returns:
        A dict of fits. The full fit comes first, under its scenario's name. Each peel follows
        under its first hidden year, such as "-2017".

    Raises:
        BatchError: If a peel fails. Its ``fits`` is the hindcast without that peel.

    Example:
        >>> hindcast = jb.hindcast_jabba(inp, fit, peels=[1, 2], engine="laplace", cores=1)
        >>> list(hindcast)[1:]
        ['-2024', '-2023']
        >>> mohns, forecast = jb.jbretro(hindcast)
        >>> skill = jb.jbmase(hindcast)
    """
    _require_input_of(fit, jbinput)
    inputs = peel_inputs(jbinput, peels)
    arguments = _sampling_like(fit, quickmcmc, batch_arguments)
    lengths = {"ni": ni, "nt": nt, "nb": nb, "nc": nc}
    arguments |= {name: value for name, value in lengths.items() if value is not None}
    if checks.flag("init_values", init_values):
        arguments |= {
            f"init_{x}": np.median(fit.posteriors[x], axis=0)
            for x in ("K", "r", "q")
            if x in fit.posteriors
        }
    return _refitted({fit.scenario: fit}, inputs, verbose=verbose, **arguments)


def jackknife_jabba(
    jbinput: ModelInput,
    fit: JabbaFit,
    *,
    index: SeriesChoice = None,
    quickmcmc: bool = True,
    verbose: bool = False,
    **batch_arguments: Any,
) -> Refits:
    """Refit a model without each abundance index in turn. ``compare_fits`` tabulates the result.

    Args:
        jbinput: The input of the full fit.
        fit: The full fit. The others use its engine and seed.
        index: The indices to leave out, by name or by number from 1; by default all.
        quickmcmc: As in ``hindcast_jabba``.
        verbose: Whether to show a progress bar.
        **batch_arguments: Passed to ``fit_many``, such as ``ni``, ``executor``, ``output_dir``.

    Returns:
        A dict of the full fit under its scenario's name, and then the others as "without NAME".

    Raises:
        BatchError: If a refit fails. Its ``fits`` holds the others.

    Example:
        >>> without = jb.jackknife_jabba(inp, fit, index="Survey", engine="laplace", cores=1)
        >>> list(without)[1:]
        ['without Survey']
    """
    _require_input_of(fit, jbinput)
    inputs = jackknife_inputs(jbinput, index)
    arguments = _sampling_like(fit, quickmcmc, batch_arguments)
    return _refitted({fit.scenario: fit}, inputs, verbose=verbose, **arguments)


def fit_scenarios(
    jbinput: ModelInput, scenarios: Mapping[str, Mapping[str, object]], **batch_arguments: Any
) -> Scenarios:
    """Fit named variations of a model. ``compare_fits`` tabulates the result.

    Args:
        jbinput: The model to vary.
        scenarios: For each name, the builder's arguments to change; ``{}`` changes none.
            The further key ``drop_index`` names indices to leave out, ``last_year`` ends all the
            data in that year, and ``based_on`` names a scenario whose changes come first.
        **batch_arguments: Passed to ``fit_many``, such as ``engine``, ``executor``, ``output_dir``.

    Returns:
        A dict of the fits by name. It has the methods of one fit: ``check``, ``hindcast``,
        ``forecast``, ``advice``, ``report`` and ``plot``. Its forecast and advice pool the
        scenarios, equally unless you give ``weights``. Its plots overlay the fits.

    Raises:
        InputError: Before any fit, if a scenario cannot be built.
        BatchError: If a fit fails. Its ``fits`` holds the others.

    Example:
        >>> changes = {"base": {}, "no survey": {"drop_index": "Survey"}}
        >>> fits = jb.fit_scenarios(inp, changes, engine="laplace", cores=1, verbose=False)
        >>> medians = jb.compare_fits(fits)["mu"].unstack()
    """
    require_input(jbinput)
    if not isinstance(scenarios, Mapping) or not scenarios:
        raise InputError('scenarios must look like {"base": {}, "Fox": {"model_type": "Fox"}}.')
    inputs = {x: scenario_input(jbinput, x, combined(lineage(x, scenarios))) for x in scenarios}
    return Scenarios(_refitted({}, inputs, **batch_arguments))


def peel_inputs(jbinput: ModelInput, peels: int | Iterable[int]) -> dict[str, ModelInput]:
    """The input of each peel, under its name in a hindcast."""
    counts = checked_peels(jbinput, peels)
    return {f"-{jbinput.years[-1] - n + 1}": _peel(jbinput, n) for n in counts}


def checked_peels(jbinput: ModelInput, peels: int | Iterable[int]) -> list[int]:
    """How many years each peel hides, in rising order."""
    years = len(jbinput.years)
    given = checks.sequence(peels[: years + 1] if isinstance(peels, range) else peels)
    counts = {checks.integer("peels", n, at_least=0, below=years) for n in given} - {0}
    if not counts:
        raise InputError("peels must hide at least one year, as range(1, 6) does.")
    return sorted(counts)


def jackknife_inputs(jbinput: ModelInput, index: SeriesChoice) -> dict[str, ModelInput]:
    """The input without each index, under its name in a jackknife."""
    names = index_names(jbinput)
    if len(names) < 2:
        raise InputError(f"A jackknife needs at least two indices, and there are {len(names)}.")
    left_out = checks.chosen("index", index, names)
    return {f"without {name}": jbinput.without_index(name) for name in left_out}


def scenario_input(jbinput: ModelInput, name: str, changes: Mapping[str, Any]) -> ModelInput:
    """The input of one scenario."""
    with blamed_on(f"Scenario {name!r}"):
        if not isinstance(changes, Mapping):
            raise InputError(f"give a dict of the arguments to change, not {changes!r}.")
        changes = {"scenario": name, **changes}
        last = changes.pop("last_year", None)
        for dropped in checks.sequence(changes.pop("drop_index", [])):
            jbinput = jbinput.without_index(dropped)
        jbinput = jbinput.rebuild(**changes)
        if last is None:
            return jbinput
        first, end = map(int, jbinput.years[[0, -1]])
        last = checks.integer("last_year", last, above=first, at_most=end)
        return within_years(jbinput, first, last)


def lineage(name: str, scenarios: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The changes of each scenario that this one is ``based_on``, and then its own."""
    names = [name]
    with blamed_on(f"Scenario {name!r}"):
        while isinstance(own := scenarios[names[0]], Mapping) and "based_on" in own:
            parent = checks.choice("based_on", own["based_on"], list(scenarios))
            if parent in names:
                raise InputError(f"based_on leads in a circle, back to {parent!r}.")
            names.insert(0, parent)
        if not isinstance(own, Mapping):
            raise InputError(f"give a dict of the arguments to change, not {own!r}.")
    return [{x: y for x, y in scenarios[each].items() if x != "based_on"} for each in names]


def combined(changes: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Changes that are made in turn, as one. A later value wins, and dropped indices add up."""
    dropped = dict.fromkeys(
        x for each in changes for x in checks.sequence(each.get("drop_index", []))
    )
    return {x: y for each in changes for x, y in each.items()} | {"drop_index": list(dropped)}


def index_names(jbinput: ModelInput) -> list[str]:
    return [series.name for series in jbinput.model.series if series.kind == "index"]


def yearly_tables(jbinput: ModelInput) -> dict[str, pd.DataFrame]:
    """The user's tables by year, under the names of their arguments."""
    tables = vars(jbinput.tables) | {"catch_cv": jbinput.arguments.get("catch_cv")}
    unused = () if index_names(jbinput) else ("cpue", "se")
    return {x: y for x, y in tables.items() if isinstance(y, pd.DataFrame) and x not in unused}


def within_years(jbinput: ModelInput, first: int, last: int) -> ModelInput:
    """The input with only these years of all its data. An index that has none of them goes."""
    kept = (jbinput.years >= first) & (jbinput.years <= last)
    if kept.all():
        return jbinput
    indices = [x for x in jbinput.model.series if x.kind == "index"]
    empty = [x.name for x in indices if np.isnan(x.observed[kept]).all()]
    if empty and len(empty) == len(indices):
        raise InputError(f"No index has a value from {first} to {last}.")
    for name in empty:
        warn(f"{name!r} has no value from {first} to {last}, so it is left out.")
        jbinput = jbinput.without_index(name)
    tables = yearly_tables(jbinput).items()
    return jbinput.rebuild(**{x: settled(on_years(y, jbinput.years[kept])) for x, y in tables})


def _refitted(
    first: dict[str, JabbaFit], inputs: Mapping[str, ModelInput], **batch_arguments: Any
) -> Refits:
    if clash := first.keys() & inputs.keys():
        raise InputError(f"The scenario is named {clash.pop()!r}, like a refit. Rename it.")
    labelled = {name: jbinput.renamed(str(name)) for name, jbinput in inputs.items()}
    try:
        return Refits(first | dict(fit_many(labelled, **batch_arguments)))
    except BatchError as error:
        error.fits = error.fits.after(first)
        raise


def _peel(jbinput: ModelInput, years: int) -> ModelInput:
    peeled = jbinput.peeled(years)
    data = peeled.model.data_series
    if not data:
        raise InputError("A catch-only fit has no observations to peel.")
    if all(np.isnan(series.fitted).all() for series in data):
        raise InputError(f"Peeling {years} years would hide every observation. Use fewer peels.")
    return peeled


def _sampling_like(fit: JabbaFit, quickmcmc: bool, given: dict[str, Any]) -> dict[str, object]:
    """The arguments given, with the rest taken from the fit."""
    run = fit.run
    own_engine = "jags" if run.engine == "R" else run.engine
    engine = given.get("engine") or (None if run.engine == "R" else run.engine)
    arguments: dict[str, object] = {"quickmcmc": checks.flag("quickmcmc", quickmcmc)}
    if run.seed is not None:
        arguments["seed"] = run.seed
    # Older releases of R JABBA did not record their chains, and are read as having no burn-in.
    recorded = run.engine != "R" or run.nb > 0
    if not quickmcmc and engine_name(engine, fit.input.engines) == own_engine and recorded:
        arguments |= {name: getattr(run, name) for name in ("ni", "nt", "nb", "nc")}
    return arguments | given | {"engine": engine}


def _require_input_of(fit: JabbaFit, jbinput: ModelInput) -> None:
    """Refuse an input other than the fit's, whose refits would differ in more than their data."""
    require_input(jbinput)
    if require_fit(fit).input.peels or jbinput.peels:
        raise InputError("This needs the fit to all the data, not a peel.")
    if differences := jbinput.differences(fit.input):
        raise InputError(
            f"fit was not fitted to jbinput: they differ in {'; '.join(differences)}. "
            "Pass fit.input as jbinput."
        )
