"""Fits and outside runs side by side, and a verdict on whether two fits of one model agree."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from pyjabba.analysis.draws import OutsideRun, distinct_names, shared_year, status_in
from pyjabba.analysis.pool import unlike_nodes, unlike_note
from pyjabba.analysis.subjects import require_fit
from pyjabba.base import Array, InputError, MissingResultError, Years, checks, printable, warn
from pyjabba.contract import INTERVAL
from pyjabba.results import (
    JabbaFit,
    convergence_problem,
    estimates_in,
    rounded,
    target_note,
)

# What can be compared: a fit or an outside run, seen through the same few tables.


_COLUMNS = {"B/Bmsy": "stock", "F/Fmsy": "harvest"}
RATIOS = tuple(_COLUMNS)
_STATUS_ROWS = ["B_Bmsy.cur", "H_Hmsy.cur"]


class FitSubject:
    """A fit of any model, from any engine or from R."""

    def __init__(self, fit: JabbaFit) -> None:
        self.fit, self.years = fit, fit.yr
        self.name, self.maker = fit.scenario, "R" if fit.run.engine == "R" else "pyjabba"

    def estimates(self) -> pd.DataFrame:
        """The model's main parameters and its reference points."""
        return self.fit.estimates.reindex(_main_rows(self.fit))

    def trajectory(self, quantity: str) -> pd.DataFrame:
        """The median and 95% interval of "B", "B/Bmsy" or "F/Fmsy", by year."""
        return self.fit.timeseries.sel(quantity=quantity.replace("/", "")).to_pandas()

    def draws(self, quantity: str, year: int) -> Array | None:
        """Draws of a row of ``estimates``, or of a ratio in that year, where the fit has them."""
        if quantity not in RATIOS:
            node = self.fit.posteriors.get("sigma2" if quantity == "sigma.proc" else quantity)
            return np.sqrt(node) if node is not None and quantity == "sigma.proc" else node
        status = status_in(self.fit, year)
        return None if status is None else status[_COLUMNS[quantity]].to_numpy()

    def status_draws(self) -> JabbaFit:
        """What the Kobe plot takes."""
        return self.fit


class OutsideSubject:
    """An outside run. Its intervals are lognormal, with the reported means and sds."""

    def __init__(self, run: OutsideRun) -> None:
        self.run, self.name, self.maker = run, run.name, run.program
        self._tables = {name: _lognormal_interval(*pair) for name, pair in run.moments().items()}
        self.years = self._tables["B"].index.to_numpy()

    def estimates(self) -> pd.DataFrame:
        return self._tables["estimates"]

    def trajectory(self, quantity: str) -> pd.DataFrame:
        return self._tables[quantity]

    def draws(self, quantity: str, year: int) -> Array | None:
        """Evenly spaced quantiles of the lognormal, which stand in for draws."""
        table = self.trajectory(quantity) if quantity in RATIOS else self.estimates()
        row = table.reindex([year if quantity in RATIOS else quantity]).iloc[0]
        if not row["uci"] > row["lci"] > 0:
            return None
        z = special.ndtri(np.linspace(0, 1, 2001)[1:-1]) / special.ndtri(0.975)
        return np.sqrt(row["lci"] * row["uci"]) * (row["uci"] / row["lci"]) ** (z / 2)

    def status_draws(self) -> pd.DataFrame:
        """The run's draws, or its estimates alone if it has no covariance."""
        try:
            return self.run.status_draws(n=2000)
        except MissingResultError:
            ratios = {column: self._tables[ratio]["mu"] for ratio, column in _COLUMNS.items()}
            return pd.DataFrame(ratios).dropna().rename_axis("year").reset_index()


Subject = FitSubject | OutsideSubject


def fits_among(subjects: Mapping[str, Subject]) -> dict[str, JabbaFit]:
    """The fits by name, without the outside runs."""
    return {name: x.fit for name, x in subjects.items() if isinstance(x, FitSubject)}


def _main_rows(fit: JabbaFit) -> list[str]:
    """The rows of ``fit.estimates`` as far as MSY, with the other reference points."""
    return list(dict.fromkeys([*fit.estimates.loc[:"MSY"].index, "K", "Hmsy", "SBmsy"]))


def _unlike_rows(a: JabbaFit, b: JabbaFit) -> list[str]:
    """The rows of ``a.estimates``, and the ratios, that mean something else in b, or may do."""
    unlike = list(unlike_nodes({"a": a, "b": b}))
    if a.labels.target != b.labels.target:
        unlike += [*RATIOS, *_STATUS_ROWS]
    if a.input.kind != b.input.kind:
        shared = a.estimates.filter(regex=r"^(K|Hmsy|SBmsy|MSY|bmsyk|P-?\d+|.*\.cur)$", axis=0)
        unlike += list(a.estimates.index.difference(shared.index))
    return unlike


def _lognormal_interval(mean: pd.Series, sd: pd.Series) -> pd.DataFrame:
    """The estimate, and the 95% interval of the lognormal with that mean and sd."""
    variance = np.log1p((sd / mean) ** 2)
    median, reach = mean * np.exp(-variance / 2), np.exp(special.ndtri(0.975) * variance**0.5)
    return pd.concat([mean, median / reach, median * reach], axis=1, keys=INTERVAL)


# Whether two sets of draws describe one posterior.


#: Differences of up to this many combined Monte Carlo standard errors count as agreement.
STANDARD_ERRORS = 4

#: Where that error is unknown: in posterior sds, four errors of a run with 64 effective draws.
TOLERANCE = 0.5


def compared_logs(fit: JabbaFit, years: Years) -> dict[str, Array]:
    """The logs of the quantities that a verdict rests on, each as (chain, draw).

    ``years`` are those that the fits share, whose middle and last one are compared.
    """
    rows = [row for row in _main_rows(fit) if row not in ("Hmsy", "SBmsy")]
    names = ["sigma2" if row == "sigma.proc" else row for row in rows]
    draws = {name: fit.posteriors.get(name) for name in names}
    if (status := status_in(fit, years[-1])) is not None:
        draws |= {"BtoBmsy_last": status["stock"], "HtoHmsy_last": status["harvest"]}
    P = fit.posteriors.get("P")
    draws["P_mid"] = None if P is None else P[:, years[len(years) // 2 - 1] - fit.yr[0]]
    return {
        name: np.log(np.asarray(x)).reshape(fit.chains, -1)
        for name, x in draws.items()
        if x is not None and np.min(x) > 0
    }


def agreement_table(
    a: dict[str, Array], b: dict[str, Array], tolerance: float | None
) -> pd.DataFrame:
    """For each quantity, how far apart the means and the sds of its logs are, and may be.

    With ``tolerance`` None the draws are in chain order, and the limit on each difference is
    4 sqrt(MCSE_a^2 + MCSE_b^2). Otherwise the limit is ``tolerance`` pooled posterior sds for the
    means, and 1 / sqrt(2) of that for the sds, which is the ratio of their errors for a normal.
    """
    rows = {}
    for name in (name for name in a if name in b and max(np.ptp(a[name]), np.ptp(b[name])) > 0):
        pair = a[name], b[name]
        if tolerance is None:
            limits = [STANDARD_ERRORS * _combined_error(pair, of) for of in ("mean", "sd")]
        else:
            pooled_sd = np.sqrt(np.mean([x.var(ddof=1) for x in pair]))
            limits = [tolerance * pooled_sd, tolerance * pooled_sd / np.sqrt(2)]
        rows[name] = {
            "mean difference": pair[1].mean() - pair[0].mean(),
            "mean limit": limits[0],
            "sd difference": pair[1].std(ddof=1) - pair[0].std(ddof=1),
            "sd limit": limits[1],
        }
    table = pd.DataFrame.from_dict(rows, orient="index")
    within = [table[f"{of} difference"].abs() <= table[f"{of} limit"] for of in ("mean", "sd")]
    return table.assign(agrees=within[0] & within[1])


def _combined_error(pair: tuple[Array, Array], of: str) -> float:
    from arviz_stats.base import array_stats  # slow to import

    first, second = (array_stats.mcse(x, method=of) if np.ptp(x) else 0 for x in pair)
    return float(np.hypot(first, second))


@dataclass(frozen=True, eq=False)
class Verdict:
    """Whether a fit is the same as the first one, but for chance."""

    #: How their data, priors and settings differ; empty if they do not.
    input_differences: list[str]
    #: For each quantity, the differences in the mean and sd of its log, and their limits.
    table: pd.DataFrame
    #: Where the limits come from, and any reason to doubt them.
    basis: str

    @property
    def agrees(self) -> bool:
        """True if the inputs are the same and every difference is within its limit."""
        return not self.input_differences and bool(self.table["agrees"].all())

    @property
    def conclusion(self) -> str:
        if self.agrees:
            return "The fits AGREE."
        apart = ", ".join(self.table.index[~self.table["agrees"]])
        inputs = "inputs differ, and the " * bool(self.input_differences)
        posteriors = f"differ in {apart}" if apart else "agree"
        return f"The fits DISAGREE: the {inputs}posteriors {posteriors}."

    def __repr__(self) -> str:
        inputs = "".join(f"\n  {difference}" for difference in self.input_differences)
        lines = [
            f"The inputs differ:{inputs}" if inputs else "The inputs are the same.",
            textwrap.fill(self.basis, 100),
            self.table.to_string(float_format="{:.3f}".format),
            self.conclusion,
        ]
        return printable("\n".join(lines))


@dataclass(frozen=True, eq=False)
class SideBySide:
    """The numbers of a comparison. ``pyjabba.report.comparison`` adds its plots and files."""

    #: By quantity and run: the estimate (mu), its 95% interval (lci, uci), and its relative
    #: difference from the first run's.
    table: pd.DataFrame
    #: The last year that all runs share, to which the table's ratios refer.
    year: int
    #: By name, the verdict on each later fit of the same model as the first.
    verdicts: dict[str, Verdict]
    _subjects: dict[str, Subject]

    @property
    def agrees(self) -> bool | None:
        """Whether every verdict is one of agreement; None if there is no verdict."""
        return all(v.agrees for v in self.verdicts.values()) if self.verdicts else None

    @property
    def trajectories(self) -> pd.DataFrame:
        """mu, lci and uci of B, B/Bmsy and F/Fmsy, by quantity, run and year."""
        tables = {
            (quantity, name): subject.trajectory(quantity)
            for quantity in ("B", *RATIOS)
            for name, subject in self._subjects.items()
        }
        return pd.concat(tables, names=["quantity", "run", "year"]).rename_axis(columns=None)

    @property
    def remarks(self) -> list[str]:
        """Where a run's quantities do not mean what their names say."""
        fits = fits_among(self._subjects)
        targets = [
            f"{name}: {target_note(fit.labels.target).strip()}"
            for name, fit in fits.items()
            if fit.labels.target is not None
        ]
        caveats = [x.run.caveat for x in self._subjects.values() if isinstance(x, OutsideSubject)]
        return list(dict.fromkeys(filter(None, [*targets, unlike_note(fits), *caveats])))

    def __repr__(self) -> str:
        first = next(iter(self._subjects))
        medians = self.table["mu"].map(rounded).unstack(sort=False)
        changes = self.table["difference"].map(" ({:+z.1%})".format).unstack(sort=False)
        shown = medians + changes.where(changes != " (+nan%)").assign(**{first: ""}).fillna("")
        parts = [f"Estimates, with ratios in {self.year}, and differences from {first}:"]
        parts[0] += "\n" + shown.fillna("").rename_axis(index=None, columns=None).to_string()
        parts += [textwrap.fill(remark, 100) for remark in self.remarks]
        parts += [f"{name} against {first}\n{verdict}" for name, verdict in self.verdicts.items()]
        if not self.verdicts:
            parts.append("Different models get no verdict.")
        return printable("\n\n".join(parts))


def compared(
    runs: Sequence[JabbaFit | OutsideRun], names: Sequence[str] | None, tolerance: float
) -> SideBySide:
    """The table and verdicts of ``compare``, which documents the arguments."""
    tolerance = checks.number("tolerance", tolerance, above=0)
    listed = [FitSubject(x) if isinstance(x, JabbaFit) else OutsideSubject(x) for x in runs]
    subjects = dict(zip(_names(listed, names), listed, strict=True))
    year = int(min(subject.years[-1] for subject in listed))
    if year < max(subject.years[0] for subject in listed):
        raise InputError("The runs share no year, so there is nothing to compare.")
    first, *others = subjects.values()
    verdicts = {
        name: _verdict(first.fit, other.fit, tolerance)
        for name, other in zip(list(subjects)[1:], others, strict=True)
        if isinstance(first, FitSubject)
        and isinstance(other, FitSubject)
        and first.fit.input.kind == other.fit.input.kind
    }
    return SideBySide(_table(subjects, year), year, verdicts, subjects)


def _names(subjects: list[Subject], given: Sequence[str] | None) -> list[str]:
    if given is not None:
        names = [str(name) for name in checks.sequence(given)]
        if not len(set(names)) == len(names) == len(subjects):
            raise InputError(f"names needs {len(subjects)} different names, one for each run.")
        return names
    own = [subject.name for subject in subjects]
    with_maker = [f"{subject.name} ({subject.maker})" for subject in subjects]
    return distinct_names(own, with_maker)


def _table(subjects: dict[str, Subject], year: int) -> pd.DataFrame:
    first, tables = next(iter(subjects.values())), {}
    for name, subject in subjects.items():
        ratios = {ratio: subject.trajectory(ratio).loc[year] for ratio in RATIOS}
        table = pd.concat([pd.DataFrame(ratios).T, subject.estimates()]).dropna(subset="mu")
        if subject is first:
            reference = table["mu"]
        unlike = []
        if isinstance(first, FitSubject) and isinstance(subject, FitSubject):
            unlike = _unlike_rows(first.fit, subject.fit)
        comparable = reference.drop(unlike, errors="ignore")
        tables[name] = table.assign(difference=table["mu"] / comparable - 1)
    table = pd.concat(tables, names=["run", "quantity"]).swaplevel()
    return table.loc[table.index.unique("quantity")].rename_axis(columns=None)


def _verdict(a: JabbaFit, b: JabbaFit, tolerance: float) -> Verdict:
    ordered = a.run.ordered and b.run.ordered
    if ordered:
        basis = f"On the log scale, each limit is {STANDARD_ERRORS} Monte Carlo standard errors."
    else:
        basis = (
            "The order of a fit's draws is lost, so its Monte Carlo error is unknown. The limit "
            f"for a mean on the log scale is a tolerance of {tolerance:g} posterior sds."
        )
    if convergence_problem(a) or convergence_problem(b):
        basis += " Some chains are short or unmixed, which makes the verdict weak; run them longer."
    years = np.intersect1d(a.yr, b.yr)
    if a.yr[-1] != b.yr[-1]:
        basis += f" The last year that both have is {years[-1]}."
    logs = compared_logs(a, years), compared_logs(b, years)
    table = agreement_table(*logs, None if ordered else tolerance)
    return Verdict(a.input.differences(b.input), table, basis)


# Several fits side by side: scenarios, a jackknife or peels.


@checks.suggests_arguments
def compare_fits(fits: Mapping[str, JabbaFit]) -> pd.DataFrame:
    """The ``estimates`` of each fit, with the relative change of each median from the first fit's.

    Status is of the last year that all the fits share, and a warning names it if they end in
    different years. No change is given between ratios to different targets, between the
    initial depletions of different years, or for a row that two models define differently. A
    warning says where the models mean different things by biomass or by F.

    Args:
        fits: Fits by name, as from ``jackknife_jabba``, ``fit_scenarios`` or ``fit_many``.

    Returns:
        The columns mu, lci, uci and change, by run and quantity. ``table["mu"].unstack()`` has a
        row for each fit, and ``table.attrs["year"]`` is the year of the status.

    Example:
        >>> schaefer = inp.rebuild(model_type="Schaefer").fit("laplace", verbose=False)
        >>> changes = jb.compare_fits({"base": fit, "Schaefer": schaefer})["change"].unstack()
    """
    if not isinstance(fits, Mapping) or not fits:
        raise InputError('compare_fits needs fits by name, such as {"base": fit, "Fox": other}.')
    first, *_ = listed = [require_fit(fit) for fit in fits.values()]
    year = shared_year(fit.yr for fit in listed)
    if len(ends := sorted({int(fit.yr[-1]) for fit in listed})) > 1:
        outcome = f"their status is compared in {year}" if year else "share no year to compare"
        warn(f"The fits end in {', '.join(map(str, ends))}, and {outcome}.")
    if len({fit.labels.target for fit in listed}) > 1:
        warn("The fits' ratios are to different targets, so their status is not compared.")
    if note := unlike_note(fits):
        warn(note)
    tables = [estimates_in(fit, year or fit.yr[-1]) for fit in listed]
    reference = tables[0]["mu"].where(tables[0]["mu"] != 0)

    def changed(fit: JabbaFit, table: pd.DataFrame) -> pd.DataFrame:
        unlike = _STATUS_ROWS * (year is None) + _unlike_rows(first, fit)
        return table.assign(change=table["mu"] / reference.drop(unlike, errors="ignore") - 1)

    names = [str(name) for name in fits]
    table = pd.concat(map(changed, listed, tables), keys=names, names=["run", "quantity"])
    table.attrs["year"] = year
    return table
