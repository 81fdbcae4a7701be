/* The powers of ten that a double holds exactly. Scaling by one of them rounds only once. */
#include "../linalg/kernels.h"

#define EXACT_POWERS 23
static const double POWER_OF_TEN[EXACT_POWERS] = {
    1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,  1e8,  1e9,  1e10, 1e11,
    1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};

static inline double times_ten_to(double x, int power) {
    return power < 0 ? x / POWER_OF_TEN[-power] : x * POWER_OF_TEN[power];
}
