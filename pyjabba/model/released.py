"""What an input offered before it had a ``model``. Users' programs may still ask for these."""

from collections.abc import Callable
from functools import partial
from operator import attrgetter
from typing import TYPE_CHECKING

from pyjabba.arrays import Array, Nodes
from pyjabba.model.model import Model
from pyjabba.model.to_layout import sampler_data

_ON_THE_MODEL = (
    *("series", "q_priors", "rules", "expected", "observation_sd", "penalty_log_density"),
    *("dynamics", "dynamics_in"),
)
_ON_ITS_PRODUCTION = ("target", "parameter_nodes", "posterior_nodes")


def _status_with_prior(model: Model) -> Callable[[Nodes], Array | None]:
    return model.status_priors[0].draws if model.status_priors else lambda nodes: None


_FROM_MODEL: dict[str, Callable[[Model], object]] = {
    **{name: attrgetter(name) for name in _ON_THE_MODEL},
    **{name: attrgetter(f"production.{name}") for name in _ON_ITS_PRODUCTION},
    "curves": lambda model: list(model.indices.exploitable or ()),
    "further_estimates": lambda x: partial(x.production.further_estimates, years=x.years),
    "sampler_data": sampler_data,
    "status_prior_node": lambda model: next((x.node for x in model.status_priors), None),
    "status_with_prior": _status_with_prior,
}


class ReleasedNames:
    """Answers those names from the model. mypy is not told, so that pyjabba cannot use them."""

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> object:
            if name not in _FROM_MODEL:
                raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
            return _FROM_MODEL[name](self.model)
