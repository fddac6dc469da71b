"""What a batch returns: its results by name, and how each fit went."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from pyjabba.errors import SamplerError
from pyjabba.results.fit import JabbaFit, load_fit

_FAILURES_NAMED = 5


@dataclass(frozen=True, kw_only=True, slots=True)
class Outcome:
    """How one fit went."""

    seed: int | None
    #: The result, unless it failed or is a fit that stays on disk.
    value: object = None
    #: Where the fit is saved.
    path: Path | None = None
    seconds: float | None = None
    #: The class name and text of each warning.
    warnings: tuple[tuple[str, str], ...] = ()
    error: str | None = None
    traceback: str | None = None
    resumed: bool = False

    @property
    def status(self) -> str:
        if self.error is not None:
            return "failed"
        return "resumed" if self.resumed else "done"


class Fits(Mapping[Any, Any]):
    """The results of ``fit_many`` by name, in the order of the inputs, without any that failed.

    In all but a small batch, a fit in an output folder is read each time it is asked for, so a
    loop over ``values()`` holds one at a time. ``dict(fits)`` loads them all.
    """

    def __init__(self, outcomes: Mapping[Hashable, Outcome]) -> None:
        self._outcomes = dict(outcomes)
        self._finished = {name: o for name, o in outcomes.items() if o.error is None}

    def __getitem__(self, name: Hashable) -> Any:
        outcome = self._finished[name]
        on_disk = outcome.value is None and outcome.path
        return load_fit(on_disk) if on_disk else outcome.value

    def __contains__(self, name: object) -> bool:
        return name in self._finished

    def __iter__(self) -> Iterator[Any]:
        return iter(self._finished)

    def __len__(self) -> int:
        return len(self._finished)

    def __repr__(self) -> str:
        resumed = sum(outcome.resumed for outcome in self._finished.values())
        return f"<Fits: {len(self)} finished ({resumed} resumed), {len(self.failures)} failed>"

    def after(self, earlier: Mapping[Any, JabbaFit]) -> "Fits":
        """These results, preceded by fits that were made before the batch."""
        first = {name: Outcome(seed=fit.run.seed, value=fit) for name, fit in earlier.items()}
        return Fits(first | self._outcomes)

    @property
    def failures(self) -> dict[Hashable, str]:
        """Why each failed fit failed."""
        return {name: o.error for name, o in self._outcomes.items() if o.error is not None}

    @property
    def log(self) -> pd.DataFrame:
        """A row for each input: status, seed, seconds, warnings, error, traceback and path."""
        columns = ["status", "seed", "seconds", "warnings", "error", "traceback", "path"]
        rows = [
            {column: getattr(outcome, column) for column in columns}
            | {"warnings": " ".join(text for _, text in outcome.warnings)}
            for outcome in self._outcomes.values()
        ]
        names = pd.Index(list(self._outcomes), name="name", tupleize_cols=False)
        return pd.DataFrame(rows, index=names, columns=columns)


class BatchError(SamplerError):
    """Some fits of a batch failed. ``fits`` holds all the others."""

    def __init__(self, message: str, fits: Fits) -> None:
        super().__init__(message)
        self.fits = fits

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (str(self), self.fits)


def failure_report(outcomes: Mapping[Hashable, Outcome]) -> str | None:
    """The names, seeds and errors of the first few failures; None if there are none."""
    lines = [
        f"  {name!r} (seed {outcome.seed}): {outcome.error}"
        for name, outcome in outcomes.items()
        if outcome.error is not None
    ]
    if not lines:
        return None
    heading = f"{len(lines)} of {len(outcomes)} fits failed:"
    if len(lines) > _FAILURES_NAMED:
        lines[_FAILURES_NAMED:] = [f"  and {len(lines) - _FAILURES_NAMED} more, listed in fits.log"]
    return "\n".join([heading, *lines])
