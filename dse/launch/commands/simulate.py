"""`dse simulate`: a scenario's simulated scans as files, and a scenario that runs on them."""

from argparse import Namespace
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import yaml

from dse.errors import InputError
from dse.formats.atomic import Content, refuse_existing, write_files, writing_to
from dse.formats.csv_writer import Table, csv_chunks
from dse.formats.meters.table import measurements_from_readings
from dse.formats.networks.matpower_writer import matpower_text
from dse.formats.scenario.load import FORMAT, Scenario, load_scenario, settings_mapping
from dse.grid.admittance import Admittances, admittances
from dse.grid.network import Network
from dse.grid.simulate import Scan, SimulatedSeries
from dse.results.tables import with_time
from dse.settings import Settings

HEADING = "# Written by `dse simulate`. The true state is in truth.csv.\n"
OWN_NETWORK, TRUE_NETWORK = "network.m", "true_network.m"


def main(args: Namespace) -> int:
    scenario, folder = load_scenario(args.scenario, args.set), Path(args.out)
    if scenario.simulate is None:
        raise InputError(
            f"{scenario.path} has no `simulate:` block. Put one in place of `measurements`."
        )
    series = scenario.simulated
    network, truth = series.network, series.grid.truth
    is_own = scenario.simulate.tiles > 1 or network is not scenario.network
    dispatch = network.dispatch if scenario.settings.pseudo_measurements else None
    files: dict[str, Content] = {
        "measurements.csv": _chunks(series, partial(_readings, network, scenario.units)),
        "truth.csv": _chunks(series, partial(_truth, truth, admittances(truth))),
        "bad_measurements.csv": _chunks(series, partial(_bad_readings, network, scenario.units)),
        **({OWN_NETWORK: matpower_text(network, dispatch=dispatch)} if is_own else {}),
        **({TRUE_NETWORK: matpower_text(truth)} if truth is not network else {}),
        "scenario.yaml": _scenario_text(scenario, is_own),
    }
    _refuse_foreign_files(folder, list(files))
    write_files(folder, files, scenario.inputs)
    scans = f"{len(series):,} scans" if len(series) > 1 else "one scan"
    print(
        f"Simulated {scans} of {len(series.meters):,} meters on {network.name} "
        f"({network.n_buses:,} buses).\nEstimate it with: dse run {folder / 'scenario.yaml'}"
    )
    return 0


def _chunks(series: SimulatedSeries, table_of: Callable[[Scan], Table]) -> Iterator[bytes]:
    """Each file goes through the scans afresh, so that memory stays flat."""
    times = series.times
    for k, scan in enumerate(series):
        table = table_of(scan)
        yield from csv_chunks(with_time(table, times[k]) if times else table, header=k == 0)


def _readings(network: Network, units: str, scan: Scan) -> Table:
    return measurements_from_readings(network, scan.readings, units).columns


def _bad_readings(network: Network, units: str, scan: Scan) -> Table:
    columns = measurements_from_readings(network, scan.readings.take(scan.bad), units).columns
    return {"row": np.flatnonzero(scan.bad) + 1, **columns}


def _truth(network: Network, matrices: Admittances, scan: Scan) -> Table:
    voltage = np.where(network.energized, scan.state[: network.n_buses], complex(np.nan, np.nan))
    injection = network.base_mva * voltage * (matrices.bus @ scan.state).conj()
    return {
        "bus": network.bus_ids,
        "vm": np.abs(voltage),
        "va_deg": np.angle(voltage, deg=True),
        "p_mw": injection.real,
        "q_mvar": injection.imag,
    }


def _scenario_text(scenario: Scenario, is_own: bool) -> str:
    defaults, settings = settings_mapping(Settings()), settings_mapping(scenario.settings)
    if isinstance(scenario.settings.areas, Path):
        settings["areas"] = str(scenario.settings.areas.absolute())
    keys = {
        "format": FORMAT,
        "network": OWN_NETWORK if is_own else scenario.network_source,
        "measurements": "measurements.csv",
        "units": scenario.units,
        **{key: value for key, value in settings.items() if value != defaults[key]},
    }
    return HEADING + yaml.safe_dump(keys, sort_keys=False, allow_unicode=True)


def _refuse_foreign_files(folder: Path, names: list[str]) -> None:
    """These names are natural for real data too, so only an earlier simulation is replaced."""
    scenario = folder / "scenario.yaml"
    with writing_to(folder):
        if scenario.is_file() and scenario.read_bytes().startswith(HEADING.encode()):
            names = [name for name in names if name in (OWN_NETWORK, TRUE_NETWORK)]
            if f"network: {OWN_NETWORK}\n".encode() in scenario.read_bytes():
                return
        refuse_existing((folder / name for name in names), "simulation")
