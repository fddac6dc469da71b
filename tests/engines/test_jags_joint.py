"""Under every option, the JAGS text has the joint density that the Python equations give.

The text applies its priors as observations, so JAGS's own deviance is the whole log density of the
coordinates. The few nodes that have a prior of their own are checked against NUTS.
"""

import numpy as np
import pytest
from scipy import stats

import pyjabba as jb
from pyjabba.analysis.comparison import agreement_table, compared_logs
from pyjabba.contract.nodes import node_labels
from pyjabba.contract.series import normal_log_density
from pyjabba.engines.jags import Chains, load_pyjags, shaped
from pyjabba.engines.mcmc import Request
from pyjabba.engines.modes import find_modes
from pyjabba.models.jabba.density import joint
from pyjabba.models.jabba.jags.engine import Tuning
from pyjabba.models.jabba.jags.program import (
    dispersed_point,
    jags_model,
    monitored,
    starting_values,
)
from pyjabba.models.jabba.observations import VAGUE_VARIANCE
from pyjabba.models.jabba.to_lists import sampler_data
from tests.nuts.conftest import small_input
from tests.nuts.test_nuts_density import OPTIONS, log_further_priors
from tests.select.stock import build as select_input

pytestmark = [pytest.mark.jags, pytest.mark.filterwarnings("ignore::pyjabba.JabbaWarning")]

QUIET = {"proc_dev_all": 2007}
CASES = {name: (small_input, options) for name, options in OPTIONS.items()} | {
    "quiet years with a lag": (small_input, QUIET | {"lag": 2, "regimes": [2004], "Plim": 0.9}),
    "quiet years with gaps": (small_input, QUIET | {"gaps": [2, 3, 9], "proc_rho": 0.5}),
    "one quiet year": (small_input, {"proc_dev_all": 2002, "lag": 4}),
    "only lognormal q": (small_input, {"q_priors": {"early": (1e-3, 1), "late": (0.03, 0.2)}}),
    "Select": (select_input, {}),
    "Select with a joint prior": (select_input, {"joint_prior": True}),
    "Select with options": (
        select_input,
        {"lag": 2, "proc_rho": "estimate", "index_timing": 0.5, "q_creep": (0, 0.01), "obs_df": 4},
    ),
}


def log_process(model, nodes):
    quiet, dynamics = model.process.quiet_years, model.dynamics(nodes)
    sd = np.vstack([dynamics.sigma, dynamics.process_sd(nodes["P"][:, :-1].T)])
    sd[:quiet] *= 0.01 / dynamics.sigma
    errors = model.deviations(nodes, len(model.years) + 1).T
    errors[quiet + 1 :] -= dynamics.rho * errors[quiet:-1]
    sd[quiet + 1 :] *= np.sqrt(1 - dynamics.rho**2)
    return normal_log_density(errors, sd).sum(axis=0)


def log_priors(model, nodes, own):
    """On the scale of each coordinate."""
    priors = {"tau2": model.indices.variance_prior, "eta2": VAGUE_VARIANCE}
    priors |= {"qA": model.auxiliary.scale_prior} if model.auxiliary else {}
    total, apart = log_further_priors(model, nodes), {"P", "estC", "creep", "rho", "dHmsy"}
    if "Hmsy1" in model.sampled:
        logs = np.log(np.column_stack([nodes["Hmsy1"], nodes["m"]]))
        joint = model.production.log_mean[:2], model.production.log_covariance[:2, :2]
        total += stats.multivariate_normal(*joint).logpdf(logs)
        apart |= {"Hmsy1", "m"}
    if (psi := model.process.psi).family == "beta":  # 1 - psi may be below the precision of psi
        logit = own["logit.psi"][:, 0]
        total -= psi.a * np.logaddexp(0, -logit) + psi.b * np.logaddexp(0, logit)
        apart.add("psi")
    for name in model.sampled.keys() - apart:
        columns = nodes[name].reshape(len(nodes["K"]), -1).T
        for label, x in zip(node_labels(name, len(columns)), columns, strict=True):
            if prior := priors.get(name) or model.priors.get(label):
                total += prior.distribution.logpdf(x) + np.log(x)
    return total


def log_observations(model, nodes, own):
    total = 0.0
    for series in (series for series in model.series if series.kind != "dummy"):
        seen, sd = ~np.isnan(series.fitted), model.observation_sd(nodes, series)
        if series.kind == "index" and "weight" in own:
            sd = sd / np.sqrt(own["weight"][..., series.column])
        residuals = np.log(series.fitted[seen] / model.expected(nodes, series)[:, seen])
        total += normal_log_density(residuals, sd[:, seen]).sum(axis=1)
    if "error" in own:
        known = model.catch.reported > 0
        catch = model.catch.reported * np.exp(model.catch.error.sd * own["error"])
        np.testing.assert_allclose(nodes["estC"][:, known], catch[:, known])
        total += normal_log_density(own["error"][:, : model.process.quiet_years - 1], 1).sum(axis=1)
    return total


def mismatch(model, draws):
    """By draw, JAGS's log density less Python's."""
    own = {name: x[0] for name, x in draws.items()}
    sampled = monitored(model).items()
    nodes = model.derive({name: shaped(draws[x], model.sampled[name])[0] for name, x in sampled})
    expected = log_process(model, nodes) + model.penalty_log_density(nodes)
    expected += log_priors(model, nodes, own) + log_observations(model, nodes, own)
    return -own["deviance"][:, 0] / 2 - expected


@pytest.mark.parametrize(("build", "options"), CASES.values(), ids=CASES)
def test_the_text_has_the_joint_density_with_plain_moves_and_with_tuned_ones(
    build, options, rounding
):
    if rounding:
        pytest.skip("the JAGS program writes too few digits for this comparison")
    load_pyjags().load_module("dic")
    model, request = build(**options).model, Request()
    jags, data = jags_model(model), sampler_data(model)
    chains = Chains(1, request, request.progress_bar(0))
    (rng,) = chains.rngs
    chains.compile(jags.text(), data, [starting_values(model, dispersed_point(model, rng, {}))])
    names = ["deviance", *monitored(model).values(), *(x.name for x in jags.coordinates)]
    names += [name for name in ("weight", "error") if f" {name}[t" in jags.text()]
    plain = chains.run(5, 15, 1, names)
    assert np.ptp(mismatch(model, plain)) < 1e-6

    tuning = Tuning(jags, plain)
    tuned_data = data | tuning.data
    chains.compile(tuning.text, tuned_data, [tuning.resumed(0, *chains.states)])
    stretched = bool(tuning.stretching)
    tuned = chains.run(0, 8, 1, names + ["stretch"] * stretched)
    # Each coordinate that is stretched adds the stretch to the Jacobian.
    scaled = [x.name for x in jags.coordinates if f"{x.name}.centre" in tuning.text]
    count = sum(np.isfinite(tuned[name][0, 0]).sum() for name in scaled)
    jacobian = count * np.log(tuned["stretch"][0, :, 0]) if stretched else 0
    assert np.ptp(mismatch(model, tuned) - jacobian) < 1e-6


@pytest.mark.parametrize(
    "options",
    [
        {"proc_rho": "estimate", "obs_df": 3, "lag": 2, "q_creep": {"early": (0.01, 0.02)}},
        {"gaps": [5, 6, 15], "catch_error": "under", "regimes": [2009], "index_timing": 0.5},
    ],
    ids=str,
)
def test_the_engines_agree_with_the_options_beyond_jabba(options):
    jbinput, logs = small_input(**options), []
    for engine, lengths in {"jags": {"ni": 2600, "nb": 600, "nt": 1}, "nuts": {}}.items():
        fit = jb.fit_jabba(jbinput, engine=engine, verbose=False, **lengths)
        further = {name: x for name, x in fit.draws.items() if name not in ("P", "q")}
        last = {name: x.reshape(*x.shape[:2], -1)[..., -1] for name, x in further.items()}
        logs.append({name: np.log1p(x) for name, x in last.items()} | compared_logs(fit, fit.yr))
    table = agreement_table(*logs, None)
    assert table["agrees"].all(), table


def test_a_chain_starts_on_a_modes_path_in_the_years_without_data(example_input):
    model, request = example_input.peeled(5).model, Request()
    target = joint.target(model)
    (peak,) = find_modes(target, np.random.default_rng(0))
    mode = {name: x[0] for name, x in target.nodes_at(peak.x).items()}
    start = starting_values(model, mode)
    assert np.isfinite(start["unseen.own"]).sum() == 5
    assert len(start["x.own"]) + 5 == len(mode["P"])
    chains = Chains(1, request, request.progress_bar(0))
    chains.compile(jags_model(model).text(), sampler_data(model), [start])
    assert chains.run(0, 1, 1, ["P"])["P"][0, 0, -2] == pytest.approx(mode["P"][-2], rel=0.5)
