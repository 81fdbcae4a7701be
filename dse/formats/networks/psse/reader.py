"""PSS/E RAW files, parsed by powerio and laid out as MATPOWER's tables."""

import io
import json
import logging
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dse.errors import InputError
from dse.formats import limits
from dse.formats.extras import import_extra
from dse.formats.networks.matpower import ISOLATED, PQ, PV, REFERENCE, network_from_tables
from dse.formats.text import read_text
from dse.grid.network import Network

Record = dict[str, Any]

_POWERIO_FORMAT = 2
_BUS_TYPES = {"PQ": PQ, "PV": PV, "REF": REFERENCE, "ISOLATED": ISOLATED}
_END_SHUNTS = ("g_fr", "b_fr", "g_to", "b_to")
_LAST_RECORD = re.compile(r"\s*(Q|0\s*(/|$))")


def read_raw(path: Path) -> Network:
    """Branches are the lines, the transformers, each three-winding one's legs, then switches."""
    case = _parse(path)
    _refuse_impedance_correction(case, path)
    buses = {bus["id"]: bus | {"load": 0j, "shunt": 0j} for bus in case["buses"]}
    for table, total, real, imaginary in (
        ("loads", "load", "p", "q"),
        ("shunts", "shunt", "g", "b"),
    ):
        for item in case[table]:
            buses[item["bus"]][total] += item["in_service"] * complex(item[real], item[imaginary])
    branches = [branch | (branch.get("charging") or _halves(branch)) for branch in case["branches"]]
    stars = range(max(buses) + 1, max(buses) + 1 + len(case["transformers_3w"]))
    for star, wrapped in zip(stars, case["transformers_3w"], strict=True):
        transformer = wrapped.get("value", wrapped)
        buses[star] = _star_point(star, transformer, buses, case["base_mva"])
        branches += _legs(star, transformer)
    branches += map(_switch, case["switches"])
    tables = _tables(case, list(buses.values()), branches) | {"internal_bus": [[k] for k in stars]}
    arrays = {name: np.array(rows, dtype=float) for name, rows in tables.items()}
    names = [bus.get("name") or "" for bus in buses.values()]
    network = network_from_tables(arrays | {"bus_name": names}, path.stem, str(path))
    circuits = [str(branch["extras"].get("id", "1")).strip() for branch in branches]
    loaded = np.isin(network.bus_ids, [load["bus"] for load in case["loads"]])
    return replace(
        network,
        is_passive=network.is_passive & ~loaded,
        branch_labels={"circuit": np.array(circuits, dtype=object)},
    )


def _parse(path: Path) -> Record:
    text = read_text(path, limits.NETWORK_BYTES)
    powerio = import_extra("powerio", "psse", path)
    try:
        module = powerio.parse(io.StringIO(text), format="psse")
        document = json.loads(powerio.serialize(module).text)
    except powerio.PowerIOError as error:
        raise InputError(f"{path}: {error}. Mend that, or export the RAW file again.") from None
    # powerio takes a file that was cut short for a smaller network.
    if not any(_LAST_RECORD.match(line) for line in text.rstrip().splitlines()[-1:]):
        raise InputError(f"{path}: the file stops before its closing `Q` line. Export it again.")
    if document["version"] != _POWERIO_FORMAT:
        raise InputError(f"{path}: this powerio is too new for dse. Upgrade dse.")
    for diagnostic in module.diagnostics:
        if diagnostic.severity in ("warning", "error"):
            logging.getLogger("dse").warning("%s: %s", path, diagnostic.message)
    return dict(document["value"]["data"])


def _refuse_impedance_correction(case: Record, path: Path) -> None:
    for wrapped in case["branches"] + case["transformers_3w"]:
        item = wrapped.get("value", wrapped)
        if item["in_service"] and "impedance_correction" in json.dumps(item["extras"]):
            raise InputError(
                f"{path}: transformer {item['uid']} uses an impedance correction table, which dse "
                "does not apply. Scale its impedance by the table's factor and set TAB to 0."
            )


def _tables(case: Record, buses: list[Record], branches: list[Record]) -> dict[str, Any]:
    rows = [
        bus
        | {"kind": _BUS_TYPES[bus["kind"]], "p": bus["load"].real, "q": bus["load"].imag}
        | {"g": bus["shunt"].real, "b": bus["shunt"].imag}
        for bus in buses
    ]
    return {
        "baseMVA": case["base_mva"],
        "bus": _rows(rows, "id kind p q g b area vm va base_kv"),
        "gen": _rows(case["generators"], "bus pg qg - - vg - in_service"),
        "branch": _rows(branches, "from to r x - - - - tap shift in_service"),
        "branch_shunt": _rows(branches, " ".join(_END_SHUNTS)),
        "dcline": _rows(case["hvdc"], "from to in_service pf pt qf qt vf vt"),
    }


def _rows(records: list[Record], keys: str) -> list[list[float]]:
    """A key of `-`, or one that a record lacks, gives 0."""
    return [[record.get(key, 0) for key in keys.split()] for record in records]


def _halves(branch: Record) -> Record:
    return {"b_fr": branch["b"] / 2, "b_to": branch["b"] / 2}


def _star_point(star: int, transformer: Record, buses: dict[int, Record], base: float) -> Record:
    return buses[transformer["windings"][0]["bus"]] | {
        "id": star,
        "kind": "PQ",
        "name": f"star point of {transformer['uid']}",
        "vm": transformer["star_vm"],
        "va": transformer["star_va"],
        "load": 0j,
        "shunt": base * complex(transformer["mag_g"], transformer["mag_b"]),
    }


def _legs(star: int, transformer: Record) -> list[Record]:
    """The impedances between windings 1-2, 2-3 and 3-1, as one from each winding to the star."""
    pairs = [complex(z["r"], z["x"]) for z in transformer["z"]]
    closed = transformer["extras"].get("winding_in_service", [True] * 3)
    legs = []
    for k, winding in enumerate(transformer["windings"]):
        impedance = sum(pairs) / 2 - pairs[(k + 1) % 3]
        ends = {"from": winding["bus"], "to": star, "r": impedance.real, "x": impedance.imag}
        status = {"in_service": transformer["in_service"] and closed[k]}
        legs.append(winding | ends | status | {"extras": transformer["extras"]})
    return legs


def _switch(switch: Record) -> Record:
    extras = switch["extras"]
    return switch | {
        "x": extras.get("psse_xpu", 0),
        "in_service": switch["closed"],
        "extras": {"id": extras.get("psse_ckt", "1")},
    }
