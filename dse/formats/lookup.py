"""Finding what a user named: a number among ids, or the nearest spelling of a word."""

import re
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from unicodedata import normalize

import numpy as np

from dse.arrays import Bools, Floats, Ints

# Beyond this, floating point cannot tell neighbouring whole numbers apart.
_LARGEST_WHOLE = 2.0**53
_LISTED = 5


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


def heading_words(text: str) -> list[str]:
    """The words of `TimeStamp (UTC)` or `Qualität_2`, in lower case and without accents."""
    plain = re.sub("[\u0300-\u036f]", "", normalize("NFKD", text[:200]))
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain).lower())


def listed(names: Sequence[str]) -> str:
    """The first few of the user's names, for a message."""
    more = f" and {len(names) - _LISTED:,} more" if len(names) > _LISTED else ""
    return ", ".join(f"`{name[:60]}`" for name in names[:_LISTED]) + more
