"""The bundled examples: a simulated stock with its assessment file, and samples of fish."""

from pathlib import Path

import numpy as np
import pandas as pd

from pyjabba.base import Array, PathLike, checks, staged, write_csv, write_text
from pyjabba.life import LifeHistory
from pyjabba.studies import OperatingModel

#: A replicate whose status ends near Bmsy, where the advice is least obvious.
SEED = 3


def example_model() -> OperatingModel:
    """An invented tuna, fished down and partly rebuilt. It is near a Fox model with r = 0.25."""
    years = np.arange(1985, 2025)
    return OperatingModel(
        life=LifeHistory(
            Linf=110, k=0.35, t0=-0.6, aW=1.4e-5, bW=3.1, mat=(80, 92), M=0.37, h=0.65, amax=14
        ),
        selectivity=(70, 84),
        first_year=years[0],
        years=len(years),
        SB0=80_000,
        sigma_R=0.3,
        F=np.interp(years, [1985, 2006, 2012, 2018, 2024], [0.02, 0.68, 0.68, 0.3, 0.25]),
        sigma_F=0.08,
        indices={
            "Longline": {"q": 2e-5, "sigma": 0.15, "start": 1990},
            "Survey": {"q": 4e-4, "sigma": 0.2, "start": 2003},
        },
    )


def example_data() -> dict[str, pd.DataFrame]:
    """Return the data of a simulated tuna, which was fished down and then partly rebuilt.

    Returns:
        A dict of the tables "catch", "cpue" and "se", which ``pyjabba example`` also writes. They
        hold the catch from 1985 to 2024, and the indices "Longline" and "Survey".

    Example:
        >>> inp = jb.build_jabba(**jb.example_data(), model_type="Fox")
    """
    tables = example_model().simulate(seed=SEED).data()
    return tables | {"catch": tables["catch"].round(), "cpue": tables["cpue"].round(3)}


_ASSESSMENT = """\
# An assessment of a simulated stock. Run it with:  pyjabba run assessment.toml -o results

[data]
catch = "catch.csv"
cpue = "cpue.csv"
se = "se.csv"

[build]  # any argument of build_jabba
assessment = "example"
scenario = "base"
model_type = "Fox"
r_prior = [0.25, 0.3]    # median, log sd
psi_prior = [1.0, 0.1]   # B/K in the first year: median, CV

[fit]  # any argument of fit_jabba
seed = 123

# Each table below is optional.

[scenarios.Schaefer]  # a variation: any argument of [build]
model_type = "Schaefer"

[retrospective]
peels = 3
scenarios = ["base"]     # by default, all

[projection]  # any argument of fw_jabba
quant = "Catch"
type = "abs"
imp_values = [5000, 6000, 7000, 8000]
scenarios = ["base"]
"""


def write_example(folder: PathLike, force: bool = False) -> Path:
    """Write the example's tables and its assessment.toml, and return the path of the latter."""
    with staged(folder, force=force) as new:
        for name, table in example_data().items():
            write_csv(table, new / f"{name}.csv", index=False)
        write_text(_ASSESSMENT, new / "assessment.toml")
    return Path(folder, "assessment.toml")


# Simulated samples of a fish like the swordfish, whose true parameters are known.


#: The parameters behind ``example_fish``, in cm, kg and years. Growth is at the centre of the
#: paper's priors; the other values are made up.
TRUTH = {
    "length_weight": {
        **{"alpha_f": 8e-6, "bW_f": 3.1, "alpha_m": 1.2e-5, "bW_m": 3.0},
        "sigma": 0.2,
    },
    "maturity": {"L50": 180, "slope": 0.09, "sensitivity": 0.92, "specificity": 0.95},
    "sex_ratio": {"omega": 0.5, "lambda": 0.9, "kappa": 0.06, "delta": 215, "nu": 0.8},
    "growth": {
        **{"Linf_f": 276, "k_f": 0.16, "t0_f": -2.13, "Linf_m": 212, "k_m": 0.24, "t0_m": -2.1},
        "sigma": 22,
    },
}

#: The paper's numbers of (females, males). It sexed 47,506 fish for the sex ratio.
_SIZES = {"length_weight": (3270, 2451), "maturity": (685, 231), "growth": (184, 117)}
_SEXED = 47_506


@checks.suggests_arguments
def example_fish(seed: int = 123) -> dict[str, pd.DataFrame]:
    """Return simulated samples of a fish like the swordfish, in cm, kg and years.

    The samples are as large as those of Ducharme-Barth and Vincent: 5,721 fish were weighed, 916
    were staged for maturity, 47,506 were sexed and 301 were aged.

    Args:
        seed: Another seed gives other fish from the same population.

    Returns:
        A dict of the tables "length_weight", "maturity", "sex_ratio" and "growth", which are
        arguments of ``fit_biology``.

    Example:
        >>> list(jb.example_fish()["growth"].columns)
        ['sex', 'age', 'length']
    """
    rng = np.random.default_rng(checks.integer("seed", seed, at_least=0))
    makers = {"length_weight": _weighed, "maturity": _staged, "sex_ratio": _sexed, "growth": _aged}
    return {name: make(rng) for name, make in makers.items()}


def _lengths(n: int, rng: np.random.Generator) -> Array:
    return np.rint(50 + 270 * rng.beta(3, 4, n))


def _by_sex(model: str, *names: str) -> list[Array]:
    return [
        np.repeat([TRUTH[model][x + "_f"], TRUTH[model][x + "_m"]], _SIZES[model]) for x in names
    ]


def _sexes(model: str) -> np.ndarray:
    return np.repeat(["F", "M"], _SIZES[model])


def _weighed(rng: np.random.Generator) -> pd.DataFrame:
    alpha, bW = _by_sex("length_weight", "alpha", "bW")
    length = _lengths(len(bW), rng)
    weight = rng.lognormal(np.log(alpha * length**bW), TRUTH["length_weight"]["sigma"])
    return pd.DataFrame(
        {"sex": _sexes("length_weight"), "length": length, "weight": weight.round(2)}
    )


def _staged(rng: np.random.Generator) -> pd.DataFrame:
    truth, sex = TRUTH["maturity"], _sexes("maturity")
    length = _lengths(len(sex), rng)
    # A fish is mature once it passes its own length at maturity. Males mature much smaller.
    mature = length > rng.logistic(np.where(sex == "F", truth["L50"], 100), 1 / truth["slope"])
    read_right = rng.random(len(sex)) < np.where(mature, truth["sensitivity"], truth["specificity"])
    reading = np.where(mature == read_right, "mature", "immature")
    return pd.DataFrame({"sex": sex, "length": length, "maturity": reading})


def _sexed(rng: np.random.Generator) -> pd.DataFrame:
    omega, upper, kappa, delta, nu = TRUTH["sex_ratio"].values()
    length = _lengths(_SEXED, rng)
    share = omega + (upper - omega) / (1 + np.exp(-kappa * (length - delta))) ** nu
    return pd.DataFrame({"sex": np.where(rng.random(_SEXED) < share, "F", "M"), "length": length})


def _aged(rng: np.random.Generator) -> pd.DataFrame:
    Linf, k, t0 = _by_sex("growth", "Linf", "k", "t0")
    age = np.round(0.5 + 19.5 * rng.beta(1, 2.5, len(k)), 1)
    length = rng.normal(Linf * (1 - np.exp(-k * (age - t0))), TRUTH["growth"]["sigma"])
    return pd.DataFrame({"sex": _sexes("growth"), "age": age, "length": np.rint(length)})
