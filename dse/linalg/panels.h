/* What the factor and its inverse share: small dense products, and the way to later panels. */
#include "kernels.h"

#define NARROW 6 /* the widest panel whose products are written out, and not left to BLAS */
#define STRIP WIDEST /* columns of a panel's symmetric update that are formed at a time */

/* The columns that a panel's lower rows stand for lie in a few later panels, its targets. For each
   target in turn, `places` says where each block of rows, from the first that falls there on,
   stands among the target's rows. */
typedef struct {
    const int32_t *below;
    const uint16_t *next, *place; /* place[i] is that of row below[i × block] */
    int64_t start;                /* of the present target, in `values` */
    int count, height, end;       /* of `below`; the target's, and its last column plus 1 */
} Targets;

static inline Targets targets(const Factor *f, int panel) {
    int w = width(f, panel);
    return (Targets){.below = f->rows + f->row_start[panel] + w,
                     .next = f->places + f->place_start[panel],
                     .count = height(f, panel) - w};
}

/* Move on to column below[j], and return where it starts in `values`. */
static inline int64_t seek(const Factor *f, Targets *t, int j, int block) {
    if (t->below[j] >= t->end) {
        int target = f->panel_of[t->below[j]];
        t->start = f->value_start[target], t->height = height(f, target);
        t->end = f->first[target + 1];
        t->place = t->next - j / block, t->next += (t->count - j) / block;
    }
    return t->start + t->place[j / block] * t->height;
}

/* c ← a b + keep × c, with a or b transposed where `turn` has a T. */
static inline void multiply(const Factor *f, const char *turn, int m, int n, int k, const double *a,
                            int lda, const double *b, int ldb, double keep, double *c, int ldc) {
    double one = 1;
    f->gemm(turn, turn + 1, &m, &n, &k, &one, a, &lda, b, &ldb, &keep, c, &ldc);
}

static inline void subtract(int n, double scale, const double *restrict x, double *restrict y) {
    for (int i = 0; i < n; i++) y[i] -= scale * x[i];
}

/* y ← y − x along, where x has w columns that start h apart. */
static inline void subtract_columns(int n, int w, const double *restrict x, int h,
                                    const double *along, double *restrict y) {
    int k = 0;
    for (; k + 3 < w; k += 4, x += 4 * h) {
        double a = along[k], b = along[k + 1], c = along[k + 2], d = along[k + 3];
        for (int i = 0; i < n; i++)
            y[i] -= (a * x[i] + b * x[h + i]) + (c * x[2 * h + i] + d * x[3 * h + i]);
    }
    for (; k < w; k++, x += h) subtract(n, along[k], x, y);
}

static inline double dot(int n, const double *x, const double *y) {
    Two sum = {0, 0};
    for (int i = 0; i + 1 < n; i += 2) sum += TWO(x + i) * TWO(y + i);
    return sum[0] + sum[1] + (n % 2 ? x[n - 1] * y[n - 1] : 0);
}

/* out ← xᵀ y, where x has w columns that start h apart. */
static inline void column_dots(int n, int w, const double *x, int h, const double *y, double *out) {
    int k = 0;
    for (; k + 3 < w; k += 4, x += 4 * h) {
        Two sum[4] = {{0}};
        for (int i = 0; i + 1 < n; i += 2)
            for (int c = 0; c < 4; c++) sum[c] += TWO(x + c * h + i) * TWO(y + i);
        for (int c = 0; c < 4; c++)
            out[k + c] = sum[c][0] + sum[c][1] + (n % 2 ? x[c * h + n - 1] * y[n - 1] : 0);
    }
    for (; k < w; k++, x += h) out[k] = dot(n, x, y);
}
