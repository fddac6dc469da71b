"""Draws under FishLife's column names. The numbers are invented."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import logit

import pyjabba as jb

LIFE = jb.LifeHistory(Linf=90, k=0.2, t0=-0.5, aW=1e-5, bW=3, mat=(45, 52), M=0.25, h=0.7, amax=18)
GEAR = (40, 48)
MEANS = {"Linf": 90, "k": 0.2, "M": 0.25, "L50": 45, "amax": 18, "h": 0.7}
NATURAL = (
    pd.DataFrame(np.random.default_rng(1).lognormal(0, 0.08, (20, 6)), columns=[*MEANS]) * MEANS
)
LOGS = np.log(NATURAL.drop(columns="h"))
SHORT = LOGS.set_axis(["Loo", "K", "M", "Lm", "tmax"], axis=1)
LONG = ["length_infinity", "growth_coefficient", "natural_mortality", "length_maturity", "age_max"]


def r_from(draws, life=LIFE):
    return jb.asem_prior(life, GEAR, draws=draws).draws["r"]


def test_an_exported_file_gives_the_prior_of_the_natural_values(tmp_path):
    extra = {"tm": 1.2, "Temperature": -1.0, "h": 1.3, "species": "Gadus fictus"}
    SHORT.assign(logitbound_h=logit((NATURAL["h"] - 0.2) / 0.8), **extra).to_csv(tmp_path / "f.csv")
    with pytest.warns(jb.JabbaWarning, match="not used: tm, Temperature, h"):
        assert_allclose(r_from(tmp_path / "f.csv"), r_from(NATURAL), rtol=1e-6)


@pytest.mark.parametrize("spelling", ["log({})", "log.{}."])
def test_the_latest_names_with_a_column_of_ones_own(spelling):
    table = LOGS.set_axis([spelling.format(x) for x in LONG], axis=1).assign(h=NATURAL["h"])
    assert_allclose(r_from(table), r_from(NATURAL), rtol=1e-6)


def test_maturity_by_age_takes_tm():
    with pytest.warns(jb.JabbaWarning, match="not used: Lm"):
        prior = jb.asem_prior(LIFE.replace(mat=(3, 4, 1)), GEAR, draws=SHORT.assign(tm=np.log(3.5)))
    assert_allclose(prior.draws["A50"], 3.5)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (np.exp(SHORT), "stand for logs"),
        (SHORT.assign(Loo=SHORT["Loo"] - np.log(10)), "in cm"),
        (SHORT.assign(K=np.nan), "Draw 1 of K"),
        (SHORT[["K", "M"]], "Unknown column"),
        (pd.DataFrame({"Winfinity": [8.0, 9.0]}), "No column"),
    ],
)
def test_a_table_that_would_be_misread_is_refused(table, message):
    with pytest.raises(jb.InputError, match=message):
        r_from(table)
