"""When the engines stop, when a fit warns, and what they refuse."""

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import signal

import pyjabba as jb
from pyjabba.engines.convergence import ESS_GOAL, WORST_RHAT_GOAL, judged
from pyjabba.engines.mcmc import Sample, Schedule
from pyjabba.models.jabba.density import joint
from pyjabba.models.jabba.jags import engine
from tests.nuts.conftest import small_input
from validation.hard_cases import two_modes


@pytest.fixture(scope="module")
def model():
    return small_input(add_catch_CV=False).model


def independent_draws(model, rng):
    return {name: rng.lognormal(0, 0.1, (4, 1000, *shape)) for name, shape in model.sampled.items()}


def shortfall(model, draws):
    return judged(Sample(draws, Schedule(1000, 1, 0, 4)), joint.target(model).watched)[1]


@pytest.mark.parametrize("seed", range(3))
def test_independent_draws_meet_the_rule(model, seed):
    assert shortfall(model, independent_draws(model, np.random.default_rng(seed))) is None


@pytest.mark.parametrize(
    ("node", "words"), [("P", "biomass in some year"), ("q", "one of the other parameters")]
)
def test_one_slow_element_is_found_among_many(model, node, words):
    rng = np.random.default_rng(1)
    draws = independent_draws(model, rng)
    slow = signal.lfilter([1], [1, -0.98], rng.normal(0, 0.02, (4, 1000)))
    draws[node][..., 1] = np.exp(slow)
    assert f"{words} rests on only {array_stats.ess(slow):.0f} " in shortfall(model, draws)


def test_a_sticky_tail_falls_short_though_the_bulk_mixes(model):
    draws = independent_draws(model, np.random.default_rng(1))
    draws["P"][:, 100:130, 7] /= 2
    draws["P"][:, 600:615, 7] /= 2
    assert array_stats.ess(draws["P"][..., 7]) > ESS_GOAL
    assert "a tail of biomass in some year" in shortfall(model, draws)


@pytest.mark.jags
def test_jags_extends_short_chains_until_they_meet_the_rule(monkeypatch):
    monkeypatch.setattr(engine, "DRAWS", 100)
    monkeypatch.setattr(engine, "MOST_DRAWS", 200)
    jbinput = small_input(add_catch_CV=False, sigma_est=False)
    fit = jb.fit_jabba(jbinput, nb=300, engine="jags", verbose=False)
    run = fit.run
    assert (run.nc, run.nt > 1) == (4, True)
    assert fit.draws["P"].shape[:2] == (4, (run.ni - run.nb) // run.nt)
    assert list(fit.mixing.index[-2:]) == ["P_worst", "other_worst"]
    states = np.moveaxis(fit.draws["P"], -1, 0)
    assert array_stats.rhat(states).max() < WORST_RHAT_GOAL
    assert fit.mixing[["ess_bulk", "ess_tail"]].min(axis=None) > ESS_GOAL


@pytest.mark.jags
def test_jags_starts_in_each_mode_and_warns_at_its_cap(monkeypatch):
    monkeypatch.setattr(engine, "DRAWS", 100)
    monkeypatch.setattr(engine, "CAP", 500)
    with pytest.warns(jb.ConvergenceWarning) as caught:
        fit = jb.fit_jabba(two_modes(), nb=300, nc=2, engine="jags", verbose=False)
    assert "cap of 500 iterations" in str(caught[0].message)
    assert "started in the posterior's 2 modes" in str(caught[0].message)
    assert set(np.median(fit.draws["tau2"], axis=1).argmin(axis=1)) == {0, 1}


@pytest.mark.parametrize(
    ("limit", "arguments", "message"),
    [
        (
            "pyjabba.results.fitting.MOST_VALUES",
            {"engine": "nuts"},
            "17 values, and the limit for a fit is 16",
        ),
        (
            "pyjabba.results.fitting.MOST_VALUES",
            {"engine": "jags", "ni": 100},
            "the limit for a fit is 16",
        ),
        (
            "pyjabba.models.jabba.jags.engine.MOST_VALUES",
            {"engine": "jags"},
            'is 16. Fit with engine="nuts", or give ni',
        ),
    ],
)
def test_too_many_values_are_refused_at_once(monkeypatch, limit, arguments, message):
    monkeypatch.setattr(limit, 16)
    with pytest.raises(jb.InputError, match=message):
        jb.fit_jabba(small_input(), **arguments)
