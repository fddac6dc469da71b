"""What an operating model gave: each replicate's data, and the truth behind them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pyjabba import checks
from pyjabba.arrays import Array, Nodes
from pyjabba.simulation.population import Population


@dataclass(frozen=True, eq=False, repr=False)
class Replicates:
    """The replicates of an operating model, numbered from 1."""

    years: NDArray[np.int64]
    population: Population
    #: Each index with axes (year, replicate), and the standard error that is reported with it.
    indices: Nodes
    se: Mapping[str, Any]
    #: The log of recruitment over its stock-recruit curve, with axes (year, replicate).
    deviations: Array

    def __len__(self) -> int:
        return self._catch.shape[1]

    def __repr__(self) -> str:
        return f"<Replicates: {len(self)}, of the years {self.years[0]} to {self.years[-1]}>"

    def data(self, replicate: int = 1) -> dict[str, pd.DataFrame]:
        """One replicate's tables "catch", "cpue" and "se", ready for ``build_jabba``."""
        column = checks.integer("replicate", replicate, at_least=1, at_most=len(self)) - 1
        cpue = {name: values[:, column] for name, values in self.indices.items()}
        se = {name: np.where(np.isnan(cpue[name]), np.nan, self.se[name]) for name in cpue}
        tables = {"catch": {"Catch": self._catch[:, column]}, "cpue": cpue, "se": se}
        return {name: pd.DataFrame({"Year": self.years} | each) for name, each in tables.items()}

    @cached_property
    def truth(self) -> pd.DataFrame:
        """By replicate and year: catch, biomass, F, recruitment, status, reference points."""
        quantities = {"catch": self._catch} | self.population.quantities()
        quantities["deviation"] = self.deviations
        rows = pd.MultiIndex.from_product(
            [range(1, len(self) + 1), self.years], names=["replicate", "year"]
        )
        return pd.DataFrame({name: x.T.ravel() for name, x in quantities.items()}, index=rows)

    @cached_property
    def _catch(self) -> Array:
        return self.population.catch
