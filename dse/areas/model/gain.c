/* The θ of most gain (see gain.py), by a greedy search over the sets of symptoms to take back. */
#include "../../linalg/kernels.h"

#define ROUNDS 3 /* each adds one symptom, and all that then agree */
#define MOST_SYMPTOMS 32
typedef uint32_t Set;

/* A θ of one entry is given a second that nothing sees. */
typedef struct { double x, y; } Pair;
typedef struct { double xx, xy, yy; } Symmetric;

typedef struct {
    Pair g;
    Symmetric s;
    int count;
    double price, r[MOST_SYMPTOMS];
    Pair t[MOST_SYMPTOMS];
} Problem;

typedef struct {
    double gain;
    Pair theta;
    Symmetric covariance;
    Set taken, agree; /* the symptoms that it was fitted to, and those that it explains */
} Fit;

static Fit fitted(const Problem *p, Set taken) {
    Symmetric m = p->s;
    Pair pull = p->g;
    for (int k = 0; k < p->count; k++) {
        if (!(taken >> k & 1) || !isfinite(p->r[k])) continue;
        Pair t = p->t[k];
        m.xx += t.x * t.x, m.xy += t.x * t.y, m.yy += t.y * t.y;
        pull.x += t.x * p->r[k], pull.y += t.y * p->r[k];
    }
    double slope = m.xy / m.xx, pivot = m.yy - slope * m.xy;
    double y = (pull.y - slope * pull.x) / pivot, x = pull.x / m.xx - slope * y;
    Fit fit = {0, {x, y}, {1 / m.xx + slope * slope / pivot, -slope / pivot, 1 / pivot}, taken, 0};
    fit.gain = (2 * p->g.x - p->s.xx * x - p->s.xy * y) * x +
               (2 * p->g.y - p->s.xy * x - p->s.yy * y) * y;
    for (int k = 0; k < p->count; k++) {
        double misfit = p->r[k] - p->t[k].x * x - p->t[k].y * y, back = p->price - misfit * misfit;
        if (back > 0) fit.gain += back, fit.agree |= (Set)1 << k;
    }
    return fit;
}

static Fit searched(const Problem *p) {
    Fit best = {0};
    for (int round = 0; round < ROUNDS; round++) {
        Set before = best.taken;
        for (int k = -1; k <= p->count; k++) { /* add none, then each, then all */
            Set added = k < 0 ? 0 : k < p->count ? (Set)1 << k : ~(Set)0;
            Fit fit = fitted(p, fitted(p, before | added).agree);
            if (k < 0 || fit.gain > best.gain || isnan(best.gain)) best = fit;
        }
        if (best.taken == before) break;
    }
    return best;
}

/* Arrays go by element, as in `Gain` and `Best`. Returns 1 if they are too large. */
API int64_t best_gain(int64_t count, int64_t size, int64_t n_symptoms, double price,
                      const double *g, const double *s, const double *r, const double *t,
                      double *gain, double *theta, double *covariance, uint8_t *explained) {
    if (size > 2 || n_symptoms > MOST_SYMPTOMS) return 1;
    int two = size == 2;
    for (; count--; g += size, s += size * size, theta += size, covariance += size * size) {
        Problem p = {.g = {g[0], two ? g[1] : 0}, .s = {s[0], two ? s[1] : 0, two ? s[3] : 1},
                     .count = (int)n_symptoms, .price = price};
        for (int k = 0; k < n_symptoms; k++, t += size)
            p.r[k] = *r++, p.t[k] = (Pair){t[0], two ? t[1] : 0};
        Fit best = searched(&p);
        *gain++ = best.gain, theta[0] = best.theta.x, covariance[0] = best.covariance.xx;
        if (two) {
            theta[1] = best.theta.y, covariance[3] = best.covariance.yy;
            covariance[1] = covariance[2] = best.covariance.xy;
        }
        for (int k = 0; k < n_symptoms; k++) *explained++ = best.taken >> k & 1;
    }
    return 0;
}
