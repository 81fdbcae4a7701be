"""Two- and three-winding transformers.

PSS/E puts an ideal ratio t at each winding, in per unit of its bus's base voltage, and the
impedance between the ratios:  V₁ / t₁ − V₂ / t₂ = z I.
"""

import cmath
import math
from collections import Counter

from dse.formats.networks.psse.branches import check_ends
from dse.formats.networks.psse.case import (
    Branch,
    Bus,
    Case,
    branch_terminals,
    some,
    stored_voltage,
)
from dse.formats.networks.psse.correction import CorrectionTables
from dse.formats.networks.psse.sections import Entry, RawFile

_PAIRS = ("1-2", "2-3", "3-1")
_STATUS_THAT_OPENS = (4, 2, 3)  # winding 1, 2 and 3 alone
_WATTS_PER_MW = 1e6


def add_transformers(case: Case, raw: RawFile) -> None:
    """The two-winding ones first, then each three-winding one as three legs to a star point."""
    tables = CorrectionTables(raw)
    transformers = [_Transformer(case, entry, tables) for entry in raw.entries("transformer")]
    case.branches += [each.branch() for each in transformers if len(each.buses) == 2]
    names: Counter[str] = Counter()
    for transformer in transformers:
        if len(transformer.buses) == 3:
            star = transformer.star_point(case.highest_bus + 1)
            names[star.name] += 1
            star.name += f"-{names[star.name]}" if names[star.name] > 1 else ""
            case.add_bus(star)
            case.branches += transformer.legs(star.number)
    unclear = [each.label for each in transformers if each.has_unclear_status]
    if unclear:
        case.notices.append(
            "Two-winding transformers with a three-winding one's status, 2 to 4, are taken as in "
            f"service: {some(unclear)}."
        )
    if tables.missing:
        case.notices.append(
            "Transformers name impedance correction tables that the file lacks, so their "
            f"impedances are not corrected: table {some([str(k) for k in sorted(tables.missing)])}."
        )


class _Transformer:
    def __init__(self, case: Case, entry: Entry, tables: CorrectionTables) -> None:
        self._first, self._impedances, *self._windings = entry
        self._base_mva, self._tables = case.base_mva, tables
        self.buses = [case.bus(self._first, column) for column in "IJK"[: len(self._windings)]]
        self._numbers = [bus.number for bus in self.buses]
        self._circuit = self._first.text("CKT", "1")
        self._terminals = branch_terminals(str(len(self.buses)), self._numbers, self._circuit)
        self.label = "-".join(map(str, self._numbers))
        self.has_unclear_status = len(self.buses) == 2 and self._first.number("STAT", 1) > 1

    def branch(self) -> Branch:
        """Moving t₂ to the from end gives the tap t₁ / t₂ and the impedance z t₂²."""
        in_service = self._first.code("STAT", 0, 4) > 0
        check_ends(self._first, self._numbers, in_service)
        second = self._ratio(1)
        tap = self._tap(0) / second
        return Branch(
            self._numbers,
            self._circuit,
            self._impedance("1-2") * self._factor(0, 0) * second**2,
            in_service,
            self._terminals,
            shunt_from=self._magnetizing() * abs(tap) ** 2,
            tap=tap,
        )

    def star_point(self, number: int) -> Bus:
        name = f"star point of {self.label}"
        voltage = stored_voltage(self._impedances, "VMSTAR", "ANSTAR")
        first = self.buses[0]
        return Bus(number, name, first.base_kv, first.area, voltage, is_internal=True)

    def legs(self, star: int) -> list[Branch]:
        """z₁ = (z₁₂ + z₃₁ − z₂₃) / 2, and so on. ZCOD says whether tables scale z₁ or z₁₂."""
        status = self._first.code("STAT", 0, 4)
        pairs = [self._impedance(pair) for pair in _PAIRS]
        factors = [self._factor(k, k) for k in range(3)]
        if self._first.is_on("ZCOD", default=0):
            # All three tables then follow the one adjustable winding.
            at = next((k for k in range(3) if self._windings[k].whole("COD", 0)), 0)
            pairs, factors = [z * self._factor(k, at) for k, z in enumerate(pairs)], [1, 1, 1]
        legs = [
            Branch(
                [self._numbers[k], star],
                self._circuit,
                (sum(pairs) / 2 - pairs[(k + 1) % 3]) * factors[k],
                status not in (0, _STATUS_THAT_OPENS[k]),
                self._terminals[k : k + 1],
                tap=self._tap(k),
            )
            for k in range(3)
        ]
        legs[0].shunt_from = self._magnetizing() * abs(legs[0].tap) ** 2
        return legs

    def _units(self, column: str, highest: int) -> int:
        """Here and in WINDV, some exporters write 0 for the default."""
        return self._first.code(column, 1, highest) if self._first.number(column, 0) else 1

    def _tap(self, k: int) -> complex:
        return cmath.rect(self._ratio(k), math.radians(self._windings[k].number("ANG", 0)))

    def _factor(self, k: int, at: int) -> complex:
        """Winding k's table, at the ratio or angle of winding `at`."""
        table = self._windings[k].whole("TAB", 0)
        return self._tables.factor(table, self._windings[at], self._ratio(at)) if table else 1

    def _ratio(self, k: int) -> float:
        """WINDV is in per unit of the bus's base (CW 1), in kV (2) or in per unit of NOMV (3)."""
        winding, units = self._windings[k], self._units("CW", 3)
        if units == 2:
            base_kv = self._base_kv(k)
            ratio = (winding.number("WINDV", 0) or base_kv) / base_kv
        else:
            ratio = (winding.number("WINDV", 0) or 1) * (self._nominal(k) if units == 3 else 1)
        if not 1e-9 < ratio < 1e9:
            winding.refuse(f"WINDV gives a ratio of {ratio:g}. Give a positive one, near 1 p.u")
        return ratio

    def _nominal(self, k: int) -> float:
        """The winding's nominal voltage in per unit of its bus's base."""
        nominal_kv = self._windings[k].number("NOMV", 0)
        return nominal_kv / self._base_kv(k) if nominal_kv > 1e-9 else 1.0

    def _base_kv(self, k: int) -> float:
        bus = self.buses[k]
        if bus.base_kv < 1e-9:
            self._windings[k].refuse(
                f"a voltage is in kV, but bus {bus.number} has no base voltage. Give its BASKV"
            )
        return bus.base_kv

    def _rating(self, pair: str) -> float:
        rating = self._impedances.number(f"SBASE{pair}", self._base_mva)
        if rating < 1e-9:
            self._impedances.refuse(f"SBASE{pair} is {rating:g}. Give the windings' MVA base")
        return rating

    def _impedance(self, pair: str) -> complex:
        """R and X are on the system's base (CZ 1) or the windings' (2), or watts and |z| (3)."""
        record, units = self._impedances, self._units("CZ", 3)
        r, x = record.number(f"R{pair}", 0), record.number(f"X{pair}")
        if units == 1:
            return complex(r, x)
        rating = self._rating(pair)
        if units == 3:
            r /= _WATTS_PER_MW * rating
            if abs(x) < abs(r):
                record.refuse(
                    f"the load loss R{pair} gives a resistance of {r:g} p.u., more than the "
                    f"impedance X{pair}. With CZ 3, give watts and per unit"
                )
            x = math.copysign(math.sqrt(x**2 - r**2), x)
        return complex(r, x) * self._base_mva / rating

    def _magnetizing(self) -> complex:
        """MAG is an admittance (CM 1), or watts and the exciting current at NOMV (2)."""
        given = self._first.pair("MAG1", "MAG2")
        if self._units("CM", 2) == 1 or not given:
            return given
        g = given.real / _WATTS_PER_MW / self._base_mva
        y = given.imag * self._rating("1-2") / self._base_mva
        return complex(g, -math.sqrt(max(y**2 - g**2, 0))) / self._nominal(0) ** 2
