"""Blocks for abundance indices and auxiliary series. Missing values cost the sampler nothing."""

from dataclasses import dataclass

from jags_models import priors
from jags_models.text import Block, Coordinate, numbers

#: What each type of auxiliary series measures in year t.
AUXILIARY_QUANTITY = {
    "effort": "H[t]",
    "z": "max(1 - (1 - r.y[t] / m) * (1 - H[t]), 0.001)",
    "f": "-log(1 - min(H[t], 0.99))",
    "ffmsy": "HtoHmsy[t]",
    "bbmsy": "BtoBmsy[t]",
    "bk": "P[t]",
}


@dataclass(frozen=True, kw_only=True)
class IndexOptions:
    catch_only: bool = False
    uniform_q: bool = True
    #: Whether the prior of each q is lognormal, and not flat.
    lognormal_q: tuple[bool, ...] = (False,)
    estimate_variance: bool = True
    #: Whether each index follows exploitable biomass, as in JABBA-Select.
    exploitable: bool = False
    #: Whether some index sees the stock later than the start of the year.
    timed: bool = False
    #: Whether each index's creep is estimated; empty where no index creeps.
    estimate_creep: tuple[bool, ...] = ()
    student: bool = False


@dataclass(frozen=True, kw_only=True)
class AuxiliaryOptions:
    #: One of ``AUXILIARY_QUANTITY``.
    quantity: str
    lagged: bool = True
    estimate_variance: bool = True


def indices(options: IndexOptions) -> list[Block]:
    """Indices that are lognormal about q B, with the priors of q and of their variance."""
    variance = _additional_variance("tau2", "nvar", used=options.estimate_variance)
    if options.catch_only:
        return [variance, priors.UNUSED_CATCHABILITY]
    return [
        variance,
        priors.catchability(options.lognormal_q, uniform=options.uniform_q),
        _creep(options.estimate_creep) if options.estimate_creep else Block(),
        _exploitable(timed=options.timed) if options.exploitable else Block(),
        _index_likelihood(options),
    ]


def auxiliary(options: AuxiliaryOptions) -> list[Block]:
    """Auxiliary series that are lognormal about qA times the quantity that they measure."""
    return [
        _EFFORT_SCALE if options.quantity == "effort" else _RATIO_SCALE,
        _additional_variance("eta2", "max(sets.varA)") if options.estimate_variance else Block(),
        _auxiliary_likelihood(options),
    ]


def _additional_variance(node: str, groups: str, *, used: bool = True) -> Block:
    return Block(
        f"""
        # An additional variance{"" if used else ", reported but not used"}. Its inverse is gamma.
        for (i in 1:{groups}) {{
          {node}[i] <- exp(log.{node}[i])
          {node}.one[i] ~ dgamma({"0.001, 0.001" if used else "4, 0.01"} / {node}[i])
        }}
        """,
        f"{node}.one <- rep(1, {groups})",
        (Coordinate(f"log.{node}", "log(0.01)", f"1:{groups}", "variance" if used else "local"),),
    )


_WITHIN_YEAR = "(1 - timing[i]) * logP[t] + timing[i] * logP[t + 1]"


def _exploitable(*, timed: bool) -> Block:
    P = f"exp({_WITHIN_YEAR})" if timed else "P[t]"
    return Block(
        f"""
        # Each index follows exploitable biomass. The rows of coefT are v1, v2, v3, P1 and P2.
        for (i in 1:nI) {{
          span[i] <- 1 - exp(-coefT[3, i] * (coefT[5, i] - coefT[4, i]))
          rise[i] <- (coefT[2, i] - coefT[1, i]) / span[i]
          for (t in 1:N) {{
            EBtoSB[t, i] <- max(
              coefT[1, i] + rise[i] * (1 - exp(-coefT[3, i] * ({P} - coefT[4, i]))), EB.floor[i]
            )
          }}
        }}
        """
    )


def _creep(estimated: tuple[bool, ...]) -> Block:
    free, fixed = ([i for i, flag in enumerate(estimated) if flag == x] for x in (1, 0))
    priors_of_free = f"""for (j in 1:{len(free)}) {{
          creep.log[creeping[j]] <- creep.free[j]
          creep.fitted[j] <- exp(creep.free[j]) - 1
          creep.zero[j] ~ dnorm(creep.fitted[j] - creep[creeping[j]], 1 / creep.sd[creeping[j]]^2)
          creep.one[j] ~ dbern(exp(creep.free[j]) / 1e20)  # the Jacobian
        }}"""
    model = f"""
        # Catchability grows by a share each year. creep.log is the log of 1 plus that share.
        for (i in {numbers(fixed)}) {{
          creep.log[i] <- log(1 + creep[i])
        }}
        {priors_of_free if free else ""}
    """
    if not free:
        return Block(model)
    data = f"""
        creeping <- {numbers(free)}
        creep.zero <- rep(0, {len(free)})
        creep.one <- rep(1, {len(free)})
    """
    start = "log(1 + creep[creeping[i]])"
    return Block(model, data, (Coordinate("creep.free", start, f"1:{len(free)}"),))


def _index_likelihood(options: IndexOptions) -> Block:
    variance = "(SE2[t, i] + tau2[sets.var[i]])" if options.estimate_variance else "SE2[t, i]"
    mean = ["logqK[sets.q[i]]", _WITHIN_YEAR if options.timed else "logP[t]"]
    mean += ["creep.log[i] * (t - creep.t0[i])"] if options.estimate_creep else []
    mean += ["log(EBtoSB[t, i])"] if options.exploitable else []
    weight = "weight[t, i] ~ dgamma(obs.df / 2, obs.df / 2)  # makes the error a Student t"
    return Block(
        f"""
        # Abundance indices
        for (i in 1:nI) {{
          for (t in 1:N) {{
            Imean[t, i] <- {" + ".join(mean)}
            {weight if options.student else ""}
            I[t, i] ~ dlnorm(Imean[t, i], {"weight[t, i]" if options.student else "1"} / {variance})
          }}
        }}
        """
    )


_SCALE_CONSTANTS = """
    log.qA_bounds <- log(qA_bounds)
    qA.in <- rep(0, nA)
"""

_EFFORT_SCALE = Block(
    """
    # The scale of each effort series is uniform. The sampler moves log(qA / K), as H falls with K.
    for (i in 1:nA) {
      logqA[i] <- logqA_K[i] + logK
      qA[i] <- exp(logqA[i])
      qA.in[i] ~ dunif(logqA[i] - log.qA_bounds[2], logqA[i] - log.qA_bounds[1])  # the bounds
      qA.one[i] ~ dbern(exp(logqA[i] - log.qA_bounds[2]))  # makes qA uniform
    }
    """,
    f"""{_SCALE_CONSTANTS}
    qA.one <- rep(1, nA)
    qA.start <- mean(log.qA_bounds) - log(K.pr[1])
    """,
    (Coordinate("logqA_K", "qA.start", "1:nA", level="+ level"),),
)

_RATIO_SCALE = Block(
    """
    # Each auxiliary series is on nearly the model's own scale.
    for (i in 1:nA) {
      qA[i] <- exp(logqA[i])
      qA.in[i] ~ dunif(logqA[i] - log.qA_bounds[2], logqA[i] - log.qA_bounds[1])  # the bounds
      qA.zero[i] ~ dnorm(logqA[i], pow(qA.cv, -2))
    }
    """,
    f"""{_SCALE_CONSTANTS}
    qA.zero <- rep(0, nA)
    qA.start <- ifelse(prod(log.qA_bounds) < 0, 0, mean(log.qA_bounds))
    """,
    (Coordinate("logqA", "qA.start", "1:nA"),),
)


def _auxiliary_likelihood(options: AuxiliaryOptions) -> Block:
    variance = "(A.SE2[t, i] + eta2[sets.varA[i]])" if options.estimate_variance else "A.SE2[t, i]"
    lagged = options.lagged
    window = "mean(Ax[max(t - A.lag, 1):ifelse(t > A.lag, t - 1, 1)])" if lagged else "Ax[t]"
    return Block(
        f"""
        # Auxiliary series{", against the mean of the A.lag years before" if lagged else ""}
        for (t in 1:N) {{
          Ax[t] <- {AUXILIARY_QUANTITY[options.quantity]}
          for (i in 1:nA) {{
            Amean[t, i] <- logqA[i] + log({window})
            A[t, i] ~ dlnorm(Amean[t, i], 1 / {variance})
          }}
        }}
        """
    )
