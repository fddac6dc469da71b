"""The four biological models of Ducharme-Barth and Vincent's appendix, section 1.2.

Fish of one length or age are grouped, which leaves each likelihood as it is. The parameters of
these curves are strongly correlated, and JAGS updates one node at a time. So it moves
uncorrelated coordinates ``z``, under a flat prior, and each parameter's own prior enters as an
observation of its mean: a normal density is the same with its value and its mean exchanged.
"""

from collections.abc import Sequence

from jags_models.text import section

_COORDINATES = """
    # The sampler moves z. From it come u, the parameters on scales without bounds.
    for (i in 1:n.parameters) {
      z[i] ~ dunif(-1.0E4, 1.0E4)
    }
    moved <- centre + spread %*% z
"""

# With kappa and nu, delta lies along a curved ridge. The length at which the curve is halfway up
# does not, so that is what the sampler moves. A shift has a Jacobian of 1.
_SHIFTS = {"delta": " + (log(2) / nu + log(1 - pow(2, -1 / nu))) / kappa"}

_ON_ITS_SCALE = "prior.mean[{i}] ~ dnorm(u[{i}], pow(prior.sd[{i}], -2))"

_PRIORS = {
    "normal": "{node} <- u[{i}]\n" + _ON_ITS_SCALE,
    "lognormal": "{node} <- exp(u[{i}])\n" + _ON_ITS_SCALE,
    "logitnormal": "{node} <- ilogit(u[{i}])\n" + _ON_ITS_SCALE,
    "positive normal": "{node} <- exp(u[{i}])\n"
    "prior.mean[{i}] ~ dnorm({node}, pow(prior.sd[{i}], -2))\n"
    "zeros[{i}] ~ dexp({node})  # the Jacobian of exp",
}

LENGTH_WEIGHT = """
    # log(weight) ~ Normal(log(alpha) + bW log(length), sigma), for each sex (Eq. 1). The data
    # enter through their least-squares line and its residual sum of squares.
    tau <- pow(sigma, -2)
    for (j in 1:n.sexes) {
      mean.y[j] ~ dnorm(log(alpha[j]) + bW[j] * mean.x[j], n[j] * tau)
      fitted.slope[j] ~ dnorm(bW[j], sum.xx[j] * tau)
    }
    sum.squares ~ dgamma(df / 2, tau / 2)
"""

MATURITY = """
    # Logistic maturity, read with error (Eqs. 4 to 6).
    for (g in 1:n.groups) {
      truly[g] <- ilogit(slope * (x[g] - L50))
      successes[g] ~ dbin(1 - specificity + (sensitivity + specificity - 1) * truly[g], n[g])
    }
    # Readers do better than chance. Without this, the model is not identified.
    one ~ dbern(step(sensitivity + specificity - 1))
"""

SEX_RATIO = """
    # The share of females is a generalised logistic curve of length (Eqs. 7 and 8).
    for (g in 1:n.groups) {
      rise[g] <- pow(ilogit(kappa * (x[g] - delta)), nu)
      successes[g] ~ dbin(omega + (lambda - omega) * rise[g], n[g])
    }
"""

GROWTH = """
    # Von Bertalanffy growth for each sex (Eq. 10), through the mean length at each age.
    tau <- pow(sigma, -2)
    for (g in 1:n.groups) {
      expected[g] <- Linf[sex[g]] * (1 - exp(-k[sex[g]] * (x[g] - t0[sex[g]])))
      mean.y[g] ~ dnorm(expected[g], n[g] * tau)
    }
    # The scatter among fish of one age and sex, where there are any.
    for (i in 1:(df > 0)) {
      sum.squares[i] ~ dgamma(df / 2, tau / 2)
    }
"""


def biology_model(likelihood: str, priors: Sequence[tuple[str, str]]) -> str:
    """The text of one model, from its likelihood and each parameter's (node, prior family)."""
    blocks = [
        f"# {node} is {family}.\nu[{i}] <- moved[{i}]{_SHIFTS.get(node, '')}\n"
        + _PRIORS[family].format(node=node, i=i)
        for i, (node, family) in enumerate(priors, 1)
    ]
    return section("model", [_COORDINATES, *blocks, likelihood])
