/* The passes over the rows that one step of gauss_newton.py makes. */
#include "fit.h"

enum { HUBER, GEMAN_MCCLURE, TRUNCATED, SQUARES }; /* Loss in dse/protocol/refinement.py */

#define TURN 6.283185307179586
/* A voltage that nothing holds can run away, and from 1e15 the step back would round to zero. */
#define LEAST_MAGNITUDE 0.05
#define MOST_MAGNITUDE 1e7

/* The share of its weight that a row keeps under a robust loss. */
static inline double robust_trust(const Fit *f, int64_t k, int64_t loss, double scale) {
    int counts = f->role[k] == METER && !insists(f, k, f->residual[k]);
    double size = counts * fabs(f->residual[k]) / (scale * f->sigma[k]), spread = 1 + size * size;
    if (loss == TRUNCATED) return f->accepted[k] = f->eligible[k] && size <= 1;
    return f->eligible[k] / (loss == HUBER ? (size > 1 ? size : 1) : spread * spread);
}

/* Set the weights. In the gain matrix, a meter or an anchor has at least its `floor` as a share of
   its precision. Returns whether any weight there has changed. */
API int64_t reweigh(const Fit *fit, int64_t loss, double scale, double meter_floor, double anchor_floor) {
    const Fit f = *fit;
    const double floors[UPPER + 1] = {[METER] = meter_floor, [ANCHOR] = anchor_floor};
    int changed = 0;
    for (int64_t k = 0; k < f.model.count; k++) {
        double trust = loss == SQUARES ? f.accepted[k] : robust_trust(&f, k, loss, scale);
        if (f.slack) f.offset[k] = f.multiplier[k] *= trust;
        if (f.role[k] >= LOWER) trust = f.role[k] == LOWER ? f.residual[k] > 0 : f.residual[k] < 0;
        double in_gain = (trust > floors[f.role[k]] ? trust : floors[f.role[k]]) * f.precision[k];
        changed |= in_gain != f.gain_weights[k];
        f.weights[k] = trust * f.precision[k], f.gain_weights[k] = in_gain;
    }
    return changed;
}

static inline double target(const Fit *f, int64_t k) {
    return f->slack ? f->residual[k] + f->offset[k] : f->residual[k];
}

/* Add row k's part of the gradient, and its twin's if `both`. Returns their part of the cost. */
static inline double linearize_row(const Fit *f, int64_t k, int length, int both, const double *state,
                                   const double *inverse_size, double *gradient, double *jacobian) {
    const Model *m = &f->model;
    Tangent t = tangent_of(m, k, length, state), twin = twin_of(t);
    double aim = target(f, k), twin_aim = both ? target(f, k + 1) : 0;
    double pull = f->weights[k] * aim, twin_pull = both ? f->weights[k + 1] * twin_aim : 0;
    for (int64_t p = m->start[k], end = p + length; p < end; p++) {
        int64_t entry = m->column[p];
        Two unit = {1, inverse_size[entry]};
        Two slope = slopes(m, k, p, &t, state) * unit, other = slopes(m, k, p, &twin, state) * unit;
        TWO(gradient + 2 * entry) += both ? pull * slope + twin_pull * other : pull * slope;
        if (jacobian) TWO(jacobian + 2 * p) = slope;
        if (jacobian && both) TWO(jacobian + 2 * (p + length)) = other;
    }
    return pull * aim + twin_pull * twin_aim;
}

/* gradient = HᵀW target, and *cost = targetᵀ W target. H is written too, unless `jacobian` is null.
   `inverse_size` is scratch, for each of the `size` entries of the state. */
WIDE API void linearize(const Fit *fit, int64_t size, const double *state, double *inverse_size,
                        double *gradient, double *jacobian, double *cost) {
    const Fit f = *fit;
    const Model *m = &f.model;
    double total = 0;
    memset(gradient, 0, 2 * size * sizeof(double));
    for (int64_t i = 0; i < size; i++) inverse_size[i] = 1 / magnitude(state, i);
    for (int64_t k = 0; k < m->count; k++) {
        int length = m->start[k + 1] - m->start[k];
        if (!m->has_twin[k]) total += linearize_row(&f, k, length, 0, state, inverse_size, gradient, jacobian);
        else if (length == 2) total += linearize_row(&f, k++, 2, 1, state, inverse_size, gradient, jacobian);
        else total += linearize_row(&f, k++, length, 1, state, inverse_size, gradient, jacobian);
    }
    *cost = total;
}

/* The multipliers after a step `delta` from `state`: see dse/linalg/stiff.py. */
API void carry(const Fit *f, const double *state, const double *delta) {
    const Model *m = &f->model;
    for (int64_t k = 0; k < m->count; k++) {
        if (!f->slack[k]) continue;
        Tangent t = tangent(m, k, state);
        double unmet = target(f, k);
        for (int64_t p = m->start[k]; p < m->start[k + 1]; p++) {
            Two change = slopes(m, k, p, &t, state) * TWO(delta + 2 * m->column[p]);
            unmet -= change[0] + change[1] / magnitude(state, m->column[p]);
        }
        f->multiplier[k] = f->slack[k] * f->accepted[k] * unmet;
    }
}

/* The residuals at `state`. *cost = targetᵀ W target. */
WIDE API void measure_fit(const Fit *fit, const double *state, double *cost) {
    const Fit f = *fit;
    double total = 0;
    for (int64_t k = 0; k < f.model.count; k++) {
        Tangent t = tangent(&f.model, k, state);
        double residual = f.value[k] - t.value;
        if (f.model.has_twin[k]) {
            f.residual[k] = residual;
            total += f.weights[k] * target(&f, k) * target(&f, k);
            residual = f.value[++k] - twin_of(t).value;
        } else if (f.model.form[k] == ANGLE) {
            residual -= TURN * floor(residual / TURN + 0.5);
        }
        f.residual[k] = residual;
        total += f.weights[k] * target(&f, k) * target(&f, k);
    }
    *cost = total;
}

/* state = base, moved by a share of `delta`. *largest = max |delta|. */
API void move_state(int64_t size, const double *base, const double *delta, double share,
                    double *state, double *largest) {
    double most = 0;
    for (int64_t i = 0; i < 2 * size; i++) most = fabs(delta[i]) > most ? fabs(delta[i]) : most;
    *largest = most;
    for (int64_t i = 0; i < size; i++) {
        double before = magnitude(base, i), after = before + share * delta[2 * i + 1];
        after = after < LEAST_MAGNITUDE ? LEAST_MAGNITUDE : after > MOST_MAGNITUDE ? MOST_MAGNITUDE : after;
        double angle = share * delta[2 * i];
        Two v = TWO(base + 2 * i) * (after / before);
        TWO(state + 2 * i) = cos(angle) * v + sin(angle) * (Two){-v[1], v[0]};
    }
}
