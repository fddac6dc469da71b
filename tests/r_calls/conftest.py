import dataclasses

import pytest

import pyjabba as jb


@pytest.fixture(scope="session")
def forecast(example_fit):
    return jb.fw_jabba(example_fit, "Catch", "abs", imp_values=[0, 10, 20], nyears=4, thin=8)


@pytest.fixture(scope="session")
def hindcast(example_fit):
    """Peels that reuse the full fit's draws, with a larger K."""
    draws = example_fit.draws | {"K": example_fit.draws["K"] * 1.1}
    peels = {
        f"-{n}": dataclasses.replace(example_fit, input=example_fit.input.peeled(n), draws=draws)
        for n in (1, 2)
    }
    return {"base": example_fit} | peels
