"""JABBA's state-space surplus production model, under JABBA's node and data names."""

from dataclasses import dataclass
from typing import Literal

from jags_models import observations, priors, process
from jags_models.text import section


@dataclass(frozen=True, kw_only=True)
class JabbaOptions:
    """The choices that change the structure of the model. Numbers travel as data."""

    estimate_shape: bool = False
    beta_psi: bool = False
    estimate_process_variance: bool = True
    proc_dyn: bool = False
    hockey_stick: bool = False
    catch_error: Literal["random", "under"] | None = "random"
    catch_only: bool = False
    uniform_q: bool = True
    lognormal_q1: bool = False
    estimate_index_variance: bool = True
    status_prior: str | None = None
    auxiliary_type: str | None = None
    auxiliary_lagged: bool = True
    estimate_auxiliary_variance: bool = True


def jabba_model(options: JabbaOptions) -> str:
    """The text of the model, which runs on the ``jagsdata`` of a JABBA input."""
    model = [*_priors(options), *_process(options), *_indices(options), *_auxiliary(options)]
    return section("data", _constants(options)) + section("model", model)


def _constants(options: JabbaOptions) -> list[str]:
    return [
        priors.ONES if options.uniform_q and not options.catch_only else "",
        observations.EFFORT_ONES if options.auxiliary_type == "effort" else "",
        process.STATUS_PRIOR_YEAR if options.status_prior else "",
    ]


def _priors(options: JabbaOptions) -> list[str]:
    return [
        priors.SIZE_AND_PRODUCTIVITY,
        priors.ESTIMATED_SHAPE if options.estimate_shape else priors.FIXED_SHAPE,
        priors.BETA_PSI if options.beta_psi else priors.LOGNORMAL_PSI,
        priors.ESTIMATED_PROCESS_VARIANCE
        if options.estimate_process_variance
        else priors.FIXED_PROCESS_VARIANCE,
        observations.index_variance(estimated=options.estimate_index_variance),
    ]


def _process(options: JabbaOptions) -> list[str]:
    return [
        process.uncertain_catch(under_reported=options.catch_error == "under")
        if options.catch_error
        else process.KNOWN_CATCH,
        process.LEVEL,
        process.dynamics(hockey_stick=options.hockey_stick, proc_dyn=options.proc_dyn),
        process.STATUS,
        process.SOFT_BOUNDS,
        process.status_prior(options.status_prior) if options.status_prior else "",
    ]


def _indices(options: JabbaOptions) -> list[str]:
    if options.catch_only:
        return [priors.UNUSED_CATCHABILITY]
    return [
        priors.catchability(first_is_lognormal=options.lognormal_q1, uniform=options.uniform_q),
        observations.indices(estimated_variance=options.estimate_index_variance),
    ]


def _auxiliary(options: JabbaOptions) -> list[str]:
    if options.auxiliary_type is None:
        return []
    is_effort = options.auxiliary_type == "effort"
    return [
        observations.EFFORT_SCALE if is_effort else observations.RATIO_SCALE,
        observations.AUXILIARY_VARIANCE if options.estimate_auxiliary_variance else "",
        observations.auxiliary_series(
            options.auxiliary_type,
            lagged=options.auxiliary_lagged,
            estimated_variance=options.estimate_auxiliary_variance,
        ),
    ]
