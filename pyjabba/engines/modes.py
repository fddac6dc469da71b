"""The search for a posterior's modes, which every engine starts from.

The joint mode would put a variance near 0, far from where the posterior's mass lies. So Newton's
method climbs Laplace's approximation, log p(u, states) - log det H / 2, in which the states are
integrated out. It does so on one of two surfaces.

The exact surface serves the uses that need the optimum itself, but has false peaks where H is
nearly singular, as near a collapse. Chains need only a place in the bulk to start from. So they get
the modes of a rough surface, which only the variances' effect on the determinant steers.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import islice

import numpy as np
from scipy import special

from pyjabba.base import Array, SamplerError
from pyjabba.contract import Density, Target
from pyjabba.engines.banded import CURVATURE_FUNCTIONS, LARGEST_SD, Curvature
from pyjabba.engines.compiling import compile_together
from pyjabba.engines.links import link_table
from pyjabba.engines.marginal import Marginal
from pyjabba.engines.whitening import PLAIN_FUNCTIONS, Posterior, lower_root, precision_rows

#: A climb has converged if one more step promises less log density than this.
_NEAR_ENOUGH = 0.05
#: The most steps of a climb, and the gain at which it ends: on the rough surface, and the exact.
_ROUGH, _EXACT = (38, 0.03), (100, 1e-6)
#: For this many steps the variances stay as they are, while the states settle under them.
_SETTLING_STEPS = 2
#: The shares of a Newton step that are tried together. Exact points are dear, and go in turns.
_ROUGH_LENGTHS = np.c_[[2, 1, 0.5, 0.2, 0.05, 0.01]]
_EXACT_LENGTHS = np.split(np.c_[3.0 ** -np.arange(8)], [1, 3])
#: In u: the step of a difference, the furthest that a step moves anything, and the largest sd of
#: an exact mode.
_DIFFERENCE, _FURTHEST, _LARGEST_EXACT_SD = 1e-3, 1.0, 5.0
#: A target without starts of its own gets so many, which move each parameter by up to the reach.
_SCATTERED, _REACH = 8, 1.5
_EXACT_STARTS = 4
#: A mode with less of the posterior than this is left out: of chains, and of importance sampling.
_LEAST_WEIGHT, _LEAST_EXACT_WEIGHT = 0.01, 0.0025

_NO_DENSITY = (
    "The posterior density is 0 at the starting values. Check the bounds, the units of the priors, "
    "and any starting values that you gave."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Mode:
    """The normal approximation of the free parameters at the end of a climb, or on its way."""

    u: Array
    #: The target's x, with the states at or near their mode.
    x: Array
    #: The marginal log density, up to a constant of the model.
    value: float
    #: The inverse of minus the Hessian, made positive definite if it is not.
    covariance: Array
    positive_definite: bool
    #: The derivative of x by u, with a row for each parameter.
    response: Array
    #: The gain in log density that one more step promises.
    promise: float

    @property
    def converged(self) -> bool:
        return self.promise < _NEAR_ENOUGH

    @cached_property
    def root(self) -> Array:
        """The Cholesky factor of the covariance."""
        return lower_root(self.covariance)

    @cached_property
    def log_mass(self) -> float:
        """The log of the posterior's mass about this mode, up to a constant."""
        return self.value + float(np.log(self.root.diagonal()).sum())

    def distance(self, u: Array) -> Array:
        """How many sds from here u lies, or each of its rows."""
        return np.linalg.norm((u - self.u) @ np.linalg.inv(self.root).T, axis=-1)

    def covers(self, other: "Mode") -> bool:
        """Whether a point lies where draws from this mode would, and is not clearly the higher."""
        near = self.distance(other.u) ** 2 < len(self.u) + 10
        return bool(near and other.log_mass < self.log_mass + 3)

    def guess(self, u: Array) -> Array:
        """A first guess at x, for each row of u."""
        return self.x + (u - self.u) @ self.response


#: What ``find_modes`` calls, besides the density.
SEARCH_FUNCTIONS = PLAIN_FUNCTIONS + CURVATURE_FUNCTIONS


def compile_search(density: Density) -> None:
    """Compile what ``find_modes`` calls, while another process compiles the density."""
    compile_together(SEARCH_FUNCTIONS, [density])


def find_modes(target: Target, rng: np.random.Generator) -> list[Mode]:
    """The modes of the rough surface that carry weight, heaviest first.

    Raises:
        SamplerError: If the density is 0 at every start.
    """
    return _search(_RoughSurface(target).climb, _starts(target, rng), _LEAST_WEIGHT)


def exact_modes(marginal: Marginal, rng: np.random.Generator) -> list[Mode]:
    """The same on the exact surface, from the first few starts."""
    starts = islice(_starts(marginal.target, rng), _EXACT_STARTS)
    return _search(partial(_exact_climb, marginal), starts, _LEAST_EXACT_WEIGHT)


def refined(marginal: Marginal, u: Array, x: Array) -> Mode:
    """The end of a climb on the exact marginal from u, with x as a guess at the states.

    Raises:
        SamplerError: If the density is 0 at the start.
    """
    last = deque(_exact_climb(marginal, u, x), maxlen=1)
    if not last:
        raise SamplerError(_NO_DENSITY)
    return last[0]


def weights(modes: Sequence[Mode]) -> Array:
    """Each mode's share of the posterior, by Laplace's approximation, and so only roughly."""
    return special.softmax([mode.log_mass for mode in modes])


def scattered(u: Array, count: int, rng: np.random.Generator) -> Array:
    """Starts about u, in opposite pairs."""
    moves = rng.uniform(-_REACH, _REACH, ((count + 1) // 2, len(u)))
    return u + np.stack([moves, -moves], axis=1).reshape(-1, len(u))[:count]


def _starts(target: Target, rng: np.random.Generator) -> Iterator[tuple[Array, Array]]:
    """The target's own u and x, and then the further ones."""
    links, own = link_table(target.parameters)
    yield own, target.start
    if target.starts is None:
        yield from ((u, target.start) for u in scattered(own, _SCATTERED, rng))
    else:  # the u of a beta is no log
        yield from ((np.where(links["a"] > 0, own, x[links["at"]]), x) for x in target.starts(rng))


def _search(
    climb: Callable[[Array, Array], Iterator[Mode]],
    starts: Iterable[tuple[Array, Array]],
    least_weight: float,
) -> list[Mode]:
    found: list[Mode] = []
    for u, x in starts:
        if summit := _new_summit(climb(u, x), found):
            found = [other for other in found if not summit.covers(other)] + [summit]
    if not found:
        raise SamplerError(_NO_DENSITY)
    shares = weights(found)
    return [found[i] for i in np.argsort(-shares) if shares[i] >= least_weight]


def _new_summit(climb: Iterator[Mode], found: list[Mode]) -> Mode | None:
    """Where a climb ends; None if it joins a known mode, lags far below one, or cannot start."""
    here, heights = None, []
    best = max((known.log_mass for known in found), default=-np.inf)
    for here in climb:
        heights.append(here.log_mass)
        # At the pace of the last three steps, thirty more would leave it without weight.
        hopeless = (
            len(heights) > 3 and heights[-1] + 10 * abs(heights[-1] - heights[-4]) < best - 20
        )
        if hopeless or any(known.covers(here) for known in found):
            return None
    return here


#: Points along Newton's step, in batches: their rows of u and x, and their gains in log density.
_Trials = Iterator[tuple[Array, Array, Array]]
#: From u and x, the approximation there and its trials; None where the density is 0.
_Surface = Callable[[Array, Array], tuple[Mode, _Trials] | None]


def _climb(surface: _Surface, u: Array, x: Array, steps: int, least_gain: float) -> Iterator[Mode]:
    """The approximation at each point of Newton's method. The last is the mode."""
    for _ in range(steps):
        if (point := surface(u, x)) is None:
            return
        yield point[0]
        u, x, gain = _step(*point)
        if gain < least_gain:
            return


def _step(here: Mode, trials: _Trials) -> tuple[Array, Array, float]:
    """The best u and x in the first batch of trials that climbs, and their gain."""
    for u, x, gains in trials:
        if gains[best := gains.argmax()] > 0:
            return u[best], x[best], gains[best]
    return here.u, here.x, 0.0


def _newton(
    u: Array,
    x: Array,
    value: float,
    slope: Array,
    precision: Array,
    response: Array,
    most_sd: float,
) -> tuple[Mode, Array]:
    """The normal approximation with this gradient and precision, and Newton's step in u."""
    sizes, axes = np.linalg.eigh(np.nan_to_num(precision + precision.T, posinf=0, neginf=0) / 2)
    covariance = axes / np.maximum(np.abs(sizes), most_sd**-2) @ axes.T
    step = covariance @ slope
    mode = Mode(
        u=u,
        x=x,
        value=float(value),
        covariance=covariance,
        positive_definite=bool(sizes.min() > 0 and np.isfinite(precision).all()),
        response=response,
        promise=float(slope @ step / 2),
    )
    return mode, step


def _shortened(step: Array) -> Array:
    return step / max(1, np.abs(step).max() / _FURTHEST)


def _exact_climb(marginal: Marginal, u: Array, x: Array) -> Iterator[Mode]:
    return _climb(partial(_exact_point, marginal), u, x, *_EXACT)


def _exact_point(marginal: Marginal, u: Array, guess: Array) -> tuple[Mode, _Trials] | None:
    """A point of the exact surface, whose Hessian is from forward differences of its gradient."""
    _, (value,), (slope,), (x,), _ = marginal.at(u, guess)
    if not np.isfinite(value):
        return None
    near = marginal.at(u + _DIFFERENCE * np.eye(len(u)), x)
    precision = (
        np.where(np.c_[np.isfinite(near.value)], slope - near.gradient, np.nan) / _DIFFERENCE
    )
    response = np.nan_to_num(near.x - x) / _DIFFERENCE
    mode, step = _newton(u, x, value, slope, precision, response, _LARGEST_EXACT_SD)

    def trials() -> _Trials:
        for lengths in _EXACT_LENGTHS if mode.promise > _EXACT[1] else ():
            points = marginal.at(u + lengths * _shortened(step), x)
            yield points.u, points.x, points.value - value

    return mode, trials()


class _RoughSurface:
    """The marginal posterior, as far as the joint density and the variances' shares show it.

    The states need not be at their mode: they take Newton's step along with the parameters.
    """

    def __init__(self, target: Target) -> None:
        self._target, self._plain, self._curvature = target, Posterior(target), Curvature(target)
        self._free, self._first_state = self._plain.links["at"], len(target.parameters)
        self._variances = target.variances

    def climb(self, u: Array, x: Array) -> Iterator[Mode]:
        """The points on the way up, once the states have settled."""
        for _ in range(_SETTLING_STEPS):
            if point := self._point(u, x, settling=True):
                u, x, _ = _step(*point)
        return _climb(self._point, u, x, *_ROUGH)

    def _point(self, u: Array, x: Array, settling: bool = False) -> tuple[Mode, _Trials] | None:
        plain, k, point = self._plain, len(u), np.r_[u, x[self._first_state :]]
        (value,), (gradient,) = plain.evaluate(point[None])
        if not np.isfinite(value + gradient.sum()):
            return None
        x, above, below = plain.natural(point + _DIFFERENCE * np.c_[[0, 1, -1]])[1]
        root = self._curvature.root(x[None])
        border = precision_rows(plain.evaluate, point[None], np.arange(k))
        solved = root.solve(np.r_[[gradient[k:]], -border[:, k:]])
        precision = border[:, :k] + border[:, k:] @ solved[1:].T
        slope = gradient[:k] + solved[1:] @ gradient[k:]
        held = np.array([self._target.parameters[at].is_correlation for at in self._free])
        if settling:
            shares, held[plain.variances] = np.zeros((len(self._variances), len(point) - k)), True
        else:
            shares = self._curvature.shares(x[None], root)
            more = _determinant_terms(shares, *(row[self._variances] for row in (x, above, below)))
            slope[plain.variances] += more[0]
            precision[np.ix_(plain.variances, plain.variances)] += more[1]
        precision[held], precision[:, held], slope[held] = 0, 0, 0
        precision[held, held] = 1
        response = np.zeros((k, len(x)))
        response[range(k), self._free] = (above - below)[self._free] / (2 * _DIFFERENCE)
        response[:, self._first_state :] = solved[1:]
        height = value + np.log(root.sds).sum()
        mode, step = _newton(u, x, height, slope, precision, response, LARGEST_SD)
        step = _shortened(np.r_[step, solved[0] + step @ solved[1:]])
        return mode, self._trials(point + _ROUGH_LENGTHS * step, value, x, shares)

    def _trials(self, points: Array, value: float, before: Array, shares: Array) -> _Trials:
        (values, gradients), (u, x) = self._plain.evaluate(points), self._plain.natural(points)
        determinants = np.log1p(np.expm1(before - x)[:, self._variances] @ shares).sum(axis=1)
        gains = values - 0.5 * determinants - value
        yield u, x, np.where(np.isfinite(gains + gradients.sum(axis=1)), gains, -np.inf)


def _determinant_terms(
    shares: Array, here: Array, above: Array, below: Array
) -> tuple[Array, Array]:
    """The gradient by the variances' u, and minus the Hessian, of the whitening's sum_t log s_t.

    It takes the log variances at a point, and at a small step of u to either side.
    """
    slope, bend = (above - below) / (2 * _DIFFERENCE), (above + below - 2 * here) / _DIFFERENCE**2
    held = shares.sum(axis=1)
    by_logs = np.diag(held) - shares @ shares.T
    return held * slope / 2, (by_logs * np.outer(slope, slope) - np.diag(held * bend)) / 2
