/* An area's fit, row by row: `GaussNewton.record`. */
#include "../../grid/model.h"

enum { METER, LAW, PRIOR, ANCHOR, ACROSS, LOWER, UPPER }; /* Role in equations.py */

/* A reading is not readmitted if fitting it would move a voltage this far, per unit. */
#define LONGEST_MOVE 0.5
/* A voltmeter is never overruled in favour of a voltage this much further from 1 p.u. */
#define STRANGER 0.15

typedef struct {
    Model model;
    const double *value, *sigma, *precision, *slack; /* the `Weighting`; `slack` may be null */
    const double *reading, *strongest;               /* as given; the largest coefficient */
    const uint8_t *role, *is_voltmeter, *possible, *eligible;
    uint8_t *accepted;
    double *residual, *weights, *gain_weights;
    double *multiplier, *offset; /* only with `slack`: for the next step, and for this one */
} Fit;

/* Whether row k is a voltmeter that must not be left with this residual. */
static inline int insists(const Fit *f, int64_t k, double residual) {
    return f->is_voltmeter[k] && fabs(f->reading[k] - residual - 1) > fabs(f->reading[k] - 1) + STRANGER;
}

/* Whether a modest move would fit reading k, or it is tamer than its present fit. */
static inline int within_reach(const Fit *f, int64_t k) {
    return fabs(f->residual[k]) < LONGEST_MOVE * f->strongest[k] ||
           fabs(f->reading[k]) < fabs(f->reading[k] - f->residual[k]);
}
