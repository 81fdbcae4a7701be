/* Each reading's value and derivatives. The forms and the columns are defined in model.py. */
#include "../linalg/kernels.h"

enum { POWER, MAGNITUDE, ANGLE, PROJECTION };
#define LEAST_PHASOR 1e-12

/* Complex arrays are (re, im) pairs. `jacobian` may be null; `inverse_size` is 1 / |state|. */
API void evaluate(int64_t count, const int32_t *start, const int32_t *column, const double *rows,
                  const int32_t *form, const int32_t *at, const double *state,
                  const double *inverse_size, double *values, double *jacobian) {
    for (int64_t k = 0; k < count; k++) {
        double re = 0, im = 0;
        for (int64_t p = start[k]; p < start[k + 1]; p++) {
            const double *a = rows + 2 * p, *v = state + 2 * column[p];
            re += a[0] * v[0] - a[1] * v[1], im += a[0] * v[1] + a[1] * v[0];
        }
        /* A change d of the phasor changes the value by Re((c + j s) d). */
        double c = 1, s = 0, own_re = 0, own_im = 0;
        if (form[k] == POWER) {
            c = state[2 * at[k]], s = -state[2 * at[k] + 1];
            values[k] = own_re = c * re - s * im, own_im = -(c * im + s * re);
        } else if (form[k] == PROJECTION) {
            values[k] = re;
        } else {
            double size = sqrt(re * re + im * im), safe = size > LEAST_PHASOR ? size : LEAST_PHASOR;
            if (form[k] == MAGNITUDE) values[k] = size, c = re / safe, s = -im / safe;
            else values[k] = atan2(im, re), c = -im / (safe * safe), s = -re / (safe * safe);
        }
        for (int64_t p = start[k]; jacobian && p < start[k + 1]; p++) {
            const double *a = rows + 2 * p, *v = state + 2 * column[p];
            double term_re = a[0] * v[0] - a[1] * v[1], term_im = a[0] * v[1] + a[1] * v[0];
            double own = column[p] == at[k];
            jacobian[2 * p] = -(c * term_im + s * term_re + own * own_im);
            jacobian[2 * p + 1] = (c * term_re - s * term_im + own * own_re) * inverse_size[column[p]];
        }
    }
}
