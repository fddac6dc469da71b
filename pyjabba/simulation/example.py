"""The stock behind the bundled example: an invented tuna, fished down and then partly rebuilt."""

import numpy as np
import pandas as pd

from pyjabba.life.history import LifeHistory
from pyjabba.simulation.operating import OperatingModel

#: A replicate whose status ends near Bmsy, where the advice is least obvious.
SEED = 3


def example_model() -> OperatingModel:
    """Its exploitable biomass has about the Fox model's shape, with r near 0.25."""
    years = np.arange(1985, 2025)
    return OperatingModel(
        life=LifeHistory(
            Linf=110, k=0.35, t0=-0.6, aW=1.4e-5, bW=3.1, mat=(80, 92), M=0.37, h=0.65, amax=14
        ),
        selectivity=(70, 84),
        first_year=years[0],
        years=len(years),
        SB0=80_000,
        sigma_R=0.3,
        F=np.interp(years, [1985, 2006, 2012, 2018, 2024], [0.02, 0.68, 0.68, 0.3, 0.25]),
        sigma_F=0.08,
        indices={
            "Longline": {"q": 2e-5, "sigma": 0.15, "start": 1990},
            "Survey": {"q": 4e-4, "sigma": 0.2, "start": 2003},
        },
    )


def example_data() -> dict[str, pd.DataFrame]:
    """The tables "catch", "cpue" and "se" of a simulated stock, ready for ``build_jabba``."""
    tables = example_model().simulate(seed=SEED).data()
    return tables | {"catch": tables["catch"].round(), "cpue": tables["cpue"].round(3)}
