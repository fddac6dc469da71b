import numpy as np
import pytest
from scipy.special import digamma

from pyjabba import InputError, prior_posterior_table, prior_sensitivity
from pyjabba.analysis.priors import _unbounded_log_density


def lognormal(median, log_sd):
    return median * np.random.default_rng(3).lognormal(0, log_sd, (2, 400))


def test_ppmr_and_ppvr_use_the_priors_exact_moments(made_up_fit, example_input):
    jbinput = example_input.rebuild(r_prior=(0.2, 0.5), b_prior=(0.4, 0.2))
    table = prior_posterior_table(made_up_fit(jbinput, r=np.resize([0.2, 0.4], (2, 400))))
    assert table.at["r", "PPMR"] == pytest.approx(0.3 / (0.2 * np.exp(0.125)))
    assert table.at["r", "PPVR"] == pytest.approx(800 / 799 / 9 / np.expm1(0.25))
    assert table.at["b_prior", "prior.mu"] == pytest.approx(0.4)
    assert table.loc[["q.1", "tau2.1"], ["PPMR", "PPVR"]].isna().all(axis=None)


def test_a_prior_matters_only_where_the_data_leave_it_room(made_up_fit):
    def sensitivity(log_sd):
        return prior_sensitivity(made_up_fit(r=lognormal(0.25, log_sd)), priors="r")["prior"]

    prior_itself, much_narrower = sensitivity(0.3), sensitivity(0.03)
    assert prior_itself["r"] > 0.05 > prior_itself["K"]
    assert much_narrower["r"] < 0.01


def test_sensitivity_copes_with_psi_at_one_and_with_no_data(made_up_fit, example_input):
    jbinput = example_input.rebuild(cpue=None, se=None, psi_dist="beta", psi_prior=(0.99, 0.05))
    psi = np.minimum(lognormal(1, 0.01), 1)
    table = prior_sensitivity(made_up_fit(jbinput, psi=psi, r=lognormal(0.25, 0.3)))
    assert np.isfinite(table["prior"]).all()
    assert (table["likelihood"] == 0).all()
    assert table.at["r", "diagnosis"] == "prior decides"


def test_a_beta_keeps_its_density_when_draws_round_to_one(example_input):
    jbinput = example_input.rebuild(psi_dist="beta", psi_prior=(0.9, 0.25))
    prior = jbinput.model.priors["psi"]
    psi = np.random.default_rng(1).beta(*prior.pair, 100_000).round(6)
    assert (psi == 1).mean() > 0.2
    # E log(x) = digamma(a) - digamma(a + b), and likewise for 1 - x.
    shapes = np.array(prior.pair)
    expected = shapes @ (digamma(shapes) - digamma(shapes.sum()))
    density = _unbounded_log_density(prior, psi)
    assert abs(density.mean() - expected) < 5 * density.std() / np.sqrt(len(psi))


@pytest.mark.parametrize(("priors", "message"), [("k", "Did you mean 'K'"), ([], "is empty")])
def test_unknown_priors_are_refused(made_up_fit, priors, message):
    with pytest.raises(InputError, match=message):
        prior_sensitivity(made_up_fit(), priors)
