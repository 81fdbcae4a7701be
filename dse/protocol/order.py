"""The order of the estimator's steps: for each, those that may come just before it."""

from dse.protocol import bad_data, conic, lav, observability, recovery, refinement, scan
from dse.protocol.endpoint import Order

_READY = scan.COMPARE, scan.OBSERVED
_PROJECTED = observability.CORRECT, observability.RESIDUAL
_STEPPED = refinement.MOVE, refinement.SHORTEN
_ADMM_ROUND = conic.PREPARE, conic.SOLVE, conic.PENALTY, conic.CUT
_CONCLUDED = bad_data.CONCLUDE, bad_data.WIDEN

ESTIMATOR: Order = {
    # A scan that failed anywhere is given up, so the next one may start at any time.
    scan.SURVEY: None,
    scan.COMPARE: None,
    scan.OBSERVE: (scan.COMPARE,),
    observability.START: (scan.OBSERVE, observability.PRUNE, *_PROJECTED),
    observability.CORRECT: (observability.START, observability.RESIDUAL),
    observability.RESIDUAL: (observability.CORRECT,),
    observability.GROUPS: _PROJECTED,
    observability.MEMBERS: (observability.GROUPS, observability.MEMBERS),
    observability.UNREFERENCED: (observability.MEMBERS,),
    observability.PRUNE: (observability.MEMBERS, observability.UNREFERENCED),
    observability.ANCHOR: (observability.PRUNE,),
    scan.OBSERVED: (observability.ANCHOR,),
    # Tracking may be dropped at any of its checks.
    scan.TRACK: _READY,
    scan.DRIFT: _STEPPED,
    scan.START_COLD: (*_READY, *_STEPPED, scan.DRIFT, bad_data.EXAMINE, bad_data.CONCLUDE),
    conic.ANNOUNCE: (scan.START_COLD,),
    conic.PREPARE: (conic.ANNOUNCE,),
    conic.SOLVE: _ADMM_ROUND,
    conic.PENALTY: _ADMM_ROUND,
    conic.CUT: _ADMM_ROUND,
    conic.FINISH: _ADMM_ROUND,
    scan.RECOVER: (conic.FINISH,),
    recovery.PHASORS: (scan.RECOVER,),
    recovery.POLAR: (recovery.TAKE,),
    recovery.TAKE: (recovery.PHASORS, recovery.POLAR),
    lav.CENSUS: (scan.START_COLD,),
    lav.ALIGN: (lav.CENSUS,),
    lav.TURN: (lav.ALIGN, lav.TURN),
    lav.LINEARIZE: (lav.TURN, lav.MOVE),
    lav.POSE: (lav.LINEARIZE,),
    lav.ITERATE: (lav.POSE, lav.ITERATE, lav.MEASURE),
    lav.MEASURE: (lav.ITERATE,),
    lav.MOVE: (lav.MEASURE,),
    # A baseline has done all its work when it starts.
    scan.ADOPT: (recovery.TAKE, lav.MOVE, scan.START_COLD),
    refinement.ROTATION: (scan.ADOPT, scan.TRACK),
    refinement.ROTATE: (refinement.ROTATION, scan.ADOPT),
    scan.FREEZE: (refinement.ROTATE, refinement.BOUNDARY),
    refinement.FACTOR: (
        *(*_STEPPED, refinement.ROTATE, refinement.HOLD),
        *(scan.DRIFT, scan.FREEZE, bad_data.EXAMINE, bad_data.TOGGLE),
    ),
    refinement.MOVE: (refinement.FACTOR,),
    refinement.SHORTEN: _STEPPED,
    refinement.HOLD: _STEPPED,
    refinement.BOUNDARY: (*_STEPPED, refinement.ROTATE, bad_data.EXAMINE),
    bad_data.LAG: (refinement.FACTOR,),
    bad_data.EXAMINE: (*_STEPPED, refinement.FACTOR, bad_data.LAG),
    bad_data.TOGGLE: (bad_data.EXAMINE,),
    bad_data.PERTURB_CRITICAL: (refinement.BOUNDARY, bad_data.EXAMINE),
    bad_data.PERTURB_REJECTED: (bad_data.PERTURB_CRITICAL,),
    bad_data.BOUND_UNDETECTED: (bad_data.PERTURB_REJECTED,),
    bad_data.CONCLUDE: (bad_data.BOUND_UNDETECTED,),
    bad_data.PERTURB_UNCHECKED: (bad_data.CONCLUDE,),
    bad_data.WIDEN: (bad_data.PERTURB_UNCHECKED,),
    scan.KEEP: _CONCLUDED,
}
