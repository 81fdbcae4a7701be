/* The row-by-row algebra of interior_point.py, which states the equations and runs the loop. */
#include "../../linalg/kernels.h"

/* One reading's share of the iterate, and its step. misfit = force + over − under. */
typedef struct {
    double force, over, under, d_force, d_over, d_under, pull_over, pull_under;
} Meter;

/* One cone's. w and eta give the Nesterov-Todd scaling W; v = W y = W⁻¹ s. Steps are scaled. */
typedef struct {
    double s[4], y[4], gap[4], w[4], eta, v[4], scaled_gap[4], target[4], ds[4], dy[4];
} Cone;

typedef struct {
    int64_t n_meters, n_cones;
    Meter *meters;
    Cone *cones;
    const double *blocks; /* each cone's 4 × 4 rows */
    double *scaled_blocks, *weights;
} Iterate;

static inline double tail(const double *a, const double *b) {
    return a[1] * b[1] + a[2] * b[2] + a[3] * b[3];
}

static inline double determinant(const double *a) {
    double norm = sqrt(tail(a, a));
    return (a[0] - norm) * (a[0] + norm);
}

/* out = W x for sign 1, W⁻¹ x for sign −1. */
static inline void scale(const Cone *c, double sign, const double *x, double *out) {
    double along = sign * tail(c->w, x), size = sign > 0 ? c->eta : 1 / c->eta;
    double lift = sign * (x[0] + along / (1 + c->w[0]));
    out[0] = size * (c->w[0] * x[0] + along);
    for (int i = 1; i < 4; i++) out[i] = size * (x[i] + lift * c->w[i]);
}

/* Put every pair on the central path at mu, near the given misfits, slacks and multipliers.
   `ratio` is a slack's typical size over a multiplier's. */
API void centre(Iterate *it, const double *misfit, const double *slack, const double *multiplier,
                double k, double mu, double ratio) {
    for (int64_t i = 0; i < it->n_meters; i++) {
        /* The distance to the nearer bound solves a cubic. Its far-bound term is small, so a few
           passes of the quadratic that remains are enough. */
        double r = fabs(misfit[i]), room = k;
        for (int pass = 0; pass < 3; pass++) {
            double b = r - k + mu / (2 * k - room), root = sqrt(b * b + 4 * mu);
            room = fmin(b > 0 ? 2 * mu / (b + root) : (root - b) / 2, k);
        }
        double far = mu / (2 * k - room), near = fmax(r - (k - room) + far, 0.5 * mu / room);
        far = near + (k - room) - r;
        Meter *m = it->meters + i;
        m->force = misfit[i] >= 0 ? k - room : room - k;
        m->over = misfit[i] >= 0 ? near : far, m->under = misfit[i] >= 0 ? far : near;
    }
    for (int64_t e = 0; e < it->n_cones; e++) {
        Cone *c = it->cones + e;
        double z[4], s[2], y[2];
        for (int i = 0; i < 4; i++) z[i] = slack[4 * e + i] - ratio * multiplier[4 * e + i];
        double norm = sqrt(tail(z, z));
        for (int side = 0; side < 2; side++) {
            double eigen = z[0] + (side ? -norm : norm), root = sqrt(eigen * eigen + 4 * mu * ratio);
            s[side] = eigen > 0 ? (eigen + root) / 2 : 2 * mu * ratio / (root - eigen);
            y[side] = mu / s[side];
        }
        c->s[0] = (s[0] + s[1]) / 2, c->y[0] = (y[0] + y[1]) / 2;
        for (int i = 1; i < 4; i++) {
            double unit = norm > 0 ? z[i] / norm : 0;
            c->s[i] = unit * (s[0] - s[1]) / 2, c->y[i] = unit * (y[0] - y[1]) / 2;
        }
        for (int i = 0; i < 4; i++) c->gap[i] = slack[4 * e + i] - c->s[i];
    }
}

/* Fill the weights and scaled blocks of the normal matrix. */
API void weigh(Iterate *it, double k) {
    for (int64_t i = 0; i < it->n_meters; i++) {
        const Meter *m = it->meters + i;
        double up = k - m->force, down = k + m->force;
        it->weights[i] = up * down / (up * down + m->over * down + m->under * up);
    }
    for (int64_t e = 0; e < it->n_cones; e++) {
        Cone *c = it->cones + e;
        double s = sqrt(determinant(c->s)), y = sqrt(determinant(c->y));
        double half = 0.5 / sqrt((1 + (c->s[0] * c->y[0] + tail(c->s, c->y)) / (s * y)) / 2);
        for (int i = 0; i < 4; i++) c->w[i] = half * (c->s[i] / s + (i ? -1 : 1) * c->y[i] / y);
        c->eta = sqrt(s / y);
        scale(c, 1, c->y, c->v);
        scale(c, -1, c->gap, c->scaled_gap);
        for (int j = 0; j < 4; j++) {
            double column[4], scaled[4];
            for (int i = 0; i < 4; i++) column[i] = it->blocks[16 * e + 4 * i + j];
            scale(c, -1, column, scaled);
            for (int i = 0; i < 4; i++) it->scaled_blocks[16 * e + 4 * i + j] = scaled[i];
        }
    }
}

/* The row loads for a step toward complementarity `goal`. `second` weighs the product of the last
   step's parts (Mehrotra's correction). */
API void load_rows(Iterate *it, double *load, double k, double goal, double second) {
    for (int64_t i = 0; i < it->n_meters; i++) {
        Meter *m = it->meters + i;
        m->pull_over = (goal + second * m->d_over * m->d_force) / (k - m->force) - m->over;
        m->pull_under = (goal - second * m->d_under * m->d_force) / (k + m->force) - m->under;
        load[i] = it->weights[i] * (m->pull_over - m->pull_under) - m->force;
    }
    for (int64_t e = 0; e < it->n_cones; e++) {
        Cone *c = it->cones + e;
        double d[4] = {goal - second * (c->ds[0] * c->dy[0] + tail(c->ds, c->dy))};
        for (int i = 1; i < 4; i++) d[i] = -second * (c->ds[0] * c->dy[i] + c->dy[0] * c->ds[i]);
        double head = (c->v[0] * d[0] - tail(c->v, d)) / determinant(c->v);
        for (int i = 0; i < 4; i++) {
            double quotient = i ? (d[i] - head * c->v[i]) / c->v[0] : head;
            c->target[i] = quotient - c->v[i];
            load[it->n_meters + 4 * e + i] = quotient - c->scaled_gap[i];
        }
    }
}

/* 1 / the longest step along d that keeps v in the cone. */
static inline double cone_reach(const double *v, double det, const double *d) {
    double a = (v[0] * d[0] - tail(v, d)) / det, b = (d[0] * d[0] - tail(d, d)) / det;
    return sqrt(a * a > b ? a * a - b : 0) - a;
}

static inline double larger(double a, double b) { return a > b ? a : b; }

/* Complete the step from J Δx. out = (1 / longest step, then the total complementarity as a
   polynomial in the step length). */
API void complete_step(Iterate *it, const double *change, double *out, double k) {
    double reach = 0, now = 0, slope = 0, bend = 0;
    for (int64_t i = 0; i < it->n_meters; i++) {
        Meter *m = it->meters + i;
        double up = k - m->force, down = k + m->force;
        double d = m->d_force = it->weights[i] * (change[i] - m->pull_over + m->pull_under);
        double rise = d / up, fall = -d / down;
        m->d_over = m->pull_over + m->over * rise;
        m->d_under = m->pull_under + m->under * fall;
        reach = larger(reach, larger(rise, fall));
        reach = larger(reach, larger(-m->d_over / m->over, -m->d_under / m->under));
        now += m->over * up + m->under * down;
        slope += m->d_over * up + m->d_under * down + (m->under - m->over) * d;
        bend += (m->d_under - m->d_over) * d;
    }
    for (int64_t e = 0; e < it->n_cones; e++) {
        Cone *c = it->cones + e;
        for (int i = 0; i < 4; i++) {
            c->ds[i] = change[it->n_meters + 4 * e + i] + c->scaled_gap[i];
            c->dy[i] = c->target[i] - c->ds[i];
            now += c->v[i] * c->v[i], slope += c->v[i] * c->target[i], bend += c->ds[i] * c->dy[i];
        }
        double det = determinant(c->v);
        reach = larger(reach, larger(cone_reach(c->v, det, c->ds), cone_reach(c->v, det, c->dy)));
    }
    out[0] = reach, out[1] = now, out[2] = slope, out[3] = bend;
}

API void advance(Iterate *it, double length) {
    for (int64_t i = 0; i < it->n_meters; i++) {
        Meter *m = it->meters + i;
        m->force += length * m->d_force;
        m->over += length * m->d_over, m->under += length * m->d_under;
    }
    for (int64_t e = 0; e < it->n_cones; e++) {
        Cone *c = it->cones + e;
        double ds[4], dy[4];
        scale(c, 1, c->ds, ds), scale(c, -1, c->dy, dy);
        for (int i = 0; i < 4; i++)
            c->s[i] += length * ds[i], c->y[i] += length * dy[i], c->gap[i] *= 1 - length;
    }
}
