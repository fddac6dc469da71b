"""Files in every released format still open. Add to ``released``, and never rewrite a file there.

``medians.json`` holds what each fit's ``estimates`` showed when it was saved.
"""

import json
from pathlib import Path

import numpy as np
import pytest

import pyjabba as jb
from pyjabba.results.storage import FORMAT_VERSION

RELEASED = Path(__file__).with_name("released")
MEDIANS = json.loads((RELEASED / "medians.json").read_text())


@pytest.mark.parametrize("name", MEDIANS)
def test_a_released_file_gives_its_estimates_and_its_input(name):
    fit = jb.load_fit(RELEASED / name)
    medians = fit.estimates["mu"][list(MEDIANS[name])]
    assert medians.to_dict() == pytest.approx(MEDIANS[name], rel=1e-8)
    rebuilt = fit.input.rebuild().jagsdata
    for key in ("TC", "I", "SE2", "K.pr", "psi.pr"):
        np.testing.assert_allclose(rebuilt[key], fit.input.jagsdata[key])


def test_the_current_format_has_its_files():
    assert {f"format_{FORMAT_VERSION}_{kind}.nc" for kind in ("jabba", "select")} <= set(MEDIANS)
