"""Stock status in the zones of the Majuro plot."""

from typing import cast

import pandas as pd

from pyjabba import checks
from pyjabba.ensembles.dynamic import DYNAMIC, dynamic_depletion
from pyjabba.ensembles.mvln import delta_mvln
from pyjabba.errors import InputError
from pyjabba.projections.draws import Run, Runs, in_years, named_runs, status_draws
from pyjabba.results.fit import JabbaFit
from pyjabba.ss3.run import SS3Run

#: The usual limit reference point, as a fraction of B0.
LIMIT = 0.2


@checks.suggests_arguments
def majuro_probabilities(
    kb: Runs | SS3Run,
    limit: float = LIMIT,
    years: checks.Numbers | None = None,
    dynamic: bool = False,
) -> pd.DataFrame:
    """The share of draws in each zone of the Majuro plot, by run and year.

    Red is B/B0 below the limit, whatever F is. Otherwise orange is F > Fmsy, and green is the rest.

    Args:
        kb: A fit, a forecast, a table like ``fit.kobe`` or ``fit.kbtrj``, or a list or dict of
            them; or a Stock Synthesis run.
        limit: The limit reference point, as a fraction of B0.
        years: The years to report. By default a fit gives its last year, and a table all of its.
        dynamic: Whether B0 is each year's biomass without fishing; see ``dynamic_depletion``.
    """
    limit, column = checks.number("limit", limit, above=0, below=1), depletion_column(dynamic)
    runs = with_depletion(kb, dynamic, final=years is None)
    table = in_years(status_draws(runs, (column, "harvest"), final=years is None), years)
    table = table.dropna(subset=[column, "harvest"])
    red, overfishing = table[column] < limit, table["harvest"] > 1
    zones = pd.DataFrame({"green": ~red & ~overfishing, "orange": ~red & overfishing, "red": red})
    return zones.groupby([table["run"].astype(str), table["year"]], sort=False).mean()


def depletion_column(dynamic: bool) -> str:
    return DYNAMIC if checks.flag("dynamic", dynamic) else "BB0"


def with_depletion(given: Runs | SS3Run, dynamic: bool, final: bool = False) -> Runs:
    """The runs, in a form that has that column. ``final`` keeps the last year of a new table."""

    def drawn(run: Run | SS3Run) -> Run:
        if isinstance(run, pd.DataFrame):
            if dynamic and DYNAMIC not in run:
                raise InputError("This table has no dynamic depletion. Use dynamic_depletion(fit).")
            return run
        if isinstance(run, JabbaFit) and not dynamic:
            return run
        table = dynamic_depletion(run) if dynamic else delta_mvln(cast(SS3Run, run))
        return table[table["year"] == table["year"].max()] if final else table

    if isinstance(given, SS3Run | JabbaFit | pd.DataFrame):
        return drawn(given)
    return {name: drawn(run) for name, run in named_runs(given).items()} if dynamic else given
