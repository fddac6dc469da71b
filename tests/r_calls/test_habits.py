"""What R lets a script get away with, outside the plots."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import pyjabba as jb
from pyjabba import InputError, JabbaWarning


def test_a_keyword_may_be_cut_short_if_that_leaves_no_doubt(example_fit):
    with pytest.warns(JabbaWarning, match="'nyear' is taken as short for 'nyears'"):
        forecast = jb.fw_jabba(example_fit, nyear=3, thin=20)
    assert forecast["year"].max() == example_fit.yr[-1] + 3
    with pytest.raises(InputError, match="could be imp_yr or imp_values"):
        jb.fw_jabba(example_fit, imp=2)
    with pytest.raises(InputError, match="Unknown argument"):
        jb.fw_jabba(example_fit, nyear=3, nyears=4)


@pytest.mark.parametrize(
    ("in_r", "plain"),
    [
        ({"quant": ["Catch", "F"], "type": ["ratio", "msy"]}, {"quant": "Catch", "type": "ratio"}),
        ({"stochastic": 0, "sigma_proc": np.nan}, {"stochastic": False}),
        ({"rho": np.nan}, {}),
        ({"nyears": pd.Series([4])}, {"nyears": 4}),
    ],
)
def test_forms_of_a_forecast(example_fit, in_r, plain):
    assert_frame_equal(*(jb.fw_jabba(example_fit, thin=20, **x) for x in (in_r, plain)))


def test_values_that_a_forecast_does_not_reach_are_passed_over(example_fit):
    year = example_fit.yr[-1] + 1
    with pytest.warns(JabbaWarning, match="imp_values are not used"):
        interim = jb.fw_jabba(example_fit, "Catch", "abs", [7], nyears=1, thin=20)
    with pytest.warns(JabbaWarning, match="fwdctrl sets every year"):
        table = {"year": [year], "quant": "Catch", "values": 7}
        controlled = jb.fw_jabba_ctrl(example_fit, table, imp_values=[1, 2], thin=20)
    for forecast in interim, controlled:
        assert set(forecast.loc[forecast["year"] == year, "Catch"]) == {7}


def test_a_number_in_the_place_of_run_is_the_seed(hindcast):
    def mase(*args, **kwargs):
        return jb.jbmase(jb.jbhcxval(hindcast, True, True, None, None, 1, *args, **kwargs))

    assert_frame_equal(mase(5), mase(seed=5))
    assert_frame_equal(mase("a name"), mase())
    assert not mase(5).equals(mase())


@pytest.mark.jags
def test_quickmcmc_overrides_lengths_that_would_keep_nothing(monkeypatch, example_input):
    monkeypatch.setattr("pyjabba.results.fitting._QUICK", {"ni": 90, "nb": 50, "nt": 1, "nc": 1})
    with pytest.warns(JabbaWarning) as caught:
        fit = jb.fit_jabba(example_input, 30, quickmcmc=1, seed=None, engine="jags", verbose=0)
    assert "all burn-in" in str(caught[0].message)
    assert fit.run.ni == 90


def test_series_are_found_whatever_their_case(example_fit):
    name = example_fit.input.series[1].name
    assert jb.jbrunstest(example_fit, f" {name.swapcase()}")["Index"].tolist() == [name]


def test_kobe_tables_are_in_rs_order():
    x = np.arange(1.0, 13).reshape((2, 2, 3), order="F")  # R's array(1:12, c(2, 2, 3))
    expected = {"iter": [1, 2, 1, 2], "year": [1, 1, 2, 2], "stock": [5, 6, 7, 8]}
    assert jb.kobeJabba(x).to_dict("list") == expected | {"harvest": [9, 10, 11, 12]}
    labelled = xr.DataArray(x[:, :, None], {"TAC": [500]}, ("draw", "year", "TAC", "quantity"))
    assert jb.kobeJabbaProj(labelled).iloc[-1].tolist() == [2, 2, 500, 8, 12, 4]
    with pytest.raises(InputError, match="by iter, year, tac"):
        jb.kobeJabbaProj(x)


def test_life_history_helpers_pass_over_what_r_does():
    with pytest.warns(JabbaWarning, match="L0 is not used"):
        assert_allclose(jb.jbio(t0=-1, L0=5).La, jb.jbio(t0=-1).La)
    with pytest.warns(JabbaWarning, match="does not read age"):
        assert_allclose(jb.jgrow({"Linf": 80, "k": 0.2, "t0": -0.5, "age": 3}).La, jb.jgrow().La)
    empty = jb.jbio(1, 6, empty=True)
    assert empty.age.tolist() == [1, 2, 3, 4, 5, 6]
    assert np.isnan([empty.La, empty.Wa, empty.Mat, empty.M]).all()


def test_prior_helpers_accept_plot_arguments():
    with pytest.warns(JabbaWarning, match="No plot is drawn"):
        assert_allclose(jb.plot_lnorm(2, 0.5, "K", True), (2, np.sqrt(np.log(1.25))))


def test_palettes_are_rs():
    assert jb.rc4(5) == ["#000040FF", "#0063FFFF", "#13F240FF", "#FFE201FF", "#FF3300FF"]
    assert jb.ss3col(5) == ["#0033FFFF", "#01CCA4FF", "#BAFF12FF", "#FFCC00FF", "#FF3300FF"]
    assert jb.ss3col(3, 0.3) == ["#0000FF4D", "#FF00004D", "#00CD004D"]
