"""Stock status in the zones of the Majuro plot."""

from typing import Any

import pandas as pd

from pyjabba import checks
from pyjabba.projections.draws import in_years, status_draws

#: The usual limit reference point, as a fraction of B0.
LIMIT = 0.2


@checks.suggests_arguments
def majuro_probabilities(kb: Any, limit: float = LIMIT, years: Any = None) -> pd.DataFrame:
    """The share of draws in each zone of the Majuro plot, by run and year.

    Red is B/B0 below the limit, whatever F is. Otherwise orange is F > Fmsy, and green is the rest.

    Args:
        kb: A fit, a forecast, a table like ``fit.kobe`` or ``fit.kbtrj``, or a list or dict.
        limit: The limit reference point, as a fraction of B0.
        years: The years to report. By default a fit gives its last year, and a table all of its.
    """
    limit = checks.number("limit", limit, above=0, below=1)
    table = in_years(status_draws(kb, ("BB0", "harvest"), final=years is None), years)
    table = table.dropna(subset=["BB0", "harvest"])
    red, overfishing = table["BB0"] < limit, table["harvest"] > 1
    zones = pd.DataFrame({"green": ~red & ~overfishing, "orange": ~red & overfishing, "red": red})
    return zones.groupby([table["run"].astype(str), table["year"]], sort=False).mean()
