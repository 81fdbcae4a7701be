"""`wls` against other people's least squares, through the speed benchmark's converters."""

import numpy as np
import pytest

from benchmarks.peers import PEERS
from dse.analysis.scoring import bus_errors
from dse.grid.simulate import simulate
from dse.grid.simulation import Simulation


@pytest.mark.filterwarnings("ignore:::pandapower")
@pytest.mark.parametrize("peer", PEERS)
def test_wls_gives_the_peers_answer(solve, ieee118, peer):
    readings = simulate(ieee118, Simulation()).readings
    theirs, _ = PEERS[peer](ieee118, readings, passive=np.zeros(0, int))
    ours, _ = solve(ieee118, readings, "wls")
    assert np.max(bus_errors(ieee118, ours.voltage, theirs)) < 1e-6
