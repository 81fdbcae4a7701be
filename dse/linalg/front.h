/* One separator of front.py. A matrix is stored in strips of SIDE rows, each strip by columns. */
#include "scratch.h"
#include "tiles.h"

typedef struct {
    int64_t count;
    const int32_t *row; /* of each of its variables, in the front */
} Child;

/* The n variables to eliminate are rows 0 … n − 1, and the m others follow from row `width`. */
typedef struct {
    int64_t n, m, width, size; /* the last two are whole strips; rows that hold nothing are zero */
    Child child[2];
    Piece *l;      /* L over K, with `width` columns and nothing on or above the diagonal */
    double *scale; /* 1 / pivot, or 0 for a lost one */
} Front;

static inline Piece *strip(Piece *matrix, int64_t columns, int64_t row) {
    return matrix + row / SIDE * columns;
}
