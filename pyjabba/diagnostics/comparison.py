"""Several fits side by side: scenarios, a jackknife or peels."""

from collections.abc import Mapping

import pandas as pd

from pyjabba import checks
from pyjabba.diagnostics.arguments import require_fit
from pyjabba.errors import InputError
from pyjabba.results.fit import JabbaFit


@checks.suggests_arguments
def compare_fits(fits: Mapping[str, JabbaFit]) -> pd.DataFrame:
    """The ``estimates`` of each fit, with the relative change of each median from the first fit's.

    Args:
        fits: Fits by name, as from ``jackknife_jabba``, ``fit_scenarios`` or ``fit_many``.

    Returns:
        The columns mu, lci, uci and change, by run and quantity. ``table["mu"].unstack()`` has a
        row for each fit.
    """
    if not isinstance(fits, Mapping) or not fits:
        raise InputError('compare_fits needs fits by name, such as {"base": fit, "Fox": other}.')
    tables = [require_fit(fit).estimates for fit in fits.values()]
    reference = tables[0]["mu"].where(tables[0]["mu"] != 0)
    changed = [table.assign(change=table["mu"] / reference - 1) for table in tables]
    return pd.concat(changed, keys=[str(name) for name in fits], names=["run", "quantity"])
