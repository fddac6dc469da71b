"""The JAGS program, which JAGS calls its terminal: finding it, and running one chain in it.

Each run of a chain is one process, which reads a script in a scratch folder. That folder is its
working directory, so JAGS sees only plain relative names, wherever the folder and the program are.
Numbers go to JAGS in full, and come back with six significant digits.
"""

import contextlib
import functools
import importlib
import os
import re
import shutil
import subprocess
import sys
import threading
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import psutil

from pyjabba.base import Array, SamplerError, remove_abandoned_scratch, scratch_folder, writing_to
from pyjabba.engines.mcmc import SECONDS_PER_LOOK

#: The environment variables that say where JAGS is. The first also sets pyjags aside.
SETTING = "PYJABBA_JAGS"
JAGS_SETTINGS = (SETTING, "JAGS_HOME")

_DOWNLOAD = "https://sourceforge.net/projects/mcmc-jags/files"
_INSTALL = {
    "win32": f"Run the installer of JAGS 4.3 from {_DOWNLOAD}",
    "darwin": f"Run the installer of JAGS 4.3 from {_DOWNLOAD}, or run: brew install jags",
}
_INSTALL_ELSEWHERE = "Install your system's package of JAGS 4.3, as with: sudo apt install jags"
#: A program that was started from a Mac's desktop has none of these on its PATH.
_UNIX_HOMES = ("/usr/local", "/opt/homebrew", "/opt/local")
_SECONDS_TO_GREET = 30


class Terminal(NamedTuple):
    """A JAGS program that has been seen to start."""

    path: Path
    version: str


def setting(name: str) -> str:
    """An environment variable's value, without the quotes that Windows's ``set`` leaves in it."""
    return os.environ.get(name, "").strip().strip('"')


def find_terminal() -> Terminal:
    """The program that a setting names, or else the first that works in the usual places."""
    for name in JAGS_SETTINGS:
        if place := setting(name):
            return _named_by(name, place)
    faults = []
    for path in dict.fromkeys(filter(None, map(_program_at, _usual_places()))):
        try:
            return _greeted(path)
        except SamplerError as error:
            faults.append(str(error))
    found = " ".join(faults) or "Neither pyjags nor the JAGS program was found."
    raise SamplerError(
        f"JAGS is not available. {found} {_INSTALL.get(sys.platform, _INSTALL_ELSEWHERE)}. If it "
        f"is installed in an unusual place, set the environment variable {SETTING} to its folder. "
        'A stock can also be fitted with engine="nuts", which needs no JAGS.'
    )


def _named_by(name: str, place: str) -> Terminal:
    try:
        if (path := _program_at(place)) is None:
            raise SamplerError("There is no JAGS program there.")
        return _greeted(path)
    except SamplerError as error:
        raise SamplerError(
            f"The environment variable {name} is set to {place}. {error} Set it to the folder "
            "in which JAGS 4.3 is installed, or remove it."
        ) from error


def _usual_places() -> list[str]:
    if sys.platform != "win32":
        return ["jags", *_UNIX_HOMES]
    roots = [os.environ.get(name) for name in ("PROGRAMFILES", "LOCALAPPDATA")]
    folders = [x for root in roots if root for x in Path(root, "JAGS").glob("JAGS-4.*")]
    newest_first = sorted(folders, key=lambda x: _numbers(x.name), reverse=True)
    return [*_registered_homes(), *map(str, newest_first), "jags-terminal", "jags"]


def _registered_homes() -> list[str]:
    """The folders that JAGS 4's installer put in the Windows registry, newest first, as rjags."""
    registry: Any = importlib.import_module("winreg")
    homes = []
    for hive in (registry.HKEY_CURRENT_USER, registry.HKEY_LOCAL_MACHINE):
        for view in (registry.KEY_WOW64_64KEY, registry.KEY_WOW64_32KEY):
            opened = functools.partial(registry.OpenKey, access=registry.KEY_READ | view)
            with contextlib.suppress(OSError), opened(hive, r"SOFTWARE\JAGS") as parent:
                count = registry.QueryInfoKey(parent)[0]
                for name in (registry.EnumKey(parent, i) for i in range(count)):
                    with contextlib.suppress(OSError), opened(parent, name) as key:
                        homes.append((name, registry.QueryValueEx(key, "InstallDir")[0]))
    homes.sort(key=lambda home: _numbers(home[0]), reverse=True)
    return [folder for name, folder in homes if name.startswith("JAGS-4.")]


def _numbers(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", version)]


def _program_at(place: str) -> Path | None:
    """The program, given its file, its name on the PATH, or the folder of its installation."""
    name = "jags-terminal.exe" if sys.platform == "win32" else "jags"
    given = Path(os.path.expanduser(place))  # noqa: PTH111, since Path's raises for "~nobody"
    paths = [Path(shutil.which(place) or given)]
    paths += [given / folder / name for folder in ("x64/bin", "bin", ".")]
    # jags.bat would need a shell. All that it adds to the program is in ``_start``.
    paths = [x.with_name(name) if x.suffix.lower() == ".bat" else x for x in paths]
    return next((x.absolute() for x in paths if os.path.isfile(x)), None)  # noqa: PTH113


@functools.cache
def _greeted(path: Path) -> Terminal:
    """Start a program with nothing to do, and read from its greeting whether it will serve."""
    remove_abandoned_scratch()
    with _start(path, stderr=subprocess.STDOUT) as process:
        try:
            said = process.communicate(timeout=_SECONDS_TO_GREET)[0].decode(errors="replace")
        except subprocess.TimeoutExpired:
            said = ""
    version = re.search(r"Welcome to JAGS (\d[\d.]*)", said)
    if version is None:
        answer = (
            f'It said "{" ".join(said.split())[:200]}".' if said.strip() else "It said nothing."
        )
        raise SamplerError(f"{path} does not start as JAGS does. {answer}")
    if not [4, 3] <= _numbers(version[1]) < [5]:
        raise SamplerError(f"{path} is JAGS {version[1]}, and pyjabba needs JAGS 4.3.")
    if not all(f"{module}: ok" in said for module in ("basemod", "bugs")):
        raise SamplerError(f"{path} cannot load its modules basemod and bugs.")
    return Terminal(path, version[1])


@contextlib.contextmanager
def _start(path: Path, *arguments: str, **options: Any) -> Iterator["subprocess.Popen[bytes]"]:
    """A process that does not outlast the block."""
    if sys.platform == "win32":
        modules = {"LTDL_LIBRARY_PATH": str(path.parent.with_name("modules"))}
        options |= {"env": os.environ | modules, "creationflags": subprocess.CREATE_NO_WINDOW}
    try:
        process = subprocess.Popen(
            [path, *arguments], stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, **options
        )
    except OSError as error:
        raise SamplerError(f"{path} cannot be run ({error.strerror}).") from error
    with process:
        try:
            yield process
        finally:
            _kill(process)


def _kill(process: "subprocess.Popen[bytes]") -> None:
    """End a process and its children, since the program may be a script that starts JAGS."""
    if process.poll() is None:
        with contextlib.suppress(psutil.Error):
            for child in psutil.Process(process.pid).children(recursive=True):
                child.kill()
        process.kill()


# One chain.


class TerminalError(Exception):
    """JAGS's own report of why it stopped."""


#: JAGS prints a mark after so many iterations. If its caller has died, that ends it too.
_ITERATIONS_PER_MARK = 20
_NOTICES = re.compile(r"^(WARNING: |NOTE: )?(Stopping )?adaptation.*", re.I | re.M)


@dataclass
class JagsRun:
    """One run of one chain, in iterations: those that tune it, those recorded, and those done."""

    tune: int
    recorded: int
    thin: int
    #: The nodes to record.
    names: Sequence[str]
    done: int = 0


class TerminalChain:
    """A chain whose runs are made by the JAGS program."""

    def __init__(
        self, path: Path, text: str, data: Mapping[str, object], start: Mapping[str, object]
    ) -> None:
        self._path, self._text, self._data, self._state = path, text, data, dict(start)

    def sample(self, run: JagsRun, stop: threading.Event) -> dict[str, Array]:
        if stop.is_set():
            return {}
        data = _dumped(self._data)
        files = {"model.txt": self._text, "data.txt": data, "start.txt": _dumped(self._state)}
        files["script.txt"] = _script(run, has_data=bool(data))
        with scratch_folder() as folder:
            with writing_to(f"to {folder}"):
                for name, text in files.items():
                    (folder / name).write_text(text, encoding="utf-8")
            status = self._exit_status(folder, run, stop)
            if stop.is_set():
                return {}
            draws = _read(folder / "draws.txt") if status == 0 else {}
            if draws.keys() != set(run.names):
                raise self._failure(folder, status)
            self._state |= _read(folder / "state.txt")
        self._state.pop(".RNG.seed", None)  # a further run goes on from the generator's state
        run.done = run.tune + run.recorded
        return draws

    def state(self) -> dict[str, Array]:
        return {name: x for name, x in self._state.items() if isinstance(x, np.ndarray)}

    def _exit_status(self, folder: Path, run: JagsRun, stop: threading.Event) -> int:
        """Run the script to its end, or until ``stop`` is set."""
        with (
            (folder / "errors.txt").open("wb") as errors,
            _start(self._path, "script.txt", cwd=folder, stderr=errors) as process,
        ):
            counting = threading.Thread(target=_count_marks, args=(process.stdout, run))
            counting.start()
            while counting.is_alive():
                counting.join(SECONDS_PER_LOOK)
                if stop.is_set():
                    _kill(process)
            return process.wait()

    def _failure(self, folder: Path, status: int) -> Exception:
        said = (folder / "errors.txt").read_text(encoding="utf-8", errors="replace")
        if report := _NOTICES.sub("", said).strip():
            return TerminalError(report)
        return SamplerError(
            f"{self._path} ended with status {status}, and left neither its draws nor a reason. "
            f"Check that there is free memory, and free space in {folder.parent}."
        )


def _script(run: JagsRun, has_data: bool) -> str:
    marks = f"by({_ITERATIONS_PER_MARK})"
    lines = ['model in "model.txt"'] + [
        'data in "data.txt"'
    ] * has_data  # JAGS refuses an empty file
    lines += ["compile", 'parameters in "start.txt"', "initialize"]
    # A plain "adapt" would skip these iterations where no sampler needs tuning.
    lines += [f"forceadapt {run.tune}, {marks}"] if run.tune else []
    lines += [f"monitor {name}, thin({run.thin})" for name in run.names]
    lines += [f"update {run.recorded}, {marks}"]
    # The draws are written last, so that if they are whole, so is the state.
    return "\n".join([*lines, 'parameters to "state.txt"', 'monitors to "draws.txt"', "exit\n"])


def _count_marks(output: IO[bytes], run: JagsRun) -> None:
    """Turn JAGS's marks of progress into iterations, until it ends."""
    while said := os.read(output.fileno(), 4096):
        marks = said.count(b"+") + said.count(b"*")
        run.done = min(run.done + marks * _ITERATIONS_PER_MARK, run.tune + run.recorded)


# R's "dump" format, in which JAGS reads and writes arrays. Their first index varies fastest.


def _dumped(values: Mapping[str, object]) -> str:
    lines = []
    for name, value in values.items():
        if isinstance(value, str):
            lines.append(f'"{name}" <- "{value}"')
        elif (array := np.atleast_1d(np.asarray(value, dtype=float))).size:
            # A float's repr is exact. JAGS would read a number without a point as 32 bits.
            cells = ",".join(map(repr, array.ravel(order="F").tolist()))
            cells, shape = re.sub("nan|-?inf", "NA", cells), ",".join(map(str, array.shape))
            lines.append(f'"{name}" <- structure(c({cells}), .Dim = c({shape}))')
    return "".join(f"{line}\n" for line in lines)


_ARRAY = re.compile(
    r"""[`"](?P<name>[\w.]+)[`"]\ (?:<-|=)\s+
    (?: structure\(c\((?P<cells>[^)]*)\),\ \.Dim\ =\ (?:structure\()?c\((?P<shape>[^)]*)\)
      | c\((?P<vector>[^)]*)\)
      | (?P<number>[-+.\w]+)\n )""",
    re.VERBOSE,
)


def _read(path: Path) -> dict[str, Array]:
    """The whole arrays in a file that JAGS wrote, with NaN for NA; none if there is no file."""
    arrays = {}
    for found in _ARRAY.finditer(path.read_text(encoding="utf-8") if path.exists() else ""):
        cells = found["cells"] or found["vector"] or found["number"]
        values = np.fromstring(cells.replace("NA", "nan").replace("L", ""), sep=",")
        arrays[found["name"]] = values.reshape(_numbers(found["shape"] or "") or -1, order="F")
    return arrays
