"""Writing files safely: atomically, with a check before the work, and without live formulas.

``staged`` replaces a set of files together. Windows cannot replace a file that a program has open,
as Excel and Word keep theirs. ``prepare`` finds that out first. If it happens later all the same,
the new files are kept beside the earlier ones, and the error says where.
"""

import contextlib
import errno
import hashlib
import json
import os
import re
import secrets
import shutil
import socket
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO, TYPE_CHECKING, Self

import psutil

from pyjabba.base.errors import InputError, OutputError, warn
from pyjabba.base.names import PathLike, reachable, readable, require_legal, safe_name, short_digest

if TYPE_CHECKING:
    import pandas as pd

_FORMULA_START = re.compile(r"[\t\r]|\s*[=+\-@]")

#: A full disk may still take an empty file, or one small enough to live in the folder's index.
_PROBE_BYTES = 4096

#: What the paths in a folder can add to its own: a work folder, and the longest name of a file.
_ROOM = 320

#: Seconds before each further try. On Windows, a virus scanner holds each new file for a moment.
_PAUSES = (0.05, 0.2, 0.75) if sys.platform == "win32" else ()
_SHARING_VIOLATION = 32

_MACHINE = hashlib.sha256(os.fsencode(socket.gethostname())).hexdigest()[:6]
_SCRATCH = re.compile(rf"pyjabba-{_MACHINE}-(?P<process>\d{{1,9}})-[0-9a-f]{{8}}")

_CURES = {
    errno.ENOSPC: "Free some space, or choose another place.",
    errno.EDQUOT: "Free some space, or choose another place.",
    errno.EACCES: "Check its permissions and that no program has it open, or choose another place.",
}
_IN_USE = "another program has it open. Close it there, as in Excel or Word."

_HIDDEN, _SWAPPING = ".", "INCOMPLETE-"
_PLAN = "plan.json"

_NOTICE = """\
pyjabba was stopped while it replaced the results in the folder above, so they may mix two runs.
Run the command again to finish. Or, to have the earlier results back, move the files in "earlier"
to the folder above. Then delete this folder.
"""


@contextlib.contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path, which replaces ``path`` only if the block succeeds."""
    require_legal(path)
    target = reachable(path, _ROOM)
    scratch = target.parent / f".{scratch_name()}.part{target.suffix}"
    try:
        with writing_to(path):
            target.parent.mkdir(parents=True, exist_ok=True)
            yield scratch
            with scratch.open("r+b") as file:
                os.fsync(file.fileno())  # a network disk may admit only now that it is full
        spare = Path(path).parent / f"{target.stem}-{_spare_label()}{target.suffix}"
        with _kept_if_refused(scratch, spare), writing_to(path):
            _require_replaceable(path)
            _move(scratch, target)
    finally:
        with contextlib.suppress(OSError, UnicodeEncodeError):
            scratch.unlink()


def _move(source: Path, target: Path, how: Callable[[Path, Path], Path] = Path.replace) -> Path:
    for pause in _PAUSES:
        with contextlib.suppress(PermissionError):
            return how(source, target)
        time.sleep(pause)
    return how(source, target)


def _spare_label() -> str:
    return f"new-{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(2)}"


@contextlib.contextmanager
def _kept_if_refused(work: Path, spare: Path) -> Iterator[None]:
    """If finished work may not replace what is there, move it to ``spare``, and say so."""
    try:
        yield
    except OutputError as error:
        if isinstance(error.__cause__, PermissionError):
            with contextlib.suppress(OSError):
                _move(work, reachable(spare, _ROOM))
                error.args = (f"{error} The new results are kept in {spare}.",)
        raise


@contextlib.contextmanager
def writing_to(place: PathLike) -> Iterator[None]:
    """Turn the system's refusal to write into an error that names the place and the cure."""
    try:
        os.fsencode(place)
    except UnicodeEncodeError as error:
        raise OutputError(
            f"Cannot write {place}: file names here are limited to {error.encoding}. Set the "
            "environment variable PYTHONUTF8 to 1, or choose another name."
        ) from error
    try:
        yield
    except OSError as error:
        cure = _CURES.get(error.errno or 0, "Choose another place.")
        in_use = getattr(error, "winerror", None) == _SHARING_VIOLATION
        reason = _IN_USE if in_use else f"{error.strerror or error}. {cure}"
        raise OutputError(readable(f"Cannot write {place}: {reason}")) from error


def require_writable(folder: PathLike, names: Iterable[str] = (), room: int = _PROBE_BYTES) -> None:
    """Find out, before any long work, that a folder can be made and these files put in it.

    ``room`` bytes are written, since free space says nothing of quotas. Nothing is left behind.
    """
    folder, names = Path(folder), list(names)
    for path in (folder, *(folder / name for name in names)):
        require_legal(path)
    with writing_to(f"to {folder}"):
        places = (folder, *folder.absolute().parents)
        nearest = next((x for x in places if os.path.lexists(reachable(x))), None)
        if nearest is None:
            raise OutputError(f"Cannot write to {folder}: there is no drive {folder.anchor}.")
        if not reachable(nearest).is_dir():
            raise OutputError(f"Cannot write to {folder}: {nearest} is not a folder.")
        for part in folder.parts:
            with contextlib.suppress(FileNotFoundError):
                reachable(nearest / part).lstat()  # refuses a name that is too long for the disk
        with _probe(nearest) as probe:
            probe.write(os.urandom(room))
            probe.flush()
            os.fsync(probe.fileno())
    for name in names:
        _require_replaceable(folder / name)


def _probe(folder: Path) -> IO[bytes]:
    """A file that vanishes when it is closed, or when the process is killed."""
    if sys.platform == "win32":  # where tempfile answers a denial with two billion more tries
        flags = os.O_RDWR | os.O_CREAT | os.O_EXCL | os.O_TEMPORARY
        return os.fdopen(os.open(reachable(folder / f".{scratch_name()}"), flags), "wb")
    return tempfile.TemporaryFile(dir=folder)


def _require_replaceable(path: PathLike) -> None:
    file = reachable(path)
    with writing_to(path):
        if file.is_dir() and not file.is_symlink():
            raise OutputError(f"Cannot write {path}: a folder has that name. Rename it.")
        if not file.exists():
            return
        if sys.platform == "win32" and not os.access(file, os.W_OK):
            raise PermissionError(errno.EACCES, "It is marked as read-only")
        with contextlib.suppress(FileNotFoundError, FileExistsError):
            _move(file, file, Path.rename)  # it changes nothing, but Windows refuses an open file


def refuse_overwrite(paths: Iterable[Path], force: bool) -> None:
    """Stop a command before it replaces a file, unless the user gave --force."""
    existing = next((path for path in paths if os.path.lexists(reachable(path))), None)
    if existing is not None and not force:
        raise InputError(f"{existing} already exists. Choose another place, or add --force.")


def scratch_name() -> str:
    """A new name that says which process on which machine is using it."""
    return f"pyjabba-{_MACHINE}-{os.getpid()}-{secrets.token_hex(4)}"


def is_abandoned(name: str) -> bool:
    """Whether a name holds the ``scratch_name`` of a process on this machine that has ended."""
    found = _SCRATCH.search(name)
    return found is not None and not psutil.pid_exists(int(found["process"]))


@contextlib.contextmanager
def scratch_folder() -> Iterator[Path]:
    """Yield a new private folder among the system's temporary files, and delete it afterwards."""
    with writing_to("temporary files"):
        folder = Path(tempfile.gettempdir(), scratch_name())
    try:
        with writing_to(f"to {folder.parent}"):
            folder.mkdir(0o700)  # on Windows, mkdtemp would retry a refusal almost for ever
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def remove_abandoned_scratch() -> None:
    """Delete the scratch folders of processes that were killed."""
    with contextlib.suppress(OSError):
        for folder in Path(tempfile.gettempdir()).glob("pyjabba-*"):
            if is_abandoned(folder.name):
                shutil.rmtree(folder, ignore_errors=True)


def file_digest(path: Path) -> str:
    """The SHA-256 of a file's contents."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def write_text(text: str, path: PathLike) -> Path:
    """Write text atomically, as UTF-8."""
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="replace")
    return Path(path)


def write_csv(table: "pd.DataFrame", path: PathLike, *, index: bool = True) -> Path:
    """Write a table atomically, quoting text that a spreadsheet would run as a formula.

    The file is UTF-8. Unless it is all ASCII, it starts with a byte-order mark, without which Excel
    garbles the other letters.
    """
    inert = table.rename(index=_inert, columns=_inert)
    inert.index.names = [_inert(name) for name in inert.index.names]
    for position, dtype in enumerate(inert.dtypes):
        if dtype.kind not in "biuf":
            inert.isetitem(position, inert.iloc[:, position].astype(object).map(_inert))
    text = inert.to_csv(index=index)
    with atomic_path(path) as scratch:
        scratch.write_bytes(text.encode("ascii" if text.isascii() else "utf-8-sig", "replace"))
    return Path(path)


def _inert(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA_START.match(cell) else cell


class FileLabel(str):
    """The ASSESSMENT_SCENARIO in a file's name, as R JABBA writes it.

    It keeps the separate names, since ("a_b", "c") reads the same as ("a", "b_c").
    """

    names: tuple[str, ...] = ()

    @classmethod
    def of(cls, names: Sequence[str]) -> Self:
        label = cls("_".join(map(safe_name, names)))
        label.names = tuple(names)
        return label


def claimed(label: str, folder: PathLike) -> str:
    """The label to use in a folder.

    The first pair of names to use a label there keeps it, and any other pair gains a digest.
    Only a label that can be read in two ways leaves a record, as a hidden file.
    """
    if not isinstance(label, FileLabel) or len(label.names) < 2 or label.count("_") < 2:
        return label
    owner = short_digest(repr(label.names))
    record = reachable(Path(folder, f".{label}.owner"))
    with writing_to(f"to {folder}"):
        record.parent.mkdir(parents=True, exist_ok=True)
        try:
            with record.open("x", encoding="ascii") as file:
                file.write(owner)
        except FileExistsError:
            if record.read_text("ascii", errors="replace") not in (owner, ""):
                return f"{label}-{owner}"
    return label


# Replacing a set of files together, so that no failure loses the earlier set.
#
# The new files are written in a hidden work folder inside their destination, and so on its disk.
# The folder itself is never renamed: it may hold the user's own files, or be a shell's directory.
#
# 1. Each earlier file gains a second name in the work folder, which takes no space.
# 2. The work folder takes a visible name. From here on, the new set is known to be whole.
# 3. Each new file is renamed over the earlier one, and then the obsolete files are removed.
# 4. The work folder is hidden again, and deleted.
#
# An error or Ctrl-C in step 3 puts the earlier files back. After a kill, ``prepare`` finishes it.


@contextlib.contextmanager
def staged(folder: PathLike, obsolete: Iterable[str] = (), *, force: bool = True) -> Iterator[Path]:
    """Yield an empty folder, whose files all move to ``folder`` if the block succeeds.

    Args:
        folder: The destination, which is made if need be. Other files in it are left alone.
        obsolete: Names of files there to remove in the same step, unless they are replaced.
        force: Whether files of the same names may be replaced. Hidden ones always may.

    Raises:
        OutputError: If anything cannot be written. The earlier files are then as they were. If the
            new ones are whole and may not replace them, they are kept in a folder "new-DATE-TIME".
    """
    folder = Path(folder)
    prepare(folder)
    swap = _Swap(folder, scratch_name())
    missing = [x for x in map(reachable, (folder, *folder.parents)) if not x.exists()]
    try:
        with writing_to(f"to {folder}"):
            swap.new.mkdir(parents=True)
        yield swap.new
        with _kept_if_refused(swap.new, folder / _spare_label()):
            swap.run(obsolete, force)
    except OutputError as error:
        message = readable(str(error)).replace(readable(swap.new), str(folder))
        unchanged = "" if missing or swap.visible.exists() else " No earlier result was replaced."
        raise OutputError(message + unchanged) from error.__cause__
    finally:
        shutil.rmtree(swap.hidden, ignore_errors=True)
        with contextlib.suppress(OSError):
            for path in missing:
                path.rmdir()  # only if nothing was put in it


def prepare(
    folder: PathLike, names: Iterable[str] = (), *, force: bool = True, earlier: Iterable[str] = ()
) -> None:
    """Before any long work, make sure that these files can and may be written in a folder.

    ``earlier`` names the other files of an earlier run, which the work will replace or remove.
    """
    folder, names = Path(folder), list(names)
    with writing_to(f"to {folder}"):
        _recover(folder)  # first, since what a killed process left may be what fills the disk
    require_writable(folder, names)
    refuse_overwrite((folder / name for name in names), force)
    if (listed := set(earlier)) and reachable(folder).is_dir():
        with writing_to(f"to {folder}"):
            files = [x.name for x in reachable(folder, _ROOM).iterdir() if x.is_file()]
        for name in sorted(listed.intersection(files)):
            _require_replaceable(folder / name)


def _recover(folder: Path) -> None:
    """Finish the swap of a process that was killed, and delete what it had half written."""
    for path in reachable(folder, _ROOM).glob(f"{_SWAPPING}pyjabba-*"):
        if is_abandoned(path.name):
            _Swap(folder, path.name.removeprefix(_SWAPPING)).resume()
    for path in reachable(folder, _ROOM).glob(f"{_HIDDEN}pyjabba-*"):
        if is_abandoned(path.name):
            with contextlib.suppress(OSError):  # another process may be tidying too
                shutil.rmtree(path) if path.is_dir() else path.unlink()


class _Swap:
    """The work folder of one replacement."""

    def __init__(self, folder: Path, name: str) -> None:
        #: The destination as messages name it, and as the system is asked for it.
        self.shown, self.folder = folder, reachable(folder, _ROOM)
        self.hidden, self.visible = (self.folder / f"{x}{name}" for x in (_HIDDEN, _SWAPPING))
        self.new = self.hidden / "new"

    def run(self, obsolete: Iterable[str], force: bool) -> None:
        with writing_to(f"to {self.shown}"):
            names = _names_in(self.new)
            refuse_overwrite((self.shown / x for x in names if not x.startswith(_HIDDEN)), force)
            removed = self._obsolete(set(obsolete), names)
            self._keep_earlier([*names, *removed])
            plan = {name: _stamp(self.folder / name) for name in [*names, *removed]}
            record = json.dumps({"before": plan, "removed": removed})
            (self.hidden / _PLAN).write_text(record, "ascii")
            (self.hidden / "README.txt").write_text(_NOTICE, "ascii")
            try:
                _move(self.hidden, self.visible)
                self._apply(names, removed)
                _move(self.visible, self.hidden)
            except BaseException:
                if self.visible.exists():
                    self._undo(names, removed)
                    _move(self.visible, self.hidden)
                raise

    def resume(self) -> None:
        """Finish for a killed process, sparing any file that has been changed since."""
        try:
            plan = json.loads((self.visible / _PLAN).read_bytes())
            names, earlier = _names_in(self.visible / "new"), _names_in(self.visible / "earlier")
        except (FileNotFoundError, ValueError):  # it was being undone, or the user has been here
            return

        def is_untouched(name: str) -> bool:
            return _stamp(self.folder / name) in (None, plan["before"].get(name))

        removed = [name for name in earlier if name in plan["removed"]]
        self._apply(filter(is_untouched, names), filter(is_untouched, removed))
        _move(self.visible, self.hidden)
        warn(f"A run was stopped while it put its results in {self.shown}. They are now in place.")

    def _obsolete(self, listed: set[str], names: list[str]) -> list[str]:
        """The listed files that exist and that no new file will replace."""
        present = _names_in(self.folder)
        # On a disk that ignores case, a new name can lead to a file that is spelled otherwise.
        respelled = {x.casefold() for x in names if x not in present and (self.folder / x).exists()}
        unused = [x for x in present if x in listed and x not in names]
        return [x for x in unused if x.casefold() not in respelled and (self.folder / x).is_file()]

    def _keep_earlier(self, names: list[str]) -> None:
        (self.hidden / "earlier").mkdir()
        for name in names:
            path, kept = self.folder / name, self.hidden / "earlier" / name
            _require_replaceable(self.shown / name)
            with writing_to(self.shown / name):
                if os.path.lexists(path):
                    _duplicate(path, kept)

    def _apply(self, names: Iterable[str], removed: Iterable[str]) -> None:
        for name in names:
            with writing_to(self.shown / name):
                _move(self.visible / "new" / name, self.folder / name)
        for name in removed:
            with writing_to(self.shown / name):
                (self.folder / name).unlink(missing_ok=True)

    def _undo(self, names: list[str], removed: list[str]) -> None:
        """Put back the earlier files. If that is cut short, the rest stay in plain sight."""
        (self.visible / _PLAN).unlink()  # there is no longer a whole set to resume with
        moved = [name for name in names if not (self.visible / "new" / name).exists()]
        for name in moved:
            with contextlib.suppress(OSError):  # so that the new set can be kept whole
                _duplicate(self.folder / name, self.visible / "new" / name)
        for name in moved + [name for name in removed if not os.path.lexists(self.folder / name)]:
            kept = self.visible / "earlier" / name
            if os.path.lexists(kept):
                _move(kept, self.folder / name)
            else:
                (self.folder / name).unlink()


def _stamp(path: Path) -> list[int] | None:
    """A file's size and time of change; None if there is no file."""
    return [path.stat().st_size, path.stat().st_mtime_ns] if path.exists() else None


def _names_in(folder: Path) -> list[str]:
    return sorted(path.name for path in folder.iterdir())


def _duplicate(path: Path, copy: Path) -> None:
    if not path.is_symlink():
        with contextlib.suppress(OSError):  # memory sticks and some shares have no hard links
            return copy.hardlink_to(path)
    shutil.copy2(path, copy, follow_symlinks=False)
