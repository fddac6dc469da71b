"""The settings under which R JABBA 2.3.5 and pyjabba fit different models to one input."""

import numpy as np

from pyjabba.errors import warn
from pyjabba.model.bounds import DEFAULT_K_BOUNDS, DEFAULT_Q_BOUNDS
from pyjabba.model.jabba import JabbaInput


def warn_of_departures(jbinput: JabbaInput) -> None:
    """Tell a user who takes an input across that the other side will read it differently."""
    data, settings = jbinput.jagsdata, jbinput.settings
    defaults = {
        "K_bounds": ("K_bounds", DEFAULT_K_BOUNDS),
        "q_bounds": ("q_bounds", DEFAULT_Q_BOUNDS),
        "q1_prior": ("q1.pr", data["q_bounds"]),
    }
    with_units = [
        argument
        for argument, (name, default) in defaults.items()
        if not np.allclose(data[name], default, rtol=1e-9, atol=0)
    ]
    mean_catch = data["TC"].mean()
    departures = {
        f"R reads {' and '.join(with_units)} as if catch were divided by its mean, "
        f"{mean_catch:.4g}": with_units and not np.isclose(mean_catch, 1),
        'R has no q_dist = "loguniform", and uses a uniform prior': settings.get("q.dist")
        == "loguniform",
        "R ignores a b_prior in the first year": data["b.yr"][0] > 0,
        "R takes the log of a zero catch when add_catch_CV is true": settings["add.catch.CV"]
        and not data["TC"].all(),
    }
    for departure, applies in departures.items():
        if applies:
            warn(f"R JABBA 2.3.5 and pyjabba will not fit the same model here: {departure}.")
