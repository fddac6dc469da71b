"""Joining blocks into a model."""

import textwrap
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import groupby
from typing import Literal


@dataclass(frozen=True)
class Coordinate:
    """A quantity without bounds, such as log K, which ``coordinates.py`` turns into nodes."""

    name: str
    #: Where a chain starts, if it is given no starting value.
    start: str = "0"
    #: For a vector, the range of its index i.
    over: str = ""
    #: Tuned moves follow the "leading" ones and the "path", and carry the "led" ones along. They
    #: leave the "local" ones alone. A "variance" is the log of one that may stretch the rest.
    role: Literal["leading", "path", "led", "local", "variance"] = "led"
    #: What the plain text's one move, ``level``, adds to it.
    level: str = ""
    #: Whether it runs over years, so that swells can lift several at once.
    swells: bool = False


@dataclass(frozen=True)
class Block:
    """JAGS code about one thing."""

    model: str = ""
    #: Its constants, and the zeros and ones whose "observation" applies a prior.
    data: str = ""
    coordinates: tuple[Coordinate, ...] = ()


def numbers(positions: Iterable[int]) -> str:
    """Positions from 0 as a JAGS vector from 1, such as "c(1:3, 7)"."""
    runs = [[*run] for _, run in groupby(enumerate(positions), lambda pair: pair[1] - pair[0])]
    ends = [dict.fromkeys((run[0][1] + 1, run[-1][1] + 1)) for run in runs]
    return f"c({', '.join(':'.join(map(str, pair)) for pair in ends)})" if runs else "1:0"


def section(keyword: str, blocks: Iterable[str]) -> str:
    """A "data" or "model" section, holding the blocks that are not empty."""
    body = "\n\n".join(_tidied(block) for block in blocks if block.strip())
    return f"{keyword} {{\n{textwrap.indent(body, '  ')}\n}}\n" if body else ""


def _tidied(block: str) -> str:
    """Without its margin, and without the lines that an option left empty."""
    return "\n".join(line for line in textwrap.dedent(block).splitlines() if line.strip())
