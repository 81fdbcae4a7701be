/* Which readings the accepted ones fix by Kirchhoff's current law (see symptoms.py). */
#include "../../linalg/kernels.h"

#define SWEEPS 4 /* of the law. Each reaches one bus further. */

/* The state of a bus or branch has a bit for each sort of power. */
enum { ACTIVE = 1, REACTIVE = 2, BOTH = 3 };
/* The first kinds of dse/grid/readings.py. */
enum { VM, VA, P_INJ, Q_INJ, P_FROM, Q_FROM, P_TO, Q_TO };

typedef struct {
    int64_t n_buses, n_branches;
    const int64_t *from, *to;
    const uint8_t *is_transformer;
    const uint8_t *beside_open;   /* by bus: a branch that is open in the model may carry power */
    const uint8_t *shunt_in_doubt;
} Graph;

typedef struct { uint8_t balanced, one_open, two_open, measured, checked; } Bus;
typedef struct { uint8_t fixed, confirmed; } Branch;

static void count_open(const Graph *g, const Branch *branch, Bus *bus) {
    for (int64_t b = 0; b < g->n_buses; b++) bus[b].one_open = bus[b].two_open = 0;
    for (int64_t k = 0; k < g->n_branches; k++)
        for (int end = 0, open = BOTH & ~branch[k].fixed; open && end < 2; end++) {
            Bus *at = bus + (end ? g->to : g->from)[k];
            at->two_open |= at->one_open & open, at->one_open |= open;
        }
}

static int loose(const Graph *g, int64_t b) {
    return g->beside_open[b] ? BOTH : g->shunt_in_doubt[b] ? REACTIVE : 0;
}

/* Fix each flow that is the last one open at a balanced bus. True if there was one. */
static int sweep(const Graph *g, Branch *branch, const Bus *bus) {
    int any = 0;
    for (int64_t k = 0; k < g->n_branches; k++)
        for (int end = 0; branch[k].fixed != BOTH && end < 2; end++) {
            int64_t b = (end ? g->to : g->from)[k];
            int last = bus[b].balanced & ~bus[b].two_open & ~branch[k].fixed;
            /* A wrong shunt alone cannot move a flow that other readings confirm. */
            int settled = last & (~loose(g, b) | (g->beside_open[b] ? 0 : branch[k].confirmed));
            branch[k].fixed |= settled, any |= settled;
        }
    return any;
}

static inline int sort_of(int kind) { return kind & 1 ? REACTIVE : ACTIVE; }

/* Set `explained` for each of the `asked` rows. `scratch` has 5 zeros for each bus and 2 for each
   branch. */
API void explain(const Graph *g, int64_t n_rows, const uint8_t *kind, const int64_t *element,
                 const uint8_t *believed, const uint8_t *confirmed, int64_t n_asked,
                 const int64_t *asked, uint8_t *explained, uint8_t *scratch) {
    Bus *bus = (Bus *)scratch;
    Branch *branch = (Branch *)(bus + g->n_buses);
    for (int64_t k = 0; k < n_rows; k++) {
        int sort = sort_of(kind[k]);
        if (kind[k] >= P_FROM && kind[k] <= Q_TO) {
            branch[element[k]].fixed |= sort * believed[k];
            branch[element[k]].confirmed |= sort * confirmed[k];
        } else if (kind[k] == P_INJ || kind[k] == Q_INJ) {
            bus[element[k]].balanced |= sort * believed[k];
        } else if (kind[k] == VM) {
            bus[element[k]].measured |= believed[k];
        }
    }
    count_open(g, branch, bus);
    for (int n = 0; n < SWEEPS && sweep(g, branch, bus); n++) count_open(g, branch, bus);
    /* A voltmeter is contradicted by one across a line whose reactive flow is fixed. */
    for (int64_t k = 0; k < g->n_branches; k++)
        if (branch[k].fixed & REACTIVE && !g->is_transformer[k]) {
            bus[g->from[k]].checked |= bus[g->to[k]].measured;
            bus[g->to[k]].checked |= bus[g->from[k]].measured;
        }
    for (int64_t n = 0; n < n_asked; n++) {
        int64_t own = kind[asked[n]], at = element[asked[n]];
        if (own == VM)
            explained[n] = bus[at].measured || bus[at].checked;
        else if (own == P_INJ || own == Q_INJ)
            explained[n] = !(sort_of(own) & (bus[at].one_open | loose(g, at)));
        else
            explained[n] = own >= P_FROM && own <= Q_TO && branch[at].fixed & sort_of(own);
    }
}
