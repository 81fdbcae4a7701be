/* Working memory that a kernel is lent for one call: see scratch.py. */
#ifndef SCRATCH_H
#define SCRATCH_H
#include <stdint.h>
#include <string.h>

enum { CACHE_LINE = 64 };

typedef struct {
    char *bytes;
    int64_t room, wanted;
} Scratch;

static inline int is_short(const Scratch *s) { return s->wanted > s->room; }

/* Room for `count` items, as the last call left it. Not to be touched if the scratch `is_short`. */
static inline void *reserve(Scratch *s, int64_t count, size_t size) {
    int64_t first = s->wanted + (int64_t)(-((uintptr_t)s->bytes + s->wanted) % CACHE_LINE);
    s->wanted = first + count * (int64_t)size;
    return is_short(s) ? NULL : s->bytes + first;
}

static inline void *reserve_zeros(Scratch *s, int64_t count, size_t size) {
    void *room = reserve(s, count, size);
    return room ? memset(room, 0, count * size) : NULL;
}

#endif
