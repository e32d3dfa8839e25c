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

enum { FEW_TERMS = 4 };

/* One update, of n <= FEW_TERMS terms, on `count` vectors from the scalar `at` on. */
INLINE void combine_few(int n, const struct update *u, int64_t at, int count)
{
    vec factors[FEW_TERMS], *out = (vec *)(u->out + at);
    const vec *fields[FEW_TERMS];
    UNROLLED(j, n) factors[j] = (real)u->factors[j] * ONE, fields[j] = (const vec *)(u->fields[j] + at);
    IN_BLOCKS(m, 2, i, count, UNROLLED(k, m) {
        vec sum = {0};
        UNROLLED(j, n) sum += factors[j] * fields[j][i + k];
        out[i + k] = sum;
    });
}

/* One update, of any number of terms, on n <= 8 vectors. */
INLINE void combine_many(int n, const struct update *u, int64_t at)
{
    vec sum[8] = {0};
    FOR(j, u->count) UNROLLED(i, n) sum[i] += (real)u->factors[j] * ((const vec *)(u->fields[j] + at))[i];
    UNROLLED(i, n) ((vec *)(u->out + at))[i] = sum[i];
}

/* All the updates, on the scalars from `at` to `end`. */
INLINE void update_range(const struct update *list, int64_t at, int64_t end)
{
    enum { LONGEST = 64 }; /* A block of so many vectors stays in the cache for the next update. */
    while (at + LANES <= end) {
        const int count = at + LONGEST * LANES <= end ? LONGEST : (end - at) / LANES;
        for (const struct update *u = list; u->out; u++) {
            if (u->count == 2) combine_few(2, u, at, count);
            else if (u->count == 3) combine_few(3, u, at, count);
            else if (u->count == 4) combine_few(4, u, at, count);
            else IN_BLOCKS(n, 8, i, count, combine_many(n, u, at + i * LANES));
        }
        at += count * LANES;
    }
    for (; at < end; at++) for (const struct update *u = list; u->out; u++) {
        real sum = 0;
        FOR(j, u->count) sum += (real)u->factors[j] * u->fields[j][at];
        u->out[at] = sum;
    }
}
