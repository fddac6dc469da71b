"""The ``plot`` decorator: a plot's signature, its help, and what it does if it does not apply."""

import functools
import inspect
import textwrap
from collections.abc import Callable, Sequence
from inspect import Parameter, Signature
from typing import ParamSpec, cast

import pandas as pd
from matplotlib.figure import Figure

from pyjabba import checks
from pyjabba.errors import InputError, MissingResultError, warn
from pyjabba.plots import r_calls, style
from pyjabba.plots.options import Options

P = ParamSpec("P")


def plot(function: Callable[P, Figure]) -> Callable[P, Figure]:
    """Add the shared keywords and R's arguments. One of R's plots only warns if it does not apply.

    ``inspect.unwrap`` gives the function that raises ``MissingResultError`` instead.
    """
    name, in_r = function.__name__, r_calls.formals(function.__name__)
    declared = inspect.signature(function).parameters.values()
    own = [p.name for p in declared if p.kind is p.POSITIONAL_OR_KEYWORD]
    known = {p.name: p for p in declared if p.kind is not p.VAR_KEYWORD}
    known |= inspect.signature(Options).parameters
    signature = _signature(known, in_r or own)

    @functools.wraps(function)
    def checked(*args: object, **kwargs: object) -> Figure:
        order = r_calls.positional_names(own, in_r, args)
        if len(args) > len(order):
            raise InputError(f"{name} takes at most {len(order)} arguments by position.")
        given = dict(zip(order, args, strict=False))
        for twice in given.keys() & kwargs.keys():
            raise InputError(f"{name} was given {twice} twice, by position and by name.")
        given |= {x: kwargs.pop(x) for x in list(kwargs) if x in signature.parameters}
        checks.complete_keywords(kwargs, [x for x in in_r if x not in given], name)
        checks.known_names(kwargs, signature.parameters, f"argument of {name}")
        given = r_calls.translated(given | kwargs, list(known))
        try:
            return cast(Callable[..., Figure], function)(**given)
        except MissingResultError as error:
            # R's scripts draw every plot for every fit. A table is a deliberate choice.
            if not in_r or isinstance(given[own[0]], pd.DataFrame):
                raise
            warn(f"{name} drew nothing. {error}")
            return _notice(str(error))

    checked.__signature__ = signature  # type: ignore[attr-defined]
    shared = inspect.cleandoc(Options.__doc__ or "").replace("\n", "\n    ")
    checked.__doc__ = f"{inspect.getdoc(function)}\n\n{shared}"
    return cast(Callable[P, Figure], checked)


def _signature(known: dict[str, Parameter], positional: Sequence[str]) -> Signature:
    either = Parameter.POSITIONAL_OR_KEYWORD
    first = [known.get(x) or Parameter(x, either, default=None) for x in positional]
    rest = [p.replace(kind=p.KEYWORD_ONLY) for x, p in known.items() if x not in positional]
    return Signature([*(p.replace(kind=either) for p in first), *rest], return_annotation=Figure)


def _notice(reason: str) -> Figure:
    """What stands in for a plot that does not apply, so that a script can still save it."""
    figure = style.blank(6, 1.2)
    text = style.literal(textwrap.fill(reason, 75))
    figure.text(0.5, 0.5, text, ha="center", va="center", color=style.MUTED, fontsize=9)
    return figure
