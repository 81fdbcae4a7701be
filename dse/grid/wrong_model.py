"""A true grid, and a model of it with seeded errors."""

from dataclasses import dataclass, replace

import numpy as np

from dse.arrays import Bools, Ints
from dse.errors import InputError
from dse.grid.admittance import admittances
from dse.grid.bridges import bridges
from dse.grid.findings import Finding, Parameter, amended, value_of
from dse.grid.network import COUPLER_IMPEDANCE, Network
from dse.grid.power_flow import PowerFlow
from dse.grid.simulation import ModelErrors

# Errors are put where they matter: on branches with this many MW, and shunts of this many Mvar.
FLOW_RANGE = 20.0, 300.0
LEAST_SHUNT = 5.0


@dataclass(frozen=True, eq=False)
class WrongModel:
    truth: Network
    model: Network
    errors: tuple[Finding, ...] = ()  # what would have to be corrected, with the true values


def wrong_model(case: Network, spec: ModelErrors, rng: np.random.Generator) -> WrongModel:
    """The truth is the case, less the branches that are to be wrongly closed in the model."""
    if spec == ModelErrors():
        return WrongModel(case, case)
    draw = _Draw(case, rng)
    truth = draw.opened(case, (spec.statuses + 1) // 2, must_solve=True)
    still_closed = draw.opened(truth, spec.statuses // 2)
    flipped = np.flatnonzero(still_closed.in_service != case.in_service).tolist()
    meshed = case.closed & ~bridges(still_closed) & ~np.isin(np.arange(case.n_branches), flipped)
    meshed &= np.abs(case.impedance) >= COUPLER_IMPEDANCE

    wrong: list[tuple[Parameter, int, complex]] = [
        (Parameter.STATUS, k, not truth.in_service[k]) for k in flipped
    ]
    for k in draw.some(meshed & case.is_transformer, spec.taps, "taps"):
        wrong.append((Parameter.TAP, k, abs(case.tap[k]) * (1 + draw.sign() * spec.tap_error)))
    for k in draw.some(meshed & case.is_transformer, spec.shifts, "shifts"):
        shift = np.angle(case.tap[k]) + draw.sign() * np.radians(spec.shift_error)
        wrong.append((Parameter.SHIFT, k, shift))
    for k in draw.some(meshed & draw.loaded, spec.impedances, "impedances"):
        factor = spec.impedance_factor ** draw.sign()
        wrong.append((Parameter.IMPEDANCE, k, case.impedance[k] * factor))
    has_shunt = case.energized & (np.abs(case.shunt.imag) * case.base_mva >= LEAST_SHUNT)
    shunts = draw.some(has_shunt, spec.shunts, "shunts")
    wrongly_in, wrongly_out = shunts[0::2], shunts[1::2]
    wrong += [(Parameter.SHUNT, k, case.shunt[k]) for k in wrongly_in]
    wrong += [(Parameter.SHUNT, k, 0) for k in wrongly_out]
    truth = amended(truth, [Finding(Parameter.SHUNT, k, 0, 0) for k in wrongly_in])

    errors = [
        Finding(what, k, complex(value), value_of(truth, what, k)) for what, k, value in wrong
    ]
    model = amended(truth, [replace(error, value=error.modelled) for error in errors])
    if spec.spread:
        r, x = np.maximum(rng.normal(1, spec.spread, (2, case.n_branches)), 0.1)
        inexact = r * model.impedance.real + 1j * x * model.impedance.imag
        stays = np.minimum(np.abs(inexact), np.abs(model.impedance)) < COUPLER_IMPEDANCE
        model = replace(model, impedance=np.where(stays, model.impedance, inexact))
    return WrongModel(truth, model, tuple(errors))


class _Draw:
    def __init__(self, case: Network, rng: np.random.Generator) -> None:
        self._case, self._rng = case, rng
        state = PowerFlow(case).solve()
        flow = state[case.from_bus] * (admittances(case).from_end @ state).conj()
        megawatts = np.abs(flow.real) * case.base_mva
        self.loaded: Bools = (megawatts >= FLOW_RANGE[0]) & (megawatts <= FLOW_RANGE[1])

    def sign(self) -> int:
        return int(self._rng.choice([-1, 1]))

    def some(self, eligible: Bools, count: int, key: str) -> list[int]:
        if count > eligible.sum():
            raise self._too_many(key)
        return list(self._rng.choice(np.flatnonzero(eligible), count, replace=False).tolist())

    def opened(self, network: Network, count: int, must_solve: bool = False) -> Network:
        """The network with this many loaded branches opened, and no island split."""
        order: Ints = self._rng.permutation(np.flatnonzero(self.loaded & network.closed))
        for branch in order.tolist():
            if count and not bridges(network)[branch]:
                trial = amended(network, [Finding(Parameter.STATUS, branch, 1, 0)])
                if not must_solve or _solves(trial):
                    network, count = trial, count - 1
        if count:
            raise self._too_many("statuses")
        return network

    def _too_many(self, key: str) -> InputError:
        return InputError(
            f"simulate.model_errors.{key} asks for more than {self._case.name} has room for. "
            "Lower it, or choose a larger network."
        )


def _solves(network: Network) -> bool:
    try:
        PowerFlow(network).solve()
    except InputError:
        return False
    return True
