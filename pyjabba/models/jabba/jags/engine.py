"""Sampling a model's posterior with JAGS.

The burn-in holds two pilot runs, after each of which the model's moves are aimed afresh. Unless
``ni`` is given, the chains are then extended until they have converged.

A few guides from the draws aim the moves: the leading coordinates, such as log K, and the
two main components of the biomass path that they leave unexplained. Made uncorrelated, each guide
gets one move, whose slopes are the regression of every coordinate on it. If the posterior were
normal, one sweep over the moves would then draw the guides afresh. ``jags_models/coordinates.py``
shows why no choice of slopes can change the posterior.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits
from tqdm.auto import tqdm

from jags_models.coordinates import MOVES, StateSpaceModel
from jags_models.text import Coordinate
from pyjabba.base import Array, InputError, Nodes, PathLike, checks, write_text
from pyjabba.contract import Inits, ModelInput
from pyjabba.engines import (
    Chains,
    Request,
    Sample,
    Schedule,
    backend,
    judged,
    shaped,
    values_per_draw,
    warn_at_cap,
)
from pyjabba.models.jabba.inputs import with_lists
from pyjabba.models.jabba.jags.program import (
    dispersed_point,
    jags_model,
    monitored,
    several_modes,
    starting_values,
)
from pyjabba.models.jabba.model import JabbaModel
from pyjabba.models.jabba.to_lists import sampler_data

#: The first run, where no length is given.
CHAINS, BURN_IN, DRAWS = 4, 600, 1000
#: The chains are extended up to this many iterations, and thinned to at most this many draws each.
CAP, MOST_DRAWS = 30_000, 2500

#: A year costs as much as this many observed values. The cap falls beyond a size of so many values.
_VALUES_A_YEAR, _FULL_CAP_SIZE = 5, 700
#: JAGS's slice samplers set their widths after 50 iterations.
_TUNE = 60
#: The shares of the burn-in that the pilot runs take, and the least burn-in that they need.
_PILOTS, _LEAST_BURN_IN = (0.4, 0.5), 300
#: The most observed values with which JAGS picks its own length.
MOST_VALUES = 2500


def sample(model: JabbaModel, request: Request, inits: Inits | None = None) -> Sample:
    """Draw from the posterior. ``inits`` holds the user's starting values."""
    if request.ni is None and model.observed_values > MOST_VALUES:
        raise InputError(
            f"The indices and auxiliary series hold {model.observed_values:,} values, and the "
            f"limit for JAGS to run until it has converged is {MOST_VALUES:,}. Fit with "
            'engine="nuts", or give ni.'
        )
    schedule = _first_schedule(request) if request.ni is None else jags_schedule(request)
    schedule.require_memory(values_per_draw(model.sampled))
    backend()  # a missing JAGS is reported before the search
    # The user's own starting values stand, and a very short run is not worth a search.
    searched = schedule.nb >= _LEAST_BURN_IN and not inits
    modes = several_modes(model, request) if searched else []
    with request.progress_bar(schedule.nc * schedule.ni) as bar:
        run = _Run(model, modes, schedule, request, inits or {}, bar)
        result = run.sample()
        while request.ni is None:
            result, shortfall = judged(result, model.watched)
            if shortfall is None:
                break
            if result.schedule.ni >= run.cap:
                warn_at_cap("JAGS", result.schedule, shortfall + _started_in(modes))
                break
            run.extend()
            result = run.sample()
    return result


def jags_schedule(request: Request) -> Schedule:
    """The request with R JABBA's defaults. A short run gets a burn-in in the same proportion."""
    ni = request.ni or 30000
    nb = min(5000, ni // 6) if request.nb is None else request.nb
    return Schedule(ni=ni, nt=request.nt or 5, nb=nb, nc=request.nc or 2)


def iteration_cap(model: JabbaModel) -> int:
    """``CAP``, or fewer for a large model, so that giving up takes no longer than for the rest."""
    size = model.observed_values + _VALUES_A_YEAR * len(model.years)
    return min(CAP, CAP * _FULL_CAP_SIZE // size)


def _started_in(modes: list[Nodes]) -> str:
    if not modes:
        return ""
    places = (f"K = {mode['K']:.3g} and a last B/K of {mode['P'][-2]:.2f}" for mode in modes)
    return f". The chains started in the posterior's {len(modes)} modes, at {'; '.join(places)}"


def _first_schedule(request: Request) -> Schedule:
    nt, nb = request.nt or 1, BURN_IN if request.nb is None else request.nb
    return Schedule(ni=nb + DRAWS * nt, nt=nt, nb=nb, nc=request.nc or CHAINS)


class _Run:
    """The chains of one fit, run for a first schedule."""

    def __init__(
        self,
        model: JabbaModel,
        modes: list[Nodes],
        schedule: Schedule,
        request: Request,
        inits: Inits,
        bar: tqdm,
    ) -> None:
        self._schedule, self._shapes, self._bar = schedule, model.sampled, bar
        self.cap = iteration_cap(model)
        self._jags, self._data = jags_model(model), sampler_data(model)
        self._coordinates = [coordinate.name for coordinate in self._jags.coordinates]
        self._chains = Chains(schedule.nc, request, bar)
        points = [dispersed_point(model, rng, inits) for rng in self._chains.rngs]
        if modes:
            points = [modes[i % len(modes)] for i in range(schedule.nc)]
        starts = [starting_values(model, point) for point in points]
        self._chains.compile(self._jags.text(), self._data, starts)
        self._names = monitored(model)
        self._nodes = [*self._names.values(), *(self._coordinates if request.ni is None else [])]
        tune = schedule.nb - self._pilots(schedule.nb)
        self._draws = self._chains.run(tune, schedule.draws_per_chain, schedule.nt, self._nodes)

    def sample(self) -> Sample:
        draws = {
            name: shaped(self._draws[x], self._shapes[name]) for name, x in self._names.items()
        }
        return Sample(draws, self._schedule)

    def extend(self) -> None:
        """Make the chains half as long again, and count their oldest tenth as burn-in."""
        ni, thin, count = self._schedule.ni, self._schedule.nt, self._schedule.draws_per_chain
        self._retune(self._draws)
        step = 2 if 1.5 * count > MOST_DRAWS else 1
        kept, thin = 9 * count // 10 // step, thin * step
        more = min(2 * kept // 3, max((self.cap - ni - _TUNE - 1) // thin + 1, 1))
        self._bar.total += self._schedule.nc * (_TUNE + more * thin)
        new = self._chains.run(_TUNE, more, thin, self._nodes)
        self._draws = {
            name: np.concatenate([old[:, count - kept * step :: step], new[name]], axis=1)
            for name, old in self._draws.items()
        }
        ni += _TUNE + more * thin
        self._schedule = Schedule(
            ni=ni, nt=thin, nb=ni - (kept + more) * thin, nc=self._schedule.nc
        )

    def _pilots(self, burn_in: int) -> int:
        """Make the pilot runs, and return the iterations that they took."""
        lengths = [int(share * burn_in) for share in _PILOTS if burn_in >= _LEAST_BURN_IN]
        for length in lengths:
            thin = 1 + length // MOST_DRAWS
            draws = 3 * length // 4 // thin
            self._retune(self._chains.run(length - draws * thin, draws, thin, self._coordinates))
        return sum(lengths)

    def _retune(self, draws: dict[str, Array]) -> None:
        with threadpool_limits(1):  # or rounding would depend on the cores
            tuning = Tuning(self._jags, draws)
        starts = [tuning.resumed(i, state) for i, state in enumerate(self._chains.states)]
        self._chains.compile(tuning.text, self._data | tuning.data, starts)


@checks.r_function
def jabba2jags(jbinput: ModelInput, dir: PathLike | None = None) -> str:
    """Return the model as text in the JAGS language.

    The text uses JABBA's names for its nodes and data, and runs in rjags on ``jbinput.jagsdata``.

    Args:
        jbinput: The result of ``build_jabba`` or ``build_jabba_select``.
        dir: A folder in which to write the text as well, as JABBA.jags.

    Example:
        >>> text = jb.jabba2jags(inp)
    """
    text = jags_model(with_lists(jbinput).model).text()
    if dir is not None:
        write_text(text, Path(dir, "JABBA.jags"))
    return text


_PATH_COMPONENTS = 2
#: To update an sd that stretches costs as much as a move, so only the few that matter do.
_MOST_STRETCHING, _LEAST_POWER = 3, 0.15


class Tuning:
    """Moves aimed by draws of the coordinates, each as (chain, draw, element)."""

    def __init__(self, jags: StateSpaceModel, draws: Nodes) -> None:
        coordinates = jags.coordinates
        self._last = {x.name: draws[x.name][:, -1] for x in coordinates}
        moved = [x for x in coordinates if x.role in ("leading", "path", "led")]
        # Years that a vector leaves out are NaN.
        pooled = {x.name: np.nan_to_num(np.concatenate(list(draws[x.name]))) for x in moved}
        self._centres = {name: x.mean(axis=0) for name, x in pooled.items()}
        offsets = {name: x - self._centres[name] for name, x in pooled.items()}
        leading, path = (
            np.hstack([offsets[x.name] for x in moved if x.role == role])
            for role in ("leading", "path")
        )
        guides = _guides(leading, path)
        self._jags = jags
        #: What the tuned text needs besides ``jagsdata``.
        self.data: dict[str, object] = {"n.moves": guides.shape[1]}
        for x in moved:
            slopes = offsets[x.name].T @ guides / len(guides)
            self.data[f"{x.name}.centre"] = self._centres[x.name]
            self.data[f"{x.name}.slope"] = slopes if x.over else slopes[0]
        #: The log variances that the stretch follows.
        self.stretching: list[str] = []
        self._stretches = np.ones(len(draws[moved[0].name]))
        count = sum(np.isfinite(self._last[x.name][0]).sum() for x in moved)
        self._aim_stretch(_log_variances(coordinates, draws), path[:, path.any(axis=0)], count)

    @property
    def text(self) -> str:
        return self._jags.text(tuned=True, stretching=self.stretching)

    def resumed(self, chain: int, state: Mapping[str, Array]) -> dict[str, Array]:
        """Starting values that put a chain where it was, with all moves at 0."""
        values = {name: x for name, x in state.items() if not name.endswith(MOVES)}
        for name, last in self._last.items():
            value = last[chain]
            if name in self._centres:
                value = (value - self._centres[name]) / self._stretches[chain]
            values[f"{name}.own"] = value
        return values

    def _aim_stretch(self, variances: Nodes, path: Array, count: int) -> None:
        """Pick the sds that stretch the path. A power is near 1 where one sd sets its wiggles."""
        if not variances:
            return
        logs = np.stack(list(variances.values()), axis=-1)
        centres = logs.mean(axis=(0, 1))
        log_wiggle = np.log(np.square(np.diff(path, axis=1)).mean(axis=1))
        slopes = np.linalg.lstsq((logs - centres).reshape(len(path), -1), log_wiggle, rcond=None)[0]
        chosen = [i for i in np.argsort(-slopes)[:_MOST_STRETCHING] if slopes[i] > _LEAST_POWER]
        # The path is only a part of what is stretched, and the rest should stay as it is.
        powers = np.minimum(slopes[chosen], 1) * path.shape[1] / count
        self.stretching = [list(variances)[i] for i in chosen]
        self._stretches = np.exp((logs[:, -1] - centres)[:, chosen] @ powers / 2)
        self.data |= {"stretch.power": powers, "stretch.from": centres[chosen]}
        self.data |= dict.fromkeys(("n.stretched", "successes"), count)


def _log_variances(coordinates: Sequence[Coordinate], draws: Nodes) -> dict[str, Array]:
    """The draws of each log variance, under its name in the text."""
    return {
        f"{x.name}[{i + 1}]" if x.over else x.name: values
        for x in coordinates
        if x.role == "variance"
        for i, values in enumerate(np.moveaxis(draws[x.name], -1, 0))
    }


def _guides(leading: Array, path: Array) -> Array:
    """Uncorrelated columns with a variance of 1."""
    basis = np.linalg.qr(leading)[0]
    rest = path - basis @ (basis.T @ path)
    components = rest @ np.linalg.eigh(rest.T @ rest)[1][:, ::-1][:, :_PATH_COMPONENTS]
    basis = np.linalg.qr(np.hstack([leading, components]))[0]
    # Each points the way of its largest element, so that rounding cannot turn a move round.
    signs = np.sign(basis[np.abs(basis).argmax(axis=0), np.arange(basis.shape[1])])
    return basis * signs * np.sqrt(len(basis))
