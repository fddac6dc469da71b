"""Spawning biomass per recruit, and the growth rate of a small unfished population."""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from pyjabba import checks
from pyjabba.arrays import Array
from pyjabba.errors import InputError
from pyjabba.life.history import LifeHistory
from pyjabba.life.jbio import Biology, jbio
from pyjabba.life.recruitment import log_compensation

_FASTEST = 50.0


class Leslie(NamedTuple):
    """The intrinsic rate of increase, and the generation time in years."""

    r: float
    gt: float


@checks.r_function
def jbspr0(bio: Biology | LifeHistory | None = None, byage: bool = False) -> float | Array:
    """Unfished spawning biomass per female recruit: the sum of survival, maturity and weight.

    Args:
        bio: From ``jbio``, whose last age is a plus group, or a ``LifeHistory``.
        byage: Return each age's part rather than the sum.
    """
    stock = _life_history(jbio() if bio is None else bio).at_age()
    females = stock.survivors(stock.M)[0, 0] / stock.sex_ratio[0]
    at_age = females * stock.maturity[0, 0] * stock.weight[0, 0]
    return at_age if checks.flag("byage", byage) else float(at_age.sum())


@checks.r_function
def jbleslie(bio: Biology | LifeHistory) -> Leslie:
    """The log of the Leslie matrix's dominant eigenvalue, and the mean age of the mothers.

    r solves the Euler-Lotka equation, sum(l[a] f[a] exp(-r a)) = 1, where l is survival to age a
    and f is daughters per female. If ``bio`` comes from ``jbio`` with ``fec``, f is half of that.
    Otherwise f follows spawning output, scaled so that sum(l f) = 4 h / (1 - h), the slope of the
    Beverton-Holt curve at the origin (Myers, Bowen and Barrowman 1999), or that of a survival-based
    curve. A plus group's older ages are summed exactly.
    """
    from scipy.optimize import brentq  # slow to import

    life = _life_history(bio)
    births, ages = _lifetime_births(bio, life), life.ages
    # The plus group's births are spread over later ages, in a geometric series with this ratio.
    survival = float(np.exp(-life.at_age().M[0, 0, -1])) if life.plus_group and births[-1] else 0.0

    def log_sum(r: float) -> float:
        discount = -r * ages
        discount[-1] += np.log1p(-survival) - np.log1p(-survival * np.exp(-r))
        return float(logsumexp(discount, b=births))

    if log_sum(_FASTEST) > 0:
        raise InputError("Newborn fish replace themselves at once. Check the maturity at age 0.")
    r = brentq(log_sum, np.log(survival) + 1e-12 if survival else -_FASTEST, _FASTEST, xtol=1e-14)
    age_sum = births @ ages + births[-1] * survival / (1 - survival)
    return Leslie(float(r), float(age_sum / births.sum()))


def _lifetime_births(bio: Biology | LifeHistory, life: LifeHistory) -> Array:
    """l[a] f[a]: the daughters that a newborn female can expect to have at each age."""
    stock = life.at_age()
    output = stock.survivors(stock.M)[0, 0] * stock.fecundity[0, 0]
    if isinstance(bio, Biology) and bio.fec is not None:
        # Offspring are counted at birth, so they must first survive to amin.
        return output * np.exp(-stock.M[0, 0, 0] * life.amin) / 2
    if life.h == 1 and life.survival_beta is None:
        raise InputError("With a steepness of 1 the rate of increase is infinite. Lower h.")
    return output / output.sum() * np.exp(log_compensation(life.h, life.survival_beta))


def _life_history(bio: Biology | LifeHistory) -> LifeHistory:
    """The females of a ``jbio`` object, whose matrices the user may have edited."""
    if isinstance(bio, LifeHistory):
        return bio
    if not isinstance(bio, Biology):
        raise InputError(f"bio must come from jbio or LifeHistory, not {type(bio).__name__}.")
    return LifeHistory(
        amin=bio.age[0],
        amax=bio.age[-1],
        plus_group=True,
        weight_at_age=bio.Wa[:, 0],
        maturity_at_age=bio.Mat[:, 0],
        fecundity_at_age=None if bio.fec is None else bio.fec[:, 0],
        M=bio.M[:, 0],
        h=bio.h,
    )
