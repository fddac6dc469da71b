"""The exceptions that r_compat raises."""


class FormatError(ValueError):
    """A file is damaged, too large, or not of the kind expected. The message says which."""


class RUnavailableError(RuntimeError):
    """R, rpy2 or an R package is missing or will not load. The message says what to install."""


class RError(RuntimeError):
    """R stopped with an error, or its process died. The message is R's own."""
