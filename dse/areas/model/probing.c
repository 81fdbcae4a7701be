/* The first round of the screen (see probing.py), for a load in each lane. */
#include "slopes.h"

#define N_PROBES (LANES - 1) /* lane 0 holds the residuals */

typedef struct {
    int64_t seed;
    const double *residual; /* by row, in σ */
    const double *trust;    /* its weight times σ² */
    const double *sigma;
} Probes;

/* Row k's residual and its random signs, times `by`. The mixing constants are SplitMix64's. */
static inline void draw(const Probes *probes, int64_t k, double by, Quad *load) {
#define SIGNS_OF(n) {n & 1 ? 1 : -1, n & 2 ? 1 : -1, n & 4 ? 1 : -1, n & 8 ? 1 : -1}
#define FOUR_FROM(n) SIGNS_OF((n)), SIGNS_OF((n + 1)), SIGNS_OF((n + 2)), SIGNS_OF((n + 3))
    static const Quad SIGNS[16] = {FOUR_FROM(0), FOUR_FROM(4), FOUR_FROM(8), FOUR_FROM(12)};
    uint64_t bits = (uint64_t)probes->seed + (uint64_t)(k + 1) * 0x9e3779b97f4a7c15u;
    bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9u;
    bits = (bits ^ bits >> 27) * 0x94d049bb133111ebu;
    double size = by * sqrt(probes->trust[k]);
    EACH_QUAD load[q] = size * SIGNS[bits >> (60 - 4 * q) & 15];
    double residual = by * probes->trust[k] * probes->residual[k];
    load[0] = (Quad){residual, load[0][1], load[0][2], load[0][3]};
}

/* x += Hᵀ load */
WIDE API void load_probes(const Probes *probes, const Rows *j, const double *data, Lanes *x) {
    for (int64_t k = 0; k < j->count; k++) {
        const int32_t *column = j->column;
        Lanes load;
        draw(probes, k, 1 / probes->sigma[k], load);
        for (int p = j->start[k], end = j->start[k + 1]; p < end; p++)
            add_multiple(data[p], load, x[column[p]]);
    }
}

/* left = load − K load, given the state's response x. */
WIDE API void leave_probes(const Probes *probes, const Rows *j, const double *data, const Lanes *x,
                           Lanes *left) {
    for (int64_t k = 0; k < j->count; k++) {
        Lanes load, fitted = {{0}};
        double by = probes->trust[k] / probes->sigma[k];
        draw(probes, k, 1, load);
        add_row_times(j, data, k, x, fitted);
        EACH_QUAD left[k][q] = load[q] - by * fitted[q];
    }
}

/* Aᵀ left, for two neighbouring entries of the n-th element. */
static inline void pull(const Slopes *a, int64_t n, int entry, const Lanes *left, Quad *u,
                        Quad *v) {
    EACH_QUAD u[q] = v[q] = (Quad){0};
    for (int p = a->start[n]; p < a->start[n + 1]; p++) {
        add_multiple(a->slope[p][entry], left[a->row[p]], u);
        add_multiple(a->slope[p][entry + 1], left[a->row[p]], v);
    }
}

static inline double pull_one(const Slopes *a, int64_t n, int entry, const Lanes *left, int lane) {
    double sum = 0;
    for (int p = a->start[n]; p < a->start[n + 1]; p++)
        sum += a->slope[p][entry] * LANE(left[a->row[p]], lane);
    return sum;
}

/* Every force on the chosen elements. */
WIDE API void pull_all(const Slopes *a, int64_t count, const int64_t *chosen, const Lanes *left,
                       Lanes *forces) {
    for (int64_t k = 0; k < count; k++, forces += N_ENTRIES) {
        memset(forces, 0, sizeof(Lanes) * N_ENTRIES);
        for (int p = a->start[chosen[k]]; p < a->start[chosen[k] + 1]; p++)
            for (int entry = 0; entry < N_ENTRIES; entry++)
                add_multiple(a->slope[p][entry], left[a->row[p]], forces[entry]);
    }
}

/* What the probes tell of each element. */
typedef struct {
    const uint8_t *has_tap;
    const double *prior;
    Entries *g;
    Entries *s;   /* the diagonal of S, with S[ACTIVE][REACTIVE] in the place of the charging */
    double *gain; /* of a free series flow */
} Probed;

#define CROSS CHARGING

/* The mean of u v over the probes. */
static inline double mean_product(const Quad *u, const Quad *v) {
    Quad sum = u[0] * v[0] * (Quad){0, 1, 1, 1};
    for (int q = 1; q < LANES / 4; q++) sum += u[q] * v[q];
    return ((sum[0] + sum[2]) + (sum[1] + sum[3])) * (1.0 / N_PROBES);
}

/* The inverse of an element's S for the series flow. */
typedef struct { double active, cross, reactive; } Softness;

static inline Softness softness(const Probed *probed, int64_t k) {
    const double *s = probed->s[k];
    double a = s[ACTIVE] + probed->prior[k], d = s[REACTIVE] + probed->prior[k], b = s[CROSS];
    double determinant = a * d - b * b, least = 1e-12 * a * d;
    double scale = 1 / (determinant > least ? determinant : least);
    return (Softness){d * scale, -b * scale, a * scale};
}

WIDE API void note_probes(const Slopes *a, const Lanes *left, const Probed *probed) {
    for (int64_t n = 0; n < a->count; n++) {
        int64_t k = a->element[n];
        double *g = probed->g[k], *s = probed->s[k];
        for (int entry = ACTIVE; entry <= (probed->has_tap[k] ? RATIO : ACTIVE); entry += RATIO) {
            Lanes u, v;
            pull(a, n, entry, left, u, v);
            g[entry] = u[0][0], g[entry + 1] = v[0][0];
            s[entry] = mean_product(u, u), s[entry + 1] = mean_product(v, v);
            if (entry == ACTIVE) s[CROSS] = mean_product(u, v);
        }
        g[CHARGING] = pull_one(a, n, CHARGING, left, 0);
        Softness soft = softness(probed, k);
        probed->gain[k] = g[ACTIVE] * (soft.active * g[ACTIVE] + 2 * soft.cross * g[REACTIVE]) +
                          soft.reactive * g[REACTIVE] * g[REACTIVE];
    }
}

/* One way of changing an element, by lane. `ease` is tᵀ S⁻¹ t, and the θ that the accepted readings
   would like moves the symptom by `liked`. To explain it costs them its residual squared over
   `ease`, from that θ or from 0, whichever is nearer. */
typedef struct { Lanes ease, liked; } Way;

static inline double cost(const Way *way, const Quad *residual, int lane) {
    double r = LANE(residual, lane), rest = r - LANE(way->liked, lane);
    return fmin(r * r, rest * rest) / fabs(LANE(way->ease, lane));
}

static inline int any_below(const Way *way, const Quad *residual, double limit) {
    Flags any = {0};
    EACH_QUAD {
        Quad r = residual[q], rest = r - way->liked[q], room = limit * way->ease[q];
        any |= (Flags)(r != 0) & ((Flags)(r * r < room) | (Flags)(rest * rest < room));
    }
    return (any[0] | any[1] | any[2] | any[3]) != 0;
}

/* By its series flow and, if it has a tap, by its ratio and its shift. Returns their number. */
static inline int find_ways(const Slopes *a, int64_t n, const Lanes *left, const Probed *probed,
                            Way *ways) {
    int64_t k = a->element[n];
    const double *g = probed->g[k], *s = probed->s[k];
    Softness soft = softness(probed, k);
    Lanes u, v;
    pull(a, n, ACTIVE, left, u, v);
    EACH_QUAD {
        Quad active = soft.active * u[q] + soft.cross * v[q];
        Quad reactive = soft.cross * u[q] + soft.reactive * v[q];
        ways[0].ease[q] = u[q] * active + v[q] * reactive;
        ways[0].liked[q] = g[ACTIVE] * active + g[REACTIVE] * reactive;
    }
    if (!probed->has_tap[k]) return 1;
    double ratio = 1 / (s[RATIO] + 1), shift = 1 / (s[SHIFT] + 1);
    pull(a, n, RATIO, left, u, v);
    EACH_QUAD {
        ways[1].ease[q] = ratio * u[q] * u[q], ways[1].liked[q] = ratio * g[RATIO] * u[q];
        ways[2].ease[q] = shift * v[q] * v[q], ways[2].liked[q] = shift * g[SHIFT] * v[q];
    }
    return 3;
}

typedef struct { double element, lane, cost; Entries t; } Reach;

/* List each wanted element and lane whose symptom it can explain at a cost under `limit`. A
   residual of 0 stands for no symptom. */
WIDE API int64_t find_reach(const Slopes *a, const Lanes *left, const Probed *probed,
                            const uint8_t *wanted, const Quad *residual, double limit,
                            Reach *found) {
    int64_t count = 0;
    for (int64_t n = 0; n < a->count; n++) {
        if (!wanted[a->element[n]]) continue;
        Way ways[3];
        int n_ways = find_ways(a, n, left, probed, ways), any = 0;
        for (int w = 0; w < n_ways; w++) any |= any_below(ways + w, residual, limit);
        for (int lane = 0; any && lane < LANES; lane++) {
            double least = limit;
            for (int w = 0; w < n_ways; w++) least = fmin(least, cost(ways + w, residual, lane));
            if (least == limit || LANE(residual, lane) == 0) continue;
            Reach *one = found + count++;
            one->element = (double)a->element[n], one->lane = lane, one->cost = least;
            for (int entry = 0; entry < N_ENTRIES; entry++)
                one->t[entry] = pull_one(a, n, entry, left, lane);
        }
    }
    return count;
}
