"""The studies of the engines are given a wrong model or a wrong result, and miss their targets."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

from validation.studies import (
    bank,
    calibration,
    collapse,
    hard,
    installing,
    laplace,
    laplace_osa,
    laplace_speed,
    limits,
    many,
)

pytestmark = pytest.mark.filterwarnings("ignore::pyjabba.JabbaWarning")

SOUND = {"failure": "", "warning": "", "seconds": 1.0, "diverged": 0.0}


@pytest.mark.parametrize(
    "fault", [{}, {"failure": "no"}, {"warning": "slow"}, {"diverged": 0.01}, {"seconds": 31}]
)
def test_the_bank_with_a_troubled_stock(fault):
    table = pd.DataFrame([SOUND] * 19 + [SOUND | fault])
    assert all(bank.judge(table, "nuts").values()) == (not fault)


@pytest.mark.parametrize("fault", [{}, {"K": 6}, {"low": -6}])
def test_the_bank_with_engines_that_differ(fault):
    row = SOUND | {"K": 0, "K error": 1, "low": 0, "low se": 1}
    (agree,) = bank.agreement(pd.DataFrame([row]), pd.DataFrame([row | fault])).values()
    assert agree == (not fault)


@pytest.mark.parametrize(("spread", "gap"), [(1, 0), (2, 0), (0.5, 0), (1, 2)])
def test_hard_cases_with_a_false_error_or_engines_that_differ(spread, gap):
    z = np.random.default_rng(0).standard_normal(20)
    z = (z - z.mean()) / z.std(ddof=1)
    rows = {
        ("case", engine, seed): SOUND | {"K": shift + spread * z[seed], "K error": 1.0}
        for engine, shift in {"nuts": 0, "jags": gap}.items()
        for seed in range(20)
    }
    trials = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["case", "engine", "seed"])
    assert hard.judge(trials) == ((spread, gap) == (1, 0))


def test_collapse_with_a_wrong_prior_on_status(monkeypatch):
    def exact(model, *arguments):
        return draws(collapse.rising_catch().rebuild(b_prior=(0.3, 0.5)).model, *arguments)

    draws = collapse.prior_draws
    monkeypatch.setattr(collapse, "prior_draws", exact)
    assert collapse.compare(collapse.rising_catch(), 500)["z"] > 4


def test_calibration_with_a_wrong_prior():
    table = calibration.calibrate("defaults", "nuts", calibration.QUICK_STOCKS, r_prior=(0.9, 0.1))
    assert table.at["r", "p location"] < calibration.FALSE_ALARM / 200


@pytest.mark.parametrize("fault", [{}, {"seconds": 1000}, {"peak MB": 3000}])
def test_limits_with_a_costly_fit(monkeypatch, fault):
    monkeypatch.setattr(limits, "in_fresh_process", lambda *_: {"seconds": 1, "peak MB": 1} | fault)
    assert limits.run(quick=True) == (not fault)


def test_laplace_with_intervals_that_are_too_narrow_or_misplaced(example_fit):
    def moved(change):
        draws = example_fit.draws | {"K": change(example_fit.draws["K"])}
        return laplace._differences(dataclasses.replace(example_fit, draws=draws), example_fit)

    assert abs(moved(lambda K: 0.7 * K + 0.3 * np.median(K))["width"]) > laplace.WIDTH
    assert moved(lambda K: 1.1 * K)["shift"] > laplace.SHIFT


def test_osa_with_a_fault_in_the_model_that_is_taken_for_right():
    models = [laplace_osa._model(i, "autocorrelated errors") for i in range(20)]
    rates = laplace_osa._rejected([laplace_osa._at_the_mode(model) for model in models])
    assert rates["autocorrelation"] > 0.15  # the top of the 99% range of 40 right series


@pytest.mark.parametrize("seconds", [(0.01, 1, 1, 6), (0.03, 1, 1, 6), (0.01, 1, 1, 4)])
def test_laplace_speed_with_a_slow_mode_or_fit(reference, monkeypatch, seconds):
    times = iter([*seconds, 0, 0])
    monkeypatch.setattr(laplace_speed, "_seconds", lambda *_: next(times))
    monkeypatch.setattr(laplace_speed, "has_spict", lambda: False)
    assert laplace_speed.run(quick=True) == (seconds == (0.01, 1, 1, 6))


@pytest.mark.jags
def test_many_with_draws_that_change():
    first, again, other = (many.fit_all(2, None, cores=1, seed=seed) for seed in (1, 1, 2))
    assert many._same_draws(first, again)
    assert not many._same_draws(first, other)


def test_many_with_a_leak_that_a_new_worker_hides():
    assert many.growth_per_fit([1000, 1100, 1200, 1300, 900], 1000) == 0.5


@pytest.mark.parametrize("found", ["nuts", "FAILS"])
def test_installing_with_a_platform_that_has_no_wheel(monkeypatch, found):
    monkeypatch.setattr(installing, "engines", lambda *_: found)
    monkeypatch.setattr(installing, "lower_bounds", list)
    assert installing.run(quick=True) == (found == "nuts")
