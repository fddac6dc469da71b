"""The tool that aligns and averages indices."""

import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats
from numpy.testing import assert_allclose

import pyjabba as jb
from pyjabba.engines.jags import Program, run_jags
from pyjabba.engines.mcmc import Request, Schedule

MODEL = """model {
  isigma2 ~ dgamma(0.001, 0.001)
  itau2 ~ dgamma(0.001, 0.001)
  drift ~ dnorm(0, 0.001)
  logY[1] ~ dnorm(0, 1e-6)
  for (t in 2:12) { logY[t] ~ dnorm(logY[t - 1] + drift, isigma2) }
  logq ~ dnorm(0, 1e-6)
  for (t in 1:12) {
    y[t, 1] ~ dnorm(logY[t], 1 / (0.01 + 1 / itau2))
    y[t, 2] ~ dnorm(logY[t] + logq, 1 / (0.01 + 1 / itau2))
  }
  sigma <- pow(isigma2, -0.5)
}"""


@pytest.fixture(scope="module")
def cpue():
    rng = np.random.default_rng(5)
    trend = np.exp(np.cumsum(rng.normal(-0.05, 0.2, 12)))
    a, b = trend * [[1], [300]] * rng.lognormal(0, 0.15, (2, 12))
    a[9:], b[:3], a[5], b[5] = np.nan, np.nan, np.nan, np.nan
    return pd.DataFrame({"Year": np.arange(2001, 2013), "a": a, "b": b})


@pytest.fixture(scope="module")
def average(cpue):
    return jb.average_indices(cpue, fixed_obsE=0.1)


@pytest.mark.jags
def test_it_gives_the_posterior_that_jags_samples(cpue, average):
    program = Program(
        MODEL,
        {"y": np.log(cpue[["a", "b"]].to_numpy())},
        lambda rng: {"isigma2": 20, "itau2": 50, "logq": 5.7},
        {"logY": (12,), "logq": (), "sigma": ()},
    )
    draws = run_jags(program, Schedule(ni=21000, nt=2, nb=1000, nc=2), Request()).draws

    def assert_near(value, x, estimate, **method):
        assert abs(value - estimate(x)) < 4 * array_stats.mcse(x, **method)

    assert_near(np.log(average.q["b"]), draws["logq"], np.median, method="median")
    assert_near(average.sigma, draws["sigma"], np.mean, method="mean")
    for t in 0, 5, 11:
        row, logY = average.trend.iloc[t], draws["logY"][..., t]
        assert_near(np.log(row["CPUE"]), logY, np.median, method="median")
        assert_near(row["logSE"], logY, np.std, method="sd")
        upper = {"method": "quantile", "prob": 0.975}
        assert_near(np.log(row["uci"]), logY, lambda x: np.quantile(x, 0.975), **upper)


def test_units_and_column_order_change_only_the_scales(cpue, average):
    other = jb.average_indices((cpue * [1, 1e-9, 1e6])[["Year", "b", "a"]], fixed_obsE=0.1)
    assert_allclose(other.trend["CPUE"], 1e-9 * average.trend["CPUE"], rtol=1e-6)
    assert_allclose(other.q["b"], 1e15 * average.q["b"], rtol=1e-6)


def test_exact_indices_are_reproduced_on_the_reference_scale(cpue):
    exact = cpue.assign(b=4 * cpue["a"])
    found = jb.average_indices(exact, reference="b", sigma_est=False, sigma_proc=0.3)
    assert_allclose(found.q, [0.25, 1], rtol=1e-4)
    assert_allclose(found.cpue["All"], exact["b"].dropna(), rtol=1e-4)


def test_the_average_can_be_fitted_and_plotted(cpue, average):
    catch = cpue[["Year"]].assign(catch=10.0)
    jbinput = jb.build_jabba(catch, average.cpue, average.se, verbose=False)
    assert list(np.flatnonzero(np.isnan(jbinput.jagsdata["I"]))) == [5]
    _, second, trend = jb.jbplot_average(average).axes[0].lines
    assert_allclose(second.get_ydata(), cpue["b"].dropna() / average.q["b"])
    assert_allclose(trend.get_ydata(), average.trend["CPUE"])


def test_indices_that_never_overlap_bring_a_warning_and_too_few_values_an_error(cpue):
    with pytest.warns(jb.JabbaWarning, match="links 'a' with 'b'"):
        jb.average_indices(cpue.assign(b=cpue["b"].where(cpue["a"].isna())), sigma_proc=0.2)
    with pytest.raises(jb.InputError, match="to show a trend"):
        jb.average_indices(cpue.head(2)[["Year", "a"]])
