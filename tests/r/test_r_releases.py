"""Objects in the layouts of earlier releases of R JABBA, made by undoing what each one added."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pyjabba as jb
from r_compat.plain import with_attributes
from r_compat.rfiles import load_r_file, save_rdata, save_rds

ADDED_SINCE_2020 = ("q1.pr", "q1.dist", "proc.dyn", "catch.error", "Auxiliary", "BmsyK", "mcmc")


@pytest.fixture(scope="module")
def saved(small_fit, tmp_path_factory):
    return load_r_file(jb.write_r(small_fit, tmp_path_factory.mktemp("releases") / "fit.rds"))


@pytest.fixture
def read(tmp_path):
    def saved_and_read(value):
        save_rds(value, tmp_path / "old.rds")
        return jb.read_r(tmp_path / "old.rds")

    return saved_and_read


def without(elements, *names):
    return {name: elements[name] for name in elements if name not in names}


def of_2020(saved):
    fit = without(saved, "posteriors", "kbtrj", "flqs", "PPC", "refpts_posterior")
    return fit | {"settings": without(saved["settings"], *ADDED_SINCE_2020)}


@pytest.mark.parametrize("estimated", [False, True])
def test_a_fit_from_before_the_package(saved, small_fit, read, estimated):
    fit = of_2020(saved)
    names = {"b.yr": "bk.yr", "b.pr": "bk.pr", "model.type": "Model.type"}
    names["projection"] = "Do.Projection"
    settings = without(fit["settings"], "sigma.est", "CatchOnly", "assessment", "scenario")
    settings["b.pr"] = np.array(["0.4", "0.5"])  # c(0.4, 0.5, 2000, "bk")[1:2]
    pars = fit["pars"].copy()
    unused = 1 / stats.gamma(4, scale=100).ppf([0.5, 0.975, 0.025])
    tau2 = [0.02, 0.003, 0.07] if estimated else unused.round(3)
    pars.loc[pars.index.str.startswith("tau2"), ["Median", "LCI", "UCI"]] = tau2
    fit |= {"pars": pars, "cpue.hat": fit["cpue.hat"].drop_sel(dim_1="obserror")}
    old = read(fit | {"settings": {names.get(x, x): settings[x] for x in settings}})
    assert old.settings["sigma.est"] == estimated
    assert old.input.arguments["b_prior"] == (0.4, 0.5, 2000, "bk")
    assert (old.scenario, old.settings["projection"]) == (small_fit.scenario, True)
    pd.testing.assert_frame_equal(old.estimates, small_fit.estimates)


@pytest.mark.parametrize("added", [0, 0.001])
def test_the_total_sd_shows_whether_a_variance_was_estimated(saved, read, added):
    fitted = saved["cpue.hat"].copy()
    fitted.loc[{"dim_1": "obserror"}] = np.sqrt(saved["settings"]["SE2"] + added)
    old = dict(saved) | {"cpue.hat": fitted, "settings": without(saved["settings"], "sigma.est")}
    assert read(old).settings["sigma.est"] == bool(added)


def test_an_input_that_did_not_record_sigma_est(example_input, tmp_path, read):
    saved = load_r_file(jb.write_r(example_input, tmp_path / "input.rds"))
    settings = without(saved["settings"], "sigma.est", *ADDED_SINCE_2020)
    with pytest.warns(jb.JabbaWarning, match="did not record sigma.est"):
        assert not read(dict(saved) | {"settings": settings}).settings["sigma.est"]


def test_draws_in_a_file_beside_the_fit_are_used_if_they_match(saved, small_fit, tmp_path):
    years = len(small_fit.yr)
    nodes = dict(saved["posteriors"])
    nodes |= {name: nodes[name][:, :years] for name in ("P", "SB", "BtoBmsy")}
    save_rdata({"jabba": of_2020(saved)}, tmp_path / "cod_s1_jabba.rdata")
    save_rdata({"posteriors": nodes}, tmp_path / "cod_s1_posteriors.rdata")
    old = jb.read_r(tmp_path / "cod_s1_jabba.rdata")
    pd.testing.assert_frame_equal(jb.fw_jabba(old), jb.fw_jabba(small_fit))

    another_run = nodes | {"K": nodes["K"][::-1]}
    save_rdata({"posteriors": another_run}, tmp_path / "cod_s1_posteriors.rdata")
    with pytest.raises(jb.MissingResultError):
        jb.fw_jabba(jb.read_r(tmp_path / "cod_s1_jabba.rdata"))


def test_a_harvest_rate_of_the_reported_catch_is_kept(saved, small_fit, read):
    """Until 2023, H was the reported catch over biomass, and not the estimated catch."""
    table = saved["kbtrj"].copy()
    reported = table["year"].map(pd.Series(small_fit.catch, small_fit.yr)) / table["B"]
    table["harvest"] *= (reported / table["H"]).fillna(1)
    table["H"] = reported.fillna(table["H"])
    old = read(without(saved, "posteriors") | {"kbtrj": table})
    expected = small_fit.catch / small_fit.posteriors["SB"][:, :-1]
    assert not np.allclose(small_fit.posteriors["H"], expected)
    np.testing.assert_allclose(old.posteriors["H"], expected)


def test_a_peel_named_by_a_number_and_a_vector_of_choices(saved, read):
    settings = dict(saved["settings"]) | {"catch.error": np.array(["random", "under"])}
    old = read(dict(saved) | {"scenario": 2.0, "settings": settings})
    assert (old.scenario, old.settings["catch.error"]) == ("2", "random")


def test_a_catch_model_that_pyjabba_lacks_is_named_and_written_back(saved, read, tmp_path):
    settings = dict(saved["settings"]) | {"catch.error": "fdev"}
    with pytest.warns(jb.JabbaWarning, match='"fdev", which pyjabba does not have'):
        old = read(dict(saved) | {"settings": settings})
    assert load_r_file(jb.write_r(old, tmp_path / "back.rds"))["settings"]["catch.error"] == "fdev"


def test_the_first_layout_of_an_auxiliary_series(example_input, tmp_path, read):
    years = example_input.years
    effort = pd.DataFrame({"Year": years, "effort": np.linspace(1, 2, len(years))})
    jbinput = example_input.rebuild(
        auxiliary=effort, auxiliary_type="effort", auxiliary_obsE=0.2, auxiliary_sigma=False
    )
    saved = load_r_file(jb.write_r(jbinput, tmp_path / "input.rds"))
    jagsdata = without(saved["jagsdata"], "nA", "sets.varA", "nAvar")
    old = {
        "data": dict(saved["data"]) | {"auxiliary": effort.assign(se2=0.04)},
        "jagsdata": jagsdata | {name: jagsdata[name].ravel() for name in ("A", "A.SE2")},
        "settings": without(saved["settings"], "auxiliary.sigma"),
    }
    rebuilt = read(old).rebuild()
    assert not rebuilt.settings["auxiliary.sigma"]
    for name in ("A", "A.SE2"):
        np.testing.assert_allclose(rebuilt.jagsdata[name], jbinput.jagsdata[name])


def test_a_total_that_r_summed_with_its_parts_is_kept_and_named(example_input, tmp_path, read):
    saved = load_r_file(jb.write_r(example_input, tmp_path / "input.rds"))
    catch = example_input.jagsdata["TC"]
    trawl = catch * np.linspace(0.1, 0.4, len(catch))
    parts = {"trawl": trawl, "line": catch / 2 - trawl, "all": catch / 2}
    tables = dict(saved["data"]) | {"catch": pd.DataFrame({"Year": example_input.years} | parts)}
    with pytest.warns(jb.JabbaWarning, match="takes 'all' in its catch table for a series"):
        jbinput = read(dict(saved) | {"data": tables})
    with pytest.warns(jb.JabbaWarning, match="summed as fleets"):
        np.testing.assert_allclose(jbinput.rebuild().jagsdata["TC"], catch)


def test_the_former_hindcast_gives_its_tables(read):
    labels = {"factor": "cod", "level": pd.Categorical(["0", "0", "3", "3"])}
    medians = pd.DataFrame(labels | {"B": [10.0, 11, 12, 13]})
    hindcast = {
        "yr": np.array([2001, 2002]),
        "peels": np.array([0, 3]),
        "timeseries": {"mu": medians, "lci": medians.assign(B=1.0)},
        "refpts": pd.DataFrame({"level": [0.0, 3.0], "msy": [5.0, 6.0]}),
    }
    with pytest.warns(jb.JabbaWarning, match="former jabba_hindcast"):
        tables = read(hindcast)
    assert tables["timeseries"].set_index(["stat", "peel", "year"]).at[("mu", 3, 2001), "B"] == 12
    assert tables["refpts"].set_index("peel").at[3, "msy"] == 6


def test_fits_that_r_left_partly_unnamed(saved, read):
    assert len(read(with_attributes([saved, saved], names=np.array(["a", ""])))) == 2


def test_an_unknown_layout_is_not_the_users_fault(saved, read):
    with pytest.raises(jb.InputError, match=r"not one that pyjabba knows.*'pars_posterior'.*fork"):
        read(without(saved, "pars_posterior"))
