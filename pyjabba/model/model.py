"""The whole model, which engines sample and from which every result follows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyjabba.arrays import Array, Nodes, Real, Years
from pyjabba.model.auxiliary import Auxiliary
from pyjabba.model.bounds import Interval, SoftBounds
from pyjabba.model.catch import Catch
from pyjabba.model.dynamics import FIT_FLOOR, PROJECTION_FLOOR, Dynamics, State, log_median
from pyjabba.model.indices import Indices
from pyjabba.model.nodes import DerivedNodes, Rule, Shapes, node_labels
from pyjabba.model.part import Frozen, Part
from pyjabba.model.process import ProcessError
from pyjabba.model.production import PellaTomlinson, Production, When
from pyjabba.model.quotas import Quotas
from pyjabba.model.series import Observations, Series, normal_log_density
from pyjabba.model.status import StatusPrior
from pyjabba.priors.distributions import Prior

#: The sd with which R counts a prior on status in the deviance, where none is set.
UNSET_STATUS_SD = 0.1


@dataclass(frozen=True, eq=False, kw_only=True)
class Model(Frozen):
    """The data and priors of one assessment. An option that is off is an absent part.

    Its states are the node P = B / K, in each of ``years`` and in the year after them.
    """

    years: Years
    production: Production
    catch: Catch
    process: ProcessError
    indices: Indices
    bounds: SoftBounds
    auxiliary: Auxiliary | None = None
    status_priors: tuple[StatusPrior, ...] = ()
    quotas: Quotas | None = None

    @property
    def sampled(self) -> Shapes:
        """The nodes that an engine draws."""
        shapes = {name: shape for part in self._parts for name, shape in part.sampled.items()}
        return shapes | {"P": (len(self.years) + 1,)}

    @property
    def priors(self) -> dict[str, Prior]:
        """The prior of each estimated parameter, under its label in ``fit.pars``."""
        priors = self.production.priors | self.process.priors
        if not self.indices.catch_only:
            priors |= zip(node_labels("q", len(self.q_priors)), self.q_priors, strict=True)
        priors |= self.indices.priors | self.catch.priors
        leading = self.production.leading_priors
        first = [label for node in leading for label in priors if label.split(".")[0] == node]
        return {label: priors[label] for label in [*first, *priors]}

    @cached_property
    def q_priors(self) -> list[Prior]:
        """The prior of each catchability, with default bounds in the units of the data."""
        return self.indices.q_priors(self._mean_catch)

    @property
    def K_bounds(self) -> Interval:
        """The soft bounds on K, with default ones in the units of the data."""
        return self.bounds.applied_to_K(self._mean_catch)

    @property
    def rules(self) -> dict[str, Rule]:
        """How each derived node follows from those that an engine draws."""
        own: dict[str, Rule] = {
            "SB": lambda n: n["P"] * n["K"][:, None],
            "Proc.Dev": lambda n: self.deviations(n, len(self.years)),
        }
        return own | {name: rule for part in self._parts for name, rule in part.rules.items()}

    def derive(self, draws: Nodes) -> DerivedNodes:
        """The draws, with every node that follows from them."""
        return DerivedNodes(draws, self.rules)

    def dynamics(self, nodes: Nodes, fleet_mix: object = None) -> Dynamics:
        """The dynamics of the years to come, for projecting each draw forward."""
        return self._dynamics(nodes, self.production.future_rate(nodes, fleet_mix))

    def dynamics_in(self, nodes: Nodes, when: When) -> Dynamics:
        """The dynamics of one of the fitted years, or of a range of them."""
        return self._dynamics(nodes, self.production.rate(nodes, when))

    def state_in(self, nodes: Nodes, position: int) -> State:
        """The fitted state at the start of a year, which may be the one after the data.

        Its deviation is 0 where the model's deviations are independent.
        """
        recent = self._depletion_from_before(nodes, position + 1)[position:]
        if self.process.rho is None:
            return State(tuple(recent), np.zeros(len(nodes["K"])))
        return State(tuple(recent), self.deviations(nodes, position + 1)[:, -1])

    def next_state(
        self, nodes: Nodes, noise: Array, catch: Real | None = None, floor: float = PROJECTION_FLOOR
    ) -> State:
        """The state of the year after the data: as fitted if an index saw it, else a step on.

        The step takes standard normal ``noise``, and by default the last estimated ``catch``.
        """
        last = len(self.years) - 1
        if self.indices.look_past(last):
            return self.state_in(nodes, last + 1)
        catch = nodes["estC"][:, last] if catch is None else catch
        return self.dynamics_in(nodes, last).step(self.state_in(nodes, last), catch, noise, floor)

    def deviations(self, nodes: Nodes, count: int) -> Array:
        """By draw, log P less its mean in the first ``count`` years; at first that is log psi."""
        P, steps = nodes["P"][:, :count].T, slice(count - 1)
        lagged = self._depletion_from_before(nodes, count)[steps]
        remaining = self.dynamics_in(nodes, steps).remaining(P[:-1], nodes["estC"].T[steps], lagged)
        deviations = np.log(P) - np.vstack([np.log(nodes["psi"]), log_median(remaining, FIT_FLOOR)])
        if self.process.bias_corrected:
            deviations[self.process.quiet_years :] += nodes["sigma2"] / 2
        return deviations.T

    @property
    def series(self) -> tuple[Series, ...]:
        """The indices, followed by the auxiliary series."""
        return self.indices.series + (() if self.auxiliary is None else self.auxiliary.series)

    @property
    def data_series(self) -> list[Series]:
        """The series that the user gave: ``series`` without a catch-only fit's dummy index."""
        return [series for series in self.series if series.kind != "dummy"]

    def observations_of(self, series: Series) -> Observations:
        """The part that a series belongs to."""
        return self.auxiliary if self.auxiliary and series.kind == "auxiliary" else self.indices

    def expected(self, nodes: Nodes, series: Series) -> Array:
        """The median of a series' observations, by draw and year."""
        return self.observations_of(series).expected(nodes, series)

    def observation_sd(self, nodes: Nodes, series: Series) -> Array:
        """The log sd of a series' observations, by draw and year."""
        return self.observations_of(series).total_sd(nodes, series)

    def penalty_log_density(self, nodes: Nodes) -> Array:
        """By draw, what the deviance counts besides the observations.

        That is the soft bounds and the priors on status. R JABBA counts such a prior in every
        year, at its peak where none is set, which adds a constant.
        """
        N, on_status = len(self.years), self.status_priors
        density = self.bounds.log_density(nodes, N, self._mean_catch)
        density += sum(prior.log_density(nodes) for prior in on_status)
        if isinstance(self.production, PellaTomlinson):
            sd = on_status[0].prior.b if on_status else UNSET_STATUS_SD
            density += (N - len(on_status)) * normal_log_density(0.0, sd)
        return density

    @property
    def _parts(self) -> list[Part]:
        parts = (self.production, self.process, self.indices, self.catch, self.auxiliary)
        return [part for part in parts if part is not None]

    @property
    def _mean_catch(self) -> float:
        return float(np.nanmean(self.catch.reported))

    def _dynamics(self, nodes: Nodes, r: Array) -> Dynamics:
        return Dynamics(
            K=nodes["K"],
            r=r,
            m=nodes["m"],
            sigma=np.sqrt(nodes["sigma2"]),
            Plim=self.production.Plim,
            proc_dyn=self.process.grows_when_depleted,
            bias_corrected=self.process.bias_corrected,
            target=self.production.target,
            rho=self.process.correlation(nodes),
        )

    def _depletion_from_before(self, nodes: Nodes, count: int) -> Array:
        """P by year and draw, in the first ``count`` years and, as psi, in ``lag`` years before."""
        P, lag = nodes["P"][:, :count].T, self.production.lag
        return np.vstack([np.tile(nodes["psi"], (lag, 1)), P]) if lag else P
