"""The `time` column: numbers, or dates and clock times as spreadsheets write them."""

import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, date, datetime, time
from decimal import Decimal

from dse.errors import InputError

_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?")
_CLOCK = re.compile(
    r"(?:^|[ T_,]+)(?P<hour>\d\d?)(?P<rest>:\d\d(?::\d\d(?:[.,]\d+)?)?) ?(?P<half>[AP]M)?"
    r" ?(?:UTC|GMT)?(?P<zone>Z|[-+]\d\d(?::?\d\d)?|(?<=UTC)|(?<=GMT))?$"
)
_YEAR_FIRST = re.compile(r"(?P<year>\d{4})[-/. ]+(?P<month>\d\d?|[A-Z]+)[-/. ]+(?P<day>\d\d?)\.?")
_YEAR = r"(?P<year>\d{4}|\d\d)"
_CERTAIN = (
    _YEAR_FIRST,
    re.compile(r"(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?" + _YEAR),  # dots always mean day first
    re.compile(r"(?P<day>\d\d?)[-/. ]*(?P<month>[A-Z]+)[-/., ]*" + _YEAR),
    re.compile(r"(?P<month>[A-Z]+)[-/. ]+(?P<day>\d\d?)[-/, ]+" + _YEAR),
)
_DAY_FIRST = re.compile(r"(?P<day>\d\d?)[-/](?P<month>\d\d?)[-/]" + _YEAR)
_MONTH_FIRST = re.compile(r"(?P<month>\d\d?)[-/](?P<day>\d\d?)[-/]" + _YEAR)
_WEEKDAY = re.compile(r"^(?:MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*,? ")
_MONTHS = "JANUARY FEBRUARY MARCH APRIL MAY JUNE JULY AUGUST SEPTEMBER OCTOBER NOVEMBER DECEMBER"
_ISO = "Write times as 2025-03-01 14:30:00, or as numbers."

Moment = tuple[str, Decimal | datetime]  # what sort of time it is, and its value


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def order_times(texts: Mapping[str, str], places: Mapping[str, str]) -> list[list[str]]:
    """The labels of each scan, in time order. Labels that spell one moment are one scan.

    `texts` gives each label with any decimal comma mended, and `places` where it first stands.
    """
    moments = _moments(texts, places)
    first = next(iter(moments))
    scans: dict[Decimal | datetime, list[str]] = {}
    for label, (sort, value) in moments.items():
        if sort != moments[first][0]:
            raise InputError(
                f"{places[label]}: time `{label}` is {sort}, but `{first}` is "
                f"{moments[first][0]}, so they have no order. Write all times alike."
            )
        scans.setdefault(value, []).append(label)
    return [scans[value] for value in sorted(scans)]


def _moments(texts: Mapping[str, str], places: Mapping[str, str]) -> dict[str, Moment]:
    """Day first or month first: the whole column must fit one, and only one."""
    readings: list[dict[str, Moment]] = [{}, {}]
    for label, text in texts.items():
        both = _moment(text, _DAY_FIRST), _moment(text, _MONTH_FIRST)
        if not any(both):
            raise InputError(f"{places[label]}: time `{label[:60]}` is no number or date. {_ISO}")
        for reading, moment in zip(readings, both, strict=True):
            if moment:
                reading[label] = moment
    complete = [reading for reading in readings if len(reading) == len(texts)]
    if not complete:
        one, other = (next(text for text in texts if text not in reading) for reading in readings)
        raise InputError(
            f"{places[one]}: time `{one}` has the month first, but `{other}` the day. {_ISO}"
        )
    for label in texts:
        if complete[0][label] != complete[-1][label]:
            raise InputError(
                f"{places[label]}: time `{label}` is ambiguous: no date in the column shows "
                f"whether the day or the month comes first. {_ISO}"
            )
    return complete[0]


def _moment(text: str, order: re.Pattern[str]) -> Moment | None:
    if is_number(text):
        return "a number", Decimal(text)  # exact, for counts of nanoseconds
    if len(text) > 100:
        return None
    text = _WEEKDAY.sub("", " ".join(text.upper().split()))
    with suppress(ValueError, OverflowError):
        clock = _CLOCK.search(text)
        day = text[: clock.start()] if clock else text
        if clock and not day:
            return _dated("a time of day", datetime.combine(date(2000, 1, 1), _time(clock)))
        for pattern in (*_CERTAIN, order):
            if match := pattern.fullmatch(day):
                return _dated("a date", datetime.combine(_date(match), _time(clock)))
        return _dated("a date", datetime.fromisoformat(text))
    return None


def _dated(sort: str, value: datetime) -> Moment:
    return (f"{sort} with a time zone", value.astimezone(UTC)) if value.tzinfo else (sort, value)


def _date(match: re.Match[str]) -> date:
    year, month = int(match["year"]), match["month"]
    if len(match["year"]) == 2:
        year += 2000 if year < 69 else 1900
    if not month.isdigit():
        fits = [len(month) >= 3 and name.startswith(month) for name in _MONTHS.split()]
        month = str(fits.index(True) + 1)
    return date(year, int(month), int(match["day"]))


def _time(clock: re.Match[str] | None) -> time:
    if clock is None:
        return time()
    hour = int(clock["hour"])
    if clock["half"]:
        if hour > 12:
            raise ValueError
        hour = hour % 12 + 12 * (clock["half"] == "PM")
    zone = "Z" if clock["zone"] == "" else clock["zone"] or ""
    return time.fromisoformat(f"{hour:02}{clock['rest']}{zone}")
