/* The joint covariance of a few neighbouring rows, at a cost that does not grow with the grid.
   The factor's variables must come in pairs. Lists of variables name the first of each. */
#include "kernels.h"

/* Merge an ascending list with every other entry of `rows`. */
static int unite(const int32_t *a, int n_a, const int32_t *rows, int n_rows, int32_t *out) {
    int i = 0, j = 0, n = 0;
    while (i < n_a && j < n_rows) {
        int32_t left = a[i], right = rows[j];
        out[n++] = left < right ? left : right;
        i += left <= right, j += 2 * (right <= left);
    }
    for (; i < n_a; i++) out[n++] = a[i];
    for (; j < n_rows; j += 2) out[n++] = rows[j];
    return n;
}

/* c += xᵀ y, where each has two rows. */
static inline void add_products(Few *restrict c, Few *restrict x, Few *restrict y, int count) {
    for (int a = 0; a < count; a++)
        for (int b = 0; b < FEW; b++) c[a][b] += x[0][a] * y[0][b] + x[1][a] * y[1][b];
}

static int scatter(const Rows *j, const double *data, const int32_t *members, int count, Few *x,
                   int32_t *active) {
    int n = 0;
    for (int m = 0; m < count; m++)
        for (int p = j->start[members[m]]; p < j->start[members[m] + 1]; p += 2) {
            int32_t variable = j->column[p], at = 0;
            x[variable][m] = data[p], x[variable + 1][m] = data[p + 1];
            for (int i = 0; i < n; i++) at += active[i] < variable;
            if (at < n && active[at] == variable) continue;
            for (n++; at < n; at++) {
                int32_t moved = active[at];
                active[at] = variable, variable = moved;
            }
        }
    return n;
}

/* Eliminate the pair at row k of a panel from x, and add half of its share to c. */
static inline void eliminate_pair(const Factor *f, int panel, int k, Few *x, Few *c, int count) {
    int h = height(f, panel);
    const int32_t *rows = f->rows + f->row_start[panel];
    const double *left = f->values + f->value_start[panel] + (int64_t)k * h, *right = left + h;
    Few y[2], half[2], *own = x + rows[k];
    for (int m = 0; m < FEW; m++) {
        y[0][m] = own[0][m] * left[k], y[1][m] = (own[1][m] - left[k + 1] * y[0][m]) * right[k + 1];
        half[0][m] = y[0][m] / 2, half[1][m] = y[1][m] / 2;
    }
    memset(own, 0, 2 * sizeof(Few));
    add_products(c, y, half, count);
    for (int i = k + 2; i < h; i++) {
        double *restrict other = x[rows[i]], a = left[i], b = right[i];
        for (int m = 0; m < FEW; m++) other[m] -= a * y[0][m] + b * y[1][m];
    }
}

/* c = J G⁻¹ Jᵀ on `count` ≤ FEW rows. The rows are eliminated forward until all that is left of
   them lies in one panel, where the selected inverse z is known. `x` (one Few for each variable)
   must be zero and is left so; `lists` has room for twice the variables. */
WIDE void joint_covariance(const Factor *f, const Rows *j, const double *data, const double *z,
                           const int32_t *members, int count, Few *x, int32_t *lists, Few *c) {
    int32_t *active = lists;
    int n = scatter(j, data, members, count, x, active);
    Few half[FEW] = {{0}}; /* c = half + halfᵀ */
    for (int turn = 1; n; turn ^= 1) {
        int panel = f->panel_of[active[0]], skip = active[0] - f->first[panel];
        int left = height(f, panel) - skip, w = width(f, panel);
        int32_t *merged = lists + turn * f->size;
        int total = unite(active, n, f->rows + f->row_start[panel] + skip, left, merged);
        if (2 * total == left) break;
        for (int k = skip; k < w; k += 2) eliminate_pair(f, panel, k, x, half, count);
        active = merged + (w - skip) / 2, n = total - (w - skip) / 2;
    }
    for (int a = 0; a < n; a++) {
        int panel = f->panel_of[active[a]], p = active[a] - f->first[panel];
        const int32_t *rows = f->rows + f->row_start[panel];
        const double *left = z + column_start(f, active[a]), *right = left + height(f, panel);
        Few sum[2], *own = x + active[a];
        for (int m = 0; m < FEW; m++) {
            sum[0][m] = 0.5 * left[p] * own[0][m] + left[p + 1] * own[1][m];
            sum[1][m] = 0.5 * right[p + 1] * own[1][m];
        }
        for (int b = a + 1; b < n; b++) {
            while (rows[p] != active[b]) p += 2;
            const double *u = x[active[b]], *v = u + FEW;
            for (int m = 0; m < FEW; m++) {
                sum[0][m] += left[p] * u[m] + left[p + 1] * v[m];
                sum[1][m] += right[p] * u[m] + right[p + 1] * v[m];
            }
        }
        add_products(half, own, sum, count);
        memset(own, 0, 2 * sizeof(Few));
    }
    for (int a = 0; a < FEW; a++)
        for (int b = 0; b < FEW; b++) c[a][b] = half[a][b] + half[b][a];
}
