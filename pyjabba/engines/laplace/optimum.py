"""The model's quantities at a mode, with standard errors by the delta method."""

import numpy as np

from pyjabba.arrays import Array
from pyjabba.engines.laplace.marginal import Marginal
from pyjabba.engines.laplace.search import Mode
from pyjabba.model.model import Model
from pyjabba.model.nodes import DerivedNodes, node_labels

#: The step of a derivative, in sds.
_STEP = 1e-3


def nodes_at(model: Model, marginal: Marginal, x: Array) -> DerivedNodes:
    """The model's nodes at each row of x. Any that x leaves open are draws from their priors."""
    return model.derive(marginal.target.nodes(np.atleast_2d(x), np.random.default_rng(0)))


def log_quantities(model: Model, marginal: Marginal, x: Array) -> dict[str, Array]:
    """The logs of the parameters, reference points and final status, for each row of x.

    A parameter that neither the data nor a proper prior holds is left out.
    """
    nodes = nodes_at(model, marginal, np.r_[x, x[:1]])
    found: dict[str, Array] = {}
    parameters = [name for name, shape in model.sampled.items() if name not in ("P", "estC")]
    for name in dict.fromkeys(["K", "r", *parameters, "Hmsy", "SBmsy", "MSY"]):
        columns = nodes[name].reshape(len(x) + 1, -1).T
        found |= dict(zip(node_labels(name, len(columns)), columns, strict=True))
    for name in ("P", "BtoBmsy", "HtoHmsy"):
        found[f"{name}_last"] = nodes[name][:, len(model.years) - 1]
    with np.errstate(divide="ignore"):  # F is 0 in a closure
        return {
            name: np.log(v[:-1]) for name, v in found.items() if np.isclose(v[0], v[-1], atol=0)
        }


def optimum(model: Model, marginal: Marginal, mode: Mode) -> dict[str, list[float]]:
    """Each quantity's value and the standard error of its log, which counts the states' error."""
    _, of_states = marginal.spread(mode.u, mode.x)
    of_parameters = np.linalg.cholesky(mode.covariance).T @ mode.response
    spread = of_parameters if of_states is None else np.r_[of_parameters, of_states]
    logs = log_quantities(model, marginal, np.r_[[mode.x], mode.x + _STEP * spread])
    table = np.array(list(logs.values()))
    with np.errstate(invalid="ignore"):
        errors = np.linalg.norm(table[:, 1:] - table[:, :1], axis=1) / _STEP
    if of_states is None or not mode.positive_definite:
        errors[:] = np.nan
    return dict(zip(logs, np.c_[np.exp(table[:, 0]), errors].tolist(), strict=True))
