"""A wide export, with a column for each tag, as the rows of a long one."""

import re
from dataclasses import replace

import numpy as np

from dse.arrays import Bools, Texts
from dse.errors import InputError
from dse.formats.meters.export_layout import UNNAMED
from dse.formats.meters.flags import flag_role
from dse.formats.meters.tags import TagList
from dse.formats.meters.time_columns import (
    TimeColumns,
    find_time_columns,
    holds_dates,
    is_time_heading,
)
from dse.formats.meters.units import split_unit
from dse.formats.tables.blocks import Block
from dse.formats.tables.cells import column_texts
from dse.formats.tables.times import both_readings

_FLAG_OF_TAG = re.compile(r"(.+?)[ ._:|/(\[-]+([^\W\d_]+)[)\]]?")


class WideColumns:
    """What each column holds, going by the headings and the first rows."""

    def __init__(self, block: Block, tags: TagList) -> None:
        names = list(block.columns)
        self._tags = [name for name in names if tags.find_heading(name) >= 0]
        self._listed = np.array([tags.tags[tags.find_heading(x)] for x in self._tags], dtype=object)
        units = ["" if tags.find(name) >= 0 else split_unit(name)[1] for name in self._tags]
        self._units = np.array(units, dtype=object)
        others = [name for name in names if tags.find_heading(name) < 0]
        dated = [name for name in others if holds_dates(block, name)]
        self._refuse_several_clocks(block, names, dated)
        self.time = _time_columns(block, others, dated)
        self._flags: dict[str, dict[str, str]] = {}  # by role, and then by the tag's column
        self.unknown: list[str] = []
        bare = [name for name in others if re.fullmatch(r"[^\W\d_]+(\t\d+)?", name)]
        bare = [name for name in bare if flag_role(name)]
        before = dict(zip(names[1:], names, strict=False))
        for name in others:
            match = _FLAG_OF_TAG.fullmatch(name)
            if name in bare:  # the row's if it is alone, and otherwise that of the column before
                self._flag(name, name, self._tags if len(bare) == 1 else [before.get(name, "")])
            elif match and match[1] in block.columns and flag_role(match[2]):
                self._flag(name, match[2], [match[1]])
            elif name not in dated and not name.startswith(UNNAMED):
                self.unknown += [] if self.time and name in self.time.names else [name]

    def as_long(self, block: Block) -> Block:
        """Row by row, so that the scans keep their order."""
        count, empty = len(self._tags), np.full(len(block), "", dtype=object)
        columns = {
            "tag": np.tile(self._listed, len(block)),
            "value": _side_by_side([block.columns[name] for name in self._tags]),
        }
        if any(self._units):
            columns["unit"] = np.tile(self._units, len(block))
        for role, by_tag in self._flags.items():
            flags = [block.columns.get(by_tag.get(name, ""), empty) for name in self._tags]
            columns[role] = _side_by_side(flags)
        for name in self.time.names if self.time else ():
            columns[name] = np.repeat(block.columns[name], count)
        return replace(block, lines=np.repeat(block.lines, count), columns=columns)

    def is_heading(self, block: Block) -> Bools:
        """The rows under the header that give units or descriptions: no time, and no number."""
        found = np.zeros(len(block), dtype=bool)
        if self.time:
            texts, which = self.time.read(block)
            for row in range(len(block)):
                cells = (block.cell(name, row) for name in self._tags)
                if any(both_readings(texts[which[row]])) or any(map(_is_numeral, cells)):
                    break
                found[row] = True
        return found

    def _flag(self, name: str, word: str, owners: list[str]) -> None:
        self._flags.setdefault(str(flag_role(word)), {}).update(dict.fromkeys(owners, name))

    def _refuse_several_clocks(self, block: Block, names: list[str], dated: list[str]) -> None:
        first, last = names.index(self._tags[0]), names.index(self._tags[-1])
        if len(dated) > 1 and set(dated).intersection(names[first:last]):
            raise InputError(
                f"{block.source}: there are several time columns among the tags, so each tag may "
                "have its own times. Export with one time column, or in the long form."
            )


def _time_columns(block: Block, others: list[str], dated: list[str]) -> TimeColumns | None:
    """A tag that the list lacks may be called `Runtime`, so dates come before headings."""
    leading = [name for name in list(block.columns)[:2] if name in others]
    same = np.zeros(len(block), dtype=int)
    if dated or "time" in others:
        return find_time_columns(block, dict.fromkeys([*dated, *leading]), same, prefer=dated)
    named = [name for name in others if is_time_heading(name)]
    named += [name for name in leading[:1] if name.startswith(UNNAMED)]
    return TimeColumns((named[0],)) if named else None


def _side_by_side(columns: list[Texts]) -> Texts:
    if any(column.dtype == object for column in columns):
        columns = [column if column.dtype == object else _as_texts(column) for column in columns]
    return np.stack(columns, axis=1).ravel()


def _as_texts(numbers: Texts) -> Texts:
    texts, which = column_texts(numbers)
    return np.array(texts, dtype=object)[which]


def _is_numeral(cell: str) -> bool:
    return re.fullmatch(r"[-+−]?[\d.,]+(?:[eE][-+]?\d+)?", cell) is not None
