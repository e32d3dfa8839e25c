/* The LDG operator, without a matrix:
 *
 *     Q = M_W^-1 G u,    Z = modulus Q + known stress,     out = G^T Z + J u + mass_factor M inertia - force.
 *
 * For an explicit step it goes on, in the same sweep, to out = -acceleration_scale M^-1 out and to
 * the step's own updates and damping. On its way to Z, Q may pass through stretching and memory variables.
 *
 * Cells see their neighbours only through values on the facets, so the work takes three passes,
 * each over a range of batches. A pass needs the one before to be done on the neighbours. The
 * stages of the right side, which `dynamics/dynamics.py` lists, are marked where they happen.
 */
#include "native/riders.h"
#include "native/updates.h"
#include "operators/matrix_free/boxes.h"
#include "operators/matrix_free/response.h"
#include "shot/probe.h"

#include "medium/pml/solid.h"
#include "medium/pml/stretching.h"
#include "medium/pml/transposed.h"

struct group {
    const struct metric *metric; /* These and the next four: for each batch. */
    const struct flux *flux;
    const vec (*modulus)[(1 + MEMORY_MODULI) * MODULUS_SIZE];
    const vec (*mass)[MASS_SIZE], (*inverse_mass)[MASS_SIZE];
    const int32_t (*across)[ALL_POINTS][LANES]; /* Where the neighbours' facet values lie. */
    int64_t start;                              /* Where this group's unknowns start. */
    int64_t first_batch;                        /* The batches of the groups before it. */
    struct relaxation relaxation;               /* Read only if there are memory variables. */
    struct stretching stretching;               /* Read only if STRETCHED or STRETCHED_SOLID. */
};

/* Any pointer but u, traces and inflows may be NULL. */
struct fields {
    const vec *u, *inertia, *force, *known_stress;
    const uint8_t *stressed_batches; /* If given, the known stress is zero in all the others. */
    vec *q, *out, *memory_variables, *pml_variables;
    vec *material_strain;         /* The strain that the material sees: Q, after any stretching. */
    int64_t is_read_soon;         /* Whether that should stay in the cache. */
    int64_t commit;               /* Whether the variables take in Q. */
    const struct update *updates; /* Given for an explicit step only. */
    struct rider rider;           /* Likewise: what goes with those. */
    const struct update *then;    /* Any that come after the rider's work. */
    const struct probe *taps;     /* Likewise: for each batch, what receivers read of its Q. */
    wide *tapped;               /* The values to which those readings add. */
    wide mass_factor, acceleration_scale;
    vec *traces, *inflows;
    int64_t trace_stride;        /* From one component's facet values to the next's. */
    int64_t published, finished; /* Where in u the first and the last pass stopped. They set these hints. */
};

/* Where batch b starts in a scalar field, and where its component c starts in one of u's kind. */
#define CELL(b) (group->start + (b) * DOFS)
#define U(b, c) (COMPONENTS * CELL(b) + (c) * DOFS)
/* Batch b's own values of component c in a buffer of facet values. A pass runs over the batches from
 * `first` to `last`, whose facet values start at `slot`. */
#define OWN(buffer, b, c) (fields->buffer + (c) * fields->trace_stride + slot + ((b) - first) * ALL_POINTS)
#define PASS(name) \
    void name(const struct group *restrict group, struct fields *restrict fields, int64_t first, \
              int64_t last, int64_t slot)
#define BATCHES(b) for (int64_t b = first; b < last; b++)

#if FACETS * FACET_POINTS <= 12 /* At a low degree the loops over the facets are a third of the work. */
#define ON_FACETS UNROLLED
#else
#define ON_FACETS FOR
#endif

/* What a batch sees of a buffer of facet values. */
struct facet_values {
    const vec *all, *own;
    const int32_t (*across)[LANES];
    int64_t stride; /* From one component's to the next's. */
};
#define FACET_VALUES(buffer, b) \
    ((struct facet_values){fields->buffer, OWN(buffer, b, 0), group->across[b], fields->trace_stride})

/* Each component's jump at one facet point: the batch's own value less the one across. */
INLINE void jump_at(struct facet_values values, int point, vec jump[COMPONENTS])
{
    UNROLLED(c, COMPONENTS) {
        const real *row = (const real *)(values.all + c * values.stride);
        jump[c] = values.own[c * values.stride + point] - gather(row, values.across[point]);
    }
}

/* The jumps of u as `lifted_gradient` takes them, and their penalty if there is room for it. */
INLINE void find_jumps(const struct flux *restrict flux, struct facet_values traces,
                       vec jumps[restrict COMPONENTS][ALL_POINTS], vec *restrict penalties)
{
    ON_FACETS(f, FACETS) ON_FACETS(p, FACET_POINTS) {
        const int point = f * FACET_POINTS + p;
        vec jump[COMPONENTS];
        jump_at(traces, point, jump);
        if (penalties) penalty(flux, ON_FACET(f, p), jump, penalties + point, traces.stride);
        UNROLLED(c, COMPONENTS) jumps[c][point] = to_lift(flux, f, jump[c]);
    }
}

/* The net flux into the cells. */
INLINE void find_net_flux(struct facet_values inflows, vec net[restrict COMPONENTS][ALL_POINTS])
{
    ON_FACETS(point, ALL_POINTS) {
        vec jump[COMPONENTS];
        jump_at(inflows, point, jump);
        UNROLLED(c, COMPONENTS) net[c][point] = jump[c];
    }
}

INLINE struct batch batch_of(const struct group *group, const struct fields *fields, int64_t b)
{
    const int64_t at = STRAINS * CELL(b);
    struct batch batch = {.modulus = group->modulus[b], .q = fields->q ? fields->q + at : NULL};
    if (fields->known_stress && (!fields->stressed_batches || fields->stressed_batches[group->first_batch + b]))
        batch.known_stress = fields->known_stress + at;
    if (fields->memory_variables) {
        batch.variables = fields->memory_variables + at;
        batch.narrow_variables = narrow_at(&group->relaxation, fields->memory_variables, CELL(b));
        batch.relaxation = group->relaxation;
        batch.relaxation.table += b * group->relaxation.batch_stride;
    }
    return batch;
}

/* List the tables that the coming tasks will read. A batch's part of each is too short for the hardware
 * to fetch ahead. A curved batch's geometry is long enough. */
INLINE void expect_next_tables(const struct group *group, const struct fields *fields, int64_t next,
                               int64_t batches, struct ahead *ahead)
{
    const struct relaxation *r = &group->relaxation;
    if (fields->memory_variables) expect_entries(ahead, r->table + next * r->batch_stride, batches * r->batch_stride);
    if (TENSOR && COMPONENTS == 1) return; /* There the others cost more to list than they save. */

    expect_entries(ahead, group->across + next, batches);
    if (AFFINE) {
        expect_entries(ahead, group->metric + next, batches);
        expect_entries(ahead, group->flux + next, batches);
    }
    if (MODULUS_POINTS == 1) expect_entries(ahead, group->modulus + next, batches);

    const int64_t unfinished = (fields->finished / COMPONENTS - group->start) / DOFS;
    expect_entries(ahead, group->across + unfinished, batches);
    expect_entries(ahead, group->inverse_mass + unfinished, batches);
}

/* List all that they will read from memory, if each pass goes on where it stopped, over as many batches
 * as this task has. The variables come last, since the hardware fetches them best by itself. */
INLINE void expect_next_tasks(const struct group *group, const struct fields *fields, int64_t next,
                              int64_t batches, struct ahead *ahead)
{
    const int64_t like_u = COMPONENTS * batches * DOFS, like_q = STRAINS * batches * DOFS;
    const vec *variables = fields->memory_variables ? fields->memory_variables + STRAINS * CELL(next) : NULL;
    expect_next_tables(group, fields, next, batches, ahead);
    if (variables) expect(ahead, variables, like_q);
    if (MODULUS_POINTS > 1) { /* Those of the memory are read only to commit. */
        if (fields->commit) expect(ahead, group->modulus[next], batches * (1 + MEMORY_MODULI) * MODULUS_SIZE);
        else FOR(b, batches) expect(ahead, group->modulus[next + b], MODULUS_SIZE);
    }
    if (fields->out && fields->out != fields->u) expect(ahead, fields->out + U(next, 0), like_u);
    expect(ahead, fields->u + fields->published, like_u);
    for (const struct update *update = fields->updates; update && update->out; update++) {
        FOR(j, update->count) expect(ahead, (const vec *)update->fields[j] + fields->finished, like_u);
        expect(ahead, (const vec *)update->out + fields->finished, like_u);
    }
    if (variables && fields->commit) for (int64_t t = 1; t < group->relaxation.variables; t++)
        expect(ahead, variables + t * group->relaxation.stride, like_q);
}

/* From u and its jumps to what `weak_divergence` takes, in `entries`. With no `out`, only to Q. */
INLINE void find_stress(const struct group *group, const struct fields *fields, int64_t b, const struct batch *batch,
                        vec jumps[COMPONENTS][ALL_POINTS], vec *entries, struct ahead *ahead)
{
    const struct metric *metric = group->metric + b;
    vec(*g)[DIM][DOFS] = (void *)entries;

    /* Gradient. */
    FOR(c, COMPONENTS) lifted_gradient(metric, group->flux + b, fields->u + U(b, c), jumps[c], g[c], ahead);

#if STRETCHED
    /* Stretching. */
    to_physical_axes(metric, batch, entries);
    stretch(&group->stretching, b, fields->pml_variables + DIM * CELL(b), fields->commit, g[0]);
#endif

#if TRANSPOSED_LAYER
    /* For an adjoint run, the transposes of a layer's stages, in the reverse order. */
    const struct metric *left = in_physical_axes(metric, g, &(struct metric){0});
    vec *layer = fields->pml_variables ? fields->pml_variables + LAYER_COMPONENTS * CELL(b) : NULL;
    before_material(&group->stretching, b, layer, fields->commit, g);
    respond(left, batch, entries, ahead);
    after_material(&group->stretching, b, layer, fields->commit, g);
    in_reference_axes(metric, g);
#elif STRETCHED_SOLID
    /* Stretching, of the gradient before the material sees it, and then of its stress. */
    vec *layer = fields->pml_variables ? fields->pml_variables + LAYER_COMPONENTS * CELL(b) : NULL;
    const struct metric *left = in_physical_axes(metric, g, &(struct metric){0});
    stretch_gradient(&group->stretching, b, layer, fields->commit, g);
    respond(left, batch, entries, ahead);
    stretch_stress(&group->stretching, b, layer, fields->commit, g);
    in_reference_axes(metric, g);
#else
    /* Strain, memory and modulus: see response.h. */
    if (fields->out) respond(metric, batch, entries, ahead);
    else record_strain(metric, batch, entries);
#endif
}

PASS(publish_traces)
{
    BATCHES(b) FOR(c, COMPONENTS) traces(fields->u + U(b, c), OWN(traces, b, c));
    fields->published = U(last, 0);
}

PASS(integrate_cells)
{
    struct stream room[MOST_STREAMS];
    struct ahead ahead = {.next = room, .end = room};
    if (DOFS >= 12) /* In smaller cells the asking costs more than it saves. */
        expect_next_tasks(group, fields, last, last - first, &ahead);
    BATCHES(b) {
        const struct metric *metric = group->metric + b;
        const struct flux *flux = group->flux + b;
        struct batch batch = batch_of(group, fields, b);
        const struct probe *tap = fields->taps ? fields->taps + group->first_batch + b : NULL;
        SCRATCH tapped_strain[STRAINS * DOFS], new_strain[STRAINS * DOFS];
        if (tap && tap->readings && !batch.q) batch.q = tapped_strain;
        const int commits = fields->commit && batch.variables;
        if (commits || fields->material_strain) batch.to_commit = new_strain;
        /* g holds each component's gradient, and later its stress. `entries` is the same, flat. */
        SCRATCH entries[ENTRIES * DOFS];
        vec(*g)[DIM][DOFS] = (void *)entries;

        /* The jumps of u. Their penalty starts the cell's side of the flux. */
        SCRATCH jumps[COMPONENTS][ALL_POINTS];
        find_jumps(flux, FACET_VALUES(traces, b), jumps, fields->out ? OWN(inflows, b, 0) : NULL);

        /* Gradient, stretching, strain, memory and modulus. */
        int axes[DIM] = {0};
        if (fields->out && are_boxes(metric, axes))
            stress_in_boxes(metric, axes, &batch, fields->u + U(b, 0), jumps[0], g[0], &ahead);
        else find_stress(group, fields, b, &batch, jumps, entries, &ahead);

        if (fields->material_strain) {
            vec *kept = fields->material_strain + STRAINS * CELL(b);
            if (fields->is_read_soon) FOR(i, STRAINS * DOFS) kept[i] = new_strain[i];
            else FOR(i, STRAINS * DOFS) store_past_cache(kept + i, new_strain[i]);
        }

        /* Divergence: the cell's own integral, and its side of the flux on its facets. */
        if (fields->out) FOR(c, COMPONENTS) {
            vec *out = fields->out + U(b, c);
            weak_divergence(metric, flux, g[c], out, OWN(inflows, b, c), &ahead);
            if (fields->inertia)
                times_mass(MASS_SIZE, group->mass[b], fields->mass_factor, fields->inertia + U(b, c), ADD, out);
        }

        /* Memory: the variables move on to the next step. */
        if (commits) commit_strain(metric, &batch);

        /* Receivers. Their weights are split as in `_weights` of shot/probe.py. */
        if (tap && fields->out) add_readings(TENSOR ? NODES : DOFS, tap, (const real *)batch.q, fields->tapped);
    }
}

PASS(add_fluxes)
{
    if (!fields->out) return;
    BATCHES(b) {
        /* Divergence: the flux, from both sides of each facet. */
        SCRATCH net[COMPONENTS][ALL_POINTS];
        find_net_flux(FACET_VALUES(inflows, b), net);
        FOR(c, COMPONENTS) {
            vec *out = fields->out + U(b, c);

            /* Load. */
            if (fields->force) FOR(i, DOFS) out[i] -= fields->force[U(b, c) + i];

            /* A mass that is one number is divided out along with the lift. */
            const real scale = -fields->acceleration_scale;
            lift(net[c], fields->updates && MASS_SIZE == 1 ? scale * group->inverse_mass[b][0] : ONE, out);
            if (fields->updates && MASS_SIZE > 1)
                times_mass(MASS_SIZE, group->inverse_mass[b], scale, out, SET, out);
        }
    }
    fields->finished = U(last, 0);
    if (!fields->updates) return;

    /* The step's updates, with the damping. */
    const struct rider *rider = &fields->rider;
    if (rider->before) rider->before(rider->data, group->first_batch + first, group->first_batch + last);
    update_range(fields->updates, LANES * U(first, 0), LANES * U(last, 0));
    if (rider->after) rider->after(rider->data, group->first_batch + first, group->first_batch + last);
    if (fields->then) update_range(fields->then, LANES * U(first, 0), LANES * U(last, 0));
}
