/* Several right-hand sides at once. Each takes a lane, and the lanes of a variable or of a row lie
   side by side, so that one pass over a sparse matrix serves them all. */
#include "kernels.h"

#define LANES 16 /* mirrored in columns.py */

/* Four lanes, as GCC and Clang spell a vector. Left to itself, GCC vectorizes across the matrix's
   entries instead, or not at all. Each lane still rounds as a plain double does. */
typedef double Quad __attribute__((vector_size(32), aligned(8), may_alias));
typedef int64_t Flags __attribute__((vector_size(32))); /* what comparing two gives */
typedef Quad Lanes[LANES / 4];
#define EACH_QUAD for (int q = 0; q < LANES / 4; q++)
#define LANE(x, lane) ((double *)(x))[lane]

static inline void add_multiple(double scale, const Quad *x, Quad *y) {
    EACH_QUAD y[q] += scale * x[q];
}

/* sum += row k of J x */
static inline void add_row_times(const Rows *j, const double *data, int64_t k, const Lanes *x,
                                 Quad *sum) {
    for (int p = j->start[k]; p < j->start[k + 1]; p++) add_multiple(data[p], x[j->column[p]], sum);
}
