"""Is a federation's estimate the pooled one? By default on ACTIVSg2000's eight areas.

    python -m benchmarks.federation [SCENARIO] [--seeds 5] [--ranks 8]

For each seed it runs the scenario pooled in one process, splits it, runs the federation under
mpirun, and compares the result files. It fails if any voltage differs by more than 1e-6 p.u.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

TOLERANCE = 1e-6
BIN = Path(sys.executable).parent


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("scenario", nargs="?", default="activsg2000.yaml")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--ranks", type=int, default=8)
    args = parser.parse_args()
    rows = []
    for seed in range(1, args.seeds + 1):
        with TemporaryDirectory() as scratch:
            rows.append({"seed": seed} | compare(args.scenario, seed, args.ranks, Path(scratch)))
    table = pd.DataFrame(rows)
    print(table.to_string(index=False, float_format="{:.3g}".format))
    same = (table["largest_difference"] <= TOLERANCE) & (table["other_bus_statuses"] == 0)
    return 0 if same.all() else 1


def compare(scenario: str, seed: int, ranks: int, folder: Path) -> dict[str, float]:
    pooled, split, federated = folder / "pooled", folder / "split", folder / "federated"
    options = "--set", f"simulate.seed={seed}"
    dse("run", scenario, "--out", pooled, *options)
    dse("split", scenario, "--out", split, *options)
    dse("run", split / "federation.yaml", "--out", federated, ranks=ranks)

    whole = pd.read_csv(pooled / "buses.csv", index_col="bus")
    parts = pd.concat(pd.read_csv(file, index_col="bus") for file in federated.glob("*/buses.csv"))
    summaries = [json.loads((out / "summary.json").read_text()) for out in (pooled, federated)]
    log = pd.read_csv(federated / "exchange.csv")
    return {
        "largest_difference": (phasors(parts) - phasors(whole)).abs().max(),
        "other_bus_statuses": (parts["status"].reindex(whole.index) != whole["status"]).sum(),
        "bad_pooled": summaries[0]["bad_measurements"],
        "bad_federated": summaries[1]["bad_measurements"],
        "error_ratio": summaries[0]["error_ratio"],
        "messages": len(log),
        "megabytes": log["size"].sum() / 1e6,
    }


def phasors(buses: pd.DataFrame) -> pd.Series:
    return buses["vm"] * np.exp(1j * np.radians(buses["va_deg"]))


def dse(*words: object, ranks: int = 1) -> None:
    launcher = [BIN / "mpirun", "-n", ranks] if ranks > 1 else []
    command = list(map(str, [*launcher, BIN / "dse", *words]))
    done = subprocess.run(command, capture_output=True, text=True, timeout=1800, check=False)
    if done.returncode not in (0, 3):
        sys.exit(done.stderr)


if __name__ == "__main__":
    sys.exit(main())
