"""The one checklist: ICES's seven points, and further checks of fit and prediction skill."""

import textwrap
from collections.abc import Iterator

import numpy as np
import pandas as pd

from pyjabba import checks
from pyjabba.diagnostics import criteria, ices
from pyjabba.diagnostics.arguments import Hindcast, fits_by_peel, require_fit
from pyjabba.diagnostics.verdicts import Check
from pyjabba.errors import InputError
from pyjabba.printing import printable
from pyjabba.results.fit import JabbaFit

_COLUMNS = ["criterion", *Check._fields, "point"]


class Checklist(pd.DataFrame):
    """A table of checks: criterion, check, status, result, threshold, advice, figure and point."""

    def __repr__(self) -> str:
        if list(self.columns) != _COLUMNS:
            return super().__repr__()
        lines = []
        for criterion, rows in self.groupby("criterion", sort=False):
            point = rows["point"].iloc[0]
            lines.append(
                str(criterion).capitalize() + ("" if pd.isna(point) else f" (ICES {point})")
            )
            for _, check, status, result, threshold, advice, *_ in rows.itertuples(index=False):
                text = f"{check}: {result}" + f" [{threshold}]" * bool(threshold) + f". {advice}"
                lines.append(textwrap.fill(f"  {status:8}{text}", 100, subsequent_indent=" " * 10))
        return printable("\n".join(lines))


@checks.suggests_arguments
def acceptance(fit: JabbaFit, hindcast: Hindcast | None = None) -> Checklist:
    """Check a fit on ICES's seven points, and on its fit and prediction skill.

    ICES asks that the points be considered. They are not a pass mark.

    Args:
        fit: A fit from any engine.
        hindcast: Its ``hindcast_jabba``, for retrospective consistency and prediction skill.

    Returns:
        A row for each check, with ICES's number for it in "point" and the number that was judged
        in "figure". Its status is "pass", "warn", "fail", or "skipped" where it could not be made,
        and its advice says what to try unless it passed.
    """
    require_fit(fit)
    peels = None if hindcast is None else fits_by_peel(hindcast)
    if peels and not np.array_equal(peels[0].posteriors["K"], fit.posteriors["K"]):
        raise InputError(f"This hindcast belongs to another fit. {criteria.NO_HINDCAST}")
    groups: list[tuple[int | None, str, Iterator[Check]]] = [
        (1, "convergence", criteria.convergence_checks(fit)),
        (2, "finite variances", ices.variance_checks(fit)),
        (3, "residuals", ices.residual_checks(fit)),
        (4, "retrospective consistency", criteria.consistency_checks(fit, peels)),
        (5, "production curve", ices.curve_checks(fit)),
        (6, "uncertainty", ices.uncertainty_checks(fit)),
        (7, "starting values", ices.start_checks(fit)),
        (None, "fit", criteria.fit_checks(fit)),
        (None, "prediction skill", criteria.skill_checks(fit, peels)),
    ]
    rows = [(criterion, *check, point) for point, criterion, made in groups for check in made]
    return Checklist(
        pd.DataFrame(rows, columns=_COLUMNS).astype({"figure": float, "point": "Int64"})
    )


check_fit = acceptance
