"""Hindcasts, jackknives and scenarios, with very short chains."""

import itertools

import numpy as np
import pytest

import pyjabba as jb
from pyjabba import (
    BatchError,
    InputError,
    SamplerError,
    compare_fits,
    fit_scenarios,
    hindcast_jabba,
    jackknife_jabba,
    jbretro,
)
from pyjabba.analysis.refits import jackknife_inputs, scenario_input
from pyjabba.results import fitting

pytestmark = pytest.mark.filterwarnings("ignore::pyjabba.ConvergenceWarning")

SHORT = {"ni": 40, "nb": 20, "nt": 1, "nc": 1, "cores": 1}


@pytest.mark.jags
def test_peels_are_named_as_in_r_and_honour_the_mcmc_settings(made_up_fit, example_input):
    fit, last = made_up_fit(n=20), example_input.years[-1]
    hindcast = hindcast_jabba(example_input, fit, peels=[2, 0, 1], init_values=True, **SHORT)
    assert list(hindcast) == ["base", f"-{last}", f"-{last - 1}"]
    assert [(x.scenario, x.input.peels) for x in hindcast.values()] == list(
        zip(hindcast, range(3), strict=True)
    )
    assert hindcast[f"-{last}"].draws["K"].shape == (1, 20)
    run = hindcast_jabba(example_input, fit, peels=1, quickmcmc=False)[f"-{last}"].run
    assert (run.ni, run.nb, run.nc, run.seed) == (20, 0, 2, 1)


@pytest.mark.parametrize("change", [{"proc_dyn": True}, {"q_dist": "loguniform"}, {"Plim": 0.2}])
def test_peels_of_another_model_are_refused(made_up_fit, example_input, change):
    name = next(iter(change)).replace("_", ".")
    with pytest.raises(InputError, match=f"they differ in {name}"):
        hindcast_jabba(example_input.rebuild(**change), made_up_fit(n=20), **SHORT)


def test_a_peel_owes_nothing_to_the_hidden_observations(example_input):
    cpue = example_input.data["cpue"].copy()
    cpue.iloc[-2:, 1:] *= 50
    draws = []
    for jbinput in (example_input, example_input.rebuild(cpue=cpue)):
        fit = fitting.fit_jabba(jbinput, verbose=False, **SHORT)
        _, peel = hindcast_jabba(jbinput, fit, peels=2, **SHORT).values()
        draws.append(peel.draws["P"])
    np.testing.assert_array_equal(*draws)


def test_one_peel_of_five_fails_and_the_rest_are_kept(made_up_fit, example_input, monkeypatch):
    def sample(jbinput, *settings):
        if jbinput.peels == 3:
            raise SamplerError("JAGS stopped.")
        return made_up_fit(jbinput, n=20)

    monkeypatch.setattr(fitting, "_sample", sample)
    name = f"-{example_input.years[-3]}"
    with pytest.raises(BatchError, match=rf"'{name}' \(seed 1\).*JAGS stopped") as caught:
        hindcast_jabba(example_input, made_up_fit(n=20), cores=1)
    assert len(jbretro(caught.value.fits, type="B", forecast=False)) == 4 + 1


def test_refits_that_would_mislead_are_refused(made_up_fit, example_input):
    fit, catch_only = made_up_fit(n=20), example_input.rebuild(cpue=None, se=None)
    refusals = {
        r"differ in r\.pr": (example_input.rebuild(r_prior=(0.5, 0.3)), fit, 1),
        "fit.input": (fit, fit, 1),
        "at least one year": (example_input, fit, 0),
        "peels must be below": (example_input, fit, 999),
        "not a peel": (example_input, made_up_fit(example_input.peeled(1), n=20), 2),
        "catch-only": (catch_only, made_up_fit(catch_only, n=20), 1),
    }
    for message, (jbinput, full, peels) in refusals.items():
        with pytest.raises(InputError, match=message):
            hindcast_jabba(jbinput, full, peels=peels)
    with pytest.raises(InputError, match="at least two indices"):
        jackknife_jabba(catch_only, made_up_fit(catch_only, n=20))


@pytest.mark.jags
def test_a_jackknife_leaves_out_each_index(made_up_fit, example_input):
    first, second = (series.name for series in example_input.series)
    fits = jackknife_jabba(example_input, made_up_fit(n=20), **SHORT)
    assert {name: list(fit.residuals.index) for name, fit in fits.items()} == {
        "base": [first, second],
        f"without {first}": [second],
        f"without {second}": [first],
    }
    K = [np.median(fit.draws["K"]) for fit in fits.values()]
    change = compare_fits(fits)["change"].xs("K", level="quantity")
    np.testing.assert_allclose(change, np.divide(K, K[0]) - 1, atol=1e-12)


def test_scenarios_change_any_argument(example_input):
    index = example_input.series[0].name
    changes = {"same": {}, "other": {"model_type": "Schaefer", "drop_index": index}}
    fits = fit_scenarios(example_input, changes, verbose=False, **SHORT)
    assert [(x.scenario, x.settings["model.type"], len(x.residuals)) for x in fits.values()] == [
        ("same", "Fox", 2),
        ("other", "Schaefer", 1),
    ]
    with pytest.raises(InputError, match=r"Scenario 'typo'.*Did you mean 'r_prior'"):
        fit_scenarios(example_input, {"same": {}, "typo": {"rprior": (0.1, 0.2)}})


@pytest.mark.parametrize(
    ("call", "limit"),
    [
        (lambda fit: hindcast_jabba(fit.input, fit, peels=range(1, 10**30)), "below 40"),
        (lambda fit: hindcast_jabba(fit.input, fit, peels=itertools.count(1)), "100,000"),
        (lambda fit: jb.hindcast_in_r(fit, peels=range(1, 10**8)), "below 40"),
        (lambda fit: jb.profile(fit, "K", range(1, 10**8)), "100,000"),
        (lambda fit: jb.profile(fit, "K", np.arange(1, 5000)), "1,000"),
        (lambda fit: jb.jitter(fit, 10**8), "10000"),
    ],
)
def test_huge_ranges_are_refused_with_the_limit(made_up_fit, call, limit):
    with pytest.raises(InputError, match=limit):
        call(made_up_fit(n=20))


@pytest.fixture
def edited(example_input):
    jbinput = example_input.rebuild()
    jbinput.jagsdata["r.pr"] = np.array([0.6, 0.05])
    jbinput.jagsdata["I"][-3] *= 2
    jbinput.jagsdata["SE2"] += 0.04
    jbinput.jagsdata.update({"rho": 0.4, "sigma.fixed": 0.07, "q_bounds": np.array([1e-9, 9.0])})
    jbinput.settings.update({"sigma.est": False, "catch.metric": "(kg)"})
    return jbinput


def test_a_scenario_keeps_the_edits(edited):
    other = scenario_input(edited, "other", {"K_prior": (3e5, 0.2)}).rebuild(Plim=0.1)
    assert {x.partition(":")[0] for x in edited.differences(other)} == {"K.pr", "Plim"}
    assert (other.labels.scenario, other.labels.catch_metric) == ("other", "(kg)")


def test_a_jackknife_keeps_the_edits(edited):
    for kept, other in zip([1, 0], jackknife_inputs(edited, None).values(), strict=True):
        for key in "I", "SE2":
            np.testing.assert_array_equal(other.jagsdata[key][:, 0], edited.jagsdata[key][:, kept])
        assert other.priors["r"] == edited.priors["r"]
        assert other.jagsdata["q1.pr"][1] == edited.jagsdata["q_bounds" if kept else "q1.pr"][1]
        assert (other.model.process.rho, other.settings["sigma.est"]) == (0.4, False)
        assert other.model.process.variance == pytest.approx(0.07**2)


def test_an_edit_is_never_lost_in_silence(edited):
    with pytest.warns(jb.JabbaWarning, match=r"r_prior replaces the edit to r\.pr"):
        assert edited.rebuild(r_prior=edited.arguments["r_prior"]).priors["r"].a == 0.25
    with pytest.warns(jb.JabbaWarning, match=r"drops the edits to .*r\.pr"):
        assert edited.rebuild().priors["r"].a == 0.25
    with pytest.raises(InputError, match="SE2 was edited"):
        edited.rebuild(fixed_obsE=0.3)


def test_a_jackknife_does_not_move_a_prior_on_the_last_year(example_input):
    cpue = example_input.tables.cpue.copy()
    cpue.iloc[-2:, 1:] = [np.nan, 1.0]
    catch = example_input.tables.catch[:-2]
    jbinput = jb.build_jabba(catch, cpue, catch_gaps="estimate", b_prior=(0.4, 0.2), verbose=False)
    with pytest.raises(InputError, match="year of b_prior"):
        jbinput.without_index(cpue.columns[2])


def test_an_input_that_came_through_r_takes_a_new_index(example_input, tmp_path):
    fewer, tables = example_input.without_index("Survey"), example_input.tables
    for jbinput in fewer, jb.read_r(jb.write_r(fewer, tmp_path / "x.rds")):
        assert not example_input.differences(jbinput.rebuild(cpue=tables.cpue, se=tables.se))
