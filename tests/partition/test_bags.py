import json
from itertools import combinations

import networkx as nx
import numpy as np
import pytest

from dse.formats.networks.load import load_network
from dse.launch.cli import main
from dse.partition.bags import decompose
from dse.partition.partitioner import partition
from dse.settings import Settings
from tests.partition.graphs import graph_of


@pytest.fixture(scope="module")
def network():
    return load_network("case300")


def block_sets(network, max_bag):
    return [frozenset(block.tolist()) for block in decompose(network, max_bag).split()]


def test_unbounded_blocks_are_the_maximal_cliques_of_a_chordal_extension(network):
    blocks = block_sets(network, max_bag=300)
    filled = graph_of(network)
    filled.add_edges_from(pair for block in blocks for pair in combinations(block, 2))
    assert nx.is_chordal(filled)
    cliques = [frozenset(clique) for clique in nx.find_cliques(filled)]
    assert sorted(map(sorted, blocks)) == sorted(sorted(c) for c in cliques if len(c) > 2)
    assert sorted(decompose(network, 300).bag_sizes) == sorted(map(len, cliques))


@pytest.mark.parametrize("max_bag", [3, 5])
def test_large_bags_are_covered_by_smaller_blocks_and_counted(network, max_bag):
    bags, blocks = block_sets(network, 300), block_sets(network, max_bag)
    large = [bag for bag in bags if len(bag) > max_bag]
    assert decompose(network, max_bag).oversized == len(large) > 0
    assert max(map(len, blocks)) == max_bag
    assert set(bags) - set(large) <= set(blocks)
    assert all(any(block <= bag for bag in bags) for block in blocks)
    assert frozenset().union(*large) <= frozenset().union(*blocks)


def test_each_block_is_in_exactly_one_area(network):
    result = partition(network, Settings(areas=8, method="sdp"))
    held = [
        sorted(buses[bag])
        for area, buses in zip(result.areas, result.buses, strict=True)
        for bag in area.bags
    ]
    assert sorted(held) == sorted(map(sorted, block_sets(network, 5)))


def test_socp_holds_only_the_far_ends_of_its_ties(network):
    for area in partition(network, Settings(areas=8)).areas:
        assert area.bags == ()
        assert np.isin(np.arange(area.n_owned, area.network.n_buses), area.boundary).all()


def test_the_summary_says_how_many_bags_were_covered(tmp_path):
    options = "--set", "method=sdp", "--set", "max_bag=3", "--out", str(tmp_path)
    assert main(["run", "case30.yaml", *options]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    count = sum(len(bag) > 3 for bag in block_sets(load_network("case30"), 30))
    assert summary["bags"]["covered_by_smaller_blocks"] == count > 0
    assert any("smaller blocks" in notice for notice in summary["notices"])
