"""A paper's claims, each checked against what was measured."""

from collections.abc import Mapping


def all_hold(claims: Mapping[str, bool]) -> bool:
    """Print whether each claim holds."""
    print()
    for claim, holds in claims.items():
        print(f"{'holds' if holds else 'FAILS':6} {claim}")
    return all(claims.values())
