"""One step along a Hamiltonian path, cut into as many leapfrogs as the posterior needs there.

No single step size suits this posterior. It is nearly normal in its bulk, but tens of times
stiffer at the soft bounds, and wherever the catch takes most of the stock. So a step is halved
until the energy stays within a tolerance. It counts only if the same number of leapfrogs would be
chosen on the way back, which keeps the chain reversible and the posterior exact.

This is WALNUTS, with deterministic halving: Bou-Rabee, Carpenter, Kleppe and Liu, "The
within-orbit adaptive leapfrog no-U-turn sampler".
"""

import math

import numpy as np

from pyjabba.arrays import Array
from pyjabba.engines.density.compiling import ARRAY, call, copy, floats, kernel, layout

#: The range that the energy may cover within one step.
TOLERANCE = 3.0
#: A step that needs more leapfrogs than this is a divergence.
MOST_LEAPFROGS = 1024
#: What ``step`` returns in place of a number of leapfrogs.
IRREVERSIBLE, DIVERGED = 0, -1

#: A log density ``double density(data, point)``, and the phase that it is evaluated at. A phase is
#: a position, its gradient and a momentum, and then the log density and the energy. ``point``
#: lends the first two parts to the density.
INTEGRATOR = layout(density=int, data=int, point=int, phase=ARRAY, gradients=int)
DENSITY, ENERGY = -2, -1


@kernel
def parts(phase: Array) -> tuple[Array, Array, Array]:
    """The position, the gradient and the momentum."""
    n = len(phase) // 3
    return phase[:n], phase[n : 2 * n], phase[2 * n : 3 * n]


@kernel
def step(integrator: np.record, start: Array, end: Array, size: float) -> int:
    """Move from one phase to the next. Returns the leapfrogs that it took, or why it failed."""
    count = _fewest_leapfrogs(integrator, start, size, MOST_LEAPFROGS)
    if count == 0:
        return DIVERGED
    copy(floats(integrator.phase), end)
    return IRREVERSIBLE if _fewest_leapfrogs(integrator, end, -size, count // 2) else count


@kernel
def _fewest_leapfrogs(integrator: np.record, start: Array, size: float, most: int) -> int:
    """The least power of 2 that keeps to the tolerance, or 0 if there is none up to ``most``."""
    count = 1
    while count <= most:
        copy(start, floats(integrator.phase))
        if _keeps_energy(integrator, size / count, count):
            return count
        count *= 2
    return 0


@kernel
def _keeps_energy(integrator: np.record, size: float, count: int) -> bool:
    """Take ``count`` leapfrogs, but give up as soon as the energy strays."""
    phase = floats(integrator.phase)
    z, gradient, momentum = parts(phase)
    lowest = highest = phase[ENERGY]
    for _ in range(count):
        for i in range(len(z)):
            momentum[i] += 0.5 * size * gradient[i]
            z[i] += size * momentum[i]
        phase[DENSITY] = call(integrator.density, integrator.data, integrator.point)
        integrator.gradients += 1
        for i in range(len(z)):
            momentum[i] += 0.5 * size * gradient[i]
        energy = set_energy(phase)
        lowest, highest = min(lowest, energy), max(highest, energy)
        # Under fastmath, ``isfinite`` of a sum may be folded to True.
        if not abs(energy) < math.inf or highest - lowest > TOLERANCE:
            return False
    return True


@kernel
def set_energy(phase: Array) -> float:
    """|momentum|^2 / 2 - log density."""
    momentum, total = parts(phase)[2], 0.0
    for i in range(len(momentum)):
        total += momentum[i] * momentum[i]
    phase[ENERGY] = 0.5 * total - phase[DENSITY]
    return phase[ENERGY]
