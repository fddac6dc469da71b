"""Blocks for catch, biomass dynamics and stock status."""

from dataclasses import dataclass
from typing import Literal

from jags_models.text import Block, Coordinate


@dataclass(frozen=True, kw_only=True)
class ProcessOptions:
    """The choices that change the structure of the process equation."""

    beta_psi: bool = False
    variance: Literal["igamma", "lnorm", "fixed"] = "igamma"
    #: Whether some years pass before process error starts, in year stI.
    quiet_start: bool = False
    hockey_stick: bool = False
    proc_dyn: bool = False
    #: Whether the error has a mean of 1, and not a median of 1.
    bias_corrected: bool = False
    catch_error: Literal["random", "under"] | None = None


def biomass(options: ProcessOptions) -> list[Block]:
    """The path of P = B / K under the catches. It needs K, m, psi, sigma2 and r.y, by year."""
    quiet = [_quiet_years(options)] if options.quiet_start else []
    return [_catch(options), *quiet, _dynamics(options)]


def _grown(P: str, options: ProcessOptions) -> str:
    """Year t of a path, plus its Pella-Tomlinson surplus production."""
    damping = f" * min({P}[t] * slope.HS, 1)" if options.hockey_stick else ""
    return f"{P}[t] + r.y[t] / (m - 1) * ({P}[t] - pow({P}[t], m)){damping}"


def _dynamics(options: ProcessOptions) -> Block:
    scaling = " * BtoBmsy[t - 1] / (1 + BtoBmsy[t - 1] / 100)" if options.proc_dyn else ""
    # Indices fix the shape of the path far better than its level.
    level = "+ level * max(0, min((i - stI) / 5, 1))"
    return Block(
        f"""
        # Depletion P = B / K: log P is normal about Pmean, with next to no error before year stI.
        for (t in 1:(stI - 1)) {{
          iPV[t] <- 10000
          Proc.Dev[t] <- logP[t] - Pmean[t]
        }}
        for (t in stI:(N + 1)) {{
          logP[t] <- x[t]
          iPV[t] <- 1 / sigma2
          Proc.Dev[t] <- logP[t] - Pmean[t]{" + sigma2 / 2" if options.bias_corrected else ""}
        }}
        Pmean[1] <- logpsi
        P.zero[1] ~ dnorm(Proc.Dev[1], iPV[1])
        for (t in 2:(N + 1)) {{
          Pmean[t] <- log(max(grown[t - 1] - estC[t - 1] / K, 0.001))
          P.zero[t] ~ dnorm(Proc.Dev[t], iPV[t]{scaling})
        }}
        for (t in 1:N) {{
          grown[t] <- {_grown("P", options)}
        }}
        for (t in 1:(N + 1)) {{
          P[t] <- exp(logP[t])
        }}
        """,
        "P.zero <- rep(0, N + 1)",
        (Coordinate("x", over="stI:(N + 1)", role="path", level=level, swells=True),),
    )


def _quiet_years(options: ProcessOptions) -> Block:
    return Block(
        f"""
        # Before year stI, P keeps close to the path without any error. Sampling its distance from
        # that path lets those years follow the parameters.
        exact[1] <- psi
        for (t in 1:(stI - 2)) {{
          exact[t + 1] <- max({_grown("exact", options)} - TC[t] / K, 0.001)
        }}
        for (t in 1:(stI - 1)) {{
          logP[t] <- log(exact[t]) + astray[t]
        }}
        """,
        coordinates=(Coordinate("astray", over="1:(stI - 1)", role="local", swells=True),),
    )


def _catch(options: ProcessOptions) -> Block:
    """Written so that a catch of 0 stays 0."""
    if options.catch_error is None:
        return Block("estC <- TC")
    if options.catch_error == "random" and options.quiet_start:
        return _CATCH_WITH_QUIET_YEARS
    under = options.catch_error == "under"
    return Block(
        f"""
        # The true catch{" is at least the reported one" if under else ""}
        for (t in 1:N) {{
          cdev[t] ~ dnorm(0, 1){" T(0, )" if under else ""}
          estC[t] <- TC[t] * exp(CV.C[t] * cdev[t])
        }}
        """
    )


_CATCH_WITH_QUIET_YEARS = Block(
    """
    # The true catch. Before year stI its error explains most of each step in P, so there the
    # sampler moves only the part that the step leaves open.
    for (t in 1:(stI - 2)) {
      left[t] <- max(grown[t] - TC[t] / K, 0.001)
      lever[t] <- CV.C[t] * TC[t] / K / left[t]
      cdev.open[t] ~ dunif(-1e6, 1e6)
      error[t] <- cdev.open[t] + (log(left[t]) - logP[t + 1]) * lever[t] / (lever[t]^2 + 1e-4)
      C.zero[t] ~ dnorm(error[t], 1)
    }
    for (t in max(stI - 1, 1):N) {
      cdev[t] ~ dnorm(0, 1)
      error[t] <- cdev[t]
    }
    for (t in 1:N) {
      estC[t] <- TC[t] * exp(CV.C[t] * error[t])
    }
    """,
    "C.zero <- rep(0, N)",
)

STATUS = Block(
    """
    # Reference points and status. JAGS computes these only where the model or a monitor needs them.
    Hmsy <- r / m
    SBmsy_K <- pow(m, -1 / (m - 1))
    SBmsy <- SBmsy_K * K
    MSY <- Hmsy * SBmsy
    for (t in 1:(N + 1)) {
      SB[t] <- K * P[t]
      BtoBmsy[t] <- P[t] / SBmsy_K
    }
    for (t in 1:N) {
      H[t] <- estC[t] / SB[t]
      HtoHmsy[t] <- H[t] / (r.y[t] / m)
    }
    """
)

SOFT_BOUNDS = Block(
    """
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
)


def status_prior(node: str) -> Block:
    """A lognormal prior on P, BtoBmsy or HtoHmsy in one year."""
    return Block(
        f"""
        # A prior on status in one year
        b.pen ~ dnorm(log({node}[b.t] / b.pr[1]), pow(b.pr[2], -2))
        """,
        """
        b.t <- inprod(b.yr, 1:N)
        b.pen <- 0
        """,
    )
