"""Finding what a user named: a number among ids, or the nearest spelling of a word."""

from collections.abc import Iterable
from difflib import get_close_matches

import numpy as np

from dse.arrays import Bools, Floats, Ints

# Beyond this, floating point cannot tell neighbouring whole numbers apart.
_LARGEST_WHOLE = 2.0**53


def positions(ids: Ints, wanted: Floats, order: Ints | None = None) -> Ints:
    """Where each wanted number stands in `ids`, or -1. `order` saves sorting `ids` again."""
    if len(ids) == 0:
        return np.full(len(wanted), -1)
    order = np.argsort(ids) if order is None else order
    found = order[np.minimum(np.searchsorted(ids[order], wanted), len(ids) - 1)]
    return np.where(ids[found] == wanted, found, -1)


def is_whole(numbers: Floats) -> Bools:
    return (np.abs(numbers) < _LARGEST_WHOLE) & (numbers == np.round(numbers))


def is_repeat(keys: Ints) -> Bools:
    """True where a key has occurred before."""
    repeat = np.ones(len(keys), dtype=bool)
    repeat[np.unique(keys, return_index=True)[1]] = False
    return repeat


def nearest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    by_lower_case = {name.lower(): name for name in known}
    matches = get_close_matches(word[:100].lower(), by_lower_case, n=1, cutoff=cutoff)
    return by_lower_case[matches[0]] if matches else None


def suggestion(word: str, known: Iterable[str]) -> str:
    """The mend for an unknown word: the nearest known one, or else the whole list."""
    names = list(known)
    match = nearest(word, names)
    return f"Did you mean `{match}`?" if match else f"Use one of: {', '.join(names)}."
