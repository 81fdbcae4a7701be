"""One estimator on one simulated scan, as a row of the speed benchmark."""

import json
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import process
from dse.analysis.scoring import BEST_SHARE, bus_errors, fit_oracle, rms
from dse.formats.networks.load import load_network
from dse.grid.network import Network
from dse.grid.simulate import Scan, SimulatedSeries
from dse.grid.simulation import BadData, Simulation

Row = dict[str, Any]
TRACKED_SCANS = 10


@dataclass(frozen=True)
class Trial:
    """The seed fixes the scan, so every estimator that is given this trial sees the same one."""

    case: str
    areas: int
    gross_share: float
    seed: int
    time_limit: float
    cap_gb: float


def run_dse(trial: Trial, ranks: int, scans: int = 0, **settings: object) -> Row:
    """`dse run` as a user would start it. With `scans`, a series that long after a first scan."""
    simulate = {"bad_data": {"share": trial.gross_share}, "seed": trial.seed}
    simulate |= {"series": {"scans": 1 + scans}} if scans else {}
    scenario = {"network": trial.case, "areas": trial.areas, "simulate": simulate, **settings}
    with TemporaryDirectory() as folder:
        file, out = Path(folder, "scenario.yaml"), Path(folder, "out")
        file.write_text(json.dumps(scenario))
        command = [process.BIN / "dse", "run", file, "--out", out]
        done = process.run(command, ranks, trial.time_limit)
        if done.code not in (0, 3):
            return _failed(done, trial)
        summary = json.loads((out / "summary.json").read_text())
        rounds = pd.read_csv(out / "convergence.csv")
    row = _footprint(done) | {"failure": "" if done.code == 0 else summary["status"]}
    if scans:
        return row | _later_scans(pd.DataFrame(summary["scans"][1:]))
    return row | {
        "seconds": summary["seconds"]["solve"],
        "first_round_seconds": rounds.seconds.iloc[0],
        **{name: summary[name] for name in ("error_ratio", "error_ratio_99")},
    }


def run_dse_twice(trial: Trial) -> Row:
    """Two independent one-rank runs at once. Cores that share hardware slow each other down."""
    with ThreadPoolExecutor(2) as pool:
        rows = list(pool.map(run_dse, [trial] * 2, [1] * 2))
    return max(rows, key=lambda row: row.get("seconds", np.inf))


def run_peer(trial: Trial, peer: str) -> Row:
    network, scan, floor = _truth(trial.case, trial.gross_share, trial.seed)
    columns = {name: getattr(scan.readings, name) for name in ("kind", "element", "value", "sigma")}
    with TemporaryDirectory() as folder:
        given, answered = Path(folder, "scan.npz"), Path(folder, "answer.npz")
        np.savez(given, **columns)
        command = [sys.executable, "-m", "benchmarks.peers", peer, trial.case, given, answered]
        done = process.run(command, 1, trial.time_limit, trial.cap_gb)
        if done.code != 0:
            return _failed(done, trial)
        answer = dict(np.load(answered))
    errors = bus_errors(network, answer["voltage"], scan.state)
    if np.isnan(errors[network.energized]).any():
        return {"failure": "left buses without an estimate"}
    return _footprint(done) | {
        "failure": "",
        "seconds": float(answer["seconds"]),
        "error_ratio": rms(errors) / rms(floor),
        "error_ratio_99": rms(errors, BEST_SHARE) / rms(floor, BEST_SHARE),
    }


@lru_cache(maxsize=1)
def network_of(case: str) -> Network:
    return load_network(case)


@lru_cache(maxsize=4)
def _truth(case: str, gross_share: float, seed: int) -> tuple[Network, Scan, np.ndarray]:
    """The scan that `dse run` simulates, and the oracle's error at each bus."""
    network = network_of(case)
    scan = SimulatedSeries(network, Simulation(bad_data=BadData(gross_share), seed=seed))[0]
    return network, scan, bus_errors(network, fit_oracle(network, scan).voltage, scan.state)


def _later_scans(scans: pd.DataFrame) -> Row:
    """Scans that fell back to a cold start count too."""
    medians = scans[["seconds", "error_ratio", "error_ratio_99"]].median()
    return medians.to_dict() | {"fallbacks": int((scans.start != "tracked").sum())}


def _footprint(done: process.Finished) -> Row:
    return {
        "process_seconds": done.seconds,
        "peak_mb": sum(done.peak_mb),
        "largest_rank_mb": max(done.peak_mb),
        "largest_worker_mb": max(done.peak_mb[1:], default=np.nan),
    }


def _failed(done: process.Finished, trial: Trial) -> Row:
    if done.code is None:
        return {"failure": f"not done in {trial.time_limit:g} s"}
    return {"failure": done.last_words or f"exit {done.code}"}
