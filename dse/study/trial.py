"""One run of a study: draw the data, estimate, and measure everything against the truth."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from dse.analysis.scoring import Oracle, bus_errors, cramer_rao_bound, fit_oracle, rms, score
from dse.arrays import Complexes, Floats
from dse.formats.meters.table import measurements_from_readings
from dse.formats.networks.load import load_network
from dse.grid.model import build_model
from dse.grid.network import Network
from dse.grid.readings import Readings, passive_buses, zero_injections
from dse.grid.simulate import Scan, SimulatedSeries
from dse.grid.simulation import Simulation
from dse.grid.tiling import tile
from dse.records import Estimate, MeterStatus, Outcome
from dse.study.plan import Run

Row = dict[str, Any]
# Plain data: the row of runs.csv under "runs", and each further table as lists by column.
Record = dict[str, dict[str, Any]]
# Estimates a run's readings. The outcome's figures include the times and the traffic.
Solver = Callable[[Run, Network, Readings], tuple[Estimate, Outcome]]


@dataclass(frozen=True, eq=False)
class Draw:
    network: Network
    scan: Scan
    oracle: Oracle
    floor: Row  # the columns that no method affects


def draw(run: Run) -> Draw:
    return _draw(run.network, run.simulate, run.settings.zero_injection)


def measure(run: Run, data: Draw, solve: Solver) -> Record:
    network, scan = data.network, data.scan
    estimate, outcome = solve(run, network, scan.readings)
    scores = score(network, scan, estimate, data.oracle)
    status = "incomplete" if scores["unscored_buses"] else "converged"
    row = {
        "status": status if outcome.converged else "not_converged",
        **data.floor,
        **scores,
        **_polar_scores("", data, estimate.voltage),
        "flagged_readings": int(np.count_nonzero(estimate.meter_status == MeterStatus.BAD)),
        "rounds": len(outcome.rounds),
        **{key: np.asarray(value).tolist() for key, value in outcome.figures.items()},
        "notices": " ".join(dict.fromkeys(outcome.notices)),
    }
    if scores["unscored_buses"]:
        row["crb"] = cramer_rao_bound(network, scan, data.oracle, np.isfinite(estimate.voltage))
    tables = {"buses": _buses, "readings": _readings, "rounds": _rounds}
    details = {name: tables[name](data, estimate, outcome) for name in run.tables}
    return {"runs": row} | {
        name: {heading: np.asarray(column).tolist() for heading, column in table.items()}
        for name, table in details.items()
    }


def failure(cause: str, data: Draw | None) -> Record:
    return {"runs": {"status": "failed", **(data.floor if data else {}), "notices": cause}}


@lru_cache(maxsize=1)
def _network(file: Path, tiles: int) -> Network:
    return tile(load_network(file), tiles)


@lru_cache(maxsize=1)
def _draw(file: Path, spec: Simulation, zero_injection: str | tuple[int, ...]) -> Draw:
    network = _network(file, spec.tiles)
    series = SimulatedSeries(network, spec)
    network, scan = series.network, series[0]
    oracle = fit_oracle(network, scan, zero_injections(passive_buses(network, zero_injection)))
    data = Draw(network, scan, oracle, {})
    data.floor.update(
        buses=network.n_buses,
        readings=len(scan.readings),
        bad_readings=int(scan.bad.sum()),
        oracle_error=rms(bus_errors(network, oracle.voltage, scan.state)),
        crb=cramer_rao_bound(network, scan, oracle, network.energized),
        **_polar_scores("oracle_", data, oracle.voltage),
    )
    return data


def _polar_errors(data: Draw, voltage: Complexes) -> tuple[Floats, Floats]:
    """In magnitude and angle, with each reference bus at its true angle, as the papers take it."""
    network, truth = data.network, data.scan.state[: data.network.n_buses]
    ratio, turn = voltage / truth, np.zeros(network.n_buses)
    turn[network.island[network.references]] = np.nan_to_num(np.angle(ratio[network.references]))
    return np.abs(voltage) - np.abs(truth), np.angle(ratio * np.exp(-1j * turn[network.island]))


def _polar_scores(prefix: str, data: Draw, voltage: Complexes) -> Row:
    magnitude, angle = _polar_errors(data, voltage)
    size = np.abs(data.scan.state[: len(voltage)])
    distance = rms(np.abs((size + magnitude) * np.exp(1j * angle) - size))
    scale = rms(np.where(np.isnan(magnitude), np.nan, size))
    return {
        f"{prefix}vm_error": rms(magnitude),
        f"{prefix}va_error": rms(angle),
        f"{prefix}relative_error": distance / scale if distance is not None and scale else None,
    }


def _buses(data: Draw, estimate: Estimate, _: Outcome) -> Row:
    table = {"bus": data.network.bus_ids}
    for prefix, voltage in (("", estimate.voltage), ("oracle_", data.oracle.voltage)):
        magnitude, angle = np.abs(_polar_errors(data, voltage))
        table |= {f"{prefix}vm_error": magnitude, f"{prefix}va_error": angle}
    return table


def _readings(data: Draw, estimate: Estimate, _: Outcome) -> Row:
    readings = data.scan.readings
    truth = data.scan.grid.truth if data.scan.grid else data.network
    model = build_model(truth, readings.kind, readings.element)
    columns = measurements_from_readings(data.network, readings, "pu").columns
    return {
        "meter": columns["type"] + " " + columns["bus"] + columns["branch"],
        "bad": data.scan.bad,
        "true_error": model.residuals(readings.value, data.scan.state),
        "residual": readings.value - estimate.fitted,
        "outlier": estimate.outlier,
        "has_outlier": np.nan_to_num(estimate.outlier) != 0,
        "normalized_residual": estimate.normalized_residual,
        "flagged": estimate.meter_status == MeterStatus.BAD,
        "status": [MeterStatus(code).name.lower() for code in estimate.meter_status],
    }


def _rounds(_data: Draw, _estimate: Estimate, outcome: Outcome) -> Row:
    rounds = outcome.rounds
    return {
        "stage": [entry.stage for entry in rounds],
        "round": [entry.number for entry in rounds],
        "primal_residual": [entry.primal_residual for entry in rounds],
        "dual_residual": [entry.dual_residual for entry in rounds],
        "seconds": [entry.seconds for entry in rounds],
    }
