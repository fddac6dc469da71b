"""Whether the chains have weighed a posterior's modes against each other."""

import numpy as np

from pyjabba.arrays import Array
from pyjabba.engines.approximation.modes import Mode
from pyjabba.engines.density.target import Target
from pyjabba.engines.mixing import key_quantities
from pyjabba.model.model import Model

#: Chains disagree if their shares of draws in a mode are further apart than this.
_SPREAD = 0.5
#: A mode is neglected if the draws give it less than this multiple of its approximate weight.
_NEGLECT = 0.05


def modes_problem(model: Model, target: Target, modes: list[Mode], u: Array) -> str | None:
    """In plain words, why the draws of u (chain, draw, ...) may weigh the modes wrongly."""
    nearest = np.argmin([mode.normal.squared_distance(u) for mode in modes], axis=0)
    shares = (nearest[..., None] == np.arange(len(modes))).mean(axis=1)
    neglected = shares.mean(axis=0) < _NEGLECT * np.array([mode.weight for mode in modes])
    if np.ptp(shares, axis=0).max() <= _SPREAD and not neglected.any():
        return None
    nodes = target.nodes(np.array([mode.normal.x for mode in modes]), np.random.default_rng(0))
    quantities = key_quantities(model.derive(nodes), len(model.years))
    places = (
        f"roughly {mode.weight:.0%} at "
        + ", ".join(f"{name} = {values[i]:.3g}" for name, values in quantities.items())
        for i, mode in enumerate(modes)
    )
    return (
        f"The posterior has {len(modes)} modes: {'; '.join(places)}. The chains pass between them "
        "too seldom to weigh them, so the estimates are not reliable. Look for indices that "
        "contradict each other, or the priors, and fit each explanation as its own scenario."
    )
