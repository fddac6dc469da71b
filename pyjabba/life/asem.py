"""Priors for r and the shape m, by Monte Carlo over the age-structured equilibrium model.

Source: Winker, Mourato and Chang (2020), section 2.1.2.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypedDict, Unpack

import numpy as np
import pandas as pd

from pyjabba.base import Array, InputError, checks, warn
from pyjabba.life.draws import (
    DEFAULT_DRAWS,
    MAX_DRAWS,
    Distributions,
    Source,
    draw_parameters,
    warn_of_overrides,
)
from pyjabba.life.equilibrium import BIOMASSES, F_LIMIT, NO_PEAK, NOT_VIABLE, OK, solve
from pyjabba.life.history import LifeHistory, age_at_half
from pyjabba.life.pella_tomlinson import shape_for
from pyjabba.life.selectivity import Selectivity, SelectivityLike, as_selectivity
from pyjabba.life.stock import MAX_AGE

# Draws are solved in batches of about this many ages. Larger arrays are slower, because the
# allocator gets fresh pages from the system for each of them.
_BATCH_CELLS = 15_000

_CAUSES = {
    NOT_VIABLE: "not viable (an impossible value, steepness of 0.2 or less, or a stock that "
    "never matures or is never selected)",
    NO_PEAK: f"without a yield peak (the yield is still highest at F = {F_LIMIT:g}, as "
    "when fish spawn well before they are caught)",
}


class JointLognormal(NamedTuple):
    """The mean and covariance of the logs of (Hmsy, m)."""

    mean: Array
    cov: Array


@dataclass(frozen=True, eq=False, repr=False)
class AsemPrior:
    """The result of ``asem_prior``. Pass it to ``build_jabba`` as ``r_prior``.

    Attributes:
        life, selectivity, biomass: The arguments from which the prior was made.
        draws: A row for each usable draw, under the draw's number. The columns are the parameters
            that varied, and then those that ``asem_refpts`` gives.
        rejected: The parameters of the other draws, with the reason in ``status``. A draw is "not
            viable" if a value is impossible, if steepness is 0.2 or less, or if the stock never
            matures or is never selected. It has "no yield peak" if the yield is highest at an F
            of 10 on the most selected age.
        centre: The medians of the parameters that came from a table or a SciPy distribution.
            Their draws are not centred on the values in ``life`` and ``selectivity``.
    """

    life: LifeHistory
    selectivity: Selectivity
    biomass: str
    draws: pd.DataFrame
    rejected: pd.DataFrame
    centre: dict[str, float]

    @property
    def h(self) -> float:
        """The central steepness."""
        return self.centre.get("h", self.life.h)

    @property
    def amax(self) -> int:
        """The central maximum age."""
        return round(self.centre.get("amax", self.life.amax))

    def central(self) -> tuple[LifeHistory, Selectivity]:
        """The life history and selectivity at the centre of the draws."""
        life = self.life.at_draw(self.centre) if self.centre else self.life
        return life, self.selectivity.at_draw(self.centre).resized(life)

    @property
    def r_prior(self) -> tuple[float, float]:
        """(median, log sd) of the lognormal that has the mean and sd of the draws of log r."""
        log_r = np.log(self.draws["r"])
        return float(np.exp(log_r.mean())), float(log_r.std())

    @property
    def BmsyK(self) -> float:
        """The median of Bmsy / K."""
        return float(self.draws["BmsyK"].median())

    @property
    def m(self) -> float:
        """The median of the shape m, which is the shape that gives ``BmsyK``."""
        return float(shape_for(self.BmsyK))

    @property
    def shape_CV(self) -> float:
        """The sd of log m, for ``model_type="Pella_m"``. It is tiny unless steepness varies."""
        return float(np.log(self.draws["m"]).std())

    @property
    def Hmsy_m(self) -> JointLognormal:
        """The joint lognormal of Hmsy and m: the ``mean`` and ``cov`` of their logs."""
        logs = np.log(self.draws[["Hmsy", "m"]].to_numpy())
        return JointLognormal(logs.mean(axis=0), np.cov(logs, rowvar=False))

    @property
    def counts(self) -> dict[str, int]:
        """How many draws were usable ("ok"), "not viable", or had "no yield peak"."""
        failed = {cause: int((self.rejected["status"] == cause).sum()) for cause in _CAUSES}
        return {OK: len(self.draws)} | failed

    def summary(self) -> pd.DataFrame:
        """The prior as one row of a table, with the columns that ``asem_grid`` describes."""
        median, log_sd = self.r_prior
        row = {
            "h": self.h,
            "amax": self.amax,
            "biomass": self.biomass,
            "r_mean": self.draws["r"].mean(),
            "r_median": median,
            "r_log_sd": log_sd,
            "BmsyK": self.BmsyK,
            "m": self.m,
            "m_log_sd": self.shape_CV,
            "Hmsy": self.draws["Hmsy"].median(),
        }
        return pd.DataFrame([row | {x.replace(" ", "_"): n for x, n in self.counts.items()}])

    def __repr__(self) -> str:
        median, log_sd = self.r_prior
        return (
            f"AsemPrior(r_prior=({median:.3g}, {log_sd:.3g}), BmsyK={self.BmsyK:.3g}, "
            f"m={self.m:.3g}, shape_CV={self.shape_CV:.2g}, biomass={self.biomass!r}, "
            f"counts={self.counts})"
        )


class Exposure(NamedTuple):
    """When in their lives the females are fished."""

    #: The ages at half of full selection, and of full maturity.
    selected: float
    mature: float
    #: The share of the unfished spawning output that has outgrown a dome-shaped selectivity.
    sheltered: float


def exposure(life: LifeHistory, selectivity: Selectivity) -> Exposure:
    stock = life.at_age()
    curve = next(
        x for x in selectivity.of(stock)[0] if x.any()
    )  # the males', if they alone are fished
    outgrown = (np.maximum.accumulate(curve) - curve) / curve.max()
    sheltered = stock.spawning_output(outgrown * stock.survivors(stock.M)) / stock.unfished_output
    return Exposure(age_at_half(curve, life.ages), life.age_half_mature, sheltered.item())


@checks.suggests_arguments
def asem_prior(
    life: LifeHistory,
    selectivity: SelectivityLike,
    *,
    cv: Mapping[str, float] | None = None,
    dist: Distributions | None = None,
    draws: Source | None = None,
    biomass: str = "EB",
    n: int | None = None,
    seed: int | None = 123,
) -> AsemPrior:
    """The prior on r and the Bmsy/K that make JABBA agree with an age-structured model of a stock.

    It draws the uncertain parameters, and solves the equilibrium model for each draw. A parameter
    can be in only one of ``cv``, ``dist`` (as a whole distribution) and ``draws``. These can vary:

    - M, Linf, k, t0, L1, L2, schnute_b, aW and bW. The name alone sets the females' value, and the
      males keep their ratio to it; for t0 and schnute_b they keep their difference. A name such as
      Linf_f or M_m sets one sex. M at age keeps its pattern, and M is then its mean.
    - L50 and L95 of maturity (or A50 and A95), and SL50 and SL95. The 95% point follows the 50%
      point in proportion, unless it is drawn too.
    - h, survival_beta, SL_desc, CV_desc and min_desc.
    - amax, which is rounded to a whole age. Vectors at age are then cut, or extended with their
      last value.

    Args:
        life: The stock's biology, as a ``LifeHistory``.
        selectivity: The fishery's ``Selectivity``, or one of its short forms such as (SL50, SL95).
        cv: The CV of each uncertain parameter, about a mean at its value in ``life`` or
            ``selectivity``.
        dist: For a parameter in ``cv``, its family: "gamma", "lognormal", "normal" or "beta". By
            default M is gamma, h and min_desc are beta on (0, 1), t0 and schnute_b are normal,
            and the rest are lognormal. For a parameter that is not in ``cv``, give a frozen SciPy
            distribution. As plain data that is ``{"scipy": "uniform", "loc": 0.5, "scale": 0.3}``,
            and ``{"values": [...]}`` draws from a list.
        draws: A table of joint draws, or its path, with a column for each parameter. Columns such
            as M_0 to M_20, or M_f_0 to M_f_20, give a whole vector at age. The same holds for
            length and weight, and for the females' maturity and fecundity. The note below covers
            a table from FishLife.
        biomass: "EB" to match exploitable biomass, or "SB" to match spawning biomass.
        n: The number of draws: by default 5,000, or every row of ``draws``.
        seed: The seed of the draws. None gives new draws each time.

    Returns:
        An ``AsemPrior``, which ``build_jabba`` takes as ``r_prior``.

    Warns:
        JabbaWarning: If draws are left out, because they are not viable or have no yield peak. Also
            if a value or its variation has no effect, because ``dist`` or ``draws`` replaces it.

    Note:
        A table with FishLife's column names is read on FishLife's scales. The columns Loo, K, M,
        Lm, tm and tmax hold the logs of Linf, k, M, L50, A50 and amax. In the latest database they
        are log(length_infinity), log(growth_coefficient), log(natural_mortality),
        log(length_maturity), log(age_maturity) and log(age_max). K and M alone do not mark a table
        as FishLife's. Of L50 and A50, the one that ``life`` has is used.

        Steepness is 0.2 + 0.8 / (1 + exp(-logitbound_h)), or else the column h as it stands.
        Columns with pyjabba's own names are used too, and a warning lists the rest. ``life`` and
        ``selectivity`` must be in cm, and in the same kind of length as FishLife's. Values that
        seem not to be logs are refused. So are lengths that differ from those of ``life`` by a
        factor above 5, and a factor above 2 brings a warning.

    Example:
        >>> prior = jb.asem_prior(life, selectivity=(70, 84), cv={"M": 0.3, "h": 0.1}, n=1000)
        >>> median, log_sd = prior.r_prior
        >>> inp = jb.build_jabba("catch.csv", "cpue.csv", "se.csv", r_prior=prior, verbose=False)
    """
    selectivity = as_selectivity(selectivity, life)
    biomass = checks.choice("biomass", biomass, BIOMASSES)
    parameters = draw_parameters(
        life, selectivity.parameters(), cv=cv, dist=dist, draws=draws, n=n, seed=seed
    )
    warn_of_overrides(life, selectivity.parameters(), parameters, cv or {})
    solved = solve_draws(life, selectivity, parameters, biomass)
    report_failures(solved["status"], _cell(life, parameters))
    usable = solved["status"] == OK
    prior = AsemPrior(
        life,
        selectivity,
        biomass,
        draws=parameters.join(solved.drop(columns="status"))[usable],
        rejected=parameters.join(solved["status"])[~usable],
        centre={
            x: float(parameters[x][usable].median()) for x in parameters if x not in (cv or {})
        },
    )
    if prior.r_prior[1] < 1e-6:
        warn("r is the same in every draw, so its prior has no spread. Give M or h a CV in cv.")
    return prior


def _cell(life: LifeHistory, parameters: pd.DataFrame) -> str:
    """Words for a message that say which cell of a grid the draws belong to."""
    fixed = [f"{x} = {getattr(life, x):g}" for x in ("h", "amax") if x not in parameters]
    return f"with {' and '.join(fixed)}" if fixed else "of the life history"


def solve_draws(
    life: LifeHistory, selectivity: Selectivity, parameters: pd.DataFrame, biomass: str
) -> pd.DataFrame:
    """``equilibrium.solve`` for each row of ``parameters``, in batches of bounded memory."""
    columns = {name: values.to_numpy(dtype=float) for name, values in parameters.items()}
    columns.setdefault("h", np.full(len(parameters), life.h))  # a row each, even if none varies
    oldest = np.clip(np.max(columns.get("amax", 0)), life.amax, MAX_AGE)
    size = int(_BATCH_CELLS // (life.nsexes * (oldest - life.amin + 1)))
    batches = []
    for start in range(0, len(parameters), size):
        drawn = {name: values[start : start + size] for name, values in columns.items()}
        stock = life.at_age(drawn)
        batches.append(solve(stock, selectivity.of(stock, drawn), biomass))
    return pd.concat(batches).set_axis(parameters.index)


def report_failures(status: pd.Series, which: str) -> None:
    """Warn of the draws that gave no MSY, or stop if too few did. ``which`` follows "draws"."""
    counts = status.value_counts()
    failed = [f"{counts[cause]:,} {why}" for cause, why in _CAUSES.items() if counts[cause]]
    found = f"The {len(status):,} draws {which} include {', and '.join(failed)}."
    if counts[OK] < 2:
        raise InputError(f"{found} That leaves no prior. Check the biology and the selectivity.")
    if failed:
        warn(f"{found} The prior rests on the other {counts[OK]:,}.")


# Priors over a grid of steepness and maximum age.


class _PriorOptions(TypedDict, total=False):
    cv: Mapping[str, float] | None
    dist: Distributions | None
    draws: Source | None
    biomass: str
    n: int | None
    seed: int | None


def asem_grid(
    life: LifeHistory,
    selectivity: SelectivityLike,
    *,
    h: checks.Numbers | None = None,
    amax: checks.Numbers | None = None,
    **options: Unpack[_PriorOptions],
) -> pd.DataFrame:
    """A table of priors, with a row for each steepness at each maximum age.

    All rows share one seed, so that Monte Carlo error hardly affects their differences.

    Args:
        life, selectivity: As for ``asem_prior``.
        h: The values of steepness. By default it is the life history's.
        amax: The maximum ages. Vectors at age are cut, or extended with their last value.
        options: The other arguments of ``asem_prior``. A CV on h or amax applies about each value.

    Returns:
        The columns h, amax and biomass say which prior a row is. r_median and r_log_sd are the
        prior on r, and r_mean is the "mean r" of the papers. BmsyK, m and Hmsy are medians, and
        m_log_sd is the sd of log m. The columns ok, not_viable and no_yield_peak count the draws.

    Example:
        >>> grid = jb.asem_grid(life, (70, 84), h=[0.6, 0.7], amax=[12, 16], cv={"M": 0.3}, n=200)
        >>> len(grid)
        4
    """
    return prior_table(grid_priors(life, selectivity, h=h, amax=amax, **options))


def grid_priors(
    life: LifeHistory,
    selectivity: SelectivityLike,
    *,
    h: checks.Numbers | None = None,
    amax: checks.Numbers | None = None,
    **options: Unpack[_PriorOptions],
) -> list[AsemPrior]:
    """The priors behind the rows of ``asem_grid``."""
    selectivity = as_selectivity(selectivity, life)
    ages, steepnesses, priors = _values("amax", amax, life), _values("h", h, life), []
    n = checks.integer("n, the number of draws,", options.get("n") or DEFAULT_DRAWS)
    draws = len(ages) * len(steepnesses) * max(n, DEFAULT_DRAWS)
    checks.size("The grid's cells times draws", draws, 10 * MAX_DRAWS, "Use fewer of either.")
    for oldest in ages:
        for steepness in steepnesses:
            cell = life.replace(h=steepness, amax=oldest)
            priors.append(asem_prior(cell, selectivity.resized(cell), **options))
            for name, values in ("h", h), ("amax", amax):
                if values is not None and name in priors[-1].centre:
                    raise InputError(
                        f"{name} is in the grid, but its draws in dist or draws would replace "
                        "the grid's values. Remove it from one of them."
                    )
    return priors


def prior_table(priors: Iterable[AsemPrior]) -> pd.DataFrame:
    """The summaries of several priors."""
    return pd.concat([prior.summary() for prior in priors], ignore_index=True)


def _values(name: str, given: checks.Numbers | None, life: LifeHistory) -> list[float]:
    values = checks.sequence(getattr(life, name) if given is None else given)
    if not values:
        raise InputError(f"The grid's {name} is empty. Give at least one value, or leave it out.")
    return values
