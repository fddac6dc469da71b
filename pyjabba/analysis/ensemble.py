"""``Ensemble``: its members' weights and screening, and what the members say together."""

import dataclasses
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from pyjabba.analysis import pool
from pyjabba.analysis.draws import DYNAMIC, STATUS, Run, shared_labels
from pyjabba.analysis.pool import weights_of
from pyjabba.analysis.residuals import jbrunstest, rmse_table
from pyjabba.analysis.retrospective import prediction_skill, rho_table
from pyjabba.analysis.status import kobe_probabilities
from pyjabba.base import InputError, MissingResultError, Years, checks, notebook_html, warn
from pyjabba.contract import Labels, interval_table
from pyjabba.engines import DIVERGENCE_LIMIT, ESS_WARNING, RHAT_WARNING
from pyjabba.results import (
    TIMESERIES_NODES,
    TRAJECTORY_NODES,
    Assessment,
    JabbaFit,
    Plots,
    by_year_and_stat,
    in_columns,
    percent,
    reference_points,
    target_note,
)

# The weights of an ensemble's members.


BY_SKILL = "mase"

#: Numbers in order or by name.
_Numbers = Sequence[float] | Mapping[str, float]
#: For the members; for the levels of some factors; or ``BY_SKILL``. None means equal weights.
Weights = _Numbers | Mapping[str, _Numbers | float] | str | None
#: For each factor that lists an argument's values, the level that each value stands for.
Values = Mapping[str, Mapping[Hashable, str]]


def given_weights(
    weights: Weights, design: pd.DataFrame, factors: Sequence[str], values: Values
) -> pd.Series:
    """A weight for each row of ``design``: equal, by member, or by the levels of some factors."""
    if isinstance(weights, str):
        checks.choice("weights", weights, [BY_SKILL])
    if isinstance(weights, Mapping) and set(weights) & set(factors):
        found = _by_level(weights, design, factors, values)
    else:
        found = weights_of(design.index, cast(_Numbers, weights), "member", factors)
    if not found.any():
        raise InputError("The weights are all 0.")
    return found.rename_axis(design.index.name)


def skill_weights(mase: pd.Series) -> pd.Series:
    """1 / MASE, which favours the members that predict the indices best."""
    if (unknown := ~(mase > 0)).any():
        raise InputError(
            f"Weighting by MASE needs it for every member, but {unknown.idxmax()!r} has none. "
            "It needs a fit with peels, and observations in the peeled years."
        )
    return 1 / mase


def _by_level(
    weights: Mapping[str, Any], design: pd.DataFrame, factors: Sequence[str], values: Values
) -> pd.Series:
    """The product of a member's levels' weights. A run from outside the grid needs its own."""
    crossed = design[list(factors)].dropna()
    by_factor = []
    for name in (name for name in factors if name in weights):
        given, levels = weights[name], list(crossed[name].unique())
        if isinstance(given, Mapping | pd.Series):
            given = {_level(key, levels, values.get(name, {})): x for key, x in given.items()}
        by_factor.append(crossed[name].map(weights_of(levels, given, f"level of {name}")))
    by_name = {name: weight for name, weight in weights.items() if name not in factors}
    outside = weights_of(design.index.difference(crossed.index), by_name, "member", factors)
    return pd.concat([pd.concat(by_factor, axis=1).prod(axis=1), outside]).reindex(design.index)


def _level(key: Hashable, levels: Iterable[str], values: Mapping[Hashable, str]) -> str:
    """The level that a key of the weights stands for: by its name, or by its value in the grid."""
    return key if isinstance(key, str) and key in levels else values.get(key, str(key))


# The diagnostics of an ensemble's members, and the limits that they must meet.


#: The diagnostics that members are screened on, in words.
CRITERIA = {
    "rhat": "R-hat",
    "ess": "ESS",
    "divergent": "the share of divergent draws",
    "rmse": "RMSE",
    "runs": "the share of series that pass the runs test",
    "mohns_rho": "Mohn's rho",
    "mase": "MASE",
}
FROM_PEELS = ("mohns_rho", "mase")

#: The limits at which ``check_fit`` fails a fit's convergence.
CONVERGED = {"rhat": RHAT_WARNING, "ess": ESS_WARNING, "divergent": DIVERGENCE_LIMIT}

Limits = dict[str, tuple[float, float]]
#: One limit as the user gives it. False or None lifts it.
Limit = float | Sequence[float] | None
Screen = Mapping[str, Limit]


def member_diagnostics(fit: JabbaFit, peels: Mapping[int, JabbaFit] | None = None) -> pd.Series:
    """A value for each criterion; NaN for those that do not apply to this fit."""
    fit = dataclasses.replace(fit)  # so that a hundred fits do not each keep their working arrays
    found = pd.Series(np.nan, index=list(CRITERIA))
    if fit.mixing is not None:
        found["rhat"] = fit.mixing["rhat"].fillna(np.inf).max()
        found["ess"] = fit.mixing["ess_bulk"].fillna(0).min()
    if "diverging" in fit.sampler_stats:
        found["divergent"] = np.mean(fit.sampler_stats["diverging"])
    if fit.diags is not None:
        found["rmse"] = rmse_table(fit)["RMSE"].iloc[-1]
        found["runs"] = jbrunstest(fit)["test"].map({"Passed": 1, "Failed": 0}).mean()
    if peels:
        hindcast = {0: fit, **peels}
        found["mohns_rho"] = rho_table(hindcast, ["B"], ahead=0).iloc[-1, 0]
        found["mase"] = prediction_skill(hindcast).mase["MASE"].iloc[-1]
    return found


def checked_limits(screen: Screen) -> Limits:
    """The range that each criterion allows. False or None lifts a limit."""
    if not isinstance(screen, Mapping):
        raise InputError(f"screen must give limits, as in {{'rhat': 1.01}}, not {screen!r}.")
    checks.known_names(screen, CRITERIA, "diagnostic to screen on")
    return {name: _range(name, x) for name, x in screen.items() if x is not None and x is not False}


def _range(criterion: str, limit: Limit) -> tuple[float, float]:
    if criterion == "mohns_rho":
        return checks.interval(f"The limit on {criterion}", limit)
    bound = checks.number(f"The limit on {criterion}", limit, at_least=0)
    return (bound, np.inf) if criterion in ("ess", "runs") else (-np.inf, bound)


def failures(diagnostics: pd.DataFrame, limits: Limits) -> pd.Series:
    """The reasons for dropping each member that misses a limit."""
    reasons: dict[str, list[str]] = {}
    for name, (low, high) in limits.items():
        label, values = CRITERIA[name], diagnostics[name]
        for member, x in values[(values < low) | (values > high)].items():
            beyond = f"below {low:g}" if x < low else f"above {high:g}"
            reasons.setdefault(str(member), []).append(f"{label} is {x:.4g}, {beyond}")
        if name not in CONVERGED and values.isna().any():
            cure = " It needs peels." if name in FROM_PEELS else ""
            unknown = f"{values.isna().sum()} of the {len(values)} members"
            warn(f"For {unknown}, {label} is not known, so it cannot drop them.{cure}")
    return pd.Series({member: "; ".join(texts) for member, texts in reasons.items()}, dtype=object)


# The ensemble itself.

#: The name of the pooled run in tables and plots.
RUN = "ensemble"

_QUANTILES = {"median": 0.5, "lci": 0.025, "q10": 0.1, "q90": 0.9, "uci": 0.975}
_LISTED = 5


@dataclass(frozen=True, eq=False, repr=False)
class Ensemble(Assessment):
    """Assessments of one stock, screened and weighted. ``fit_ensemble`` or ``pool_runs`` makes one.

    Like a fit, it has the methods ``check``, ``hindcast``, ``forecast``, ``advice`` and ``report``.
    They use the members that count. Its report takes no hindcast.

    Attributes:
        members: By name, each fit or table of draws, dropped ones included.
        design: A row for each member: its level of each factor, and its draw of the biology.
        factors: The columns of ``design`` that are factors.
        diagnostics: A row for each member, and a column for each criterion of screening.
        given_weights: The weights before screening, not scaled.
        dropped: Why each dropped member was dropped.
        level_values: For each factor that lists an argument's values, the level of each value.
    """

    members: dict[str, Run]
    design: pd.DataFrame
    factors: tuple[str, ...]
    diagnostics: pd.DataFrame
    given_weights: pd.Series
    dropped: pd.Series
    level_values: Values = field(default_factory=dict)

    def screened(self, **limits: Limit) -> "Ensemble":
        """A copy without the members that miss these limits, on top of those already dropped.

        Args:
            **limits: ``rhat`` is the highest R-hat of the main parameters, MSY and final status,
                and ``ess`` is their lowest bulk ESS. ``divergent`` is the highest share of
                divergent draws, ``rmse`` the highest RMSE in percent, and ``mase`` the highest
                joint MASE. ``runs`` is the lowest share of series that pass the runs test.
                ``mohns_rho`` is the (lower, upper) range for biomass.
        """
        candidates = self.diagnostics.drop(index=self.dropped.index)
        failed = failures(candidates, checked_limits(limits))
        if len(failed):
            names = "\n".join(f"  {name}: {why}" for name, why in failed.head(_LISTED).items())
            more = f"\n  and {len(failed) - _LISTED} more" if len(failed) > _LISTED else ""
            warn(f"Screening drops {len(failed)} of {len(candidates)} members:\n{names}{more}")
        return dataclasses.replace(self, dropped=pd.concat([self.dropped, failed]))

    def weighted(self, weights: Weights) -> "Ensemble":
        """A copy with other weights.

        Args:
            weights: None for equal weights; a number for each member, in order or by name; "mase"
                for 1 / MASE; or, for some factors, a number for each level, as in
                ``{"model_type": [2, 1]}``. The weights of a member's levels are multiplied. A level
                can also be given by its name or value: ``{"psi_prior": {(1, 0.1): 3, ...}}``.
        """
        if isinstance(weights, str) and weights == BY_SKILL:
            found = skill_weights(self.diagnostics["mase"].drop(index=self.dropped.index))
            found = found.reindex(self.design.index, fill_value=0)
        else:
            found = given_weights(weights, self.design, self.factors, self.level_values)
        weighted = dataclasses.replace(self, given_weights=found)
        pool.require_alike(pool.labels_by_name({x: self.members[x] for x in weighted.counted}))
        return weighted

    @property
    def counted(self) -> list[str]:
        """The members that were not dropped and have some weight."""
        return list(self.given_weights.drop(index=self.dropped.index).loc[lambda x: x > 0].index)

    @cached_property
    def weights(self) -> pd.Series:
        """The weights of the members that count, which sum to 1."""
        kept = self.given_weights[self.counted]
        if kept.empty:
            raise MissingResultError(
                f"No member is left to pool. The first one dropped was {self.dropped.index[0]!r}: "
                f"{self.dropped.iloc[0]}. Run longer chains, or loosen the limits in screen."
            )
        return (kept / kept.sum()).rename("weight")

    @property
    def target(self) -> float | None:
        """The B/B0 that stands in for Bmsy/B0 in the status, if JABBA-Select's members have one."""
        return shared_labels(self._kept.values()).target

    @cached_property
    def years(self) -> list[int]:
        """The years that all the members that count have. Status is for the last of them."""
        return pool.shared_years(self._kept.values())

    @cached_property
    def kbtrj(self) -> pd.DataFrame:
        """The pooled draws, laid out like a fit's ``kbtrj``, with the ``member`` of each.

        Members supply draws in proportion to their weights, so every row counts equally. Only
        the quantities that every member has, and means the same by, are kept.
        """
        table = pool.pooled_draws(self.members, self.weights, self.years, pool.ENSEMBLE_DRAWS)
        unlike = pool.unlike_columns(self._kept)
        alike = [column for column in TRAJECTORY_NODES if column not in unlike]
        columns = ["year", "run", "type", "iter", *alike, DYNAMIC, "member"]
        table = table.assign(run=RUN, type="fit").filter(columns)
        table.attrs.update(self.labels.entries())
        return table

    @property
    def kobe(self) -> pd.DataFrame:
        """The rows of ``kbtrj`` for the last year."""
        return self.kbtrj[self.kbtrj["year"] == self.years[-1]].reset_index(drop=True)

    @property
    def labels(self) -> Labels:
        """The words on the pool's tables, plots and files."""
        return dataclasses.replace(shared_labels(self._kept.values()), scenario=RUN)

    @property
    def yr(self) -> Years:
        """``years`` as an array, as a fit has them."""
        return np.array(self.years)

    @cached_property
    def posteriors(self) -> pool.PooledNodes:
        """The draws of ``kbtrj`` by node, as in a fit, with their reference points and parameters.

        A node is absent unless every member has it and means the same by it.
        """
        return pool.pooled_nodes(self.members, self.weights, self.kbtrj)

    @property
    def estimates(self) -> pd.DataFrame:
        """Medians and 95% intervals, in those rows of a fit's ``estimates`` that can be pooled."""
        nodes = self.posteriors
        rows = {name: x for name, x in nodes.items() if x.ndim == 1}
        if "sigma2" in rows:
            rows["sigma.proc"] = np.sqrt(rows.pop("sigma2"))
        if "BmsyK" in (points := self.refpts_posterior):
            rows["bmsyk"] = points["BmsyK"].to_numpy()
        if "P" in nodes:
            rows |= {f"P{self.years[at]}": nodes["P"][:, at] for at in (0, -1)}
        status = {"B_Bmsy.cur": nodes["BtoBmsy"][:, -1], "H_Hmsy.cur": nodes["HtoHmsy"][:, -1]}
        return interval_table(rows | status)

    @property
    def refpts_posterior(self) -> pd.DataFrame:
        """The draws of Fmsy, Bmsy, MSY and Bmsy/K, as far as they can be pooled."""
        nodes, names = self.posteriors, {"Fmsy": "Hmsy", "Bmsy": "SBmsy", "MSY": "MSY"}
        table = pd.DataFrame({name: nodes[x] for name, x in names.items() if x in nodes})
        return table.assign(BmsyK=nodes["SBmsy"] / nodes["K"]) if "Bmsy" in table else table

    @property
    def refpts(self) -> pd.DataFrame:
        """The medians and log sds of K, Bmsy, Fmsy and MSY, which must all be poolable."""
        return reference_points(self.labels, self.posteriors)

    @property
    def timeseries(self) -> xr.DataArray:
        """Trajectories by year, stat (mu, lci, uci) and quantity (B, F, BBmsy, ...)."""
        nodes = self.posteriors
        draws = {label: nodes[x] for label, x in TIMESERIES_NODES.items() if x in nodes}
        return by_year_and_stat(self.yr, draws)

    @property
    def status(self) -> pd.DataFrame:
        """The last year's B/Bmsy (stock), F/Fmsy (harvest) and B/B0: 95% and 80% intervals."""
        return _summary(self.kobe)

    @property
    def probabilities(self) -> pd.Series:
        """The last year's probability of each quadrant of the Kobe plot."""
        return kobe_probabilities(self.kobe).iloc[0].rename(self.years[-1])

    @property
    def variance(self) -> pd.DataFrame:
        """The last year's variance, split between and within members, and by each factor."""
        final = {name: self._final[name] for name in self.weights.index}
        crossed = list(self.factors) if len(self.factors) > 1 else []
        levels = self.design.loc[list(final), crossed]
        # With members from outside the grid, a factor's share would mean nothing.
        return variance_split(final, self.weights, levels.dropna(axis=1))

    @property
    def table(self) -> pd.DataFrame:
        """A row for each member: weight, status, diagnostics, design and why it was dropped."""
        rows = {}
        for name, draws in self._final.items():
            summary = _summary(draws)[["median", "lci", "uci"]].stack()
            rows[name] = {x if y == "median" else f"{x}_{y}": v for (x, y), v in summary.items()}
        counting = self.weights if self.counted else pd.Series(name="weight", dtype=float)
        weights = counting.reindex(self.design.index, fill_value=0)
        diagnostics = self.diagnostics.dropna(axis=1, how="all")
        parts = [weights, pd.DataFrame(rows).T, diagnostics, self.design]
        table = pd.concat(parts, axis=1).rename_axis("member")
        return table.assign(dropped=self.dropped).fillna({"dropped": ""})

    def forecast(self, *positional: Any, **arguments: Any) -> pd.DataFrame:
        """Project the members that count, with their weights.

        A multiple of Fmsy refers to the median among the members that mean the same by F.

        Args:
            **arguments: Those of ``fw_jabba``. By default, ``thin`` keeps about 20,000 draws.
        """
        defaults: dict[str, Any] = {"thin": pool.default_thin(self), "run": RUN}
        forecast = super().forecast(*positional, **defaults | arguments)
        forecast.attrs.update(scenario=RUN)
        return forecast

    @property
    def plot(self) -> Plots:
        """The plots of the pooled draws, as in ``ensemble.plot.kobe()``, and of the members."""
        pooled = dict.fromkeys(("kobe", "biplot", "majuro", "ensemble"), self.kbtrj)
        return Plots(pooled | {"members": self})

    def _fits(self) -> dict[str, JabbaFit]:
        """Copies of the fits that count, so that they do not each keep their working arrays."""
        fits = {k: dataclasses.replace(x) for k, x in self._kept.items() if isinstance(x, JabbaFit)}
        if not fits:
            raise MissingResultError("The members are draws of status, with no model to examine.")
        if others := [name for name in self._kept if name not in fits]:
            warn(f"Members that are only draws of status are left out: {', '.join(others)}.")
        return fits

    def __repr__(self) -> str:
        heading = f"Ensemble of {len(self.design)} members, of which {len(self.dropped)} dropped"
        if not self.counted:
            return heading
        shares = ", ".join(f"{name} {percent(x)}" for name, x in self.probabilities.items())
        status = self.status.to_string(float_format="{:.3g}".format)
        lines = [heading, f"{target_note(self.target)}Status in {self.years[-1]}", status]
        return "\n".join([*lines, f"Kobe quadrants: {shares}"])

    def _repr_html_(self) -> str | None:
        if not self.counted:
            return None
        lines, names = repr(self).splitlines(), {"stock": "B/Bmsy", "harvest": "F/Fmsy"}
        status = in_columns(self.status[["median", "lci", "uci"]]).rename(names | {"BB0": "B/B0"})
        return notebook_html(lines[0], [lines[1], status, lines[-1]])

    @property
    def _kept(self) -> dict[str, Run]:
        return {name: self.members[name] for name in self.weights.index}

    @cached_property
    def _final(self) -> Mapping[str, pd.DataFrame]:
        """Each member's draws in the pool's last year; if none counts, in the earliest end year."""
        ends = [max(pool.years_of(member)) for member in self.members.values()]
        year = self.years[-1] if self.counted else min(ends, default=0)
        return {
            name: pool.spaced_draws(member, [year]).filter(STATUS)
            for name, member in self.members.items()
            if year in pool.years_of(member)
        }


def require_ensemble(given: object) -> Ensemble:
    """Refuse anything but an ensemble."""
    if not isinstance(given, Ensemble):
        raise InputError(f"This needs the result of fit_ensemble, not a {type(given).__name__}.")
    return given


def _summary(draws: pd.DataFrame) -> pd.DataFrame:
    values = draws[[x for x in STATUS if x in draws]]
    table = values.quantile(list(_QUANTILES.values())).set_axis(list(_QUANTILES)).T
    return table.assign(mean=values.mean())


def variance_split(
    final: Mapping[str, pd.DataFrame], weights: pd.Series, factors: pd.DataFrame
) -> pd.DataFrame:
    """The law of total variance: total = sum w (mean_i - mean)^2 + sum w variance_i.

    A factor's share is the variance of the means of its levels, over the total.
    """
    columns = [x for x in STATUS if all(x in draws for draws in final.values())]
    means = pd.DataFrame({name: x[columns].mean() for name, x in final.items()}).T
    variances = pd.DataFrame({name: x[columns].var(ddof=0) for name, x in final.items()}).T
    departures = means - weights @ means
    between, within = weights @ departures**2, weights @ variances
    total = between + within
    table = {"total": total, "between": between, "within": within, "between_share": between / total}
    for name, levels in factors.items():
        level_weights = weights.groupby(levels).sum()
        sums = departures.mul(weights, axis=0).groupby(levels).sum()
        table[f"share_of_{name}"] = (sums**2).div(level_weights, axis=0).sum() / total
    return pd.DataFrame(table)
