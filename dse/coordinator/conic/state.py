"""What the coordinator carries from one ADMM round to the next, and its checkpoint."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields

import numpy as np

from dse.arrays import Floats
from dse.coordinator.conic.consensus import ConsensusState
from dse.protocol.conic import Penalty, SolveStats

STATS = [field.name for field in fields(SolveStats)]
_APART = "agreement", "penalties"


@dataclass
class AdmmState:
    """Whole at every call of `progress`, which is when a checkpoint may be taken.

    The field names are the checkpoint's keys.
    """

    agreement: ConsensusState = field(default_factory=lambda: ConsensusState(*np.zeros((2, 0))))
    penalties: Callable[[], Sequence[Penalty]] = list  # fetches each M, from wherever it is
    boost: float = 1.0  # the factor on the matrix penalty
    rounds: int = 0
    rounds_at_last_cut: int = 0
    cut_rounds: int = 0
    cuts: int = 0
    failed_projections: int = 0
    # Of the last round:
    primal: float = np.inf
    dual: float = np.inf
    mismatch: float = 0.0
    settled: bool = False
    # The fields of each area's `SolveStats`, for each round.
    receipts: Floats = field(default_factory=lambda: np.empty((0, 0, len(STATS))))

    def snapshot(self) -> dict[str, Floats]:
        saved = {name: np.array(value) for name, value in vars(self).items() if name not in _APART}
        saved |= {f"penalties{k}": np.asarray(own.matrix) for k, own in enumerate(self.penalties())}
        saved |= vars(self.agreement)
        return saved

    @classmethod
    def restore(cls, saved: Mapping[str, Floats]) -> "AdmmState":
        state, areas = cls(receipts=saved["receipts"]), range(saved["receipts"].shape[1])
        state.agreement = ConsensusState(saved["values"], saved["multipliers"])
        state.penalties = lambda: [Penalty(saved[f"penalties{k}"]) for k in areas]
        for name in vars(state).keys() - {*_APART, "receipts"}:
            setattr(state, name, type(getattr(state, name))(saved[name].item()))
        return state
