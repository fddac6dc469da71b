"""A whole assessment, from its TOML file to its report."""

import contextlib
import glob
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from pyjabba import checks
from pyjabba.batch.many import fit_many
from pyjabba.config.assessment import Assessment, read_assessment
from pyjabba.diagnostics.refits import hindcast_jabba, jackknife_jabba
from pyjabba.errors import warn
from pyjabba.files import (
    PathLike,
    refuse_overwrite,
    require_writable,
    safe_name,
    write_text,
    writing_to,
)
from pyjabba.fitting import fit_jabba
from pyjabba.projections.forecast import fw_jabba
from pyjabba.report.analysis import Analysis
from pyjabba.report.biology import biology_blocks
from pyjabba.report.blocks import Section
from pyjabba.report.ensemble import ensemble_blocks, ensemble_status
from pyjabba.report.life import life_blocks
from pyjabba.report.page import REPORT, Page
from pyjabba.report.writing import compose, noted_warnings
from pyjabba.results.fit import JabbaFit
from pyjabba.staging import prepare, staged

FIT = "fit.nc"
_REFITS, _RESCUED_FIT = "refits", "unfinished_fit.nc"

#: Lists a run's files, so that a later run can remove those that it does not replace.
_MANIFEST = ".pyjabba-files"

#: Less than any report takes, with its figures.
_LEAST_BYTES = 2**20

_Fits: TypeAlias = dict[str, JabbaFit]


@checks.suggests_arguments
def run_assessment(
    path: PathLike,
    output_dir: PathLike,
    *,
    force: bool = False,
    executor: object = None,
    verbose: bool = True,
) -> dict[str, JabbaFit]:
    """Do what ``pyjabba run`` does: fit, diagnose, project, and write the report.

    Args:
        path: The assessment's TOML file.
        output_dir: The folder for fit.nc, report.html, and the tables and figures.
        force: Whether to replace the results of an earlier run, once the new ones are whole.
        executor: Where scenarios, peels, the jackknife and members run, as in ``fit_many``.
        verbose: Whether to show progress bars.

    Returns:
        The fits by scenario, starting with that of ``[build]``.
    """
    folder = Path(output_dir)
    with noted_warnings() as about_inputs:  # these reach the user before the long wait
        assessment = read_assessment(path, lambda x: _check_folder(folder, x, force), verbose)
    with noted_warnings() as notes, _replacing_results(folder, force) as page:
        notes += about_inputs
        fit = fit_jabba(assessment.input, **assessment.fit_arguments, verbose=verbose)
        fit.save(page.folder / FIT)
        refits = _Refits(folder / _REFITS, executor, verbose)
        fits = {fit.scenario: fit} | _fit_scenarios(assessment, page, refits)
        analyses = [_analyse(each, assessment, refits) for each in fits.values()]
        extra = [*_ensemble(assessment, fit, page, refits), *_biology(assessment)]
        compose(page, analyses, extra, notes)
    return fits


@dataclass(frozen=True)
class _Refits:
    """Where a run's batches go. They are never staged, so that an interrupted run resumes."""

    folder: Path
    executor: object
    verbose: bool

    def arguments(self, batch: str) -> dict[str, Any]:
        folder = self.folder / batch
        return {"output_dir": folder, "executor": self.executor, "verbose": self.verbose}


def _fit_scenarios(assessment: Assessment, page: Page, refits: _Refits) -> dict[str, JabbaFit]:
    if not assessment.scenarios:
        return {}
    batch = refits.arguments("scenarios")
    fits = dict(fit_many(assessment.scenarios, **assessment.fit_arguments, **batch))
    for name, fit in fits.items():
        fit.save(page.folder / _scenario_file(name))
    return fits


def _scenario_file(scenario: str) -> str:
    return f"fit_{safe_name(scenario)}.nc"


def _analyse(fit: JabbaFit, assessment: Assessment, refits: _Refits) -> Analysis:
    steps = {n: s.arguments for n, s in assessment.steps.items() if fit.scenario in s.scenarios}
    cores = assessment.fit_arguments.get("cores")

    def refitted(step: str, refit: Callable[..., _Fits]) -> _Fits | None:
        if step not in steps:
            return None
        batch = refits.arguments(f"{step}_{safe_name(fit.scenario)}")
        return refit(fit.input, fit, cores=cores, **steps[step], **batch)

    return Analysis(
        fit,
        hindcast=refitted("retrospective", hindcast_jabba),
        jackknife=refitted("jackknife", jackknife_jabba),
        forecast=fw_jabba(fit, **steps["projection"]) if "projection" in steps else None,
    )


def _ensemble(assessment: Assessment, base: JabbaFit, page: Page, refits: _Refits) -> list[Section]:
    """Fit the ensemble, open the page with its status, and return its own section."""
    if (plan := assessment.ensemble) is None:
        return []
    ensemble = plan.run(**refits.arguments("ensemble"))
    page.add(Section("Pooled stock status", [ensemble_status(ensemble)]))
    step = assessment.steps.get("projection")
    projection = step.arguments if step and base.scenario in step.scenarios else None
    return [Section("Ensemble", ensemble_blocks(ensemble, base, plan.limit, projection))]


def _biology(assessment: Assessment) -> list[Section]:
    biology = assessment.biology
    from_fish = [] if biology is None else biology_blocks(biology.fits, biology.joint)
    return [
        Section("Biology from samples", from_fish),
        Section("Life history", life_blocks(assessment.priors)),
    ]


def _check_folder(folder: Path, assessment: Assessment, force: bool) -> None:
    """Refuse a folder that cannot be written, or that holds our own results or R JABBA's."""
    prepare(folder, [FIT, REPORT, *map(_scenario_file, assessment.scenarios)], force=force)
    require_writable(folder, room=_LEAST_BYTES)
    name = glob.escape(safe_name(assessment.input.labels.assessment))
    refuse_overwrite([*folder.glob(f"*_{name}_*.csv"), *folder.glob(f"*_{name}_*.png")], force)
    if assessment.scenarios or assessment.ensemble or set(assessment.steps) - {"projection"}:
        for resumable in [folder / _REFITS, *folder.glob(f"{_REFITS}/*/")]:
            require_writable(resumable)


@contextlib.contextmanager
def _replacing_results(folder: Path, force: bool) -> Iterator[Page]:
    """A page whose files replace all of the earlier run's, lest an old figure pass for new."""
    manifest, rescued = folder / _MANIFEST, folder / _REFITS / _RESCUED_FIT
    with writing_to(manifest):
        listed = manifest.read_text("utf-8", errors="replace") if manifest.is_file() else ""
    with staged(folder, listed.splitlines() if force else (), force=force) as new:
        try:
            yield Page(new)
            write_text("\n".join(sorted(path.name for path in new.iterdir())), new / _MANIFEST)
        except BaseException:
            _rescue(new / FIT, rescued)
            raise
    with contextlib.suppress(OSError):
        rescued.unlink()


def _rescue(fit: Path, place: Path) -> None:
    """Keep the main fit of a run that failed at a later step."""
    with contextlib.suppress(OSError):
        if fit.exists():
            place.parent.mkdir(exist_ok=True)
            fit.replace(place)
            warn(f"The run did not finish. Its main fit is kept as {place}.")
