"""``build_jabba`` against what R JABBA returns on the reference cases."""

import json

import numpy as np
import pytest

from validation.cases import CASE_NAMES, build_case


@pytest.mark.parametrize("case", CASE_NAMES)
def test_jagsdata_equals_r(reference, case):
    expected = json.loads((reference / "jabba" / case / "jagsdata.json").read_text())
    jbinput = build_case(case)
    assert jbinput.jagsdata.keys() == expected.keys()
    for name, value in expected.items():
        # R finds a beta's first shape on a grid with steps of 0.001.
        on_grid = name == "psi.pr" and jbinput.settings["psi.dist"] == "beta"
        np.testing.assert_allclose(
            np.ravel(jbinput.jagsdata[name]),
            np.array(value, dtype=float).ravel(),
            rtol=1e-12,
            atol=0.001 if on_grid else 0,
            err_msg=name,
        )
