"""What an estimator returns, in per unit and radians, before it is turned into tables."""

import json
from dataclasses import asdict, dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np

from dse.arrays import Complexes, Floats, Ints
from dse.grid.findings import Finding
from dse.grid.network import Network


class BusStatus(IntEnum):
    OK = 0
    UNCERTAIN = 1
    UNOBSERVABLE = 2
    ISOLATED = 3


class Reason(IntEnum):
    """Why a bus is not `ok`."""

    NONE = 0
    DISCONNECTED = 1
    DEAD = 2
    UNMETERED = 3
    ALTERNATIVE = 4
    UNCHECKED = 5
    CONTRADICTED = 6
    WIDE = 7
    UNREFERENCED = 8
    UNREFINED = 9
    PSEUDO = 10
    MODEL = 11
    WRONG_TYPE = 12


class MeterStatus(IntEnum):
    OK = 0
    BAD = 1
    SUSPECT = 2
    CRITICAL = 3
    UNUSED = 4  # from an estimator: it bears on an unobservable bus


@dataclass(frozen=True, eq=False)
class Estimate:
    """One scan's estimate of a network, or of an area's. NaN stands for what is not known."""

    voltage: Complexes
    injection: Complexes
    vm_std: Floats
    va_std: Floats
    bus_status: Ints

    flow_from: Complexes
    flow_to: Complexes

    # By reading, in the order given to the estimator.
    fitted: Floats
    normalized_residual: Floats
    outlier: Floats  # the Huber problem's sparse outlier vector; NaN for other methods
    meter_status: Ints

    bus_reason: Ints
    findings: tuple[Finding, ...] = ()

    @classmethod
    def blank(cls, network: Network, n_readings: int) -> "Estimate":
        """All that is known with no reading: isolated buses, and no flow in open branches."""
        n, unknown = network.n_buses, complex(np.nan, np.nan)
        status = np.where(network.energized, BusStatus.UNOBSERVABLE, BusStatus.ISOLATED)
        return cls(
            voltage=np.full(n, unknown),
            injection=np.full(n, unknown),
            vm_std=np.full(n, np.nan),
            va_std=np.full(n, np.nan),
            bus_status=status.astype(np.int8),
            flow_from=np.where(network.closed, unknown, 0),
            flow_to=np.where(network.closed, unknown, 0),
            fitted=np.full(n_readings, np.nan),
            normalized_residual=np.full(n_readings, np.nan),
            outlier=np.full(n_readings, np.nan),
            meter_status=np.full(n_readings, MeterStatus.UNUSED, dtype=np.int8),
            bus_reason=np.where(network.energized, Reason.UNMETERED, Reason.DISCONNECTED),
        )

    def fill(self, part: "Estimate", buses: Ints, branches: Ints, rows: Ints) -> None:
        """Copy in the first buses, the branches and the first readings of a part."""
        for names, places in ((BY_BUS, buses), (BY_BRANCH, branches), (BY_READING, rows)):
            for name in names:
                getattr(self, name)[places] = getattr(part, name)[: len(places)]


BY_BUS = "voltage", "injection", "vm_std", "va_std", "bus_status", "bus_reason"
BY_BRANCH = "flow_from", "flow_to"
BY_READING = "fitted", "normalized_residual", "outlier", "meter_status"


@dataclass(frozen=True)
class Round:
    """One round of any stage: a line of the log, a row of convergence.csv, a point of the plot."""

    stage: str
    number: int
    primal_residual: float
    dual_residual: float
    seconds: float  # this round's wall time


@dataclass
class Outcome:
    """How a scan's solve went. Each stage adds what it learns."""

    converged: bool = True
    rounds: list[Round] = field(default_factory=list)
    # Fallbacks, failed solves and missed tolerances, as sentences for the user.
    notices: list[str] = field(default_factory=list)
    # Entries of summary.json by dotted key, such as "admm.rounds" or "boundary_mismatch".
    figures: dict[str, float | int | str | bool] = field(default_factory=dict)

    def to_plain(self) -> Any:
        """As JSON can hold it, for a checkpoint or a message."""
        return json.loads(json.dumps(asdict(self), default=lambda number: number.tolist()))

    @classmethod
    def from_plain(cls, fields: Any) -> "Outcome":
        return cls(**fields | {"rounds": [Round(**entry) for entry in fields["rounds"]]})
