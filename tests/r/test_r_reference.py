"""R JABBA's own inputs, fits and hindcasts."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pyjabba as jb
from pyjabba import JabbaFit, load_fit, read_r, write_r
from r_compat.rfiles import load_r_file, save_rds
from validation.cases import build_case, cases

ENGINE_NODES = ("K", "r", "psi", "sigma2", "q", "tau2", "P", "estC", "qA", "eta2")

ALL_EQUAL = """
originals <- commandArgs(TRUE)
for (i in seq_along(originals)) {
  cat(all.equal(readRDS(originals[i]), readRDS(paste0(i, ".rds")), tolerance = 1e-12), "\\n")
}
"""

# Everything about an object but its numbers. A setting is an integer or a double in R as the
# user happened to type it.
SAME_STRUCTURE = """
outline <- function(x) {
  attr(x, "pyjabba") <- NULL
  shape <- attributes(x)[order(as.character(names(attributes(x))))]
  if (is.list(x)) list(shape, lapply(x, outline)) else list(typeof(x), length(x), shape)
}
doubles <- function(x) rapply(x, function(y) y + 0, "integer", how = "replace")
originals <- commandArgs(TRUE)
for (i in seq_along(originals)) {
  pair <- lapply(c(originals[i], paste0(i, ".rds")), function(path) {
    fit <- readRDS(path)
    fit$settings <- doubles(fit$settings)
    fit$inputseries <- doubles(fit$inputseries)
    names(fit$inputseries$se) <- NULL
    rownames(fit$kbtrj) <- NULL
    outline(fit)
  })
  cat(all.equal(pair[[1]], pair[[2]]), "\\n")
}
"""


def verdicts(output):
    return [line.strip() for line in output.splitlines()]


@pytest.mark.filterwarnings("error::pyjabba.JabbaWarning")
def test_every_reference_object_survives_reading_and_writing(reference, rscript, tmp_path):
    originals = sorted(reference.glob("jabba/*/*.rds"))
    assert len(originals) == 34
    for i, original in enumerate(originals, 1):
        write_r(read_r(original), tmp_path / f"{i}.rds")
    assert verdicts(rscript(ALL_EQUAL, tmp_path, *originals)) == ["TRUE"] * len(originals)


def test_fits_survive_a_stay_in_netcdf(reference, rscript, tmp_path):
    names = ["bet_projection", "pollack_effort"]
    originals = [reference / "jabba" / name / "fit.rds" for name in names]
    for i, original in enumerate(originals, 1):
        write_r(load_fit(read_r(original).save(tmp_path / "fit.nc")), tmp_path / f"{i}.rds")
    assert verdicts(rscript(ALL_EQUAL, tmp_path, *originals)) == ["TRUE"] * len(originals)


def test_our_own_fits_have_the_structure_of_rs(reference, rscript, tmp_path):
    names = [
        "bet_catch_only",
        "bet_projection",
        "bet_schaefer_fixed",
        "pollack_effort",
        "pollack_z",
    ]
    originals = [reference / "jabba" / name / "fit.rds" for name in names]
    for i, (name, original) in enumerate(zip(names, originals, strict=True), 1):
        theirs = read_r(original)
        with warnings.catch_warnings(action="ignore"):
            # Nothing of R's is kept but the draws that an engine would give.
            draws = {x: theirs.draws[x] for x in theirs.draws if x in ENGINE_NODES}
            write_r(JabbaFit(build_case(name), draws, theirs.run), tmp_path / f"{i}.rds")
    assert verdicts(rscript(SAME_STRUCTURE, tmp_path, *originals)) == ["TRUE"] * len(originals)


def test_our_own_inputs_equal_rs(reference, rscript, tmp_path):
    for i, name in enumerate(cases(), 1):
        write_r(build_case(name), tmp_path / f"{i}.rds")
    # R finds a beta prior's shapes on a grid, and keeps an se table's own headers.
    code = ALL_EQUAL.replace("1e-12", "1e-5").replace("readRDS(", "load_input(")
    code = "load_input <- function(p) { x <- readRDS(p); names(x$data$se) <- NULL; x }" + code
    originals = [reference / "jabba" / name / "input.rds" for name in cases()]
    assert verdicts(rscript(code, tmp_path, *originals)) == ["TRUE"] * len(originals)


@pytest.mark.parametrize("name", ["bet_under_plim", "pollack_effort", "pollack_z", "swos_sets"])
def test_the_input_of_an_imported_fit_can_be_built_again(reference, name):
    with warnings.catch_warnings(action="ignore"):
        rebuilt = read_r(reference / "jabba" / name / "fit.rds").input.rebuild().jagsdata
    expected = load_r_file(reference / "jabba" / name / "input.rds")["jagsdata"]
    assert rebuilt.keys() == expected.keys()
    for key, value in expected.items():
        np.testing.assert_allclose(rebuilt[key], value, rtol=1e-8, err_msg=key)


def read_without(reference, tmp_path, name, *elements):
    fit = load_r_file(reference / "jabba" / name / "fit.rds").exact
    save_rds({key: fit[key] for key in fit if key not in elements}, tmp_path / "fit.rds")
    return read_r(tmp_path / "fit.rds")


@pytest.mark.parametrize("dropped", [(), ("posteriors",), ("posteriors", "kbtrj")])
def test_qA_is_given_back_its_scale(reference, tmp_path, dropped):
    fit = read_without(reference, tmp_path, "pollack_effort", *dropped)
    nodes = load_r_file(reference / "jabba/pollack_effort/fit.rds")["posteriors"]
    qA = nodes["Ahat"][:, 20, 0] / nodes["H"][:, 20]
    np.testing.assert_allclose(fit.pars_posterior["qA.1"], qA)


def test_draws_are_recovered_from_kbtrj(reference, tmp_path):
    fit = read_without(reference, tmp_path, "bet_projection", "posteriors")
    nodes = load_r_file(reference / "jabba/bet_projection/fit.rds")["posteriors"]
    for name in ("SB", "BtoBmsy", "H", "HtoHmsy", "estC", "Proc.Dev"):
        np.testing.assert_allclose(fit.posteriors[name], nodes[name][:, :68], err_msg=name)
    for name in ("Ihat", "prP", "prHtoHmsy"):
        np.testing.assert_allclose(fit.posteriors[name], nodes[name], err_msg=name)
    with pytest.raises(jb.MissingResultError, match=r"tau2.*save\.all"):
        fit.posteriors["TOE"]


def test_draws_are_recovered_from_the_forerunner_of_kbtrj(reference, tmp_path):
    fit = dict(load_r_file(reference / "jabba/bet_fox/fit.rds"))
    nodes, table = fit.pop("posteriors"), fit.pop("kbtrj")
    old = table[["iter", "year", "stock", "harvest"]].assign(bk=table["BB0"], procdev=table["Bdev"])
    save_rds(fit | {"trj_posterior": old}, tmp_path / "fit.rds")
    np.testing.assert_allclose(read_r(tmp_path / "fit.rds").posteriors["estC"], nodes["estC"])


def test_shuffled_draws_get_no_test_of_convergence(reference):
    fit = read_r(reference / "jabba/bet_fox/fit.rds")
    assert not fit.run.ordered
    assert fit.mixing is None
    assert fit.pars[["Geweke.p", "Heidel.p"]].isna().all(axis=None)


def test_production_counts_every_fleet(reference, tmp_path):
    """Say that the catch came from two fleets, of which R's SPt would count only the first."""
    fit = dict(load_r_file(reference / "jabba/bet_fox/fit.rds"))
    right, series = fit["timeseries"].copy(), dict(fit["inputseries"])
    second = 0.4 * fit["catch"]
    series["catch"] = series["catch"].assign(Total=0.6 * fit["catch"], second=second)
    wrong = right.copy()
    wrong[1:, :, -1] -= second[:-1, None]
    for saved in (wrong, right):
        save_rds(fit | {"inputseries": series, "timeseries": saved}, tmp_path / "fit.rds")
        imported = read_r(tmp_path / "fit.rds")
        np.testing.assert_allclose(imported.timeseries, right, atol=1e-6)
        written = load_r_file(write_r(imported, tmp_path / "back.rds"))
        xr.testing.assert_equal(written["timeseries"], saved)


def test_production_is_approximated_where_an_old_release_saved_none(reference):
    with pytest.warns(jb.JabbaWarning, match="saved no surplus production"):
        fit = read_r(reference / "saved_fits/bigeye_2020.rdata")
    # Median biomass went from 1,027,111 to 1,042,968 while 808 was caught.
    production = fit.timeseries.sel(year=1951, quantity="SPt")
    np.testing.assert_allclose(production, [16665, np.nan, np.nan], atol=2)


@pytest.mark.parametrize(
    ("file", "K", "last_depletion"),
    [("bigeye_2020.rdata", 1172024.172, 0.291), ("squat_lobster_2022.rdata", 25925.12, 0.579)],
)
@pytest.mark.filterwarnings("ignore:.*saved no surplus production")
def test_fits_of_older_releases(reference, tmp_path, file, K, last_depletion):
    fit = read_r(reference / "saved_fits" / file)
    assert fit.estimates.loc["K", "mu"] == pytest.approx(K)
    assert fit.kobe["bk"].median() == pytest.approx(last_depletion, abs=5e-4)
    assert (fit.pars.loc["q.1", ["Median", "LCI", "UCI"]] > 0).all()  # 2020 rounded it to 0
    assert fit.idata["posterior"]["MSY"].median() == pytest.approx(fit.refpts["msy"][0])
    assert not fit.diags["hindcast"].any()
    with pytest.raises(jb.MissingResultError, match="no draws of"):
        fit.kbtrj  # noqa: B018
    again = read_r(write_r(load_fit(fit.save(tmp_path / "fit.nc")), tmp_path / "fit.rdata"))
    for name in ("pars", "estimates", "kobe", "diags", "residuals", "pars_posterior"):
        pd.testing.assert_frame_equal(getattr(again, name), getattr(fit, name))
    with warnings.catch_warnings(action="ignore"):
        refit = jb.fit_jabba(fit.input, ni=40, nb=20, nt=1, nc=1, verbose=False)
    assert len(refit.kbtrj) == 20 * len(fit.yr)
