"""Blocks for the true catch, estC, and for the walk in the harvest rate."""

from dataclasses import dataclass
from typing import Literal

from jags_models.text import Block, Coordinate, numbers


@dataclass(frozen=True, kw_only=True)
class CatchOptions:
    error: Literal["random", "under"] | None = None
    #: Whether each year lacks a reported catch; empty where none does.
    gaps: tuple[bool, ...] = ()
    walk: bool = False


def catch(options: CatchOptions, *, quiet_start: bool) -> list[Block]:
    """C is the catch before its error. A catch of 0 stays 0."""
    return [
        _with_gaps(options.gaps) if any(options.gaps) else Block("C <- TC"),
        _true_catch(options.error, quiet_start),
        _WALK if options.walk else Block(),
    ]


def _with_gaps(gaps: tuple[bool, ...]) -> Block:
    missing, reported = (numbers(t for t, gap in enumerate(gaps) if gap == x) for x in (1, 0))
    return Block(
        f"""
        # The log of an unreported catch has a flat prior, and the walk holds it.
        for (t in {missing}) {{
          C[t] <- C.centre[t] * exp(gap.error[t])
        }}
        for (t in {reported}) {{
          C[t] <- TC[t]
        }}
        """,
        coordinates=(Coordinate("gap.error", over=missing, swells=True),),
    )


def _true_catch(error: str | None, quiet_start: bool) -> Block:
    if error is None:
        return Block("estC <- C")
    if error == "random" and quiet_start:
        return _CATCH_WITH_QUIET_YEARS
    return Block(
        f"""
        # The true catch{" is at least the reported one" if error == "under" else ""}
        for (t in 1:N) {{
          cdev[t] ~ dnorm(0, 1){" T(0, )" if error == "under" else ""}
          estC[t] <- C[t] * exp(CV.C[t] * cdev[t])
        }}
        """
    )


_CATCH_WITH_QUIET_YEARS = Block(
    """
    # The true catch. Before year stI its error explains most of each step in P, so there the
    # sampler moves only the part that the step leaves open.
    for (t in 1:(stI - 2)) {
      left[t] <- max(grown[t] - C[t] / K, 0.001)
      lever[t] <- CV.C[t] * C[t] / K / left[t]
      cdev.open[t] ~ dunif(-1e6, 1e6)
      error[t] <- cdev.open[t] + (log(left[t]) - logP[t + 1]) * lever[t] / (lever[t]^2 + 1e-4)
      C.zero[t] ~ dnorm(error[t], 1)
    }
    for (t in max(stI - 1, 1):N) {
      cdev[t] ~ dnorm(0, 1)
      error[t] <- cdev[t]
    }
    for (t in 1:N) {
      estC[t] <- C[t] * exp(CV.C[t] * error[t])
    }
    """,
    "C.zero <- rep(0, N)",
)

_WALK = Block(
    """
    # The log of the harvest rate follows a random walk, whose sd is lognormal.
    walk_sd <- exp(log.walk_sd)
    walk_sd.zero ~ dnorm(log.walk_sd - log(walk.pr[1]), pow(walk.pr[2], -2))
    for (i in 1:nwalk) {
      walk.zero[i] ~ dnorm(log(H[walk.to[i]] / H[walk.from[i]]),
                           1 / (walk_sd^2 * (walk.to[i] - walk.from[i])))
    }
    """,
    """
    walk_sd.zero <- 0
    walk.zero <- rep(0, nwalk)
    """,
    (Coordinate("log.walk_sd", "log(walk.pr[1])", role="local"),),
)
