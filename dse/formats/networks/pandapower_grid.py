"""A pandapower network as a Network.

pandapower computes each element's π model, so taps and transformer models match its own results.
The switching is done here, because pandapower would fuse and drop buses that the results need.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dse.arrays import Bools, Complexes
from dse.errors import DseError, InputError
from dse.formats import limits
from dse.formats.lookup import positions
from dse.formats.networks.pandapower_elements import element_models
from dse.formats.networks.pandapower_equipment import INJECTORS, SWITCHED, equipment
from dse.formats.networks.pandapower_options import (
    check_temperatures,
    model_options,
    option_notices,
)
from dse.formats.tables.reader import texts
from dse.grid.network import Dispatch, Network

UNSUPPORTED = ("tcsc", "svc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar")


@contextmanager
def converting(source: str) -> Iterator[None]:
    """pandapower and pandas meet a malformed table with exceptions of every kind."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (DseError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"{source}: pandapower's tables cannot be converted ({type(error).__name__}: "
            f"{str(error)[:300]}). Check that pandapower.runpp accepts the network."
        ) from error


def convert_grid(net: Any, name: str, source: str) -> Network:
    """Bus ids are pandapower's indices. Internal buses follow them, with higher ids."""
    for table in UNSUPPORTED:
        if table in net and net[table].in_service.any():
            raise InputError(
                f"{source}: dse has no model of net.{table}. Replace each one in service by an "
                "sgen, or a tcsc by an impedance."
            )
    with converting(source):
        # pandapower allocates an array as long as the highest index.
        if (highest := net.bus.index.max()) > limits.PANDAPOWER_BUS_INDEX:
            raise InputError(
                f"{source}: bus index {highest} is over the limit of "
                f"{limits.PANDAPOWER_BUS_INDEX:,}. Renumber with create_continuous_bus_index."
            )
        check_temperatures(net, source)
        buses, branches = element_models(net)
        branches = pd.concat([branches, _bus_switches(net)], ignore_index=True)
        _check_buses(net, buses, source)
        _check_branches(branches, source)
        buses = _open_ends(net, buses, branches)
        network = _without_dead_islands(_network(net, name, buses, branches))
        return replace(network, equipment=equipment(net, network))


def _bus_switches(net: Any) -> pd.DataFrame:
    switch = net.switch[net.switch.et == "b"]
    slope = model_options(net)["switch_rx_ratio"] + 1j
    base_ohm = net.bus.vn_kv.loc[switch.bus].to_numpy() ** 2 / net.sn_mva
    ohm = switch.z_ohm.fillna(0).clip(lower=0).to_numpy(float)
    columns = {
        "element_type": "switch",
        "element": switch.index,
        "winding": "",
        "name": switch["name"],
        "from_bus": switch.bus.astype(np.int64),
        "to_bus": net.bus.loc[switch.element].index,
        "impedance": ohm / base_ohm * slope / abs(slope),
        "shunt_from": 0j,
        "shunt_to": 0j,
        "tap": 1 + 0j,
        "in_service": switch.closed.astype(bool),
        "one_sided": False,
    }
    return pd.DataFrame(columns)


def _check_buses(net: Any, buses: pd.DataFrame, source: str) -> None:
    if not 0 < net.sn_mva < np.inf:
        raise InputError(f"{source}: sn_mva is {net.sn_mva}, but it must be positive.")
    grid = _in_service(net.ext_grid)
    for ids, cause in (
        (buses.index[~buses.base_kv.between(0, np.inf, "neither")], "a vn_kv that is not positive"),
        (buses.index[~np.isfinite(buses.shunt)], "a shunt that is NaN or infinite"),
        (grid.bus[~np.isfinite(grid.va_degree)].to_numpy(), "an ext_grid with no va_degree"),
    ):
        if len(ids):
            raise InputError(f"{source}: bus {ids[0]} has {cause}. Mend it.")


def _check_branches(branches: pd.DataFrame, source: str) -> None:
    numbers = branches[["impedance", "shunt_from", "shunt_to", "tap"]].to_numpy(complex)
    for wrong, cause in (
        (~np.isfinite(numbers).all(axis=1), "has a parameter that is NaN or infinite. Mend it"),
        (
            branches.one_sided & branches.in_service,
            "has another impedance in each direction, which dse does not model. Make them equal",
        ),
        (
            (branches.from_bus == branches.to_bus) & branches.in_service,
            "joins a bus to itself. Mend it or take it out of service",
        ),
    ):
        if wrong.any():
            first = branches[wrong].iloc[0]
            raise InputError(f"{source}: {first.element_type} {first.element} {cause}.")


def _open_ends(net: Any, buses: pd.DataFrame, branches: pd.DataFrame) -> pd.DataFrame:
    """A branch open at one end still draws current, so that end moves to a new internal bus."""
    switch = net.switch[~net.switch.closed.astype(bool)]
    cut = pd.MultiIndex.from_arrays([switch.et.map(SWITCHED), switch.element, switch.bus])
    is_open = {}
    for end in ("from_bus", "to_bus"):
        dead = ~buses.in_service.loc[branches[end]].to_numpy(bool)
        switched = pd.MultiIndex.from_frame(branches[["element_type", "element", end]]).isin(cut)
        if model_options(net)["neglect_open_switch_branches"]:
            branches["in_service"] &= ~switched
        is_open[end] = switched | (dead & (branches.element_type == "line").to_numpy())
    branches["in_service"] &= ~(is_open["from_bus"] & is_open["to_bus"])
    for end in is_open:
        moved = branches[is_open[end] & branches.in_service]
        ids = buses.index.max() + 1 + np.arange(len(moved))
        labels = {name: moved[name].to_numpy() for name in ("element_type", "element", "name")}
        added = buses.loc[moved[end]].assign(in_service=True, shunt=0j, load=0j, **labels)
        buses = pd.concat([buses, added.set_axis(ids)])
        branches.loc[moved.index, end] = ids
    return buses


def _network(net: Any, name: str, buses: pd.DataFrame, branches: pd.DataFrame) -> Network:
    ids = buses.index.to_numpy(np.int64)
    grid, gen = (_in_service(net[table]) for table in ("ext_grid", "gen"))
    slack_angle = np.zeros(len(ids))
    if model_options(net)["calculate_voltage_angles"]:
        slack_angle[positions(ids, grid.bus.to_numpy())] = np.radians(grid.va_degree)
    connected = [net[table].bus for table in INJECTORS] + [net.dcline.from_bus, net.dcline.to_bus]
    zone = pd.to_numeric(buses.zone, errors="coerce")
    numbered = (zone % 1 == 0).all()
    return Network(
        name=name,
        base_mva=float(net.sn_mva),
        bus_ids=ids,
        base_kv=buses.base_kv.to_numpy(float),
        bus_area=zone.to_numpy(np.int64) if numbered else pd.factorize(texts(buses.zone))[0] + 1,
        shunt=buses.shunt.to_numpy(complex),
        bus_in_service=buses.in_service.to_numpy(bool),
        is_slack=np.isin(ids, np.concatenate([grid.bus, gen.bus[gen.slack.astype(bool)]])),
        slack_angle=slack_angle,
        is_passive=~np.isin(ids, np.concatenate(connected)) & ~_is_source(buses),
        from_bus=positions(ids, branches.from_bus.to_numpy(np.int64)),
        to_bus=positions(ids, branches.to_bus.to_numpy(np.int64)),
        impedance=branches.impedance.to_numpy(complex),
        shunt_from=branches.shunt_from.to_numpy(complex),
        shunt_to=branches.shunt_to.to_numpy(complex),
        tap=branches.tap.to_numpy(complex),
        in_service=branches.in_service.to_numpy(bool),
        dispatch=_dispatch(net, buses, np.exp(1j * slack_angle)),
        internal_buses=tuple(ids[(buses.element_type != "bus") & ~_is_source(buses)].tolist()),
        bus_labels=_labels(buses, ("name",)),
        branch_labels=_labels(branches, ("winding", "name")),
        notices=tuple(option_notices(net)),
    )


def _dispatch(net: Any, buses: pd.DataFrame, phase: Complexes) -> Dispatch:
    grid, gen, link = (_in_service(net[table]) for table in ("ext_grid", "gen", "dcline"))
    sent = link.p_mw.abs()
    received = sent * (1 - link.loss_percent / 100) - link.loss_mw
    sources = [
        (buses.index[_is_source(buses)], 0, net.xward.vm_pu),
        (link.from_bus, np.where(link.p_mw > 0, -sent, received), link.vm_from_pu),
        (link.to_bus, np.where(link.p_mw > 0, received, -sent), link.vm_to_pu),
        (gen.bus, gen.p_mw * gen.scaling, gen.vm_pu),
        (grid.bus, 0, grid.vm_pu),
    ]
    generation, magnitude = np.zeros(len(buses), dtype=complex), np.full(len(buses), np.nan)
    for ids, megawatts, set_point in sources:
        at = positions(buses.index.to_numpy(), np.asarray(ids))
        np.add.at(generation, at, np.asarray(megawatts, dtype=float) / net.sn_mva)
        magnitude[at] = set_point
    voltage = np.nan_to_num(magnitude, nan=1) * phase
    return Dispatch(buses.load.to_numpy(complex), generation, ~np.isnan(magnitude), voltage)


def _without_dead_islands(network: Network) -> Network:
    """As in pandapower, what no source feeds is dead. A net with no source at all is kept."""
    assert network.dispatch is not None
    fed = network.island[network.dispatch.regulated & network.bus_in_service]
    if len(fed) == 0:
        return network
    return replace(network, bus_in_service=network.bus_in_service & np.isin(network.island, fed))


def _in_service(table: pd.DataFrame) -> pd.DataFrame:
    return table[table.in_service.astype(bool)]


def _is_source(buses: pd.DataFrame) -> Bools:
    """The voltage source behind each extended ward."""
    return (buses.element_type == "xward").to_numpy()


def _labels(table: pd.DataFrame, names: tuple[str, ...]) -> dict[str, Any]:
    labels = {
        "element_type": texts(table.element_type),
        "element": table.element.to_numpy(np.int64),
    }
    return labels | {name: texts(table[name]) for name in names}
