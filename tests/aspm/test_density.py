"""The compiled dynamics and their adjoint, against differences, operating models and SciPy."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pyjabba as jb
from pyjabba.engines.whitening import Posterior
from pyjabba.life import total
from pyjabba.models import caught
from tests.aspm.stock import LIFE, TRUTH, build, tables
from validation.experiments import mako

pytestmark = pytest.mark.filterwarnings("ignore::pyjabba.JabbaWarning")
DOME = (45, 55, 70, 0.3, 0.2)
MODELS = {
    "plain": {},
    "deterministic": {"sigma_R": 0, "sigma_est": False, "catch_cv": 0.1, "sets_q": [1, 1]},
    "given size": {"SB0_prior": (10_000, 0.5)},
    "late recruits": {"life": LIFE.replace(amin=3), "psi_prior": (1, 0.3), "sets_var": [1, 1]},
    "everything": {
        "life": LIFE.replace(Linf=(110, 100), plus_group=True, survival_beta=1.5, mat=(0.5, 3, 1)),
        "selectivity": {"Longline": (70, 84), "Seine": DOME},
        "index_selectivity": {"Survey": "spawning"},
        "index_units": {"Longline": "numbers"},
        "index_timing": 0.4,
        "catch_weight": {"Seine": np.linspace(1, 20, 9)},
        "cv": dict.fromkeys(
            ("M_f", "M_m", "h", "survival_beta", "SL50", "SL_desc", "CV_desc", "min_desc"), 0.05
        ),
        "psi_prior": (0.5, 0.3),
        "proc_rho": 0.5,
        "catch_cv": 0.1,
    },
}


@pytest.fixture(scope="module", params=MODELS)
def model(request):
    return build(**MODELS[request.param]).model


def near_start(target, shrink=0.0):
    x = target.start
    free = np.r_[[not each.fixed for each in target.parameters], np.ones(len(target.states))]
    x += 0.1 * free * np.random.default_rng(0).standard_normal(len(x))
    x[0] -= shrink
    return x


@pytest.mark.parametrize("shrink", [0, 1.5], ids=["healthy", "collapsed"])
def test_the_gradient_is_that_of_the_density(model, shrink):
    target = model.target()
    x, evaluate = near_start(target, shrink), Posterior(target).evaluate_model
    (value,), (gradient,), steps = *evaluate(x[None]), 1e-6 * np.eye(len(x))
    differences = (evaluate(x + steps)[0] - evaluate(x - steps)[0]) / 2e-6
    assert np.isfinite(value)
    assert_allclose(gradient, differences, rtol=1e-4, atol=1e-5 + 1e-7 * abs(value))


def test_the_density_is_the_models_own(model):
    """Between two points it changes as SciPy's densities of the nodes do."""
    target, sigma = model.target(), model.sigma_R
    x = np.array([target.start, near_start(target, -0.3)])
    nodes = target.nodes_at(x)
    sums = np.zeros(2)
    for series in model.series:
        logs, sd = np.log(model.expected(nodes, series)), model.observation_sd(nodes, series)
        sums += np.nansum(stats.norm.logpdf(np.log(series.fitted), logs, sd), axis=1)
    if sigma:
        deviations = np.hstack([nodes["Init.Dev"], nodes["Proc.Dev"]])
        lags = np.abs(np.subtract.outer(*[np.arange(deviations.shape[1])] * 2))
        sums += stats.multivariate_normal.logpdf(deviations, cov=sigma**2 * model.rho**lags)
    if model.has_jeffreys:
        F = nodes["F.fleet"][:, -1].sum(axis=1)
        sums += np.log(F * (1 + F / (2 * model.central_peak.F)))
    if model.catch_sd:
        errors = np.log(nodes["estC"] / model.reported_catch)
        sums += stats.norm.logpdf(errors, 0, model.catch_sd).sum(axis=1)
    assert np.diff(Posterior(target).evaluate_model(x)[0]) == pytest.approx(np.diff(sums), abs=0.01)


def test_the_default_prior_takes_the_last_f_that_the_indices_see():
    jbinput, catch = build(), tables()["catch"]
    catch.iloc[-3:, 1:] = 0
    inputs = jbinput, jbinput.peeled(2), build(catch=catch), build(SB0_prior=(10_000, 0.5))
    assert [x.model.jeffreys_position for x in inputs] == [23, 21, 20, None]
    assert ["Fmsy)) in 2024" in repr(x) for x in inputs] == [True, False, False, False]


def test_the_default_prior_is_close_to_jeffreyss_for_the_mako():
    """From 0.3 to 3 times Fmsy, the exact rate grows 35-fold, and F alone 10-fold."""
    truth = mako.OPERATING_MODEL.replace(sigma_R=0, sigma_F=0)
    known = {"life": truth.life, "selectivity": truth.selectivity, "sigma_R": 0, "verbose": False}
    model = jb.build_aspm(**truth.simulate().data(), **known).model
    sizes, logs = np.geomspace(0.95, 4, 200) * truth.SB0, []
    for each in model, replace(model, has_jeffreys=False):
        x = each.posterior().plain_x(sizes)
        logs.append(Posterior(each.target()).evaluate_model(x)[0])
    seen = np.log(model.posterior().nodes(x)["EB"][:, 35:, 0])
    rate = np.gradient(seen, np.log(sizes), axis=0, edge_order=2).std(axis=1)
    assert np.ptp(logs[0] - logs[1] - np.log(rate)) < np.log(1.5)


def test_forecasts_step_as_the_density_does(model):
    target = model.target()
    nodes = model.derive(target.nodes_at(np.array([target.start, near_start(target, -0.3)])))
    curves, last = model.biology.at_age(nodes)[1], len(model.years) - 1
    for year in 0, 1, 7, last:
        state, dynamics = model.state_in(nodes, year), model.dynamics_in(nodes, year)
        assert_allclose(state.P, nodes["P"][:, year], rtol=1e-9)
        assert_allclose(dynamics.rate_of(state, nodes["estC"][:, year]), nodes["H"][:, year])
        F, numbers = dynamics.at_age(nodes["H"][:, year]), state.memory[0]
        assert_allclose(nodes["R0"] * caught(dynamics.stock, numbers, F), nodes["estC"][:, year])
        assert_allclose(nodes["R0"] * numbers[..., 0].sum(axis=1), nodes["R"][:, year])
        seen = model.views[0].per_fish * curves[model.views[0].curves[year]]
        left = numbers * np.exp(-model.series[0].timing * (dynamics.stock.M + F))
        assert_allclose(nodes["R0"] * total(seen, left), nodes["EB"][:, year, 0])


def test_at_the_true_parameters_it_is_the_operating_model():
    truth = TRUTH.replace(selectivity_changes={2012: (60, 75)}).simulate(seed=2)
    curves = {2001: (70, 84), 2012: (60, 75)}
    model = build(**truth.data(), selectivity=curves, cv=None).model
    first = truth.population.numbers[0, 0, 0] / truth.population.fishery.unfished.numbers[0, 0]
    strengths = np.r_[np.log(first / truth.population.R0)[:0:-1], truth.deviations[:, 0]]
    posterior = model.posterior()
    x = posterior.plain_x(10_000, 1.0, strengths + 0.3**2 / 2)
    nodes, true = model.derive(posterior.nodes(x, plain=True)), truth.truth
    for node, name in ("SB", "SB"), ("HtoHmsy", "F/Fmsy"), ("R", "recruits"), ("estC", "catch"):
        assert_allclose(nodes[node][0], true[name], rtol=1e-4)
    assert_allclose(nodes["EB"][0, :, 0], true["EB"], rtol=1e-4)
    assert nodes["MSY"] == pytest.approx(true["MSY"].iloc[-1])


def test_a_depleted_start_is_an_equilibrium():
    """Under the catch of that equilibrium, nothing changes."""
    years, table = np.arange(1, 11), jb.yield_curve(LIFE, (70, 84))
    row = table.iloc[len(table) // 2]
    psi, catch = row["SB"] / table["SB"].iloc[0], 100 * row["yield"]
    given = [pd.DataFrame({"Year": years, "x": values}) for values in (catch, years)]
    arguments = {"life": LIFE, "selectivity": (70, 84), "sigma_R": 0, "psi_prior": (0.5, 0.2)}
    posterior = jb.build_aspm(*given, **arguments, verbose=False).model.posterior()
    nodes = posterior.nodes(posterior.plain_x(100 * table["SB"].iloc[0], psi), plain=True)
    assert_allclose(nodes["P"], psi, rtol=1e-4)
    assert_allclose(np.r_[nodes["F0"], nodes["F.fleet"].ravel()], row["F"], rtol=1e-3)


def test_priors_keep_their_distributions_and_correlations():
    rng = np.random.default_rng(0)
    z = rng.multivariate_normal([0, 0], [[1, -0.7], [-0.7, 1]], 20_000)
    h, SL50 = stats.uniform(0.5, 0.3), stats.norm(70, 3)
    draws = {
        "h": h.ppf(stats.norm.cdf(z[:, 0])),
        "SL50_Longline": SL50.ppf(stats.norm.cdf(z[:, 1])),
    }
    found = jb.prior_predictive(build(cv={"M": 0.3}, draws=draws), 2000).draws
    M = stats.gamma(0.3**-2, scale=0.37 * 0.3**2)
    for name, prior in ("M", M), ("h", h), ("SL50_Longline", SL50):
        assert stats.kstest(found[name], prior.cdf).pvalue > 1e-4
    ranks = found.corr("spearman")
    assert ranks["h"]["SL50_Longline"] == pytest.approx(6 / np.pi * np.arcsin(-0.35), abs=0.06)
    assert abs(ranks["h"]["M"]) < 0.1
