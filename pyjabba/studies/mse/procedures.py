"""Management procedures: how the data become a catch limit. No true stock enters here."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from pyjabba.analysis import (
    ChangeBounds,
    Ensemble,
    HarvestRule,
    MaxChange,
    weighted_fits,
)
from pyjabba.base import Array, InputError, Years, checks
from pyjabba.contract import RECENT_VALUES, Model, ModelInput, Table, public

if TYPE_CHECKING:
    from pyjabba import CatchLimit

#: An index goes on if it has a value in this many final years.
_RECENT_YEARS = 3


@dataclass(frozen=True, eq=False)
class Record:
    """Series by year, with NaN where an index has no value."""

    years: Years
    catch: Array
    indices: Mapping[str, Array]
    se: Mapping[str, Array]
    #: The share that unreported catch adds to the reported one, and which ``catch`` includes.
    unreported: float = 0.0

    @property
    def reported(self) -> "Record":
        """The record as an estimator gets it, with the reported catch alone."""
        return dataclasses.replace(self, catch=self.catch / (1 + self.unreported), unreported=0.0)

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables "catch", "cpue" and "se", of which a stock without indices has the first."""
        series = {"catch": {"Catch": self.catch}, "cpue": self.indices, "se": self.se}
        return {name: pd.DataFrame({"Year": self.years, **x}) for name, x in series.items() if x}

    def first(self, count: int) -> "Record":
        """A copy of the first years, through which no later value can be reached."""
        indices, se = ({k: x[:count].copy() for k, x in y.items()} for y in (self.indices, self.se))
        years, catch = self.years[:count].copy(), self.catch[:count].copy()
        return Record(years, catch, indices, se, self.unreported)

    def continuing(self) -> list[str]:
        """The indices that were still being collected at the end."""
        return [name for name, x in self.indices.items() if np.isfinite(x[-_RECENT_YEARS:]).any()]

    def due(self, name: str, count: int) -> Array:
        """For each of ``count`` further years, 1 if the index is due then, and NaN if not."""
        seen = self.years[np.isfinite(self.indices[name])][-RECENT_VALUES:]
        every = int(np.diff(seen).min()) if len(seen) > 1 else 1
        return np.where((self.years[-1] + 1 + np.arange(count) - seen[-1]) % every, np.nan, 1.0)


@dataclass(frozen=True, eq=False)
class Data:
    """All that a procedure is told when it sets a catch limit.

    Attributes:
        year: The first year that the limit is for.
        previous: The limit of the year before; at first, the last catch.
        pending: The limits of the years between the data and ``year``, which a delay leaves.
        catch, cpue, se: The tables so far, as ``build_jabba`` takes them. Without indices, the
            last two are None. ``se`` leaves out a fit's ``fixed_obsE``, so it is 0 for a fit that
            had no such table.
    """

    year: int
    previous: float
    pending: tuple[float, ...]
    record: Record

    @property
    def catch(self) -> pd.DataFrame:
        return self._tables["catch"]

    @property
    def cpue(self) -> pd.DataFrame | None:
        return self._tables.get("cpue")

    @property
    def se(self) -> pd.DataFrame | None:
        return self._tables.get("se")

    @cached_property
    def _tables(self) -> dict[str, pd.DataFrame]:
        return self.record.tables()


@dataclass(frozen=True)
class IndexRule(checks.SuggestsFields):
    """A rule that sets the catch limit from an index, without a model.

        limit = multiplier * catch * (recent index / target)^gain

    The defaults follow the trend: the last limit, times the mean of the last two values over the
    mean of the three before.

    Args:
        index: The index's name. By default, the rule takes the geometric mean of the ratios of all
            the indices that are still collected.
        target: The index value to compare with. By default, the mean of the ``earlier`` values.
        catch: The limit when the index is at the target. By default, the last limit.
        recent: How many of the last values are averaged.
        earlier: How many before those are averaged, where there is no ``target``.
        gain: How strongly the limit follows the ratio.
        multiplier: A factor on the result, such as 0.95 for caution.

    Example:
        >>> print(jb.IndexRule("Survey", target=0.5, catch=6000))
        Set 6,000 times the mean of the last 2 values of Survey over 0.5.
    """

    index: str | None = None
    target: float | None = None
    catch: float | None = None
    recent: int = 2
    earlier: int = 3
    gain: float = 1.0
    multiplier: float = 1.0

    def __post_init__(self) -> None:
        own = vars(self)
        own |= {x: checks.integer(x, own[x], at_least=1) for x in ("recent", "earlier")}
        own |= {x: checks.number(x, own[x], at_least=0) for x in ("gain", "multiplier")}
        own |= {
            x: checks.number(x, own[x], above=0) for x in ("target", "catch") if own[x] is not None
        }

    def followed(self, continuing: list[str]) -> list[str]:
        """The rule's indices, among those that are still collected."""
        if not continuing:
            raise InputError("An IndexRule needs an index that goes on, and there is none.")
        if self.index is not None:
            return [checks.named("Among the indices that go on, index", self.index, continuing)]
        if self.target is not None and len(continuing) > 1:
            raise InputError(f"A target is for one index. Give index: {' or '.join(continuing)}.")
        return continuing

    def limit(self, data: Data, names: list[str]) -> float | None:
        """The catch limit, or None if the indices have too few values."""
        ratios = [x[0] / x[1] for name in names if (x := self.means(data, name))]
        if not ratios:
            return None
        base = data.previous if self.catch is None else self.catch
        return self.multiplier * base * float(np.exp(self.gain * np.log(ratios).mean()))

    def means(self, data: Data, name: str) -> tuple[float, float] | None:
        """An index's recent mean and what it is compared with, if it has enough values."""
        values = data.record.indices[name]
        values = values[np.isfinite(values)]
        if len(values) < self.recent + (self.earlier if self.target is None else 0):
            return None
        reference = self.target or values[-self.recent - self.earlier : -self.recent].mean()
        return float(values[-self.recent :].mean()), float(reference)

    def __str__(self) -> str:
        base = "the last limit" if self.catch is None else f"{self.catch:,.6g}"
        reference = f"{self.target:.4g}" if self.target else f"that of the {self.earlier} before"
        return (
            f"Set {f'{self.multiplier:.5g} times ' * (self.multiplier != 1)}{base} times the mean "
            f"of the last {self.recent} values of {self.index or 'the indices'} over {reference}"
            f"{f', to the power {self.gain:.3g}' * (self.gain != 1)}."
        )


Rule: TypeAlias = float | IndexRule | HarvestRule | Callable[[Data], float | None]

#: The estimator that is told the truth.
PERFECT = "perfect"


@dataclass(frozen=True, eq=False)
class InputPool:
    """The models that an estimator fits, and their weights. Most estimators have one."""

    inputs: tuple[ModelInput, ...]
    weights: tuple[float, ...] = (1.0,)

    def __post_init__(self) -> None:
        seen: dict[str, Array] = {}
        for model, _ in self.models:
            for name, x in ({"catch": model.reported_catch} | index_values(model)).items():
                if not np.array_equal(seen.setdefault(name, x), x, equal_nan=True):
                    raise InputError(
                        f"The members of the estimator differ in their {name}, but a procedure "
                        "gets one set of data. Use such a pool as the truth."
                    )

    @property
    def models(self) -> list[tuple[Model, float]]:
        return [(x.model, weight) for x, weight in zip(self.inputs, self.weights, strict=True)]


def index_values(model: Model) -> dict[str, Array]:
    """A model's abundance indices by name."""
    return {x.name: x.observed for x in model.series if x.kind == "index"}


@dataclass(frozen=True, eq=False)
class Procedure(checks.SuggestsFields):
    """A rule, with the schedule and the bounds under which it is applied.

    Args:
        rule: A number for a constant catch, an ``IndexRule``, a ``HarvestRule``, or a function
            that returns a catch. The function gets one argument. Its attributes are ``year``, the
            first year of the limit; ``previous``, the last limit; ``pending``, the limits in the
            years of the delay; and the tables ``catch``, ``cpue`` and ``se``, as ``build_jabba``
            takes them. ``se`` leaves out ``fixed_obsE``, so it is 0 if the fit had no such table.
        estimator: The model that a ``HarvestRule`` fits each time. By default it is that of the
            first fit among the truths. It may be the input of any model, or an ensemble whose
            members have the same data, which are all fitted and pooled. It may also be a dict of
            ``build_jabba``'s arguments other than the tables, in which "model" may name another
            model, such as "aspm". An ``OperatingModel`` needs such a dict. "perfect" applies the
            rule to the true stock, as a yardstick.
        interval: The years for which a limit holds.
        delay: The years between the last data and the first year of the limit. With 1, a limit
            for 2030 rests on the data to 2028. The estimator takes the limits of those years as
            its intermediate catches.
        max_change: As in ``HarvestRule``, for any rule.
        fallback: A multiple of the last limit, or an ``IndexRule``. It sets the limit where a fit
            fails or would warn, and where a function returns None or gives a
            ``ConvergenceWarning``. Any other error in a function stops the test.
        draws: The number of posterior draws behind each limit. Their Monte Carlo error adds to the
            yearly change in catch.
        engine: "laplace" or "nuts", to fit the estimator. By default it is the Laplace engine for
            JABBA and JABBA-Select, NUTS for ASPM, and for SPiCT's model its own estimator.

    Example:
        >>> ices = jb.Procedure(jb.HarvestRule.ices(), estimator=inp, interval=3, max_change=0.2)
        >>> steady = jb.Procedure(lambda data: 0.95 * data.previous)
        >>> steady.apply("catch.csv", previous=7000).catch
        6650.0
    """

    rule: Rule
    _: KW_ONLY
    estimator: ModelInput | Mapping[str, object] | Ensemble | InputPool | str | None = None
    interval: int = 1
    delay: int = 1
    max_change: MaxChange = None
    fallback: float | IndexRule = 1.0
    draws: int = 100
    engine: str | None = None

    def __post_init__(self) -> None:
        own = vars(self)
        for name, least in ("interval", 1), ("delay", 0), ("draws", 50):
            own[name] = checks.integer(name, own[name], at_least=least)
        if not (isinstance(self.rule, IndexRule | HarvestRule) or callable(self.rule)):
            own["rule"] = checks.number("A rule that is a constant catch", self.rule, at_least=0)
        if not isinstance(self.fallback, IndexRule):
            meaning = "fallback, a multiple of the last limit,"
            own["fallback"] = checks.number(meaning, self.fallback, at_least=0, at_most=2)
        if isinstance(self.estimator, Ensemble):
            fits, weights = weighted_fits(self.estimator)
            own["estimator"] = InputPool(tuple(x.input for x in fits.values()), tuple(weights))
        self._check_estimator()
        ChangeBounds.checked(self.max_change)
        if self.max_change is not None and getattr(self.rule, "max_change", None) is not None:
            raise InputError("Both the procedure and its rule have max_change. Keep one.")

    def apply(
        self,
        catch: Table | None = None,
        cpue: Table | None = None,
        se: Table | None = None,
        **arguments: Any,
    ) -> "CatchLimit":
        """Set a catch limit from real data. The arguments are those of ``apply_procedure``."""
        return public("apply_procedure")(self, catch, cpue, se, **arguments)

    @property
    def bounds(self) -> ChangeBounds:
        own = ChangeBounds.checked(self.max_change)
        if not isinstance(self.rule, HarvestRule):
            return own
        change = self.rule.bounds if self.max_change is None else own
        return dataclasses.replace(self.rule.bounds, down=change.down, up=change.up)

    @property
    def pool(self) -> InputPool | None:
        """The estimator's inputs, if it was given as inputs."""
        if isinstance(self.estimator, ModelInput):
            return InputPool((self.estimator,))
        return self.estimator if isinstance(self.estimator, InputPool) else None

    @property
    def knows_the_truth(self) -> bool:
        return isinstance(self.estimator, str)

    def with_control(self, name: str, value: float) -> "Procedure":
        """A copy with one number of its rule changed. A constant catch has only "catch"."""
        rule = self.rule
        if isinstance(rule, HarvestRule | IndexRule):
            own = {x.name: getattr(rule, x.name) for x in dataclasses.fields(rule) if x.init}
            own[checks.choice("control", name, _CONTROLS[type(rule)])] = value
            return dataclasses.replace(self, rule=type(rule)(**own))
        if callable(rule):
            raise InputError(
                "A function has no control to set. Give tune a function from the value to a "
                "Procedure, and leave out control."
            )
        checks.choice("For a constant catch, control", name, ["catch"])
        return dataclasses.replace(self, rule=value)

    def __str__(self) -> str:
        rule, bounds = self.rule, ChangeBounds.checked(self.max_change)
        limits = "" if self.max_change is None else f" {bounds}"
        if isinstance(rule, float):
            return f"A constant catch of {rule:,.6g}.{limits}"
        text = f"The function {getattr(rule, '__name__', '')}." if callable(rule) else str(rule)
        every = "every year" if self.interval == 1 else f"every {self.interval} years"
        if self.knows_the_truth:
            return (
                f"{text} It is applied {every} to the true stock, so no quantile applies.{limits}"
            )
        return f"{text} It is applied {every}, with a data delay of {self.delay}.{limits}"

    def _check_estimator(self) -> None:
        if self.engine is not None:
            checks.choice("engine", self.engine, ("laplace", "nuts"))
            if self.knows_the_truth or not isinstance(self.rule, HarvestRule):
                raise InputError("This procedure fits no model, so leave out engine.")
        if self.estimator is not None and not isinstance(self.rule, HarvestRule):
            raise InputError("Only a HarvestRule uses an estimator. Leave it out.")
        if isinstance(self.estimator, str):
            checks.choice("An estimator that is a word", self.estimator, [PERFECT])
        elif not isinstance(self.estimator, ModelInput | InputPool | Mapping | None):
            raise InputError(
                "estimator must be the result of build_jabba, such as fit.input, or a mapping of "
                f"its arguments, not a {type(self.estimator).__name__}."
            )


PROCEDURE_KEYS = [field.name for field in dataclasses.fields(Procedure)]

_CONTROLS = {
    HarvestRule: ("target", "trigger", "limit", "fractile", "floor", "min_catch", "max_catch"),
    IndexRule: ("target", "catch", "gain", "multiplier"),
}


def checked_procedures(procedures: Mapping[str, Procedure | Rule]) -> dict[str, Procedure]:
    """The procedures by name. A bare rule stands for a procedure with the default schedule."""
    if not isinstance(procedures, Mapping) or not procedures:
        raise InputError(
            'procedures must map names to procedures, as in {"ICES": Procedure(HarvestRule())}.'
        )
    return {str(k): x if isinstance(x, Procedure) else Procedure(x) for k, x in procedures.items()}
