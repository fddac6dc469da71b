"""Fits from pyjabba and R, and Stock Synthesis runs, side by side."""
