"""Settings for a process that runs pyjabba and nothing else. A user's own is left alone."""

import atexit
import gc
import os

#: New objects between collections. At Python's own rate, imports and figures set off hundreds.
#: The first collection waits longer, since what the imports make is never garbage.
_GARBAGE_THRESHOLD, _FIRST_THRESHOLD = 100_000, 600_000


def tune_process() -> None:
    """Call this before the numerical libraries are imported."""
    gc.set_threshold(_FIRST_THRESHOLD)
    gc.callbacks.append(lambda *_: gc.set_threshold(_GARBAGE_THRESHOLD))
    atexit.register(gc.freeze)  # spares the last collection, of memory that is about to be freed
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its threads would spin beside the chains
