"""``ss3_to_aspm`` and ``pyjabba ss3 --model aspm``. Stock Synthesis itself checks the dynamics."""

import functools
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pyjabba as jb
from pyjabba.app.toml.assessment import read_assessment
from pyjabba.bridges.ss3.convert import run_numbers, run_stock
from pyjabba.studies.mse.aged import synthesis_stock
from tests.ss3 import synthetic
from tests.ss3.test_ss3_command import ss3
from validation.studies import ss3_aspm

pytestmark = pytest.mark.filterwarnings("ignore::pyjabba.JabbaWarning")


def edited(run, **tables):
    return jb.SS3Run(run.name, run.output.elements | tables)


def test_it_takes_the_fleets_biology_and_indices(run):
    made = jb.ss3_to_aspm(run, cv={})
    model = made.input.model
    assert [x.name for x in model.fleets] == synthetic.FLEETS[:2]
    assert_allclose(model.reported_catch, run.catch.sum(axis=1))
    assert_allclose(model.stock.weight[0, 1], synthetic.weight(2), rtol=1e-6)
    second = model.biology.central[1][model.fleets[1].curves[0]]
    assert_allclose(second[0, 0], 2 * synthetic.selectivity(2))
    assert_allclose(model.fleets[1].weight, 2 * model.fleets[0].weight, rtol=1e-6)
    assert made.input.arguments["index_units"] == {"2_PS": "numbers", "Survey": "weight"}


def test_a_wide_gap_is_given_in_percent_with_its_causes(run):
    with pytest.warns(jb.JabbaWarning, match="because the run has 2 seasons.*2 areas") as told:
        made = jb.ss3_to_aspm(run)
    gap = (made.replay / run.timeseries["spawning_output"] - 1).abs().max()
    assert gap > 0.05 and any(f"is {gap:.1%}" in str(x.message) for x in told)


def test_unfished_recruits_are_not_summed_over_the_seasons(run):
    stock = run_stock(run.output).life.at_age()
    at_1 = sum(synthetic.numbers(1999, area, sex)[1] for area in (1, 2) for sex in (1, 2))
    assert run_numbers(run.output, stock)[0] == pytest.approx(at_1 * np.exp(0.3))


def test_a_run_without_an_index_is_refused(read_text):
    with pytest.raises(jb.InputError, match="needs an index"):
        jb.ss3_to_aspm(read_text(synthetic.Run().report(without=["INDEX_2"])))


@pytest.mark.parametrize("name", ["simple_3.30.25", "bluefin_3.24", "vermilion_mixed_units_3.24"])
def test_the_replay_follows_stock_synthesis(reference, name):
    run = jb.read_ss3(reference / "ss3" / name)
    made = jb.ss3_to_aspm(run)
    assert_allclose(made.replay, run.timeseries["spawning_output"], rtol=0.02)
    assert not any("own estimates" in x for x in made.remarks)


def test_the_replay_and_its_study_notice_wrong_catches(reference):
    run = jb.read_ss3(reference / "ss3/simple_3.24")
    table = run.output.table("timeseries")
    run = edited(run, timeseries=table.assign(**{"dead(B):_1": 0.95 * table["dead(B):_1"]}))
    found = ss3_aspm.replayed(run, jb.ss3_to_aspm(run))
    assert found["warns"] and not found["passes"]


def test_popes_method_is_converted_alike_and_named_for_a_wide_gap(reference):
    """Such a report has harvest rates in place of F, and its catches kill other numbers."""
    run = jb.read_ss3(reference / "ss3/simple_3.24")
    table = run.output.table("timeseries")
    pope = table.rename(columns=lambda x: x.replace("F:_", "Hrate:_"))
    assert_allclose(jb.ss3_to_aspm(edited(run, timeseries=pope)).gap, 0, atol=1e-3)
    for rows, named in (pope, True), (table, False):
        rows = rows.assign(**{"dead(B):_1": 0.95 * rows["dead(B):_1"]})
        remarks = jb.ss3_to_aspm(edited(run, timeseries=rows)).remarks
        assert ["Pope's method" in x for x in remarks if "own estimates" in x] == [named]


def test_discards_that_survive_leave_the_selectivity(reference):
    """The gear is made to take twice as many fish under age 6, and to release half alive."""
    run = jb.read_ss3(reference / "ss3/simple_3.24")
    table, series = run.output.table("ageselex").copy(), run.output.table("timeseries")
    taken = table["Factor"].isin(["Asel2", "sel_nums", "sel*wt"]) & (table["Fleet"] == 1)
    table.loc[taken, list("012345")] *= 2
    series = series.assign(**{"sel(B):_1": 1.2 * series["sel(B):_1"]})
    assert jb.ss3_to_aspm(edited(run, ageselex=table, timeseries=series)).gap.abs().max() < 1e-3


@pytest.mark.parametrize(
    ("name", "told"),
    [
        ("vermilion_mixed_units_3.24", r"4\.3% above .* has other mortality"),
        ("bluefin_3.24", r"5\.0% above .* has other recruits"),
        ("herring_no_hessian_3.30.23", r"12\.3% above .* has other weights"),
    ],
)
def test_a_closed_loop_says_why_it_strays_from_the_forecast(reference, name, told):
    with pytest.warns(jb.JabbaWarning, match=told):
        synthesis_stock(jb.read_ss3(reference / "ss3" / name))


def test_a_closed_loop_that_follows_the_forecast_is_silent(reference):
    with warnings.catch_warnings(action="error", category=jb.JabbaWarning):
        synthesis_stock(jb.read_ss3(reference / "ss3/simple_3.30.25"))


@pytest.mark.parametrize("fleet", ["2_PS", 'a"].b', "year"])
def test_the_command_writes_the_model_that_python_builds(tmp_path, fleet):
    (tmp_path / "Report.sso").write_text(synthetic.Run().report().replace("2_PS", fleet))
    assert ss3(tmp_path, "--model", "aspm", "-o", tmp_path / "out").exit_code == 0
    models = read_assessment(tmp_path / "out/assessment.toml").input, jb.ss3_to_aspm(tmp_path).input
    written, direct = (x.model.posterior() for x in models)
    x = direct.plain_x(2e3)
    for name, values in direct.nodes(x, plain=True).items():
        assert_allclose(written.nodes(x, plain=True)[name], values, rtol=1e-3, err_msg=name)


@pytest.mark.parametrize("more", [["--select"], ["--years", 2002, 2005]])
def test_the_command_refuses_options_of_other_models(folder, more):
    assert ss3(folder, "--model", "aspm", *more).exit_code == 2


def test_the_report_has_three_models_side_by_side(tmp_path, monkeypatch):
    report = synthetic.Run().report().replace("Recr_Virgin", "SSB_Virgin 1259 0\nRecr_Virgin")
    (tmp_path / "Report.sso").write_text(report)
    monkeypatch.setattr(jb, "fit_jabba", functools.partial(jb.fit_jabba, ni=200, nb=100, nt=1))
    result = ss3(tmp_path, "--model", "aspm", "--report", "-o", tmp_path)
    assert result.exit_code == 0, result.output
    page = (tmp_path / "report/report.html").read_text(encoding="utf-8")
    assert all(f">{name}</th>" in page for name in ("Stock Synthesis", "ASPM", "JABBA"))
    assert "2 seasons" in page


def test_a_yield_without_a_peak_is_named(reference):
    with pytest.warns(jb.JabbaWarning, match="h = 1, yield has no peak"):
        jb.ss3_to_aspm(reference / "ss3/anchovy_seasonal_3.30.18")


def test_every_index_sees_what_it_saw_in_the_run(reference):
    """The larval index is of spawning output, which this run calls numbers."""
    run = jb.read_ss3(reference / "ss3/vermilion_mixed_units_3.24")
    made = jb.ss3_to_aspm(run)
    assert made.input.arguments["index_selectivity"]["LARVAL"] == "spawning"
    assert not any("trend that" in x for x in made.remarks)
    table = run.output.table("cpue")
    drifting = table.assign(
        **{x: table[x] * 1.03 ** (table["Yr"] - 2000) for x in ("Vuln_bio", "Exp")}
    )
    assert any("trend that" in x for x in jb.ss3_to_aspm(edited(run, cpue=drifting)).remarks)
