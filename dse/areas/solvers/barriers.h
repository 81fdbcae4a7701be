/* The row-by-row algebra of the interior-point method, whose equations interior_point.py states.
   Meters and cones are stored LANES at a time, field by field, so that each loop over `l` compiles to
   vector instructions. Sums are kept by lane, so they do not depend on whether it does. */
#include "pair_equations.h"

enum { LANES = 8 };
typedef double Lanes[LANES];
#define EACH_LANE _Pragma("GCC unroll 1") for (int l = 0; l < LANES; l++)

/* Readings' shares of the iterate, and their steps. misfit = force + over − under. */
typedef struct {
    Lanes force, over, under, d_force, d_over, d_under;
} Meters;

/* Cones', with s + gap = B x + d, and the columns of B. w and eta give the Nesterov-Todd scaling W, and
   v = W y = W⁻¹ s. Steps are scaled. */
typedef struct {
    Lanes columns[4][4], s[4], y[4], gap[4], w[4], eta, over_eta, over_w, v[4], over_det, ds[4], dy[4];
} Cones;

/* Of a step: 1 / its greatest length, and the total complementarity as a polynomial in its length. */
typedef struct {
    Lanes reach, now, slope, bend;
} Outlook;

typedef struct {
    double t, x, y, z;
} Vector;

static inline Vector get(const Lanes *a, int l) { return (Vector){a[0][l], a[1][l], a[2][l], a[3][l]}; }

static inline void put(Lanes *a, int l, Vector v) {
    a[0][l] = v.t, a[1][l] = v.x, a[2][l] = v.y, a[3][l] = v.z;
}

static inline Vector plus(Vector a, double k, Vector b) {
    return (Vector){a.t + k * b.t, a.x + k * b.x, a.y + k * b.y, a.z + k * b.z};
}

static inline Vector times(double k, Vector a) { return (Vector){k * a.t, k * a.x, k * a.y, k * a.z}; }

static inline double tail(Vector a, Vector b) { return a.x * b.x + a.y * b.y + a.z * b.z; }

static inline double inner(Vector a, Vector b) { return a.t * b.t + tail(a, b); }

static inline double larger(double a, double b) { return a > b ? a : b; }

static inline double smaller(double a, double b) { return a < b ? a : b; }

static inline double determinant(Vector a) {
    double norm = sqrt(tail(a, a));
    return (a.t - norm) * (a.t + norm);
}

/* W a for sign 1, W⁻¹ a for sign −1. */
static inline Vector scaled(const Cones *c, int l, double sign, Vector a) {
    Vector w = get(c->w, l);
    double along = sign * tail(w, a);
    Vector out = plus(a, sign * (a.t + along * c->over_w[l]), w);
    out.t = w.t * a.t + along;
    return times(sign > 0 ? c->eta[l] : c->over_eta[l], out);
}

/* The positive root of r² + b r = mu, with no cancellation and no branch. */
static inline double positive_root(double b, double mu) {
    return 2 * mu / (fabs(b) + sqrt(b * b + 4 * mu)) + (fabs(b) - b) / 2;
}

/* Put the meters on the central path at mu, with these misfits. k is Huber's threshold. */
static inline void centre_meters(Meters *restrict m, const double *restrict misfit, double k, double mu) {
    /* The distance to the nearer bound solves a cubic. Its far-bound term is small, so a few passes
       of the quadratic that remains are enough. */
    Lanes rooms;
    EACH_LANE rooms[l] = k;
    for (int pass = 0; pass < 3; pass++)
        EACH_LANE rooms[l] = smaller(positive_root(fabs(misfit[l]) - k + mu / (2 * k - rooms[l]), mu), k);
    EACH_LANE {
        double r = fabs(misfit[l]), room = rooms[l], is_over = (1 + copysign(1, misfit[l])) / 2;
        double near = larger(r - (k - room) + mu / (2 * k - room), 0.5 * mu / room);
        double far = near + (k - room) - r;
        m->force[l] = copysign(k - room, misfit[l]);
        m->over[l] = is_over * near + (1 - is_over) * far;
        m->under[l] = is_over * far + (1 - is_over) * near;
    }
}

/* Move the cones' s and y onto the central path at mu. `ratio` is a slack's typical size over a
   multiplier's. */
static inline void centre_cones(Cones *c, double mu, double ratio) {
    EACH_LANE {
        Vector slack = get(c->s, l), z = plus(slack, -ratio, get(c->y, l));
        double norm = sqrt(tail(z, z)), over_norm = 0.5 / (norm + 1e-300);
        double high = positive_root(-z.t - norm, mu * ratio), low = positive_root(norm - z.t, mu * ratio);
        Vector s = times((high - low) * over_norm, z), y = times((mu / high - mu / low) * over_norm, z);
        s.t = (high + low) / 2, y.t = (mu / high + mu / low) / 2;
        put(c->s, l, s), put(c->y, l, y), put(c->gap, l, plus(slack, -1, s));
    }
}

/* The meters' weights in the normal matrix. */
static inline void weigh_meters(const Meters *restrict m, double k, double *restrict weight) {
    EACH_LANE {
        double up = k - m->force[l], down = k + m->force[l];
        weight[l] = up * down / (up * down + m->over[l] * down + m->under[l] * up);
    }
}

/* Find the cones' scaling, and the lower triangles of their terms in the normal matrix. */
static inline void weigh_cones(Cones *restrict c, Four (*restrict terms)[4]) {
    Lanes columns[4][4], products[4][4];
    EACH_LANE {
        Vector s = get(c->s, l), y = get(c->y, l);
        double s_size = sqrt(determinant(s)), y_size = sqrt(determinant(y));
        s = times(1 / s_size, s), y = times(1 / y_size, y);
        Vector w = plus(s, -1, y);
        w.t = s.t + y.t;
        w = times(1 / sqrt(2 * (1 + inner(s, y))), w);
        put(c->w, l, w);
        c->eta[l] = sqrt(s_size / y_size), c->over_eta[l] = 1 / c->eta[l];
        c->over_w[l] = 1 / (1 + w.t), c->over_det[l] = 1 / (s_size * y_size);
        put(c->v, l, scaled(c, l, 1, get(c->y, l)));
    }
    for (int j = 0; j < 4; j++) EACH_LANE put(columns[j], l, scaled(c, l, -1, get(c->columns[j], l)));
    for (int i = 0; i < 4; i++)
        for (int j = 0; j <= i; j++)
            EACH_LANE products[i][j][l] = inner(get(columns[i], l), get(columns[j], l));
    EACH_LANE {
        terms[l][0] = (Four){products[0][0][l]};
        terms[l][1] = (Four){products[1][0][l], products[1][1][l]};
        terms[l][2] = (Four){products[2][0][l], products[2][1][l], products[2][2][l]};
        terms[l][3] = (Four){products[3][0][l], products[3][1][l], products[3][2][l], products[3][3][l]};
    }
}

/* The loads for a step toward complementarity `goal`. `second` weighs the product of the last step's
   parts (Mehrotra's correction). What they pull by waits in d_over and d_under. */
static inline void load_meters(Meters *restrict m, const double *restrict weight, double k,
                               double goal, double second, double *restrict load) {
    EACH_LANE {
        double d = second * m->d_force[l], force = m->force[l];
        m->d_over[l] = (goal + d * m->d_over[l]) / (k - force) - m->over[l];
        m->d_under[l] = (goal - d * m->d_under[l]) / (k + force) - m->under[l];
        load[l] = weight[l] * (m->d_over[l] - m->d_under[l]) - force;
    }
}

/* The same, as forces on each pair. The scaled gap waits in ds, and ds + dy in dy. */
static inline void load_cones(Cones *restrict c, double goal, double second, Four *restrict forces) {
    EACH_LANE {
        Vector ds = get(c->ds, l), dy = get(c->dy, l), v = get(c->v, l);
        Vector d = times(-second, plus(times(ds.t, dy), dy.t, ds));
        d.t = goal - second * inner(ds, dy);
        double head = (v.t * d.t - tail(v, d)) * c->over_det[l];
        Vector quotient = times(1 / v.t, plus(d, -head, v));
        quotient.t = head;
        Vector gap = scaled(c, l, -1, get(c->gap, l));
        put(c->ds, l, gap), put(c->dy, l, plus(quotient, -1, v));
        Vector load = scaled(c, l, -1, plus(quotient, -1, gap));
        for (int j = 0; j < 4; j++) forces[l][j] = inner(get(c->columns[j], l), load);
    }
}

/* Complete the step from the change of the misfits. */
static inline void step_meters(Meters *restrict m, const double *restrict weight,
                               const double *restrict change, double k, Outlook *restrict o) {
    EACH_LANE {
        double up = k - m->force[l], down = k + m->force[l], over = m->over[l], under = m->under[l];
        double d = weight[l] * (change[l] - m->d_over[l] + m->d_under[l]);
        double rise = d / up, fall = -d / down;
        double d_over = m->d_over[l] + over * rise, d_under = m->d_under[l] + under * fall;
        m->d_force[l] = d, m->d_over[l] = d_over, m->d_under[l] = d_under;
        double reach = larger(larger(rise, fall), larger(-d_over / over, -d_under / under));
        o->reach[l] = larger(o->reach[l], reach);
        o->now[l] += over * up + under * down;
        o->slope[l] += d_over * up + d_under * down + (under - over) * d;
        o->bend[l] += (d_under - d_over) * d;
    }
}

/* 1 / the longest step along d that keeps v in the cone. */
static inline double cone_reach(Vector v, double over_det, Vector d) {
    double a = (v.t * d.t - tail(v, d)) * over_det, b = (d.t * d.t - tail(d, d)) * over_det;
    return sqrt(fabs(a * a - b)) - a;
}

/* Complete the step from the change of each pair's entries. */
static inline void step_cones(Cones *restrict c, const Four *restrict change, Outlook *restrict o) {
    EACH_LANE {
        Vector moved = times(change[l][0], get(c->columns[0], l));
        for (int j = 1; j < 4; j++) moved = plus(moved, change[l][j], get(c->columns[j], l));
        Vector v = get(c->v, l), both = get(c->dy, l);
        Vector ds = plus(get(c->ds, l), 1, scaled(c, l, -1, moved)), dy = plus(both, -1, ds);
        put(c->ds, l, ds), put(c->dy, l, dy);
        double reach = larger(cone_reach(v, c->over_det[l], ds), cone_reach(v, c->over_det[l], dy));
        o->reach[l] = larger(o->reach[l], reach);
        o->now[l] += inner(v, v), o->slope[l] += inner(v, both), o->bend[l] += inner(ds, dy);
    }
}

static inline void advance_meters(Meters *m, double length) {
    EACH_LANE {
        m->force[l] += length * m->d_force[l];
        m->over[l] += length * m->d_over[l], m->under[l] += length * m->d_under[l];
    }
}

static inline void advance_cones(Cones *c, double length) {
    EACH_LANE {
        put(c->s, l, plus(get(c->s, l), length, scaled(c, l, 1, get(c->ds, l))));
        put(c->y, l, plus(get(c->y, l), length, scaled(c, l, -1, get(c->dy, l))));
        put(c->gap, l, times(1 - length, get(c->gap, l)));
    }
}
