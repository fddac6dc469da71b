"""Progress on standard error: a bar where it can be redrawn, and a few plain lines elsewhere."""

import sys

from tqdm import tqdm

#: A line is due after this many seconds, and then each time the wait doubles, up to the longest.
_FIRST_WAIT, _LONGEST_WAIT = 5, 600


def progress_bar(activity: str, total: int | None, unit: str, shown: bool) -> tqdm:
    """A bar for ``total`` steps. ``activity`` reads like "Sampling", and ``unit`` like "fit"."""
    if _can_redraw():
        from tqdm.auto import tqdm as bar
    else:
        bar = _Lines
    return bar(total=total, desc=activity, unit=unit, disable=not shown, leave=False)


def notice(text: str) -> None:
    """Print a line without breaking a bar."""
    if sys.stderr is not None:
        tqdm.write(text, file=sys.stderr)


def _can_redraw() -> bool:
    return "ipykernel" in sys.modules or sys.stderr is None or sys.stderr.isatty()


class _Lines(tqdm):
    """Says what has started, and from time to time how far it has come."""

    _due = 0.0

    def display(self, msg: str | None = None, pos: int | None = None) -> bool:
        seconds = self.format_dict["elapsed"]
        if msg is None and seconds >= self._due:  # tqdm gives a message only to wipe a bar
            print(self._line(seconds), file=sys.stderr, flush=True)
            self._due = seconds + min(max(seconds, _FIRST_WAIT), _LONGEST_WAIT)
        return False

    def clear(self, nolock: bool = False) -> None:
        """A line stays."""

    def _line(self, seconds: float) -> str:
        if not self._due:
            count = f" {self.total:,} {self.unit}{'s' * (self.total != 1)}" if self.total else ""
            return f"{self.desc}{count}"
        done = f"{self.n:,} of {self.total:,}" if self.total else f"{self.n:,}"
        notes = f", {self.postfix}" if self.postfix else ""
        return f"{self.desc}: {done} after {self.format_interval(seconds)}{notes}"
