/* Memory variables: each is the strain's past, filtered by v <- decay v + q. */
#include "vectors.h"

/* What one term does in one component of a batch of cells. */
struct term {
    vec decay, weight;
};

struct relaxation {
    vec *variables;
    int64_t terms, stride; /* A term's variables lie `stride` after the one before. */
};

/* On n values from `at` on: sum += the weighted variables, which then take in q if `push`. */
INLINE void relax_block(int n, const struct relaxation *r, const struct term *table, int64_t at,
                        int push, const vec *q, vec *sum)
{
    vec *v = r->variables + at;
    FOR(t, r->terms) {
        const struct term term = table[t];
        UNROLLED(i, n) {
            const vec old = v[i];
            sum[i] += term.weight * old;
            if (push) v[i] = term.decay * old + q[i];
        }
        v += r->stride;
    }
}
