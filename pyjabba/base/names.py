"""Names of files: made from a user's text, and fit for the disk on which they are used.

Windows and macOS take names that differ only in case for one name. Windows also reserves the names
of devices, forbids some characters, and by default limits a path to 259 characters.
"""

import hashlib
import itertools
import ntpath
import os
import re
import shlex
import sys
import unicodedata
from collections.abc import Iterable
from pathlib import Path, PureWindowsPath
from typing import TypeAlias

from pyjabba.base.errors import OutputError, warn

PathLike: TypeAlias = str | os.PathLike[str]

ON_WINDOWS = sys.platform == "win32"

_MAX_NAME_BYTES = 80

# The rules are from Microsoft's "Naming Files, Paths, and Namespaces".
_DEVICE = re.compile(r"(con|prn|aux|nul|(com|lpt)[1-9¹²³]) *(\.|$)", re.IGNORECASE)
_FORBIDDEN = re.compile(r'[<>:"|?*\x00-\x1f]|[. ]$')
_LONGEST_NAME, _LONGEST_FOLDER = 255, 247
_NO_LIMIT, _NO_LIMIT_ON_A_SHARE = "\\\\?\\", "\\\\?\\UNC\\"


def safe_name(text: str) -> str:
    """A user's text as part of a file name.

    Text that has to be altered gains a short digest, so that different names stay different.
    """
    encoding = sys.getfilesystemencoding()  # under an ASCII locale, it lacks most letters
    cleaned = text.encode(encoding, errors="replace").decode(encoding)
    cleaned = re.sub(r"[^\w.\- ]+", "_", cleaned).replace("..", "_").strip(". ")
    cleaned = cleaned.encode()[:_MAX_NAME_BYTES].decode(errors="ignore")
    if cleaned and cleaned == text:
        return text
    return f"{cleaned}-{short_digest(text)}"


def short_digest(text: str) -> str:
    """Six hex digits that tell one text from another."""
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:6]


def distinct_name(stem: str, taken: Iterable[str], suffix: str = "") -> str:
    """A name that no disk confuses with those taken. It gains a number if need be: "a-2.csv"."""
    folded = set(map(_folded, taken))
    names = (f"{stem}{f'-{n}' * (n > 1)}{suffix}" for n in itertools.count(1))
    return next(x for x in names if _folded(x) not in folded)


def _folded(name: str) -> str:
    return unicodedata.normalize("NFD", name.upper().casefold())  # Windows compares in capitals


def own_name(name: str, *folders: PathLike) -> str:
    """The name under which to write a file that is named after a user's text.

    If the disk would take it for a file in these folders that is spelled otherwise, as with the
    scenarios LowR and lowr, it gains a digest and the user is warned.
    """
    name = not_a_device(name)
    for folder in (reachable(x, room=len(name) + 1) for x in folders):
        if os.path.lexists(folder / name):
            alike = [x.name for x in folder.iterdir() if _folded(x.name) == _folded(name)]
            # Older Macs list each accent apart from its letter.
            if alike and not {name, unicodedata.normalize("NFD", name)} & set(alike):
                own = f"{Path(name).stem}-{short_digest(name)}{Path(name).suffix}"
                warn(f"This disk cannot tell {name} from {alike[0]}, so it is saved as {own}.")
                return own
    return name


def not_a_device(name: str) -> str:
    """The name, after an underscore if Windows would take it for a device, as with "Aux. 1"."""
    return f"_{name}" if ON_WINDOWS and _DEVICE.match(name) else name


def require_legal(path: PathLike) -> None:
    """Refuse a path that Windows would reject, or would quietly read as another."""
    whole = PureWindowsPath(os.fspath(path))
    for part in whole.parts[bool(whole.anchor) :] if ON_WINDOWS else ():
        if len(part) > _LONGEST_NAME:
            raise OutputError(f"Cannot write {readable(path)}: a name in it is too long.")
        if part != ".." and (_FORBIDDEN.search(part) or _DEVICE.match(part)):
            raise OutputError(
                f"Cannot write {readable(path)}: Windows does not allow the name {part!r}. A name "
                'cannot hold < > : " | ? * or a control character, end in a dot or a space, or be '
                "that of a device such as AUX, CON or NUL. Choose another name."
            )


def reachable(path: PathLike, room: int = 0) -> Path:
    """The path in a form that Windows accepts, even if it grows by ``room`` characters."""
    if not ON_WINDOWS:
        return Path(path)
    whole = ntpath.abspath(path)
    if len(whole) + room <= _LONGEST_FOLDER or whole.startswith((_NO_LIMIT, "\\\\.\\")):
        return Path(path)
    return Path(_NO_LIMIT_ON_A_SHARE + whole[2:] if whole.startswith("\\\\") else _NO_LIMIT + whole)


def readable(text: PathLike) -> str:
    """A path or a message, without what ``reachable`` added."""
    return str(text).replace(_NO_LIMIT_ON_A_SHARE, "\\\\").replace(_NO_LIMIT, "")


def quoted(path: PathLike) -> str:
    """A path as the user would type it in a command. Windows's cmd knows only double quotes."""
    text = str(path)
    if re.fullmatch(r"[\w./:\\-]+" if ON_WINDOWS else r"[\w./:-]+", text):
        return text
    return f'"{text}"' if ON_WINDOWS else shlex.quote(text)
