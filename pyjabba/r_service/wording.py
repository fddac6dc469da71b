"""pyjabba's names and messages, as an R user writes them."""

import functools
import inspect
import re

import pyjabba

_FUNCTIONS = ("build_jabba", "fit_jabba", "hindcast_jabba", "fw_jabba", "catch_advice")
_PHRASES = {
    "True": "TRUE",
    "False": "FALSE",
    "None": "NULL",
    "true or false": "TRUE or FALSE",
    "range(1, 6)": "1:5",
    "Pass fit.input as jbinput": "Pass the input that it was fitted to",
    "fit.mixing": "the report of write_report",
    "jb.fit_jabba(fit.input)": "pyjabba::fit_jabba",
}
#: Text in single quotes is the user's own, and so is a word that is part of a path.
_QUOTED = r"(?<!\w)'[^'\n]*'(?!\w)"
_BEFORE, _AFTER = r"(?<![\w/\\.-])", r"(?![\w/\\-]|\.\w)"


def r_name(argument: str) -> str:
    """R JABBA parts words with dots, except in the names of its bounds."""
    return argument if "_bound" in argument else argument.replace("_", ".")


def in_r_words(message: str) -> str:
    """A message with R's argument names and constants."""
    words = _words()
    choices = "|".join(map(re.escape, sorted(words, key=len, reverse=True)))
    return re.sub(
        f"{_QUOTED}|{_BEFORE}(?:{choices}){_AFTER}", lambda x: words.get(x[0], x[0]), message
    )


@functools.cache
def _words() -> dict[str, str]:
    signatures = (inspect.signature(getattr(pyjabba, function)) for function in _FUNCTIONS)
    names = [name for signature in signatures for name in signature.parameters]
    return {name: r_name(name) for name in names if r_name(name) != name} | _PHRASES
