import pytest

import pyjabba as jb


@pytest.fixture(scope="session")
def random_walk():
    """The example without production or catch to speak of, so that log P is a random walk."""
    data = jb.example_data()
    data["catch"] = data["catch"].iloc[:, :2].copy()
    data["catch"][data["catch"].columns[1]] = 1e-9
    return jb.build_jabba(
        **data,
        model_type="Schaefer",
        r_prior=(1e-10, 0.1),
        K_prior=(1000, 0.3),
        K_bounds=(1, 1e6),
        q_bounds=(1e-9, 1e3),
        P_bound=(1e-6, 100),
        verbose=False,
    )


@pytest.fixture(scope="session")
def laplace_fit(example_input):
    return jb.fit_jabba(example_input, engine="laplace")
