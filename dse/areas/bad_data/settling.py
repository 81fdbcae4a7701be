"""An area's turn to change verdicts. It goes on alone for as long as further changes pay, so that
a long conflict inside one area does not cost the whole grid a pass for each of its moves."""

from contextlib import suppress

import numpy as np

from dse.areas.bad_data.identification import BadDataIdentification
from dse.areas.bad_data.thresholds import REJECT_AT
from dse.areas.refinement.alone import Alone
from dse.areas.refinement.descent import CLOSE_GAIN, least_squares
from dse.protocol.bad_data import Turn
from dse.protocol.boundary import BoundaryCovariance

LOCAL_PASSES = 10


def take_turn(verdicts: BadDataIdentification, turn: Turn) -> None:
    """The fit is left with the boundary voltages that it had, which its neighbours share."""
    fit, accepted = verdicts.fit, verdicts.next_verdicts(turn)
    if accepted is None or verdicts.covariance is None:
        return
    fit.accept(accepted)
    agreed = fit.state[fit.layout.shared]
    with suppress(np.linalg.LinAlgError):  # then the joint steps do the rest
        alone = Alone(fit, verdicts.covariance)
        for _ in range(LOCAL_PASSES):
            least_squares(alone, CLOSE_GAIN, hasty_below=REJECT_AT**2)
            verdicts.examine(BoundaryCovariance(alone.covariance()))
            if (accepted := verdicts.next_verdicts(turn)) is None:
                break
            fit.accept(accepted)
    verdicts.end_turn()
    fit.hold_boundary_at(agreed)
