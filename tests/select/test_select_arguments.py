"""Each argument has the effect that it should, and no other."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import pyjabba as jb
from pyjabba.engines.whitening import Posterior
from pyjabba.models.jabba.density.joint import target
from pyjabba.models.jabba.model import draw_parameters
from tests.select.stock import LIFE, SELECT, SELEX, build, tables
from tests.select.test_select_engines import assert_agree

pytestmark = pytest.mark.filterwarnings("ignore::pyjabba.JabbaWarning")

FISHED = ("small", "large", "dome")
DRAWS = pd.DataFrame({"M": np.linspace(0.2, 0.4, 81), "h": np.resize([0.6, 0.7, 0.8], 81)})


def said(call, *arguments, **keywords):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call(*arguments, **keywords)
    return " ".join(str(x.message) for x in caught)


def three_gears(order=FISHED, **changes):
    catch = tables()["catch"].assign(net=np.linspace(0, 30, 16))
    selex = {name: SELEX[name] for name in order}
    return build(catch=catch, selex=selex, select=SELECT | {"net": "dome"}, **changes)


def log_posterior(jbinput, Hmsy):
    """Up to a constant, at fixed points whose log Hmsy are given by selectivity."""
    model = target(jbinput.model, {}, np.random.default_rng(0))
    first, *others = (Hmsy[name] for name in jbinput.selectivities)
    points = np.zeros((len(Hmsy), len(model.parameters) + len(model.states)))
    points[:, [0, 4]], points[:, 7:11] = np.log([1200, 0.01]), np.log([1e-3, 0.05, 0.01, 0.01])
    points[:, 1], points[:, 2] = first, Hmsy["m"]
    points[:, 5:7] = np.transpose([x - first for x in others])
    prior = jbinput.priors["Hmsy1"].distribution.logpdf(np.exp(first)) + first
    return np.diff(Posterior(model).evaluate_model(points)[0] + prior)


@pytest.mark.parametrize("joint", [True, False])
def test_only_the_joint_prior_gives_the_same_posterior_in_every_order(joint):
    inputs = [three_gears(x, joint_prior=joint) for x in itertools.permutations(FISHED)]
    logs = np.log(inputs[0].prior_draws.head(8))
    Hmsy = logs[["m"]].assign(small=logs["Hmsy1"], large=logs["Hmsy1"] + logs["dHmsy.1"])
    Hmsy["dome"] = logs["Hmsy1"] + logs["dHmsy.2"]
    gap = np.ptp([log_posterior(x, Hmsy) for x in inputs], axis=0).max()
    assert gap < 1e-6 if joint else gap > 0.1


def test_the_joint_prior_has_the_moments_of_the_draws():
    jbinput = three_gears(joint_prior=True)
    nodes = draw_parameters(jbinput.model, 20_000, np.random.default_rng())
    ours = np.log(np.column_stack([nodes[name] for name in ("Hmsy1", "m", "dHmsy")]))
    logs = np.log(jbinput.prior_draws[["Hmsy1", "m", "dHmsy.1", "dHmsy.2"]])
    # In units of the sds, a mean's standard error is 0.007 and a covariance's at most 0.012.
    scores = (ours - logs.mean().to_numpy()) / logs.std().to_numpy()
    assert_allclose(scores.mean(axis=0), 0, atol=0.05)
    least = np.diag([1e-6, 1e-6, 2e-6, 2e-6] / logs.var())  # which keeps the prior proper
    assert_allclose(np.cov(scores.T), logs.corr() + least, atol=0.1)


@pytest.mark.jags
def test_every_engine_fits_the_joint_prior_and_a_saved_fit_keeps_it(tmp_path):
    jbinput = three_gears(joint_prior=True)
    nuts = jb.fit_jabba(jbinput, engine="nuts", verbose=False)
    jags = jb.fit_jabba(jbinput, 3000, 1, 500, engine="jags", verbose=False)
    assert_agree(nuts, jags)
    production = jbinput.production
    for fit in nuts, jags, jb.fit_jabba(jbinput, engine="laplace", verbose=False):
        # The data can hardly see what Hmsy1 and m leave of the ratios, so its spread stays.
        logs = np.log(np.column_stack([fit.posteriors[x] for x in ("Hmsy1", "m", "dHmsy")]))
        scores = (logs - production.log_mean) @ production.whitening.T
        assert_allclose(scores[:, 2:].std(axis=0), 1, atol=0.25)
    by_one, by_all = (jb.prior_sensitivity(nuts, x) for x in ("m", production.correlated))
    pd.testing.assert_frame_equal(by_one, by_all)
    loaded = jb.load_fit(nuts.save(tmp_path / "fit.nc")).input
    assert not jbinput.differences(loaded) + jbinput.differences(loaded.rebuild())
    assert jbinput.differences(loaded.rebuild(joint_prior=False))
    assert len(jb.jbplot_select(loaded).axes) == 4


def test_a_warning_names_the_reference_where_order_matters():
    assert "with catch, 'dome', is the reference" in said(three_gears, FISHED[::-1])
    assert "order" not in said(three_gears, joint_prior=True)
    assert "order" not in said(build, selex=SELEX | {"large": (36, 43)})


@pytest.mark.parametrize("joint", [True, False])
def test_a_gear_without_catch_moves_no_prior_even_if_it_is_first_and_lacks_a_peak(joint):
    usual = {"joint_prior": joint, "cv": {"M": 0.3, "h": 0.15}}
    before = build(**usual)
    catch = tables()["catch"].assign(future=0.0)
    after = build(catch=catch, selex={"future": (85, 90)} | SELEX, **usual)
    assert after.selectivities == ["small", "large", "future"]
    assert 0 < after.prior_draws["dHmsy.2"].isna().sum() < len(after.prior_draws)
    assert_array_equal(after.prior_draws.iloc[:, :-1], before.prior_draws)
    old, new, size = before.production, after.production, len(before.production.log_mean)
    assert_allclose(new.log_mean[:size], old.log_mean)
    assert_allclose(new.log_covariance[:size, :size], old.log_covariance)
    assert new.ratios[:1] == old.ratios
    assert_array_equal(new.shares, np.column_stack([old.shares, np.zeros(16)]))
    assert len(jb.jbplot_select_priors(after).axes) == 6


HISTOGRAM = stats.rv_histogram(([1, 2], [0.5, 0.6, 0.7]), density=False)
UNIFORM = {"cv": {"M": 0.2}, "dist": {"h": stats.uniform(0.5, scale=0.2)}}
BY_POSITION = {"select": {"trawl": 1, "line": 2, "survey": 3}}


@pytest.mark.parametrize(
    ("first", "changes"),
    [
        (UNIFORM, {"dist": None}),
        (UNIFORM, {"dist": {"h": stats.beta(20, 5)}}),
        (UNIFORM, {"n": 40, "seed": 7}),
        (UNIFORM, {"cv": None, "draws": DRAWS[["M"]]}),
        (UNIFORM | {"dist": {"h": HISTOGRAM}}, {}),
        (UNIFORM | {"dist": {"h": HISTOGRAM}}, {"dist": None}),
        ({"cv": None, "draws": DRAWS, "n": 10}, {"n": None}),
        ({"cv": None, "draws": DRAWS, "n": 10}, {"seed": 7}),
        ({"lag": "maturity"}, {"life": LIFE.replace(mat=(70, 80))}),
        ({"selex": {"old": (35, 42)}, "select": None}, {"selex": {"new": (50, 60)}}),
        ({"selex": (35, 42), "select": None}, {"cpue": tables()["cpue"][["Year", "line"]]}),
        (BY_POSITION, {"selex": dict(reversed(SELEX.items()))}),
        ({"SELECT": False, "selex": None}, {"SELECT": True, "selex": SELEX}),
    ],
)
def test_rebuild_equals_a_fresh_build(first, changes):
    rebuilt, fresh = build(**first).rebuild(**changes), build(**first | changes)
    assert not rebuilt.differences(fresh)
    pd.testing.assert_frame_equal(rebuilt.prior_draws, fresh.prior_draws)


def asem(life=LIFE, selectivity=(35, 42), **keywords):
    return jb.asem_prior(life, selectivity, **{"n": 100} | keywords)


@pytest.mark.parametrize("make", [build, asem])
def test_values_and_cvs_that_draws_override_are_named(make):
    assert "no effect" not in said(make, cv=None, draws=DRAWS)
    text = said(make, life=LIFE.replace(M=0.36), cv=None, draws=DRAWS)
    median = text.partition("no effect: M (0.36, against a median of ")[2].partition(")")[0]
    assert float(median) == pytest.approx(0.3, abs=0.04)  # four standard errors, for 100 draws
    assert "no effect: h (0.7," in said(make, cv=None, dist={"h": stats.uniform(0.4, 0.1)})
    maturity = LIFE.at_age().maturity[0] * np.linspace(0.96, 1, 5)[:, None]
    vectors = pd.DataFrame(maturity).add_prefix("maturity_")
    assert "no effect" not in said(make, cv={"M": 0.2, "Linf": 0.1}, draws=vectors)
    assert "Varying L50 has no effect" in said(make, cv={"M": 0.2, "L50": 0.1}, draws=vectors)
    later = LIFE.replace(mat=(65, 75))
    assert "no effect: maturity_" in said(make, life=later, cv={"M": 0.2}, draws=vectors)


def test_rebuild_names_even_a_small_change_that_the_draws_undo():
    jbinput = build(cv=None, draws=DRAWS)
    assert "M (0.301, changed from 0.3)" in said(jbinput.rebuild, life=LIFE.replace(M=0.301))
    assert "no effect" not in said(jbinput.rebuild, life=LIFE.replace(k=0.3))


IN_MM = LIFE.replace(Linf=1000, mat=(550, 650))
TAKERS = {
    "asem_prior": lambda life, x: asem(life, x, cv={"M": 0.2}),
    "build_jabba_select": lambda life, x: build(life=life, selex=x, select=None),
    "OperatingModel": lambda life, x: jb.OperatingModel(
        life=life, selectivity=x, years=10, SB0=1000, F=[0.1] * 10, indices={"CPUE": {"sigma": 0.2}}
    ),
    "make_ebsb": lambda life, x: jb.make_ebsb(life, x),
    "yield_curve": jb.yield_curve,
    "jselex": lambda life, x: jb.jselex(jb.jgrow({"Linf": life.Linf, "k": 0.25, "t0": life.t0}), x),
}


@pytest.mark.parametrize("take", TAKERS.values(), ids=TAKERS)
def test_a_selectivity_in_another_unit_or_in_ages_is_doubted(take):
    assert "same units" not in said(take, LIFE, (35, 42))
    for life, selectivity in (IN_MM, (62, 70)), (IN_MM.replace(t0=0), (62, 70)), (LIFE, (2, 3)):
        assert "same units as the growth" in said(take, life, selectivity)


def test_a_maturity_in_another_unit_or_in_ages_is_doubted():
    assert "same units" in said(IN_MM.replace, mat=(55, 65))
    assert 'set mat_by to "age"' in said(LIFE.replace, mat=(3, 4))
    assert not said(LIFE.replace, mat=(3, 4), mat_by="age")
