"""A scenario's `simulate:` block. Field names are its keys; defaults stand here alone."""

import math
from dataclasses import dataclass, field, fields
from typing import Literal

from dse.errors import InputError
from dse.grid.readings import AT_BUS, METER_KINDS

MeterType = Literal[
    "vm", "va", "p_inj", "q_inj", "p_from", "q_from", "p_to", "q_to",
    "im_from", "ia_from", "im_to", "ia_to",
]  # fmt: skip
FULL_METERING: tuple[MeterType, ...] = ("vm", "p_inj", "q_inj", "p_from", "q_from", "p_to", "q_to")


def _require(holds: bool, key: str, value: object, mend: str) -> None:
    if not holds:
        raise InputError(f"simulate.{key} is {value}, but it must be {mend}.")


def _require_share(key: str, value: float) -> None:
    _require(0 <= value <= 1, key, value, "between 0 and 1")


@dataclass(frozen=True)
class Meter:
    """One meter, placed by hand."""

    type: MeterType
    bus: int | None = None  # the case's bus number
    branch: int | None = None  # the 1-based row of the branch table
    error: float = 0.0  # added to its reading, per unit or in degrees; it makes the meter bad

    def __post_init__(self) -> None:
        at_bus = bool(AT_BUS[METER_KINDS[self.type]])
        if (self.bus is not None, self.branch is not None) != (at_bus, not at_bus):
            place = "bus" if at_bus else "branch"
            raise InputError(f"simulate.meters: place a {self.type} meter with `{place}` alone.")
        _require(math.isfinite(self.error), "meters.error", self.error, "finite")


@dataclass(frozen=True)
class Sigma:
    vm: float = 0.004
    flow: float = 0.008
    injection: float = 0.01
    current: float = 0.008
    angle: float = 0.1  # degrees; the others are per unit
    relative: float = 0.0  # the share of a power's or current's true value that is added to its σ
    understated: float = 1.0  # the true σ over the one that the table states

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if name != "relative":
                _require(0 < value < math.inf, f"sigma.{name}", value, "positive and finite")
        _require_share("sigma.relative", self.relative)


@dataclass(frozen=True)
class Coverage:
    """The share of buses or closed branches that have a meter of each type."""

    vm: float = 1.0
    va: float = 1.0
    p_inj: float = 1.0
    q_inj: float = 1.0
    p_from: float = 1.0
    q_from: float = 1.0
    p_to: float = 1.0
    q_to: float = 1.0
    im_from: float = 1.0
    ia_from: float = 1.0
    im_to: float = 1.0
    ia_to: float = 1.0

    def __post_init__(self) -> None:
        for entry in fields(self):
            _require_share(f"coverage.{entry.name}", getattr(self, entry.name))


@dataclass(frozen=True)
class BadData:
    share: float = 0.0
    model: Literal["gross", "scale", "laplace", "stuck", "reversed", "dead_station"] = "gross"
    count: int | None = None  # in place of the share
    meters: tuple[MeterType, ...] = ()  # the types at risk; (): the power meters, if there are any
    factor: float = 1.2  # for scale
    std: float = 30.0  # for laplace, per unit

    def __post_init__(self) -> None:
        _require_share("bad_data.share", self.share)
        _require((self.count or 0) >= 0, "bad_data.count", self.count, "0 or more")
        _require(math.isfinite(self.factor), "bad_data.factor", self.factor, "finite")
        _require(0 < self.std < math.inf, "bad_data.std", self.std, "positive and finite")


@dataclass(frozen=True)
class ModelErrors:
    """How the model that the estimator is given differs from the true grid. Most are counts."""

    statuses: int = 0  # wrongly closed and wrongly open, in turn
    taps: int = 0
    tap_error: float = 0.025  # a share of the ratio
    shifts: int = 0
    shift_error: float = 3.0  # degrees
    shunts: int = 0  # wrongly in and wrongly out, in turn
    impedances: int = 0
    impedance_factor: float = 3.0  # or its inverse
    spread: float = 0.0  # the relative standard deviation of every r and x

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            _require(0 <= value < math.inf, f"model_errors.{name}", value, "finite, and 0 or more")
        _require(self.tap_error < 1, "model_errors.tap_error", self.tap_error, "under 1")
        factor = self.impedance_factor
        _require(factor > 1, "model_errors.impedance_factor", factor, "over 1")


@dataclass(frozen=True)
class TrueState:
    """`uniform` draws |V| in 1 ± vm, and `normal` with deviation vm. Angles are uniform."""

    model: Literal["power_flow", "stored", "uniform", "normal"] = "power_flow"
    vm: float = 0.1
    angle: float = 18.0  # ± degrees

    def __post_init__(self) -> None:
        _require(0 <= self.vm <= 0.5, "state.vm", self.vm, "between 0 and 0.5")
        _require(0 <= self.angle <= 180, "state.angle", self.angle, "between 0 and 180")


@dataclass(frozen=True)
class Series:
    """The load falls from the case's by `swing` and returns, once in `period` scans."""

    scans: int = 10
    swing: float = 0.05
    period: float = 96.0
    jitter: float = 0.005  # each load's own relative deviation, fresh in each scan

    def __post_init__(self) -> None:
        _require(self.scans >= 1, "series.scans", self.scans, "1 or more")
        _require(self.period > 0, "series.period", self.period, "positive")
        _require_share("series.swing", self.swing)
        _require_share("series.jitter", self.jitter)


@dataclass(frozen=True)
class Simulation:
    meters: tuple[MeterType | Meter, ...] = FULL_METERING
    coverage: float | Coverage = 1.0
    sigma: Sigma = field(default_factory=Sigma)
    noise: bool = True
    bad_data: BadData = field(default_factory=BadData)
    state: TrueState = field(default_factory=TrueState)
    series: Series | None = None
    tiles: int = 1  # applied to the network beforehand, by `dse.grid.tiling.tile`
    seed: int = 1
    metering: Literal["listed", "control_room"] = "listed"  # the latter replaces listed types
    model_errors: ModelErrors = field(default_factory=ModelErrors)

    def __post_init__(self) -> None:
        _require(len(self.meters) > 0, "meters", "empty", "a list of meter types")
        _require(self.tiles >= 1, "tiles", self.tiles, "1 or more")
        _require(self.seed >= 0, "seed", self.seed, "0 or more")
        if not isinstance(self.coverage, Coverage):
            _require_share("coverage", self.coverage)

    def share_metered(self, name: str) -> float:
        coverage = self.coverage
        return float(getattr(coverage, name) if isinstance(coverage, Coverage) else coverage)
