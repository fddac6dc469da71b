"""Aiming the moves of a JAGS model along the ridges that its own draws have shown.

A few guides are taken from the draws: the leading coordinates, such as log K, and the two main
components of the biomass path that they leave unexplained. Made uncorrelated, each guide gets one
move, whose slopes are the regression of every coordinate on it. If the posterior were normal, one
sweep over the moves would then draw the guides afresh. ``jags_models/coordinates.py`` shows why no
choice of slopes can change the posterior.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from jags_models.coordinates import MOVES, StateSpaceModel
from jags_models.text import Coordinate
from pyjabba.arrays import Array, Nodes

_PATH_COMPONENTS = 2
#: To update an sd that stretches costs as much as a move, so only the few that matter do.
_MOST_STRETCHING, _LEAST_POWER = 3, 0.15


class Tuning:
    """From draws of the coordinates, each as (chain, draw, element)."""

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
        """An sd's power is near 1 where it alone sets the size of the path's wiggles."""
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
    """Each element, under its name in the text."""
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
