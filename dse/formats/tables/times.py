"""The `time` column: numbers, or dates and clock times as spreadsheets write them."""

import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta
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
    re.compile(r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)"),
    re.compile(r"(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?" + _YEAR),  # dots always mean day first
    re.compile(r"(?P<day>\d\d?)[-/. ]*(?P<month>[A-Z]+)[-/., ]*" + _YEAR),
    re.compile(r"(?P<month>[A-Z]+)[-/. ]+(?P<day>\d\d?)[-/, ]+" + _YEAR),
)
_DAY_FIRST = re.compile(r"(?P<day>\d\d?)[-/](?P<month>\d\d?)[-/]" + _YEAR)
_MONTH_FIRST = re.compile(r"(?P<month>\d\d?)[-/](?P<day>\d\d?)[-/]" + _YEAR)
_STATED = {
    "dmy": re.compile(r"(?P<day>\d\d?)[-/.] ?(?P<month>\d\d?)[-/.] ?" + _YEAR),
    "mdy": re.compile(r"(?P<month>\d\d?)[-/.] ?(?P<day>\d\d?)[-/.] ?" + _YEAR),
}
_EITHER_ORDER = re.compile(r"(?<!\d)\d\d?[-/]\d\d?[-/]\d\d")
# Hours east of UTC. These names tell autumn's two hours apart.
_ZONES = {"WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2}
_ZONES |= {"EEST": 3, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6}
_ZONES |= {"PST": -8, "PDT": -7, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13}
_WEEKDAY = re.compile(r"^(?:MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*,? ")
_MONTHS = "JANUARY FEBRUARY MARCH APRIL MAY JUNE JULY AUGUST SEPTEMBER OCTOBER NOVEMBER DECEMBER"
_ISO = "Write times as 2025-03-01 14:30:00, or as numbers."

NUMBER, CLOCK, DATE = "a number", "a time of day", "a date"
ZONED = " with a time zone"

Moment = tuple[str, Decimal | datetime]  # what sort of time it is, and its value


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def order_times(texts: Mapping[str, str], places: Mapping[str, str]) -> list[list[str]]:
    """The labels of each scan, in time order. Labels that spell one moment are one scan.

    `texts` gives each label with any decimal comma mended, and `places` where it first stands.
    """
    moments = read_moments(texts, places)
    require_one_sort(moments, places)
    scans: dict[Decimal | datetime, list[str]] = {}
    for label, (_, value) in moments.items():
        scans.setdefault(value, []).append(label)
    return [scans[value] for value in sorted(scans)]


def require_one_sort(moments: Mapping[str, Moment], places: Mapping[str, str]) -> None:
    first = next(iter(moments))
    for label, (sort, _) in moments.items():
        if sort != moments[first][0]:
            raise InputError(
                f"{places[label]}: time `{label}` is {sort}, but `{first}` is "
                f"{moments[first][0]}, so they have no order. Write all times alike."
            )


def read_moments(
    texts: Mapping[str, str], places: Mapping[str, str], date_order: str | None = None
) -> dict[str, Moment]:
    """Day first or month first: unless that is stated, the whole column must fit only one."""
    readings: list[dict[str, Moment]] = [{}, {}]
    for label, text in texts.items():
        both = both_readings(text, date_order)
        if not any(both):
            fault = f"is no number or date. {_ISO}"
            if any(both_readings(text)):
                fault = f"is no date with `date_order: {date_order}`. Mend that key, or the date."
            raise InputError(f"{places[label]}: time `{label[:60]}` {fault}")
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
                "whether the day or the month comes first. Set `date_order` to `dmy` or `mdy`."
            )
    return complete[0]


def both_readings(text: str, date_order: str | None = None) -> tuple[Moment | None, Moment | None]:
    """The moment with the day first, and with the month first. Most forms have only one reading."""
    if date_order is None and _EITHER_ORDER.search(text):
        return _moment(text, (*_CERTAIN, _DAY_FIRST)), _moment(text, (*_CERTAIN, _MONTH_FIRST))
    moment = _moment(text, (_STATED[date_order], *_CERTAIN) if date_order else _CERTAIN)
    return moment, moment


def _moment(text: str, patterns: tuple[re.Pattern[str], ...]) -> Moment | None:
    if is_number(text):
        return NUMBER, Decimal(text)  # exact, for counts of nanoseconds
    if len(text) > 100:
        return None
    text = _WEEKDAY.sub("", " ".join(text.upper().split()))
    rest, _, last = text.rpartition(" ")
    text = f"{rest}{_ZONES[last]:+03}:00" if last in _ZONES else text
    with suppress(ValueError, OverflowError):
        clock = _CLOCK.search(text)
        day = text[: clock.start()] if clock else text
        if clock and not day:
            return _dated(CLOCK, _on(date(2000, 1, 1), clock))
        for pattern in patterns:
            if match := pattern.fullmatch(day):
                return _dated(DATE, _on(_date(match), clock))
        return _dated(DATE, datetime.fromisoformat(text))
    return None


def _dated(sort: str, value: datetime) -> Moment:
    if value.tzinfo:
        value.astimezone(UTC)  # raises at the ends of the calendar
    return sort + ZONED * bool(value.tzinfo), value


def _date(match: re.Match[str]) -> date:
    year, month = int(match["year"]), match["month"]
    if len(match["year"]) == 2:
        year += 2000 if year < 69 else 1900
    if not month.isdigit():
        fits = [len(month) >= 3 and name.startswith(month) for name in _MONTHS.split()]
        month = str(fits.index(True) + 1)
    return date(year, int(month), int(match["day"]))


def _on(day: date, clock: re.Match[str] | None) -> datetime:
    if clock is None:
        return datetime.combine(day, time())
    hour = int(clock["hour"])
    if clock["half"]:
        if hour > 12:
            raise ValueError
        hour = hour % 12 + 12 * (clock["half"] == "PM")
    if hour == 24 and not clock["rest"].strip(":.,0"):  # the midnight that ends the day
        day, hour = day + timedelta(days=1), 0
    zone = "Z" if clock["zone"] == "" else clock["zone"] or ""
    return datetime.combine(day, time.fromisoformat(f"{hour:02}{clock['rest']}{zone}"))
