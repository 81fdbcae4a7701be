"""Do a CGMES model's published powers, taken as readings, return its published voltages?

    python -m benchmarks.cgmes MODEL.zip FOLDER ...

The readings are all of the SV profile's powers and one voltage magnitude for each island, written
as a CSV file keyed by the model's ids. Buses with no device inject nothing.
Where the profile lacks a device's power, the bus's voltage phasor is a reading in its place.
A second estimate also reads the magnitude at each bus that regulates its voltage.
"""

import argparse
import io
import sys
import tempfile
import time
import zipfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd
import pypowsybl

import dse
from benchmarks.tables import number, table
from dse.formats.networks.powsybl.cim import CimModel, read_cim
from dse.grid.equipment import Role

VOLTAGE_TARGET = 2e-3  # p.u.
BAD_TARGET = 0.02
POWER_SIGMA = 1.0  # MW and Mvar
VOLTAGE_SIGMA = 0.002  # p.u. and radians
COLUMNS = ("type", "element", "side", "value", "sigma", "unit")
Row = tuple[str, str, int | str, float, float, str]
HEADINGS = (
    *("Model", "Buses", "Couplers", "Readings", "Unused", "Bad", "Buses compared"),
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


def published_rows(cim: CimModel, network: dse.Network, voltage: np.ndarray) -> list[Row]:
    powers = {
        cim.sides[flow["Terminal"]]: complex(flow.number("p"), flow.number("q"))
        for flow in cim.of_type("SvPowerFlow")
        if flow["Terminal"] in cim.sides
    }
    rows, lacking = [], set()
    for terminal in network.equipment.terminals:
        power = powers.get((terminal.id, terminal.side), complex("nan"))
        if np.isfinite(power):
            rows.append(("p", terminal.id, terminal.side, power.real, POWER_SIGMA, "MW"))
            rows.append(("q", terminal.id, terminal.side, power.imag, POWER_SIGMA, "Mvar"))
        elif terminal.role == Role.INJECTION and terminal.connected:
            lacking.add(terminal.bus)
    for bus in sorted(lacking):
        if np.isfinite(voltage[bus]) and network.energized[bus]:
            node = network.bus_labels["topological_node"][bus]
            rows.append(("va", node, "", np.angle(voltage[bus]), VOLTAGE_SIGMA, "rad"))
    return rows + magnitude_rows(network, voltage, sorted({*lacking, *network.references}))


def magnitude_rows(network: dse.Network, voltage: np.ndarray, buses: Iterable[int]) -> list[Row]:
    nodes, kv = network.bus_labels["topological_node"], network.base_kv
    return [
        ("v", nodes[bus], "", abs(voltage[bus]) * kv[bus], VOLTAGE_SIGMA * kv[bus], "kV")
        for bus in buses
        if np.isfinite(voltage[bus]) and network.energized[bus]
    ]


def measure(path: Path, keep: Path | None) -> list[str]:
    started = time.process_time()
    network = dse.load_network(path)
    reading = time.process_time() - started
    cim = read_cim(path, "this benchmark")
    importing = _import_seconds(cim)

    published = published_voltages(cim, network)
    readings = published_rows(cim, network, published)
    if keep:
        # Exporters write 0 for a converter's power, which is no reading.
        converters = {t.id for t in network.equipment.terminals if t.kind == "converter"}
        kept = [row for row in readings if row[1] not in converters or row[3] != 0]
        pd.DataFrame(kept, columns=COLUMNS).to_csv(keep / f"{path.stem}.csv", index=False)
    given = np.isfinite(published)
    estimated, bad, unused = _estimate(network, readings)
    compared = given & np.isfinite(estimated)
    magnitude = np.abs(np.abs(estimated) - np.abs(published))[compared].max(initial=0)
    angle = np.abs(np.angle(estimated[compared] / published[compared], deg=True)).max(initial=0)
    whole = compared.any() and compared[given & network.energized].all()

    held = np.flatnonzero(network.dispatch.regulated & network.energized & given)
    estimated, *_ = _estimate(network, readings + magnitude_rows(network, published, held))
    with_held = np.abs(np.abs(estimated) - np.abs(published))[compared].max(initial=0)
    return [
        path.name.removesuffix(".zip"),
        *(f"{count:,}" for count in (network.n_buses, len(network.couplers), len(readings))),
        *(f"{share:.1%}" for share in (unused, bad)),
        f"{compared.sum():,} of {given.sum():,}",
        *(f"{error:.1e}" for error in (magnitude, angle, with_held)),
        number(reading / importing, 2),
        "met" if whole and magnitude <= VOLTAGE_TARGET and bad < BAD_TARGET else "MISSED",
    ]


def _estimate(network: dse.Network, rows: list[Row]) -> tuple[np.ndarray, float, float]:
    """The voltages, and the shares of the rows that are bad and that cannot be used."""
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame(rows, columns=COLUMNS).to_csv(Path(folder, "meters.csv"), index=False)
        meters = dse.read_measurements(Path(folder, "meters.csv"), network)
    result = dse.estimate(network, meters, zero_injection="auto")
    voltage = result.buses.vm * np.exp(1j * np.radians(result.buses.va_deg))
    status = result.measurements.status.to_numpy()[meters.lead]
    return voltage.to_numpy(), np.mean(status == "bad"), np.mean(status == "unused")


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
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="write the readings there")
    args, rows = parser.parse_args(), []
    for path in args.models:
        try:
            rows.append(measure(path, args.keep))
        except dse.InputError as error:
            print(error, file=sys.stderr)
            rows.append([path.name, *[""] * (len(HEADINGS) - 2), "REFUSED"])
    print(table(HEADINGS, rows))
    return int(any(row[-1] != "met" for row in rows))


if __name__ == "__main__":
    sys.exit(main())
