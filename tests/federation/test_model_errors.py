import numpy as np
import pandas as pd
import pytest

from dse.formats.networks.matpower_writer import matpower_text
from tests.federation.runs import assert_same_buses, summary
from tests.federation.test_split import split_and_run
from tests.model.grids import CASE, LINE, TRANSFORMER, changed, metered, opened

TIE = 29  # buses 23 to 24
AREAS = np.select([CASE.bus_ids == 24, CASE.bus_ids > 68], ["east", "south"], "north")
WRONG = {
    "inside": (opened(CASE, LINE), CASE, {"north"}),
    "tap": (CASE, changed(CASE, "tap", TRANSFORMER, 1.02), {"north"}),
    "closed tie": (opened(CASE, TIE), CASE, {"north", "east"}),
    "open tie": (CASE, opened(CASE, TIE), {"north", "east"}),
}


@pytest.mark.parametrize("name", WRONG)
def test_a_finding_stays_with_the_utilities_that_own_the_branch(tmp_path, name):
    truth, model, owners = WRONG[name]
    (tmp_path / "grid.m").write_text(matpower_text(model))
    metered(truth)[0].to_csv(tmp_path / "meters.csv", index=False)
    pd.DataFrame({"bus": CASE.bus_ids, "area": AREAS}).to_csv(tmp_path / "map.csv", index=False)
    scenario = tmp_path / "scenario.yaml"
    scenario.write_text("network: grid.m\nmeasurements: meters.csv\nareas: map.csv\n")
    split_and_run(tmp_path, scenario)

    federated, pooled = tmp_path / "federated", tmp_path / "pooled"
    assert_same_buses(federated, pooled)
    columns = ["kind", "from_bus", "to_bus", "verdict"]
    expected = pd.read_csv(pooled / "model_errors.csv")[columns].values.tolist()
    assert len(expected) == summary(federated)["model"]["corrected"] == 1
    for utility in set(AREAS):
        own = pd.read_csv(federated / utility / "model_errors.csv")[columns].values.tolist()
        assert own == (expected if utility in owners else [])
    assert not summary(federated)["model"].get("findings")
    assert not (federated / "model_errors.csv").exists()


def test_utilities_take_pseudo_measurements_from_their_own_loads(tmp_path):
    table = metered(CASE, bad_share=0)[0]
    blind = table.bus.astype(str).isin(["12", "117"]) | table.branch.astype(str).eq("184")
    table[~blind].to_csv(tmp_path / "meters.csv", index=False)
    scenario = tmp_path / "scenario.yaml"
    keys = "network: case118", "measurements: meters.csv", "areas: 3", "pseudo_measurements: true"
    scenario.write_text("\n".join(keys))
    split_and_run(tmp_path, scenario)
    assert_same_buses(tmp_path / "federated", tmp_path / "pooled")
    assert summary(tmp_path / "federated")["buses"]["uncertain"] == 1


def test_a_split_gives_the_utilities_the_simulated_wrong_model(tmp_path):
    split_and_run(tmp_path, "case118.yaml", "--set", "simulate.model_errors.statuses=2")
    assert summary(tmp_path / "federated")["model"]["corrected"] == 2
    assert_same_buses(tmp_path / "federated", tmp_path / "pooled")
