/* The counting sort of assignment.py. */
#include "../linalg/kernels.h"

/* A reading's site is first[kind] + element, and `sites` has each site's area and position.
   `starts` comes as n_areas + 2 zeros, and leaves with each area's first row. Returns 1 if some
   reading has no site. */
API int64_t assign_readings(int64_t count, const uint8_t *kind, const int64_t *element,
                            const int64_t *first, int64_t n_sites, const int32_t *sites,
                            int64_t n_areas, int64_t *starts, int64_t *rows, uint8_t *own_kind,
                            int32_t *own_element) {
    for (int64_t k = 0; k < count; k++) {
        int64_t site = first[kind[k]] + element[k];
        if (element[k] < 0 || site >= n_sites) return 1;
        if (sites[2 * site] >= 0) starts[sites[2 * site] + 2]++;
    }
    for (int64_t area = 0; area < n_areas; area++) starts[area + 2] += starts[area + 1];
    for (int64_t k = 0; k < count; k++) {
        const int32_t *site = sites + 2 * (first[kind[k]] + element[k]);
        if (site[0] < 0) continue;
        int64_t at = starts[site[0] + 1]++;
        rows[at] = k, own_kind[at] = kind[k], own_element[at] = site[1];
    }
    return 0;
}
