"""Meters that come more than once in a scan: two pieces of evidence, or two scans run together."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterator

import numpy as np

from dse.arrays import Floats, Ints
from dse.errors import InputError
from dse.formats.lookup import listed
from dse.formats.meters.time_columns import is_time_heading
from dse.formats.tables.cells import column_texts
from dse.grid.measurements import Measurements
from dse.grid.readings import Kind

SUPERSEDED = "the scan has a later reading of this meter"


def quantities(table: Measurements) -> Ints:
    """A number for each row's kind and place. A bus's devices are places of their own."""
    place = 2 * table.readings.element.astype(np.int64)
    if table.terminal is not None:
        place = np.where(table.terminal < 0, place, 2 * table.terminal + 1)
    return place * len(Kind) + table.readings.kind


def meters_of(table: Measurements) -> list[Hashable]:
    """What tells each row's meter from the others: its id, its tag and what it measures."""
    names = (table.columns[name].tolist() for name in ("id", "tag") if name in table.columns)
    return list(zip(quantities(table).tolist(), *names, strict=True))


def latest_only(table: Measurements, scan: Ints, when: Ints) -> Measurements:
    """Of a meter's usable readings in a scan, those before its last are unused."""
    rows, index = np.flatnonzero(table.is_sound), dict[Hashable, int]()
    meter = np.array([index.setdefault(key, len(index)) for key in meters_of(table)])
    which = np.unique((scan * len(index) + meter)[rows], return_inverse=True)[1]
    last = np.zeros(len(rows), dtype=np.int64)
    np.maximum.at(last, which, when[rows])
    reasons = np.full(len(table), "", dtype=object)
    reasons[rows[when[rows] < last[which]]] = SUPERSEDED
    return table.without(reasons)


def check_repeats(
    scan: Measurements, column: str, place: str, in_repeated_hour: Callable[[], bool]
) -> Iterator[str]:
    """Refuse what must be several scans, and yield a notice of what may be.

    `column` names the meters, if the table has it.
    """
    rows = scan.usable
    quantity, value = quantities(scan)[rows], scan.readings.value[rows]
    names, name = [""], np.zeros(len(rows), dtype=int)
    if column in scan.columns:
        names, name = column_texts(scan.columns[column][rows])
    counts = Counter(names[k] for k in name.tolist()) if any(names) else Counter()
    repeated = [text for text, count in counts.items() if text and count > 1]
    # A serial number or a station's name does not say which meter a row is from.
    is_named = all(names) and (
        not repeated or len(np.unique(quantity * len(names) + name)) == len(counts)
    )
    is_certain = is_named and _mostly_read_again(name, value)
    is_serial = column == "id" and all(map(str.isdecimal, names))
    may_be = (is_serial or not is_named) and _mostly_read_again(quantity, value)
    if (is_certain or may_be) and in_repeated_hour():
        raise InputError(
            f"{place}: most meters are read twice, in the hour that comes twice when daylight "
            "saving ends, so two scans cannot be told apart. Set `time_zone`, as in "
            "`Europe/Berlin`, or export the times with their UTC offsets."
        )
    mend = "a time of its own, with its date, in a column named `time`."
    if is_certain:
        raise InputError(
            f"{place}: most meters are read more than once ({listed(repeated)}), so these are "
            f"several scans that cannot be told apart. Give each scan {mend}"
        )
    if may_be:
        for heading in filter(is_time_heading, scan.columns):
            texts, which = column_texts(scan.columns[heading][rows])
            if len(np.unique(quantity * len(texts) + which)) == len(rows) > len(texts):
                raise InputError(
                    f"{place}: most quantities are read more than once, and `{heading}` differs "
                    f"between them, so these are several scans. Give each scan {mend}"
                )
        yield (
            "Most quantities are read more than once in one scan, and every reading is used. "
            f"If they are several scans, give each {mend}"
        )
    if repeated:
        yield (
            f"The same {column} repeats within one scan: {listed(repeated)}. Every row is used "
            "as a reading of its own, so remove any that is a copy or belongs to another time."
        )


def _mostly_read_again(meter: Ints, value: Floats) -> bool:
    """Whether several meters, and most, have more than one row; and not all are mere copies."""
    ordered = np.sort(meter)
    if not np.any(ordered[1:] == ordered[:-1]):  # spares a count for every possible meter
        return False
    counts = np.bincount(meter)
    again = np.count_nonzero(counts > 1)
    if again < 2 or 2 * again <= np.count_nonzero(counts):
        return False
    last = np.zeros(len(counts))
    last[meter] = value
    return bool(np.any(value != last[meter]))
