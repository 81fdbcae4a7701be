/* A column's pieces, to and from their places in the parcels: see parcels.py. */
#include "../linalg/kernels.h"

/* Each piece is padded to 16 bytes, and `at` moves on past it. */
API void fill_parcels(int64_t count, const uint8_t *column, const int64_t *size, int64_t *at,
                      uint8_t *parcels) {
    for (int64_t k = 0; k < count; column += size[k++]) {
        memcpy(parcels + at[k], column, size[k]);
        memset(parcels + at[k] + size[k], 0, -size[k] & 15);
        at[k] += size[k] + (-size[k] & 15);
    }
}

API void empty_parcels(int64_t count, const uint8_t *parcels, const int64_t *size,
                       const int64_t *at, uint8_t *column) {
    for (int64_t k = 0; k < count; column += size[k++]) memcpy(column, parcels + at[k], size[k]);
}
