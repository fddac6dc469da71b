"""A run's stock-recruit function, and its steepness if it has one."""

import numpy as np

from pyjabba.errors import MissingResultError
from pyjabba.ss3.output import Output

_MODELS = {
    2: "Ricker", 3: "Beverton-Holt", 4: "independent of spawners", 5: "hockey-stick",
    6: "flat-topped Beverton-Holt", 7: "survival-based", 8: "Shepherd", 9: "Ricker-power",
    10: "Beverton-Holt",
}  # fmt: skip
# SS3 names the blocks, deviations, trends and covariates of a parameter by adding to its label.
_OVER_TIME = "_(BLK|DEV|ENV|Trend).*"
#: A shift of expected recruitment that is smaller than this is not worth a remark.
_SMALL_SHIFT = 0.01


def model(output: Output) -> str:
    """The name of the stock-recruit function."""
    return _MODELS.get(output.elements.get("SRRtype", 0), "unknown")


def steepness(output: Output) -> float:
    """Recruitment at 20% of unfished spawning output, relative to unfished.

    For the survival-based function, h = 0.2 exp(z0 Sfrac (1 - 0.2^beta)) with z0 = log(SSB0 / R0).
    Shepherd's function is Beverton-Holt when its exponent is 1.
    """
    if output.elements.get("SRRtype") == 4:
        return 1.0
    if output.parameter(f"SR_(BH|surv|steep|Shepherd).*{_OVER_TIME}") is not None:
        raise MissingResultError("The run's steepness changes over time. Give h.")
    Sfrac, beta = output.parameter("SR_surv_[Sz]frac"), survival_beta(output)
    if Sfrac is not None and beta is not None:
        values = output.quantities["Value"].reindex(["SSB_Virgin", "Recr_Virgin"])
        z0 = np.log(values["SSB_Virgin"] / values["Recr_Virgin"])
        return float(0.2 * np.exp(z0 * Sfrac * (1 - 0.2**beta)))
    plain = output.parameter("SR_Shepherd_c") == 1
    h = output.parameter("SR_steepness" if plain else "SR_BH(_flat)?_steep(_derived)?")
    if h is None:
        raise MissingResultError(
            f"Recruitment is {model(output)}, with no Beverton-Holt steepness. Give h."
        )
    return h


def survival_beta(output: Output) -> float | None:
    """The shape of the survival-based function, if the run has that one."""
    return output.parameter("SR_surv_Beta") if "parameters" in output.elements else None


def has_regimes(output: Output) -> bool:
    """Whether expected recruitment shifts within the run's years, for a given spawning output."""
    if "parameters" in output.elements and (
        output.parameter(rf"SR_LN\(R0\){_OVER_TIME}") is not None
    ):
        return True
    if "recruit" not in output.elements:
        return False
    rows = output.in_data_years("recruit")
    shifts = rows.filter(["with_regime", "with_env"]).div(rows["exp_recr"], axis=0)
    return bool((abs(shifts - 1) > _SMALL_SHIFT).any(axis=None))
