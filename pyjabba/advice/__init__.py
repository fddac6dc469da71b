"""Catch advice: a harvest rule, applied to the draws of a fit."""
