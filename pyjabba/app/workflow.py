"""A whole assessment, from its TOML file to its report."""

import contextlib
import glob
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeAlias, TypeVar

from pyjabba import engines
from pyjabba.analysis import (
    CONVERGED,
    Bridge,
    Ensemble,
    catch_advice,
    cross,
    fw_jabba,
    hindcast_jabba,
    jackknife_jabba,
    pool_runs,
)
from pyjabba.app.toml.assessment import Assessment, EnsemblePlan, read_assessment
from pyjabba.app.toml.document import Keys, picked, read_text
from pyjabba.app.toml.joining import PoolPlan
from pyjabba.base import (
    PathLike,
    checks,
    distinct_name,
    prepare,
    reachable,
    refuse_overwrite,
    require_writable,
    safe_name,
    staged,
    warn,
    write_text,
    writing_to,
)
from pyjabba.contract import ModelInput
from pyjabba.report import (
    Analysis,
    Findings,
    Notes,
    Pooled,
    Section,
    biology_blocks,
    compose,
    life_blocks,
    prepare_report,
    report_names,
)
from pyjabba.results import AnyExecutor, JabbaFit, fit_jabba, fit_many, write

FIT = "fit.nc"
_REFITS, _RESCUED_FIT = "refits", "unfinished_fit.nc"

#: Lists a run's files, so that a later run can remove those that it does not replace.
_MANIFEST = ".pyjabba-files"

#: Less than any report takes, with its figures.
_LEAST_BYTES = 2**20

T = TypeVar("T")
_Fits: TypeAlias = dict[str, JabbaFit]


@checks.suggests_arguments
def run_assessment(
    path: PathLike,
    output_dir: PathLike,
    *,
    force: bool = False,
    executor: AnyExecutor = None,
    verbose: bool = True,
    format: str = "html",
) -> dict[str, JabbaFit]:
    """Do what ``pyjabba run`` does: fit, diagnose, project, and write the report.

    Args:
        path: The assessment's TOML file.
        output_dir: The folder for report.html, its tables and figures, and the fits: fit.nc, and
            fit_NAME.nc for each further scenario. If two scenarios' names differ only in case,
            the files of the second end in "-2".
        force: Whether to replace the results of an earlier run, once the new ones are whole.
        executor: Where scenarios, peels, the jackknife and members run, as in ``fit_many``.
        verbose: Whether to show progress bars.
        format: "html" for report.html, or "docx" for report.docx as well.

    Returns:
        The fits by scenario, starting with that of ``[build]``.

    Raises:
        InputError: Before any sampling, if the TOML file or a table cannot be used, if the folder
            cannot be written, or if it holds results and ``force`` is false. On Windows, also if
            an earlier result is open in a program such as Excel. If one is opened during the run,
            the new results are kept in a folder "new-DATE-TIME", which the error names.

    Example:
        >>> with open("quick.toml", "w") as file:
        ...     print('data = {catch = "catch.csv", cpue = "cpue.csv"}', file=file)
        ...     print('fit = {engine = "nuts", quickmcmc = true}', file=file)
        >>> fits = jb.run_assessment("quick.toml", "results", verbose=False)
    """
    report_names(format)
    folder, notes = Path(output_dir), Notes()
    toml = read_text(path)
    # These warnings reach the user before the long wait.
    with notes.listening(), notes.about("The base scenario"):
        check = partial(_check_folder, folder, format, force=force)
        assessment = read_assessment(path, check, verbose)
    with notes.listening(), _replacing_results(folder, force) as new:
        _compile_checklist(assessment)
        with notes.about(f"Scenario {assessment.input.labels.scenario!r}"):
            fit = fit_jabba(assessment.input, **assessment.fit_arguments, verbose=verbose)
        _save(fit, new / FIT)
        refits = _Refits(folder / _REFITS, executor, verbose)
        with notes.about("The further scenarios"):
            fits = {fit.scenario: fit} | _fit_scenarios(assessment, new, refits)
        analyses = [_analyse(each, assessment, refits, notes) for each in fits.values()]
        with notes.about("The ensemble"):
            pooled = _pooled(assessment, fits, refits)
        with notes.about("The bridge"):
            bridge = _bridge(assessment, fit, pooled, refits)
        saved = _saved_files(assessment)
        findings = Findings(analyses, pooled, toml, saved, assessment.style, bridge)
        compose(new, findings, notes, format, _biology(assessment))
    return fits


def _compile_checklist(assessment: Assessment) -> None:
    """In a first run, compile the checklist's code beside the model's, and not after the fits."""
    model, given = assessment.input.model, assessment.fit_arguments
    engine = engines.engine_name(given.get("engine"), assessment.input.engines)
    if not model.has_own_outlook and (given.get("cores") or engines.available_cores()) > 1:
        with contextlib.suppress(ImportError):  # without numba, the checklist says what it skips
            engines.compile_marginal(model.target(), with_nuts=engine == "nuts")


@dataclass(frozen=True)
class _Refits:
    """Where a run's batches go. They are never staged, so that an interrupted run resumes."""

    folder: Path
    executor: AnyExecutor
    verbose: bool

    def arguments(self, batch: str) -> Keys:
        folder = self.folder / batch
        return {"output_dir": folder, "executor": self.executor, "verbose": self.verbose}


def _fit_scenarios(assessment: Assessment, folder: Path, refits: _Refits) -> dict[str, JabbaFit]:
    """Fit the further scenarios. ``[fit]`` was written for the base scenario's engine."""
    inputs, given = assessment.scenarios, assessment.fit_arguments
    fits: dict[str, JabbaFit] = {}
    alike = {name: x for name, x in inputs.items() if _fitted_alike(assessment.input, x, given)}
    others = {name: x for name, x in inputs.items() if name not in alike}
    general = {name: given[name] for name in given.keys() & {"seed", "cores", "peels", "quickmcmc"}}
    for step, group, arguments in ("scenarios", alike, given), ("models", others, general):
        if group:
            fits |= fit_many(group, **arguments, **refits.arguments(step))
    fits = {name: fits[name] for name in inputs}
    for name, file in _scenario_files(assessment).items():
        _save(fits[name], folder / file)
    return fits


def _fitted_alike(base: ModelInput, other: ModelInput, given: Keys) -> bool:
    if other.engines == base.engines:
        return True
    is_general = not given.keys() & {"init_r", "init_q"}
    is_general &= other.model.has_own_outlook == base.model.has_own_outlook
    return is_general and given.get("engine", base.engines[0]) in other.engines


def _save(fit: JabbaFit, path: Path) -> None:
    """Save a fit with its draws compressed, since the fits are most of the folder."""
    write(fit, path, compress=True)


def _scenario_files(assessment: Assessment) -> dict[str, str]:
    """The file of each further scenario. The names stay apart on any disk that they are sent to."""
    files: dict[str, str] = {}
    for name in assessment.scenarios:
        files[name] = distinct_name(f"fit_{safe_name(name)}", files.values(), ".nc")
    return files


def _saved_files(assessment: Assessment) -> dict[str, str]:
    """What the run writes besides the report's own files."""
    fits = [FIT, *_scenario_files(assessment).values()]
    saved = dict.fromkeys(fits, "A scenario's draws and input, which pyjabba.load_fit reads.")
    if _has_refits(assessment):
        saved[f"{_REFITS}/"] = "Fits that a later run can reuse. The folder may be deleted."
    return saved


def _steps_of(scenario: str, assessment: Assessment) -> dict[str, Keys]:
    return {n: s.arguments for n, s in assessment.steps.items() if scenario in s.scenarios}


def _analyse(fit: JabbaFit, assessment: Assessment, refits: _Refits, notes: Notes) -> Analysis:
    steps, cores = _steps_of(fit.scenario, assessment), assessment.fit_arguments.get("cores")

    def made(step: str, make: Callable[..., T]) -> T | None:
        with notes.about(f"Scenario {fit.scenario!r}, {step}"):
            return make(**steps[step]) if step in steps else None

    def refitted(step: str, refit: Callable[..., _Fits]) -> _Fits | None:
        batch = refits.arguments(f"{step}_{safe_name(fit.scenario)}")
        return made(step, partial(refit, fit.input, fit, cores=cores, **batch))

    return Analysis(
        fit.scenario,
        fit.labels.file_label(),
        fit,
        hindcast=refitted("retrospective", hindcast_jabba),
        jackknife=refitted("jackknife", jackknife_jabba),
        forecast=made("projection", partial(fw_jabba, fit)),
        advice=made("advice", partial(catch_advice, fit)),
    )


def _bridge(
    assessment: Assessment, fit: JabbaFit, pooled: Pooled | None, refits: _Refits
) -> Bridge | None:
    """The steps from the last assessment to the base scenario, and on to any pool."""
    if (plan := assessment.bridge) is None:
        return None
    last, arguments = plan.previous, plan.sampling | refits.arguments("bridge")
    if not isinstance(last, JabbaFit):
        suits = last.model.has_own_outlook == fit.model.has_own_outlook
        own = arguments if suits else refits.arguments("bridge")
        (last,) = fit_many({last.labels.scenario: last}, **own).values()
    pool = pooled.ensemble if pooled and pooled.ensemble.counted else None
    return cross(last, plan.steps, fit, pool, **arguments)


def _pooled(assessment: Assessment, fits: _Fits, refits: _Refits) -> Pooled | None:
    """A pool is always projected and advised on, and an ensemble if the base scenario is."""
    plan: PoolPlan | EnsemblePlan | None
    if (plan := assessment.pool) is not None:
        # The weights are the working group's. The report warns of a scenario that did not converge.
        members, unscreened = picked(fits, plan.weights), dict.fromkeys(CONVERGED, False)
        ensemble = pool_runs(members, weights=plan.weights, screen=unscreened)
        steps = {name: step.arguments for name, step in assessment.steps.items()}
    elif (plan := assessment.ensemble) is not None:
        ensemble = plan.run(**refits.arguments("ensemble"))
        steps = _steps_of(assessment.input.labels.scenario, assessment)
    else:
        return None
    projectable = _projectable(ensemble) if steps.keys() & {"projection", "advice"} else None
    if projectable is None:
        return Pooled(ensemble, plan.limit)
    return Pooled(
        ensemble,
        plan.limit,
        forecast=projectable.forecast(**steps["projection"]) if "projection" in steps else None,
        advice=catch_advice(projectable, **steps["advice"]) if "advice" in steps else None,
    )


def _projectable(ensemble: Ensemble) -> Ensemble | None:
    fits = [name for name in ensemble.counted if isinstance(ensemble.members[name], JabbaFit)]
    if len(fits) < len(ensemble.counted):
        warn(
            "Stock Synthesis runs cannot be projected, so the ensemble's forecast leaves them out."
        )
    if not fits:
        return None
    return ensemble.weighted(ensemble.weights[fits].reindex(ensemble.design.index, fill_value=0))


def _biology(assessment: Assessment) -> list[Section]:
    biology = assessment.biology
    from_fish = [] if biology is None else biology_blocks(biology.fits, biology.joint)
    return [
        Section("Biology from samples", from_fish),
        Section("Life history", life_blocks(assessment.priors)),
    ]


def _check_folder(folder: Path, format: str, assessment: Assessment, force: bool) -> None:
    """Refuse a folder that cannot be written, or that holds our own results or R JABBA's."""
    files = _scenario_files(assessment)
    earlier = _earlier_files(folder) if force else []
    prepare(folder, [FIT, *files.values()], force=force, earlier=earlier)
    prepare_report(folder, format, force)
    for scenario, file in files.items():
        if file != f"fit_{safe_name(scenario)}.nc":
            warn(f"Scenario {scenario!r} differs from another only in case, so its fit is {file}.")
    require_writable(folder, room=_LEAST_BYTES)
    name = glob.escape(safe_name(assessment.input.labels.assessment))
    refuse_overwrite([*folder.glob(f"*_{name}_*.csv"), *folder.glob(f"*_{name}_*.png")], force)
    if _has_refits(assessment):
        for resumable in [folder / _REFITS, *folder.glob(f"{_REFITS}/*/")]:
            require_writable(resumable)


def _has_refits(assessment: Assessment) -> bool:
    steps = assessment.steps.keys() & {"retrospective", "jackknife"}
    return bool(assessment.scenarios or assessment.ensemble or assessment.bridge or steps)


@contextlib.contextmanager
def _replacing_results(folder: Path, force: bool) -> Iterator[Path]:
    """A folder whose files replace all of the earlier run's, lest an old figure pass for new."""
    rescued = reachable(folder / _REFITS / _RESCUED_FIT)
    with staged(folder, _earlier_files(folder) if force else (), force=force) as new:
        try:
            yield new
            write_text("\n".join(sorted(path.name for path in new.iterdir())), new / _MANIFEST)
        except BaseException:
            _rescue(new / FIT, rescued)
            raise
    with contextlib.suppress(OSError):
        rescued.unlink()


def _earlier_files(folder: Path) -> list[str]:
    """The files that the last run in this folder wrote."""
    manifest = reachable(folder / _MANIFEST)
    with writing_to(f"to {folder}"):
        return manifest.read_text("utf-8", "replace").splitlines() if manifest.is_file() else []


def _rescue(fit: Path, place: Path) -> None:
    """Keep the main fit of a run that failed at a later step."""
    with contextlib.suppress(OSError):
        if fit.exists():
            place.parent.mkdir(exist_ok=True)
            fit.replace(place)
            warn(f"The run did not finish. Its main fit is kept as {place}.")
