"""Joining blocks into a model."""

import textwrap
from collections.abc import Iterable


def section(keyword: str, blocks: Iterable[str]) -> str:
    """A "data" or "model" section, holding the blocks that are not empty."""
    body = "\n\n".join(textwrap.dedent(block).strip() for block in blocks if block.strip())
    return f"{keyword} {{\n{textwrap.indent(body, '  ')}\n}}\n" if body else ""
