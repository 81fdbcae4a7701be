/* The pass over the rows that identification.py makes after each fit. */
#include "evidence.h"

/* Complete the evidence from the variances of the fitted values. `lag` may be null. List the rows
   on the wrong side of the threshold, and the voltmeters that must come back; return how many. */
API int64_t weigh_evidence(const Fit *fit, const Evidence *evidence, const double *variance,
                           const double *lag, double price, double no_redundancy, double stale,
                           int64_t *wrong) {
    const Fit f = *fit;
    const Evidence e = *evidence;
    int64_t count = 0;
    for (int64_t k = 0; k < f.model.count; k++) {
        double residual = (f.residual[k] + (f.slack ? f.multiplier[k] : 0)) / f.sigma[k];
        double leverage = variance[k] > 0 ? variance[k] * f.precision[k] : 0;
        if (lag) residual -= lag[k];
        int accepted = f.accepted[k], is_stale = fabs(residual - e.searched[k]) > stale;
        int movable = f.role[k] == METER && (accepted || (f.possible[k] && within_reach(&f, k)));
        e.residual[k] = residual, e.leverage[k] = leverage;
        e.movable[k] = (uint8_t)movable, e.stale[k] = (uint8_t)is_stale;
        if (is_stale) e.searched[k] = residual;
        double spread = accepted ? 1 - leverage : 1 + leverage;
        double excess = residual * residual - price * spread;
        if (accepted ? excess > 0 && spread > no_redundancy : excess < 0 || insists(&f, k, f.residual[k]))
            wrong[count] = k, count += movable;
    }
    return count;
}

/* Whether one of these rows is a voltmeter that must not be left with this residual. */
API int64_t any_insists(const Fit *f, int64_t count, const int64_t *rows, const double *residual) {
    for (int64_t i = 0; i < count; i++)
        if (insists(f, rows[i], residual[i])) return 1;
    return 0;
}
