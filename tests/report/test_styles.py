"""The summary that gets copied, against the draws and against ICES's own R packages."""

import json
import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import tomli_w

import pyjabba as jb
from pyjabba.app.example import write_example
from pyjabba.app.toml.assessment import read_assessment
from pyjabba.report.style import ices_rounded
from tests.select.stock import build as build_select

pytestmark = [
    pytest.mark.filterwarnings("ignore::pyjabba.JabbaWarning"),
    pytest.mark.usefixtures("without_figures", "without_checks"),
]

TACS = [3000, 6000, 20000]


@pytest.fixture(scope="module")
def without_checks():
    """These parts refit the model or draw figures, and have their own tests."""
    with pytest.MonkeyPatch.context() as patch:
        for part in "checklist_blocks", "detail_blocks", "ensemble_blocks":
            patch.setattr(f"pyjabba.report.writing.{part}", lambda *_: [])
        row = {"check": "Any", "criterion": "fit", "status": "pass", "result": "", "advice": ""}
        patch.setattr("pyjabba.report.findings.check_fit", lambda *_: [row])
        yield


@pytest.fixture(scope="module")
def forecast(example_fit):
    return jb.fw_jabba(example_fit, "Catch", "abs", imp_values=TACS, nyears=12)


@pytest.fixture(scope="module")
def doubled(example_fit):
    """The same stock, with twice the catch."""
    catch = example_fit.input.tables.catch
    inp = example_fit.input.rebuild(catch=catch.assign(Catch=2 * catch["Catch"]), scenario="two")
    return inp.fit("laplace", verbose=False)


def numbers(text):
    return [float(x.replace(",", "")) for x in re.findall(r"-?\d[\d,.]*", text)]


def ahead(forecast, year, column):
    """By TAC and draw."""
    return forecast.query("year == @year")[column].to_numpy().reshape(len(TACS), -1)


def test_the_summary_table_holds_the_quantiles_of_the_draws(example_fit):
    table, nodes = jb.summary_table(example_fit, interval=0.8), example_fit.posteriors
    B = nodes["SB"][:, len(example_fit.yr) - 1]
    F = nodes["estC"][:, -1] / B
    draws = {"MSY": nodes["MSY"], "Fmsy": nodes["Hmsy"], "Bmsy": nodes["SBmsy"]}
    draws |= {"F/Fmsy": F / nodes["Hmsy"], "B/Bmsy": B / nodes["SBmsy"], "B/B0": B / nodes["K"]}
    assert list(table.index) == list(draws) and list(table) == ["median", "lower", "upper"]
    np.testing.assert_allclose(table, np.quantile([*draws.values()], [0.5, 0.1, 0.9], axis=1).T)
    assert table.attrs["year"] == 2024


def test_a_pools_summary_is_that_of_the_weighted_mixture(example_fit, doubled):
    fits = [example_fit, doubled]
    table = jb.summary_table(fits, 0.8, weights=[3, 1])
    for row in "MSY", "Bmsy":
        below = [
            np.mean(x.refpts_posterior[[row]].to_numpy() <= table.loc[row].values, 0) for x in fits
        ]
        # Each member supplies at least 250 of its draws, and a quarter of the weight or more.
        assert np.average(below, 0, [3, 1]) == pytest.approx([0.5, 0.1, 0.9], abs=0.04)


def test_iotc_has_its_table_and_its_risks_after_three_and_ten_years(
    example_fit, forecast, tmp_path, read
):
    limits = {"F": 1.3}
    page = read(
        jb.write_report(example_fit, tmp_path, forecast=forecast, style="IOTC", limits=limits)
    )
    table, own = page.table("layout of IOTC"), jb.summary_table(example_fit, 0.8)
    assert numbers(table["MSY (1,000 t) (80% CI)"][0]) == pytest.approx(
        own.loc["MSY"] / 1000, 0.005
    )
    assert table["B2024/B0 (80% CI)"] == ["{:.2f} ({:.2f}–{:.2f})".format(*own.loc["B/B0"])]  # noqa: RUF001
    mean = round(example_fit.catch[-5:].mean())
    assert numbers(table["Average catch 2020 to 2024 (t)"][0]) == [mean]
    stock, harvest = example_fit.kobe["stock"], example_fit.kobe["harvest"]
    yellow = page.table("each Kobe quadrant")["Not subject to overfishing (F/Fmsy ≤ 1)"][0]
    assert numbers(yellow) == pytest.approx([100 * np.mean((stock < 1) & (harvest <= 1))], abs=0.1)
    html = (tmp_path / "report.html").read_text(encoding="utf-8")
    tones = re.findall(r'class="[^"]*?(\w+)"[^>]*>[^<]*\((?:red|orange|yellow|green)\)<', html)
    assert len({re.findall(rf"td\.{x} {{ background: (.+);", html)[0] for x in tones}) == 4
    rows = page.table("the target reference") | page.table("the limit reference")
    assert rows["Reference point and year"][0] == f"{3000 / example_fit.catch[-1]:.0%} (3,000 t)"
    for year in 2027, 2034:
        B, F = ahead(forecast, year, "stock"), ahead(forecast, year, "harvest")
        events = {"B{} < Bmsy": B < 1, "F{} > Fmsy": F > 1, "B{} < Blim": B < 0.4}
        for name, happens in (events | {"F{} > Flim": F > 1.3}).items():
            shown = [numbers(x)[0] for x in rows[name.format(year)]]
            assert shown == pytest.approx(100 * happens.mean(axis=1), abs=1)


def test_a_pool_whose_catches_differ_gives_their_range(example_fit, doubled, tmp_path, read):
    pool = jb.pool_runs([example_fit, doubled], screen=dict.fromkeys(("rhat", "ess"), False))
    forecast = pool.forecast(quant="Catch", type="ratio", imp_values=[0.5, 1], nyears=4)
    page = read(jb.write_report(pool, tmp_path, forecast=forecast, style="IOTC"))
    table, last = page.table("layout of IOTC"), example_fit.catch[-1]
    assert numbers(table["Catch 2024 (t)"][0]) == [round(last), round(2 * last)]
    assert "Bmsy (1,000 t) (80% CI)" in table
    assert "F2028 > Fmsy" in page.table("the target reference")
    assert "2027 and 2034, but the strategies run from 2026 to 2028" in page.sections["Projections"]
    with pytest.warns(jb.JabbaWarning, match="catches differ"):
        path = jb.write_sag(pool, tmp_path / "a.xml", stock="a")
    assert "<Catches>" not in path.read_text()


def test_iccat_takes_the_interval_and_the_goal_and_names_a_collapse(
    example_fit, forecast, tmp_path, read
):
    chances = (
        (ahead(forecast, 2029, "stock") >= 1) & (ahead(forecast, 2029, "harvest") <= 1)
    ).mean(1)
    goal = {"probability": (chances[0] + chances[1]) / 2, "year": 2029}  # only the first meets it
    settings = {"style": "ICCAT", "interval": 0.9, "goal": goal}
    page = read(jb.write_report(example_fit, tmp_path, forecast=forecast, **settings))
    said, stock = " ".join(page.sections["Summary"].split()), example_fit.kobe["stock"]
    assert f"3,000 t gives a probability of {int(100 * chances[0] + 1e-9)}%" in said
    assert "overfishing in 2029" in said and "(90% interval" in said
    table = page.table("layout of ICCAT")
    shown = numbers(table["Relative biomass (B2024/Bmsy)"][0])
    assert shown == pytest.approx(stock.quantile([0.5, 0.05, 0.95]), abs=0.005)
    assert table["Stock status (2024): overfished"][0].startswith(
        "Yes" if stock.median() < 1 else "No"
    )
    again = read_assessment(tmp_path / "Repeat_example_base.toml").style
    assert (again.body, again.interval, again.goal) == tuple(settings.values())
    events = re.findall(r"probability \(%\) of (\w+)", page.sections["Projections"])
    assert events == ["F", "B", "both"]
    future = forecast.query("type == 'prj' and run == 'C20000'")
    failed = ((future["shortfall"] > 0) | (future["BB0"] < 0.01)).groupby(future["iter"]).any()
    (risk,) = re.findall(r"(\d+)% under 20,000 t, by 2036", said.partition("Risk of collapse")[2])
    assert int(risk) == pytest.approx(100 * failed.mean(), abs=1)


def test_ices_has_intervals_on_its_scenarios_and_a_year_past_the_data(example_fit, tmp_path, read):
    advice = jb.catch_advice(example_fit, year=2025, catches={"mine": 6000})
    same = jb.fw_jabba(example_fit, "Catch", "abs", imp_yr=1, imp_values=6000, nyears=2)
    page = read(jb.write_report(example_fit, tmp_path, advice=advice, style="ICES"))

    def quantiles(year, column):
        return same.query("year == @year")[column].quantile([0.5, 0.025, 0.975]).to_numpy()

    _, harvest, stock, *_ = page.table("Annual catch scenarios")["mine"]
    assert numbers(harvest) == [float(ices_rounded(x)) for x in quantiles(2025, "harvest")]
    assert numbers(stock) == [float(ices_rounded(x)) for x in quantiles(2026, "stock")]
    low, median, high, *rest = page.table("Assessment summary")["2025"]
    assert [median, low, high] == list(map(ices_rounded, quantiles(2025, "stock")))
    assert not numbers("".join(rest))
    assert "Files" not in page.sections
    listed = set(pd.read_csv(tmp_path / "Files.csv")["file"])
    assert "SAG_example.xml" in listed
    assert listed | {"Files.csv"} == {x.name for x in tmp_path.glob("[!.]*")}


def test_an_intermediate_catch_that_collapses_the_stock_is_named(example_fit, tmp_path, read):
    advice = jb.catch_advice(example_fit, intermediate_catch=1e7)
    said = read(jb.write_report(example_fit, tmp_path, advice=advice)).sections["Summary"]
    assert "collapses is 100% under the advised catch, by 2026" in said


def test_a_scenario_that_ends_before_the_goal_says_its_own_year(
    example_fit, forecast, tmp_path, read
):
    ahead = {"base": forecast, "short": jb.fw_jabba(example_fit, nyears=3)}
    fits = dict.fromkeys(ahead, example_fit)
    page = read(jb.write_report(fits, tmp_path, forecast=ahead, goal=(0.5, 2030), style="IOTC"))
    assert "overfishing in 2030" in page.sections["Summary"]
    assert "(for 2027) under short" in page.sections["Summary"]


def test_a_pool_with_a_table_of_draws_lacks_the_year_past_the_data(example_fit, tmp_path):
    lifted = dict.fromkeys(("rhat", "ess"), False)
    pool = jb.pool_runs({"fit": example_fit, "table": example_fit.kbtrj}, screen=lifted)
    assert list(jb.summary_table(pool).index) == ["F/Fmsy", "B/Bmsy", "B/B0"]
    with pytest.warns(jb.JabbaWarning, match="no biomass for 2025"):
        text = jb.write_sag(pool, tmp_path / "a.xml", stock="a").read_text()
    assert "<ModelType />" in text  # the other member's type is not known
    assert "<Year>2024<" in text and "<Year>2025<" not in text


def test_the_table_of_scenarios_says_where_their_biomasses_differ(example_fit, tmp_path, read):
    select = build_select().fit("laplace", quickmcmc=True, verbose=False)
    page = read(jb.write_report({"one": example_fit, "two": select}, tmp_path))
    assert "Bmsy (t)" in page.table("exploitable biomass in 'one' and spawning biomass in 'two'")


def test_spicts_own_scenarios_have_intervals(reference):
    """Under an unchanged F, log F/Fmsy is SPiCT's last one, after 17 more steps of its walk."""
    folder = reference / "spict" / "rjh.27.9a"
    theirs = json.loads((folder / "expected.json").read_text("utf-8"))
    advice = jb.catch_advice(jb.build_spict(folder / "input.rds").fit(verbose=False), year=2024)
    last, ends = theirs["FFmsy"], advice.intervals(0.95)
    sd = np.hypot(np.log(last["hi"] / last["est"]) / 1.96, theirs["sdf"]["est"] * np.sqrt(17 / 16))
    expected = last["est"] * np.exp(np.array([-1.96, 1.96]) * sd)
    np.testing.assert_allclose(ends.loc["F unchanged", "F/Fmsy"], expected, rtol=0.001)
    np.testing.assert_allclose(ends["B/Bmsy"].prod(axis=1) ** 0.5, advice.table["B/Bmsy"])


#: What icesRound of icesAdvice 2.1.1 gives, under R 4.2.
ROUNDED = {
    **{0.123456: "0.123", 0.2468: "0.25", 1.0: "1.00", 1.996: "2.00", 2.0: "2.0", 0.0: "0.00"},
    **{0.0996: "0.100", 9.96: "10.0", -33.33: "-33", 127.4: "127", 256.0: "260", 0.2: "0.20"},
}


def test_rounding_is_that_of_ices():
    assert {x: ices_rounded(x) for x in ROUNDED} == ROUNDED


def test_the_xml_has_the_fit_the_rule_and_text_as_text(example_fit, tmp_path):
    advice = jb.catch_advice(example_fit, jb.HarvestRule(trigger=0.6, limit=0.25))
    stock, info = "a</StockCode>&é\x01", {"StockCategory": 2, "ContactPerson": "<me>"}
    path = jb.write_sag(example_fit, tmp_path / "a.xml", stock=stock, advice=advice, info=info)
    root = ElementTree.parse(path).getroot()
    fields = {x.tag: x.text for x in root}
    expected = {"StockCode": stock[:-1] + "\ufffd", "ContactPerson": "<me>", "StockCategory": "2"}
    expected |= {"AssessmentYear": "2025", "MSYBtrigger": "0.6", "Blim": "0.25", "Flim": "1.7"}
    assert expected.items() <= fields.items()
    rows = [{x.tag: float(x.text) for x in row} for row in root.iter("Fish_Data")]
    table = pd.DataFrame(rows).set_index("Year")
    for tag, quantity in {"StockSize": "BBmsy", "FishingPressure": "FFmsy"}.items():
        own = example_fit.timeseries.sel(quantity=quantity, stat=["lci", "mu", "uci"])
        np.testing.assert_allclose(table.loc[:2024, [f"Low_{tag}", tag, f"High_{tag}"]], own, 1e-6)
    np.testing.assert_allclose(table["Catches"], [*example_fit.catch, np.nan], 1e-6)
    assert rows[-1].keys() == {"Year", "Low_StockSize", "StockSize", "High_StockSize"}
    assert rows[-1]["StockSize"] == pytest.approx(advice.basis.loc[2025, "B/Bmsy"])


BAD = [
    ({"style": "IOTTC"}, "IOTC"),
    ({"interval": 80}, "such as 0.8"),
    ({"goal": 60}, "such as 0.6"),
    ({"goal": {"yaer": 2030}}, "Did you mean 'year'"),
    (
        {"goal": {"year": 2050}},
        "goal is for 2050, but the strategies are projected from 2026 to 2036",
    ),
    ({"limits": {"B": 40}}, "multiple of Bmsy"),
    ({"limits": [1.4, 0.4]}, "limit on B"),
]


@pytest.mark.parametrize(("keys", "message"), BAD)
def test_bad_settings_are_refused_at_once(example_fit, forecast, tmp_path, keys, message):
    with pytest.raises(jb.InputError, match=message):
        jb.write_report(example_fit, tmp_path / "out", forecast=forecast, **keys)
    assert not (tmp_path / "out").exists()
    write_example(tmp_path)
    path = tmp_path / "own.toml"
    document = {"data": {"catch": "catch.csv", "cpue": "cpue.csv"}, "projection": {"nyears": 12}}
    path.write_text(tomli_w.dumps(document | {"report": keys}))
    with pytest.raises(jb.InputError, match=rf"In \[report\].*{message}"):
        read_assessment(path)


def test_each_index_is_drawn_over_its_own_years(example_fit):
    figure = jb.jbplot_cpuefits(example_fit)
    for ax, series in zip(figure.axes, example_fit.model.series, strict=False):
        years = example_fit.yr[np.isfinite(series.observed)]
        assert ax.get_xlim() == pytest.approx((years[0], years[-1]), abs=1)
