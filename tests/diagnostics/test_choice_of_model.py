"""The checks that say when a life history makes JABBA the wrong model."""

import dataclasses

import numpy as np
import pytest

import pyjabba as jb
from pyjabba.analysis.checklist import model_checks
from pyjabba.app.toml.assessment import read_assessment
from pyjabba.life import exposure
from pyjabba.report.findings import Analysis
from pyjabba.report.record import input_tables, repeating_toml
from tests.aspm.stock import LIFE
from validation.experiments import mako, marlin

pytestmark = pytest.mark.filterwarnings("ignore::pyjabba.JabbaWarning")


def built(life, selectivity):
    prior = jb.asem_prior(life, selectivity, cv={"M": 0.1}, n=50)
    return jb.build_jabba(**jb.example_data(), r_prior=prior, verbose=False)


def test_the_ages_and_the_shelter_follow_a_closed_form():
    life = jb.LifeHistory(
        weight_at_age=[1] * 5, maturity_at_age=[0, 0, 0, 1, 1], M=np.log(2), h=0.7, amax=4
    )
    found = exposure(life, jb.Selectivity(at_age=[0, 0.8, 0.8, 0.4, 0.2]))
    assert found == pytest.approx((0.5, 2.5, (2 * 0.5 + 0.75) / 3))


@pytest.mark.parametrize(
    ("life", "selectivity", "holds"),
    [
        (mako.LIFE, mako.SELECTIVITY, [False, False]),
        (mako.LIFE, {"SL50": 2.5, "SL95": 4, "by": "age"}, [False, True]),
        (mako.LIFE, {"SL50": 19, "SL95": 22, "by": "age"}, [True, False]),
        (marlin.FEMALES, marlin.WHITE_MARLIN_SELECTIVITY, [True, True]),
        (LIFE.replace(amax=14), (70, 84), [True, True]),
    ],
    ids=["mako", "no dome", "no lag", "white marlin", "example"],
)
def test_the_mako_fails_and_the_marlin_and_the_example_pass(life, selectivity, holds):
    assert [x.holds for x in built(life, selectivity).model.assumptions] == holds


def test_the_verdict_survives_rebuilding_saving_and_r(tmp_path):
    jbinput = built(mako.LIFE, mako.SELECTIVITY).without_index("Survey").rebuild(K_prior=(3e5, 1))
    fit = jbinput.fit("nuts", ni=100, nb=50, nc=1, verbose=False)
    jb.write_r(fit, tmp_path / "fit.rds")
    for again in jb.load_fit(fit.save(tmp_path / "fit.nc")), jb.read_r(tmp_path / "fit.rds"):
        assert [(x.status, "build_aspm" in x.advice) for x in model_checks(again)] == [
            ("fail", True)
        ] * 2
    assert (
        jbinput.rebuild(r_prior=jb.asem_prior(LIFE, (70, 84), cv={"M": 0.1}, n=9))
        .model.assumptions[0]
        .holds
    )
    page = jb.write_report(fit, tmp_path).read_text(encoding="utf-8")
    summary = page[page.index("JABBA is the wrong model") : page.index("Checks.")]
    assert "build_aspm" in summary


def test_the_verdict_survives_the_reports_toml_file(example_fit, tmp_path):
    jbinput, path = built(mako.LIFE, mako.SELECTIVITY), tmp_path / "again.toml"
    for name, table in input_tables(jbinput).items():
        table.to_csv(tmp_path / f"Input_{name}_a.csv", index=False)
    text = repeating_toml(Analysis("a", "a", dataclasses.replace(example_fit, input=jbinput)))
    path.write_text(text)
    assert read_assessment(path).input.model.assumptions == jbinput.model.assumptions != ()
    for wrong, message in ("[2, 20]", "must be three numbers"), ("[2, 20, 90]", "at most 1"):
        path.write_text(text.replace("exposure =", f"exposure = {wrong} #"))
        with pytest.raises(jb.InputError, match=message):
            read_assessment(path)


@pytest.mark.parametrize(("main", "holds"), [("young", [False, True]), ("old", [True, False])])
def test_jabba_select_is_judged_by_the_gear_that_takes_the_most(main, holds):
    tables = jb.example_data()
    catch = tables["catch"].pop("Catch")
    selex = {
        "young": {"SL50": 2.5, "SL95": 4, "by": "age"},
        "old": {"SL50": 19, "SL95": 22, "by": "age"},
    }
    tables["catch"] = tables["catch"].assign(**{x: catch * (1 + (x == main)) for x in selex})
    select = {"young": "young", "old": "old", "Longline": "young", "Survey": "young"}
    jbinput = jb.build_jabba_select(
        **tables, life=mako.LIFE, selex=selex, select=select, cv={"M": 0.1}, n=50, verbose=False
    )
    for each in jbinput, jbinput.without_index("Survey"), jbinput.rebuild(SELECT=False):
        assert [x.holds for x in each.model.assumptions] == holds


def test_a_fit_without_a_life_history_has_no_such_check():
    assert not jb.build_jabba(**jb.example_data(), verbose=False).model.assumptions
