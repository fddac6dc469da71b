import dataclasses

import numpy as np

from pyjabba.model.jabba import JabbaInput
from pyjabba.projections.forecast import fw_jabba


class TwoFleets(JabbaInput):
    """A model in which a fleet mix scales productivity, as it does in JABBA-Select."""

    def dynamics(self, nodes, fleet_mix=1.0):
        return dataclasses.replace(super().dynamics(nodes), r=nodes["r"] * fleet_mix)


def test_a_fleet_mix_acts_from_the_first_forecast_year(at_msy):
    fields = {
        field.name: getattr(at_msy.input, field.name) for field in dataclasses.fields(JabbaInput)
    }
    fit = dataclasses.replace(at_msy, input=TwoFleets(**fields))
    forecast = fw_jabba(
        fit, "Catch", "ratio", imp_values=1, nyears=2, stochastic=False, fleet_mix=2
    )
    draw = forecast[(forecast["run"] == "100%") & (forecast["iter"] == 1)]
    np.testing.assert_allclose(draw["B"], [500, 500, 600])
    np.testing.assert_allclose(draw["harvest"], [1, 0.5, 100 / 600 / 0.4])
