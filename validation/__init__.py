"""Comparisons with R and with the papers, and benchmarks: ``python -m validation``."""
