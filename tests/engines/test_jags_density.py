"""The JAGS text against the equations in NumPy, which are checked against R elsewhere."""

import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats
from numpy.testing import assert_allclose
from scipy import stats

import pyjabba as jb
from pyjabba.engines.jags import Program, run_jags
from pyjabba.engines.mcmc import Request, Schedule
from pyjabba.models.jabba.jags.program import dispersed_point, jags_model, starting_values
from pyjabba.models.jabba.to_lists import sampler_data
from pyjabba.results.posteriors import Posteriors

pytestmark = pytest.mark.jags

YEARS = np.arange(2001, 2013)
CATCH = pd.DataFrame({"Year": YEARS, "Catch": [5, 9, 14, 0, 22, 25, 24, 20, 18, 15, 14, 12]})
CPUE = pd.DataFrame({"Year": YEARS, "a": np.linspace(2, 1, 12), "b": np.linspace(9, 5, 12)})
AUXILIARY = pd.DataFrame({"Year": YEARS[6:], "x": np.linspace(0.3, 0.5, 6), "y": 0.4})

OPTIONS = [
    {"model_type": "Pella_m", "Plim": 0.9, "proc_dyn": True, "sets_q": [1, 1]},
    {"catch_error": "under", "sigma_est": False, "fixed_obsE": 0.2, "proc_dev_all": 2005},
    {"add_catch_CV": False, "sigma_proc": 0.1, "b_prior": (0.9, 0.2, 2001, "bbmsy")},
    {"auxiliary_type": "effort", "auxiliary_lag": 0, "cpue": None},
    {"auxiliary_type": "z", "auxiliary_lag": 3, "sets_varA": [1, 1]},
    {"auxiliary_type": "f", "auxiliary_sigma": False},
    {"auxiliary_type": "ffmsy", "auxiliary_lag": 8},
    {"auxiliary_type": "bbmsy"},
    {"auxiliary_type": "bk"},
]


def build(**options):
    extra = {"auxiliary": AUXILIARY} if "auxiliary_type" in options else {}
    return jb.build_jabba(**{"catch": CATCH, "cpue": CPUE, "verbose": False} | extra | options)


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_jags_and_numpy_derive_the_same_nodes(options, rounding):
    jbinput = build(**options)
    model = jbinput.model
    derived = {"MSY": (), "BtoBmsy": (13,), "HtoHmsy": (12,), "Proc.Dev": (13,)}
    means = {"Ihat": "Imean"} if "cpue" not in options else {}
    means |= {"Ahat": "Amean"} if "auxiliary_type" in options else {}
    monitors = {**model.sampled, **derived, **dict.fromkeys(means.values(), (12, 2))}

    def inits(rng):
        return starting_values(model, dispersed_point(model, rng, {}))

    plain = Program(jags_model(model).text(), sampler_data(model), inits, monitors)
    sample = run_jags(plain, Schedule(60, 1, 50, 1), Request())
    sample.draws["Proc.Dev"] = sample.draws["Proc.Dev"][..., :12]
    nodes = Posteriors(
        jbinput.model, {name: sample.draws[name][0] for name in model.sampled}, seed=0
    )
    # A node follows from several rounded ones, and a log of up to 10 loses a digit more.
    close = {"rtol": 1e-8 + 20 * rounding, "atol": 1e-10 + 4 * rounding}
    for name in derived:
        assert_allclose(nodes[name], sample.draws[name][0], **close, err_msg=name)
    for name, log_name in means.items():
        assert_allclose(nodes[name], np.exp(sample.draws[log_name][0]), **close, err_msg=name)


def fit_without_information(ni=5000, **options):
    jbinput = build(
        catch=CATCH[:3],
        cpue=CPUE[:3],
        sigma_est=False,
        fixed_obsE=1e4,
        K_prior=(1e4, 0.5),
        q_bounds=(0.001, 0.1),
        P_bound=(0, 100),
        sigmaproc_bound=10,
        **options,
    )
    return jb.fit_jabba(jbinput, ni=ni, nb=1000, nt=1, engine="jags", verbose=False)


def assert_mean(values, expected):
    assert abs(values.mean() - expected) < 4 * array_stats.mcse(values, method="mean")


def assert_follows(draws, distribution):
    """The mean and variance of the draws' quantiles, within four Monte Carlo errors of uniform."""
    u = distribution.cdf(draws)
    assert_mean(u, 1 / 2)
    assert_mean((u - 0.5) ** 2, 1 / 12)


@pytest.mark.filterwarnings("ignore::pyjabba.JabbaWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"q_dist": "uniform", "psi_dist": "beta", "psi_prior": (0.7, 0.2)},
        {
            "q_dist": "loguniform",
            "q1_dist": "lnorm",
            "q1_prior": (0.01, 0.5),
            "model_type": "Pella_m",
        },
    ],
    ids=str,
)
def test_without_information_the_sampler_returns_the_priors(options):
    """The reparameterisation must leave every prior as stated."""
    fit = fit_without_information(**options)
    for name, prior in fit.input.priors.items():
        assert_follows(fit.pars_posterior[name].to_numpy().reshape(2, -1), prior.distribution)
    deviation = fit.posteriors["Proc.Dev"][:, 2] / np.sqrt(fit.posteriors["sigma2"])
    assert_follows(deviation.reshape(2, -1), stats.norm)
    catch_error = np.log(fit.posteriors["estC"][:, 0] / 5)
    assert_follows(catch_error.reshape(2, -1), stats.norm(0, 0.1))


@pytest.mark.filterwarnings("ignore::pyjabba.JabbaWarning")
def test_a_beta_prior_with_infinite_density_at_one_is_sampled():
    # Chains enter the 3% below 0.9 seldom, and a short run can miss most of it.
    psi = fit_without_information(21_000, psi_dist="beta", psi_prior=(0.99, 0.05)).draws["psi"]
    beta = stats.beta(3.01, 3.01 / 99)
    assert_mean(psi, 0.99)
    for cut in (0.9, 0.999, 1 - 1e-9):
        assert_mean(1.0 * (psi < cut), beta.cdf(cut))
