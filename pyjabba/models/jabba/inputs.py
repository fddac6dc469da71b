"""The input of a fit: a model in the lists of R JABBA, with the arguments that built it.

Users edit those lists. So this module also finds how two models differ, and carries such edits over
to an input that is built again.
"""

import abc
import copy
import sys
import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from operator import attrgetter
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np

from pyjabba.base import Array, InputError, JabbaWarning, Nodes, Years, checks, warn
from pyjabba.contract import Labels, ModelInput, Series, Tables, require_input
from pyjabba.models.jabba import from_lists, to_lists
from pyjabba.models.jabba.fleets import FleetProduction
from pyjabba.models.jabba.model import EXPOSURE_KEYS, OPTION_KEYS, OPTIONS, JabbaModel
from pyjabba.models.jabba.part import PAIR_READ_BY, Entries, unset_dists
from pyjabba.models.jabba.production import oscillation_problems
from pyjabba.models.jabba.to_lists import model_entries, posterior_entries, sampler_data

_BY_YEAR: tuple[str, ...] = ("TC", "CV.C", "I", "SE2", "A", "A.SE2", "share")
_BY_YEAR += tuple(name for name, key in OPTION_KEYS.items() if key.shape == ("N",))
_BY_INDEX: tuple[str, ...] = ("I", "SE2", "sets.q", "sets.var", "coefT", "EB.floor")
_BY_INDEX += tuple(name for name, key in OPTION_KEYS.items() if key.shape == ("nI",))

#: Entries that have a meaning only together, and the arguments that set them outright. Any other
#: entry stands alone, and is set by the argument of its own name.
_SET_BY = {
    ("TC", "C.centre", "C.gap"): ("catch",),
    ("I",): ("cpue",),
    ("SE2",): ("se",),
    ("A",): ("auxiliary",),
    ("A.SE2",): ("auxiliary_se",),
    ("CV.C", "add.catch.CV"): ("catch_cv", "add_catch_CV"),
    ("K.pr",): ("K_prior", "SB0_prior"),
    ("K_bounds",): ("K_bounds", "SB0_bounds"),
    ("psi.pr", "psi.dist"): ("psi_prior",),
    ("q1.pr", "q1.dist"): ("q1_prior",),
    ("b.pr", "b.yr", "b.more", "nb.more"): ("b_prior",),
    ("model.type", "model.id", "mu.m", "BmsyK"): ("model_type", "BmsyK"),
    ("m.CV",): ("shape_CV", "model_type"),
    ("Plim", "slope.HS"): ("Plim",),
    ("sigma.fixed", "igamma", "sigma.pr"): ("sigma_proc", "igamma", "sigma_prior", "pr_proc"),
    ("stI",): ("proc_dev_all",),
    ("sets.q", "nq"): ("sets_q",),
    ("sets.var", "nvar", "obs.pen"): ("sets_var",),
    ("mu.prod.prior", "cov.prod.prior", "dHmsy.pr", "coefT", "EB.floor"): (
        *("life", "selex", "select", "cv", "dist", "draws", "n", "seed", "SELECT", "SBmsy_SB0"),
    ),
    **{
        tuple(x for x, y in o.keys.items() if y.is_set and not y.repeats): (o.name,)
        for o in OPTIONS
    },
}


def input_differences(a: JabbaModel, b: JabbaModel) -> list[str]:
    """One sentence for each entry of the data and settings in which two inputs differ.

    Series are compared over the years, and the indices, that both have.
    """
    models = a, b
    spans = [f"{x.years[0]} to {x.years[-1]}" for x in models]
    found = ["years: {} against {}".format(*spans)] * (spans[0] != spans[1])
    names, shared = [[series.name for series in x.indices.series] for x in models], None
    if len(names[0]) != len(names[1]):
        found.append(f"indices: {', '.join(names[0])} against {', '.join(names[1])}")
        shared = [name for name in names[0] if name in names[1]]
    years = np.intersect1d(models[0].years, models[1].years)
    first, second = (_comparable(x, years, shared) for x in models)
    keys = differing(first, second)
    return found + [_difference(x, first.get(x), second.get(x), years) for x in keys]


def _comparable(model: JabbaModel, years: Years, indices: list[str] | None) -> Entries:
    entries, names = posterior_entries(model), [series.name for series in model.indices.series]
    for key in entries.keys() & _BY_YEAR:
        entries[key] = np.asarray(entries[key])[years - model.years[0]]
    for key in entries.keys() & _BY_INDEX if indices is not None else ():
        entries[key] = np.asarray(entries[key])[..., [names.index(x) for x in indices or ()]]
        if key.startswith("sets."):  # only which indices share a group matters
            entries[key] = np.unique(np.asarray(entries[key]), return_inverse=True)[1] + 1
    return entries


def differing(a: Entries, b: Entries) -> list[str]:
    """The keys of the entries that are not the same in both."""
    # R finds a beta's shapes on a grid with steps of 0.001.
    on_grid = {"psi.pr": 1e-3 / np.asarray(a["psi.pr"])[0]} if a["psi.dist"] == "beta" else {}
    return [x for x in a | b if np.any(_differs(a.get(x), b.get(x), on_grid.get(x, 1e-6)))]


def _differs(a: Any, b: Any, tolerance: float = 1e-6) -> np.ndarray:
    """Whether two entries differ: by element if both hold as many numbers, or else as a whole."""
    x, y = np.asarray(a), np.asarray(b)
    if x.size != y.size or not {x.dtype.kind, y.dtype.kind} <= set("biuf"):
        return np.array(not np.array_equal(x, y))
    return ~np.isclose(x, y.reshape(x.shape), rtol=tolerance, atol=0, equal_nan=True)


def _difference(name: str, a: Any, b: Any, years: Years) -> str:
    differs = _differs(a, b)
    if differs.size <= 4 or name not in _BY_YEAR:
        return f"{name}: {_shown(a)} against {_shown(b)}"
    first = tuple(np.argwhere(differs)[0])
    return (
        f"{name}: {differs.sum()} of {differs.size} values, the first in {years[first[0]]}, "
        f"{np.asarray(a)[first]:.6g} against {np.asarray(b)[first]:.6g}"
    )


def _shown(value: Any) -> str:
    array = np.asarray(value)
    if value is None or array.dtype.kind not in "iuf":
        return "none" if value is None else str(value)
    if array.size > 20:
        return f"a table of {' by '.join(map(str, array.shape))}"
    text = ", ".join(f"{x:.6g}" for x in array.flat)
    return text if array.size == 1 else f"({text})"


def edited_keys(built: JabbaModel, edited: JabbaModel) -> list[str]:
    """The entries of ``jagsdata`` and ``settings`` whose edits change the model."""
    keys = differing(model_entries(built), model_entries(edited))
    # The dummy index's variance differs between R's releases, and has no effect.
    return [key for key in keys if key != "SE2" or not built.indices.catch_only]


def carried_edits(
    built: JabbaModel, edited: JabbaModel, new: JabbaModel, arguments: Collection[str]
) -> Entries:
    """The entries that give ``new`` the edits which turned ``built`` into ``edited``.

    ``new`` was built with ``arguments`` changed. An entry that an edit removed is None.

    Raises:
        InputError: If an edited entry also changed in ``new``, and no argument sets it outright.
    """
    before, edits, after = map(model_entries, (built, edited, new))
    moved, missed, carried = differing(before, after), differing(edits, after), {}
    for key in (key for key in edited_keys(built, edited) if key in missed):
        group = next((keys for keys in _SET_BY if key in keys), (key,))
        setters = _SET_BY.get(group, [key.replace(".pr", "_prior").replace(".", "_")])
        if given := [name for name in setters if name in arguments]:
            warn(f"{given[0]} replaces the edit to {key} in the input's jagsdata or settings.")
        elif any(name in moved for name in group):
            raise InputError(
                f"{key} was edited in the input's jagsdata or settings, and this change would undo "
                "that. Make the edit through the arguments, or build each model and then edit it."
            )
        else:
            carried[key] = edits.get(key)
    return carried


def without_series(model: JabbaModel, name: str) -> JabbaModel:
    """The model without one index. Its groups are numbered anew, and keep their priors."""
    indices = model.indices
    kept = [series for series in indices.series if series.name != name]
    scales = sorted({series.scale_group for series in kept})
    variances = sorted({series.variance_group for series in kept})

    def renumbered(column: int, x: Series) -> Series:
        scale, variance = scales.index(x.scale_group), variances.index(x.variance_group)
        return replace(x, column=column, scale_group=scale, variance_group=variance)

    priors, curves = indices.own_q_priors, indices.exploitable
    fewer = replace(
        indices,
        series=tuple(renumbered(*each) for each in enumerate(kept)),
        creep={x: creep for x, creep in indices.creep.items() if x != name},
        own_q_priors={new: priors[old] for new, old in enumerate(scales) if old in priors},
        exploitable=curves and tuple(curves[series.column] for series in kept),
    )
    return replace(model, indices=fewer)


def options_in(model: JabbaModel) -> dict[str, object]:
    """The options beyond JABBA v2 that are on, as the builder's arguments that turn them on."""
    listed = sorted(model.options, key=lambda each: each[0].default is None)  # lag and rho lead
    options = {x.name: x.argument(part, model.years) for x, part in listed}
    if isinstance(model.production, FleetProduction):  # whose own pr_proc may be lognormal
        options |= {"sigma_prior": None, "joint_prior": model.production.has_joint_ratios}
    if len(model.status_priors) > 1:
        options["b_prior"] = status_arguments(model)
    return {name: value for name, value in options.items() if value}


def status_arguments(model: JabbaModel) -> list[tuple[float, float, int, str]]:
    """The priors on status, as ``b_prior`` takes them."""
    return [(*x.prior.pair, int(model.years[x.position]), x.quantity) for x in model.status_priors]


# What an input offered before it had a ``model``. Users' programs may still ask for these.


_ON_THE_MODEL = (
    *("series", "q_priors", "rules", "expected", "observation_sd", "penalty_log_density"),
    *("dynamics", "dynamics_in"),
)
_ON_ITS_PRODUCTION = ("target", "parameter_nodes", "posterior_nodes")


def _status_with_prior(model: JabbaModel) -> Callable[[Nodes], Array | None]:
    return model.status_priors[0].draws if model.status_priors else lambda nodes: None


_FROM_MODEL: dict[str, Callable[[JabbaModel], object]] = {
    **{name: attrgetter(name) for name in _ON_THE_MODEL},
    **{name: attrgetter(f"production.{name}") for name in _ON_ITS_PRODUCTION},
    "curves": lambda model: list(model.indices.exploitable or ()),
    "further_estimates": lambda x: partial(x.production.further_estimates, years=x.years),
    "sampler_data": sampler_data,
    "status_prior_node": lambda model: next((x.node for x in model.status_priors), None),
    "status_with_prior": _status_with_prior,
}


class ReleasedNames:
    """Answers those names from the model. mypy is not told, so that pyjabba cannot use them."""

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> object:
            if name not in _FROM_MODEL:
                raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
            return _FROM_MODEL[name](self.model)


@dataclass(frozen=True, eq=False, repr=False)
class ListsInput(ReleasedNames, ModelInput):
    """The data, priors and settings of one assessment, laid out as R JABBA lays them out.

    ``JabbaInput`` describes the fields, and what becomes of a user's edits to them.
    """

    data: dict[str, Any]
    jagsdata: dict[str, Any]
    settings: dict[str, Any]
    arguments: dict[str, Any] = field(default_factory=dict)
    peels: int = 0

    engines = ("jags", "nuts", "laplace")
    by_index = tuple(option.name for option in OPTIONS if option.by_index)
    linked = (
        *ModelInput.linked,
        *PAIR_READ_BY.items(),
        ("model_type", "BmsyK", "shape_CV"),
        ("catch_cv", "add_catch_CV"),
        ("auxiliary", "auxiliary_se", "auxiliary_type", "auxiliary_obsE", "sets_varA"),
        ("selex", "select"),
    )

    @property
    def model(self) -> JabbaModel:
        """The read-only model that the lists describe. Each use reads the lists again."""
        return from_lists.parse_model(self.data, self.jagsdata, self.settings)

    @property
    def years(self) -> Years:
        return np.asarray(self.data["yr"], dtype=np.int64)

    @property
    def tables(self) -> Tables:
        return from_lists.parse_tables(self.data)

    @property
    def labels(self) -> Labels:
        return Labels.from_entries(self.settings)

    def peeled(self, peels: int) -> Self:
        """Return this input with its last ``peels`` years of observations hidden. Catches stay."""
        peels = checks.integer("peels", peels, at_least=self.peels, below=len(self.years))
        hidden = {x: np.array(self.jagsdata[x], float) for x in self.jagsdata.keys() & {"I", "A"}}
        for values in hidden.values():
            values[len(values) - peels :] = np.nan
        return replace(self, jagsdata=self.jagsdata | hidden, peels=peels)

    def renamed(self, scenario: str) -> Self:
        """Return this input with ``scenario`` as the name of its scenario."""
        return replace(super().renamed(scenario), settings=self.settings | {"scenario": scenario})

    def as_fitted(self) -> Self:
        """A copy for a fit to keep, which later edits to this input leave alone."""
        from_lists.warn_of_unused_edits(self.jagsdata)
        return copy.deepcopy(self)

    def entries(self) -> dict[str, Any]:
        return self.jagsdata | self.settings

    def posterior_entries(self) -> dict[str, Any]:
        return posterior_entries(self.model)

    def used_arguments(self) -> dict[str, Any]:
        model, given = self.model, super().used_arguments()
        idle = {"BmsyK"} if model.production.name in ("Schaefer", "Fox") else set()
        idle |= {"shape_CV"} if "m" not in model.priors else set()
        idle |= {"igamma"} if "sigma2" not in model.priors or given.get("sigma_prior") else set()
        idle |= {"catch_cv", "catch_error"} if model.catch.error is None else set()
        idle |= (
            {"projection", "TACs", "TACint", "imp_yr", "pyrs"} if model.quotas is None else set()
        )
        if model.auxiliary is None:
            idle |= {x for x in given if x.startswith(("auxiliary", "qA_", "sets_varA"))}
        return {name: x for name, x in given.items() if name not in idle}

    def differences(self, other: ModelInput) -> list[str]:
        if isinstance(other, ListsInput):
            return input_differences(self.model, other.model)
        return super().differences(other)

    def announced(self, verbose: bool) -> Self:
        """This input, after warning of doubtful priors and, if ``verbose``, printing it."""
        model = self.model
        for problem in oscillation_problems(
            model.production.lag, model.production.rate_prior.a, "prior"
        ):
            warn(problem)
        prior, bound = model.priors.get("sigma2"), model.bounds.process_sd
        if prior and prior.family == "lognormal" and prior.a > bound**2:
            warn(
                f"The prior median of the process sd, {prior.a**0.5:.3g}, is above "
                f"sigmaproc_bound, {bound:g}, which will overrule it. Raise that bound."
            )
        if verbose:
            print(self, file=sys.stderr)
        return self

    @abc.abstractmethod
    def rebuild(self, **changes: Any) -> Self:
        """Return a new input with some arguments changed. Edits to the input's lists are kept.

        An argument replaces an edit to its own entry, as ``r_prior`` replaces an edit to
        ``jagsdata["r.pr"]``. A call without any argument drops all edits. Both cases give a
        warning.

        Args:
            **changes: New values for arguments of the function that built this input.

        Raises:
            InputError: If a change would undo an edit as a side effect, as a new ``fixed_obsE``
                would undo an edit to ``jagsdata["SE2"]``.
        """

    @property
    def _closing_lines(self) -> list[str]:
        options = [f"  option  {name} = {x!r}" for name, x in options_in(self.model).items()]
        return [*options, *self.sources]

    def _rebuilt(
        self, build: Callable[..., Any], changes: Mapping[str, object], without: str | None = None
    ) -> Self:
        """The changed input with its edits. ``without`` names any index that the changes drop."""
        new = build(**self._rebuilding({**unset_dists(changes), **changes})).peeled(self.peels)
        # The stock is the same, though the arguments do not keep its life history.
        known = {x: self.settings[x] for x in EXPOSURE_KEYS if x in self.settings}
        new = replace(new, settings=known | new.settings)
        try:
            with warnings.catch_warnings(action="ignore", category=JabbaWarning):
                original = build(**self._rebuilding({})).peeled(self.peels) if changes else new
            built, edited = original.model, self.model
        except InputError as error:  # which the changes may be meant to cure
            warn(f"Any edits to the input's jagsdata or settings are dropped. {error}")
            return new
        if not changes:
            if keys := edited_keys(built, edited):
                warn(f"rebuild() without changes drops the edits to {', '.join(keys)}.")
            return new
        if without is not None:
            built, edited = without_series(built, without), without_series(edited, without)
        entries = carried_edits(built, edited, new.model, changes if without is None else ())
        own, before = vars(self.labels), vars(original.labels)
        names = {x: own[x] for x in own if own[x] != before[x] and x not in (*changes, "target")}
        entries |= replace(new.labels, **names).entries()
        jagsdata, settings = to_lists.with_entries(new.jagsdata, new.settings, entries)
        return replace(new, jagsdata=jagsdata, settings=settings)

    def _without_index(self, name: str) -> tuple[str, dict[str, Any]]:
        name, changes = super()._without_index(name)
        others = without_series(self.model, name).indices.series
        return name, changes | {
            "sets_q": [series.scale_group + 1 for series in others],
            "sets_var": [series.variance_group + 1 for series in others],
        }


def with_lists(jbinput: ModelInput) -> ListsInput:
    """The input, if it is of a model that JAGS and R JABBA's lists can hold."""
    if not isinstance(require_input(jbinput), ListsInput):
        raise InputError(f"JAGS and R JABBA have no form of the {jbinput.model.family} model.")
    return cast(ListsInput, jbinput)
