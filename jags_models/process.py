"""Blocks for catch, biomass dynamics and stock status."""

KNOWN_CATCH = "estC <- TC"


def uncertain_catch(*, under_reported: bool) -> str:
    """Catch with lognormal error, written so that a catch of 0 stays 0."""
    return f"""
    # The true catch{" is at least the reported one" if under_reported else ""}
    for (t in 1:N) {{
      cdev[t] ~ dnorm(0, 1){" T(0, )" if under_reported else ""}
      estC[t] <- TC[t] * exp(CV.C[t] * cdev[t])
    }}
    """


LEVEL = """
    # Indices fix the shape of the biomass path far better than its level, and a sampler that
    # moves one year at a time hardly changes that level. So log P is split into x + shift, where
    # `level` shifts the whole path at once and the catchabilities move the other way. Whatever
    # the level, log P and q keep their own distributions: the posterior does not change.
    level ~ dnorm(0, 1)
    for (t in 1:(N + 1)) {
      shift[t] <- level * max(0, min((t - stI) / 5, 1))
      logP[t] <- x[t] + shift[t]
    }
"""


def dynamics(*, hockey_stick: bool, proc_dyn: bool) -> str:
    """The Pella-Tomlinson process equation for P = B / K."""
    damping = " * min(P[t] * slope.HS, 1)" if hockey_stick else ""
    scaling = " * BtoBmsy[t] / (1 + BtoBmsy[t] / 100)" if proc_dyn else ""
    return f"""
    # Depletion P = B / K: log P is normal about Pmean, with next to no error before year stI.
    for (t in 1:(stI - 1)) {{
      iPV[t] <- 10000
    }}
    for (t in stI:(N + 1)) {{
      iPV[t] <- isigma2
    }}
    Pmean[1] <- log(psi)
    x[1] ~ dnorm(Pmean[1] - shift[1], iPV[1])
    for (t in 1:N) {{
      SP[t] <- rK / (m - 1) * (P[t] - pow(P[t], m)){damping}
      Pmean[t + 1] <- log(max(P[t] + (SP[t] - estC[t]) / K, 0.001))
      x[t + 1] ~ dnorm(Pmean[t + 1] - shift[t + 1], iPV[t + 1]{scaling})
    }}
    """


STATUS = """
    # Reference points and status. JAGS computes these only where the model or a monitor needs them.
    Hmsy <- r / m
    SBmsy_K <- pow(m, -1 / (m - 1))
    SBmsy <- SBmsy_K * K
    MSY <- Hmsy * SBmsy
    for (t in 1:(N + 1)) {
      P[t] <- exp(logP[t])
      SB[t] <- K * P[t]
      BtoBmsy[t] <- P[t] / SBmsy_K
    }
    for (t in 1:N) {
      H[t] <- estC[t] / SB[t]
      HtoHmsy[t] <- H[t] / Hmsy
      Proc.Dev[t] <- logP[t] - Pmean[t]
    }
"""

SOFT_BOUNDS = """
    # Soft bounds: each pen is 0 in the data, and its mean is the log distance beyond the bound.
    for (t in 1:N) {
      pen.P[t] ~ dnorm(logP[t] - max(log(P_bound[1]), min(logP[t], log(P_bound[2]))), 1000)
    }
    K.pen ~ dnorm(logK - max(log(K_bounds[1]), min(logK, log(K_bounds[2]))), 1000)
    proc.pen ~ dnorm(max(log(sqrt(sigma2) / sigmaproc_bound), 0), 1000)
    for (i in 1:nvar) {
      obs.pen[i] ~ dnorm(max(log(sqrt(tau2[i]) / sigmaobs_bound), 0), 1000)
    }
"""

STATUS_PRIOR_YEAR = """
    # The year of the prior on status, and the zero that carries that prior
    b.t <- inprod(b.yr, 1:N)
    b.pen <- 0
"""


def status_prior(node: str) -> str:
    """A lognormal prior on P, BtoBmsy or HtoHmsy in one year."""
    return f"""
    # A prior on status in one year
    b.pen ~ dnorm(log({node}[b.t] / b.pr[1]), pow(b.pr[2], -2))
    """
