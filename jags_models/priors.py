"""Blocks for the priors of a surplus production model.

The coordinates are log(r K) and log(q K), since the data fix those products better than r and q.
The priors of r and q themselves are exactly as stated.
"""

from jags_models.text import Block, Coordinate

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
    for (t in 1:N) {
      r.y[t] <- r
    }
    """,
    "r.zero <- 0",
    (Coordinate("logrK", "log(r.pr[1] * K.pr[1])", role="leading"),),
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


_PROCESS_VARIANCE = (Coordinate("log.sigma2", "log(0.01)", role="variance"),)

#: By the family of the prior.
PROCESS_VARIANCES = {
    "igamma": Block(
        """
        # The process precision is gamma. Observing 1 ~ dgamma(a, b x) gives log x that density.
        sigma2 <- exp(log.sigma2)
        sigma.one ~ dgamma(igamma[1], igamma[2] / sigma2)
        """,
        "sigma.one <- 1",
        _PROCESS_VARIANCE,
    ),
    "lnorm": Block(
        """
        # The process sd is lognormal.
        sigma2 <- exp(log.sigma2)
        sigma.zero ~ dnorm(log.sigma2 / 2 - log(sigma.pr[1]), pow(sigma.pr[2], -2))
        """,
        "sigma.zero <- 0",
        _PROCESS_VARIANCE,
    ),
    "fixed": Block("sigma2 <- pow(sigma.fixed, 2)"),
}

UNUSED_CATCHABILITY = Block(
    """
    # There is no index, so q keeps its prior.
    q ~ dunif(q_bounds[1], q_bounds[2])
    """
)


def catchability(*, first_is_lognormal: bool, uniform: bool) -> Block:
    """Priors on each q: uniform or log-uniform, unless the first is lognormal."""
    lognormal = "q.zero[1] ~ dnorm(logq[1] - log.q1.pr[1], pow(q1.pr[2], -2))"
    return Block(
        f"""
        # Catchability
        for (i in 1:nq) {{
          logq[i] <- logqK[i] - logK
          q[i] <- exp(logq[i])
        }}
        {lognormal if first_is_lognormal else ""}
        for (i in {1 + first_is_lognormal}:nq) {{
          q.zero[i] ~ dunif(logq[i] - log.q.upper[i], logq[i] - log.q.lower[i])  # the bounds
          {"q.one[i] ~ dbern(exp(logq[i] - log.q.upper[i]))  # makes q uniform" if uniform else ""}
        }}
        """,
        f"""
        # Logs of whole vectors, because JAGS takes two single numbers below 1e-14 for the same one
        log.q1.pr <- log(q1.pr)
        log.q_bounds <- log(q_bounds)
        for (i in 1:nq) {{
          log.q.lower[i] <- ifelse(i == 1, log.q1.pr[1], log.q_bounds[1])
          log.q.upper[i] <- ifelse(i == 1, log.q1.pr[{2 - first_is_lognormal}], log.q_bounds[2])
          q.start[i] <- log(K.pr[1]) + (log.q.lower[i] + log.q.upper[i]) / 2
          q.zero[i] <- 0
          q.one[i] <- 1
        }}
        """,
        (Coordinate("logqK", "q.start[i]", "1:nq", level="- level"),),
    )
