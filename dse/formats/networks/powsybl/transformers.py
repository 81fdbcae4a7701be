"""Transformers and their tap changers.

pypowsybl's transformer is an ideal ratio ρ∠α at side 1, then the magnetizing admittance y, then
the impedance z, both in ohms at side 2. With nominal voltages U₁ and U₂:

    tap = U₂ / (U₁ ρ) ∠−α,    ρ = (rated U₂ / rated U₁) Π ρ_step

Each changer's step also scales r, x, g and b by a percentage. A three-winding transformer is three
of these, from each winding to a star point.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dse.arrays import Floats, Ints
from dse.formats.networks.powsybl.parts import BASE_MVA, Branch, Node, Parts, counted
from dse.formats.networks.powsybl.topology import Row, Topology, name_of, rows
from dse.grid.tap_changer import TapChanger

_WINDINGS = {"": 0, "ONE": 1, "TWO": 2, "THREE": 3}


@dataclass(frozen=True)
class _Steps:
    id: str
    positions: Ints
    factors: Floats  # for each position, those on ρ∠α, r, x, g and b
    position: int
    scheduled: int

    @property
    def present(self) -> Floats:
        return self.factors[self.position - self.positions[0]]


def add_transformers(model: Any, topology: Topology, parts: Parts) -> None:
    changers = _changers(model)
    for row in rows(model.get_2_windings_transformers(True)):
        nodes = [topology.place(row, side, str(side)) for side in (1, 2)]
        ratio, steps = row["rated_u2"] / row["rated_u1"], changers.get((row["id"], 0), [])
        branch = _add_branch(parts, row, "", nodes, ratio, steps)
        for end in (0, 1):
            if not topology.is_attached(row, str(end + 1)):
                parts.detach(branch, end)
    for row in rows(model.get_3_windings_transformers(True)):
        level = row["voltage_level1_id"]
        star = parts.add_node(Node("star_point", row["id"], name_of(row), level, row["rated_u0"]))
        for side in (1, 2, 3):
            nodes = [topology.place(row, side, str(side)), star]
            ratio = row["rated_u0"] / row[f"rated_u{side}"]
            steps = changers.get((row["id"], side), [])
            branch = _add_branch(parts, row, str(side), nodes, ratio, steps)
            branch.sides = (side, 0)
            if not topology.is_attached(row, str(side)):
                parts.detach(branch, 0)
    moved = [id for (id, _), own in changers.items() for s in own if s.position != s.scheduled]
    if moved:
        parts.notices.append(
            f"The stored solution's position is used, not the scheduled one, for the tap of "
            f"{counted('transformer', moved)}."
        )


def _add_branch(
    parts: Parts, row: Row, suffix: str, nodes: list[int], ratio: float, steps: list[_Steps]
) -> Branch:
    near_kv, far_kv = (parts.nodes[node].kv for node in nodes)
    base_ohm = far_kv**2 / BASE_MVA
    r, x, g, b = (row[f"{name}{suffix}"] for name in "rxgb")

    def parameters(factors: Floats) -> tuple[Any, Any, Any]:
        turns, on_r, on_x, on_g, on_b = factors.T
        impedance = (r * on_r + 1j * x * on_x) / base_ohm
        return far_kv / (near_kv * ratio * turns), impedance, (g * on_g + 1j * b * on_b) * base_ohm

    def product(held: list[_Steps]) -> Floats:
        return math.prod((other.present for other in held), start=np.ones(5, dtype=complex))

    changer = None
    for own in steps:
        others = product([other for other in steps if other is not own])
        taps, impedances, shunts = parameters(own.factors * others)
        changer = TapChanger(
            own.positions, taps, impedances, own.position, id=own.id, second=changer
        )
        changer = replace(changer, shunts_from=shunts, shunts_to=0 * shunts)
    tap, impedance, shunt = parameters(product(steps))
    branch = Branch("transformer", row["id"], name_of(row), nodes, impedance, shunt, tap=tap)
    branch.changer, branch.lumped_shunt = changer, "transformer"
    parts.branches.append(branch)
    return branch


def _changers(model: Any) -> dict[tuple[str, int], list[_Steps]]:
    """By transformer and winding (0 if it has two): its ratio changer, then its phase changer."""
    aliases = model.get_aliases()[["alias_type", "alias"]].itertuples()
    ids = {(id, label): alias for id, label, alias in aliases}
    changers: dict[tuple[str, int], list[_Steps]] = {}
    for kind in ("ratio", "phase"):
        table = getattr(model, f"get_{kind}_tap_changer_steps")(True).sort_index().reset_index()
        angle = np.radians(table["alpha"].to_numpy(float)) if kind == "phase" else 0
        turns = table["rho"].to_numpy(float) * np.exp(1j * angle)
        factors = np.column_stack([turns, 1 + table[list("rxgb")].to_numpy(float) / 100])
        groups, positions = table.groupby(["id", "side"]).indices, table["position"].to_numpy(int)
        for row in rows(getattr(model, f"get_{kind}_tap_changers")(True)):
            own, winding = groups[row["id"], row["side"]], _WINDINGS[row["side"]]
            given = (row["solved_tap_position"], row["tap"], positions[own[len(own) // 2]])
            position = next(int(k) for k in given if row["low_tap"] <= k <= row["high_tap"])
            names = [
                f"CGMES.{kind.title()}TapChanger{k}" for k in ([winding] if winding else [1, 2])
            ]
            id = next((ids[row["id"], name] for name in names if (row["id"], name) in ids), "")
            steps = _Steps(id, positions[own], factors[own], position, row["tap"])
            changers.setdefault((row["id"], winding), []).append(steps)
    return changers
