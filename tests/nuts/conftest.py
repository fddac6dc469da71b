import numpy as np
import pandas as pd
import pytest

import pyjabba as jb

YEARS = np.arange(2001, 2017)


def table(**columns):
    return pd.DataFrame({"Year": YEARS} | columns)


def small_input(auxiliary_type=None, peels=0, gaps=(), **changes):
    """Sixteen years with a zero catch, and two indices, of which the second starts late."""
    rng = np.random.default_rng(6)
    catch = np.r_[np.linspace(20, 110, 10), np.linspace(100, 60, 6)]
    catch[1], catch[list(gaps)] = 0, np.nan
    trend = np.linspace(1, 0.5, len(YEARS))
    early, late, other = trend * rng.lognormal(0, 0.1, (3, len(YEARS)))
    early[:3], late[:12], other[:5] = np.nan, np.nan, np.nan
    arguments = {
        "catch": table(catch=catch),
        "cpue": table(early=early, late=40 * late),
        "catch_gaps": "estimate" if gaps else None,
        "K_prior": (1200, 0.4),
        "r_prior": (0.3, 0.3),
        "fixed_obsE": 0.08,
        "verbose": False,
    }
    if auxiliary_type:
        level = 0.1 if auxiliary_type in ("z", "f") else 0.7
        auxiliary = table(a=level * other, b=level * late)
        arguments |= {"auxiliary": auxiliary, "auxiliary_type": auxiliary_type}
    return jb.build_jabba(**arguments | changes).peeled(peels)


@pytest.fixture(scope="session")
def build():
    return small_input
