/* Symmetric matrices as packed triangles (the lower one, by columns), in and out of dense storage.
   Entry (row, column) of the dense matrix, for row ≥ column, is dense[start[column] + row]. */
#include "kernels.h"

static inline int64_t at(const int64_t *start, int32_t a, int32_t b) {
    return a < b ? start[a] + b : start[b] + a;
}

/* Where the last run of ascending places begins. */
static int64_t ascending_from(int64_t count, const int32_t *place) {
    int64_t first = count ? count - 1 : 0;
    while (first && place[first - 1] < place[first]) first--;
    return first;
}

API void extend_add(int64_t count, const int32_t *place, const double *packed, const int64_t *start,
                    double *dense) {
    for (int64_t j = 0, sorted = ascending_from(count, place); j < count; j++) {
        double *column = dense + start[place[j]];
        if (j >= sorted) for (int64_t i = j; i < count; i++) column[place[i]] += *packed++;
        else for (int64_t i = j; i < count; i++) dense[at(start, place[i], place[j])] += *packed++;
    }
}

API void extract(int64_t count, const int32_t *place, const int64_t *start, const double *dense,
                 double *packed) {
    for (int64_t j = 0, sorted = ascending_from(count, place); j < count; j++) {
        const double *column = dense + start[place[j]];
        if (j >= sorted) for (int64_t i = j; i < count; i++) *packed++ = column[place[i]];
        else for (int64_t i = j; i < count; i++) *packed++ = dense[at(start, place[i], place[j])];
    }
}

API void pack_triangle(int64_t count, const double *square, double *packed) {
    for (int64_t j = 0; j < count; packed += count - j++)
        memcpy(packed, square + j * count + j, sizeof(double) * (count - j));
}

/* With `mirror`, both triangles are filled. */
API void unpack_triangle(int64_t count, const double *packed, int64_t mirror, double *square) {
    for (int64_t j = 0; j < count; packed += count - j++) {
        memcpy(square + j * count + j, packed, sizeof(double) * (count - j));
        for (int64_t i = 0; mirror && i < j; i++) square[j * count + i] = square[i * count + j];
    }
}
