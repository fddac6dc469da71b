"""Aiming the moves of a JAGS model along the ridges that its own draws have shown.

A few guides are taken from the draws: the leading coordinates, such as log K, and the two main
components of the biomass path that they leave unexplained. Made uncorrelated, each guide gets one
move, whose slopes are the regression of every coordinate on it. If the posterior were normal, one
sweep over the moves would then draw the guides afresh. ``jags_models/coordinates.py`` shows why no
choice of slopes can change the posterior.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from jags_models.coordinates import MOVES
from jags_models.text import Coordinate
from pyjabba.arrays import Array, Nodes

_PATH_COMPONENTS = 2


class Tuning:
    """From draws of the coordinates, each as (chain, draw, element)."""

    def __init__(self, coordinates: Sequence[Coordinate], draws: Nodes) -> None:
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
        #: What the tuned text needs besides ``jagsdata``.
        self.data: dict[str, object] = {"n.moves": guides.shape[1]}
        for x in moved:
            slopes = offsets[x.name].T @ guides / len(guides)
            self.data[f"{x.name}.centre"] = self._centres[x.name]
            self.data[f"{x.name}.slope"] = slopes if x.over else slopes[0]
        self._stretches = np.ones(len(draws[moved[0].name]))
        for x in coordinates:
            if x.role == "variance":
                count = sum(np.isfinite(self._last[x.name][0]).sum() for x in moved)
                self._aim_stretch(draws[x.name][..., 0], path[:, path.any(axis=0)], count)

    def resumed(self, chain: int, state: Mapping[str, Array]) -> dict[str, Array]:
        """Starting values that put a chain where it was, with all moves at 0."""
        values = {name: x for name, x in state.items() if not name.endswith(MOVES)}
        for name, last in self._last.items():
            value = last[chain]
            if name in self._centres:
                value = (value - self._centres[name]) / self._stretches[chain]
            values[f"{name}.own"] = value
        return values

    def _aim_stretch(self, log_variance: Array, path: Array, count: int) -> None:
        """The power is 1 where the process sd sets the path's wiggles, and 0 where the data do."""
        log_sd = (log_variance - log_variance.mean()) / 2
        log_wiggle = np.log(np.square(np.diff(path, axis=1)).mean(axis=1)) / 2
        slope = log_wiggle @ log_sd.ravel() / np.square(log_sd).sum()
        power = float(np.clip(slope, 0, 1)) * path.shape[1] / count
        self._stretches = np.exp(power * log_sd[:, -1])
        self.data |= {"stretch.power": power, "stretch.from": log_variance.mean()}
        self.data |= dict.fromkeys(("n.stretched", "successes"), count)


def _guides(leading: Array, path: Array) -> Array:
    """Uncorrelated columns with a variance of 1."""
    basis = np.linalg.qr(leading)[0]
    rest = path - basis @ (basis.T @ path)
    components = rest @ np.linalg.eigh(rest.T @ rest)[1][:, ::-1][:, :_PATH_COMPONENTS]
    basis = np.linalg.qr(np.hstack([leading, components]))[0]
    # Each points the way of its largest element, so that rounding cannot turn a move round.
    signs = np.sign(basis[np.abs(basis).argmax(axis=0), np.arange(basis.shape[1])])
    return basis * signs * np.sqrt(len(basis))
