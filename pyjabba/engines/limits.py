"""The largest models that the engines take. docs/validation/limits.md has what they cost."""

import numpy as np

from pyjabba.errors import InputError
from pyjabba.model.model import Model

#: Values of the indices and auxiliary series: in any fit, and where JAGS picks its own length.
MOST_VALUES, MOST_VALUES_FOR_JAGS = 20_000, 2500


def observed_values(model: Model) -> int:
    return sum(int(np.isfinite(series.fitted).sum()) for series in model.series)


def require_size(model: Model, engine: str, ni: int | None) -> None:
    """Refuse a fit that would take hours."""
    count = observed_values(model)
    found = f"The indices and auxiliary series hold {count:,} values, and the limit"
    if count > MOST_VALUES:
        raise InputError(
            f"{found} for a fit is {MOST_VALUES:,}. Leave some series out, or average those that "
            "measure the same thing."
        )
    if engine == "jags" and ni is None and count > MOST_VALUES_FOR_JAGS:
        raise InputError(
            f"{found} for JAGS to run until it has converged is {MOST_VALUES_FOR_JAGS:,}. Fit with "
            'engine="nuts", or give ni.'
        )
