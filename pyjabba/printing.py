"""Printing users' names on a terminal that may lack their letters, as under an ASCII locale."""

import sys
from typing import TextIO


def printable(text: str, stream: TextIO | None = None) -> str:
    """The text, with an escape such as \\u9baa for each letter that the stream cannot encode.

    The stream is standard output by default, so a ``__repr__`` that ends here can be printed.
    """
    encoding = getattr(stream or sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, errors="backslashreplace").decode(encoding)


def say(message: object, stream: TextIO | None = None) -> None:
    """Print, by default on standard output, whatever letters the message holds."""
    print(printable(str(message), stream), file=stream)
