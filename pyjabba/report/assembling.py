"""What the sections share in putting their blocks together."""

import dataclasses
from collections.abc import Iterable, Iterator

from pyjabba.errors import MissingResultError, warn
from pyjabba.plots.gallery import Exhibit
from pyjabba.report.blocks import Block, FigureFile, Table


def captioned(name: str | None, blocks: Iterable[Block]) -> Iterator[Block]:
    """The blocks, with a scenario's name in each caption, so that it can be quoted alone."""
    for block in blocks:
        if name is not None and isinstance(block, Table):
            yield dataclasses.replace(block, caption=f"{block.caption} {name}.")
        elif name is not None and isinstance(block, Exhibit):
            yield block._replace(caption=f"{block.caption} {name}.")
        else:
            yield block


def filed(exhibits: Iterable[Exhibit], but: Iterable[str] = ()) -> Iterator[Block]:
    """Figures that are only written to their files, except those that are named."""
    return (x if x.name in but else FigureFile(x) for x in exhibits)


def as_far_as_known(blocks: Iterable[Block]) -> Iterator[Block]:
    """The blocks, up to one that needs draws which R did not save."""
    try:
        yield from blocks
    except MissingResultError as error:
        warn(f"Part of the report is left out. {error}")
