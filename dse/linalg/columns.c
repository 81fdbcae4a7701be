/* Solves with JᵀWJ for a right-hand side in each lane. Variables are in elimination order. */
#include "columns.h"

static inline int is_zero(const Quad *x) {
    Flags any = {0};
    EACH_QUAD any |= (Flags)x[q];
    return !(any[0] | any[1] | any[2] | any[3]);
}

/* x ← diag(sign) L⁻¹ x over the first panels. A sparse x reaches few of them. */
WIDE API void forward_lanes(const Factor *f, int64_t n_panels, Lanes *x) {
    for (int panel = 0; panel < n_panels; panel++) {
        int h = height(f, panel), w = width(f, panel), first = f->first[panel];
        const int32_t *rows = f->rows + f->row_start[panel];
        const double *column = f->values + f->value_start[panel];
        for (int c = 0; c < w; c++, column += h) {
            Quad *own = x[first + c];
            if (is_zero(own)) continue;
            double pivot = column[c], sign = f->sign[first + c];
            Lanes value;
            EACH_QUAD value[q] = -pivot * own[q], own[q] = -sign * value[q];
            for (int i = c + 1; i < h; i++) add_multiple(column[i], value, x[rows[i]]);
        }
    }
}

/* x ← L⁻ᵀ x over the first panels. Two columns at a time share each pass over the rows below. */
WIDE API void backward_lanes(const Factor *f, int64_t n_panels, Lanes *x) {
    for (int panel = (int)n_panels - 1; panel >= 0; panel--) {
        int h = height(f, panel);
        const int32_t *rows = f->rows + f->row_start[panel];
        Lanes *own = x + f->first[panel];
        for (int c = width(f, panel) - 1; c >= 0; c -= 2) {
            const double *right = f->values + f->value_start[panel] + (int64_t)c * h;
            const double *left = c ? right - h : right;
            Lanes u = {{0}}, v = {{0}};
            for (int i = h - 1; i > c; i--) {
                add_multiple(right[i], x[rows[i]], u);
                add_multiple(left[i], x[rows[i]], v);
            }
            EACH_QUAD own[c][q] = u[q] = (own[c][q] - u[q]) * right[c];
            if (c) EACH_QUAD own[c - 1][q] = (own[c - 1][q] - v[q] - left[c] * u[q]) * left[c - 1];
        }
    }
}

/* out = diag(scale) J x on the `chosen` rows, or on all if that is null. */
WIDE API void times_lanes(const Rows *j, const double *data, const Lanes *x, int64_t count,
                          const int64_t *chosen, const double *scale, Lanes *out) {
    for (int64_t k = 0; k < count; k++) {
        Lanes sum = {{0}};
        add_row_times(j, data, chosen ? chosen[k] : k, x, sum);
        double by = scale[k];
        EACH_QUAD out[k][q] = by * sum[q];
    }
}

/* Sparse vectors y over the rows of J: see `Loads`. */
typedef struct {
    int64_t count;
    const int64_t *start, *row;
    const double *value;
    const double *data; /* of J */
    int64_t n_panels, n_interior;
} Loads;

/* x = the half solution for Jᵀ y, with load own[k] in lane k. */
static void eliminate(const Factor *f, const Rows *j, const Loads *y, int64_t count,
                      const int64_t *own, Lanes *x) {
    int any = 0;
    memset(x, 0, sizeof(Lanes) * f->size);
    for (int lane = 0; lane < count; lane++) {
        if (own[lane] < 0 || own[lane] >= y->count) continue;
        for (int64_t k = y->start[own[lane]]; k < y->start[own[lane] + 1]; k++, any = 1)
            for (int p = j->start[y->row[k]]; p < j->start[y->row[k] + 1]; p++)
                LANE(x[j->column[p]], lane) += y->value[k] * y->data[p];
    }
    if (any) forward_lanes(f, y->n_panels, x);
}

/* Fill in the row of `sides` of each column that has a load. `x` is scratch. */
API void reduce_loads(const Factor *f, const Rows *j, const Loads *y, int64_t count,
                      const int64_t *own, Lanes *x, double *sides) {
    int64_t n_boundary = f->size - y->n_interior, column[LANES], load[LANES];
    for (int64_t next = 0; next < count;) {
        int n = 0;
        for (; next < count && n < LANES; next++)
            if (own[next] >= 0) column[n] = next, load[n++] = own[next];
        if (n) eliminate(f, j, y, n, load, x);
        for (int lane = 0; lane < n; lane++)
            for (int64_t i = 0; i < n_boundary; i++)
                sides[column[lane] * n_boundary + i] = LANE(x[y->n_interior + i], lane);
    }
}

/* x = the solutions for up to LANES columns, given a row of `boundary` for each. */
API void solve_loads(const Factor *f, const Rows *j, const Loads *y, int64_t count,
                     const int64_t *own, const double *boundary, Lanes *x) {
    eliminate(f, j, y, count, own, x);
    for (int lane = 0; lane < count; lane++)
        for (int64_t i = y->n_interior; i < f->size; i++) LANE(x[i], lane) = *boundary++;
    backward_lanes(f, y->n_panels, x);
}
