"""How well do a utility's logged messages give its interior voltages and loads?

    python -m benchmarks.privacy [--network case118] [--interiors 3 10 50 100] [--scans 3]

It cuts a utility with so many interior buses out of the network, once with few ties and once with
many, runs it and its neighbour with `dse coordinate` and `dse join` on the loopback, and works on
the utility's sent.bin alone (see benchmarks/inference.py). Each load varies by 20% from scan to
scan. Errors are against the utility's own estimate: the RMS over its interior buses and the scans.
A second table has the median error of a load, by its distance in branches from a tie line.
"""

import argparse
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.federation import phasors
from benchmarks.inference import BOUNDARY_SIGMA, Adversary, Prior, as_state, as_voltage
from dse.arrays import Bools, Complexes, Floats, Ints
from dse.federation.exposure import depths
from dse.federation.folder import read_folder
from dse.federation.own_scans import OwnScans
from dse.federation.sent_log import read_sent
from dse.formats.lookup import positions
from dse.formats.networks.load import load_network
from dse.formats.networks.matpower_writer import matpower_text
from dse.formats.scenario.load import load_scenario
from dse.grid.admittance import admittances
from dse.grid.model import polar_columns
from dse.grid.network import Network
from dse.grid.simulate import SimulatedSeries
from dse.linalg.triangle import unpacked
from dse.transport.identity import create_identity

DSE = sys.executable, "-m", "dse"
NAMES = "target", "neighbour"
SCENARIO = "network: {}\nsimulate:\n  series: {{scans: {}, swing: 0, jitter: 0.2}}\n"
PRIOR_DRAWS = 600
DEEPEST = 6  # the last column of distances also holds all greater ones
SPREAD = 0.1  # of each interior branch's conductance and susceptance, where they are not known


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--network", default="case118")
    parser.add_argument("--interiors", type=int, nargs="+", default=[3, 10, 50, 100])
    parser.add_argument("--scans", type=int, default=3)
    args = parser.parse_args()
    threadpool_limits(1)
    with TemporaryDirectory() as scratch:
        scenario = Path(scratch, "scenario.yaml")
        scenario.write_text(SCENARIO.format(args.network, args.scans))
        loaded = load_scenario(scenario)
        whole, other_days = loaded.network, replace(loaded.simulate, seed=2)
        series = SimulatedSeries(whole, other_days)
        typical = np.array([series[k].state for k in range(PRIOR_DRAWS)])
        rows = []
        for size in args.interiors:
            for number, region in enumerate(regions(whole, size)):
                work = Path(scratch, f"{size}-{number}")
                run_federation(scenario, whole, region, work)
                rows += attack(whole, typical, work)
    errors, case = pd.concat(rows), ["interior", "tie ends", "given"]
    overall = errors.groupby(case, sort=False)[["voltage, 1e-3 p.u.", "load, MW"]].agg(rms)
    errors["depth"] = errors["depth"].clip(upper=DEEPEST)
    by_depth = errors.pivot_table("load, MW", case, "depth", "median").reindex(overall.index)
    for table in (overall, by_depth):
        print(table.to_string(float_format="{:.2g}".format), end="\n\n")


def regions(network: Network, size: int) -> list[Bools]:
    """Those with the fewest and the most tie ends, of all that grow breadth first from one bus
    and have a load at over a third of their interior buses."""
    near, far = network.from_bus, network.to_bus
    found = {}
    for seed in range(network.n_buses):
        region, queue = np.zeros(network.n_buses, bool), [seed]
        for bus in queue:
            region[bus] = True
            queue += sorted({*far[near == bus], *near[far == bus]} - {*queue})
            ends = tie_ends(network, region)
            interior = np.setdiff1d(np.flatnonzero(region), ends)
            if len(interior) > size:
                break
            if (
                len(interior) == size
                and 3 * np.count_nonzero(network.dispatch.load[interior]) > size
            ):
                found.setdefault(len(ends), region.copy())
    return [found[min(found)], found[max(found)]]


def tie_ends(network: Network, is_own: Bools) -> Ints:
    is_tie = is_own[network.from_bus] != is_own[network.to_bus]
    return np.union1d(network.from_bus[is_tie], network.to_bus[is_tie])


def run_federation(scenario: Path, whole: Network, region: Bools, work: Path) -> None:
    work.mkdir()
    areas = pd.DataFrame({"bus": whole.bus_ids, "area": np.where(region, *NAMES)})
    areas.to_csv(work / "areas.csv", index=False)
    options = {"cwd": work, "stdout": subprocess.DEVNULL, "text": True}
    split = "split", scenario, "--set", "areas=areas.csv", "--out", "."
    subprocess.run([*DSE, *split], check=True, **options)
    for name in NAMES:  # the neighbour holds the angle reference, wherever the cut is
        network = load_network(work / name / "network.m")
        is_slack = (np.arange(network.n_buses) == 0) & (name != "target")
        network = replace(network, is_slack=is_slack, slack_angle=np.zeros(network.n_buses))
        (work / name / "network.m").write_text(matpower_text(network))
    (work / "trust").mkdir()
    for name in ("coordinator", *NAMES):
        now = datetime.now(UTC)
        create_identity(name, work / f"{name}.key", now, now + timedelta(1))
        shutil.copy(work / f"{name}.crt", work / "trust")

    with ExitStack() as running:

        def start(name: str, *words: str) -> subprocess.Popen[str]:
            own = "--identity", f"{name}.key", "--trust", "trust", "--out", f"out/{name}"
            process = subprocess.Popen([*DSE, *words, *own], stderr=subprocess.PIPE, **options)
            running.enter_context(process)
            running.callback(process.terminate)
            return process

        leader = start("coordinator", "coordinate", "federation.yaml", "--listen", "127.0.0.1:0")
        address = leader.stderr.readline().split()[2].rstrip(",")
        for party in [leader, *(start(name, "join", name, "--connect", address) for name in NAMES)]:
            errors = party.communicate(timeout=600)[1]
            if party.returncode:
                sys.exit(errors)


def logged(out: Path) -> Iterator[tuple[Floats, Complexes]]:
    """Each scan's last reduced gain matrix, and its boundary voltages."""
    for row, frame in read_sent(out):
        for arrays in frame.parts.values():
            step = row["step"].rpartition(" ")[2]
            if step == "fit.factor" and "matrix" in arrays:
                matrix = unpacked(arrays["matrix"])
            elif step == "fit.boundary":
                voltages = arrays["values"].view(complex)
            elif step == "counts":
                yield matrix, voltages


def attack(whole: Network, typical: Complexes, work: Path) -> Iterator[pd.DataFrame]:
    folder = read_folder(work / "target", NAMES, 0, "none")
    network, is_own = folder.network, folder.owner == 0
    meters = OwnScans(folder)
    meters.align(np.arange(len(meters.times)))
    meters = meters.load(0)[0].readings
    boundary = tie_ends(network, is_own)
    interior = np.setdiff1d(np.flatnonzero(is_own), boundary)
    in_whole = positions(whole.bus_ids, network.bus_ids)
    has_load = whole.dispatch.load.real[in_whole] > 0
    states = np.array([as_state(voltage[in_whole], boundary[0]) for voltage in typical])

    inner, rng = (
        np.flatnonzero(is_own[network.from_bus] & is_own[network.to_bus]),
        np.random.default_rng(1),
    )
    exact = Adversary(network, meters, boundary, inner[:0])
    mistaken = Adversary(network, meters, boundary, inner).network(
        1 / rng.normal(1, SPREAD, 2 * len(inner)) - 1
    )
    rough = Adversary(mistaken, meters, boundary, inner)
    results = pd.read_csv(work / "out/target/buses.csv").groupby("time")
    labels = {"interior": len(interior), "tie ends": len(boundary)}

    for (matrix, voltages), (_, buses) in zip(logged(work / "out/target"), results, strict=True):
        before = prior_of(states, exact)
        after = before.given(polar_columns(boundary), as_state(voltages, 0), BOUNDARY_SIGMA)
        state, theta = rough.infer(after, SPREAD, matrix)
        guesses = {
            "no message": (before.mean, network),
            "boundary voltages": (after.mean, network),
            "and S, lines known": (exact.infer(after, 0, matrix)[0], network),
            "and S, lines known to 10%": (state, rough.network(theta)),
        }
        secret = phasors(buses).to_numpy() * np.exp(-1j * np.angle(voltages[0]))
        for given, (guess, believed) in guesses.items():
            voltage = as_voltage(guess)
            power = (voltage * (admittances(believed).bus @ voltage).conj()).real * whole.base_mva
            misses = np.abs(power[interior] - buses["p_mw"].to_numpy()[interior])
            columns = {
                "depth": depths(network, is_own)[interior],
                "voltage, 1e-3 p.u.": 1e3 * np.abs(voltage[interior] - secret[interior]),
                "load, MW": np.where(has_load[interior], misses, np.nan),
            }
            yield pd.DataFrame(labels | {"given": given} | columns)


def prior_of(states: Floats, adversary: Adversary) -> Prior:
    """An estimate varies as the true state does, and by its own error."""
    mean = states.mean(axis=0)
    error = np.linalg.inv(adversary.gain(mean) + np.eye(len(mean)) / 0.01**2)
    return Prior(mean, np.linalg.cholesky(np.cov(states.T) + error))


def rms(errors: pd.Series) -> float:
    return float(np.sqrt((errors**2).mean()))


if __name__ == "__main__":
    main()
