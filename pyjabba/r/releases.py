"""The settings of every release of R JABBA, in the layout of 2.3.5.

An object does not say which release made it, so each difference is recognised on its own.
"""

from collections.abc import Mapping

import numpy as np

from pyjabba.errors import warn
from pyjabba.r.elements import unboxed

#: Names from before the first package, and from the first days of auxiliary series.
_FORMER_NAMES = {
    "bk.yr": "b.yr",
    "bk.pr": "b.pr",
    "Model.id": "model.id",
    "Model.type": "model.type",
    "Do.Projection": "projection",
    "do.projections": "projection",
    "z.cv": "qA.cv",
}

#: What older releases did before these settings existed.
_FORMER_BEHAVIOUR = {
    "q1.dist": "range",
    "proc.dyn": False,
    "catch.error": "random",
    "CatchOnly": False,
    "Auxiliary": False,
    "auxiliary.type": "z",
    "auxiliary.lag": 1,
    "auxiliary.sigma": True,
    "catch.metric": "(t)",
    "harvest.label": "Fmsy",
}

#: R keeps an option's whole vector of choices where the user gave none, and acts on the first.
_CHOICES = ("model.type", "psi.dist", "q1.dist", "catch.error", "auxiliary.type", "harvest.label")


def current_settings(saved: Mapping[str, object]) -> dict[str, object]:
    """The entries of ``jagsdata`` and ``settings`` together, as a fit holds them."""
    entries = {_FORMER_NAMES.get(name, name): value for name, value in saved.items()}
    if "A" in entries and "nA" not in entries:  # a single series, with no estimated variance
        entries |= {"nA": 1, "sets.varA": 1, "nAvar": 1, "auxiliary.sigma": False}
    entries = _FORMER_BEHAVIOUR | {"q1.pr": entries["q_bounds"]} | entries
    entries |= {name: np.ravel(np.asarray(entries[name]))[0] for name in _CHOICES}
    if entries["catch.error"] == "fdev":
        warn(
            'R fitted this model with catch.error = "fdev", which pyjabba does not have. What R '
            'saved is shown as it is, but a new fit, a hindcast included, will use "random".'
        )
        entries["catch.error"] = "random"
    if "sigma.est" not in entries:
        warn(
            "This is from a release of JABBA that did not record sigma.est. A new fit will use "
            "that release's default, FALSE, unless you rebuild the input with sigma_est=True."
        )
        entries["sigma.est"] = False
    return entries


def current_b_prior(b_pr: object, b_yr: object, years: np.ndarray) -> np.ndarray:
    """(value, log sd, year, type). The first releases kept two numbers, for a prior on B/K."""
    given, active = np.asarray(b_pr, dtype=float), np.asarray(b_yr) > 0
    b_prior = np.array([0, 0, years[active][0] if active.any() else 0, 0], dtype=float)
    b_prior[: len(given)] = given
    b_prior[3] = np.nan_to_num(b_prior[3])
    return b_prior


def label(value: object) -> str:
    """The name of an assessment or scenario. A peel's used to be a number."""
    name = unboxed(value)
    return f"{name:.15g}" if isinstance(name, float) else str(name)
