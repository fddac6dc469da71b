"""Carrying warnings from the thread or process that ran a fit to the caller."""

import builtins
import contextlib
import functools
import threading
import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextvars import ContextVar

from pyjabba import errors
from pyjabba.batch.outcomes import Outcome

_MESSAGES_SHOWN, _NAMES_SHOWN = 10, 5

_heard: ContextVar[list[tuple[str, str]] | None] = ContextVar("heard", default=None)
_installing = threading.Lock()


class _WhileListening(type):
    def __subclasscheck__(cls, subclass: type) -> bool:
        return _heard.get() is not None


class _AnyWarningOfAFit(Warning, metaclass=_WhileListening):
    """In a filter, this matches every warning of a listening thread, and no other."""


@contextlib.contextmanager
def listening() -> Iterator[list[tuple[str, str]]]:
    """Collect this thread's warnings as (class name, text).

    ``warnings.catch_warnings`` swaps global state, so fits on several threads would hear each
    other. The filter and hook used here do nothing outside a listening thread.
    """
    with _installing:
        warnings.simplefilter("always", _AnyWarningOfAFit)
        if getattr(warnings.showwarning, "func", None) is not _show:
            warnings.showwarning = functools.partial(_show, warnings.showwarning)
    heard: list[tuple[str, str]] = []
    token = _heard.set(heard)
    try:
        yield heard
    finally:
        _heard.reset(token)


def _show(usual: Callable[..., None], message: object, category: type, *place: object) -> None:
    heard = _heard.get()
    if heard is None:
        usual(message, category, *place)
        return
    known = next(base for base in category.__mro__ if _category(base.__name__) is base)
    if (known.__name__, str(message)) not in heard:
        heard.append((known.__name__, str(message)))


def _category(name: str) -> type[Warning]:
    """Only pyjabba's and Python's own classes are looked up, since names also come from files."""
    found = getattr(errors, name, None) or getattr(builtins, name, None)
    return found if isinstance(found, type) and issubclass(found, Warning) else UserWarning


def repeat_warnings(outcomes: Mapping[Hashable, Outcome]) -> None:
    """Issue each distinct warning once, naming its fits. A flood of one class is cut short."""
    by_class: dict[str, dict[str, list[Hashable]]] = {}
    for name, outcome in outcomes.items():
        for category, text in outcome.warnings:
            by_class.setdefault(category, {}).setdefault(text, []).append(name)
    for category, messages in by_class.items():
        for text, names in list(messages.items())[:_MESSAGES_SHOWN]:
            errors.warn(f"{_listed(names)}: {text}", _category(category))
        rest = {name: None for names in list(messages.values())[_MESSAGES_SHOWN:] for name in names}
        if rest:
            text = f"{_listed(list(rest))}: further warnings of this kind are in fits.log."
            errors.warn(text, _category(category))


def _listed(names: list[Hashable]) -> str:
    shown = ", ".join(map(repr, names[:_NAMES_SHOWN]))
    more = f" and {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else ""
    return f"Fit{'s' * (len(names) > 1)} {shown}{more}"
