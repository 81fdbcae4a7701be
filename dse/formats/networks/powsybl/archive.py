"""The files of a model, out of a folder, a zip or zips within either, inside stated limits."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from dse.errors import InputError
from dse.formats import limits
from dse.formats.text import is_file, open_bytes

MAX_FILES = 10_000
MAX_ZIP_NESTING = 3  # a delivery, an operator's zip within it, and a zip for each profile
MAX_EXPANSION = 200  # expanded ÷ stored size; ENTSO-E's test models stay under 30
XML_SUFFIXES = (".xml", ".xiidm", ".iidm")
TEXT_SUFFIXES = (".uct", ".ucte", ".rawx")
SUFFIXES = (".zip", *XML_SUFFIXES, *TEXT_SUFFIXES)
_CODE_PAGE = re.compile(
    rb"""<\?xml[^>]{0,99}encoding=["']((?:iso|windows|cp|gb|big5|shift|euc|koi8)[\w-]{0,20})""",
    re.IGNORECASE,
)
# RuntimeError stands for a password, and for a method of compression that Python lacks.
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)


@dataclass(frozen=True)
class Member:
    place: str  # for messages: the path, then the names within each zip
    data: bytes

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.place).suffix.lower()


def model_files(path: Path) -> list[Path]:
    """The files on disk that a network's path stands for: itself, or those in its folder."""
    if not path.is_dir():
        return [path]
    found = []
    for file in path.rglob("*"):
        if _is_wanted(file.relative_to(path).as_posix()) and is_file(file):
            found.append(file)
            _check_count(path, len(found))
    return sorted(found)


def read_members(path: Path) -> list[Member]:
    """Every file that may hold a network. Nothing is unpacked to disk."""
    reader = _Reader(path)
    members: list[Member] = []
    for file in model_files(path):
        with open_bytes(file, limits.NETWORK_BYTES) as stream:
            members += reader.top(Member(str(file), stream.read()))
    return members


class _Reader:
    """Keeps the totals, so that many small zips cannot add up to more than one may hold."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._files = self._stored = self._expanded = 0

    def top(self, member: Member) -> Iterator[Member]:
        self._stored += len(member.data)
        self._admit(member.place, len(member.data))
        return self._unpacked(member, 0)

    def _unpacked(self, member: Member, depth: int) -> Iterator[Member]:
        if member.suffix != ".zip":
            yield _without_code_page(member)
            return
        if depth == MAX_ZIP_NESTING:
            raise InputError(
                f"{member.place}: zips are nested more than {MAX_ZIP_NESTING} deep. "
                "Unpack them into a folder, and name that."
            )
        try:
            with zipfile.ZipFile(io.BytesIO(member.data)) as archive:
                for entry in sorted(archive.infolist(), key=lambda entry: entry.filename):
                    if entry.is_dir() or not _is_wanted(entry.filename):
                        continue
                    place = f"{member.place}/{entry.filename}"
                    self._admit(place, entry.file_size)
                    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                        # Python bounds the output of one read for these two methods alone.
                        raise NotImplementedError("it is not compressed by Deflate")
                    with archive.open(entry) as stream:
                        inner = Member(place, stream.read(entry.file_size + 1))
                    yield from self._unpacked(inner, depth + 1)
        except _DAMAGE as error:
            raise InputError(
                f"{member.place}: this zip cannot be read ({str(error)[-200:]}). Copy it again, "
                "or unpack it into a folder and name that."
            ) from None

    def _admit(self, place: str, size: int) -> None:
        self._files += 1
        self._expanded += size
        _check_count(self._path, self._files)
        limits.check_size(f"{self._path}, unpacked", self._expanded, limits.NETWORK_BYTES)
        if self._expanded > MAX_EXPANSION * self._stored:
            raise InputError(
                f"{place}: the zip expands to over {MAX_EXPANSION} times its size. "
                "If it is a real model, unpack it into a folder and name that."
            )


def _without_code_page(member: Member) -> Member:
    """XML that declares a code page, as UTF-8: pypowsybl knows hardly any."""
    if not (declared := _CODE_PAGE.match(member.data)):
        return member
    try:
        rest = member.data[declared.end() :].decode(declared[1].decode())
    except (LookupError, UnicodeError):
        return member  # the XML parser will name the line
    return Member(member.place, member.data[: declared.start(1)] + b"UTF-8" + rest.encode())


def _is_wanted(name: str) -> bool:
    """Hidden files are passed over, such as the twin that macOS zips beside each file."""
    path = PurePosixPath(name.replace("\\", "/"))
    hidden = any(part.startswith(".") and part != ".." for part in path.parts)
    return path.suffix.lower() in SUFFIXES and not hidden


def _check_count(path: Path, count: int) -> None:
    if count > MAX_FILES:
        raise InputError(
            f"{path}: it holds over {MAX_FILES:,} files. Name the folder or zip of one model."
        )
