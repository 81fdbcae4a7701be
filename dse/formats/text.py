"""The one place where an input file is opened and decoded."""

import codecs
import logging
import stat
from functools import cache
from pathlib import Path
from typing import BinaryIO, TextIO

from dse.errors import InputError
from dse.formats.limits import check_size

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _as_western(error: UnicodeError) -> tuple[str, int]:
    """Keywords and numbers are ASCII in every code page, so this guess affects free text alone."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("dse.western", _as_western)


def is_file(path: Path) -> bool:
    """`Path.is_file`, for names that the system may reject outright."""
    try:
        return path.is_file()
    except OSError:
        return False


def open_bytes(path: Path, limit: int | None) -> BinaryIO:
    """Open a regular file of at most `limit` bytes."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            what = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or device"
            raise InputError(f"{path}: this is {what}. Name a regular file.")
        if limit is not None:
            check_size(path, status.st_size, limit)
        return path.open("rb")
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the name and the folder.") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read ({cause}). Check its name and mode.") from None


def detect_encoding(path: Path, limit: int | None) -> str:
    """A byte-order mark decides; then UTF-16's zero bytes; otherwise it is UTF-8 or a code page."""
    with open_bytes(path, limit) as file:
        head = file.read(4096)
        for mark, encoding in _MARKS:
            if head.startswith(mark):
                return encoding
        even, odd = head[0::2].count(0), head[1::2].count(0)
        if max(even, odd) > len(head) / 4 > 8 * min(even, odd):
            return "utf-16-be" if even > odd else "utf-16-le"
        if 0 in head:
            raise InputError(
                f"{path}: it holds NUL bytes, so it is not text. Save it as plain text."
            )
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            while head:
                if not head.isascii() or decoder.getstate()[0]:
                    decoder.decode(head)
                head = file.read(2**16)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            _report_code_page(path)
    return "utf-8"


@cache  # a long series is opened more than once
def _report_code_page(path: Path) -> None:
    logging.getLogger("dse").warning(
        "%s is not UTF-8, so names in it are read as Windows-1252. Numbers are not affected. "
        "If a name looks wrong, save the file as UTF-8.",
        path,
    )


def open_text(path: Path, encoding: str) -> TextIO:
    """Every line ending becomes a line feed."""
    return path.open(encoding=encoding, errors="dse.western")


def read_text(path: Path, limit: int) -> str:
    with open_text(path, detect_encoding(path, limit)) as file:
        return file.read().rstrip("\x1a")  # DOS's end-of-file mark
