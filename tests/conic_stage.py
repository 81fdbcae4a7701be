"""The conic stage by itself, in one process, for the tests of its parts."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from dse.areas.conic.admm import AreaAdmm
from dse.areas.estimator import HANDLERS
from dse.coordinator.conic.admm import run_admm
from dse.formats.networks.load import load_network
from dse.grid.simulate import simulate
from dse.grid.simulation import BadData, Simulation
from dse.partition.partitioner import partition
from dse.protocol import step as step_kinds
from dse.records import Outcome
from dse.settings import AdmmSettings, Settings
from dse.transport.local import LocalTeam

case = cache(load_network)


def scan_of(network, bad_share=0.0, **spec):
    return simulate(network, Simulation(bad_data=BadData(share=bad_share), **spec))


def unrefined(tolerance=1e-4, **settings):
    return Settings(**{"refine": False, "admm": AdmmSettings(tolerance=tolerance), **settings})


class _Site:
    """One area's ADMM steps, with no scan around them."""

    orders = ({step: None for step in HANDLERS if step.stage is step_kinds.Stage.CONIC},)

    def __init__(self, admm):
        self.admm = admm

    def handle(self, step, request):
        owner, method = HANDLERS[step]
        return method(self.admm if owner is AreaAdmm else self.admm.rounds, request)


@dataclass
class Stage:
    """`saved` holds a snapshot for each area to go on from."""

    network: object
    readings: object
    settings: Settings
    saved: list | None = None

    def __post_init__(self):
        self.partition = partition(self.network, self.settings)
        self.names, self.outcome = self.partition.names, Outcome()
        self.rows, shares = zip(*self.partition.assign(self.readings), strict=True)
        areas = zip(self.partition.areas, shares, self.saved or [{}] * len(shares), strict=True)
        self.areas = [AreaAdmm(area, own, self.settings, saved) for area, own, saved in areas]

    def run(self, progress=lambda _: None, state=None):
        team = LocalTeam([_Site(area) for area in self.areas], self.names)
        run_admm(team, self.settings, self.outcome, progress, state)
        self.figures = self.outcome.figures
        squares, products = (
            np.zeros(self.network.n_buses),
            np.zeros(self.network.n_branches, complex),
        )
        self.outliers = np.zeros(len(self.readings))
        for k, part in enumerate(self.areas):
            owned = slice(part.area.n_owned)
            squares[self.partition.buses[k][owned]] = part.solution.squared_magnitudes[owned]
            products[self.partition.branches[k]] = part.solution.branch_products
            self.outliers[self.rows[k]] = part.solution.outliers
        self.entries = np.concatenate(
            [squares[self.network.energized], products[self.network.closed]]
        )
        return self

    def error(self, state):
        """The largest error in an entry of W."""
        network, v = self.network, state[: self.network.n_buses]
        products = (v[network.from_bus] * v[network.to_bus].conj())[network.closed]
        return np.abs(self.entries - np.append(np.abs(v[network.energized]) ** 2, products)).max()


def relax(network, readings, **settings):
    return Stage(network, readings, unrefined(**settings)).run()
