"""The R package, installed by its command and used from real R sessions."""

import inspect
import os
import shutil
import signal
import subprocess
import sys
import time
import warnings

import numpy as np
import pandas as pd
import psutil
import pytest
from click.testing import CliRunner

import pyjabba as jb
from pyjabba.app.cli.main import main
from pyjabba.app.r_service.values import in_r_words, r_name
from r_compat.host.install import prepared_source
from r_compat.rfiles import load_r_file, save_rds
from tests.aspm import stock as aspm
from tests.spict.cases import BASE

AWKWARD = "l'\N{LATIN SMALL LETTER E WITH ACUTE}t\N{LATIN SMALL LETTER E WITH ACUTE} 2024"
LIFE = {"Linf": 200, "k": 0.2, "t0": -0.5, "aW": 2e-5, "bW": 3, "M": 0.3, "h": 0.8, "amax": 15}
SESSION = """
options(warn = 1)
library(pyjabba)
caught <- function(code) tryCatch(code, condition = function(x) c(class(x)[1], conditionMessage(x)))
tables <- lapply(c(catch = "catch.csv", cpue = "cpue.csv", se = "se.csv"), read.csv)
build <- function(...) do.call(build_jabba, c(tables, list(...), verbose = FALSE))
short <- function(jbinput, ni = 150, ...) {
  suppressWarnings(fit_jabba(jbinput, ni = ni, nb = 50, engine = "nuts", verbose = FALSE, ...))
}
out <- list(formals = sapply(getNamespaceExports("pyjabba"), function(x) names(formals(x))))
life <- list(Linf = 200, k = 0.2, t0 = -0.5, aW = 2e-5, bW = 3, M = 0.3, h = 0.8, amax = 15)
prior <- asem_prior(c(life, list(mat = c(100, 120))), c(80, 100), cv = c(M = 0.2), n = 200)
jbinput <- build(r.prior = prior, lag = "maturity", psi.prior = c(mu = 1, cv = 0.1), scenario = "b")
closeAllConnections()
out$fit <- fit <- short(jbinput, obs.df = 4, save.jabba = TRUE)
out$hc <- suppressWarnings(hindcast_jabba(jbinput, fit, ni = 100, nb = 50, peels = 1))
out$prj <- fw_jabba(fit, "Catch", "abs", imp.values = c(5000, 7000), nyears = 3)
out$advice <- catch_advice(fit, list(fractile = 0.5, max.change = 0.2), catches = c(mine = 6000))
out$printed <- capture.output(out$advice)
then <- short(do.call(build_jabba, c(lapply(tables, head, -3), verbose = FALSE)))
out$other <- other <- short(build(model.type = "Fox", scenario = "Fox"))
loose <- list(rhat = FALSE, ess = FALSE, divergent = FALSE)
pool <- pool_runs(list(b = fit, Fox = other), weights = c(Fox = 1, b = 3), screen = loose)
out$pool <- pool[c("estimates", "weights")]
control <- data.frame(year = 2025:2026, quant = c("Catch", "Fmsy"), value = c(5000, 0.8))
out$matrices <- kobe_matrices(fw_jabba_ctrl(pool, list(mixed = control)))
out$compared <- compare(ours = fit, Fox = other)
made <- suppressWarnings(bridge(then, other, ni = 150, nb = 50, cores = 1, verbose = FALSE))
out$bridge <- made$table
out$figure <- file.exists(jbplot_bridge(made, "figures"))
out$steps <- suppressWarnings(
  bridge(then, pool, list(Fox = list(model.type = "Fox")), ni = 150, nb = 50, cores = 1)
)$table

write_report(fit, "a report", list(b = out$hc), out$prj, out$advice, bridge = made,
             style = "ICES", goal = c(year = 2026), limits = c(F = 1.5))
out$summary <- summary_table(fit, 0.8)
write_sag(fit, "a.xml", "a&b", out$advice, info = list(StockCategory = 2))

rules <- list(A = list(rule = "model", floor = 0.1, max.catch = 900), "b.c" = list(rule = "catch",
  catch = 1, tune = list(control = "catch", between = c(1, 999), goal = list(mean.catch = 500))))
out$test <- suppressWarnings(run_mse(fit, rules, 1, 2, cores = 1, verbose = FALSE,
                                     trials = list(x = list(index.autocorrelation = 0.5))))
out$limit <- do.call(apply_procedure, c("b.c", tables, list(result = out$test)))
out$own <- do.call(apply_procedure, c(list(rules$A), tables, list(estimator = build(), draws = 99)))
out$odd <- suppressWarnings(exceptional_circumstances(out$test, "b.c", output.dir = "odd",
                                                      catch = data.frame(Year = 2025, C = 9)))

out$default <- suppressWarnings(fit_jabba(build(), ni = 60, nb = 40, nt = 1, verbose = FALSE))
out$named <- build(r.prior = list(median = 0.25, sd = 0.3), K.prior = list(between = c(1e4, 1e6)),
                   psi.prior = list(family = "beta", mean = 0.9, cv = 0.1))$jagsdata

out$said <- list(
  range = caught(build(r.prior = c(-1, 2))),
  unknown = caught(build(model.typo = "Fox")),
  absent = caught(fit_jabba()),
  foreign = caught(fit_jabba(tables)),
  code = caught(build(Plim = mean)),
  step = caught(bridge(then, other, list(a = list(model.typ = "Fox")))),
  member = caught(pool_runs(list(fit, 1))),
  rule = caught(catch_advice(fit, list(triger = 1))),
  short = caught(fit_jabba(jbinput, ni = 60, nb = 50, engine = "nuts", verbose = FALSE)),
  summary = caught(build_jabba("catch.csv"))
)
jbinput$jagsdata$SE2[] <- seq(0.01, 0.2, length.out = length(jbinput$jagsdata$SE2))
refit <- fit_jabba(jbinput, obs.df = 4, ni = 60, nb = 50, engine = "nuts", verbose = FALSE)
out$edited <- list(asked = c(jbinput$jagsdata$SE2), fitted = c(refit$settings$SE2))
for (topic in c("pyjabba", "asem_prior")) {
  suppressWarnings(example(topic, character.only = TRUE, run.donttest = TRUE, local = TRUE))
}
saveRDS(out, "out.rds")
"""
# The steps of the example in R JABBA's README, and then its diagnostics and forecast.
WITH_JABBA = """
library(JABBA)
data(iccat)
bet <- iccat$bet
jbinput <- build_jabba(bet$catch, bet$cpue, bet$se, model.type = "Fox", sigma.est = FALSE,
                       fixed.obsE = 0.01)
fit <- pyjabba::fit_jabba(jbinput, quickmcmc = TRUE, engine = "nuts")
pdf(NULL)
for (plot in c(jbplot_catcherror, jbplot_ppdist, jbplot_cpuefits, jbplot_logfits)) plot(fit)
par(mfrow = c(3, 2))
for (type in c("B", "F", "BBmsy", "FFmsy")) jbplot_trj(fit, type = type, add = TRUE)
jbplot_spphase(fit, add = TRUE)
jbplot_kobe(fit, add = TRUE)
hc <- pyjabba::hindcast_jabba(jbinput, fit, ni = 400, peels = 1:2)
jbplot_retro(hc)
jbplot_hcxval(hc)
jbplot_ensemble(fw_jabba(fit, nyears = 2, imp.values = 1, thin = 10))
dropped <- tryCatch(pyjabba::fit_jabba(jbinput, lag = 2, ni = -1), warning = conditionMessage)
saveRDS(list(hc = hc, rho = jbretro(hc)[[1]], mase = jbmase(hc), dropped = dropped), "out.rds")
"""


@pytest.fixture(scope="module")
def environment(needs, tmp_path_factory):
    """That of an R which finds the package."""
    library = tmp_path_factory.mktemp("R") / "biblioth\N{LATIN SMALL LETTER E WITH GRAVE}que R"
    library.mkdir()
    done = CliRunner().invoke(main, ["install-r"], env={"R_LIBS": str(library)})
    assert done.exit_code == 0 and str(library) in done.output, done.output
    return os.environ | {"R_LIBS": str(library)}


def start_r(code, folder, environment):
    (folder / "script.R").write_text(code)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    return subprocess.Popen(["Rscript", "script.R"], cwd=folder, env=environment, **pipes)


def run_r(code, folder, environment):
    with start_r(code, folder, environment) as r:
        printed = r.stdout.read()
    assert r.returncode == 0, printed
    return printed


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("session") / AWKWARD
    folder.mkdir()
    for name, table in jb.example_data().items():
        table.to_csv(folder / f"{name}.csv", index=False)
    return folder


@pytest.fixture(scope="module")
def out(folder, environment):
    run_r(SESSION, folder, environment)
    return load_r_file(folder / "out.rds")


@pytest.fixture(scope="module")
def own_input(folder):
    """What the session fits, made in Python."""
    prior = jb.asem_prior(jb.LifeHistory(**LIFE, mat=(100, 120)), (80, 100), cv={"M": 0.2}, n=200)
    tables = [folder / f"{name}.csv" for name in ("catch", "cpue", "se")]
    priors = {"r_prior": prior, "psi_prior": (1, 0.1), "lag": "maturity", "obs_df": 4}
    return jb.build_jabba(*tables, **priors, scenario="b", verbose=False)


def test_r_fits_the_model_that_python_builds(out, folder, own_input):
    fit = jb.read_r(folder / "out.rds", "fit")
    assert fit.input.jagsdata.keys() == own_input.jagsdata.keys()
    for name, value in own_input.jagsdata.items():
        np.testing.assert_allclose(fit.input.jagsdata[name], value, rtol=1e-9, err_msg=name)
    with warnings.catch_warnings(action="ignore", category=jb.ConvergenceWarning):
        same = jb.fit_jabba(fit.input, ni=150, nb=50, engine="nuts", verbose=False)
    np.testing.assert_array_equal(fit.draws["K"], same.draws["K"])
    np.testing.assert_equal(fit.sampler_stats, same.sampler_stats)
    saved = jb.read_r(folder / "jabba_b_jabba.rdata")
    np.testing.assert_array_equal(saved.draws["K"], same.draws["K"])


def test_a_named_list_is_a_prior_by_name(out):
    priors = [out["named"][key] for key in ("r.pr", "K.pr", "psi.pr")]
    np.testing.assert_allclose(priors, [[0.25, 0.3], [1e5, np.log(100) / 4], [9.1, 9.1 / 9]])


def test_the_default_engine_is_pythons_own_jags(out, folder):
    assert jb.read_r(folder / "out.rds", "default").run.engine == "jags"


def test_a_fit_comes_back_from_r_whole(out, folder):
    fit = jb.read_r(folder / "out.rds", "fit")
    fit = jb.JabbaFit(fit.input, fit.draws, fit.run)
    advice = jb.catch_advice(fit, jb.HarvestRule(fractile=0.5, max_change=0.2))
    assert out["advice"]["catch"] == pytest.approx([advice.catch])
    assert out["advice"]["table"].loc["mine", "catch"] == 6000
    assert out["printed"][0] == advice.headline
    forecast = jb.fw_jabba(fit, "Catch", "abs", imp_values=[5000, 7000], nyears=3)
    np.testing.assert_allclose(out["prj"]["stock"], forecast["stock"])
    peel = jb.read_r(folder / "out.rds", "hc")[f"-{fit.yr[-1]}"]
    assert (peel.input.peels, peel.run.engine, peel.model.indices.df) == (1, "nuts", 4)
    report = (folder / "a report" / "report.html").read_text("utf-8")
    assert "Mohn" in report and advice.headline in report
    assert "overfishing in 2026" in report and "Flim = 1.5" in report
    pd.testing.assert_frame_equal(
        out["summary"].iloc[:, :3], jb.summary_table(fit, 0.8), check_names=False
    )
    jb.write_sag(fit, folder / "b.xml", stock="a&b", advice=advice, info={"StockCategory": 2})
    assert (folder / "a.xml").read_bytes() == (folder / "b.xml").read_bytes()


def test_pools_matrices_comparisons_and_bridges_are_pythons(out, folder):
    fits = {x: jb.read_r(folder / "out.rds", y) for x, y in {"b": "fit", "Fox": "other"}.items()}
    pool = jb.pool_runs(fits, weights=[3, 1], screen={"rhat": 9, "ess": 0, "divergent": 1})
    np.testing.assert_allclose(out["pool"]["estimates"], pool.estimates)
    control = pd.DataFrame({"year": [2025, 2026], "quant": ["Catch", "Fmsy"], "value": [5000, 0.8]})
    green = jb.kobe_matrices(jb.fw_jabba_ctrl(pool, {"mixed": control}))["green"]
    np.testing.assert_allclose(out["matrices"]["green"], green)
    np.testing.assert_allclose(
        out["compared"]["table"]["mu"], jb.compare(*fits.values()).table["mu"]
    )
    assert list(out["bridge"].index) == ["Last assessment", "Refit", "Added years", "model_type"]
    assert out["bridge"]["MSY"].iloc[-1] == pytest.approx(fits["Fox"].estimates.at["MSY", "mu"])
    assert list(out["steps"].index[2:]) == ["Fox", "Remaining changes", "Pool"] and out["figure"]
    assert "Adds 2022 to 2024" in (folder / "a report" / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("case", "kind", "words"),
    [
        ("range", "pyjabba_input_error", "Each number in r.prior"),
        ("unknown", "pyjabba_input_error", "'model.typo'. Did you mean 'model.type'?"),
        ("absent", "pyjabba_input_error", "needs jbinput"),
        ("foreign", "pyjabba_input_error", "Cannot read jbinput"),
        ("code", "pyjabba_input_error", "Plim is a function"),
        ("step", "pyjabba_input_error", "Did you mean 'model_type'?"),
        ("member", "pyjabba_input_error", "not a fit"),
        ("rule", "pyjabba_input_error", "Did you mean 'trigger'?"),
        ("short", "pyjabba_convergence_warning", "Raise ni"),
        ("summary", "simpleMessage", "JABBA input"),
    ],
)
def test_conditions_are_rs_own(out, case, kind, words):
    assert out["said"][case][0] == kind
    assert words in out["said"][case][1]


def test_an_option_that_is_added_keeps_the_edits(out):
    assert list(out["edited"]["fitted"]) == pytest.approx(list(out["edited"]["asked"]))


def test_a_procedure_is_tuned_applied_and_checked(out, folder):
    assert out["limit"]["catch"] == out["test"]["tuned"]["b.c"] == pytest.approx(500, rel=0.02)
    assert out["own"]["catch"] == 900 and out["odd"]["outside"].all()
    assert len(out["test"]["summary"]) == 4 and (folder / "odd" / "MSE_exceptions.png").exists()


def test_the_functions_take_pythons_arguments_in_its_order(out):
    for name, formals in out["formals"].items():
        parameters = inspect.signature(getattr(jb, name)).parameters.values()
        known = [r_name(x.name) for x in parameters]
        positional = [r_name(x.name) for x in parameters if x.kind is x.POSITIONAL_OR_KEYWORD]
        assert list(formals[: len(positional)]) == positional
        assert set(formals) <= {
            *known,
            "...",
            "engine",
            "cores",
            "result",
            "estimator",
            "output.dir",
        }


def test_only_pyjabbas_own_words_are_translated():
    message = "Give r_prior or K_bounds, not None. 'catch_cv' is in /a/init_K/se.csv or init_r.csv"
    assert in_r_words(message) == message.replace("r_prior", "r.prior").replace("None", "NULL")


@pytest.mark.parametrize(
    ("message", "in_r"),
    [
        ("They collapse; see the shortfall column.", "their Catch is then less"),
        ("jagsdata['r.pr'] must hold 2 numbers.", "jagsdata$r.pr must"),
        ("Give index_timing by name, as in {'A': 0.5}.", "as in list('A' = 0.5)."),
        ("Pick one with read_table(path, columns=[...]).", "give a data frame"),
        ("loo_table(fit, pointwise=True) shows which.", "Only the Python package has loo_table."),
    ],
)
def test_a_cure_is_one_that_r_has_or_says_that_it_is_not(message, in_r):
    assert in_r in in_r_words(message)


def test_r_jabba_accepts_the_results(needs, tmp_path, environment):
    needs("JABBA")
    run_r(WITH_JABBA, tmp_path, environment)
    out, hc = load_r_file(tmp_path / "out.rds"), jb.read_r(tmp_path / "out.rds", "hc")
    np.testing.assert_allclose(out["rho"]["B"], jb.jbretro(hc).Mohns_rho["B"])
    np.testing.assert_allclose(out["mase"]["MASE"].iloc[-1], jb.jbmase(hc)["MASE"].iloc[-1], 0.02)
    assert "R JABBA has no lag" in out["dropped"][0]


def service_of(r):
    """The Python that serves an R process. The shell that started it has left it an orphan."""
    for process in psutil.process_iter(["cmdline"]):
        command = process.info["cmdline"] or []
        if "pyjabba.r_service" in command and command[-1] == str(r.pid):
            return process
    return None


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def read_until(r, word):
    assert any(word in line for line in r.stdout), f"R ended before it printed {word!r}"


def test_a_fit_ends_on_an_interrupt_a_crash_and_the_death_of_r(folder, environment):
    code = """
    jbinput <- pyjabba::build_jabba("catch.csv", "cpue.csv", verbose = FALSE)
    endless <- function() pyjabba::fit_jabba(jbinput, ni = 1e9, nt = 1e7, engine = "nuts")
    tryCatch(endless(), interrupt = function(stop) message("interrupted"))
    tryCatch(endless(), pyjabba_python_error = function(x) message(conditionMessage(x)))
    endless()
    """
    (folder / "venv").symlink_to(sys.prefix)
    program = folder / "venv" / os.path.relpath(sys.executable, sys.prefix)
    awkward = {"PYJABBA_PYTHON": str(program), "LC_ALL": "C"}
    with start_r(code, folder, environment | awkward) as r:
        try:
            read_until(r, "Sampling")
            python = service_of(r)
            r.send_signal(signal.SIGINT)
            read_until(r, "interrupted")
            assert has_ended(python)
            read_until(r, "Sampling")
            service_of(r).kill()
            read_until(r, "Python ended unexpectedly")
            read_until(r, "Sampling")
            python = service_of(r)
        finally:
            r.kill()
    while not has_ended(python):  # pytest's timeout ends this if Python lives on
        time.sleep(0.05)


def test_a_python_that_cannot_serve_is_named(tmp_path, environment):
    code = f"""
    for (python in c("gone", "{shutil.which("false")}")) {{
      Sys.setenv(PYJABBA_PYTHON = python)
      try(pyjabba::build_jabba())
    }}
    """
    printed = run_r(code, tmp_path, environment)
    assert "There is no Python at 'gone'" in printed and "Python ended unexpectedly" in printed


def test_install_r_says_what_stops_it(needs, tmp_path):
    (tmp_path / "file").touch()
    done = CliRunner().invoke(main, ["install-r", "--library", str(tmp_path / "file" / "R")])
    assert done.exit_code == 2 and "cannot be written to" in done.output
    done = CliRunner().invoke(main, ["install-r"], env={"R_HOME": str(tmp_path)})
    assert done.exit_code == 2 and "holds no R" in done.output


def test_r_cmd_check_finds_nothing(needs, tmp_path):
    # With an empty repository, R does not look for CRAN.
    (tmp_path / "src" / "contrib").mkdir(parents=True)
    (tmp_path / "src" / "contrib" / "PACKAGES").touch()
    (tmp_path / "profile").write_text(f'options(repos = c(CRAN = "{tmp_path.as_uri()}"))\n')
    offline = os.environ | {"R_PROFILE_USER": str(tmp_path / "profile")}
    archive = f"pyjabba_{jb.__version__}.tar.gz"
    source = prepared_source(jb.__version__, tmp_path / "source")
    for step in (["build", source], ["check", "--no-manual", "--no-examples", archive]):
        done = subprocess.run(
            ["R", "CMD", *step], cwd=tmp_path, env=offline, capture_output=True, text=True
        )
    assert "Status: OK" in done.stdout, done.stdout + done.stderr


SPICT = """
library(pyjabba)
inp <- readRDS("inp.rds")
fit <- fit_jabba(inp)
built <- build_spict(inp, phases = list(logn = -1), scenario = "Schaefer")
peels <- hindcast_jabba(inp, fit, peels = 1:2)
write_report(fit, "spict", hindcast = peels, advice = catch_advice(fit))
saveRDS(list(class = class(fit), objective = fit$objective, advice = catch_advice(fit)$catch,
             n = fit_jabba(built)$mode["n", "estimate"], peels = names(peels),
             refused = tryCatch(fit_jabba(c(inp, timevaryinggrowth = 1)), error = toString)),
        "spict.rds")
"""


def test_a_list_for_spict_is_fitted_as_it_stands(folder, environment):
    save_rds(BASE, folder / "inp.rds")
    run_r(SPICT, folder, environment)
    out, fit = load_r_file(folder / "spict.rds"), jb.build_spict(BASE).fit()
    assert list(out["class"]) == ["pyjabba_fit", "pyjabba_result"]
    assert [out[x].item() for x in ("objective", "advice", "n")] == pytest.approx(
        [fit.run.laplace.objective, fit.advice().catch, 2]
    )
    assert len(out["peels"]) == 3 and "time-varying growth" in out["refused"].item()


ASPM = """
library(pyjabba)
tables <- sapply(c("catch", "cpue", "se"), simplify = FALSE,
                 function(x) readRDS(sprintf("aspm_%s.rds", x)))
inp <- build_aspm(
  tables$catch, tables$cpue, tables$se, life = readRDS("life.rds"),
  selectivity = list(Longline = c(70, 84), Seine = list("2001" = c(65, 80), "2015" = c(60, 75))),
  index.selectivity = list(Survey = list(SL50 = 40, SL95 = 55, SL.desc = 70, CV.desc = 0.3,
                                         min.desc = 0.5)),
  index.units = c(Survey = "numbers"), cv = c(M = 0.15, h = 0.1), sigma.R = 0.3,
  psi.prior = list(median = 0.95, sd = 0.05)
)
fit <- fit_jabba(inp, ni = 200, nb = 100, nc = 2)
peels <- hindcast_jabba(inp, fit, peels = 1, ni = 100, nb = 50, nc = 1)
advice <- catch_advice(fit)
write_report(fit, "aspm", hindcast = peels, forecast = fw_jabba(fit, nyears = 3), advice = advice)
inp$sigma.R <- 1
edited <- tryCatch(fit_jabba(inp), error = toString)
saveRDS(list(advice = advice$catch, edited = edited), "aspm.rds")
"""


@pytest.mark.filterwarnings("ignore::pyjabba.JabbaWarning")
def test_the_age_structured_model_goes_through_every_step(folder, environment):
    for name, table in aspm.tables().items():
        save_rds(table, folder / f"aspm_{name}.rds")
    save_rds({x: np.asarray(y) for x, y in aspm.LIFE.arguments().items()}, folder / "life.rds")
    run_r(ASPM, folder, environment)
    out = load_r_file(folder / "aspm.rds")
    fit = aspm.build(
        index_selectivity={"Survey": (40, 55, 70, 0.3, 0.5)},
        index_units={"Survey": "numbers"},
        psi_prior=jb.LogNormal(median=0.95, sd=0.05),
    ).fit(ni=200, nb=100, nc=2, verbose=False)
    assert out["advice"].item() == pytest.approx(fit.advice().catch)
    assert "Call build_aspm again" in out["edited"].item()
    page = (folder / "aspm" / "report.html").read_text(encoding="utf-8")
    assert "selectivity against their maturity" in page and "Mohn" in page
