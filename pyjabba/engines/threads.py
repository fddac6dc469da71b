"""Running chains side by side.

Both samplers release the GIL, so threads suffice, and a script needs no ``__main__`` guard.
"""

import functools
import threading
from collections.abc import Sequence
from concurrent.futures import FIRST_EXCEPTION, CancelledError, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager
from contextvars import ContextVar
from typing import Protocol

from threadpoolctl import ThreadpoolController
from tqdm.auto import tqdm

#: Chains and their caller look up this often, to show progress and to heed Ctrl-C.
SECONDS_PER_LOOK = 0.1

#: Ctrl-C reaches only the main thread, which sets this to stop a fit that runs in another.
abandoned: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)


class Chain(Protocol):
    @property
    def iterations(self) -> int:
        """How many are done."""

    def run(self, stop: threading.Event) -> None:
        """Sample, and return early once ``stop`` is set."""


def run_chains(chains: Sequence[Chain], threads: int, bar: tqdm) -> None:
    """Run the chains, at most ``threads`` at a time. An error or Ctrl-C stops them all."""
    stop, before = threading.Event(), bar.n
    with ThreadPoolExecutor(threads) as pool:
        try:
            futures = [pool.submit(chain.run, stop) for chain in chains]
            while True:
                done, running = wait(futures, SECONDS_PER_LOOK, FIRST_EXCEPTION)
                if (event := abandoned.get()) and event.is_set():
                    raise CancelledError
                bar.update(before + sum(chain.iterations for chain in chains) - bar.n)
                if not running or any(future.exception() for future in done):
                    break
        finally:
            stop.set()
    for future in futures:
        future.result()


def one_blas_thread() -> AbstractContextManager[object]:
    """A threaded BLAS would compete with the chains, and make rounding depend on the cores."""
    return blas_libraries().limit(limits=1)


#: Found once. The search is slow, and can deadlock with an import in another thread.
blas_libraries = functools.cache(ThreadpoolController)
