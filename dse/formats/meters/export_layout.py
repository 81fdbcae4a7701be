"""The header of a historian's export: long, with a row for each value, or wide."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from unicodedata import normalize

from dse.errors import InputError
from dse.formats import limits
from dse.formats.lookup import heading_words, listed
from dse.formats.meters.tags import TagList
from dse.formats.meters.time_columns import is_time_heading
from dse.formats.tables.blocks import Layout
from dse.formats.tables.times import both_readings, is_number

# The likeliest first.
_TAG = ("tag", "tagname", "tagid", "point", "pointname", "pointid", "item", "itemid", "signal")
_TAG_OR_LABEL = ("key", "mrid", "id", "name")
_VALUE = ("value", "val", "reading", "wert", "messwert", "valeur", "valor", "average", "avg")
_LONG = Layout(required=("tag", "value"), optional=("time",))
UNNAMED = "column "  # and its number, for a column without a heading


@dataclass(frozen=True, kw_only=True)
class ExportLayout(Layout):
    """A long export's columns are named `tag` and `value`; a wide one's keep their headings."""

    tags: TagList
    required: tuple[str, ...] = _LONG.required

    def missing(self, headings: Iterable[str]) -> list[str]:
        cells = list(map(_bare, headings))
        found = self._long(cells)
        if len(found) < 2 and self._is_wide(cells):
            return []
        return [name for name in self.required if name not in found]

    def positions(self, headings: Sequence[str], place: str) -> dict[str, int]:
        cells = list(map(_bare, headings))
        if len(found := self._long(cells)) == 2:
            names = {position: name for name, position in found.items()}
            return _LONG.positions([names.get(k, cell) for k, cell in enumerate(cells)], place)
        if not self._is_wide(cells):
            raise InputError(
                f"{place}: no header of an export. A long one has the columns tag, time and value. "
                f"A wide one has a time column, and then one for each tag of {self.tags.name}, "
                f"such as {listed(self.tags.tags[:2])}. Here are {listed(cells)}."
            )
        if len(cells) > limits.EXPORT_COLUMNS:
            raise InputError(f"{place}: over the limit of {limits.EXPORT_COLUMNS:,} columns.")
        positions, rows = dict[str, int](), set[int]()
        for k, cell in enumerate(cells):
            if (row := self.tags.find_heading(cell)) >= 0 and row in rows:
                raise InputError(f"{place}: two columns are tag `{cell[:60]}`. Remove one.")
            rows.add(row)
            name = cell if row >= 0 else _LONG.name(cell) or f"{UNNAMED}{k + 1}"
            positions[f"{name}\t{k + 1}" if name in positions else name] = k
        return positions

    def _long(self, cells: list[str]) -> dict[str, int]:
        """Where the tags and values stand, as far as the headings say."""
        plain = {
            "".join(heading_words(cell)): k
            for k, cell in reversed(list(enumerate(cells)))
            if self.tags.find_heading(cell) < 0 and not any(map(str.isdigit, cell))
        }
        found = {}
        for name, known in (("tag", _TAG + _TAG_OR_LABEL), ("value", _VALUE)):
            if word := next((word for word in known if word in plain), None):
                found[name] = plain[word]
        return found

    def _is_wide(self, cells: list[str]) -> bool:
        """A long export's rows have a tag too, but also a time or a value. A title has one cell."""
        tags = [cell for cell in cells if self.tags.find_heading(cell) >= 0]
        others = [cell for cell in cells if cell and self.tags.find_heading(cell) < 0]
        if not tags or any(map(is_time_heading, others[:2])):
            return bool(tags)
        numbered = len(tags) > 1 and any(map(is_number, tags))
        data = (any(both_readings(x)) and not (numbered and x.isdecimal()) for x in others)
        return (len(tags) > 1 or cells[0] != tags[0]) and not any(data)


def _bare(heading: str) -> str:
    return normalize("NFC", heading.strip().strip("\ufeff"))
