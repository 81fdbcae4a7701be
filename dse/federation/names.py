"""Utilities' names, which come from other people, as folder names and on the wire."""

import re
from collections.abc import Sequence

import numpy as np

from dse.arrays import Floats
from dse.errors import InputError

COORDINATOR = "coordinator"
LONGEST_NAME = 100
_LONGEST_FOLDER_BYTES = 255
# A separator or other odd letter; a start or end that hides a folder, climbs out of one or reads as
# an option; and an ending or start that one of the coordinator's own files has.
_UNSAFE = re.compile(
    r"[^\w .&+(),-]|^[ .-]|[ .]$|\.(?=(?:csv|json|html|yaml)$)|(?<=^dse)-", re.IGNORECASE
)


def folder_name(name: str) -> str:
    """One harmless path component, with unsafe letters written as in a URL: a/b gives a%2Fb."""
    return _UNSAFE.sub(lambda match: "".join(f"%{byte:02X}" for byte in match[0].encode()), name)


def is_plain(text: str) -> bool:
    """Whether text is fit to stand in another party's messages."""
    return 0 < len(text) <= LONGEST_NAME and text.isprintable() and text == text.strip()


def check_names(names: Sequence[str]) -> None:
    # Some file systems ignore case.
    taken = {COORDINATOR: COORDINATOR}
    for name in names:
        if not is_plain(name) or len(folder_name(name).encode()) > _LONGEST_FOLDER_BYTES:
            raise InputError(
                f"{name[:LONGEST_NAME]!r} cannot name a utility. Use a short line of plain text."
            )
        if name.casefold() in taken:
            raise InputError(
                f"`{name}` is too like `{taken[name.casefold()]}`. Rename the utility."
            )
        taken[name.casefold()] = name


def pack_texts(texts: Sequence[str]) -> Floats:
    """The UTF-8 bytes of each text, with a 0 after each."""
    return np.frombuffer("".join(f"{text}\0" for text in texts).encode(), np.uint8).astype(float)


def unpack_texts(codes: Floats) -> list[str]:
    """The inverse of `pack_texts`. Raises ValueError unless every text `is_plain`."""
    if not np.isin(codes, np.arange(256)).all():
        raise ValueError("numbers that are not text")
    *texts, rest = codes.astype(np.uint8).tobytes().decode().split("\0")
    if rest or not all(map(is_plain, texts)):
        raise ValueError("text that is too long or not printable")
    return texts
