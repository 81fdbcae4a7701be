"""A pooled scenario as a federation: one private folder for each area, and federation.yaml."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import yaml

from dse.arrays import Ints
from dse.errors import InputError
from dse.federation import agreement, folder
from dse.federation.names import check_names, folder_name
from dse.formats.atomic import Content
from dse.formats.csv_writer import Table, csv_chunks
from dse.formats.meters.rows import LAYOUT, measurements_from_readings
from dse.formats.meters.units import is_unit, unit_heading
from dse.formats.networks.matpower_writer import matpower_text
from dse.formats.scenario.load import Scenario, settings_mapping
from dse.grid.measurements import Measurements
from dse.grid.network import Dispatch, Network
from dse.grid.readings import AT_BUS, Kind, meter_bus, passive_buses
from dse.partition.areas import without_foreign_data
from dse.partition.assignment import members
from dse.partition.partitioner import partition
from dse.runs.scans import open_scans
from dse.settings import Settings

FEDERATION_FILE = "federation.yaml"
HEADING = "# Written by `dse split`. This is all that the utilities have in common.\n"
_PRIVATE = "# Private to this utility, like the files that it names.\n"
# Enough to give back a number as it was typed, whatever converting its unit did to the last digit.
_DIGITS = 15


class Split:
    """Unlike an `Area`, a utility also keeps its isolated buses, open branches and unused rows."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._network = scenario, scenario.model
        self._agreed = replace(scenario.settings, areas=None, zero_injection="none")
        self.names, self.owner = _owners(scenario, self._agreed)
        ends = self.owner[np.stack([self._network.from_bus, self._network.to_bus], axis=1)]
        self._is_tie = ends[:, 0] != ends[:, 1]
        ends[(ends < 0).any(axis=1)] = -1
        ends[~self._is_tie, 1] = -1
        self._branches = [held // 2 for held in members(ends.ravel(), len(self.names))]
        self._buses = members(self.owner, len(self.names))
        self._passive = passive_buses(self._network, scenario.settings.zero_injection)
        self._scans = [_for_matpower(scan, self._network) for scan in _timed_scans(scenario)]
        self._rows = [members(self._holder(scan), len(self.names)) for scan in self._scans]

    @property
    def rows_left_out(self) -> int:
        """Those on isolated buses that are in no area, and on the open branches that reach them."""
        return sum(map(len, self._scans)) - sum(len(own) for rows in self._rows for own in rows)

    def files(self) -> dict[str, Content]:
        """By path. federation.yaml is last, so that it vouches for the folders."""
        files: dict[str, Content] = {}
        for k, name in enumerate(self.names):
            files |= {f"{folder_name(name)}/{file}": text for file, text in self._folder(k).items()}
        terms = {
            "format": agreement.FORMAT,
            "utilities": {name: folder_name(name) for name in self.names},
            "base_mva": self._network.base_mva,
            "method": self._agreed.method,
            **_changed(settings_mapping(self._agreed), settings_mapping(Settings())),
        }
        return files | {FEDERATION_FILE: _yaml(HEADING, terms)}

    def _holder(self, scan: Measurements) -> Ints:
        network, kind, element = self._network, scan.readings.kind, scan.readings.element
        holder = self.owner[meter_bus(network, kind, element)]
        lost = (self.owner[network.from_bus] < 0) | (self.owner[network.to_bus] < 0)
        holder[~AT_BUS[kind] & lost[np.where(AT_BUS[kind], 0, element)]] = -1
        return holder

    def _folder(self, k: int) -> dict[str, Content]:
        network, own, branches = self._network, self._buses[k], self._branches[k]
        ends = np.concatenate([network.from_bus[branches], network.to_bus[branches]])
        part = _private_part(network, own, np.setdiff1d(ends, own), branches)
        manifest: dict[str, Any] = {
            "format": folder.FORMAT,
            "network": "network.m",
            "ties": "ties.csv",
            "measurements": "measurements.csv",
            "units": self._scenario.units,
        }
        settings = self._scenario.settings
        if settings.zero_injection == "auto":
            manifest["zero_injection"] = "auto"
        elif len(passive := np.intersect1d(self._passive, own)):
            manifest["zero_injection"] = network.bus_ids[passive].tolist()
        dispatch = network.dispatch if settings.pseudo_measurements else None
        if dispatch is not None:
            far = 0, part.n_buses - len(own)
            dispatch = Dispatch(*(np.pad(column[own], far) for column in vars(dispatch).values()))
        notes = [f"branch {row + 1} of the pooled case" for row in branches.tolist()]
        return {
            folder.MANIFEST: _yaml(_PRIVATE, manifest),
            "network.m": matpower_text(part, notes, dispatch),
            "ties.csv": csv_chunks(self._tie_table(k)),
            "measurements.csv": self._meter_chunks(k, part),
        }

    def _tie_table(self, k: int) -> Table:
        rows = np.flatnonzero(self._is_tie[self._branches[k]])
        ties = self._branches[k][rows]
        near, far = self._network.from_bus[ties], self._network.to_bus[ties]
        far = np.where(self.owner[near] == k, far, near)
        return {
            "tie": np.char.add("T", (ties + 1).astype(str)),
            "neighbour": np.array(self.names)[self.owner[far]],
            "branch": rows + 1,
            "far_bus": self._network.bus_ids[far],
        }

    def _meter_chunks(self, k: int, part: Network) -> Iterator[bytes]:
        for number, (scan, rows) in enumerate(zip(self._scans, self._rows, strict=True)):
            own = scan.take(rows[k])
            readings = own.readings
            on_bus = np.searchsorted(self._buses[k], readings.element)
            on_branch = np.searchsorted(self._branches[k], readings.element)
            local = replace(readings, element=np.where(AT_BUS[readings.kind], on_bus, on_branch))
            table = _meter_table(replace(own, readings=local), part, self._scenario.units)
            yield from csv_chunks(table, _DIGITS, header=number == 0)


def _owners(scenario: Scenario, agreed: Settings) -> tuple[tuple[str, ...], Ints]:
    """Each bus's utility, or −1 for an isolated bus that the areas do not claim."""
    try:
        agreement.check_settings(agreed)
        cut = partition(scenario.model, replace(scenario.settings, method="socp"))
        check_names(cut.names)
        if len(cut.names) < 2:
            raise InputError(
                "there is only one area, so nothing to split. Set `areas` to a count, to "
                "`network` or to a CSV file of bus,area."
            )
    except InputError as error:
        raise InputError(f"{scenario.path}: {error}") from None
    place = {name: k for k, name in enumerate(cut.names)}
    labels, which = np.unique(cut.labels.astype(str), return_inverse=True)
    return cut.names, np.array([place.get(label, -1) for label in labels.tolist()])[which]


def _timed_scans(scenario: Scenario) -> Iterator[Measurements]:
    scans = open_scans(scenario)
    if not scans.times:
        yield scans.load(0)[0]
    for number, time in enumerate(scans.times):
        scan = scans.load(number)[0]
        yield replace(scan, columns={"time": np.full(len(scan), time, object), **scan.columns})


def _for_matpower(scan: Measurements, network: Network) -> Measurements:
    """A folder's network has no devices or tap changers: a sum is one row, and a tap a ratio."""
    value, lead = scan.readings.value.copy(), scan.lead
    for row in scan.reports[scan.readings.kind[scan.reports] == Kind.TAP].tolist():
        branch = int(scan.readings.element[row])
        if changer := network.tap_changers.get(branch):
            tap = changer.taps[changer.positions == value[row]][0]
            is_ratio = np.isclose(np.angle(tap / network.tap[branch]), 0)
            value[row] = abs(tap) if is_ratio else np.nan
    columns, is_lead = dict(scan.columns), lead == np.arange(len(scan))
    for name in {"id", "tag", "name", "element"}.intersection(columns) if scan.sums else ():
        cells = columns[name] = columns[name].astype(object)
        for row in np.flatnonzero(~is_lead).tolist():
            if cells[row] != "":
                cells[lead[row]] = f"{cells[lead[row]]} + {cells[row]}"
    scan = replace(scan, readings=replace(scan.readings, value=value), columns=columns, sums=None)
    return scan.take(np.flatnonzero(is_lead))


def _private_part(network: Network, own: Ints, far: Ints, branches: Ints) -> Network:
    """A far end keeps its number, base voltage and service state, and nothing else."""
    buses = np.concatenate([own, far])
    part, is_own = network.part(buses, branches), np.arange(len(buses)) < len(own)
    labels = {name: column[branches] for name, column in network.branch_labels.items()}
    if "breakers" in labels:  # a tie's include the neighbour's
        is_inner = is_own[part.from_bus] & is_own[part.to_bus]
        labels["breakers"] = np.where(is_inner, labels["breakers"], "")
    return replace(
        without_foreign_data(part, is_own),
        is_passive=part.is_passive | ~is_own,  # which keeps a generator off it
        bus_labels={
            name: np.where(is_own, column[buses].astype(object), "")
            for name, column in network.bus_labels.items()
        },
        branch_labels=labels,
    )


def _meter_table(own: Measurements, part: Network, units: str) -> Table:
    """The rows addressed by the utility's own branch table, with the user's other columns kept."""
    fresh = measurements_from_readings(part, own.readings, units)
    # A row that only its first format could mark as unused must stay so.
    value = np.where(~own.is_sound & fresh.is_sound, np.nan, fresh.columns["value"])
    table = {name: own.columns[name] for name in ("time", "id") if name in own.columns}
    table |= {name: fresh.columns[name] for name in ("type", "bus", "branch")}
    table |= {"value": value, "sigma": fresh.columns["sigma"]}
    for name, column in own.columns.items():
        if name in ("exact", "min", "max"):
            table[name] = fresh.columns.get(name, np.full(len(own), ""))
        elif name == unit_heading(own.columns):  # the values are in `units` now
            table[name] = np.array(["" if is_unit(str(cell)) else cell for cell in column], object)
        elif name not in LAYOUT.names and name != "scale":
            table[name] = column
    return table


def _changed(values: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: _changed(value, defaults[key]) if isinstance(value, dict) else value
        for key, value in values.items()
        if value != defaults[key]
    }


def _yaml(heading: str, data: Mapping[str, Any]) -> str:
    return heading + yaml.dump(data, Dumper=_Dumper, sort_keys=False, allow_unicode=True)


class _Dumper(yaml.SafeDumper):
    """Quotes any text with a digit, which dse's reader might take for a number, as 1e3 or 09."""

    def represent_str(self, data: str) -> yaml.ScalarNode:
        style = "'" if any(map(str.isdigit, data)) else None
        return self.represent_scalar("tag:yaml.org,2002:str", data, style)


_Dumper.add_representer(str, _Dumper.represent_str)
