"""The convex relaxations, by the name that `method` gives them. All else asks this table."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Relaxation:
    """Every relaxation holds each branch's 2 × 2 block of W in a second-order cone."""

    psd_bags: bool = False  # and each bag of the tree decomposition in a semidefinite cone
    cycle_cuts: bool = False  # and cuts off solutions whose cycles no semidefinite matrix has


RELAXATIONS = {
    "socp": Relaxation(),
    "sdp": Relaxation(psd_bags=True),
    "socp-cuts": Relaxation(cycle_cuts=True),
}
