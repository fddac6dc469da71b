"""Sphinx's settings for ``make docs``: the manual, and an API reference from the docstrings."""

import inspect
import re
from fnmatch import fnmatchcase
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
# These members serve the package's own folders, and are no promise to users.
autodoc_default_options = {
    "exclude-members": "announced, as_fitted, at_biology, at_draw, biologies, builder, "
    "checked_model, doubt_unit, entries, index_series, is_signed, maturity_names, "
    "posterior_entries, resized, toml_tables, used_arguments"
}


def list_public_names(app: Sphinx, page: str, source: list[str]) -> None:
    """End each section of the reference with the docstrings of the names that it lists."""
    if page != "api":
        return
    opening, *sections = re.split(r"^(?=## )", source[0], flags=re.MULTILINE)
    left, source[0] = list(pyjabba.__all__), opening
    for section in sections:
        source[0] += section
        for pattern in re.findall(r"`([\w*]+)`", section):
            for name in [name for name in left if fnmatchcase(name, pattern)]:
                left.remove(name)
                source[0] += f"\n```{{eval-rst}}\n{directive(name)}\n```\n\n"


def directive(name: str) -> str:
    if inspect.isclass(getattr(pyjabba, name)):
        members = ":members:\n   :inherited-members: BaseException, dict, tuple"
        return f".. autoclass:: pyjabba.{name}\n   {members}"
    return f".. autofunction:: pyjabba.{name}"


def keep_bars(app: Sphinx, *details: object) -> None:
    """In a docstring, |x| is an absolute value and not a substitution."""
    lines = cast(list[str], details[-1])
    lines[:] = [line.replace("|", r"\|") for line in lines]


def setup(app: Sphinx) -> None:
    app.connect("source-read", list_public_names)
    app.connect("autodoc-process-docstring", keep_bars)
