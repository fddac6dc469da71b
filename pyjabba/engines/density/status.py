"""The priors on status."""

import math

import numpy as np

from pyjabba.arrays import Array
from pyjabba.engines.density.compiling import ARRAY, Fields, FieldTypes, kernel, layout, rows
from pyjabba.engines.density.path import Path
from pyjabba.engines.density.quantities import pull_quantity, quantity
from pyjabba.model.auxiliary import AUXILIARY_TYPES
from pyjabba.model.model import Model

STATUS_PRIOR = layout(year=int, kind=int, log_median=float, sd=float)

FIELDS: FieldTypes = {"status_priors": ARRAY}


def fields(model: Model) -> Fields:
    priors = [
        (x.position, AUXILIARY_TYPES.index(x.quantity), math.log(x.prior.a), x.prior.b)
        for x in model.status_priors
    ]
    return {"status_priors": np.array(priors, STATUS_PRIOR)}


@kernel
def log_density(data: np.record, x: Array, gradient: Array, path: Path) -> float:
    total = 0.0
    for prior in rows(data.status_priors, STATUS_PRIOR):
        status = quantity(prior.kind, path[prior.year], x)[0]
        miss = (math.log(status) - prior.log_median) / prior.sd
        pull_quantity(prior.kind, path[prior.year], -miss / prior.sd / status, x, gradient)
        total -= 0.5 * miss * miss
    return total
