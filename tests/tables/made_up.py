"""A small stock whose series have no relation to each other."""

import numpy as np
import pandas as pd

YEARS = np.arange(2001, 2013)
_rng = np.random.default_rng(5)
LL, PS, BB, GN = (_rng.uniform(0.5, 1.5, 12) * size for size in (3000, 1200, 400, 90))
A, B = (np.round(np.linspace(1.6, 0.6, 12) * _rng.lognormal(0, 0.15, 12), 3) for _ in "AB")
CV_A, CV_B = (np.round(_rng.uniform(0.12, 0.35, 12), 2) for _ in "AB")
HAULS = _rng.integers(40, 200, 12)


def table(columns=(), **more):
    return pd.DataFrame({"Year": YEARS} | dict(columns) | more)


CATCH = table(LL=LL.round(1), PS=PS.round(1))
CPUE = table(A=A, B=B)
SE = table(A=CV_A, B=CV_B)
