"""Whether a utility is too small to hide behind its boundary (docs/privacy.md)."""

import numpy as np

from dse.protocol.federation import Declared


def matrix_numbers(declared: Declared) -> int:
    """The distinct entries of a reduced gain matrix: symmetric, with two rows for each tie end."""
    ends = len(np.union1d(declared.own_end[declared.closed], declared.far_end[declared.closed]))
    return ends * (2 * ends + 1)


def exposure_warning(declared: Declared, n_interior: int) -> str | None:
    """The matrix is an exact function of the interior voltages, which have two unknowns each."""
    numbers = matrix_numbers(declared)
    if numbers < 2 * n_interior or not numbers:
        return None
    return (
        f"warning: this utility is too small to hide. A reduced matrix gives the coordinator "
        f"{numbers:,} exact numbers about {n_interior:,} interior buses. Assume that a coordinator "
        "that knows your network can work out their voltages and loads."
    )
