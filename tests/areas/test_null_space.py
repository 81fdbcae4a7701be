from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import null_space

from dse.analysis.observability import _null_vector, _Whole
from dse.grid.readings import AT_BUS, METER_KINDS, Readings
from dse.protocol import scan
from tests.conic_stage import case


@pytest.mark.parametrize("count", [0, 40, 150, 300, 3000])
def test_merging_groups_leaves_the_projection_as_it_is(count):
    network, rng = case("case57"), np.random.default_rng(count)
    impedance = np.where(np.arange(network.n_branches) % 9, network.impedance, 0)
    network = replace(network, impedance=impedance)
    kind = rng.choice(list(METER_KINDS.values()), count)
    element = rng.integers(np.where(AT_BUS[kind], network.n_buses, network.n_branches))
    whole = _Whole(network, Readings(kind, element, np.zeros(count), np.ones(count)))
    whole.solver.team.ask(scan.OBSERVE)
    found = _null_vector(whole)

    state = np.random.default_rng(network.bus_ids[:8]).uniform(1, 2, len(found))
    basis = null_space(whole.analysis.matrix().toarray())
    np.testing.assert_allclose(found, basis @ (basis.T @ state), atol=5e-3)
    assert np.abs(whole.analysis.matrix() @ found).max() < 1e-9
