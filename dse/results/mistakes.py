"""A wrong unit or sign that whole types of meter share: how to undo it, and how to say it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from dse.arrays import Bools, Floats
from dse.grid.readings import (
    IS_ACTIVE,
    IS_ANGLE,
    IS_CURRENT,
    IS_INJECTION,
    IS_POWER,
    IS_REACTIVE,
    Kind,
)
from dse.results.solved import SolvedScan


class Unit(Enum):
    """What the readings are really in."""

    AS_STATED = auto()
    PER_UNIT = auto()
    MEGAWATTS = auto()
    KILOWATTS = auto()
    WATTS = auto()
    NOT_AS_STATED = auto()  # of a power in a table with a `unit` column
    AMPERES = auto()
    RADIANS = auto()
    PER_CENT = auto()
    KILOVOLTS = auto()
    VOLTS = auto()
    PHASE_KILOVOLTS = auto()
    PHASE_VOLTS = auto()
    OTHER_VOLTS = auto()  # on a base voltage that the network does not give


# For these the factor is divided by each bus's base kV.
ON_BASE_KV = {
    Unit.KILOVOLTS: 1.0,
    Unit.VOLTS: 1e-3,
    Unit.PHASE_KILOVOLTS: 3**0.5,
    Unit.PHASE_VOLTS: 3**0.5 * 1e-3,
}
_CAUSES = {
    Unit.PER_UNIT: "are in p.u., but were read as MW or Mvar",
    Unit.MEGAWATTS: "are in MW or Mvar, but were read as p.u.",
    Unit.KILOWATTS: "are in kW or kvar",
    Unit.WATTS: "are in W or var",
    Unit.NOT_AS_STATED: "are not in the unit that the `unit` column gives",
    Unit.AMPERES: "are in A",
    Unit.RADIANS: "are in radians",
}
_VOLTAGE_CAUSES = {
    Unit.PER_CENT: ("per cent", "100"),
    Unit.KILOVOLTS: ("kV", "their bus's base voltage in kV"),
    Unit.VOLTS: ("V", "their bus's base voltage in V"),
    Unit.PHASE_KILOVOLTS: ("kV to earth", "their bus's base voltage in kV, and multiplied by √3"),
    Unit.PHASE_VOLTS: ("V to earth", "their bus's base voltage in V, and multiplied by √3"),
}


@dataclass(frozen=True)
class Mistake:
    kinds: tuple[Kind, ...]
    factor: float  # on the values, to undo it
    unit: Unit = Unit.AS_STATED
    with_sigma: bool = False  # whether σ is in the wrong unit too

    def factors(self, scan: SolvedScan) -> Floats:
        """For each of the scan's readings."""
        readings = scan.readings
        rows = np.isin(readings.kind, self.kinds)
        factors = np.where(rows, self.factor, 1.0)
        if self.unit in ON_BASE_KV:
            base_kv = scan.network.base_kv[readings.element[rows]]
            factors[rows] /= np.where(base_kv > 0, base_kv, self.factor)
        if self.kinds == (Kind.VM,):
            # A table may mix voltmeters in kV with others, whose unit shows in each value.
            factors[np.abs(readings.value - 1) < np.abs(factors * readings.value - 1)] = 1
        return factors

    def undone(self, scan: SolvedScan) -> SolvedScan:
        factors = np.ones(len(scan.measurements))
        factors[scan.usable] = self.factors(scan)
        readings = scan.measurements.readings
        sigma = readings.sigma * np.abs(factors) if self.with_sigma else readings.sigma
        readings = replace(readings, value=readings.value * factors, sigma=sigma)
        return replace(scan, measurements=replace(scan.measurements, readings=readings))


def explained(scan: SolvedScan, mistakes: Sequence[Mistake]) -> list[str]:
    """Each mistake's cause and mend, in the terms of the user's own table."""
    fits = "The scan fits if" if len(mistakes) == 1 else "With the other changes, the scan fits if"
    return [
        _voltage_advice(scan, mistake, fits)
        if mistake.kinds == (Kind.VM,)
        else f"Probably {_cause(scan, mistake)}. {fits} {change(scan, mistake)}."
        + _shortcut(scan, mistake)
        for mistake in mistakes
    ]


def change(scan: SolvedScan, mistake: Mistake) -> str:
    """Such as "the powers are multiplied by -1 in the p_inj and q_inj rows"."""
    kinds = list(mistake.kinds)
    spread = "std_dev" if scan.names.in_pandapower else "σ"
    sigma = f" and their {spread}" if mistake.with_sigma else ""
    if kinds == [Kind.VM]:
        guess = f"their bus's base voltage, which seems to be about {1 / mistake.factor:.3g}"
        return f"they{sigma} are divided by {_VOLTAGE_CAUSES.get(mistake.unit, ('', guess))[1]}"
    what = "powers" if IS_POWER[kinds[0]] else "angles" if IS_ANGLE[kinds[0]] else "currents"
    family = IS_POWER
    for name, part in (("active", IS_ACTIVE), ("reactive", IS_REACTIVE)):
        if part[kinds].all():
            what, family = f"{name} powers", part
    where = "" if _are_all(scan, kinds, family) else f" in the {_types(scan, kinds)} rows"
    return f"the {what}{sigma} are multiplied by {mistake.factor:g}{where}"


def _cause(scan: SolvedScan, mistake: Mistake) -> str:
    kinds, unit, causes = list(mistake.kinds), mistake.unit, []
    if unit in (Unit.PER_UNIT, Unit.MEGAWATTS) and _are_all(scan, kinds, IS_POWER):
        given = "p.u. given as MW" if unit == Unit.PER_UNIT else "MW given as p.u"
        causes.append(f"the powers are {given}")
    elif unit != Unit.AS_STATED:
        subject, others = _subject(scan, kinds)
        also = f", and so are the {_types(scan, others)} readings" if others else ""
        causes.append(f"{subject} {_CAUSES[unit]}{also}".removesuffix("."))
    if mistake.factor < 0:
        subject, others = _subject(scan, kinds)
        subject = f"the {_types(scan, kinds)} readings" if others else subject
        causes.append(f"{subject} have the wrong sign: {'; '.join(_conventions(scan, kinds))}")
    return ". Also, ".join(causes)


def _subject(scan: SolvedScan, kinds: list[Kind]) -> tuple[str, list[Kind]]:
    """A short name for these types, and those of them that it leaves out."""
    for name, family in (("powers", IS_POWER), ("flow readings", IS_POWER & ~IS_INJECTION)):
        if _are_all(scan, kinds, family):
            return f"the {name}", []
    return f"the {_types(scan, kinds[:1])} readings", kinds[1:]


def _conventions(scan: SolvedScan, kinds: list[Kind]) -> list[str]:
    conventions = []
    if not IS_INJECTION[kinds].all():
        conventions.append("a flow is positive from its bus into the branch")
    if not IS_INJECTION[kinds].any():
        return conventions
    if scan.names.in_pandapower:
        conventions.append("in pandapower a bus's load is positive and its generation negative")
    else:
        conventions.append("an injection is generation minus load, not load-positive")
    return conventions


def _shortcut(scan: SolvedScan, mistake: Mistake) -> str:
    """The setting that makes the same change, where one does, or else the unit to give."""
    if mistake.unit in (Unit.AMPERES, Unit.RADIANS):
        return " Give kA." if mistake.unit == Unit.AMPERES else " Give degrees."
    setting = {Unit.PER_UNIT: "pu", Unit.MEGAWATTS: "engineering"}.get(mistake.unit)
    if (
        not setting
        or scan.names.in_pandapower
        or "unit" in scan.measurements.columns
        or not _are_all(scan, list(mistake.kinds), IS_POWER | (IS_CURRENT & ~IS_ANGLE))
    ):
        return ""
    # The setting converts σ as it does the values.
    rest = [] if mistake.with_sigma else [f"divide the powers' σ by {abs(mistake.factor):g}"]
    rest += ["reverse their sign"] * (mistake.factor < 0)
    return f" Or set `units: {setting}`{''.join(f', and {step}' for step in rest)}."


def _voltage_advice(scan: SolvedScan, mistake: Mistake, fits: str) -> str:
    values = scan.readings.value[mistake.factors(scan) != 1]
    total = np.count_nonzero((scan.readings.kind == Kind.VM) & (scan.readings.sigma > 0))
    which = "The" if len(values) >= total else f"{len(values):,} of the {total:,}"
    unit = _VOLTAGE_CAUSES.get(mistake.unit, ("kV or V",))[0]
    return (
        f"{which} {scan.names.meter_type(Kind.VM)} readings are around {np.median(values):.4g}: "
        f"probably {unit}, not p.u. {fits} {change(scan, mistake)}."
    )


def _are_all(scan: SolvedScan, kinds: list[Kind], family: Bools) -> bool:
    present = np.unique(scan.readings.kind)
    return set(present[family[present]].tolist()) == set(kinds)


def _types(scan: SolvedScan, kinds: list[Kind]) -> str:
    *first, last = map(scan.names.meter_type, kinds)
    return f"{', '.join(first)} and {last}" if first else last
