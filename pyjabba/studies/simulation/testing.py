"""``simulation_test``: fit models to an operating model's data, and compare with its truth."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pyjabba.base import (
    Array,
    ConvergenceWarning,
    InputError,
    MissingResultError,
    PathLike,
    checks,
    printable,
    warn,
)
from pyjabba.contract import ModelInput
from pyjabba.engines import Request, engine_name
from pyjabba.models import build_jabba, build_jabba_select
from pyjabba.results import AnyExecutor, Fits, JabbaFit, convergence_problem, fit_jabba, fit_many
from pyjabba.studies.simulation.aspm import AspmFit, fit_aspm
from pyjabba.studies.simulation.operating import OperatingModel, Replicates
from pyjabba.studies.simulation.population import change_years, period_of

# The models under test, and what is kept of each fit. They see the data and never the truth.


MODELS: dict[str, Callable[..., Any]] = {
    "jabba": build_jabba,
    "select": build_jabba_select,
    "aspm": fit_aspm,
}
TABLES = ("catch", "cpue", "se")
QUANTITIES = ("SB/SBmsy", "EB/EBmsy", "F/Fmsy", "MSY", "SB/SB0", "SB", "EB", "Hmsy")

#: The intervals whose coverage is measured, in percent, and the quantiles that are kept for it.
LEVELS = (50, 80, 95)
QUANTILES = {"estimate": 0.5} | {
    f"{end}{level}": 0.5 + side * level / 200
    for level in LEVELS
    for end, side in (("lower", -1), ("upper", 1))
}


@dataclass(frozen=True, eq=False)
class Recipe:
    """An estimator that was given as a mapping."""

    model: str
    #: Years in which every catch and index series starts afresh.
    split_at: Sequence[int]
    arguments: dict[str, Any]

    def __call__(self, **tables: pd.DataFrame) -> Any:
        if self.split_at:
            gaps = {"catch": 0.0, "cpue": np.nan, "se": np.nan}
            tables = {name: _split(tables[name], self.split_at, gaps[name]) for name in tables}
        quiet = {} if self.model == "aspm" else {"verbose": False}
        return MODELS[self.model](**tables | quiet | self.arguments)


@dataclass(frozen=True, eq=False)
class Trial:
    """One estimator and one replicate's tables."""

    estimator: Callable[..., Any]
    tables: dict[str, pd.DataFrame]


def checked_estimator(name: str, given: Any, tables: dict[str, pd.DataFrame]) -> Callable[..., Any]:
    """An estimator as a function of the tables. A mapping is tried once, to find mistakes."""
    if callable(given):
        return given
    if not isinstance(given, Mapping):
        raise InputError(
            f"Estimator {name!r} must be a mapping of build_jabba's arguments, or a function of "
            f"catch, cpue and se, not a {type(given).__name__}."
        )
    arguments = dict(given)
    try:
        for table in (x for x in TABLES if arguments.get(x) is not None):
            raise InputError(f"Leave out {table}, which comes from the operating model.")
        model = checks.choice("model", arguments.pop("model", "jabba"), MODELS)
        starts = checks.sequence(arguments.pop("split_at", ()))
        recipe = Recipe(
            model, change_years("split_at", starts, tables["catch"]["Year"].array), arguments
        )
        recipe(**tables)
    except InputError as error:
        raise InputError(f"Estimator {name!r} cannot be used. {error}") from error
    return recipe


def estimate(trial: Trial, seed: int, cores: int, fit_arguments: dict[str, Any]) -> dict[str, Any]:
    """Fit, and keep the years, whether it converged, and each quantity's ``QUANTILES`` by year."""
    fit = trial.estimator(**trial.tables)
    if isinstance(fit, ModelInput):
        fit = fit_jabba(fit, seed=seed, cores=cores, verbose=False, **fit_arguments)
    probabilities = list(QUANTILES.values())
    if isinstance(fit, AspmFit):
        years, converged, found = fit.model.years, fit.converged, fit.quantiles(probabilities)
    elif isinstance(fit, JabbaFit):
        years, converged = fit.yr, convergence_problem(fit) is None
        found = {x: np.quantile(draws, probabilities, axis=0) for x, draws in _draws(fit).items()}
    else:
        raise InputError(
            "An estimator must return the result of build_jabba, build_jabba_select, fit_jabba "
            f"or fit_aspm, not a {type(fit).__name__}."
        )
    shape = (len(QUANTILES), len(years))
    kept = {name: np.broadcast_to(found[name], shape) for name in QUANTITIES if name in found}
    return {"years": np.array(years), "converged": converged, "quantiles": kept}


def _draws(fit: JabbaFit) -> dict[str, Array]:
    """A fit's quantities by draw and year, relative to MSY even if it has another target."""
    nodes, N = fit.posteriors, len(fit.yr)
    B, Bmsy = nodes["SB"][:, :N], nodes["SBmsy"][:, None]
    Hmsy = nodes["Hmsy.y"] if "Hmsy.y" in nodes else nodes["Hmsy"][:, None]
    draws = {"SB": B, "SB/SB0": nodes["P"][:, :N], "SB/SBmsy": B / Bmsy}
    MSY = nodes["MSY.y"] if "MSY.y" in nodes else Hmsy * Bmsy  # which needs F to be catch / B
    draws |= {"F/Fmsy": nodes["H"] / Hmsy, "MSY": MSY, "Hmsy": MSY / Bmsy}
    if fit.input.kind == "jabba":  # its one biomass stands for both
        draws |= {"EB": B, "EB/EBmsy": B / Bmsy}
    return draws


def _split(table: pd.DataFrame, starts: Sequence[int], gap: float) -> pd.DataFrame:
    """Each series as NAME_1, NAME_2, ..., one for each period in which it has values."""
    periods = period_of(table["Year"].array, starts)
    parts = {
        f"{name}_{period + 1}": values.where(periods == period, gap)
        for name, values in table.iloc[:, 1:].items()
        for period in np.unique(periods[values.notna()])
    }
    return table[["Year"]].assign(**parts)


# How estimates compare with the truth: relative errors, and the coverage of intervals.
#
# Source: Winker et al. (2020), "JABBA-Select", section 2.4.4.


CONVERGED, NOT_CONVERGED, FAILED = STATUSES = ("converged", "not converged", "failed")


@dataclass(frozen=True, eq=False, repr=False)
class SimulationTest:
    """The result of ``simulation_test``. An MCMC fit has converged if ``fit_jabba`` would not warn.

    Attributes:
        replicates: The simulated data and their ``truth``, from ``OperatingModel.simulate``.
        estimates: A row for each estimator, replicate, quantity and year. It has the ``true``
            value, the ``estimate`` with its 50%, 80% and 95% intervals, its relative ``error``,
            and whether the fit ``converged``.
        log: A row for each estimator and replicate. It has the fit's ``status`` ("converged", "not
            converged" or "failed"), whether it was ``resumed``, and its seed, time, warnings and
            error.
    """

    replicates: Replicates
    estimates: pd.DataFrame
    log: pd.DataFrame

    @property
    def convergence(self) -> pd.DataFrame:
        """For each estimator, how many fits converged, did not converge, and failed."""
        counts = {status: self.log["status"] == status for status in STATUSES}
        return pd.DataFrame(counts).groupby("estimator", sort=False).sum()

    def in_year(self, year: int | None = None, fits: str = "converged") -> pd.DataFrame:
        """The rows of ``estimates`` for one year. The arguments are those of ``summary``."""
        first, last = self.replicates.years[[0, -1]]
        year = checks.integer("year", last if year is None else year, at_least=first, at_most=last)
        rows = self._counted(fits)
        return rows[rows["year"] == year]

    def summary(self, year: int | None = None, fits: str = "converged") -> pd.DataFrame:
        """Accuracy, bias and coverage, for each quantity and estimator.

        Args:
            year: The year to score; by default the last.
            fits: Which fits count. "converged" takes those that converged, and "all" takes all that
                did not fail. "common" takes the replicates in which every estimator converged.

        Returns:
            ``MRE`` is the median of the relative error, (estimate - true) / true, and ``MARE`` is
            the median of its size. ``cover95`` is the share p of the ``n`` replicates whose 95%
            interval holds the truth, and ``se95`` is its binomial error, sqrt(p (1 - p) / n). The
            50% and 80% intervals have the same two columns.
        """
        return _scores(self.in_year(year, fits), ["quantity", "estimator"])

    def by_year(self, fits: str = "converged") -> pd.DataFrame:
        """The table of ``summary``, with rows for every year."""
        return _scores(self._counted(fits), ["quantity", "estimator", "year"])

    def _counted(self, fits: str) -> pd.DataFrame:
        rows = self.estimates
        if checks.choice("fits", fits, (CONVERGED, "common", "all")) == "common":
            everywhere = (self.log["status"] == CONVERGED).groupby("replicate").all()
            return rows[rows["replicate"].map(everywhere)]
        return rows[rows["converged"]] if fits == CONVERGED else rows

    def __repr__(self) -> str:
        table = self.summary()
        shown = table[["n"]].join(table[["MARE", "MRE"]].map("{:.3f}".format))
        for level in LEVELS:
            pairs = zip(table[f"cover{level}"], table[f"se{level}"], strict=True)
            shown[f"{level}% cover"] = [f"{share:.2f} ± {error:.2f}" for share, error in pairs]
        scores = shown.to_string() if len(shown) else "No fit converged."
        return printable(
            f"Simulation test of {len(self.replicates)} replicates, scored in the last year "
            f"({self.replicates.years[-1]})\n\n{scores}\n\n{self.convergence.to_string()}"
        )


def scored(replicates: Replicates, fits: Fits, quantities: Sequence[str]) -> SimulationTest:
    """Join what ``estimate`` kept of each fit to the truth."""
    log = fits.log
    if not fits:
        raise MissingResultError(f"Every fit failed. The first: {log['error'].iloc[0]}")
    log["resumed"] = log["status"] == "resumed"
    log["status"] = [_status(fits.get(name)) for name in log.index]
    log.index = pd.MultiIndex.from_tuples(log.index, names=["estimator", "replicate"])
    rows = pd.concat([_rows(name, i, kept, quantities) for (name, i), kept in fits.items()])
    truth = replicates.truth[list(quantities)].melt(
        var_name="quantity", value_name="true", ignore_index=False
    )
    rows = rows.merge(truth.reset_index(), on=["replicate", "quantity", "year"])
    rows["error"] = rows["estimate"] / rows["true"].where(rows["true"] > 0) - 1
    rows["estimator"] = pd.Categorical(rows["estimator"], log.index.unique("estimator"))
    rows["quantity"] = pd.Categorical(rows["quantity"], quantities)
    columns = ["estimator", "replicate", "quantity", "year", "converged", "true", "error"]
    return SimulationTest(replicates, rows[[*columns, *QUANTILES]], log.drop(columns="path"))


def _status(kept: dict[str, Any] | None) -> str:
    if kept is None:
        return FAILED
    return CONVERGED if kept["converged"] else NOT_CONVERGED


def _rows(
    estimator: str, replicate: int, kept: dict[str, Any], quantities: Sequence[str]
) -> pd.DataFrame:
    names, years = [name for name in quantities if name in kept["quantiles"]], kept["years"]
    values = np.reshape([kept["quantiles"][name].T for name in names], (-1, len(QUANTILES)))
    labels = {"estimator": estimator, "replicate": replicate, "converged": kept["converged"]}
    labels |= {"quantity": np.repeat(names, len(years)), "year": np.tile(years, len(names))}
    return pd.DataFrame(labels | dict(zip(QUANTILES, values.T, strict=True)))


def _scores(rows: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    rows = rows.dropna(subset="error")  # a true value of 0, as F has in a closure, gives none
    inside = {
        f"cover{level}": rows["true"].between(rows[f"lower{level}"], rows[f"upper{level}"])
        for level in LEVELS
    }
    groups = rows.assign(size=rows["error"].abs(), **inside).groupby(by, observed=True)
    table = groups.agg(n=("error", "size"), MARE=("size", "median"), MRE=("error", "median"))
    for level in LEVELS:
        share = table[f"cover{level}"] = groups[f"cover{level}"].mean()
        table[f"se{level}"] = np.sqrt(share * (1 - share) / table["n"])
    return table


# Running the test.


@checks.suggests_arguments
def simulation_test(
    operating_model: OperatingModel,
    estimators: Mapping[str, Mapping[str, Any] | Callable[..., Any]],
    n: int = 100,
    *,
    quantities: Sequence[str] = QUANTITIES[:4],
    seed: int = 123,
    engine: str = "nuts",
    ni: int | None = None,
    nt: int | None = None,
    nb: int | None = None,
    nc: int | None = None,
    output_dir: PathLike | None = None,
    executor: AnyExecutor = None,
    cores: int | None = None,
    verbose: bool = True,
) -> SimulationTest:
    """Measure how well models recover the truth from ``n`` simulated data sets.

    Args:
        operating_model: The ``OperatingModel`` that makes the data.
        estimators: The models to test, by name. Each is a mapping of the arguments of
            ``build_jabba``. With the key "model" set to "select" or "aspm", they are those of
            ``build_jabba_select`` or ``fit_aspm``. The key "split_at" lists years at which every
            series is split, into Catch_1, Catch_2 and so on. That gives JABBA a new catchability,
            and lets JABBA-Select give each part a selectivity. An estimator can also be a function
            of ``catch``, ``cpue`` and ``se`` that returns a model's input or its fit.
        n: The number of replicates. Every estimator gets the same ones.
        quantities: What to compare. The default is "SB/SBmsy", "EB/EBmsy", "F/Fmsy" and "MSY".
            The others are "SB/SB0", "SB", "EB" and "Hmsy", which is MSY / SBmsy. A production
            model's H/Hmsy is compared with F/Fmsy. JABBA-Select is not scored on EB. In a two-sex
            stock, SB is the females' alone.
        seed: The seed of the replicates and of the fits.
        engine: As for ``fit_jabba``, but the default is "nuts", which is much faster than JAGS.
        ni, nt, nb, nc: As for ``fit_jabba``. By default, NUTS runs until the chains have converged.
        output_dir: A folder that keeps the quantiles of each fit. A rerun makes only the fits that
            are not there, even with a larger ``n`` or more estimators.
        executor, cores: Where the fits run, as for ``fit_many``.
        verbose: Whether to show a progress bar.

    Returns:
        A ``SimulationTest``, whose ``summary()`` has the scores.

    Warns:
        ConvergenceWarning: If any fit did not converge. Such fits, and any that failed, are
            counted in the result's ``convergence``.

    Example:
        >>> truth = jb.OperatingModel(
        ...     life=life,
        ...     selectivity=(70, 84),
        ...     years=25,
        ...     SB0=80_000,
        ...     effort={"F1": 0.1, "rate": 0.2, "depletion": 0.25},
        ...     indices={"CPUE": {"sigma": 0.2}},
        ... )
        >>> estimators = {"Fox": {"model_type": "Fox", "r_prior": (0.25, 0.3)}}
        >>> test = jb.simulation_test(truth, estimators, n=1, cores=1, verbose=False)  # use n=100
        >>> scores = test.summary(fits="all")
    """
    if not isinstance(operating_model, OperatingModel):
        kind = type(operating_model).__name__
        raise InputError(f"operating_model must be an OperatingModel, not a {kind}.")
    if not isinstance(estimators, Mapping) or not estimators:
        raise InputError(
            'estimators must map names to models, as in {"Fox": {"model_type": "Fox"}}.'
        )
    lengths: dict[str, Any] = {"ni": ni, "nt": nt, "nb": nb, "nc": nc}
    Request(**lengths)
    replicates = operating_model.simulate(n, seed)
    quantities = _checked_quantities(quantities, replicates)
    with warnings.catch_warnings(action="ignore"):  # the fits repeat them
        models = {
            str(x): checked_estimator(x, estimators[x], replicates.data()) for x in estimators
        }
    trials = (
        ((name, number), Trial(model, replicates.data(number)))
        for number in range(1, len(replicates) + 1)
        for name, model in models.items()
    )
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # counted below
        fits = fit_many(
            trials,
            estimator=estimate,
            fit_arguments=lengths | {"engine": engine_name(engine)},
            seed=lambda name: seed + name[1],
            on_error="warn",
            total=len(replicates) * len(models),
            output_dir=output_dir,
            executor=executor,
            cores=cores,
            verbose=verbose,
        )
    test = scored(replicates, fits, quantities)
    _warn_of_unconverged(test)
    return test


def _checked_quantities(given: Sequence[str], replicates: Replicates) -> list[str]:
    names = [checks.choice("A quantity", name, QUANTITIES) for name in checks.sequence(given)]
    if not names:
        raise InputError(f"quantities is empty. Choose from {', '.join(QUANTITIES)}.")
    for name in (name for name in names if replicates.truth[name].isna().any()):
        raise InputError(
            f"The operating model has no true {name}, because its yield rises with F without a "
            "peak. Check the selectivity against maturity, or compare only SB/SB0, SB and EB."
        )
    return list(dict.fromkeys(names))


def _warn_of_unconverged(test: SimulationTest) -> None:
    counts = test.convergence["not converged"]
    if counts.any():
        listed = ", ".join(f"{count} of {name!r}" for name, count in counts.items() if count)
        warn(
            f"Some fits did not converge: {listed}. The summary leaves them out, which flatters "
            'a model if they are its worst; summary(fits="all") keeps them.',
            ConvergenceWarning,
        )
