/* Takahashi's recurrence for the inverse on a factor's pattern. */
#include "panels.h"

#define LOST_VARIANCE 1e6 /* of a variable whose pivot was lost */

/* Two ways to put Z l in `out`, where l is the r × w part of a panel below its own rows and Z is the
   inverse on those rows. Columns of l and `out` start h apart. */

static inline void known_times_pair(const Factor *f, Targets t, const double *z, const double *l,
                                    int h, double *out) {
    int r = t.count;
    for (int i = 0; i < r; i += 2) TWO(out + i) = TWO(out + h + i) = (Two){0, 0};
    for (int j = 0; j < r; j += 2) {
        const double *left = z + seek(f, &t, j, 2), *right = left + t.height;
        const double *own = left + t.place[j / 2];
        Two x = TWO(l + j), y = TWO(l + h + j), a = TWO(own), b = {own[1], own[t.height + 1]};
        Two ax = a * x, bx = b * x, ay = a * y, by = b * y;
        for (int i = j / 2 + 1; i < r / 2; i++) {
            Two u = TWO(l + 2 * i), v = TWO(l + h + 2 * i);
            a = TWO(left + t.place[i]), b = TWO(right + t.place[i]);
            ax += a * u, bx += b * u, ay += a * v, by += b * v;
            TWO(out + 2 * i) += a * x[0] + b * x[1], TWO(out + h + 2 * i) += a * y[0] + b * y[1];
        }
        TWO(out + j) += (Two){ax[0] + ax[1], bx[0] + bx[1]};
        TWO(out + h + j) += (Two){ay[0] + ay[1], by[0] + by[1]};
    }
}

static inline void known_times(const Factor *f, Targets t, const double *z, const double *l, int h,
                               int w, double *out, int block) {
    double *strip = f->work;
    for (int top = 0, r = t.count; top < r; top += STRIP) {
        int n = r - top, columns = n < STRIP ? n : STRIP, end = top + columns;
        for (int j = top; j < end; j += block) {
            const double *left = z + seek(f, &t, j, block), *right = left + t.height;
            double *known = strip + (j - top) * n - top;
            for (int i = j / block; i < r / block; i++) {
                int at = t.place[i];
                if (block == 1) known[i] = left[at];
                else TWO(known + 2 * i) = TWO(left + at), TWO(known + n + 2 * i) = TWO(right + at);
            }
        }
        for (int j = 1; j < columns; j++)
            for (int i = 0; i < j; i++) strip[j * n + i] = strip[i * n + j];
        multiply(f, "NN", n, w, columns, strip, n, l + top, h, top > 0, out + top, h);
        if (end < r)
            multiply(f, "TN", columns, w, r - end, strip + columns, n, l + end, h, 1, out + top, h);
    }
}

/* From Z l in the panel's lower rows, finish its columns of the inverse. */
static inline void finish_panel(const double *l, int h, int w, double *own) {
    for (int c = w - 1; c >= 0; c--) {
        const double *column = l + c * h, *later = own + (c + 1) * h;
        double *out = own + c * h, scale = column[c], along[WIDEST];
        int n_later = w - c - 1;
        for (int k = 0; k < n_later; k++) along[k] = -column[c + 1 + k];
        subtract_columns(h - w, n_later, later + w, h, along, out + w);
        column_dots(h - c - 1, n_later, later + c + 1, h, column + c + 1, out + c + 1);
        for (int i = c + 1; i < h; i++) out[i] *= -scale;
        for (int k = c + 1; k < w; k++) own[k * h + c] = out[k];
        out[c] = scale ? scale * (scale - dot(h - c - 1, out + c + 1, column + c + 1)) : LOST_VARIANCE;
    }
}

/* Fill `z` with the inverse on the pattern of panels [0, to), given the inverse on the later ones.
   Every sign must be positive. */
WIDE API void invert(const Factor *f, int64_t to, double *z) {
    for (int panel = (int)to - 1; panel >= 0; panel--) {
        int h = height(f, panel), w = width(f, panel);
        const double *l = f->values + f->value_start[panel];
        double *own = z + f->value_start[panel];
        Targets t = targets(f, panel);
        if (f->block == 1) known_times(f, t, z, l + w, h, w, own + w, 1);
        else if (w >= NARROW) known_times(f, t, z, l + w, h, w, own + w, 2);
        else
            for (int c = 0; c < w; c += 2) known_times_pair(f, t, z, l + c * h + w, h, own + c * h + w);
        if (w == 2) finish_panel(l, h, 2, own);
        else finish_panel(l, h, w, own);
    }
}
