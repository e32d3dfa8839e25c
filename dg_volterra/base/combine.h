/* Assignments `out = sum of factor * field`, done in order on one block after another, so that
 * all of them together cost one sweep over memory. `out` may be among its own terms. */
#include "vectors.h"

enum { MAX_TERMS = 10 };

struct assignment {
    double *out; /* NULL ends a list of assignments. */
    int64_t count;
    struct {
        double factor;
        const double *field;
    } terms[MAX_TERMS];
};

INLINE void assign_block(int n, const struct assignment *a, int64_t at)
{
    for (; a->out; a++) {
        vec sum[8] = {0};
        FOR(j, a->count) UNROLLED(i, n)
            sum[i] += a->terms[j].factor * ((const vec *)(a->terms[j].field + at))[i];
        UNROLLED(i, n) ((vec *)(a->out + at))[i] = sum[i];
    }
}

INLINE void assign(const struct assignment *list, int64_t at, int64_t end)
{
    for (; at + 8 * LANES <= end; at += 8 * LANES) assign_block(8, list, at);
    for (; at + LANES <= end; at += LANES) assign_block(1, list, at);
    for (; at < end; at++) for (const struct assignment *a = list; a->out; a++) {
        double sum = 0;
        FOR(j, a->count) sum += a->terms[j].factor * a->terms[j].field[at];
        a->out[at] = sum;
    }
}
