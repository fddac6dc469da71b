"""The lag between a stock's biomass and the production that it brings."""

import math

from pyjabba import checks
from pyjabba.arrays import Years
from pyjabba.errors import InputError
from pyjabba.life.history import LifeHistory


def oscillating_rate(lag: int) -> float:
    """The r above which an unfished stock cycles for ever: 2 cos(pi lag / (2 lag + 1)).

    Near K, the distance from it follows x[t+1] = x[t] - r x[t - lag] whatever the shape. Source:
    Levin and May (1976), Theoretical Population Biology 9: 178-187.
    """
    return 2 * math.cos(math.pi * lag / (2 * lag + 1))


def oscillation_problem(lag: int, r: float, whose: str) -> str | None:
    """In plain words, that a stock with this r would cycle; None if it would not."""
    if lag == 0 or r <= oscillating_rate(lag):
        return None
    return (
        f"With lag = {lag}, an unfished stock oscillates without end if r is above "
        f"{oscillating_rate(lag):.2g}, and the {whose} median of r is {r:.2g}. Check both: a stock "
        "that matures late seldom grows so fast."
    )


def checked_lag(lag: object, years: Years, life: LifeHistory | None) -> int:
    """Whole years, or "maturity" for the age at 50% maturity, rounded."""
    if isinstance(lag, str) and checks.from_text(lag) is lag:
        checks.choice("lag", lag, ["maturity"])
        if life is None:
            raise InputError(
                'lag="maturity" needs a life history. Give r_prior as the result of asem_prior or '
                "ss3_to_jabba, or give the lag in years."
            )
        lag = math.floor(life.age_half_mature + 0.5)
    return checks.integer("lag", 0 if lag is None else lag, at_least=0, below=len(years))
