/* A sweep over one group's memory variables, apart from any operator. */
#include "relax.h"

INLINE void block(int n, const struct relaxation *r, const struct term *table, int64_t at,
                  const vec *q)
{
    vec in[6];
    UNROLLED(i, n) in[i] = q[at + i];
    push(n, r->variables + at, r->terms, r->stride, table + 1, in);
}

void sweep(const struct relaxation *r, const struct term *tables, int64_t batch_stride,
           int64_t component_stride, int64_t at, int64_t batches, int64_t components, int64_t dofs,
           const vec *q)
{
    if (!batch_stride && !component_stride) dofs *= batches * components, batches = components = 1;
    for (int64_t b = 0; b < batches; b++) FOR(a, components) {
        const struct term *table = tables + b * batch_stride + a * component_stride;
        const int64_t end = at + dofs;
        for (; at + 6 <= end; at += 6) block(6, r, table, at, q);
        for (; at < end; at++) block(1, r, table, at, q);
    }
}
