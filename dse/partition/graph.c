/* The passes over a graph that graph.py makes. */
#include "../linalg/kernels.h"

/* Symmetric, by rows. */
typedef struct {
    int64_t size;
    int32_t *start, *neighbour;
    int32_t *weight; /* by edge */
    int64_t *work;   /* by vertex */
} Graph;

#define EDGES(g, v, p) for (int32_t p = (g)->start[v]; p < (g)->start[(v) + 1]; p++)

/* One edge each way for each near[k] and far[k]. `start` has size + 2 zeros. */
API void list_edges(int64_t count, const int32_t *near, const int32_t *far, const Graph *g) {
    for (int64_t k = 0; k < count; k++) g->start[near[k] + 2]++, g->start[far[k] + 2]++;
    for (int64_t v = 0; v < g->size; v++) g->start[v + 2] += g->start[v + 1];
    for (int64_t k = 0; k < count; k++) {
        g->neighbour[g->start[near[k] + 1]++] = far[k];
        g->neighbour[g->start[far[k] + 1]++] = near[k];
    }
}

/* The graph of the labels, with parallel edges summed and no loops. `coarse` comes with zero work,
   and `scratch` has room for fine->size + 2 × coarse->size. */
API void contract(const Graph *fine, const int32_t *label, const Graph *coarse, int32_t *scratch) {
    int32_t *first = scratch, *place = first + coarse->size, *next = place + coarse->size, end = 0;
    memset(scratch, -1, 2 * coarse->size * sizeof(int32_t));
    for (int32_t v = fine->size - 1; v >= 0; v--) next[v] = first[label[v]], first[label[v]] = v;
    for (int32_t c = 0; c < coarse->size; c++) {
        int32_t begin = coarse->start[c] = end;
        for (int32_t v = first[c]; v >= 0; v = next[v]) {
            coarse->work[c] += fine->work[v];
            EDGES(fine, v, p) {
                int32_t other = label[fine->neighbour[p]];
                if (other == c) continue;
                if (place[other] < begin) {
                    coarse->neighbour[end] = other, coarse->weight[end] = 0;
                    place[other] = end++;
                }
                coarse->weight[place[other]] += fine->weight[p];
            }
        }
    }
    coarse->start[coarse->size] = end;
}

/* Fold each tip into its feeder while that has room, and then the tips that this leaves. A vertex
   that stays is its own feeder. `scratch` has room for 3 × size. */
API void fold_spurs(const Graph *g, double limit, int64_t *work, int32_t *feeder, int32_t *scratch) {
    /* Once a vertex has one neighbour left, the exclusive or of its neighbours names it. */
    int32_t *degree = scratch, *beside = degree + g->size, *tips = beside + g->size, end = 0;
    for (int32_t v = 0; v < g->size; v++) {
        feeder[v] = v, beside[v] = 0, degree[v] = g->start[v + 1] - g->start[v];
        EDGES(g, v, p) beside[v] ^= g->neighbour[p];
        if (degree[v] == 1) tips[end++] = v;
    }
    for (int32_t k = 0; k < end; k++) {
        int32_t tip = tips[k], host = beside[tip];
        if (degree[tip] != 1 || work[tip] + work[host] > limit) continue;
        feeder[tip] = host, work[host] += work[tip], beside[host] ^= tip;
        if (--degree[host] == 1) tips[end++] = host;
    }
}

/* Each vertex that nothing has joined joins the group to which it has the most weight for that
   group's work, up to `limit` work in a group. `scratch` has size zeros. */
API void choose_hosts(const Graph *g, double limit, int64_t *work, int32_t *host, int32_t *scratch) {
    int32_t *link = scratch;
    for (int32_t v = 0; v < g->size; v++) host[v] = v;
    for (int32_t v = 0; v < g->size; v++) {
        if (work[v] > g->work[v]) continue;
        double best = 0;
        EDGES(g, v, p) link[host[g->neighbour[p]]] += g->weight[p];
        int32_t chosen = v;
        EDGES(g, v, p) {
            int32_t other = host[g->neighbour[p]];
            double rating = (double)link[other] * link[other] / work[other];
            if (rating > best && work[other] + work[v] <= limit) best = rating, chosen = other;
            link[other] = 0;
        }
        if (chosen != v) host[v] = chosen, work[chosen] += work[v];
    }
}

enum { MOST_VISITS = 48 }; /* in the search for a way around a vertex */

/* Whether its neighbours in its own area are linked there without it, by a short way. */
static int can_leave(const Graph *g, const int32_t *area, int32_t v, int32_t *mark, int32_t stamp) {
    int32_t queue[MOST_VISITS], end = 0, wanted = 0;
    EDGES(g, v, p) {
        int32_t u = g->neighbour[p];
        if (area[u] != area[v]) continue;
        if (end) mark[u] = -stamp, wanted++;
        else mark[queue[end++] = u] = stamp;
    }
    mark[v] = stamp;
    for (int32_t k = 0; k < end && wanted; k++)
        EDGES(g, queue[k], p) {
            int32_t u = g->neighbour[p];
            if (area[u] != area[v] || mark[u] == stamp) continue;
            wanted -= mark[u] == -stamp, mark[u] = stamp;
            if (end < MOST_VISITS) queue[end++] = u;
        }
    return end && !wanted;
}

/* Move vertices to the areas beside them, so that the cut's weight plus `stiffness` × Σ load² falls.
   A vertex's first move need only leave the cut as it is, which carries the cut along a chain of
   buses. Areas stay connected, and no move takes a load beyond `least` or `most`. `scratch` has
   4 × size zeros, and one for each area. */
API void refine_cut(const Graph *g, int32_t *area, int64_t *load, double least, double most,
                    double stiffness, int32_t *scratch) {
    int32_t *mark = scratch, *has_moved = mark + g->size, *is_due = has_moved + g->size;
    int32_t *due = is_due + g->size, *link = due + g->size, head = 0, count = 0, stamp = 0;
    for (int32_t v = 0; v < g->size; v++) {
        EDGES(g, v, p) is_due[v] |= area[g->neighbour[p]] != area[v];
        if (is_due[v]) due[count++] = v;
    }
    for (; count; count--, head = (head + 1) % g->size) {
        int32_t v = due[head], from = area[v], to = from;
        double work = g->work[v], best = has_moved[v] ? 0 : -0.5;
        EDGES(g, v, p) link[area[g->neighbour[p]]] += g->weight[p];
        EDGES(g, v, p) {
            int32_t other = area[g->neighbour[p]];
            double evened = 2 * work * (load[from] - load[other] - work);
            double gain = link[other] - link[from] + stiffness * evened;
            if (other != from && gain > best && load[other] + work <= fmax(most, load[from] - 1))
                best = gain, to = other;
        }
        EDGES(g, v, p) link[area[g->neighbour[p]]] = 0;
        if (to != from && load[from] - work >= least && can_leave(g, area, v, mark, ++stamp)) {
            has_moved[v] = 1, area[v] = to, load[from] -= g->work[v], load[to] += g->work[v];
            EDGES(g, v, p) {
                int32_t u = g->neighbour[p];
                if (!is_due[u]) is_due[u] = 1, due[(head + count++) % g->size] = u;
            }
        }
        is_due[v] = 0;
    }
}
