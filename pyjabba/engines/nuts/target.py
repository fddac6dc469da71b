"""What a model gives the NUTS engine.

Each kind of model has a module in this package, named after ``ModelInput.kind``, with

    def target(jbinput, inits: dict, rng: numpy.random.Generator) -> Target

``jabba.py`` and ``jabba_density.py`` are the example. The engine sees a vector ``x`` that holds
the *logs* of the ``parameters``, in order, followed by the ``states``. It applies each
parameter's prior and bounds itself. The model supplies the rest of the log density, up to a
constant, in plain centred form; decorrelating it is the engine's job:

    DATA = layout(years=int, catch=ARRAY, ...)

    @c_function(numba.float64, DATA, POINT)
    def density(data, point):
        x, gradient = floats(point.x), floats(point.gradient)  # the gradient arrives as zeros
        ...
        return log_density  # -inf or NaN rejects the point

Chains share ``data``, so scratch values go in ``floats(point.work)``. Helpers are marked with
``@kernel`` and imported by name; ``pieces.py`` has the production function, the soft bound and
the likelihood of a series. What the data do not inform, such as biomass after the last year, is
better drawn in ``nodes`` than sampled. ``whitening.Posterior(target).evaluate`` gives the log
density and its gradient, for tests.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyjabba.arrays import Array
from pyjabba.engines.nuts.compiling import ARRAY, Struct, layout
from pyjabba.priors.distributions import Prior

POINT = layout(x=ARRAY, gradient=ARRAY, work=ARRAY)


@dataclass(frozen=True)
class Parameter:
    """A positive parameter. All values are on its natural scale."""

    #: Where the search for the posterior starts; the value itself, if fixed.
    start: float
    #: None is flat on the log scale, for a prior that the model's density applies.
    prior: Prior | None = None
    #: Bounds besides those of a uniform, log-uniform or beta prior.
    bounds: tuple[float, float] = (0.0, math.inf)
    #: The sd of a normal penalty on the log distance beyond the bounds; 0 makes them hard.
    softness: float = 0.0
    fixed: bool = False
    #: For an unbounded lognormal parameter, a value above which the model's own density falls
    #: steeply. The sampler slows down there; the posterior does not change.
    cliff: float | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Target:
    """One posterior."""

    #: The model's ``c_function``, and the struct that it reads.
    density: Callable[[], Any]
    data: Struct
    parameters: Sequence[Parameter]
    #: Starting values of the unbounded latent states, in time order.
    states: Array
    #: States further apart than this share no term of the density.
    bandwidth: int
    #: The position among the parameters of the states' variance, if there is one.
    process_variance: int | None = None
    #: The length of ``point.work``.
    work: int = 0
    #: From draws of ``x``, one to a row, to the draws of the nodes that the engine returns.
    nodes: Callable[[Array, np.random.Generator], dict[str, Array]]
