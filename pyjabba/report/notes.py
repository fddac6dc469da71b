"""The warnings of a run, kept for its report with what each concerns."""

import contextlib
import warnings
from collections.abc import Iterator

from pyjabba.errors import BLAMED, JabbaWarning


class Notes:
    """It hears pyjabba's warnings even where the caller's filters hide them."""

    def __init__(self) -> None:
        #: What each message concerns.
        self.messages: dict[str, list[str]] = {}
        self._subject = ""

    @contextlib.contextmanager
    def about(self, subject: str) -> Iterator[None]:
        """Say what the block's warnings concern."""
        earlier, self._subject = self._subject, subject
        try:
            yield
        finally:
            self._subject = earlier

    @contextlib.contextmanager
    def listening(self) -> Iterator[None]:
        """Note the block's warnings. Each is raised again for the caller, once, when it ends."""
        caught: dict[str, tuple[type[Warning], str, int]] = {}

        def note(
            message: Warning | str,
            category: type[Warning],
            filename: str,
            lineno: int,
            *_: object,
            **__: object,
        ) -> None:
            caught.setdefault(str(message), (category, filename, lineno))
            if issubclass(category, JabbaWarning):
                self._add(str(message))

        try:
            with warnings.catch_warnings(action="always", category=JabbaWarning):
                warnings.showwarning = note  # type: ignore[assignment]
                yield
        finally:
            for text, (category, filename, line) in caught.items():
                warnings.warn_explicit(text, category, filename, line)

    def _add(self, message: str) -> None:
        subjects = self.messages.setdefault(message, [])
        if (subject := BLAMED.get() or self._subject) not in subjects:
            subjects.append(subject)
