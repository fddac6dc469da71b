"""``build_aspm``: from tables, biology and selectivities to the input of a fit."""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from pyjabba.base import InputError, JabbaWarning, Years, checks, say, warn
from pyjabba.contract import BuiltInput, Labels, Series, Table, Terms, checked_labels, joined
from pyjabba.life import (
    Distributions,
    LifeHistory,
    Prior,
    PriorLike,
    Selectivity,
    Source,
    Stock,
    as_selectivity,
    at_age,
    checked_life,
    plain_distribution,
    read,
)
from pyjabba.models.aspm.biology import Biology, curve_parameters
from pyjabba.models.aspm.model import AgeStructuredModel, Fleet, View
from pyjabba.models.jabba.observations import checked_groups, checked_timing, given_variance
from pyjabba.models.jabba.process import checked_psi_prior
from pyjabba.models.jabba.production import checked_size
from pyjabba.tables import catch_table, series_with_se

#: What ``index_selectivity`` calls an index of spawning output.
SPAWNING = "spawning"
#: By default, the median stock has an MSY of this share of the largest catch, with this log sd.
_USUAL_MSY, _USUAL_SD = 0.5, 2.0
#: The shares of the largest catches below which the first, and the mean of the first three,
#: are small.
_SMALL_FIRST, _SMALL_THREE = 0.2, 0.5
#: A warning says so if more than this share of the prior on psi is cut off.
_MOSTLY = 0.75
#: The most cohorts and catch errors, whose precision the engines hold as a dense matrix.
MOST_STATES = 600


@checks.suggests_arguments
def build_aspm(
    catch: Table | None = None,
    cpue: Table | None = None,
    se: Table | None = None,
    *,
    life: LifeHistory | Mapping[str, Any] | None = None,
    selectivity: Any = None,
    index_selectivity: Mapping[str, Any] | None = None,
    index_units: str | Mapping[str, str] = "weight",
    index_timing: float | Mapping[str, float] = 0,
    catch_weight: Mapping[str, Any] | None = None,
    cv: Mapping[str, float] | None = None,
    dist: Distributions | None = None,
    draws: Source | None = None,
    sigma_R: float = 0.5,
    proc_rho: float = 0,
    SB0_prior: PriorLike | None = None,
    psi_prior: PriorLike | None = None,
    psi_dist: str = "lnorm",
    catch_cv: float = 0,
    sets_q: Sequence[int] | None = None,
    sigma_est: bool = True,
    sets_var: Sequence[int] | None = None,
    fixed_obsE: float = 0.001,
    assessment: str = "jabba",
    scenario: str = "aspm",
    catch_metric: str = "(t)",
    verbose: bool = True,
) -> "AspmInput":
    """Check an age-structured production model, and prepare it for ``fit``.

    It takes JABBA's tables, and the life history and selectivity that ``asem_prior`` takes. Biomass
    is spawning output, and F is the highest fishing mortality at any age.

    Args:
        catch: The catch in weight in every year, with a column for each fleet.
        cpue: The abundance indices, with gaps left empty.
        se: The log standard errors of the indices.
        life: The stock's biology: a ``LifeHistory``, or a mapping of its arguments.
        selectivity: One curve for all fleets, which is logistic, dome-shaped or at age, as for
            ``asem_prior``. Or a mapping from each fleet to its curve, or to the name of a fleet
            whose curve it shares. A curve that changes is a mapping from the first year of each
            period to that period's curve.
        index_selectivity: A mapping from an index to a fleet's name, a curve, or "spawning" for
            spawning output. By default an index follows the fleet of its own name, or the only
            selectivity.
        index_units: "weight" or "numbers", for all indices or by name. A spawning index in numbers
            counts the mature fish.
        index_timing: The time of year of the indices, from 0 to 1, for all or by name.
        catch_weight: A mapping from a fleet to the weight at age of its catch, where that is not
            the life history's.
        cv: The CV of each uncertain parameter, as for ``asem_prior``. M, h, survival_beta and the
            parameters of selectivity may have one. Those without a CV are taken as known.
        dist: The distributions of those parameters, as for ``asem_prior``.
        draws: A table of joint draws of those parameters, as for ``asem_prior``.
        sigma_R: The log sd of recruitment, which is not estimated. With 0, recruitment is
            deterministic.
        proc_rho: The correlation of each recruitment deviation with the one before.
        SB0_prior: The (mean, CV) of a lognormal prior on unfished spawning biomass, in the unit of
            the catch. Give it only if you know something of the stock's size, since a vague one
            gives more optimistic medians than the default, which is described below.
        psi_prior: The prior on depletion in the first year, as for ``build_jabba``. It is cut at 1,
            so a median of 1 stands for a stock that is somewhat fished. Without this prior the
            stock starts unfished.
        psi_dist: What a bare pair of numbers in ``psi_prior`` describes: "lnorm" or "beta".
        catch_cv: The log sd of each year's catch. All fleets share one error in a year. With 0 the
            catches are exact.
        sets_q: A catchability group (1, 2, ...) for each index. By default each has its own.
        sigma_est: Whether to estimate additional observation variance.
        sets_var: A group for each index's additional variance. By default each has its own.
        fixed_obsE: A log sd that is added to that of every index value, in quadrature.
        assessment: The name of the assessment, for tables, plots and files.
        scenario: The name of the scenario, for the same uses.
        catch_metric: The unit of catch, for labels.
        verbose: Whether to print a summary of the model.

    Returns:
        An ``AspmInput``. Besides the usual nodes, the ``posteriors`` of its fit have ``R0``, the
        recruits ``R`` by year, and ``F.fleet`` by year and fleet. ``Proc.Dev`` is the deviation of
        log recruitment.

    Raises:
        InputError: If a table or an argument cannot be used.

    Warns:
        JabbaWarning: If there is no ``psi_prior``, and the first catch is above 20% of the largest
            three-year mean, or the first three catches average more than half of that mean.

    Notes:
        **The default prior on size** is a lognormal with a log sd of 2, about the stock whose MSY
        is half the largest catch. Its density is multiplied by F (1 + F / (2 Fmsy)). F is the
        fleets' sum in the last year that has a catch, up to the last index value. Fmsy is that of
        the central biology. Plots of priors and ``prior_predictive`` show the lognormal alone.

        **Other priors.** Catchability is flat on the log scale. Each additional variance has
        JABBA's vague inverse gamma, with a soft bound at 1.

        **Names of selectivity parameters.** In ``cv`` and ``dist``, SL50 stands for that of every
        curve, and each varies on its own. To name one curve, add its fleet or index, and its period
        if it has several: SL50_LL or SL50_PS_2005. Beside an index's own curve, a curve that all
        fleets share is SL50_fishery. The columns of ``draws`` need these full names.

        **Uncertain biology.** Each parameter keeps the distribution of its draws, within their
        range, and joint draws keep their rank correlations. Plots of priors show the gamma, beta or
        lognormal with the same moments. If M differs by age, its level is estimated and its pattern
        is held. Growth, weight and maturity are held at their centre, with a warning if they vary.

        **The first year.** Above a psi of 0.9, the starting equilibrium is that of a depletion up
        to 3.4% lower, scaled to psi, which keeps the density smooth. The first year's B/K is psi
        times the effect of its cohorts' deviations, and so may pass 1.

    Example:
        >>> aspm = jb.build_aspm(
        ...     **jb.example_data(), life=life, selectivity=(70, 84), cv={"M": 0.2}, verbose=False
        ... )
        >>> list(aspm.priors)[:2]
        ['K', 'M']
    """
    arguments = dict(locals())
    if catch is None or cpue is None or life is None or selectivity is None:
        missing = (x for x in ("catch", "cpue", "life", "selectivity") if arguments[x] is None)
        raise InputError(f"build_aspm needs {joined(missing)}.")
    arguments["catch"] = fleets = catch_table(catch)
    names, years = list(fleets.columns[1:]), fleets.iloc[:, 0].to_numpy()
    arguments["cpue"], arguments["se"] = series_with_se(cpue, se, "cpue", years)
    if names[1:] and not _is_by_name(selectivity, names):
        warn(
            f"The catch columns {joined(names)} are fleets with one selectivity. If they are "
            "alternatives, pick one with read_table(path, columns=[...])."
        )
    labels = checked_labels(assessment, scenario, catch_metric, "Fmsy")
    arguments |= {name: x for name, x in vars(labels).items() if name in arguments}
    model = AspmInput(arguments).checked_model()
    if model.psi_prior is None:
        _doubt_unfished_start(model)
    elif (cut := model.psi_prior.distribution.sf(1)) > _MOSTLY:
        warn(f"{cut:.0%} of psi_prior lies above 1, where it is cut. It is the first year's B/K.")
    jbinput = AspmInput(arguments | _plain_biology(arguments, model.biology))
    if checks.flag("verbose", verbose):
        say(repr(jbinput))
    return jbinput


@dataclass(frozen=True, eq=False, repr=False)
class AspmInput(BuiltInput):
    """The input of an age-structured production model, as ``build_aspm`` returns it."""

    kind = "aspm"
    builder = staticmethod(build_aspm)
    by_index = ("index_selectivity", "index_units", "index_timing")

    @cached_property
    def model(self) -> AgeStructuredModel:
        with warnings.catch_warnings(action="ignore", category=JabbaWarning):  # the builder's
            return self.checked_model()

    @property
    def labels(self) -> Labels:
        labels, name = super().labels, self.model.meanings["B"].capitalize()
        name = Terms(labels).in_unit(name) if self.model.biology.by_weight else name
        return replace(labels, harvest_label="Fmsy", biomass_label=name)

    @property
    def sources(self) -> tuple[str, ...]:
        return tuple(x.replace(": the sum of ", ": the fleets ", 1) for x in super().sources)

    def checked_model(self) -> AgeStructuredModel:
        """The model, with an error or a warning for each doubtful argument."""
        given, catch = self.arguments, self.tables.catch.iloc[:, 1:]
        life, indices = _life(given["life"]), self._indices()
        gears = _Gears(life, self.years, given["selectivity"], catch)
        followed = gears.of_indices(given["index_selectivity"], [x.name for x in indices])
        biology = Biology.checked(
            life, gears.labelled(), given["cv"], given["dist"], given["draws"]
        )
        stock, psi = biology.central[0], given["psi_prior"]
        weights = _by_name("catch_weight", given["catch_weight"] or {}, list(catch))
        units = _by_name("index_units", given["index_units"], list(followed))
        model = AgeStructuredModel(
            years=self.years,
            biology=biology,
            fleets=tuple(
                Fleet(
                    name=name,
                    catch=catch[name].to_numpy(float),
                    curves=gears.of_fleets[name],
                    weight=_catch_weight(name, weights.get(name), stock),
                )
                for name in catch
            ),
            indices=indices,
            views=tuple(
                _view(x, followed[x.name], units.get(x.name, "weight"), biology, self.years)
                for x in indices
            ),
            K_prior=Prior("lognormal", 1, 1),
            has_jeffreys=given["SB0_prior"] is None,
            psi_prior=None if psi is None else checked_psi_prior(psi, given["psi_dist"]),
            sigma_R=checks.number("sigma_R", given["sigma_R"], at_least=0, at_most=5),
            rho=checks.number("proc_rho", given["proc_rho"], above=-1, below=1),
            catch_sd=checks.number("catch_cv", given["catch_cv"], at_least=0, at_most=1),
            estimates_variance=checks.flag("sigma_est", given["sigma_est"]),
        )
        states = (model.sigma_R > 0) * (len(self.years) + len(life.ages) - 1)
        states += (model.catch_sd > 0) * len(self.years)
        cure = "Lower amax and use a plus group, start later, or set catch_cv to 0."
        checks.size("The model's cohorts and catch errors", states, MOST_STATES, cure)
        return replace(model, K_prior=_K_prior(given["SB0_prior"], model))

    def without_index(self, name: str) -> Self:
        """Its groups, and the priors on a selectivity of its own, leave with it."""
        name, changes = self._without_index(name)
        given, kept = self.arguments, [x for x in self.model.indices if x.name != name]
        for sets, group in ("sets_q", "scale_group"), ("sets_var", "variance_group"):
            if given[sets] is not None:
                numbers = np.unique([getattr(x, group) for x in kept], return_inverse=True)[1]
                changes[sets] = (numbers + 1).tolist()
        rest = self.rebuild(**changes, cv=None, dist=None, draws=None).model.biology.curves
        before = self.model.biology.curves
        used: list[Years | None] = [x.curves for x in self.model.fleets]
        used += [
            y.curves for x, y in zip(self.model.indices, self.model.views, strict=True) if x in kept
        ]
        staying = sorted({int(i) for curves in used if curves is not None for i in curves})
        renamed = {list(before)[i]: label for i, label in zip(staying, rest, strict=True)}
        names = {
            parameter + old: parameter + renamed[old] if old in renamed else None
            for old, curve in before.items()
            for parameter in curve.parameters()
        }
        bare = {x for curve in rest.values() for x in curve.parameters()}
        names |= {x: x if x in bare else None for c in before.values() for x in c.parameters()}
        for option in (x for x in ("cv", "dist", "draws") if given[x] is not None):
            own = {names.get(x, x): y for x, y in given[option].items() if names.get(x, x)}
            changes[option] = own or None
        return self.rebuild(**changes)

    def toml_tables(self, arguments: dict[str, Any], label: str) -> dict[str, dict[str, Any]]:
        build: dict[str, Any] = {"model": self.kind} | checks.changed(arguments, build_aspm)
        build |= {"draws": f"Input_draws_{label}.csv"} if "draws" in build else {}
        life = build.pop("life") | {x: build.pop(x, None) for x in ("cv", "dist", "draws")}
        return {"build": build, "life_history": life}

    def _indices(self) -> tuple[Series, ...]:
        given, cpue, se = self.arguments, self.tables.cpue, self.tables.se
        estimated = checks.flag("sigma_est", given["sigma_est"])
        variance = given_variance(cpue, se, "fixed_obsE", given["fixed_obsE"], estimated)
        if not estimated and se is None and given["fixed_obsE"] == 0.001:
            warn(
                "Without se and with sigma_est false, the indices' log sd is fixed_obsE alone, and "
                "its default of 0.001 makes them nearly exact. Give fixed_obsE, such as 0.2."
            )
        scales, variances = (checked_groups(x, given[x], cpue) for x in ("sets_q", "sets_var"))
        timing = _by_name("index_timing", given["index_timing"], list(cpue.columns[1:]))
        return tuple(
            replace(
                x,
                variance=variance[:, x.column],
                scale_group=scales[x.column],
                variance_group=variances[x.column],
                timing=checked_timing(f"index_timing of {x.name!r}", timing.get(x.name, 0)),
            )
            for x in self.index_series()
        )


class _Gears:
    """The distinct selectivities, and by year the position of each fleet's and index's."""

    def __init__(self, life: LifeHistory, years: Years, given: Any, catch: pd.DataFrame) -> None:
        self._life, self._years = life, years
        self._curves: dict[str, Selectivity] = {}
        self._fleets = list(catch)
        if not _is_by_name(given, self._fleets):
            shared = self._added(given, "", "selectivity", catch.to_numpy().any(axis=1))
            self.of_fleets = dict.fromkeys(self._fleets, shared)
            return
        own = _by_name("selectivity", given, self._fleets)
        for name in (name for name in self._fleets if own.get(name) is None):
            raise InputError(f"selectivity lacks the fleet {name!r}. Give each fleet a curve.")
        curves = {
            name: self._added(own[name], f"_{name}", f"selectivity of {name!r}", catch[name] > 0)
            for name in self._fleets
            if not isinstance(own[name], str)
        }
        for name in (name for name in own if name not in curves):
            what = f"The fleet whose selectivity {name!r} shares"
            own[name] = curves[checks.named(what, own[name], list(curves))]
        self.of_fleets = {name: curves.get(name, own[name]) for name in self._fleets}

    def of_indices(self, given: Any, names: list[str]) -> dict[str, Years | None]:
        """None stands for spawning output."""
        if not isinstance(given, Mapping | None):
            raise InputError(f"index_selectivity must map indices to selectivities, not {given!r}.")
        own = _by_name("index_selectivity", given or {}, names)
        return {name: self._of_index(name, own.get(name)) for name in names}

    def labelled(self) -> dict[str, Selectivity]:
        """A bare name in ``cv`` stands for every curve, so among several each needs a label."""
        several = len(self._curves) > 1
        return {label or "_fishery" * several: x for label, x in self._curves.items()}

    def _of_index(self, name: str, given: Any) -> Years | None:
        first, *others = self.of_fleets.values()
        if given is None and name not in self._fleets and any(x is not first for x in others):
            raise InputError(
                f"The fleets differ in selectivity, so say what the index {name!r} follows: "
                f"index_selectivity={{{name!r}: {self._fleets[0]!r}}} for a fleet, a curve of its "
                f'own, or "{SPAWNING}".'
            )
        if given is None:
            return self.of_fleets.get(name, first)
        if isinstance(given, str):
            what = f"index_selectivity of {name!r}"
            return self.of_fleets.get(checks.named(what, given, [*self._fleets, SPAWNING]))
        label = f"_{name}" + "_index" * (name in self._fleets)
        return self._added(given, label, f"selectivity of index {name!r}", np.zeros(1, bool))

    def _added(self, given: Any, label: str, what: str, fished: Any) -> Years:
        """Take in a selectivity, or its periods. The first also serves the years before it."""
        years, count = self._years, len(self._curves)
        if not _is_by_year(given):
            self._curves[label] = as_selectivity(given, self._life, what)
            return np.full(len(years), count)
        limits = {"at_most": int(years[-1])}
        periods = {
            checks.integer(f"Each year in {what}", int(x), **limits): given[x] for x in given
        }
        starts = sorted(periods)
        if len(starts) < len(given):
            raise InputError(f"{what} has a year twice. Keep one.")
        if np.any(fished) and starts[0] > (first := years[np.argmax(fished)]):
            raise InputError(
                f"{what} starts in {starts[0]}, but its catch in {first}. Add that year."
            )
        period = np.maximum(np.searchsorted(starts, years, "right") - 1, 0)
        for start in starts[period[0] :]:
            curve = as_selectivity(periods[start], self._life, f"{what} from {start}")
            self._curves[f"{label}_{start}"] = curve
        return count + period - period[0]


def _is_by_year(given: Any) -> bool:
    """Digits count as a year, since TOML's keys are text."""
    return isinstance(given, Mapping) and bool(given) and all(str(x).isdecimal() for x in given)


def _is_by_name(given: Any, fleets: list[str]) -> bool:
    if not isinstance(given, Mapping):
        return False
    is_curve = _is_by_year(given) or given.keys() & Selectivity.__dataclass_fields__.keys()
    return not is_curve or set(map(str, given)) == set(fleets)


def _by_name(argument: str, given: Any, names: list[str]) -> dict[str, Any]:
    """A value for each name that a mapping has, or one value for all of them."""
    if not isinstance(given, Mapping):
        return dict.fromkeys(names, given)
    return {checks.named(f"A name in {argument}", str(x), names): given[x] for x in given}


def _life(given: Any) -> LifeHistory:
    return LifeHistory(**given) if isinstance(given, Mapping) else checked_life(given)


def _catch_weight(name: str, given: Any, stock: Stock) -> np.ndarray:
    if given is None:
        return stock.catch_weight[0]
    what = f"catch_weight of {name!r}"
    values = np.array(at_age(what, given, stock.ages, at_least=0))
    if values.ndim > len(stock.sex_ratio) or not values.any():
        raise InputError(f"{what} must have a weight above 0, and no more sexes than the stock.")
    return np.broadcast_to(values, stock.M.shape[1:])


def _view(series: Series, curves: Years | None, units: str, biology: Biology, years: Years) -> View:
    stock, when = biology.central[0], f", at {series.timing:g} of the year" * bool(series.timing)
    units = checks.choice(f"index_units of {series.name!r}", units, ("weight", "numbers"))
    if curves is None:
        counted = stock.fecundity if units == "weight" else stock.maturity
        words = "Spawning output" if units == "weight" else "Mature numbers"
        return View(curves=None, per_fish=biology.of_females(counted), words=words + when)
    per_fish = stock.weight[0] if units == "weight" else np.ones(stock.M.shape[1:])
    words = f"In {units}{when}. {biology.curves_in_words(curves, years)}"
    return View(curves=curves, per_fish=per_fish, words=words)


def _K_prior(given: Any, model: AgeStructuredModel) -> Prior:
    """The prior on spawning biomass, in units of spawning output at the centre of the biology's."""
    unfished = model.central_peak.unfished
    if given is None:
        R0 = _USUAL_MSY * model.reported_catch.max() / model.central_peak.catch.item()
        return Prior("lognormal", R0 * unfished.spawning_output.item(), _USUAL_SD)
    prior = checked_size("SB0_prior", given, "mean", model.reported_catch)
    return replace(prior, a=prior.a * (unfished.spawning_output / unfished.SB).item())


def _doubt_unfished_start(model: AgeStructuredModel) -> None:
    catch, span = model.reported_catch, min(3, len(model.years))
    means = np.convolve(catch, np.ones(span) / span, "valid")
    first, three = catch[0] / means.max(), means[0] / means.max()
    if first > _SMALL_FIRST or three > _SMALL_THREE:
        warn(
            f"The model starts unfished in {model.years[0]}, but the first catches are already "
            f"{min(max(first, three), 1):.0%} of the largest. If fishing began earlier, status "
            "will be far too good. Give psi_prior, a prior on that year's depletion, or the "
            "earlier catches."
        )


def _plain_biology(arguments: Mapping[str, Any], biology: Biology) -> dict[str, Any]:
    """The arguments that may hold objects or name a file, as data that a saved fit can hold."""
    life, draws, rng = _life(arguments["life"]), arguments["draws"], np.random.default_rng(0)
    dist = {
        name: plain_distribution(
            x, pd.Series(x.rvs(size=5000, random_state=rng) if hasattr(x, "rvs") else [])
        )
        for name, x in (arguments["dist"] or {}).items()
    }
    if draws is not None:
        draws = read(draws, life, life.parameters() | curve_parameters(biology.curves))
    names = ("selectivity", "index_selectivity", "catch_weight", "cv", "SB0_prior", "psi_prior")
    plain = {name: _plain(arguments[name]) for name in names}
    return plain | {"life": life.arguments(), "dist": dist or None, "draws": draws}


def _plain(value: Any) -> Any:
    if isinstance(value, Selectivity):
        value = dataclasses.asdict(value)
    if isinstance(value, Mapping):
        return {str(key): _plain(x) for key, x in value.items() if x is not None}
    return checks.plain(value)
