/* How each reading changes with the error θ of an element that it sees, in its σ. */
#include "slopes.h"

enum { FROM_END, TO_END, DROP_MAGNITUDE, DROP_ANGLE };
typedef struct { double re, im; } Complex;

typedef struct {
    int64_t n_branches;
    const int32_t *start, *ends;
    const uint8_t *view, *is_coupler, *has_tap;
    const Complex *tap, *admittance, *shunt_from, *shunt_to; /* by branch */
    const Complex *near, *far, *flow;                        /* by element */
    const Complex *state;
    const Complex *kappa; /* by row, over its σ: a change δS of its flow changes it by Re(κ δS) */
    const double *sigma;
} OperatingPoint;

static inline Complex times(Complex a, Complex b) {
    return (Complex){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}
static inline Complex scaled(Complex a, double by) { return (Complex){a.re * by, a.im * by}; }
static inline Complex conjugate(Complex a) { return (Complex){a.re, -a.im}; }
static inline double square(Complex a) { return a.re * a.re + a.im * a.im; }

/* The power that the shunt at this end of a branch draws. */
static inline Complex charging(const OperatingPoint *at, int64_t k, int end) {
    int bus = at->ends[2 * k + end];
    if (k >= at->n_branches || bus < 0) return (Complex){0, 0};
    double size = square(at->state[bus]) / (end ? 1 : square(at->tap[k]));
    return scaled(conjugate(end ? at->shunt_to[k] : at->shunt_from[k]), size);
}

API void fill_slopes(const OperatingPoint *at, double coupler_voltage, const Slopes *a) {
    for (int64_t n = 0; n < a->count; n++) {
        int64_t k = a->element[n];
        Complex near = at->near[k], none = {0, 0};
        /* By end: how its flow changes with the series flow, and with all the charging. */
        Complex series[2] = {{1, 0}, scaled(times(at->far[k], conjugate(near)), -1 / square(near))};
        Complex drawn[2] = {charging(at, k, FROM_END), charging(at, k, TO_END)};
        if (at->is_coupler[k]) series[FROM_END] = series[TO_END] = none;
        /* Lowering u = v / tap by the share δ takes δ (|u|² y* + S) from one end, and v u* y* δ
           from the flow out of the other. A shift φ lowers it by jφ. */
        Complex current = none;
        if (at->has_tap[k]) current = scaled(conjugate(at->admittance[k]), square(near));
        const uint8_t *view = at->view + at->start[k];
        for (int p = a->start[n]; p < a->start[n + 1]; p++, view++) {
            double *slope = a->slope[p];
            if (*view >= DROP_MAGNITUDE) {
                memset(slope, 0, sizeof(Entries));
                int entry = *view == DROP_ANGLE ? REACTIVE : ACTIVE;
                slope[entry] = coupler_voltage / at->sigma[a->row[p]];
                continue;
            }
            Complex kappa = at->kappa[a->row[p]], through = times(kappa, series[*view]);
            slope[ACTIVE] = through.re, slope[REACTIVE] = -through.im;
            slope[CHARGING] = times(kappa, drawn[*view]).re;
            slope[RATIO] = slope[SHIFT] = 0;
            if (!at->has_tap[k]) continue;
            Complex by_current = times(through, current);
            Complex by_voltage = *view == FROM_END ? times(kappa, at->flow[k]) : none;
            slope[RATIO] = -(by_current.re + by_voltage.re);
            slope[SHIFT] = by_voltage.im - by_current.im;
        }
    }
}
