"""F by fleet, dynamic B0, the plots of a run, and its report."""

import numpy as np
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

import pyjabba as jb
from pyjabba.app.cli.main import main
from tests.ss3 import synthetic
from tests.ss3.synthetic import YEARS, Run

pytestmark = pytest.mark.filterwarnings("ignore::pyjabba.JabbaWarning")


def lines(figure, panel=0):
    return [line.get_ydata() for line in figure.axes[panel].lines]


def test_F_is_weighted_by_the_length_of_a_season_and_a_harvest_rate_is_not(run):
    assert_allclose(run.fishing_mortality, [[0.5 * (0.2 + 0.4), 0.01 + 0.02]] * len(YEARS))
    assert_allclose(lines(jb.jbplot_ss3(run, "fishing"), 1), run.fishing_mortality.T)


def test_dynamic_b0_sums_the_areas(run):
    assert_allclose(run.dynamic_b0["depletion"], 1 - 0.05 * (YEARS - 2000))
    assert_allclose(run.dynamic_b0["fished"], run.timeseries["spawning_output"])


def test_a_dynamic_b0_that_stops_early_is_not_used(report, read_text):
    cut = report[: report.rindex("2006 TIME")] + "\n"
    with pytest.raises(jb.MissingResultError, match="no Dynamic_Bzero"):
        _ = read_text(cut).dynamic_b0


def test_biomass_by_age_group(run):
    figure = jb.jbplot_ss3(run, ages=[(3, 5)])
    at_age = [sum(synthetic.biomass(y, a, s) for a in (1, 2) for s in (1, 2)) for y in YEARS]
    assert_allclose(lines(figure, 1), [np.array(at_age)[:, 3:6].sum(axis=1)], rtol=1e-6)
    assert_allclose(lines(figure, 3), [(1 - 0.05 * (YEARS - 2000)) / 0.95], rtol=1e-6)


def test_selectivity_is_drawn_against_maturity(run):
    first, second, _, maturity = lines(jb.jbplot_ss3(run, "selectivity"))
    assert_allclose([first, second], [synthetic.selectivity(1), 2 * synthetic.selectivity(2)])
    assert_allclose(maturity, Run().maturity)


def test_an_index_that_the_run_ignored_is_marked(run):
    headings = [ax.get_title("left") for ax in jb.jbplot_ss3(run, "indices").axes]
    assert [heading.endswith("= 0)") for heading in headings] == [True, False, False, False]


def test_a_fit_is_drawn_beside_the_yield_curve(run, example_fit):
    own, _, fitted = lines(jb.jbplot_ss3(run, "yield", example_fit))
    assert (own.max(), fitted.max()) == (300, example_fit.pfunc["SP"].max())


@pytest.mark.parametrize(
    "arguments",
    [{"kind": "catch"}, {"kind": "life", "ages": [(1, 2)]}, {"ages": (3, 5)}, {"ages": []}],
)
def test_bad_arguments_are_refused(run, arguments):
    with pytest.raises(jb.InputError):
        jb.jbplot_ss3(run, **arguments)


def test_the_command_reports_what_it_can_beside_a_fit(tmp_path):
    folder = Run().write(tmp_path / "run", without=["SPAWN_RECRUIT"])
    report = folder / "Report.sso"
    report.write_text(report.read_text().replace("Recr_Virgin", "SSB_Virgin 1259 0\nRecr_Virgin"))
    result = CliRunner().invoke(main, ["ss3", str(folder), "-o", str(tmp_path), "--report"])
    assert result.exit_code == 0, result.output
    page = (tmp_path / "report/report.html").read_text("utf-8")
    assert all(x in page for x in ("JABBA beside the run", "no SPAWN_RECRUIT", "Left out index"))
    assert "first look" in page and "summed as fleets" not in result.output
    drawn = {path.name.split("_")[0] for path in (tmp_path / "report").glob("SS3*.png")}
    assert drawn == {
        f"SS3{x}" for x in ("Life", "Selectivity", "Fishing", "Indices", "Biomass", "Yield")
    }
