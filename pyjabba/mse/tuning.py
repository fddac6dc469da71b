"""``tune``: the setting at which a procedure just meets a goal."""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd
from scipy.optimize import brentq

from pyjabba import checks
from pyjabba.errors import InputError, JabbaWarning, warn
from pyjabba.mse.procedure import Procedure, Rule, checked_procedures
from pyjabba.mse.results import MseResult, Period
from pyjabba.mse.running import run_mse
from pyjabba.mse.statistics import STATISTICS
from pyjabba.mse.truth import Truths
from pyjabba.printing import printable

#: The search ends within this many standard errors of the goal, or this share of the range.
_NEAR, _NARROW = 0.25, 0.005
_MOST_STEPS = 20


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Tuning:
    """The result of ``tune``.

    Attributes:
        value: The control's value.
        procedure: The procedure with that value.
        achieved, achieved_se: The statistic there, on the replicates of the search.
        confirmed, confirmed_se: The statistic on as many fresh replicates.
        steps: The statistic and its error at each value that was tried.
        confirmation: The test on the fresh replicates.
    """

    control: str
    statistic: str
    goal: float
    value: float
    procedure: Procedure
    achieved: float
    achieved_se: float
    confirmed: float
    confirmed_se: float
    steps: pd.DataFrame
    confirmation: MseResult

    @property
    def holds(self) -> bool:
        """Whether the fresh replicates miss the goal by at most two of both runs' errors."""
        tolerance = 2 * math.hypot(self.achieved_se, self.confirmed_se)
        return abs(self.confirmed - self.goal) <= max(tolerance, _NARROW * abs(self.goal))

    def __repr__(self) -> str:
        return printable(
            f"{self.control} = {self.value:.5g} gives {self.statistic} = {self.achieved:.3g} "
            f"(se {self.achieved_se:.2g}), for a goal of {self.goal:g}. Fresh replicates give "
            f"{self.confirmed:.3g} (se {self.confirmed_se:.2g})."
        )


def tune(
    truth: Truths,
    procedure: Procedure | Rule | Callable[[float], Procedure],
    control: str | None = None,
    *,
    between: tuple[float, float],
    goal: Mapping[str, float],
    period: Period = None,
    seed: int = 123,
    **arguments: Any,
) -> Tuning:
    """Find the value of one control at which a statistic meets a goal, and confirm it.

    Brent's method searches on one set of replicates, so that only the control differs between
    its steps. The value is then tried on fresh ones, from ``seed + 1``.

    Args:
        truth: As for ``run_mse``.
        procedure: The procedure; or, without ``control``, a function from a value to one.
        control: The number in the rule to vary, such as "target"; "catch" for a constant catch.
        between: The (lower, upper) values to search between.
        goal: A column of ``summary`` and its value, such as {"green": 0.6}.
        period: (first, last) of the years that the goal is for.
        seed: Seeds the replicates of the search.
        **arguments: Others of ``run_mse``, such as ``years`` and ``n``. Only the confirmation
            runs any ``trials``.

    Raises:
        InputError: If the goal does not lie between the statistic's values at the two ends.

    Warns:
        JabbaWarning: If the fresh replicates miss the goal by more than chance explains.
    """
    procedure_at, (statistic, wanted) = varied(procedure, control), checked_goal(goal)
    low, high = checks.interval("between", between)
    procedure_at(low), procedure_at(high)
    seed = checks.integer("seed", seed, at_least=0)
    checks.integer("n", arguments.get("n", 2), at_least=2)
    plain = {name: x for name, x in arguments.items() if name != "trials"}
    steps: dict[float, tuple[float, float]] = {}

    def measured(result: MseResult) -> tuple[float, float]:
        row = result.summary(period).iloc[0]
        return float(row[statistic]), float(row[f"{statistic}_se"])

    def miss(value: float) -> float:
        if value not in steps:
            named = {"tuned": procedure_at(value)}
            with warnings.catch_warnings(action="ignore", category=JabbaWarning):  # given below
                steps[value] = measured(run_mse(truth, named, seed=seed, **plain))
        found, se = steps[value]
        return 0.0 if abs(found - wanted) <= _NEAR * se else found - wanted

    if miss(low) * miss(high) > 0:
        raise InputError(
            f"{statistic} is {steps[low][0]:.3g} at {low:g} and {steps[high][0]:.3g} at {high:g}, "
            f"so the goal of {wanted:g} does not lie between. Widen between, or change the goal."
        )
    brentq(miss, low, high, xtol=_NARROW * (high - low), maxiter=_MOST_STEPS, disp=False)
    value = min(steps, key=lambda x: abs(steps[x][0] - wanted))
    confirmation = run_mse(truth, {"tuned": procedure_at(value)}, seed=seed + 1, **arguments)
    confirmed, confirmed_se = measured(confirmation)
    table = pd.DataFrame(steps.values(), index=list(steps), columns=[statistic, f"{statistic}_se"])
    tuning = Tuning(
        control=control or "value",
        statistic=statistic,
        goal=wanted,
        value=value,
        procedure=procedure_at(value),
        achieved=steps[value][0],
        achieved_se=steps[value][1],
        confirmed=confirmed,
        confirmed_se=confirmed_se,
        steps=table.sort_index().rename_axis(control or "value"),
        confirmation=confirmation,
    )
    if not tuning.holds:
        warn(f"The tuning is not confirmed. {tuning} Raise n, and tune again.")
    return tuning


def varied(procedure: Any, control: str | None) -> Callable[[float], Procedure]:
    """The procedure as a function of its control's value."""
    if control is not None:
        whole = checked_procedures({"": procedure})[""]
        return lambda value: whole.with_control(control, value)
    if not callable(procedure):
        raise InputError('Give control, the number in the rule to vary, such as "target".')
    return lambda value: checked_procedures({"": procedure(value)})[""]


def checked_goal(goal: object) -> tuple[str, float]:
    """The statistic, and the value that it is to have."""
    if not isinstance(goal, Mapping) or len(goal) != 1:
        raise InputError('goal must be one statistic and its value, as in {"green": 0.6}.')
    ((name, value),) = goal.items()
    most = None if checks.choice("The goal", name, STATISTICS) in ("mean_catch", "stock") else 1
    return name, checks.number(f"The goal for {name}", value, at_least=0, at_most=most)
