"""``read_spict``: from SPiCT's input list to the arguments of ``build_jabba``."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pyjabba.base import InputError, PathLike, blamed_on, checks, warn
from pyjabba.bridges.r.elements import translated_errors
from pyjabba.bridges.spict.priors import convert_priors
from pyjabba.bridges.spict.series import Conversion, Data, converted_series
from pyjabba.models import spict_list

# SPiCT's options.


_READ = {
    *("obsC", "timeC", "dtc", "stdevfacC", "obsI", "timeI", "stdevfacI", "obsE", "timeE", "dte"),
    *("mapq", "mapsdi", "onesdi", "priors", "phases", "ini", "catchunit", "robflagi", "MSYregime"),
    *("onealpha", "maninterval"),
}
#: What SPiCT does unless it is told otherwise, and JABBA does not.
_DEFAULTS = {"dteuler": 1 / 16, "msytype": "s"}
#: The options that change SPiCT's model or forecast, each with the value at which it is idle.
#: ``check.inp`` fills them in, beside many elements that it derives and nobody set.
_IDLE: dict[str, object] = {
    "dteuler": 1, "msytype": "d", "robflagc": 0, "robflage": 0, "stdevfacE": 1, "efforttype": 1,
    "effortmodel": "RW", "timevaryinggrowth": 0, "logmcovflag": 0, "simple": 0, "nspinup": 0,
    "ffac": 1, "fcon": 0, "nseasons": 1, "iuse": 1, "btype": "lamperti",
}  # fmt: skip
_MEANINGS = {
    "dteuler": " (steps are annual here)",
    "msytype": " (reference points are deterministic here)",
    "iuse": " (every index value is used here)",
}
#: The degrees of freedom that stand in for SPiCT's mixture of two normals.
_ROBUST_DF = 4


def convert_settings(conversion: Conversion, data: Data) -> None:
    """Add SPiCT's structure and options to the arguments, and list those that JABBA lacks."""
    inp, arguments = {**_DEFAULTS, **conversion.inp}, conversion.arguments
    if unit := "".join(map(str, _items(inp.get("catchunit", "")))):
        arguments["catch_metric"] = f"({unit})"
    if conversion.numbers("robflagi").any():
        arguments["obs_df"] = _ROBUST_DF
        conversion.notes.append(
            f"robflagi gives every index Student t errors, with {_ROBUST_DF} df."
        )
    _regimes(conversion, data)
    _advice_year(conversion, data)
    checked = "scriptname" in inp
    for name in (name for name in inp if name not in _READ):
        idle = name in _IDLE and all(x == _IDLE[name] for x in _items(inp[name]))
        if not idle and (name in _IDLE or not checked):
            conversion.left_out.append(name + _MEANINGS.get(name, ""))
    fixed = [name for name, phase in conversion.part("phases").items() if -1 in _items(phase)]
    if not checked and (starts := [name for name in conversion.part("ini") if name not in fixed]):
        conversion.left_out.append(f"the starting values of {', '.join(starts)}")


def _advice_year(conversion: Conversion, data: Data) -> None:
    """Name the year for ``catch_advice``, where its default may not be the one that is meant."""
    end, interval = data.catch.index[-1], np.sort(conversion.numbers("maninterval")) - data.origin
    if (
        len(interval) == 2
        and interval[0] > end
        and np.allclose(interval - interval[0] // 1, (0, 1))
    ):
        reason, year = "The management interval (maninterval) is not kept", int(interval[0])
    else:
        conversion.left_out += ["maninterval"] * bool(len(interval))
        if not np.isnan(data.catch["value"].iloc[-1]):
            return
        reason, year = f"The data run to {end}, past the last catch", end + 1
    conversion.notes.append(f"{reason}. For advice on {year}, give catch_advice that year.")


def _items(value: object) -> list[object]:
    return [] if value is None else np.asarray(value, dtype=object).ravel().tolist()


def _regimes(conversion: Conversion, data: Data) -> None:
    """Add the years in which ``MSYregime``, which has a level for each time step, changes."""
    levels = pd.factorize(pd.Series(_items(conversion.inp.get("MSYregime"))))[0]
    changes, times = np.flatnonzero(np.diff(levels)) + 1, conversion.numbers("time")
    if not len(changes):
        return
    if len(times) < len(levels):
        raise InputError("MSYregime needs the model's time steps. Save the result of check.inp.")
    conversion.arguments["regimes"] = np.rint(times[changes] - data.origin).astype(int).tolist()
    if len(changes) > levels.max():
        conversion.notes.append("A regime that returns gets an r of its own each time.")


# Finding the input list, and converting it.


@checks.suggests_arguments
def read_spict(source: PathLike | Mapping[str, object], name: str | None = None) -> dict[str, Any]:
    """The arguments of ``build_jabba`` that come closest to a SPiCT assessment. It needs no R.

    To fit SPiCT's own model, use ``build_spict``.

    Args:
        source: SPiCT's input list, or the result of ``fit.spict``. It can be in an ``.rds`` or
            ``.rdata`` file, a live rpy2 object, or a mapping.
        name: Which list to take, if a workspace or a list holds several.

    Returns:
        A dict for ``build_jabba(**arguments)``. The harvest rate follows a random walk, as in
        SPiCT, and a catchability without a prior is uniform on the log scale.

    Raises:
        InputError: If there is no such list. Also if its catches or effort are by season, and the
            message then has the R lines that sum them by year.

    Warns:
        JabbaWarning: One warning names each setting that is left out, and gives each prior that is
            supplied. ``catch_advice`` advises on the second year after the data, and SPiCT by
            default on the first. So the warning also names the year to ask for, if the input has a
            maninterval or its data run past the last catch.

    Notes:
        **Data.** A year with data but no catch has its catch estimated. A catch of 0 is a closure,
        whereas SPiCT takes it as unknown. An index whose date varies gets its mean date. An index
        with several values a year becomes a column for each season, and those share one q. Effort
        becomes an auxiliary series. If the catch years start in mid-year, so do the model's, and
        each is named after the calendar year of its start.

        **Priors and settings.** A prior keeps its median and log sd. A parameter counts as fixed if
        its phase is -1, or if its prior has an sd of 0.01 or less.

        - logr, logK, logm, logq and logbkfrac become ``r_prior``, ``K_prior``, ``MSY_prior``,
          ``q_priors`` and ``psi_prior``. The first year's B/K has process error about psi. A phase
          of -1 for logr fixes r, whereas SPiCT then fixes m.
        - logn sets ``model_type``, ``BmsyK`` and ``shape_CV``. A log sd above 1, such as SPiCT's
          default of 2, would put Hmsy = r / n above 1 in many draws. It becomes 0.5, which is the
          tighter prior in SPiCT's guidelines.
        - logsdb becomes ``sigma_prior``, or ``sigma_proc`` if it is fixed.
        - logsdc and stdevfacC become ``catch_cv``, which is not estimated. It is the median of the
          prior, or else 0.1. A fixed logsdi, with stdevfacI, becomes ``se``.
        - logBBmsy and logFFmsy become ``b_prior``. Each counts once.
        - mapq, mapsdi and onesdi become ``sets_q`` and ``sets_var``.
        - robflagi gives every index Student t errors with 4 degrees of freedom, in place of
          SPiCT's mixture.
        - MSYregime and catchunit become ``regimes`` and ``catch_metric``. Priors on logr and logm
          still hold with regimes, although SPiCT ignores them.

        **Supplied priors.** Where the input has no prior, a wide lognormal takes the place of
        JABBA's informative default. Its (median, log sd) is (0.25, 1) for r, (8 times the largest
        catch, 1.5) for K, (0.5, 1) for the first B/K, and (0.1, 1) for the process sd. The sd of
        the walk in F always has (0.3, 1). An observation variance is inverse gamma (0.001, 0.001),
        with no floor. The soft bounds are 0.001 to 5 for B/K, and 5 for an observation sd. That on
        the process sd lies three log sds above the median of its prior, and is at least 0.2.

        **Left out.** These have no counterpart: the priors on logalpha, logbeta, logsdf, logsdi,
        logsde, logqf, logB, logF, BmsyB0 and logngamma; stdevfacI unless logsdi is fixed; iuse;
        time-varying growth and covariates; dteuler; stochastic reference points; and starting
        values.

    Example:
        >>> years = range(2015, 2021)
        >>> given = {"timeC": years, "obsC": [5, 7, 9, 8, 6, 6]}  # or the path "inp.rds"
        >>> given |= {"timeI": years, "obsI": [1.2, 1.1, 0.9, 0.7, 0.7, 0.8]}
        >>> arguments = jb.read_spict(given)
        >>> arguments["r_prior"]
        (0.25, 1)
        >>> arguments["psi_prior"] = (0.8, 0.3)  # your own median and CV
        >>> inp = jb.build_jabba(**arguments, verbose=False)
    """
    place = os.fspath(source) if isinstance(source, str | os.PathLike) else "The SPiCT input"
    given = spict_list(source, name)
    with blamed_on(place), translated_errors():
        conversion = Conversion(given)
        data = converted_series(conversion)
        convert_settings(conversion, data)
        convert_priors(conversion, data)
    lines = [
        f"{place} does not carry over exactly.",
        f"These have no counterpart, and are left out: {'; '.join(conversion.left_out)}."
        if conversion.left_out
        else "Every setting has a counterpart.",
        *conversion.notes,
        "SPiCT reports a mode, and a fit here the median. Where the data set no upper limit on K, "
        "the median stock is the larger, and the advice can be well above SPiCT's.",
        "For SPiCT's own estimates and advice, fit the same list with build_spict.",
        "These are supplied here. Where the data say little, the advice follows them, so check "
        "each against what you know of the stock:",
        *(f"  {line}" for line in conversion.supplied),
    ]
    warn("\n  ".join(lines))
    return conversion.arguments
