"""Every model through every use. One of the models is defined outside the package."""

import inspect
import warnings

import numpy as np
import pandas as pd
import pytest

import pyjabba as jb
from tests.aspm.stock import build as build_aspm
from tests.contract.gompertz import build_gompertz
from tests.select.stock import build as build_select
from tests.spict.cases import BASE as SPICT_LIST

pytestmark = pytest.mark.filterwarnings("ignore::pyjabba.JabbaWarning")
SHORT = {"ni": 550, "nb": 300, "nc": 2, "verbose": False}


def outside():
    data = jb.example_data()
    return build_gompertz(data["catch"], data["cpue"].iloc[:, :2])


def jabba():
    return jb.build_jabba(**jb.example_data(), model_type="Fox", projection=True, verbose=False)


def spict():
    priors = {"logK": (7, 0.3), "logr": (-0.8, 0.2), "logsdb": (-2.5, 0.2), "logsdf": (-1.6, 0.2)}
    priors |= {"logsdc": (-2.3, 0.2), "logsdi": (-1.9, 0.2)}
    return jb.build_spict(SPICT_LIST, dteuler=0.5, phases={"logn": -1}, priors=priors)


MODELS = {"outside": outside, "jabba": jabba, "select": build_select, "aspm": build_aspm}
MODELS |= {"spict": spict}


@pytest.fixture(scope="module", params=MODELS)
def fit(request):
    with warnings.catch_warnings(action="ignore", category=jb.JabbaWarning):
        return MODELS[request.param]().fit("nuts", **SHORT)


@pytest.fixture(scope="module")
def hindcast(fit):
    return fit.hindcast(peels=[1, 2], quickmcmc=False)


def test_status_follows_from_the_reference_points(fit):
    nodes, N = fit.posteriors, len(fit.yr)
    dynamics = fit.model.dynamics(nodes)
    np.testing.assert_allclose(fit.kobe["stock"], nodes["SB"][:, N - 1] / dynamics.Bmsy)
    np.testing.assert_allclose(fit.kobe["harvest"], nodes["H"][:, N - 1] / dynamics.Hmsy)
    assert fit.estimates.loc["B_Bmsy.cur", "mu"] == pytest.approx(fit.kobe["stock"].median())
    assert fit.model.family in repr(fit) and fit.model.family in repr(fit.input)


def test_laplace_agrees_with_nuts(fit):
    ours, theirs = (np.log(x.kobe["stock"]) for x in (fit.input.fit("laplace", ni=500), fit))
    # 4.5 standard errors of a difference of means, with 50 effective draws behind each.
    assert abs(ours.mean() - theirs.mean()) < 4.5 * theirs.std() * np.sqrt(2 / 50)


def test_peels_hide_their_years_and_are_checked(fit, hindcast):
    peel = list(hindcast.values())[-1]
    assert all(np.isnan(series.fitted[-2:]).all() for series in peel.model.data_series)
    assert np.isfinite(jb.jbretro(hindcast)[0]["B"]).all()
    checked = fit.check(hindcast).set_index("check")["status"]
    assert "skipped" not in (checked["Mohn's rho of B"], checked["R-hat"], checked["Jitter"])


def test_fishing_at_fmsy_leads_to_bmsy(fit):
    dynamics = fit.model.dynamics(fit.posteriors)
    state = fit.model.next_state(fit.posteriors, np.zeros_like(dynamics.K))
    for _ in range(300):
        state = dynamics.step(state, dynamics.catch_at(state, dynamics.Hmsy), 0.0)
    assert np.median(state.P * dynamics.K / dynamics.Bmsy) == pytest.approx(1, abs=0.05)


def test_advice_is_the_catch_that_a_forecast_gives_its_f(fit):
    advice = fit.advice(year=int(fit.yr[-1]) + 1, stochastic=False)
    row = advice.table.loc["Advice"]
    forecast = fit.forecast(
        "Catch", "abs", imp_yr=1, imp_values=advice.catch, nyears=2, stochastic=False
    )
    medians = forecast.query("type == 'prj'").groupby("year")[["harvest", "stock"]].median()
    assert medians["harvest"].iloc[0] == pytest.approx(row["F/Fmsy"], rel=0.02)
    assert medians["stock"].iloc[1] == pytest.approx(row["B/Bmsy"], rel=0.02)


def test_a_pool_with_a_scenario_lies_between_them(fit):
    other = jb.fit_scenarios(fit.input, {"other": {}}, engine="nuts", **SHORT)["other"]
    medians = [x.kobe["stock"].median() for x in (fit, other, jb.pool_runs([fit, other]))]
    assert min(medians[:2]) - 1e-9 <= medians[2] <= max(medians[:2]) + 1e-9


def test_a_saved_fit_gives_the_same_advice(fit, tmp_path):
    again = jb.load_fit(fit.save(tmp_path / "fit.nc"))
    assert type(again.input) is type(fit.input) and not again.input.differences(fit.input)
    pd.testing.assert_frame_equal(again.estimates, fit.estimates)
    assert again.advice().catch == fit.advice().catch


def test_the_report_states_the_advice(fit, hindcast, tmp_path):
    advice, forecast = fit.advice(), fit.forecast(nyears=3)
    path = fit.report(tmp_path, hindcast=hindcast, forecast=forecast, advice=advice, style="ICES")
    assert advice.headline in path.read_text(encoding="utf-8")
    (xml,) = tmp_path.glob("SAG_*.xml")
    text, code = xml.read_text(encoding="utf-8"), "A" if fit.model.family == "ASPM" else "B"
    assert f"<Year>{fit.yr[-1] + 1}</Year>" in text and f"<ModelType>{code}</ModelType>" in text


@pytest.mark.parametrize(
    "use", [jb.dynamic_depletion, lambda fit: jb.prior_predictive(fit.input, 100).draws]
)
def test_what_a_model_lacks_is_named(fit, use):
    if fit.model.family not in ("Gompertz", "SPiCT"):
        assert len(use(fit))
        return
    with pytest.raises(jb.MissingResultError, match=f"The {fit.model.family} model has no"):
        use(fit)


def test_different_models_are_compared_and_pooled_in_the_rows_that_they_share():
    fits = {"Fox": jabba().fit("nuts", **SHORT), "Gompertz": outside().fit("nuts", **SHORT)}
    for a, b in (list(fits), list(fits)[::-1]):
        changes = jb.compare_fits({a: fits[a], b: fits[b]}).loc[b, "change"].dropna()
        assert {"MSY", "B_Bmsy.cur"} <= set(changes.index) and not {"K", "r"} & set(changes.index)
        comparison = jb.compare(fits[a], fits[b], names=[a, b])
        differences = comparison.table["difference"].xs(b, level="run")
        assert differences["MSY"] == pytest.approx(changes["MSY"]) and np.isnan(differences["r"])
        assert comparison.agrees is None and "q" in repr(comparison)
    pool = jb.pool_runs(fits, screen={"rhat": False, "ess": False, "divergent": False})
    means = [fit.kobe["stock"].mean() for fit in fits.values()]
    assert pool.status.at["stock", "mean"] == pytest.approx(np.mean(means))
    with pytest.raises(jb.InputError, match="Gompertz model has no draws of its biology"):
        jb.fit_ensemble(outside(), n=3)


@pytest.fixture(scope="module")
def scenarios():
    return jb.fit_scenarios(outside(), {"slow": {}, "fast": {"r": 0.3}}, engine="laplace")


@pytest.mark.parametrize("pooled", [lambda fits: fits, jb.pool_runs], ids=["scenarios", "ensemble"])
def test_a_pool_answers_to_the_calls_of_one_fit(scenarios, pooled):
    pool = pooled(scenarios)
    hindcast = pool.hindcast(peels=iter([1, 2]))
    checked = pool.check(hindcast)
    for name, fit in scenarios.items():
        assert [peel.input.peels for peel in hindcast[name].values()] == [0, 1, 2]
        rows = checked[checked["member"] == name].drop(columns="member").reset_index(drop=True)
        pd.testing.assert_frame_equal(rows, pd.DataFrame(fit.check(hindcast[name])))
    with pytest.raises(jb.InputError, match="a hindcast for each member"):
        pool.check(hindcast["slow"])
    slow, fast = (fit.advice().catch for fit in scenarios.values())
    assert min(slow, fast) < pool.advice().catch < max(slow, fast)
    assert pool.forecast("Catch", nyears=3)["year"].max() == fit.yr[-1] + 3
    assert all(getattr(pool.plot, name)().axes for name in dir(pool.plot))


def test_a_fit_lists_every_plot_that_takes_one(scenarios):
    plot, listed = scenarios["slow"].plot, set()
    for name in (name for name in jb.__all__ if name.startswith("jbplot_")):
        first = next(iter(inspect.signature(getattr(jb, name)).parameters.values()))
        if "JabbaFit" in str(first.annotation) and first.name not in ("hc", "fits"):
            listed.add(name.removeprefix("jbplot_"))
    assert set(dir(plot)) == listed and "runstest" in repr(plot)
    assert plot.kobe.__doc__ == jb.jbplot_kobe.__doc__
    with pytest.raises(AttributeError, match=r"no plot 'kobi'.*kobe"):
        plot.kobi()


def test_jags_is_refused_by_name():
    with pytest.raises(jb.InputError, match='engine="jags" cannot fit this model'):
        outside().fit("jags")
