"""A whole assessment, from its TOML file to its report."""

import glob
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pyjabba import checks
from pyjabba.batch.many import fit_many
from pyjabba.config.assessment import Assessment, read_assessment
from pyjabba.diagnostics.refits import hindcast_jabba, jackknife_jabba
from pyjabba.errors import InputError
from pyjabba.files import PathLike, atomic_path, refuse_overwrite, safe_name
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

FIT = "fit.nc"

#: Lists a run's files, so that a later run can remove those that it does not replace.
_MANIFEST = ".pyjabba-files"


@checks.suggests_arguments
def run_assessment(
    path: PathLike,
    output_dir: PathLike,
    *,
    force: bool = False,
    executor: Any = None,
    verbose: bool = True,
) -> dict[str, JabbaFit]:
    """Do what ``pyjabba run`` does: fit, diagnose, project, and write the report.

    Args:
        path: The assessment's TOML file.
        output_dir: The folder for fit.nc, report.html, and the tables and figures.
        force: Whether to replace the results of an earlier run.
        executor: Where scenarios, peels, the jackknife and members run, as in ``fit_many``.
        verbose: Whether to show progress bars.

    Returns:
        The fits by scenario, starting with that of ``[build]``.
    """
    folder = Path(output_dir)
    with noted_warnings() as about_inputs:  # these reach the user before the long wait
        assessment = read_assessment(path, lambda x: _check_folder(folder, x, force), verbose)
    with noted_warnings() as notes:
        notes += about_inputs
        fit = fit_jabba(assessment.input, **assessment.fit_arguments, verbose=verbose)
        _remove_earlier_results(folder)
        page = Page(folder)
        page.files.append(fit.save(folder / FIT))
        try:
            batch = {"executor": executor, "verbose": verbose}
            fits = {fit.scenario: fit} | _fit_scenarios(assessment, page, batch)
            analyses = [_analyse(each, assessment, folder, batch) for each in fits.values()]
            extra = [*_ensemble(assessment, fit, page, batch), *_biology(assessment)]
            compose(page, analyses, extra, notes)
        finally:
            _write_manifest(folder, page.files)
    return fits


def _fit_scenarios(
    assessment: Assessment, page: Page, batch: dict[str, Any]
) -> dict[str, JabbaFit]:
    if not assessment.scenarios:
        return {}
    resumable = page.folder / "refits" / "scenarios"
    fits = dict(
        fit_many(assessment.scenarios, output_dir=resumable, **assessment.fit_arguments, **batch)
    )
    page.files += [fit.save(page.folder / f"fit_{safe_name(n)}.nc") for n, fit in fits.items()]
    return fits


def _analyse(
    fit: JabbaFit, assessment: Assessment, folder: Path, batch: dict[str, Any]
) -> Analysis:
    steps = {n: s.arguments for n, s in assessment.steps.items() if fit.scenario in s.scenarios}
    batch = batch | {"cores": assessment.fit_arguments.get("cores")}

    def refitted(step: str, refit: Any) -> dict[str, JabbaFit] | None:
        if step not in steps:
            return None
        resumable = folder / "refits" / f"{step}_{safe_name(fit.scenario)}"
        return refit(fit.input, fit, output_dir=resumable, **steps[step], **batch)

    return Analysis(
        fit,
        hindcast=refitted("retrospective", hindcast_jabba),
        jackknife=refitted("jackknife", jackknife_jabba),
        forecast=fw_jabba(fit, **steps["projection"]) if "projection" in steps else None,
    )


def _ensemble(
    assessment: Assessment, base: JabbaFit, page: Page, batch: dict[str, Any]
) -> list[Section]:
    """Fit the ensemble, open the page with its status, and return its own section."""
    if (plan := assessment.ensemble) is None:
        return []
    ensemble = plan.run(output_dir=page.folder / "refits" / "ensemble", **batch)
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
    """Refuse to replace our own results or R JABBA's, whose files have the same names."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"Cannot write results to {folder}: {nearest} is not a folder.")
    name = glob.escape(safe_name(assessment.input.settings["assessment"]))
    named = [*folder.glob(f"*_{name}_*.csv"), *folder.glob(f"*_{name}_*.png")]
    refuse_overwrite([folder / FIT, folder / REPORT, *named], force)


def _remove_earlier_results(folder: Path) -> None:
    """A figure left from an earlier run would pass for one of this run."""
    manifest = folder / _MANIFEST
    if manifest.is_file():
        listed = set(manifest.read_text(encoding="utf-8", errors="replace").splitlines())
        for path in [path for path in folder.iterdir() if path.name in listed and path.is_file()]:
            path.unlink()


def _write_manifest(folder: Path, files: Iterable[Path]) -> None:
    with atomic_path(folder / _MANIFEST) as scratch:
        scratch.write_text("\n".join(path.name for path in files), encoding="utf-8")
