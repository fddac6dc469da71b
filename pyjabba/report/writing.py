"""``write_report``: a report on results that were made in Python."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TypeAlias, TypeVar, cast

import numpy as np
import pandas as pd

from pyjabba import checks
from pyjabba.advice.catch import Advice
from pyjabba.ensembles.ensemble import Ensemble
from pyjabba.ensembles.majuro import LIMIT
from pyjabba.errors import InputError, blamed_on
from pyjabba.file_labels import claimed
from pyjabba.files import PathLike
from pyjabba.model.wording import joined
from pyjabba.projections.draws import Fits, named_fits, shared_labels
from pyjabba.report.analysis import ENSEMBLE, Analysis, Findings, Pooled
from pyjabba.report.document import report_names
from pyjabba.report.notes import Notes
from pyjabba.report.sections import compose
from pyjabba.results.fit import JabbaFit
from pyjabba.staging import prepare, staged

T = TypeVar("T")
#: One result, or one for each of some scenarios, by their names.
ByScenario: TypeAlias = T | Mapping[str, T] | None
Refits: TypeAlias = Mapping[str, JabbaFit]


@checks.suggests_arguments
def write_report(
    fit: Fits | Ensemble,
    output_dir: PathLike,
    *,
    hindcast: ByScenario[Refits] = None,
    jackknife: ByScenario[Refits] = None,
    forecast: ByScenario[pd.DataFrame] = None,
    advice: ByScenario[Advice] = None,
    format: str = "html",
) -> Path:
    """Write a report that stands alone, with its PNG and CSV files, and return its path.

    With several scenarios, each of the four results may be a dict by the scenarios' names.

    Args:
        fit: A fit, from any engine or from R; a dict or list of scenarios, of which the first
            gives the conclusion; or an ensemble.
        output_dir: The folder, which is made if need be. Files of the same names are replaced.
        hindcast: The result of ``hindcast_jabba``.
        jackknife: The result of ``jackknife_jabba``.
        forecast: The result of ``fw_jabba``, or of an ensemble's ``forecast``.
        advice: The result of ``catch_advice``.
        format: "html" for report.html, or "docx" for report.docx as well.
    """
    names = report_names(format)
    if isinstance(fit, Ensemble):
        if hindcast is not None or jackknife is not None:
            raise InputError("An ensemble has no hindcast or jackknife. Give fit_ensemble peels.")
        findings = _of_an_ensemble(fit, forecast, advice)
    else:
        fits = _scenarios(fit)
        hindcasts = _refits(hindcast, "hindcast", fits)
        jackknives = _refits(jackknife, "jackknife", fits)
        forecasts, advices = _forecasts(forecast, fits), _advice(advice, list(fits))
        prepare(output_dir, names)
        analyses = [
            Analysis(
                name,
                _label(name, each, output_dir),
                each,
                hindcasts.get(name),
                jackknives.get(name),
                forecasts.get(name),
                advices.get(name),
            )
            for name, each in fits.items()
        ]
        findings = Findings(analyses)
    notes = Notes()
    with notes.listening(), staged(output_dir) as new:
        return Path(output_dir, compose(new, findings, notes, format).name)


def _scenarios(given: object) -> dict[str, JabbaFit]:
    items = given.values() if isinstance(given, Mapping) else checks.sequence(given)
    wrong = [given] if isinstance(given, pd.DataFrame) or not items else items
    for item in (x for x in wrong if not isinstance(x, JabbaFit)):
        raise InputError(
            "A report needs the result of fit_jabba, a dict or list of those, or an ensemble, "
            f"not a {type(item).__name__}."
        )
    return named_fits(cast(Fits, given))


def _label(name: str, fit: JabbaFit, folder: PathLike) -> str:
    """Scenarios are known by their keys, which need not be the names that they were built with."""
    renamed = name not in (fit.scenario, f"{fit.assessment} {fit.scenario}")
    labels = dataclasses.replace(fit.labels, scenario=name) if renamed else fit.labels
    return claimed(labels.file_label(), folder)


def _of_an_ensemble(ensemble: Ensemble, forecast: object, advice: object) -> Findings:
    ensemble.weights  # noqa: B018 (it raises where screening left no member)
    forecasts = _by_name(forecast, "forecast", pd.DataFrame, [ENSEMBLE])
    own = _advice(advice, [ENSEMBLE]).get(ENSEMBLE)
    return Findings([], Pooled(ensemble, LIMIT, forecasts.get(ENSEMBLE), own))


def _by_name(given: object, argument: str, kind: type[T], names: Sequence[str]) -> dict[str, T]:
    """A single result belongs to the first of ``names``."""
    if given is None:
        return {}
    results = dict(given) if isinstance(given, Mapping) else {names[0]: given}
    for result in (x for x in results.values() if not isinstance(x, kind)):
        raise InputError(f"{argument} must be a {kind.__name__}, not a {type(result).__name__}.")
    checks.known_names(map(str, results), names, f"scenario in {argument}")
    return {str(name): cast(T, result) for name, result in results.items()}


def _advice(given: object, names: Sequence[str]) -> dict[str, Advice]:
    return _by_name(given, "advice", Advice, names)


def _forecasts(given: object, fits: Mapping[str, JabbaFit]) -> dict[str, pd.DataFrame]:
    """A single forecast among several scenarios goes to the one whose labels it carries."""
    names = list(fits)
    if isinstance(given, pd.DataFrame) and len(fits) > 1:
        labels = shared_labels([given])
        names = [name for name, fit in fits.items() if shared_labels([fit]) == labels]
        if len(names) != 1:
            raise InputError(
                "It is not clear which scenario this forecast belongs to. Name it, as in "
                f"forecast={{{next(iter(fits))!r}: forecast}}. For a pool of the scenarios, "
                "report on pool_runs(fits)."
            )
    return _by_name(given, "forecast", pd.DataFrame, names)


def _refits(given: object, argument: str, fits: Mapping[str, JabbaFit]) -> dict[str, Refits]:
    """Each set of refits holds its full fit, whose draws say which scenario it belongs to."""
    if given is None:
        return {}
    items = list(given.values()) if isinstance(given, Mapping) else checks.sequence(given)
    several = not any(isinstance(item, JabbaFit) for item in items)
    found: dict[str, Refits] = {}
    for each in items if several else [given]:
        with blamed_on(f"In {argument}"):
            refits = named_fits(cast(Fits, each))
        owners = [name for name, fit in fits.items() if any(_same(fit, x) for x in refits.values())]
        if len(fits) == 1 and argument == "jackknife":  # which need not hold its full fit
            owners = list(fits)
        if not owners:
            raise InputError(
                f"This {argument} belongs to another fit than {joined(fits)}. "
                f"Make it with {argument}_jabba(fit.input, fit)."
            )
        found |= dict.fromkeys(owners, refits)
    return found


def _same(a: JabbaFit, b: JabbaFit) -> bool:
    return np.array_equal(a.posteriors["K"], b.posteriors["K"])
