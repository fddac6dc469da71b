"""The draws on which advice rests: those of a fit, of several, or of an ensemble."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Protocol, runtime_checkable

import pandas as pd

from pyjabba.errors import InputError
from pyjabba.projections.draws import Fits
from pyjabba.projections.pool import FleetMix, Pool, Weights, pool_fits
from pyjabba.results.fit import JabbaFit

#: An ensemble is thinned to about this many draws.
_ENSEMBLE_DRAWS = 20_000


@runtime_checkable
class WeightedRuns(Protocol):
    """An ensemble, which is built in a later layer."""

    @property
    def members(self) -> Mapping[str, object]: ...

    @property
    def weights(self) -> pd.Series: ...


def ensemble_fits(ensemble: WeightedRuns) -> dict[str, JabbaFit]:
    """The members that count, as copies, so that what is derived is not left on them."""
    fits = {}
    for name in ensemble.weights.index:
        if not isinstance(member := ensemble.members[name], JabbaFit):
            raise InputError(
                f"The member {name!r} has draws of status but no dynamics, so it cannot be "
                "projected. Give it a weight of 0 to project the others."
            )
        fits[name] = dataclasses.replace(member)
    return fits


def ensemble_thinning(ensemble: WeightedRuns, other_weights: bool) -> int:
    """The ``thin`` that keeps about 20,000 draws under the ensemble's weights, and no others."""
    if other_weights:
        raise InputError("An ensemble is projected with its own weights. Use weighted() first.")
    fits, weights = ensemble_fits(ensemble), ensemble.weights
    draws = min(len(fits[name].posteriors["K"]) / weight for name, weight in weights.items())
    return math.ceil(draws / _ENSEMBLE_DRAWS)


def pooled(source: Fits | WeightedRuns, weights: Weights, fleet_mix: FleetMix) -> Pool:
    """The draws, in proportion to the weights of their fits."""
    if not isinstance(source, WeightedRuns):
        return pool_fits(source, weights, 1, fleet_mix)
    fits, thin = ensemble_fits(source), ensemble_thinning(source, weights is not None)
    return pool_fits(fits, list(source.weights), thin, fleet_mix)
