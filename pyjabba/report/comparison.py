"""``compare``: it opens the files that it is given, and its result can draw and save itself."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from pyjabba.analysis import TOLERANCE, OutsideRun, SideBySide, compared
from pyjabba.base import InputError, PathLike, checks, notebook_html, staged, write_csv
from pyjabba.bridges import read_r, read_ss3
from pyjabba.results import JabbaFit, load_fit, side_by_side
from r_compat.rfiles import SUFFIXES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: What ``Comparison.save`` writes.
FILES = ("comparison.csv", "trajectories.png", "posteriors.png", "kobe.png")


class Comparison(SideBySide):
    """The result of ``compare``. Printing it shows everything but the plots.

    Attributes:
        table: By quantity and run, the estimate (mu), its 95% interval (lci, uci), and its
            relative ``difference`` from the first run's, where the two mean the same.
        year: The last year that all runs share, to which the table's ratios refer.
        verdicts: The verdict on each later fit of the same model as the first, by name.
        agrees: Whether every verdict is one of agreement. It is None if there is no verdict.
        trajectories: The estimates and intervals of B, B/Bmsy and F/Fmsy, by run and year.
        remarks: Sentences on quantities that do not mean the same in all the runs.
    """

    def _repr_html_(self) -> str:
        tables = {
            str(x): rows.droplevel("run") for x, rows in self.table.groupby("run", sort=False)
        }
        title = f"Medians and 95% intervals, with ratios in {self.year}"
        parts: list[str | pd.DataFrame] = [side_by_side(tables), *self.remarks]
        for name, verdict in self.verdicts.items():
            parts += [*verdict.input_differences, f"{name}: {verdict.conclusion}"]
        return notebook_html(title, parts)

    def figures(self) -> dict[str, "Figure"]:
        """The overlays of "trajectories", "posteriors" and "kobe" status."""
        from pyjabba.plots import overlays  # Matplotlib is slow to import

        return overlays(self._subjects, self.year)

    def save(self, output_dir: PathLike) -> list[Path]:
        """Write the table as comparison.csv, and each figure as a PNG."""
        from pyjabba.plots import style

        figures = self.figures()
        with staged(output_dir) as new:
            write_csv(self.table, new / FILES[0])
            for name in FILES[1:]:
                style.save(figures[Path(name).stem], new / name)
        return [Path(output_dir, name) for name in FILES]


@checks.suggests_arguments
def compare(
    *runs: JabbaFit | OutsideRun | PathLike,
    names: Sequence[str] | None = None,
    tolerance: float = TOLERANCE,
) -> Comparison:
    """Set fits from pyjabba or R, and Stock Synthesis runs, side by side.

    Each later fit of the same model as the first gets a verdict. It agrees if the inputs are the
    same, and the posteriors are the same within Monte Carlo error. Series are compared over the
    years and indices that both fits have. Names, labels of units and projection settings do not
    count. The posteriors are compared in the main parameters, MSY, the last shared year's B/Bmsy
    and F/Fmsy, and the middle year's B/K.

    A Stock Synthesis run's SSB0, SSBmsy and Fmsy are listed apart from a fit's K, SBmsy and Hmsy.
    Its B/Bmsy is of spawning output, and its B is summary biomass. Its intervals are those of a
    lognormal with the reported mean and sd. Its Kobe region comes from ``delta_mvln``, where the
    run has a covariance.

    Args:
        *runs: Two or more fits, runs or paths of either. The first is the reference.
        names: A name for each.
        tolerance: The difference to allow between two means, in posterior sds, where R shuffled a
            fit's draws. Two sds may differ by 0.7 times as much. The default is four standard
            errors for 64 effective draws, which is about what a default fit by R holds.

    Returns:
        A ``Comparison``. Printing it shows the estimates, the inputs' differences and the verdicts.

    Example:
        >>> other = inp.rebuild(model_type="Schaefer").fit("laplace", verbose=False)
        >>> jb.compare(fit, other, names=["base", "Schaefer"]).agrees
        False
    """
    if len(runs) < 2:
        raise InputError("compare needs at least two fits or runs, as in compare(a, b).")
    return Comparison(**vars(compared([_opened(run) for run in runs], names, tolerance)))


def _opened(given: JabbaFit | OutsideRun | PathLike) -> JabbaFit | OutsideRun:
    item = _read(Path(given)) if isinstance(given, str | os.PathLike) else given
    if not isinstance(item, JabbaFit | OutsideRun):
        source = f"{given} holds" if item is not given else "It was given"
        raise InputError(
            f"compare needs fits or Stock Synthesis runs, or their files. {source} a "
            f"{type(item).__name__}."
        )
    return item


def _read(path: Path) -> object:
    """Whatever a path holds. An R file may hold a fit of R JABBA, or a run that r4ss read."""
    if path.is_dir() and (path / "fit.nc").exists():
        return load_fit(path / "fit.nc")
    if path.suffix.lower() == ".nc":
        return load_fit(path)
    if path.suffix.lower() not in SUFFIXES:
        return read_ss3(path)
    try:
        return read_r(path)
    except InputError as not_jabba:
        try:
            return read_ss3(path)
        except InputError:
            raise not_jabba from None
