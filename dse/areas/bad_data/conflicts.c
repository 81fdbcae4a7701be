/* The search of conflicts.py: every small swap of rejected for accepted readings at a bus. */
#include "evidence.h"

#define MOST_REJECTED 5
#define MOST_ADMITTED 4
#define CROWDED 4 /* rejected readings at one bus */
/* A bus with more readings is dear to search, and its spurs are searched from their far ends. */
#define HUB 30
#define LEAST_REDUNDANCY 1e-3 /* a reading with less cannot be dropped: nothing would replace it */
/* k readings can be outvoted only if they alone fix some direction of the state, and then their
   leverages add up to 1. Three or four would reach that by chance at any large bus, and those
   that really fix one direction bear on others too. */
static const double PIVOTAL_LEVERAGE[MOST_ADMITTED] = {0.8, 0.9, 1.3, 1.7};
/* Tie-breaks, each far smaller than the price of a rejection: small flows are more common than
   large ones, and so are small errors. */
#define FLOW_PRIOR 0.75
#define FLOW_SCALE 10.0
#define ERROR_PRIOR 0.5
#define PRIORS_REACH 12.0
#define SOLE_LEVERAGE 0.9
#define LOOSE_LEVERAGE 4.0
#define LEAST_COUPLING 0.3
#define LONG_MOVE 250.0 /* σ */
#define ROUGHLY 0.05

/* The best swap found: its change of the cost, the members it toggles, their new residuals. */
typedef struct {
    double change, toggled;
    Few residual;
} Swap;

typedef struct {
    int count, n_rejected;
    double price, margin, prior;
    Few power; /* each reading in σ, or NaN if it is no power */
    Swap *best, *alternative;
} Search;

static double prior_cost(const Search *s, const double *residual, int toggled) {
    double flows = 1, errors = 1;
    for (int m = 0; m < s->count; m++) {
        if (!isnan(s->power[m])) flows *= fabs(s->power[m] - residual[m]) + FLOW_SCALE;
        if ((m < s->n_rejected) != (toggled >> m & 1))
            errors *= fmax(fabs(residual[m]) / sqrt(s->price), 1);
    }
    return FLOW_PRIOR * log(flows) + ERROR_PRIOR * log(errors);
}

static void keep(Swap *swap, double change, int toggled, const double *residual) {
    if (change >= swap->change) return;
    swap->change = change, swap->toggled = toggled;
    memcpy(swap->residual, residual, sizeof(Few));
}

static void consider(Search *s, double change, int toggled, const double *residual) {
    if (change >= s->margin + PRIORS_REACH) return;
    double with_priors = change + prior_cost(s, residual, toggled) - s->prior;
    keep(s->best, with_priors, toggled, residual);
    int matters = 0; /* it does if it turns an accepted reading into a bad one */
    for (int m = s->n_rejected; m < s->count; m++)
        matters |= (toggled >> m & 1) && residual[m] * residual[m] > s->price;
    if (matters) keep(s->alternative, fmin(change, with_priors), toggled, residual);
}

/* Admitting or dropping a reading is a Kalman update with its noise variance at +1 or −1.
   Admissions come first. `credit` is how many more may be dropped. */
static void explore(Search *s, int from, Few *c, const double *residual, double change, int toggled,
                    int credit) {
    for (int m = from; m < s->count; m++) {
        int admits = m < s->n_rejected;
        double pivot = c[m][m] + (admits ? 1 : -1);
        if (admits ? credit > MOST_ADMITTED : !toggled || pivot > -LEAST_REDUNDANCY) continue;
        Few after, next[FEW];
        double gain = residual[m] / pivot;
        double total = change + gain * residual[m] + (admits ? -s->price : s->price);
        if (!admits && credit == 1 && total >= s->margin + PRIORS_REACH) continue;
        for (int k = 0; k < FEW; k++) after[k] = residual[k] - c[m][k] * gain;
        if (!admits) consider(s, total, toggled | 1 << m, after);
        if (!admits && credit == 1) continue;
        for (int a = m + 1; a < s->count; a++) {
            double factor = c[m][a] / pivot;
            for (int k = 0; k < FEW; k++) next[a][k] = c[a][k] - factor * c[m][k];
        }
        explore(s, m + 1, next, after, total, toggled | 1 << m, credit + (admits ? 1 : -1));
    }
}

/* A long move leaves the linear model behind, and its price means nothing. So where two rejected
   readings roughly agree on one, simply make it, if all that holds the fit there is one accepted
   reading, or nothing but losses. */
static void outvote(Search *s, Few *c, const double *residual) {
    for (int a = 0; a < s->count; a++) {
        int accepted = a >= s->n_rejected;
        if (c[a][a] < (accepted ? SOLE_LEVERAGE : LOOSE_LEVERAGE)) continue;
        for (int m = 0; m < s->n_rejected; m++)
            for (int k = 0; k < m; k++) {
                if (fmin(fabs(c[a][m]), fabs(c[a][k])) < LEAST_COUPLING * c[a][a]) continue;
                double load = residual[m] / c[a][m], gap = fabs(residual[k] / c[a][k] / load - 1);
                if (fabs(load * c[a][a]) < LONG_MOVE || gap > ROUGHLY) continue;
                Few after = {0};
                after[a] = accepted ? -load : 0;
                keep(s->best, -s->price * (1 - gap), 1 << m | 1 << (accepted ? a : k), after);
            }
    }
}

/* Insert a row in a list of at most `room`, kept in order of falling leverage. */
static int rank(int32_t *list, int n, int room, int32_t row, const double *leverage) {
    int at = n;
    for (; at && leverage[list[at - 1]] < leverage[row]; at--)
        if (at < room) list[at] = list[at - 1];
    if (at < room) list[at] = row;
    return n < room ? n + 1 : n;
}

/* Choose the members among a bus's rows of the wanted sorts, rejected first. Returns whether an
   swap among them could pay. */
static int choose(const Fit *fit, const Evidence *e, const int32_t *rows, int n, int sorts,
                  int32_t *members, Search *s) {
    int32_t accepted[FEW];
    int n_accepted = 0;
    s->n_rejected = 0;
    for (int i = 0; i < n; i++)
        if (!fit->accepted[rows[i]] && e->movable[rows[i]] && e->sort[rows[i]] & sorts)
            s->n_rejected = rank(members, s->n_rejected, MOST_REJECTED, rows[i], e->leverage);
    if (!s->n_rejected) return 0;
    for (int i = 0; i < n; i++)
        if (fit->accepted[rows[i]] && e->movable[rows[i]] && e->sort[rows[i]] & sorts)
            n_accepted = rank(accepted, n_accepted, FEW - s->n_rejected, rows[i], e->leverage);
    int pivotal = e->leverage[members[0]] > LOOSE_LEVERAGE;
    double total = 0;
    for (int i = 0; i < n_accepted && i < s->n_rejected && i < MOST_ADMITTED; i++)
        pivotal |= (total += e->leverage[accepted[i]]) >= PIVOTAL_LEVERAGE[i];
    memcpy(members + s->n_rejected, accepted, sizeof(int32_t) * n_accepted);
    s->count = s->n_rejected + n_accepted;
    for (int m = s->count; m < FEW; m++) members[m] = 0;
    return pivotal;
}

static void search(Search *s, const Fit *fit, const Evidence *e, const int32_t *members, Few *c,
                   Swap *found) {
    Few residual = {0}, scale;
    for (int a = 0; a < s->count; a++) {
        int32_t k = members[a];
        residual[a] = e->residual[k], scale[a] = 1 / fit->sigma[k];
        s->power[a] = e->sort[k] & IS_POWER ? fit->reading[k] * scale[a] : NAN;
    }
    for (int a = 0; a < s->count; a++)
        for (int b = 0; b < s->count; b++) c[a][b] *= scale[a] * scale[b];
    s->prior = prior_cost(s, residual, 0);
    s->best = found, s->alternative = found + 1;
    *s->best = (Swap){.change = 0}, *s->alternative = (Swap){.change = s->margin};
    /* Where two are rejected, two more may be bad and agree by chance: allow one extra drop. */
    explore(s, 0, c, residual, 0, 0, s->n_rejected > 1);
    outvote(s, c, residual);
}

/* Search each bus that is `wanted` or has a stale row: by sort of reading, and with both sorts
   together where that finds something or many are rejected. For each search with a paying swap or
   an alternative within `margin`, write its bus, members, best swap and alternative. Returns how
   many. */
API int64_t search_conflicts(const Factor *f, const Rows *j, const double *data, const double *z,
                             const Fit *fit, const Evidence *e, int64_t n_buses, const uint8_t *wanted,
                             const int32_t *bus_start, const int32_t *bus_rows, Few *x,
                             int32_t *lists, int32_t *places, Swap *swaps, double price,
                             double margin) {
    int64_t found = 0;
    for (int32_t bus = 0; bus < n_buses; bus++) {
        const int32_t *rows = bus_rows + bus_start[bus];
        int n = bus_start[bus + 1] - bus_start[bus], rejected = 0, frail = 0, is_due = wanted[bus];
        for (int i = 0; i < n; i++) is_due |= e->stale[rows[i]];
        if (!is_due) continue;
        for (int i = 0; i < n; i++) {
            rejected += !fit->accepted[rows[i]];
            frail |= fit->accepted[rows[i]] & (e->leverage[rows[i]] > SOLE_LEVERAGE);
        }
        if (n > HUB && CROWDED * rejected < n && !frail) continue;
        int64_t before = found;
        for (int sorts = ANGLES; rejected && sorts <= (ANGLES | MAGNITUDES); sorts++) {
            if (sorts == (ANGLES | MAGNITUDES) && found == before && rejected < CROWDED) break;
            Search s = {.price = price, .margin = margin};
            int32_t *place = places + (1 + FEW) * found, *members = place + 1;
            if (!choose(fit, e, rows, n, sorts, members, &s)) continue;
            Few c[FEW];
            joint_covariance(f, j, data, z, members, s.count, x, lists, c);
            search(&s, fit, e, members, c, swaps + 2 * found);
            *place = bus;
            found += s.best->toggled || s.alternative->toggled;
        }
    }
    return found;
}
