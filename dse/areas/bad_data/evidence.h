/* What identification knows of each row: `Evidence` in conflicts.py. */
#include "../refinement/fit.h"

/* What a reading chiefly measures, and whether it is a power. */
enum { ANGLES = 1, MAGNITUDES = 2, IS_POWER = 4 };

typedef struct {
    const uint8_t *sort;
    double *residual, *leverage; /* in σ; in σ² */
    double *searched;            /* the residual when its buses were last searched */
    uint8_t *movable, *stale;    /* its verdict may change; its buses are due for a search */
} Evidence;
