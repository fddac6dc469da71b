"""Both engines sample the posterior that the paper writes down."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pyjabba as jb
from pyjabba.analysis.comparison import agreement_table, compared_logs
from pyjabba.engines.whitening import Posterior
from pyjabba.models.jabba.density.joint import target
from tests.select.stock import build

pytestmark = pytest.mark.filterwarnings("ignore::pyjabba.ConvergenceWarning")


def paper_log_density(data, x):
    """Eqs. 13 (m given Hmsy1), 15, 17 and 18, the ratio's gamma and the bounds on P."""
    K, H1, m, psi, sigma2, ratio, *rest = np.exp(x)
    q, tau2, P = np.split(rest, [2, 4])
    mean, cov = data["mu.prod.prior"], data["cov.prod.prior"]
    total = stats.multivariate_normal(mean, cov).logpdf(np.log([H1, m, ratio])[: len(mean)])
    total -= stats.norm.logpdf(x[1], mean[0], cov[0, 0] ** 0.5)
    for shape, rate in np.transpose(data.get("dHmsy.pr", [])):
        total += stats.gamma.logpdf(ratio, shape, scale=1 / rate) + np.log(ratio)
    Hmsy = data["share"] @ [H1, H1 * ratio]
    following = P + Hmsy / (1 - 1 / m) * P * (1 - P ** (m - 1)) - data["TC"] / K
    noisy = np.arange(1, 17) >= data["stI"]
    centre = np.log(np.r_[psi, following[:-1]]) - noisy * sigma2 / 2
    total += stats.norm.logpdf(np.log(P), centre, np.where(noisy, sigma2**0.5, 0.01)).sum()
    total -= 500 * np.sum(np.log(P / P.clip(*data["P_bound"])) ** 2)
    v1, v2, v3, P1, P2 = data["coefT"]
    EB_SB = v1 + (v2 - v1) * (1 - np.exp(-v3 * (P[:, None] - P1))) / (1 - np.exp(-v3 * (P2 - P1)))
    expected = np.log(q * K * P[:, None] * EB_SB)
    return total + np.nansum(
        stats.norm.logpdf(np.log(data["I"]), expected, np.sqrt(data["SE2"] + tau2))
    )


@pytest.mark.parametrize(
    "changes", [{}, {"proc_dev_all": True, "P_bound": (0.6, 0.8)}, {"joint_prior": True}]
)
def test_the_compiled_density_and_its_gradient_are_the_papers(changes):
    jbinput, rng = build(**changes), np.random.default_rng(2)
    model = target(jbinput.model, {}, rng)
    start = np.r_[np.log([parameter.start for parameter in model.parameters]), model.states]
    points = start + rng.normal(0, 0.05, (4, len(start)))
    values, gradients = Posterior(model).evaluate_model(points)
    expected = [paper_log_density(jbinput.jagsdata, x) for x in points]
    assert_allclose(np.diff(values), np.diff(expected), rtol=1e-9)
    steps = 1e-6 * np.eye(len(start))
    up, down = (Posterior(model).evaluate_model(points[0] + s * steps)[0] for s in (1, -1))
    assert_allclose(gradients[0], (up - down) / 2e-6, rtol=1e-5, atol=1e-4)


def assert_agree(a, b):
    logs = [compared_logs(fit, fit.yr) for fit in (a, b)]
    for fit, each in zip((a, b), logs, strict=True):
        further = {"Hmsy": fit.posteriors["Hmsy.s"][:, -1], "q": fit.posteriors["q"][:, -1]}
        further["next P"] = fit.posteriors["P"][:, -1]
        each |= {name: np.log(x).reshape(fit.chains, -1) for name, x in further.items()}
    table = agreement_table(*logs, None)
    assert table["agrees"].all(), table


@pytest.mark.jags
def test_the_engines_agree(select_fit):
    assert_agree(
        select_fit, jb.fit_jabba(select_fit.input, 5500, 1, 500, engine="jags", verbose=False)
    )


@pytest.mark.jags
def test_the_engines_agree_with_one_selectivity_and_the_other_priors():
    jbinput = build(
        SELECT=False,
        proc_type="lnorm",
        pr_proc=(0.15, 0.3),
        proc_dev_all=True,
        psi_dist="beta",
        q_dist="loguniform",
        sigma_est=False,
        fixed_obsE=0.2,
    )
    jags = jb.fit_jabba(jbinput, 5500, 1, 500, engine="jags", verbose=False)
    assert_agree(jb.fit_jabba(jbinput, engine="nuts", verbose=False), jags)


@pytest.mark.parametrize("engine", [pytest.param("jags", marks=pytest.mark.jags), "nuts"])
def test_a_fixed_process_sd_stays_fixed(engine):
    jbinput = build(sigma_proc=0.05, pr_proc=None)
    fit = jb.fit_jabba(jbinput, 150, 1, 100, 1, engine=engine, verbose=False)
    assert_allclose(fit.posteriors["sigma2"], 0.0025)


def test_the_posterior_does_not_depend_on_units(select_fit):
    data = select_fit.input.data
    catch, cpue = data["catch"] * [1, 1e9, 1e9], data["cpue"] * [1, 1e-6, 1e4]
    scaled = select_fit.input.rebuild(catch=catch, cpue=cpue, SB0_prior=(1200e9, 0.4))
    a, b = (
        compared_logs(select_fit, select_fit.yr),
        compared_logs(jb.fit_jabba(scaled, engine="nuts", verbose=False), scaled.years),
    )
    b |= {name: b[name] - np.log(1e9) for name in ("K", "MSY")}
    assert agreement_table(a, b, None)["agrees"].all()
