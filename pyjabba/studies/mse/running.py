"""``run_mse`` tries every procedure on the same replicates, and ``tune`` searches with it."""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from pyjabba.analysis import HarvestRule, Weights, shared_labels, unreported_note
from pyjabba.base import (
    ConvergenceWarning,
    InputError,
    JabbaWarning,
    PathLike,
    Years,
    blamed_on,
    checks,
    printable,
    warn,
)
from pyjabba.contract import Model
from pyjabba.results import AnyExecutor, fit_many
from pyjabba.studies.mse.loop import COLUMNS, Conditions, Loop, Trials, checked_trials, run_loop
from pyjabba.studies.mse.manager import Estimate, built_input
from pyjabba.studies.mse.procedures import (
    IndexRule,
    InputPool,
    Procedure,
    Record,
    Rule,
    checked_procedures,
    index_values,
)
from pyjabba.studies.mse.results import STATISTICS, MseResult, Past, Period
from pyjabba.studies.mse.truth import Truth, Truths, checked_truth
from pyjabba.studies.simulation.operating import Noise, OperatingModel

#: A procedure that falls back more often than this is no longer the one that was asked for.
_TOLERABLE_FALLBACKS = 0.1
_MOST_YEARS, _MOST_REPLICATES, _MOST_VALUES = 500, 100_000, 10_000_000

_LOG_SD = {"at_least": 0, "at_most": 2}

#: The search ends within this many standard errors of the goal, or this share of the range.
_NEAR, _NARROW = 0.25, 0.005
_MOST_STEPS = 20


@checks.suggests_arguments
def run_mse(
    truth: Truths,
    procedures: Mapping[str, Procedure | Rule],
    years: int = 30,
    n: int = 100,
    seed: int = 123,
    *,
    weights: Weights = None,
    trials: Mapping[str, Mapping[str, float]] | None = None,
    limit: float = 0.3,
    interim_catch: checks.Numbers = (),
    implementation_sd: float = 0.0,
    catch_sd: float = 0.0,
    max_harvest: float = 0.8,
    indices: checks.Choice | None = None,
    stochastic: bool = True,
    output_dir: PathLike | None = None,
    executor: AnyExecutor = None,
    cores: int | None = None,
    verbose: bool = True,
) -> MseResult:
    """Test management procedures in closed loop.

    Each year the true stock yields data with error. A procedure turns them into a catch limit,
    and the fishery takes that with error, or what it can. All procedures and trials meet the same
    random numbers, and a replicate depends only on the seed and its number.

    Args:
        truth: A fit, of which each replicate takes a draw; an ensemble; an ``OperatingModel``,
            which goes on from its last year; the result of ``read_ss3``; or a list or dict of
            these, with data to the same year. A fit from R needs its trajectories (``save.trj``).
        procedures: A dict that gives each name a ``Procedure``, or just its rule.
        years: How many years follow the data.
        n: The number of replicates.
        seed: The seed of the replicates.
        weights: The chance that a replicate comes from each of several truths, in order or by
            name. They are equal by default.
        trials: Robustness trials by name, which run besides the reference. Each is a dict of
            changes that start in its "from_year", by default the first year.

            - "recruitment" multiplies recruitment, or a JABBA stock's surplus production.
            - "autocorrelation" replaces that of the recruitment or process errors.
            - "catchability" multiplies every index, and "q_creep" changes it by a share a year.
            - "unreported" is a further share that is caught and never reported.
            - "hyperstability" is a power b. Each index I becomes I0 (I / I0)^b, where I0 is its
              value in "from_year" before error. Below 1, the index hides part of any change.
            - "index_autocorrelation" is the correlation of each index's error with that of the
              year before. The error's sd stays the same.

        limit: The B/Bmsy below which the results count risk.
        interim_catch: The catches of the first years, before any procedure starts.
        implementation_sd: The log sd of the catch about the limit, which is its mean.
        catch_sd: The log sd of the reported catch about the catch.
        max_harvest: The largest share of the exploitable biomass that can be caught in a year.
        indices: The indices that are still collected. By default, they are those with a value in
            the last three years.
        stochastic: False switches off every error of the years to come.
        output_dir: A folder that keeps each finished replicate. A rerun, even with a larger ``n``
            or more procedures, makes only those that are not there.
        executor: Where the replicates run, as in ``fit_many``.
        cores: How many cores to use, as in ``fit_many``.
        verbose: Whether to show a progress bar.

    Returns:
        An ``MseResult``, whose ``summary`` has the performance of each procedure.

    Warns:
        ConvergenceWarning: If over a tenth of a procedure's limits came from its fallback.

    Example:
        >>> procedures = {"Constant": 6000, "Trend": jb.Procedure(jb.IndexRule(), interval=3)}
        >>> result = jb.run_mse(fit, procedures, years=9, n=10, cores=1, verbose=False)
        >>> result.summary().index.tolist()
        ['Constant', 'Trend']
    """
    interim = [
        checks.number("interim_catch", x, at_least=0) for x in checks.sequence(interim_catch)
    ]
    conditions = Conditions(
        years=checks.integer("years, a count,", years, above=len(interim), at_most=_MOST_YEARS),
        interim_catch=tuple(interim),
        implementation_sd=checks.number("implementation_sd", implementation_sd, **_LOG_SD),
        catch_sd=checks.number("catch_sd", catch_sd, **_LOG_SD),
        max_harvest=checks.number("max_harvest", max_harvest, above=0, at_most=1),
        indices=None if indices is None else tuple(map(str, checks.sequence(indices))),
        stochastic=checks.flag("stochastic", stochastic),
    )
    n = checks.integer("n", n, at_least=1, at_most=_MOST_REPLICATES)
    seed = checks.integer("seed", seed, at_least=0)
    limit = checks.number("limit, a multiple of Bmsy,", limit, above=0, at_most=10)
    plan = _Plan(checked_truth(truth, weights), checked_procedures(procedures), conditions, trials)
    total = n * len(plan.procedures) * len(plan.trials)
    what = "Replicates times procedures, trials and years"
    checks.size(what, total * conditions.years, _MOST_VALUES, "Use fewer, or split the test.")
    kept = len(COLUMNS) + len(Estimate._fields) + 1 + len(plan.continuing)
    checks.memory("The results", 16 * kept * total * conditions.years, "Split the test.")
    done = fit_many(
        plan.loops(n, seed),
        estimator=run_loop,
        seed=seed,
        total=total,
        output_dir=output_dir,
        executor=executor,
        cores=cores,
        verbose=verbose,
    )
    shape = (n, len(plan.trials), len(plan.procedures), conditions.years, -1)
    paths, estimates, catches, indices_by_name = zip(*done.values(), strict=True)
    absent = np.full(conditions.years, np.nan)
    series = [
        np.column_stack([*(own.get(name, absent) for name in plan.continuing), catch])
        for own, catch in zip(indices_by_name, catches, strict=True)
    ]
    result = MseResult(
        paths=np.reshape(paths, shape),
        assessed=np.reshape(estimates, shape),
        observed=np.reshape(series, shape),
        estimators=plan.estimators,
        years=plan.years,
        procedures=plan.procedures,
        trials=plan.trials,
        conditions=conditions,
        limit=limit,
        seed=seed,
        pasts=plan.pasts,
        weights=pd.Series(plan.truth.weights, list(plan.truth.sources)),
        indices=plan.continuing,
        labels=shared_labels(plan.truth.fits),
        unreported=plan.unreported,
    )
    if result.unreported:
        warn(unreported_note(result.unreported))
    _warn_of_fallbacks(result)
    return result


class _Plan:
    """A test whose parts are known to suit each other, before any replicate is run."""

    def __init__(
        self, truth: Truth, procedures: dict[str, Procedure], conditions: Conditions, trials: Trials
    ) -> None:
        self.truth, self.procedures, self._conditions = truth, procedures, conditions
        records = {name: stock.record for name, stock in truth.examples().items()}
        self.years = _years_after(records, conditions.years)
        self.unreported = float(truth.weights @ [x.unreported for x in records.values()])
        self.trials = checked_trials(trials, self.years)
        known = {name: None for record in records.values() for name in record.indices}
        checks.known_names(conditions.indices or (), known, "index")
        self.continuing = [
            x for x in known if any(x in conditions.continuing(y) for y in records.values())
        ]
        #: Filled as the replicates are made.
        self.pasts: list[Past] = []
        #: Each procedure's estimator, as it is built for the first true stock.
        self.estimators: dict[str, InputPool] = {}
        self._models: dict[tuple[str, str], Sequence[tuple[Model, float]] | Mapping] = {}
        for name, procedure in procedures.items():
            with blamed_on(f"Procedure {name!r}"):
                for source, record in records.items():
                    self._check_rules(procedure, record)
                    self._models[name, source] = self._models_of(name, source, record)

    def loops(self, n: int, seed: int) -> Iterator[tuple[tuple[int, str, str], Loop]]:
        """Every loop of the test, keyed by replicate, trial and procedure, one stock at a time."""
        for number in range(n):
            noise = Noise(range(number, number + 1), seed)
            source, stock = self.truth.replicate(noise)
            data = stock.record.catch, stock.record.indices
            status, (Bmsy, MSY, family) = stock.past(), stock.references
            self.pasts.append(Past(source, *status, *data, Bmsy, MSY, family))
            for trial, changes in self.trials.items():
                for name, procedure in self.procedures.items():
                    models = self._models[name, source]
                    # The models are all that a replicate needs of the estimator.
                    lean = (
                        replace(procedure, estimator=None) if name in self.estimators else procedure
                    )
                    loop = Loop(stock, lean, models, changes, self._conditions, noise)
                    yield (number + 1, trial, name), loop

    def _check_rules(self, procedure: Procedure, record: Record) -> None:
        checks.integer("delay", procedure.delay, below=len(record.years))
        values = procedure.draws * (len(record.years) + self._conditions.years)
        checks.size("Its draws times years", values, _MOST_VALUES, "Lower draws.")
        for rule in procedure.rule, procedure.fallback:
            if isinstance(rule, IndexRule):
                rule.followed(self._conditions.continuing(record))

    def _models_of(
        self, name: str, source: str, record: Record
    ) -> Sequence[tuple[Model, float]] | Mapping[str, object]:
        procedure = self.procedures[name]
        if not isinstance(procedure.rule, HarvestRule) or procedure.knows_the_truth:
            return ()
        estimator = procedure.estimator
        simulated = isinstance(self.truth.sources[source], OperatingModel)
        if isinstance(estimator, Mapping):
            pool = InputPool((built_input(estimator, record),))
            self.estimators.setdefault(name, pool)
            return estimator if simulated else pool.models
        if simulated or (estimator is None and not self.truth.fits):
            raise InputError(
                "This truth brings no model to assess it with. Give estimator as a mapping of "
                'build_jabba\'s arguments, such as {"model_type": "Fox", "r_prior": (0.2, 0.3)}.'
            )
        pool = self.estimators[name] = procedure.pool or InputPool((self.truth.fits[0].input,))
        for model, _ in pool.models:
            _check_model(model, record, self._conditions.continuing(record))
        return pool.models


def _years_after(records: Mapping[str, Record], count: int) -> Years:
    ends = sorted({int(record.years[-1]) for record in records.values()})
    if len(ends) > 1:
        raise InputError(f"The true stocks must end in the same year, but these end in {ends}.")
    return ends[0] + 1 + np.arange(count)


def _check_model(model: Model, record: Record, continuing: list[str]) -> None:
    if model.years[-1] != record.years[-1]:
        raise InputError(
            f"The estimator's data end in {model.years[-1]}, and the true stock's in "
            f"{record.years[-1]}. Build it on the same years."
        )
    model.extended(record.years, record.catch, record.indices)  # which a model may lack
    own = index_values(model)
    if own and not set(own) & set(continuing):
        warn(
            f"None of the estimator's indices ({', '.join(own)}) goes on, so it learns only of the "
            "catch. Name those that should in indices."
        )


def _warn_of_fallbacks(result: MseResult) -> None:
    shares = result.robustness()["fallback"].groupby("procedure", sort=False).max()
    if listed := [f"{x:.0%} of {name!r}" for name, x in shares.items() if x > _TOLERABLE_FALLBACKS]:
        warn(
            f"Many limits came from the fallback: up to {', '.join(listed)}. The results describe "
            "the rule and its fallback together. Tighter priors in the estimator may help, or "
            'engine="nuts".',
            ConvergenceWarning,
        )


# Tuning: the setting at which a procedure just meets a goal.


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Tuning:
    """The result of ``tune``.

    Attributes:
        control: The name of the number that was varied.
        statistic, goal: The statistic, and the value that it was to have.
        value: The control's value.
        procedure: The procedure with that value.
        achieved, achieved_se: The statistic at that value on the replicates of the search, and its
            Monte Carlo error.
        confirmed, confirmed_se: The same on as many fresh replicates.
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
        """Whether the fresh replicates meet the goal, within twice the two runs' combined error."""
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
        period: (first, last) of the years that the goal is for. By default, all count.
        seed: Seeds the replicates of the search.
        **arguments: Others of ``run_mse``, such as ``years`` and ``n``. Only the confirmation
            runs any ``trials``.

    Returns:
        A ``Tuning``, whose ``procedure`` has the value that was found.

    Raises:
        InputError: If the goal does not lie between the statistic's values at the two ends.

    Warns:
        JabbaWarning: If the fresh replicates miss the goal by more than chance explains.

    Example:
        >>> test = {"years": 10, "n": 10, "cores": 1, "verbose": False}
        >>> tuning = jb.tune(fit, 6000, "catch", between=(0, 30_000), goal={"green": 0.6}, **test)
        >>> largest_catch = tuning.value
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


def checked_goal(goal: Mapping[str, float] | None) -> tuple[str, float]:
    """The statistic, and the value that it is to have."""
    if not isinstance(goal, Mapping) or len(goal) != 1:
        raise InputError('goal must be one statistic and its value, as in {"green": 0.6}.')
    ((name, value),) = goal.items()
    most = None if checks.choice("The goal", name, STATISTICS) in ("mean_catch", "stock") else 1
    return name, checks.number(f"The goal for {name}", value, at_least=0, at_most=most)
