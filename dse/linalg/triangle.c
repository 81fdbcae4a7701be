/* A symmetric matrix as its lower triangle, packed by columns. */
#include "kernels.h"

API void pack_triangle(int64_t count, const double *square, double *packed) {
    for (int64_t j = 0; j < count; packed += count - j++)
        memcpy(packed, square + j * count + j, sizeof(double) * (count - j));
}

API void unpack_triangle(int64_t count, const double *packed, double *square) {
    for (int64_t j = 0; j < count; packed += count - j++) {
        memcpy(square + j * count + j, packed, sizeof(double) * (count - j));
        for (int64_t i = 0; i < j; i++) square[j * count + i] = square[i * count + j];
    }
}
