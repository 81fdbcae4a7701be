/* Supernodal Cholesky that can stop before the last panels, its solves, and its selected inverse. */
#include "kernels.h"

/* A pivot below this share of its column's diagonal is rounding error. Its variable is held
   still in solves, and given LOST_VARIANCE in the inverse. */
#define LOST_PIVOT 2e-16
#define LOST_VARIANCE 1e6
#define GEMM_WORK 2000 /* multiplications from which BLAS repays its call */
#define STRIP 32

static void multiply(const Factor *f, const char *turn, int m, int n, int k, const double *a,
                     int lda, const double *b, int ldb, double *c) {
    double one = 1, zero = 0;
    f->gemm("N", turn, &m, &n, &k, &one, a, &lda, b, &ldb, &zero, c, &m);
}

static inline void subtract(int n, double scale, const double *restrict x, double *restrict y) {
    for (int i = 0; i < n; i++) y[i] -= scale * x[i];
}

static inline double dot(int n, const double *x, const double *y) {
    double lane[4] = {0}, rest = 0;
    int i = 0;
    for (; i + 3 < n; i += 4)
        for (int k = 0; k < 4; k++) lane[k] += x[i + k] * y[i + k];
    for (; i < n; i++) rest += x[i] * y[i];
    return (lane[0] + lane[2]) + (lane[1] + lane[3]) + rest;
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

/* Take the finished columns of a panel off column c, four at a time. */
static inline void finish_column(double *l, int h, int c, const double *sign) {
    double *restrict column = l + (int64_t)c * h;
    int k = 0;
    for (; k + 3 < c; k += 4) {
        const double *restrict x = l + k * h;
        double a = sign[k] * x[c], b = sign[k + 1] * x[h + c];
        double d = sign[k + 2] * x[2 * h + c], e = sign[k + 3] * x[3 * h + c];
        for (int i = c; i < h; i++)
            column[i] -= (a * x[i] + b * x[h + i]) + (d * x[2 * h + i] + e * x[3 * h + i]);
    }
    for (; k < c; k++) subtract(h - c, sign[k] * l[k * h + c], l + k * h + c, column + c);
}

static int factor_panel(double *l, int h, int w, const double *sign, const double *diagonal) {
    int lost = 0;
    for (int c = 0; c < w; c++) {
        double *column = l + (int64_t)c * h;
        finish_column(l, h, c, sign);
        double pivot = sign[c] * column[c];
        int sound = pivot > LOST_PIVOT * fabs(diagonal[c]);
        double scale = sound ? 1 / sqrt(pivot) : 0;
        lost += !sound;
        column[c] = scale;
        for (int i = c + 1; i < h; i++) column[i] *= sign[c] * scale;
    }
    return lost;
}

static void update_later_panels(const Factor *f, int panel) {
    int h = height(f, panel), w = width(f, panel), r = h - w;
    const double *l = f->values + f->value_start[panel] + w, *sign = f->sign + f->first[panel];
    const int32_t *below = f->rows + f->row_start[panel] + w, *place = f->place;
    int dense = (int64_t)r * r * w >= GEMM_WORK && w > 2;
    double *signed_l = f->work, *product = f->work + (int64_t)r * w;
    for (int k = 0; dense && k < w; k++)
        for (int i = 0; i < r; i++) signed_l[k * r + i] = sign[k] * l[k * h + i];
    for (int j = 0, top = 0; j < r; j++) {
        double *restrict target = f->values + column_start(f, below[j]);
        locate(f, below, j, r);
        if (dense) {
            if (j % STRIP == 0) {
                int columns = r - j < STRIP ? r - j : STRIP;
                multiply(f, "T", r - j, columns, w, l + j, h, signed_l + j, r, product);
                top = j;
            }
            const double *update = product + (int64_t)(j - top) * (r - top) + j - top;
            if (place[r - 1] - place[j] == r - 1 - j) subtract(r - j, 1, update, target + place[j]);
            else for (int i = j; i < r; i++) target[place[i]] -= update[i - j];
            continue;
        }
        for (int k = 0; k < w; k += 2) {
            const double *x = l + k * h, *y = k + 1 < w ? x + h : x;
            double a = sign[k] * x[j], b = k + 1 < w ? sign[k + 1] * y[j] : 0;
            for (int i = j; i < r; i++) target[place[i]] -= a * x[i] + b * y[i];
        }
    }
}

/* Factor panels [from, to), leaving their Schur complement in the rest. Counts lost pivots. */
WIDE API int64_t factor(const Factor *f, int64_t from, int64_t to, const double *diagonal) {
    int64_t lost = 0;
    for (int panel = (int)from; panel < to; panel++) {
        lost += factor_panel(f->values + f->value_start[panel], height(f, panel), width(f, panel),
                             f->sign + f->first[panel], diagonal + f->first[panel]);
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

/* x ← diag(sign) L⁻¹ x over panels [from, to). */
API void forward(const Factor *f, int64_t from, int64_t to, double *x) {
    for (int panel = (int)from; panel < to; panel++) {
        int h = height(f, panel), w = width(f, panel);
        const int32_t *rows = f->rows + f->row_start[panel];
        const double *column = f->values + f->value_start[panel];
        for (int c = 0; c < w; c++, column += h) {
            if (x[rows[c]] == 0) continue;
            double value = x[rows[c]] * column[c];
            x[rows[c]] = f->sign[rows[c]] * value;
            for (int i = c + 1; i < h; i++) x[rows[i]] -= value * column[i];
        }
    }
}

/* x ← L⁻ᵀ x over panels [from, to). */
WIDE API void backward(const Factor *f, int64_t from, int64_t to, double *x) {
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
   inverse on the later ones. Every sign must be positive. */
WIDE API void invert(const Factor *f, int64_t to, double *z) {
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
