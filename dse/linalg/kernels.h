/* Shared by the compiled kernels. NumPy owns every array; dse/linalg/native.py mirrors the types. */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#ifdef _WIN32
#define API __declspec(dllexport)
#else
#define API
#endif

/* Where the loader can choose, hot loops are compiled for wide vectors too. No sum is reordered,
   so both versions give the same bits. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define WIDE __attribute__((target_clones("avx2", "default"), flatten))
#else
#define WIDE
#endif

/* Two neighbouring numbers, with arithmetic on both at once. */
typedef double Two __attribute__((vector_size(16), aligned(8), may_alias));
#define TWO(address) (*(Two *)(address))

typedef void Gemm(const char *, const char *, int *, int *, int *, double *, const double *, int *,
                  const double *, int *, double *, double *, int *);

/* A pivot below this share of its column's diagonal is rounding error. Its variable is held
   still in solves. */
#define LOST_PIVOT 2e-16

#define WIDEST 32 /* columns in a panel; mirrored in cholesky.py */

/* A Cholesky factor in elimination order, cut into panels of columns that share their rows.
   A panel is stored dense, by columns. Its diagonal holds 1 / pivot, or 0 for a lost pivot. */
typedef struct {
    int64_t size;
    const int32_t *first;       /* each panel's first column */
    const int64_t *row_start;   /* each panel's place in `rows` */
    const int32_t *rows;        /* ascending: the panel's own columns, then the rows below */
    const int64_t *value_start; /* each panel's place in `values` */
    const int32_t *panel_of;    /* by column */
    const double *sign;         /* by column: the matrix is L diag(sign) Lᵀ */
    double *values;
    double *work;   /* 2 × WIDEST times as long as the tallest panel */
    Gemm *gemm;
    int64_t block;              /* 2 if variables 2k and 2k + 1 always come together, or else 1 */
    const int64_t *place_start; /* each panel's place in `places` */
    const uint16_t *places;     /* see panels.h */
} Factor;

/* A sparse matrix J by rows, with where each product of two entries of a row falls in a Factor. */
typedef struct {
    int64_t count;
    const int32_t *start;
    const int32_t *column; /* in elimination order */
    const int64_t *pair_start;
    int32_t *pairs;
} Rows;

static inline int height(const Factor *f, int panel) {
    return (int)(f->row_start[panel + 1] - f->row_start[panel]);
}

static inline int width(const Factor *f, int panel) { return f->first[panel + 1] - f->first[panel]; }

/* Where a column starts in `values`. */
static inline int64_t column_start(const Factor *f, int column) {
    int panel = f->panel_of[column];
    return f->value_start[panel] + (int64_t)(column - f->first[panel]) * height(f, panel);
}

#define FEW 10 /* mirrored by CLUSTER_SIZE in dse/areas/bad_data/conflicts.py */
typedef double Few[FEW];

void joint_covariance(const Factor *f, const Rows *j, const double *data, const double *z,
                      const int32_t *members, int count, Few *x, int32_t *lists, Few *c);
