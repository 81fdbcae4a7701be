"""The conic stage by itself, in one process, for the tests of its parts."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from dse.areas.relaxation import Relaxation
from dse.coordinator.admm import run_admm
from dse.formats.networks.load import load_network
from dse.grid.simulate import simulate
from dse.grid.simulation import BadData, Simulation
from dse.partition.partitioner import partition
from dse.records import Outcome
from dse.settings import AdmmSettings, Settings

case = cache(load_network)


def scan_of(network, bad_share=0.0, **spec):
    return simulate(network, Simulation(bad_data=BadData(share=bad_share), **spec))


def unrefined(tolerance=1e-4, **settings):
    return Settings(**{"refine": False, "admm": AdmmSettings(tolerance=tolerance), **settings})


@dataclass
class Stage:
    """A team of relaxations, which checks every reply as the real transports do."""

    network: object
    readings: object
    settings: Settings

    def __post_init__(self):
        self.partition = partition(self.network, self.settings)
        self.names, self.outcome = self.partition.names, Outcome()
        self.rows, shares = zip(*self.partition.assign(self.readings), strict=True)
        pairs = zip(self.partition.areas, shares, strict=True)
        self.areas = [Relaxation(area, share, self.settings) for area, share in pairs]

    def call(self, step, requests, replies):
        answers = [a.steps[step](*r) for a, r in zip(self.areas, requests, strict=True)]
        for answer, shapes in zip(answers, replies, strict=True):
            for array, shape in zip(answer, shapes, strict=True):
                assert array.dtype == float and np.isfinite(array).all()
                assert all(n in (-1, m) for n, m in zip(shape, array.shape, strict=True))
        return answers

    def run(self, progress=lambda _: None, state=None):
        run_admm(self, self.settings, self.outcome, progress, state)
        self.figures = self.outcome.figures
        squares, products = (
            np.zeros(self.network.n_buses),
            np.zeros(self.network.n_branches, complex),
        )
        self.outliers = np.zeros(len(self.readings))
        for k, part in enumerate(self.areas):
            owned = slice(part.area.n_owned)
            squares[self.partition.buses[k][owned]] = part.squared_magnitudes[owned]
            products[self.partition.branches[k]] = part.branch_products
            self.outliers[self.rows[k]] = part.outliers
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
