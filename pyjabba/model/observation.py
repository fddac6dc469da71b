"""The observation equations: what indices, auxiliary series and soft bounds are compared with."""

import math

import numpy as np
from numpy.typing import ArrayLike

from pyjabba.arrays import Array, Nodes

AUXILIARY_TYPES = ("z", "effort", "f", "bk", "bbmsy", "ffmsy")

#: The node behind each type of ``b_prior``, in the order of R's codes 0, 1 and 2.
STATUS_NODES = {"bk": "P", "bbmsy": "BtoBmsy", "ffmsy": "HtoHmsy"}

#: The sd of a soft bound's penalty, whose precision is 1000.
SOFT_BOUND_SD = 1000**-0.5


def auxiliary_quantity(nodes: Nodes, auxiliary_type: str) -> Array:
    """What an auxiliary series measures, by draw and year.

    effort: H.  z: max(1 - (1 - Hmsy)(1 - H), 0.001).  f: -log(1 - min(H, 0.99)).
    bk, bbmsy and ffmsy: B / K, B / Bmsy and H / Hmsy.
    """
    H = nodes["H"]
    match auxiliary_type:
        case "effort":
            return H
        case "z":
            return np.maximum(1 - (1 - nodes["Hmsy"][:, None]) * (1 - H), 0.001)
        case "f":
            return -np.log1p(-np.minimum(H, 0.99))
    return nodes[STATUS_NODES[auxiliary_type]][:, : H.shape[1]]


def lagged_mean(x: Array, lag: int) -> Array:
    """Along the last axis, the mean over years t - lag to t - 1; year 1's value while t <= lag."""
    if lag == 0:
        return x
    windows = np.lib.stride_tricks.sliding_window_view(x[..., :-1], lag, axis=-1)
    return np.concatenate([np.repeat(x[..., :1], lag, axis=-1), windows.mean(axis=-1)], axis=-1)


def normal_log_density(deviation: ArrayLike, sd: ArrayLike) -> Array:
    """log N(deviation; 0, sd^2)."""
    return -0.5 * np.square(np.divide(deviation, sd)) - np.log(sd) - 0.5 * math.log(2 * math.pi)


def lognormal_log_density(x: Array, median: Array, log_sd: Array) -> Array:
    """The log density of a lognormal at x."""
    return normal_log_density(np.log(x / median), log_sd) - np.log(x)


def soft_bound_log_density(x: Array, lower: float, upper: float) -> Array:
    """By draw, the sum of log N(d; 0, 1/1000), where d is the log distance beyond a bound."""
    beyond = np.log(x / np.clip(x, lower, upper))
    return normal_log_density(beyond, SOFT_BOUND_SD).reshape(len(x), -1).sum(axis=1)
