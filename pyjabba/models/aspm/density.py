"""The log density of the age-structured production model, and its adjoint, for numba.

The equations are those of ``population.py``, with numbers for one unfished recruit (R0 = 1) and
with the sexes' ages laid end to end as *cells*. x holds

    log K, log psi, the biology's normal scores, each log additional variance,
    each catchability's level, the older cohorts of the first year, and by year a cohort and a catch

Three choices keep the posterior smooth and close to normal. None has a Jacobian.

* F is solved from the catch, but saturates. A fleet takes the share 1 - (F / F_CAP)^8 of its catch,
  and the log of that share has a normal penalty. So a stock that is too small meets a slope, and
  no wall. At F = 1 the share is 0.99998.
* A cohort's state is its deviation plus an offset that follows from the older fish,

      centring log(the stock-recruit curve) + gain log(the yield that those fish have in store)

  Under a given catch, a change in one cohort grows from year to year, so the deviations that fit
  the indices lie on a thin, curved sheet. The offset lets later cohorts absorb that change.
* A level is log q plus the mean log abundance that its indices see, so it is tied to nothing else.

Each ``_pull`` function is the adjoint of its namesake. A name that starts with ``by_`` is the
derivative of the log density by that quantity.
"""

# In compiled code a tuple (address, length) serves as a struct's field, which is typed as an array.
# mypy: disable-error-code="arg-type"

import math

import numba
import numpy as np

from pyjabba.base import Array
from pyjabba.contract import ARRAY, POINT, layout
from pyjabba.engines import c_function, copy, floats, kernel, rows
from pyjabba.models.aspm.biology import BETA, CURVE_TRAITS, FIRST_CURVE, KNOT_STEP, KNOTS, STEEPNESS
from pyjabba.models.aspm.population import F_CAP

#: The sd of the log of the share of its catch that a fleet takes.
_SHORTFALL_SD = 0.1
#: How sharply the first year's equilibrium gives way, at psi = 1, to an unfished stock times psi.
_SHARPNESS = 20.0
_NEWTON_STEPS, _TOLERANCE = 60, 1e-10
_LOG_19, _LOG_FIFTH = math.log(19), math.log(0.2)
_INDEX = np.dtype(np.int64)

#: One fleet's catch in one year. A year's fleets that have a catch come first.
HAUL = layout(fleet=int, curve=int, catch=float)
#: One index in one year. Its log value is NaN in a gap.
SIGHTING = layout(curve=int, value=float, variance=float)
SERIES = layout(timing=float, level=int, variance=int)
#: The number of a level's observations, and the centre and precision of its prior.
LEVEL = layout(count=float, centre=float, precision=float)

DATA = layout(
    **dict.fromkeys(("years", "ages", "cells", "fleets", "lag", "plus_group", "has_psi"), int),
    **dict.fromkeys(("sigma", "rho", "centring", "gain", "catch_sd"), float),
    # Positions in x, and the number of states in a year.
    **dict.fromkeys(("first_variance", "first_level", "first_cohort", "stride"), int),
    estimates_variance=int,
    jeffreys_year=int,  # the year whose F gives Jeffreys's prior, or -1
    Fmsy=float,  # at the centre of the prior
    plain=int,  # whether the cohorts' states are their deviations, with no offset
    everywhere=int,  # whether to find each index's abundance in its gaps too
    **dict.fromkeys(("traits", "varying", "root", "knots", "shaped", "sizes", "curves"), ARRAY),
    **dict.fromkeys(("sex_ratio", "M", "fecundity", "catch_weight", "worth"), ARRAY),
    **dict.fromkeys(("hauls", "fishing", "first_hauls"), ARRAY),
    **dict.fromkeys(("sightings", "series", "levels", "per_fish"), ARRAY),
    work_sizes=ARRAY,
)

_TWINNED = ("traits", "M", "curves", "numbers", "deviations", "abundance", "Z", "F")
_PER_CELL = ("unfished", "first", "first_Z", "first_curve", "by_first", "by_output", "unfished_g")
_PER_YEAR_AND_CELL = ("survival", "g", "g_slope")
_ARRAYS = (
    *_TWINNED,
    *(f"by_{name}" for name in _TWINNED),
    *_PER_CELL,
    *_PER_YEAR_AND_CELL,
    *("trait_slopes", "curve_slopes", "exposed", "V", "jacobians", "square"),
    *("recruit_slopes", "offsets", "recruits", "output", "mean_abundance", "mean_miss"),
)
#: The head of ``point.work``. Its arrays follow it there.
WORK = layout(
    **dict.fromkeys(_ARRAYS, ARRAY),
    **dict.fromkeys(("log_R0", "output0", "F0", "first_output", "F0_slope"), float),
    **dict.fromkeys(("by_log_R0", "by_log_output0"), float),
)
_HEAD = WORK.itemsize // 8


def work_sizes(
    years: int, ages: int, cells: int, fleets: int, curves: int, series: int
) -> dict[str, int]:
    """The length of each array of WORK, in order."""
    traits = FIRST_CURVE + CURVE_TRAITS * curves
    sizes = {"traits": traits, "M": cells, "curves": curves * cells, "numbers": years * cells}
    sizes |= {"deviations": ages + years - 1, "abundance": years * series}
    sizes |= {"Z": years * cells, "F": years * fleets}
    sizes |= {f"by_{name}": size for name, size in sizes.items()}
    sizes |= dict.fromkeys(_PER_CELL, cells) | dict.fromkeys(_PER_YEAR_AND_CELL, years * cells)
    sizes |= {"trait_slopes": traits, "curve_slopes": CURVE_TRAITS * curves * cells}
    sizes |= {"exposed": fleets * cells, "V": years * fleets, "jacobians": years * fleets**2}
    sizes |= {
        "square": fleets**2,
        "recruit_slopes": 4 * years,
        "offsets": years,
        "recruits": years,
        "output": years,
    }
    sizes |= {"mean_abundance": series, "mean_miss": series}
    return {name: sizes[name] for name in _ARRAYS}


@c_function(numba.float64, DATA, POINT)
def log_density(data: np.record, point: np.record) -> float:
    x, gradient, work = floats(point.x), floats(point.gradient), _laid_out(data, point)
    _set_traits(data, work, x)
    total = _set_curves(data, work)
    _set_first_year(data, work, x)
    for t in range(data.years):
        total += _fish(data, work, t, _catch_scale(data, work, x, t))
        _look(data, work, t)
        if t + 1 < data.years:
            _advance(data, work, x, t)
    total += _indices(data, work, x, gradient) + _deviations(data, work)
    if data.jeffreys_year >= 0:
        total += _jeffreys(data, work)[0]
    for t in range(data.years - 1, -1, -1):
        if t + 1 < data.years:
            _pull_advance(data, work, x, gradient, t)
        _pull_look(data, work, t)
        by_log_catch = _pull_fish(data, work, t, _catch_scale(data, work, x, t))
        work.by_log_R0 -= by_log_catch
        if data.catch_sd > 0:
            at = _year_at(data, t + 1) - 1
            total -= 0.5 * (x[at] / data.catch_sd) ** 2
            gradient[at] += by_log_catch - x[at] / data.catch_sd**2
    _pull_first_year(data, work, x, gradient)
    _pull_traits(data, work, gradient)
    return total


@kernel
def _laid_out(data: np.record, point: np.record) -> np.record:
    """The WORK of this chain, with its arrays in place and its derivatives at 0."""
    sizes, head = rows(data.work_sizes, _INDEX), rows((point.work[0], _HEAD), _INDEX)
    address = point.work[0] + 8 * _HEAD
    for i in range(len(sizes)):
        head[2 * i], head[2 * i + 1] = address, sizes[i]
        address += 8 * sizes[i]
    work = rows((point.work[0], _HEAD), WORK)[0]
    derivatives = floats((work.by_traits[0], (work.by_traits[0] - work.traits[0]) // 8))
    for i in range(len(derivatives)):
        derivatives[i] = 0.0
    work.by_log_R0 = work.by_log_output0 = 0.0
    return work


@kernel
def _row(field: np.ndarray, row: int, columns: int) -> Array:
    return floats((field[0] + 8 * row * columns, columns))


@kernel
def _dot(first: Array, second: Array) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@kernel
def _add(total: Array, multiple: float, values: Array) -> None:
    for i in range(len(values)):
        total[i] += multiple * values[i]


@kernel
def _decay(Z: float) -> float:
    """exp(-Z) as a series to the power of 64. Unlike a call, it takes several cells at once."""
    y = Z * (-1 / 64)
    tail = 1 / 24 + y * (1 / 120 + y * (1 / 720 + y * (1 / 5040 + y * (1 / 40320))))
    return _eighth(_eighth(1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * tail)))))


@kernel
def _eighth(x: float) -> float:
    x *= x
    x *= x
    return x * x


@kernel
def _year_at(data: np.record, t: int) -> int:
    """The position in x of a year's first state."""
    return data.first_cohort + (data.ages - 1) * (data.sigma > 0) + data.stride * t


@kernel
def _catch_scale(data: np.record, work: np.record, x: Array, t: int) -> float:
    """A year's true catch for R0 = 1, over its reported catch."""
    return math.exp((x[_year_at(data, t + 1) - 1] if data.catch_sd > 0 else 0.0) - work.log_R0)


# Biology


@kernel
def _set_traits(data: np.record, work: np.record, x: Array) -> None:
    """Each uncertain trait is a cubic B-spline of its normal score. M follows by cell."""
    traits, varying, scores = (
        floats(work.traits),
        rows(data.varying, _INDEX),
        data.first_variance - 2,
    )
    copy(floats(data.traits), traits)
    for i in range(len(varying)):
        place = _dot(_row(data.root, i, scores), x[2:]) / KNOT_STEP + (KNOTS - 1) / 2
        place = min(place, KNOTS - 2.000001) if place > 1 else 1.0
        knots, k = _row(data.knots, i, KNOTS), int(place)
        a, b, c, d, u = knots[k - 1], knots[k], knots[k + 1], knots[k + 2], place - k
        linear, square, cube = (c - a) / 2, (a + c) / 2 - b, (d - a) / 6 + (b - c) / 2
        traits[varying[i]] = (a + 4 * b + c) / 6 + u * (linear + u * (square + u * cube))
        floats(work.trait_slopes)[i] = (linear + u * (2 * square + 3 * u * cube)) / KNOT_STEP
    M, pattern = floats(work.M), floats(data.M)
    for i in range(data.cells):
        M[i] = pattern[i] * traits[0 if i < data.ages else 1]
        floats(work.unfished_g)[i] = (1 - _decay(M[i])) / M[i]


@kernel
def _set_curves(data: np.record, work: np.record) -> float:
    """The selectivities of ``life.curves``, and their slopes. Returns 0, or -inf if impossible."""
    copy(floats(data.curves), floats(work.curves))
    for c in rows(data.shaped, _INDEX):
        own = floats(work.traits)[FIRST_CURVE + CURVE_TRAITS * c :]
        x50, width, peak, cv, floor = own[0], own[1], own[2], own[3], own[4]
        if not peak > x50:
            return -math.inf
        curve, sizes = _row(work.curves, c, data.cells), _row(data.sizes, c, data.cells)
        slopes, nearest = _row(work.curve_slopes, c, CURVE_TRAITS * data.cells), 0.0
        for i in range(data.cells):
            if i % data.ages == 0:
                nearest = sizes[i]
                for size in sizes[i : i + data.ages]:
                    nearest = size if abs(size - peak) < abs(nearest - peak) else nearest
            if sizes[i] <= peak:
                curve[i] = 1 / (1 + math.exp(-_LOG_19 * (sizes[i] - x50) / width))
                by_x50 = -curve[i] * (1 - curve[i]) * _LOG_19 / width
                found = (by_x50, by_x50 * (sizes[i] - x50) / width, 0.0, 0.0, 0.0)
            else:
                far, near = (sizes[i] - peak) / (cv * peak), (nearest - peak) / (cv * peak)
                bell = math.exp((near * near - far * far) / 2)
                curve[i], rise = floor + (1 - floor) * bell, (1 - floor) * bell / cv
                by_peak = rise * (far * sizes[i] - near * nearest) / (peak * peak)
                found = (0.0, 0.0, by_peak, rise * (far * far - near * near), 1 - bell)
            for k in range(CURVE_TRAITS):
                slopes[k * data.cells + i] = found[k]
    return 0.0


@kernel
def _pull_traits(data: np.record, work: np.record, gradient: Array) -> None:
    by_traits, varying = floats(work.by_traits), rows(data.varying, _INDEX)
    for c in rows(data.shaped, _INDEX):
        for k in range(CURVE_TRAITS * c, CURVE_TRAITS * (c + 1)):
            slopes = _row(work.curve_slopes, k, data.cells)
            by_traits[FIRST_CURVE + k] = _dot(slopes, _row(work.by_curves, c, data.cells))
    for i in range(data.cells):
        by_traits[0 if i < data.ages else 1] += floats(work.by_M)[i] * floats(data.M)[i]
    for i in range(len(varying)):
        by_score = by_traits[varying[i]] * floats(work.trait_slopes)[i]
        _add(gradient[2:], by_score, _row(data.root, i, data.first_variance - 2))


@kernel
def _log_recruits(work: np.record, x: float) -> tuple[float, float, float, float]:
    """log R / R0 at relative spawning output x, and its slopes by log x, h and beta."""
    h, beta = floats(work.traits)[STEEPNESS], floats(work.traits)[BETA]
    if beta == 0:
        below = 1 - h + (5 * h - 1) * x
        return math.log(4 * h * x / below), (1 - h) / below, 1 / h - (5 * x - 1) / below, 0.0
    log_x, fifth = math.log(x), math.exp(beta * _LOG_FIFTH)
    z, power = math.log(5 * h) / (1 - fifth), math.exp(beta * log_x)
    room = (1 - power) / (1 - fifth)
    by_beta = z * (room * fifth * _LOG_FIFTH - power * log_x)
    return log_x + z * (1 - power), 1 - z * beta * power, room / h, by_beta


# The first year


@kernel
def _survivors(data: np.record, Z: Array, numbers: Array) -> None:
    """Numbers per recruit in the equilibrium under Z."""
    for sex in range(data.cells // data.ages):
        alive, last = floats(data.sex_ratio)[sex], (sex + 1) * data.ages - 1
        for i in range(sex * data.ages, last + 1):
            numbers[i], alive = alive, alive * _decay(Z[i])
        if data.plus_group:
            numbers[last] /= 1 - _decay(Z[last])


@kernel
def _pull_survivors(data: np.record, Z: Array, numbers: Array, by: Array) -> None:
    """Replace the derivatives by the numbers with those by Z."""
    for last in range(data.ages - 1, data.cells, data.ages):
        older = by[last] * numbers[last]
        by[last] = -older / math.expm1(Z[last]) if data.plus_group else 0.0
        for i in range(last - 1, last - data.ages, -1):
            by[i], older = -older, older + by[i] * numbers[i]


@kernel
def _settled_depletion(log_psi: float) -> tuple[float, float]:
    """The log of a smooth minimum of psi and 1, and its slope by log psi."""
    power = math.exp(_SHARPNESS * log_psi)
    return log_psi - math.log1p(power) / _SHARPNESS, 1 / (1 + power)


@kernel
def _set_first_year(data: np.record, work: np.record, x: Array) -> None:
    """The equilibrium under F0, scaled to a depletion of psi, times its cohorts' strengths."""
    unfished, first, Z = floats(work.unfished), floats(work.first), floats(work.first_Z)
    _survivors(data, floats(work.M), unfished)
    work.output0 = _dot(floats(data.fecundity), unfished)
    work.log_R0, work.F0, work.first_output = x[0] - math.log(work.output0), 0.0, work.output0
    copy(floats(work.M), Z)
    copy(unfished, first)
    if data.has_psi:
        _solve_first_F(data, work, _settled_depletion(x[1])[0])
    numbers, level = floats(work.numbers), math.exp(x[1]) * work.output0 / work.first_output
    for age in range(data.ages):
        cohort = data.ages - 1 - age
        deviation = x[data.first_cohort + cohort] if data.sigma > 0 else 0.0
        floats(work.deviations)[cohort], excess = (
            deviation,
            math.expm1(deviation - data.sigma**2 / 2),
        )
        for i in range(age, data.cells, data.ages):
            share = 1 - _decay(Z[i]) if data.plus_group and cohort == 0 else 1.0
            numbers[i] = first[i] * level * (1 + share * excess)
    floats(work.recruits)[0] = numbers[0] / floats(data.sex_ratio)[0]
    floats(work.output)[0] = _dot(floats(data.fecundity), numbers) / work.output0


@kernel
def _solve_first_F(data: np.record, work: np.record, log_depletion: float) -> None:
    """Newton's method on log SPR(F) - (F / F_CAP)^8 = log(depletion / recruits(depletion))."""
    curve, Z, by_output = floats(work.first_curve), floats(work.first_Z), floats(work.by_output)
    for i in range(data.cells):
        curve[i] = 0.0
    for haul in rows(data.first_hauls, HAUL):
        _add(curve, haul.catch, _row(work.curves, haul.curve, data.cells))
    goal = log_depletion - _log_recruits(work, math.exp(log_depletion))[0] + math.log(work.output0)
    for _ in range(_NEWTON_STEPS):
        for i in range(data.cells):
            Z[i] = floats(work.M)[i] + work.F0 * curve[i]
        _survivors(data, Z, floats(work.first))
        work.first_output = _dot(floats(data.fecundity), floats(work.first))
        for i in range(data.cells):
            by_output[i] = floats(data.fecundity)[i] / work.first_output
        _pull_survivors(data, Z, floats(work.first), by_output)
        short = _eighth(work.F0 / F_CAP)
        work.F0_slope = _dot(by_output, curve) - 8 * short / max(work.F0, _TOLERANCE)
        step = (goal + short - math.log(work.first_output)) / work.F0_slope
        if abs(step) < 1e-2 * _TOLERANCE:
            break
        work.F0 = min(max(work.F0 + step, 0.0), 2 * F_CAP)


@kernel
def _pull_first_year(data: np.record, work: np.record, x: Array, gradient: Array) -> None:
    first, by_first, Z = floats(work.first), floats(work.by_first), floats(work.first_Z)
    numbers, by_numbers = _row(work.numbers, 0, data.cells), floats(work.by_numbers)
    level, by_Z = math.exp(x[1]) * work.output0 / work.first_output, _row(work.by_Z, 0, data.cells)
    by_log_level = _dot(numbers, by_numbers)
    for i in range(data.cells):
        cohort, by_Z[i] = data.ages - 1 - i % data.ages, 0.0
        strength = math.exp(floats(work.deviations)[cohort] - data.sigma**2 / 2)
        older = _decay(Z[i]) if data.plus_group and cohort == 0 else 0.0
        by_Z[i] = by_numbers[i] * first[i] * level * older * (strength - 1)
        by_first[i] = by_numbers[i] * level * (1 + (1 - older) * (strength - 1))
        by_first[i] -= by_log_level * floats(data.fecundity)[i] / work.first_output
        if data.sigma > 0:
            by_strength = by_numbers[i] * first[i] * level * (1 - older)
            own = floats(work.by_deviations)[cohort] if i < data.ages else 0.0
            gradient[data.first_cohort + cohort] += by_strength * strength + own
    _pull_survivors(data, Z, first, by_first)
    _add(by_Z, 1.0, by_first)
    gradient[1] += by_log_level
    work.by_log_output0 += by_log_level
    if data.has_psi:
        _pull_first_F(data, work, x, gradient, by_Z)
    gradient[0] += work.by_log_R0
    for i in range(data.cells):
        by_first[i] = (
            (work.by_log_output0 - work.by_log_R0) * floats(data.fecundity)[i] / work.output0
        )
    _pull_survivors(data, floats(work.M), floats(work.unfished), by_first)
    for i in range(data.cells):
        floats(work.by_M)[i] += by_Z[i] + by_first[i]


@kernel
def _pull_first_F(data: np.record, work: np.record, x: Array, gradient: Array, by_Z: Array) -> None:
    """By the implicit function theorem."""
    by_equation = -_dot(by_Z, floats(work.first_curve)) / work.F0_slope
    log_depletion, slope = _settled_depletion(x[1])
    _, by_log_x, by_h, by_beta = _log_recruits(work, math.exp(log_depletion))
    _add(by_Z, by_equation, floats(work.by_output))
    work.by_log_output0 -= by_equation
    gradient[1] += by_equation * (by_log_x - 1) * slope
    floats(work.by_traits)[STEEPNESS] += by_equation * by_h
    floats(work.by_traits)[BETA] += by_equation * by_beta
    for haul in rows(data.first_hauls, HAUL):
        _add(_row(work.by_curves, haul.curve, data.cells), work.F0 * haul.catch, by_Z)


# One year


@kernel
def _fish(data: np.record, work: np.record, t: int, scale: float) -> float:
    """Solve F V(F) = catch (1 - (F / F_CAP)^8) for every fleet, by Newton's method.

    V is the sum of weight, selectivity, numbers and g = (1 - exp(-Z)) / Z. Returns the log penalty
    on the shortfalls, or NaN if there is no solution.
    """
    count, hauls = rows(data.fishing, _INDEX)[t], rows(data.hauls, HAUL)[t * data.fleets :]
    F, V = _row(work.F, t, data.fleets), _row(work.V, t, data.fleets)
    steps, rate = _row(work.by_F, t, data.fleets), 0.0
    for k in range(count):
        exposed, numbers = _row(work.exposed, k, data.cells), _row(work.numbers, t, data.cells)
        curve = _row(work.curves, hauls[k].curve, data.cells)
        weight = _row(data.catch_weight, hauls[k].fleet, data.cells)
        for i in range(len(exposed)):
            exposed[i] = weight[i] * curve[i] * numbers[i]
        F[k] = scale * hauls[k].catch / _dot(exposed, floats(work.unfished_g))
        rate += F[k]
    for k in range(count):
        F[k] = min(F[k] / (1 - min(0.42 * rate, 0.7)), F_CAP)
    for _ in range(_NEWTON_STEPS):
        _linearise(data, work, t, scale)
        _solve(data, work, t, steps, data.fleets, 1)
        penalty, solved = 0.0, True
        for k in range(count):
            solved &= abs(steps[k]) < _TOLERANCE * F[k]
            if F[k] > F_CAP / 8:
                penalty -= (
                    0.5 * (math.log(F[k] * V[k] / (scale * hauls[k].catch)) / _SHORTFALL_SD) ** 2
                )
        if solved:
            return penalty
        for k in range(count):
            F[k] = min(max(F[k] - steps[k], F[k] / 4), F_CAP)
    return math.nan


@kernel
def _jeffreys(data: np.record, work: np.record) -> tuple[float, float]:
    """log(F (1 + F / (2 Fmsy))) for the fleets' summed F, and its slope by that F."""
    each, F = _row(work.F, data.jeffreys_year, data.fleets), 0.0
    for k in range(rows(data.fishing, _INDEX)[data.jeffreys_year]):
        F += each[k]
    return math.log(F * (1 + F / (2 * data.Fmsy))), 1 / F + 1 / (2 * data.Fmsy + F)


@kernel
def _linearise(data: np.record, work: np.record, t: int, scale: float) -> None:
    """At this F, set the year's mortality, each fleet's excess of catch, and their Jacobian."""
    count, hauls = rows(data.fishing, _INDEX)[t], rows(data.hauls, HAUL)[t * data.fleets :]
    F, V, Z = (
        _row(work.F, t, data.fleets),
        _row(work.V, t, data.fleets),
        _row(work.Z, t, data.cells),
    )
    survival, g = _row(work.survival, t, data.cells), _row(work.g, t, data.cells)
    slope, jacobian = _row(work.g_slope, t, data.cells), _row(work.jacobians, t, data.fleets**2)
    copy(floats(work.M), Z)
    for k in range(count):
        _add(Z, F[k], _row(work.curves, hauls[k].curve, data.cells))
    for i in range(len(Z)):
        left, inverse = _decay(Z[i]), 1 / Z[i]
        share = (1 - left) * inverse
        survival[i], g[i], slope[i] = left, share, (left - share) * inverse
    for k in range(count):
        exposed, catch = _row(work.exposed, k, data.cells), scale * hauls[k].catch
        for other in range(count):
            curve, total = _row(work.curves, hauls[other].curve, data.cells), 0.0
            for i in range(len(curve)):
                total += exposed[i] * slope[i] * curve[i]
            jacobian[k * data.fleets + other] = F[k] * total
        V[k], short = _dot(exposed, g), _eighth(F[k] / F_CAP)
        jacobian[k * data.fleets + k] += V[k] + 8 * catch * short / F[k]
        _row(work.by_F, t, data.fleets)[k] = F[k] * V[k] - catch * (1 - short)


@kernel
def _solve(data: np.record, work: np.record, t: int, b: Array, down: int, across: int) -> None:
    """Solve for b under a year's Jacobian; with the strides swapped, under its transpose."""
    count, A = rows(data.fishing, _INDEX)[t], floats(work.square)
    copy(_row(work.jacobians, t, data.fleets**2), A)
    for k in range(count):
        for row in range(k + 1, count):
            multiple = A[row * down + k * across] / A[k * (down + across)]
            b[row] -= multiple * b[k]
            for column in range(k + 1, count):
                A[row * down + column * across] -= multiple * A[k * down + column * across]
    for k in range(count - 1, -1, -1):
        for column in range(k + 1, count):
            b[k] -= A[k * down + column * across] * b[column]
        b[k] /= A[k * (down + across)]


@kernel
def _pull_fish(data: np.record, work: np.record, t: int, scale: float) -> float:
    """By the implicit function theorem. Returns the derivative by the log of ``scale``."""
    count, hauls = rows(data.fishing, _INDEX)[t], rows(data.hauls, HAUL)[t * data.fleets :]
    F, V = _row(work.F, t, data.fleets), _row(work.V, t, data.fleets)
    by_F, by_Z = _row(work.by_F, t, data.fleets), _row(work.by_Z, t, data.cells)
    numbers, by_numbers = _row(work.numbers, t, data.cells), _row(work.by_numbers, t, data.cells)
    g, slope, by_log_scale = _row(work.g, t, data.cells), _row(work.g_slope, t, data.cells), 0.0
    for k in range(count):
        by_F[k] = _dot(by_Z, _row(work.curves, hauls[k].curve, data.cells))
        if t == data.jeffreys_year:
            by_F[k] += _jeffreys(data, work)[1]
        if F[k] > F_CAP / 8:
            taken = F[k] * V[k] / (scale * hauls[k].catch)
            by_F[k] += (
                math.log(taken) / _SHORTFALL_SD**2 * 8 * _eighth(F[k] / F_CAP) / (F[k] * taken)
            )
    _solve(data, work, t, by_F, 1, data.fleets)
    for k in range(count):
        curve = _row(work.curves, hauls[k].curve, data.cells)
        by_curve = _row(work.by_curves, hauls[k].curve, data.cells)
        weight, by_V = _row(data.catch_weight, hauls[k].fleet, data.cells), -by_F[k] * F[k]
        by_log_scale -= by_V * V[k]
        for i in range(len(curve)):
            by_numbers[i] += by_V * weight[i] * curve[i] * g[i]
        for i in range(len(curve)):
            by_weighed = by_V * weight[i] * numbers[i]
            by_curve[i] += by_weighed * g[i]
            by_Z[i] += by_weighed * curve[i] * slope[i]
    for k in range(count):
        _add(_row(work.by_curves, hauls[k].curve, data.cells), F[k], by_Z)
    _add(floats(work.by_M), 1.0, by_Z)
    return by_log_scale


@kernel
def _advance(data: np.record, work: np.record, x: Array, t: int) -> None:
    """The numbers of the next year."""
    numbers, later = _row(work.numbers, t, data.cells), _row(work.numbers, t + 1, data.cells)
    survival, older = _row(work.survival, t, data.cells), later[1:]
    for i in range(len(older)):
        older[i] = numbers[i] * survival[i]
    for i in range(0, data.cells, data.ages):
        later[i], last = numbers[i], i + data.ages - 1
        if data.plus_group:
            later[last] += numbers[last] * survival[last]
    output, spawned = floats(work.output), t + 1 - data.lag
    output[t + 1] = _dot(floats(data.fecundity), later) / work.output0
    parents = output[spawned] if spawned >= 0 else math.exp(x[1])
    curve, by_log_x, by_h, by_beta = _log_recruits(work, parents)
    slopes, worth = _row(work.recruit_slopes, t, 4), _dot(floats(data.worth), later)
    slopes[0], slopes[1], slopes[2], slopes[3] = by_log_x / parents, by_h, by_beta, 1 / worth
    floats(work.offsets)[t + 1] = offset = data.centring * curve + data.gain * math.log(worth)
    state = x[_year_at(data, t + 1)] if data.sigma > 0 else 0.0
    deviation = state if data.plain else state - offset
    floats(work.deviations)[data.ages + t] = deviation
    recruits = math.exp(curve + deviation - data.sigma**2 / 2)
    floats(work.recruits)[t + 1] = recruits
    for sex in range(data.cells // data.ages):
        later[sex * data.ages] = recruits * floats(data.sex_ratio)[sex]
    output[t + 1] += floats(data.fecundity)[0] * (later[0] - numbers[0]) / work.output0


@kernel
def _pull_advance(data: np.record, work: np.record, x: Array, gradient: Array, t: int) -> None:
    numbers, later = _row(work.numbers, t, data.cells), _row(work.numbers, t + 1, data.cells)
    by_numbers = _row(work.by_numbers, t, data.cells)
    by_later, by_log_recruits = _row(work.by_numbers, t + 1, data.cells), 0.0
    for i in range(0, data.cells, data.ages):
        by_log_recruits, by_later[i] = by_log_recruits + by_later[i] * later[i], 0.0
    by_deviation = by_log_recruits + floats(work.by_deviations)[data.ages + t]
    if data.sigma > 0:
        gradient[_year_at(data, t + 1)] += by_deviation
    by_curve, slopes = (
        by_log_recruits - data.centring * by_deviation,
        _row(work.recruit_slopes, t, 4),
    )
    _add(by_later, -data.gain * by_deviation * slopes[3], floats(data.worth))
    floats(work.by_traits)[STEEPNESS] += by_curve * slopes[1]
    floats(work.by_traits)[BETA] += by_curve * slopes[2]
    by_parents, spawned = by_curve * slopes[0], t + 1 - data.lag
    if spawned < 0:
        gradient[1] += by_parents * math.exp(x[1])
    else:
        by_spawners = _row(work.by_numbers, spawned, data.cells)
        _add(by_spawners, by_parents / work.output0, floats(data.fecundity))
        stand_in = floats(data.fecundity)[0] * (numbers[0] - later[0]) * (data.lag == 0)
        parents = floats(work.output)[spawned] + stand_in / work.output0
        work.by_log_output0 -= by_parents * parents
    by_numbers[0] += by_later[0]
    by_later[0] = 0.0
    survival, by_Z = _row(work.survival, t, data.cells), _row(work.by_Z, t, data.cells)
    by_older = by_later[1:]
    for i in range(len(by_older)):
        by_numbers[i] += by_older[i] * survival[i]
        by_Z[i] = -by_older[i] * survival[i] * numbers[i]
    for last in range(data.ages - 1, data.cells * data.plus_group, data.ages):
        by_numbers[last] += by_later[last] * survival[last]
        by_Z[last] = -by_later[last] * survival[last] * numbers[last]


@kernel
def _look(data: np.record, work: np.record, t: int) -> None:
    """The log abundance that each index sees, at its time of the year."""
    series, numbers = rows(data.series, SERIES), _row(work.numbers, t, data.cells)
    Z = _row(work.Z, t, data.cells)
    for j in range(len(series)):
        sighting = rows(data.sightings, SIGHTING)[t * len(series) + j]
        if data.everywhere or not math.isnan(sighting.value):
            curve = _row(work.curves, sighting.curve, data.cells)
            per_fish, timing, total = _row(data.per_fish, j, data.cells), series[j].timing, 0.0
            for i in range(len(curve)):
                left = _decay(timing * Z[i]) if timing > 0 else 1.0
                total += per_fish[i] * curve[i] * numbers[i] * left
            floats(work.abundance)[t * len(series) + j] = math.log(total)


@kernel
def _pull_look(data: np.record, work: np.record, t: int) -> None:
    series, numbers = rows(data.series, SERIES), _row(work.numbers, t, data.cells)
    Z, by_Z = _row(work.Z, t, data.cells), _row(work.by_Z, t, data.cells)
    by_numbers = _row(work.by_numbers, t, data.cells)
    for j in range(len(series)):
        at = t * len(series) + j
        sighting, timing = rows(data.sightings, SIGHTING)[at], series[j].timing
        if not math.isnan(sighting.value):
            curve, per_fish = (
                _row(work.curves, sighting.curve, data.cells),
                _row(data.per_fish, j, data.cells),
            )
            by_curve = _row(work.by_curves, sighting.curve, data.cells)
            by_total = floats(work.by_abundance)[at] * math.exp(-floats(work.abundance)[at])
            for i in range(len(curve)):
                by_seen = by_total * per_fish[i] * (_decay(timing * Z[i]) if timing > 0 else 1.0)
                by_numbers[i] += by_seen * curve[i]
                by_curve[i] += by_seen * numbers[i]
                by_Z[i] -= by_seen * curve[i] * numbers[i] * timing


# The likelihood, and the prior of the deviations


@kernel
def _indices(data: np.record, work: np.record, x: Array, gradient: Array) -> float:
    """log index ~ Normal(level + log abundance - its mean, variance + additional variance)."""
    series, sightings = rows(data.series, SERIES), rows(data.sightings, SIGHTING)
    abundance, by_abundance = floats(work.abundance), floats(work.by_abundance)
    levels, means, pulls = (
        rows(data.levels, LEVEL),
        floats(work.mean_abundance),
        floats(work.mean_miss),
    )
    total = 0.0
    for g in range(len(levels)):
        means[g], pulls[g], gap = 0.0, 0.0, x[data.first_level + g] - levels[g].centre
        total -= 0.5 * levels[g].precision * gap * gap
        gradient[data.first_level + g] -= levels[g].precision * gap
    for stage in range(3):  # the means, the misses, and the misses' pull through the means
        for j in range(len(series)):
            g, variance_at = series[j].level, data.first_variance + series[j].variance
            added = math.exp(x[variance_at]) if data.estimates_variance else 0.0
            for at in range(j, len(sightings), len(series)):
                if math.isnan(sightings[at].value):
                    continue
                if stage == 0:
                    means[g] += abundance[at] / levels[g].count
                elif stage == 1:
                    miss = sightings[at].value - x[data.first_level + g] - abundance[at] + means[g]
                    variance = sightings[at].variance + added
                    by_abundance[at] = pull = miss / variance
                    total -= 0.5 * (pull * miss + math.log(variance))
                    pulls[g] += pull / levels[g].count
                    gradient[data.first_level + g] += pull
                    gradient[variance_at] += 0.5 * added * (pull * pull - 1 / variance)
                else:
                    by_abundance[at] -= pulls[g]
    return total


@kernel
def _deviations(data: np.record, work: np.record) -> float:
    """A stationary autoregression of sd sigma, from the oldest cohort on."""
    deviations, by_deviations, total = floats(work.deviations), floats(work.by_deviations), 0.0
    for i in range(len(deviations) if data.sigma > 0 else 0):
        rho = data.rho if i else 0.0
        innovation = deviations[i] - rho * deviations[max(i - 1, 0)]
        pull = innovation / (data.sigma**2 * (1 - rho * rho))
        total -= 0.5 * pull * innovation
        by_deviations[i] -= pull
        by_deviations[max(i - 1, 0)] += rho * pull
    return total
