"""The input of JABBA's model, and that model's equations in NumPy."""

from typing import Any, Self

import numpy as np

from pyjabba.arrays import Array, Nodes
from pyjabba.model import observation
from pyjabba.model.base import ModelInput, Rule, Series
from pyjabba.model.dynamics import FIT_FLOOR, Dynamics
from pyjabba.priors.distributions import Prior


class JabbaInput(ModelInput):
    """The input of a JABBA assessment, as ``build_jabba`` returns it.

    An engine draws K, r, psi, sigma2, q, tau2 and P (one year past the data), and, where the
    model estimates them, m, estC, qA and eta2.
    """

    kind = "jabba"
    parameter_nodes = ("K", "r", "q", "psi", "sigma2", "tau2", "m")
    posterior_nodes = ("K", "r", "m", "psi", "q", "sigma2", "qA")

    @property
    def priors(self) -> dict[str, Prior]:
        data, shared = self.jagsdata, super().priors
        priors = {"K": shared["K"], "r": Prior("lognormal", *data["r.pr"]), "psi": shared["psi"]}
        if self.settings["model.type"] == "Pella_m":
            priors["m"] = Prior("lognormal", data["mu.m"], data["m.CV"])
        return priors | shared

    @property
    def rules(self) -> dict[str, Rule]:
        rules = super().rules | {"Proc.Dev": self._process_deviations}
        if self.settings["model.type"] != "Pella_m":
            rules["m"] = lambda n: np.full_like(n["K"], self.jagsdata["mu.m"])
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
        value, sd = self.jagsdata["b.pr"][:2]
        status = self.status_with_prior(nodes)
        miss = 0.0 if status is None else np.log(status / value)
        return (
            super().penalty_log_density(nodes)
            + observation.normal_log_density(miss, sd)
            + (len(self.years) - 1) * observation.normal_log_density(0.0, sd)
        )

    def rebuild(self, **changes: Any) -> Self:
        from pyjabba.model.build import build_jabba  # which imports this module

        arguments: dict[str, Any] = self.arguments | {"verbose": False}
        if hasattr(changes.get("r_prior"), "BmsyK"):  # an ASEM prior brings its own shape
            arguments |= {"r_dist": "lnorm", "BmsyK": None, "shape_CV": None}
        built: Any = build_jabba(**arguments | changes)
        return built.peeled(self.peels)

    def without_index(self, name: str) -> Self:
        changes = self._without_index(name)
        others = self.jagsdata["sets.q"][self.data["cpue"].columns[1:] != name]
        if 1 not in others:  # the prior belonged to the index that goes
            changes |= {"q1_prior": None, "q1_dist": "range"}
        return self.rebuild(**changes)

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
