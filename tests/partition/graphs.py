"""Networks that are nothing but a graph."""

import networkx as nx
import numpy as np

from dse.grid.network import Network


def network_of(n, edges, couplers=(), opened=(), area=None):
    near, far = np.array(edges, dtype=int).reshape(-1, 2).T
    impedance = np.full(len(near), 0.01 + 0.1j)
    impedance[list(couplers)] = 0
    return Network(
        name="graph",
        base_mva=100.0,
        bus_ids=np.arange(n) + 1,
        base_kv=np.full(n, 110.0),
        bus_area=np.ones(n, dtype=int) if area is None else np.array(area),
        shunt=np.full(n, 0.01j),
        bus_in_service=np.ones(n, dtype=bool),
        is_slack=np.arange(n) == 0,
        slack_angle=np.zeros(n),
        is_passive=np.zeros(n, dtype=bool),
        from_bus=near,
        to_bus=far,
        impedance=impedance,
        shunt_from=np.zeros(len(near), dtype=complex),
        shunt_to=np.zeros(len(near), dtype=complex),
        tap=np.ones(len(near), dtype=complex),
        in_service=~np.isin(np.arange(len(near)), opened),
    )


def lattice(rows, columns):
    bus = np.arange(rows * columns).reshape(rows, columns)
    across = zip(bus[:, :-1].ravel(), bus[:, 1:].ravel(), strict=True)
    down = zip(bus[:-1].ravel(), bus[1:].ravel(), strict=True)
    return [*across, *down]


def graph_of(network):
    return nx.Graph(np.stack([network.from_bus, network.to_bus], axis=1)[network.closed].tolist())
