"""What the Laplace engine reports besides its draws. Reading it needs no compiler."""

from dataclasses import dataclass, field

from pyjabba.engines.mcmc import Sample

#: Above this Pareto k, importance sampling cannot be trusted.
K_LIMIT = 0.7
#: Nor can it where the weighted draws are worth less than this share of those that were kept.
LEAST_WORTH = 0.4
#: Nor can a 95% interval, where its width has a greater Monte Carlo error than this share of it.
WIDTH_ERROR_LIMIT = 0.1


@dataclass(frozen=True, kw_only=True)
class LaplaceRecord:
    """The optimum, and how well the approximation about it served."""

    converged: bool
    positive_definite: bool
    pareto_k: float
    #: How many draws were weighted, how many independent ones they are worth, and how many of
    #: them were kept.
    proposed: int
    effective: float
    kept: int
    #: The largest relative Monte Carlo error of an interval's width; None if ``ni`` was given.
    width_error: float | None = None
    #: Each quantity's value at the mode, and its standard error.
    optimum: dict[str, list[float]] = field(default_factory=dict)

    @property
    def is_hopeless(self) -> bool:
        """Whether it has a fault that more draws would not cure."""
        return not (self.converged and self.positive_definite) or self._is_thin

    @property
    def _is_thin(self) -> bool:
        return self.effective < LEAST_WORTH * self.kept

    @property
    def faults(self) -> list[str]:
        """Why the draws cannot be trusted."""
        error = self.width_error or 0.0
        found = {
            "the search for the mode did not converge": not self.converged,
            "the Hessian at the mode is not positive definite": not self.positive_definite,
            f"Pareto k is {self.pareto_k:.2f}, above {K_LIMIT}": self.pareto_k > K_LIMIT,
            f"{self.proposed:,} weighted draws are worth only {self.effective:,.0f}": self._is_thin,
            f"a long tail leaves the width of an interval uncertain by {error:.0%}": (
                error > WIDTH_ERROR_LIMIT
            ),
        }
        return [fault for fault, present in found.items() if present]

    @property
    def problem(self) -> str | None:
        """The faults and their cure, in plain words; None if there are none."""
        if not self.faults:
            return None
        faults = ", and ".join(self.faults)
        return f'The Laplace approximation cannot be trusted here: {faults}. Use engine="nuts".'


@dataclass(frozen=True, eq=False, kw_only=True)
class LaplaceSample(Sample):
    record: LaplaceRecord
