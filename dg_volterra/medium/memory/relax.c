/* A sweep over one group's memory variables, for where they are not fused into the operator. */
#include "native/denormals.h"
#include "medium/memory/relax.h"

/* Let the variables take in q. The group's part of each field starts at the vector `at`. */
void commit(const struct relaxation *r, int64_t at, int64_t batches, int64_t components, int64_t dofs,
            vec *variables, const vec *q)
{
    WITHOUT_DENORMALS;
    for (int64_t b = 0; b < batches; b++, at += components * dofs)
        take_in(r, r->table + b * r->batch_stride, components, dofs, q + at, variables + at,
                narrow_at(r, variables, at / components));
}

#if MEMORY_MODULI
/* The same with moduli. Each of `sums` is a field like q, and lies `stride` after the one before. */
void filter(const struct relaxation *r, int64_t at, int64_t batches, int64_t components, int64_t dofs,
            vec *variables, const vec *q, vec *sums, int64_t stride)
{
    WITHOUT_DENORMALS;
    const int size = components * dofs;
    for (int64_t b = 0; b < batches; b++, at += size) {
        const struct term *table = r->table + b * r->batch_stride;
        vec *first = variables + at;
        IN_BLOCKS(n, FILTERED, i, size, filter_strain(n, first + i, r, table, q + at + i, sums + at + i, stride));
        FOR(i, size) first[i] *= lagged_decay(table);
    }
}
#endif
