import numpy as np
import pytest
from pypower.makeYbus import makeYbus

from dse.formats.networks.load import named_case
from dse.formats.networks.matlab import Script
from dse.formats.networks.matpower import network_from_tables
from dse.grid.admittance import admittances


def tables(name):
    return Script(named_case(name).read_text(encoding="utf-8"), name).fields


def assert_equals_pypower(case):
    ours = admittances(network_from_tables(case, "case", "case"))
    bus, branch = case["bus"].copy(), case["branch"].copy()
    position = {number: k for k, number in enumerate(bus[:, 0])}
    branch[:, :2] = np.vectorize(position.get)(branch[:, :2])
    bus[:, 0] = np.arange(len(bus))
    theirs = makeYbus(case["baseMVA"].item(), bus, branch)
    for mine, reference in zip((ours.bus, ours.from_end, ours.to_end), theirs, strict=True):
        assert abs(mine - reference).max() < 1e-13 * abs(reference).max()


# Between them: taps, phase shifters, shunts, negative reactances, parallel and open branches.
@pytest.mark.parametrize("name", ["case14", "case33bw", "case300", "case1354pegase", "case2746wp"])
def test_packaged_cases(name):
    assert_equals_pypower(tables(name))


@pytest.mark.parametrize("seed", range(3))
def test_random_taps_shifts_outages_and_bus_order(seed):
    case, rng = tables("case30"), np.random.default_rng(seed)
    branch = case["branch"]
    branch[:, 3] *= rng.choice([-1, 1, 1], len(branch))
    branch[:, 8] = rng.uniform(0.8, 1.2, len(branch))
    branch[:, 9] = rng.uniform(-150, 150, len(branch))
    branch[:, 10] = rng.random(len(branch)) < 0.8
    case["bus"][:, 4:6] = rng.normal(0, 10, (30, 2))
    case["bus"] = rng.permutation(case["bus"])
    assert_equals_pypower(case)
