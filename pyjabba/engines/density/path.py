"""What the terms of the density tell each other."""

import numpy as np
from numpy.typing import NDArray

from pyjabba.engines.density.compiling import layout

#: Where x holds the logs of the parameters that every model has. RATE is r, or Select's Hmsy1.
K, RATE, M, PSI, SIGMA2 = range(5)

#: One year of the stock's path. Each "d_" field gathers the log density's derivative by its value.
YEAR = layout(
    P=float,
    log_P=float,
    d_log_P=float,
    r=float,
    d_log_r=float,
    removal=float,  # the true catch over K
    d_log_removal=float,
    catch_slope=float,  # of the log catch, by its deviate
    deviation=float,
    d_deviation=float,
    # The production that leads to this year's P, and what is left with it after the catch.
    SP=float,
    SP_by_log_P=float,
    SP_by_m=float,
    remaining=float,
    measured=float,  # what the auxiliary series measure
    d_measured=float,
)

#: An array of YEAR.
Path = NDArray[np.record]
