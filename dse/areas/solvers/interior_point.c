/* Mehrotra's predictor-corrector, for the problem that interior_point.py states. */
#include "barriers.h"

#define MAX_STEPS 80
#define TO_BOUNDARY 0.99
#define SLACK_PER_MULTIPLIER 0.1 /* a cone's slack is in p.u., its multiplier in 1 / σ */

enum { SOLVED, INACCURATE, FAILED };

typedef struct {
    const double *misfit;          /* at x = 0, by row */
    const double *cones, *slack;   /* by pair: its 4 × 4 rows, and their values at x = 0 */
    const double *linear, *diagonal; /* by entry of x */
    const double *penalty;         /* on the shared entries */
} Terms;

/* Spare lanes hold meters and cones that x does not move. */
typedef struct {
    Equations equations;
    const Terms *terms;
    double threshold;
    int size, meter_groups, cone_groups;
    Meters *meters;
    Cones *cones;
    double *weights, *loads, *changes; /* by meter */
    Four *by_pair, (*pair_terms)[4];
    double *gradient, *step, *pull;
} Path;

static int open_path(Path *p, const Sparse *matrix, Scratch *scratch) {
    Equations *q = &p->equations;
    p->size = (int)(q->pairs->n_buses + 2 * q->pairs->n_pairs);
    p->meter_groups = (int)matrix->count / LANES + 1;
    p->cone_groups = (int)(q->pairs->n_pairs + LANES - 1) / LANES;
    q->values = reserve(scratch, q->blocks->start[q->blocks->n_nodes], sizeof(Block));
    q->pivots = reserve(scratch, q->pairs->n_pairs, sizeof(Pivot));
    p->meters = reserve_zeros(scratch, p->meter_groups, sizeof(Meters));
    p->cones = reserve_zeros(scratch, p->cone_groups, sizeof(Cones));
    p->weights = reserve(scratch, p->meter_groups, sizeof(Lanes));
    p->loads = reserve_zeros(scratch, p->meter_groups, sizeof(Lanes));
    p->changes = reserve_zeros(scratch, p->meter_groups, sizeof(Lanes));
    p->by_pair = reserve(scratch, LANES * p->cone_groups, sizeof(Four));
    p->pair_terms = reserve(scratch, LANES * p->cone_groups, 4 * sizeof(Four));
    p->gradient = reserve(scratch, p->size, sizeof(double));
    p->step = reserve(scratch, p->size, sizeof(double));
    p->pull = reserve(scratch, q->pairs->n_shared, sizeof(double));
    return open_equations(q, matrix, p->terms->penalty, scratch);
}

/* Start on the central path at mu, near x = 0 and these multipliers of the cones. */
static inline void start(Path *p, const double *multipliers, double mu) {
    const Equations *q = &p->equations;
    for (int k = 0; k < q->n_rows; k++) p->loads[k] = p->terms->misfit[q->source[k]];
    for (int g = 0; g < p->meter_groups; g++)
        centre_meters(p->meters + g, p->loads + LANES * g, p->threshold, mu);
    for (int e = 0; e < LANES * p->cone_groups; e++) {
        Cones *c = p->cones + e / LANES;
        c->s[0][e % LANES] = 1;
        for (int i = 0; i < 4 && e < q->pairs->n_pairs; i++) {
            c->s[i][e % LANES] = p->terms->slack[4 * e + i], c->y[i][e % LANES] = multipliers[4 * e + i];
            for (int j = 0; j < 4; j++) c->columns[j][i][e % LANES] = p->terms->cones[16 * e + 4 * i + j];
        }
    }
    for (int g = 0; g < p->cone_groups; g++) centre_cones(p->cones + g, mu, SLACK_PER_MULTIPLIER);
}

/* Factor the normal matrix, and find the gradient of the terms that have no barrier. Returns the
   lost pivots. */
static inline int linearize(Path *p, const double *x) {
    const Pairs *pairs = p->equations.pairs;
    for (int i = 0; i < p->size; i++) p->gradient[i] = p->terms->linear[i] + p->terms->diagonal[i] * x[i];
    double *restrict pull = memset(p->pull, 0, sizeof(double) * pairs->n_shared);
    for (int64_t j = 0, n = pairs->n_shared; j < n; j++)
        for (int i = 0; i < n; i++) pull[i] += p->terms->penalty[j * n + i] * x[pairs->shared[j]];
    for (int i = 0; i < pairs->n_shared; i++) p->gradient[pairs->shared[i]] += pull[i];
    for (int g = 0; g < p->meter_groups; g++)
        weigh_meters(p->meters + g, p->threshold, p->weights + LANES * g);
    for (int g = 0; g < p->cone_groups; g++) weigh_cones(p->cones + g, p->pair_terms + LANES * g);
    int all = (int)p->equations.blocks->n_nodes;
    return factor_equations(&p->equations, all, p->weights, p->pair_terms, p->terms->diagonal);
}

/* Find the Newton step toward complementarity `goal`. Returns how far it can go, and sets `gap` to the
   mean complementarity there. */
static inline double newton_step(Path *p, double goal, double second, double *gap) {
    double k = p->threshold, reach = 0, now = 0, slope = 0, bend = 0;
    for (int g = 0; g < p->meter_groups; g++)
        load_meters(p->meters + g, p->weights + LANES * g, k, goal, second, p->loads + LANES * g);
    for (int g = 0; g < p->cone_groups; g++) load_cones(p->cones + g, goal, second, p->by_pair + LANES * g);
    for (int i = 0; i < p->size; i++) p->step[i] = -p->gradient[i];
    add_row_loads(&p->equations, p->loads, p->by_pair, p->step);
    solve_equations(&p->equations, p->step);
    rows_times(&p->equations, p->step, p->by_pair, p->changes);

    Outlook o = {{0}, {0}, {0}, {0}};
    for (int g = 0; g < p->meter_groups; g++)
        step_meters(p->meters + g, p->weights + LANES * g, p->changes + LANES * g, k, &o);
    for (int g = 0; g < p->cone_groups; g++)
        step_cones(p->cones + g, (const Four *)p->by_pair + LANES * g, &o);
    EACH_LANE reach = larger(reach, o.reach[l]), now += o.now[l], slope += o.slope[l], bend += o.bend[l];
    double length = TO_BOUNDARY / larger(reach, TO_BOUNDARY);
    *gap = (now + length * (slope + length * bend)) / (LANES * (2.0 * p->meter_groups + p->cone_groups));
    return length;
}

static inline void advance(Path *p, double length, double *x) {
    for (int g = 0; g < p->meter_groups; g++) advance_meters(p->meters + g, length);
    for (int g = 0; g < p->cone_groups; g++) advance_cones(p->cones + g, length);
    for (int i = 0; i < p->size; i++) x[i] += length * p->step[i];
}

static inline int follow(Path *p, double first_gap, double tolerance, double *x, int64_t *count) {
    double gap = first_gap, reached, unmet = 1; /* the share left of the first residuals */
    for (*count = 1;; ++*count) {
        int lost = linearize(p, x);
        double length = newton_step(p, 0, 0, &reached), share = smaller(reached / gap, 1);
        length = newton_step(p, larger(gap * share * share * share, 0.3 * tolerance), length, &gap);
        if (!(isfinite(gap) && gap > 0)) return FAILED;
        advance(p, length, x);
        unmet *= 1 - length;
        if (gap <= tolerance && unmet <= tolerance / first_gap) return lost ? INACCURATE : SOLVED;
        if (*count == MAX_STEPS) return FAILED;
    }
}

/* From x = 0 and the cones' `multipliers`, moved onto the path at `first_gap`, until the mean
   complementarity is within `tolerance`. Updates both, counts the steps, and returns the status. */
WIDE API int64_t follow_central_path(const Pairs *pairs, const Blocks *blocks, const Sparse *matrix,
                                     const Terms *terms, double threshold, double first_gap,
                                     double tolerance, double *x, double *multipliers, int64_t *count,
                                     Scratch *scratch) {
    Path path = {{pairs, blocks}, terms, threshold};
    int status = open_path(&path, matrix, scratch);
    if (status) return status;
    start(&path, multipliers, first_gap);
    status = follow(&path, first_gap, tolerance, x, count);
    for (int e = 0; e < pairs->n_pairs; e++)
        for (int i = 0; i < 4; i++) multipliers[4 * e + i] = path.cones[e / LANES].y[i][e % LANES];
    return status;
}
