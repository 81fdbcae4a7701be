"""The `type` column, and what another program's name for a type most likely means."""

import re

import numpy as np

from dse.arrays import Ints, Texts
from dse.formats.meters.terminals import TERMINAL_TYPES
from dse.formats.tables.blocks import Block
from dse.formats.tables.cells import distinct_texts
from dse.grid.readings import METER_KINDS, Kind

TYPE_NAMES = np.array([kind.name.lower() for kind in Kind], dtype=object)
_KINDS = METER_KINDS | {"status": Kind.STATUS, "tap": Kind.TAP}

_P, _Q = "(?:p|[km]?w|active|real)(?:power)?", "(?:q|[km]?var|mvr|reactive)(?:power)?"
_LOAD = ", which is generation minus load, so turn the sign of a load"
# By meaning, since spelling misleads: MVAR is nearest to `va`, and the flow PIJ to `p_inj`.
_MEANINGS = {
    "(?:v|u|k?v|volts?|voltage|bus)+(?:m|mag|magnitude)?(?:pu|kv)?": "`vm`",
    "(?:v|u|voltage|bus)?(?:ang|angle|phase|theta|delta)": "`va`",
    "(?:i|k?a|amps?|current)(?:m|mag|magnitude|flow)?": "`im_from` or `im_to`",
    "(?:i|current)(?:a|ang|angle)": "`ia_from` or `ia_to`",
    "i(?:ij|f|from)": "`im_from`",
    "i(?:ji|t|to)": "`im_to`",
} | {
    quantity + place: meaning.replace("*", letter)
    for letter, quantity in (("p", _P), ("q", _Q))
    for place, meaning in {
        "": "`*_inj` at a bus, or `*_from` or `*_to` on a branch",
        "(?:ij|ft|from)": "`*_from`",
        "(?:ji|tf|t|to)": "`*_to`",
        "(?:f|flow|line|branch)": "`*_from` or `*_to`",
        "(?:i|inj|injection|bus|g|gen)": "`*_inj`",
        "(?:d|l|load)": f"`*_inj`{_LOAD}",
    }.items()
}


def read_types(block: Block, has_elements: bool) -> tuple[Ints, Texts]:
    """Each row's kind and its type's plain spelling. A terminal's type is as at a from end."""
    known = _KINDS | {name: kinds[0] for name, kinds in TERMINAL_TYPES.items() if has_elements}
    spellings, which = distinct_texts(block, "type")
    words = ["_".join(text.lower().replace("-", " ").split()) for text in spellings]
    kind = np.array([known.get(word, -1) for word in words], dtype=np.int8)[which]
    if (kind < 0).any():
        row = np.argmax(kind < 0)
        word = words[which[row]]
        block.refuse(
            (which == which[row]) & (not word),
            "the type is empty. Give it, or delete this row if it holds units, totals or a note.",
        )
        block.refuse(which == which[row], f"type `{{type}}` is unknown. {_hint(word[:60])}")
    return kind, np.array(words, dtype=object)[which]


def _hint(word: str) -> str:
    letters = re.sub(r"[\W_]", "", word)
    for pattern, meaning in _MEANINGS.items():
        if re.fullmatch(pattern, letters):
            return f"Did you mean {meaning}?"
    slips = [name for name in METER_KINDS if _is_slip(word, name)]
    if len(slips) == 1:
        return f"Did you mean `{slips[0]}`?"
    return f"Use one of: {', '.join(_KINDS)}."


def _is_slip(word: str, name: str) -> bool:
    """The same quantity, and a place with one letter added, lost, changed or out of order."""
    (quantity, _, place), (known, _, wanted) = word.partition("_"), name.partition("_")
    if not wanted or quantity != known:
        return word == name.replace("_", "")
    return bool(_less_a_letter(place) & _less_a_letter(wanted))


def _less_a_letter(word: str) -> set[str]:
    return {word[:k] + word[k + 1 :] for k in range(len(word) + 1)}
