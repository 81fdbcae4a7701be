/* Normal equations in the entries of W, by the network's own structure: see pair_equations.py. */
#ifndef PAIR_EQUATIONS_H
#define PAIR_EQUATIONS_H
#include "../../linalg/blocks.h"
#include "../../linalg/scratch.h"

enum { UNSUITABLE = -1, SHORT_OF_ROOM = -2 };
/* A bus's variables: one for each of its two star rows, and its entry of W. */
enum { SQUARE = 2 };
/* A pair's variables: those of its near bus, those of its far bus, then Re W and Im W. */
enum { OF_ENDS = 2 * SIDE, OF_PAIR = OF_ENDS + 2, PLACES = OF_PAIR * (OF_PAIR + 1) / 2 };

/* A Four that goes by pair is on the pair's columns of x: W[near, near], W[far, far], Re and Im. */

/* What the graph and the choice of shared entries fix. `at` is a position in the factor's vectors. */
typedef struct {
    int64_t n_buses, n_pairs, n_shared;
    const int32_t *ends;    /* by pair: near, far */
    const int32_t *shared;  /* columns of x, in the order of the border */
    const int32_t *bus_at;  /* SIDE for each bus */
    const int32_t *pair_at; /* OF_PAIR for each pair; the last two are −1 unless they are shared */
    int32_t *places;        /* PLACES for each pair: its variables' lower triangle, by rows */
} Pairs;

typedef struct {
    int64_t count;
    const int32_t *start, *column;
    const double *data;
} Sparse;

/* What eliminating a pair's Re W and Im W leaves for the solves. */
typedef struct {
    double inverse[2], link, ends[2][OF_ENDS];
} Pivot;

/* Rows are renumbered: those on one pair come first, then the multiples of a bus's variable. */
typedef struct {
    const Pairs *pairs;
    const Blocks *blocks;
    int n_local, n_rows;
    int32_t *source;       /* by row: its number in the given matrix */
    int32_t *home;         /* by row: its pair, or SIDE × bus + variable */
    Four *local;           /* by row on a pair */
    double *multiple;      /* by other row */
    double (*stars)[4][3]; /* by pair: its terms in its ends' star rows, on the end's W, Re and Im */
    Block *values, *corner;
    Pivot *pivots;
    double *by_bus, *vector, *size;
    int32_t *slot;
} Equations;

int sort_rows(Equations *q, const Sparse *matrix, Scratch *scratch);
int open_equations(Equations *q, const Sparse *matrix, const double *penalty, Scratch *scratch);
int factor_equations(Equations *q, int until, const double *weights, Four (*by_pair)[4],
                     const double *diagonal);
void solve_equations(const Equations *q, double *x);
void rows_times(const Equations *q, const double *x, Four *by_pair, double *out);
void add_row_loads(const Equations *q, const double *load, Four *by_pair, double *out);

#endif
