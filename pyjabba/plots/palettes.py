"""Series colours: the user's, in Matplotlib's words or in R's, and R JABBA's two palettes."""

import numbers
import re
from collections.abc import Iterable
from typing import TypeAlias

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import is_color_like, to_hex, to_rgb
from matplotlib.typing import ColorType

from pyjabba import checks
from pyjabba.errors import InputError
from pyjabba.plots import style

#: A colour or several. A whole number is a place in R's default palette.
Colours: TypeAlias = str | int | Iterable[ColorType | int] | None

_R_PALETTE = ("black", "#df536b", "#61d04f", "#2297e6", "#28e2e5", "#cd0bbc", "#f5c710", "#9e9e9e")
#: The brightness of X11's numbered shades, such as "red3", relative to the first.
_SHADES = {"1": 1, "2": 238 / 255, "3": 205 / 255, "4": 139 / 255}


def colours(cols: Colours, n: int) -> list[ColorType]:
    """``n`` series colours: the user's, recycled as in R, or else the house's."""
    if cols is None:
        return [style.colour(i) for i in range(n)]
    given = [_from_r(colour) for colour in checks.sequence(cols)]
    if not given or not all(map(is_color_like, given)):
        raise InputError(f"{cols!r} is not a list of colours, such as ['black', '#0072b2'].")
    return [given[i % len(given)] for i in range(n)]


def ordered_colours(cols: Colours, n: int) -> list[ColorType]:
    """The same for things that have an order, such as TACs: by default from dark to light."""
    if cols is not None:
        return colours(cols, n)
    return [tuple(colour) for colour in colormaps["viridis"](np.linspace(0.12, 0.86, n))]


def is_colour(text: str) -> bool:
    return is_color_like(_from_r(text))


def _from_r(colour: ColorType | int) -> ColorType:
    """Translate R's numbered colours. Its shades are close to R's, not always equal."""
    if isinstance(colour, numbers.Number | int):
        place = checks.integer("A colour's number", colour, at_least=1)
        return _R_PALETTE[(place - 1) % len(_R_PALETTE)]
    if isinstance(colour, str) and (match := re.fullmatch(r"([a-z]{3,})(\d+)", colour)):
        name, number = match.groups()
        if name in ("grey", "gray") and int(number) <= 100:
            return str(int(number) / 100)
        if is_color_like(name) and number in _SHADES:
            rgb = np.array(to_rgb(name))
            return to_hex(tuple(rgb / (rgb.max() or 1) * _SHADES[number]))
    return colour


@checks.r_function
def rc4(n: int, alpha: float = 1) -> list[str]:
    """``n`` of Arni Magnusson's rich colours, from dark blue through green and yellow to red."""
    x = np.linspace(0, 1, checks.integer("n", n, at_least=1, at_most=10_000))
    blue = np.exp(-(((x - 0.25) / 0.15) ** 2) / 2)
    channels = [1 / (1 + np.exp(20 - 35 * x)), np.polyval([-5, 6, -0.8], x), blue / blue.max()]
    return _with_alpha(map(tuple, np.clip(channels, 0, 1).T), alpha)


@checks.r_function
def ss3col(n: int, alpha: float = 1) -> list[str]:
    """The colours that r4ss gives to ``n`` models."""
    n = checks.integer("n", n, at_least=1)
    if n == 1:
        return _with_alpha(["black" if alpha == 1 else "darkgrey"], 1)
    few = {2: rc4(2), 3: ["blue", "red", "#00cd00"]}
    return _with_alpha(few.get(n) or rc4(n + 1)[1:], alpha)


def _with_alpha(given: Iterable[ColorType], alpha: float) -> list[str]:
    alpha = checks.number("alpha", alpha, at_least=0, at_most=1)
    opacity = f"{int(255 * alpha + 0.5):02x}"
    return [(to_hex(colour) + opacity).upper() for colour in given]
