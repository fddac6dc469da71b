"""The model's own equations, compiled, and the small functions that several terms share."""

import math
from collections.abc import Callable

from numba import extending
from scipy import special

from pyjabba.engines.density.compiling import compiled, kernel
from pyjabba.life import pella_tomlinson
from pyjabba.model import auxiliary, bounds, catch, dynamics, exploitable, indices
from pyjabba.model.bounds import SOFT_BOUND_SD

hockey_stick = compiled(pella_tomlinson.hockey_stick)
production_given_log = compiled(pella_tomlinson.production_given_log)
bmsy_over_k = compiled(pella_tomlinson.bmsy_over_k)
hmsy = compiled(pella_tomlinson.hmsy)
true_catch = compiled(catch.true_catch)
remaining_stock = compiled(dynamics.remaining_stock)
log_median = compiled(dynamics.log_median)
variance_inflation = compiled(dynamics.variance_inflation)
fresh_share = compiled(dynamics.fresh_share)
within_year = compiled(indices.within_year)
log_creep_factor = compiled(indices.log_creep_factor)
student_deviance = compiled(indices.student_deviance)
exploitable_ratio = compiled(exploitable.exploitable_ratio)
total_mortality = compiled(auxiliary.total_mortality)
instantaneous_f = compiled(auxiliary.instantaneous_f)
lag_window = compiled(auxiliary.lag_window)
distance_beyond = compiled(bounds.distance_beyond)


@kernel
def _exprel(y: float) -> float:
    """(e^y - 1) / y, by its series near 0."""
    if abs(y) < 0.01:
        return 1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120 + y * (1 / 720)))))
    return (math.exp(y) - 1) / y


@extending.overload(special.exprel, strict=False, jit_options={"forceinline": True})
def _compiled_exprel(y: object) -> Callable[[float], float]:
    """numba does not know SciPy's function."""
    return lambda y: _exprel(y)


@kernel
def soft_bound(
    x: float, lower: float, upper: float, sd: float = SOFT_BOUND_SD
) -> tuple[float, float]:
    """-(d / sd)^2 / 2, where d is the distance of x beyond the bounds, and its derivative."""
    beyond = distance_beyond(x, lower, upper)
    pull = -beyond * (1 / (sd * sd))
    return 0.5 * beyond * pull, pull


@kernel
def softplus(x: float) -> tuple[float, float]:
    """log(1 + e^x), and its derivative 1 / (1 + e^-x)."""
    small = math.exp(-abs(x))
    return max(x, 0.0) + math.log1p(small), (1.0 if x > 0 else small) / (1 + small)
