"""Fonts for the scripts that Matplotlib's own lacks, such as Chinese and Japanese."""

import contextlib
import functools
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from matplotlib import font_manager, get_data_path
from matplotlib.artist import Artist
from matplotlib.axis import Axis
from matplotlib.text import Text

from pyjabba.errors import warn

#: Han characters take regional forms. Kana and Hangul tell the region; otherwise it is Chinese.
_REGIONS = {"HIRAGANA": " JP", "KATAKANA": " JP", "HANGUL": " KR"}


def supply_fonts(artist: Artist) -> None:
    """Back each text's font with fonts of this system that have the characters that it lacks."""
    for text in texts(artist):
        if text.get_text().isascii():
            continue
        families = tuple(text.get_fontfamily())
        letters = frozenset(x for x in text.get_text() if x.isprintable())
        backing, lacking = _backing(letters, families)
        text.set_fontfamily([*families, *backing])
        if lacking:
            warn(
                f"No font on this system has {lacking!r}, which plots will show as boxes. "
                "Install one, such as Noto Sans CJK."
            )


def texts(artist: Artist) -> Iterator[Text]:
    """Like ``findobj``, which would make every tick: a slow step that drawing does anyway."""
    if isinstance(artist, Text):
        yield artist
    if isinstance(artist, Axis):
        children = [artist.label, artist.offsetText, *artist.majorTicks]
    else:
        children = artist.get_children()
    for child in children:
        yield from texts(child)


@functools.lru_cache(maxsize=1024)
def _backing(letters: frozenset[str], families: tuple[str, ...]) -> tuple[list[str], str]:
    """The families to add, and the letters that no font has."""
    for family in families:
        own = font_manager.findfont(font_manager.FontProperties(family=[family]))
        letters = _lacking(letters, own)
    added = []
    for family, path in _candidates(letters) if letters else ():
        if (rest := _lacking(letters, path)) != letters:
            added.append(family)
            if not (letters := rest):
                break
    return added, "".join(sorted(letters))


def _lacking(letters: frozenset[str], path: str) -> frozenset[str]:
    try:
        font = font_manager.get_font(path)
    except (OSError, RuntimeError):  # removed since Matplotlib listed it, or damaged
        return letters
    return frozenset(x for x in letters if not font.get_char_index(ord(x)))


def _candidates(letters: frozenset[str]) -> Iterator[tuple[str, str]]:
    """The family and file of each of the system's fonts, with the best match for ours first."""
    scripts = {unicodedata.name(x, "?").split()[0] for x in letters}
    region = next((suffix for name, suffix in _REGIONS.items() if name in scripts), " SC")

    def rank(font: font_manager.FontEntry) -> tuple[bool, ...]:
        sans = any(word in font.name for word in ("Sans", "Gothic", "Hei", "PingFang", "Meiryo"))
        plain = font.style == "normal" and font.weight in (400, "normal", "regular")
        return not plain, not sans, "Mono" in font.name, not font.name.endswith(region)

    for font in sorted(_system_fonts(), key=lambda font: (rank(font), font.name)):
        yield font.name, font.fname


@functools.cache
def _system_fonts() -> list[font_manager.FontEntry]:
    """Matplotlib lists fonts only on its first run, so add those that were installed since."""
    manager = font_manager.fontManager
    for path in set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}:
        with contextlib.suppress(OSError, RuntimeError, ValueError):  # such as bitmap emoji
            manager.addfont(path)
    return [
        font
        for font in manager.ttflist
        # "Last resort" fonts claim every character, and draw each as a box.
        if not Path(font.fname).is_relative_to(get_data_path())
        and "lastresort" not in font.name.casefold().replace(" ", "")
    ]
