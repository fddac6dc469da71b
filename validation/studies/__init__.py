"""One module per study. Each has a docstring and ``run(quick: bool) -> bool``."""
