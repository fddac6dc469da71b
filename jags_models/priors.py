"""Blocks for the priors of a surplus production model.

The coordinates are log(r K) and log(q K), since the data fix those products better than r and q.
The priors of r and q themselves are exactly as stated.
"""

from collections.abc import Sequence

from jags_models.text import Block, Coordinate, numbers

SIZE = Block(
    """
    # K is lognormal.
    K.zero ~ dnorm(logK - log(K.pr[1]), pow(K.pr[2], -2))
    K <- exp(logK)
    """,
    "K.zero <- 0",
    (Coordinate("logK", "log(K.pr[1])", role="leading"),),
)

PRODUCTIVITY = Block(
    """
    # r is lognormal.
    r.zero ~ dnorm(logrK - logK - log(r.pr[1]), pow(r.pr[2], -2))
    r <- exp(logrK - logK)
    """,
    "r.zero <- 0",
    (Coordinate("logrK", "log(r.pr[1] * K.pr[1])", role="leading"),),
)

ONE_REGIME = Block(
    """
    for (t in 1:N) {
      r.y[t] <- r
    }
    """
)

REGIMES = Block(
    """
    # r is that of the last regime. Each earlier one has its own, under the same prior.
    for (i in 1:(nregime - 1)) {
      r_past.zero[i] ~ dnorm(logrK.past[i] - logK - log(r.pr[1]), pow(r.pr[2], -2))
      r_past[i] <- exp(logrK.past[i] - logK)
      r.regime[i] <- r_past[i]
    }
    r.regime[nregime] <- r
    for (t in 1:N) {
      r.y[t] <- r.regime[regime[t]]
    }
    """,
    "r_past.zero <- rep(0, nregime - 1)",
    (Coordinate("logrK.past", "log(r.pr[1] * K.pr[1])", "1:(nregime - 1)", role="leading"),),
)

MSY = Block(
    """
    # A prior on MSY
    MSY.zero ~ dnorm(log(MSY / MSY.pr[1]), pow(MSY.pr[2], -2))
    """,
    "MSY.zero <- 0",
)

FIXED_SHAPE = Block("m <- mu.m")

ESTIMATED_SHAPE = Block(
    """
    # The shape is lognormal.
    m.zero ~ dnorm(logm - log(mu.m), pow(m.CV, -2))
    m <- exp(logm)
    """,
    "m.zero <- 0",
    (Coordinate("logm", "log(mu.m)", role="leading"),),
)

BETA_PSI = Block(
    """
    # Depletion in the first year is Beta(a, b). That density may be infinite at 0 or 1, which
    # stalls a slice sampler. On the logit scale it is psi^a (1 - psi)^b, and a Poisson count of 0
    # multiplies the posterior by exp(-mean).
    psi.zero ~ dpois(psi.pr[1] * max(-logit.psi, 0) + psi.pr[2] * max(logit.psi, 0)
                     + sum(psi.pr) * log(1 + exp(-abs(logit.psi))))
    psi <- ilogit(logit.psi)
    logpsi <- log(psi)
    """,
    "psi.zero <- 0",
    (Coordinate("logit.psi", "log(psi.pr[1] / psi.pr[2])"),),
)


def first_depletion(*, beta: bool, quiet_start: bool) -> Block:
    """The prior on psi. Where it can, psi follows the first year's P, to which it is close."""
    if beta:
        return BETA_PSI
    return Block(
        f"""
        # Depletion in the first year is lognormal.
        {"" if quiet_start else "logpsi <- logP[1] + psi.gap"}
        psi.zero ~ dnorm(logpsi - log(psi.pr[1]), pow(psi.pr[2], -2))
        psi <- exp(logpsi)
        """,
        "psi.zero <- 0",
        (Coordinate("logpsi", "log(psi.pr[1])") if quiet_start else Coordinate("psi.gap"),),
    )


_VARIANCE_PRIORS = {
    "igamma": Block(
        """
        # The process precision is gamma. Observing 1 ~ dgamma(a, b x) gives log x that density.
        sigma.one ~ dgamma(igamma[1], igamma[2] / sigma2)
        """,
        "sigma.one <- 1",
    ),
    "lnorm": Block(
        """
        # The process sd is lognormal.
        sigma.zero ~ dnorm(log(sqrt(sigma2) / sigma.pr[1]), pow(sigma.pr[2], -2))
        """,
        "sigma.zero <- 0",
    ),
}

_CORRELATION = Block(
    """
    # The correlation of process errors is a beta, stretched to lie between -1 and 1.
    rho.unit ~ dbeta(rho.pr[1], rho.pr[2])
    rho <- 2 * rho.unit - 1
    """
)


def process_error(variance: str, *, estimate_rho: bool) -> list[Block]:
    """The priors of sigma2, which is "fixed" or of a family, and of rho."""
    correlation = [_CORRELATION] if estimate_rho else []
    if variance == "fixed":
        return [Block("sigma2 <- pow(sigma.fixed, 2)"), *correlation]
    # The path fixes the variance of a year's fresh error, whatever rho is.
    sigma2 = Block(
        f"sigma2 <- exp(log.fresh){' / (1 - rho^2)' if estimate_rho else ''}",
        coordinates=(Coordinate("log.fresh", "log(0.01)", role="variance"),),
    )
    return [_VARIANCE_PRIORS[variance], sigma2, *correlation]


UNUSED_CATCHABILITY = Block(
    """
    # There is no index, so q keeps its prior.
    q ~ dunif(q_bounds[1], q_bounds[2])
    """
)


def catchability(lognormal: Sequence[bool], *, uniform: bool) -> Block:
    """Priors on each q: uniform or log-uniform, but for those that are ``lognormal``."""
    flat = numbers(i for i, own in enumerate(lognormal) if not own)
    later = [i for i, own in enumerate(lognormal) if own and i > 0]
    first = "q.zero[1] ~ dnorm(logq[1] - log.q1.pr[1], pow(q1.pr[2], -2))"
    others = f"""for (i in {numbers(later)}) {{
          q.zero[i] ~ dnorm(logq[i] - log.q.pr[i, 1], pow(q.pr[i, 2], -2))
        }}"""
    middle = "(log.q.lower[i] + log.q.upper[i]) / 2"
    return Block(
        f"""
        # Catchability
        for (i in 1:nq) {{
          logq[i] <- logqK[i] - logK
          q[i] <- exp(logq[i])
        }}
        {first if lognormal[0] else ""}
        {others if later else ""}
        for (i in {flat}) {{
          q.zero[i] ~ dunif(logq[i] - log.q.upper[i], logq[i] - log.q.lower[i])  # the bounds
          {"q.one[i] ~ dbern(exp(logq[i] - log.q.upper[i]))  # makes q uniform" if uniform else ""}
        }}
        """,
        f"""
        # Logs of whole vectors, because JAGS takes two single numbers below 1e-14 for the same one
        log.q1.pr <- log(q1.pr)
        log.q_bounds <- log(q_bounds)
        {"log.q.pr <- log(q.pr + (q.pr <= 0))" if later else ""}
        for (i in 1:nq) {{
          log.q.lower[i] <- ifelse(i == 1, log.q1.pr[1], log.q_bounds[1])
          log.q.upper[i] <- ifelse(i == 1, log.q1.pr[{1 if lognormal[0] else 2}], log.q_bounds[2])
          q.start[i] <- log(K.pr[1]) + {middle}
          q.zero[i] <- 0
          q.one[i] <- 1
        }}
        """,
        (Coordinate("logqK", "q.start[i]", "1:nq", level="- level"),),
    )
