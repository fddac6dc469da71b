"""How a command ends: tidily when it is told to stop, and leaving no process behind."""

import contextlib
import functools
import multiprocessing.util
import os
import signal
import sys
import threading
from collections.abc import Iterator
from types import FrameType

_TRACKERS = ("loky.backend.resource_tracker", "multiprocessing.resource_tracker")


class Stopped(KeyboardInterrupt):
    """A signal other than Ctrl-C asked the command to stop. Its number is the argument."""


@contextlib.contextmanager
def orderly_end() -> Iterator[None]:
    """Treat ``kill`` and a closed terminal like Ctrl-C, which stops workers and undoes a swap."""
    _stop_trackers_at_exit()
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    heeded = [x for x in numbers if signal.getsignal(x) == signal.SIG_DFL]  # nohup ignores one
    if threading.current_thread() is not threading.main_thread():
        heeded = []
    for number in heeded:
        signal.signal(number, _stop)
    try:
        yield
    finally:
        for number in heeded:
            signal.signal(number, signal.SIG_DFL)


def _stop(number: int, frame: FrameType | None) -> None:
    raise Stopped(number)


@functools.cache
def _stop_trackers_at_exit() -> None:
    """The low priority puts this after the workers have gone, and their semaphores too."""
    if os.name == "posix":
        multiprocessing.util.Finalize(None, _stop_trackers, exitpriority=-1000)


def _stop_trackers() -> None:
    """Worker pools start processes that tidy up after them, and that would end just after us."""
    import psutil

    trackers = [sys.modules[name]._resource_tracker for name in _TRACKERS if name in sys.modules]
    running = {tracker._pid: tracker for tracker in trackers if tracker._pid is not None}
    # Any other child may hold a tracker's pipe open, and the wait would never end.
    if running and all(child.pid in running for child in psutil.Process().children()):
        for tracker in running.values():
            with contextlib.suppress(OSError):
                tracker._stop()
