"""What the loop needs of a true stock, whatever its kind."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

from pyjabba.arrays import Array
from pyjabba.mse.data import Record
from pyjabba.mse.trials import Trial


class Fished(NamedTuple):
    """What a year's fishing came to."""

    catch: float
    #: F / Fmsy.
    harvest: float


class IndexNoise(NamedTuple):
    """An index's true log sd, and the degrees of freedom if its errors are Student's t."""

    sd: float
    df: float | None = None


class Living(Protocol):
    """A stock on its way through the years to come."""

    @property
    def stock(self) -> float:
        """B / Bmsy at the start of this year."""

    def catch_at(self, harvest: float) -> float:
        """This year's catch at a given F / Fmsy."""

    def fish(self, asked: float, max_harvest: float) -> Fished:
        """Take the catch, or at most that share of the exploitable biomass, and move on a year."""

    def indices(self) -> Mapping[str, Array]:
        """Each index without error, in the years that have been fished."""


class TrueStock(Protocol):
    """One replicate's stock at the end of the data."""

    @property
    def record(self) -> Record: ...

    @property
    def errors(self) -> Mapping[str, IndexNoise]: ...

    def past(self) -> tuple[Array, Array]:
        """B / Bmsy and F / Fmsy in the years of the record."""

    def start(self, trial: Trial, noise: Array) -> Living:
        """``noise`` is standard normal: for the last year of the data, and for each one after."""
