"""Each pandapower element's π model, as pandapower itself computes it."""

import copy
from typing import Any

import numpy as np
import pandas as pd

from dse.arrays import Ints
from dse.formats.networks.pandapower_options import model_options

WINDINGS = ("hv", "mv", "lv")


def element_models(net: Any) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each bus by id, and each branch, in per unit, as they are with no switch."""
    from pandapower.pypower import idx_bus

    case, lookups = _case_without_switches(net)
    parts = [net.bus[["name", "zone", "in_service"]].assign(element_type="bus")]
    parts[0]["element"] = net.bus.index
    for table, ids in lookups["aux"].items():
        part = net[table][["name", "in_service"]].assign(element_type=table)
        home = net[table]["hv_bus" if table == "trafo3w" else "bus"]
        part = part.assign(element=part.index, zone=net.bus.zone.loc[home].to_numpy())
        parts.append(part.set_axis(ids))
    buses = pd.concat(parts)
    rows = case["bus"][lookups["bus"][buses.index]]
    buses["base_kv"] = rows[:, idx_bus.BASE_KV]
    buses["shunt"] = (rows[:, idx_bus.GS] + 1j * rows[:, idx_bus.BS]) / net.sn_mva
    buses["load"] = (rows[:, idx_bus.PD] + 1j * rows[:, idx_bus.QD]) / net.sn_mva
    id_by_row = buses.index.to_numpy()[np.argsort(lookups["bus"][buses.index])]
    branches = [
        _branch_rows(net, table, case["branch"][start:stop].real, id_by_row)
        for table, (start, stop) in lookups["branch"].items()
    ]
    return buses, pd.concat(branches) if branches else pd.DataFrame()


def _case_without_switches(net: Any) -> tuple[Any, Any]:
    """pandapower's own case and its lookups. Its public `to_ppc` drops what is out of service."""
    from pandapower import create_ext_grid
    from pandapower.auxiliary import _add_ppc_options
    from pandapower.pd2ppc import _pd2ppc

    bare = copy.deepcopy(net)
    # Sources are read from the tables. pandapower wants one reference and no clash of set points.
    for table in ("switch", "ext_grid", "gen", "dcline"):
        bare[table] = bare[table].iloc[:0].copy()
    bare.bus["in_service"] = True
    create_ext_grid(bare, bare.bus.index[0])
    options = model_options(net)
    if options["consider_line_temperature"]:
        # A line out of service needs no temperature. Its resistance is given for 20 °C.
        given = bare.line.get("temperature_degree_celsius", np.nan)
        bare.line["temperature_degree_celsius"] = pd.Series(given, bare.line.index, float).fillna(
            20
        )
    bare["_options"] = {}
    _add_ppc_options(
        bare,
        mode="pf",
        check_connectivity=False,
        enforce_p_lims=False,
        enforce_q_lims=False,
        recycle=None,
        init_vm_pu="flat",
        init_va_degree="flat",
        **options,
    )
    return _pd2ppc(bare)[0], bare._pd2ppc_lookups


def _branch_rows(net: Any, table: str, rows: Any, id_by_row: Ints) -> pd.DataFrame:
    from pandapower.pypower import idx_brch as at

    copies = len(rows) // len(net[table])
    shunt = rows[:, at.BR_G] + 1j * rows[:, at.BR_B]
    ratio = np.where(rows[:, at.TAP] == 0, 1, rows[:, at.TAP])
    columns = {
        "element_type": table,
        "element": np.tile(net[table].index, copies),
        "winding": np.repeat(WINDINGS, len(net[table])) if table == "trafo3w" else "",
        "name": np.tile(net[table]["name"], copies),
        "from_bus": id_by_row[rows[:, at.F_BUS].astype(int)],
        "to_bus": id_by_row[rows[:, at.T_BUS].astype(int)],
        "impedance": rows[:, at.BR_R] + 1j * rows[:, at.BR_X],
        "shunt_from": shunt / 2,
        "shunt_to": (shunt + rows[:, at.BR_G_ASYM] + 1j * rows[:, at.BR_B_ASYM]) / 2,
        "tap": ratio * np.exp(1j * np.radians(rows[:, at.SHIFT])),
        "in_service": np.tile(net[table].in_service.to_numpy(bool), copies),
        "one_sided": rows[:, [at.BR_R_ASYM, at.BR_X_ASYM]].any(axis=1),
    }
    return pd.DataFrame(columns)
