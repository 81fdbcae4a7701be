"""An area's side of the conic stage: the steps that `dse.coordinator.admm` asks of it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from dse.areas import tightness
from dse.areas.cones import bag_pairs
from dse.areas.curvature import Curvature
from dse.areas.formulation import Centre, Formulation
from dse.areas.lifted_readings import lift_readings, outlier_vector
from dse.areas.lifting import Lifting
from dse.areas.shared_entries import SharedEntries
from dse.areas.solvers import AreaSolver
from dse.arrays import Complexes, Floats
from dse.grid.readings import IS_MAGNITUDE, Readings
from dse.partition.area import Area
from dse.settings import Settings

Message = tuple[Floats, ...]

WEAK, STRONG = 0.01, 1.0
ALPHA = 0.3
IRLS = 1.0
FOLLOW = True
WILD = 1e9
PRIOR = 1e9


class Relaxation:
    def __init__(self, area: Area, readings: Readings, settings: Settings) -> None:
        self.area, self.readings, self.settings = area, readings, settings
        self.solver = AreaSolver(settings)
        self.voltage: Complexes | None = None
        self.steps: dict[str, Callable[..., Message]] = {
            "admm.announce": self.announce,
            "admm.prepare": self.prepare,
            "admm.solve": self.solve,
            "admm.finish": self.finish,
        }

    def announce(self) -> Message:
        network, is_sdp = self.area.network, self.settings.method == "sdp"
        self.bags = [bag for bag in self.area.bags if is_sdp and len(bag) > 2]
        ends = np.stack([network.from_bus, network.to_bus])[:, network.closed]
        self.lifting = Lifting.of(network.n_buses, *np.hstack([ends, bag_pairs(self.bags)]))
        self.lifted = lift_readings(network, self.lifting, self.readings)
        self.shared = SharedEntries.candidates(self.area, self.lifting, is_sdp)
        sigma = self.lifted.sigma[~IS_MAGNITUDE[self.lifted.kind]]
        logs = np.log(np.clip(sigma[sigma > 0], 1e-6, 1.0))
        return self.shared.names.astype(float), np.array([logs.sum(), len(logs)])

    def prepare(self, is_shared: Floats, typical_sigma: Floats) -> Message:
        self.shared = self.shared.take(is_shared > 0)
        self.form = Formulation(
            self.area, self.lifting, self.bags, self.lifted, self.settings, typical_sigma.item()
        )
        count = len(self.shared.columns)
        self.curvature = Curvature(self.form, self.shared.columns) if count else None
        self.x = self.form.flat_start()
        self.trust = np.ones(len(self.form.weights))
        self.penalty = np.eye(count)
        self.rounds = 0
        return ()

    def agreed(self, consensus: Floats) -> Floats:
        if self.curvature is None or not self.rounds or not FOLLOW:
            return self.x
        return self.x + self.curvature.follow(
            self.shared.signs * consensus - self.x[self.shared.columns]
        )

    def solve(self, consensus: Floats, multiplier: Floats, plan: Floats) -> Message:
        recentre, stiffness, tolerance = plan
        form, shared, lifting = self.form, self.shared, self.lifting
        on = self.settings.rank_penalty
        if recentre:
            point = self.agreed(consensus)
            centre = Centre(point[: lifting.n_buses], lifting.ratios(point), STRONG * on)
        else:
            centre = Centre(np.ones(lifting.n_buses), form.lines.ratio, WEAK * on)
        problem = form.problem(self.x, centre, self.trust)
        if self.rounds:
            gap = self.x[shared.columns] - shared.signs * consensus
            problem.linear[shared.columns] += shared.signs * multiplier + self.penalty @ gap
        problem = replace(problem, shared=shared.columns, penalty=self.penalty)
        attempt = self.solver.solve(problem, tolerance)
        solution = attempt.solution
        step = np.zeros(lifting.size) if solution.status == "failed" else solution.x
        self.x = self.x + step
        self.rounds += 1
        if self.curvature is not None:
            misfit = np.abs(form.misfit(self.x, centre)) * self.trust
            weights = (form.weights * self.trust) ** 2 / np.maximum(1, misfit / 1.345) ** IRLS
            self.penalty = ALPHA * self.curvature.factor(self.x, weights, stiffness)
        report = [
            np.sqrt(np.mean(step**2)),
            attempt.first_choice,
            attempt.retried,
            solution.status == "inaccurate",
            solution.status == "failed",
            solution.iterations,
        ]
        signs = shared.signs
        return (
            signs * self.x[shared.columns],
            signs * self.penalty * signs[:, None],
            np.array(report, dtype=float),
        )

    def finish(self, consensus: Floats) -> Message:
        network = self.area.network
        x = self.agreed(consensus)
        self.squared_magnitudes = np.maximum(x[: network.n_buses], 1e-4)
        self.branch_products = self.lifting.entries(x, network.from_bus, network.to_bus)
        self.outliers = outlier_vector(
            self.lifted, self.readings, self.x, self.settings.huber_lambda * self.form.sigma
        )
        return (np.array([tightness.rank_one_distance(self.lifting, self.bags, self.x)]),)
