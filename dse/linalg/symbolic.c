/* From the pattern of J to the layout of the factor of JᵀJ. ordering.c finds the order between. */
#include "kernels.h"

/* Give each row a place for the products of its entries, and return their number. A row with the
   same columns as the one before it shares that row's place. */
API int64_t count_pairs(int64_t count, const int32_t *start, const int32_t *column,
                        int64_t *pair_start) {
    int64_t total = 0;
    for (int64_t k = 0; k < count; k++) {
        int64_t length = start[k + 1] - start[k];
        int repeats = k && length == start[k] - start[k - 1];
        for (int p = start[k]; repeats && p < start[k + 1]; p++) repeats = column[p] == column[p - length];
        pair_start[k] = repeats ? pair_start[k - 1] : total;
        total += repeats ? 0 : length * (length + 1) / 2;
    }
    return total;
}

static inline int is_repeat(const int32_t *start, const int64_t *pair_start, int64_t k) {
    return k && pair_start[k] == pair_start[k - 1] && start[k] > start[k - 1];
}

/* Whether every row is made of columns 2k, each followed by 2k + 1. */
API int64_t come_in_twos(int64_t count, const int32_t *start, const int32_t *column) {
    int odd = 0;
    for (int64_t k = 0; k <= count; k++) odd |= start[k] & 1;
    for (int p = 0; !odd && p < start[count]; p += 2) odd = column[p] & 1 || column[p + 1] != column[p] + 1;
    return !odd;
}

/* The graph of the n nodes, of `block` columns each, that share a row. Returns 1 if out of memory. */
API int64_t join_rows(int64_t count, const int32_t *start, const int32_t *column,
                      const int64_t *pair_start, int64_t n, int64_t block, int32_t *node_start,
                      int32_t *neighbours) {
    int shift = block == 2;
    /* Each node's rows, as a list that is linked through their entries. */
    struct { int32_t row, next; } *links = malloc(sizeof(*links) * (start[count] / block + 1));
    struct { int32_t head, seen_by; } *nodes = malloc(sizeof(*nodes) * (n + 1));
    int failed = !links || !nodes, size = 0;
    if (failed) goto finish;
    memset(nodes, -1, sizeof(*nodes) * n);
    for (int64_t k = count - 1; k >= 0; k--) {
        if (is_repeat(start, pair_start, k)) continue;
        for (int p = start[k]; p < start[k + 1]; p += block, size++) {
            links[size].row = (int32_t)k, links[size].next = nodes[column[p] >> shift].head;
            nodes[column[p] >> shift].head = size;
        }
    }
    node_start[0] = size = 0;
    for (int v = 0; v < n; v++) {
        nodes[v].seen_by = v;
        for (int link = nodes[v].head; link >= 0; link = links[link].next)
            for (int p = start[links[link].row]; p < start[links[link].row + 1]; p += block) {
                int u = column[p] >> shift;
                if (nodes[u].seen_by != v) nodes[u].seen_by = v, neighbours[size++] = u;
            }
        node_start[v + 1] = size;
    }
finish:
    free(links), free(nodes);
    return failed;
}

/* Lay out a `Factor` from the panels that `eliminate` found, whose nodes have `block` variables
   each. `position` and `first` are by variable already. */
API void arrange(int64_t count, const int64_t *node_start, const int32_t *node_rows, int64_t block,
                 const int32_t *position, const int32_t *first, int32_t *panel_of, int32_t *rows,
                 int64_t *value_start, int64_t *place_start) {
    for (int panel = 0; panel < count; panel++)
        for (int c = first[panel]; c < first[panel + 1]; c++) panel_of[c] = panel;
    value_start[0] = place_start[0] = 0;
    for (int panel = 0, b = (int)block; panel < count; panel++) {
        int w = first[panel + 1] - first[panel], n = (int)(node_start[panel + 1] - node_start[panel]);
        int32_t *own = rows + b * node_start[panel], h = b * n;
        for (int i = 0; i < n; i++) {
            int row = position[b * node_rows[node_start[panel] + i]], at = i;
            for (; at && own[at - 1] > row; at--) own[at] = own[at - 1];
            own[at] = row;
        }
        for (int i = h - 1; b == 2 && i >= 0; i--) own[i] = own[i / 2] + i % 2;
        value_start[panel + 1] = value_start[panel] + (int64_t)w * h;
        place_start[panel + 1] = place_start[panel];
        for (int j = w; j < h; j += b)
            if (panel_of[own[j]] != panel_of[own[j - 1]]) place_start[panel + 1] += (h - j) / b;
    }
}

/* Fill `places`: see panels.h. */
API void place_updates(const Factor *f, int64_t count) {
    uint16_t *place = (uint16_t *)f->places;
    for (int panel = 0, b = (int)f->block; panel < count; panel++) {
        const int32_t *own = f->rows + f->row_start[panel];
        for (int j = width(f, panel), h = height(f, panel), end = 0; j < h; j += b) {
            if (own[j] < end) continue;
            int target = f->panel_of[own[j]];
            const int32_t *rows = f->rows + f->row_start[target];
            end = f->first[target + 1];
            for (int i = j, p = own[j] - f->first[target]; i < h; i += b, p += b) {
                while (rows[p] != own[i]) p += b;
                *place++ = (uint16_t)p;
            }
        }
    }
}

static inline int32_t position(const Factor *f, int column, int row) {
    int panel = f->panel_of[column];
    const int32_t *rows = f->rows + f->row_start[panel], *low = rows;
    for (int span = height(f, panel); span > 1; span -= span / 2)
        low += low[span / 2] <= row ? span / 2 : 0;
    return (int32_t)(column_start(f, column) + (low - rows));
}

static inline void place_row(const Factor *f, const int32_t *column, int length, int b, int32_t *pair) {
    for (int p = 0; p < length; p += b)
        for (int q = 0; q <= p; q += b) {
            int is_turned = column[p] < column[q];
            int low = is_turned ? column[p] : column[q], high = is_turned ? column[q] : column[p];
            int at = position(f, low, high), h = height(f, f->panel_of[low]);
            int by_p = is_turned ? h : 1, by_q = is_turned ? 1 : h;
            for (int i = 0; i < b; i++)
                for (int k = 0; k < b && q + k <= p + i; k++)
                    pair[(p + i) * (p + i + 1) / 2 + q + k] = at + i * by_p + k * by_q;
        }
}

API void place_pairs(const Factor *f, const Rows *j) {
    for (int64_t k = 0; k < j->count; k++) {
        if (is_repeat(j->start, j->pair_start, k)) continue;
        const int32_t *column = j->column + j->start[k];
        int length = j->start[k + 1] - j->start[k];
        if (f->block == 2) place_row(f, column, length, 2, j->pairs + j->pair_start[k]);
        else place_row(f, column, length, 1, j->pairs + j->pair_start[k]);
    }
}
