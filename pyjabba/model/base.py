"""What every model's input offers to the engines, results, diagnostics and projections."""

import abc
import dataclasses
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import NDArray

from pyjabba import checks
from pyjabba.arrays import Array, Nodes
from pyjabba.errors import InputError
from pyjabba.model.bounds import unit_free_bounds
from pyjabba.model.dynamics import Dynamics
from pyjabba.model.observation import STATUS_NODES, soft_bound_log_density
from pyjabba.model.production import bmsy_over_k, hmsy
from pyjabba.priors.distributions import Prior

#: Computes one derived node from the draws of others.
Rule = Callable[[Nodes], Array]

VAGUE_VARIANCE = Prior("inverse gamma", 0.001, 0.001)


@dataclass(frozen=True, eq=False)
class Series:
    """One observed time series, over the years of the model."""

    name: str
    #: "dummy" is the uninformative index that stands in for data in a catch-only fit.
    kind: Literal["index", "auxiliary", "dummy"]
    #: Its position among the indices, or among the auxiliary series.
    column: int
    #: The values that the user gave, with NaN for gaps.
    observed: Array
    #: The values that the model sees: ``observed`` without the peeled years.
    fitted: Array


@dataclass(frozen=True, eq=False, repr=False)
class ModelInput(abc.ABC):
    """The data, priors and settings of one assessment, laid out as R JABBA lays them out.

    Attributes:
        data: The tables, one row a year: "yr", "catch", "cpue", "se", "auxiliary" and
            "auxiliary.se". A table that was not given is None.
        jagsdata: The data of the JAGS model, under R's names and in the user's units.
        settings: The switches and labels, under R's names.
        arguments: The arguments that build this input again.
        peels: How many final years of observations are hidden from the model.
    """

    data: dict[str, Any]
    jagsdata: dict[str, Any]
    settings: dict[str, Any]
    arguments: dict[str, Any] = field(default_factory=dict)
    peels: int = 0

    #: Names the model in saved files and in the engines' tables.
    kind: ClassVar[str]
    #: The nodes that make the rows of ``fit.pars``.
    parameter_nodes: ClassVar[tuple[str, ...]]
    #: The nodes that make the columns of ``fit.pars_posterior``, where the model has them.
    posterior_nodes: ClassVar[tuple[str, ...]]

    @property
    def years(self) -> NDArray[np.int64]:
        return np.asarray(self.data["yr"], dtype=np.int64)

    @property
    def target(self) -> float | None:
        """The B/K that stands in for Bmsy/K in stock status, if one was set."""
        return self.settings.get("target")

    @cached_property
    def sampler_data(self) -> dict[str, Any]:
        """``jagsdata`` with the default bounds freed of units; this defines the posterior."""
        return self.jagsdata | unit_free_bounds(self.jagsdata, self.settings)

    @cached_property
    def series(self) -> tuple[Series, ...]:
        """The indices, followed by the auxiliary series."""
        indices = self._series("cpue", "I", "dummy" if self.settings["CatchOnly"] else "index")
        if not self.settings["Auxiliary"]:
            return indices
        return indices + self._series("auxiliary", "A", "auxiliary")

    def _series(self, table: str, node: str, kind: Any) -> tuple[Series, ...]:
        values = self.data[table].iloc[:, 1:]
        observed = values.to_numpy(dtype=float)
        return tuple(
            Series(name, kind, column, observed[:, column], self.jagsdata[node][:, column])
            for column, name in enumerate(values.columns)
        )

    def observation_sd(self, nodes: Nodes, series: Series) -> Array:
        """The total log sd of a series by draw and year: sqrt(SE2 + tau2)."""
        if series.kind == "auxiliary":
            fixed, switch, extra, sets = "A.SE2", "auxiliary.sigma", "eta2", "sets.varA"
        else:
            fixed, switch, extra, sets = "SE2", "sigma.est", "tau2", "sets.var"
        variance = self.jagsdata[fixed][:, series.column]
        if not self.settings[switch]:
            return np.broadcast_to(np.sqrt(variance), (len(nodes["K"]), len(variance)))
        group = self.jagsdata[sets][series.column] - 1
        return np.sqrt(variance + nodes[extra][:, [group]])

    def peeled(self, peels: int) -> Self:
        """This input with the last ``peels`` years of observations hidden; catches stay."""
        peels = checks.integer("peels", peels, at_least=self.peels, below=len(self.years))
        jagsdata = dict(self.jagsdata)
        for node in jagsdata.keys() & {"I", "A"}:
            jagsdata[node] = jagsdata[node].copy()
            jagsdata[node][len(self.years) - peels :] = np.nan
        return dataclasses.replace(self, jagsdata=jagsdata, peels=peels)

    @property
    def status_prior_node(self) -> str | None:
        """The node that ``b_prior`` informs, or None without that prior."""
        if not np.any(self.jagsdata.get("b.yr", 0)):
            return None
        return list(STATUS_NODES.values())[int(self.jagsdata["b.pr"][3])]

    def status_with_prior(self, nodes: Nodes) -> Array | None:
        """Draws of that node in the year of ``b_prior``."""
        node = self.status_prior_node
        return None if node is None else nodes[node][:, np.argmax(self.jagsdata["b.yr"])]

    @property
    def priors(self) -> dict[str, Prior]:
        """The prior of each estimated parameter, under its label in ``fit.pars``.

        Each model adds those of its productivity.
        """
        data, settings = self.jagsdata, self.settings
        psi_family: Any = "beta" if settings["psi.dist"] == "beta" else "lognormal"
        priors = {"K": Prior("lognormal", *data["K.pr"]), "psi": Prior(psi_family, *data["psi.pr"])}
        if data["sigma.fixed"] == 0 and "igamma" in data:
            priors["sigma2"] = Prior("inverse gamma", *data["igamma"])
        if not settings["CatchOnly"]:
            priors |= dict(zip(node_labels("q", data["nq"]), self.q_priors, strict=True))
        if settings["sigma.est"]:
            priors |= dict.fromkeys(node_labels("tau2", data["nvar"]), VAGUE_VARIANCE)
        return priors

    @property
    def q_priors(self) -> list[Prior]:
        """The prior of each catchability group."""
        data = self.sampler_data
        flat: Any = "log-uniform" if self.settings.get("q.dist") == "loguniform" else "uniform"
        first = Prior("lognormal" if self.settings["q1.dist"] == "lnorm" else flat, *data["q1.pr"])
        return [first] + [Prior(flat, *data["q_bounds"])] * (data["nq"] - 1)

    @property
    def rules(self) -> dict[str, Rule]:
        """How each derived node follows from what an engine draws. Each model adds Proc.Dev."""
        N = len(self.years)
        rules: dict[str, Rule] = {
            "Hmsy": lambda n: hmsy(n["r"], n["m"]),
            "SBmsy": lambda n: n["K"] * bmsy_over_k(n["m"]),
            "MSY": lambda n: n["Hmsy"] * n["SBmsy"],
            "SB": lambda n: n["P"] * n["K"][:, None],
            "H": lambda n: n["estC"] / n["SB"][:, :N],
            "BtoBmsy": lambda n: n["SB"] / n["SBmsy"][:, None],
            "HtoHmsy": lambda n: n["H"] / n["Hmsy"][:, None],
        }
        if not self.settings["add.catch.CV"]:
            rules["estC"] = lambda n: np.broadcast_to(self.jagsdata["TC"], (len(n["K"]), N))
        return rules

    def further_estimates(self, nodes: Nodes) -> dict[str, Array]:
        """Draws for the rows that the model adds to R JABBA's ``estimates``."""
        return {}

    def penalty_log_density(self, nodes: Nodes) -> Array:
        """By draw, what the deviance counts besides the observations: here, the soft bounds."""
        data = self.sampler_data
        return (
            soft_bound_log_density(nodes["P"][:, : len(self.years)], *data["P_bound"])
            + soft_bound_log_density(nodes["K"], *data["K_bounds"])
            + soft_bound_log_density(np.sqrt(nodes["sigma2"]), 0, data["sigmaproc_bound"])
            + soft_bound_log_density(np.sqrt(nodes["tau2"]), 0, data["sigmaobs_bound"])
        )

    def _without_index(self, name: str) -> dict[str, Any]:
        """The tables and groups that are left without one index, as arguments of ``rebuild``."""
        names = [series.name for series in self.series if series.kind == "index"]
        dropped = names.index(checks.choice("The index to leave out", name, names))
        if len(names) == 1:
            raise InputError(f"{name!r} is the only index, so it cannot be left out.")
        changes: dict[str, Any] = {"cpue": self.data["cpue"].drop(columns=name)}
        if self.arguments["se"] is not None:
            changes["se"] = self.data["se"].drop(columns=name)
        for key in ("q", "var"):
            groups = np.delete(self.jagsdata[f"sets.{key}"], dropped)
            changes[f"sets_{key}"] = np.unique(groups, return_inverse=True)[1] + 1
        return changes

    def dynamics_in(self, nodes: Nodes, position: int) -> Dynamics:
        """The dynamics of one of the fitted ``years``, for a model in which they change."""
        return self.dynamics(nodes)

    @abc.abstractmethod
    def expected(self, nodes: Nodes, series: Series) -> Array:
        """The median of a series' observation model, by draw and year."""

    @abc.abstractmethod
    def dynamics(self, nodes: Nodes) -> Dynamics:
        """The fitted dynamics, for projecting each draw forward."""

    @abc.abstractmethod
    def rebuild(self, **changes: Any) -> Self:
        """Build this input again with some arguments changed."""

    @abc.abstractmethod
    def without_index(self, name: str) -> Self:
        """Build this input again without one abundance index."""


def node_labels(node: str, count: int) -> list[str]:
    """R's labels for the elements of a node: "q" for a single one, else "q.1", "q.2", ..."""
    return [node] if count == 1 else [f"{node}.{i + 1}" for i in range(count)]
