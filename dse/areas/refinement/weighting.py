"""The σ and the measurement function that one phase of the fit works with."""

from dataclasses import dataclass

import numpy as np

from dse.areas.refinement.currents import smoothed
from dse.areas.refinement.equations import Equations, Role
from dse.areas.refinement.structure import FitStructure
from dse.arrays import Complexes, Floats
from dse.grid.model import MeterModel
from dse.grid.readings import Kind
from dse.linalg import stiff

DEFAULT_SIGMA = 0.002  # for exact rows, where no meter of their sort sets a median


@dataclass(frozen=True, eq=False)
class Weighting:
    """By row. In the robust phase the σ are softened; in the final one they are the true ones."""

    is_final: bool
    model: MeterModel
    value: Floats
    sigma: Floats
    precision: Floats  # 1 / σ²
    slack: Floats | None  # see `dse.linalg.stiff`; None if no row has any


def weighting(
    structure: FitStructure,
    equations: Equations,
    is_final: bool,
    near: Complexes | None = None,
    far_off: bool = False,
) -> Weighting:
    """Current meters are restated for the neighbourhood of the state `near`, if one is given."""
    rows = equations.rows
    model, value, blur, finest = structure.model, rows.value, np.zeros(1), structure.finest_sigma
    if equations.turn is not None:
        model = model.turned(equations.turn)
    if near is not None:
        smooth = smoothed(model, equations, near, far_off)
        model, value, blur = smooth.model, smooth.value, smooth.blur
        finest = stiff.working_sigma(0 * rows.sigma, model.jacobian(near))
    wanted = rows.sigma if is_final else np.maximum(_softened(structure, equations), blur)
    sigma, slack = np.maximum(wanted, finest), None
    if is_final and (wanted < finest).any():
        slack = stiff.slack(wanted, sigma) * (equations.role <= Role.LAW)
        slack = slack if slack.any() else None
    return Weighting(is_final, model, value, sigma, 1 / (sigma * sigma), slack)


def _softened(structure: FitStructure, equations: Equations) -> Floats:
    """Until the fit is close, no σ counts as less than the median of its sort. Otherwise a precise
    meter would be rejected for the start's error or, if it is bad, outvote all the others."""
    sigma, least = equations.rows.sigma, np.zeros(len(Kind))
    for sort in structure.sorts:
        alike = sigma[(structure.sort == sort) & equations.judged]
        middle = len(alike) // 2
        least[sort] = np.partition(alike, middle)[middle] if len(alike) else DEFAULT_SIGMA
    return np.maximum(sigma, least.take(structure.sort))
