/* The table of admittance.py, in compressed rows. Complex numbers are pairs of doubles. */
#include "../linalg/kernels.h"

typedef struct {
    int32_t *column;
    Two *value;
    int32_t first, end; /* the row being written */
} Table;

/* Add to the row, whose columns ascend. */
static inline void add(Table *t, int32_t column, Two value) {
    int32_t p = t->end;
    while (p > t->first && t->column[p - 1] > column) p--;
    if (p > t->first && t->column[p - 1] == column) {
        t->value[p - 1] += value;
        return;
    }
    for (int32_t q = t->end++; q > p; q--) t->column[q] = t->column[q - 1], t->value[q] = t->value[q - 1];
    t->column[p] = column, t->value[p] = value;
}

/* Drop the row's zeros, but that of its own bus. Returns where the next row starts. */
static inline int32_t close_row(Table *t, int32_t own) {
    int32_t kept = t->first;
    for (int32_t p = t->first; p < t->end; p++)
        if (t->column[p] == own || t->value[p][0] || t->value[p][1])
            t->column[kept] = t->column[p], t->value[kept++] = t->value[p];
    return t->first = t->end = kept;
}

/* The term on the phasor's own bus is added even if it is zero. */
static inline void add_branch(Table *t, int64_t m, const int32_t *ends, const double *terms,
                              int phasor, int64_t branch) {
    for (int k = 0; k < 3; k++) {
        Two term = TWO(terms + 2 * ((3 * phasor + k) * m + branch));
        if (term[0] || term[1] || k == 2 * (phasor == 1)) add(t, ends[k * m + branch], term);
    }
}

/* `ends` is 3 × m and `terms` 3 × 3 × m. `scratch` has n + 2 + 2 m zeros. Returns the entries. */
API int64_t tabulate_phasors(int64_t n, int64_t m, const int32_t *ends, const double *terms,
                             const double *shunt, int32_t *scratch, int32_t *start, int32_t *column,
                             double *data) {
    /* The branch ends at each bus: a from end is its branch's number, a to end that plus m. */
    int32_t *first = scratch, *at_bus = scratch + n + 2;
    for (int64_t k = 0; k < 2 * m; k++) first[ends[k < m ? k : k + m] + 2]++;
    for (int64_t i = 0; i < n; i++) first[i + 2] += first[i + 1];
    for (int64_t k = 0; k < 2 * m; k++) at_bus[first[ends[k < m ? k : k + m] + 1]++] = (int32_t)k;

    Table t = {column, (Two *)data, 0, 0};
    *start++ = 0;
    for (int32_t i = 0; i < n; i++) add(&t, i, (Two){1, 0}), *start++ = close_row(&t, i);
    for (int32_t i = 0; i < n; i++) {
        for (int32_t p = first[i]; p < first[i + 1]; p++)
            add_branch(&t, m, ends, terms, at_bus[p] >= m, at_bus[p] - (at_bus[p] >= m) * m);
        add(&t, i, TWO(shunt + 2 * i)), *start++ = close_row(&t, i);
    }
    for (int phasor = 0; phasor < 3; phasor++)
        for (int64_t branch = 0; branch < m; branch++) {
            add_branch(&t, m, ends, terms, phasor, branch);
            *start++ = close_row(&t, ends[branch + (phasor == 1) * 2 * m]);
        }
    return t.end;
}
