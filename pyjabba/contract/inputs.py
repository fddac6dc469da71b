"""The input of a fit: a model with its tables and labels, as plain data that a file can hold."""

import abc
import copy
import importlib
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeAlias

import numpy as np
import pandas as pd

from pyjabba.base import InputError, PathLike, Years, checks, notebook_html, printable
from pyjabba.contract.model import Model
from pyjabba.contract.series import Series
from pyjabba.contract.words import Labels
from pyjabba.life import Prior
from pyjabba.tables import MISSING_SE, describe, settled

if TYPE_CHECKING:
    from pyjabba import AsemPrior, JabbaFit

Table: TypeAlias = pd.DataFrame | PathLike
Numbers: TypeAlias = Sequence[float]

_LONGEST_SHOWN = 200
_KINDS: dict[str, type["ModelInput"]] = {}


@dataclass(frozen=True, eq=False, kw_only=True)
class Tables:
    """The user's tables, each with a year column and a row for every year of the model."""

    catch: pd.DataFrame
    #: In a catch-only fit, the dummy index.
    cpue: pd.DataFrame
    se: pd.DataFrame | None = None
    auxiliary: pd.DataFrame | None = None
    auxiliary_se: pd.DataFrame | None = None

    @property
    def years(self) -> Years:
        return self.catch.iloc[:, 0].to_numpy()


class ModelInput(abc.ABC):
    """What a builder returns, and what is fitted. A subclass is a dataclass of plain data.

    Most models subclass ``BuiltInput``. JABBA's input holds the lists of R JABBA as well.
    """

    #: The arguments that build this input again.
    arguments: dict[str, Any]
    #: How many final years of observations are hidden from the model.
    peels: int

    #: Names the model in saved files, and in the key ``model`` of a TOML file.
    kind: ClassVar[str]
    #: The engines that can fit it. The first that is installed is the default.
    engines: ClassVar[tuple[str, ...]] = ("nuts", "laplace")
    #: The arguments that may give a value for each index by name.
    by_index: ClassVar[tuple[str, ...]] = ()
    #: Arguments that have a meaning only together, which a bridge changes in one step.
    linked: ClassVar[tuple[tuple[str, ...], ...]] = (
        ("psi_prior", "psi_dist"),
        ("cv", "dist", "draws"),
    )
    __dataclass_fields__: ClassVar[dict[str, Any]]

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            _KINDS[cls.kind] = cls

    @property
    @abc.abstractmethod
    def model(self) -> Model:
        """The model that this input describes."""

    @property
    @abc.abstractmethod
    def tables(self) -> Tables:
        """The catch, indices and standard errors as they were read, with a row for each year."""

    @property
    @abc.abstractmethod
    def labels(self) -> Labels:
        """The names and units that appear on the fit's tables, plots and files."""

    @abc.abstractmethod
    def rebuild(self, **changes: Any) -> Self:
        """Return a new input, with ``changes`` in place of the builder's arguments of that name."""

    @property
    def years(self) -> Years:
        """The years of the model."""
        return self.tables.years

    @property
    def sources(self) -> tuple[str, ...]:
        """One sentence for each table, which says what was taken from it."""
        return describe(self.arguments)

    @property
    def priors(self) -> dict[str, Prior]:
        """The prior of each estimated parameter, under its label in ``fit.pars``."""
        return self.model.priors

    def fit(self, engine: str | None = None, **arguments: Any) -> "JabbaFit":
        """Fit the model, and return a ``JabbaFit``. The arguments are those of ``fit_jabba``.

        Example:
            >>> fit = inp.fit(engine="nuts", quickmcmc=True)
        """
        return public("fit_jabba")(self, engine=engine, **arguments)

    def peeled(self, peels: int) -> Self:
        """Return this input with its last ``peels`` years of observations hidden."""
        return replace(
            self, peels=checks.integer("peels", peels, at_least=self.peels, below=len(self.years))
        )

    def renamed(self, scenario: str) -> Self:
        """Return this input with ``scenario`` as the name of its scenario."""
        return replace(self, arguments=self.arguments and self.arguments | {"scenario": scenario})

    def as_fitted(self) -> Self:
        """A copy for a fit to keep, which later edits to this input leave alone."""
        return copy.deepcopy(self)

    def without_index(self, name: str) -> Self:
        """Return a new input that leaves out the abundance index called ``name``."""
        return self.rebuild(**self._without_index(name)[1])

    def biologies(self, prior: "AsemPrior | None") -> pd.DataFrame:
        """The draws of the biology that an ensemble chooses from, the least productive first."""
        raise InputError(f"The {self.model.family} model has no draws of its biology. Give a grid.")

    def at_biology(self, draw: Mapping[str, float]) -> dict[str, Any]:
        """The arguments of ``rebuild`` that fix the biology at one row of ``biologies``."""
        self.model.lacks("draws of its biology")

    def used_arguments(self) -> dict[str, Any]:
        """The arguments that built this input, without those that its model ignores."""
        return {x: y for x, y in self.arguments.items() if y is not None and x != "verbose"}

    def toml_tables(self, arguments: dict[str, Any], label: str) -> dict[str, dict[str, Any]]:
        """The TOML tables that hold these arguments. Their files' names end in ``label``."""
        raise InputError(f"pyjabba run does not know the {self.model.family} model")

    def entries(self) -> dict[str, Any]:
        """The data and settings, as ``fit.settings`` shows them."""
        return self.used_arguments()

    def posterior_entries(self) -> dict[str, Any]:
        """All that shapes the posterior, as plain data."""
        return {x: y for x, y in self.used_arguments().items() if x not in vars(self.labels)}

    def differences(self, other: "ModelInput") -> list[str]:
        """Return a sentence for each datum, prior or setting that differs in the other input."""
        if other.kind != self.kind:
            return [f"model: {self.model.family} against {other.model.family}"]
        a, b = self.posterior_entries(), other.posterior_entries()
        return [_difference(x, a.get(x), b.get(x)) for x in a | b if not _same(a.get(x), b.get(x))]

    def __repr__(self) -> str:
        model, labels = self.model, self.labels
        rows = model.described_settings() | model.described_priors(labels)
        title = f"{model.family} input {labels.assessment}, scenario {labels.scenario}"
        return printable(
            "\n".join([title, *(f"  {x}: {y}" for x, y in rows.items()), *self.sources])
        )

    def _repr_html_(self) -> str:
        model, labels = self.model, self.labels
        settings = pd.Series(model.described_settings(), name="Setting").to_frame()
        priors = pd.Series(model.described_priors(labels), name="Prior").to_frame()
        title = f"Input {labels.assessment}, scenario {labels.scenario}"
        return notebook_html(title, [settings, priors, *self.sources])

    def _without_index(self, name: str) -> tuple[str, dict[str, Any]]:
        """An index's own name, and the arguments of ``rebuild`` that leave it out."""
        tables, names = self.tables, [x.name for x in self.model.series if x.kind == "index"]
        name = checks.named("The index to leave out", name, names)
        if len(names) == 1:
            raise InputError(f"{name!r} is the only index, so it cannot be left out.")
        by_name = {
            option: {x: given[x] for x in given if checks.named(option, str(x), names) != name}
            for option in self.by_index
            if isinstance(given := self.arguments.get(option), Mapping)
        }
        return name, {
            **by_name,
            "cpue": settled(tables.cpue.drop(columns=name)),
            "se": None if tables.se is None else settled(tables.se.drop(columns=name)),
        }

    def _rebuilding(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        """The builder's arguments. The input's own tables are not doubted a second time."""
        tables = {name: self.arguments.get(name) for name in (*vars(self.tables), "catch_cv")}
        own = {name: settled(x) for name, x in tables.items() if isinstance(x, pd.DataFrame)}
        return {**self.arguments, **own, "verbose": False, **changes}


@dataclass(frozen=True, eq=False, repr=False)
class BuiltInput(ModelInput):
    """An input that holds only its builder's arguments, with the tables as they were read.

    A subclass sets ``kind`` and ``builder``, and supplies ``model``.
    """

    arguments: dict[str, Any]
    peels: int = 0

    #: The public function that checks the arguments and returns such an input.
    builder: ClassVar[Callable[..., Any]]

    def index_series(self, floor: float = 0.0) -> tuple[Series, ...]:
        """The indices, without the peeled years. Each has the variance se^2 + floor^2."""
        cpue, se = self.tables.cpue.iloc[:, 1:], self.tables.se
        seen = np.arange(len(cpue)) < len(cpue) - self.peels
        errors = 0 * cpue.fillna(0) if se is None else se.fillna(MISSING_SE)
        return tuple(
            Series(
                name=name,
                kind="index",
                column=i,
                observed=(values := cpue[name].to_numpy(float)),
                fitted=np.where(seen, values, np.nan),
                variance=floor**2 + errors[name].to_numpy(float) ** 2,
                scale_group=i,
                variance_group=i,
            )
            for i, name in enumerate(cpue)
        )

    @property
    def tables(self) -> Tables:
        return Tables(
            **{x: y for x, y in self.arguments.items() if x in Tables.__dataclass_fields__}
        )

    @property
    def labels(self) -> Labels:
        return Labels(
            **{x: y for x, y in self.arguments.items() if x in Labels.__dataclass_fields__}
        )

    def rebuild(self, **changes: Any) -> Self:
        return type(self).builder(**self._rebuilding(changes)).peeled(self.peels)


def public(name: str) -> Any:
    """A public name of pyjabba. Methods reach the functions of later layers so, as a user would."""
    return getattr(importlib.import_module("pyjabba"), name)


def input_class(kind: str) -> type[ModelInput]:
    """The class of the inputs of a kind of model: one of pyjabba's, or one that was imported."""
    if kind not in _KINDS:
        for name in (name for name in public("__all__") if name.endswith("Input")):
            public(name)  # which imports its module
    if kind not in _KINDS:
        raise InputError(
            f"The model {kind!r} is not one of pyjabba's. Import the module that defines it first."
        )
    return _KINDS[kind]


def require_input(jbinput: object) -> ModelInput:
    """The input, or an error that says what is needed in its place."""
    if not isinstance(jbinput, ModelInput):
        raise InputError(
            f"The first argument must be the result of build_jabba, not a {type(jbinput).__name__}."
            " A fit holds its own as fit.input."
        )
    return jbinput


def _same(a: Any, b: Any) -> bool:
    if isinstance(a, pd.DataFrame):
        return a.equals(b)
    if isinstance(a, Mapping) and isinstance(b, Mapping):
        return a.keys() == b.keys() and all(_same(a[key], b[key]) for key in a)
    if isinstance(a, list | tuple | np.ndarray) and isinstance(b, list | tuple | np.ndarray):
        return len(a) == len(b) and all(map(_same, a, b))
    if isinstance(a, float) and isinstance(b, float) and math.isclose(a, b, rel_tol=1e-12):
        return True
    return repr(a) == repr(b) or (np.isscalar(a) and np.isscalar(b) and a == b)


def _difference(name: str, a: Any, b: Any) -> str:
    if isinstance(a, pd.DataFrame) or isinstance(b, pd.DataFrame):
        return f"{name}: the tables differ"
    if max(len(str(a)), len(str(b))) > _LONGEST_SHOWN:
        return f"{name}: the values differ"
    return f"{name}: {'none' if a is None else a} against {'none' if b is None else b}"
