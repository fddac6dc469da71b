"""Results as tables in a notebook."""

import html
from collections.abc import Iterable

import pandas as pd


def notebook_html(title: str, parts: Iterable[str | pd.DataFrame]) -> str:
    """What a ``_repr_html_`` returns: a title, then sentences and tables, all of them escaped."""
    body = [
        f"<p>{html.escape(part)}</p>" if isinstance(part, str) else _table(part) for part in parts
    ]
    return f"<div><p><strong>{html.escape(title)}</strong></p>{''.join(body)}</div>"


def _table(table: pd.DataFrame) -> str:
    with pd.option_context("display.max_colwidth", None):
        # Those classes keep MathJax from reading the text between two dollar signs.
        return table.to_html(
            classes="tex2jax_ignore mathjax_ignore",
            border=0,
            na_rep="",
            index_names=False,
            float_format="{:.3g}".format,
        )
