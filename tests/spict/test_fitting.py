"""SPiCT's model against SPiCT's recorded results, and its derivatives against differences."""

import ctypes
import json
from pathlib import Path

import numpy as np
import pytest

import pyjabba as jb
from pyjabba.contract import POINT, Struct
from tests.spict.cases import BASE, CASES

pytestmark = pytest.mark.filterwarnings("ignore:As in SPiCT")
RECORDED = json.loads(Path(__file__).with_name("recorded.json").read_text())
ASSESSMENTS = [
    *("aru.27.123a4", "aru.27.5b6a", "hke.27.3a46-8abd", "hke.27.3a46-8abd-seasonal"),
    *("mon.27.78abd", "nep.fu.25", "nep.fu.30", "pol.27.89a", "rjh.27.9a", "rjn.27.9a"),
]


def fitted(case="plain", **changes):
    return jb.build_spict(BASE | CASES[case], **changes).fit()


@pytest.mark.parametrize("case", CASES)
def test_estimates_errors_and_advice_are_spicts(case):
    fit, theirs = fitted(case), RECORDED[case]
    assert fit.run.laplace.objective == pytest.approx(theirs["objective"], abs=1e-3)
    for name in ("K", "MSY", "Hmsy", "BtoBmsy_last", "HtoHmsy_last"):
        estimate, se = fit.mode.loc[name]
        assert [estimate, se / estimate] == pytest.approx(theirs[name], rel=0.005), name
    if case != "regimes":  # where get.TAC mistakes a limit of Fmsy for its estimate
        assert fit.advice().catch == pytest.approx(theirs["advice"], rel=0.005)
    if "after 60" in theirs:
        after = fit.advice(intermediate_catch=60)
        assert (after.year, after.catch) == (2022, pytest.approx(theirs["after 60"], rel=0.005))


@pytest.mark.parametrize("stock", ASSESSMENTS)
def test_real_assessments(reference, stock):
    theirs = json.loads((reference / "spict" / stock / "expected.json").read_text("utf-8"))
    fit = jb.build_spict(reference / "spict" / stock / "input.rds").fit()
    advice = fit.advice(year=theirs["advice"]["year"])
    assert advice.catch == pytest.approx(theirs["advice"]["catch"], rel=0.005, abs=0.01)
    estimate, se = fit.mode.loc["BtoBmsy_last"]
    interval = estimate * np.exp(np.array([-1.96, 0, 1.96]) * se / estimate)
    assert interval == pytest.approx([theirs["BBmsy"][x] for x in ("lo", "est", "hi")], rel=0.01)


def test_residuals_and_peels_are_spicts():
    fit, theirs = fitted(), RECORDED["plain"]
    for name, residuals in jb.osa_residuals(fit).groupby("series")["residual"]:
        np.testing.assert_allclose(residuals, theirs[name], atol=0.002)
    peels = fit.hindcast(peels=[1, 2, 3], cores=1)
    assert np.isnan(list(peels.values())[-1].catch[-3:]).all()
    rho = jb.jbretro(peels, forecast=False).loc["rho.mu", ["Fmsy", "Bmsy"]]
    np.testing.assert_allclose(rho, theirs["rho"], atol=0.002)


def test_the_draws_have_the_estimate_as_median_and_the_delta_methods_sd():
    fit = fitted("effort")
    for name in ("K", "MSY", "sde", "HtoHmsy_last"):
        (estimate, se), logs = fit.mode.loc[name], np.log(fit.posteriors[name])
        assert np.median(logs) == pytest.approx(np.log(estimate), abs=1e-6)
        # 4.5 standard errors of an sd from 1,000 independent pairs.
        assert logs.std() == pytest.approx(se / estimate, rel=4.5 / np.sqrt(2000))


def test_the_table_of_advice_takes_each_catch_at_its_f():
    fit = fitted()
    table = fit.advice(catches=[200]).table
    assert table.at["F = Fmsy", "F/Fmsy"] == pytest.approx(1)
    assert table.at["F unchanged", "F/Fmsy"] == pytest.approx(
        fit.mode.at["HtoHmsy_last", "estimate"], rel=1e-3
    )
    assert table.sort_values("catch")["B/Bmsy"].is_monotonic_decreasing
    # A year on under the same F is the start of a later year's advice.
    assert table.at["F unchanged", "B/Bmsy"] == pytest.approx(fit.advice(year=2022).stock)


@pytest.mark.parametrize("case", ["effort", "robust", "spline", "oscillator", "own priors"])
def test_both_gradients_are_those_of_their_functions(case):
    model = jb.build_spict(BASE | CASES[case], efforttype=2).model
    best, random = model.estimate, np.random.default_rng(1)
    theta, move = best.point.theta + 0.05, 1e-5 * random.standard_normal(len(best.point.theta))
    here = best.surface.at(theta, best.point.x, 1e-10)
    above, below = (best.surface.at(theta + x, here.x, 1e-10).objective for x in (move, -move))
    assert here.gradient @ move == pytest.approx((above - below) / 2, rel=1e-4)

    target = model.target()
    joint = ctypes.CFUNCTYPE(ctypes.c_double, *[ctypes.c_void_p] * 2)(target.density().address)

    def evaluate(x):
        point = Struct(POINT, x=x, gradient=np.zeros_like(x), work=target.work.copy())
        return joint(target.data.address, point.address), point["gradient"]

    x, move = target.start + 0.01 * random.standard_normal((2, len(target.start)))
    move = 1e-4 * (move - target.start)
    change = (evaluate(x + move)[0] - evaluate(x - move)[0]) / 2
    assert evaluate(x)[1] @ move == pytest.approx(change, rel=1e-4)


def test_undefined_reference_points_are_named_and_give_no_advice():
    slow = {"ini": {"logsdb": np.log(0.9)}, "phases": {"logsdb": -1}}
    slow["priors"] = {"logr": (np.log(0.1), 0.01), "logn": (np.log(2), 0.01)}
    with pytest.warns(jb.JabbaWarning, match="gives no Bmsy.*msytype"):
        fit = fitted(**slow)
    assert np.isfinite(fit.mode.loc["K"]).all() and np.isnan(fit.mode.at["MSY", "estimate"])
    with pytest.raises(jb.MissingResultError, match="There is no advice"):
        fit.advice()
    assert "no stock status" in repr(fit) and "P(B" not in repr(fit)
    with pytest.raises(jb.InputError, match="'slow' has no stock status"):
        jb.pool_runs({"slow": fit, "usual": fitted()})
    assert fitted(**slow, msytype="d").advice().catch >= 0


def test_a_search_that_fails_says_so():
    # Without a prior, nothing in two years of data bounds the stock.
    short = {"timeC": [2000, 2001], "obsC": [5, 5], "timeI": [2000, 2001], "obsI": [1, 1]}
    with pytest.warns(jb.JabbaWarning) as said:
        fit = jb.build_spict(short, stabilise=0, dteuler=1).fit()
    assert any("cannot be trusted" in str(x.message) for x in said)
    assert fit.run.laplace.faults


def test_a_stock_without_a_limit_is_pointed_out():
    # The index rises as the catches mount, so the best stock is an endless one.
    given = {"obsI": 1 / BASE["obsI"], "stabilise": 0, "phases": {"logn": -1}}
    given["priors"] = {"logr": (-1, 0.3), "logbkfrac": (0, 0.1)}
    with pytest.warns(jb.JabbaWarning, match="no limit on the size"):
        fitted(**given)
