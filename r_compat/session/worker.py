"""The child process: starts R, carries out the request in the current folder, and exits.

It runs as a script and imports little, so that its memory and start-up time are mostly R's.
"""

import contextlib
import os
import shutil
import sys
import threading
import time
from pathlib import Path

import psutil


def _exit_with_parent(pid: int, folder: Path) -> None:
    """End however the parent ends, even when it is killed.

    This polls, because on Windows a thread that waits on standard input hangs the loading of R.
    """
    with contextlib.suppress(psutil.NoSuchProcess):
        parent = psutil.Process(pid)
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.2)
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(1)


def _peak_bytes() -> int:
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, ru_maxrss starts from the parent's peak
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def main() -> None:
    parent = int(sys.argv[1])
    threading.Thread(target=_exit_with_parent, args=(parent, Path.cwd()), daemon=True).start()
    from rpy2 import rinterface
    from rpy2.rinterface_lib import callbacks

    callbacks.consolewrite_print = callbacks.consolewrite_warnerror = lambda text: print(
        text, end="", file=sys.stderr, flush=True
    )
    rinterface.initr()
    Path("started").touch()
    # What rpy2 said while loading would pass for R's last words.
    os.ftruncate(2, 0)
    os.lseek(2, 0, os.SEEK_SET)
    rinterface.baseenv["source"](str(Path(__file__).with_name("serve.R")))
    Path("peak").write_text(str(_peak_bytes()))


if __name__ == "__main__":
    main()
