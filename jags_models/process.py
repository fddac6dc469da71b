"""Blocks for biomass dynamics and stock status."""

from collections.abc import Sequence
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
    #: Whether a year's production is that of the biomass ``lag`` years before.
    lagged: bool = False
    #: The correlation of each error with the one before.
    rho: Literal["fixed", "estimated"] | None = None
    #: How many of the last states are sampled by their deviations, since no data hold them.
    unseen: int = 0


def biomass(options: ProcessOptions) -> list[Block]:
    """The path of P = B / K. It needs K, m, psi and sigma2, and by year r.y, C and estC."""
    blocks = [_dynamics(options), _past("P", "N", options)]
    if options.unseen:
        blocks.append(_unseen_years(options.unseen))
    if options.quiet_start:
        blocks += [_quiet_years(options), _past("exact", "(stI - 1)", options)]
    return blocks


def _grown(path: str, options: ProcessOptions) -> str:
    """Year t of a path, plus its Pella-Tomlinson surplus production."""
    P = f"{path}.past[t]" if options.lagged else f"{path}[t]"
    damping = f" * min({P} * slope.HS, 1)" if options.hockey_stick else ""
    return f"{path}[t] + r.y[t] / (m - 1) * ({P} - pow({P}, m)){damping}"


def _past(path: str, years: str, options: ProcessOptions) -> Block:
    if not options.lagged:
        return Block()
    return Block(
        f"""
        # Production comes from the stock of lag years before. Before the series, that is psi.
        for (t in 1:min(lag, {years})) {{
          {path}.past[t] <- psi
        }}
        for (t in (lag + 1):{years}) {{
          {path}.past[t] <- {path}[t - lag]
        }}
        """
    )


def _dynamics(options: ProcessOptions) -> Block:
    scaling = " * BtoBmsy[t - 1] / (1 + BtoBmsy[t - 1] / 100)" if options.proc_dyn else ""
    carried = " - rho * (t > stI) * Proc.Dev[t - 1]" if options.rho else ""
    scaling += " / (1 - rho^2 * (t > stI))" if options.rho else ""
    # Indices fix the shape of the path far better than its level.
    level = "+ level * max(0, min((i - stI) / 5, 1))"
    held = f"stI:(N + 1 - {options.unseen})" if options.unseen else "stI:(N + 1)"
    return Block(
        f"""
        # Depletion P = B / K: log P is normal about Pmean, with next to no error before year stI.
        for (t in 1:(stI - 1)) {{
          iPV[t] <- 10000
          Proc.Dev[t] <- logP[t] - Pmean[t]
        }}
        for (t in {held}) {{
          logP[t] <- x[t]
        }}
        for (t in stI:(N + 1)) {{
          iPV[t] <- 1 / sigma2
          Proc.Dev[t] <- logP[t] - Pmean[t]{" + sigma2 / 2" if options.bias_corrected else ""}
        }}
        Pmean[1] <- logpsi
        P.zero[1] ~ dnorm(Proc.Dev[1], iPV[1])
        for (t in 2:(N + 1)) {{
          Pmean[t] <- log(max(grown[t - 1] - estC[t - 1] / K, 0.001))
          P.zero[t] ~ dnorm(Proc.Dev[t]{carried}, iPV[t]{scaling})
        }}
        for (t in 1:N) {{
          grown[t] <- {_grown("P", options)}
        }}
        for (t in 1:(N + 1)) {{
          P[t] <- exp(logP[t])
        }}
        """,
        "P.zero <- rep(0, N + 1)",
        (Coordinate("x", over=held, role="path", level=level, swells=True),),
    )


def _unseen_years(count: int) -> Block:
    years = f"(N + 2 - {count}):(N + 1)"
    return Block(
        f"""
        # No data hold the last years. Near a collapse their P is too sharp a function of the years
        # before for a chain to get in or out, so their deviations are sampled in its place.
        for (t in {years}) {{
          logP[t] <- Pmean[t] + unseen[t]
        }}
        """,
        coordinates=(Coordinate("unseen", over=years),),
    )


def _quiet_years(options: ProcessOptions) -> Block:
    return Block(
        f"""
        # Before year stI, P keeps close to the path without any error. Sampling its distance from
        # that path lets those years follow the parameters.
        exact[1] <- psi
        for (t in 1:(stI - 2)) {{
          exact[t + 1] <- max({_grown("exact", options)} - C[t] / K, 0.001)
        }}
        for (t in 1:(stI - 1)) {{
          logP[t] <- log(exact[t]) + astray[t]
        }}
        """,
        coordinates=(Coordinate("astray", over="1:(stI - 1)", role="local", swells=True),),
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


def status_priors(nodes: Sequence[str]) -> Block:
    """Lognormal priors on P, BtoBmsy or HtoHmsy, each in one year."""
    if not nodes:
        return Block()
    first = f"b.pen[1] ~ dnorm(log({nodes[0]}[b.t] / b.pr[1]), pow(b.pr[2], -2))"
    further = [
        f"b.pen[{i + 1}] ~ dnorm(log({node}[b.more[{i}, 3]] / b.more[{i}, 1]), "
        f"pow(b.more[{i}, 2], -2))"
        for i, node in enumerate(nodes[1:], start=1)
    ]
    return Block(
        "\n".join(["# Priors on status", first, *further]),
        f"b.t <- inprod(b.yr, 1:N)\nb.pen <- rep(0, {len(nodes)})",
    )
