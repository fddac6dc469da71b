"""``fit_ensemble`` and ``pool_runs``: designing an ensemble's members, and fitting them."""

import contextlib
import inspect
import itertools
import math
import numbers
import zlib
from collections.abc import Callable, Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd

from pyjabba.analysis.draws import STATUS, OutsideRun, Run, assessed, named_runs, status_draws
from pyjabba.analysis.ensemble import (
    BY_SKILL,
    CONVERGED,
    CRITERIA,
    FROM_PEELS,
    Ensemble,
    Screen,
    Values,
    Weights,
    checked_limits,
    given_weights,
    member_diagnostics,
)
from pyjabba.analysis.pool import labels_by_name, require_alike
from pyjabba.analysis.refits import peel_inputs, scenario_input
from pyjabba.base import InputError, MissingResultError, checks, warn
from pyjabba.contract import ModelInput, joined
from pyjabba.engines import Request
from pyjabba.life import AsemPrior, NamedPrior
from pyjabba.results import JabbaFit, fit_jabba, fit_many

MAX_MEMBERS, DEFAULT_MEMBERS = 5000, 100

#: The name of the factor whose levels are the draws of the biology.
DRAW = "draw"

#: For each level of a factor, the arguments of the model that it changes.
Levels = dict[str, Mapping[str, object]]


#: What every engine keeps at least, where it chooses the length of its run.
_FEWEST_DRAWS = 1000

#: Assessments that are already done.
Finished: TypeAlias = Run | OutsideRun | Sequence[Run | OutsideRun] | Mapping[str, Run | OutsideRun]


class Design(NamedTuple):
    """The members' inputs by name, and a row for each that says what sets it apart."""

    inputs: dict[str, ModelInput]
    table: pd.DataFrame
    factors: tuple[str, ...]
    values: Values
    #: The members that are already done, and so have a row but no input.
    finished: Mapping[str, Run] = {}

    def with_others(self, others: Finished | None, seed: int) -> Self:
        """The design with some finished runs as further members."""
        finished = {} if others is None else _members(others, seed)
        for name in finished.keys() & self.inputs.keys():
            raise InputError(f"Two members are named {name!r}. Rename the one in others.")
        labels = {name: x.labels for name, x in self.inputs.items()}
        require_alike(labels | labels_by_name(finished))
        return self._replace(table=pd.concat([self.table, _rows(finished)]), finished=finished)

    def check_judging(self, weights: Weights, screen: Screen | None, peels: int) -> int:
        """Refuse weights and limits that could not be applied, and return the number of peels."""
        if peels := checks.integer("peels", peels, at_least=0):
            for jbinput in self.inputs.values():
                peel_inputs(jbinput, [peels])
        by_skill = isinstance(weights, str) and weights == BY_SKILL
        if not by_skill:
            given_weights(weights, self.table, self.factors, self.values)
        elif self.finished:
            raise InputError(
                "Finished runs have no MASE to be weighted by. Give weights as numbers."
            )
        needing = [x for x in checked_limits(_limits(screen)) if x in FROM_PEELS]
        needing += [BY_SKILL] * by_skill
        if needing and not peels:
            raise InputError(f"{needing[0]} needs a hindcast. Give peels, such as 5.")
        return peels

    def require_memory(self, peels: int, batch_arguments: Mapping[str, Any]) -> None:
        """Refuse an ensemble whose members' draws could not all be held, even at their fewest."""
        lengths = Request(
            **{x: y for x, y in batch_arguments.items() if x in ("ni", "nt", "nb", "nc")}
        )
        draws = _FEWEST_DRAWS
        if lengths.ni is not None:  # what is left open is taken at its thriftiest
            burn_in = lengths.ni // 2 if lengths.nb is None else lengths.nb
            thin = lengths.nt or (5 if batch_arguments.get("engine") == "jags" else 1)
            draws = (lengths.ni - burn_in) // thin * (lengths.nc or 1)
        # Peels that are kept in a folder are read one member at a time.
        each = 1 if batch_arguments.get("output_dir") else 1 + peels
        years = each * sum(len(x.years) for x in self.inputs.values())
        what = f"{each * len(self.inputs):,} fits of {draws:,} draws"
        checks.memory(what, 8 * years * draws, "Ask for fewer members or peels, or lower ni.")

    def run(
        self, weights: Weights, screen: Screen | None, peels: int, seed: int, **batch_arguments: Any
    ) -> Ensemble:
        """Fit the members and their peels, then screen and weight them."""
        hidden = range(1, self.check_judging(weights, screen, peels) + 1)
        self.require_memory(len(hidden), batch_arguments)
        inputs = self.inputs | {
            _peel_name(name, years): jbinput.peeled(years)
            for name, jbinput in self.inputs.items()
            for years in hidden
        }
        own = {x.engines[0] for x in inputs.values()} - {"jags"}  # which is too slow for so many
        engine = own.pop() if len(own) == 1 else "nuts"
        defaults: dict[str, Any] = {"engine": engine, "on_error": "warn"}
        seeds = {name: zlib.crc32(f"{seed} {name}".encode()) for name in inputs}
        fits = fit_many(inputs, seed=seeds.__getitem__, **defaults | batch_arguments)
        members: dict[str, Run] = {}
        diagnostics, failed = {}, {}
        for name in self.inputs:
            peel_names = {years: _peel_name(name, years) for years in hidden}
            if errors := [fits.failures[x] for x in (name, *peel_names.values()) if x not in fits]:
                failed[name] = f"a fit failed: {errors[0]}"
                continue
            members[name] = fits[name]
            hindcast = {years: fits[x] for years, x in peel_names.items()}
            diagnostics[name] = member_diagnostics(fits[name], hindcast)
        return (
            self.assemble(members, diagnostics, failed)
            .screened(**_limits(screen))
            .weighted(weights)
        )

    def assemble(
        self, members: dict[str, Run], diagnostics: dict[str, pd.Series], failed: dict[str, str]
    ) -> Ensemble:
        """The ensemble of these fits and the finished runs, before screening and weighting."""
        names, members = self.table.index, members | dict(self.finished)
        diagnostics = diagnostics | {
            name: member_diagnostics(x)
            for name, x in self.finished.items()
            if isinstance(x, JabbaFit)
        }
        table = pd.DataFrame(diagnostics, index=list(CRITERIA), dtype=float).T.reindex(names)
        equal, dropped = pd.Series(1.0, index=names), pd.Series(failed, dtype=object)
        return Ensemble(members, self.table, self.factors, table, equal, dropped, self.values)


# The members: a model for each joint draw of the biology, or each cell of a grid.


def design_members(
    jbinput: ModelInput,
    prior: AsemPrior | None,
    n: int | None,
    grid: Mapping[str, Any] | None,
    seed: int,
    vary: Callable[[ModelInput, str, dict[str, Any]], ModelInput] = scenario_input,
) -> Design:
    """Build, and so check, every member. The arguments are those of ``fit_ensemble``.

    ``vary`` makes a member from the model, the member's name and its changes.
    """
    if not isinstance(jbinput, ModelInput):
        raise InputError(f"An ensemble needs the result of build_jabba, not {type(jbinput)}.")
    factors, biology = grid_factors(grid), None
    if prior is not None or n is not None:
        n = DEFAULT_MEMBERS if n is None else n
        n = checks.integer("n, the number of draws,", n, at_least=2, at_most=MAX_MEMBERS)
        biology = _stratified(jbinput.biologies(prior), n, np.random.default_rng(seed))
        levels: Levels = {str(i): jbinput.at_biology(x.to_dict()) for i, x in biology.iterrows()}
        factors = {DRAW: levels} | factors
    if not factors:
        raise InputError("Nothing varies in this ensemble. Give a prior to draw from, or a grid.")
    _refuse_overlap(factors)
    size = math.prod(map(len, factors.values()))
    checks.integer("The number of members", size, at_most=MAX_MEMBERS)
    cells = pd.DataFrame(itertools.product(*factors.values()), columns=list(factors))
    names = [", ".join(f"{x} {level}" for x, level in cell.items()) for _, cell in cells.iterrows()]
    table = cells.set_axis(pd.Index(names, name="member"))
    inputs = {name: vary(jbinput, name, _changes(factors, table.loc[name])) for name in names}
    require_alike({name: x.labels for name, x in inputs.items()})
    _refuse_idle_factors(inputs, table)
    if biology is not None:
        table = table.join(biology.drop(columns=list(factors), errors="ignore"), on=DRAW)
    return Design(inputs, table, tuple(factors), {x: _values(x, factors[x]) for x in factors})


def grid_factors(grid: Mapping[str, Any] | None) -> dict[str, Levels]:
    """The levels of each factor, from lists of an argument's values or from named changes."""
    if grid is None:
        return {}
    if not isinstance(grid, Mapping):
        raise InputError("grid must give each factor's levels: {'model_type': ['Fox', 'Pella']}.")
    for name in grid.keys() & {DRAW, "weight", "dropped", *STATUS, *CRITERIA}:
        raise InputError(f"{name!r} is a column of an ensemble's table. Rename that factor.")
    return {str(name): _levels(str(name), given) for name, given in grid.items()}


def _levels(factor: str, given: Sequence[object] | Mapping[str, Any]) -> Levels:
    if isinstance(given, Mapping):
        levels = {str(name): changes for name, changes in given.items()}
    else:
        values = [given] if isinstance(given, pd.DataFrame) else checks.sequence(given)
        labels = [_label(value) for value in values]
        if None in labels or len(set(labels)) < len(labels):
            labels = [str(i) for i in range(1, len(values) + 1)]
        levels = {str(x): {factor: value} for x, value in zip(labels, values, strict=True)}
    if len(levels) < 2 or not all(isinstance(x, Mapping) for x in levels.values()):
        raise InputError(
            f"{factor} in the grid needs at least two levels: a list of that argument's values, "
            "or for each level's name the arguments to change."
        )
    return levels


def _label(value: object) -> str | None:
    """A short name for a value, if it has one."""
    if isinstance(value, AsemPrior):
        return f"(h {value.h:.3g}, amax {value.amax})"
    if isinstance(value, Path):
        return value.stem
    if isinstance(value, str | bool | NamedPrior):
        return str(value)
    if isinstance(value, numbers.Real):
        return f"{float(value):g}"
    if isinstance(value, list | tuple) and len(value) <= 4:
        labels = [_label(x) for x in value]
        return None if None in labels else f"({', '.join(map(str, labels))})"
    return None


def _values(factor: str, levels: Levels) -> dict[Hashable, str]:
    """The level of each listed value, also under the text that a TOML key would give it."""
    found: dict[Hashable, str] = {}
    for level, changes in levels.items():
        value = changes.get(factor, [[]])
        key = tuple(value) if isinstance(value, list | tuple | np.ndarray) else value
        with contextlib.suppress(TypeError):  # a table cannot be a key
            found |= {key: level, value.name if isinstance(value, Path) else str(value): level}
    return found


def _refuse_idle_factors(inputs: Mapping[str, ModelInput], cells: pd.DataFrame) -> None:
    """Refuse a factor that changes nothing, which would be reported as one of no importance."""

    def fingerprint(jbinput: ModelInput) -> int:
        entries = jbinput.posterior_entries()
        return hash(repr({key: np.asarray(x).tolist() for key, x in entries.items()}))

    models = pd.Series([fingerprint(inputs[name]) for name in cells.index], cells.index)
    for factor in cells:
        by_level = models.groupby(cells[factor], sort=False).agg(tuple)
        if by_level.nunique() == 1:
            raise InputError(
                f"The factor {factor} changes nothing: all its levels give the same model. The "
                "model ignores what it sets, or another argument overrides that. Remove either."
            )
        twins = by_level[by_level.duplicated(keep=False)]
        if len(twins) and factor != DRAW:
            names = joined(twins.index[twins.isin(twins.iloc[:1])])
            warn(
                f"The levels {names} of {factor} give the same model, so it counts more than once."
            )


def _changes(factors: dict[str, Levels], cell: pd.Series) -> dict[str, object]:
    return {k: v for name, levels in factors.items() for k, v in levels[cell[name]].items()}


def _refuse_overlap(factors: dict[str, Levels]) -> None:
    owners: dict[str, str] = {}
    for factor, levels in factors.items():
        for argument in {name for changes in levels.values() for name in changes}:
            if owners.setdefault(argument, factor) != factor:
                raise InputError(
                    f"The factors {owners[argument]} and {factor} both set {argument}. Keep one."
                )


def _stratified(draws: pd.DataFrame, n: int, rng: np.random.Generator) -> pd.DataFrame:
    """One whole row from each n-th of the draws by productivity, so that few members span it."""
    if n > len(draws):
        raise InputError(f"n is {n:,}, but there are only {len(draws):,} draws of the biology.")
    edges = np.arange(n + 1) * len(draws) // n
    chosen = draws.iloc[rng.integers(edges[:-1], edges[1:])]
    return chosen.sort_index().rename(index=str)


# The two public functions, and the runs that are already done.


@checks.suggests_arguments
def pool_runs(
    runs: Finished, *, weights: Weights = None, screen: Screen | None = None, seed: int = 123
) -> Ensemble:
    """Make an ensemble of assessments that are already done.

    They must have the same unit of catch, and the same target (``SBmsy_SB0``). A table of draws
    counts as relative to MSY, unless ``table.attrs["target"]`` gives its target.

    Args:
        runs: A dict or list of fits, Stock Synthesis runs and tables of draws such as
            ``delta_mvln`` gives. A Stock Synthesis run goes through ``delta_mvln``.
        weights: A number for each, in order or by name. By default they count equally.
        screen: Limits on the fits' diagnostics, as in ``fit_ensemble``.
        seed: Seeds the draws for Stock Synthesis runs.

    Returns:
        An ``Ensemble``.

    Example:
        >>> other = jb.delta_mvln(mean=(0.95, 1.2), sd=(0.1, 0.2), correlation=-0.7, year=2024)
        >>> jb.pool_runs({"JABBA": fit, "Other": other}, weights=[3, 1]).weights.to_dict()
        {'JABBA': 0.75, 'Other': 0.25}
    """
    members = _members(runs, seed)
    design = Design({}, _rows(members), (), {}, members)
    return design.assemble({}, {}, {}).screened(**_limits(screen)).weighted(weights)


def fit_ensemble(
    jbinput: ModelInput,
    *,
    prior: AsemPrior | None = None,
    n: int | None = None,
    grid: Mapping[str, object] | None = None,
    others: Mapping[str, Run | OutsideRun] | None = None,
    weights: Weights = None,
    screen: Screen | None = None,
    peels: int = 0,
    seed: int = 123,
    **batch_arguments: Any,
) -> Ensemble:
    """Fit a model for each draw of the biology, or each cell of a grid, or both crossed.

    Args:
        jbinput: The model to vary, from ``build_jabba`` or another builder.
        prior: The result of ``asem_prior``. Each member is a Pella-Tomlinson model with the
            shape of one of its draws, and with r held at that draw's by a log sd of 0.01.
        n: How many draws to take; 100 by default with ``prior``. The draws are sorted by r, and
            one comes from each n-th of them, so that few members span their range. JABBA-Select
            has its own draws, so for that model give ``n`` without ``prior``.
        grid: The factors to cross. Each is an argument of the model with a list of its values,
            or any name with, for each level's name, the arguments to change. A factor whose levels
            all give the same model is refused, since it would be reported as unimportant.
        others: Finished runs to add by name, as ``pool_runs`` takes them. Each is one member.
        weights: As in ``Ensemble.weighted``. By default the members count equally.
        screen: Limits on the diagnostics, as in ``Ensemble.screened``, in addition to the default
            ``{"rhat": 1.05, "ess": 100, "divergent": 0.01}``. False lifts a limit.
        peels: How many retrospective peels to fit for each member, for Mohn's rho and MASE.
        seed: Chooses the draws, and gives each member a seed of its own.
        **batch_arguments: Passed to ``fit_many``, such as ``engine``, ``output_dir``, ``executor``.
            The engine is "nuts" by default.

    Returns:
        An ``Ensemble``. A member whose fit fails is dropped, with a warning.

    Example:
        >>> grid = {"model_type": ["Fox", "Schaefer"]}
        >>> ensemble = jb.fit_ensemble(inp, grid=grid, engine="laplace", cores=1, verbose=False)
        >>> ensemble.counted
        ['model_type Fox', 'model_type Schaefer']
    """
    known = [
        x for f in (fit_ensemble, fit_many, fit_jabba) for x in inspect.signature(f).parameters
    ]
    checks.known_names(batch_arguments, known, "argument of fit_ensemble")
    seed = checks.integer("seed", seed, at_least=0)
    design = design_members(jbinput, prior, n, grid, seed).with_others(others, seed)
    return design.run(weights, screen, peels, seed, **batch_arguments)


def _limits(screen: Screen | None) -> Screen:
    checked_limits({} if screen is None else screen)
    return CONVERGED | dict(screen or {})


def _peel_name(member: str, years: int) -> str:
    return f"{member} (peel {years})"


def _rows(members: Mapping[str, Run]) -> pd.DataFrame:
    return pd.DataFrame(index=pd.Index(list(members), name="member"))


def _members(runs: Finished, seed: int) -> dict[str, Run]:
    """Fits and tables of draws by name. In a list, a table is known by the name of its run."""

    def drawn(run: Run | OutsideRun) -> Run:
        return run.status_draws(seed=seed) if isinstance(run, OutsideRun) else run

    if isinstance(runs, Mapping):
        named = named_runs({name: drawn(run) for name, run in runs.items()})
    else:
        listed = [runs] if isinstance(runs, pd.DataFrame) else checks.sequence(runs)
        named = named_runs([drawn(run) for run in listed])
    members = {name: _as_member(run, name) for name, run in named.items()}
    own = [
        name if isinstance(x, JabbaFit) else str(x["run"].iloc[0]) for name, x in members.items()
    ]
    if isinstance(runs, Mapping) or len(set(own)) < len(own):
        return members
    return dict(zip(own, members.values(), strict=True))


def _as_member(run: Run, name: str) -> Run:
    """A fit as it is, if it has trajectories; anything else as a checked table of draws."""
    if isinstance(run, JabbaFit) and np.isnan(run.draws.get("BtoBmsy", 0.0)).all():
        raise InputError(f"{name!r} has no stock status, as its Bmsy is undefined. Leave it out.")
    if not isinstance(run, JabbaFit):
        return _status_table(run, name)
    try:
        if run.stored:
            _status_table(run, name)
    except MissingResultError:
        table = _status_table(run.kobe, name)
        table.attrs.update(run.labels.entries())
        warn(f"R saved {name!r} without its trajectories, so the pool covers its last year only.")
        return table
    return run


def _status_table(member: Run, name: str) -> pd.DataFrame:
    """A table of draws as a member: one run, with as many draws in each of its years."""
    table = assessed(status_draws(member, STATUS[:2])).dropna(subset=list(STATUS[:2]))
    if table["run"].nunique() != 1 or table["year"].value_counts().nunique() != 1:
        raise InputError(
            f"The member {name!r} must hold one run, with as many draws of stock and harvest in "
            "each year."
        )
    return table.sort_values("year", kind="stable")
