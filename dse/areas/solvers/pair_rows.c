/* Sorting a matrix's rows into those on one pair and those at one bus, and products with them. */
#include "pair_equations.h"

#define ROUNDING 1e-12

/* Whether row k is some multiple of row `model`. */
static int is_multiple(const Sparse *a, int k, int model, double *multiple) {
    int length = a->start[k + 1] - a->start[k], top = 0;
    const double *x = a->data + a->start[k], *y = a->data + a->start[model];
    if (length != a->start[model + 1] - a->start[model]) return 0;
    for (int i = 0; i < length; i++) {
        if (a->column[a->start[k] + i] != a->column[a->start[model] + i]) return 0;
        if (fabs(y[i]) > fabs(y[top])) top = i;
    }
    *multiple = x[top] / y[top];
    for (int i = 0; i < length; i++)
        if (!(fabs(x[i] - *multiple * y[i]) <= ROUNDING * fabs(x[i]))) return 0;
    return 1;
}

/* Row k starts with a bus, and goes on over that bus's pairs. Returns its variable, or −1.
   `models` has, by bus variable, one more than the row that it stands for. */
static int take_star(Equations *q, const Sparse *a, int k, int32_t *models, double *multiple) {
    int n = (int)q->pairs->n_buses, first = a->start[k], bus = a->column[first], star = 0;
    if (bus >= n) return -1;
    *multiple = a->data[first];
    if (a->start[k + 1] == first + 1) return SIDE * bus + SQUARE;
    for (; star < SQUARE && models[SIDE * bus + star]; star++)
        if (is_multiple(a, k, models[SIDE * bus + star] - 1, multiple)) return SIDE * bus + star;
    if (star == SQUARE) return -1;
    for (int p = first + 1; p < a->start[k + 1]; p++) {
        int entry = a->column[p] - n;
        if (entry < 0) return -1;
        const int32_t *ends = q->pairs->ends + entry / 2 * 2;
        if (ends[0] != bus && ends[1] != bus) return -1;
        double *terms = q->stars[entry / 2][2 * (ends[1] == bus) + star];
        terms[1 + entry % 2] = a->data[p];
        if (p == first + 1) terms[0] = a->data[first];
    }
    models[SIDE * bus + star] = k + 1, *multiple = 1;
    return SIDE * bus + star;
}

/* If row k lies on one pair, write it to `row` and return the pair. Otherwise −1. */
static int take_local(const Pairs *pairs, const Sparse *a, int k, double *row) {
    int last = a->column[a->start[k + 1] - 1] - (int)pairs->n_buses;
    if (last < 0 || a->start[k + 1] - a->start[k] > 4) return -1;
    int pair = last / 2, real = (int)pairs->n_buses + 2 * pair;
    memset(row, 0, sizeof(Four));
    for (int p = a->start[k]; p < a->start[k + 1]; p++) {
        int column = a->column[p], is_far = column == pairs->ends[2 * pair + 1];
        if (column < real && !is_far && column != pairs->ends[2 * pair]) return -1;
        row[column >= real ? 2 + column - real : is_far] = a->data[p];
    }
    return pair;
}

/* The matrix's columns must ascend in each row. Returns 0, UNSUITABLE or SHORT_OF_ROOM. */
int sort_rows(Equations *q, const Sparse *a, Scratch *scratch) {
    int count = q->n_rows = (int)a->count, back = count;
    int32_t *models = reserve_zeros(scratch, SIDE * q->pairs->n_buses, sizeof(int32_t));
    q->source = reserve(scratch, count, sizeof(int32_t));
    q->home = reserve(scratch, count, sizeof(int32_t));
    q->local = reserve(scratch, count, sizeof(Four));
    q->multiple = reserve(scratch, count, sizeof(double));
    q->stars = reserve_zeros(scratch, q->pairs->n_pairs, sizeof(*q->stars));
    if (is_short(scratch)) return SHORT_OF_ROOM;
    q->n_local = 0;
    for (int k = 0; k < count; k++) {
        if (a->start[k] == a->start[k + 1]) return UNSUITABLE;
        int home = take_local(q->pairs, a, k, (double *)(q->local + q->n_local));
        int row = home >= 0 ? q->n_local++ : --back;
        if (home < 0) home = take_star(q, a, k, models, q->multiple + row);
        if (home < 0) return UNSUITABLE;
        q->source[row] = k, q->home[row] = home;
    }
    return 0;
}

/* out = J x, and by_pair = each pair's entries of x. */
WIDE void rows_times(const Equations *q, const double *restrict x, Four *restrict by_pair,
                     double *restrict out) {
    int n = (int)q->pairs->n_buses;
    double *restrict by_bus = q->by_bus;
    for (int i = 0; i < n; i++) by_bus[SIDE * i] = by_bus[SIDE * i + 1] = 0, by_bus[SIDE * i + SQUARE] = x[i];
    for (int e = 0; e < q->pairs->n_pairs; e++) {
        const int32_t *ends = q->pairs->ends + 2 * e;
        double own[4] = {x[ends[0]], x[ends[1]], x[n + 2 * e], x[n + 2 * e + 1]};
        by_pair[e] = (Four){own[0], own[1], own[2], own[3]};
        for (int s = 0; s < 4; s++) {
            const double *terms = q->stars[e][s];
            by_bus[SIDE * ends[s / 2] + s % 2] +=
                terms[0] * own[s / 2] + terms[1] * own[2] + terms[2] * own[3];
        }
    }
    for (int k = 0; k < q->n_local; k++) {
        Four terms = q->local[k] * by_pair[q->home[k]];
        out[k] = (terms[0] + terms[2]) + (terms[1] + terms[3]);
    }
    for (int k = q->n_local; k < q->n_rows; k++) out[k] = q->multiple[k] * by_bus[q->home[k]];
}

/* out += Jᵀ load, and the forces in `by_pair`, which is used up. */
WIDE void add_row_loads(const Equations *q, const double *restrict load, Four *restrict by_pair,
                        double *restrict out) {
    int n = (int)q->pairs->n_buses;
    double *restrict by_bus = q->by_bus;
    memset(by_bus, 0, sizeof(double) * SIDE * n);
    for (int k = 0; k < q->n_local; k++) by_pair[q->home[k]] += load[k] * q->local[k];
    for (int k = q->n_local; k < q->n_rows; k++) by_bus[q->home[k]] += load[k] * q->multiple[k];
    for (int e = 0; e < q->pairs->n_pairs; e++) {
        const int32_t *ends = q->pairs->ends + 2 * e;
        double own[4] = {by_pair[e][0], by_pair[e][1], by_pair[e][2], by_pair[e][3]};
        for (int s = 0; s < 4; s++) {
            const double *terms = q->stars[e][s], force = by_bus[SIDE * ends[s / 2] + s % 2];
            own[s / 2] += force * terms[0], own[2] += force * terms[1], own[3] += force * terms[2];
        }
        out[ends[0]] += own[0], out[ends[1]] += own[1];
        out[n + 2 * e] += own[2], out[n + 2 * e + 1] += own[3];
    }
    for (int i = 0; i < n; i++) out[i] += by_bus[SIDE * i + SQUARE];
}
