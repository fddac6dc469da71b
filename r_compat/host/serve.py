"""Answering the requests of one R session. ``package/R/child.R`` describes the files."""

import _thread
import contextlib
import os
import shutil
import signal
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn

import psutil

#: Seconds between looks for a request: just after an answer, and once R has fallen quiet.
_EAGER, _PATIENT = 0.005, 0.05
_QUIET_AFTER = 2
#: How long an interrupted call has to tidy up.
_GRACE = 1.5


def end_with_r(folder: Path, r_process: int) -> None:
    """From now on, interrupt the main thread and exit when R says stop or ends, even if killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for R to interpret
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    threading.Thread(target=_watch, args=(folder, r_process), daemon=True).start()


def serve(folder: Path, answer: Callable[[Path, Path], None]) -> NoReturn:
    """Have ``answer`` read each request from its first path, and write a reply to its second."""
    request, unfinished = folder / "request.rds", folder / "answering.rds"
    while True:
        quiet = time.monotonic() + _QUIET_AFTER
        while not request.exists():
            time.sleep(_EAGER if time.monotonic() < quiet else _PATIENT)
        answer(request, unfinished)
        request.unlink()
        unfinished.replace(folder / "reply.rds")


def _watch(folder: Path, r_process: int) -> None:
    with contextlib.suppress(psutil.NoSuchProcess):
        r = psutil.Process(r_process)
        while r.is_running() and r.status() != psutil.STATUS_ZOMBIE and _is_wanted(folder):
            time.sleep(_PATIENT)
    if _is_wanted(folder):  # R was killed, and cannot tidy up
        shutil.rmtree(folder, ignore_errors=True)
    _thread.interrupt_main(signal.SIGTERM)
    time.sleep(_GRACE)
    os._exit(1)


def _is_wanted(folder: Path) -> bool:
    return folder.exists() and not (folder / "stop").exists()
