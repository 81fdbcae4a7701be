"""How to estimate. Field names are the scenario's keys; defaults stand here and nowhere else."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, get_args

from dse.errors import InputError
from dse.relaxations import RELAXATIONS, Relaxation

Method = Literal["socp", "sdp", "socp-cuts", "lav", "wls", "wls-lnr", "lav-lp", "lav-irls"]
CONIC_METHODS = tuple(RELAXATIONS)
# These run on one rank and are never refined.
BASELINE_METHODS = ("wls", "wls-lnr", "lav-lp", "lav-irls")


@dataclass(frozen=True)
class AdmmSettings:
    tolerance: float = 3e-3  # on the RMS primal and dual residuals, per unit
    max_rounds: int = 100
    penalty: Literal["matrix", "scalar"] = "matrix"
    rho: float = 1e5  # the scalar penalty


@dataclass(frozen=True)
class CutSettings:
    rounds: int = 3


@dataclass(frozen=True)
class LavSettings:
    mu: float | None = None  # None: chosen from the data
    rho: float | None = None
    inner_iterations: int = 150
    max_iterations: int = 100


@dataclass(frozen=True)
class ModelSettings:
    errors: Literal["correct", "report", "ignore"] = "correct"
    tolerance: float | Literal["auto"] = "auto"  # the relative standard deviation of r and of x


@dataclass(frozen=True)
class Settings:
    # A count; "network" for the case's area column; a CSV file of bus,area; None: one for each rank
    areas: int | Literal["network"] | Path | None = None
    method: Method = "socp"
    refine: bool = True
    solver: str = "auto"
    zero_injection: Literal["none", "auto"] | tuple[int, ...] = "none"
    loss: Literal["huber", "wls", "wlav"] = "huber"
    huber_lambda: float = 1.345  # in σ; the scenario's key is `lambda`
    rank_penalty: bool = True
    max_bag: int = 5
    recovery: Literal["angles", "eigenvector", "randomization"] = "angles"
    admm: AdmmSettings = field(default_factory=AdmmSettings)
    cuts: CutSettings = field(default_factory=CutSettings)
    lav: LavSettings = field(default_factory=LavSettings)
    timeout: float = 600.0  # seconds that a rank may stay silent
    checkpoint_seconds: float = 30.0  # the least time between checkpoints within one solve
    model: ModelSettings = field(default_factory=ModelSettings)
    sigma_scale: float | Literal["auto"] = "auto"
    pseudo_measurements: bool = False

    def __post_init__(self) -> None:
        if self.method not in get_args(Method):
            raise InputError(f"method: {self.method} is none of {', '.join(get_args(Method))}.")
        if self.sigma_scale == 0:
            raise InputError("`sigma_scale` is 0, but it must be positive, or auto.")
        if self.model.tolerance != "auto" and self.model.tolerance >= 1:
            raise InputError(
                f"`model.tolerance` is {self.model.tolerance:g}, but is a share: write 0.03 for 3%."
            )
        if self.recovery != "angles" and not self.has_psd_bags:
            raise InputError(
                f"recovery: {self.recovery} needs a semidefinite matrix, which method "
                f"{self.method} does not give. Set method: sdp, or recovery: angles."
            )

    @property
    def relaxation(self) -> Relaxation:
        """Of a conic method."""
        return RELAXATIONS[self.method]

    @property
    def has_psd_bags(self) -> bool:
        return self.method in RELAXATIONS and self.relaxation.psd_bags
