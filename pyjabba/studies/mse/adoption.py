"""An adopted procedure on real data: the tables become a record, which a manager decides on."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pyjabba.analysis import HarvestRule, unreported_note
from pyjabba.base import ConvergenceWarning, InputError, Years, checks, printable, warn
from pyjabba.contract import Model, ModelInput, Table, Terms, joined, recent
from pyjabba.results import rounded
from pyjabba.studies.mse.manager import Decision, Manager, built_input, decision_rng
from pyjabba.studies.mse.procedures import (
    Data,
    IndexRule,
    InputPool,
    Procedure,
    Record,
    index_values,
)
from pyjabba.tables import MISSING_SE, catch_table, on_years, series_with_se, settled, year_list

#: A real limit should owe little to the seed, so by default it rests on at least this many draws.
_LEAST_DRAWS, _MOST_DRAWS = 4000, 100_000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CatchLimit:
    """The result of ``Procedure.apply``.

    Attributes:
        catch: The limit.
        year, last_year: The first and last year for which it holds.
        previous: The limit that changes are measured from.
        unbounded: The catch of the rule or its fallback, before any bounds.
        stock, harvest: For a ``HarvestRule``, the B/Bmsy that it read and the F/Fmsy that it set.
        fell_back: Whether the fallback set the limit.
        steps: What each step did, in words, by the step's name.
        unit: The unit of catch, as the estimator labels it.
    """

    catch: float
    year: int
    last_year: int
    previous: float
    unbounded: float
    stock: float
    harvest: float
    fell_back: bool
    steps: pd.Series
    unit: str

    @property
    def headline(self) -> str:
        """The limit in one sentence."""
        span = f"each year from {self.year} to " * (self.last_year > self.year)
        amount = f"{rounded(self.catch)} {self.unit}".rstrip()
        how = ", set by the fallback and not by the rule" * self.fell_back
        return f"The catch limit for {span}{self.last_year} is {amount}{how}."

    def __repr__(self) -> str:
        steps = (f"  {name}: {text}" for name, text in self.steps.items())
        return printable("\n".join([self.headline, *steps]))


@checks.suggests_arguments
def apply_procedure(
    procedure: Procedure,
    catch: Table | None = None,
    cpue: Table | None = None,
    se: Table | None = None,
    *,
    previous: float | None = None,
    year: int | None = None,
    intermediate_catch: checks.Numbers | None = None,
    indices: checks.Choice | None = None,
    unreported: float = 0.0,
    draws: int | None = None,
    seed: int = 123,
) -> CatchLimit:
    """Set a catch limit from real data, with the code that sets each limit in a closed loop.

    The new years are added to the estimator. They have their own ``se``, or without that table the
    recent one. The fleets' new catches are summed, and auxiliary series stay as they were. SPiCT's
    model keeps its own ``stdevfac``, and warns that ``se`` is not used.

    Args:
        procedure: The procedure. Its method ``apply`` takes the other arguments.
        catch, cpue, se: The whole series, as ``build_jabba`` takes them, with all the estimator's
            indices. Revised past values replace the estimator's. An ``IndexRule`` needs no catch.
        previous: The limit now in force. By default, the last catch.
        year: The first year of the limit. By default it follows the data and the ``delay``.
            For an earlier year, the data that would have come too late are left out.
        intermediate_catch: The catch in the years of the delay: one number, or one for each.
            By default it is that in the table, or else ``previous``.
        indices: The indices that an ``IndexRule`` may follow. By default, they are all those with
            a value in the last three years.
        unreported: The share that unreported catch adds to ``catch``. The limit, ``previous``
            and ``intermediate_catch`` then include it.
        draws: The posterior draws behind the limit. By default there are at least 4,000, so that
            the limit owes little to the seed.
        seed: The seed of those draws.

    Returns:
        A ``CatchLimit``. Printing it shows each step.

    Warns:
        ConvergenceWarning: If the fallback set the limit.

    Example:
        >>> trend = jb.Procedure(jb.IndexRule("Survey"), max_change=0.2)
        >>> limit = jb.apply_procedure(trend, cpue="cpue.csv", previous=7000)
        >>> limit.year, 5600 <= limit.catch <= 8400
        (2026, True)
    """
    if not isinstance(procedure, Procedure):
        raise InputError(f"procedure must be a Procedure, not a {type(procedure).__name__}.")
    given = _RealData(procedure, catch, cpue, se, unreported)
    count = max(procedure.draws, _LEAST_DRAWS) if draws is None else draws
    procedure = replace(procedure, draws=checks.integer("draws", count, at_most=_MOST_DRAWS))
    seed = checks.integer("seed", seed, at_least=0)
    data = given.known_for(year, procedure.delay, previous, intermediate_catch)
    continuing = _continuing(procedure, data.record, indices)
    steps = {"Procedure": str(procedure), "Data": given.described(data)}
    models, unit = [], ""
    if isinstance(procedure.rule, HarvestRule):
        pool = _estimator(procedure, given, data, previous)
        updated = [_updated(x, given, data) for x in pool.inputs]
        models = [(model, x) for (model, _), x in zip(updated, pool.weights, strict=True)]
        notes = dict.fromkeys(note for _, notes in updated for note in notes)
        steps["Past data"] = " ".join(notes) or "They are the same as the estimator's."
        unit = Terms(pool.inputs[0].labels).unit
    decision = Manager(procedure, models, continuing).decide(data, decision_rng(seed, 0, data.year))
    if decision.problem:
        warn(f"The fallback set the limit. {decision.problem}", ConvergenceWarning)
    steps |= _reasons(procedure, [x for x, _ in models], data, decision, continuing)
    stock, rule = decision.estimate.stock, procedure.rule
    return CatchLimit(
        catch=decision.limit,
        year=data.year,
        last_year=data.year + procedure.interval - 1,
        previous=data.previous,
        unbounded=decision.unbounded,
        stock=stock,
        harvest=rule.harvest(stock) if isinstance(rule, HarvestRule) and stock >= 0 else np.nan,
        fell_back=bool(decision.problem),
        steps=pd.Series(steps, name="What it did").rename_axis("Step"),
        unit=unit,
    )


def _continuing(procedure: Procedure, record: Record, indices: checks.Choice | None) -> list[str]:
    """The indices that an ``IndexRule`` may follow, checked against the procedure's."""
    names = going_on = record.continuing()
    if indices is not None:
        names = [str(name) for name in checks.sequence(indices)]
    if missing := [name for name in names if name not in record.indices]:
        raise InputError(f"cpue lacks {joined(map(repr, missing))}, which the procedure follows.")
    if stopped := [name for name in names if name not in going_on]:
        warn(f"There is no recent value of {joined(stopped)}, so old values stand for it.")
    for rule in procedure.rule, procedure.fallback:
        if isinstance(rule, IndexRule):
            rule.followed(names)
    return names


class _RealData:
    """The user's tables, checked as a builder checks them."""

    def __init__(
        self,
        procedure: Procedure,
        catch: Table | None,
        cpue: Table | None,
        se: Table | None,
        unreported: float,
    ) -> None:
        if catch is None and (cpue is None or isinstance(procedure.rule, HarvestRule)):
            raise InputError("Give catch: a table of years and catches, or its path.")
        if cpue is None and se is not None:
            raise InputError("se was given without cpue. Give both, or neither.")
        own = procedure.pool.inputs[0].tables.catch if procedure.pool else pd.DataFrame()
        self.unreported = checks.number("unreported, a share,", unreported, at_least=0, at_most=5)
        self.catch = self.cpue = self.se = None
        if cpue is not None:
            self.cpue, self.se = series_with_se(cpue, se, "cpue", None)
        if catch is not None:
            self.catch = catch_table(catch, own.shape[1] > 2, gaps=bool(own.isna().any(axis=None)))
            if own.shape[1] <= 2:
                warn_of_summing(self.catch)
        self.years = by_year(self.catch if catch is not None else self.cpue).index.to_numpy()
        if (by_year(self.cpue).dropna(how="all").index < self.years[0]).any():
            raise InputError(f"cpue starts before the catches, in {self.years[0]}. Give them all.")

    def known_for(
        self, year: int | None, delay: int, previous: float | None, between: checks.Numbers | None
    ) -> Data:
        """What a manager is told for a year: the data up to the delay, and the catches since."""
        latest = int(self.years[-1]) + 1 + delay
        place = f"With data to {self.years[-1]} and a delay of {delay}, year"
        limits = {"above": self.years[0] + 1 + delay, "at_most": latest}
        first = latest if year is None else checks.integer(place, year, **limits)
        total = by_year(self.catch).sum(axis=1, min_count=1) * (1 + self.unreported)
        waiting = total.reindex(range(first - delay, first))
        if between is not None:
            catches = checks.several("intermediate_catch", between, at_least=0)
            if not delay or len(catches) not in (1, delay):
                raise InputError(
                    f"intermediate_catch has {len(catches)} values, but with a delay of {delay} "
                    f"that many years lie between the data and the limit for {first}."
                )
            waiting[:] = np.resize(catches, delay)
        years = self.years[self.years < first - delay]
        if previous is None:
            so_far = pd.concat([total.reindex(years), waiting]).dropna()
            if so_far.empty:
                raise InputError("Give previous, the limit now in force, or a table of catch.")
            previous = so_far.iloc[-1]
        previous = checks.number("previous", previous, at_least=0)
        if year is None and (late := self._later_than(years[-1])):
            warn(f"The catches end in {years[-1]}, so the indices of {late} are not used.")
        cpue = by_year(self.cpue).reindex(years)
        se = by_year(self.se).reindex(years, columns=cpue.columns)
        se = se.fillna(0 if self.se is None else MISSING_SE).where(cpue.notna())
        indices, errors = ({x: y[x].to_numpy(float) for x in y} for y in (cpue, se))
        record = Record(years, total.reindex(years).to_numpy(), indices, errors, self.unreported)
        return Data(first, previous, tuple(waiting.fillna(previous)), record)

    def described(self, data: Data) -> str:
        """What was taken from the tables, in words."""
        years = data.record.years
        names = ["Catch"] * (self.catch is not None) + [
            f"{name} (last value in {years[np.isfinite(x)][-1]})"
            for name, x in data.record.indices.items()
            if np.isfinite(x).any()
        ]
        text = f"{joined(names)}, from {years[0]} to {years[-1]}."
        if late := self._later_than(years[-1]):
            text += f" The indices of {late} come too late for this limit."
        return f"{text} {unreported_note(self.unreported)}" if self.unreported else text

    def _later_than(self, year: int) -> str:
        seen = by_year(self.cpue).dropna(how="all").index.to_numpy()
        return year_list(seen[seen > year]) if (seen > year).any() else ""


def by_year(table: pd.DataFrame | None) -> pd.DataFrame:
    """A table with its year column as the index. None gives an empty one."""
    if table is None:
        return pd.DataFrame(index=pd.Index([], dtype=int))
    return table.set_index(table.columns[0]).astype(float)


def warn_of_summing(catch: pd.DataFrame) -> None:
    """Warn if a catch table has several columns, which may be alternatives and not fleets."""
    if catch.shape[1] > 2:
        warn(
            f"The catch columns {joined(catch.columns[1:])} are summed. If they are alternatives, "
            "pick one with read_table(path, columns=[...]), or with catch_columns in the TOML file."
        )


# The estimator on real data.


def _estimator(
    procedure: Procedure, given: _RealData, data: Data, previous: float | None
) -> InputPool:
    pool = procedure.pool
    if isinstance(procedure.estimator, Mapping):
        pool = InputPool((built_input(procedure.estimator, data.record),))
    if pool is None:
        raise InputError(
            "A HarvestRule needs a model for real data. Give the procedure an estimator, such as "
            "fit.input, or call apply on the result of its test."
        )
    if previous is None and not given.unreported and pool.inputs[0].model.under_reported:
        raise InputError(
            "This estimator's limit includes unreported catch, and the catch table does not. Give "
            "previous with it included, or give unreported."
        )
    own = [name for x in pool.inputs for name in index_values(x.model)]
    if missing := [name for name in dict.fromkeys(own) if name not in data.record.indices]:
        raise InputError(
            f"cpue lacks the estimator's {joined(map(repr, missing))}. Give each of its indices "
            "under the same name and in all years, even one that has ended."
        )
    if others := [name for name in data.record.indices if name not in own]:
        warn(f"The estimator does not fit {joined(others)}, so it does not bear on the assessment.")
    return pool


def _updated(jbinput: ModelInput, given: _RealData, data: Data) -> tuple[Model, list[str]]:
    """The estimator's model on the real data, and a sentence on each change to its past.

    Its priors and settings stay those of its own years, as in a closed loop. So it is built again
    only if those years were revised, and the later ones are then added.
    """
    record, own_years = data.record.reported, jbinput.years
    if record.years[0] > own_years[0]:
        raise InputError(
            f"The catches start in {record.years[0]}, and the estimator's in {own_years[0]}. Give "
            "the whole series, and not only the new years."
        )
    if (unknown := np.isnan(record.catch) & (record.years > own_years[-1])).any():
        raise InputError(f"There is no catch for {year_list(record.years[unknown])}. Give one.")
    revised = dict(_revisions(jbinput, given, data))
    notes = [f"Revised, and used as now given: {'; '.join(revised.values())}."] * bool(revised)
    if revised:
        before = jbinput.model.described_priors(jbinput.labels)
        years = record.years[record.years <= own_years[-1]]
        jbinput = jbinput.rebuild(**_own_tables(jbinput, given, years, "catch" in revised))
        after = jbinput.model.described_priors(jbinput.labels)
        notes += [
            f"The prior on {name} follows the data, and is now: {prior}."
            for name, prior in after.items()
            if prior != before.get(name) and "uniform" not in prior.casefold()  # a mere bound
        ]
    model = jbinput.model.extended(record.years, record.catch, record.indices)
    if given.se is None or not np.nansum([*record.se.values()]):
        return model, notes
    if jbinput.tables.se is None:
        warn("The estimator has no table of standard errors, so se is not used.")
        return model, notes
    return _with_new_errors(model, record, len(jbinput.years)), notes


def _revisions(jbinput: ModelInput, given: _RealData, data: Data) -> Iterator[tuple[str, str]]:
    """For each series that differs from the estimator's, a key and the change in words."""
    record, own, model = data.record.reported, jbinput.tables, jbinput.model
    years = np.arange(record.years[0], model.years[-1] + 1)
    pending = np.divide(data.pending, 1 + given.unreported)
    catch = pd.Series(np.append(record.catch, pending), range(record.years[0], data.year))
    pairs = [("catch", "the catch", catch, pd.Series(model.reported_catch, model.years))]
    fleets, own_fleets = by_year(given.catch), by_year(own.catch)
    if min(fleets.shape[1], own_fleets.shape[1]) > 1:
        shared = fleets.columns.intersection(own_fleets.columns)
        pairs += [("catch", "its split by fleet", fleets[x], own_fleets[x]) for x in shared]
    for name, values in index_values(model).items():
        new, old = pd.Series(record.indices[name], record.years), pd.Series(values, model.years)
        pairs.append((f"index {name}", name, new, old.loc[: record.years[-1]]))
        if given.se is not None and own.se is not None:
            errors = by_year(own.se)[name].fillna(MISSING_SE), new * 0 + record.se[name]
            old_se, new_se = (x[(new * old).dropna().index] for x in errors)
            pairs.append((f"se {name}", f"the se of {name}", new_se, old_se))
    for key, words, new, old in reversed(pairs):  # so the total catch has the last word
        same = np.isclose(new.reindex(years), old.reindex(years), 1e-9, 0, equal_nan=True)
        if not same.all():
            yield key, f"{words} in {year_list(years[~same])}"


def _own_tables(
    jbinput: ModelInput, given: _RealData, years: Years, new_catch: bool
) -> dict[str, pd.DataFrame]:
    """The tables that build the estimator again on some years, with its own indices alone."""
    own, names = jbinput.tables, list(index_values(jbinput.model))
    tables = {"catch": given.catch if new_catch else own.catch}
    series = {"cpue": given.cpue, "se": own.se if own.se is None or given.se is None else given.se}
    tables |= {x: y[[y.columns[0], *names]] for x, y in series.items() if y is not None and names}
    return {name: settled(on_years(x, years)) for name, x in tables.items() if x is not None}


def _with_new_errors(model: Model, record: Record, count: int) -> Model:
    """A model whose indices have the record's se after the first ``count`` years."""
    series = list(model.series)
    for i, x in enumerate(series):
        if x.kind == "index" and len(record.years) > count:
            se = record.se[x.name]
            added = np.nan_to_num(se**2 - recent(se[:count] ** 2, x.observed[:count]))
            variance = x.variance + added * (np.arange(len(se)) >= count)
            series[i] = replace(x, variance=variance)
    return model.with_series(series) if len(record.years) > count else model


# The steps in words.


def _reasons(
    procedure: Procedure,
    models: Sequence[Model],
    data: Data,
    decision: Decision,
    continuing: list[str],
) -> Iterator[tuple[str, str]]:
    rule, fallback, estimate = procedure.rule, procedure.fallback, decision.estimate
    gives = f"That gives {rounded(decision.unbounded)}."
    if decision.problem:
        yield "Rule", f"It gave no limit. {decision.problem}"
        how = f"Set {fallback:g} times the last limit."
        if isinstance(fallback, IndexRule):
            how = f"{fallback} {_index_means(fallback, data, continuing)}"
        yield "Fallback", f"{how} {gives}"
    elif isinstance(rule, HarvestRule):
        yield "Assessment", _assessment(models, procedure.draws, decision)
        if data.pending:
            catches = enumerate(data.pending, data.year - len(data.pending))
            listed = joined(f"{rounded(catch)} in {year}" for year, catch in catches)
            yield "Projection", f"The catch is taken to be {listed}."
        status = f"B/Bmsy at the start of {data.year} is {estimate.stock:.3g}"
        yield "Rule", status + rule.reading(estimate.stock)
        yield "Catch", f"The {rule.fractile:g} quantile of the catch at that F is taken. {gives}"
    elif isinstance(rule, IndexRule):
        yield "Rule", f"{_index_means(rule, data, continuing)} {gives}"
    held = procedure.bounds.effect(decision.unbounded, data.previous)
    change = f", a change of {decision.limit / data.previous - 1:+z.1%}" if data.previous else ""
    move = f"The limit goes from {rounded(data.previous)} to {rounded(decision.limit)}{change}."
    yield "Bounds", f"{held.capitalize() or 'No bound is reached'}. {move}"


def _assessment(models: Sequence[Model], draws: int, decision: Decision) -> str:
    names = joined(dict.fromkeys(model.name for model in models))
    what = f"A pool of {len(models)} models ({names})" if models[1:] else f"The {names} model"
    if np.isnan(decision.estimate.MSY):
        return f"{what} was fitted by its own estimator."
    MSY = rounded(decision.estimate.MSY)
    return f"{what} was fitted. Over {draws:,} draws, the median MSY is {MSY}."


def _index_means(rule: IndexRule, data: Data, continuing: list[str]) -> str:
    def described(name: str) -> str:
        if (means := rule.means(data, name)) is None:
            return f"{name} has too few values."
        return f"{name} is {means[0]:.4g} against {means[1]:.4g}, or {np.divide(*means):.3f} times."

    return " ".join(map(described, rule.followed(continuing)))
