"""``biology_draws``: whole life histories, one for each draw of the fitted curves."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pyjabba.base import Array, InputError, PathLike, checks, warn
from pyjabba.life import SEXES, LifeHistory, names_at_age, von_bertalanffy
from pyjabba.studies.biology import mortality
from pyjabba.studies.biology.curves import CurveModel, length_at
from pyjabba.studies.biology.fitting import CURVE_MODELS, CurveFit, columns, intervals
from pyjabba.studies.biology.mortality import Assumptions

# One curve for both sexes, refitted to each draw (Ducharme-Barth and Vincent, Eqs. 3 and 11).
#
# Least squares on the two sexes' curves together is least squares on their mean. Each curve is
# linear in all but one parameter, so the search is in one dimension, for all draws at once.


def aggregate_weight(model: CurveModel, draws: pd.DataFrame, lengths: Array) -> pd.DataFrame:
    """aW and bW that minimise the sum of (W - aW length^bW)^2 over both sexes' weights W."""
    if len(model.parts) == 1:
        return draws[["aW", "bW"]]
    target, relative = _mean_curve(model, draws, lengths), lengths / lengths.max()

    def fitted(bW: Array, weights: Array) -> Array:
        shape = relative**bW
        return shape * _slope(shape, weights)

    bW = _best(fitted, target, draws[["bW_f", "bW_m"]])
    aW = _slope(relative**bW, target) / lengths.max() ** bW
    return pd.DataFrame({"aW": aW[:, 0], "bW": bW[:, 0]}, index=draws.index)


def aggregate_growth(model: CurveModel, draws: pd.DataFrame, ages: Array) -> pd.DataFrame:
    """Linf, k and t0 that minimise the squared distance to both sexes' lengths at ``ages``."""
    if len(model.parts) == 1:
        return draws[["Linf", "k", "t0"]]
    target = _mean_curve(model, draws, ages)

    def parameters(k: Array, lengths: Array) -> tuple[Array, Array, Array]:
        """Length is Linf - deficit * exp(-k age), a straight line in exp(-k age)."""
        decay = np.exp(-k * ages)
        centre = decay.mean(axis=1, keepdims=True)
        deficit = -_slope(decay - centre, lengths)
        Linf = lengths.mean(axis=1, keepdims=True) + deficit * centre
        return Linf, k, np.log(deficit / Linf) / k

    def fitted(k: Array, lengths: Array) -> Array:
        return length_at(ages, *parameters(k, lengths))

    best = parameters(_best(fitted, target, draws[["k_f", "k_m"]]), target)
    return pd.DataFrame(np.hstack(best), index=draws.index, columns=["Linf", "k", "t0"])


def _mean_curve(model: CurveModel, draws: pd.DataFrame, x: Array) -> Array:
    return np.mean([model.curve(columns(draws), x, suffix) for suffix in model.parts], axis=0)


def _slope(x: Array, y: Array) -> Array:
    """For each row, the least-squares slope of a line through the origin."""
    return (x * y).sum(axis=1, keepdims=True) / (x * x).sum(axis=1, keepdims=True)


def _best(fitted: Callable[[Array, Array], Array], target: Array, sexes: pd.DataFrame) -> Array:
    """The positive parameter that fits each row of ``target`` best, as (draw, 1)."""
    from scipy.optimize import elementwise  # slow to import

    def misfit(log_x: Array, rows: Array) -> Array:
        wanted = target[rows.astype(int)]
        return np.sum((fitted(np.exp(log_x)[:, None], wanted) - wanted) ** 2, axis=1)

    start, rows = np.log(sexes.to_numpy()).mean(axis=1), np.arange(len(target))
    around = elementwise.bracket_minimum(
        misfit, start, xl0=start - 0.1, xr0=start + 0.1, args=(rows,)
    )
    found = elementwise.find_minimum(
        misfit, around.bracket, args=(rows,), tolerances={"xatol": 1e-8}
    )
    return np.exp(found.x)[:, None]


# Joining the curves into life histories.


Fits = Mapping[str, CurveFit]

_GROWTH, _WEIGHT = ("Linf", "k", "t0"), ("aW", "bW")
#: With amax = 20 and max_length = 300 these are the paper's whole ages and lengths.
_GRID_AGES, _GRID_LENGTHS = 20, 300


@dataclass(frozen=True, eq=False, repr=False)
class BiologyDraws:
    """Joint draws of a life history. ``biology_draws`` makes them, and describes each table."""

    life: LifeHistory
    draws: pd.DataFrame
    parameters: pd.DataFrame
    spawning_potential: pd.DataFrame
    M_at_age: pd.DataFrame

    @property
    def summary(self) -> pd.DataFrame:
        """The median and 95% interval of each of ``parameters``."""
        return intervals(self.parameters)

    def __repr__(self) -> str:
        table = self.summary.to_string(float_format="{:.4g}".format)
        return f"{len(self.draws):,} joint draws of a life history\n{table}"


@checks.suggests_arguments
def biology_draws(
    fits: Fits,
    *,
    amax: int,
    amin: int = 0,
    plus_group: bool = False,
    nsexes: int = 1,
    M: str | float = "growth",
    length_unit: str | None = None,
    M_cov: ArrayLike | None = None,
    M_species: pd.DataFrame | PathLike | None = None,
    M_cv: float | None = None,
    longevity: float | None = None,
    lorenzen: bool = True,
    M_age: float | None = None,
    h: float | None = None,
    h_beta: str | Sequence[float] | None = None,
    max_length: float | None = None,
    n: int = Assumptions.n,
    seed: int = 123,
) -> BiologyDraws:
    """Draw whole life histories, by joining the fitted curves with mortality and steepness.

    Args:
        fits: The result of ``fit_biology``, with growth, length-weight and maturity.
        amax: The oldest age.
        amin: The age of recruitment.
        plus_group: Whether ``amax`` also holds all older fish.
        nsexes: With 1, one curve is fitted to those of both sexes, and spawning potential takes the
            place of maturity, as in the paper. Growth is fitted at 20 ages up to ``amax``, and
            weight at 300 lengths up to ``max_length``. With 2, the sexes are kept apart.
        M: "growth" for 4.118 k^0.73 Linf^-0.33, "longevity" for 5.4 / longevity, or a number.
        length_unit: "mm", "cm", "m" or "in". M from growth needs it, unless the samples state their
            unit. A unit that differs from theirs is refused.
        M_cov: The 3 by 3 covariance matrix of the coefficients (4.118, 0.73, -0.33). The first is
            drawn on the log scale, so that M stays positive.
        M_species: A table of species, from which ``bootstrap_mortality`` estimates those
            coefficients 1,000 times. Each life history then takes one of the estimates.
        M_cv: The CV of a further lognormal error in M, about its median. It stands for the scatter
            of stocks about the relation.
        longevity: The greatest age of the species; by default ``amax``.
        lorenzen: Whether M falls with length along Lorenzen's curve. If not, it is constant.
        M_age: The age at which Lorenzen's curve equals M; by default ``amax``.
        h: A fixed steepness.
        h_beta: The two shapes of the beta in h = 0.2 + 0.8 Beta, or "swordfish" for the paper's.
        max_length: The greatest length over which weight is refitted and spawning potential is
            scaled; by default that of the largest fish.
        n: The number of draws.
        seed: The seed of the draws.

    Returns:
        An object whose ``life`` and ``draws`` go to ``asem_prior`` or ``build_jabba_select``.
        ``life`` is the life history at the median of each parameter, and ``draws`` has a row for
        each draw. Three more tables have the same rows. ``parameters`` has growth, weight,
        maturity, h and the M of the reference age, and ``summary`` gives their medians and 95%
        intervals. ``spawning_potential`` is by length, and ``M_at_age`` is by sex and age.

    Warns:
        JabbaWarning: If none of ``M_cv``, ``M_cov`` and ``M_species`` is given, since M is then too
            certain. Also if neither ``h`` nor ``h_beta`` is given, and the swordfish's is used.

    Example:
        >>> fish = jb.example_fish()
        >>> del fish["sex_ratio"]  # the slowest fit, and one that a life history can do without
        >>> fits = jb.fit_biology(**fish, ni=400, verbose=False)
        >>> joint = jb.biology_draws(fits, amax=20, length_unit="cm", M_cv=0.3, h=0.8, n=200)
        >>> prior = jb.asem_prior(joint.life, selectivity=(110, 140), draws=joint.draws)
    """
    options = dict(locals())
    return draw_life_histories(options.pop("fits"), Assumptions(**options))


def require_models(fitted: Collection[str]) -> None:
    """Refuse a set of models that does not make a life history."""
    if missing := [name for name in CURVE_MODELS if name not in fitted and name != "sex_ratio"]:
        raise InputError(f"A life history also needs samples for {' and '.join(missing)}.")


def draw_life_histories(fits: Fits, given: Assumptions) -> BiologyDraws:
    """``biology_draws``, for arguments that have been checked."""
    _check_fits(fits, given)
    given.announce()
    *streams, for_M, for_h = np.random.default_rng(given.seed).spawn(len(CURVE_MODELS) + 2)
    drawn = {
        name: _rows(fits[name].draws, given.n, rng)
        for name, rng in zip(CURVE_MODELS, streams, strict=True)
        if name in fits
    }
    longest = given.max_length or max(fit.fish["length"].max() for fit in fits.values())
    lengths, sexes = _grid(longest, _GRID_LENGTHS), SEXES if given.nsexes == 2 else ("",)
    size = _size(fits, drawn, given, lengths)
    growth = [size[[name + sex for sex in sexes]].to_numpy().T for name in _GROWTH]
    M = given.reference_M(growth[0], growth[1], for_M, _stated_unit(fits))
    M_at_age = M[:, :, None] * np.array([_pattern(given, *x) for x in zip(*growth, strict=True)])
    parameters = size.join(drawn["maturity"][["L50", "L95"]]).assign(
        **{"M" + sex: x for sex, x in zip(sexes, M, strict=True)}, h=given.steepness(for_h)
    )
    vectors = {"M" + sex: x for sex, x in zip(sexes, M_at_age, strict=True) if given.lorenzen}
    if given.nsexes == 1 and "sex_ratio" in fits:
        at_age = von_bertalanffy(given.ages, *(x.T for x in growth))
        vectors["maturity"] = _spawning_potential(fits, drawn, at_age, lengths)
    by_sex_and_age = [("female", "male") if given.nsexes == 2 else ("all",), given.ages]
    return BiologyDraws(
        life=_median_life(parameters, vectors, given),
        draws=_table(parameters, vectors, given.ages),
        parameters=parameters,
        spawning_potential=pd.DataFrame(
            _spawning_potential(fits, drawn, lengths, lengths),
            columns=pd.Index(lengths, name="length"),
        ),
        M_at_age=pd.DataFrame(
            np.hstack(list(M_at_age)),
            columns=pd.MultiIndex.from_product(by_sex_and_age, names=["sex", "age"]),
        ),
    )


def _check_fits(fits: Fits, given: Assumptions) -> None:
    if not (isinstance(fits, Mapping) and all(isinstance(x, CurveFit) for x in fits.values())):
        raise InputError(f"biology_draws needs the result of fit_biology, not {type(fits)}.")
    require_models(fits)
    typical = {name: fit.fish["length"].median() for name, fit in fits.items()}
    small, large = min(typical, key=typical.__getitem__), max(typical, key=typical.__getitem__)
    if typical[large] > 2.4 * typical[small]:  # an inch is 2.54 cm
        warn(
            f"The median length is {typical[small]:g} in the {small} samples, but "
            f"{typical[large]:g} in those for {large}. Check that they are in the same unit."
        )
    if given.nsexes == 2 and "sex_ratio" in fits:
        warn("With nsexes = 2 the sex ratio follows from growth and M, so its fit is not used.")


def _stated_unit(fits: Fits) -> str:
    units = sorted({fit.model.fish.units.get("length", "") for fit in fits.values()} - {""})
    if len(units) > 1:
        raise InputError(
            f"The fits have lengths in {' and in '.join(units)}. Give all the samples to one call "
            "of fit_biology, which converts them."
        )
    return "".join(units)


def _rows(draws: pd.DataFrame, n: int, rng: np.random.Generator) -> pd.DataFrame:
    """``n`` whole rows in random order, using each as evenly as possible."""
    rows = np.resize(rng.permutation(len(draws)), n)
    return draws.iloc[rows].set_axis(pd.RangeIndex(n, name="draw"))


def _grid(largest: float, points: int) -> Array:
    return largest * np.arange(1, points + 1) / points


def _size(
    fits: Fits, drawn: dict[str, pd.DataFrame], given: Assumptions, lengths: Array
) -> pd.DataFrame:
    """Growth and weight: one curve for both sexes, or each sex's own where it has one."""
    growth, weight = drawn["growth"], drawn["length_weight"]
    if given.nsexes == 1:
        growth = aggregate_growth(fits["growth"].model, growth, _grid(given.amax, _GRID_AGES))
        return growth.join(aggregate_weight(fits["length_weight"].model, weight, lengths))
    tables = dict.fromkeys(_GROWTH, growth) | dict.fromkeys(_WEIGHT, weight)
    return pd.DataFrame(
        {x + sex: table.get(x + sex, table.get(x)) for x, table in tables.items() for sex in SEXES}
    )


def _pattern(given: Assumptions, Linf: Array, k: Array, t0: Array) -> Array:
    if not given.lorenzen:
        return np.ones((given.n, len(given.ages)))
    reference = given.amax if given.M_age is None else given.M_age
    return mortality.lorenzen(given.ages, reference, Linf, k, t0)


def _spawning_potential(
    fits: Fits, drawn: dict[str, pd.DataFrame], at: Array, grid: Array
) -> Array:
    """The females' share times their maturity (Eq. 9), scaled to run from 0 to 1 over ``grid``."""

    def product(length: Array) -> Array:
        names = [name for name in ("maturity", "sex_ratio") if name in fits]
        return np.prod([fits[x].model.curve(columns(drawn[x]), length) for x in names], axis=0)

    whole = product(grid)
    low, span = whole.min(axis=1, keepdims=True), np.ptp(whole, axis=1, keepdims=True)
    return np.clip((product(at) - low) / span, 0, 1)


def _table(parameters: pd.DataFrame, vectors: dict[str, Array], ages: Array) -> pd.DataFrame:
    """The parameters, with vectors at age in the place of those that they stand for."""
    replaced = [x for name in vectors for x in (("L50", "L95") if name == "maturity" else (name,))]
    at_age = [
        pd.DataFrame(values, parameters.index, names_at_age(name, ages))
        for name, values in vectors.items()
    ]
    return pd.concat([parameters.drop(columns=replaced), *at_age], axis=1)


def _median_life(
    parameters: pd.DataFrame, vectors: dict[str, Array], given: Assumptions
) -> LifeHistory:
    middle = parameters.median().to_dict() | {x: np.median(v, axis=0) for x, v in vectors.items()}
    by_sex: dict[str, Any] = {
        name: middle[name] if given.nsexes == 1 else tuple(middle[name + sex] for sex in SEXES)
        for name in (*_GROWTH, *_WEIGHT, "M")
    }
    if "maturity" in vectors:
        maturity = {"maturity_at_age": middle["maturity"]}
    else:
        maturity = {"mat": (middle["L50"], middle["L95"])}
    return LifeHistory(
        **by_sex,
        **maturity,
        h=middle["h"],
        amin=given.amin,
        amax=given.amax,
        plus_group=given.plus_group,
    )
