import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dse.errors import InputError
from dse.formats.networks.load import load_network
from dse.grid.model import build_model
from dse.grid.readings import Kind, Readings
from dse.partition import balance
from dse.partition.balance import bus_work
from dse.partition.partitioner import partition
from dse.records import BY_BRANCH, BY_BUS, BY_READING, BusStatus, Estimate, MeterStatus
from dse.settings import Settings
from tests.partition.graphs import graph_of, lattice, network_of

COLUMNS = *BY_BUS, *BY_BRANCH, *BY_READING


def ties(network, owner):
    return np.flatnonzero(network.closed & (owner[network.from_bus] != owner[network.to_bus]))


@pytest.mark.parametrize(
    ("case", "count"),
    [("case118", 4), ("case1354pegase", 16), ("case9241pegase", 16), ("case9241pegase", 300)],
)
def test_areas_are_connected_balanced_and_repeatable(case, count):
    network = load_network(case)
    owner = partition(network, Settings(areas=count)).owner
    work = np.bincount(owner, bus_work(network))
    assert len(work) == count
    assert work.max() < 1.25 * work.mean()
    graph = graph_of(network)
    assert all(nx.is_connected(graph.subgraph(np.flatnonzero(owner == k))) for k in range(count))
    assert np.array_equal(owner, partition(network, Settings(areas=count), default_count=7).owner)


def test_coarsening_first_costs_few_ties(monkeypatch):
    network = load_network("case_ACTIVSg10k")
    multilevel = ties(network, partition(network, Settings(areas=16)).owner)
    monkeypatch.setattr(balance, "COARSEST", network.n_buses)
    assert len(multilevel) < 1.1 * len(ties(network, partition(network, Settings(areas=16)).owner))


@pytest.mark.parametrize(
    "edges",
    [
        [(0, k) for k in range(1, 6000)],
        [(k, k + 1) for k in range(0, 6000, 2)],
        [(k, (k + 1) % 6000) for k in range(6000)] * 2,
        [(hub, k) for hub in (0, 1) for k in range(2, 6000)],
    ],
    ids=["star", "islands", "ring", "two hubs"],
)
def test_a_large_odd_graph_is_still_cut(edges):
    owner = partition(network_of(6000, edges), Settings(areas=8)).owner
    assert np.bincount(owner, minlength=8).all()


def test_no_spur_is_cut():
    network = load_network("case1354pegase")
    cut = ties(network, partition(network, Settings(areas=16)).owner)
    core = list(nx.k_core(graph_of(network), 2))
    assert np.isin([network.from_bus[cut], network.to_bus[cut]], core).all()


def test_no_coupler_is_cut():
    edges = lattice(12, 12)
    couplers = range(0, len(edges), 4)
    network = network_of(144, edges, couplers=couplers)
    assert not np.isin(ties(network, partition(network, Settings(areas=4)).owner), couplers).any()


@pytest.mark.parametrize(
    "edges", [[(k, k + 1) for k in range(199)], [(k // 2, k + 1) for k in range(199)]]
)
def test_a_radial_feeder_is_still_shared_out(edges):
    network = network_of(200, edges)
    owner = partition(network, Settings(areas=4)).owner
    assert len(ties(network, owner)) == 3
    assert np.bincount(owner).max() <= 80


def test_two_equal_islands_make_two_areas_without_ties():
    edges = lattice(6, 6)
    network = network_of(72, edges + [(i + 36, j + 36) for i, j in edges])
    assert len(ties(network, partition(network, Settings(areas=2)).owner)) == 0


def test_more_areas_than_buses_is_refused_unless_it_is_only_the_rank_count():
    network = load_network("case14")
    assert len(partition(network, Settings(), default_count=16).areas) == 14
    with pytest.raises(InputError, match="14 energized buses"):
        partition(network, Settings(areas=15))


def test_a_network_with_no_closed_branch_is_refused():
    with pytest.raises(InputError, match="no branch is in service"):
        partition(network_of(2, [(0, 1)], opened=[0]), Settings())


def test_the_area_column_may_give_disconnected_areas_and_areas_of_isolated_buses():
    network = network_of(5, [(0, 1), (1, 2), (2, 3)], area=[10, 9, 9, 10, 3])
    result = partition(network, Settings(areas="network"))
    assert result.names == ("9", "10")
    assert list(result.labels) == ["10", "9", "9", "10", "3"]
    assert [list(buses) for buses in result.buses] == [[1, 2, 0, 3], [0, 3, 1, 2]]


@st.composite
def cut_networks(draw):
    """Any graph at all: islands, loops on one bus, parallel and open branches."""
    n = draw(st.integers(2, 60))
    bus = st.integers(0, n - 1)
    edges = [(0, 1), *draw(st.lists(st.tuples(bus, bus), min_size=1, max_size=90))]
    some = st.sets(st.integers(1, len(edges) - 1))
    network = network_of(n, edges, opened=sorted(draw(some)))
    return network, draw(st.integers(1, int(network.energized.sum())))


def every_meter(network):
    at_bus = [(kind, k) for kind in (Kind.VM, Kind.Q_INJ) for k in range(network.n_buses)]
    on_branch = [(kind, k) for kind in (Kind.P_FROM, Kind.Q_TO) for k in range(network.n_branches)]
    kind, element = np.array(at_bus + on_branch).T
    return Readings(kind, element, np.zeros(len(kind)), np.ones(len(kind)))


def values(network, readings, voltage):
    return build_model(network, readings.kind, readings.element).values(voltage)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(cut_networks(), st.sampled_from(["socp", "sdp"]))
def test_the_areas_models_gathered_are_the_whole_networks_model(case, method):
    network, count = case
    result = partition(network, Settings(areas=count, method=method))
    assert len(result.areas) == count
    assert all(area.n_owned for area in result.areas)

    voltage = np.exp(np.random.default_rng(0).normal(size=(network.n_buses, 2)) @ [0.1, 1j])
    readings = every_meter(network)
    rows, local = zip(*result.assign(readings), strict=True)
    parts = [Estimate.blank(a.network, len(r)) for a, r in zip(result.areas, local, strict=True)]
    for part, area, buses, own in zip(parts, result.areas, result.buses, local, strict=True):
        part.voltage[: area.n_owned] = voltage[buses[: area.n_owned]]
        part.fitted[:] = values(area.network, own, voltage[buses])
        part.bus_status[:], part.meter_status[:] = BusStatus.OK, MeterStatus.OK
    columns = {name: np.concatenate([getattr(part, name) for part in parts]) for name in COLUMNS}
    whole = result.gather(Estimate(**columns), np.concatenate(rows), len(readings))

    live = np.concatenate([network.energized] * 2 + [network.closed] * 2)
    assert np.array_equal(whole.meter_status == MeterStatus.OK, live)
    assert np.allclose(whole.fitted[live], values(network, readings, voltage)[live])
    assert np.array_equal(whole.bus_status == BusStatus.OK, network.energized)
    assert np.array_equal(whole.voltage[network.energized], voltage[network.energized])

    held, keys = np.concatenate(result.buses), np.concatenate([a.key for a in result.areas])
    assert np.array_equal(keys >= 0, np.bincount(held)[held] > 1)
    pairs = set(zip(held[keys >= 0], keys[keys >= 0], strict=True))
    assert len(pairs) == len(set(held[keys >= 0])) == len(set(keys[keys >= 0]))
