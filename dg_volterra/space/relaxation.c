/* A sweep over one group's memory variables, apart from any operator. */
#include "relax.h"

INLINE void block(int n, const struct relaxation *r, const struct term *table, int64_t at,
                  const vec *q, vec *out, int push)
{
    vec in[6] = {0}, sum[6];
    if (q) UNROLLED(i, n) in[i] = q[at + i];
    UNROLLED(i, n) sum[i] = table->weight * in[i];
    if (push) relax_block(n, r, table + 1, at, 1, in, sum);
    else relax_block(n, r, table + 1, at, 0, in, sum);
    UNROLLED(i, n) out[at + i] = sum[i];
}

void sweep(const struct relaxation *r, const struct term *tables, int64_t batch_stride,
           int64_t component_stride, int64_t at, int64_t batches, int64_t components, int64_t dofs,
           const vec *q, vec *out, int64_t push)
{
    if (!batch_stride && !component_stride) dofs *= batches * components, batches = components = 1;
    for (int64_t b = 0; b < batches; b++) FOR(a, components) {
        const struct term *table = tables + b * batch_stride + a * component_stride;
        const int64_t end = at + dofs;
        for (; at + 6 <= end; at += 6) block(6, r, table, at, q, out, push);
        for (; at < end; at++) block(1, r, table, at, q, out, push);
    }
}
