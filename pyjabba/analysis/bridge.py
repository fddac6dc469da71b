"""``bridge``: from the last assessment to the new one, with what each change did to the results."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from pyjabba.analysis.bridge_steps import GivenSteps, Step, bridge_steps
from pyjabba.analysis.comparison import STANDARD_ERRORS, TOLERANCE
from pyjabba.analysis.draws import shared_year
from pyjabba.analysis.ensemble import Ensemble
from pyjabba.base import Array, InputError, PathLike, notebook_html, printable
from pyjabba.contract import INTERVAL, Labels, ModelInput, Terms, joined, public
from pyjabba.engines import engine_name
from pyjabba.results import JabbaFit, convergence_problem, fit_many, load_fit, rounded

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: A finished assessment.
Result: TypeAlias = JabbaFit | Ensemble

PREVIOUS, REFIT, POOL = "Last assessment", "Refit", "Pool"
_LAST_MEMBER = "Its main member"
#: The names that a bridge gives to rows of its own.
_OWN_ROWS = (PREVIOUS, _LAST_MEMBER, REFIT, POOL)

#: What is asked of a sampler cannot suit a model with its own estimator, such as SPiCT's.
_SAMPLING = ("engine", "quickmcmc", "ni", "nt", "nb", "nc")
_NODES = {"B/Bmsy": "BtoBmsy", "F/Fmsy": "HtoHmsy", "MSY": "MSY"}
#: The effective draws that a fit is credited with if their order is lost, as in ``compare``.
_SHUFFLED = (STANDARD_ERRORS / TOLERANCE) ** 2


@dataclass(frozen=True, eq=False, repr=False)
class Bridge:
    """The steps from the last assessment to the new one. ``bridge`` makes it.

    Attributes:
        details: By step and quantity: mu, lci, uci, and the Monte Carlo error of that median
            (mcse). ``change`` is its relative difference from the median of the step before. It has
            ``moved`` if the difference exceeds ``limit``, 4 sqrt(mcse^2 + mcse_before^2).
        changes: What each step changes, in words, under the step's name.
        year: The last year that all the steps share, in which status is read.
        labels: The names and units of the new assessment.
        remarks: Reasons to read a step with care.
        fits: The fit or pool of each step, by name. The first is the last assessment.
    """

    details: pd.DataFrame
    changes: dict[str, str]
    year: int
    labels: Labels
    remarks: list[str]
    fits: dict[str, Result] = field(default_factory=dict)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each step, with the ``year`` and the medians of B/Bmsy, F/Fmsy and MSY.

        ``moved`` names the medians that moved, and ``change`` says what the step changes.
        """
        medians, moved = (self._by_step(column) for column in ("mu", "moved"))
        medians.insert(0, "year", self.year)
        names = [", ".join(row.index[row]) for _, row in moved.iterrows()]
        return medians.assign(moved=names, change=pd.Series(self.changes))

    @property
    def conclusion(self) -> str:
        """A sentence for each quantity, with its first and last value and what moved it most."""
        terms, medians = Terms(self.labels), self._by_step("mu")
        shifts = medians.diff().where(self._by_step("moved")).abs()
        names = [f"{terms.stock} in {self.year}", f"{terms.harvest} in {self.year}", "MSY"]
        sentences = []
        for name, (quantity, values) in zip(names, medians.dropna(axis=1).items(), strict=False):
            cause = "no step moved it by more than Monte Carlo error"
            if shifts[quantity].notna().any():
                step = shifts[quantity].idxmax()
                change = self.details.at[(step, quantity), "change"]
                cause = f'the step "{step}" moved it most ({change:+.0%})'
            start, end = map(rounded, values.iloc[[0, -1]])
            end = terms.amount(end) if quantity == "MSY" else end
            sentences.append(f"{name} went from {start} to {end}, and {cause}.")
        return " ".join(sentences)

    def in_words(self) -> pd.DataFrame:
        """The medians as text, each with its change. A star marks those that moved."""
        rows, terms = self.details, Terms(self.labels)
        change = rows["change"].map(" ({:+z.1%})".format).where(rows["change"].notna(), "")
        text = rows["mu"].map(rounded) + change + np.where(rows["moved"], "*", "")
        table = text.where(rows["mu"].notna(), "").unstack(sort=False).loc[list(self.changes)]
        ratios = [f"{name} in {self.year}" for name in (terms.stock, terms.harvest)]
        return table.set_axis([*ratios, terms.in_unit("MSY")], axis=1).rename_axis("Step")

    def plot(self, **output: Any) -> "Figure":
        """The figure of ``jbplot_bridge``, which takes the same arguments."""
        return public("jbplot_bridge")(self, **output)

    def __repr__(self) -> str:
        table = self.in_words().rename_axis(None).to_string()
        return printable("\n".join([table, _STAR, self.conclusion, *self.remarks]))

    def _repr_html_(self) -> str:
        table = self.in_words().assign(Change=pd.Series(self.changes))
        return notebook_html("Bridge", [table, _STAR, self.conclusion, *self.remarks])

    def _by_step(self, column: str) -> pd.DataFrame:
        table = self.details[column].unstack().loc[list(self.changes), list(_NODES)]
        return table.rename_axis(columns=None)


_STAR = "* Moved from the step before by more than Monte Carlo error."


def require_bridge(given: object) -> Bridge:
    """Refuse anything but a bridge."""
    if not isinstance(given, Bridge):
        raise InputError(f"This needs the result of bridge, not a {type(given).__name__}.")
    return given


def bridge(
    last_fit: Result | PathLike,
    new_input: ModelInput | Result,
    *,
    steps: GivenSteps | None = None,
    **batch_arguments: Any,
) -> Bridge:
    """Go from the last assessment to the new one by one change at a time, each on top of the last.

    The steps come in this order. A change that has no effect on the model gets no step, and one
    that the model refuses on its own waits for a later step. The last step is the new input.

    1. "Refit" fits the last assessment's input again, which shows any change of software.
    2. "Removed years" drops the years that the new model lacks.
    3. "Revised catch" and "Revised indices" take the new values over the old years.
    4. "Added years" and "Earlier years" extend the data at the end, and then at the start. An index
       that will be dropped gets no new values.
    5. "Set of indices" adds and drops indices. Those that stay keep their options and groups.
    6. "Standard errors" adds or removes the whole table of them.
    7. Each argument has a step, with the priors first. It brings any argument that gives it its
       meaning, as ``r_dist`` does for ``r_prior``.
    8. "Remaining changes", or "Model", takes whatever is left, such as edits to ``jagsdata`` or
       another kind of model.

    Args:
        last_fit: A fit from pyjabba or R JABBA, the path of its file, or a pool.
        new_input: The new assessment's input, or its finished fit or pool. Between pools, the
            steps join the members that have the most weight, and each pool has a row of its own.
        steps: Steps of your own, in place of those. For each name, the arguments to change, as in
            ``fit_scenarios``, or a whole input. Whatever they leave unchanged makes a last step.
        **batch_arguments: Passed to ``fit_many``, such as ``engine``, ``seed``, ``output_dir``.
            The default engine is that of the new fit if there is one, or else of the last. Where
            a bridge joins SPiCT's model to another, the old model keeps its own engine.

    Returns:
        A ``Bridge``, with B/Bmsy, F/Fmsy and MSY at each step.

    Raises:
        InputError: Before any fit, if a step cannot be built or the ends cannot be compared.

    Example:
        >>> new = inp.rebuild(fixed_obsE=0.2)
        >>> steps = jb.bridge(fit, new, engine="laplace", cores=1, verbose=False)
        >>> list(steps.table.index)
        ['Last assessment', 'Refit', 'fixed_obsE']
    """
    last = opened_result(last_fit)
    if not isinstance(new_input, ModelInput | Result):
        raise InputError(
            "new_input must be the result of a builder such as build_jabba, or a fit or pool, "
            f"not a {type(new_input).__name__}."
        )
    end = None if isinstance(new_input, ModelInput) else main_fit(new_input)
    new = new_input if isinstance(new_input, ModelInput) else main_fit(new_input).input
    planned = plan_bridge(main_fit(last).input, new, steps, batch_arguments.get("engine"))
    pool = new_input if isinstance(new_input, Ensemble) else None
    return cross(last, planned, end, pool, **batch_arguments)


def opened_result(given: Result | PathLike) -> Result:
    """A fit or pool; or the fit in a file of pyjabba or R, or in the folder of a run."""
    found = given
    if isinstance(given, str | os.PathLike):
        path = Path(given, "fit.nc") if Path(given).is_dir() else Path(given)
        found = load_fit(path) if path.suffix.lower() == ".nc" else public("read_r")(path)
    if not isinstance(found, Result):
        source = "It is" if found is given else f"{given} holds"
        raise InputError(
            "The last assessment must be one fit, from pyjabba or R JABBA, or a pool. "
            f"{source} a {type(found).__name__}."
        )
    return found


def plan_bridge(
    old: ModelInput, new: ModelInput, given: GivenSteps | None, engine: str | None
) -> list[Step]:
    """The refit and every later step, checked and not yet fitted."""
    steps = [Step(REFIT, old, ""), *bridge_steps(old, new, given)]
    names = [*_OWN_ROWS, *(step.name for step in steps[1:])]
    for name in (name for name in names if names.count(name) > 1):
        raise InputError(f"The bridge has a row of its own named {name!r}. Rename that step.")
    if shared_year(step.input.years for step in steps) is None:
        raise InputError("The steps share no year in which to compare them.")
    for step in steps if engine is not None else ():
        if step.input.model.has_own_outlook == new.model.has_own_outlook:
            engine_name(engine, step.input.engines)
    return steps


def cross(
    last: Result,
    steps: Sequence[Step],
    end: JabbaFit | None,
    pool: Ensemble | None,
    **arguments: Any,
) -> Bridge:
    """Fit the steps, with arguments of ``fit_many``. ``end`` is the last one's fit, if done."""
    first = main_fit(last)
    done = {steps[-1].name: end} if end is not None and steps[-1].name != REFIT else {}
    inputs = {x.name: x.input.renamed(x.name) for x in steps if x.name not in done}
    fitted = dict(done)
    for own in {x.model.has_own_outlook for x in inputs.values()}:
        group = {name: x for name, x in inputs.items() if x.model.has_own_outlook == own}
        suits = own == steps[-1].input.model.has_own_outlook
        given = {x: y for x, y in arguments.items() if suits or x not in _SAMPLING}
        # A change of engine on the way would be confounded with that step's own change.
        used = [x.run.engine for x in (end, first) if x and x.model.has_own_outlook == own]
        usable = [x for x in used if all(x in each.engines for each in group.values())]
        given["engine"] = given.get("engine") or next(iter(usable), None)
        fitted |= fit_many(group, **given)
    fits = {PREVIOUS: last} | ({} if last is first else {_LAST_MEMBER: first})
    fits |= {x.name: fitted[x.name] for x in steps} | ({} if pool is None else {POOL: pool})
    if (year := shared_year(fit.yr for fit in fits.values())) is None:
        raise InputError("The pools share no year with the steps in which to compare them.")
    changed = {step.name: step.change for step in steps}
    changes = {name: changed.get(name) or _made_by(fit) for name, fit in fits.items()}
    labels = (pool or end or steps[-1].input).labels
    return Bridge(_details(fits, year), changes, year, labels, _remarks(fits), fits)


def main_fit(result: Result) -> JabbaFit:
    """The fit itself, or the first of a pool's fits that have the most weight."""
    if isinstance(result, JabbaFit):
        return result
    for name in result.weights.sort_values(ascending=False, kind="stable").index:
        if isinstance(member := result.members[name], JabbaFit):
            return member
    raise InputError("A bridge needs a model to fit, and this pool holds only tables of draws.")


def _made_by(result: Result) -> str:
    if isinstance(result, Ensemble):
        shares = [f"{name} ({weight:.0%})" for name, weight in result.weights.items()]
        return f"Pools {joined(shares) if len(shares) <= 6 else f'{len(shares)} members'}"
    run = result.run
    program = f"pyjabba {run.versions.get('pyjabba', '')}".strip()
    maker = "R JABBA" if run.engine == "R" else f"{program}, with the engine {run.engine}"
    return f"Data to {result.yr[-1]}, fitted by {maker}"


def _remarks(results: Mapping[str, Result]) -> list[str]:
    fits = {step: x for step, x in results.items() if isinstance(x, JabbaFit)}
    said = {
        "The order of the draws of {} is lost, so its Monte Carlo error is taken as that of "
        f"{_SHUFFLED:g} independent ones.": [x for x in fits if not fits[x].run.ordered],
        "The fit of {} has not converged, so its Monte Carlo error may be larger than is shown.": [
            step for step, fit in fits.items() if convergence_problem(fit)
        ],
        "In {}, status is relative to a target in place of MSY.": [
            step for step, x in results.items() if x.labels.target is not None
        ],
    }
    return [text.format(joined(f'"{x}"' for x in steps)) for text, steps in said.items() if steps]


def _details(fits: Mapping[str, Result], year: int) -> pd.DataFrame:
    rows = {(step, x): _summary(fit, x, year) for step, fit in fits.items() for x in _NODES}
    table = pd.DataFrame(rows, [*INTERVAL, "mcse"]).T.rename_axis(["step", "quantity"])
    before = table.groupby("quantity").shift()
    limit = STANDARD_ERRORS * np.hypot(table["mcse"], before["mcse"])
    moved = (table["mu"] - before["mu"]).abs() > limit
    return table.assign(change=table["mu"] / before["mu"] - 1, limit=limit, moved=moved)


def _summary(result: Result, quantity: str, year: int) -> list[float]:
    """The median, the 95% interval, and the Monte Carlo standard error of the median.

    With n effective draws, the share that lies below the true median has the standard error
    s = 1 / (2 sqrt(n)). The quantiles at 1/2 - 2s and 1/2 + 2s then lie four errors of the median
    apart (after Vehtari et al. 2021, Bayesian Analysis 16: 667-718).
    """
    draws = _draws(result, quantity, year)
    if draws is None:
        return [np.nan] * 4
    reach = min(0.5, _effective_draws(result, quantity, year) ** -0.5)
    *estimate, low, high = np.quantile(draws, [0.5, 0.025, 0.975, 0.5 - reach, 0.5 + reach])
    return [*estimate, (high - low) / 4]


def _draws(result: Result, quantity: str, year: int) -> Array | None:
    """Where R saved only a median and an interval, evenly spaced quantiles stand in for draws."""
    draws = result.posteriors.get(_NODES[quantity])
    if draws is not None or isinstance(result, Ensemble):
        return draws if draws is None or draws.ndim == 1 else draws[:, year - result.yr[0]]
    if quantity == "MSY":
        median, low, high = result.estimates.loc["MSY"]
    else:
        median, low, high = result.timeseries.sel(
            quantity=quantity.replace("/", ""), year=year
        ).data
    z = special.ndtri(np.linspace(0, 1, 2001)[1:-1]) / special.ndtri(0.975)
    return median * (np.where(z < 0, low, high) / (median or 1)) ** np.abs(z)


def _effective_draws(result: Result, quantity: str, year: int) -> float:
    """For the median. A pool with the weights w has 1 / sum(w^2 / n) of them."""
    from arviz_stats.base import array_stats  # slow to import

    if isinstance(result, Ensemble):
        supplied = result.kobe["member"].value_counts().loc[lambda x: x > 0]
        each = [
            min(count, _effective_draws(fit, quantity, year))
            if isinstance(fit := result.members[name], JabbaFit)
            else count
            for name, count in supplied.items()
        ]
        return 1 / float(np.sum((supplied / supplied.sum()) ** 2 / each))
    draws = _draws(result, quantity, year)
    if draws is None or not result.run.ordered or result.posteriors.get(_NODES[quantity]) is None:
        return _SHUFFLED
    if result.run.laplace is not None:  # which were resampled from weighted ones
        return 1 / (1 / result.run.laplace.effective + 1 / len(draws))
    effective = array_stats.ess(draws.reshape(result.chains, -1), method="median")
    return float(effective) if np.isfinite(effective) else _SHUFFLED
