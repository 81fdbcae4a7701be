/* One reading's value and derivatives. The forms and the columns are defined in model.py. */
#include "../linalg/kernels.h"

enum { POWER, MAGNITUDE, ANGLE, PROJECTION };
#define LEAST_PHASOR 1e-12

/* Complex arrays are (re, im) pairs. */
typedef struct {
    int64_t count;
    const int32_t *start, *column;
    const double *rows;
    const int32_t *form, *at;
    const uint8_t *has_twin; /* the next row is this power turned by 90°, as Q is after P */
} Model;

/* A change d of the row's phasor changes the value by Re(turn × d). A power also depends on its own
   bus directly, by `own` for a unit change of the angle and of the logarithm of the magnitude. */
typedef struct {
    double value;
    Two turn, own;
} Tangent;

static inline Two swapped(Two x) { return (Two){x[1], x[0]}; }

static inline Two product(Two a, Two b) { return a[0] * b + a[1] * (Two){-b[1], b[0]}; }

static inline Tangent tangent_of(const Model *m, int64_t k, int length, const double *state) {
    Two straight = {0, 0}, crossed = {0, 0};
    for (int64_t p = m->start[k], end = p + length; p < end; p++) {
        Two a = TWO(m->rows + 2 * p), v = TWO(state + 2 * m->column[p]);
        straight += a * v, crossed += a * swapped(v);
    }
    double re = straight[0] - straight[1], im = crossed[0] + crossed[1];
    if (m->form[k] == POWER) {
        double c = state[2 * m->at[k]], s = -state[2 * m->at[k] + 1], value = c * re - s * im;
        return (Tangent){value, {c, s}, {c * im + s * re, value}};
    }
    if (m->form[k] == PROJECTION) return (Tangent){re, {1, 0}, {0, 0}};
    double size = sqrt(re * re + im * im), by = 1 / (size > LEAST_PHASOR ? size : LEAST_PHASOR);
    if (m->form[k] == MAGNITUDE) return (Tangent){size, {re * by, -im * by}, {0, 0}};
    return (Tangent){atan2(im, re), {-im * by * by, -re * by * by}, {0, 0}};
}

/* Most rows are flows, with two entries. */
static inline Tangent tangent(const Model *m, int64_t k, const double *state) {
    int length = m->start[k + 1] - m->start[k];
    return length == 2 ? tangent_of(m, k, 2, state) : tangent_of(m, k, length, state);
}

static inline Tangent twin_of(Tangent t) {
    return (Tangent){-t.own[0], {-t.turn[1], t.turn[0]}, {t.own[1], -t.own[0]}};
}

/* Row k's derivatives at its entry p, by the angle and by the logarithm of the magnitude. */
static inline Two slopes(const Model *m, int64_t k, int64_t p, const Tangent *t, const double *state) {
    Two term = product(TWO(m->rows + 2 * p), TWO(state + 2 * m->column[p]));
    Two slope = (Two){-t->turn[1], t->turn[0]} * term[0] - t->turn * term[1];
    return slope + (double)(m->column[p] == m->at[k]) * t->own;
}

static inline double magnitude(const double *state, int64_t entry) {
    return sqrt(state[2 * entry] * state[2 * entry] + state[2 * entry + 1] * state[2 * entry + 1]);
}
