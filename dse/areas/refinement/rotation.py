"""A starting estimate has an arbitrary angle in each island. This turns it to the meters' frame."""

from dataclasses import dataclass, replace

import numpy as np

from dse.areas.refinement.equations import Equations, Role
from dse.areas.refinement.structure import FitStructure
from dse.arrays import Bools, Complexes, Floats
from dse.protocol import refinement
from dse.protocol.step import handles
from dse.protocol.wire import Message


@dataclass(frozen=True, eq=False)
class Unrotated:
    structure: FitStructure
    equations: Equations
    state: Complexes
    accepted: Bools | None = None  # by reading, if the fit starts with verdicts
    settled: Floats | None = None  # see `BadDataIdentification`

    @handles(refinement.ROTATION)
    def pull(self, _: Message) -> refinement.RotationPull:
        rows, model, layout = self.equations.rows, self.structure.model, self.structure.layout
        angles, pull = self.structure.angles, np.zeros(0, complex)
        if len(angles):
            phasor = (model.rows @ self.state)[angles]
            pull = np.exp(1j * rows.value[angles]) * phasor.conj() / np.maximum(np.abs(phasor), 0.5)
        at = model.at[angles]
        return refinement.RotationPull(
            layout.count(at, pull.real) + 1j * layout.count(at, pull.imag)
        )

    def turned(self, angle: Floats) -> tuple[Equations, Complexes]:
        """The state with each component turned, and the equations anchored at that state."""
        layout, equations = self.structure.layout, self.equations
        state = self.state * np.exp(1j * angle)[layout.component[layout.bus_of_entry]]
        if (anchors := self.structure.role == Role.ANCHOR.value).any():
            value = np.where(anchors, self.structure.model.values(state), equations.rows.value)
            equations = replace(equations, rows=replace(equations.rows, value=value))
        return equations, state
