import dataclasses
import warnings

import numpy as np
import pandas as pd
import pytest

import pyjabba as jb

#: Names that Matplotlib would read as mathematics, or leave out of a legend.
AWKWARD = ["$x_1$ <b>", "_hidden"]


def short_fit(**arguments):
    with warnings.catch_warnings(action="ignore", category=jb.JabbaWarning):
        jbinput = jb.build_jabba(**arguments, verbose=False)
        return jb.fit_jabba(jbinput, ni=200, nb=100, nt=1, verbose=False)


def catches():
    return pd.DataFrame({"Year": np.arange(2001, 2021), "Catch": np.linspace(50, 120, 20)})


@pytest.fixture(scope="session")
def awkward_names():
    return AWKWARD


@pytest.fixture(scope="session")
def crowded_fit():
    """Thirteen indices, of which one has a single point, and two fleets that close at the end."""
    values = np.random.default_rng(1).lognormal(np.linspace(0, -0.7, 20)[:, None], 0.2, (20, 13))
    values[:-1, 2] = np.nan
    names = [*AWKWARD, *(f"Longline fleet number {i}" for i in range(11))]
    total = catches()["Catch"].where(lambda x: x < 120, 0)
    years, share = catches()[["Year"]], np.linspace(0.3, 0.6, 20)
    return short_fit(
        catch=years.assign(**{AWKWARD[0]: total * share, AWKWARD[1]: total * (1 - share)}),
        cpue=years.join(pd.DataFrame(values, columns=names)),
        sets_q=[1] * 13,
        catch_metric="$ k$",
        scenario="../up",
    )


@pytest.fixture(scope="session")
def catch_only_fit():
    return short_fit(catch=catches(), b_prior=(0.5, 0.3, 2020, "bk"), add_catch_CV=False)


@pytest.fixture(scope="session")
def effort_fit():
    effort = catches().rename(columns={"Catch": "Days"})
    return short_fit(catch=catches(), auxiliary=effort, auxiliary_type="effort")


@pytest.fixture(scope="session")
def forecast(example_fit):
    return jb.fw_jabba(example_fit, "Catch", "abs", imp_values=[0, 10, 20], nyears=4)


@pytest.fixture(scope="session")
def hindcast(example_fit):
    """Peels whose biomass is 10%, 20% and 60% above the full fit's."""
    peels = {
        f"-{n}": dataclasses.replace(
            example_fit,
            input=example_fit.input.peeled(n),
            draws=example_fit.draws | {"K": example_fit.draws["K"] * factor},
        )
        for n, factor in enumerate([1.1, 1.2, 1.6], 1)
    }
    return {"base": example_fit} | peels
