"""Taking elements out of an R list, with a clear error where one is absent or misshapen."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pyjabba.errors import InputError, SamplerError
from r_compat.errors import FormatError, RError, RUnavailableError


@contextlib.contextmanager
def translated_errors() -> Iterator[None]:
    """Turn r_compat's exceptions into pyjabba's."""
    try:
        yield
    except (FormatError, RUnavailableError) as error:
        raise InputError(str(error)) from error
    except RError as error:
        raise SamplerError(str(error)) from error


@contextlib.contextmanager
def reading(where: object) -> Iterator[None]:
    """Report an object whose parts do not fit together as bad input, and name its source."""
    try:
        yield
    except (InputError, FormatError) as error:
        raise InputError(f"Cannot read {where}: {error}") from error
    except (LookupError, ValueError, TypeError, AttributeError, ArithmeticError) as error:
        detail = f"it has no element {error}" if isinstance(error, KeyError) else error
        raise InputError(
            f"Cannot read {where}: its layout is not one that pyjabba knows ({detail}). It may "
            "come from a fork of JABBA, or a release after 2.3.5. build_jabba can rebuild the "
            "model from its tables."
        ) from error


def numbers(value: object, name: str, *shape: int) -> np.ndarray:
    """An element as floats of the given shape. R drops, and R2jags adds, axes of length 1."""
    array = np.asarray(value, dtype=float)
    if array.squeeze().shape != tuple(length for length in shape if length != 1):
        raise ValueError(f"{name} has the shape {array.shape}, where {shape} is needed")
    return np.ascontiguousarray(array).reshape(shape)


def whole_numbers(value: object, name: str, *shape: int) -> np.ndarray:
    """An element as integers of the given shape."""
    array = numbers(value, name, *shape)
    if not (np.abs(array) < 2**31).all() or (array != array.round()).any():
        raise ValueError(f"{name} must hold whole numbers")
    return array.astype(np.int64)


def unboxed(value: object) -> Any:
    """R has no scalars: make one of a vector of length 1. Factors become text."""
    if isinstance(value, Mapping):
        return {name: unboxed(element) for name, element in value.items()}
    if isinstance(value, pd.DataFrame):
        return without_factors(value)
    array = np.asarray(value)
    if array.size == 1:
        return array.item()
    return array.tolist() if array.dtype == object else array


def without_factors(frame: pd.DataFrame, keep: str | None = None) -> pd.DataFrame:
    """Before R 4, every text column was a factor."""
    factors = [x for x, dtype in frame.dtypes.items() if dtype == "category" and x != keep]
    return frame.assign(**{name: frame[name].astype(str) for name in factors})
