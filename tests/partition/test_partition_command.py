import numpy as np
import pandas as pd

from dse.formats.networks.load import load_network
from dse.launch.cli import main
from dse.partition.partitioner import partition
from dse.settings import Settings


def test_the_written_map_gives_the_same_areas_and_the_table_adds_up(tmp_path, capsys):
    assert main(["partition", "case300.yaml", "--set", "areas=12", "--out", str(tmp_path)]) == 0
    network = load_network("case300")
    owner = partition(network, Settings(areas=12)).owner
    assert np.array_equal(partition(network, Settings(areas=tmp_path / "areas.csv")).owner, owner)
    ties = np.count_nonzero(owner[network.from_bus] != owner[network.to_bus])
    sizes = pd.read_csv(tmp_path / "area_sizes.csv").sum()
    assert (sizes.buses, sizes.pieces, sizes.ties) == (300, 12, 2 * ties)
    assert sizes.branches == network.n_branches + ties
    assert f"300 buses in 12 areas, joined by {ties} tie lines" in capsys.readouterr().out


def test_a_users_own_map_is_not_overwritten(tmp_path):
    (tmp_path / "areas.csv").write_text("mine")
    assert main(["partition", "case14.yaml", "--out", str(tmp_path)]) == 2
    assert (tmp_path / "areas.csv").read_text() == "mine"
