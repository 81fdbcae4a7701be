/* The joint covariance of a few neighbouring rows, at a cost that does not grow with the grid. */
#include "kernels.h"

/* Merge two ascending lists. */
static int unite(const int32_t *a, int n_a, const int32_t *b, int n_b, int32_t *out) {
    int i = 0, j = 0, n = 0;
    while (i < n_a || j < n_b) {
        int32_t next = j == n_b || (i < n_a && a[i] < b[j]) ? a[i] : b[j];
        i += i < n_a && a[i] == next, j += j < n_b && b[j] == next;
        out[n++] = next;
    }
    return n;
}

static inline void add_product(Few *c, const double *x, const double *y) {
    for (int a = 0; a < FEW; a++)
        for (int b = 0; b < FEW; b++) c[a][b] += x[a] * y[b];
}

static int scatter(const Rows *j, const double *data, const int32_t *members, int count, Few *x,
                   int32_t *active) {
    int n = 0;
    for (int m = 0; m < count; m++)
        for (int p = j->start[members[m]]; p < j->start[members[m] + 1]; p++) {
            int32_t variable = j->column[p], at = n;
            x[variable][m] = data[p];
            while (at && active[at - 1] > variable) at--;
            if (at && active[at - 1] == variable) continue;
            memmove(active + at + 1, active + at, sizeof(int32_t) * (n++ - at));
            active[at] = variable;
        }
    return n;
}

/* c = J G⁻¹ Jᵀ on `count` ≤ FEW rows. The rows are eliminated forward until all that is left of
   them lies in one panel, where the selected inverse z is known. `x` (one Few for each variable)
   must be zero and is left so; `lists` has room for twice the variables. */
WIDE void joint_covariance(const Factor *f, const Rows *j, const double *data, const double *z,
                      const int32_t *members, int count, Few *x, int32_t *lists, Few *c) {
    int32_t *active = lists;
    int n = scatter(j, data, members, count, x, active);
    memset(c, 0, sizeof(Few) * FEW);
    for (int turn = 1; n; turn ^= 1) {
        int panel = f->panel_of[active[0]], skip = active[0] - f->first[panel], h = height(f, panel);
        const int32_t *rows = f->rows + f->row_start[panel];
        int32_t *merged = lists + turn * f->size;
        int total = unite(active, n, rows + skip, h - skip, merged), w = width(f, panel);
        if (total == h - skip) break;
        for (int k = skip; k < w; k++) {
            const double *column = f->values + column_start(f, rows[k]);
            Few y;
            for (int m = 0; m < FEW; m++) y[m] = x[rows[k]][m] * column[k], x[rows[k]][m] = 0;
            add_product(c, y, y);
            for (int i = k + 1; i < h; i++)
                for (int m = 0; m < FEW; m++) x[rows[i]][m] -= column[i] * y[m];
        }
        active = merged + (w - skip), n = total - (w - skip);
    }
    for (int a = 0; a < n; a++) {
        int panel = f->panel_of[active[a]], p = active[a] - f->first[panel];
        const int32_t *rows = f->rows + f->row_start[panel];
        const double *column = z + column_start(f, active[a]);
        Few sum;
        for (int m = 0; m < FEW; m++) sum[m] = 0.5 * column[p] * x[active[a]][m];
        for (int b = a + 1; b < n; b++) {
            while (rows[p] != active[b]) p++;
            for (int m = 0; m < FEW; m++) sum[m] += column[p] * x[active[b]][m];
        }
        add_product(c, x[active[a]], sum), add_product(c, sum, x[active[a]]);
        memset(x[active[a]], 0, sizeof(Few));
    }
}
