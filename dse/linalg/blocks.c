/* The factor of blocks.h. A finished diagonal block holds the unit triangle of L below its diagonal,
   1 / pivot on it (0 for a lost pivot), and the pivots in its spare row. */
#include "blocks.h"

/* The distinct nodes of a clique's variables. Returns how many. */
static inline int nodes_of(const int32_t *clique, int64_t width, int32_t *nodes) {
    int count = 0;
    for (int i = 0; i < width; i++) {
        int is_new = clique[i] >= 0;
        for (int j = 0; j < count; j++) is_new &= nodes[j] != clique[i] / TALL;
        if (is_new) nodes[count++] = clique[i] / TALL;
    }
    return count;
}

/* The graph of the nodes that share a clique. `start` has n + 2 zeros. `scratch` is by node. */
API void link_nodes(int64_t n, int64_t count, int64_t width, const int32_t *cliques, int32_t *start,
                    int32_t *neighbours, int32_t *scratch) {
    for (int64_t k = 0; k < count; k++)
        for (int size = nodes_of(cliques + k * width, width, scratch), i = 0; i < size; i++)
            start[scratch[i] + 2] += size - 1;
    for (int i = 0; i < n; i++) start[i + 2] += start[i + 1];
    for (int64_t k = 0; k < count; k++)
        for (int size = nodes_of(cliques + k * width, width, scratch), i = 0; i < size; i++)
            for (int j = 0; j < size; j++)
                if (j != i) neighbours[start[scratch[i] + 1]++] = scratch[j];
    int32_t *seen_from = memset(scratch, -1, sizeof(int32_t) * n);
    for (int i = 0, p = 0, kept = 0; i < n; start[++i] = kept)
        for (; p < start[i + 1]; p++)
            if (seen_from[neighbours[p]] != i) seen_from[neighbours[kept++] = neighbours[p]] = i;
}

/* Fill the pattern, given `start` and each column's rows: its diagonal, then the others in any order.
   `next` is scratch, by node. */
API void arrange_blocks(Blocks *b, const int32_t *rows, int32_t *next) {
    int n = (int)b->n_nodes;
    memset(b->across_start, 0, sizeof(int32_t) * (n + 1));
    for (int p = 0; p < b->start[n]; p++) b->across_start[rows[p] + 1]++;
    for (int j = 0; j < n; j++) next[j] = b->across_start[j], b->across_start[j + 1] += next[j] - 1;
    for (int k = 0; k < n; k++)
        for (int p = b->start[k] + 1; p < b->start[k + 1]; p++) b->across[2 * next[rows[p]]++ + 1] = k;
    for (int j = 0; j < n; j++) {
        b->row[b->start[j]] = j, next[j] = b->start[j] + 1;
        for (int p = b->across_start[j]; p < b->across_start[j + 1]; p++)
            b->row[b->across[2 * p] = next[b->across[2 * p + 1]]++] = j;
    }
}

/* Where entry (i, j) or its mirror image lies among the blocks' numbers. */
int32_t block_place(const Blocks *b, int i, int j) {
    int row = i > j ? i : j, column = i > j ? j : i, block = b->start[column / TALL];
    for (int span = b->start[column / TALL + 1] - block; span > 1; span -= span / 2)
        block += b->row[block + span / 2] <= row / TALL ? span / 2 : 0;
    return (block * SIDE + column % TALL) * TALL + row % TALL;
}

static inline double inverse_pivot(double pivot, double sign, double size, int *lost) {
    int sound = sign * pivot > LOST_PIVOT * size;
    *lost += !sound;
    return sound ? 1 / pivot : 0;
}

static inline int finish_node(Block *column, int count, double sign, const double *size) {
    Four *d = column[0];
    int lost = 0;
    double first = inverse_pivot(d[0][0], sign, size[0], &lost);
    double l10 = d[0][1] * first, l20 = d[0][2] * first;
    double middle = d[1][1] - l10 * d[0][1], below = d[1][2] - l20 * d[0][1];
    double second = inverse_pivot(middle, sign, size[1], &lost), l21 = below * second;
    double last = d[2][2] - l20 * d[0][2] - l21 * below;
    double third = inverse_pivot(last, 1, size[2], &lost);
    d[0][3] = d[0][0], d[1][3] = middle, d[2][3] = last;
    d[0][0] = first, d[1][1] = second, d[2][2] = third;
    d[0][1] = l10, d[0][2] = l20, d[1][2] = l21;
    for (int p = 1; p < count; p++) {
        Four x = column[p][0], y = column[p][1] - l10 * x, z = column[p][2] - l20 * x - l21 * y;
        column[p][0] = x * first, column[p][1] = y * second, column[p][2] = z * third;
    }
    return lost;
}

/* Eliminate the first `until` nodes, which leaves their Schur complement in the rest. `size` is what
   each pivot is judged against, and `slot` is scratch, by node. Returns the lost pivots. */
WIDE int factor_blocks(const Blocks *b, int until, const double *size, Block *values, int32_t *slot) {
    const int32_t *start = b->start, *row = b->row;
    int lost = 0;
    for (int j = 0; j < b->n_nodes; j++) {
        for (int p = start[j]; p < start[j + 1]; p++) slot[row[p]] = p;
        for (int a = b->across_start[j]; a < b->across_start[j + 1]; a++) {
            int top = b->across[2 * a], k = b->across[2 * a + 1];
            if (k >= until) break;
            Block u;
            for (int c = 0; c < SIDE; c++) u[c] = values[top][c] * values[start[k]][c][SIDE];
            for (int p = top, end = start[k + 1]; p < end; p++) {
                Four *target = values[slot[row[p]]], x = values[p][0], y = values[p][1], z = values[p][2];
                for (int c = 0; c < SIDE; c++) target[c] -= x * u[0][c] + y * u[1][c] + z * u[2][c];
            }
        }
        if (j < until)
            lost += finish_node(values + start[j], start[j + 1] - start[j],
                                j < b->n_interior ? -1 : 1, size + TALL * j);
    }
    return lost;
}

/* x ← D⁻¹ L⁻¹ x */
WIDE void forward_blocks(const Blocks *b, const Block *restrict values, double *restrict x) {
    for (int k = 0; k < b->n_nodes; k++) {
        const Four *d = values[b->start[k]];
        double *own = x + TALL * k;
        double u = own[0], v = own[1] - d[0][1] * u, w = own[2] - d[0][2] * u - d[1][2] * v;
        own[0] = u * d[0][0], own[1] = v * d[1][1], own[2] = w * d[2][2];
        for (int p = b->start[k] + 1, end = b->start[k + 1]; p < end; p++)
            ((Four *)x)[b->row[p]] -= values[p][0] * u + values[p][1] * v + values[p][2] * w;
    }
}

/* x ← L⁻ᵀ x over the first `until` nodes. */
WIDE void backward_blocks(const Blocks *b, int until, const Block *restrict values,
                          double *restrict x) {
    for (int k = until - 1; k >= 0; k--) {
        Block sums = {{0}};
        for (int p = b->start[k + 1] - 1; p > b->start[k]; p--)
            for (int c = 0; c < SIDE; c++) sums[c] += values[p][c] * ((Four *)x)[b->row[p]];
        const Four *d = values[b->start[k]];
        double *own = x + TALL * k, rest[SIDE];
        for (int c = 0; c < SIDE; c++)
            rest[c] = own[c] - ((sums[c][0] + sums[c][2]) + (sums[c][1] + sums[c][3]));
        own[2] = rest[2];
        own[1] = rest[1] - d[1][2] * own[2];
        own[0] = rest[0] - d[0][2] * own[2] - d[0][1] * own[1];
    }
}
