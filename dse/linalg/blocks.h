/* An LDLᵀ factor whose variables come in threes, so that all its work is on 3 × 3 blocks. */
#ifndef BLOCKS_H
#define BLOCKS_H
#include "kernels.h"

/* Vectors give each node TALL entries, the last of them zero, and so do a block's columns. */
enum { SIDE = 3, TALL = 4 };
/* Four doubles that GCC and Clang add and multiply entry by entry, on any processor. Written as
   loops, these short operations came out scalar and three times as slow. */
typedef double Four __attribute__((vector_size(32), aligned(8)));
typedef Four Block[SIDE];

/* The lower triangle, with nodes in elimination order. An interior node's pivots have the signs
   (−, −, +). The border follows the interior, is dense, and has positive pivots. */
typedef struct {
    int64_t n_nodes, n_interior;
    int32_t *start;        /* by node: its column's blocks, the diagonal one first */
    int32_t *row;          /* by block, ascending in each column */
    int32_t *across_start; /* by node: the blocks left of its diagonal, */
    int32_t *across;       /* each as (block, column) */
} Blocks;

/* Where an entry of the diagonal lies among the blocks' numbers. */
static inline int64_t diagonal_place(const Blocks *b, int at) {
    return (int64_t)b->start[at / TALL] * SIDE * TALL + at % TALL * (TALL + 1);
}

int32_t block_place(const Blocks *b, int i, int j);
int factor_blocks(const Blocks *b, int until, const double *size, Block *values, int32_t *slot);
void forward_blocks(const Blocks *b, const Block *values, double *x);
void backward_blocks(const Blocks *b, int until, const Block *values, double *x);

#endif
