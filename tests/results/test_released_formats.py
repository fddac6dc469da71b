"""Files in every released format still open. Add to ``released``, and never rewrite a file there.

``medians.json`` holds what each fit's ``estimates`` showed when it was saved.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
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
    rebuilt = fit.input.rebuild()
    if hasattr(rebuilt, "jagsdata"):
        for key in ("TC", "I", "SE2", "K.pr", "psi.pr"):
            np.testing.assert_allclose(rebuilt.jagsdata[key], fit.input.jagsdata[key])
    else:
        assert rebuilt.differences(fit.input) == []


def test_a_released_closed_loop_gives_its_summary():
    summary = jb.load_mse(RELEASED / "closed_loop_1.nc").summary()
    saved = pd.read_csv(RELEASED / "closed_loop_1.csv", index_col=0)
    np.testing.assert_allclose(summary.loc[saved.index, saved.columns], saved, rtol=1e-8)


def test_the_current_format_has_its_files():
    kinds = ("jabba", "select", "aspm", "spict")
    assert {f"format_{FORMAT_VERSION}_{kind}.nc" for kind in kinds} <= set(MEDIANS)
