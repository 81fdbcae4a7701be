"""A convex relaxation as a starting method: ADMM on the entries of W, then voltage recovery."""

from collections.abc import Callable

from dse.coordinator.conic.admm import run_admm
from dse.coordinator.conic.state import AdmmState
from dse.coordinator.schur import SchurSolver
from dse.protocol import recovery, scan
from dse.protocol.wire import EMPTY, NamedArrays
from dse.records import Outcome, Round
from dse.settings import Settings

POLAR_FITS = 2


class ConicStart:
    def __init__(self, settings: Settings, saved: NamedArrays) -> None:
        self._settings = settings
        self._state = AdmmState.restore(saved) if saved else AdmmState()

    def run(self, solver: SchurSolver, outcome: Outcome, progress: Callable[[Round], None]) -> None:
        team = solver.team
        run_admm(team, self._settings, outcome, progress, self._state)
        team.ask(scan.RECOVER)
        for fit in [recovery.PHASORS] + [recovery.POLAR] * POLAR_FITS:
            team.scatter(recovery.TAKE, solver.factor_and_solve(team.keep(fit, EMPTY)))

    def snapshot(self) -> NamedArrays:
        return self._state.snapshot()
