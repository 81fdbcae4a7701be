"""A Network as a MATPOWER case that reads back as the same network, without a stored solution."""

from collections.abc import Iterator, Sequence

import numpy as np

from dse.arrays import Complexes, Floats, Texts
from dse.formats.networks.matpower import ISOLATED, PQ, PV, REFERENCE
from dse.formats.networks.matpower_tables import LABEL_FIELDS, label_field
from dse.grid.network import Dispatch, Network


def matpower_text(
    network: Network, branch_notes: Sequence[str] = (), dispatch: Dispatch | None = None
) -> str:
    """A generator marks each bus that is not passive. Without `dispatch`, it and every load are 0.

    `branch_notes` become a comment on each branch's row.
    """
    powers = (dispatch.load, dispatch.generation) if dispatch else np.zeros((2, network.n_buses))
    load, generation = network.base_mva * np.array(powers, complex)
    lines = [
        "function mpc = network",
        "% No solution is stored. A generator marks each bus where power may enter.",
        "mpc.version = '2';",
        f"mpc.baseMVA = {_number(network.base_mva)};",
        *_table("bus", _bus_columns(network, load)),
        *_table("gen", _generator_columns(network, generation)),
        *_branch_tables(network, branch_notes),
    ]
    if network.internal_buses:
        lines += _table("internal_bus", {"bus_i": np.array(network.internal_buses)})
    for table, labels in (("bus", network.bus_labels), ("branch", network.branch_labels)):
        for column, cells in labels.items():
            if (field := label_field(table, column)) in LABEL_FIELDS:
                lines += ["", f"mpc.{field} = {{", *_quoted(cells), "};"]
    return "\n".join([*lines, ""])


def _bus_columns(network: Network, load: Complexes) -> dict[str, Floats | float]:
    kinds = [~network.bus_in_service, network.is_slack, ~network.is_passive]
    shunt = network.shunt * network.base_mva
    return {
        "bus_i": network.bus_ids,
        "type": np.select(kinds, [ISOLATED, REFERENCE, PV], PQ),
        "Pd": load.real,
        "Qd": load.imag,
        "Gs": shunt.real,
        "Bs": shunt.imag,
        "area": network.bus_area,
        "Vm": 1,
        "Va": np.degrees(network.slack_angle),
        "baseKV": network.base_kv,
        "zone": 1,
        "Vmax": 1.1,
        "Vmin": 0.9,
    }


def _generator_columns(network: Network, generation: Complexes) -> dict[str, Floats | float]:
    return {
        "bus": network.bus_ids[~network.is_passive],
        "Pg": generation.real[~network.is_passive],
        "Qg": generation.imag[~network.is_passive],
        **dict.fromkeys(["Qmax", "Qmin"], 0),
        "Vg": 1,
        "mBase": network.base_mva,
        "status": 1,
        **dict.fromkeys(["Pmax", "Pmin"], 0),
    }


def _branch_tables(network: Network, notes: Sequence[str]) -> Iterator[str]:
    charging = network.shunt_from.imag + network.shunt_to.imag
    columns: dict[str, Floats | float] = {
        "fbus": network.bus_ids[network.from_bus],
        "tbus": network.bus_ids[network.to_bus],
        "r": network.impedance.real,
        "x": network.impedance.imag,
        "b": charging,
        **dict.fromkeys(["rateA", "rateB", "rateC"], 0),
        "ratio": np.where(network.tap == 1, 0, np.abs(network.tap)),
        "angle": np.angle(network.tap, deg=True),
        "status": network.in_service.astype(int),
        "angmin": -360,
        "angmax": 360,
    }
    yield from _table("branch", columns, notes)
    near, far = network.shunt_from - 0.5j * charging, network.shunt_to - 0.5j * charging
    if near.any() or far.any():
        rest = {"g_from": near.real, "b_from": near.imag, "g_to": far.real, "b_to": far.imag}
        yield from _table("branch_shunt", rest)


def _table(
    name: str, columns: dict[str, Floats | float], notes: Sequence[str] = ()
) -> Iterator[str]:
    cells = [map(_number, column.tolist()) for column in np.broadcast_arrays(*columns.values())]
    yield from ("", "%\t" + "\t".join(columns), f"mpc.{name} = [")
    for row, values in enumerate(zip(*cells, strict=True)):
        yield "\t" + "\t".join(values) + ";" + (f"\t% {notes[row]}" if notes else "")
    yield "];"


def _number(value: float) -> str:
    return repr(value + 0).removesuffix(".0")  # + 0 turns −0.0 into 0.0


def _quoted(names: Texts) -> Iterator[str]:
    for name in names.tolist():
        printable = "".join(letter if letter.isprintable() else " " for letter in str(name))
        yield "\t'" + printable.replace("'", "''") + "';"
