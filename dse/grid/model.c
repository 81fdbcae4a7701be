/* The rows of the measurement model, and the readings' values and derivatives. */
#include "model.h"

/* `jacobian` may be null; `inverse_size` is 1 / |state|. */
API void evaluate(const Model *m, const double *state, const double *inverse_size, double *values,
                  double *jacobian) {
    for (int64_t k = 0; k < m->count; k++) {
        Tangent t = tangent(m, k, state);
        values[k] = t.value;
        for (int64_t p = m->start[k]; jacobian && p < m->start[k + 1]; p++)
            TWO(jacobian + 2 * p) = slopes(m, k, p, &t, state) * (Two){1, inverse_size[m->column[p]]};
    }
}

/* Copy the `chosen` rows of a complex table, each times its `turn`. */
API void gather_rows(const int32_t *table_start, const int32_t *table_column, const double *table,
                     int64_t count, const int64_t *chosen, const double *turn, const int32_t *start,
                     int32_t *column, double *rows) {
    for (int64_t k = 0; k < count; k++)
        for (int64_t q = start[k], p = table_start[chosen[k]]; q < start[k + 1]; q++, p++)
            column[q] = table_column[p], TWO(rows + 2 * q) = product(TWO(turn + 2 * k), TWO(table + 2 * p));
}

API void find_twins(const Model *m, uint8_t *has_twin) {
    for (int64_t k = 0; k + 1 < m->count; k++) {
        int64_t length = m->start[k + 1] - m->start[k];
        int same = m->form[k] == POWER && m->form[k + 1] == POWER && m->at[k] == m->at[k + 1] &&
                   length == m->start[k + 2] - m->start[k + 1];
        for (int64_t p = m->start[k], q = p + length; same && p < m->start[k + 1]; p++, q++)
            same = m->column[p] == m->column[q] && m->rows[2 * q] == -m->rows[2 * p + 1] &&
                   m->rows[2 * q + 1] == m->rows[2 * p];
        has_twin[k] = (uint8_t)same;
    }
}

/* By row: the largest size of a coefficient, the sum of the sizes beside its own bus's, and the own
   bus's coefficient. */
API void row_sizes(const Model *m, double *largest, double *others, double *own) {
    for (int64_t k = 0; k < m->count; k++) {
        largest[k] = others[k] = 0;
        for (int64_t p = m->start[k]; p < m->start[k + 1]; p++) {
            double size = magnitude(m->rows, p);
            largest[k] = size > largest[k] ? size : largest[k];
            if (m->column[p] == m->at[k]) TWO(own + 2 * k) = TWO(m->rows + 2 * p);
            else others[k] += size;
        }
    }
}
