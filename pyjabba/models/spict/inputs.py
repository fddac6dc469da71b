"""``build_spict``: from SPiCT's input list, or from tables, to a model to fit."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from pyjabba.base import InputError, blamed_on, checks, warn
from pyjabba.contract import BuiltInput, Labels, Table, Tables, recent
from pyjabba.models.spict.model import SpictModel
from pyjabba.models.spict.settings import DATA, Observed, Settings, known, standard_data, vectors
from pyjabba.tables import MISSING_SE, joined_tables, settled
from r_compat.errors import FormatError, RUnavailableError
from r_compat.plain import RList, to_python
from r_compat.rfiles import load_r_file
from r_compat.session.live import from_live, is_live

_LABELS = {"assessment": "stock", "scenario": "SPiCT"}
_TABLES = ("catch", "cpue", "se", "effort", "index_timing")
#: The elements of a list that have a part for each index.
_BY_INDEX = ("obsI", "timeI", "stdevfacI", "index_names", "mapq", "mapsdi", "robflagi")


def build_spict(
    catch: Table | Mapping[str, Any] | None = None,
    cpue: Table | None = None,
    se: Table | None = None,
    *,
    effort: Table | None = None,
    index_timing: float | Mapping[str, float] | None = None,
    name: str | None = None,
    verbose: bool = True,
    **settings: Any,
) -> "SpictInput":
    """Prepare the input of SPiCT's model, whose ``fit()`` gives SPiCT's estimates. It needs no R.

    Args:
        catch: SPiCT's input list, or the result of ``fit.spict``. It can be in an ``.rds`` or
            ``.rdata`` file, a live rpy2 object, or a dict. It can also be a table of yearly
            catches, whose fleets are added up.
        cpue: The table of indices that goes with a table of catches.
        se: The standard errors of the indices. Each index's are divided by their mean, and become
            its ``stdevfacI``.
        effort: A table of years and effort.
        index_timing: The share of the year at which the indices of ``cpue`` are observed. Give one
            number, or a mapping from each name to its own. The default is 0.
        name: Which list to take, if a workspace holds several.
        verbose: Whether to warn where SPiCT reads the input in a way that you may not expect.
        **settings: Elements of SPiCT's list, with SPiCT's names, forms and defaults. Each replaces
            the element of the list, but ``priors``, ``phases`` and ``ini`` replace only the entries
            that they name. There are five more. ``regimes`` has the time at which each later
            regime starts, and ``index_names`` names the indices. ``assessment``, ``scenario`` and
            ``catch_metric`` are labels.

    Returns:
        A ``SpictInput``, which describes the results of its fit.

    Raises:
        InputError: If a setting is unknown, cannot be used, or is not built. Also if the model
            would have over 20,000 steps or 300 years.

    Note:
        These elements of SPiCT's list are used:

        - Data: obsC, timeC, dtc, obsI, timeI, iuse, obsE, timeE, dte, stdevfacC, stdevfacI and
          stdevfacE.
        - Time: dteuler, nspinup and start.in.first.data.point.
        - Priors: stabilise, and in ``priors`` logn, logalpha, logbeta, logr, logK, logm, logq,
          logqf, logbkfrac, logsdb, logsdf, logsdi, logsdc, logsde, logB, logF, logBBmsy, logFFmsy,
          BmsyB0 and logngamma.
        - Parameters: ini, phases, mapq, mapsdi, onesdi and onealpha.
        - Robust errors: robflagc, robflagi and robflage.
        - F: nseasons, seasontype 1 (spline) or 2 (oscillator), splineorder, omega, efforttype and
          sdfsplityear.
        - Productivity: MSYregime and msytype.
        - Management: maninterval, maneval, ffac and ffacvec.

        These are not built: timevaryinggrowth, logmcovariate, effortmodel "OU", seasontype 3,
        simple, eulertype "soft", fcon and bias.correct. Elements that only steer R's optimiser,
        its reports or its simulations are accepted, and have no effect.

    Example:
        >>> spict = jb.build_spict("catch.csv", "cpue.csv", dteuler=0.5, phases={"logn": -1})
        >>> spict.model.name
        'continuous-time Schaefer'
        >>> estimates = spict.fit().mode
    """
    is_r_file = isinstance(catch, str | os.PathLike) and Path(catch).suffix.casefold() in R_FILES
    if is_r_file or is_live(catch) or (isinstance(catch, Mapping) and _holds_a_list(catch)):
        if any(x is not None for x in (cpue, se, effort, index_timing)):
            raise InputError(
                "SPiCT's list holds the data, so leave out cpue, se, effort and index_timing."
            )
        given = spict_list(catch, name)
    elif catch is None and all(x is None for x in (cpue, se, effort, index_timing)):
        given = {}
    else:
        given = _from_tables(catch, cpue, se, effort, index_timing)
    arguments = _merged(_elements(given), _elements(settings))
    data = standard_data(arguments)
    arguments = data | {x: y for x, y in arguments.items() if x not in DATA or x == "iuse"}
    built = SpictInput(arguments | {x: str(arguments.get(x, y)) for x, y in _LABELS.items()})
    notes = built.model.settings.notes
    for note in notes if checks.flag("verbose", verbose) else ():
        warn(note)
    return built


@dataclass(frozen=True, eq=False, repr=False)
class SpictInput(BuiltInput):
    """The result of ``build_spict``. Its ``arguments`` are SPiCT's list, as plain data.

    By default, ``fit()`` repeats SPiCT's search for the mode. If the search from SPiCT's starting
    values does not converge, or ends where the Hessian is not positive definite, four other starts
    are tried. If they fail too, it gives a ``ConvergenceWarning``. Another warning says if the data
    set no limit on K. The fit has these results:

    - ``fit.mode`` has each estimate and its standard error, and se / estimate is SPiCT's sd of the
      log. BtoBmsy_last and HtoHmsy_last are at the step of the last observation, as in SPiCT's
      summary.
    - ``fit.run.laplace.objective`` is SPiCT's objective.
    - ``fit.timeseries`` and ``fit.kobe`` have B at the start of each year, and that year's mean F.
    - ``fit.estimates`` and ``fit.posteriors`` come from 2,000 draws of the normal approximation.
      Their medians are the estimates, and their intervals have Monte Carlo error.

    As in SPiCT, Bmsy, Fmsy and MSY are the deterministic ones if the starting value of n is 1 or
    less. Stochastic reference points that are undefined are NaN, with a warning.
    """

    kind = "spict"
    builder: ClassVar[Any] = staticmethod(build_spict)
    engines = ("delta", "nuts", "laplace")
    linked = (("obsC", "timeC", "dtc"), ("obsE", "timeE", "dte"))

    def posterior_entries(self) -> dict[str, Any]:
        """The series as they were read, since SPiCT's list can say one thing in several ways."""
        given = super().posterior_entries()
        entries = {x: y for x, y in given.items() if x not in (*DATA, *_BY_INDEX)}
        for place, series in enumerate(self._whole.settings.series):
            label = {"C": "the catch", "E": "the effort"}.get(series.kind, f"index {place}")
            entries |= {f"{x} of {label}": y for x, y in vars(series).items() if x != "name"}
        return entries

    @cached_property
    def _whole(self) -> SpictModel:
        return SpictModel.of(Settings.of(self.arguments))

    @cached_property
    def model(self) -> SpictModel:
        """The model that is fitted. As in SPiCT's ``retro``, a peel loses its last catches too."""
        whole = self._whole.settings
        if not self.peels:
            return self._whole
        settings = whole.until(whole.time[whole.last_step] - self.peels)
        if not (settings.catch.used.any() and any(x.used.any() for x in settings.series[1:])):
            raise InputError(f"Peeling {self.peels} years leaves too few data. Use fewer peels.")
        return SpictModel.of(settings)

    @cached_property
    def tables(self) -> Tables:
        """The data by year, as tables and plots show them."""
        model = self._whole

        def table(kind: str) -> pd.DataFrame:
            series = {x.name: model.by_year(x) for x in model.settings.series if x.kind == kind}
            return pd.DataFrame({"Yr": model.years} | series)

        effort = table("E") if model.settings.series[-1].kind == "E" else None
        return Tables(catch=table("C"), cpue=table("I"), auxiliary=effort)

    @property
    def years(self) -> np.ndarray:
        return self._whole.years

    @property
    def labels(self) -> Labels:
        unit = self.arguments.get("catchunit")
        unit = self.arguments.get("catch_metric", f"({unit})" if unit else "")
        names = {x: self.arguments[x] for x in _LABELS}
        return Labels(**names, catch_metric=str(unit), harvest_label="Fmsy")

    @property
    def sources(self) -> tuple[str, ...]:
        settings = self._whole.settings
        series = (
            f"{x.name}: {len(x.time)} values, from {x.time[0]:g} to {x.time[-1]:g}."
            for x in settings.series
        )
        return (*series, *dict.fromkeys(settings.notes))

    def rebuild(self, **changes: Any) -> Self:
        """Build this input again with some arguments changed.

        New tables keep each index's date, and the ``stdevfac`` of the years that were there.
        """
        if "auxiliary" in changes:  # as ``tables`` calls it
            changes["effort"] = changes.pop("auxiliary")
        own, tables = dict(self.arguments), {x: changes.pop(x) for x in _TABLES if x in changes}
        if any(x is not None for x in tables.values()):
            own = {x: y for x, y in own.items() if x not in DATA} | self._with_tables(tables)
        return type(self).builder(own, **{"verbose": False} | changes).peeled(self.peels)

    def _with_tables(self, given: dict[str, Any]) -> dict[str, Any]:
        old, own = {x.name: x for x in self._whole.settings.series}, self.tables
        if not self._whole.is_yearly:
            raise InputError("This input has data by season, which tables by year cannot replace.")
        tables = {"catch": own.catch, "cpue": own.cpue if len(own.cpue.columns) > 1 else None}
        tables = {
            x: y if y is None else settled(y)
            for x, y in (tables | {"effort": own.auxiliary}).items()
        }
        new = _from_tables(**{"se": None, "index_timing": None} | tables | given)
        for kind, name in (("C", "Catch"), ("E", "Effort")):
            if name in old and f"time{kind}" in new:
                new[f"stdevfac{kind}"] = _carried(old[name], old[name].factor, new[f"time{kind}"])
        for i, name in enumerate(new.get("index_names", ())):
            if name in old and given.get("index_timing") is None:
                new["timeI"][i] += _carried(old[name], old[name].time % 1, new["timeI"][i])
            if name in old and given.get("se") is None:
                new["stdevfacI"][i] = _carried(old[name], old[name].factor, new["timeI"][i])
        return new

    def without_index(self, name: str) -> Self:
        indices = self._whole.settings.indices
        name = checks.named("The index to leave out", name, [x.name for x in indices])
        if len(self._whole.settings.series) == 2:
            raise InputError(f"{name!r} is the only index, so it cannot be left out.")
        kept = [x for x in indices if x.name != name]
        own = {x: y for x, y in self.arguments.items() if x not in (*_BY_INDEX, "iuse")}
        parts = ("value", "time", "factor", "name", "q", "sd", "robust")
        own |= {key: [getattr(x, y) for x in kept] for key, y in zip(_BY_INDEX, parts, strict=True)}
        if "iuse" in self.arguments:
            own["iuse"] = [bool(y) for x in kept for y in x.used]
        for key, parameter in (("mapq", "logq"), ("mapsdi", "logsdi")):
            groups, numbers = np.unique(np.array(own[key], int), return_inverse=True)
            own[key] = numbers + 1
            for part in ("priors", "ini"):
                value: Any = (own.get(part) or {}).get(parameter)
                if np.size(value if part == "ini" else range(len(vectors(part, value)))) > 1:
                    own[part] = own[part] | {parameter: [value[i] for i in groups] or value[:1]}
        return type(self).builder(own, verbose=False).peeled(self.peels)

    def toml_tables(self, arguments: dict[str, Any], label: str) -> dict[str, dict[str, Any]]:
        return {"build": {"model": self.kind} | arguments}


def _carried(series: Observed, values: np.ndarray, times: np.ndarray) -> np.ndarray:
    """What a series has for each value, at other times. A new year gets the recent one."""
    by_year, usual = dict(zip(series.time // 1, values, strict=True)), recent(values, series.value)
    return np.array([by_year.get(time // 1, usual) for time in times])


def _from_tables(
    catch: Any, cpue: Table | None, se: Table | None, effort: Table | None, index_timing: Any
) -> dict[str, Any]:
    """The data of SPiCT's list. Fleets' catches are added up."""
    if catch is None:
        raise InputError("build_spict needs catch: SPiCT's list, or a table of years and catches.")
    tables = joined_tables(catch, cpue, se, effort, None, 0.1, gaps=True)
    years = tables["catch"].iloc[:, 0].to_numpy(float)
    given: dict[str, Any] = {
        "timeC": years,
        "obsC": tables["catch"].iloc[:, 1:].sum(axis=1, skipna=False),
    }
    if effort is not None:
        if len(tables["auxiliary"].columns) != 2:
            raise InputError("effort must have the years, and one series. SPiCT takes no more.")
        given |= {"timeE": years, "obsE": tables["auxiliary"].iloc[:, 1]}
    if cpue is None:
        return given
    names, timing = list(tables["cpue"].columns[1:]), 0 if index_timing is None else index_timing
    if not isinstance(timing, Mapping):
        timing = dict.fromkeys(names, timing)
    timing = {checks.named("index_timing", str(x), names): y for x, y in timing.items()}
    given |= {"index_names": names, "obsI": [], "timeI": [], "stdevfacI": []}
    for name in names:
        seen = tables["cpue"][name].notna().to_numpy()
        errors = (
            np.ones(len(years)) if se is None else tables["se"][name].fillna(MISSING_SE).to_numpy()
        )
        if not (errors[seen] > 0).all():
            raise InputError(f"The se of {name!r} weights its values, so each must be above 0.")
        date = checks.number(
            f"index_timing of {name!r}", timing.get(name, 0), at_least=0, at_most=1
        )
        given["obsI"].append(tables["cpue"][name].to_numpy()[seen])
        given["timeI"].append(years[seen] + date)
        given["stdevfacI"].append(errors[seen] / errors[seen].mean())
    return given


def _elements(given: Mapping[str, Any]) -> dict[str, Any]:
    """The elements that shape the fit, as numbers, text, lists and dicts."""
    elements = {name: _plain(value) for name, value in known(given).items()}
    if isinstance(indices := elements.get("obsI"), dict):
        elements.setdefault("index_names", list(indices))
        for key in ("obsI", "timeI", "stdevfacI"):
            if isinstance(part := elements.get(key), dict):
                elements[key] = [
                    part[x] for x in (indices if part.keys() == indices.keys() else part)
                ]
    return elements


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(name): _plain(x) for name, x in value.items() if x is not None}
    if isinstance(value, pd.DataFrame):  # as R holds a list of indices of one length
        return {str(name): _plain(x) for name, x in value.items()}
    if isinstance(value, list | tuple) and any(isinstance(x, Mapping) or np.ndim(x) for x in value):
        return [x if isinstance(x := _plain(item), list | dict) else [x] for item in value]
    items = np.ravel(value.codes if isinstance(value, pd.Categorical) else value).tolist()
    return items[0] if len(items) == 1 else [np.nan if x is None else x for x in items]


def _merged(given: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    for name in ("priors", "phases", "ini"):
        if isinstance(given.get(name), dict) and isinstance(changes.get(name), dict):
            changes[name] = given[name] | changes[name]
    if changes.keys() & {"maninterval", "ffac", "dteuler"}:
        given.pop("ffacvec", None)  # which check.inp derived from those
    return given | changes


# Finding the list

R_FILES = (".rds", ".rdata", ".rda")


def spict_list(source: Any, name: str | None) -> Mapping[str, Any]:
    """SPiCT's input list, from an R file, a live R object or a mapping that holds one."""
    is_path = isinstance(source, str | os.PathLike)
    try:
        contents = (
            load_r_file(source)
            if is_path
            else to_python(from_live(source))
            if is_live(source)
            else source
        )
        with blamed_on(os.fspath(source) if is_path else "The SPiCT input"):
            return _chosen(dict(_inputs(contents)), name)
    except (FormatError, RUnavailableError) as error:
        raise InputError(str(error)) from error


def _holds_a_list(source: Mapping[str, Any]) -> bool:
    return bool(source.keys() & {*DATA}) or any(True for _ in _inputs(source))


def _inputs(item: object, path: tuple[str, ...] = ()) -> Iterator[tuple[str, Mapping[str, object]]]:
    """Each input list, under its R name, down to one in a fit in a list in a workspace."""
    if not isinstance(item, Mapping) or len(path) > 2:
        return
    if "obsC" in item:
        yield "$".join(path), item
    elif "opt" in item and isinstance(item.get("inp"), Mapping):
        yield "$".join(path), item["inp"]
    else:
        for key in item:
            # Other objects in a workspace may be ones that Python cannot hold.
            if not isinstance(item, RList) or item.exact[key].strings("names"):
                yield from _inputs(item[key], (*path, str(key)))


def _chosen(inputs: dict[str, Mapping[str, object]], name: str | None) -> Mapping[str, object]:
    if not inputs:
        raise InputError(
            "There is no list with obsC here. Save SPiCT's input or fit with saveRDS(inp, path)."
        )
    if name is None and len(inputs) > 1:
        raise InputError(f"There are several inputs. Give name: one of {', '.join(inputs)}.")
    fitting = [key for key in inputs if name in (None, key.rpartition("$")[2])]
    return inputs[fitting[0] if len(fitting) == 1 else checks.choice("name", name, inputs)]
