/* Dense arithmetic on tiles of SIDE × SIDE. No sum's order depends on the width of the vectors. */
#include "columns.h"

#define SIDE 8 /* mirrored in front.py */
#define EACH(i) for (int i = 0; i < SIDE; i++)
#define UNROLLED _Pragma("GCC unroll 8")

typedef double Piece[SIDE]; /* of a column. SIDE of them are a tile. */

/* A Piece that stays in registers. */
typedef struct {
    Quad low, high;
} Held;

static inline Held load(const double *x) { return (Held){*(const Quad *)x, *(const Quad *)(x + 4)}; }

static inline void store(Held x, double *y) { *(Quad *)y = x.low, *(Quad *)(y + 4) = x.high; }

/* y + scale x */
static inline Held plus(Held y, double scale, const double *x) {
    return (Held){y.low + scale * load(x).low, y.high + scale * load(x).high};
}

static inline void transpose(const Piece *restrict tile, Piece *restrict turned) {
    UNROLLED EACH(i) UNROLLED EACH(j) turned[i][j] = tile[j][i];
}

/* tile[j][i] = Σ a[k][i] b[k][j]. A compiler spills vectors that are wider than the processor's, so
   there is a version for each width. */
#define DEFINE_PRODUCT(name, width)                                                               \
    void name(int64_t count, const Piece *a, const Piece *b, Piece *tile) {                       \
        typedef double Vector __attribute__((vector_size(8 * width), aligned(8), may_alias));     \
        for (int i = 0; i < SIDE; i += width) {                                                   \
            Vector sum[SIDE] = {{0}};                                                             \
            for (int64_t k = 0; k < count; k++) {                                                 \
                UNROLLED EACH(j) sum[j] += *(const Vector *)(a[k] + i) * b[k][j];                 \
            }                                                                                     \
            UNROLLED EACH(j) *(Vector *)(tile[j] + i) = sum[j];                                   \
        }                                                                                         \
    }

#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
__attribute__((target("avx512f"))) static DEFINE_PRODUCT(product_by_8, 8)
__attribute__((target("avx2"))) static DEFINE_PRODUCT(product_by_4, 4)
static DEFINE_PRODUCT(product_by_2, 2)

static inline void product(int64_t count, const Piece *a, const Piece *b, Piece *tile) {
    if (__builtin_cpu_supports("avx512f")) product_by_8(count, a, b, tile);
    else (__builtin_cpu_supports("avx2") ? product_by_4 : product_by_2)(count, a, b, tile);
}
#else
static DEFINE_PRODUCT(product, 2)
#endif
