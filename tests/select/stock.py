"""A small invented assessment that uses most of JABBA-Select's features."""

import numpy as np
import pandas as pd

import pyjabba as jb

YEARS = np.arange(2001, 2017)
LIFE = jb.LifeHistory(Linf=100, k=0.25, t0=-0.5, aW=1e-5, bW=3, mat=(55, 65), M=0.3, h=0.7, amax=12)
SELEX = {"small": (35, 42), "large": (62, 70), "dome": (20, 25, 45, 0.3, 0.1)}
SELECT = {
    "trawl": "small",
    "line": "large",
    "survey": {"selectivity": "dome", "units": "numbers"},
}


def table(**columns):
    return pd.DataFrame({"Year": YEARS} | columns)


def tables():
    """The trawl gives way to the line; 2001 and 2008 have no catch, and the survey never has."""
    trawl = np.r_[0, np.linspace(60, 130, 6), 0, np.linspace(70, 10, 8)]
    line = np.r_[np.zeros(5), 20, 30, 0, np.linspace(30, 90, 8)]
    noise = np.random.default_rng(3).lognormal(0, 0.1, (2, len(YEARS)))
    cpue, survey = noise * [np.linspace(1, 0.5, 16), np.linspace(50, 38, 16)]
    cpue[:2], survey[:6] = np.nan, np.nan
    return {"catch": table(trawl=trawl, line=line), "cpue": table(line=cpue, survey=survey)}


def build(**changes):
    arguments = tables() | {
        "life": LIFE,
        "selex": SELEX,
        "select": SELECT,
        "cv": {"M": 0.2, "h": 0.1},
        "n": 100,
        "SB0_prior": (1200, 0.4),
        "psi_prior": (0.9, 0.1),
        "fixed_obsE": 0.08,
        "pr_proc": (4, 0.02),
        "proc_dev_all": 2004,
        "SBmsy_SB0": 0.4,
        "verbose": False,
    }
    return jb.build_jabba_select(**arguments | changes)


def equilibrium(selected, F, M=0.3, h=0.7):
    """LIFE's SB, EB, exploitable numbers and yield by Eqs. 5 to 10, for one unfished recruit."""
    length = 100 * (1 - np.exp(-0.25 * (np.arange(13) + 0.5)))
    weight, mature = 1e-5 * length**3, logistic(length, 55, 65)
    s = selected(length)
    Z = M + s * np.asarray(F)[..., None]
    N = np.exp(Z - Z.cumsum(axis=-1))
    S, S0 = N @ (weight * mature), np.exp(-M * np.arange(13)) @ (weight * mature)
    R = (4 * h * S - (1 - h) * S0) / (S * (5 * h - 1))
    caught = (N * (Z - M) / Z * (1 - np.exp(-Z))) @ weight
    return {"P": R * S / S0, "SB": R * S, "EB": R * (N @ (s * weight)), "EN": R * (N @ s)} | {
        "yield": R * caught
    }


def logistic(length, L50, L95):
    return 1 / (1 + 19 ** (-(length - L50) / (L95 - L50)))
