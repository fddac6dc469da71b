"""``[biology]`` and ``[ensemble]`` in an assessment file."""

import numpy as np
import pandas as pd
import pytest

from pyjabba import InputError, build_jabba, example_data, example_fish, run_assessment
from pyjabba.app.example import write_example
from pyjabba.app.toml import life as biology
from pyjabba.app.toml.assessment import read_assessment
from pyjabba.report.findings import Analysis

pytestmark = pytest.mark.filterwarnings("ignore::pyjabba.JabbaWarning")

DATA = '[data]\ncatch = "catch.csv"\ncpue = "cpue.csv"\nse = "se.csv"\n'
BIOLOGY = """
[biology]
length_weight = "length_weight.csv"
maturity = "maturity.csv"
growth = "growth.csv"
amax = 20
length_unit = "cm"
M_cv = 0.2
h_beta = "swordfish"
ni = 250
nb = 50
n = 100
"""
SELECTIVITY = "selectivity = [110, 140]\n"
SHORT = 'engine = "nuts"\nni = 400\nnb = 200\nnc = 2\ncores = 1\n'


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = write_example(tmp_path_factory.mktemp("assessment")).parent
    for name, table in example_fish().items():
        table.round({"length": -1, "age": 0}).to_csv(folder / f"{name}.csv", index=False)
    with (folder / "growth.csv").open("a") as file:
        file.write("U,3,120\n")
    return folder


def written(folder, text):
    (folder / "trial.toml").write_text(DATA + text)
    return folder / "trial.toml"


@pytest.mark.jags
def test_from_fish_to_the_report(folder, monkeypatch):
    monkeypatch.setattr(Analysis, "figures", lambda *_: [])  # the report's own tests cover them
    monkeypatch.setattr(Analysis, "own", lambda *_: [])
    ensemble = f"[ensemble]\nn = 2\n{SHORT}screen = {{ rhat = 2, ess = 1, divergent = 1 }}\n"
    projection = '[projection]\nquant = "Catch"\ntype = "ratio"\nimp_values = [1]\nnyears = 3\n'
    path = written(folder, f"{BIOLOGY}{SELECTIVITY}[fit]\n{SHORT}{ensemble}{projection}")
    (fit,) = run_assessment(path, folder / "out", verbose=False).values()

    def table(name):
        return pd.read_csv(folder / "out" / f"{name}.csv", index_col=0)

    draws, members = table("Biology_draws"), table("Ensemble_members")
    np.testing.assert_allclose(members["Linf"], draws.loc[members["draw"], "Linf"])
    # Draws from the posterior, not from the stand-in near its peak that checks the file.
    assert draws["k"].std() > 0.01
    assert fit.input.jagsdata["r.pr"][0] == pytest.approx(
        table("LifeHistoryPriors")["r_median"].item()
    )
    assert table("Biology_samples").at["growth", "reasons"] == "1 with unknown sex"
    assert table("Ensemble_Kobe").drop(columns="year").sum(axis=1).item() == pytest.approx(1)
    page = (folder / "out" / "report.html").read_text("utf-8")
    for text in (
        "pooled over 2 of 2 members",
        "The Majuro plot",
        "shaded. Ensemble.",
        "the single fit of",
    ):
        assert text in page


@pytest.mark.jags
def test_biology_feeds_jabba_select_and_its_members(folder):
    select = "nsexes = 2\n[select]\nselex = { all = [110, 140] }\n[ensemble]\nn = 2\n"
    assessment = read_assessment(written(folder, BIOLOGY + select))
    drawn = assessment.biology.joint.draws
    np.testing.assert_array_equal(assessment.input.prior_draws["Linf_m"], drawn["Linf_m"])
    assert len(assessment.ensemble.design.inputs) == 2


def test_a_grid_finds_its_files_beside_the_toml_file(folder):
    catch = pd.read_csv(folder / "catch.csv", index_col=0)
    (2 * catch).to_csv(folder / "doubled.csv")
    plan = read_assessment(
        written(folder, '[ensemble.grid]\ncatch = ["catch.csv", "doubled.csv"]')
    ).ensemble
    totals = {name: x.jagsdata["TC"].sum() for name, x in plan.design.inputs.items()}
    assert totals["catch doubled"] == pytest.approx(2 * totals["catch catch"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BIOLOGY, "needs a selectivity"),
        (BIOLOGY + SELECTIVITY + "lorentzen = false", "Did you mean 'lorenzen'"),
        (BIOLOGY.replace('maturity = "maturity.csv"', SELECTIVITY), "samples for maturity"),
        (BIOLOGY.replace("amax = 20", SELECTIVITY), "Give amax"),
        (BIOLOGY + "selectivity = [1100, 1400]", "never selected"),
        (BIOLOGY + SELECTIVITY + "[build]\nr_prior = [0.2, 0.5]", "place of r_prior"),
        (BIOLOGY + SELECTIVITY + "[scenarios.low.life_history]\nh = 0.6", "cannot change h"),
        (BIOLOGY + SELECTIVITY + "[ensemble]\nn = 101", "only 100 draws"),
        ("[ensemble]", r"need a \[biology\] or \[life_history\]"),
        ("[ensemble]\ngrid.psi_priors = [[1, 0.1], [0.5, 0.1]]", "Did you mean 'psi_prior'"),
        ('[ensemble]\ngrid.Plim = [0, 0.1]\nweights = "mase"', "Give peels"),
        ('[ensemble]\ngrid.Plim = [0, 0.1]\nss3 = "base"', "must name each run's folder"),
        ("[ensemble]\ngrid.Plim = [0, 0.1]\nlimit = 20", "limit must be below 1"),
    ],
)
def test_mistakes_are_found_before_any_sampling(folder, monkeypatch, text, message):
    monkeypatch.setattr(biology, "run_models", lambda *_: pytest.fail("sampled"))
    with pytest.raises(InputError, match=message):
        read_assessment(written(folder, text))


MEETING = """
[build]
scenario = "base"
[fit]
engine = "laplace"
cores = 1
[scenarios.high]
data.catch = "high.csv"
[scenarios.Fox]
based_on = "high"
model_type = "Fox"
[scenarios.then]
based_on = "Fox"
last_year = 2020
"""


@pytest.fixture(scope="module")
def high(folder):
    catch = pd.read_csv(folder / "catch.csv")
    catch.iloc[:, 1] *= 10
    catch.to_csv(folder / "high.csv", index=False)


def test_from_last_times_scenario_to_a_weighted_pool(folder, high, monkeypatch):
    monkeypatch.setattr(Analysis, "figures", lambda *_: [])
    tables = """
    [pool]
    weights = { base = 3, high = 1, Fox = 0 }
    [bridge]
    previous = "then"
    [advice]
    scenarios = []
    """
    fits = run_assessment(written(folder, MEETING + tables), folder / "met", verbose=False)
    assert list(fits) == ["base", "high", "Fox"]
    steps = pd.read_csv(folder / "met" / "Bridge.csv", index_col=0)
    assert list(steps.index) == [
        "Last assessment",
        "Revised catch",
        "Added years",
        "model_type",
        "Pool",
    ]
    # The base has three quarters of the weight, and all its MSYs lie below the other member's.
    low, high = fits["base"].refpts_posterior["MSY"].quantile([0.62, 0.71])
    assert low < steps.at["Pool", "MSY"] < high
    assert steps.at["model_type", "MSY"] == pytest.approx(fits["base"].estimates.at["MSY", "mu"])
    page = (folder / "met" / "report.html").read_text("utf-8")
    assert "Pools base (75%) and high (25%)" in page and "Catch advice" in page


def test_a_bridge_from_a_file_takes_scenarios_as_its_steps(folder, high, example_fit):
    example_fit.save(folder / "last.nc")
    text = MEETING + '[bridge]\nprevious = "last.nc"\nsteps = ["Fox", "high"]\n'
    read = read_assessment(written(folder, text))
    assert [x.name for x in read.bridge.steps] == ["Refit", "Fox", "high", "Remaining changes"]
    assert list(read.scenarios) == ["then"]


def test_a_grid_takes_the_keys_of_a_scenario(folder, high):
    grid = """
    [ensemble]
    weights.data.catch = [1, 3]
    [ensemble.grid]
    data.catch = ["catch.csv", "high.csv"]
    last_year = [2020, 2022]
    kind.plain = {}
    kind.other = { based_on = "Fox", data.cpue_columns = ["Survey"], data.se_columns = ["Survey"] }
    """
    read = read_assessment(written(folder, MEETING + grid))
    members = read.ensemble.design.inputs
    member = members["data.catch catch.csv, last_year 2022, kind other"]
    tables = {
        x: y.iloc[:-2].drop(columns="Longline", errors="ignore") for x, y in example_data().items()
    }
    assert len(members) == 8
    assert member.differences(build_jabba(**tables, model_type="Fox", verbose=False)) == []


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ("[pool]\nweights = { base = 1, hihg = 1 }", r"In \[pool\].*hihg.*high"),
        ("[pool]\nweights = { base = 1, high = -1 }", "Each weight"),
        ("[pool]\nweights = { base = 1 }", "at least two scenarios"),
        ("[pool]\n[advice]", "'then' ends in 2020"),
        ("[pool]\n[ensemble]", "Keep one"),
        ('[scenarios.kt]\ncatch_metric = "(kt)"\n[pool]', "Catch is in t"),
        ("[bridge]", "previous must name"),
        ('[bridge]\nprevious = "than"', "neither a scenario nor a file.*'then'"),
        ('[bridge]\nprevious = "catch.csv"', r"In \[bridge\]"),
        ('[bridge]\nprevious = "then"\nsteps = ["fox"]', "steps.*Fox"),
        ('[scenarios.same]\n[bridge]\nprevious = "same"', "the same model as"),
        ('[scenarios.x]\nbased_on = "x"', "circle"),
    ],
)
def test_bad_pools_and_bridges_are_refused(folder, high, tables, message):
    with pytest.raises(InputError, match=message):
        read_assessment(written(folder, MEETING + tables))
