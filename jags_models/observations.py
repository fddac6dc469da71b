"""Blocks for abundance indices and auxiliary series. Missing values cost the sampler nothing."""

#: What each type of auxiliary series measures in year t.
AUXILIARY_QUANTITY = {
    "effort": "H[t]",
    "z": "max(1 - (1 - Hmsy) * (1 - H[t]), 0.001)",
    "f": "-log(1 - min(H[t], 0.99))",
    "ffmsy": "HtoHmsy[t]",
    "bbmsy": "BtoBmsy[t]",
    "bk": "P[t]",
}


def index_variance(*, estimated: bool) -> str:
    """The additional observation variance of each group of indices."""
    return f"""
    # Additional observation variance{"" if estimated else ", reported but not used"}
    for (i in 1:nvar) {{
      itau2[i] ~ dgamma({"0.001, 0.001" if estimated else "4, 0.01"})
      tau2[i] <- 1 / itau2[i]
    }}
    """


def indices(*, estimated_variance: bool) -> str:
    """Indices that are lognormal about q B."""
    variance = "(SE2[t, i] + tau2[sets.var[i]])" if estimated_variance else "SE2[t, i]"
    return f"""
    # Abundance indices
    for (i in 1:nI) {{
      for (t in 1:N) {{
        Imean[t, i] <- logqK[sets.q[i]] + logP[t]
        I[t, i] ~ dlnorm(Imean[t, i], 1 / {variance})
      }}
    }}
    """


AUXILIARY_VARIANCE = """
    # Additional variance of the auxiliary series
    for (i in 1:max(sets.varA)) {
      ieta2[i] ~ dgamma(0.001, 0.001)
      eta2[i] <- 1 / ieta2[i]
    }
"""

EFFORT_SCALE = """
    # The scale of each effort series is uniform. The sampler moves log(qA / K), as H falls with K.
    log.qA_bounds <- log(qA_bounds)
    for (i in 1:nA) {
      logqA_K[i] ~ dunif(log.qA_bounds[1] - logK, log.qA_bounds[2] - logK)
      qA[i] <- exp(logqA_K[i] + logK)
      qA.one[i] ~ dbern(qA[i] / qA_bounds[2])  # makes qA itself uniform
    }
"""

EFFORT_ONES = """
    for (i in 1:nA) {
      qA.one[i] <- 1
    }
"""

RATIO_SCALE = """
    # Each auxiliary series is on nearly the model's own scale.
    for (i in 1:nA) {
      qA[i] ~ dlnorm(0, pow(qA.cv, -2)) T(qA_bounds[1], qA_bounds[2])
    }
"""


def auxiliary_series(auxiliary_type: str, *, lagged: bool, estimated_variance: bool) -> str:
    """Auxiliary series that are lognormal about qA times the quantity that they measure."""
    variance = "(A.SE2[t, i] + eta2[sets.varA[i]])" if estimated_variance else "A.SE2[t, i]"
    window = "mean(Ax[max(t - A.lag, 1):ifelse(t > A.lag, t - 1, 1)])" if lagged else "Ax[t]"
    return f"""
    # Auxiliary series{", against the mean of the A.lag years before" if lagged else ""}
    for (t in 1:N) {{
      Ax[t] <- {AUXILIARY_QUANTITY[auxiliary_type]}
      for (i in 1:nA) {{
        Amean[t, i] <- log(qA[i] * {window})
        A[t, i] ~ dlnorm(Amean[t, i], 1 / {variance})
      }}
    }}
    """
