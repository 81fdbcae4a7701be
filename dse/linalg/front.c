/* One separator's dense factor, solve and inverse: see front.py.

   Nearly all the arithmetic is `product`. On fronts of a few hundred rows that took 50 to 65% of the
   time of LAPACK, whose copies it spares, and it gives the same bits on every host. */
#include "front.h"

#define LOST_DEVIATION 1e3 /* the root of LOST_VARIANCE in inverse.c */

/* Column c of the packed Schur complement, to be indexed by a row of the front. */
static inline double *outer_column(const Front *f, double *outer, int64_t c) {
    int64_t j = c - f->width;
    return outer + j * f->m - j * (j + 1) / 2 - f->width;
}

static inline void extend_add(const Front *f, Child child, const double *packed, double *outer) {
    int64_t sorted = child.count - 1; /* from here on its rows ascend, as a separator's all do */
    while (sorted > 0 && child.row[sorted - 1] < child.row[sorted]) sorted--;
    for (int64_t j = 0; j < child.count; j++) {
        if (j >= sorted && child.row[j] >= f->width) {
            double *column = outer_column(f, outer, child.row[j]);
            for (int64_t i = j; i < child.count; i++) column[child.row[i]] += *packed++;
            continue;
        }
        for (int64_t i = j; i < child.count; i++) {
            uint32_t a = child.row[i], b = child.row[j], r = a > b ? a : b, c = a > b ? b : a;
            if (c < f->width) f->l[r / SIDE * f->width + c][r % SIDE] += *packed++;
            else outer_column(f, outer, c)[r] += *packed++;
        }
    }
}

/* Columns first … first + SIDE − 1 of L and K. */
static inline void factor_columns(const Front *f, int64_t first, const double *diagonal) {
    Piece *top = strip(f->l, f->width, first), *own = top + first, known[SIDE];
    double *scale = f->scale + first;
    for (int64_t row = first; row < f->size; row += SIDE) {
        Piece *rows = strip(f->l, f->width, row), *tile = rows + first;
        product(first, rows, top, known);
        EACH(j) {
            Held column = plus(load(tile[j]), -1, known[j]);
            for (int k = 0; k < j; k++) column = plus(column, -own[k][j], tile[k]);
            store(column, tile[j]);
            if (row == first) {
                int sound = first + j < f->n && own[j][j] > LOST_PIVOT * fabs(diagonal[first + j]);
                scale[j] = sound ? 1 / sqrt(own[j][j]) : 0;
                memset(own[j], 0, sizeof(double) * (j + 1));
            }
            store(plus((Held){0}, scale[j], tile[j]), tile[j]);
        }
    }
}

/* `diagonal` is that of the areas' own blocks, summed. */
WIDE API void factor_front(const Front *f, const double *left, const double *right,
                            const double *diagonal, double *outer) {
    int64_t end = f->width + f->m;
    memset(f->l, 0, sizeof(double) * f->size * f->width);
    memset(outer, 0, sizeof(double) * (f->m * (f->m + 1) / 2));
    extend_add(f, f->child[0], left, outer), extend_add(f, f->child[1], right, outer);
    for (int64_t first = 0; first < f->width; first += SIDE) factor_columns(f, first, diagonal);
    for (int64_t first = f->width; first < end; first += SIDE)
        for (int64_t row = first; row < end; row += SIDE) {
            Piece tile[SIDE];
            product(f->n, strip(f->l, f->width, row), strip(f->l, f->width, first), tile);
            int is_whole = row > first && row + SIDE <= end;
            for (int j = 0; j < SIDE && first + j < end; j++) {
                double *column = outer_column(f, outer, first + j) + row;
                if (is_whole) store(plus(load(column), -1, tile[j]), column);
                else EACH(i) if (row + i >= first + j && row + i < end) column[i] -= tile[j][i];
            }
        }
}

/* x = L⁻¹ of the sum of the right-hand sides, and below it what goes with the outer rows. */
WIDE API void reduce_front(const Front *f, const double *left, const double *right, double *x) {
    memset(x, 0, sizeof(double) * f->size);
    for (int64_t i = 0; i < f->child[0].count; i++) x[f->child[0].row[i]] += *left++;
    for (int64_t i = 0; i < f->child[1].count; i++) x[f->child[1].row[i]] += *right++;
    for (int64_t row = 0; row < f->size; row += SIDE) {
        const Piece *rows = strip(f->l, f->width, row);
        Held even = load(x + row), odd = {0};
        for (int64_t k = 0; k < row && k < f->width; k += 2)
            even = plus(even, -x[k], rows[k]), odd = plus(odd, -x[k + 1], rows[k + 1]);
        store((Held){even.low + odd.low, even.high + odd.high}, x + row);
        for (int j = 0; row < f->width && j < SIDE; j++) {
            double value = x[row + j] *= f->scale[row + j];
            for (int i = j + 1; i < SIDE; i++) x[row + i] -= rows[row + j][i] * value;
        }
    }
}

/* Each child's solution, from the x of `reduce_front` with the solution in its outer rows. */
WIDE API void expand_front(const Front *f, double *x, double *left, double *right) {
    for (int64_t first = f->width - SIDE; first >= 0; first -= SIDE) {
        const Piece *own = strip(f->l, f->width, first) + first;
        Quad sum[SIDE] = {{0}};
        for (int64_t row = first + SIDE; row < f->size; row += SIDE) {
            const Piece *tile = strip(f->l, f->width, row) + first;
            Held known = load(x + row);
            UNROLLED EACH(j) {
                sum[j] += load(tile[j]).low * known.low + load(tile[j]).high * known.high;
            }
        }
        for (int j = SIDE - 1; j >= 0; j--) {
            double rest = (sum[j][0] + sum[j][1]) + (sum[j][2] + sum[j][3]);
            for (int i = j + 1; i < SIDE; i++) rest += own[j][i] * x[first + i];
            x[first + j] = (x[first + j] - rest) * f->scale[first + j];
        }
    }
    for (int64_t i = 0; i < f->child[0].count; i++) *left++ = x[f->child[0].row[i]];
    for (int64_t i = 0; i < f->child[1].count; i++) *right++ = x[f->child[1].row[i]];
}

/* The inverse of L's diagonal tile at `first`, by columns. */
static inline void invert_tile(const Front *f, int64_t first, Piece *inverse) {
    const Piece *own = strip(f->l, f->width, first) + first;
    EACH(j) {
        EACH(i) inverse[j][i] = i == j;
        for (int k = j; k < SIDE; k++) {
            double scale = f->scale[first + k], lost = first + k < f->n ? LOST_DEVIATION : 0;
            double value = inverse[j][k] *= scale ? scale : lost;
            EACH(i) inverse[j][i] -= own[k][i] * value;
        }
    }
}

/* Takahashi's recurrence for one strip of columns J, given Z on the rows B below them:
   with U = −L_BJ L_JJ⁻¹, Z_BJ = Z_BB U and Z_JJ = L_JJ⁻ᵀ L_JJ⁻¹ + Z_JB U. */
static inline void invert_columns(const Front *f, int64_t first, Piece *z, Piece *u) {
    int64_t below = first + SIDE, count = f->width + f->m - below;
    Piece inverse[SIDE], negated[SIDE], tile[SIDE], *top = strip(z, f->size, first);
    invert_tile(f, first, inverse);
    EACH(j) EACH(k) negated[k][j] = -inverse[j][k];
    for (int64_t row = below; row < f->size; row += SIDE)
        product(SIDE, negated, strip(f->l, f->width, row) + first, u + row);
    for (int64_t row = below; row < f->size; row += SIDE) {
        Piece *rows = strip(z, f->size, row);
        product(count, rows + below, u + below, rows + first);
        transpose(rows + first, top + row);
    }
    product(count, top + below, u + below, tile);
    EACH(j) for (int i = j; i < SIDE; i++) {
        double sum = tile[j][i];
        EACH(k) sum += inverse[i][k] * inverse[j][k];
        top[first + j][i] = top[first + i][j] = sum;
    }
}

static inline void extract(const Front *f, Child child, const Piece *z, double *packed) {
    for (int64_t j = 0; j < child.count; j++) {
        const Piece *column = z + child.row[j];
        for (int64_t i = j; i < child.count; i++) {
            uint32_t row = child.row[i];
            *packed++ = column[row / SIDE * f->size][row % SIDE];
        }
    }
}

/* Each child's block of the inverse Z, given the outer rows' block. */
WIDE API void invert_front(const Front *f, const double *outer, double *left, double *right,
                            Scratch *scratch) {
    Piece *z = reserve(scratch, f->size * f->size / SIDE, sizeof(Piece));
    Piece *u = reserve(scratch, f->size, sizeof(Piece));
    if (is_short(scratch)) return;
    int64_t end = f->width + f->m;
    for (int64_t first = f->width; first < end; first += SIDE)
        for (int64_t row = first; row < end; row += SIDE) {
            Piece *tile = strip(z, f->size, row) + first, *mirror = strip(z, f->size, first) + row;
            int is_whole = row > first && row + SIDE <= end;
            EACH(j) {
                const double *column = outer_column(f, (double *)outer, first + j) + row;
                if (is_whole) store(load(column), tile[j]);
                else EACH(i) tile[j][i] = row + i >= first + j && row + i < end ? column[i] : 0;
            }
            if (row > first) transpose(tile, mirror);
            else EACH(i) for (int j = 0; j < i; j++) tile[i][j] = tile[j][i];
        }
    for (int64_t first = f->width - SIDE; first >= 0; first -= SIDE) invert_columns(f, first, z, u);
    extract(f, f->child[0], z, left), extract(f, f->child[1], z, right);
}
