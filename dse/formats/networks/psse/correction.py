"""Impedance correction tables: a factor on a transformer's impedance, by ratio or by angle."""

import numpy as np

from dse.arrays import Complexes, Floats
from dse.formats.networks.psse.records import Record, as_number
from dse.formats.networks.psse.sections import Entry, RawFile

_PHASE_SHIFT_CONTROLS = (3, 5)


class CorrectionTables:
    def __init__(self, raw: RawFile) -> None:
        self._entries = {
            entry[0].whole("I"): entry for entry in raw.entries("impedance correction")
        }
        self._width = 3 if raw.revision >= 34 else 2
        self.missing: set[int] = set()

    def factor(self, number: int, winding: Record, ratio: float) -> complex:
        """Linear between the table's points, and constant beyond its ends."""
        taps, factors = _points(self._entries.get(number, []), self._width)
        if not len(taps):
            self.missing.add(number)
            return 1
        # No ratio is 0 or less, so such a table is one of angles even where the control is off.
        by_angle = abs(winding.whole("COD", 0)) in _PHASE_SHIFT_CONTROLS or taps[0] <= 0
        return complex(np.interp(winding.number("ANG", 0) if by_angle else ratio, taps, factors))


def _points(entry: Entry, width: int) -> tuple[Floats, Complexes]:
    """A point is T and F, or from revision 34, T, Re F and Im F. A factor of 0 ends the table."""
    fields = [field for record in entry for field in record.fields][1:]
    values = np.array([as_number(field or "0") for field in fields] + [0] * (-len(fields) % width))
    if not np.isfinite(values).all():
        entry[0].refuse("the table holds something that is not a number. Mend it")
    points = values.reshape(-1, width)
    factors = points[:, 1:] @ np.array([1, 1j][: width - 1])
    given = np.logical_and.accumulate(factors != 0)
    taps, factors = points[given, 0], factors[given]
    if (np.diff(taps) < 0).all():
        taps, factors = taps[::-1], factors[::-1]
    if (np.diff(taps) < 0).any() or (factors.real <= 0).any():
        entry[0].refuse(
            f"the table's points, of {width} numbers each, are out of order or have a negative "
            "factor. Give them by rising ratio or angle"
        )
    return taps, factors
