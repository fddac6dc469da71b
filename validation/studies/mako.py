"""What a production model makes of a stock that is fished long before it matures.

Winker, Carvalho and Kerwath, "Age-structured biomass dynamics of North Atlantic shortfin mako
with implications for the interpretation of surplus production models", section 3, on a later run
of the Stock Synthesis model. The paper's pattern is the target, and its digits are not.

With the stated settings, K, r and MSY stay within Table 1's intervals even if the indices are made
flat, reversed or inverted. So the study also requires the paper's path of biomass, which falls from
1990 to 2000, rises to 2010 and falls again. The paper shows its projections only as a figure. It
calls the plus group age 31, which is age 30 in this run.
"""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from pyjabba.analysis.forecast import fw_jabba
from pyjabba.base.errors import JabbaWarning
from pyjabba.bridges.ss3.run import SS3Run, read_ss3
from pyjabba.models.jabba.build import JabbaInput, build_jabba
from pyjabba.results.batch import fit_many
from pyjabba.results.fit import JabbaFit
from validation.experiments.claims import all_hold
from validation.reference import reference_path

REFERENCE_CASE: dict[str, Any] = {
    "model_type": "Pella",
    "BmsyK": 0.54,
    "r_prior": (0.024, 0.47),
    "K_prior": (200_000, 2),  # the paper gives none
    "psi_prior": (1, 0.03),
    "sigma_proc": 0.045,
    "proc_dev_all": 1985,
    "fixed_obsE": 0.3,
    "sigma_est": False,
    "add_catch_CV": False,
}
#: With the run's own standard errors, these give Table 1. They are inferred, and not the paper's.
INFERRED = {"fixed_obsE": 0.0, "sigma_proc": 0.05}
#: How far the inferred case's depletion may be from Table 1's: a fifth of that interval's width.
CLOSE = 0.03
#: A biomass that is "known without error", with a "flat" prior on r.
KNOWN_TREND: dict[str, Any] = {"r_prior": (0.024, 2), "fixed_obsE": 0.01}
KNOWN_BIOMASS = KNOWN_TREND | {"q1_prior": (1, 0.001), "q1_dist": "lnorm"}

TABLE_1 = pd.DataFrame(
    {
        "K": [153_027, 117_820, 219_953],
        "r": [0.036, 0.014, 0.08],
        "Hmsy": [0.014, 0.006, 0.033],
        "SBmsy": [82_640, 63_627, 118_783],
        "MSY": [1211, 494, 2483],
        "P2015": [0.435, 0.358, 0.513],
        "B_Bmsy.cur": [0.806, 0.664, 0.951],
        "H_Hmsy.cur": [3.343, 1.554, 8.25],
    },
    index=["paper", "lci", "uci"],
).T

MATURE_AGE, OLDEST_AGES = 22, (30, 25, 20, 15, 13, 10)
TOTAL, SPAWNING, NARROWEST = "total", "spawning", "ages 3-10"
TACS, HORIZON = (0, 1000, 2000, 3000, 4000), 2070


def run(quick: bool) -> bool:
    ss = read_ss3(reference_path("ss3", "mako_r4ss_3.30.08", "r4ss.rds"))
    known = biomasses(ss, (30, 20, 10) if quick else OLDEST_AGES)
    cpue = by_index(ss, "Obs")
    inputs = {"reference": build(ss, cpue)}
    inputs |= {name: build(ss, table, **KNOWN_BIOMASS) for name, table in known.items()}
    main = list(inputs)
    inputs["inferred"] = build(ss, cpue, se=by_index(ss, "SE"), **INFERRED)
    if not quick:
        inputs |= {
            f"{x}, q free": build(ss, known[x], **KNOWN_TREND) for x in (TOTAL, SPAWNING, NARROWEST)
        }
    fits = fit_many(inputs, engine="nuts", verbose=False)
    claims = stated_case(fits["reference"]) | inferred_case(fits["inferred"])
    claims |= experiment(ss, dict(fits), [name for name in known if name.startswith("ages")])
    claims |= projections(ss, {name: fits[name] for name in main})
    claims["Every fit converged"] = all(fit.mixing["rhat"].max() < 1.01 for fit in fits.values())
    return all_hold(claims)


def by_index(ss: SS3Run, column: str) -> pd.DataFrame:
    return ss.indices.pivot(index="Yr", columns="Fleet_name", values=column).reset_index()


def biomasses(ss: SS3Run, oldest_ages: tuple[int, ...]) -> dict[str, pd.DataFrame]:
    """Total biomass, that of mature females, and ever narrower ranges of ages."""
    series = {TOTAL: ss.biomass((1, None)), SPAWNING: ss.biomass((MATURE_AGE, None), "female")}
    series |= {f"ages 3-{oldest}": ss.biomass((3, oldest)) for oldest in oldest_ages}
    return {name: values.reset_index() for name, values in series.items()}


def build(ss: SS3Run, cpue: pd.DataFrame, **changes: Any) -> JabbaInput:
    catch = ss.annual[["year", "dead_catch"]]
    with warnings.catch_warnings(action="ignore", category=JabbaWarning):
        return build_jabba(catch, cpue, **REFERENCE_CASE | changes, verbose=False)


def stated_case(fit: JabbaFit) -> dict[str, bool]:
    inside = beside_table_1("The reference case as stated", fit)
    return {
        "As stated, K, r and MSY lie within Table 1's intervals": inside[["K", "r", "MSY"]].all(),
        "As stated, there is overfishing": fit.estimates.loc["H_Hmsy.cur", "mu"] > 1,
        "As stated, biomass falls to 2000, rises to 2010 and falls again": down_up_down(fit),
    }


def inferred_case(fit: JabbaFit) -> dict[str, bool]:
    inside = beside_table_1("With the inferred variances", fit)
    gap = fit.estimates.loc["P2015", "mu"] - TABLE_1.loc["P2015", "paper"]
    return {
        "As inferred, every median lies within Table 1's interval": inside.all(),
        f"As inferred, depletion in 2015 is within {CLOSE} of Table 1's": abs(gap) < CLOSE,
        "As inferred, biomass falls to 2000, rises to 2010 and falls again": down_up_down(fit),
    }


def beside_table_1(title: str, fit: JabbaFit) -> pd.Series:
    """Print both, and return whether each median lies within the paper's interval."""
    ours = fit.estimates.loc[TABLE_1.index]
    print(f"\n{title}, beside Table 1")
    print(pd.concat([TABLE_1, ours.rename(columns={"mu": "pyjabba"})], axis=1).round(3))
    return ours["mu"].between(TABLE_1["lci"], TABLE_1["uci"])


def down_up_down(fit: JabbaFit) -> bool:
    """The paper's pattern. Catches alone cannot give it, so it tests the fit to the indices."""
    depletion = fit.timeseries.sel(stat="mu").to_pandas()["BB0"][[1990, 2000, 2010, 2015]]
    return bool((np.diff(np.log(depletion)) * [-1, 1, -1] > 0.1).all())


def experiment(ss: SS3Run, fits: dict[str, JabbaFit], ranges: list[str]) -> dict[str, bool]:
    MSY = ss.reference_points["Value"]["MSY"]
    table = pd.DataFrame({name: summary(fit, MSY) for name, fit in fits.items()}).T
    print(f"\nPosterior medians. Stock Synthesis has an MSY of {MSY:,.0f} t.")
    print(table.round(3))
    narrowing, known = table.loc[ranges], table.loc[[TOTAL, SPAWNING, *ranges]]
    return {
        "r rises as the ages narrow": narrowing["r"].is_monotonic_increasing,
        "So does MSY": narrowing["MSY"].is_monotonic_increasing,
        "So do the process deviations": narrowing["dev sd"].is_monotonic_increasing,
        "Ages 3 to 10 give over three times the MSY of Stock Synthesis": (
            table.loc[NARROWEST, "MSY/SS3"] > 3
        ),
        "Total biomass gives a lower r than the reference, and spawning biomass a higher": (
            table.loc[[TOTAL, "reference", SPAWNING], "r"].is_monotonic_increasing
        ),
        "Total biomass needs the smallest process deviations": known["dev sd"].idxmin() == TOTAL,
        "Spawning biomass needs positive deviations from 1985 to 2000": (
            table.loc[SPAWNING, "dev > 0"] == 1
        ),
    }


def summary(fit: JabbaFit, true_MSY: float) -> dict[str, float]:
    estimates, medians = fit.estimates["mu"], fit.timeseries.sel(stat="mu").to_pandas()
    deviations = medians["procB"].loc[1985:]
    return {
        **estimates[["K", "r", "MSY"]],
        "MSY/SS3": estimates["MSY"] / true_MSY,
        **{f"B/K {year}": medians["BB0"][year] for year in (2000, 2010, 2015)},
        "F/Fmsy": estimates["H_Hmsy.cur"],
        "dev sd": deviations.std(),
        "dev > 0": (deviations.loc[:2000] > 0).mean(),
    }


def projections(ss: SS3Run, fits: dict[str, JabbaFit]) -> dict[str, bool]:
    paths = {name: projected(fit) for name, fit in fits.items()}
    final = pd.DataFrame({name: path.loc[HORIZON] for name, path in paths.items()}).T
    print(f"\nMedian B/K in {HORIZON}, by constant catch in tonnes from 2016")
    print(final.round(2))
    mature, fitted = unfished_spawners(ss), paths[SPAWNING][0]
    print("\nSpawning biomass over its value in 1950, without any further catch")
    print(
        pd.DataFrame({"cohorts": mature, "JABBA": fitted})
        .loc[2016 : mature.index[-1] : 4]
        .round(2)
        .T
    )
    return {
        "The narrowest ages give the most hopeful projection at 3,000 t": (
            final[3000].idxmax() == NARROWEST
        ),
        "Without catch, JABBA's spawning biomass rises by 2030": fitted[2030] > fitted[2016],
        "Without catch, that of the living cohorts falls by 2030": mature[2030] < mature[2016],
    }


def projected(fit: JabbaFit) -> pd.DataFrame:
    """Median B/K by year, with a column for each catch."""
    with warnings.catch_warnings(action="ignore", category=JabbaWarning):  # some draws collapse
        draws = fw_jabba(
            fit, "Catch", "abs", imp_yr=1, imp_values=TACS, nyears=HORIZON - fit.yr[-1], thin=4
        )
    runs = draws[draws["year"] > fit.yr[-1]].groupby("run", observed=True, sort=False)
    medians = [rows.groupby("year")["BB0"].median() for _, rows in runs]
    return pd.DataFrame(dict(zip(TACS, medians, strict=True)))


def unfished_spawners(ss: SS3Run) -> pd.Series:
    """SB / SB1950 if fishing stopped in the last year, for as long as no unborn fish matters."""
    last, biology = ss.years[-1], ss.biology.loc["female"]
    numbers = ss.numbers_at_age.loc[last, "female"].to_numpy()
    mature_weight = biology["weight"].where(biology.index >= MATURE_AGE, 0).to_numpy()
    SB = {}
    for year in range(last, last + MATURE_AGE + 1):
        SB[year] = numbers @ mature_weight
        survivors = numbers * np.exp(-biology["M"].to_numpy())
        numbers = np.r_[0, survivors[:-2], survivors[-2:].sum()]
    return pd.Series(SB) / (ss.numbers_at_age.loc[ss.years[0], "female"] @ mature_weight)
