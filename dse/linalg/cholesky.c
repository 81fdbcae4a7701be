/* Supernodal Cholesky that can stop before the last panels, and its solves. */
#include "panels.h"

static inline int factor_panel(double *l, int h, int w, const double *sign, const double *diagonal) {
    int lost = 0;
    for (int c = 0; c < w; c++) {
        double *column = l + c * h, along[WIDEST];
        for (int k = 0; k < c; k++) along[k] = sign[k] * l[k * h + c];
        subtract_columns(h - c, c, l + c, h, along, column + c);
        double pivot = sign[c] * column[c];
        int sound = pivot > LOST_PIVOT * fabs(diagonal[c]);
        double scale = sound ? 1 / sqrt(pivot) : 0, signed_scale = sign[c] * scale;
        lost += !sound;
        for (int i = c + 1; i < h; i++) column[i] *= signed_scale;
        column[c] = scale;
    }
    return lost;
}

/* Three ways to take l diag(sign) lᵀ off the later panels, where l is the r × w part of a panel
   below its own rows. */

static inline void update_singly(const Factor *f, Targets t, int w, const double *l, int h,
                                 const double *sign) {
    for (int j = 0, r = h - w; j < r; j++) {
        double *restrict target = f->values + seek(f, &t, j, 1), along[NARROW];
        for (int k = 0; k < w; k++) along[k] = sign[k] * l[k * h + j];
        for (int i = j; i < r; i++) {
            double sum = along[0] * l[i];
            for (int k = 1; k < w; k++) sum += along[k] * l[k * h + i];
            target[t.place[i]] -= sum;
        }
    }
}

static inline void update_in_pairs(const Factor *f, Targets t, int w, const double *l, int h,
                                   const double *sign) {
    for (int j = 0, r = h - w; j < r; j += 2) {
        double *left = f->values + seek(f, &t, j, 2), *right = left + t.height;
        double a[NARROW], b[NARROW];
        for (int k = 0; k < w; k++) a[k] = sign[k] * l[k * h + j], b[k] = sign[k] * l[k * h + j + 1];
        for (int64_t i = j / 2; i < r / 2; i++) {
            Two x = TWO(l + 2 * i), on_left = a[0] * x, on_right = b[0] * x;
            for (int k = 1; k < w; k++)
                x = TWO(l + k * h + 2 * i), on_left += a[k] * x, on_right += b[k] * x;
            int at = t.place[i];
            TWO(left + at) -= on_left, TWO(right + at) -= on_right;
        }
    }
}

static inline void update_by_blas(const Factor *f, Targets t, int w, const double *l, int h,
                                  const double *sign, int block) {
    int r = h - w;
    double *signed_l = f->work, *product = f->work + r * w;
    for (int k = 0; k < w; k++)
        for (int i = 0; i < r; i++) signed_l[k * r + i] = sign[k] * l[k * h + i];
    for (int top = 0; top < r; top += STRIP) {
        int columns = r - top < STRIP ? r - top : STRIP, n = r - top;
        multiply(f, "NT", n, columns, w, l + top, h, signed_l + top, r, 0, product, n);
        for (int j = top; j < top + columns; j += block) {
            double *left = f->values + seek(f, &t, j, block), *right = left + t.height;
            const double *update = product + (j - top) * n - top;
            for (int i = j / block; i < r / block; i++) {
                int at = t.place[i];
                if (block == 1) left[at] -= update[i];
                else TWO(left + at) -= TWO(update + 2 * i), TWO(right + at) -= TWO(update + n + 2 * i);
            }
        }
    }
}

/* Factor panels [from, to), leaving their Schur complement in the rest. Counts lost pivots. */
WIDE API int64_t factor(const Factor *f, int64_t from, int64_t to, const double *diagonal) {
    int64_t lost = 0;
    for (int panel = (int)from; panel < to; panel++) {
        int h = height(f, panel), w = width(f, panel), paired = f->block == 2;
        double *l = f->values + f->value_start[panel];
        const double *sign = f->sign + f->first[panel], *own = diagonal + f->first[panel];
        Targets t = targets(f, panel);
        /* A constant width lets the compiler unroll. */
        lost += w == 2 ? factor_panel(l, h, 2, sign, own) : factor_panel(l, h, w, sign, own);
        if (paired && w == 2) update_in_pairs(f, t, 2, l + w, h, sign);
        else if (paired && w == 4) update_in_pairs(f, t, 4, l + w, h, sign);
        else if (paired && w == 6) update_in_pairs(f, t, 6, l + w, h, sign);
        else if (paired) update_by_blas(f, t, w, l + w, h, sign, 2);
        else if (w == 1) update_singly(f, t, 1, l + w, h, sign);
        else if (w == 2) update_singly(f, t, 2, l + w, h, sign);
        else if (w == 3) update_singly(f, t, 3, l + w, h, sign);
        else if (w == 4) update_singly(f, t, 4, l + w, h, sign);
        else update_by_blas(f, t, w, l + w, h, sign, 1);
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

static inline void forward_panel(const Factor *f, int panel, int w, int block, double *x) {
    int h = height(f, panel), r = h - w, moves = 0;
    const int32_t *below = f->rows + f->row_start[panel] + w;
    const double *l = f->values + f->value_start[panel];
    double *own = x + f->first[panel], value[WIDEST];
    for (int c = 0; c < w; c++) moves |= own[c] != 0;
    if (!moves) return;
    for (int c = 0; c < w; c++) {
        value[c] = own[c] * l[c * h + c];
        own[c] = f->sign[f->first[panel] + c] * value[c];
        subtract(w - c - 1, value[c], l + c * h + c + 1, own + c + 1);
    }
    if (w == 1) {
        for (int i = 0; i < r; i++) x[below[i]] -= value[0] * l[w + i];
    } else if (w == 2 && block == 1) {
        for (int i = 0; i < r; i++) x[below[i]] -= value[0] * l[w + i] + value[1] * l[h + w + i];
    } else if (w == 2) {
        for (int i = 0; i < r; i += 2)
            TWO(x + below[i]) -= value[0] * TWO(l + w + i) + value[1] * TWO(l + h + w + i);
    } else {
        double *local = f->work;
        for (int i = 0; i < r; i++) local[i] = x[below[i]];
        subtract_columns(r, w, l + w, h, value, local);
        for (int i = 0; i < r; i++) x[below[i]] = local[i];
    }
}

/* x ← diag(sign) L⁻¹ x over panels [from, to). */
WIDE API void forward(const Factor *f, int64_t from, int64_t to, double *x) {
    for (int panel = (int)from; panel < to; panel++) {
        int w = width(f, panel), block = (int)f->block;
        if (w == 1) forward_panel(f, panel, 1, block, x);
        else if (w == 2) forward_panel(f, panel, 2, block, x);
        else forward_panel(f, panel, w, block, x);
    }
}

static inline void backward_panel(const Factor *f, int panel, int w, int block, double *x) {
    int h = height(f, panel), r = h - w;
    const int32_t *below = f->rows + f->row_start[panel] + w;
    const double *l = f->values + f->value_start[panel];
    double *own = x + f->first[panel], rest[WIDEST];
    if (w == 2 && block == 2) {
        Two a = {0, 0}, b = {0, 0};
        for (int i = 0; i < r; i += 2)
            a += TWO(x + below[i]) * TWO(l + w + i), b += TWO(x + below[i]) * TWO(l + h + w + i);
        rest[0] = a[0] + a[1], rest[1] = b[0] + b[1];
    } else if (w <= 2) {
        rest[0] = rest[1] = 0;
        for (int i = 0; i < r; i++)
            for (int c = 0; c < w; c++) rest[c] += x[below[i]] * l[c * h + w + i];
    } else {
        for (int i = 0; i < r; i++) f->work[i] = x[below[i]];
        column_dots(r, w, l + w, h, f->work, rest);
    }
    for (int c = w - 1; c >= 0; c--) {
        double value = own[c] = (own[c] - rest[c]) * l[c * h + c];
        for (int k = 0; k < c; k++) rest[k] += l[k * h + c] * value;
    }
}

/* x ← L⁻ᵀ x over panels [from, to). */
WIDE API void backward(const Factor *f, int64_t from, int64_t to, double *x) {
    for (int panel = (int)to - 1; panel >= from; panel--) {
        int w = width(f, panel), block = (int)f->block;
        if (w == 1) backward_panel(f, panel, 1, block, x);
        else if (w == 2) backward_panel(f, panel, 2, block, x);
        else backward_panel(f, panel, w, block, x);
    }
}
