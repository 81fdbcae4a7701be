"""How often a wrong unit or sign is named, and how often one is named that is not there.

    python benchmarks/diagnosis.py [SEEDS] [--each]

Each scan has 1% gross errors. The meter sets are full metering, flows alone, injections with all
voltmeters or with few, and a control room's.
"""

import re
import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

import dse
from dse.grid.model import build_model
from dse.grid.network import Network
from dse.grid.power_flow import PowerFlow
from dse.grid.readings import AT_BUS, IS_POWER, Kind

CASES = ("case14", "case30", "case33bw", "case57", "case69", "case118")
METER_SETS = ("full", "flows", "injections", "few voltmeters", "control room")
INJECTIONS, FLOWS = ("p_inj", "q_inj"), ("p_from", "q_from", "p_to", "q_to")
POWERS = INJECTIONS + FLOWS
# The types, the factor on them (None: 1 ÷ the base MVA), whether σ shares it, and the words for it.
MISTAKES = {
    "load-positive": (INJECTIONS, -1, False, "load-positive"),
    "flows reversed": (FLOWS, -1, False, "wrong sign"),
    "to ends reversed": (FLOWS[2:], -1, False, "wrong sign"),
    "Q reversed": (POWERS[1::2], -1, False, "wrong sign|load-positive"),
    "p.u. as MW": (POWERS, None, True, r"p\.u\. given as MW"),
    "p.u. as MW, σ in MW": (POWERS, None, False, r"p\.u\. given as MW"),
    "injections in p.u.": (INJECTIONS, None, True, r"in p\.u\.|p\.u\. given as MW"),
    "kW": (POWERS, 1000, True, "kW"),
    "injections in kW, σ in MW": (INJECTIONS, 1000, False, "kW"),
    "per cent": (("vm",), 100, True, "per cent"),
}
NO_MISTAKES = ("sound", "wrong taps", "wrong statuses", "impedances 10% off", "10% gross errors")
NAMES_ONE = re.compile("[Pp]robably")


def meter_table(
    network: Network, meters: str, bad: float, rng: np.random.Generator
) -> pd.DataFrame:
    assert network.dispatch is not None
    source, lot = network.dispatch.regulated, rng.random(network.n_branches)
    every = {"vm": True} | dict.fromkeys(POWERS, True)
    shares = rng.random((2, network.n_buses))
    chosen = {
        "full": every,
        "flows": dict.fromkeys(("vm", *FLOWS[:2]), True),
        "injections": dict.fromkeys(("vm", *INJECTIONS), True),
        "few voltmeters": {"vm": source | (shares[0] < 0.15)} | dict.fromkeys(INJECTIONS, True),
        "control room": {"vm": source | (shares[0] < 0.4)}
        | dict.fromkeys(INJECTIONS, source | network.is_passive | (shares[1] < 0.6))
        | dict.fromkeys(FLOWS[:2], lot < 0.55)
        | dict.fromkeys(FLOWS[2:], (lot > 0.3) & (lot < 0.8)),
    }[meters]
    places = [
        (Kind[name.upper()], k)
        for name, where in chosen.items()
        for k in np.flatnonzero(where & (network.closed if name in FLOWS else network.energized))
    ]
    kind, element = np.array(places).T
    value = build_model(network, kind, element).values(PowerFlow(network).solve())
    floor = min(0.005, 0.05 * np.abs(network.dispatch.load).max())
    sigma = np.where(IS_POWER[kind], floor + 0.01 * np.abs(value), 0.004)
    gross = (rng.random(len(kind)) < bad) * rng.choice([-1, 1], len(kind))
    value += sigma * (rng.normal(size=len(kind)) + gross * rng.uniform(10, 50, len(kind)))
    unit, at_bus = np.where(IS_POWER[kind], network.base_mva, 1), AT_BUS[kind]
    return pd.DataFrame(
        {
            "type": [Kind(k).name.lower() for k in kind],
            "bus": np.where(at_bus, network.bus_ids[element * at_bus], np.nan),
            "branch": np.where(at_bus, np.nan, element + 1),
            "value": value * unit,
            "sigma": sigma * unit,
        }
    )


def wrong_model(network: Network, fault: str, rng: np.random.Generator) -> Network:
    if fault == "impedances 10% off":
        spread = 1 + 0.1 * rng.normal(size=network.n_branches)
        return replace(network, impedance=network.impedance * spread)
    if fault == "wrong taps":
        # Where the case has no transformer, its first branch stands for a feeder's.
        tapped = np.flatnonzero(network.tap != 1)
        tap = network.tap.copy()
        for k in rng.permutation(tapped)[:5] if len(tapped) else [0]:
            tap[k] *= 1 + rng.choice([-0.05, -0.025, 0.025, 0.05])
        return replace(network, tap=tap)
    if fault == "wrong statuses":
        for k in rng.permutation(network.n_branches)[:4]:
            flipped = network.in_service ^ (np.arange(network.n_branches) == k)
            other = replace(network, in_service=flipped)
            network = network if other.island.any() else other
    return network


def trials(seeds: int) -> Iterator[tuple[str, str, str]]:
    """Each scan's condition and name, and its diagnosis."""
    for case, meters, seed in product(CASES, METER_SETS, range(seeds)):
        truth = dse.load_network(case)
        for condition in (*MISTAKES, *NO_MISTAKES):
            rng = np.random.default_rng([seed, truth.n_buses, len(meters)])
            table = meter_table(truth, meters, 0.1 if "gross" in condition else 0.01, rng)
            if condition in MISTAKES:
                types, factor, with_sigma, _ = MISTAKES[condition]
                if not (rows := table.type.isin(types)).any():
                    continue
                columns = ["value", "sigma"][: 1 + with_sigma]
                table.loc[rows, columns] *= factor or 1 / truth.base_mva
            network = wrong_model(truth, condition, rng)
            measurements = dse.read_measurements(table, network)
            result = dse.estimate(network, measurements, admm={"max_rounds": 10})
            yield condition, f"{case}, {meters}, {seed}", " ".join(result.summary["diagnosis"])


def main(seeds: int, each: bool) -> None:
    counts: dict[str, Counter[str]] = {name: Counter() for name in (*MISTAKES, *NO_MISTAKES)}
    for condition, scan, said in trials(seeds):
        if not NAMES_ONE.search(said):
            outcome = "alarm only" if said else "silent"
        elif condition in MISTAKES and re.search(MISTAKES[condition][3], said):
            outcome = "named"
        else:
            outcome = "misnamed"
        counts[condition][outcome] += 1
        if each:
            print(condition, scan, outcome, said, sep=" | ")
    table = pd.DataFrame(counts, index=["named", "misnamed", "alarm only", "silent"])
    print(table.T.fillna(0).astype(int))


if __name__ == "__main__":
    main(next((int(word) for word in sys.argv[1:] if word.isdigit()), 2), "--each" in sys.argv)
