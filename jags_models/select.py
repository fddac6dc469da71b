"""JABBA-Select's production (Winker et al. 2020, Eqs. 11, 13 and 14), in which K is SB0."""

from jags_models.text import Block, Coordinate

_PRODUCTIVITY = Block(
    """
    # Hmsy1 and m are lognormal together. The sampler moves log(Hmsy1 SB0).
    Hmsy1.dev <- logHK - logK - mu.prod.prior[1]
    Hmsy1.zero ~ dnorm(Hmsy1.dev, 1 / cov.prod.prior[1, 1])
    m.slope <- cov.prod.prior[1, 2] / cov.prod.prior[1, 1]
    m.zero ~ dnorm(m.dev, 1 / (cov.prod.prior[2, 2] - m.slope * cov.prod.prior[1, 2]))
    Hmsy1 <- exp(logHK - logK)
    m <- exp(mu.prod.prior[2] + m.slope * Hmsy1.dev + m.dev)
    r <- r.y[N]
    """,
    """
    Hmsy1.zero <- 0
    m.zero <- 0
    """,
    (
        Coordinate("logHK", "mu.prod.prior[1] + log(K.pr[1])", role="leading"),
        Coordinate("m.dev", role="leading"),
    ),
)

_ONE_SELECTIVITY = Block(
    """
    for (t in 1:N) {
      r.y[t] <- m * Hmsy1
    }
    """
)

_SEVERAL_SELECTIVITIES = Block(
    """
    # The other selectivities' Hmsy are ratios to the first. A year's Hmsy weighs them by catch.
    Hmsy.s[1] <- Hmsy1
    for (s in 2:nSel) {
      dHmsy[s - 1] ~ dgamma(dHmsy.pr[1, s - 1], dHmsy.pr[2, s - 1])
      Hmsy.s[s] <- Hmsy1 * dHmsy[s - 1]
    }
    for (t in 1:N) {
      r.y[t] <- m * inprod(share[t, ], Hmsy.s)
    }
    """
)


def production(selectivities: int) -> list[Block]:
    """The priors from which m and each year's r follow."""
    return [_PRODUCTIVITY, _SEVERAL_SELECTIVITIES if selectivities > 1 else _ONE_SELECTIVITY]
