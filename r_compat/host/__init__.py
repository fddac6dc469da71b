"""The Python side of the R package in ``r_compat/package``: installing it, and serving it."""
