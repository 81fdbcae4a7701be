"""Do a CGMES model's published powers, taken as readings, return its published voltages?

    python -m benchmarks.cgmes MODEL.zip FOLDER ...

The readings are the SV profile's branch flows, the sum of its devices' powers at each bus where it
gives them all, and one voltage magnitude for each island. Buses with no device inject nothing.
Where the profile lacks a device's power, the bus's voltage phasor is a reading in its place.
A second estimate also reads the magnitude at each bus that regulates its voltage.
"""

import argparse
import io
import sys
import time
import zipfile
from collections import defaultdict
from pathlib import Path

import numpy as np
import pypowsybl

import dse
from benchmarks.tables import number, table
from dse.formats.meters.rows import measurements_from_readings
from dse.formats.networks.powsybl.cim import CimModel, read_cim
from dse.grid.equipment import Role
from dse.grid.readings import Kind, Readings

VOLTAGE_TARGET = 2e-3  # p.u.
BAD_TARGET = 0.02
POWER_SIGMA = 0.01  # p.u., so 1 MW
VOLTAGE_SIGMA = 0.002
HEADINGS = (
    *("Model", "Buses", "Couplers", "Readings", "Bad", "Buses compared"),
    *("Worst magnitude, p.u.", "Worst angle, °", "With regulated magnitudes, p.u."),
    *("Read ÷ pypowsybl's import", "Verdict"),
)


def published_voltages(cim: CimModel, network: dse.Network) -> np.ndarray:
    """By bus. NaN where the model gives none, or gives a dead bus's 0."""
    kv = {
        item["TopologicalNode"]: item.number("v") * np.exp(1j * np.radians(item.number("angle")))
        for item in cim.of_type("SvVoltage")
        if item.number("v") > 0
    }
    nodes = network.bus_labels["topological_node"]
    return np.array([kv.get(node, np.nan) for node in nodes], dtype=complex) / network.base_kv


def published_readings(cim: CimModel, network: dse.Network, voltage: np.ndarray) -> Readings:
    powers = {
        cim.sides[flow["Terminal"]]: complex(flow.number("p"), flow.number("q")) / network.base_mva
        for flow in cim.of_type("SvPowerFlow")
        if flow["Terminal"] in cim.sides
    }
    rows, injections = [], defaultdict(complex)

    def add(active: Kind, element: int, power: complex) -> None:
        if np.isfinite(power):
            rows.append((active, element, power.real, POWER_SIGMA))
            rows.append((active + 1, element, power.imag, POWER_SIGMA))

    for terminal in network.equipment.terminals:
        power = powers.get((terminal.id, terminal.side), complex("nan"))
        if terminal.role == Role.SERIES:
            terminal, power = network.equipment.terminals[terminal.carries], terminal.sign * power
            if terminal.role not in (Role.FROM_END, Role.TO_END):
                continue
        if terminal.role in (Role.FROM_END, Role.TO_END) and network.closed[terminal.branch]:
            add(
                Kind.P_FROM if terminal.role == Role.FROM_END else Kind.P_TO, terminal.branch, power
            )
        elif terminal.role == Role.INJECTION and network.energized[terminal.bus]:
            injections[terminal.bus] -= power if terminal.connected else 0
    for bus, power in injections.items():
        add(Kind.P_INJ, bus, power)
        if np.isnan(power) and np.isfinite(voltage[bus]):
            rows.append((Kind.VM, bus, abs(voltage[bus]), VOLTAGE_SIGMA))
            rows.append((Kind.VA, bus, np.angle(voltage[bus]), VOLTAGE_SIGMA))
    for bus in network.references[np.isfinite(voltage[network.references])]:
        rows.append((Kind.VM, bus, abs(voltage[bus]), VOLTAGE_SIGMA))
    kind, element, value, sigma = np.array(rows).reshape(-1, 4).T
    return Readings(kind.astype(np.int8), element.astype(int), value, sigma)


def measure(path: Path) -> list[str]:
    started = time.process_time()
    network = dse.load_network(path)
    reading = time.process_time() - started
    cim = read_cim(path, "this benchmark")
    importing = _import_seconds(cim)

    published = published_voltages(cim, network)
    readings = published_readings(cim, network, published)
    given = np.isfinite(published)
    estimated, bad = _estimate(network, readings)
    compared = given & np.isfinite(estimated)
    magnitude = np.abs(np.abs(estimated) - np.abs(published))[compared].max(initial=0)
    angle = np.abs(np.angle(estimated[compared] / published[compared], deg=True)).max(initial=0)
    whole = compared.any() and compared[given & network.energized].all()

    held = np.flatnonzero(network.dispatch.regulated & network.energized & given)
    kind, sigma = np.full(len(held), Kind.VM, np.int8), np.full(len(held), VOLTAGE_SIGMA)
    estimated, _ = _estimate(network, readings + Readings(kind, held, abs(published[held]), sigma))
    with_held = np.abs(np.abs(estimated) - np.abs(published))[compared].max(initial=0)
    return [
        path.name.removesuffix(".zip"),
        *(f"{count:,}" for count in (network.n_buses, len(network.couplers), len(readings))),
        f"{bad:.1%}",
        f"{compared.sum():,} of {given.sum():,}",
        *(f"{error:.1e}" for error in (magnitude, angle, with_held)),
        number(reading / importing, 2),
        "met" if whole and magnitude <= VOLTAGE_TARGET and bad < BAD_TARGET else "MISSED",
    ]


def _estimate(network: dse.Network, readings: Readings) -> tuple[np.ndarray, float]:
    """The voltages, and the share of the readings that are bad."""
    meters = measurements_from_readings(network, readings, "pu")
    result = dse.estimate(network, meters, zero_injection="auto")
    voltage = result.buses.vm * np.exp(1j * np.radians(result.buses.va_deg))
    return voltage.to_numpy(), (result.measurements.status == "bad").mean()


def _import_seconds(cim: CimModel) -> float:
    """The processor time that pypowsybl alone takes over the same files."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for k, profile in enumerate(cim.profiles):
            archive.writestr(f"model_{k}.xml", profile.member.data)
    started = time.process_time()
    pypowsybl.network.load_from_binary_buffer(buffer)
    return time.process_time() - started


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("models", nargs="+", type=Path, help="zips or folders, with SV profiles")
    rows = []
    for path in parser.parse_args().models:
        try:
            rows.append(measure(path))
        except dse.InputError as error:
            print(error, file=sys.stderr)
            rows.append([path.name, *[""] * (len(HEADINGS) - 2), "REFUSED"])
    print(table(HEADINGS, rows))
    return int(any(row[-1] != "met" for row in rows))


if __name__ == "__main__":
    sys.exit(main())
