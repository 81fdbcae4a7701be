/* The matrix A of slopes.py, by element. */
#include "../../linalg/columns.h"

enum { ACTIVE, REACTIVE, CHARGING, RATIO, SHIFT, N_ENTRIES };
typedef double Entries[N_ENTRIES];

typedef struct {
    int64_t count;
    const int64_t *element;
    const int32_t *start; /* of each one's rows in the next two */
    const int32_t *row;
    Entries *slope;
} Slopes;
