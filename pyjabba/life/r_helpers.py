"""R JABBA's life-history helpers. Their matrices have a row per age and columns (female, male)."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from pyjabba.base import Array, InputError, checks, warn
from pyjabba.life import curves
from pyjabba.life.curves import log_compensation
from pyjabba.life.history import LifeHistory
from pyjabba.life.selectivity import Selectivity
from pyjabba.life.traits import AtAge, BySex, at_age, by_sex

_MODELS = {"vb": ("Linf", "k", "t0"), "schnute": ("L1", "L2", "A1", "A2", "k", "schnute_b")}
_DEFAULT_GROWTH = {"Linf": 80, "k": 0.2, "t0": -0.5}
_SHORTEST = 0.01

_FASTEST = 50.0


@dataclass
class Growth:
    """Length at age, ``La``, from ``jgrow``."""

    model: str
    age: Array
    nsexes: int
    La: Array
    param: dict[str, BySex | None]


@dataclass
class Biology:
    """Length, weight, maturity, natural mortality and any fecundity at age, from ``jbio``."""

    nsexes: int
    age: Array
    La: Array
    Wa: Array
    Mat: Array
    M: Array
    h: float
    grow: Growth
    fec: Array | None


@dataclass
class SelectivityAtAge:
    """Selectivity at age, ``Sel``, from ``jselex``."""

    Sel: Array
    selpars: tuple[float, ...]


@checks.r_function
def jgrow(
    param: Mapping[str, BySex | None] | None = None,
    age: checks.Numbers = range(13),
    nsexes: int | None = None,
    model: checks.Choice = "vb",
) -> Growth:
    """Length at age, never below 0.01.

    Args:
        param: Numbers or (female, male) pairs. For "vb", give Linf, k, and either t0 or the length
            at age 0, L0. For "schnute", give L1, L2, A1, A2, k and schnute_b as in ``LifeHistory``.
        age: The ages.
        nsexes: 1 gives the males the females' growth. By default it is 2 if any value is a pair.
        model: "vb" for von Bertalanffy, or "schnute".

    Returns:
        An object whose ``La`` has a row for each ``age``, and the columns (female, male).
    """
    model = checks.first_choice("model", model, _MODELS)
    names, param = _MODELS[model], _used(_DEFAULT_GROWTH if param is None else param)
    checks.known_names(param, (*names, "L0") if model == "vb" else names, f"{model} parameter")
    given = {name: by_sex(name, x) for name, x in param.items() if x is not None}
    if nsexes is None:
        nsexes = max(map(np.size, given.values()), default=1)
    nsexes = checks.integer("nsexes", nsexes, at_least=1, at_most=2)
    ages = np.array([checks.number("Each age", x, at_least=0) for x in checks.sequence(age)])
    values = {name: np.broadcast_to(x, 2)[[0, nsexes - 1]] for name, x in given.items()}
    with np.errstate(all="ignore"):
        length = _length(model, ages[:, None], values)
    if not np.isfinite(length).all():
        raise InputError(f"These growth parameters do not give a length at every age: {param}.")
    return Growth(model, ages, nsexes, np.maximum(length, _SHORTEST), param)


def _used(param: Mapping[str, BySex | None]) -> dict[str, BySex | None]:
    """The growth parameters, without the entries that R passes over."""
    unused = [name for name in ("age", "nsexes") if name in param]
    for name in unused:
        warn(f"jgrow does not read {name} from param. Give it as an argument.")
    if param.get("t0") is not None and param.get("L0") is not None:
        warn("L0 is not used, as t0 is given. Leave one of them out.")
        unused.append("L0")
    return {name: value for name, value in param.items() if name not in unused}


def _length(model: str, age: Array, values: dict[str, Array]) -> Array:
    if values.keys() == {"Linf", "k", "L0"}:
        values["t0"] = np.log1p(-values.pop("L0") / values["Linf"]) / values["k"]
    if values.keys() != set(_MODELS[model]):
        needs = "Linf, k, and one of t0 and L0" if model == "vb" else ", ".join(_MODELS[model])
        raise InputError(f"The {model} model needs {needs}, but has {', '.join(values) or 'none'}.")
    curve: Callable[..., Array] = curves.von_bertalanffy if model == "vb" else curves.schnute
    return curve(age, *(values[name] for name in _MODELS[model]))


@checks.r_function
def jbio(
    amin: int = 0,
    amax: int = 10,
    nsexes: int = 2,
    grow: Growth | None = None,
    model: checks.Choice = "vb",
    Linf: BySex = (80, 65),
    k: BySex = (0.2, 0.25),
    t0: BySex | None = None,
    L0: BySex | None = None,
    aW: BySex = 0.01,
    bW: BySex = 3.04,
    mat: Sequence[float] = (40, 45, 0),
    M: BySex | AtAge = (0.3, 0.4),
    h: float = 0.7,
    fec: float | AtAge | None = None,
    empty: bool = False,
) -> Biology:
    """R JABBA's biology at age, for ``jbspr0``, ``jbleslie`` and ``make_ebsb``.

    A pair is (female, male).

    Args:
        amin, amax: The youngest age, and the plus group.
        nsexes: 1 gives the males the females' values.
        grow: Ages and lengths from ``jgrow``, in place of amin, amax and the growth below.
        model: It must be "vb". Schnute growth comes through ``grow``.
        Linf, k, t0, L0: Von Bertalanffy growth. Without t0 or L0, t0 is (-0.5, -0.7).
        aW, bW: The parameters of weight = aW * length^bW.
        mat: The points of 50% and 95% maturity, then 0 if they are lengths or 1 if ages.
        M: Natural mortality: a number, a pair, or vectors at age.
        h: Steepness.
        fec: Offspring a year per mature female, or a vector of offspring per female at age.
        empty: True leaves the matrices NaN, for you to fill in.

    Returns:
        An object with ``age``, ``h``, and the matrices ``La`` (length), ``Wa`` (weight), ``Mat``
        (maturity), ``M`` and ``fec``. Each has a row for each age, and the columns (female, male).
    """
    if checks.flag("empty", empty):
        blank = jbio(amin, amax, nsexes, h=h, mat=(amin, amax, 1))
        matrices = (np.full_like(blank.La, np.nan) for _ in range(4))
        blank.La, blank.Wa, blank.Mat, blank.M = matrices
        return blank
    if grow is None:
        if checks.first_choice("model", model, _MODELS) != "vb":
            raise InputError('For Schnute growth, give grow=jgrow(param, age, model="schnute").')
        if t0 is None and L0 is None:
            t0 = (-0.5, -0.7)
        start = {name: x for name, x in (("t0", t0), ("L0", L0)) if x is not None}
        ages = range(checks.integer("amin", amin), checks.integer("amax", amax, above=amin) + 1)
        grow = jgrow({"Linf": Linf, "k": k} | start, ages, nsexes)
    if len(grow.age) == 0 or (np.diff(grow.age) != 1).any():
        raise InputError("The ages in grow must rise in steps of one year.")
    sexes = [0, checks.integer("nsexes", nsexes, at_least=1, at_most=2) - 1]
    life = LifeHistory(
        amin=grow.age[0], amax=grow.age[-1], length_at_age=grow.La, aW=aW, bW=bW, mat=mat, M=M, h=h
    )
    stock = life.at_age()
    La, Wa, mortality = grow.La[:, sexes], stock.weight[0, sexes].T, stock.M[0, sexes].T
    x = La if life.mat_by == "length" else np.column_stack([grow.age] * 2)
    Mat = curves.logistic(x, *checks.sequence(life.mat))
    return Biology(
        nsexes, grow.age, La, Wa, Mat, mortality, life.h, grow, _offspring(fec, Mat, life)
    )


def _offspring(fec: float | AtAge | None, maturity: Array, life: LifeHistory) -> Array | None:
    if fec is None or checks.is_missing(fec):
        return None
    if np.ndim(fec) == 0:
        return checks.number("fec", fec, above=0) * maturity
    return np.broadcast_to(at_age("fec", fec, life.ages, at_least=0), maturity.T.shape).T


@checks.r_function
def jselex(grow: Growth | Biology, selpars: Sequence[float]) -> SelectivityAtAge:
    """Selectivity at age, from a curve of length.

    Args:
        grow: The result of ``jgrow`` or of ``jbio``, which gives the length at each age.
        selpars: (SL50, SL95), or for a dome (SL50, SL95, SL_desc, CV_desc, min_desc). They are
            described under ``Selectivity``.

    Returns:
        An object whose ``Sel`` has a row for each age, and the columns (female, male).
    """
    values = checks.sequence(selpars)
    if len(values) not in (2, 5):
        raise InputError(
            f"selpars must be (SL50, SL95) or (SL50, SL95, SL_desc, CV_desc, min_desc): {selpars}."
        )
    selectivity = Selectivity(*values)
    selectivity.doubt_unit("selectivity in selpars", grow.La, grow.age.max())
    return SelectivityAtAge(selectivity.curve(grow.La.T)[0].T, tuple(values))


# Spawning biomass per recruit, and the growth rate of a small unfished population.


class Leslie(NamedTuple):
    """The intrinsic rate of increase, and the generation time in years."""

    r: float
    gt: float


@checks.r_function
def jbspr0(bio: Biology | LifeHistory | None = None, byage: bool = False) -> float | Array:
    """Unfished spawning biomass per female recruit: survival times maturity times weight, summed.

    Args:
        bio: The result of ``jbio``, whose last age is a plus group, or a ``LifeHistory``.
        byage: True gives each age's part in place of the sum.
    """
    stock = _life_history(jbio() if bio is None else bio).at_age()
    females = stock.survivors(stock.M)[0, 0] / stock.sex_ratio[0]
    at_age = females * stock.maturity[0, 0] * stock.weight[0, 0]
    return at_age if checks.flag("byage", byage) else float(at_age.sum())


@checks.r_function
def jbleslie(bio: Biology | LifeHistory) -> Leslie:
    """The growth rate of a small unfished population, and its generation time.

    This r is not the production model's r. It is the log of the Leslie matrix's dominant
    eigenvalue, and solves the Euler-Lotka equation, sum(l[a] f[a] exp(-r a)) = 1. There l is
    survival to age a, and f is daughters per female. A plus group's older ages are summed exactly.

    If ``bio`` comes from ``jbio`` with ``fec``, f is half of that. Otherwise f follows spawning
    output, scaled so that sum(l f) is the slope of the stock-recruit curve at the origin. For
    Beverton-Holt that slope is 4 h / (1 - h) (Myers, Bowen and Barrowman 1999).

    Args:
        bio: The result of ``jbio``, or a ``LifeHistory``.

    Returns:
        The rate ``r``, and the generation time ``gt``, which is the mean age of the mothers.

    Example:
        >>> ray = jb.jbio(
        ...     amax=20, nsexes=1, Linf=154.7, k=0.129, t0=-1, mat=(5.5, 6, 1), M=0.26, fec=32
        ... )
        >>> r, gt = jb.jbleslie(ray)
    """
    from scipy.optimize import brentq  # slow to import

    life = _life_history(bio)
    births, ages = _lifetime_births(bio, life), life.ages
    # The plus group's births are spread over later ages, in a geometric series with this ratio.
    survival = float(np.exp(-life.at_age().M[0, 0, -1])) if life.plus_group and births[-1] else 0.0

    def log_sum(r: float) -> float:
        discount = -r * ages
        discount[-1] += np.log1p(-survival) - np.log1p(-survival * np.exp(-r))
        return float(logsumexp(discount, b=births))

    if log_sum(_FASTEST) > 0:
        raise InputError("Newborn fish replace themselves at once. Check the maturity at age 0.")
    r = brentq(log_sum, np.log(survival) + 1e-12 if survival else -_FASTEST, _FASTEST, xtol=1e-14)
    age_sum = births @ ages + births[-1] * survival / (1 - survival)
    return Leslie(float(r), float(age_sum / births.sum()))


def _lifetime_births(bio: Biology | LifeHistory, life: LifeHistory) -> Array:
    """l[a] f[a]: the daughters that a newborn female can expect to have at each age."""
    stock = life.at_age()
    output = stock.survivors(stock.M)[0, 0] * stock.fecundity[0, 0]
    if isinstance(bio, Biology) and bio.fec is not None:
        # Offspring are counted at birth, so they must first survive to amin.
        return output * np.exp(-stock.M[0, 0, 0] * life.amin) / 2
    if life.h == 1 and life.survival_beta is None:
        raise InputError("With a steepness of 1 the rate of increase is infinite. Lower h.")
    return output / output.sum() * np.exp(log_compensation(life.h, life.survival_beta))


def _life_history(bio: Biology | LifeHistory) -> LifeHistory:
    """The females of a ``jbio`` object, whose matrices the user may have edited."""
    if isinstance(bio, LifeHistory):
        return bio
    if not isinstance(bio, Biology):
        raise InputError(f"bio must come from jbio or LifeHistory, not {type(bio).__name__}.")
    return LifeHistory(
        amin=bio.age[0],
        amax=bio.age[-1],
        plus_group=True,
        weight_at_age=bio.Wa[:, 0],
        maturity_at_age=bio.Mat[:, 0],
        fecundity_at_age=None if bio.fec is None else bio.fec[:, 0],
        M=bio.M[:, 0],
        h=bio.h,
    )
