"""What a report says, against the draws that it is about."""

import dataclasses
import re
import tomllib

import numpy as np
import pandas as pd
import pytest

import pyjabba as jb
from pyjabba.app.toml.assessment import read_assessment
from pyjabba.report.findings import Analysis
from pyjabba.report.record import input_tables, repeating_toml

pytestmark = [
    pytest.mark.filterwarnings("ignore::pyjabba.JabbaWarning"),
    pytest.mark.usefixtures("without_figures"),
]

SHORT = {"ni": 400, "nb": 200, "nt": 1, "nc": 2, "cores": 1, "verbose": False}
TACS = [3000, 6000, 12000]


@pytest.fixture(scope="module")
def fits(example_fit):
    other = example_fit.input.without_index("Survey").rebuild(model_type="Schaefer", BmsyK=None)
    return {"base": example_fit, "<b>alt": jb.fit_jabba(other, **SHORT)}  # both built as "base"


@pytest.fixture(scope="module")
def forecast(example_fit):
    return jb.fw_jabba(example_fit, "Catch", "abs", initial=[7100, 7200], imp_values=TACS, nyears=8)


@pytest.fixture(scope="module")
def hindcast(example_fit):
    return jb.hindcast_jabba(example_fit.input, example_fit, peels=[1, 2], **SHORT)


@pytest.fixture(scope="module")
def folder(fits, forecast, hindcast, tmp_path_factory, without_figures):
    folder = tmp_path_factory.mktemp("scenarios")
    jb.write_report(fits, folder, hindcast=hindcast, forecast={"base": forecast})
    return folder


@pytest.fixture(scope="module")
def page(folder, read):
    return read(folder / "report.html")


def numbers(text):
    return [float(x.replace(",", "")) for x in re.findall(r"\d[\d,.]*", text)]


def test_the_summary_table_holds_each_scenarios_draws(page, fits):
    table = page.table("Stock status")
    assert table["Quantity"] == list(fits)
    for column, fit in enumerate(fits.values()):
        stock, harvest = fit.kobe["stock"], fit.kobe["harvest"]
        drawn = {
            "MSY (t)": fit.posteriors["MSY"],
            "B/Bmsy in 2024": stock,
            "F/Fmsy in 2024": harvest,
        }
        for row, draws in drawn.items():
            expected = np.quantile(draws, [0.5, 0.025, 0.975])
            assert numbers(table[row][column]) == pytest.approx(expected, rel=0.005)
        assert numbers(table["Catch in 2024 (t)"][column]) == [round(fit.catch[-1])]
        yellow = numbers(table["Yellow: B < Bmsy, F ≤ Fmsy"][column])
        assert yellow == pytest.approx([100 * np.mean((stock < 1) & (harvest <= 1))], abs=0.1)


def test_the_advice_and_the_matrix_follow_from_the_forecast(page, forecast):
    last = forecast.query("year == 2032")
    green = (
        ((last["stock"] >= 1) & (last["harvest"] <= 1)).groupby(last["run"], observed=True).mean()
    )
    chances = dict(zip(TACS, (100 * green + 1e-9).astype(int), strict=True))
    matrix = page.table("probability (%) of both")
    assert {x: int(matrix[f"{x:,} t"][-1]) for x in TACS} == chances
    best = max(x for x in TACS if chances[x] >= 60)
    assert best < max(TACS)
    assert (
        f"From 2027, {best:,} t gives a probability of {chances[best]}%" in page.sections["Summary"]
    )
    said = page.sections["Projections"]
    assert "a catch of 7,100 t in 2025 and a catch of 7,200 t in 2026" in said
    assert "Each strategy starts in 2027" in said


def test_the_summary_names_every_check_that_any_scenario_does_not_pass(page, fits, hindcast):
    table = page.table("Each verdict is")
    opening = page.sections["Summary"].partition("Checks. ")[2].splitlines()[0]
    lists = dict(re.findall(r"(Fail|Warn|Skipped): (.*?)(?=\. Warn:|\. Skipped:|\.$)", opening))
    for column, (name, fit) in enumerate(fits.items()):
        for _, row in fit.check(hindcast if name == "base" else None).iterrows():
            assert table[row["check"]][column].startswith(row["status"])
            if row["status"] != "pass":
                named = re.escape(row["check"]) + rf" \((all\)|[^)]*{re.escape(name)})"
                assert re.search(named, lists[row["status"].capitalize()])


def test_the_audit_gives_what_each_model_used(page, folder, fits):
    (rows,) = (x for caption, x in page.tables.items() if "Every prior" in caption)
    (K,) = (row for row in rows if row[0].startswith("Carrying capacity"))
    assert numbers(K[1])[:2] == pytest.approx([8 * fits["base"].catch.max(), 0.833], rel=1e-3)
    assert ["Catchability of Longline", "<b>alt"] in [[row[0], row[2]] for row in rows]
    settings = pd.read_csv(folder / "Settings_example_base.csv", index_col=0).index
    assert "prior on K" in settings and not {"BmsyK", "projection", "shape_CV"} & set(settings)
    assert all(x in page.sections["Data and model"] for x in fits["base"].input.sources)


def test_rs_names_stay_in_the_csv_files(page, folder):
    text = " ".join(page.sections.values()).partition("Files. The report needs")[0]
    assert not re.findall(
        r"\b(B_Bmsy\.cur|mu|lci|SBmsy|q\.\d|tau2|sigma2|BtoBmsy_last|bmsyk|Passed|Failed)\b", text
    )
    assert "<b>alt" in text
    results = pd.read_csv(folder / "Results_example_base.csv", index_col=0)
    assert list(results) == ["mu", "lci", "uci"] and "B_Bmsy.cur" in results.index
    assert len(list(folder.glob("Results_*"))) == 2


def test_the_toml_file_repeats_the_fit_and_its_forecast(folder, example_fit, forecast):
    again = read_assessment(folder / "Repeat_example_base.toml")
    fit = jb.fit_jabba(again.input, **again.fit_arguments, cores=1, verbose=False)
    np.testing.assert_array_equal(fit.draws["K"], example_fit.draws["K"])
    pd.testing.assert_frame_equal(jb.fw_jabba(fit, **again.steps["projection"].arguments), forecast)
    assert again.steps["retrospective"].arguments["peels"] == [1, 2]


LIFE = {"Linf": 110, "k": 0.35, "t0": -0.6, "aW": 1.4e-5, "bW": 3.1, "mat": (80, 92), "M": 0.37}
BUILDS = {
    "catch only": lambda d: jb.build_jabba(d["catch"], b_prior=(0.5, 0.2, None, "bbmsy")),
    "options": lambda d: jb.build_jabba(
        **d,
        r_prior=np.array([0.3, 0.2]),
        catch_cv=d["catch"].assign(Catch=0.15),
        q_creep={"Longline": (0.01, 0.01)},
        b_prior=[(0.6, 0.3, 2000, "bk"), (0.3, 0.2, 2015, "bk")],
        regimes=[2005],
        projection=True,
    ),
    "select": lambda d: jb.build_jabba_select(
        **d, life=LIFE | {"h": 0.65, "amax": 14}, selex=(70, 84), cv={"M": 0.2, "h": 0.1}, n=50
    ),
}


@pytest.mark.parametrize("build", BUILDS.values(), ids=BUILDS)
def test_the_toml_file_builds_the_same_model(example_fit, build, tmp_path):
    jbinput = build(jb.example_data())
    text = repeating_toml(Analysis("a", "a", dataclasses.replace(example_fit, input=jbinput)))
    (tmp_path / "a.toml").write_text(text)
    for name, table in input_tables(jbinput).items():
        table.to_csv(tmp_path / f"Input_{name}_a.csv", index=False)
    assert jbinput.differences(read_assessment(tmp_path / "a.toml").input) == []
    assert "verbose" not in tomllib.loads(text)["build"]


def test_an_edited_input_gets_no_toml_file(named, tmp_path, read):
    fit = named(scenario="edited")
    fit.input.jagsdata["r.pr"] = np.array([0.5, 0.1])
    page = read(jb.write_report(fit, tmp_path))
    assert "No TOML file can repeat edited" in page.sections["Record of the run"]
    assert "median 0.5, log sd 0.1" in page.table("Every prior")["Intrinsic growth rate r"][0]


def test_an_ensemble_pools_by_its_weights(fits, tmp_path, read):
    lifted = dict.fromkeys(("rhat", "ess"), False)
    ensemble = jb.pool_runs(fits, weights=[3, 1], screen=lifted)
    page = read(jb.write_report(ensemble, tmp_path))
    assert "pooled over 2 of 2 members" in page.sections["Summary"]
    for level, MSY in zip(
        [0.5, 0.025, 0.975], numbers(page.table("Stock status")["MSY (t)"][0]), strict=True
    ):
        ends = MSY + np.array([[-5], [5]]) * 10 ** (np.log10(MSY) // 1 - 3)  # three figures shown
        below = [np.mean(fit.posteriors["MSY"] <= ends, axis=1) for fit in fits.values()]
        low, high = np.average(below, axis=0, weights=[3, 1])
        # The second member, with a quarter of the weight, supplies a sample of its draws.
        error = 0.25 * np.sqrt(level * (1 - level) / (ensemble.kobe["member"] == "<b>alt").sum())
        assert low - 4.5 * error <= level <= high + 4.5 * error


def test_results_that_pool_the_scenarios_are_reported_as_the_pools(
    fits, tmp_path, read, monkeypatch
):
    monkeypatch.setattr(Analysis, "figures", lambda *_: [])
    forecast = jb.fw_jabba(fits, "F", "ratio", imp_values=1, nyears=3, weights=[3, 1])
    forecast.attrs.clear()  # as it comes from R
    advice = jb.catch_advice(fits, weights=[3, 1])
    page = read(jb.write_report(fits, tmp_path, forecast=forecast, advice=advice))
    assert f"Advice. {advice.headline}" in " ".join(page.sections["Summary"].split())
    assert "pooled over 2 of 2 members" in page.sections["Summary"]
    assert "each scenario alone" in page.sections["Stock status"]
    assert "by member" in page.sections["Projections"]
    assert pd.read_csv(tmp_path / "Ensemble_members.csv")["weight"].tolist() == [0.75, 0.25]


def test_a_forecast_of_another_scenario_is_pointed_out(named, forecast, tmp_path, read):
    page = read(jb.write_report(named(scenario="other"), tmp_path, forecast=forecast))
    assert "one message" in page.sections["Summary"]
    assert "was made from 'base'" in page.table("Messages")["The report"][0]


def test_results_that_fit_no_scenario_are_refused(fits, forecast, hindcast, tmp_path):
    pooled = jb.fw_jabba(fits, weights=[3, 1], thin=10)
    for given, arguments, message in [
        (fits, {"forecast": forecast.assign(stock=1.0)}, "which scenario"),
        (fits, {"forecast": pooled, "advice": jb.catch_advice(fits)}, "same weights"),
        (fits, {"forecast": {"bsae": forecast}}, "Did you mean 'base'"),
        (fits["<b>alt"], {"hindcast": hindcast}, "belongs to another fit"),
        (fits, {"format": "pdf"}, "'html'.*'docx'"),
        (fits, {"advice": 5000}, "advice must be"),
        (forecast, {}, "not a DataFrame"),
        ({}, {}, "not a dict"),
    ]:
        with pytest.raises(jb.InputError, match=message):
            jb.write_report(given, tmp_path / "out", **arguments)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "write",
    [
        jb.write_report,
        jb.JabbaFit.save_csvs,
        lambda fit, folder: jb.jbplot_catch(fit, output_dir=folder, res=20),
    ],
)
def test_names_that_join_alike_keep_their_own_files(named, tmp_path, write):
    def written():
        return {x.name: x.stat().st_mtime_ns for x in tmp_path.glob("[!.]*a_b_c*")}

    first, second = named(assessment="a_b", scenario="c"), named(assessment="a", scenario="b_c")
    write(first, tmp_path)
    before = written()
    assert all(re.search(r"_a_b_c\.\w+$", name) for name in before)  # R's names
    write(second, tmp_path)
    assert before.items() < written().items() and len(written()) == 2 * len(before)
    write(first, tmp_path)
    assert len(written()) == 2 * len(before)


def test_a_notebook_shows_tables_with_names_as_text(named, hindcast, example_fit):
    fit = named(scenario="<i>x")
    for result, words in [
        (fit.input, "Carrying capacity K"),
        (fit, "B/Bmsy in 2024"),
        (hindcast, "Mohn's rho"),
        (jb.compare(example_fit, fit), "AGREE"),
        (jb.pool_runs([fit], screen=dict.fromkeys(("rhat", "ess"), False)), "95% interval"),
    ]:
        html = result._repr_html_()
        assert "<table" in html and words in html and "<i>" not in html
