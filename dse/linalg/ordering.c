/* Minimum-degree elimination on an explicit graph, which yields the factor's pattern as it goes. */
#include "kernels.h"

/* Named after the checksum of all the C files, so that native.py can tell a stale library. */
API void STAMP(void) {}

enum { OUT_OF_ROOM = -1, OUT_OF_MEMORY = -2 };

typedef struct {
    int32_t *neighbours;
    int32_t degree, room, next, previous, mark;
} Node;

static void enqueue(Node *nodes, int32_t *heads, int32_t v) {
    Node *node = nodes + v;
    node->previous = -1;
    node->next = heads[node->degree];
    if (node->next >= 0) nodes[node->next].previous = v;
    heads[node->degree] = v;
}

static void dequeue(Node *nodes, int32_t *heads, int32_t v) {
    Node *node = nodes + v;
    if (node->previous >= 0) nodes[node->previous].next = node->next;
    else heads[node->degree] = node->next;
    if (node->next >= 0) nodes[node->next].previous = node->previous;
}

/* Replace v's neighbours among the marked nodes by all of `clique` but v. */
static int join(Node *nodes, int32_t v, const int32_t *clique, int count, int32_t mark) {
    Node *node = nodes + v;
    int kept = 0;
    for (int i = 0; i < node->degree; i++) {
        int32_t u = node->neighbours[i];
        node->neighbours[kept] = u;
        kept += nodes[u].mark != mark;
    }
    if (kept + count > node->room) {
        node->room = 2 * (kept + count);
        int32_t *grown = realloc(node->neighbours, sizeof(int32_t) * node->room);
        if (!grown) return 0;
        node->neighbours = grown;
    }
    for (int i = 0; i < count; i++)
        if (clique[i] != v) node->neighbours[kept++] = clique[i];
    node->degree = kept;
    return 1;
}

static int within(const Node *nodes, int32_t v, int32_t mark) {
    for (int i = 0; i < nodes[v].degree; i++)
        if (nodes[nodes[v].neighbours[i]].mark != mark) return 0;
    return 1;
}

/* Eliminate every node that is not `kept`, then the `last` nodes as one clique. Nodes with the same
   neighbours go together, in panels of at most `widest`. Returns the number of panels. */
API int64_t eliminate(int64_t n, const int32_t *start, const int32_t *index, const uint8_t *kept,
                      int64_t n_last, const int32_t *last, int64_t widest, int64_t room,
                      int32_t *order, int32_t *first, int64_t *row_start, int32_t *rows) {
    Node *nodes = calloc(n + 1, sizeof(Node));
    int32_t *heads = malloc(sizeof(int32_t) * (n + 1)), *front = malloc(sizeof(int32_t) * (n + 1));
    int64_t result = OUT_OF_MEMORY, panels = 0, done = 0, least = 0;
    if (!nodes || !heads || !front) goto finish;
    memset(heads, -1, sizeof(int32_t) * (n + 1));
    for (int32_t v = (int32_t)n - 1; v >= 0; v--) {
        if (kept[v]) continue;
        Node *node = nodes + v;
        node->room = start[v + 1] - start[v] + 4;
        if (!(node->neighbours = malloc(sizeof(int32_t) * node->room))) goto finish;
        for (int p = start[v]; p < start[v + 1]; p++)
            if (index[p] != v) node->neighbours[node->degree++] = index[p];
        enqueue(nodes, heads, v);
    }
    first[0] = 0, row_start[0] = 0;
    for (int32_t mark = 1; done < n; mark++) {
        int group = (int)n_last, size = (int)n_last;
        if (done == n - n_last) {
            memcpy(front, last, sizeof(int32_t) * n_last);
        } else {
            while (heads[least] < 0) least++;
            front[0] = heads[least];
            group = 1, size = nodes[front[0]].degree + 1;
            memcpy(front + 1, nodes[front[0]].neighbours, sizeof(int32_t) * (size - 1));
            for (int i = 0; i < size; i++) {
                nodes[front[i]].mark = mark;
                if (!kept[front[i]]) dequeue(nodes, heads, front[i]);
            }
            for (int i = 1; i < size; i++) {
                int32_t v = front[i];
                if (kept[v] || nodes[v].degree >= size || !within(nodes, v, mark)) continue;
                front[i] = front[group];
                front[group++] = v;
            }
            for (int i = group; i < size; i++) {
                int32_t v = front[i];
                if (kept[v]) continue;
                if (!join(nodes, v, front + group, size - group, mark)) goto finish;
                enqueue(nodes, heads, v);
                if (nodes[v].degree < least) least = nodes[v].degree;
            }
        }
        for (int i = 0; i < group; i += (int)widest, panels++) {
            row_start[panels + 1] = row_start[panels] + size - i;
            if (row_start[panels + 1] > room) { result = OUT_OF_ROOM; goto finish; }
            memcpy(rows + row_start[panels], front + i, sizeof(int32_t) * (size - i));
            first[panels + 1] = (int32_t)(done + (i + widest < group ? i + widest : group));
        }
        for (int i = 0; i < group; i++) {
            order[done++] = front[i];
            free(nodes[front[i]].neighbours);
            nodes[front[i]].neighbours = NULL;
        }
    }
    result = panels;
finish:
    for (int64_t v = 0; nodes && v < n; v++) free(nodes[v].neighbours);
    free(nodes), free(heads), free(front);
    return result;
}
