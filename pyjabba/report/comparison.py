"""``compare``, whose result can draw and save itself."""

from pyjabba.comparison.comparing import FILES, Comparison, compare

__all__ = ["FILES", "Comparison", "compare"]
