"""An area's turn to change verdicts. It goes on alone for as long as further changes pay, so that
a long conflict inside one area does not cost the whole grid a pass for each of its moves."""

from contextlib import suppress

import numpy as np

from dse.areas.bad_data.identification import BadDataIdentification
from dse.areas.refinement.alone import Alone, Outside
from dse.areas.refinement.descent import CLOSE_GAIN, least_squares
from dse.protocol.bad_data import Turn
from dse.protocol.boundary import BoundaryCovariance

LOCAL_PASSES = 10


def take_turn(verdicts: BadDataIdentification, turn: Turn) -> None:
    """The fit is left with the boundary voltages that it had, which its neighbours share."""
    if (changed := verdicts.next_verdicts(turn)) is None:
        return
    fit, (accepted, disturbs) = verdicts.fit, changed
    fit.accept(accepted)
    if disturbs and verdicts.covariance is not None:
        agreed = fit.state[fit.layout.shared]
        with suppress(np.linalg.LinAlgError):  # then the joint steps do the rest
            _go_on(verdicts, Alone(fit, Outside.of(fit, verdicts.covariance)), turn)
        fit.hold_boundary_at(agreed)
    verdicts.end_turn()


def _go_on(verdicts: BadDataIdentification, alone: Alone, turn: Turn) -> None:
    for _ in range(LOCAL_PASSES):
        least_squares(alone, CLOSE_GAIN, hasty=True)
        verdicts.examine(BoundaryCovariance(alone.covariance()))
        if (changed := verdicts.next_verdicts(turn)) is None:
            return
        accepted, disturbs = changed
        verdicts.fit.accept(accepted)
        if not disturbs:
            return
