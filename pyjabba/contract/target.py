"""A posterior as the engines see it. They know nothing else of a model.

An engine moves a vector ``x`` that holds the *logs* of the ``parameters``, in order, followed by
the ``states``. It applies each parameter's prior and bounds itself. The ``density`` supplies the
rest of the log density, up to a constant, in plain centred form; decorrelating it is the engine's
job. It reads ``point.x``, adds to ``point.gradient``, which arrives as zeros, and returns -inf or
NaN to reject a point. Chains share ``data``, so scratch values go in ``point.work``.

Data travel as one C struct behind a pointer, so a single compiled function serves every input.
``compiling.plain_target`` makes a target from a plain function and a table.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from pyjabba.base import Array, Nodes
from pyjabba.life import Prior

#: The type of a struct's field that holds an array, as its address and length.
ARRAY = np.dtype((np.int64, 2))

#: The types of a struct's fields, and values for them.
FieldTypes = dict[str, DTypeLike]
Fields = dict[str, ArrayLike]


def layout(**fields: DTypeLike) -> np.dtype:
    """The layout of a struct, whose fields are each ``float``, ``int`` or ``ARRAY``."""
    return np.dtype(list(fields.items()), align=True)


class Struct:
    """Values laid out for compiled code. It keeps its arrays alive.

    A field that is not given is 0, or an empty array.
    """

    def __init__(self, fields: np.dtype, **values: ArrayLike) -> None:
        self.record = np.zeros(1, fields)
        self.address = self.record.ctypes.data
        self.arrays = {}
        for name, value in values.items():
            if fields[name] == ARRAY:
                array = self.arrays[name] = np.ascontiguousarray(value)
                value = array.ctypes.data, array.size
            self.record[name] = value

    def __getitem__(self, name: str) -> np.ndarray:
        return self.arrays[name] if name in self.arrays else self.record[name][0]


POINT = layout(x=ARRAY, gradient=ARRAY, work=ARRAY)


class CFunction(Protocol):
    """A compiled function."""

    @property
    def address(self) -> int: ...

    @property
    def cache_hits(self) -> int: ...

    def ctypes(self, *arguments: int) -> object: ...


class Density(Protocol):
    """``double density(data, point)``, as ``compiling.c_function`` declares it."""

    def __call__(self) -> CFunction:
        """The function, compiled or loaded on first use."""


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
    #: The node that it belongs to. Several parameters may share one.
    name: str = ""
    #: Whether it sets the ends of the main intervals. Its tails are drawn more often, and it can
    #: be profiled.
    is_leading: bool = False
    #: Whether the states follow it along a curve, and not a line.
    bends_states: bool = False
    #: Whether it is a correlation of the states, at whose limit the joint density has no bound.
    is_correlation: bool = False


class Walls(NamedTuple):
    """Soft bounds that the density puts on the first state of each of the first ``steps``."""

    lower: float = -math.inf
    upper: float = math.inf
    #: The sd of the normal penalty on the distance beyond them.
    sd: float = 1.0
    steps: int = 0


class Watched(NamedTuple):
    """The draws by which chains are judged. The first axis of each array runs over draws."""

    #: Quantities that each get a row in the table of R-hat and ESS.
    keys: Mapping[str, Array]
    #: Many quantities, of which only the worst gets the row. Its name ends in "_worst".
    groups: Mapping[str, Sequence[Array]]
    #: What a warning calls a row, where its name will not do.
    words: Mapping[str, str]


class Prediction(NamedTuple):
    """One observation, and the model as it stood before that was made."""

    series: str
    year: int
    #: On the scale on which its error is normal or Student t.
    observed: float
    #: The density's data, without this observation or any later one.
    data: Struct
    #: From nodes, each draw's expected value on that scale, and the scale of its error.
    moments: Callable[[Nodes], tuple[Array, Array]]
    #: The degrees of freedom of a Student t error; None for a normal one.
    df: float | None = None


class Pin(NamedTuple):
    """How a profile holds a quantity that is no parameter."""

    #: Its label among the target's ``estimates``.
    estimate: str
    #: The density's data, with a narrow prior that holds the quantity at a value.
    data: Callable[[float], Struct]


def single_nodes(nodes: Nodes) -> dict[str, Array]:
    """The nodes that have one number in each draw."""
    return {name: draws for name, draws in nodes.items() if draws.ndim == 1}


def every_node(nodes: Nodes) -> Watched:
    """Each single node that is not fixed, and the worst element of each of the others."""
    keys = {name: draws for name, draws in single_nodes(nodes).items() if np.ptp(draws) > 0}
    return Watched(keys, {f"{name}_worst": [x] for name, x in nodes.items() if x.ndim > 1}, {})


@dataclass(frozen=True, eq=False, kw_only=True)
class Target:
    """One posterior, with at least one free parameter and one state.

    A function here that takes nodes is given what ``nodes`` returns.
    """

    density: Density
    data: Struct
    parameters: Sequence[Parameter]
    #: Starting values of the unbounded latent states, in time order.
    states: Array
    #: States further apart than this share no term of the density.
    bandwidth: int
    #: From draws of ``x``, one to a row, to the draws of the nodes that an engine returns.
    nodes: Callable[[Array, np.random.Generator], dict[str, Array]]
    #: The number of states in each step of time.
    stride: int = 1
    #: What each chain gets a copy of, as ``point.work``.
    work: np.ndarray = field(default_factory=lambda: np.zeros(0))

    #: What decides when the chains have converged.
    watched: Callable[[Nodes], Watched] = every_node
    #: The quantities that are reported at a mode, by label.
    estimates: Callable[[Nodes], dict[str, Array]] = single_nodes
    #: The labels of those on which advice rests. Their intervals set Laplace's number of draws.
    headline: Sequence[str] = ()

    # These help the engines along, and leave the posterior as it is.
    #: The position among the parameters of the states' variance.
    process_variance: int | None = None
    #: The positions of two parameters a and b, where each step's first state s is the log of an
    #: abundance whose change has a term in exp(-s) / a and one in b exp(s).
    drift: tuple[int, int] | None = None
    walls: Walls = field(default_factory=Walls)
    #: Values of x from which to look for further modes, the most telling first. By default they
    #: are scattered at random.
    starts: Callable[[np.random.Generator], Iterator[Array]] | None = None

    #: For one-step-ahead residuals: each observation, the latest first.
    predictions: Callable[[], Iterator[Prediction]] | None = None
    #: For profiles: named parts of the log density at one draw, such as each series' likelihood.
    terms: Callable[[Nodes], dict[str, float]] | None = None
    pins: Mapping[str, Pin] = field(default_factory=dict)

    @property
    def start(self) -> Array:
        """x at the starting values."""
        return np.r_[np.log([parameter.start for parameter in self.parameters]), self.states]

    @property
    def variances(self) -> list[int]:
        """The positions in x of the free variances."""
        return [
            at
            for at, x in enumerate(self.parameters)
            if x.is_variance
            or at == self.process_variance
            or (x.prior and x.prior.family == "inverse gamma")
            if not x.fixed
        ]

    def nodes_at(self, x: Array) -> dict[str, Array]:
        """The nodes at x, or at its rows. Any that x leaves open are draws from their priors."""
        return self.nodes(np.atleast_2d(x), np.random.default_rng(0))
