/* The breadth-first walk of forest.py. */
#include "kernels.h"

/* `ends` is 2 × m. `scratch` has 2 n + 2 + 2 m zeros. Returns the number of components. */
API int64_t walk_forest(int64_t n, int64_t m, const int32_t *ends, const double *drop,
                        int32_t *scratch, int32_t *component, double *level) {
    int32_t *first = scratch, *queue = first + n + 2, *at_node = queue + n, count = 0;
    for (int64_t k = 0; k < 2 * m; k++) first[ends[k] + 2]++;
    for (int64_t i = 0; i < n; i++) first[i + 2] += first[i + 1], component[i] = -1;
    for (int64_t k = 0; k < 2 * m; k++) at_node[first[ends[k] + 1]++] = (int32_t)k;
    for (int32_t root = 0, head = 0, tail = 0; root < n; root++) {
        if (component[root] >= 0) continue;
        component[root] = count++, level[root] = 0, queue[tail++] = root;
        for (; head < tail; head++)
            for (int32_t i = queue[head], p = first[i]; p < first[i + 1]; p++) {
                int32_t k = at_node[p], j = ends[k < m ? k + m : k - m];
                if (component[j] >= 0) continue;
                component[j] = component[i], queue[tail++] = j;
                level[j] = k < m ? level[i] - drop[k] : level[i] + drop[k - m];
            }
    }
    return count;
}
