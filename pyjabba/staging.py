"""Replacing a set of files together, so that no failure loses the earlier set.

The new files are written in a hidden work folder inside their destination, and so on its disk.
The folder itself is never renamed: it may hold the user's own files, or be a shell's directory.

1. Each earlier file gains a second name in the work folder, which takes no space.
2. The work folder takes a visible name. From here on, the new set is known to be whole.
3. Each new file is renamed over the earlier one, and then the obsolete files are removed.
4. The work folder is hidden again, and deleted.

An error or Ctrl-C in step 3 puts the earlier files back. After a kill, ``prepare`` finishes step 3.
"""

import contextlib
import json
import os
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path

from pyjabba.errors import OutputError, warn
from pyjabba.files import (
    PathLike,
    is_abandoned,
    refuse_overwrite,
    require_writable,
    scratch_name,
    writing_to,
)

_HIDDEN, _SWAPPING = ".", "INCOMPLETE-"
_PLAN = "plan.json"

_NOTICE = """\
pyjabba was stopped while it replaced the results in the folder above, so they may mix two runs.
Run the command again to finish. Or, to have the earlier results back, move the files in "earlier"
to the folder above. Then delete this folder.
"""


@contextlib.contextmanager
def staged(folder: PathLike, obsolete: Iterable[str] = (), *, force: bool = True) -> Iterator[Path]:
    """Yield an empty folder, whose files all move to ``folder`` if the block succeeds.

    Args:
        folder: The destination, which is made if need be. Other files in it are left alone.
        obsolete: Names of files there to remove in the same step, unless they are replaced.
        force: Whether files of the same names may be replaced. Hidden ones always may.

    Raises:
        OutputError: If anything cannot be written. The destination is then as it was.
    """
    folder = Path(folder)
    prepare(folder)
    swap = _Swap(folder, scratch_name())
    missing = [path for path in (folder, *folder.parents) if not path.exists()]
    try:
        with writing_to(f"to {folder}"):
            swap.new.mkdir(parents=True)
        yield swap.new
        swap.run(obsolete, force)
    except OutputError as error:
        message = str(error).replace(str(swap.hidden / "new"), str(folder))
        unchanged = "" if missing or swap.visible.exists() else " No earlier result was replaced."
        raise OutputError(message + unchanged) from error.__cause__
    finally:
        shutil.rmtree(swap.hidden, ignore_errors=True)
        with contextlib.suppress(OSError):
            for path in missing:
                path.rmdir()  # only if nothing was put in it


def prepare(folder: PathLike, names: Iterable[str] = (), *, force: bool = True) -> None:
    """Before any long work, make sure that these files can and may be written in a folder."""
    folder, names = Path(folder), list(names)
    with writing_to(f"to {folder}"):
        _recover(folder)  # first, since what a killed process left may be what fills the disk
    require_writable(folder, names)
    refuse_overwrite((folder / name for name in names), force)


def _recover(folder: Path) -> None:
    """Finish the swap of a process that was killed, and delete what it had half written."""
    for path in folder.glob(f"{_SWAPPING}pyjabba-*"):
        if is_abandoned(path.name):
            _Swap(folder, path.name.removeprefix(_SWAPPING)).resume()
    for path in folder.glob(f"{_HIDDEN}pyjabba-*"):
        if is_abandoned(path.name):
            with contextlib.suppress(OSError):  # another process may be tidying too
                shutil.rmtree(path) if path.is_dir() else path.unlink()


class _Swap:
    """The work folder of one replacement."""

    def __init__(self, folder: Path, name: str) -> None:
        self.folder = folder
        self.hidden, self.visible = folder / f"{_HIDDEN}{name}", folder / f"{_SWAPPING}{name}"
        self.new = self.hidden / "new"

    def run(self, obsolete: Iterable[str], force: bool) -> None:
        with writing_to(f"to {self.folder}"):
            names = _names_in(self.new)
            refuse_overwrite((self.folder / x for x in names if not x.startswith(_HIDDEN)), force)
            removed = self._obsolete(set(obsolete), names)
            self._keep_earlier([*names, *removed])
            plan = {name: _stamp(self.folder / name) for name in [*names, *removed]}
            (self.hidden / _PLAN).write_text(json.dumps({"before": plan, "removed": removed}))
            (self.hidden / "README.txt").write_text(_NOTICE)
            try:
                self.hidden.rename(self.visible)
                self._apply(names, removed)
                self.visible.rename(self.hidden)
            except BaseException:
                if self.visible.exists():
                    self._undo(names, removed)
                    self.visible.rename(self.hidden)
                raise

    def resume(self) -> None:
        """Finish for a killed process, sparing any file that has been changed since."""
        try:
            plan = json.loads((self.visible / _PLAN).read_text())
            names, earlier = _names_in(self.visible / "new"), _names_in(self.visible / "earlier")
        except (FileNotFoundError, ValueError):  # it was being undone, or the user has been here
            return

        def is_untouched(name: str) -> bool:
            return _stamp(self.folder / name) in (None, plan["before"].get(name))

        removed = [name for name in earlier if name in plan["removed"]]
        self._apply(filter(is_untouched, names), filter(is_untouched, removed))
        self.visible.rename(self.hidden)
        warn(f"A run was stopped while it put its results in {self.folder}. They are now in place.")

    def _obsolete(self, listed: set[str], names: list[str]) -> list[str]:
        """Those of the listed files that are there, and that no new file will replace."""
        present = _names_in(self.folder)
        # On a disk that ignores case, a new name can lead to a file that is spelled otherwise.
        respelled = {x.casefold() for x in names if x not in present and (self.folder / x).exists()}
        unused = [x for x in present if x in listed and x not in names]
        return [x for x in unused if x.casefold() not in respelled and (self.folder / x).is_file()]

    def _keep_earlier(self, names: list[str]) -> None:
        (self.hidden / "earlier").mkdir()
        for name in names:
            path, kept = self.folder / name, self.hidden / "earlier" / name
            with writing_to(path):
                if os.path.lexists(path):
                    _duplicate(path, kept)

    def _apply(self, names: Iterable[str], removed: Iterable[str]) -> None:
        for name in names:
            with writing_to(self.folder / name):
                (self.visible / "new" / name).replace(self.folder / name)
        for name in removed:
            with writing_to(self.folder / name):
                (self.folder / name).unlink(missing_ok=True)

    def _undo(self, names: list[str], removed: list[str]) -> None:
        """Put back the earlier files. If that is cut short, the rest stay in plain sight."""
        (self.visible / _PLAN).unlink()  # there is no longer a whole set to resume with
        moved = [name for name in names if not (self.visible / "new" / name).exists()]
        for name in moved + [name for name in removed if not os.path.lexists(self.folder / name)]:
            kept = self.visible / "earlier" / name
            if os.path.lexists(kept):
                kept.replace(self.folder / name)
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
