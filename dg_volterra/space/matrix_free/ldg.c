/* The LDG operator, without a matrix:
 *
 *     Q = M_W^-1 G u,    Z = material Q + memory,    out = G^T Z + J u + scale M inertia.
 *
 * For an explicit step it goes on, in the same sweep, to out = scale M^-1 (load - out) and to the
 * step's own assignments; and Q may pass through the memory variables on its way to Z.
 *
 * Cells see their neighbours only through values on the facets, so the work has three stages,
 * each over a range of batches. A stage needs the one before to be done on the neighbours.
 */
#include "cell.h"
#include "combine.h"
#include "relax.h"

struct group {
    const struct geometry *geometry;
    const vec (*material)[MATERIAL_POINTS * MATERIAL_RANK * MATERIAL_RANK];
    const vec (*mass)[MASS_SIZE], (*inverse_mass)[MASS_SIZE];
    const int32_t (*across)[ALL_POINTS][LANES]; /* Where the neighbours' facet values lie. */
    int64_t start, trace_start;                 /* Where this group's own values start. */
    const struct term *table;                   /* Q's own weight, then the terms. */
    int64_t batch_stride, component_stride;     /* In the table. */
};

/* Any pointer but u, traces and inflows may be NULL. */
struct fields {
    const vec *u, *inertia, *memory, *load;
    vec *q, *out;
    const struct relaxation *relaxation;
    int64_t push;
    const struct assignment *then; /* Given for an explicit step only. */
    double scale;
    vec *traces, *inflows;
};

#define CELL(b) (group->start + (b) * DOFS)
#define FACET(b) (group->trace_start + (b) * ALL_POINTS)
#define STAGE(name) \
    void name(const struct group *group, const struct fields *fields, int64_t first, int64_t last)
#define BATCHES(b) for (int64_t b = first; b < last; b++)

/* q = the weighted sum of q and the memory variables. */
INLINE void relax(int n, const struct relaxation *r, const struct term *table, int64_t at, int push,
                  vec *q)
{
    vec in[8], sum[8];
    UNROLLED(i, n) in[i] = q[i], sum[i] = table->weight * q[i];
    relax_block(n, r, table + 1, at, push, in, sum);
    UNROLLED(i, n) q[i] = sum[i];
}

INLINE void relax_cells(const struct group *group, const struct relaxation *r, int64_t b, int push,
                        vec q[DIM][DOFS])
{
    FOR(a, DIM) {
        const struct term *table = group->table + b * group->batch_stride + a * group->component_stride;
        const int64_t at = DIM * CELL(b) + a * DOFS, whole = DOFS / 8 * 8;
        for (int i = 0; i < whole; i += 8) relax(8, r, table, at + i, push, q[a] + i);
        if (DOFS % 8) relax(DOFS % 8, r, table, at + whole, push, q[a] + whole);
    }
}

STAGE(publish_traces)
{
    BATCHES(b) traces(fields->u + CELL(b), fields->traces + FACET(b));
}

STAGE(integrate_cells)
{
    BATCHES(b) {
        const struct geometry *geometry = group->geometry + b;
        const vec *own = fields->traces + FACET(b);
        vec jumps[ALL_POINTS], q[DIM][DOFS], inflow[ALL_POINTS], *flat = (vec *)q;

        FOR(p, ALL_POINTS) jumps[p] = own[p] - gather((double *)fields->traces, group->across[b][p]);
        strain(geometry, fields->u + CELL(b), jumps, q);
        if (fields->q) FOR(i, DIM * DOFS) fields->q[DIM * CELL(b) + i] = flat[i];
        if (!fields->out) continue;

        if (fields->relaxation && fields->push) relax_cells(group, fields->relaxation, b, 1, q);
        else if (fields->relaxation) relax_cells(group, fields->relaxation, b, 0, q);
        constitutive(geometry, group->material[b], q);
        if (fields->memory) FOR(i, DIM * DOFS) flat[i] += fields->memory[DIM * CELL(b) + i];
        vec *out = fields->out + CELL(b), *published = fields->inflows + FACET(b);
        stress(geometry, q, out, inflow);
        UNROLLED(f, FACETS) for (int p = f * FACET_POINTS; p < (f + 1) * FACET_POINTS; p++)
            published[p] = inflow[p] + PENALTY(geometry, p) * jumps[p];
        if (fields->inertia)
            times_mass(MASS_SIZE, group->mass[b], fields->scale, fields->inertia + CELL(b), ADD, out);
    }
}

STAGE(add_fluxes)
{
    if (fields->out) BATCHES(b) {
        const vec *own = fields->inflows + FACET(b);
        vec net[ALL_POINTS], *out = fields->out + CELL(b);
        FOR(p, ALL_POINTS) net[p] = own[p] - gather((double *)fields->inflows, group->across[b][p]);
        lift(net, out);
        if (!fields->then) continue;
        if (fields->load) FOR(i, DOFS) out[i] -= fields->load[CELL(b) + i];
        times_mass(MASS_SIZE, group->inverse_mass[b], -fields->scale, out, SET, out);
    }
    if (fields->then) assign(fields->then, LANES * CELL(first), LANES * CELL(last));
}
