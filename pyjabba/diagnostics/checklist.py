"""An assessor's checklist: convergence, fit, retrospective consistency and prediction skill.

The four criteria are those of Carvalho et al. (2021), Fisheries Research 240: 105959.
"""

import textwrap

import numpy as np
import pandas as pd

from pyjabba import checks
from pyjabba.diagnostics.arguments import Hindcast, fits_by_peel, require_fit
from pyjabba.diagnostics.criteria import (
    NO_HINDCAST,
    Check,
    consistency_checks,
    convergence_checks,
    fit_checks,
    skill_checks,
)
from pyjabba.errors import InputError
from pyjabba.printing import printable
from pyjabba.results.fit import JabbaFit


class Checklist(pd.DataFrame):
    """A table of checks: criterion, check, status, result, threshold and advice."""

    def __repr__(self) -> str:
        if list(self.columns) != ["criterion", *Check._fields]:
            return super().__repr__()
        lines = []
        for criterion, rows in self.groupby("criterion", sort=False):
            lines.append(str(criterion).capitalize())
            for _, check, status, result, threshold, advice in rows.itertuples(index=False):
                text = f"{check}: {result}" + f" [{threshold}]" * bool(threshold) + f". {advice}"
                lines.append(textwrap.fill(f"  {status:8}{text}", 100, subsequent_indent=" " * 10))
        return printable("\n".join(lines))


@checks.suggests_arguments
def check_fit(fit: JabbaFit, hindcast: Hindcast | None = None) -> Checklist:
    """Check a fit's convergence, fit, retrospective consistency and prediction skill.

    Args:
        fit: A fit.
        hindcast: Its ``hindcast_jabba``, which the last two criteria need.

    Returns:
        A row for each check. Its status is "pass", "warn", "fail", or "skipped" where it could
        not be made, and its advice says what to try unless it passed.
    """
    require_fit(fit)
    peels = None if hindcast is None else fits_by_peel(hindcast)
    if peels and not np.array_equal(peels[0].posteriors["K"], fit.posteriors["K"]):
        raise InputError(f"This hindcast belongs to another fit. {NO_HINDCAST}")
    criteria = {
        "convergence": convergence_checks(fit),
        "fit": fit_checks(fit),
        "retrospective consistency": consistency_checks(peels),
        "prediction skill": skill_checks(peels),
    }
    rows = [(criterion, *check) for criterion, made in criteria.items() for check in made]
    return Checklist(rows, columns=["criterion", *Check._fields])
