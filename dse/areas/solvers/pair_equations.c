/* Assembling, factoring and solving the equations of pair_equations.py. */
#include "pair_equations.h"

#define UNROLLED _Pragma("GCC unroll 8")

API void place_pair_entries(const Pairs *pairs, const Blocks *blocks) {
    for (int64_t e = 0; e < pairs->n_pairs; e++) {
        const int32_t *at = pairs->pair_at + OF_PAIR * e;
        int32_t *place = pairs->places + PLACES * e;
        for (int i = 0; i < (at[OF_ENDS] < 0 ? OF_ENDS : OF_PAIR); i++)
            for (int j = 0; j <= i; j++) *place++ = block_place(blocks, at[i], at[j]);
    }
}

static inline int border_at(const Blocks *b, int k) {
    return TALL * ((int)b->n_interior + k / SIDE) + k % SIDE;
}

/* Where entry (i, j) of the border lies, for i ≥ j, counted from the border's first block. */
static inline int64_t border_place(const Blocks *b, int i, int j) {
    int64_t block = b->start[b->n_interior + j / SIDE] - b->start[b->n_interior] + i / SIDE - j / SIDE;
    return (block * SIDE + j % SIDE) * TALL + i % SIDE;
}

/* q has its pairs and blocks, and room for a factor. `penalty` is added on the shared entries, unless
   it is NULL. Returns 0, UNSUITABLE or SHORT_OF_ROOM. */
int open_equations(Equations *q, const Sparse *matrix, const double *penalty, Scratch *scratch) {
    const Blocks *b = q->blocks;
    int count = (int)q->pairs->n_shared;
    q->corner = reserve_zeros(scratch, b->start[b->n_nodes] - b->start[b->n_interior], sizeof(Block));
    q->by_bus = reserve(scratch, SIDE * q->pairs->n_buses, sizeof(double));
    q->vector = reserve(scratch, TALL * b->n_nodes, sizeof(double));
    q->size = reserve_zeros(scratch, TALL * b->n_nodes, sizeof(double));
    q->slot = reserve(scratch, b->n_nodes, sizeof(int32_t));
    if (is_short(scratch)) return SHORT_OF_ROOM;
    double *corner = (double *)q->corner;
    for (int j = 0; penalty && j < count; j++)
        for (int i = j; i < count; i++) corner[border_place(b, i, j)] = penalty[(int64_t)j * count + i];
    for (int spare = count; spare % SIDE; spare++) corner[border_place(b, spare, spare)] = 1;
    return sort_rows(q, matrix, scratch);
}

/* The diagonal of the buses' variables. One that stands for nothing gets a pivot of its own sign. */
static inline void add_buses(const Equations *q, const double *weights, const double *diagonal) {
    double *values = (double *)q->values, *by_bus = q->by_bus;
    memset(by_bus, 0, sizeof(double) * SIDE * q->pairs->n_buses);
    for (int k = q->n_local; k < q->n_rows; k++)
        by_bus[q->home[k]] += weights[k] * q->multiple[k] * q->multiple[k];
    for (int i = 0; i < q->pairs->n_buses; i++) {
        const int32_t *at = q->pairs->bus_at + SIDE * i;
        const double *weight = by_bus + SIDE * i;
        double *own = values + diagonal_place(q->blocks, at[0]);
        for (int s = 0; s < SQUARE; s++) own[s * (TALL + 1)] = weight[s] > 0 ? -1 / weight[s] : -1;
        if (at[SQUARE] != at[0] + SQUARE) own[SQUARE * (TALL + 1)] = 1;
        q->size[at[SQUARE]] = weight[SQUARE] + diagonal[i];
        values[diagonal_place(q->blocks, at[SQUARE])] += q->size[at[SQUARE]];
    }
}

/* Of the matrix on a pair's two buses, only the rows of their entries of W are not zero. */
static inline double among_ends(const double *near, const double *far, int i, int j) {
    return i == SQUARE ? near[j] : i == SIDE + SQUARE ? far[j] : 0;
}

/* Add a pair's matrix h and its terms in the star rows. Unless they are shared, eliminate its Re W
   and Im W first. Returns the lost pivots. */
static inline int add_pair(const Equations *q, int e, Four *h, const double *diagonal) {
    const int32_t *at = q->pairs->pair_at + OF_PAIR * e, *place = q->pairs->places + PLACES * e;
    double(*star)[3] = q->stars[e], *values = (double *)q->values;
    const double near[] = {star[0][0], star[1][0], h[0][0]};
    const double far[] = {0, 0, h[1][0], star[2][0], star[3][0], h[1][1]};
    double re[OF_PAIR] = {star[0][1], star[1][1], h[2][0], star[2][1], star[3][1], h[2][1],
                          h[2][2] + diagonal[0]};
    double im[OF_PAIR] = {star[0][2], star[1][2], h[3][0], star[2][2], star[3][2], h[3][1],
                          h[3][2], h[3][3] + diagonal[1]};
    q->size[at[SQUARE]] += h[0][0], q->size[at[SIDE + SQUARE]] += h[1][1];
    if (at[OF_ENDS] >= 0) {
        q->size[at[OF_ENDS]] = re[OF_ENDS], q->size[at[OF_ENDS + 1]] = im[OF_ENDS + 1];
        for (int i = 0; i < OF_PAIR; i++)
            for (int j = 0; j <= i; j++)
                values[*place++] += i < OF_ENDS ? among_ends(near, far, i, j) : i == OF_ENDS ? re[j] : im[j];
        return 0;
    }
    double first = re[OF_ENDS] > 0 ? 1 / re[OF_ENDS] : 0, link = im[OF_ENDS] * first;
    double rest = im[OF_ENDS + 1] - link * im[OF_ENDS];
    double second = rest > LOST_PIVOT * im[OF_ENDS + 1] ? 1 / rest : 0;
    Pivot *pivot = q->pivots + e;
    pivot->inverse[0] = first, pivot->inverse[1] = second, pivot->link = link;
    UNROLLED for (int i = 0; i < OF_ENDS; i++) {
        im[i] -= link * re[i];
        double a = pivot->ends[0][i] = re[i] * first, b = pivot->ends[1][i] = im[i] * second;
        UNROLLED for (int j = 0; j <= i; j++)
            values[*place++] += among_ends(near, far, i, j) - a * re[j] - b * im[j];
    }
    return !first + !second;
}

/* Factor JᵀWJ + the 4 × 4 matrices in `by_pair` (which is used up) + diagonal + the penalty, as far as
   node `until`. Returns the lost pivots. */
WIDE int factor_equations(Equations *q, int until, const double *restrict weights,
                          Four (*restrict by_pair)[4], const double *diagonal) {
    const Blocks *b = q->blocks;
    int inside = b->start[b->n_interior], lost = 0;
    memset(q->values, 0, sizeof(Block) * inside);
    memcpy(q->values + inside, q->corner, sizeof(Block) * (b->start[b->n_nodes] - inside));
    add_buses(q, weights, diagonal);
    for (int k = 0; k < q->n_local; k++) {
        Four row = q->local[k], weighted = weights[k] * row, *h = by_pair[q->home[k]];
        for (int i = 0; i < 4; i++) h[i] += row[i] * weighted;
    }
    for (int e = 0; e < q->pairs->n_pairs; e++)
        lost += add_pair(q, e, by_pair[e], diagonal + q->pairs->n_buses + 2 * e);
    return lost + factor_blocks(b, until, q->size, q->values, q->slot);
}

/* Finish x from the factor's vector, where each eliminated pair's entries hold D⁻¹ L⁻¹ of its load. */
static inline void expand(const Pairs *pairs, const Pivot *pivots, const double *restrict vector,
                          double *restrict x) {
    for (int i = 0; i < pairs->n_buses; i++) x[i] = vector[pairs->bus_at[SIDE * i + SQUARE]];
    for (int e = 0; e < pairs->n_pairs; e++) {
        const int32_t *at = pairs->pair_at + OF_PAIR * e;
        double *own = x + pairs->n_buses + 2 * e, re = own[0], im = own[1];
        if (at[OF_ENDS] >= 0) {
            own[0] = vector[at[OF_ENDS]], own[1] = vector[at[OF_ENDS + 1]];
            continue;
        }
        for (int i = 0; i < OF_ENDS; i++)
            re -= pivots[e].ends[0][i] * vector[at[i]], im -= pivots[e].ends[1][i] * vector[at[i]];
        own[0] = re - pivots[e].link * im, own[1] = im;
    }
}

/* In place, on a whole factor. */
WIDE void solve_equations(const Equations *q, double *restrict x) {
    const Pairs *pairs = q->pairs;
    double *restrict vector = q->vector;
    memset(vector, 0, sizeof(double) * TALL * q->blocks->n_nodes);
    for (int i = 0; i < pairs->n_buses; i++) vector[pairs->bus_at[SIDE * i + SQUARE]] = x[i];
    for (int e = 0; e < pairs->n_pairs; e++) {
        const int32_t *at = pairs->pair_at + OF_PAIR * e;
        const Pivot *pivot = q->pivots + e;
        double *own = x + pairs->n_buses + 2 * e;
        if (at[OF_ENDS] >= 0) {
            vector[at[OF_ENDS]] = own[0], vector[at[OF_ENDS + 1]] = own[1];
            continue;
        }
        double re = own[0], im = own[1] - pivot->link * re;
        for (int i = 0; i < OF_ENDS; i++) vector[at[i]] -= pivot->ends[0][i] * re + pivot->ends[1][i] * im;
        own[0] = re * pivot->inverse[0], own[1] = im * pivot->inverse[1];
    }
    forward_blocks(q->blocks, (const Block *)q->values, vector);
    backward_blocks(q->blocks, (int)q->blocks->n_nodes, (const Block *)q->values, vector);
    expand(pairs, q->pivots, vector, x);
}

/* Eliminate all but the shared entries. Returns 0, UNSUITABLE or SHORT_OF_ROOM. */
API int64_t reduce_to_shared(const Pairs *pairs, const Blocks *blocks, const Sparse *matrix,
                             const double *weights, double *by_pair, const double *diagonal,
                             double *values, double *pivots, double *schur, Scratch *scratch) {
    Equations q = {pairs, blocks, .values = (Block *)values, .pivots = (Pivot *)pivots};
    double *sorted = reserve(scratch, matrix->count, sizeof(double));
    int status = open_equations(&q, matrix, NULL, scratch), count = (int)pairs->n_shared;
    if (status) return status;
    for (int k = 0; k < q.n_rows; k++) sorted[k] = weights[q.source[k]];
    factor_equations(&q, (int)blocks->n_interior, sorted, (Four(*)[4])by_pair, diagonal);
    const double *corner = (double *)(q.values + blocks->start[blocks->n_interior]);
    for (int64_t j = 0; j < count; j++)
        for (int i = (int)j; i < count; i++)
            schur[j * count + i] = schur[(int64_t)i * count + j] = corner[border_place(blocks, i, (int)j)];
    return 0;
}

/* The x that goes with these shared entries when nothing else is loaded. x and `vector` come zeroed. */
API void follow_shared(const Pairs *pairs, const Blocks *blocks, const double *values,
                       const double *pivots, const double *shared, double *vector, double *x) {
    for (int k = 0; k < pairs->n_shared; k++) vector[border_at(blocks, k)] = shared[k];
    backward_blocks(blocks, (int)blocks->n_interior, (const Block *)values, vector);
    expand(pairs, (const Pivot *)pivots, vector, x);
}
