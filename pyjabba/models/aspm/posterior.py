"""An age-structured model as the engines see it: the density's data, its start, and its nodes."""

import ctypes
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyjabba.base import Array, Nodes, Real
from pyjabba.contract import POINT, Fields, Parameter, Prediction, Series, Struct, Target
from pyjabba.life import Prior, harvested_fraction
from pyjabba.models.aspm import density
from pyjabba.models.aspm.biology import CURVE_TRAITS, FIRST_CURVE
from pyjabba.models.aspm.model import AgeStructuredModel
from pyjabba.models.jabba.observations import VAGUE_VARIANCE

#: The sd of recruitment at which a cohort's state has half of its offset. Where the deviations are
#: much smaller than the offset's own changes, they do better without it.
_HALF_CENTRED = 0.25
#: The share of a change that the next cohort absorbs, and the greatest gain.
_ABSORBED, _MOST_GAIN = 0.4, 10.0
#: The log sd of the prior on an index's mean, about the observed one. It is flat for any purpose.
_LEVEL_SD = 10.0
_FIRST_VARIANCE = 0.05
_HEAD = density.WORK.itemsize // 8
_SCORE = Prior("lognormal", 1.0, 1.0)
_CALL = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_void_p, ctypes.c_void_p)


class Posterior:
    """One model's density, with the places of its parameters and states in x. Not reentrant."""

    def __init__(self, model: AgeStructuredModel) -> None:
        self.model, stock = model, model.stock
        self._years, self._ages, self._cells = len(model.years), len(stock.ages), stock.M.size
        self._first_variance = 2 + model.biology.copula.root.shape[1]
        self._first_level = self._first_variance + model.variance_groups
        self._first_cohort = self._first_level + model.scale_groups
        self._stride = (model.sigma_R > 0) + (model.catch_sd > 0)
        self._first_year = self._first_cohort + (self._ages - 1) * (model.sigma_R > 0)
        self._centring = model.sigma_R**4 / (model.sigma_R**4 + _HALF_CENTRED**4)
        shape = (len(model.fleets), len(model.biology.curves) + 1, len(model.series))
        self._sizes = density.work_sizes(self._years, self._ages, self._cells, *shape)
        ends = _HEAD + np.cumsum(list(self._sizes.values()))
        self._at = {
            x: slice(end - n, end) for (x, n), end in zip(self._sizes.items(), ends, strict=True)
        }
        self._work = np.zeros(ends[-1])

    def target(self, K: float | None = None) -> Target:
        """The posterior, whose search starts at ``K`` if that is given."""
        model = self.model
        log_K = self._likeliest_size() if K is None else np.log(K)
        start, unfished = self._centred(log_K), model.psi_prior is None
        variance = Parameter(
            _FIRST_VARIANCE, VAGUE_VARIANCE, fixed=not model.estimates_variance, name="tau2"
        )
        parameters = [
            Parameter(np.exp(log_K), model.K_prior, name="K", is_leading=True, bends_states=True),
            Parameter(
                np.exp(start[1]),
                model.psi_prior,
                bounds=(0, 1),
                fixed=unfished,
                name="psi",
                bends_states=True,
            ),
            *[Parameter(1.0, _SCORE, name="biology", bends_states=True)]
            * (self._first_variance - 2),
            *[replace(variance, bounds=(0, 1), softness=0.1)] * model.variance_groups,
        ]
        return Target(
            density=density.log_density,
            data=self._data(),
            parameters=parameters,
            states=start[self._first_level :],
            bandwidth=len(start),
            stride=max(self._stride, 1),
            work=self._work.copy(),
            nodes=lambda x, rng: self.nodes(x),
            starts=lambda rng: (self._centred(log_K + step) for step in (1.0, -0.3)),
            predictions=self._predictions,
            terms=self._terms,
        )

    def nodes(self, x: Array, plain: bool = False) -> dict[str, Array]:
        """The sampled nodes, for rows of x. With ``plain``, its cohorts' states are deviations."""
        model, by_year = self.model, (len(x), self._years, -1)
        names = (
            "traits",
            "deviations",
            "output",
            "recruits",
            "F",
            "V",
            "abundance",
            "mean_abundance",
        )
        found, head = self._run(x, names, plain)
        R0, hauls = np.exp(head["log_R0"])[:, None], self._fields["hauls"].reshape(self._years, -1)
        F, V = (found[name].reshape(by_year) * (hauls["catch"] > 0) for name in ("F", "V"))
        means = found["mean_abundance"][:, : model.scale_groups]
        nodes = model.biology.named(found["traits"]) | {
            "K": np.exp(x[:, 0]),
            "R0": R0[:, 0],
            "psi": np.exp(x[:, 1]),
            "q": np.exp(x[:, self._first_level : self._first_cohort] - means) / R0,
            "tau2": np.exp(x[:, self._first_variance : self._first_level]),
            "P": found["output"],
            "R": R0 * found["recruits"],
            "estC": R0 * (F * V).sum(axis=2),
            "F0": head["F0"],
            "F.fleet": np.take_along_axis(F, np.argsort(hauls["fleet"])[None], axis=2),
            "EB": (R0 * np.exp(found["abundance"])).reshape(by_year),
            "Init.Dev": found["deviations"][:, : self._ages - 1],
            "Proc.Dev": found["deviations"][:, self._ages - 1 :],
        }
        return {name: np.ascontiguousarray(nodes[name]) for name in model.sampled}

    def plain_x(self, K: Real, psi: Real = 1.0, deviations: Real = 0.0) -> Array:
        """Rows of x for ``nodes(x, plain=True)``, with the median biology and the reported catch.

        ``deviations`` has a column for each cohort, from the first year's oldest. A cohort's
        strength is exp(deviation - sigma_R^2 / 2).
        """
        x = np.zeros((np.size(K), self._first_year + self._stride * self._years))
        x[:, 0], x[:, 1] = np.log(K), np.log(psi)
        x[:, self._first_variance : self._first_level] = np.log(_FIRST_VARIANCE)
        x[:, self._first_level : self._first_cohort] = self._fields["levels"]["centre"]
        if self.model.sigma_R > 0:
            x[
                :,
                np.r_[
                    self._first_cohort : self._first_year,
                    self._first_year : x.shape[1] : self._stride,
                ],
            ] = deviations
        return x

    def prior_nodes(self, count: int, rng: np.random.Generator) -> dict[str, Array]:
        """Draws of the stock from the priors, under the catches alone."""
        model = self.model
        deviations = model.sigma_R * rng.standard_normal((self._ages + self._years - 1, count))
        for before, now in pairwise(deviations):
            now[:] = model.rho * before + np.sqrt(1 - model.rho**2) * now
        psi = np.ones(count)
        if model.psi_prior is not None:
            uncut = model.psi_prior.distribution
            psi = uncut.ppf(uncut.cdf(1) * rng.random(count))
        x = self.plain_x(model.K_prior.distribution.ppf(rng.random(count)), psi, deviations.T)
        x[:, 2 : self._first_variance] = rng.standard_normal((count, self._first_variance - 2))
        if model.catch_sd > 0:
            errors = rng.normal(0, model.catch_sd, (count, self._years))
            x[:, self._first_year + self._stride - 1 :: self._stride] = errors
        return self.nodes(x, plain=True)

    def _data(self, **changes: ArrayLike) -> Struct:
        return Struct(density.DATA, **self._fields | changes)

    def _terms(self, nodes: Nodes) -> dict[str, float]:
        """Each index's log likelihood."""
        model = self.model
        return {
            x.name: np.nansum(
                x.log_density(x.fitted, model.expected(nodes, x), model.observation_sd(nodes, x))
            )
            for x in model.indices
        }

    def _predictions(self) -> Iterator[Prediction]:
        """The first value of each catchability is passed over, since nothing foretells it."""
        model, sightings = self.model, self._fields["sightings"].copy()
        for at in np.flatnonzero(~np.isnan(sightings["value"]))[::-1]:
            t, column = divmod(at, len(model.indices))
            series, observed, sightings["value"][at] = (
                model.indices[column],
                sightings["value"][at],
                np.nan,
            )
            levels = self._levels(sightings)
            if levels["count"][series.scale_group]:
                data = self._data(sightings=sightings.copy(), levels=levels)
                moments = partial(self._moments, series, t, sightings.copy())
                yield Prediction(series.name, int(model.years[t]), observed, data, moments)

    def _moments(
        self, series: Series, t: int, sightings: np.ndarray, nodes: Nodes
    ) -> tuple[Array, Array]:
        """``nodes`` took the level to be about all the sightings, and not about these."""
        model, logs = self.model, np.log(nodes["EB"]).reshape(len(nodes["K"]), -1)
        own = np.tile([x.scale_group == series.scale_group for x in model.indices], self._years)
        whole, earlier = (
            logs[:, own & ~np.isnan(x["value"])].mean(axis=1)
            for x in (self._fields["sightings"], sightings)
        )
        expected = np.log(model.expected(nodes, series)[:, t]) + whole - earlier
        return expected, model.observation_sd(nodes, series)[:, t]

    def _run(
        self, x: Array, names: Sequence[str], plain: bool
    ) -> tuple[dict[str, Array], np.ndarray]:
        """For each row of x, some arrays that the density leaves behind, and its head and value."""
        data, function = self._data(everywhere=1, plain=plain), _CALL(density.log_density().address)
        point = Struct(POINT, x=x[0].copy(), gradient=np.zeros(x.shape[1]), work=self._work)
        kept = np.r_[(slice(0, _HEAD), *(self._at[name] for name in names))]
        table, values, place = np.empty((len(x), len(kept))), np.empty(len(x)), point["x"]
        for i, row in enumerate(x):
            place[:] = row
            values[i] = function(data.address, point.address)
            table[i] = self._work[kept]
        sizes = [_HEAD, *(self._sizes[name] for name in names)]
        head, *parts = np.split(table, np.cumsum(sizes)[:-1], axis=1)
        found = dict(zip(names, parts, strict=True)) | {"value": values}
        return found, head.copy().view(density.WORK)[:, 0]

    def _average(self, log_K: Real) -> Array:
        """``plain_x`` at the median psi, with average cohorts."""
        psi = self.model.psi_prior
        return self.plain_x(
            np.exp(log_K),
            1.0 if psi is None else min(psi.distribution.median(), 1.0),
            self.model.sigma_R**2 / 2,
        )

    def _likeliest_size(self) -> float:
        """The best log K for such a stock, on a grid that spans the prior and the catches."""
        prior, at_msy = self.model.K_prior, self.model.central_peak
        needed = (
            self.model.reported_catch.max()
            * (at_msy.unfished.spawning_output / at_msy.catch).item()
        )
        sizes = np.linspace(
            np.log(min(prior.a, needed) / 30), np.log(max(prior.a, needed) * 10), 60
        )
        values = self._run(self._average(sizes), (), True)[0]["value"]
        values -= 0.5 * ((sizes - np.log(prior.a)) / prior.b) ** 2
        return float(sizes[np.argmax(np.nan_to_num(values, nan=-np.inf))])

    def _centred(self, log_K: float) -> Array:
        """x for such a stock, with its cohorts' offsets."""
        x = self._average(log_K)
        if self.model.sigma_R > 0:
            x[:, self._first_year :: self._stride] += self._run(x, ["offsets"], True)[0]["offsets"]
        return x[0]

    def _feedback(self) -> Fields:
        """What each fish will yield under Fmsy, and how far recruits offset a change in the sum.

        At a gain of (1 - share) / share, where share is the recruits' own part of that sum, they
        would cancel the change within a year.
        """
        at_msy = self.model.central_peak
        yields = (
            at_msy.per_recruit
            * at_msy.stock.catch_weight
            * harvested_fraction(at_msy.F_at_age, at_msy.Z)
        )
        to_come = np.cumsum(yields[..., ::-1], axis=-1)[..., ::-1]
        worth = to_come / at_msy.per_recruit + 1e-6 * to_come.max()
        share, worth[..., 0] = to_come[..., 0].sum() / to_come.sum(), 0
        gain = min(_ABSORBED * (1 - share) / share, _MOST_GAIN)
        return {
            "centring": self._centring,
            "gain": self._centring * gain,
            "worth": worth / to_come.sum(),
        }

    @cached_property
    def _fields(self) -> dict[str, Any]:
        model, stock = self.model, self.model.stock
        return {
            "years": self._years,
            "ages": self._ages,
            "cells": self._cells,
            "fleets": len(model.fleets),
            "lag": int(stock.ages[0]),
            "plus_group": stock.plus_group,
            "has_psi": model.psi_prior is not None,
            "sigma": model.sigma_R,
            "rho": model.rho,
            "catch_sd": model.catch_sd,
            "first_variance": self._first_variance,
            "first_level": self._first_level,
            "first_cohort": self._first_cohort,
            "stride": self._stride,
            "estimates_variance": model.estimates_variance,
            "jeffreys_year": -1 if model.jeffreys_position is None else model.jeffreys_position,
            "Fmsy": np.asarray(model.central_peak.F).item(),
            "work_sizes": np.array(list(self._sizes.values()), np.int64),
            **self._biology(),
            **self._fishery(),
            **self._feedback(),
            **self._observations(),
        }

    def _biology(self) -> dict[str, Any]:
        """A last curve, which is 1 at every age, serves the indices of spawning output."""
        biology, stock = self.model.biology, self.model.stock
        copula = biology.copula
        shaped = np.unique(
            (copula.varying[copula.varying >= FIRST_CURVE] - FIRST_CURVE) // CURVE_TRAITS
        )
        sizes = [
            stock.length if curve.by == "length" and stock.length is not None else stock.ages
            for curve in biology.curves.values()
        ]
        return {
            "traits": biology.traits(
                {name: np.array([x]) for name, x in biology.prior.median().items()}
            )[0],
            "varying": copula.varying.astype(np.int64),
            "root": copula.root,
            "knots": copula.knots,
            "shaped": shaped.astype(np.int64),
            "sizes": np.array([np.broadcast_to(x, stock.M.shape) for x in sizes], float),
            "curves": np.concatenate([biology.central[1], np.ones((1, *stock.M.shape))]),
            "sex_ratio": stock.sex_ratio,
            "M": stock.M / stock.M.mean(axis=-1, keepdims=True),
            "fecundity": biology.of_females(stock.fecundity),
        }

    def _fishery(self) -> dict[str, Any]:
        model = self.model
        catch = np.column_stack([fleet.catch for fleet in model.fleets])
        hauls = np.zeros(catch.shape, density.HAUL)
        hauls["fleet"], hauls["catch"] = np.arange(len(model.fleets)), catch
        hauls["curve"] = np.column_stack([fleet.curves for fleet in model.fleets])
        first = hauls[0].copy()
        first["catch"] = model.first_mix
        return {
            "hauls": np.take_along_axis(
                hauls, np.argsort(catch == 0, axis=1, kind="stable"), 1
            ).ravel(),
            "fishing": np.count_nonzero(catch, axis=1).astype(np.int64),
            "first_hauls": first,
            "catch_weight": np.array([fleet.weight for fleet in model.fleets], float),
        }

    def _observations(self) -> dict[str, Any]:
        model = self.model
        sightings = np.zeros((self._years, len(model.series)), density.SIGHTING)
        for own, series, view in zip(sightings.T, model.series, model.views, strict=True):
            own["value"], own["variance"] = np.log(series.fitted), series.variance
            own["curve"] = len(model.biology.curves) if view.curves is None else view.curves
        series_table = [(x.timing, x.scale_group, x.variance_group) for x in model.series]
        return {
            "sightings": sightings.ravel(),
            "series": np.array(series_table, density.SERIES),
            "levels": self._levels(sightings),
            "per_fish": np.array([view.per_fish for view in model.views], float),
        }

    def _levels(self, sightings: np.ndarray) -> np.ndarray:
        """A level without observations, as in a peel, is standard normal."""
        groups = np.array([series.scale_group for series in self.model.series])
        levels = np.zeros(self.model.scale_groups, density.LEVEL)
        for group in range(len(levels)):
            values = sightings["value"].reshape(self._years, -1)[:, groups == group]
            count = np.count_nonzero(~np.isnan(values))
            levels[group] = (count, np.nanmean(values), _LEVEL_SD**-2) if count else (0, 0, 1)
        return levels
