"""An estimate as the state variables (SV) profile of the CGMES model that it was made on."""

import uuid
from collections import defaultdict
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple
from xml.sax.saxutils import escape, quoteattr

import numpy as np

from dse.arrays import Complexes
from dse.errors import InputError
from dse.formats.networks.powsybl.cim import RDF, CimModel, CimObject, Profile, read_cim
from dse.formats.networks.powsybl.parts import UNKNOWN, counted
from dse.grid.equipment import Role, Terminal
from dse.grid.network import Network

_DESCRIPTION = "http://iec.ch/TC57/61970-552/ModelDescription/1#"
_PROFILE_2 = "http://entsoe.eu/CIM/StateVariables/4/1"
_PROFILE_3 = "http://iec.ch/TC57/ns/CIM/StateVariables-EU/3.0"

Property = tuple[str, CimObject | str | float]
Record = tuple[str, list[Property]]  # a class, and its properties


class SvProfile(NamedTuple):
    text: str
    notices: tuple[str, ...]


class SvWriter:
    """Made before a run, so that a model which cannot take an SV profile is refused at once."""

    def __init__(self, path: Path) -> None:
        self._cim = cim = read_cim(path, "an SV profile")
        self._nodes = sorted(cim.of_type("TopologicalNode"), key=lambda node: node.id)
        if all(node.profile and node.profile.holds("Boundary") for node in self._nodes):
            raise InputError(
                f"{path}: an SV profile refers to topological nodes, and the model has none. "
                "Put its topology (TP) profile with its other files."
            )
        self._namespace = next(p.namespace for p in cim.profiles if p.namespace)
        self._is_version_3 = "CIM100" in self._namespace

    def profile(
        self,
        network: Network,
        voltage: Complexes,
        injection: Complexes,
        flow_from: Complexes,
        flow_to: Complexes,
    ) -> SvProfile:
        """`network` is the one that the estimate fits, with any corrected taps and switches.

        The arrays are per unit, and NaN where nothing was estimated.
        """
        buses = _buses_of_nodes(self._cim, network)
        live = np.where(network.energized, voltage, 0) * network.base_kv
        records, unknown, split = [], [], []
        for node in self._nodes:
            own = live[buses.get(node.id, [])]
            known = own[np.isfinite(own)]
            if len(own) and not len(known):
                unknown.append(node.id)
                continue
            kv = known[0] if len(known) else 0j
            if kv == 0 and self._is_version_3:
                # pypowsybl joins a dead node to a live one across a switch that is out of
                # service, and might take this 0 for both.
                continue
            if not np.allclose(known, kv, rtol=1e-4):
                split.append(node.id)
            values = [("v", abs(kv)), ("angle", np.angle(kv, deg=True)), ("TopologicalNode", node)]
            records.append(("SvVoltage", values))
        records += self._islands(network, buses)
        records += self._flows(network, voltage, injection, flow_from, flow_to)
        records += self._positions(network)
        notices = []
        if unknown:
            notices.append(f"The SV profile leaves out {counted('unestimated node', unknown)}.")
        if split:
            notices.append(
                f"The estimate splits {counted('topological node', split)}. The SV profile "
                "has one voltage for each: that of its first bus."
            )
        return SvProfile(self._document(records), tuple(notices))

    def _islands(self, network: Network, buses: dict[str, list[int]]) -> Iterator[Record]:
        members = defaultdict(list)
        for node in self._nodes:
            if node.id in buses and network.energized[buses[node.id][0]]:
                members[network.island[buses[node.id][0]]].append(node)
        references = set(network.references.tolist())
        for number, nodes in enumerate(members.values(), 1):
            reference = next((n for n in nodes if references.intersection(buses[n.id])), nodes[0])
            values: list[Property] = [("IdentifiedObject.name", f"Island {number}")]
            values += [("AngleRefTopologicalNode", reference)]
            yield "TopologicalIsland", values + [("TopologicalNodes", node) for node in nodes]

    def _flows(
        self,
        network: Network,
        voltage: Complexes,
        injection: Complexes,
        flow_from: Complexes,
        flow_to: Complexes,
    ) -> Iterator[Record]:
        def power(terminal: Terminal) -> complex:
            if terminal.role == Role.SERIES:
                return terminal.sign * power(network.equipment.terminals[terminal.carries])
            if terminal.role in (Role.FROM_END, Role.TO_END):
                flow = flow_from if terminal.role == Role.FROM_END else flow_to
                return flow[terminal.branch] if network.closed[terminal.branch] else 0j
            if terminal.role == Role.VOLTAGE_ONLY:
                return UNKNOWN
            if not (terminal.connected and network.energized[terminal.bus]):
                return 0j
            if terminal.role == Role.SHUNT:
                return terminal.admittance.conjugate() * abs(voltage[terminal.bus]) ** 2
            return self._share(network, terminal, -injection[terminal.bus])

        for terminal in network.equipment.terminals:
            own = self._cim.terminals.get(terminal.id, {}).get(terminal.side)
            if own and np.isfinite(mva := power(terminal) * network.base_mva):
                yield "SvPowerFlow", [("p", mva.real), ("q", mva.imag), ("Terminal", own)]

    def _share(self, network: Network, device: Terminal, total: complex) -> complex:
        """Only a bus's total is estimated. Its devices share the departure from their schedule."""
        peers = network.equipment.devices_at(device.bus)
        peers = tuple(peer for peer in peers if peer.role == Role.INJECTION and peer.connected)
        items = [self._cim[peer.id] for peer in peers]
        scheduled = np.nan_to_num([complex(item.number("p"), item.number("q")) for item in items])
        scheduled /= network.base_mva
        weight = np.abs(scheduled) if scheduled.any() else np.ones(len(peers))
        shares = scheduled + (total - scheduled.sum()) * weight / weight.sum()
        return complex(shares[peers.index(device)])

    def _positions(self, network: Network) -> Iterator[Record]:
        cim = self._cim
        for branch, first in network.tap_changers.items():
            changers = [first] if first.second is None else [first, first.second]
            # At most one of them has moved: the one whose table holds the branch's tap.
            tap = network.tap[branch]
            moved = min(changers, key=lambda changer: np.abs(changer.taps - tap).min())
            for changer in changers:
                if cim[changer.id].type:
                    position = changer.nearest(tap) if changer is moved else changer.position
                    yield "SvTapStep", [("position", position), ("TapChanger", cim[changer.id])]
        solved = {s["ShuntCompensator"]: s for s in cim.of_type("SvShuntCompensatorSections")}
        for id in sorted(cim.terminals):
            item = cim[id]
            if item.type.endswith("ShuntCompensator"):
                count = solved.get(id, item)["sections"] or item["normalSections"] or "0"
                yield (
                    "SvShuntCompensatorSections",
                    [("sections", count), ("ShuntCompensator", item)],
                )
            if self._is_version_3:
                in_service = _truth(not item.is_false("inService"))
                yield "SvStatus", [("inService", in_service), ("ConductingEquipment", item)]
                if item["open"]:
                    yield "SvSwitch", [("open", _truth(_is_open(network, item))), ("Switch", item)]

    def _document(self, records: list[Record]) -> str:
        id = uuid.uuid4()
        lines = [
            '<?xml version="1.0" encoding="UTF-8"?>',
            f'<rdf:RDF xmlns:rdf="{RDF}" xmlns:cim={quoteattr(self._namespace)} '
            f'xmlns:md="{_DESCRIPTION}">',
            f'  <md:FullModel rdf:about="urn:uuid:{id}">',
            *self._header(),
            "  </md:FullModel>",
        ]
        for number, (type, values) in enumerate(records):
            lines.append(f'  <cim:{type} rdf:ID="_{uuid.uuid5(id, str(number))}">')
            for name, value in values:
                lines.append(_property(f"cim:{name if '.' in name else f'{type}.{name}'}", value))
            lines.append(f"  </cim:{type}>")
        return "\n".join([*lines, "</rdf:RDF>", ""])

    def _header(self) -> Iterator[str]:
        profiles = self._cim.profiles
        used = [p for p in profiles if p.holds("Topology") or p.holds("SteadyStateHypothesis")]
        hours = [p for p in used if not p.holds("Boundary")]
        times = [time for profile in hours for time in profile.header["scenarioTime"]]
        now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
        for name, value in (
            ("created", now),
            ("scenarioTime", times[0] if times else now),
            ("description", "State estimate by dse"),
            ("version", "1"),
            ("profile", _PROFILE_3 if self._is_version_3 else _PROFILE_2),
            ("modelingAuthoritySet", _authority(profiles)),
        ):
            yield _property(f"md:Model.{name}", value)
        for profile in used:
            yield f"    <md:Model.DependentOn rdf:resource={quoteattr(profile.id)}/>"


def _buses_of_nodes(cim: CimModel, network: Network) -> dict[str, list[int]]:
    """Each topological node's buses: those that bear its name, or else those of its terminals."""
    named, reached = defaultdict(list), defaultdict(list)
    for bus, node in enumerate(network.bus_labels["topological_node"]):
        named[node].append(bus)
    for terminal in network.equipment.terminals:
        own = cim.terminals.get(terminal.id, {}).get(terminal.side)
        if own and terminal.connected and terminal.bus >= 0:
            reached[cim.topological_node(own)].append(terminal.bus)
    return reached | named


def _is_open(network: Network, switch: CimObject) -> bool:
    end = network.equipment.sides(switch.id).get(1)
    if end and end.role == Role.FROM_END and network.in_service[end.branch] != end.connected:
        return not network.in_service[end.branch]
    return not switch.is_false("open")


def _authority(profiles: list[Profile]) -> str:
    """The operator's if there is one. A merged model's is a merging agent's, which dse then is."""
    owners = {p.authority for p in profiles if p.holds("Equipment") and not p.holds("Boundary")}
    return (owners.pop() if len(owners) == 1 else "") or "urn:dse:merged"


def _property(tag: str, value: CimObject | str | float) -> str:
    if isinstance(value, CimObject):
        return f"    <{tag} rdf:resource={quoteattr(value.reference)}/>"
    return f"    <{tag}>{escape(value) if isinstance(value, str) else f'{value:.12g}'}</{tag}>"


def _truth(value: bool) -> str:
    return "true" if value else "false"
