"""Sphinx's settings for ``make docs``: the manual, and an API reference from the docstrings."""

import inspect
from collections import defaultdict
from typing import cast

from sphinx.application import Sphinx

import pyjabba

project, release = "pyjabba", pyjabba.__version__
copyright = "The pyjabba developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
myst_heading_anchors = 4
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True


def list_public_names(app: Sphinx, page: str, source: list[str]) -> None:
    """Fill the API page from ``pyjabba.__all__``, with a section for each part of the package."""
    if page != "api":
        return
    parts = defaultdict(list)
    for name in pyjabba.__all__:
        item = getattr(pyjabba, name)
        entry = "autoclass:: {}\n   :members:" if inspect.isclass(item) else "autofunction:: {}"
        parts[item.__module__.split(".")[1]].append(".. " + entry.format(f"pyjabba.{name}"))
    for part, entries in sorted(parts.items()):
        source[0] += (
            f"\n## {part.capitalize()}\n\n```{{eval-rst}}\n" + "\n\n".join(entries) + "\n```\n"
        )


def keep_bars(app: Sphinx, *details: object) -> None:
    """In a docstring, |x| is an absolute value and not a substitution."""
    lines = cast(list[str], details[-1])
    lines[:] = [line.replace("|", r"\|") for line in lines]


def setup(app: Sphinx) -> None:
    app.connect("source-read", list_public_names)
    app.connect("autodoc-process-docstring", keep_bars)
