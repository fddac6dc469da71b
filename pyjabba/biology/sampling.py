"""Sampling one biological model with JAGS, in coordinates that make the posterior round."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from jags_models.biology import biology_model
from pyjabba.arrays import Array
from pyjabba.biology.model import CurveModel
from pyjabba.biology.priors import CurvePrior, without_sex
from pyjabba.engines.jags.runner import Program, run_jags
from pyjabba.engines.mcmc import Request, Schedule

Priors = dict[str, CurvePrior]

#: Chains start this many posterior sds from the peak, so that R-hat can tell if they fail to mix.
_SCATTER = 2.0


def model_text(model: CurveModel, priors: Priors) -> str:
    """The model in the JAGS language, in which a parameter by sex is a vector: females first."""

    def node(name: str) -> str:
        stem = without_sex(name)
        return f"{stem}[{2 if name.endswith('_m') else 1}]" if stem in model.sexed else name

    return biology_model(model.likelihood, [(node(x), prior.family) for x, prior in priors.items()])


def sample(model: CurveModel, priors: Priors, schedule: Schedule, request: Request) -> pd.DataFrame:
    """Draws of the parameters and what follows from them, chain after chain."""
    centre, spread = _laplace(model, priors)

    def inits(rng: np.random.Generator) -> dict[str, object]:
        z = _SCATTER * rng.standard_normal(len(priors))
        while z.any() and not model.allows(_values(priors, centre + spread @ z)):
            z /= 2
        return {"z": z}

    data = model.data | {
        "n.parameters": len(priors),
        "centre": centre,
        "spread": spread,
        "prior.mean": [prior.mean for prior in priors.values()],
        "prior.sd": [prior.sd for prior in priors.values()],
        "zeros": np.zeros(len(priors)),
    }
    program = Program(model_text(model, priors), data, inits, {"u": (len(priors),)})
    u = run_jags(program, schedule, request).draws["u"].reshape(-1, len(priors))
    return _table(model, _values(priors, u.T))


def near_peak(model: CurveModel, priors: Priors, n: int) -> pd.DataFrame:
    """Points close to the posterior's peak: stand-ins for draws, to check what will use them."""
    centre, spread = _laplace(model, priors)
    z = 0.3 * np.random.default_rng(0).standard_normal((len(priors), n))
    return _table(model, _values(priors, _shifted(model, priors, centre[:, None] + spread @ z)))


def _table(model: CurveModel, values: dict[str, Array]) -> pd.DataFrame:
    return pd.DataFrame(values | model.derived(values)).rename_axis("draw")


def _shifted(model: CurveModel, priors: Priors, moved: Array) -> Array:
    """u, from the coordinates that the sampler moves."""
    shifts = model.shifts(_values(priors, moved))
    return np.array([x + shifts.get(name, 0) for name, x in zip(priors, moved, strict=True)])


def _values(priors: Priors, u: Array) -> dict[str, Array]:
    return {name: prior.value(x) for (name, prior), x in zip(priors.items(), u, strict=True)}


def _laplace(model: CurveModel, priors: Priors) -> tuple[Array, Array]:
    """The posterior's peak in the sampler's coordinates, and a square root of its covariance there.

    They decide how well the chains mix, but not what they converge to.
    """
    from scipy.optimize import minimize  # slow to import

    start = np.array([prior.start for prior in priors.values()])
    width = np.array([prior.width for prior in priors.values()])

    def cost(scaled: Array) -> float:
        u = _shifted(model, priors, start + width * scaled)
        log_prior = sum(prior.log_density(x) for prior, x in zip(priors.values(), u, strict=True))
        total = -(log_prior + model.log_likelihood(_values(priors, u)))
        return float(total) if np.isfinite(total) else np.inf

    with np.errstate(all="ignore"):
        peak = minimize(cost, np.zeros(len(priors)), method="BFGS").x
        if not model.allows(_values(priors, start + width * peak)):
            peak = np.zeros(len(priors))
        curvatures, directions = np.linalg.eigh(_hessian(cost, peak))
    # No direction is taken as flatter than the prior, whose curvature is about 1 here.
    spread = width[:, None] * directions / np.sqrt(np.maximum(curvatures, 1))
    return start + width * peak, spread


def _hessian(cost: Callable[[Array], float], x: Array, step: float = 1e-4) -> Array:
    moves = step * np.eye(len(x))
    differences = [
        [cost(x + a + b) - cost(x + a - b) - cost(x - a + b) + cost(x - a - b) for a in moves]
        for b in moves
    ]
    return np.nan_to_num(np.array(differences) / (2 * step) ** 2, posinf=0, neginf=0)
