"""The result of a closed-loop test, and its performance statistics."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd

from pyjabba.analysis import RULE_KEYS, HarvestRule
from pyjabba.base import Array, InputError, PathLike, Years, checks, printable, warn
from pyjabba.contract import Labels, Table, input_class
from pyjabba.results import input_fields, listening, read_plain, rounded, write_plain
from pyjabba.studies.mse.adoption import CatchLimit, by_year
from pyjabba.studies.mse.loop import COLUMNS, REFERENCE, Conditions, Trial
from pyjabba.studies.mse.manager import Estimate
from pyjabba.studies.mse.procedures import Data, IndexRule, InputPool, Procedure
from pyjabba.tables import series_with_se

#: What each statistic means, in the order of a summary's columns.
STATISTICS = {
    "green": "Chance of the green quadrant",
    "below_limit": "Chance below the limit, mean year",
    "ever_below_limit": "Chance ever below the limit",
    "worst_below_limit": "Chance below the limit, worst year",
    "mean_catch": "Mean catch",
    "catch_change": "Yearly change in catch",
    "closure": "Chance of closure",
    "stock": "Mean B/Bmsy",
    "capped": "Years with the harvest capped",
    "fallback": "Limits set by the fallback",
}

#: The quantities of an assessment that are set beside the truth, by their names in ``Estimate``.
ESTIMATED = {"stock": "B/Bmsy", "harvest": "F/Fmsy", "MSY": "MSY", "biomass": "Biomass"}

#: The name of the reported catch among the simulated series.
CATCH = "catch"

#: An index whose past mean has moved by less than this share has kept its scale.
SAME_SCALE = 0.01

#: A stock that is held exactly at Bmsy or Fmsy must not change quadrant by rounding.
_ROUNDING = 1e-9

#: The first and last year, both included.
Period = Sequence[int] | None


def quadrants(stock: Array, harvest: Array) -> dict[str, Array]:
    """1 where the stock is in each of Kobe's quadrants, and 0 elsewhere."""
    healthy, spared = stock >= 1 - _ROUNDING, harvest <= 1 + _ROUNDING
    found = {"green": healthy & spared, "yellow": ~healthy & spared}
    found |= {"orange": healthy & ~spared, "red": ~healthy & ~spared}
    return {name: x.astype(float) for name, x in found.items()}


def by_replicate(paths: Mapping[str, Array], limit: float) -> dict[str, Array]:
    """Each statistic's value in each replicate, from arrays with axes (replicate, year).

    The three chances below the limit are ICES's risks 1, 2 and 3. The change in catch is
    sum |C[t] - C[t-1]| / sum C[t], as in FLR's IACC, and 0 without any catch. Only steps between
    these years count, and not the step into the first.
    """
    below, catch = paths["stock"] < limit, paths["catch"]
    return {
        "green": quadrants(paths["stock"], paths["harvest"])["green"].mean(axis=1),
        "below_limit": below.mean(axis=1),
        "ever_below_limit": below.any(axis=1).astype(float),
        "worst_below_limit": below[:, below.mean(axis=0).argmax()].astype(float),
        "mean_catch": catch.mean(axis=1),
        "catch_change": _ratio(np.abs(np.diff(catch)), catch),
        "closure": (paths["limit"] == 0).mean(axis=1),
        "stock": paths["stock"].mean(axis=1),
        "capped": paths["capped"].mean(axis=1),
        "fallback": _ratio(paths["fell_back"], paths["decided"]),
    }


def with_errors(values: Mapping[str, Array]) -> dict[str, float]:
    """Each mean over the replicates, and then each one's Monte Carlo error as NAME_se."""
    errors = {
        f"{name}_se": float(x.std(ddof=1) / np.sqrt(len(x))) if len(x) > 1 else np.nan
        for name, x in values.items()
    }
    return {name: float(x.mean()) for name, x in values.items()} | errors


def _ratio(part: Array, whole: Array) -> Array:
    totals = whole.sum(axis=1)
    return np.divide(part.sum(axis=1), totals, out=np.zeros(len(totals)), where=totals > 0)


class Past(NamedTuple):
    """One replicate in the years of its data, and its ``References``."""

    source: str
    stock: Array
    harvest: Array
    catch: Array
    indices: Mapping[str, Array]
    Bmsy: float
    MSY: float
    family: str


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MseResult:
    """The result of ``run_mse``.

    Attributes:
        years: The years after the data.
        procedures: The procedures by name.
        trials: The trials by name, after "reference".
        limit: The B/Bmsy below which risk is counted.
        weights: The weight of each source of true stocks.
        indices: The indices that were still collected.
        unreported: With a truth fitted with ``catch_error="under"``, the share that unreported
            catch adds to the reported one. Every catch and limit includes it.
    """

    #: With axes (replicate, trial, procedure, year, column).
    paths: Array
    #: Likewise, with the fields of ``Estimate`` as columns.
    assessed: Array
    #: Likewise, with a column for each of ``indices`` and one for the reported catch.
    observed: Array
    years: Years
    procedures: Mapping[str, Procedure]
    trials: Mapping[str, Trial]
    conditions: Conditions
    limit: float
    seed: int
    pasts: Sequence[Past]
    weights: pd.Series
    indices: Sequence[str]
    labels: Labels
    unreported: float = 0.0
    #: The models that each procedure fitted, if it fitted any.
    estimators: Mapping[str, InputPool]
    #: Each procedure's table in the TOML file, if the test came from one.
    definitions: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)

    @property
    def n(self) -> int:
        """The number of replicates."""
        return len(self.paths)

    @property
    def managed(self) -> tuple[int, int]:
        """The first and last year under the procedures."""
        return int(self.years[len(self.conditions.interim_catch)]), int(self.years[-1])

    @checks.suggests_arguments
    def summary(
        self, period: Period = None, *, trial: str = REFERENCE, limit: float | None = None
    ) -> pd.DataFrame:
        """A row for each procedure, with each statistic and its Monte Carlo error, NAME_se.

        Args:
            period: (first, last) of the years to count. By default, all under the procedures.
            trial: The name of the trial.
            limit: A B/Bmsy in place of the run's own.

        Returns:
            A table with these columns.

            - ``green`` is the chance of B >= Bmsy and F <= Fmsy, and ``stock`` is the mean B/Bmsy.
            - ``below_limit``, ``ever_below_limit`` and ``worst_below_limit`` are ICES's risks 1, 2
              and 3. They are the chance in the mean year, at least once, and in the worst year.
            - ``mean_catch`` leaves out a trial's unreported catch.
            - ``catch_change`` is the sum of the yearly changes in catch, up or down, over the sum
              of the catches. The step into the period's first year does not count. It is FLR's
              IACC as a share, whereas MSEtool's AAVY averages each year's relative change.
            - ``closure`` is the share of years with a limit of 0, and ``capped`` is the share in
              which ``max_harvest`` cut the catch.
            - ``fallback`` is the share of limits that the fallback set.
        """
        limit = self.limit if limit is None else checks.number("limit", limit, above=0)
        first, last = checked_period(period, self.years) or self.managed
        counted = (self.years >= first) & (self.years <= last)
        rows = [
            with_errors(by_replicate({k: x[:, counted] for k, x in paths.items()}, limit))
            for paths in (self.arrays(name, trial) for name in self.procedures)
        ]
        return pd.DataFrame(rows, index=pd.Index(self.procedures, name="procedure"))

    def robustness(self, period: Period = None) -> pd.DataFrame:
        """The table of ``summary`` for every trial, by trial and procedure."""
        return pd.concat({x: self.summary(period, trial=x) for x in self.trials}, names=["trial"])

    def by_year(self, trial: str = REFERENCE) -> pd.DataFrame:
        """The chances of each Kobe quadrant, ``below_limit`` and ``closure``, by year.

        Each procedure has a row a year. ``fallbacks`` counts the limits that the fallback set.
        """

        def shares(paths: Mapping[str, Array]) -> pd.DataFrame:
            risks = {"below_limit": paths["stock"] < self.limit, "closure": paths["limit"] == 0}
            events = {**quadrants(paths["stock"], paths["harvest"]), **risks}
            table = pd.DataFrame({k: x.mean(axis=0) for k, x in events.items()}, index=self.years)
            return table.assign(fallbacks=paths["fell_back"].sum(axis=0).astype(int))

        tables = {name: shares(self.arrays(name, trial)) for name in self.procedures}
        return pd.concat(tables, names=["procedure", "year"])

    @property
    def trajectories(self) -> pd.DataFrame:
        """A row for each replicate, trial, procedure and year.

        It has the true B/Bmsy (``stock``) and F/Fmsy (``harvest``), the ``limit``, the ``catch``
        under it and any ``unreported`` besides, whether a limit was ``decided``, whether that
        ``fell_back``, whether the harvest was ``capped``, the ``source`` of the true stock, and
        its ``biomass``, which in a stock with ages is spawning output.
        """
        keys = [range(1, self.n + 1), list(self.trials), list(self.procedures), self.years]
        rows = pd.MultiIndex.from_product(keys, names=["replicate", "trial", "procedure", "year"])
        table = pd.DataFrame(self.paths.reshape(len(rows), -1), index=rows, columns=COLUMNS)
        table["source"] = np.repeat(self._each("source"), len(rows) // self.n)
        table["biomass"] = np.repeat(self._each("Bmsy"), len(rows) // self.n) * table["stock"]
        return table.astype(dict.fromkeys(COLUMNS[-3:], bool)).reset_index()

    def arrays(self, procedure: str, trial: str = REFERENCE) -> dict[str, Array]:
        """The numbers of ``trajectories`` for one procedure, with axes (replicate, year)."""
        paths = self._columns(self.paths, COLUMNS, procedure, trial)
        return paths | {"biomass": paths["stock"] * self._each("Bmsy")[:, None]}

    def simulated(self, procedure: str, trial: str = REFERENCE) -> dict[str, Array]:
        """Each simulated index, and the reported "catch", with axes (replicate, year).

        An index has a value in every year, though a procedure saw it only when it was due.
        """
        return self._columns(self.observed, [*self.indices, CATCH], procedure, trial)

    @property
    def estimates(self) -> pd.DataFrame:
        """Each assessment's ``estimate`` of each ``quantity``, its ``truth``, and the ``error``.

        The error is estimate / truth - 1. B/Bmsy and biomass are those at the start of the
        limit's ``year``, and F/Fmsy is that of the year before. Biomass is left out where the
        estimator and the true stock are different kinds of model, which mean different things by
        it. A fit that failed gives no row.
        """
        tables = {
            (trial, name, words): self._beside_truth(name, trial, quantity)
            for trial in self.trials
            for name in self.procedures
            for quantity, words in ESTIMATED.items()
        }
        table = pd.concat(tables, names=["trial", "procedure", "quantity"]).dropna().reset_index()
        return table.assign(error=table["estimate"] / table["truth"].where(lambda x: x > 0) - 1)

    def estimation_error(self) -> pd.DataFrame:
        """By trial, procedure and quantity, the relative errors of all assessments.

        ``bias`` is their median, ``MARE`` that of their size, and ``lower`` and ``upper`` hold 90%.
        """
        errors = self.estimates.groupby(["trial", "procedure", "quantity"], sort=False)["error"]
        columns = {
            "bias": errors.median(),
            "MARE": errors.agg(lambda x: x.abs().median()),
            "lower": errors.quantile(0.05),
            "upper": errors.quantile(0.95),
            "assessments": errors.count(),
        }
        return pd.DataFrame(columns)

    def apply(
        self,
        procedure: str,
        catch: Table | None = None,
        cpue: Table | None = None,
        se: Table | None = None,
        **arguments: Any,
    ) -> CatchLimit:
        """Set a catch limit from real data, with a procedure of this test, by its name.

        It uses the test's estimator, indices and share of unreported catch. The other arguments are
        those of ``apply_procedure``. It warns if an ``IndexRule`` has a ``target``, and its index
        is no longer on the scale of the test.
        """
        tested = self._as_tested(checks.choice("procedure", procedure, self.procedures))
        follows = any(
            isinstance(x, IndexRule) and x.index is None for x in (tested.rule, tested.fallback)
        )
        own = {"indices": list(self.indices) if follows else None, "unreported": self.unreported}
        limit = tested.apply(catch, cpue, se, **own | arguments)
        used = tested.fallback if limit.fell_back else tested.rule
        if isinstance(used, IndexRule) and used.target and cpue is not None:
            self._warn_of_new_scale(used.followed(list(self.indices))[0], cpue)
        return limit

    def index_scales(self, name: str, observed: pd.Series) -> Array:
        """The ratio of an index's mean in ``observed`` to its mean in each replicate's past."""
        scales = np.ones(self.n)
        for i, past in enumerate(self.pasts):
            old = past.indices.get(name, np.empty(0))
            new = observed.reindex(self.years[0] + np.arange(-len(old), 0)).to_numpy()
            if (both := np.isfinite(old * new)).any():
                scales[i] = new[both].mean() / old[both].mean()
        return scales

    def save(self, path: PathLike) -> Path:
        """Write the test to one NetCDF file that ``load_mse`` reads, and return its path.

        The file has the procedures and their estimators, a format version and a checksum. It holds
        no code, so it keeps only the name of a rule that is a function.
        """
        contents = {x.name: getattr(self, x.name) for x in fields(self) if x.name != "estimators"}
        contents |= {
            "procedures": {x: _plain_procedure(self._as_tested(x)) for x in self.procedures},
            "trials": {name: vars(trial) for name, trial in self.trials.items()},
            "conditions": vars(self.conditions),
            "labels": vars(self.labels),
        }
        return write_plain(contents, path, _KIND, FORMAT_VERSION)

    def past(self, name: str) -> Array:
        """The true "stock", "harvest" or "catch" in the past, with axes (replicate, year)."""
        count = min(len(past.catch) for past in self.pasts)
        return np.array([getattr(past, name)[-count:] for past in self.pasts])

    def __repr__(self) -> str:
        table = self.summary()[[x for x in STATISTICS if x not in ("stock", "capped")]]
        heading = (
            f"{self.n} replicates, {'{} to {}'.format(*self.managed)}, limit {self.limit:g} Bmsy"
        )
        shown = table.to_string(formatters={"mean_catch": rounded}, float_format="{:.3f}".format)
        return printable(f"{heading}\n{shown}")

    def _warn_of_new_scale(self, name: str, cpue: Table) -> None:
        with listening():  # the table's warnings were given when it was first read
            observed = by_year(series_with_se(cpue, None, "cpue", None)[0]).get(name, pd.Series())
        if abs((scale := np.median(self.index_scales(name, observed))) - 1) > SAME_SCALE:
            warn(
                f"The past values of {name} are now {scale:.3g} times those of the test, but the "
                f"rule's target is on the old scale. If it was rescaled, divide it by {scale:.5g}."
            )

    def _as_tested(self, name: str) -> Procedure:
        procedure, pool = self.procedures[name], self.estimators.get(name)
        return procedure if pool is None else replace(procedure, estimator=pool)

    def _each(self, name: str) -> Array:
        return np.array([getattr(past, name) for past in self.pasts])

    def _columns(
        self, values: Array, names: Sequence[str], procedure: str, trial: str
    ) -> dict[str, Array]:
        i = list(self.trials).index(checks.choice("trial", trial, self.trials))
        j = list(self.procedures).index(checks.choice("procedure", procedure, self.procedures))
        return dict(zip(names, np.moveaxis(values[:, i, j], -1, 0), strict=True))

    def _beside_truth(self, procedure: str, trial: str, quantity: str) -> pd.DataFrame:
        estimate = self._columns(self.assessed, Estimate._fields, procedure, trial)[quantity]
        true, pool = self.arrays(procedure, trial), self.estimators.get(procedure)
        families = {model.family for model, _ in pool.models} if pool else set()
        alike = np.array([families == {past.family} for past in self.pasts])
        true["biomass"] = np.where(alike[:, None], true["biomass"], np.nan)
        true["harvest"] = np.hstack([self.past("harvest")[:, -1:], true["harvest"][:, :-1]])
        true["MSY"] = np.broadcast_to(self._each("MSY")[:, None], estimate.shape)
        keys = range(1, self.n + 1), self.years
        rows = pd.MultiIndex.from_product(keys, names=["replicate", "year"])
        return pd.DataFrame({"estimate": estimate.ravel(), "truth": true[quantity].ravel()}, rows)


def checked_period(period: Period, years: Years) -> tuple[int, int] | None:
    """The first and last year of a period that is given as a pair, a range or one year."""
    if period is None:
        return None
    given = checks.sequence(period)
    if len(given) not in (1, 2) and not isinstance(period, range):
        raise InputError(f"A period is (first year, last year), not {period!r}.")
    within = {"at_least": years[0], "at_most": years[-1]}
    first = checks.integer("The first year of a period", given[0], **within)
    return first, checks.integer("Its last year", given[-1], **within | {"at_least": first})


def require_result(given: MseResult) -> MseResult:
    """Refuse anything but the result of ``run_mse``."""
    if not isinstance(given, MseResult):
        raise InputError(f"This needs the result of run_mse, not a {type(given).__name__}.")
    return given


# A test in a file. Renaming a field of anything that is saved here makes a new format version.


FORMAT_VERSION = 1
_KIND = "test"


def load_mse(path: PathLike) -> MseResult:
    """Read a closed-loop test that ``result.save`` or ``pyjabba mse`` wrote.

    Raises:
        InputError: If the file is missing, damaged, not a test, or from a later release.

    Example:
        >>> result = jb.run_mse(fit, {"Constant": 6000}, years=5, n=10, cores=1, verbose=False)
        >>> jb.load_mse(result.save("test.nc")).n
        10
    """
    return read_plain(path, _KIND, FORMAT_VERSION, _from_plain)


def _from_plain(contents: dict[str, Any]) -> MseResult:
    procedures = {name: _procedure(x) for name, x in contents["procedures"].items()}
    objects: dict[str, Any] = {
        "procedures": procedures,
        "estimators": {name: x.pool for name, x in procedures.items() if x.pool},
        "trials": {name: Trial(**x) for name, x in contents["trials"].items()},
        "conditions": Conditions(**contents["conditions"]),
        "labels": Labels(**contents["labels"]),
        "pasts": [Past(*x) for x in contents["pasts"]],
    }
    return MseResult(**contents | objects)


def _plain_procedure(procedure: Procedure) -> dict[str, Any]:
    plain = vars(procedure) | {x: _plain_rule(getattr(procedure, x)) for x in ("rule", "fallback")}
    if pool := procedure.pool:
        plain["estimator"] = [(x.kind, input_fields(x)) for x in pool.inputs], pool.weights
    return plain


def _procedure(plain: dict[str, Any]) -> Procedure:
    parts = {name: _RULES[plain[name][0]](**plain[name][1]) for name in ("rule", "fallback")}
    if isinstance(plain["estimator"], tuple):
        inputs, weights = plain["estimator"]
        parts["estimator"] = InputPool(tuple(input_class(x)(**y) for x, y in inputs), weights)
    return Procedure(**plain | parts)


def _plain_rule(rule: Any) -> tuple[str, dict[str, Any]]:
    if isinstance(rule, HarvestRule):
        return "model", {name: getattr(rule, name) for name in RULE_KEYS}
    if isinstance(rule, IndexRule):
        return "index", vars(rule)
    if callable(rule):
        return "function", {"name": getattr(rule, "__name__", "")}
    return "number", {"value": rule}


class _LostFunction:
    """Stands for a rule that was a function, since a file holds no code."""

    def __init__(self, name: str) -> None:
        self.__name__ = name

    def __call__(self, data: Data) -> NoReturn:
        raise InputError(
            f"A saved test does not hold the function {self.__name__}. Put it in a new Procedure."
        )


_RULES: dict[str, Any] = {
    "model": HarvestRule,
    "index": IndexRule,
    "function": _LostFunction,
    "number": lambda value: value,
}
