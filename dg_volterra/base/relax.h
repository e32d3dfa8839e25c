/* Memory variables. The first is the memory term itself; the others filter the past of q. */
#include "vectors.h"

/* For one component of a batch of cells. In the first term, `decay` is q's weight in the sum. */
struct term {
    vec decay, weight;
};

struct relaxation {
    vec *variables;
    int64_t terms, stride; /* A term's variables lie `stride` after the one before. */
};

/* Take in n <= 8 values of q: the first variable becomes the weighted sum of q and of them all,
 * and each of the others decay v + q. */
INLINE void push(int n, vec *first, int64_t terms, int64_t stride, const struct term *table,
                 const vec *q)
{
    vec sum[8], *v = first;
    UNROLLED(i, n) sum[i] = table->decay * q[i] + table->weight * first[i];
    FOR(t, terms - 1) {
        const struct term term = table[t + 1];
        v += stride;
        UNROLLED(i, n) {
            const vec old = v[i];
            sum[i] += term.weight * old;
            v[i] = term.decay * old + q[i];
        }
    }
    UNROLLED(i, n) first[i] = sum[i];
}
