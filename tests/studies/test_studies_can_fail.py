"""Each study is given a wrong input or a wrong model, and must miss its target."""

import contextlib
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import pyjabba as jb
from validation import __main__ as command
from validation import reference as reference_data
from validation import select_kob
from validation.cases import build_case
from validation.experiments import kob, marlin
from validation.select_cases import SILVER_KOB, build_select_case
from validation.studies import (
    asem,
    asem_speed,
    diagnostics,
    ensemble,
    forecasts,
    mako,
    parity,
    simulation,
    simulation_speed,
    ss3,
    ss3_speed,
    workflow,
)

pytestmark = pytest.mark.filterwarnings("ignore::pyjabba.JabbaWarning")


def short_fit(jbinput):
    return jb.fit_jabba(jbinput, engine="nuts", ni=700, nb=300, nc=2, cores=1, verbose=False)


def missed(claims):
    return [claim for claim, holds in claims.items() if not holds]


def test_a_wrong_command_a_missed_target_and_absent_data_each_have_a_status(monkeypatch, tmp_path):
    with pytest.raises(SystemExit) as misnamed:
        command.main(["partiy"])
    monkeypatch.setattr(reference_data, "REFERENCE", tmp_path / "none")
    with pytest.raises(SystemExit) as absent:
        command.main(["forecasts"])
    monkeypatch.setattr(forecasts, "largest_difference", lambda name: np.nan)
    assert (misnamed.value.code, absent.value.code, command.main(["forecasts"])) == (64, 2, 1)


def test_asem_with_a_wrong_mortality(monkeypatch):
    monkeypatch.setattr(asem, "WHITE_MARLIN", asem.WHITE_MARLIN.replace(M=0.25))
    gaps = asem.differences(asem.white_marlin(300), asem.TABLE_2).abs().max()
    assert gaps["r_mean"] > asem.TOLERANCES["r_mean"]


def test_only_the_cap_on_F_gives_the_sailfish_papers_spread():
    capped, free = (
        asem.differences(asem.capped_sailfish(500, cap), asem.TABLE_A2)["r_log_sd"].abs().max()
        for cap in (asem.F_CAP, 10)
    )
    assert capped < 4 * 0.25 / np.sqrt(2 * 500) < free


@pytest.mark.parametrize(
    "distort",
    [
        lambda index: index * 0 + np.linspace(1, 1.001, len(index)),
        lambda index: index.dropna()[::-1].set_axis(index.dropna().index),
        lambda index: 1 / index,
    ],
    ids=["flat", "reversed", "inverted"],
)
def test_mako_with_wrong_indices(mako_run, distort):
    cpue = mako.by_index(mako_run, "Obs").set_index("Yr").apply(distort).reset_index()
    assert missed(mako.stated_case(short_fit(mako.build(mako_run, cpue))))


def test_mako_with_the_stated_variances_misses_the_papers_depletion(mako_run):
    fit = short_fit(mako.build(mako_run, mako.by_index(mako_run, "Obs")))
    assert not missed(mako.stated_case(fit))
    assert any("depletion" in claim for claim in missed(mako.inferred_case(fit)))


@pytest.fixture(scope="module")
def mako_run(reference):
    return jb.read_ss3(reference / "ss3/mako_r4ss_3.30.08/r4ss.rds")


def test_parity_with_a_wrong_production_function(reference, monkeypatch):
    monkeypatch.setattr(parity, "build_case", lambda name: build_case(name, model_type="Schaefer"))
    assert not parity._compare("bet_fox", "nuts", quick=True)["agrees"].all()


def test_forecasts_with_a_wrong_autocorrelation(reference, monkeypatch):
    monkeypatch.setitem(forecasts.FORECASTS["fw_f_msy_ar1"], "rho", 0.59)
    assert forecasts.largest_difference("fw_f_msy_ar1") > forecasts.TOLERANCE


def test_diagnostics_with_a_wrong_statistic(reference, monkeypatch):
    monkeypatch.setattr(diagnostics, "geweke_z", lambda draws: 0.0)
    assert diagnostics.difference_from_coda() > diagnostics.ROUNDING


@pytest.mark.parametrize("status", ["pass", "fail"])
def test_diagnostics_with_checks_that_always_say_the_same(monkeypatch, status):
    verdicts = dict.fromkeys(diagnostics.FAULTS.values(), status)
    monkeypatch.setitem(vars(jb), "fit_many", lambda cases, **_: dict.fromkeys(cases, verdicts))
    assert not diagnostics._catches_faults(8)


def test_select_with_a_wrong_life_history(reference):
    wrong = build_select_case("kob_sim").rebuild(life=SILVER_KOB.replace(M=0.25, mat=(5, 5.1, 1)))
    assert not select_kob.prior_table(wrong)["agrees"].all()
    assert not select_kob.curve_table(wrong)["agrees"].all()


def test_ss3_with_a_wrong_steepness(reference, monkeypatch):
    run, right = jb.read_ss3(reference / "ss3/simple_3.30.25"), ss3.run_stock
    monkeypatch.setattr(ss3, "run_stock", lambda output: right(output, h=run.steepness - 0.02))
    found = ss3.against_the_run(run)
    assert abs(found["ASEM"] - found["SS3"]) > ss3.CLOSE


@pytest.mark.jags
def test_ensemble_with_fish_that_are_too_heavy(monkeypatch):
    fish = jb.example_fish(1)["length_weight"]
    heavy = {"length_weight": fish.assign(weight=1.5 * fish["weight"])}
    monkeypatch.setitem(vars(jb), "example_fish", lambda seed: heavy)
    assert not ensemble.recovery(1)[0]


def test_ensemble_with_a_wrong_distribution_of_steepness(monkeypatch):
    monkeypatch.setattr("pyjabba.studies.biology.mortality.SWORDFISH_STEEPNESS", (12.9, 3.5))
    assert not ensemble.steepness()


def test_workflow_with_missing_exhibits(reference, monkeypatch, example_fit, capsys):
    monkeypatch.setitem(vars(jb), "run_assessment", lambda *_, **__: {"S1": example_fit})
    assert not workflow.run(quick=True)
    assert "Missing exhibits: Table 1" in capsys.readouterr().out


def test_marlin_with_a_biased_model():
    wrong = marlin.estimators()["EB"] | {"r_prior": (0.7, 0.05), "model_type": "Fox"}
    test = jb.simulation_test(
        marlin.OPERATING_MODEL, {"EB": wrong}, 6, ni=400, nb=200, nc=2, cores=1, verbose=False
    )
    assert missed(simulation.bias_limits(test.summary(fits="all")))


def test_kob_with_a_wrong_mortality():
    wrong = kob.ESTIMATORS["JABBA-Select"] | {"life": SILVER_KOB.replace(M=0.5), "n": 200}
    test = jb.simulation_test(
        kob.CORRECT,
        {"JABBA-Select": wrong},
        3,
        quantities=["Hmsy"],
        ni=400,
        nb=200,
        nc=2,
        cores=1,
        verbose=False,
    )
    assert not simulation.finds_Hmsy(simulation.figure_8(test))


@pytest.mark.parametrize("excess", [{"wall s": 2}, {"peak MB": 400}, {"CPU s": 5}])
def test_asem_speed_when_slow_large_or_worse_than_linear(monkeypatch, excess):
    def measure(n, repeats):
        usual = {"wall s": 0.1, "CPU s": n / 50_000, "peak MB": 100}
        return usual | excess if ("CPU s" in excess) == (n > 5000) else usual

    monkeypatch.setattr(asem_speed, "ProcessPoolExecutor", lambda *_, **__: ThreadPoolExecutor())
    monkeypatch.setattr(asem_speed, "measure", measure)
    assert not asem_speed.run(quick=True)


@pytest.mark.parametrize(("failed", "GB"), [(1, 1), (0, 3)])
def test_simulation_speed_with_a_failed_fit_or_too_much_memory(monkeypatch, failed, GB):
    test = SimpleNamespace(convergence=pd.DataFrame({"failed": [failed]}))
    used = contextlib.nullcontext({"GB": GB, "CPU s": 1})
    monkeypatch.setattr(marlin, "estimators", dict)
    monkeypatch.setattr(simulation_speed, "simulation_test", lambda *_, **__: test)
    monkeypatch.setattr(simulation_speed, "watching", lambda: used)
    assert not simulation_speed.run(quick=True)


@pytest.mark.parametrize("r_seconds", [0.2, np.nan])
def test_ss3_speed_when_r4ss_is_nearly_as_fast_or_fails(reference, monkeypatch, r_seconds):
    monkeypatch.setattr(ss3_speed, "_has_r4ss", lambda: True)
    monkeypatch.setattr(ss3_speed, "_r_seconds", lambda *_: r_seconds)
    monkeypatch.setattr(ss3_speed, "_python_seconds", lambda *_: 0.1)
    assert not ss3_speed.run(quick=True)
