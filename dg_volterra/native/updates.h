/* Updates `out = sum of factor * field`, done in order on one block after another, so that all of
 * them together cost one sweep over memory. `out` may be among its own terms. */
#pragma once
#include "native/vectors.h"

enum { MAX_TERMS = 10 };

struct update {
    real *out; /* NULL ends a list of updates. */
    int64_t count;
    wide factors[MAX_TERMS];
    const real *fields[MAX_TERMS];
};

/* All the updates, on n <= 8 vectors from the scalar `at` on. */
INLINE void update_block(int n, const struct update *u, int64_t at)
{
    for (; u->out; u++) {
        vec sum[8] = {0};
        FOR(j, u->count) UNROLLED(i, n) sum[i] += (real)u->factors[j] * ((const vec *)(u->fields[j] + at))[i];
        UNROLLED(i, n) ((vec *)(u->out + at))[i] = sum[i];
    }
}

/* All the updates, on the scalars from `at` to `end`. */
INLINE void update_range(const struct update *list, int64_t at, int64_t end)
{
    for (; at + 8 * LANES <= end; at += 8 * LANES) update_block(8, list, at);
    for (; at + LANES <= end; at += LANES) update_block(1, list, at);
    for (; at < end; at++) for (const struct update *u = list; u->out; u++) {
        real sum = 0;
        FOR(j, u->count) sum += (real)u->factors[j] * u->fields[j][at];
        u->out[at] = sum;
    }
}
