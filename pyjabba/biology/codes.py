"""The ways in which people write sex and maturity."""

import unicodedata
from collections.abc import Mapping

import numpy as np
import pandas as pd

from pyjabba import checks
from pyjabba.errors import InputError, warn

#: For each coded column, the state that counts as 1 and the state that counts as 0.
STATES = {"sex": ("female", "male"), "maturity": ("mature", "immature")}

_USUAL = {
    "female": "f fem female females femelle hembra femea fêmea ♀ 1",
    "male": "m male males mâle macho ♂ 0",
    "mature": "m mat mature maduro madura adult y yes t true 1",
    "immature": "i im imm immature inmaduro inmadura j juv juvenile n no f false 0",
}
_UNKNOWN = (
    "na n/a nan nd null - ? . u un unk unknown unsexed undetermined ind indeterminate "
    "i imm immature j juv juvenile"
)

#: More unrecognised values than this suggest another coding scheme, not slips of the pen.
_MOST_UNRECOGNISED = 0.05

Codes = dict[str, list[str]]


def checked_codes(given: object) -> Codes:
    """The user's codes for each state, as they are compared."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise InputError(f"codes must be like {{'female': 2, 'male': 1}}, not {given!r}.")
    checks.known_names(given, _USUAL, "key in codes")
    codes = {state: [_key(x) for x in checks.sequence(value)] for state, value in given.items()}
    for yes, no in STATES.values():
        if (yes in codes) != (no in codes):
            raise InputError(f"codes must give both {yes} and {no}, or neither.")
        if shared := set(codes.get(yes, ())) & set(codes.get(no, ())):
            raise InputError(f"codes has {min(shared)!r} for both {yes} and {no}.")
    return codes


def decode(values: pd.Series, role: str, codes: Codes, place: str) -> pd.Series:
    """1 for female or mature, 0 for male or immature, and NaN for anything else."""
    yes, no = STATES[role]
    meaning = {
        code: number
        for state, number in ((yes, 1.0), (no, 0.0))
        for code in codes.get(state, _USUAL[state].split())
    }
    keys = values.map(_key, na_action="ignore").astype(object)
    decoded = keys.map(meaning).astype(float)
    if yes in codes:
        return decoded
    strange = keys[decoded.isna() & keys.notna() & ~keys.isin(["", *_UNKNOWN.split()])]
    if len(strange) > _MOST_UNRECOGNISED * (len(strange) + decoded.count()):
        found = ", ".join(map(repr, keys.value_counts().index[:8]))
        raise InputError(
            f"In {place}, the column {values.name!r} has the codes {found}, whose meaning differs "
            f"between laboratories. List those for {yes} and those for {no} in codes."
        )
    if role == "sex" and keys.isin(["0", "1"]).any():
        warn(f"In {place}, sex 1 is taken as female and 0 as male. If not, say so in codes.")
    return decoded


def _key(value: object) -> str:
    """A code without its case or spaces, and with 1.0 the same as 1."""
    text = unicodedata.normalize("NFKC", str(value)).strip().casefold()
    try:
        number = float(text)
    except ValueError:
        return text
    return f"{number:g}" if np.isfinite(number) else text
