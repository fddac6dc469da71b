"""Blocks for the priors of a surplus production model.

JAGS updates one node at a time, so it crawls along the ridges on which r K and q K are constant.
These blocks sample those products, on the log scale, under priors that leave the priors of r
and q exactly as stated.
"""

SIZE_AND_PRODUCTIVITY = """
    # K and r are lognormal. The sampler moves log K and log(r K).
    logK ~ dnorm(log(K.pr[1]), pow(K.pr[2], -2))
    logrK ~ dnorm(log(r.pr[1]) + logK, pow(r.pr[2], -2))
    K <- exp(logK)
    rK <- exp(logrK)
    r <- rK / K
"""

FIXED_SHAPE = "m <- mu.m"

ESTIMATED_SHAPE = "m ~ dlnorm(log(mu.m), pow(m.CV, -2))"

LOGNORMAL_PSI = """
    # Depletion in the first year
    psi ~ dlnorm(log(psi.pr[1]), pow(psi.pr[2], -2))
"""

BETA_PSI = """
    # Depletion in the first year is Beta(psi.pr[1], psi.pr[2]). That density may be infinite at
    # 0 or 1, which stalls a slice sampler, so psi is built from two gamma variables, each as
    # Gamma(a) = Gamma(a + 1) * Uniform^(1 / a).
    for (j in 1:2) {
      psi.gamma[j] ~ dgamma(psi.pr[j] + 1, 1)
      psi.uniform[j] ~ dunif(0, 1)
      psi.part[j] <- psi.gamma[j] * pow(psi.uniform[j], 1 / psi.pr[j])
    }
    psi <- psi.part[1] / sum(psi.part)
"""

ESTIMATED_PROCESS_VARIANCE = """
    # Process variance
    isigma2 ~ dgamma(igamma[1], igamma[2])
    sigma2 <- 1 / isigma2
"""

FIXED_PROCESS_VARIANCE = """
    # Process variance
    sigma2 <- pow(sigma.fixed, 2)
    isigma2 <- 1 / sigma2
"""

UNUSED_CATCHABILITY = """
    # There is no index, so q keeps its prior.
    q ~ dunif(q_bounds[1], q_bounds[2])
"""

ONES = """
    # Observing a 1 with probability p multiplies the posterior by p.
    for (i in 1:nq) {
      q.one[i] <- 1
    }
"""


def catchability(*, first_is_lognormal: bool, uniform: bool) -> str:
    """Priors on each q: uniform or log-uniform, unless the first is lognormal."""

    def flat(i: str, bounds: str, indent: str) -> str:
        lines = [f"xq[{i}] ~ dunif(log.{bounds}[1] + q.offset, log.{bounds}[2] + q.offset)"]
        if uniform:
            lines.append(f"q.one[{i}] ~ dbern(q[{i}] / {bounds}[2])  # makes q itself uniform")
        return f"\n{indent}".join(lines)

    lognormal = "xq[1] ~ dnorm(log.q1.pr[1] + q.offset, pow(q1.pr[2], -2))"
    return f"""
    # Catchability. The sampler moves xq = log(q K) + level.
    q.offset <- logK + level
    # Logs of whole vectors, because JAGS takes two single numbers below 1e-14 for the same one
    log.q1.pr <- log(q1.pr)
    log.q_bounds <- log(q_bounds)
    {lognormal if first_is_lognormal else flat("1", "q1.pr", "    ")}
    for (i in 2:nq) {{
      {flat("i", "q_bounds", "      ")}
    }}
    for (i in 1:nq) {{
      logqK[i] <- xq[i] - level
      q[i] <- exp(xq[i] - q.offset)
    }}
    """
