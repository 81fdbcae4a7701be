"""Which columns of a table hold its times, whatever their headings are."""

import re
from collections.abc import Container, Iterable
from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta

import numpy as np

from dse.arrays import Ints
from dse.formats.lookup import heading_words
from dse.formats.tables.blocks import Block
from dse.formats.tables.cells import distinct_texts
from dse.formats.tables.times import CLOCK, NUMBER, both_readings

_TIME_WORD = re.compile(
    r"\w*time|\w*stamp|date|day|ts|utc|epoch|unix|posix|scan|snapshot|(?:time)?step|period|interval|sample|frame"
    r"|ms|(?:milli)?seconds?|minutes?|hours?|\w*zeit|zeit\w+|datum|horodat\w+|heure|fecha|hora|ora|tijd|tid"
)
_HOUR_WORDS = {"hour", "hr", "he", "stunde", "heure", "hora", "ora"}
_MIDNIGHT = re.compile(r"[ T]+(?:0?0:00(?::00(?:\.0+)?)?|12:00(?::00)? ?AM)$")
_EXCEL_2400 = {"1 day, 0:00:00", "1900-01-01 00:00:00"}
_CONTENTS = ("moment", "clock", "day", "number", "other")  # the most telling first
_SAMPLE = 20
_DAY_NUMBER = re.compile(r"(?:3[7-9]|[4-6]\d)\d{3}(?:[.,]\d+)?")  # a spreadsheet's, 2001 to 2091
_DAY_ZERO = datetime(1899, 12, 30)


@dataclass(frozen=True)
class TimeColumns:
    names: tuple[str, ...]  # one column; or the day's and the clock's
    digits: int = 0  # 4 or 6, for a clock written as 1430 or 143000
    in_days: bool = False  # a spreadsheet's dates, saved as plain numbers

    @property
    def is_utc(self) -> bool:
        return any(map(_says_utc, self.names))

    def with_day_numbers(self, block: Block) -> "TimeColumns":
        """The same columns, read as a spreadsheet's days if they look like that."""
        texts = [text for text in self.read(block)[0] if text]
        fits = all(map(_DAY_NUMBER.fullmatch, texts)) and not all(map(str.isdecimal, texts))
        return replace(self, in_days=fits)

    def read(self, block: Block) -> tuple[list[str], Ints]:
        """The stamps as texts, and which one each row has."""
        if len(self.names) == 1:
            texts, which = distinct_texts(block, self.names[0])
            return list(map(_from_day_number, texts)) if self.in_days else texts, which
        (days, day), (clocks, clock) = (distinct_texts(block, name) for name in self.names)
        clocks = [_with_colons(text, self.digits) for text in clocks]
        pairs, which = np.unique(day * len(clocks) + clock, return_inverse=True)
        found = (divmod(pair, len(clocks)) for pair in pairs.tolist())
        return [_joined(days[d], clocks[c]) for d, c in found], which


def is_time_heading(heading: str) -> bool:
    words = heading_words(heading)
    return words in (["t"], ["t", "s"]) or any(map(_TIME_WORD.fullmatch, words))


def holds_dates(block: Block, name: str) -> bool:
    """Or clock times."""
    return _content(block, name) in _CONTENTS[:3]


def find_time_columns(
    block: Block, others: Iterable[str], quantity: Ints, prefer: Container[str] = ()
) -> TimeColumns | None:
    """`time`, or else the best of `others`; with its other half if it is only a day or a clock."""
    content = {name: _content(block, name) for name in others}
    dated = [name for name in content if content[name] in _CONTENTS[:3] or is_time_heading(name)]

    def rank(name: str) -> tuple[bool, bool, int, bool]:
        texts, which = distinct_texts(block, name)
        tells_apart = len(np.unique(quantity * len(texts) + which)) > len(np.unique(quantity))
        order = _CONTENTS.index(content[name])
        return not tells_apart, not is_time_heading(name), order, not _says_utc(name)

    dated.sort(key=lambda name: (name not in prefer, rank(name)))
    if "time" in block.columns:
        dated.insert(0, "time")
        content["time"] = _content(block, "time")
    if not dated:
        return None
    main = dated[0]
    days = [name for name in dated if content[name] in ("day", "moment")]
    clocks = [name for name in dated if content[name] == "clock"]
    clocks += [name for name in content if content[name] == "number" and _says_hour(name)]
    if main in clocks and days:
        return TimeColumns((days[0], main))
    if days and not clocks and main == "time" and (digits := _clock_digits(block, main)):
        return TimeColumns((days[0], main), digits)
    return TimeColumns((main, clocks[0]) if content[main] == "day" and clocks else (main,))


def _content(block: Block, name: str) -> str:
    cells = [text for text in distinct_texts(block, name)[0] if text and text not in _EXCEL_2400]
    found = {_content_of(text, name) for text in cells[:_SAMPLE]}
    return min(found, key=_CONTENTS.index, default="other")


def _content_of(text: str, heading: str) -> str:
    if re.fullmatch(r"(?:19|20)\d{6}", text) and {"date", "datum"} & set(heading_words(heading)):
        return "day"
    sort, value = next(filter(None, both_readings(text)), ("", None))
    if not isinstance(value, datetime):
        return "number" if sort == NUMBER else "other"
    return "clock" if sort.startswith(CLOCK) else "day" if value.time() == time() else "moment"


def _clock_digits(block: Block, name: str) -> int:
    """4 or 6 if the column holds clock times without colons, and 0 if it may count scans."""
    cells = [text for text in distinct_texts(block, name)[0] if text]
    digits = max(map(len, cells), default=0)
    if digits not in (4, 6) or not all(map(str.isdecimal, cells)):
        return 0
    counts = 1 in np.diff(sorted(map(int, cells)))
    fits = all(any(both_readings(_with_colons(cell, digits))) for cell in cells)
    return digits if fits and not counts else 0


def _with_colons(clock: str, digits: int) -> str:
    if not digits or not clock.isdecimal():
        return clock
    return ":".join(re.findall("..?", clock.zfill(digits)))


def _joined(day: str, clock: str) -> str:
    """A spreadsheet gives a day the time 00:00."""
    day = _MIDNIGHT.sub("", day)
    if ":" in day:
        return day
    clock = "24:00" if clock in _EXCEL_2400 else f"{clock}:00" if clock.isdecimal() else clock
    return f"{day} {clock}" if day and clock else ""


def _from_day_number(text: str) -> str:
    if not _DAY_NUMBER.fullmatch(text):
        return text
    return str(_DAY_ZERO + timedelta(seconds=round(86_400 * float(text.replace(",", ".")), 2)))


def _says_utc(heading: str) -> bool:
    return re.search(r"(?:utc|gmt)(?! ?[-+−] ?\d)", heading, re.IGNORECASE) is not None


def _says_hour(heading: str) -> bool:
    return bool(_HOUR_WORDS.intersection(heading_words(heading)))
