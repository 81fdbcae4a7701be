"""The order of the estimator's steps: for each, those that may come just before it."""

from dse.protocol import bad_data, conic, lav, model, observability, recovery, refinement, scan
from dse.protocol.endpoint import Order

_READY = scan.COMPARE, scan.OBSERVED, scan.SURVEY, model.TIES, model.REMODEL
_PROJECTED = observability.CORRECT, observability.RESIDUAL
_STEPPED = refinement.MOVE, refinement.SHORTEN
_ADMM_ROUND = conic.PREPARE, conic.SOLVE, conic.PENALTY, conic.CUT
_FITTED = *_STEPPED, refinement.FACTOR, bad_data.EXAMINE
# Between fits, while the model is in question.
_MEASURED = (
    *(model.MISFIT, model.INFORM, model.DECIDE, model.SYMPTOMS, model.RANK, model.REVIEW),
    *(model.SURROUND, model.TRY_LOCALLY),
)

ESTIMATOR: Order = {
    # A scan that failed anywhere is given up, so the next one may start at any time.
    scan.COMPARE: None,
    scan.SURVEY: (None, *_READY, *_FITTED, *_MEASURED, model.SPREAD, scan.DRIFT, bad_data.CONCLUDE),
    scan.OBSERVE: (*_READY, scan.SUPPLEMENT),
    observability.START: (scan.OBSERVE, observability.PRUNE, *_PROJECTED),
    observability.CORRECT: (observability.START, observability.RESIDUAL),
    observability.RESIDUAL: (observability.CORRECT,),
    observability.GROUPS: _PROJECTED,
    observability.MEMBERS: (observability.GROUPS, observability.MEMBERS),
    observability.UNREFERENCED: (observability.MEMBERS,),
    observability.PRUNE: (observability.MEMBERS, observability.UNREFERENCED),
    observability.ANCHOR: (observability.PRUNE,),
    scan.SUPPLEMENT: (observability.ANCHOR,),
    scan.OBSERVED: (observability.ANCHOR, scan.SUPPLEMENT),
    # Tracking may be dropped at any of its checks.
    scan.TRACK: _READY,
    scan.DRIFT: _STEPPED,
    scan.START_COLD: (*_READY, *_FITTED, scan.DRIFT, model.MISFIT, bad_data.CONCLUDE),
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
    refinement.ROTATION: (scan.ADOPT, scan.TRACK, model.RESUME),
    refinement.ROTATE: (refinement.ROTATION, scan.ADOPT),
    scan.FREEZE: (refinement.ROTATE, refinement.BOUNDARY),
    refinement.FACTOR: (
        *(*_STEPPED, refinement.ROTATE, refinement.FACTOR),
        *(scan.DRIFT, scan.FREEZE, bad_data.EXAMINE, bad_data.TOGGLE),
    ),
    refinement.MOVE: (refinement.FACTOR,),
    refinement.SHORTEN: _STEPPED,
    refinement.BOUNDARY: (*_FITTED, *_MEASURED, refinement.ROTATE),
    bad_data.LAG: (refinement.FACTOR,),
    bad_data.EXAMINE: (*_STEPPED, refinement.FACTOR, bad_data.LAG),
    bad_data.TOGGLE: (bad_data.EXAMINE,),
    bad_data.PERTURB_CRITICAL: (refinement.BOUNDARY, bad_data.EXAMINE),
    bad_data.FIND_CHECKS: (bad_data.PERTURB_CRITICAL,),
    bad_data.PERTURB_REJECTED: (bad_data.FIND_CHECKS,),
    bad_data.WEIGH_CHECKS: (bad_data.PERTURB_REJECTED,),
    bad_data.BOUND_UNDETECTED: (bad_data.FIND_CHECKS, bad_data.WEIGH_CHECKS),
    bad_data.SHIFT: (bad_data.BOUND_UNDETECTED,),
    bad_data.CONCLUDE: (bad_data.SHIFT,),
    bad_data.WIDEN: (bad_data.CONCLUDE,),
    scan.KEEP: (bad_data.CONCLUDE, bad_data.WIDEN),
    model.TIES: (scan.COMPARE,),
    model.REPORT: (scan.COMPARE, model.TIES),
    model.TRY: (*_MEASURED, model.REMODEL),
    model.REMODEL: (model.REPORT, model.TRY),
    model.REFIT: (*_READY, *_MEASURED, model.SPREAD),
    model.RESUME: (model.REFIT,),
    model.MISFIT: _FITTED,
    model.SPREAD: _STEPPED,
    model.LOAD_LAWS: (model.MISFIT,),
    model.INFORM: (model.LOAD_LAWS,),
    model.SYMPTOMS: _MEASURED,
    model.REVIEW: _MEASURED,
    model.LOAD: (model.SYMPTOMS, model.TOTAL),
    model.RESPOND: (model.LOAD,),
    model.TOTAL: (model.RESPOND,),
    model.SHORTLIST: (model.TOTAL,),
    model.LOAD_SHORTLIST: (model.SHORTLIST, model.MEASURE),
    model.MEASURE: (model.LOAD_SHORTLIST,),
    model.RANK: (model.SHORTLIST, model.MEASURE),
    model.SURROUND: (model.RANK,),
    model.TRY_LOCALLY: (*_MEASURED, model.REMODEL),
    model.DECIDE: (*_MEASURED, model.REMODEL),
}
