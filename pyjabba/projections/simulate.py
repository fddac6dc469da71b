"""Stepping every draw and strategy forward at once."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pyjabba.arrays import Array
from pyjabba.model.dynamics import Dynamics


@dataclass(frozen=True, eq=False)
class Controls:
    """By strategy and year, a catch, or a harvest rate where ``by_rate`` is true."""

    values: Array
    by_rate: NDArray[np.bool_]


def simulate(
    dynamics: Dynamics,
    controls: Controls,
    start: dict[str, Array],
    noise: Array,
    rho: float,
    out: dict[str, Array],
    first_step: Dynamics | None = None,
) -> None:
    """Project from the last data year, writing the forecast's columns into ``out``.

        e[t] = rho e[t-1] + sqrt(1 - rho^2) sd(P[t-1]) z[t]
        log P[t] = log max(P[t-1] + SP(P[t-1]) - C[t-1] / K, 0.005) + e[t]

    A year's catch cannot exceed the stock plus its production, B + SP. What is asked beyond
    that is the ``shortfall``. The stock then falls to the floor, as it does in R JABBA.

    Args:
        dynamics: The process equation of each draw.
        controls: What each strategy asks for.
        start: The last data year's BB0, Catch and Bdev, by draw.
        noise: The standard normal z, by year and draw. All strategies share it, so that they
            differ by their catches alone.
        rho: The autocorrelation of the process errors.
        out: Arrays laid out as (strategy, year, draw).
        first_step: The dynamics of the last data year, if they differ from those to come.
    """
    K, Bmsy, Hmsy = dynamics.K, dynamics.Bmsy, dynamics.Hmsy
    # One strategy at a time keeps a year's arrays in the processor's cache.
    for run, (values, by_rate) in enumerate(zip(controls.values, controls.by_rate, strict=True)):
        P, catch, error = start["BB0"], start["Catch"], start["Bdev"]
        for year, z in enumerate(noise):
            step = dynamics if year else first_step or dynamics
            error = rho * error + np.sqrt(1 - rho**2) * step.process_sd(P) * z
            P = np.exp(step.log_mean(P, catch) + error)
            B = P * K
            asked = values[year] * B if by_rate[year] else values[year]
            catch = np.minimum(asked, K * np.maximum(dynamics.remaining(P, 0.0), 0))
            H = catch / B
            state = {"stock": B / Bmsy, "harvest": H / Hmsy, "B": B, "H": H, "Bdev": error}
            state |= {"Catch": catch, "BB0": P, "shortfall": asked - catch}
            for name, draws in state.items():
                out[name][run, year] = draws
