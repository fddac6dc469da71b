"""JABBA-Select's model (Winker et al. 2020, Eqs. 11 and 13 to 18), in which K is SB0."""

from dataclasses import dataclass
from typing import Literal

from jags_models import observations, priors, process
from jags_models.text import section


@dataclass(frozen=True, kw_only=True)
class SelectOptions:
    """The choices that change the structure of the model. Numbers travel as data."""

    several_selectivities: bool = True
    beta_psi: bool = False
    process_variance: Literal["igamma", "lnorm", "fixed"] = "igamma"
    uniform_q: bool = True
    estimate_index_variance: bool = True


SIZE_AND_PRODUCTIVITY = """
    # SB0 is lognormal, and so are Hmsy1 and m together. The sampler moves log SB0,
    # log(Hmsy1 SB0), and the part of log m that Hmsy1 does not explain.
    logK ~ dnorm(log(K.pr[1]), pow(K.pr[2], -2))
    logHK ~ dnorm(mu.prod.prior[1] + logK, 1 / cov.prod.prior[1, 1])
    m.slope <- cov.prod.prior[1, 2] / cov.prod.prior[1, 1]
    m.dev ~ dnorm(0, 1 / (cov.prod.prior[2, 2] - m.slope * cov.prod.prior[1, 2]))
    K <- exp(logK)
    Hmsy1 <- exp(logHK - logK)
    m <- exp(mu.prod.prior[2] + m.slope * (logHK - logK - mu.prod.prior[1]) + m.dev)
"""

ONE_SELECTIVITY = """
    for (t in 1:N) {
      Hmsy.y[t] <- Hmsy1
    }
"""

SEVERAL_SELECTIVITIES = """
    # The other selectivities' Hmsy are ratios to the first. A year's Hmsy weighs them by catch.
    Hmsy.s[1] <- Hmsy1
    for (s in 2:nSel) {
      dHmsy[s - 1] ~ dgamma(dHmsy.pr[1, s - 1], dHmsy.pr[2, s - 1])
      Hmsy.s[s] <- Hmsy1 * dHmsy[s - 1]
    }
    for (t in 1:N) {
      Hmsy.y[t] <- inprod(share[t, ], Hmsy.s)
    }
"""

LOGNORMAL_PROCESS_SD = """
    # Process variance
    sigma ~ dlnorm(log(sigma.pr[1]), pow(sigma.pr[2], -2))
    sigma2 <- pow(sigma, 2)
    isigma2 <- 1 / sigma2
"""

DYNAMICS = """
    # Depletion P = SB / SB0
    Pmean[1] <- log(psi)
    for (t in 1:(N + 1)) {
      P[t] <- exp(logP[t])
    }
    for (t in 1:N) {
      SP[t] <- Hmsy.y[t] / (1 - 1 / m) * (P[t] - pow(P[t], m))
      Pmean[t + 1] <- log(max(P[t] + SP[t] - TC[t] / K, 0.001))
    }
    # Before year stI there is next to no process error. Sampling that error, and not P itself,
    # lets those years follow the parameters.
    for (t in 1:(stI - 1)) {
      early.dev[t] ~ dnorm(0, 10000)
      x[t] <- Pmean[t] + early.dev[t] - shift[t]
    }
    # From then on it is lognormal with mean 1.
    for (t in stI:(N + 1)) {
      x[t] ~ dnorm(Pmean[t] - sigma2 / 2 - shift[t], isigma2)
    }
"""

EXPLOITABLE = """
    # Each index follows exploitable biomass. The rows of coefT are v1, v2, v3, P1 and P2.
    for (i in 1:nI) {
      rise[i] <- (coefT[2, i] - coefT[1, i]) / (1 - exp(-coefT[3, i] * (coefT[5, i] - coefT[4, i])))
      for (t in 1:N) {
        EBtoSB[t, i] <- max(
          coefT[1, i] + rise[i] * (1 - exp(-coefT[3, i] * (P[t] - coefT[4, i]))), EB.floor[i]
        )
      }
    }
"""

_PROCESS_VARIANCES = {
    "igamma": priors.ESTIMATED_PROCESS_VARIANCE,
    "lnorm": LOGNORMAL_PROCESS_SD,
    "fixed": priors.FIXED_PROCESS_VARIANCE,
}


def indices(*, estimated_variance: bool) -> str:
    """Indices that are lognormal about q EB."""
    variance = "(SE2[t, i] + tau2[sets.var[i]])" if estimated_variance else "SE2[t, i]"
    return f"""
    for (i in 1:nI) {{
      for (t in 1:N) {{
        I[t, i] ~ dlnorm(logqK[sets.q[i]] + logP[t] + log(EBtoSB[t, i]), 1 / {variance})
      }}
    }}
    """


def select_model(options: SelectOptions) -> str:
    """The text of the model, which runs on the ``jagsdata`` of a JABBA-Select input."""
    model = [
        SIZE_AND_PRODUCTIVITY,
        SEVERAL_SELECTIVITIES if options.several_selectivities else ONE_SELECTIVITY,
        priors.BETA_PSI if options.beta_psi else priors.LOGNORMAL_PSI,
        _PROCESS_VARIANCES[options.process_variance],
        observations.index_variance(estimated=options.estimate_index_variance),
        process.LEVEL,
        DYNAMICS,
        process.SOFT_BOUNDS,
        priors.catchability(first_is_lognormal=False, uniform=options.uniform_q),
        EXPLOITABLE,
        indices(estimated_variance=options.estimate_index_variance),
    ]
    return section("data", [priors.ONES if options.uniform_q else ""]) + section("model", model)
