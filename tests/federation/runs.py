"""Run the commands in this process, and read what they wrote."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd

from dse.launch.cli import main

EXAMPLE = Path(__file__).parents[2] / "cases" / "three-utilities"
UTILITIES = ("north", "coast", "valley")


def dse(*words):
    return main(list(map(str, words)))


def example_in(folder):
    """A copy of the hand-written federation, to be edited."""
    return shutil.copytree(EXAMPLE, folder / "federation")


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def joined(folder, name):
    """One table from all the utilities' results."""
    files = sorted(folder.glob(f"*/{name}.csv"))
    return pd.concat([pd.read_csv(file, dtype={"area": str}) for file in files], ignore_index=True)


def voltages(buses):
    return (buses["vm"] * np.exp(1j * np.radians(buses["va_deg"]))).to_numpy()


def assert_same_buses(federated, pooled):
    tables = joined(federated, "buses"), pd.read_csv(pooled / "buses.csv", dtype={"area": str})
    order = [name for name in ("time", "bus") if name in tables[0]]
    found, expected = (table.sort_values(order, ignore_index=True) for table in tables)
    exact = [*order, "area", "status"]
    pd.testing.assert_frame_equal(found[exact], expected[exact])
    np.testing.assert_allclose(voltages(found), voltages(expected), rtol=0, atol=1e-6)
    np.testing.assert_allclose(found["vm_std"], expected["vm_std"], rtol=1e-4)


def assert_same_tables(found, expected):
    for name in ("buses", "branches", "measurements"):
        pd.testing.assert_frame_equal(
            joined(found, name), joined(expected, name), rtol=0, atol=1e-6
        )
