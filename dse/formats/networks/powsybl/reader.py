"""A CGMES, XIIDM, UCTE-DEF or RAWX model as a Network."""

from pathlib import Path
from typing import Any

from dse.formats.networks.powsybl.assembly import assemble
from dse.formats.networks.powsybl.cgmes import complete
from dse.formats.networks.powsybl.cim import CimModel
from dse.formats.networks.powsybl.conventions import as_solved
from dse.formats.networks.powsybl.devices import add_devices
from dse.formats.networks.powsybl.importer import import_model, using_pypowsybl
from dse.formats.networks.powsybl.layout import Layout
from dse.formats.networks.powsybl.lines import add_boundary_lines, add_lines
from dse.formats.networks.powsybl.operators import operators
from dse.formats.networks.powsybl.parts import Parts
from dse.formats.networks.powsybl.solution import with_dispatch
from dse.formats.networks.powsybl.topology import Topology, rows
from dse.formats.networks.powsybl.transformers import add_transformers
from dse.grid.network import Network


def read_model(path: Path) -> Network:
    model, cim = import_model(path)
    with using_pypowsybl(path):  # it refuses some missing values only when they are asked for
        owners, parts = operators(model, cim), _parts(model, cim)
        levels = {row["id"]: row["name"] or row["id"] for row in rows(model.get_voltage_levels())}
    if cim:
        levels |= {item.id: item["name"] or item.id for item in cim.of_type("VoltageLevel")}
    layout = Layout(parts, owners)
    name = path.resolve().name if path.is_dir() else path.stem
    network = assemble(layout, owners, levels, name, str(path))
    if cim:  # the other formats leave no such point open
        network = as_solved(network, layout)
    return with_dispatch(network, layout)


def _parts(model: Any, cim: CimModel | None) -> Parts:
    parts = Parts()
    topology = Topology(model, parts)
    add_lines(model, topology, parts)
    add_boundary_lines(model, topology, parts, cim)
    add_transformers(model, topology, parts)
    add_devices(model, topology, parts)
    parts.references = _references(model, parts)
    if cim:
        complete(model, cim, parts)
    return parts


def _references(model: Any, parts: Parts) -> list[int]:
    """The nodes that the file prefers as angle references, then its slack buses."""
    priorities = model.get_extensions("referencePriorities")["priority"].sort_index()
    ids = priorities[priorities > 0].sort_values(kind="stable").index
    nodes = [parts.node_of[id, 1] for id in ids if (id, 1) in parts.node_of]
    slacks = set(model.get_extensions("slackTerminal")["bus_id"]) - {""}
    return nodes + [k for k, node in enumerate(parts.nodes) if node.topological_node in slacks]
