/* Supernodal Cholesky that can stop before the last panels, its solves, and its selected inverse. */
#include "kernels.h"

/* A pivot below this share of its column's diagonal is rounding error. Its variable is held
   still in solves, and given LOST_VARIANCE in the inverse. */
#define LOST_PIVOT 2e-16
#define LOST_VARIANCE 1e6
#define GEMM_WORK 2000 /* multiplications from which BLAS repays its call */
#define STRIP 64

static void multiply(const Factor *f, const char *turn, int m, int n, int k, const double *a,
                     int lda, const double *b, int ldb, double *c) {
    double one = 1, zero = 0;
    f->gemm("N", turn, &m, &n, &k, &one, a, &lda, b, &ldb, &zero, c, &m);
}

static inline void subtract(int n, double scale, const double *restrict x, double *restrict y) {
    for (int i = 0; i < n; i++) y[i] -= scale * x[i];
}

static inline double dot(int n, const double *x, const double *y) {
    double even = 0, odd = 0;
    int i = 0;
    for (; i + 1 < n; i += 2) even += x[i] * y[i], odd += x[i + 1] * y[i + 1];
    return even + odd + (i < n ? x[i] * y[i] : 0);
}

/* Set f->place[j..count) to where below[j..count) stand in the panel of column below[j]. */
static inline void locate(const Factor *f, const int32_t *below, int j, int count) {
    int panel = f->panel_of[below[j]];
    if (j && f->panel_of[below[j - 1]] == panel) return;
    const int32_t *rows = f->rows + f->row_start[panel];
    for (int i = j, p = below[j] - f->first[panel]; i < count; i++) {
        while (rows[p] != below[i]) p++;
        f->place[i] = p++;
    }
}

static int factor_panel(double *l, int h, int w, const double *diagonal) {
    int lost = 0;
    for (int c = 0; c < w; c++) {
        double *column = l + (int64_t)c * h;
        for (int k = 0; k < c; k++) subtract(h - c, l[k * h + c], l + k * h + c, column + c);
        int sound = column[c] > LOST_PIVOT * diagonal[c] && column[c] > 0;
        double scale = sound ? 1 / sqrt(column[c]) : 0;
        lost += !sound;
        column[c] = scale;
        for (int i = c + 1; i < h; i++) column[i] *= scale;
    }
    return lost;
}

static void update_later_panels(const Factor *f, int panel) {
    int h = height(f, panel), w = width(f, panel), r = h - w;
    const double *l = f->values + f->value_start[panel] + w;
    const int32_t *below = f->rows + f->row_start[panel] + w, *place = f->place;
    int dense = (int64_t)r * r * w >= GEMM_WORK && w > 2;
    for (int j = 0, top = 0; j < r; j++) {
        double *target = f->values + column_start(f, below[j]);
        locate(f, below, j, r);
        if (dense) {
            if (j % STRIP == 0) {
                top = j;
                multiply(f, "T", r - j, r - j < STRIP ? r - j : STRIP, w, l + j, h, l + j, h, f->work);
            }
            const double *product = f->work + (int64_t)(j - top) * (r - top);
            for (int i = j; i < r; i++) target[place[i]] -= product[i - top];
            continue;
        }
        for (int k = 0; k < w; k += 2) {
            const double *x = l + k * h, *y = k + 1 < w ? x + h : x;
            double a = x[j], b = k + 1 < w ? y[j] : 0;
            for (int i = j; i < r; i++) target[place[i]] -= a * x[i] + b * y[i];
        }
    }
}

/* Factor panels [from, to), leaving their Schur complement in the rest. Counts lost pivots. */
API int64_t factor(const Factor *f, int64_t from, int64_t to, const double *diagonal) {
    int64_t lost = 0;
    for (int panel = (int)from; panel < to; panel++) {
        lost += factor_panel(f->values + f->value_start[panel], height(f, panel), width(f, panel),
                             diagonal + f->first[panel]);
        update_later_panels(f, panel);
    }
    return lost;
}

/* Copy the last `count` columns of `values` out as a symmetric matrix. */
API void read_corner(const Factor *f, const double *values, int64_t count, double *corner) {
    for (int j = 0, base = (int)(f->size - count); j < count; j++) {
        const double *column = values + column_start(f, base + j);
        int top = f->first[f->panel_of[base + j]] - base;
        for (int i = j; i < count; i++) corner[j * count + i] = corner[i * count + j] = column[i - top];
    }
}

API void add_corner(const Factor *f, double *values, int64_t count, const double *corner) {
    for (int j = 0, base = (int)(f->size - count); j < count; j++) {
        double *column = values + column_start(f, base + j);
        int top = f->first[f->panel_of[base + j]] - base;
        for (int i = j; i < count; i++) column[i - top] += corner[j * count + i];
    }
}

/* x ← L⁻¹ x over panels [from, to). */
API void forward(const Factor *f, int64_t from, int64_t to, double *x) {
    for (int panel = (int)from; panel < to; panel++) {
        int h = height(f, panel), w = width(f, panel);
        const int32_t *rows = f->rows + f->row_start[panel];
        const double *column = f->values + f->value_start[panel];
        for (int c = 0; c < w; c++, column += h) {
            if (x[rows[c]] == 0) continue;
            double value = x[rows[c]] *= column[c];
            for (int i = c + 1; i < h; i++) x[rows[i]] -= value * column[i];
        }
    }
}

/* x ← L⁻ᵀ x over panels [from, to). */
API void backward(const Factor *f, int64_t from, int64_t to, double *x) {
    double *local = f->work;
    for (int panel = (int)to - 1; panel >= from; panel--) {
        int h = height(f, panel);
        const int32_t *rows = f->rows + f->row_start[panel];
        for (int i = 0; i < h; i++) local[i] = x[rows[i]];
        for (int c = width(f, panel) - 1; c >= 0; c--) {
            const double *column = f->values + f->value_start[panel] + (int64_t)c * h;
            double rest = dot(h - c - 1, column + c + 1, local + c + 1);
            x[rows[c]] = local[c] = (local[c] - rest) * column[c];
        }
    }
}

/* Takahashi's recurrence: fill `z` with the inverse on the pattern of panels [0, to), given the
   inverse on the later ones. */
API void invert(const Factor *f, int64_t to, double *z) {
    for (int panel = (int)to - 1; panel >= 0; panel--) {
        int h = height(f, panel), w = width(f, panel), r = h - w;
        const int32_t *below = f->rows + f->row_start[panel] + w;
        const double *l = f->values + f->value_start[panel];
        double *own = z + f->value_start[panel], *known = f->work, *product = known + (int64_t)r * r;
        for (int j = 0; j < r; j++) {
            const double *source = z + column_start(f, below[j]);
            locate(f, below, j, r);
            for (int i = j; i < r; i++) known[j * r + i] = known[i * r + j] = source[f->place[i]];
        }
        if ((int64_t)r * r * w >= GEMM_WORK) multiply(f, "N", r, w, r, known, r, l + w, h, product);
        else
            for (int c = 0; c < w; c++)
                for (int i = 0; i < r; i++) product[c * r + i] = dot(r, known + i * r, l + c * h + w);
        for (int c = w - 1; c >= 0; c--) {
            const double *column = l + c * h;
            double *out = own + c * h, scale = column[c];
            for (int i = 0; i < r; i++) out[w + i] = -product[c * r + i];
            for (int k = c + 1; k < w; k++) {
                subtract(r, column[k], own + k * h + w, out + w);
                out[k] = -dot(h - c - 1, own + k * h + c + 1, column + c + 1);
            }
            for (int i = c + 1; i < h; i++) out[i] *= scale;
            for (int k = c + 1; k < w; k++) own[k * h + c] = out[k];
            double rest = dot(h - c - 1, out + c + 1, column + c + 1);
            out[c] = scale ? scale * (scale - rest) : LOST_VARIANCE;
        }
    }
}
