"""The code that JABBA-Select shares with JABBA gives the right numbers for it."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pyjabba as jb
from tests.select.stock import LIFE, build

pytestmark = pytest.mark.filterwarnings("ignore::pyjabba.ConvergenceWarning")


def production(P, Hmsy, m):
    """Eq. 4, over SB0."""
    return Hmsy / (1 - 1 / m) * P * (1 - P ** (m - 1))


def hmsy_for(nodes, share_of_line):
    return nodes["Hmsy1"] * (1 - share_of_line + share_of_line * nodes["dHmsy"][:, 0])


def test_status_is_relative_to_the_target_under_each_years_fleet_mix(select_fit):
    nodes, (trawl, line) = select_fit.posteriors, select_fit.input.data["catch"].iloc[9, 1:]
    P, Hmsy = nodes["P"][:, 9], hmsy_for(nodes, line / (trawl + line))
    H40 = production(0.4, Hmsy, nodes["m"]) / 0.4
    assert_allclose(nodes["BtoBmsy"][:, 9], P / 0.4)
    assert_allclose(nodes["HtoHmsy"][:, 9], (trawl + line) / (P * nodes["K"]) / H40)
    assert_array_equal(nodes["HtoHmsy"][:, 7], 0)


def test_reference_points_are_given_for_the_last_mix_and_for_each_selectivity(select_fit):
    nodes, medians = select_fit.posteriors, select_fit.estimates["mu"]
    K, m = nodes["K"], nodes["m"]
    for suffix, share in {"": 0.9, ".small": 0, ".large": 1}.items():
        Hmsy = hmsy_for(nodes, share)
        MSY, Y40 = (K * production(P, Hmsy, m) for P in (m ** (-1 / (m - 1)), 0.4))
        expected = {"Hmsy": Hmsy, "MSY": MSY, "Yref": Y40, "Href": Y40 / (0.4 * K)}
        for name, draws in expected.items():
            assert medians[name + suffix] == pytest.approx(np.median(draws)), name + suffix
    assert select_fit.pfunc["SP"].max() == pytest.approx(medians["MSY"], rel=0.03)


def test_without_a_target_status_is_relative_to_msy(select_fit):
    fit = dataclasses.replace(select_fit, input=select_fit.input.rebuild(SBmsy_SB0=None))
    nodes = fit.posteriors
    assert_allclose(fit.kobe["stock"], nodes["SB"][:, 15] / nodes["SBmsy"])
    assert_allclose(fit.kobe["harvest"], nodes["H"][:, 15] / hmsy_for(nodes, 0.9))
    assert "SBref" not in fit.estimates.index


def test_process_deviations_are_the_papers_eta(select_fit):
    nodes = select_fit.posteriors
    P, catch = nodes["P"], select_fit.catch
    for t, share, bias in (1, 0, 0), (14, select_fit.input.jagsdata["share"][14, 1], 0.5):
        mean = (
            P[:, t]
            + production(P[:, t], hmsy_for(nodes, share), nodes["m"])
            - catch[t] / nodes["K"]
        )
        eta = np.log(P[:, t + 1] / mean) + bias * nodes["sigma2"]
        assert_allclose(nodes["Proc.Dev"][:, t + 1], eta, atol=1e-12)


def test_fitted_values_follow_exploitable_biomass(select_fit):
    nodes, curve = select_fit.posteriors, select_fit.input.ebsb.query("index == 'survey'")[::-1]
    inside = nodes["P"][:, 10] < 1
    ratio = np.interp(nodes["P"][:, 10], curve["P"], curve["EB_SB_fit"])
    expected = nodes["q"][:, 1] * nodes["SB"][:, 10] * ratio
    assert_allclose(nodes["Ihat"][inside, 10, 1], expected[inside], rtol=2e-3)
    assert_allclose(nodes["EB"][:, 10, 1], nodes["Ihat"][:, 10, 1] / nodes["q"][:, 1])


def test_a_saved_fit_comes_back_whole(select_fit, tmp_path):
    loaded = jb.load_fit(select_fit.save(tmp_path / "fit.nc"))
    pd.testing.assert_frame_equal(loaded.estimates, select_fit.estimates)
    pd.testing.assert_frame_equal(loaded.input.ebsb, select_fit.input.ebsb, check_dtype=False)
    assert_array_equal(loaded.input.rebuild().prior_draws, select_fit.input.prior_draws)
    assert loaded.idata["posterior"]["dHmsy"].shape == (4, 1000, 1)


@pytest.mark.parametrize(
    ("mix", "share"), [(None, 0.9), ("trawl", 0), ({"small": 1, "line": 3}, 0.75)]
)
def test_a_forecast_settles_where_the_chosen_mix_produces_its_catch(select_fit, mix, share):
    forecast = jb.fw_jabba(
        select_fit,
        "F",
        "abs",
        imp_values=[0.1],
        nyears=400,
        stochastic=False,
        thin=200,
        fleet_mix=mix,
    )
    end = forecast[forecast["year"] == forecast["year"].max()]
    nodes = {name: select_fit.posteriors[name][::200] for name in ("Hmsy1", "dHmsy", "m")}
    P, Hmsy = end["BB0"].to_numpy(), hmsy_for(nodes, share)
    assert_allclose(production(P, Hmsy, nodes["m"]) / P, 0.1, rtol=1e-4)
    assert_allclose(end["stock"], P / 0.4)
    assert_allclose(end["harvest"], 0.1 * 0.4 / production(0.4, Hmsy, nodes["m"]))


@pytest.mark.parametrize(
    ("mix", "message"),
    [({"survey": 1}, "Unknown fleet"), ({"line": 0}, "above 0"), ([0.5, 0.5], "must map fleets")],
)
def test_a_faulty_fleet_mix_is_explained(select_fit, mix, message):
    with pytest.raises(jb.InputError, match=message):
        jb.fw_jabba(select_fit, fleet_mix=mix)


def test_tac_projections_are_relative_to_the_target(select_fit):
    jbinput = select_fit.input.rebuild(projection=True, TACs=[50], pyrs=2)
    nodes = dataclasses.replace(select_fit, input=jbinput).posteriors
    P = nodes["prP"][:, 1, 0]
    assert_allclose(nodes["prBtoBmsy"][:, 1, 0], P / 0.4)
    assert_allclose(nodes["prHtoHmsy"][:, 1, 0], 50 / (P * nodes["K"]) / nodes["Href"])


def test_hindcasts_and_the_jackknife_refit_the_same_model(select_fit):
    jbinput, short = select_fit.input, {"ni": 200, "nb": 100, "nc": 2}
    hindcast = jb.hindcast_jabba(jbinput, select_fit, peels=[2], cores=1, **short)
    full, peel = hindcast.values()
    assert np.isnan(peel.input.jagsdata["I"][-2:]).all()
    B = [fit.timeseries.sel(year=2014, stat="mu", quantity="B").item() for fit in (peel, full)]
    assert jb.jbretro(hindcast)[0]["B"].iloc[-1] == pytest.approx(B[0] / B[1] - 1)
    without = jb.jackknife_jabba(jbinput, select_fit, index="line", cores=1, **short)[
        "without line"
    ]
    assert_array_equal(without.input.jagsdata["coefT"], jbinput.jagsdata["coefT"][:, 1:])
    assert_array_equal(without.catch, select_fit.catch)


def test_hidden_years_are_forecast_under_their_own_fleet_mix(select_fit):
    peel = dataclasses.replace(select_fit, input=select_fit.input.peeled(5))
    again = jb.jbhcxval({"full": select_fit, "peel": peel}, stochastic=False, AR1=False)["peel"]
    nodes, catch = select_fit.posteriors, peel.input.data["catch"]
    P = nodes["P"][:, 10]
    for t in range(10, 15):
        total = catch["trawl"][t] + catch["line"][t]
        Hmsy = hmsy_for(nodes, catch["line"][t] / total)
        P = np.maximum(P + production(P, Hmsy, nodes["m"]) - total / nodes["K"], 0.005)
        assert_allclose(again.posteriors["P"][:, t + 1], P)


def test_the_priors_own_diagnostics_cover_hmsy_and_its_ratio(select_fit):
    table, draws = jb.prior_posterior_table(select_fit), select_fit.input.prior_draws
    ratio = select_fit.posteriors["dHmsy"].mean() / draws["dHmsy"].mean()
    assert table.loc["dHmsy", "PPMR"] == pytest.approx(ratio)
    assert {"Hmsy1", "m"} <= set(table.index)


def test_compare_names_a_changed_prior(select_fit):
    other = dataclasses.replace(select_fit, input=build(life=LIFE.replace(h=0.6)))
    assert "mu.prod.prior" in str(jb.compare(select_fit, other))


def test_status_against_a_target_is_never_passed_off_as_against_msy(select_fit, example_fit):
    note = "Status is relative to a target of 0.4 SB0"
    assert note in repr(select_fit)
    assert note in repr(jb.pool_runs([select_fit]))
    assert f"select: {note}" in repr(jb.compare(example_fit, select_fit))
    assert note not in repr(jb.compare(example_fit, example_fit))


def test_spawning_biomass_is_never_compared_with_exploitable_biomass(select_fit, example_fit):
    fits = {"JABBA": example_fit, "Select": select_fit}
    note = "B is exploitable biomass in 'JABBA' and spawning biomass in 'Select'"
    with pytest.warns(jb.JabbaWarning) as warned:
        changes = jb.compare_fits(fits).loc["Select", "change"]
    assert any(note in str(x.message) for x in warned)
    comparison = jb.compare(*fits.values(), names=list(fits))
    differences = comparison.table["difference"].xs("Select", level="run")
    ratio = select_fit.estimates.at["MSY", "mu"] / example_fit.estimates.at["MSY", "mu"]
    for table in changes, differences:
        assert table[["K", "SBmsy", "Hmsy", "psi"]].isna().all()
        assert table["MSY"] == pytest.approx(ratio - 1)
    assert differences[["B/Bmsy", "F/Fmsy"]].isna().all()  # one of the fits has a target
    assert note in comparison.remarks[-1]
    figures = comparison.figures()
    assert figures["trajectories"].axes[0].get_ylabel() == "Each model's own biomass"
    assert not any(ax.get_xlabel().startswith("K") for ax in figures["posteriors"].axes)
    assert jb.compare(select_fit, select_fit).table["difference"].eq(0).all()


def test_figure_1_shows_the_posterior_hmsy_and_the_yield_curves(select_fit):
    yields, by_year, *_ = jb.jbplot_select(select_fit).axes
    assert by_year.lines[0].get_ydata()[-1] == pytest.approx(select_fit.estimates.loc["Hmsy", "mu"])
    peak = jb.asem_refpts(LIFE, (35, 42), "SB")
    for line in yields.lines[:2]:  # the equilibria, then their approximation
        assert line.get_ydata().max() == pytest.approx(peak["MSY"] / peak["SB0"], rel=1e-3)


def test_the_other_figures_show_each_prior_and_curve(select_input, example_input):
    labels = [ax.get_xlabel() for ax in jb.jbplot_select_priors(select_input).axes]
    assert labels[:2] == ["M", "h"]
    assert "large over that of small" in labels[-1]
    prior = jb.jbplot_select(select_input).axes[1].lines[0].get_ydata()
    assert prior[0] == pytest.approx(select_input.prior_draws["Hmsy1"].median())
    found = jb.make_ebsb(LIFE, (35, 42))
    assert_array_equal(jb.plot_ebsb(found).axes[0].lines[1].get_ydata(), found.curve["EB_SB_fit"])
    with pytest.raises(jb.InputError, match="for JABBA-Select"):
        jb.jbplot_select(example_input)
