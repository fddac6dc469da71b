"""The result of ``jabba_hindcast``, which R JABBA had until April 2022."""

import numpy as np
import pandas as pd

from pyjabba.errors import warn
from pyjabba.r.elements import whole_numbers
from pyjabba.r.summaries import typed_table
from r_compat.plain import RList


def former_hindcast_from_r(source: RList) -> dict[str, pd.DataFrame]:
    """Its tables, each with a column for the peel. It kept no draws, priors or settings."""
    warn(
        "This is a result of R's former jabba_hindcast, which kept summaries and no fits, so it is "
        "read as a dict of tables. For jbretro, jbmase and the plots, run hindcast_jabba on the "
        "assessment's input."
    )
    years = whole_numbers(source["yr"], "yr", len(source["yr"]))
    peels = whole_numbers(source["peels"], "peels", len(source["peels"]))
    rows = pd.MultiIndex.from_product([peels, years], names=["peel", "year"])
    stats = {
        stat: table.drop(columns=["factor", "level"]).set_axis(rows)
        for stat, table in source["timeseries"].items()
    }
    tables = {"timeseries": pd.concat(stats, names=["stat"]).reset_index()}
    for name in ("refpts", "pfunc", "diags"):
        if isinstance(source.get(name), pd.DataFrame):
            table = typed_table(source[name], []).reset_index(drop=True)
            tables[name] = table.assign(peel=table["level"].astype(float).astype(np.int64))
    return tables
