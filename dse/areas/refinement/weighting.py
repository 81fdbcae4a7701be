"""The σ and the measurement function that one phase of the fit works with."""

from dataclasses import dataclass

import numpy as np

from dse.areas.refinement.currents import smoothed
from dse.areas.refinement.equations import Equations, Role
from dse.areas.refinement.structure import FitStructure
from dse.arrays import Complexes, Floats
from dse.grid.model import MeterModel
from dse.grid.readings import IS_POWER, Kind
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
    wanted = rows.sigma if is_final else np.maximum(_softened(equations), blur)
    sigma, slack = np.maximum(wanted, finest), None
    if is_final:
        slack = stiff.slack(wanted, sigma) * (equations.role <= Role.LAW)
        slack = slack if slack.any() else None
    return Weighting(is_final, model, value, sigma, sigma**-2.0, slack)


def _softened(equations: Equations) -> Floats:
    """Until the fit is close, no σ counts as less than the median of its sort. Otherwise a precise
    meter would be rejected for the start's error or, if it is bad, outvote all the others."""
    rows = equations.rows
    soft = rows.sigma.copy()
    sort = np.where(IS_POWER[rows.kind], Kind.P_INJ, rows.kind)
    for kind in np.flatnonzero(np.bincount(sort, minlength=len(Kind))[: Kind.DROP_MAGNITUDE]):
        alike = sort == kind
        sigmas = rows.sigma[alike & equations.judged]
        middle = (
            np.partition(sigmas, len(sigmas) // 2)[len(sigmas) // 2]
            if len(sigmas)
            else DEFAULT_SIGMA
        )
        soft[alike] = np.maximum(soft[alike], middle)
    return soft
