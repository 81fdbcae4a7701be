"""One estimator on one simulated scan, as a row of the speed benchmark."""

import json
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import process
from dse.analysis.scoring import BEST_SHARE, bus_errors, fit_oracle, rms
from dse.formats.networks.load import load_network
from dse.formats.scenario.schema import parse
from dse.grid.network import Network
from dse.grid.readings import passive_buses, zero_injections
from dse.grid.simulate import Scan, SimulatedSeries
from dse.grid.simulation import Simulation

Row = dict[str, Any]
TRACKED_SCANS = 10
FULL, CONTROL_ROOM = "full", "control room"
_THIN_SIGMA = {"flow": 0.005, "injection": 0.005, "relative": 0.01}


@dataclass(frozen=True)
class Trial:
    """The seed fixes the scan, so every estimator that is given this trial sees the same one."""

    case: str
    areas: int
    metering: str
    gross_share: float
    seed: int
    time_limit: float
    cap_gb: float

    def scenario(self, **simulate: object) -> dict[str, Any]:
        simulate |= {"bad_data": {"share": self.gross_share}, "seed": self.seed}
        keys = {"network": self.case, "areas": self.areas, "simulate": simulate}
        if self.metering == CONTROL_ROOM:
            simulate |= {"metering": "control_room", "sigma": _THIN_SIGMA}
            keys["zero_injection"] = "auto"
        return keys


def run_dse(trial: Trial, ranks: int, scans: int = 0, **settings: object) -> Row:
    """`dse run` as a user would start it. With `scans`, a series that long after a first scan."""
    scenario = trial.scenario(**({"series": {"scans": 1 + scans}} if scans else {})) | settings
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


def run_from_files(trial: Trial, checkout: Path = process.ROOT) -> Row:
    """The whole process on 2 ranks, from a CSV file to written results, by this checkout's dse."""
    with TemporaryDirectory() as out:
        scenario = Path(_simulated(trial).name, "files", "scenario.yaml")
        command = [process.BIN / "dse", "run", scenario, "--out", out]
        done = process.run(command, 2, trial.time_limit, checkout=checkout)
        if done.code != 0:
            return _failed(done, trial)
        summary = json.loads(Path(out, "summary.json").read_text())
    return _footprint(done) | {"failure": "", "seconds": summary["seconds"]["solve"]}


def run_peer(trial: Trial, peer: str) -> Row:
    network, scan, floor = _truth(trial)
    columns = {name: getattr(scan.readings, name) for name in ("kind", "element", "value", "sigma")}
    with TemporaryDirectory() as folder:
        given, answered = Path(folder, "scan.npz"), Path(folder, "answer.npz")
        np.savez(given, **columns, passive=_passive(trial))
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


@cache
def network_of(case: str) -> Network:
    return load_network(case)


@lru_cache(maxsize=1)
def _truth(trial: Trial) -> tuple[Network, Scan, np.ndarray]:
    """The scan that `dse run` simulates, and the oracle's error at each bus."""
    network = network_of(trial.case)
    scan = SimulatedSeries(network, parse(Simulation, trial.scenario()["simulate"]))[0]
    oracle = fit_oracle(network, scan, zero_injections(_passive(trial)))
    return network, scan, bus_errors(network, oracle.voltage, scan.state)


def _passive(trial: Trial) -> np.ndarray:
    return passive_buses(network_of(trial.case), trial.scenario().get("zero_injection", "none"))


@lru_cache(maxsize=1)
def _simulated(trial: Trial) -> TemporaryDirectory[str]:
    folder = TemporaryDirectory()
    (file := Path(folder.name, "scenario.yaml")).write_text(json.dumps(trial.scenario()))
    command = [process.BIN / "dse", "simulate", file, "--out", file.with_name("files")]
    if (done := process.run(command, 1, trial.time_limit)).code != 0:
        sys.exit(f"dse simulate failed: {done.last_words}")
    return folder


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
