"""The raw tables of a Stock Synthesis run, with the lookups that every summary of them needs."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pyjabba.errors import MissingResultError
from r_compat.ss3.names import TABLES, Elements


@dataclass(frozen=True, eq=False)
class Output:
    """``elements`` has r4ss's names. ``name`` is what messages call the run."""

    name: str
    elements: Elements

    def table(self, element: str) -> pd.DataFrame:
        """A table, or an error that names its keyword in the report."""
        if element not in self.elements:
            raise MissingResultError(
                f"The run {self.name} has no {TABLES[element][0]} table (r4ss's {element}). "
                "If it applies to this model, run Stock Synthesis with full reporting."
            )
        return self.elements[element]

    def in_data_years(self, element: str) -> pd.DataFrame:
        """A table without its equilibrium, benchmark and forecast rows."""
        table = self.table(element)
        return table[table["Yr"].between(self.years[0], self.years[-1])]

    @cached_property
    def years(self) -> pd.Index:
        return pd.Index(
            np.arange(self.elements["startyr"], self.elements["endyr"] + 1), name="year"
        )

    @cached_property
    def step(self) -> float:
        """The length in years of what the run calls a year. It is below 1 with seasons as years."""
        total = float(np.sum(self.elements["seasdurations"]))
        return total if 0 < total < 0.99 else 1.0

    @cached_property
    def changes_sex(self) -> bool:
        """Whether the fish are hermaphrodites, for which alone SS3 reports male spawners."""
        return bool(self.table("timeseries").columns.str.startswith("MaleSpawnBio").any())

    @cached_property
    def fleet_names(self) -> dict[int, str]:
        """Each fleet's name by its number. A name that is used twice gains the number."""
        uses = Counter[str](self.elements["FleetNames"])
        return {
            number: name if uses[name] == 1 else f"{name} ({number})"
            for number, name in enumerate(self.elements["FleetNames"], 1)
        }

    @cached_property
    def sex_names(self) -> dict[int, str]:
        two = self.elements["timeseries"].columns.str.startswith("SmryBio_SX:2").any()
        return {1: "female", 2: "male"} if two else {1: "all"}

    @cached_property
    def quantities(self) -> pd.DataFrame:
        """The derived quantities by label. SS3's 0 for an unknown standard deviation is NaN."""
        table = self.table("derived_quants").drop_duplicates("Label").set_index("Label")
        return table[["Value"]].assign(StdDev=table["StdDev"].where(table["StdDev"] > 0))

    @cached_property
    def has_hessian(self) -> bool:
        return bool((self.table("derived_quants")["StdDev"] > 0).any())

    def parameter(self, pattern: str) -> float | None:
        """The first parameter whose whole label matches, if there is one."""
        table = self.table("parameters")
        values = table.loc[table["Label"].astype(str).str.fullmatch(pattern), "Value"].dropna()
        return float(values.iloc[0]) if len(values) else None

    def every_year(self, table: pd.DataFrame) -> pd.DataFrame:
        """Carry rows forward over the years, where SS3 wrote only the years with a change.

        The last level of the index is Yr.
        """
        keys = table.index.droplevel("Yr").unique().to_frame(index=False)
        full = pd.MultiIndex.from_frame(keys.merge(pd.DataFrame({"Yr": self.years}), how="cross"))
        return table.reindex(full).groupby(list(keys.columns)).ffill()


def by_bin(table: pd.DataFrame, keys: list[str], name: str) -> pd.DataFrame:
    """The columns of a table that are named by an age or a length, indexed by ``keys``."""
    bins = pd.to_numeric(table.columns.to_series(), errors="coerce").dropna()
    values = table.set_index(keys)[bins.index]
    return values.set_axis(
        pd.Index(bins.to_numpy(int if name == "age" else float), name=name), axis=1
    )
