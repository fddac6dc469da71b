"""What the parts of a model have in common."""

from dataclasses import dataclass, fields

import numpy as np

from pyjabba.model.nodes import Rule, Shapes
from pyjabba.priors.distributions import Prior


@dataclass(frozen=True, eq=False)
class Frozen:
    """A value that nothing can change: it keeps read-only copies of its arrays."""

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if isinstance(value, np.ndarray):
                copy = np.array(value, order="C")
                copy.flags.writeable = False
                object.__setattr__(self, field.name, copy)


class Part(Frozen):
    """One part of a model. Results, diagnostics and plots learn of its parameters from here."""

    @property
    def sampled(self) -> Shapes:
        """The nodes that an engine draws for this part."""
        return {}

    @property
    def priors(self) -> dict[str, Prior]:
        """The prior of each parameter that it estimates, under its label in ``fit.pars``."""
        return {}

    @property
    def rules(self) -> dict[str, Rule]:
        """How its other nodes follow from those that were drawn."""
        return {}
