"""One peer's estimate of one scan, in a process of its own.

    python -m benchmarks.peers PEER CASE SCAN.npz ANSWER.npz

SCAN.npz has the readings, and the `passive` buses, which are held at zero injection.
Converting the inputs is not timed. Both peers are given every bus at one nominal voltage.
"""

import sys
import time

import numpy as np

from dse.arrays import Complexes, Floats, Ints
from dse.formats.networks.load import load_network
from dse.grid.network import Network
from dse.grid.readings import Kind, Readings

KV = 100.0


def power_grid_model(
    network: Network, readings: Readings, passive: Ints
) -> tuple[Complexes, float]:
    """Its Newton least squares on generic branches. Building the model and solving are timed."""
    from power_grid_model import CalculationMethod, PowerGridModel

    tables = _pgm_tables(network, readings, passive)
    started = time.perf_counter()
    nodes = PowerGridModel(tables).calculate_state_estimation(
        calculation_method=CalculationMethod.newton_raphson, max_iterations=100
    )["node"]
    return nodes["u_pu"] * np.exp(1j * nodes["u_angle"]), time.perf_counter() - started


def _pgm_tables(network: Network, readings: Readings, passive: Ints) -> dict[str, np.ndarray]:
    from power_grid_model import MeasuredTerminalType as Terminal
    from power_grid_model import initialize_array

    volts, watts, buses = KV * 1e3, network.base_mva * 1e6, np.arange(network.n_buses)
    ohms, tables = volts**2 / watts, {}

    def add(component: str, count: int, **columns: object) -> Ints:
        table = initialize_array("input", component, count)
        table["id"] = sum(map(len, tables.values())) + np.arange(count)
        for name, column in columns.items():
            table[name] = column
        tables[component] = np.concatenate([tables.get(component, table[:0]), table])
        return table["id"]

    add("node", len(buses), u_rated=volts)
    series, charging = network.impedance * ohms, (network.shunt_from + network.shunt_to) / ohms
    branches = add(
        "generic_branch",
        network.n_branches,
        from_node=network.from_bus,
        to_node=network.to_bus,
        from_status=network.closed,
        to_status=network.closed,
        r1=series.real,
        x1=series.imag,
        g1=charging.real,
        b1=charging.imag,
        k=np.abs(network.tap),
        theta=np.angle(network.tap),
    )
    shunt = network.shunt / ohms
    add("shunt", len(buses), node=buses, status=1, g1=shunt.real, b1=shunt.imag)
    add("source", len(network.references), node=network.references, status=1, u_ref=1.0)
    loaded = np.setdiff1d(buses, passive)  # a node with no appliance is held at zero injection
    add("sym_load", len(loaded), node=loaded, status=1, type=0)

    vm = readings.take(readings.kind == Kind.VM)
    sensed = {"u_measured": vm.value * volts, "u_sigma": vm.sigma * volts}
    add("sym_voltage_sensor", len(vm), measured_object=vm.element, **sensed)
    for active, reactive, ids, terminal in (
        (Kind.P_INJ, Kind.Q_INJ, buses, Terminal.node),
        (Kind.P_FROM, Kind.Q_FROM, branches, Terminal.branch_from),
        (Kind.P_TO, Kind.Q_TO, branches, Terminal.branch_to),
    ):
        p, q = (readings.take(readings.kind == kind) for kind in (active, reactive))
        add(
            "sym_power_sensor",
            len(p),
            measured_object=ids[p.element],
            measured_terminal_type=terminal,
            p_measured=p.value * watts,
            q_measured=q.value * watts,
            p_sigma=p.sigma * watts,
            q_sigma=q.sigma * watts,
        )
    return tables


def pandapower(network: Network, readings: Readings, passive: Ints) -> tuple[Complexes, float]:
    """Its weighted least squares from a flat start. The call of `estimate` is timed."""
    from pandapower.converter.pypower import from_ppc
    from pandapower.estimation import estimate

    net = from_ppc(_case_tables(network))
    net.measurement = _measurement_table(net, network, readings)
    started = time.perf_counter()
    answer = estimate(
        net, init="flat", maximum_iterations=100, zero_injection=passive.tolist() or None
    )
    seconds = time.perf_counter() - started
    if not answer["success"]:
        raise RuntimeError("did not converge")
    buses = net.res_bus_est.sort_index()
    return (buses.vm_pu * np.exp(1j * np.radians(buses.va_degree))).to_numpy(), seconds


def _case_tables(network: Network) -> dict[str, Floats | float]:
    """A PYPOWER case with no load and no stored solution."""
    bus, branch = np.zeros((network.n_buses, 13)), np.zeros((network.n_branches, 13))
    shunt = network.shunt * network.base_mva
    bus[:, 0], bus[:, 4], bus[:, 5] = np.arange(network.n_buses), shunt.real, shunt.imag
    bus[:, [1, 6, 7, 9, 10, 11]] = 1, 1, 1, KV, 1, 2
    bus[network.references, 1] = 3
    branch[:, 0], branch[:, 1], branch[:, 10] = network.from_bus, network.to_bus, network.closed
    branch[:, 2], branch[:, 3] = network.impedance.real, network.impedance.imag
    branch[:, 4], branch[:, 5] = 2 * network.shunt_from.imag, network.base_mva
    branch[:, 8], branch[:, 9] = np.abs(network.tap), np.angle(network.tap, deg=True)
    gen = np.zeros((len(network.references), 21))
    gen[:, 0], gen[:, 5:8] = network.references, (1, network.base_mva, 1)
    return {"baseMVA": network.base_mva, "bus": bus, "branch": branch, "gen": gen}


def _measurement_table(net, network: Network, readings: Readings):
    import pandas as pd

    kind, at_bus = readings.kind, readings.kind <= Kind.Q_INJ
    branches = net._from_ppc_lookups["branch"].iloc[np.where(at_bus, 0, readings.element)]
    element_type = np.where(at_bus, "bus", branches.element_type)
    sides = np.where((element_type == "trafo")[:, None], ["hv", "lv"], ["from", "to"])
    unit = np.where(kind == Kind.VM, 1, network.base_mva)
    load_positive = np.where(at_bus & (kind != Kind.VM), -1, 1)
    return pd.DataFrame(
        {
            "name": None,
            "measurement_type": np.where(kind == Kind.VM, "v", np.where(kind % 2, "q", "p")),
            "element_type": element_type,
            "element": np.where(at_bus, readings.element, branches.element).astype(int),
            "value": readings.value * unit * load_positive,
            "std_dev": readings.sigma * unit,
            "side": np.where(at_bus, None, np.where(kind < Kind.P_TO, *sides.T)),
        }
    )


PEERS = {"power-grid-model": power_grid_model, "pandapower": pandapower}

if __name__ == "__main__":
    peer, case, scan_file, answer_file = sys.argv[1:]
    try:
        columns = dict(np.load(scan_file))
        passive = columns.pop("passive")
        voltage, seconds = PEERS[peer](load_network(case), Readings(**columns), passive)
    except Exception as error:  # whatever it is, the benchmark records it as this peer's failure
        sys.exit(f"{type(error).__name__}: {' '.join(str(error).split())[:150]}")
    np.savez(answer_file, voltage=voltage, seconds=seconds)
