"""Observed time series with lognormal errors, and the indices of abundance among them.

    log value[t]  ~ Normal(log expected[t], se[t]^2 + floor^2 + additional variance)
    expected I[t] = q (1 + creep)^(t - first year) B[t]^(1 - timing) B[t+1]^timing

The first two variances are given. The last may be estimated, and series may share it.

In JABBA v2 the creep and the timing are 0. Creep is the gain in a fleet's efficiency that its catch
rate still hides (Palomares and Pauly 2019, Ecology and Society 24(3): 31). In JABBA-Select an index
follows the biomass that its gear can take (see ``fleets.py``).
"""

import abc
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from pyjabba.base import Array, InputError, Nodes, Years, checks, warn
from pyjabba.contract import Numbers, Rule, Series, SeriesKind, Shapes, Tables, joined, node_labels
from pyjabba.life import NamedPrior, Prior, PriorLike, read_prior
from pyjabba.models.jabba.bounds import DEFAULT_Q_BOUNDS, unit_free
from pyjabba.models.jabba.fleets import RatioCurve
from pyjabba.models.jabba.part import (
    Arguments,
    Context,
    Entries,
    Key,
    Option,
    Part,
    Reader,
    Rows,
    checked_sd,
    span,
)
from pyjabba.tables import MISSING_SE

#: The prior of an additional variance.
VAGUE_VARIANCE = Prior("inverse gamma", 0.001, 0.001)


@dataclass(frozen=True, eq=False, kw_only=True)
class Observations(Part, abc.ABC):
    """Series that measure the same thing."""

    series: tuple[Series, ...]
    estimates_variance: bool

    #: The nodes of the series' scales, and of their additional variances.
    scale_node: ClassVar[str]
    variance_node: ClassVar[str]

    @property
    def scale_groups(self) -> int:
        return 1 + max(series.scale_group for series in self.series)

    @property
    def variance_groups(self) -> int:
        return 1 + max(series.variance_group for series in self.series)

    @property
    def fitted(self) -> Array:
        """The values that the model sees, by year and series."""
        return np.column_stack([series.fitted for series in self.series])

    @property
    def variances(self) -> Array:
        """The given variances, by year and series."""
        return np.column_stack([series.variance for series in self.series])

    @property
    def range_of_means(self) -> Array:
        """The least and the greatest mean of a series, which tell the units of the data."""
        means = [float(np.nanmean(x.fitted)) for x in self.series if x.has_data] or [1.0]
        return np.array([min(means), max(means)])

    @abc.abstractmethod
    def expected(self, nodes: Nodes, series: Series) -> Array:
        """The median of a series' observations, by draw and year."""

    def total_sd(self, nodes: Nodes, series: Series) -> Array:
        """The log sd of a series' observations, by draw and year."""
        if not self.estimates_variance:
            return np.broadcast_to(np.sqrt(series.variance), (len(nodes["K"]), len(series.fitted)))
        return np.sqrt(series.variance + nodes[self.variance_node][:, [series.variance_group]])

    def with_each(self, name: str, values: Iterable[Any]) -> Self:
        """This part with one field of its series changed, given a value for each series."""
        pairs = zip(self.series, values, strict=True)
        return replace(self, series=tuple(replace(x, **{name: value}) for x, value in pairs))

    def sharing(self, kind: str) -> dict[int, list[str]]:
        """The names of the series in each "scale_group" or "variance_group"."""
        groups = [getattr(series, kind) for series in self.series]
        return {i: [x.name for x in self.series if getattr(x, kind) == i] for i in groups}

    @property
    def error_in_words(self) -> str:
        given = np.sqrt(self.variances[~np.isnan(self.fitted)])
        added = ", plus an estimated additional variance" * self.estimates_variance
        return f"A given log sd of {span(given)}{added}"


def table_values(table: pd.DataFrame) -> Array:
    """A table's numbers, without its years."""
    return np.ascontiguousarray(table.to_numpy(dtype=float)[:, 1:])


def table_series(
    table: pd.DataFrame,
    kind: SeriesKind,
    fitted: Array,
    variance: Array,
    scale_groups: list[int],
    variance_groups: list[int],
) -> tuple[Series, ...]:
    """A series for each column of a table. ``fitted`` and ``variance`` are by year and column."""
    observed = np.where(np.isnan(fitted), table_values(table), fitted)
    return tuple(
        Series(
            name=name,
            kind=kind,
            column=i,
            observed=observed[:, i],
            fitted=fitted[:, i],
            variance=variance[:, i],
            scale_group=scale_groups[i],
            variance_group=variance_groups[i],
        )
        for i, name in enumerate(table.columns[1:])
    )


def checked_groups(
    name: str, sets: Numbers | None, table: pd.DataFrame, used: bool = True
) -> list[int]:
    """The group of each series in a table, from 0. Users count from 1; by default none shares."""
    count, given = table.shape[1] - 1, checks.sequence(sets)
    if sets is None or (not used and len(given) != count):
        return list(range(count))
    numbers = [checks.integer(f"Each of {name}", x, at_least=1) for x in given]
    mismatch = (
        f"{name} has {len(numbers)} numbers, but needs one for each of the {count} series: "
        f"{', '.join(table.columns[1:])}."
    )
    if len(numbers) < count:
        raise InputError(mismatch)
    if len(set(numbers)) != max(numbers):
        raise InputError(f"{name} must number its groups 1, 2, ... without gaps, not {numbers}.")
    if len(numbers) > count:
        warn(f"{mismatch} As in R, the first are used: {numbers[:count]}.")
    return np.unique(numbers[:count], return_inverse=True)[1].tolist()


def given_variance(
    table: pd.DataFrame, se: pd.DataFrame | None, name: str, floor: float, estimated: bool
) -> Array:
    """se^2 + floor^2, by year and series. ``estimated`` says whether the model adds to it."""
    sd, values = checked_sd(name, floor, at_least=0), table_values(table)
    if se is None:
        return np.full(values.shape, sd**2 or 1e-10)
    variance = np.nan_to_num(table_values(se), nan=MISSING_SE) ** 2 + sd**2
    exact = (variance == 0) & ~np.isnan(values)
    if exact.any() and not estimated:
        row, column = np.argwhere(exact)[0]
        raise InputError(
            f"In {se.attrs['source']}, column {se.columns[column + 1]!r} is 0 in "
            f"{se.iloc[row, 0]}, which leaves no observation error. Set {name} above 0."
        )
    return np.where(variance > 0, variance, 1e-10)


#: R JABBA draws and reports tau2 from this prior where the likelihood does not use it.
_UNUSED_VARIANCE = Prior("inverse gamma", 4, 0.01)


def within_year(log_P: Array, next_log_P: Array, timing: float) -> Array:
    """log P at a time of the year, between its values at the start and at the end."""
    return log_P + timing * (next_log_P - log_P)


def log_creep_factor(log_growth: Array, years_on: Years) -> Array:
    """log (1 + creep)^years, given log(1 + creep)."""
    return log_growth * years_on


@dataclass(frozen=True, eq=False, kw_only=True)
class Indices(Observations):
    """The indices of abundance, which follow biomass through a catchability q.

    A catch-only fit has one dummy index, 1 in the first year, which is compared with P / P[1].
    It says nothing of the stock, but R counts it in the deviance and reports a q for it.
    """

    #: The flat prior of a q, as it was given. A uniform one pulls K down: since the data fix
    #: q K, it multiplies the posterior by 1 / K.
    q_prior: Prior
    #: The groups whose q has a prior of its own.
    own_q_priors: Mapping[int, Prior] = field(default_factory=dict)
    #: By the name of each index that creeps, the yearly gain in its q, or the prior of that gain.
    creep: Mapping[str, float | Prior] = field(default_factory=dict)
    #: In JABBA-Select, each index's ratio of exploitable to spawning biomass.
    exploitable: tuple[RatioCurve, ...] | None = None

    scale_node, variance_node = "q", "tau2"

    @property
    def catch_only(self) -> bool:
        return self.series[0].kind == "dummy"

    @property
    def df(self) -> float | None:
        """The degrees of freedom of Student t errors, which all indices share."""
        return self.series[0].df

    @property
    def variance_prior(self) -> Prior:
        return VAGUE_VARIANCE if self.estimates_variance else _UNUSED_VARIANCE

    @property
    def first_position(self) -> int | None:
        """Position of the first year in which any index was observed."""
        return None if self.catch_only else min(x.first_position for x in self.series)

    @property
    def creep_priors(self) -> dict[int, Prior]:
        """The priors of the creep that is estimated, by column. The node creep has their order."""
        each = enumerate(self.creep.get(x.name) for x in self.series)
        return {column: creep for column, creep in each if isinstance(creep, Prior)}

    def creep_of(self, series: Series) -> tuple[float, float]:
        """The mean and sd of an index's creep. The sd is 0 where the creep is fixed."""
        creep = self.creep.get(series.name, 0.0)
        return creep.pair if isinstance(creep, Prior) else (creep, 0.0)

    @property
    def sampled(self) -> Shapes:
        creep: Shapes = {"creep": (len(self.creep_priors),)} if self.creep_priors else {}
        return {"q": (self.scale_groups,), "tau2": (self.variance_groups,), **creep}

    @property
    def priors(self) -> dict[str, Prior]:
        """The priors but those on q, which depend on the units of the catch: see ``q_priors``."""
        groups = self.variance_groups if self.estimates_variance else 0
        priors = self.creep_priors.values()
        creep = zip(node_labels("creep", len(priors)), priors, strict=True)
        return dict.fromkeys(node_labels("tau2", groups), VAGUE_VARIANCE) | dict(creep)

    @property
    def rules(self) -> dict[str, Rule]:
        if self.exploitable is None:
            return {}
        return {"EB": lambda n: np.stack([self._biomass_seen(n, x) for x in self.series], -1)}

    def q_priors(self, mean_catch: float) -> list[Prior]:
        """The priors that are applied: default bounds are in units of an index over the catch."""
        given = [self.own_q_priors.get(group, self.q_prior) for group in range(self.scale_groups)]
        if self.catch_only:
            given = [Prior("uniform", self.q_prior.a, self.q_prior.b)]
        unit = self.range_of_means / mean_catch
        return [
            prior
            if prior.family == "lognormal"
            else Prior(prior.family, *unit_free((prior.a, prior.b), DEFAULT_Q_BOUNDS, unit))
            for prior in given
        ]

    def expected(self, nodes: Nodes, series: Series) -> Array:
        if self.catch_only:
            return nodes["P"][:, : len(series.fitted)] / nodes["P"][:, :1]
        return self._catchability(nodes, series) * self._biomass_seen(nodes, series)

    def described(self, years: Years) -> Rows:
        if self.catch_only:
            yield "Indices", "None: the fit is catch-only"
            return
        yield "Indices", joined(series.name for series in self.series)
        yield "Error of the indices", self.error_in_words
        yield from super().described(years)
        kinds = [("catchability", "scale_group"), ("variance", "variance_group")]
        for name, kind in kinds[: 1 + self.estimates_variance]:
            if shared := [joined(x) for x in self.sharing(kind).values() if len(x) > 1]:
                yield f"Indices that share a {name}", "; ".join(shared)

    def _catchability(self, nodes: Nodes, series: Series) -> Array:
        q, (creep, sd) = nodes["q"][:, [series.scale_group]], self.creep_of(series)
        if series.name not in self.creep:
            return q
        rate = nodes["creep"][:, [list(self.creep_priors).index(series.column)]] if sd else creep
        years_on = np.arange(len(series.fitted)) - series.first_position
        return q * np.exp(log_creep_factor(np.log1p(rate), years_on))

    def _biomass_seen(self, nodes: Nodes, series: Series) -> Array:
        N = len(series.fitted)
        P, B = nodes["P"][:, :N], nodes["SB"][:, :N]
        if series.timing:
            P = np.exp(within_year(np.log(P), np.log(nodes["P"][:, 1:]), series.timing))
            B = nodes["K"][:, None] * P
        return B if self.exploitable is None else B * self.exploitable[series.column].at(P)


def checked_indices(tables: Tables, given: Arguments) -> Indices:
    """The indices. Where ``cpue`` was not given, the tables hold the dummy index."""
    cpue, floor, estimated = tables.cpue, given["fixed_obsE"], given["sigma_est"]
    on_log = checks.choice("q_dist", given["q_dist"], ("uniform", "loguniform")) == "loguniform"
    bounds = checks.interval("q_bounds", given["q_bounds"], at_least=0)
    flat = Prior("log-uniform" if on_log else "uniform", *bounds)
    own = _first_q_prior(given.get("q1_prior"), given.get("q1_dist", "range"), flat)
    kind: SeriesKind = "dummy"
    if given["cpue"] is None:
        estimated, groups = False, ([0], [0])
    else:
        kind, q_groups = "index", checked_groups("sets_q", given["sets_q"], cpue)
        groups = q_groups, checked_groups("sets_var", given["sets_var"], cpue, used=estimated)
        if not estimated and tables.se is None and floor == 0.001:
            warn(
                "Without se and with sigma_est false, the indices' log sd is fixed_obsE alone, and "
                "its default of 0.001 makes them nearly exact. Give fixed_obsE, such as 0.2."
            )
    variance = given_variance(cpue, tables.se, "fixed_obsE", floor, estimated)
    series = table_series(cpue, kind, table_values(cpue), variance, *groups)
    return Indices(series=series, estimates_variance=estimated, q_prior=flat, own_q_priors=own)


def dummy_table(catch: pd.DataFrame) -> pd.DataFrame:
    """The table of a catch-only fit's dummy index."""
    first_year_only = np.r_[1.0, np.full(len(catch) - 1, np.nan)]
    return pd.DataFrame({"Year": catch.iloc[:, 0], "Dummy Index": first_year_only})


def _first_q_prior(prior: PriorLike | None, dist: str | None, flat: Prior) -> dict[int, Prior]:
    """The first q may have its own bounds, or a lognormal prior."""
    lognormal = checks.choice("q1_dist", dist or "lnorm", ("range", "lnorm")) == "lnorm"
    if prior is None:
        if lognormal:
            warn('q1_dist is "lnorm" but there is no q1_prior, so the first q has q_bounds.')
        return {}
    if lognormal:
        return {0: read_prior("q1_prior", prior, "(mean, CV)")}
    return {0: Prior(flat.family, *checks.interval("q1_prior", prior, at_least=0))}


def checked_timing(name: str, value: float) -> float:
    """An index's time of the year."""
    timing = checks.number(name, value, at_least=0)
    if timing > 1:
        raise InputError(f"{name} is {timing:g}, but must be a share of the year: 0.5 for 1 July.")
    return timing


#: Creep is a few percent a year, so more than this must have been given in percent.
_MOST_CREEP = 0.2


class IndexOption(Option[Indices]):
    """An option of the indices. Most map their names to values, or give one value for all."""

    part, by_index = Indices, True

    def each(self, indices: Indices, given: Any) -> dict[str, Any]:
        """The user's value for each index that has one, under the index's own name."""
        names = [series.name for series in indices.series]
        if indices.catch_only:
            raise InputError(f"{self.name} concerns the indices, and there are none. Leave it out.")
        if isinstance(given, NamedPrior):
            raise InputError(f"Give {self.name} by name, as in {{{names[0]!r}: {given!r}}}.")
        if not (self.by_index and isinstance(given, Mapping)):
            return dict.fromkeys(names, given)
        return {checks.named(f"An index in {self.name}", str(x), names): given[x] for x in given}


class ObsDf(IndexOption):
    """Gives the log indices Student t errors with this many degrees of freedom, such as 4, so that
    an outlier has less influence.
    """

    name, annotation, by_index = "obs_df", float | None, False
    keys, heading = {"obs.df": Key()}, "Distribution of index errors"

    def checked(self, part: Indices, given: Any, context: Context) -> Indices:
        self.each(part, given)  # which refuses a catch-only fit
        df = None if given == math.inf else checks.number("obs_df", given, at_least=1)
        return part.with_each("df", [df] * len(part.series))

    def argument(self, part: Indices, years: Years) -> float | None:
        return part.df

    def read(self, part: Indices, entry: Reader) -> Indices:
        return part.with_each("df", [float(entry("obs.df"))] * len(part.series))

    def words(self, value: float, part: Indices, years: Years) -> str:
        return f"Student t, with {value:g} degrees of freedom"


class IndexTiming(IndexOption):
    """The time of year at which an index is observed, from 0 (the start) to 1 (the end). Give one
    number for all indices, or a dict by their names.
    """

    name, annotation = "index_timing", float | Mapping[str, float] | None
    keys, heading = {"timing": Key(("nI",))}, "Time of year of an index, from 0 to 1"

    def checked(self, part: Indices, given: Any, context: Context) -> Indices:
        each, names = self.each(part, given), [series.name for series in part.series]
        if isinstance(given, list | tuple):
            raise InputError(f"Give index_timing by name, as in {{{names[0]!r}: 0.5}}.")
        timings = [checked_timing(f"index_timing of {x!r}", each.get(x, 0)) for x in names]
        return part.with_each("timing", timings)

    def argument(self, part: Indices, years: Years) -> dict[str, float]:
        return {x.name: x.timing for x in part.series if x.timing}

    def entries(self, part: Indices, years: Years) -> Entries:
        timings = np.array([x.timing for x in part.series], dtype=float)
        return {"timing": timings} if timings.any() else {}

    def read(self, part: Indices, entry: Reader) -> Indices:
        return part.with_each("timing", entry("timing").tolist())

    def words(self, value: dict[str, float], part: Indices, years: Years) -> str:
        return "; ".join(f"{name}: {timing:g}" for name, timing in value.items())


class QCreep(IndexOption):
    """The yearly gain in catchability, such as 0.01 for 1%. A pair is the (mean, sd) of a normal
    prior on the gain. Give one value for all indices, or a dict by their names.
    """

    name, annotation = "q_creep", float | Numbers | Mapping[str, float | Numbers] | None
    keys = {"creep": Key(("nI",)), "creep.sd": Key(("nI",))}
    keys["creep.t0"] = Key(("nI",), whole=True, repeats=True)
    heading = "Yearly creep in catchability"

    def checked(self, part: Indices, given: Any, context: Context) -> Indices:
        each, pairs = self.each(part, given), []
        for series in part.series:
            name, x = f"q_creep of {series.name!r}", each.get(series.name, 0)
            is_prior = len(checks.sequence(x)) > 1
            mean, sd = (
                checks.pair(name, x, "(mean, sd)") if is_prior else (checks.number(name, x), 0)
            )
            if max(abs(mean), sd) > _MOST_CREEP:
                raise InputError(
                    f"{name} is {x!r}, and the limit is {_MOST_CREEP} a year. Give it as a "
                    "fraction: 0.02 for 2 percent."
                )
            pairs.append((mean, checks.number(f"The sd of {name}", sd, at_least=0)))
        return self._with(part, pairs)

    def argument(self, part: Indices, years: Years) -> dict[str, float | tuple[float, float]]:
        return {name: x.pair if isinstance(x, Prior) else x for name, x in part.creep.items()}

    def entries(self, part: Indices, years: Years) -> Entries:
        rows = [(*part.creep_of(x), x.first_position + 1) for x in part.series]
        return (
            dict(zip(self.keys, map(np.array, zip(*rows, strict=True)), strict=True))
            if part.creep
            else {}
        )

    def read(self, part: Indices, entry: Reader) -> Indices:
        return self._with(
            part, zip(entry("creep").tolist(), entry("creep.sd").tolist(), strict=True)
        )

    def words(self, value: dict[str, Any], part: Indices, years: Years) -> str:
        sizes = ("estimated" if np.ndim(x) else f"{100 * x:.3g}%" for x in value.values())
        return "; ".join(map("{}: {}".format, value, sizes))

    def _with(self, part: Indices, pairs: Iterable[tuple[float, float]]) -> Indices:
        each = (Prior("normal", mean, sd) if sd else mean for mean, sd in pairs)
        return replace(part, creep={x.name: c for x, c in zip(part.series, each, strict=True) if c})


class QPriors(IndexOption):
    """Lognormal priors on catchability, in a dict by the names of the indices. A pair is (median,
    log sd).
    """

    name, annotation, keys = "q_priors", Mapping[str, PriorLike] | None, {"q.pr": Key(("nq", 2))}

    def checked(self, part: Indices, given: Any, context: Context) -> Indices:
        each, priors = self.each(part, given), dict(part.own_q_priors)
        for series in (x for x in part.series if x.name in each):
            prior = read_prior(name := f"q_priors of {series.name!r}", each[series.name])
            if priors.setdefault(series.scale_group, prior) != prior:
                raise InputError(
                    f"{name} is for a q that already has another prior, from q1_prior or from an "
                    "index with the same number in sets_q. Keep one."
                )
        return replace(part, own_q_priors=priors)

    def argument(self, part: Indices, years: Years) -> dict[str, tuple[float, float]]:
        """The first q is left out here and in the entry, since R has its own prior for that."""
        own = {group: prior.pair for group, prior in part.own_q_priors.items() if group}
        return {x.name: own[x.scale_group] for x in part.series if x.scale_group in own}

    def entries(self, part: Indices, years: Years) -> Entries:
        pairs = np.zeros((part.scale_groups, 2))
        for group in part.own_q_priors.keys() - {0}:
            pairs[group] = part.own_q_priors[group].pair
        return {"q.pr": pairs} if pairs.any() else {}

    def read(self, part: Indices, entry: Reader) -> Indices:
        own = {i: Prior("lognormal", *x) for i, x in enumerate(entry("q.pr").tolist()) if all(x)}
        return replace(part, own_q_priors={**part.own_q_priors, **own})
