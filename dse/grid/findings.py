"""Ways in which the grid differs from its model, and the model with them applied."""

from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass, replace
from enum import IntEnum

import numpy as np

from dse.arrays import Complexes
from dse.grid.network import Network


class Parameter(IntEnum):
    """What can be wrong. The lower-case name is the `kind` of model_errors.csv."""

    STATUS = 0  # of a branch: 1 closed, 0 open
    TAP = 1  # its ratio
    SHIFT = 2  # its phase shift, in radians
    IMPEDANCE = 3
    SHUNT = 4  # of a bus: its admittance to ground
    ENERGIZED = 5  # of a bus: 0 if it is dead. It follows from a status, and is not listed.


class Verdict(IntEnum):
    CORRECTED = 0
    SUSPECTED = 1  # the estimate does not use it
    REPORTED = 2  # by a `status` or `tap` reading, so it is no error of the model
    LIKELIEST = 3  # of several that the data cannot tell apart. The estimate uses it.


@dataclass(frozen=True)
class Finding:
    parameter: Parameter
    element: int  # a bus's position if `at_bus`, else a branch's
    modelled: complex
    value: complex
    verdict: Verdict = Verdict.CORRECTED
    std: float = 0.0  # of the value, or of its modulus
    evidence: float = 0.0  # the fall of the truncated loss

    @property
    def at_bus(self) -> bool:
        return self.parameter >= Parameter.SHUNT

    @property
    def is_correction(self) -> bool:
        return self.verdict in (Verdict.CORRECTED, Verdict.LIKELIEST)

    @property
    def is_listed(self) -> bool:
        """Whether it is a row of model_errors.csv."""
        return self.verdict != Verdict.REPORTED and self.parameter != Parameter.ENERGIZED

    @property
    def key(self) -> tuple[Parameter, int]:
        return self.parameter, self.element


N_FIELDS = 7


def pack_findings(findings: Iterable[Finding]) -> Complexes:
    """A row for each."""
    return np.array([astuple(finding) for finding in findings], complex).reshape(-1, N_FIELDS)


def unpack_findings(table: Complexes) -> list[Finding]:
    return [
        Finding(
            Parameter(int(parameter.real)),
            int(element.real),
            modelled,
            value,
            Verdict(int(verdict.real)),
            std.real,
            evidence.real,
        )
        for parameter, element, modelled, value, verdict, std, evidence in table.tolist()
    ]


def value_of(network: Network, parameter: Parameter, element: int) -> complex:
    if parameter == Parameter.TAP:
        return complex(abs(network.tap[element]))
    if parameter == Parameter.SHIFT:
        return complex(np.angle(network.tap[element]))
    return complex(getattr(network, _FIELDS[parameter])[element])


def amended(network: Network, findings: Sequence[Finding]) -> Network:
    """The network with all findings but the suspected ones applied, in order."""
    applied = [finding for finding in findings if finding.verdict != Verdict.SUSPECTED]
    fields = {_FIELDS[finding.parameter] for finding in applied}
    columns = {name: getattr(network, name).copy() for name in fields}
    columns |= {name: columns[name].astype(complex) for name in fields - _FLAGS}
    for finding in applied:
        name, at, value = _FIELDS[finding.parameter], finding.element, finding.value
        if finding.parameter == Parameter.TAP:
            value = value.real * np.exp(1j * np.angle(columns[name][at]))
        elif finding.parameter == Parameter.SHIFT:
            value = abs(columns[name][at]) * np.exp(1j * value.real)
        columns[name][at] = bool(value) if name in _FLAGS else value
    return replace(network, **columns) if applied else network


_FIELDS = {
    Parameter.STATUS: "in_service",
    Parameter.TAP: "tap",
    Parameter.SHIFT: "tap",
    Parameter.IMPEDANCE: "impedance",
    Parameter.SHUNT: "shunt",
    Parameter.ENERGIZED: "bus_in_service",
}
_FLAGS = {"in_service", "bus_in_service"}
