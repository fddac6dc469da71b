"""Putting a report together."""

import contextlib
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import pandas as pd

from pyjabba import checks
from pyjabba.diagnostics.arguments import require_fit
from pyjabba.errors import JabbaWarning
from pyjabba.files import PathLike
from pyjabba.report.analysis import Analysis
from pyjabba.report.blocks import Paragraph, Section
from pyjabba.report.page import Page
from pyjabba.report.sections import closing_sections, result_sections
from pyjabba.results.fit import JabbaFit
from pyjabba.results.summary import convergence_problem
from pyjabba.staging import staged


@checks.suggests_arguments
def write_report(
    fit: JabbaFit,
    output_dir: PathLike,
    *,
    hindcast: Mapping[str, JabbaFit] | None = None,
    jackknife: Mapping[str, JabbaFit] | None = None,
    forecast: pd.DataFrame | None = None,
) -> Path:
    """Write a self-contained report.html, with its PNG and CSV files, and return its path.

    Args:
        fit: A fit, from either engine or from R.
        output_dir: The folder, which is made if need be. Files of the same names are replaced.
        hindcast: The result of ``hindcast_jabba``.
        jackknife: The result of ``jackknife_jabba``.
        forecast: The result of ``fw_jabba``.
    """
    analysis = Analysis(require_fit(fit), hindcast, jackknife, forecast)
    with noted_warnings() as notes, staged(output_dir) as new:
        notes += filter(None, [convergence_problem(fit)])
        return Path(output_dir, compose(Page(new), [analysis], [], notes).name)


def compose(
    page: Page, analyses: Sequence[Analysis], extra: Iterable[Section], notes: list[str]
) -> Path:
    """Write the page. ``notes`` is read last, to include warnings raised while drawing."""
    for section in [*result_sections(analyses), *extra, *closing_sections(analyses)]:
        page.add(section)
    page.add(Section("Warnings", [Paragraph(n, "warning") for n in dict.fromkeys(notes)]), 1)
    return page.write(f"Stock assessment: {analyses[0].fit.assessment}")


@contextlib.contextmanager
def noted_warnings() -> Iterator[list[str]]:
    """Collect pyjabba's warnings for the report, even those that the caller's filters hide.

    Each is then raised again for the caller, once, when the block ends.
    """
    notes: list[str] = []
    caught: dict[str, tuple[type[Warning], str, int]] = {}

    def note(
        message: Warning | str,
        category: type[Warning],
        filename: str,
        lineno: int,
        *_: object,
        **__: object,
    ) -> None:
        caught.setdefault(str(message), (category, filename, lineno))
        if issubclass(category, JabbaWarning):
            notes.append(str(message))

    try:
        with warnings.catch_warnings(action="always", category=JabbaWarning):
            warnings.showwarning = note  # type: ignore[assignment]
            yield notes
    finally:
        for text, (category, filename, line) in caught.items():
            warnings.warn_explicit(text, category, filename, line)
