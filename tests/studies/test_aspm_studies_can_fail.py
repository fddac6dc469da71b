import itertools

import pandas as pd
import pytest

from validation.studies import aspm, aspm_engines


def rows(**changes):
    good = {f"error {x}": 0.0 for x in aspm.QUANTITIES} | {f"cover {x}": 1 for x in aspm.QUANTITIES}
    cells = itertools.product(aspm.TARGETS, aspm.STOCKS, ["ASPM"])
    return pd.DataFrame(cells, columns=["case", "stock", "model"]).assign(
        **good | {"diverging": 0.0} | changes
    )


@pytest.mark.parametrize(
    "fault", [{"error MSY": -0.08}, {"cover F/Fmsy": 0.87}, {"diverging": 0.02}]
)
def test_each_target_can_be_missed(fault):
    assert aspm.judge(rows()) and not aspm.judge(rows(**fault))


def test_calibration_finds_a_wrong_prior():
    table = aspm_engines.calibrate(5, SB0_prior=(1e6, 0.02))
    assert table["p location"]["K"] < 1e-4
