/* Products with a sparse matrix J whose pattern is fixed, and the assembly of JᵀWJ. */
#include "kernels.h"

#define FLOW 4 /* the entries in most rows: an angle and a magnitude at each end of a branch */

/* How many rows from k on have the same columns. */
static inline int run(const Rows *j, int64_t k, int64_t count) {
    int n = 1;
    while (k + n < count && j->pair_start[k + n] == j->pair_start[k]) n++;
    return n;
}

static inline void add_flows(int n, const double *x, const double *weight, const int32_t *pair,
                             double *values) {
    double sum[FLOW][FLOW] = {{0}};
    for (int k = 0; k < n; k++, x += FLOW)
        for (int p = 0; p < FLOW; p++)
            for (int q = 0; q <= p; q++) sum[p][q] += weight[k] * x[p] * x[q];
    for (int p = 0; p < FLOW; p++)
        for (int q = 0; q <= p; q++) values[*pair++] += sum[p][q];
}

/* Add JᵀWJ, over the first `count` rows, to the factor's storage. */
API void assemble(const Factor *f, const Rows *j, int64_t count, const double *data,
                       const double *weight) {
    double *restrict values = f->values;
    for (int64_t k = 0; k < count; k++) {
        int length = j->start[k + 1] - j->start[k];
        const int32_t *pair = j->pairs + j->pair_start[k];
        const double *x = data + j->start[k], *y = x;
        if (length == FLOW) {
            int n = run(j, k, count);
            add_flows(n, x, weight + k, pair, values);
            k += n - 1;
            continue;
        }
        double wx = weight[k], wy = 0;
        if (length && k + 1 < count && j->pair_start[k + 1] == j->pair_start[k])
            y = data + j->start[++k], wy = weight[k];
        for (int p = 0; p < length; p++) {
            double a = wx * x[p], b = wy * y[p];
            for (int q = 0; q <= p; q++) values[*pair++] += a * x[q] + b * y[q];
        }
    }
}

/* x z xᵀ and y z yᵀ, for two rows with the same columns. */
static inline Two two_variances(int length, const int32_t *pair, const double *z, const double *x,
                                const double *y) {
    Two total = {0, 0};
    if (length % 2) total = z[*pair++] * (Two){x[0] * x[0], y[0] * y[0]};
    for (int p = length % 2; p < length; p += 2) { /* two rows of z's triangle at a time */
        const int32_t *next = pair + p + 1;
        Two a = {x[p], y[p]}, b = {x[p + 1], y[p + 1]}, with_a = {0, 0}, with_b = z[next[p]] * a;
        for (int q = 0; q < p; q++) {
            Two other = {x[q], y[q]};
            with_a += z[pair[q]] * other, with_b += z[next[q]] * other;
        }
        total += a * (2 * with_a + z[pair[p]] * a) + b * (2 * with_b + z[next[p + 1]] * b);
        pair = next + p + 2;
    }
    return total;
}

/* Each row's J z Jᵀ. */
API void row_variances(const Rows *j, const double *data, const double *z, double *out) {
    for (int64_t k = 0; k < j->count; k++) {
        int length = j->start[k + 1] - j->start[k];
        int twin = length && k + 1 < j->count && j->pair_start[k + 1] == j->pair_start[k];
        const int32_t *pair = j->pairs + j->pair_start[k];
        const double *x = data + j->start[k], *y = x + twin * length;
        Two both = length == FLOW ? two_variances(FLOW, pair, z, x, y)
                                  : two_variances(length, pair, z, x, y);
        out[k] = both[0], out[k + twin] = both[1];
        k += twin;
    }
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

/* Each column's rows. `column_start` comes as zeros, with one place to spare. */
API void list_by_column(int64_t count, int64_t size, const int32_t *start, const int32_t *column,
                        int32_t *column_start, int32_t *rows) {
    for (int64_t p = 0; p < start[count]; p++) column_start[column[p] + 2]++;
    for (int64_t c = 2; c < size + 2; c++) column_start[c] += column_start[c - 1];
    for (int32_t k = 0; k < count; k++)
        for (int p = start[k]; p < start[k + 1]; p++) rows[column_start[column[p] + 1]++] = k;
}
