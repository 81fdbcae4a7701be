"""A table's cells as numbers and words, however a spreadsheet spelt them."""

import re
from collections.abc import Callable
from contextlib import suppress
from unicodedata import normalize

import numpy as np

from dse.arrays import Bools, Floats, Ints, Texts
from dse.errors import InputError
from dse.formats.lookup import is_whole
from dse.formats.tables.blocks import Block, PlainNumbers

_NO_VALUE = {"", "nan", "na", "n/a", "n.a.", "<na>", "null", "none", "-", "--", "\\n"}
_NO_VALUE |= {"#n/a", "#nv", "#value!", "#div/0!", "#num!", "#ref!", "#null!"}
_SPELLINGS = str.maketrans({"−": "-", "–": "-", "—": "-", "∞": "inf"})
_SPACED_THOUSANDS = re.compile(r"[-+]?\d{1,3}(?:[ '’\xa0\u202f]\d{3})+(?:[.,]\d*)?")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(?:(?:,\d{3})+\.\d*|(?:,\d{3}){2,})"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(?:(?:\.\d{3})+,\d*|(?:\.\d{3}){2,})"),
}
_OTHER = {".": ",", ",": "."}
# In 1.234 or 1,234 the mark might be decimal or might group thousands.
_IN_DOUBT = {
    mark: re.compile(rf"\n[^\S\n]*[-+]?[1-9]\d{{0,2}}[{mark}]\d{{3}}[^\S\n]*(?=\n)")
    for mark in _OTHER
}


class Numbers:
    """Reads one file's numbers, and gathers the evidence of which mark is its decimal one."""

    def __init__(self) -> None:
        self._decimal: set[str] = set()  # marks that some cell shows to be decimal
        self._doubtful: dict[str, tuple[str, str]] = {}  # for each mark, a place and its cell
        self._semicolons = False

    def read(self, block: Block, name: str) -> Floats:
        """A column's numbers: NaN where there is none, and throughout if there is no column."""
        if plain := _columnar_numbers(block, name):
            return self._noted(block, name, plain)
        cells = block.columns.get(name)
        if cells is None or cells.dtype != object:
            return np.full(len(block), np.nan) if cells is None else cells.astype(float)
        with suppress(ValueError):
            return self._read_plain(block, cells.tolist())
        spellings, which = distinct(cells)
        rows = np.unique(which, return_index=True)[1]
        texts = [
            self.with_point(cell, block, row) for cell, row in zip(spellings, rows, strict=True)
        ]
        numbers = np.array([_number(text) for text in texts], dtype=object)
        whose = " of tag `{tag}`" if "tag" in block.columns else ""
        message = (
            f"{name} `{{{name}}}`{whose} is not a number. Write the number alone, with no unit."
        )
        block.refuse(np.array([number is None for number in numbers])[which], message)
        return numbers.astype(float)[which]

    def read_or_words(
        self, block: Block, name: str, is_word: Callable[[str], bool]
    ) -> tuple[Floats, Texts]:
        """A column's numbers, and the words that stand in place of some of them."""
        words = no_texts(len(block))
        if _columnar_numbers(block, name):
            return self.read(block, name), words
        cells = block.columns[name]
        if cells.dtype == object:
            with suppress(ValueError):
                return self._read_plain(block, cells.tolist()), words
            texts, which = column_texts(cells)
            found = [x if _number(_bare(x)) is None and is_word(x) else "" for x in texts]
            words = np.array(found, dtype=object)[which]
            block = block.with_columns({name: np.where(words == "", cells, "")})
        return self.read(block, name), words

    def read_shares(self, block: Block, name: str) -> tuple[Floats, Bools]:
        """A column's numbers, with 1% as 0.01, and which of them are written so."""
        is_share = np.zeros(len(block), dtype=bool)
        if _columnar_numbers(block, name):
            return self.read(block, name), is_share
        cells = block.columns[name]
        if cells.dtype == object and "%" in "".join(cells.tolist()):
            texts, which = column_texts(cells)
            bare = [re.sub(r"(?<=\d)\s*%$", "", text) for text in texts]
            is_share = np.not_equal(texts, bare)[which]
            block = block.with_columns({name: np.array(bare, dtype=object)[which]})
        return self.read(block, name) / np.where(is_share, 100, 1), is_share

    def check(self) -> None:
        """Once the whole file is read, refuse it if a number could be taken in two ways."""
        decimal = self._decimal or {"," if self._semicolons and "," in self._doubtful else "."}
        for mark, (place, cell) in self._doubtful.items():
            if decimal != {mark}:
                raise InputError(
                    f"{place}: `{cell}` is ambiguous: in this file `{mark}` may be a decimal mark "
                    "or separate thousands. Use one decimal mark and no thousands separators."
                )

    def with_point(self, cell: str, block: Block, row: int) -> str:
        """The cell as Python would spell it, taking a lone mark to be decimal."""
        text = _bare(cell)
        for mark, other in _OTHER.items():
            if _GROUPED[mark].fullmatch(text):
                self._decimal.add(mark)
                return text.replace(other, "").replace(mark, ".")
        for mark in _OTHER:
            if mark in text and not _IN_DOUBT[mark].match(f"\n{text}\n"):
                self._decimal.add(mark)
            elif mark in text:
                self._doubt(mark, block, row, text)
        return text.replace(",", ".")

    def _read_plain(self, block: Block, cells: list[str]) -> Floats:
        """The fast path, for a column of bare numbers with one kind of mark."""
        whole = "\n".join(["", *cells, ""])
        mark = "," if "," in whole else "."
        if "_" in whole or _OTHER[mark] in whole or whole.count("\n") != len(cells) + 1:
            raise ValueError
        texts = cells if mark == "." else whole.replace(",", ".").split("\n")[1:-1]
        numbers = np.array([text or "nan" for text in texts], dtype=float)
        doubtful = _IN_DOUBT[mark].findall(whole)
        if whole.count(mark) > len(doubtful):
            self._decimal.add(mark)
        if doubtful:
            self._doubt(mark, block, cells.index(doubtful[0][1:]), doubtful[0].strip())
        return numbers

    def _noted(self, block: Block, name: str, plain: PlainNumbers) -> Floats:
        """The same evidence as `_read_plain` takes."""
        if plain.n_marks > len(plain.in_doubt):
            self._decimal.add(plain.mark)
        if len(plain.in_doubt) and plain.mark not in self._doubtful:
            row = int(plain.in_doubt[0])
            self._doubt(plain.mark, block, row, block.cell(name, row))
        return plain.values.copy()

    def _doubt(self, mark: str, block: Block, row: int, cell: str) -> None:
        self._doubtful.setdefault(mark, (block.place(row), cell))
        self._semicolons = block.delimiter == ";"


def read_ids(block: Block, name: str) -> Floats:
    """Whole numbers, written as 12 or 12.0, with NaN for an empty cell."""
    if (ids := columnar_ids(block, name)) is not None:
        ids = ids.copy()
    elif (cells := block.columns.get(name)) is None or cells.dtype != object:
        ids = np.full(len(block), np.nan) if cells is None else cells.astype(float)
    elif "".join(cells.tolist()).isdecimal():
        ids = np.where(cells == "", "nan", cells).astype(float)
    else:
        spellings, which = distinct(cells)
        ids = np.array([_id(cell, block.delimiter) for cell in spellings], dtype=float)[which]
    message = f"{name} `{{{name}}}` is not a plain whole number. Write the case's own number."
    block.refuse(~is_whole(ids) & ~np.isnan(ids), message)
    return ids


def columnar_ids(block: Block, name: str) -> Floats | None:
    """The column's numbers, if Arrow holds it and it has nothing but digits."""
    return block.columnar[name].ids if name in block.columnar else None


def is_id(cell: str, delimiter: str) -> bool:
    """Whether `read_ids` takes this cell."""
    number = _id(cell, delimiter)
    return number != number or bool(is_whole(np.array(number)))


def no_texts(count: int) -> Texts:
    """`np.full` would make each empty text anew."""
    return np.array([""], dtype=object).repeat(count)


def read_texts(block: Block, name: str) -> Texts:
    spellings, which = distinct_texts(block, name)
    return np.array(spellings, dtype=object)[which]


def distinct_texts(block: Block, name: str) -> tuple[list[str], Ints]:
    """A column's spellings without the space around them, and which one each row has."""
    if name in block.columnar:
        spellings, which = block.columnar[name].distinct
        return _trimmed(spellings), which.copy()
    cells = block.columns.get(name)
    if cells is None:
        return [""], np.zeros(len(block), dtype=int)
    return column_texts(cells)


def column_texts(cells: Texts) -> tuple[list[str], Ints]:
    if cells.dtype == object:
        spellings, which = distinct(cells)
        return _trimmed(spellings), which
    return number_texts(cells)


class IdTexts:
    """Spells whole numbers, and NaN as "". Those up to `most` are spelt once, and then shared."""

    def __init__(self, most: int) -> None:
        self._common = np.array([*map(str, range(most + 1)), ""], dtype=object)

    def __call__(self, ids: Floats) -> Texts:
        is_common = (ids >= 0) & (ids < len(self._common) - 1)
        texts = self._common[np.where(is_common, ids, -1).astype(int)]
        if len(rest := np.flatnonzero(~is_common & ~np.isnan(ids))):
            spellings, which = number_texts(ids[rest])
            texts[rest] = np.array(spellings, dtype=object)[which]
        return texts


def number_texts(numbers: Floats) -> tuple[list[str], Ints]:
    values, which = np.unique(numbers, return_inverse=True)
    return ["" if x != x else str(x).removesuffix(".0") for x in values.tolist()], which


def distinct(cells: Texts) -> tuple[list[str], Ints]:
    """The different cells in order of appearance, and which one each row has."""
    texts = cells.tolist()
    index = {text: k for k, text in enumerate(dict.fromkeys(texts))}
    return list(index), np.fromiter(map(index.__getitem__, texts), int, len(texts))


def _columnar_numbers(block: Block, name: str) -> PlainNumbers | None:
    return block.columnar[name].numbers if name in block.columnar else None


def _trimmed(cells: list[str]) -> list[str]:
    return [normalize("NFC", str(cell).strip()) for cell in cells]


def _bare(cell: str) -> str:
    """Without the marks that make a spreadsheet keep a number as text, or spaced thousands."""
    text = cell.strip().translate(_SPELLINGS).lstrip("'")
    text = text[2:-1] if text.startswith('="') and text.endswith('"') else text
    if _SPACED_THOUSANDS.fullmatch(text):
        return re.sub(r"[^-+\d.,]", "", text)
    return "" if text.lower() in _NO_VALUE else text


def _number(text: str) -> float | None:
    try:
        return None if "_" in text else float(text or "nan")
    except ValueError:
        return None


def _id(cell: str, delimiter: str) -> float:
    """Infinity for a cell that is no id. 12,000 and 12.000 might be twelve thousand."""
    if cell.isdecimal():
        return float(cell)
    text = _bare(cell)
    number = _number(text.replace(",", "."))
    marks = "," if delimiter == "," else ".,"
    doubtful = any(_IN_DOUBT[mark].match(f"\n{text}\n") for mark in marks)
    return np.inf if number is None or doubtful else number
