"""One area's conic problem, as data. Every solver takes this and nothing else."""

from dataclasses import dataclass
from typing import Literal

from scipy import sparse

from dse.areas.solvers.pair_equations import PairGraph
from dse.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Affine:
    """The map x ↦ matrix x + offset."""

    matrix: sparse.csr_array
    offset: Floats


@dataclass(frozen=True, eq=False)
class ConicProblem:
    """x is the deviation of the entries of W from a reference point.

        minimize  Σ loss(misfit(x)) + linear · x + ½ x[shared]ᵀ penalty x[shared]

    with loss(r) = r² / 2 (wls), |r| (wlav), or r² / 2 up to `threshold` and linear past it (huber).
    """

    misfit: Affine  # modelled less measured, in σ
    loss: Literal["huber", "wls", "wlav"]
    threshold: float
    linear: Floats
    shared: Ints
    penalty: Floats  # dense
    cones: Affine  # each four rows (t, u) satisfy t ≥ ‖u‖
    blocks: Affine | None = None  # stacked triangles of PSD matrices, in Clarabel's order
    block_sizes: tuple[int, ...] = ()
    zero: Affine | None = None
    nonnegative: Affine | None = None
    graph: PairGraph | None = None  # of x, if the cones are those of its pairs, one for each
    prices: Floats | None = None  # multipliers of those cones that balance most of `linear`


@dataclass(frozen=True, eq=False)
class ConicSolution:
    x: Floats
    status: Literal["solved", "inaccurate", "failed"]
    iterations: int
