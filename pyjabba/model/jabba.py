"""The input of JABBA's model, and that model's equations in NumPy."""

from functools import cached_property
from typing import Any, Self

import numpy as np

from pyjabba import checks
from pyjabba.arrays import Array, Nodes
from pyjabba.errors import InputError
from pyjabba.model import observation
from pyjabba.model.base import ModelInput, Rule, Series, node_labels
from pyjabba.model.bounds import unit_free_bounds
from pyjabba.model.dynamics import FIT_FLOOR, Dynamics
from pyjabba.model.production import bmsy_over_k, hmsy
from pyjabba.priors.distributions import Prior

VAGUE_VARIANCE = Prior("inverse gamma", 0.001, 0.001)


class JabbaInput(ModelInput):
    """The input of a JABBA assessment, as ``build_jabba`` returns it.

    An engine draws K, r, psi, sigma2, q, tau2 and P (one year past the data), and, where the
    model estimates them, m, estC, qA and eta2.
    """

    kind = "jabba"
    parameter_nodes = ("K", "r", "q", "psi", "sigma2", "tau2", "m")
    posterior_nodes = ("K", "r", "m", "psi", "q", "sigma2", "qA")

    @cached_property
    def sampler_data(self) -> dict[str, Any]:
        """``jagsdata`` with the default bounds freed of units; this defines the posterior."""
        return self.jagsdata | unit_free_bounds(self.jagsdata, self.settings)

    @property
    def priors(self) -> dict[str, Prior]:
        data, settings = self.sampler_data, self.settings
        priors = {
            "K": Prior("lognormal", *data["K.pr"]),
            "r": Prior("lognormal", *data["r.pr"]),
            "psi": Prior(
                "beta" if settings["psi.dist"] == "beta" else "lognormal", *data["psi.pr"]
            ),
        }
        if settings["model.type"] == "Pella_m":
            priors["m"] = Prior("lognormal", data["mu.m"], data["m.CV"])
        if data["sigma.fixed"] == 0:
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
        data, N = self.jagsdata, len(self.years)
        rules: dict[str, Rule] = {
            "Hmsy": lambda n: hmsy(n["r"], n["m"]),
            "SBmsy": lambda n: n["K"] * bmsy_over_k(n["m"]),
            "MSY": lambda n: n["Hmsy"] * n["SBmsy"],
            "SB": lambda n: n["P"] * n["K"][:, None],
            "H": lambda n: n["estC"] / n["SB"][:, :N],
            "BtoBmsy": lambda n: n["SB"] / n["SBmsy"][:, None],
            "HtoHmsy": lambda n: n["H"] / n["Hmsy"][:, None],
            "Proc.Dev": self._process_deviations,
        }
        if self.settings["model.type"] != "Pella_m":
            rules["m"] = lambda n: np.full_like(n["K"], data["mu.m"])
        if not self.settings["add.catch.CV"]:
            rules["estC"] = lambda n: np.broadcast_to(data["TC"], (len(n["K"]), N))
        return rules

    def dynamics(self, nodes: Nodes) -> Dynamics:
        return Dynamics(
            K=nodes["K"],
            r=nodes["r"],
            m=nodes["m"],
            sigma=np.sqrt(nodes["sigma2"]),
            Plim=self.jagsdata["Plim"],
            proc_dyn=self.settings["proc.dyn"],
        )

    def _process_deviations(self, nodes: Nodes) -> Array:
        """log P minus its mean under the process equation, which in year 1 is log psi."""
        P = nodes["P"][:, : len(self.years)].T
        later = self.dynamics(nodes).log_mean(P[:-1], nodes["estC"].T[:-1], FIT_FLOOR)
        return (np.log(P) - np.vstack([np.log(nodes["psi"]), later])).T

    def expected(self, nodes: Nodes, series: Series) -> Array:
        N = len(self.years)
        if series.kind == "dummy":
            return nodes["P"][:, :N] / nodes["P"][:, :1]
        if series.kind == "index":
            group = self.jagsdata["sets.q"][series.column] - 1
            return nodes["q"][:, [group]] * nodes["SB"][:, :N]
        x = observation.auxiliary_quantity(nodes, self.settings["auxiliary.type"])
        lagged = observation.lagged_mean(x, self.settings["auxiliary.lag"])
        return nodes["qA"][:, [series.column]] * lagged

    def penalty_log_density(self, nodes: Nodes) -> Array:
        """The soft bounds, and ``b_prior``, which R counts once a year whether set or not."""
        data, N = self.sampler_data, len(self.years)
        soft_bound = observation.soft_bound_log_density
        value, sd = data["b.pr"][:2]
        status = self.status_with_prior(nodes)
        miss = 0.0 if status is None else np.log(status / value)
        return (
            soft_bound(nodes["P"][:, :N], *data["P_bound"])
            + soft_bound(nodes["K"], *data["K_bounds"])
            + soft_bound(np.sqrt(nodes["sigma2"]), 0, data["sigmaproc_bound"])
            + soft_bound(np.sqrt(nodes["tau2"]), 0, data["sigmaobs_bound"])
            + observation.normal_log_density(miss, sd)
            + (N - 1) * observation.normal_log_density(0.0, sd)
        )

    def rebuild(self, **changes: Any) -> Self:
        from pyjabba.model.build import build_jabba  # which imports this module

        arguments: dict[str, Any] = self.arguments | {"verbose": False}
        if hasattr(changes.get("r_prior"), "BmsyK"):  # an ASEM prior brings its own shape
            arguments |= {"r_dist": "lnorm", "BmsyK": None, "shape_CV": None}
        built: Any = build_jabba(**arguments | changes)
        return built.peeled(self.peels)

    def without_index(self, name: str) -> Self:
        names = [series.name for series in self.series if series.kind == "index"]
        dropped = names.index(checks.choice("The index to leave out", name, names))
        if len(names) == 1:
            raise InputError(f"{name!r} is the only index, so it cannot be left out.")
        kept = {key: np.delete(self.jagsdata[f"sets.{key}"], dropped) for key in ("q", "var")}
        changes: dict[str, Any] = {
            f"sets_{key}": np.unique(groups, return_inverse=True)[1] + 1
            for key, groups in kept.items()
        }
        if 1 not in kept["q"]:  # the prior belonged to the index that goes
            changes |= {"q1_prior": None, "q1_dist": "range"}
        se = self.arguments["se"]
        return self.rebuild(
            cpue=self.data["cpue"].drop(columns=name),
            se=None if se is None else self.data["se"].drop(columns=name),
            **changes,
        )

    def __repr__(self) -> str:
        settings, data = self.settings, self.jagsdata
        used = [series.name for series in self.series if series.kind != "dummy"]
        shape = "about " if settings["model.type"] == "Pella_m" else ""
        lines = [
            f"JABBA input {settings['assessment']}, scenario {settings['scenario']}",
            f"  model   {settings['model.type']}, m = {shape}{data['mu.m']:g}",
            f"  years   {self.years[0]} to {self.years[-1]}",
            f"  series  {', '.join(used) or 'none (catch only)'}",
        ]
        priors = self.priors
        return "\n".join(lines + [f"  {name:7} {priors[name]}" for name in ("K", "r", "psi")])
