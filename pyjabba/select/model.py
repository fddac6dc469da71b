"""The input of JABBA-Select, and that model's equations in NumPy (section 2.2)."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from pyjabba import checks
from pyjabba.arrays import Array, Nodes
from pyjabba.errors import InputError
from pyjabba.model.base import ModelInput, Rule, Series, node_labels
from pyjabba.model.dynamics import FIT_FLOOR, Dynamics
from pyjabba.model.production import surplus_production
from pyjabba.priors.distributions import Prior
from pyjabba.select import yields
from pyjabba.select.ratio import RatioCurve


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SelectInput(ModelInput):
    """The input of a JABBA-Select assessment, as ``build_jabba_select`` returns it.

    An engine draws K (which is SB0), Hmsy1, m, psi, sigma2, q, tau2 and P (one year past the
    data), and with several selectivities the ratios dHmsy.

    Productivity depends on the fleet mix. The nodes r, Hmsy, MSY, Href and Yref are those of the
    last year's mix; a name that ends in ".s" runs over selectivities, and one in ".y" over years.

    Attributes:
        prior_draws: The Monte Carlo draws behind the priors on Hmsy1, m and dHmsy.
        ebsb: For each index, the equilibria that its EB/SB curve was fitted to.
    """

    prior_draws: pd.DataFrame
    ebsb: pd.DataFrame

    kind = "select"
    parameter_nodes = ("K", "Hmsy1", "dHmsy", "q", "psi", "sigma2", "tau2", "m")
    posterior_nodes = ("K", "r", "Hmsy1", "dHmsy", "m", "psi", "q", "sigma2")

    @property
    def selectivities(self) -> list[str]:
        """The names of the selectivities that fleets fish with. The first is that of Hmsy1."""
        return self.settings["selectivities"]

    @property
    def curves(self) -> list[RatioCurve]:
        """The EB/SB curve of each index."""
        return [RatioCurve(*column) for column in self.jagsdata["coefT"].T]

    @cached_property
    def yield_curves(self) -> pd.DataFrame:
        """Each selectivity's equilibrium yield over SB0, and its Pella-Tomlinson approximation."""
        return yields.yield_curves(self.arguments, self.selectivities)

    @property
    def priors(self) -> dict[str, Prior]:
        """Hmsy1 and m are correlated, and these are their marginal priors."""
        data = self.jagsdata
        medians, sds = np.exp(data["mu.prod.prior"]), np.sqrt(np.diag(data["cov.prod.prior"]))
        priors = super().priors | {
            name: Prior("lognormal", median, sd)
            for name, median, sd in zip(("Hmsy1", "m"), medians, sds, strict=True)
        }
        for i, label in enumerate(node_labels("dHmsy", data["nSel"] - 1)):
            priors[label] = Prior("gamma", *data["dHmsy.pr"][:, i])
        if "sigma.pr" in data:
            median, sd = data["sigma.pr"]
            priors["sigma2"] = Prior("lognormal", median**2, 2 * sd)
        return priors

    @property
    def rules(self) -> dict[str, Rule]:
        shares, N = self.jagsdata["share"], len(self.years)
        return super().rules | {
            "SB0": lambda n: n["K"],
            "Hmsy.s": self._hmsy_by_selectivity,
            "Hmsy.y": lambda n: n["Hmsy.s"] @ shares.T,
            "r": lambda n: n["m"] * n["Hmsy.y"][:, -1],
            "MSY.s": lambda n: n["Hmsy.s"] * n["SBmsy"][:, None],
            "SBref": lambda n: self.dynamics(n).Bmsy,
            "Href": lambda n: self.dynamics(n).Hmsy,
            "Yref": lambda n: n["Href"] * n["SBref"],
            # Production is proportional to Hmsy at any depletion, and so is Href.
            "Href.s": lambda n: n["Hmsy.s"] * (n["Href"] / n["Hmsy"])[:, None],
            "Href.y": lambda n: n["Href.s"] @ shares.T,
            "Yref.s": lambda n: n["Href.s"] * n["SBref"][:, None],
            "BtoBmsy": lambda n: n["SB"] / n["SBref"][:, None],
            "HtoHmsy": lambda n: n["H"] / n["Href.y"],
            "EB": lambda n: np.stack(
                [self._exploitable(n, i) for i in range(len(self.series))], -1
            ),
            "Proc.Dev": lambda n: np.log(n["P"][:, :N]) - self._log_means(n),
        }

    def further_estimates(self, nodes: Nodes) -> dict[str, Array]:
        """The target's reference points, and those of each selectivity, as in "MSY.trawl"."""
        rows, by_selectivity = {}, ["Hmsy", "MSY"]
        if self.target is not None:
            rows = {name: nodes[name] for name in ("SBref", "Href", "Yref")}
            by_selectivity += ["Href", "Yref"]
        for point in by_selectivity if len(self.selectivities) > 1 else ():
            labels = [f"{point}.{name}" for name in self.selectivities]
            rows |= dict(zip(labels, nodes[f"{point}.s"].T, strict=True))
        return rows

    def _hmsy_by_selectivity(self, nodes: Nodes) -> Array:
        first = nodes["Hmsy1"][:, None]
        return first if self.jagsdata["nSel"] == 1 else np.hstack([first, first * nodes["dHmsy"]])

    def _log_means(self, nodes: Nodes) -> Array:
        """The mean of log P under Eq. 15. Years without process error have no bias correction."""
        data, N = self.jagsdata, len(self.years)
        P, m = nodes["P"][:, : N - 1], nodes["m"][:, None]
        production = surplus_production(P, m * nodes["Hmsy.y"][:, :-1], m)
        remaining = np.maximum(P + production - data["TC"][:-1] / nodes["K"][:, None], FIT_FLOOR)
        has_error = np.arange(1, N + 1) >= data["stI"]
        bias = np.outer(nodes["sigma2"] / 2, has_error)
        return np.log(np.column_stack([nodes["psi"], remaining])) - bias

    def _exploitable(self, nodes: Nodes, column: int) -> Array:
        """Eq. 17."""
        P = nodes["P"][:, : len(self.years)]
        return nodes["K"][:, None] * P * self.curves[column].at(P)

    def expected(self, nodes: Nodes, series: Series) -> Array:
        group = self.jagsdata["sets.q"][series.column] - 1
        return nodes["q"][:, [group]] * self._exploitable(nodes, series.column)

    def dynamics(self, nodes: Nodes, fleet_mix: Any = None) -> Dynamics:
        """The fitted dynamics, with the future catch shared as in ``fleet_mix``.

        ``fleet_mix`` maps fleets or selectivities to their shares, or names the one that takes
        all. By default the catch is shared as in the last year that had any.
        """
        if fleet_mix is None:
            return self.dynamics_in(nodes, -1)
        return self._dynamics(nodes, self._shares(fleet_mix))

    def dynamics_in(self, nodes: Nodes, position: int) -> Dynamics:
        return self._dynamics(nodes, self.jagsdata["share"][position])

    def _dynamics(self, nodes: Nodes, shares: Array) -> Dynamics:
        return Dynamics(
            K=nodes["K"],
            r=nodes["m"] * (nodes["Hmsy.s"] @ shares),
            m=nodes["m"],
            sigma=np.sqrt(nodes["sigma2"]),
            bias_corrected=True,
            target=self.target,
        )

    def _shares(self, fleet_mix: Any) -> Array:
        fleet_mix = {fleet_mix: 1} if isinstance(fleet_mix, str) else fleet_mix
        fleets = self.data["catch"].columns[1:]
        columns = {name: i for i, name in enumerate(self.selectivities)}
        columns |= dict(zip(fleets, self.jagsdata["sets.C"] - 1, strict=True))
        if not isinstance(fleet_mix, Mapping | pd.Series):
            raise InputError(
                f"fleet_mix must map fleets to shares of the catch, as in {{{fleets[0]!r}: 1}}, "
                f"not {fleet_mix!r}."
            )
        checks.known_names(fleet_mix.keys(), columns, "fleet or selectivity in fleet_mix")
        shares = np.zeros(len(self.selectivities))
        for name, share in fleet_mix.items():
            shares[columns[name]] += checks.number(f"{name!r} in fleet_mix", share, at_least=0)
        if not shares.any():
            raise InputError("fleet_mix must give some fleet a share above 0.")
        return shares / shares.sum()

    def rebuild(self, **changes: Any) -> Self:
        from pyjabba.select.build import build_jabba_select  # which imports this module

        arguments: dict[str, Any] = self.arguments | {"verbose": False}
        built: Any = build_jabba_select(**arguments | changes)
        return built.peeled(self.peels)

    def without_index(self, name: str) -> Self:
        changes = self._without_index(name)
        select = dict(self.arguments["select"])
        if name not in self.data["catch"].columns[1:]:
            del select[name]
        return self.rebuild(select=select, **changes)

    def __repr__(self) -> str:
        settings, priors = self.settings, self.priors
        lines = [
            f"JABBA-Select input {settings['assessment']}, scenario {settings['scenario']}",
            f"  years   {self.years[0]} to {self.years[-1]}",
        ]
        fleets = self.data["catch"].columns[1:]
        for number, name in enumerate(self.selectivities, 1):
            lines.append(
                f"  fleets  {name}: {', '.join(fleets[self.jagsdata['sets.C'] == number])}"
            )
        lines.append(f"  series  {', '.join(series.name for series in self.series)}")
        if self.target is not None:
            lines.append(f"  target  {self.target:g} SB0")
        shown = ["Hmsy1", *node_labels("dHmsy", len(self.selectivities) - 1), "m", "psi"]
        lines.append(f"  SB0     {priors['K']}")
        return "\n".join(lines + [f"  {name:7} {priors[name]}" for name in shown])
