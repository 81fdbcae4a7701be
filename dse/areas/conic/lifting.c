/* Products of two phasors as rows on the entries of W: see `Lifting.rows`. */
#include "../../linalg/kernels.h"

/* Add to the row [first, end), whose columns ascend. Returns its new end. */
static inline int32_t add(int32_t *columns, double *data, int32_t first, int32_t end, int32_t column,
                          double value) {
    int32_t p = end;
    while (p > first && columns[p - 1] > column) p--;
    if (p > first && columns[p - 1] == column) {
        data[p - 1] += value;
        return end;
    }
    for (int32_t q = end; q > p; q--) columns[q] = columns[q - 1], data[q] = data[q - 1];
    columns[p] = column, data[p] = value;
    return end + 1;
}

/* Bus i is the near end of pairs [pair_start[i], pair_start[i + 1]). The table and the factors are
   complex. Returns the number of entries, or −1 if a product needs a pair that is not kept. */
API int64_t lift_products(int64_t n_buses, const int32_t *pair_start, const int32_t *far,
                          const int32_t *start, const int32_t *bus, const double *table,
                          int64_t count, const int32_t *left, const int32_t *right,
                          const double *factor, int32_t *row_start, int32_t *columns, double *data) {
    int32_t end = row_start[0] = 0;
    for (int64_t k = 0; k < count; row_start[++k] = end)
        for (int32_t a = start[left[k]]; a < start[left[k] + 1]; a++) {
            const double *f = factor + 2 * k, *l = table + 2 * a;
            double re = f[0] * l[0] - f[1] * l[1], im = f[0] * l[1] + f[1] * l[0];
            for (int32_t b = start[right[k]]; b < start[right[k] + 1]; b++) {
                const double *r = table + 2 * b;
                double real = re * r[0] + im * r[1], imaginary = im * r[0] - re * r[1];
                int32_t i = bus[a], j = bus[b], near = i < j ? i : j, pair = pair_start[near];
                if (i == j) {
                    end = add(columns, data, row_start[k], end, i, real);
                    continue;
                }
                while (pair < pair_start[near + 1] && far[pair] != i + j - near) pair++;
                if (pair == pair_start[near + 1]) return -1;
                int32_t column = (int32_t)n_buses + 2 * pair;
                end = add(columns, data, row_start[k], end, column, real);
                end = add(columns, data, row_start[k], end, column + 1, i > j ? imaginary : -imaginary);
            }
        }
    return end;
}
