"""The silver kob experiment of Winker et al. (2020), "JABBA-Select", section 2.4.

The paper's text leaves out the slope of the selectivities and the bounds on depletion, which are
those of the authors' public example. It gives the dome and the one-way trip only as figures in
its supplement, so their parameters are our own, chosen to fit its words.
"""

import math
from typing import Any

from pyjabba.simulation.operating import OperatingModel
from validation.select_cases import SILVER_KOB

CHANGE, SIGMA_R = 26, 0.5
_DOME = (700, 0.25, 0.05)


def logistic(length: float) -> tuple[float, float]:
    """(SL50, SL95) of a curve whose inverse slope is 5% of its midpoint."""
    return length, length * (1 + 0.05 * math.log(19))


EARLY, LATE = logistic(300), logistic(500)

CORRECT = OperatingModel(
    life=SILVER_KOB,
    selectivity=EARLY,
    selectivity_changes={CHANGE: LATE},
    years=40,
    R0=1.5,
    sigma_R=SIGMA_R,
    effort={"F1": 0.01, "rate": 0.14, "depletion": 0.17},
    sigma_F=0.15,
    indices={"CPUE": {"q": 0.05, "sigma": 0.2, "se": 0.1}},
)
OPERATING_MODELS = {
    "CSM": CORRECT,
    "ISM1": CORRECT.replace(life=SILVER_KOB.replace(M=0.23, h=0.65)),
    "ISM2": CORRECT.replace(
        selectivity=(*EARLY, *_DOME), selectivity_changes={CHANGE: (*LATE, *_DOME)}
    ),
    "ISM3": CORRECT.replace(effort={"F1": 0.01, "rate": 0.04, "depletion": 0.05}),
}

_SHARED = {"life": SILVER_KOB, "SB0_prior": (35_000, 2)}
_JABBA = _SHARED | {
    "model": "select",
    "split_at": [CHANGE],
    "cv": {"M": 0.25, "h": 0.1},
    "psi_prior": (1, 0.3),
    "P_bound": (0.0001, 1.5),
    "sets_var": [1, 1],
}
_ASPM = _SHARED | {"model": "aspm", "selectivity": EARLY, "selectivity_changes": {CHANGE: LATE}}

ESTIMATORS: dict[str, dict[str, Any]] = {
    "JABBA-PTM": _JABBA | {"selex": logistic(400), "sets_q": [1, 2]},
    "JABBA-Select": _JABBA
    | {
        "selex": {"early": EARLY, "late": LATE},
        "select": {"Catch_1": "early", "CPUE_1": "early", "Catch_2": "late", "CPUE_2": "late"},
        "sets_q": [1, 1],
    },
    "ASPM-det": _ASPM,
    "ASPM-stoch": _ASPM | {"sigma_R": SIGMA_R},
}
