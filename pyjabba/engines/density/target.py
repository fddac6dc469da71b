"""A posterior, as a sampler sees it.

The sampler moves a vector ``x`` that holds the *logs* of the ``parameters``, in order, followed by
the ``states``. It applies each parameter's prior and bounds itself. The ``density`` supplies the
rest of the log density, up to a constant, in plain centred form; decorrelating it is the sampler's
job. It reads ``point.x``, adds to ``point.gradient``, which arrives as zeros, and returns -inf or
NaN to reject a point. Chains share ``data``, so scratch values go in ``point.work``.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pyjabba.arrays import Array
from pyjabba.engines.density.c_functions import CFunction
from pyjabba.engines.density.compiling import ARRAY, Struct, layout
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
    #: Whether it is a variance that holds the states, though its prior is no inverse gamma.
    is_variance: bool = False
    #: For an unbounded lognormal parameter, a value above which the model's own density falls
    #: steeply. The sampler slows down there; the posterior does not change.
    cliff: float | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Target:
    """One posterior."""

    #: The model's ``c_function``, and the struct that it reads.
    density: Callable[[], CFunction]
    data: Struct
    parameters: Sequence[Parameter]
    #: Starting values of the unbounded latent states, in time order.
    states: Array
    #: The states of a year: log P, and where this is 2, the deviate of its catch.
    stride: int
    #: States further apart than this share no term of the density.
    bandwidth: int
    #: The position among the parameters of the states' variance, if there is one.
    process_variance: int | None = None
    #: What each chain gets a copy of, as ``point.work``.
    work: np.ndarray
    #: From draws of ``x``, one to a row, to the draws of the nodes that the engine returns.
    nodes: Callable[[Array, np.random.Generator], dict[str, Array]]
