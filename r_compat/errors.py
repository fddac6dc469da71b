"""The exceptions that r_compat raises."""


class FormatError(ValueError):
    """A file is damaged, too large, or not of the kind expected. The message says which."""
