"""pyjabba's own objects through R files, live R and the command line. No reference data."""

import itertools
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import pyjabba as jb
from pyjabba import fw_jabba, load_fit, read_r, write_r
from pyjabba.app.cli.main import main
from pyjabba.bridges.r.running import input_step
from r_compat.plain import with_attributes
from r_compat.rfiles import load_r_file, save_rdata, save_rds

pytestmark = pytest.mark.filterwarnings("error::pyjabba.JabbaWarning")


@pytest.mark.parametrize("file", ["fit.rds", "fit.RData"])
def test_a_fit_keeps_its_chains_and_tables(small_fit, tmp_path, file):
    again = read_r(write_r(small_fit, tmp_path / file))
    assert again.run == small_fit.run
    for node, draws in small_fit.draws.items():
        np.testing.assert_array_equal(again.draws[node], draws)
    for name in ("pars", "estimates", "diags", "residuals", "kobe", "kbtrj", "flqs", "mixing"):
        pd.testing.assert_frame_equal(getattr(again, name), getattr(small_fit, name))
    for name in ("timeseries", "cpue_hat", "cpue_ppd"):
        xr.testing.assert_equal(getattr(again, name), getattr(small_fit, name))


def test_a_fit_without_posteriors_forecasts_the_same(small_fit, tmp_path):
    path = write_r(small_fit, tmp_path / "fit.rds", save_all=False)
    assert "posteriors" not in load_r_file(path)
    pd.testing.assert_frame_equal(fw_jabba(read_r(path)), fw_jabba(small_fit))


def test_chains_are_not_assumed_once_r_has_dropped_draws(small_fit, tmp_path):
    fit = dict(load_r_file(write_r(small_fit, tmp_path / "fit.rds", save_all=False)))
    thinned = {name: fit[name][::2] for name in ("pars_posterior", "kobe", "refpts_posterior")}
    save_rds(fit | thinned, tmp_path / "fit.rds")
    again = read_r(tmp_path / "fit.rds")
    assert not again.run.ordered
    assert "P" not in again.draws  # kbtrj no longer lines up with the parameters


def test_a_forecast_keeps_its_runs(small_fit, tmp_path):
    forecast = fw_jabba(small_fit, nyears=3)
    again = read_r(write_r(forecast, tmp_path / "prj.rds"))
    pd.testing.assert_frame_equal(again, forecast.drop(columns="shortfall"))


def test_a_hindcast_keeps_its_peels(small_hindcast, tmp_path):
    again = read_r(write_r(small_hindcast, tmp_path / "hc.rdata"))
    assert {name: fit.input.peels for name, fit in again.items()} == {
        "base": 0,
        "-2024": 1,
        "-2023": 2,
    }
    path = write_r(small_hindcast, tmp_path / "hc.rds")
    assert read_r(path, "-2023").input.peels == 2


def test_users_text_stays_text(tmp_path):
    text = '"); system("x") # Año\\'
    tables = jb.example_data()
    tables["cpue"].columns = tables["se"].columns = ["Year", text, "NA"]
    jbinput = jb.build_jabba(**tables, scenario=text, verbose=False)
    again = read_r(write_r(jbinput, tmp_path / "input.rdata", text), text)
    assert [series.name for series in again.series] == [text, "NA"]
    assert again.settings["scenario"] == text


def test_a_workspace_gives_its_one_result(small_fit, tmp_path):
    jbinput, fit = (
        load_r_file(write_r(x, tmp_path / "x.rds")) for x in (small_fit.input, small_fit)
    )
    path = tmp_path / "all.rdata"
    save_rdata({"n": 1, "jbinput": jbinput, "fit": fit}, path)
    assert isinstance(read_r(path), jb.JabbaFit)
    assert isinstance(read_r(path, "jbinput"), jb.JabbaInput)
    with pytest.raises(jb.InputError, match="Did you mean 'fit'"):
        read_r(path, "fti")
    save_rdata({"a": fit, "b": fit}, path)
    with pytest.raises(jb.InputError, match=r"several JABBA objects: 'a' \(fit\), 'b'"):
        read_r(path)
    save_rds([fit, fit], path)
    assert list(read_r(path)) == ["base 1", "base 2"]
    save_rds(with_attributes([fit, fit], names=np.array(["a", "a"])), path)
    assert list(read_r(path)) == ["base 1", "base 2"]


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (pd.DataFrame({"a": [1]}), "no JABBA input"),
        ({"replist": {"derived_quants": 1}}, "Use read_ss3"),
        ({"posteriors": {"K": 1, "SBmsy": 1, "BtoBmsy": 1}}, "ends in _jabba.rdata"),
        ({"refpts": 1, "convergence": 1}, "mp_jabba"),
    ],
)
def test_other_objects_are_named_for_what_they_are(tmp_path, value, message):
    save_rds(value, tmp_path / "x.rds")
    with pytest.raises(jb.InputError, match=message):
        read_r(tmp_path / "x.rds")


BESIDE_A_FUNCTION = r"""
fit <- readRDS("fit.rds")
name <- "A\xf1o"; Encoding(name) <- "latin1"
names(fit$inputseries$cpue)[2] <- fit$scenario <- name
plot_it <- compiler::cmpfun(function(x) plot(x$yr, x$catch))
save(plot_it, fit, file = "work.RData", compress = "xz")
"""


def test_a_fit_with_latin_1_names_saved_beside_a_function(small_fit, rscript, tmp_path):
    write_r(small_fit, tmp_path / "fit.rds", save_all=False)
    rscript(BESIDE_A_FUNCTION, tmp_path)
    fit = read_r(tmp_path / "work.RData")
    assert fit.scenario == fit.input.series[0].name == "Año"
    pd.testing.assert_frame_equal(fit.estimates, small_fit.estimates)


def saved_with(jbinput, path, part, **changes):
    """An input as it would be after a user's edits in R."""
    plain = dict(load_r_file(write_r(jbinput, path)))
    save_rds(plain | {part: dict(plain[part]) | changes}, path)
    return path


def test_a_prior_edited_in_r_is_fitted_and_rebuilt(example_input, tmp_path):
    edit = {"K.pr": np.array([5e5, 0.2])}
    edited = read_r(saved_with(example_input, tmp_path / "x.rds", "jagsdata", **edit))
    np.testing.assert_allclose(edited.rebuild(scenario="b").jagsdata["K.pr"], [5e5, 0.2])


def test_data_edited_in_r_are_kept_with_a_warning(example_input, tmp_path):
    doubled = 2 * example_input.jagsdata["TC"]
    with pytest.warns(jb.JabbaWarning, match="TC.* does not follow"):
        edited = read_r(saved_with(example_input, tmp_path / "x.rds", "jagsdata", TC=doubled))
    np.testing.assert_array_equal(edited.jagsdata["TC"], doubled)


def test_an_integer_catch_with_an_na_is_refused_by_year(example_input, tmp_path):
    catch = example_input.data["catch"].round().astype("Int64")
    catch.iloc[3, 1] = pd.NA
    with pytest.raises(jb.InputError, match="has no catch in 1988"):
        read_r(saved_with(example_input, tmp_path / "x.rds", "data", catch=catch))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"K_bounds": (1e3, 1e7)}, "K_bounds as if catch were divided"),
        ({"q1_prior": (1e-6, 0.2), "q1_dist": "lnorm"}, "q1_prior as if"),
        ({"q_dist": "loguniform"}, "uses a uniform prior"),
        ({"b_prior": (0.9, 0.1, 1985)}, "first year"),
    ],
)
def test_settings_that_r_reads_differently_are_announced(example_input, tmp_path, changes, message):
    jbinput = example_input.rebuild(**changes)
    with pytest.warns(jb.JabbaWarning, match=message):
        write_r(jbinput, tmp_path / "x.rds")
    with pytest.warns(jb.JabbaWarning, match=message):
        assert read_r(tmp_path / "x.rds").priors == jbinput.priors


def test_a_failed_write_leaves_the_old_file(small_fit, tmp_path):
    path = tmp_path / "fit.rds"
    path.write_text("old")
    with pytest.raises(jb.InputError, match="null character"):
        write_r({"a\0": small_fit}, path)
    with pytest.raises(jb.InputError, match="no counterpart of a dict"):
        write_r({"a": 1}, path)
    with pytest.raises(jb.InputError, match=r"ends in \.rds"):
        write_r(small_fit, tmp_path / "fit.nc")
    assert [x.read_text() for x in tmp_path.iterdir()] == ["old"]


def test_convert_goes_round_all_three_formats(small_fit, tmp_path):
    def convert(*arguments):
        return CliRunner().invoke(main, ["convert", *map(str, arguments)])

    paths = [tmp_path / name for name in ("a.nc", "b.rds", "c.rdata", "d.nc")]
    small_fit.save(paths[0])
    for source, target in itertools.pairwise(paths):
        assert convert(source, target).exit_code == 0
    pd.testing.assert_frame_equal(load_fit(paths[-1]).pars, small_fit.pars)

    write_r(small_fit.input, tmp_path / "input.rds")
    for arguments, message in [
        (paths[:2], "already exists"),
        ((paths[0], tmp_path / "x.csv"), "must end in"),
        ((tmp_path / "input.rds", tmp_path / "x.nc"), "holds one fit"),
        ((tmp_path / "absent.rds", tmp_path / "x.nc"), "No such file"),
    ]:
        result = convert(*arguments)
        assert (result.exit_code, message in result.output) == (2, True)
    assert convert(*paths[:2], "--force").exit_code == 0


@pytest.mark.jags
def test_doctor_says_what_to_install(monkeypatch, tmp_path):
    monkeypatch.setenv("R_HOME", str(tmp_path))
    report = CliRunner().invoke(main, ["doctor"]).output
    assert re.search(r"JAGS +usable +4\.", report)
    assert len(re.findall("UNUSABLE", report)) == 5
    for advice in ("R_HOME is set", "rpy2>=3.6.7", "rpy2==3.5.17", "jabbamodel/JABBA", "r4ss/r4ss"):
        assert advice in report


LIVE = """
from concurrent.futures import ThreadPoolExecutor
import pyjabba as jb
from pyjabba import read_r, to_rpy2
from r_compat.plain import to_python
from r_compat.session.live import from_live
from rpy2 import robjects

def exchange():
    live = to_rpy2(jb.build_jabba(**jb.example_data(), scenario="Año", verbose=False))
    return live, read_r(live)

live, again = ThreadPoolExecutor().submit(exchange).result()
print(again.settings["scenario"] == "Año", robjects.r("function(x) dim(x$jagsdata$I)")(live)[0])
print(to_python(from_live(robjects.r("data.frame(a = c(1L, NA), b = NA)"))).to_numpy().tolist())
"""


def test_live_objects_from_a_thread(rpy2):
    """In a process of its own, since an embedded R cannot be unloaded."""
    done = subprocess.run([sys.executable, "-c", LIVE], capture_output=True, text=True)
    assert done.stdout.splitlines() == ["True 40", "[[1.0, nan], [nan, nan]]"], done.stderr


@pytest.mark.parametrize(
    ("part", "saved", "meant"),
    [
        ("settings", {"psi.dist": "lognormal"}, {}),
        ("settings", {"sigma.est": 0.05}, {"sigma_est": False}),
        ("settings", {"proc.dyn": "TRUE", "projection": "no"}, {"proc_dyn": True}),
        ("settings", {"harvest.label": "H", "auxiliary.lag": np.nan}, {"harvest_label": "Hmsy"}),
        ("settings", {"sigma.proc": False}, {"sigma_proc": 0.001}),
        ("jagsdata", {"sigma.fixed": 0.1}, {}),
        ("jagsdata", {"sets.q": np.array([1, 1, 2])}, {"sets_q": [1, 1]}),
    ],
)
def test_loose_settings_are_read_as_r_reads_them(example_input, tmp_path, part, saved, meant):
    with pytest.warns(jb.JabbaWarning, match="in R"):
        loose = read_r(saved_with(example_input, tmp_path / "x.rds", part, **saved))
    plain = example_input.rebuild(**meant)
    assert (loose.differences(plain), loose.labels) == ([], plain.labels)


def test_r_is_told_of_edits_in_the_settings_that_it_acts_on(example_input, tmp_path):
    edited = example_input.rebuild()
    edited.jagsdata["sigma.fixed"] = 0.1
    assert load_r_file(write_r(edited, tmp_path / "x.rds"))["settings"]["sigma.proc"] == 0.1
    edited = example_input.rebuild()
    edited.settings["sigma.est"] = False
    assert not input_step(edited)["input"]["settings"]["sigma.est"]
