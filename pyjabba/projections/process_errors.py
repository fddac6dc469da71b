"""The process errors that a forecast is to have."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from pyjabba import checks
from pyjabba.errors import InputError, warn
from pyjabba.model.dynamics import Dynamics
from pyjabba.results.fit import JabbaFit


@dataclass(frozen=True)
class ProcessErrors:
    #: None keeps each draw's own sd.
    sigma: float | None
    #: None stands for the autocorrelation of the fitted deviations.
    rho: float | None
    #: The number of final fitted deviations whose mean starts the errors.
    ndevs: int
    seed: int | None

    def applied_to(self, dynamics: Dynamics) -> Dynamics:
        """The dynamics, with this process sd."""
        if self.sigma is None:
            return dynamics
        return dataclasses.replace(dynamics, sigma=np.full_like(dynamics.K, self.sigma))


def process_errors(
    fitted_years: int,
    stochastic: object,
    AR1: object,
    ndevs: object,
    sigma_proc: object,
    rho: object,
    seed: object,
) -> ProcessErrors:
    """Check the arguments of ``fw_jabba`` that have these names."""
    if not checks.flag("stochastic", stochastic):
        sigma_proc = 0.0
    if not checks.flag("AR1", AR1):
        if not checks.is_missing(rho) and rho:
            warn("rho is not used unless AR1 is true.")
        rho = 0.0
    return ProcessErrors(
        sigma=None if sigma_proc is None else checks.number("sigma_proc", sigma_proc, at_least=0),
        rho=None if rho is None else checks.number("rho", rho, at_least=-1, at_most=1),
        ndevs=checks.integer("ndevs", ndevs, at_least=1, at_most=fitted_years),
        seed=None if seed is None else checks.integer("seed", seed, at_least=0),
    )


def fitted_autocorrelation(fit: JabbaFit, years: int) -> float:
    """The lag-1 correlation of the median deviations, from the first index to the ``years``-th."""
    indices = [series.fitted for series in fit.model.series if series.kind != "auxiliary"]
    first = np.isfinite(indices).any(axis=0).argmax()
    deviations = np.median(fit.posteriors["Proc.Dev"][:, first:years], axis=0)
    if len(deviations) < 4 or np.ptp(deviations) == 0:
        raise InputError(
            f"{fit.scenario!r} has too few process deviations to estimate rho from. Give rho."
        )
    return float(np.corrcoef(deviations[:-1], deviations[1:])[0, 1])
