import pandas as pd

from tests.federation.runs import dse

# Branch 10 is a tie. With no injection meters, one side alone cannot check its flow.
SCENARIO = """
network: case14
areas: map.csv
simulate:
  meters: [vm, p_from, q_from, p_to, q_to]
  bad_data: {share: 0}
"""


def write_scenario(folder):
    (folder / "s.yaml").write_text(SCENARIO)
    rows = "".join(f"{bus},{'west' if bus <= 5 else 'east'}\n" for bus in range(1, 15))
    (folder / "map.csv").write_text("bus,area\n" + rows)
    return folder / "s.yaml"


def test_neighbours_make_every_utility_more_certain(tmp_path):
    assert dse("gain", write_scenario(tmp_path), "--draws", 2, "--out", tmp_path) == 0
    gain = pd.read_csv(tmp_path / "gain.csv")
    assert list(gain["buses"]) == [9, 5] * 2
    assert (gain["vm_std_together"] < gain["vm_std_alone"]).all()
    assert gain["error_together"].sum() < gain["error_alone"].sum()


def test_a_recorded_scan_shows_the_tie_meter_that_only_neighbours_expose(tmp_path):
    assert dse("simulate", write_scenario(tmp_path), "--out", tmp_path / "data") == 0
    table = pd.read_csv(tmp_path / "data/measurements.csv")
    table.loc[(table["type"] == "p_from") & (table["branch"] == 10), "value"] += 30
    table.to_csv(tmp_path / "data/measurements.csv", index=False)
    assert dse("gain", tmp_path / "data/scenario.yaml", "--out", tmp_path) == 0
    gain = pd.read_csv(tmp_path / "gain.csv").set_index("utility")
    assert gain["caught_only_together"].to_dict() == {"east": 0, "west": 1}
    assert gain["error_alone"].isna().all()
    (meter,) = pd.read_csv(tmp_path / "gain_tie_meters.csv").itertuples()
    assert (meter.branch, meter.status_alone, meter.status_together) == (10, "critical", "bad")
