"""From a life history and draws of its parameters to arrays at age."""

import numpy as np

from pyjabba.arrays import Array, Nodes
from pyjabba.errors import InputError
from pyjabba.life import curves, inputs, varying
from pyjabba.life.stock import Stock
from pyjabba.life.traits import Traits

#: With three ages or more, a vector at age cannot be taken for a (female, male) pair.
MIN_AGES = 3
MAX_AGE = 500


def expand(life: Traits, drawn: Nodes) -> Stock:
    """The stock at age for each draw. An impossible draw is left for ``Stock.viable`` to find."""
    n = varying.count(drawn)
    amax = np.rint(drawn.get("amax", np.full(n, float(life.amax))))
    amax[(amax < life.amin + MIN_AGES - 1) | (amax > MAX_AGE)] = np.nan
    ages = np.arange(life.amin, np.fmax.reduce(amax, initial=life.amax) + 1)
    grid, beta = _Grid(life, drawn, ages), life.survival_beta
    with np.errstate(all="ignore"):
        length = grid.length()
        weight = grid.overlaid("weight", grid.weight(length))
        maturity = grid.overlaid("maturity", grid.maturity(length), sexes=1)
        fecundity = grid.vector_or(life.fecundity_at_age, maturity * weight[:, :1])
        catch_weight = grid.vector_or(life.catch_weight_at_age, weight)
        return Stock(
            ages=ages,
            sex_ratio=np.array(
                [life.female_fraction, 1 - life.female_fraction] if life.nsexes == 2 else [1.0]
            ),
            plus_group=life.plus_group,
            length=length,
            weight=weight,
            catch_weight=np.broadcast_to(catch_weight, weight.shape),
            maturity=maturity,
            fecundity=grid.overlaid("fecundity", fecundity, sexes=1),
            M=grid.overlaid("M", grid.mortality()),
            h=drawn.get("h", np.full(n, life.h)),
            amax=amax,
            survival_beta=None if beta is None else drawn.get("survival_beta", np.full(n, beta)),
        )


class _Grid:
    """Evaluates each part of a life history over (draw, sex, age)."""

    def __init__(self, life: Traits, drawn: Nodes, ages: Array) -> None:
        self.life, self.drawn, self.ages = life, drawn, ages

    def parameters(self, *names: str) -> list[Array]:
        life = self.life
        return [varying.by_sex(x, getattr(life, x), life.nsexes, self.drawn) for x in names]

    def vector(self, given: inputs.BySex | inputs.AtAge) -> Array:
        return inputs.resized(given, len(self.ages))

    def vector_or(self, given: inputs.AtAge | None, otherwise: Array) -> Array:
        return otherwise if given is None else self.vector(given)

    def overlaid(self, name: str, values: Array, sexes: int | None = None) -> Array:
        shape = (varying.count(self.drawn), sexes or self.life.nsexes, len(self.ages))
        return varying.at_age(name, np.broadcast_to(values, shape), self.ages, self.drawn)

    def length(self) -> Array | None:
        if self.life.Linf is not None:
            length = curves.von_bertalanffy(self.ages, *self.parameters("Linf", "k", "t0"))
        elif self.life.L1 is not None:
            schnute = self.parameters("L1", "L2", "A1", "A2", "k", "schnute_b")
            length = curves.schnute(self.ages, *schnute)
        elif self.life.length_at_age is not None:
            length = self.vector(self.life.length_at_age)
        else:
            return None
        return self.overlaid("length", length)

    def weight(self, length: Array | None) -> Array:
        if self.life.weight_at_age is not None:
            return self.vector(self.life.weight_at_age)
        return curves.weight_at_length(required(length, "aW"), *self.parameters("aW", "bW"))

    def maturity(self, length: Array | None) -> Array:
        life = self.life
        if life.maturity_at_age is not None:
            return self.vector(life.maturity_at_age)
        assert life.mat is not None  # a life history has one or the other
        x = self.ages if life.mat_by == "age" else required(length, "Maturity at length")[:, :1]
        return curves.logistic(x, *varying.ogive(life.maturity_names, life.mat, self.drawn))

    def mortality(self) -> Array:
        """M at age keeps its pattern, and a draw of M sets its mean over the ages."""
        if not inputs.is_vector(self.life.M):
            return self.parameters("M")[0]
        mean = np.asarray(self.life.M).mean(axis=-1)
        pattern = self.vector(self.life.M) / mean[..., None]
        return pattern * varying.by_sex("M", mean, self.life.nsexes, self.drawn)


def required(length: Array | None, user: str) -> Array:
    """Length at age, or an error that says what needs it."""
    if length is None:
        raise InputError(
            f"{user} needs growth, which the life history lacks. Give Linf, k and t0, a Schnute "
            "curve, or length_at_age."
        )
    return length
