"""Reads every RAW file under some folders, and checks that it balances at its stored voltages.

    python benchmarks/raw_sweep.py FOLDER... [--buses N] [--peer]

At each bus, the file's generation less its load must equal V conj(Y V). The limit is `TOLERANCE`
plus the most that the file's rounding of voltages and impedances can explain.

Many public files hold no solution, or were edited after one. So with --peer, pypowsybl also reads
and solves each file, and its branch flows are compared with ours at its voltages.
"""

import argparse
import hashlib
import logging
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from dse.errors import InputError
from dse.formats import limits
from dse.formats.networks.psse.reader import build_case, network_from_case
from dse.formats.networks.psse.sections import read_sections
from dse.formats.text import read_text
from dse.grid.admittance import admittances

TOLERANCE = 0.1  # MW or Mvar: PSS/E's default for a converged power flow
ZERO_IMPEDANCE = 1e-4  # PSS/E's default THRSHZ: it solves the ends of such a line as one bus
UNSOLVED_SHARE = 0.1  # of the buses; with more out of balance, the stored state is no solution


@dataclass
class Balance:
    buses: np.ndarray
    mismatch: np.ndarray  # MVA
    limit: np.ndarray

    @property
    def excess(self):
        return np.maximum(abs(self.mismatch.real), abs(self.mismatch.imag)) / self.limit

    @property
    def verdict(self):
        if not len(self.buses):
            return "nothing to check"
        off = np.mean(self.excess > 1)
        return "balances" if off == 0 else "off locally" if off <= UNSOLVED_SHARE else "off widely"


def rounding(raw):
    """Half a unit in the last stored place of VM and VA, as a share of the voltage."""
    steps = []
    for column in ("VM", "VA"):
        places = max(len(bus.field(column).partition(".")[2]) for bus in raw.records("bus"))
        steps.append(0.5 * 10.0 ** -np.clip(places, 4, 6))  # a typed 1.0 is not a rounded 1.04
    return steps[0] + np.radians(steps[1])


def impedance_rounding(network, voltage):
    """By bus, the flow that five decimals of impedance leave open, where no more are given."""
    z, near, far = network.impedance, network.from_bus, network.to_bus
    is_short = abs(z - z.round(5)) < 1e-12
    current = abs((voltage[near] / network.tap - voltage[far]) * network.admittance)
    doubt = is_short * current * abs(network.admittance) * 0.5e-5
    return np.bincount(near, doubt, network.n_buses) + np.bincount(far, doubt, network.n_buses)


def balance(raw, case):
    """Buses with a converter, FACTS device or machine whose power is not stored are left out."""
    network = network_from_case(case, "")
    voltage = np.array([bus.voltage for bus in case.buses.values()])
    tied = network.closed & (abs(network.impedance) <= ZERO_IMPEDANCE) & (network.tap == 1)
    tied &= voltage[network.from_bus] == voltage[network.to_bus]
    tied[network.couplers] = True
    ends = network.from_bus[tied], network.to_bus[tied]
    graph = sparse.coo_array((np.ones(tied.sum()), ends), shape=(network.n_buses,) * 2)
    group = connected_components(graph, directed=False)[1]
    untied = replace(network, impedance=np.where(tied, 1e30, network.impedance))
    y = admittances(untied).bus
    injection = network.dispatch.generation - network.dispatch.load
    mismatch = injection - voltage * (y @ voltage).conj()
    slack = rounding(raw) * abs(voltage) * (abs(y) @ abs(voltage))
    slack += impedance_rounding(untied, voltage)
    unknown = [d.bus for d in case.devices if d.in_service and d.letter not in "LMFS"]
    skipped = np.isin(network.bus_ids, unknown) | ~network.energized
    checked = np.bincount(group, skipped) == 0
    total = np.bincount(group, mismatch.real) + 1j * np.bincount(group, mismatch.imag)
    return Balance(
        network.bus_ids[np.unique(group, return_index=True)[1]][checked],
        total[checked] * case.base_mva,
        TOLERANCE + np.bincount(group, slack)[checked] * case.base_mva,
    )


def peer_difference(path, case):
    """The largest difference in MVA at a branch's end. None if pypowsybl gives no solution."""
    import pypowsybl

    try:
        grid = pypowsybl.network.load(str(path))
        parameters = pypowsybl.loadflow.Parameters(use_reactive_limits=False)
        pypowsybl.loadflow.run_ac(grid, parameters)
    except pypowsybl.PyPowsyblError:
        return None
    buses = grid.get_buses()
    kv = buses.v_mag * np.exp(1j * np.radians(buses.v_angle))
    tables = (
        grid.get_lines(),
        grid.get_2_windings_transformers(),
        grid.get_3_windings_transformers(),
    )
    rows = {name.replace(" ", ""): row for t in tables for name, row in t.to_dict("index").items()}
    differences = []
    for name, branches in by_peer_name(case).items():
        ends = [end[0] for branch in branches for end in branch.terminals]
        row, sides = rows.get(name), range(1, len(ends) + 1)
        # pypowsybl solves a branch of next to no impedance by another model.
        if row and all(b.in_service and abs(b.impedance) > 1e-7 for b in branches):
            theirs = [complex(row[f"p{k}"], row[f"q{k}"]) for k in sides]
            voltage = np.array([kv.get(row[f"bus{k}_id"], np.nan) for k in sides])
            voltage /= [case.buses[bus].base_kv or 1 for bus in ends]
            differences += list(abs(terminal_power(branches, voltage) * case.base_mva - theirs))
    return max(filter(np.isfinite, differences), default=None)


def by_peer_name(case):
    """The branch, or the three legs, of each line and transformer whose name is unique."""
    found = defaultdict(list)
    for k, branch in enumerate(case.branches):
        legs = [b for b in case.branches[k : k + 3] if b.ends[1] == branch.ends[1]]
        group = legs if len(branch.terminals) == 1 else [branch]
        ends = [end for each in group for end in each.terminals]
        if len(ends) == 3 or len(branch.terminals) == 2:
            parts = ["L" if ends[0][1] == "B" else "T", *(end[0] for end in ends), branch.circuit]
            found["-".join(map(str, parts))].append(group)
    return {name: groups[0] for name, groups in found.items() if len(groups) == 1}


def terminal_power(branches, voltage):
    y, tap, near, far = np.array(
        [(1 / b.impedance, b.tap, b.shunt_from, b.shunt_to) for b in branches]
    ).T
    inner = voltage[: len(y)] / tap
    other = voltage[1] if len(y) == 1 else (y @ inner) / y.sum()  # the to end, or the star point
    power = inner * (y * (inner - other) + near * inner).conj()
    at_to_end = other * (y * (other - inner) + far * other).conj()
    return np.concatenate([power, at_to_end])[: len(voltage)]


def raw_files(folders):
    """Each distinct file once."""
    paths = (path for folder in folders for path in sorted(folder.rglob("*.[rR][aA][wW]")))
    return {hashlib.sha256(path.read_bytes()).digest(): path for path in paths}.values()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--buses", type=int, default=3, help="how many of the worst to list")
    parser.add_argument("--peer", action="store_true", help="also compare with pypowsybl")
    arguments = parser.parse_args()
    logging.getLogger("dse").setLevel(logging.ERROR)
    verdicts, peer = Counter(), Counter()
    for path in raw_files(arguments.folders):
        try:
            raw = read_sections(read_text(path, limits.NETWORK_BYTES), str(path))
            case = build_case(raw)
        except InputError as error:
            verdicts["refused"] += 1
            print(f"{'refused':17}{error}")
            continue
        result = balance(raw, case)
        verdicts[result.verdict] += 1
        off = [k for k in np.argsort(-result.excess) if result.excess[k] > 1]
        worst = [f"{result.buses[k]}: {result.mismatch[k]:.2f}" for k in off[: arguments.buses]]
        counts = f"revision {raw.revision}, {len(off)} of {len(result.buses)} buses off"
        if arguments.peer and (difference := peer_difference(path, case)) is not None:
            peer[f"{result.verdict}, {'agrees' if difference < TOLERANCE else 'differs'}"] += 1
            counts += f", pypowsybl within {difference:.2g} MVA"
        print(f"{result.verdict:17}{path}: {counts}", *worst, sep="; ")
    print(f"\n{verdicts.total()} files:", ", ".join(f"{n} {v}" for v, n in verdicts.most_common()))
    if peer:
        print(f"pypowsybl solves {peer.total()}:", *(f"{n} {v};" for v, n in sorted(peer.items())))


if __name__ == "__main__":
    main()
