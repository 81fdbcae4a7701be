/* A separator's solves for many right-hand sides, SIDE at a time.

   They come and go as rows. Between the two kernels, x holds each SIDE of them as one Piece for each
   row of the front. */
#include "front.h"

static inline int lanes(int64_t count, int64_t first) { return count - first < SIDE ? count - first : SIDE; }

/* As `reduce_front`, but what goes with the outer rows is written to `outer`. x comes as zeros. */
WIDE API void reduce_front_columns(const Front *f, int64_t count, const double *left,
                                   const double *right, double *all, double *outer) {
    Piece *x = (Piece *)all, known[SIDE];
    for (int64_t first = 0; first < count; first += SIDE, x += f->size) {
        for (int lane = 0; lane < lanes(count, first); lane++) {
            for (int64_t i = 0; i < f->child[0].count; i++) x[f->child[0].row[i]][lane] += *left++;
            for (int64_t i = 0; i < f->child[1].count; i++) x[f->child[1].row[i]][lane] += *right++;
        }
        for (int64_t row = 0; row < f->size; row += SIDE) {
            const Piece *rows = strip(f->l, f->width, row);
            product(row < f->width ? row : f->width, x, rows, known);
            EACH(j) {
                Held value = plus(load(x[row + j]), -1, known[j]);
                for (int k = 0; row < f->width && k < j; k++) value = plus(value, -rows[row + k][j], x[row + k]);
                store(value, x[row + j]);
                if (row < f->width) store(plus((Held){0}, f->scale[row + j], x[row + j]), x[row + j]);
            }
        }
        for (int lane = 0; lane < lanes(count, first); lane++)
            for (int64_t i = 0; i < f->m; i++) *outer++ = x[f->width + i][lane];
    }
}

/* Each child's solutions, given those of the outer rows. `turned` has room for `size` Pieces. */
WIDE API void expand_front_columns(const Front *f, int64_t count, double *all, const double *outer,
                                   double *turned, double *left, double *right) {
    Piece *x = (Piece *)all, *column = (Piece *)turned, known[SIDE];
    for (int64_t k = 0; k < count; k++)
        for (int64_t i = 0; i < f->m; i++) x[k / SIDE * f->size + f->width + i][k % SIDE] = *outer++;
    for (int64_t first = f->width - SIDE; first >= 0; first -= SIDE) {
        const Piece *own = strip(f->l, f->width, first) + first;
        int64_t below = first + SIDE;
        for (int64_t row = below; row < f->size; row += SIDE)
            transpose(strip(f->l, f->width, row) + first, column + row);
        for (Piece *y = x; y < x + (count + SIDE - 1) / SIDE * f->size; y += f->size) {
            product(f->size - below, y + below, column + below, known);
            for (int j = SIDE - 1; j >= 0; j--) {
                Held value = plus(load(y[first + j]), -1, known[j]);
                for (int i = j + 1; i < SIDE; i++) value = plus(value, -own[j][i], y[first + i]);
                store(value, y[first + j]);
                store(plus((Held){0}, f->scale[first + j], y[first + j]), y[first + j]);
            }
        }
    }
    for (int64_t k = 0; k < count; k++) {
        const Piece *y = x + k / SIDE * f->size;
        for (int64_t i = 0; i < f->child[0].count; i++) *left++ = y[f->child[0].row[i]][k % SIDE];
        for (int64_t i = 0; i < f->child[1].count; i++) *right++ = y[f->child[1].row[i]][k % SIDE];
    }
}
