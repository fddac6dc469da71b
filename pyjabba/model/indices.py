"""Indices of abundance, which follow biomass through a catchability q.

    expected I[t] = q B[t]

In JABBA-Select an index follows the biomass that its gear can take (see ``exploitable.py``).
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pyjabba import checks
from pyjabba.arrays import Array, Nodes
from pyjabba.errors import warn
from pyjabba.model.bounds import DEFAULT_Q_BOUNDS, unit_free
from pyjabba.model.exploitable import RatioCurve
from pyjabba.model.labels import Tables
from pyjabba.model.nodes import Rule, Shapes, node_labels
from pyjabba.model.series import (
    VAGUE_VARIANCE,
    Observations,
    Series,
    checked_groups,
    given_variance,
    table_series,
    table_values,
)
from pyjabba.model.spreads import checked_lognormal
from pyjabba.priors.distributions import Prior, lognormal_from_mean

#: R JABBA draws and reports tau2 from this prior where the likelihood does not use it.
_UNUSED_VARIANCE = Prior("inverse gamma", 4, 0.01)


@dataclass(frozen=True, eq=False, kw_only=True)
class Indices(Observations):
    """A catch-only fit has one dummy index, 1 in the first year, which is compared with P / P[1].

    It says nothing of the stock, but R counts it in the deviance and reports a q for it.
    """

    #: The flat prior of a q, as it was given. A uniform one pulls K down: since the data fix
    #: q K, it multiplies the posterior by 1 / K.
    q_prior: Prior
    #: The groups whose q has a prior of its own.
    own_q_priors: Mapping[int, Prior] = field(default_factory=dict)
    #: In JABBA-Select, each index's ratio of exploitable to spawning biomass.
    exploitable: tuple[RatioCurve, ...] | None = None

    scale_node, variance_node = "q", "tau2"

    @property
    def catch_only(self) -> bool:
        return self.series[0].kind == "dummy"

    @property
    def variance_prior(self) -> Prior:
        return VAGUE_VARIANCE if self.estimates_variance else _UNUSED_VARIANCE

    @property
    def sampled(self) -> Shapes:
        return {"q": (self.scale_groups,), "tau2": (self.variance_groups,)}

    @property
    def priors(self) -> dict[str, Prior]:
        """Those on q depend on the units of the catch, so the model adds them."""
        groups = self.variance_groups if self.estimates_variance else 0
        return dict.fromkeys(node_labels("tau2", groups), VAGUE_VARIANCE)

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
        return nodes["q"][:, [series.scale_group]] * self._biomass_seen(nodes, series)

    def _biomass_seen(self, nodes: Nodes, series: Series) -> Array:
        N = len(series.fitted)
        if self.exploitable is None:
            return nodes["SB"][:, :N]
        return nodes["SB"][:, :N] * self.exploitable[series.column].at(nodes["P"][:, :N])


def checked_indices(
    tables: Tables,
    q_prior: Prior,
    own_q_priors: Mapping[int, Prior],
    sets_q: object,
    sets_var: object,
    sigma_est: bool,
    fixed_obsE: float,
) -> Indices:
    """From the tables, the priors on q, and the arguments of those names."""
    cpue, se = tables.cpue, tables.se
    q_groups = checked_groups("sets_q", sets_q, cpue)
    variance_groups = checked_groups("sets_var", sets_var, cpue, used=sigma_est)
    if not sigma_est and se is None and fixed_obsE == 0.001:
        warn(
            "Without se and with sigma_est false, the indices' log sd is fixed_obsE alone, and "
            "its default of 0.001 makes them nearly exact. Give fixed_obsE, such as 0.2."
        )
    variance = given_variance(cpue, se, "fixed_obsE", fixed_obsE, sigma_est)
    series = table_series(cpue, "index", table_values(cpue), variance, q_groups, variance_groups)
    return Indices(
        series=series, estimates_variance=sigma_est, q_prior=q_prior, own_q_priors=own_q_priors
    )


def dummy_table(catch: pd.DataFrame) -> pd.DataFrame:
    """The table of a catch-only fit's dummy index."""
    first_year_only = np.r_[1.0, np.full(len(catch) - 1, np.nan)]
    return pd.DataFrame({"Year": catch.iloc[:, 0], "Dummy Index": first_year_only})


def dummy_indices(
    table: pd.DataFrame, q_prior: Prior, own_q_priors: Mapping[int, Prior], fixed_obsE: float
) -> Indices:
    """The indices of a catch-only fit."""
    variance = given_variance(table, None, "fixed_obsE", fixed_obsE, estimated=False)
    series = table_series(table, "dummy", table_values(table), variance, [0], [0])
    return Indices(
        series=series, estimates_variance=False, q_prior=q_prior, own_q_priors=own_q_priors
    )


def checked_q_prior(q_dist: str, q_bounds: object) -> Prior:
    """A flat prior on q, or on its log."""
    on_log = checks.choice("q_dist", q_dist, ("uniform", "loguniform")) == "loguniform"
    bounds = checks.interval("q_bounds", q_bounds, at_least=0)
    return Prior("log-uniform" if on_log else "uniform", *bounds)


def checked_q1_prior(prior: object, dist: str, q_prior: Prior) -> dict[int, Prior]:
    """The first q may have its own bounds, or a lognormal prior from a mean and a CV."""
    lognormal = checks.choice("q1_dist", dist, ("range", "lnorm")) == "lnorm"
    if prior is None:
        if lognormal:
            warn('q1_dist is "lnorm" but there is no q1_prior, so the first q has q_bounds.')
        return {}
    if lognormal:
        mean, cv = checked_lognormal("q1_prior", prior, "(mean, CV)")
        return {0: Prior("lognormal", *lognormal_from_mean(mean, cv))}
    return {0: Prior(q_prior.family, *checks.interval("q1_prior", prior, at_least=0))}
