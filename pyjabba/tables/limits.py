"""The largest tables that pyjabba reads."""

from pyjabba.errors import InputError

MAX_FILE_MB = 50
MAX_UNPACKED_MB = 200
MAX_YEARS = 1000
MAX_SERIES = 200
# One table may hold 200 fleets, 200 indices and their standard errors, with room for notes.
MAX_COLUMNS = 1000
MAX_LINES = 2_000_000
MAX_CELLS = 20_000_000


def enforce(source: str, found: float, limit: int, unit: str) -> None:
    """Refuse a table that is beyond a limit. ``unit`` reads like "columns"."""
    if found > limit:
        raise InputError(
            f"There are more than {limit:,} {unit} in {source}, which is the limit for a table. "
            "Keep only the rows and columns that are needed."
        )
