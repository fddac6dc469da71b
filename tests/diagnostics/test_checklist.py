"""Each fault raises its own flag, and clean data raises none."""

import dataclasses

import numpy as np
import pytest

import pyjabba as jb
from pyjabba import InputError, acceptance, check_fit, convergence_table, fit_jabba
from validation.studies.diagnostics import simulated_input

pytestmark = pytest.mark.filterwarnings("ignore::pyjabba.ConvergenceWarning")

#: A chain that settles late. Geweke's test takes a steady trend for slow mixing, and may pass it.
SETTLING = np.repeat([1.0, 0.0], [100, 300])


def statuses(*arguments):
    return check_fit(*arguments).set_index("check")["status"]


def test_independent_draws_converge(made_up_fit):
    fit = made_up_fit(n=1200)  # by chance, R-hat exceeds 1.01 once in 500 with 400 draws a chain
    table = convergence_table(fit)
    assert "m" not in table.index  # it is fixed
    assert (table[["ess_bulk", "ess_tail"]] > 400).all(axis=None)
    assert set(statuses(fit)[["R-hat", "ESS", "R-hat of other parameters"]]) == {"pass"}


@pytest.mark.parametrize(
    "shift",
    [[SETTLING, np.zeros(400)], [[0.0], [1.0]]],
    ids=["one chain drifts", "two flat chains at different levels"],
)
def test_unmixed_chains_are_flagged(made_up_fit, shift):
    fit = made_up_fit(K=made_up_fit().draws["K"] * np.exp(shift))
    checks = statuses(fit)[["R-hat", "ESS", "Geweke and Heidelberger-Welch"]]
    assert list(checks) == ["fail", "fail", "warn"]


def test_one_chain_keeps_its_shape_and_its_drift_is_seen(made_up_fit):
    fit = made_up_fit(chains=1, K=made_up_fit(chains=1).draws["K"] * np.exp(SETTLING))
    assert convergence_table(fit).at["K", "rhat"] > 1.05
    assert convergence_table(fit, by_chain=True).at[("K", 0), "Geweke.z"] > 4


@pytest.mark.parametrize(("count", "status"), [(0, "pass"), (1, "warn"), (9, "fail")])
def test_divergences_are_counted(made_up_fit, count, status):
    diverging = np.arange(800).reshape(2, 400) < count
    fit = dataclasses.replace(made_up_fit(), sampler_stats={"diverging": diverging})
    assert statuses(fit)["Divergences"] == status


@pytest.mark.parametrize("fault", ["clean", "slow wave", "q steps midway"])
def test_the_runs_test_finds_faults_in_simulated_data(fault):
    """Random errors alone would fail one time in 40, so the clean ones tend to alternate."""
    jbinput, t = simulated_input(0), np.arange(40)
    zigzag = 0.15 * (-1) ** t
    shift = {"clean": zigzag, "slow wave": 0.6 * np.sin(t / 3), "q steps midway": t // 20}[fault]
    cpue = jbinput.tables.cpue
    cpue = cpue.assign(A=cpue["A"] * np.exp(shift), B=cpue["B"] * np.exp(-zigzag))
    jbinput = jbinput.rebuild(cpue=cpue)
    fit = fit_jabba(jbinput, ni=700, nb=200, nt=1, nc=1, verbose=False)
    checks = check_fit(fit).set_index("check")
    if fault == "clean":
        assert set(checks.loc[checks["criterion"] == "fit", "status"]) == {"pass"}
    else:
        assert checks.at["Runs test", "status"] == "fail"
        assert "catchability" in checks.at["Runs test", "advice"]


@pytest.mark.parametrize(
    ("error", "status"), [(-0.16, "fail"), (-0.14, "pass"), (0.19, "pass"), (0.21, "fail")]
)
def test_rho_is_held_to_the_published_range(made_up_fit, scaled_peel, error, status):
    fit = made_up_fit(n=50)
    checks = statuses(fit, {"full": fit, "peel": scaled_peel(fit, 1, 1 + error)})
    assert set(checks[["Mohn's rho of B", "Mohn's rho of B/Bmsy"]]) == {status}


@pytest.mark.parametrize(("miss", "status"), [(1, "pass"), (100, "fail")])
def test_prediction_skill_is_graded(made_up_fit, scaled_peel, miss, status):
    fit = made_up_fit(n=50)
    peel = scaled_peel(fit, 1, 1)
    peel = dataclasses.replace(
        peel, stored={"diags": peel.diags.assign(hat=peel.diags["obs"] * miss)}
    )
    assert statuses(fit, {"full": fit, "peel": peel})["MASE"] == status


def test_what_cannot_be_checked_is_skipped_and_says_so(made_up_fit, example_input):
    checklist = check_fit(made_up_fit(example_input.rebuild(cpue=None, se=None), n=50))
    unmade = checklist["criterion"].isin(["residuals", "fit", "retrospective consistency"])
    assert set(checklist["status"][unmade]) == {"skipped"}
    assert "Prediction skill\n  skipped MASE: a catch-only fit has no" in repr(checklist)
    indexed = check_fit(made_up_fit(example_input, n=50))
    assert "skipped MASE: no hindcast. Pass hindcast=" in repr(indexed)


def test_another_fits_hindcast_is_refused(made_up_fit, scaled_peel):
    other = made_up_fit(n=50)
    with pytest.raises(InputError, match="another fit"):
        check_fit(made_up_fit(n=60), {"full": other, "peel": scaled_peel(other, 1, 1)})


def test_there_is_one_checklist_with_every_point_of_ices(made_up_fit):
    fit = made_up_fit(n=50)
    table = acceptance(fit)
    assert table.equals(fit.check())
    assert list(table["point"].dropna().unique()) == [1, 2, 3, 4, 5, 6, 7]
    assert table["check"].is_unique
    figures = table.set_index("check")["figure"]
    assert figures["Bmsy/K"] == pytest.approx(np.exp(-1), abs=0.001)  # the example is a Fox model
    low, high = fit.estimates.loc["B_Bmsy.cur", ["lci", "uci"]]
    assert figures["Interval of B/Bmsy"] == pytest.approx(high / low)


@pytest.mark.parametrize(
    ("low", "high", "status"), [(0.3, 2.9, "pass"), (0.2, 5, "warn"), (0.09, 1.1, "fail")]
)
def test_orders_of_magnitude_are_counted_as_by_calc_om(made_up_fit, low, high, status):
    sound = made_up_fit(n=50)
    peak = float(sound.refpts["bmsy"].iloc[0] / sound.refpts["k"].iloc[0])
    P = np.ones_like(sound.draws["P"]) * peak * np.resize([low, high], (50, 1))
    assert statuses(made_up_fit(n=50, P=P), None)["Interval of B/Bmsy"] == status


def test_each_point_of_ices_can_fail(made_up_fit, scaled_peel, example_input):
    sound = made_up_fit(n=50)
    checks = ["Finite variances", "Interval of B/Bmsy", "Interval of F/Fmsy", "Bmsy/K"]
    checks += ["Size of the variances", "Peels within the intervals"]
    hindcast = {"full": sound, "peel": scaled_peel(sound, 1, 1.1)}
    assert set(statuses(sound, hindcast)[checks]) == {"pass"}

    draws = sound.draws
    wild = {"P": draws["P"] * (draws["P"] / 0.5) ** 19, "sigma2": draws["sigma2"] * 50}
    wild["q"] = np.where(draws["q"] == draws["q"].max(), np.inf, draws["q"])
    wild["m"] = draws["r"] * 400
    fit = made_up_fit(example_input.rebuild(model_type="Pella_m"), n=50, **wild)
    with np.errstate(all="ignore"):
        found = statuses(fit, {"full": fit, "peel": scaled_peel(fit, 1, 3000)})
    assert list(found[checks]) == ["fail", "fail", "fail", "fail", "warn", "fail"]


def test_a_catch_only_fit_is_not_told_to_make_a_hindcast(example_input):
    jbinput = jb.build_jabba(example_input.tables.catch, b_prior=(0.5, 0.2), verbose=False)
    checks = jb.fit_jabba(jbinput, engine="nuts", verbose=False).check().set_index("check")
    assert (checks.loc[["Mohn's rho", "MASE"], "advice"] == "").all()
    assert "Dummy" not in checks.to_csv()
