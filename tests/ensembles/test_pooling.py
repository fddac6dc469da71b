"""Pooling, on members whose distributions are known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pyjabba as jb
from pyjabba import (
    InputError,
    JabbaWarning,
    MissingResultError,
    delta_mvln,
    jbplot_kobe,
    jbplot_majuro,
    jbplot_members,
    majuro_probabilities,
    pool_runs,
)
from pyjabba.analysis.ensemble import variance_split
from tests.contract.gompertz import build_gompertz

UNSCREENED = {"rhat": False, "ess": False}


def member(stock, sd, n=20_000, year=2024, seed=1):
    moments = {"mean": (stock, 1 / stock, 0.4 * stock), "sd": (sd, 0.1, 0.05)}
    return delta_mvln(**moments, correlation=(0, 0, 0), year=year, n=n, seed=seed)


@pytest.fixture(scope="module")
def pair():
    return pool_runs({"low": member(0.6, 0.1), "$high<": member(1.4, 0.3, seed=2)}, weights=[1, 3])


def test_the_pool_is_the_weighted_mixture(pair):
    def below_one(mean, sd):
        variance = np.log1p((sd / mean) ** 2)
        return stats.norm.cdf(0, np.log(mean) - variance / 2, np.sqrt(variance))

    expected = 0.25 * below_one(0.6, 0.1) + 0.75 * below_one(1.4, 0.3)
    error = 0.5 / np.sqrt(20_000)
    assert pair.probabilities[["yellow", "red"]].sum() == pytest.approx(expected, abs=4 * error)
    assert pair.status.at["stock", "mean"] == pytest.approx(1.2, abs=4 * error)
    assert pair.kobe["member"].value_counts().to_dict() == {"low": 5000, "$high<": 15_000}


def test_the_variance_splits_as_in_closed_form(pair):
    split = pair.variance.loc["stock"]
    assert split["between"] == pytest.approx(0.25 * 0.75 * 0.8**2, abs=0.003)
    assert split["within"] == pytest.approx(0.25 * 0.01 + 0.75 * 0.09, abs=0.003)
    assert split["total"] == pytest.approx(pair.kobe["stock"].var(), abs=0.003)


def test_each_factor_gets_its_own_effect():
    factors = pd.DataFrame({"a": list("xxyy"), "b": list("pqpq")}, index=list("ABCD"))
    means = dict(zip("ABCD", [0, 1, 4, 5], strict=True))
    final = {name: pd.DataFrame({"stock": [x - 1.0, x + 1.0]}) for name, x in means.items()}
    split = variance_split(final, pd.Series(0.25, index=factors.index), factors).loc["stock"]
    assert split[["total", "share_of_a", "share_of_b"]].tolist() == pytest.approx(
        [5.25, 4 / 5.25, 0.25 / 5.25]
    )


def test_a_member_with_more_draws_counts_no_more():
    pooled = pool_runs([member(0.6, 0.1, n=100), member(1.4, 0.1, n=5000)]).kobe
    assert pooled["member"].value_counts().tolist() == [100, 100]


def test_a_fit_pools_to_itself(example_fit):
    ensemble = pool_runs([example_fit], screen=UNSCREENED)
    columns = ["year", "iter", "stock", "harvest", "B", "H", "Bdev", "Catch", "BB0"]
    pd.testing.assert_frame_equal(ensemble.kbtrj[columns], example_fit.kbtrj[columns])
    assert ensemble.variance["between"].max() == pytest.approx(0)


def test_weights_by_name_and_their_faults(pair):
    assert pair.weighted({"$high<": 0, "low": 2}).weights.to_dict() == {"low": 1}
    faults = {
        "nothing for the member": {"low": 1},
        "Did you mean 'low'": {"lo": 1, "$high<": 1},
        "needs 2 numbers": [1],
        "at least 0": [1, -1],
        "all 0": [0, 0],
        "needs it for every member": "mase",
    }
    for message, weights in faults.items():
        with pytest.raises(InputError, match=message):
            pair.weighted(weights)


def test_screening_lists_what_it_drops(example_fit):
    runs = {"fit": example_fit, "table": member(0.6, 0.1, n=100, year=example_fit.yr[-1])}
    with pytest.warns(JabbaWarning, match="drops 1 of 2 members:\n  fit: ESS is .*, below 1e\\+06"):
        ensemble = pool_runs(runs, screen={"ess": 1e6, "rhat": False})
    assert ensemble.weights.to_dict() == {"table": 1}
    assert ensemble.table.at["fit", "dropped"].startswith("ESS is")
    with pytest.warns(JabbaWarning), pytest.raises(MissingResultError, match="No member is left"):
        _ = pool_runs([example_fit], screen={"rmse": 0.1}).status
    none_left = pool_runs([example_fit], screen=UNSCREENED)
    with pytest.warns(JabbaWarning):
        row = none_left.screened(rmse=0.1).table.iloc[0]
    assert (row["weight"], row["stock"]) == (0, example_fit.kobe["stock"].median())
    with pytest.warns(JabbaWarning, match="MASE is not known"):
        ensemble.screened(mase=1)
    with pytest.raises(InputError, match="Did you mean 'rhat'"):
        ensemble.screened(Rhats=1)


def test_what_cannot_be_pooled_or_projected(pair):
    with pytest.raises(InputError, match="no year in common"):
        _ = pool_runs([member(1, 0.1, 10, 2020), member(1, 0.1, 10, 2021)]).status
    with pytest.raises(InputError, match="must hold one run"):
        pool_runs([pd.concat([member(1, 0.1, 10).assign(run=x) for x in "ab"])])
    with pytest.raises(InputError, match="no dynamics"):
        pair.forecast()


@pytest.mark.parametrize(
    "pool",
    [
        lambda fits: pool_runs(fits, screen=UNSCREENED),
        lambda fits: pool_runs(fits, weights=[1, 0], screen=UNSCREENED).weighted(None),
        lambda fits: jb.run_mse(fits, {"none": lambda data: 0}, years=1, n=1),
        lambda fits: jbplot_kobe(fits, joint=True),
        lambda fits: jb.jbplot_ensemble(fits, joint=True),
        jb.fw_jabba,
        jb.fw_jabba_ctrl,
        jb.catch_advice,
    ],
)
@pytest.mark.parametrize(
    ("setting", "message"),
    [({"target": 0.4}, "MSY in .* a target of 0.4 B0"), ({"catch.metric": "kg"}, "t in .* in kg")],
)
def test_members_that_mean_different_things_are_never_pooled(example_fit, pool, setting, message):
    with pytest.raises(InputError, match=message):
        pool([example_fit, with_settings(example_fit, setting)])


def with_settings(fit, settings):
    return replace(fit, input=replace(fit.input, settings=fit.input.settings | settings))


def test_majuro_zones():
    draws = pd.DataFrame(
        {"year": 2020, "BB0": [0.1, 0.1, 0.2, 0.5, 0.5], "harvest": [0.5, 2, 1, 2, 0.5]}
    )
    assert majuro_probabilities(draws).iloc[0].to_dict() == {
        "green": 0.4,
        "orange": 0.2,
        "red": 0.4,
    }
    assert majuro_probabilities(draws, limit=0.3)["red"].item() == 0.6


def test_plots_carry_the_pooled_numbers(pair):
    def legend(figure):
        return [text.get_text() for text in figure.legends[0].get_texts()]

    assert f"Green {pair.probabilities['green']:.1%}" in legend(jbplot_kobe(pair.kbtrj))
    red = (pair.kobe["BB0"] < 0.25).mean()
    assert f"Red {red:.1%}" in legend(jbplot_majuro(pair.kbtrj, limit=0.25))
    names = jbplot_members(pair).axes[0].get_yticklabels()
    assert [name.get_text() for name in names] == ["low", r"\$high<"]


def test_fits_that_r_saved(reference):
    whole = jb.read_r(reference / "jabba/bet_fox/fit.rds")
    with pytest.warns(JabbaWarning) as heard:
        bare = jb.read_r(reference / "saved_fits/bigeye_2020.rdata")
        table = pool_runs({"whole": whole, "bare": bare}).table
    assert any("its last year only" in str(warning.message) for warning in heard)
    assert table["stock"].tolist() == [fit.kobe["stock"].median() for fit in (whole, bare)]


def scaled(fit, factor):
    return replace(fit, draws=fit.draws | {"K": factor * fit.draws["K"]})


def test_a_pool_of_one_fit_has_that_fits_numbers(example_fit):
    pool = pool_runs([example_fit], screen=UNSCREENED)
    assert set(pool.estimates.index) == set(example_fit.estimates.index)
    ours = pool.estimates.loc[example_fit.estimates.index]
    np.testing.assert_allclose(ours, example_fit.estimates, rtol=1e-4)
    pd.testing.assert_frame_equal(pool.refpts_posterior, example_fit.refpts_posterior)
    assert pool.timeseries.equals(example_fit.timeseries.drop_sel(quantity="SPt"))


def test_reference_points_are_weighted_and_belong_to_the_pooled_draws(example_fit):
    fits = {"small": example_fit, "large": scaled(example_fit, 1000)}
    pool = pool_runs(fits, weights=[1, 3], screen=UNSCREENED)
    nodes, largest = pool.posteriors, example_fit.posteriors["K"].max()
    assert np.mean(nodes["K"] > largest) == pytest.approx(0.75, abs=0.001)
    np.testing.assert_allclose(pool.kobe["B"] / nodes["SBmsy"], pool.kobe["stock"])
    # A quarter of the weight lies below all of the larger member.
    low, high = 1000 * np.quantile(example_fit.posteriors["MSY"], [0.33, 0.337])
    assert low < pool.estimates.at["MSY", "mu"] < high


def test_biomasses_of_different_kinds_are_not_pooled(example_fit):
    data = jb.example_data()
    other = build_gompertz(data["catch"], data["cpue"].iloc[:, :2]).fit("laplace", verbose=False)
    pool = pool_runs({"JABBA": example_fit, "other": other}, screen=UNSCREENED)
    assert list(pool.refpts_posterior) == ["MSY"] and not {"B", "H"} & set(pool.kbtrj)
    assert "r" not in pool.estimates.index
    with pytest.raises(MissingResultError, match="B is exploitable biomass in 'JABBA' and"):
        pool.posteriors["K"]
    joint = jb.jbplot_ensemble([example_fit, other], joint=True)
    assert not any("iomass" in ax.get_ylabel() for ax in joint.axes)
    # Each model fishes at its own Fmsy, since a rate in one is not that rate in the other.
    other = replace(other, draws=other.draws | {"r": 3 * other.draws["r"]})
    forecast = jb.fw_jabba([example_fit, other], imp_values=1, imp_yr=1, nyears=1, weights=[1, 3])
    harvest = forecast.query("run == '100%' and type == 'prj'")["harvest"]
    first = round(len(harvest) / 4)
    assert [harvest[:first].median(), harvest[first:].median()] == pytest.approx([1, 1], rel=0.01)


def test_a_pool_of_tables_has_only_their_status(pair):
    assert list(pair.estimates.index) == ["P2024", "B_Bmsy.cur", "H_Hmsy.cur"]
