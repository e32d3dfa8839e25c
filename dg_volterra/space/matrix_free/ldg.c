/* The LDG operator, without a matrix:
 *
 *     Q = M_W^-1 G u,    Z = material Q + memory,    out = G^T Z + J u + scale M inertia - load.
 *
 * For an explicit step it goes on, in the same sweep, to out = -scale M^-1 out and to the
 * step's own assignments; and Q may pass through the memory variables on its way to Z.
 *
 * Cells see their neighbours only through values on the facets, so the work has three stages,
 * each over a range of batches. A stage needs the one before to be done on the neighbours.
 */
#include "combine.h"
#include "nodes.h"
#include "stretch.h"

struct group {
    const struct geometry *geometry;
    const vec (*material)[MATERIAL_POINTS * MATERIAL_RANK * MATERIAL_RANK];
    const vec (*mass)[MASS_SIZE], (*inverse_mass)[MASS_SIZE];
    const int32_t (*across)[ALL_POINTS][LANES]; /* Where the neighbours' facet values lie. */
    int64_t start;                              /* Where this group's unknowns start. */
    const struct term *table;                   /* Q's own weight, then the terms. */
    int64_t batch_stride, component_stride;     /* In the table. */
    struct stretch stretch;                     /* Read only if STRETCHED. */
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
    int64_t trace_stride; /* From one component's facet values to the next's. */
};

#define CELL(b) (group->start + (b) * DOFS)
#define U(b, c) (COMPONENTS * CELL(b) + (c) * DOFS)
#define ROW(buffer, c) (fields->buffer + (c) * fields->trace_stride)
#define OWN(buffer, b, c) (ROW(buffer, c) + slot + ((b) - first) * ALL_POINTS)
#define JUMP(buffer, b, c, p) \
    (OWN(buffer, b, c)[p] - gather((const double *)ROW(buffer, c), group->across[b][p]))
#define STAGE(name) \
    void name(const struct group *group, const struct fields *fields, int64_t first, int64_t last, \
              int64_t slot)
#define BATCHES(b) for (int64_t b = first; b < last; b++)

INLINE struct batch batch_of(const struct group *group, const struct fields *fields, int64_t b)
{
    const int64_t at = STRAINS * CELL(b);
    const struct relaxation *r = fields->relaxation;
    struct batch batch = {group->material[b], fields->memory ? fields->memory + at : NULL,
                          fields->q ? fields->q + at : NULL};
    if (r) {
        batch.variables = r->variables + at, batch.terms = r->terms, batch.stride = r->stride;
        batch.table = group->table + b * group->batch_stride;
        batch.component_stride = group->component_stride;
    }
    return batch;
}

STAGE(publish_traces)
{
    BATCHES(b) FOR(c, COMPONENTS) traces(fields->u + U(b, c), OWN(traces, b, c));
}

STAGE(integrate_cells)
{
    BATCHES(b) {
        const struct geometry *geometry = group->geometry + b;
        const struct batch batch = batch_of(group, fields, b);
        vec jumps[COMPONENTS][ALL_POINTS], flat[ENTRIES * DOFS], (*g)[DIM][DOFS] = (void *)flat;

        FOR(c, COMPONENTS) {
            FOR(p, ALL_POINTS) jumps[c][p] = JUMP(traces, b, c, p);
            lifted_gradient(geometry, fields->u + U(b, c), jumps[c], g[c]);
        }
#if STRETCHED
        FOR(i, DOFS) {
            vec z[DIM];
            load_strain(geometry, flat, i, z);
            UNROLLED(a, DIM) g[0][a][i] = z[a];
            if (batch.q) UNROLLED(a, DIM) batch.q[a * DOFS + i] = z[a];
        }
        stretch(&group->stretch, b, DIM * CELL(b), fields->push, g[0]);
#endif
        if (!fields->out) {
            IN_BLOCKS(n, i, record_block(n, geometry, &batch, fields->push, i, flat));
            continue;
        }
        if (!batch.variables) respond(ELASTIC, geometry, &batch, flat);
        else if (fields->push) respond(PUSH, geometry, &batch, flat);
        else respond(RELAX, geometry, &batch, flat);
        if (!NODAL_MATERIAL) finish_response(geometry, &batch, flat);

        FOR(c, COMPONENTS) {
            vec inflow[ALL_POINTS], *out = fields->out + U(b, c), *published = OWN(inflows, b, c);
            weak_divergence(geometry, g[c], out, inflow);
            UNROLLED(f, FACETS) for (int p = f * FACET_POINTS; p < (f + 1) * FACET_POINTS; p++)
                published[p] = inflow[p] + PENALTY(geometry, p) * jumps[c][p];
            if (fields->inertia)
                times_mass(MASS_SIZE, group->mass[b], fields->scale, fields->inertia + U(b, c), ADD, out);
        }
    }
}

STAGE(add_fluxes)
{
    if (fields->out) BATCHES(b) FOR(c, COMPONENTS) {
        vec net[ALL_POINTS], *out = fields->out + U(b, c);
        FOR(p, ALL_POINTS) net[p] = JUMP(inflows, b, c, p);
        lift(net, out);
        if (fields->load) FOR(i, DOFS) out[i] -= fields->load[U(b, c) + i];
        if (fields->then) times_mass(MASS_SIZE, group->inverse_mass[b], -fields->scale, out, SET, out);
    }
    if (fields->then) assign(fields->then, LANES * U(first, 0), LANES * U(last, 0));
}
