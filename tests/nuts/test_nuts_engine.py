"""Fits with the NUTS engine, against exact posteriors and R's long runs."""

import dataclasses
import threading
import warnings

import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats
from scipy import stats

import pyjabba as jb
from pyjabba.analysis.comparison import STANDARD_ERRORS
from pyjabba.engines import nuts
from pyjabba.engines.mcmc import Request
from pyjabba.models.jabba.density import joint
from pyjabba.models.jabba.jags import engine as jags
from validation.agreement import agreement_with_r
from validation.cases import build_case, r_chains
from validation.studies import collapse
from validation.studies.calibration import prior_draws

SHORT = {"ni": 160, "nb": 100, "nc": 2}


def fit(jbinput, **arguments):
    return jb.fit_jabba(jbinput, **{"engine": "nuts", "verbose": False} | arguments)


def sample(jbinput, inits=None, **arguments):
    return nuts.sample(joint.target(jbinput.model, inits), Request(**arguments))


def assert_mean(draws, expected, error=0.0):
    """``draws`` is (chain, draw), and ``error`` the standard error of ``expected``."""
    combined = np.hypot(array_stats.mcse(draws, method="mean"), error)
    assert abs(draws.mean() - expected) < STANDARD_ERRORS * combined


def assert_distribution(draws, cdf, n=np.inf):
    """``n`` is the number of independent draws on which ``cdf`` rests, if it is not exact."""
    quantiles = cdf(draws)
    assert_mean(quantiles, 1 / 2, (12 * n) ** -0.5)
    assert_mean((quantiles - 1 / 2) ** 2, 1 / 12, (180 * n) ** -0.5)


@pytest.mark.parametrize("case", ["bet_fox", "whm_pella", "swos_pella", "bet_schaefer_fixed"])
def test_default_fit_converges_to_the_posterior_of_R(reference, case):
    result = fit(build_case(case))
    assert result.mixing["rhat"].max() < 1.01
    assert result.mixing["ess_bulk"].min() > 400
    summary = pd.read_csv(reference / "jabba" / case / "posterior.csv")
    table = agreement_with_r(result, summary, r_chains(case))
    assert table["agrees"].all(), table


def test_catch_only_fit_matches_rejection_sampling(build):
    jbinput = build(cpue=None, b_prior=(0.5, 0.2), sigmaproc_bound=0.06, P_bound=(0.02, 1.1))
    draws = fit(jbinput).draws
    exact = prior_draws(jbinput.model, 4000, np.random.default_rng(0))
    assert_distribution(draws["q"][..., 0], jbinput.q_priors[0].distribution.cdf)
    for name in ("K", "r", "psi", "sigma2", "tau2", "P", "estC"):
        ours = np.log(draws[name].reshape(4, 1000, -1)[..., -1])
        theirs = np.log(exact[name].reshape(4000, -1)[:, -1])
        assert_distribution(ours, stats.ecdf(theirs).cdf.evaluate, len(theirs))


@pytest.mark.parametrize("engine", ["nuts", pytest.param("jags", marks=pytest.mark.jags)])
def test_the_chance_of_collapse_matches_rejection_sampling(engine):
    found = collapse.compare(collapse.rising_catch(), 4000, engine)
    assert abs(found["z"]) < STANDARD_ERRORS
    assert found["fit error"] < 0.1 * found["exact"]
    assert found["diverged"] < 0.001
    assert not found["warnings"]


def test_psi_keeps_a_J_shaped_prior_that_the_data_do_not_touch(build):
    jbinput = build(
        cpue=None, psi_dist="beta", psi_prior=(0.99, 0.05), K_prior=(1e5, 0.1), P_bound=(0, 5)
    )
    np.testing.assert_allclose(jbinput.jagsdata["psi.pr"], (3, 0.03), rtol=0.02)
    # Chains enter the 3% below 0.9 seldom, and a run of the default length can miss most of it.
    psi, prior = fit(jbinput, ni=20_000).draws["psi"], jbinput.priors["psi"].distribution
    for value in (0.9, 0.999, 1 - 1e-10):
        assert_mean((psi < value) * 1.0, prior.cdf(value))


@pytest.mark.parametrize("q_dist", ["uniform", "loguniform"])
def test_what_a_peel_leaves_without_data_keeps_its_prior(build, q_dist):
    jbinput = build(auxiliary_type="effort", q_dist=q_dist, peels=5)
    draws = fit(jbinput, ni=750, nb=250).draws
    assert_distribution(draws["q"][..., 1], jbinput.q_priors[1].distribution.cdf)
    assert_distribution(draws["qA"][..., 1], stats.uniform(*jbinput.sampler_data["qA_bounds"]).cdf)
    precision = stats.gamma(0.001, scale=1000)
    assert_mean((draws["eta2"][..., 1] < 1e100) * 1.0, precision.sf(1e-100))
    log_tau2 = np.linspace(-12, 1, 5000)
    weight = precision.pdf(np.exp(-log_tau2)) * np.exp(-log_tau2 - 125 * log_tau2.clip(0) ** 2)
    cdf = np.cumsum(weight) / weight.sum()
    assert_distribution(draws["tau2"][..., 1], lambda x: np.interp(np.log(x), log_tau2, cdf))


def test_hard_bounds_hold_and_a_certain_catch_stays_as_it_is(build):
    jbinput = build(q1_prior=(2e-3, 3e-3), catch_cv=[0, 0.2] * 8, catch_error="under")
    draws, catch = sample(jbinput, **SHORT).draws, jbinput.jagsdata["TC"]
    assert 2e-3 <= draws["q"][..., 0].min() < draws["q"][..., 0].max() <= 3e-3
    assert (draws["estC"][..., ::2] == catch[::2]).all()
    assert (draws["estC"][..., 1] == 0).all()
    assert (draws["estC"][..., 3::2] > catch[3::2]).all()


def test_a_stock_on_the_floor_of_the_process_equation(build):
    """With K below the catches, every year from the third has a median depletion of 0.001."""
    with pytest.warns(jb.JabbaWarning, match="below the largest catch"):
        jbinput = build(cpue=None, K_prior=(10, 0.05), P_bound=(0, 5), sigma_proc=0.1)
    P = sample(jbinput, ni=750, nb=250).draws["P"]
    for year in (3, -2, -1):
        assert_distribution(P[..., year], stats.lognorm(0.1, scale=0.001).cdf)


@pytest.mark.parametrize(
    "options",
    [
        {"cpue": None, "add_catch_CV": False, "sigma_proc": 0.05},
        {"model_type": "Pella_m", "auxiliary_type": "z", "catch_cv": 0},
        {"auxiliary_type": "effort", "auxiliary_sigma": False, "sets_q": (1, 1)},
    ],
)
@pytest.mark.jags
def test_both_engines_return_the_same_nodes(build, options):
    jbinput, request = build(**options), Request(**SHORT, nt=3)
    ours, theirs = sample(jbinput, **SHORT, nt=3).draws, jags.sample(jbinput.model, request).draws
    assert {k: x.shape for k, x in ours.items()} == {k: x.shape for k, x in theirs.items()}


def test_draws_depend_on_the_seed_and_not_on_the_cores(build):
    runs = ({"cores": 1}, {"cores": 2}, {"seed": 1})
    one, two, other = (sample(build(), **SHORT, **arguments).draws for arguments in runs)
    np.testing.assert_equal(one, two)
    assert not np.isin(one["K"], other["K"]).any()
    assert not np.isin(one["K"][0], one["K"][1]).any()


def test_thinning_keeps_every_nt_th_draw(build):
    every, thinned = (sample(build(), **SHORT, nt=nt) for nt in (1, 4))
    np.testing.assert_equal(thinned.draws["K"], every.draws["K"][:, 3::4])
    np.testing.assert_equal(thinned.stats["energy"], every.stats["energy"][:, 3::4])
    assert vars(thinned.schedule) == SHORT | {"nt": 4}


def test_starting_values_are_used_and_checked(build):
    default, given = (sample(build(), **SHORT, inits=inits) for inits in ({}, {"K": 3000.0}))
    assert not np.array_equal(default.draws["K"], given.draws["K"])
    with pytest.raises(jb.InputError, match="init_q needs 2 values"):
        fit(build(), init_q=[1e-3])


def test_a_run_that_falls_short_is_doubled_and_keeps_its_draws(build, monkeypatch):
    monkeypatch.setattr(nuts, "DRAWS", 100)
    judged = []

    def short_twice(result, watch):
        judged.append(result)
        return result, "too few draws" if len(judged) < 3 else None

    monkeypatch.setattr(nuts, "judged", short_twice)
    result = fit(build())
    assert (result.run.nt, result.run.ni) == (8, result.run.nb + 800)
    np.testing.assert_equal(result.draws["K"][:, :25], judged[0].draws["K"][:, 3::4])


def test_a_quick_run_keeps_fewer_draws_under_the_same_rule(build):
    result = fit(build(), quickmcmc=True)
    assert result.draws["K"].shape == (4, 250)
    assert result.mixing[["ess_bulk", "ess_tail"]].min(axis=None) > 400


def test_a_quick_run_may_grow_as_long_as_any_other(build, monkeypatch):
    monkeypatch.setattr(nuts, "DRAWS", 40)
    monkeypatch.setattr(nuts, "QUICK_DRAWS", 10)
    monkeypatch.setattr(nuts, "judged", lambda result, watch: (result, "too few draws"))
    with warnings.catch_warnings(action="ignore", category=jb.ConvergenceWarning):
        quick, usual = (fit(build(), quickmcmc=x).run for x in (True, False))
    assert quick.ni - quick.nb == usual.ni - usual.nb


def test_an_extension_that_runs_over_its_budget_is_dropped(build, monkeypatch):
    def with_less(run, stage):
        return advance(run, dataclasses.replace(stage, budget=stage.budget / 1e4))

    advance = nuts.Run.advance
    monkeypatch.setattr(nuts.Run, "advance", with_less)
    monkeypatch.setattr(nuts, "DRAWS", 10)
    with pytest.warns(jb.ConvergenceWarning, match="stopped at its cap of 60 iterations"):
        assert sample(build(), nb=40).draws["K"].shape == (4, 10)


def test_it_warns_at_the_cap(build, monkeypatch):
    monkeypatch.setattr(nuts, "DRAWS", 10)
    with pytest.warns(jb.ConvergenceWarning, match="stopped at its cap"):
        assert sample(build(), nb=40).draws["K"].shape == (4, 10)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"ni": 100, "nb": 0}, "nb = 0 is too short"), ({"ni": 10**12}, "GB of memory")],
)
def test_impossible_lengths_are_refused(build, arguments, message):
    with pytest.raises(jb.InputError, match=message):
        fit(build(), **arguments)


def test_ctrl_c_stops_every_chain(build, monkeypatch):
    def interrupted(*arguments):
        threading.Event().wait(0.05)
        raise KeyboardInterrupt

    monkeypatch.setattr("pyjabba.engines.mcmc.wait", interrupted)
    threads = threading.active_count()
    with pytest.raises(KeyboardInterrupt):
        fit(build(), ni=10**6 + 10, nb=10**6)
    assert threading.active_count() <= threads + 1  # tqdm may have started its monitor


def test_progress_is_shown_only_if_asked_for(build, capsys):
    sample(build(), **SHORT)
    assert capsys.readouterr().err == ""
    sample(build(), **SHORT, progress=True)
    assert "Sampling" in capsys.readouterr().err


def test_it_is_the_default_without_pyjags(build, monkeypatch, recwarn):
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    assert fit(build(), engine=None, ni=500).run.engine == "nuts"
    assert not [x for x in recwarn if "jags" in str(x.message).lower()]
