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

/* Copy the `chosen` rows of a complex table with their columns in order, times j where `turned`.
   Column `at` is stored even where its coefficient is zero. */
API void gather_rows(const int32_t *table_start, const int32_t *table_column, const double *table,
                     int64_t count, const int64_t *chosen, const int32_t *at, const uint8_t *turned,
                     int32_t *start, int32_t *column, double *rows) {
    int64_t end = start[0] = 0;
    for (int64_t k = 0; k < count; k++) {
        int64_t last = table_start[chosen[k] + 1];
        int has_own = 0;
        for (int64_t p = table_start[chosen[k]]; p < last || !has_own; p++) {
            int32_t own = p < last ? table_column[p] : at[k];
            Two a = p < last ? TWO(table + 2 * p) : (Two){0, 0};
            int64_t q = end++;
            for (; q > start[k] && column[q - 1] > own; q--)
                column[q] = column[q - 1], TWO(rows + 2 * q) = TWO(rows + 2 * q - 2);
            column[q] = own, TWO(rows + 2 * q) = turned[k] ? (Two){-a[1], a[0]} : a;
            has_own |= own == at[k];
        }
        start[k + 1] = (int32_t)end;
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
