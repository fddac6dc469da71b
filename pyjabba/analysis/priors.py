"""What the priors decide: prior against posterior, sensitivity, and prior predictive stocks."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from pyjabba.analysis.subjects import require_fit
from pyjabba.base import Array, InputError, checks, printable, warn
from pyjabba.contract import (
    INTERVAL,
    Labels,
    ModelInput,
    labelled_draws,
    median_and_interval,
    node_labels,
    require_input,
)
from pyjabba.life import Prior
from pyjabba.results import JabbaFit, percent, rounded

#: The sensitivity that Kallioinen et al. (2024) suggest as worth a look.
_NOTABLE = 0.05
#: The JAGS program keeps six digits, so it writes a draw that is nearer to 1 than this as 1.
_ROUNDS_TO_ONE = 5e-7


@checks.suggests_arguments
def prior_posterior_table(fit: JabbaFit) -> pd.DataFrame:
    """The median and 95% interval of each prior and its posterior, with PPMR and PPVR.

    PPMR = posterior mean / prior mean, and PPVR = posterior CV^2 / prior CV^2. With both near 1,
    the data have taught little. The prior's moments are exact, and a flat or vague prior has none.
    A parameter that may be negative has no PPMR, and its PPVR is the ratio of the variances.

    Args:
        fit: A fit.

    Returns:
        A row for each parameter. It has the ``prior`` in words, the prior's median and interval
        (prior.mu, prior.lci, prior.uci), the posterior's (mu, lci, uci), PPMR and PPVR.

    Example:
        >>> ratios = jb.prior_posterior_table(fit)[["PPMR", "PPVR"]]
    """
    rows = {}
    for name, (prior, draws) in priors_with_draws(fit).items():
        mean, variance = _moments(prior)
        limits = prior.distribution.ppf([0.5, 0.025, 0.975]) if np.isfinite(mean) else [np.nan] * 3
        ratios = np.nan, draws.var(ddof=1) / variance
        if not prior.is_signed:
            ratios = draws.mean() / mean, ratios[1] * (mean / draws.mean()) ** 2
        rows[name] = [str(prior), *limits, *median_and_interval(draws), *ratios]
    columns = ["prior", *(f"prior.{stat}" for stat in INTERVAL), *INTERVAL, "PPMR", "PPVR"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns)


@checks.suggests_arguments
def prior_sensitivity(fit: JabbaFit, priors: str | Sequence[str] | None = None) -> pd.DataFrame:
    """How far the posterior moves when the priors, or the likelihood, are raised to a power.

    Nothing is refitted: ArviZ reweights the draws. Sensitivity to both suggests that they
    conflict, and to the prior alone that it decides the answer. Kallioinen et al. (2024),
    Statistics and Computing 34: 57. Priors are scaled as densities of the logarithm (the logit
    for a beta), so a lognormal keeps its median, and a uniform prior's pull on q counts.
    JABBA-Select's prior on Hmsy1 and m is scaled as its two marginals. With ``joint_prior``,
    naming any of Hmsy1, m and the ratios scales their one prior as a whole.

    Args:
        fit: A fit.
        priors: The priors to scale, among the rows of ``prior_posterior_table``; by default all.

    Returns:
        A row for each main quantity, with its sensitivity to the ``prior`` and to the
        ``likelihood``. A value of 0.05 or more is notable. The ``diagnosis`` is "insensitive",
        "prior decides" or "possible conflict".

    Example:
        >>> jb.prior_sensitivity(fit, priors="r").columns.tolist()
        ['prior', 'likelihood', 'diagnosis']
    """
    from arviz_stats import psense  # slow to import

    known = priors_with_draws(fit)
    names = known if priors is None else checks.sequence(priors)
    if not names:
        raise InputError("priors is empty. Leave it out to scale every prior.")
    scaled = dict.fromkeys(checks.choice("priors", name, known) for name in names)
    data = fit.model.data_series
    densities = {
        "prior": _log_prior(fit, known, list(scaled)),
        "likelihood": sum(fit.posteriors.log_likelihood(series).sum(axis=1) for series in data),
    }
    quantities = fit.model.key_quantities(fit.posteriors)
    table = pd.DataFrame(0.0, index=list(quantities), columns=list(densities))
    for group, density in densities.items():
        if np.ptp(density) > 1e-9:  # no power changes a flat density
            groups: dict[str, dict] = {"posterior": quantities, f"log_{group}": {"total": density}}
            tree = xr.DataTree.from_dict({k: _by_chain(v, fit.chains) for k, v in groups.items()})
            with warnings.catch_warnings(action="ignore", category=FutureWarning):  # ArviZ's own
                result = psense(tree, group=group)
            table[group] = [float(result[name]) for name in quantities]
    verdicts = np.where(table["likelihood"] >= _NOTABLE, "possible conflict", "prior decides")
    return table.assign(diagnosis=np.where(table["prior"] >= _NOTABLE, verdicts, "insensitive"))


def priors_with_draws(fit: JabbaFit) -> dict[str, tuple[Prior, Array]]:
    """Each prior, ``b_prior`` included, with the draws of its quantity where the fit holds them."""
    model = require_fit(fit).model
    nodes = (*model.parameter_nodes, *model.posterior_nodes, "MSY")
    draws = labelled_draws(fit.posteriors, nodes)
    pairs = {name: (x, draws[name].to_numpy()) for name, x in model.priors.items() if name in draws}
    if model.status_priors and fit.bppd is not None:
        first, *later = model.status_priors
        statuses = [np.ravel(fit.bppd), *(prior.draws(fit.posteriors) for prior in later)]
        labels = node_labels("b_prior", len(statuses))
        for label, status, values in zip(labels, (first, *later), statuses, strict=True):
            pairs[label] = status.prior, values
    return pairs


def _log_prior(fit: JabbaFit, known: dict[str, tuple[Prior, Array]], names: list[str]) -> Array:
    """Correlated parameters are scaled together, if any of them is."""
    correlated, joint = fit.model.joint_prior(fit.posteriors)
    own = (_unbounded_log_density(*known[name]) for name in names if name not in correlated)
    return sum(own, np.zeros(1) + joint * bool(set(names) & set(correlated)))


def _moments(prior: Prior) -> tuple[float, float]:
    if prior.family in ("uniform", "log-uniform"):
        return np.nan, np.nan
    mean, variance = (x if np.isfinite(x) else np.nan for x in prior.distribution.stats("mv"))
    return mean, variance


def _unbounded_log_density(prior: Prior, x: Array) -> Array:
    """The log density of log(x), or of logit(x) for a beta, up to a constant."""
    if prior.family == "beta":
        # With a small second shape, many draws round to 1. So near to 1 the data have no say, and
        # the lost part of b log(1 - x) is minus a standard exponential, which is drawn afresh.
        lost = np.random.default_rng(0).exponential(size=x.shape) * (1 - x < _ROUNDS_TO_ONE)
        return prior.a * np.log(x) + prior.b * np.log(np.maximum(1 - x, _ROUNDS_TO_ONE)) - lost
    if prior.family == "stretched beta":
        return prior.a * np.log1p(x) + prior.b * np.log1p(-x)
    if prior.family == "normal":
        return prior.distribution.logpdf(x)
    if prior.family == "uniform":
        return np.log(x)
    return prior.distribution.logpdf(x) + np.log(x)


def _by_chain(draws: dict, chains: int) -> xr.Dataset:
    return xr.Dataset({k: (("chain", "draw"), x.reshape(chains, -1)) for k, x in draws.items()})


# What the priors and the catches say of a stock, before any index is seen.


_MOST_VALUES = 20_000_000


@dataclass(frozen=True, eq=False, repr=False)
class PriorPredictive:
    """The result of ``prior_predictive``.

    Attributes:
        draws: A row for each stock drawn: its parameters, its last B/K (``depletion``), and whether
            it ``survives`` the catches.
        depletion: B/K, with a row for each of those stocks and a column for each year. It is 0
            once a stock is ruled out.
        labels: The names of the assessment.
    """

    draws: pd.DataFrame
    depletion: pd.DataFrame
    labels: Labels

    @property
    def ruled_out(self) -> float:
        """The share of the prior under which the stock could not have supplied the catches."""
        return float(1 - self.draws["survives"].mean())

    @property
    def trajectory(self) -> pd.DataFrame:
        """By year, the median and 95% interval of the surviving stocks' B/K."""
        surviving = self.depletion[self.draws["survives"]]
        return pd.DataFrame(_summary(surviving), surviving.columns, INTERVAL)

    def summary(self) -> pd.DataFrame:
        """Each quantity's median and 95% interval, under the prior and among the survivors."""
        values = self.draws.drop(columns="survives")
        both = np.hstack([_summary(values), _summary(values[self.draws["survives"]])])
        header = pd.MultiIndex.from_product([["prior", "survivors"], INTERVAL])
        return pd.DataFrame(both, values.columns, header)

    def __repr__(self) -> str:
        error = np.sqrt(self.ruled_out * (1 - self.ruled_out) / len(self.draws))
        return printable(
            f"The catches rule out {percent(self.ruled_out)} of the prior "
            f"(standard error {100 * error:.1f} points, from {len(self.draws):,} stocks).\n\n"
            f"{self.summary().to_string(float_format=rounded)}"
        )


@checks.suggests_arguments
def prior_predictive(jbinput: ModelInput, n: int = 4000, seed: int | None = 123) -> PriorPredictive:
    """Simulate biomass under the priors and the catches alone.

    A stock is ruled out if, in any year of the data, its B/K falls below the lower ``P_bound``, or
    the catch takes all there is. The indices, ``b_prior`` and the upper ``P_bound`` play no part,
    and the walk in the harvest rate only fills gaps in the catch.

    Args:
        jbinput: The result of ``build_jabba`` or ``build_jabba_select``.
        n: How many stocks to draw.
        seed: Makes them repeatable; None draws fresh ones.

    Returns:
        A ``PriorPredictive``, which ``jbplot_prior_predictive`` draws.

    Example:
        >>> stocks = jb.prior_predictive(inp, n=500)
        >>> share, table = stocks.ruled_out, stocks.summary()
    """
    model = require_input(jbinput).model
    n = checks.integer("n", n, at_least=2, at_most=_MOST_VALUES // len(model.years))
    checks.size("Draws times parameters", n * len(model.priors), _MOST_VALUES // 4, "Lower n.")
    rng = np.random.default_rng(None if seed is None else checks.integer("seed", seed, at_least=0))
    draws, P = model.prior_stocks(n, rng)
    depletion = pd.DataFrame(P[:, :-1], columns=pd.Index(model.years, name="year"))
    draws = draws.assign(depletion=depletion.iloc[:, -1], survives=P[:, -1] > 0)
    if not draws["survives"].any():
        warn(f"None of {n:,} stocks could supply the catches. Check the units of the prior on K.")
    return PriorPredictive(draws, depletion, jbinput.labels)


def _summary(table: pd.DataFrame) -> Array:
    if table.empty:
        return np.full((table.shape[1], len(INTERVAL)), np.nan)
    return median_and_interval(table.to_numpy())
