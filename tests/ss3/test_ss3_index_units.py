"""What an index measures, which version 3.24 shows only in the values that it expects."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pyjabba as jb
from pyjabba.bridges import choose_indices
from tests.mse.conftest import run as closed_loop
from tests.ss3 import synthetic
from tests.ss3.synthetic import YEARS, Run, line, spawning_output

pytestmark = pytest.mark.filterwarnings("ignore::pyjabba.JabbaWarning")

SEEN = YEARS[1:]
DEVIATIONS = np.exp(0.1 * (SEEN - 2004))


def spawners(years, areas=(1, 2)):
    return np.array([sum(spawning_output(year, area) for area in areas) for year in years])


class Expecting(Run):
    """A run of version 3.24 in which one fleet's index is set against the given values."""

    def __init__(self, expected, fleet=3):
        super().__init__(old=True)
        self.expected, self.fleet = expected, fleet

    def indices(self):
        yield "Fleet Name Yr Seas Vuln_bio Obs Exp SE Like Use"
        for year, x in zip(SEEN, self.expected, strict=True):
            yield line(self.fleet, synthetic.FLEETS[self.fleet - 1], year, 1, x, x, x, 0.2, 0, 1)


@pytest.mark.parametrize(
    ("units", "expected"),
    [
        ("biomass", 1.01 * spawners(SEEN)),
        ("spawning output", spawners(SEEN)),
        ("spawning output", spawners(SEEN, areas=[1])),
        ("spawning output", spawners(SEEN - 1)),  # observed in a season before that of spawning
        ("recruitment deviations", DEVIATIONS),
        ("recruitment deviations", np.r_[1, DEVIATIONS[1:]]),  # SS3 ignores an early deviation
        ("spawning output times recruitment deviations", spawners(SEEN) * DEVIATIONS),
        ("recruitment", 290 * DEVIATIONS),
        ("depletion", spawners(SEEN, areas=[1]) / spawners([1999])),
    ],
)
def test_each_special_selectivity_pattern_is_recognised(units, expected, read_text):
    run = read_text(Expecting(expected).report())
    assert run.fleets.loc["Survey", "index_units"] == units
    kept = {"Survey": units} if units in ("biomass", "spawning output") else {}
    assert choose_indices(run.output, None, aged=True).units == kept


def test_a_survey_of_age_0_is_not_taken_for_an_index_of_recruitment(read_text, monkeypatch):
    monkeypatch.setattr(synthetic, "selectivity", lambda fleet: 1.0 * (synthetic.AGES == 0))
    run = read_text(Expecting(290 * DEVIATIONS, fleet=4).report())
    assert run.fleets.loc["Recdev", "index_units"] == "numbers"


def test_an_index_that_is_not_of_abundance_is_kept_only_with_a_note(run):
    for aged in False, True:
        chosen = choose_indices(run.output, ["Recdev"], aged)
        assert chosen.units == {"Recdev": "biomass"}
        assert "Recdev measures recruitment deviations, but is taken as" in chosen.notes[0]


def test_a_fleets_index_of_depletion_follows_the_spawners_and_not_the_fleet(read_text):
    run = read_text(Expecting(spawners(SEEN) / spawners([1999]), fleet=2).report())
    made = jb.ss3_to_select(run, indices=["2_PS"])
    select = made.tables["select"].set_index("Fleet")
    assert select.loc["2_PS spawners", "Selectivity"] != select.loc["2_PS", "Selectivity"]
    assert select.loc["2_PS spawners", "CPUE.units"] == 1
    jb.build_jabba_select(**made.arguments(), n=20, verbose=False)


@pytest.fixture(scope="module")
def snapper(reference):
    """Its larval index is of spawning output, which the report calls numbers."""
    return jb.read_ss3(reference / "ss3/vermilion_mixed_units_3.24")


def test_jabba_select_follows_a_real_index_of_spawners(snapper):
    made = jb.ss3_to_select(snapper, indices=["LARVAL"])
    curve = jb.build_jabba_select(**made.arguments(), n=20, verbose=False).ebsb
    assert set(curve["units"]) == {"weight"}
    assert np.ptp(np.log(curve["EB_SB"])) < 0.05  # in proportion to the spawners, at any depletion


def test_a_closed_loop_follows_a_real_index_of_spawners(snapper):
    seen = []
    watch = jb.Procedure(lambda data: seen.append(data.cpue) or 0, delay=0)
    result = closed_loop(snapper, watch, years=8, stochastic=False)
    stock = pd.Series(result.arrays("only")["stock"][0], snapper.years[-1] + np.arange(1, 9))
    ratio = (seen[-1].set_index("Year")["LARVAL"] / stock).dropna()
    assert len(ratio) > 2
    assert_allclose(ratio, ratio.mean(), rtol=1e-6)
