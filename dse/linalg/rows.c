/* Products with a sparse matrix J whose pattern is fixed, and the assembly of JᵀWJ. */
#include "kernels.h"

static int32_t position(const Factor *f, int a, int b) {
    int column = a < b ? a : b, row = a < b ? b : a, panel = f->panel_of[column];
    const int32_t *rows = f->rows + f->row_start[panel], *low = rows;
    for (int span = height(f, panel); span > 1; span -= span / 2)
        low += low[span / 2] <= row ? span / 2 : 0;
    return (int32_t)(column_start(f, column) + (low - rows));
}

/* Flag each row that has the same columns as the one before it. The two share their pairs. */
API void find_repeats(int64_t count, const int32_t *start, const int32_t *column, uint8_t *repeats) {
    for (int64_t k = 1; k < count; k++) {
        int length = start[k + 1] - start[k];
        repeats[k] = length == start[k] - start[k - 1] &&
                     !memcmp(column + start[k], column + start[k - 1], sizeof(int32_t) * length);
    }
}

API void place_pairs(const Factor *f, const Rows *j, const uint8_t *repeats) {
    for (int64_t k = 0; k < j->count; k++) {
        if (repeats[k]) continue;
        int32_t *pair = j->pairs + j->pair_start[k];
        for (int p = j->start[k]; p < j->start[k + 1]; p++)
            for (int q = j->start[k]; q <= p; q++) *pair++ = position(f, j->column[p], j->column[q]);
    }
}

/* Add JᵀWJ, over the first `count` rows, to the factor's storage. */
API void assemble(const Factor *f, const Rows *j, int64_t count, const double *data,
                  const double *weight) {
    double *restrict values = f->values;
    for (int64_t k = 0; k < count; k++) {
        int length = j->start[k + 1] - j->start[k];
        const int32_t *pair = j->pairs + j->pair_start[k];
        const double *x = data + j->start[k], *y = x;
        double wx = weight[k], wy = 0;
        if (length && k + 1 < count && j->pair_start[k + 1] == j->pair_start[k])
            y = data + j->start[++k], wy = weight[k];
        for (int p = 0; p < length; p++) {
            double a = wx * x[p], b = wy * y[p];
            for (int q = 0; q <= p; q++) values[*pair++] += a * x[q] + b * y[q];
        }
    }
}

/* Each row's J z Jᵀ. */
API void row_variances(const Rows *j, const double *data, const double *z, double *out) {
    for (int64_t k = 0; k < j->count; k++) {
        const int32_t *pair = j->pairs + j->pair_start[k];
        const double *x = data + j->start[k];
        double total = 0;
        for (int p = 0; p < j->start[k + 1] - j->start[k]; p++) {
            double sum = 0;
            for (int q = 0; q < p; q++) sum += z[*pair++] * x[q];
            total += x[p] * (2 * sum + z[*pair++] * x[p]);
        }
        out[k] = total;
    }
}

/* Add a dense symmetric matrix on the columns of row k. */
API void add_block(const Factor *f, const Rows *j, int64_t k, const double *block) {
    const int32_t *pair = j->pairs + j->pair_start[k];
    for (int64_t p = 0, n = j->start[k + 1] - j->start[k]; p < n; p++)
        for (int q = 0; q <= p; q++) f->values[*pair++] += block[p * n + q];
}

API void read_block(const Rows *j, int64_t k, const double *z, double *block) {
    const int32_t *pair = j->pairs + j->pair_start[k];
    for (int64_t p = 0, n = j->start[k + 1] - j->start[k]; p < n; p++)
        for (int q = 0; q <= p; q++) block[p * n + q] = block[q * n + p] = z[*pair++];
}

/* out = J x */
API void times(int64_t count, const int32_t *start, const int32_t *column, const double *data,
               const double *x, double *out) {
    for (int64_t k = 0; k < count; k++) {
        double sum = 0;
        for (int p = start[k]; p < start[k + 1]; p++) sum += data[p] * x[column[p]];
        out[k] = sum;
    }
}

/* out += Jᵀ y */
API void transposed_times(int64_t count, const int32_t *start, const int32_t *column,
                          const double *data, const double *y, double *out) {
    for (int64_t k = 0; k < count; k++)
        for (int p = start[k]; p < start[k + 1]; p++) out[column[p]] += data[p] * y[k];
}
