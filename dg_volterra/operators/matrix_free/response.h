/* The stages between the gradient and the divergence: strain, memory and modulus. They act on a few
 * nodes at a time, in registers. Throughout, g[ENTRIES][DOFS] holds the components' gradients. */
#pragma once
#include "medium/memory/relax.h"
#include "operators/matrix_free/cell.h"

enum {
    ENTRIES = COMPONENTS * DIM,
    BLOCK = STRAINS <= 2 ? 4 : STRAINS <= 3 ? 2 : 1,
    NODAL_MODULUS = TENSOR || MODULUS_POINTS == 1, /* Whether it acts on each node by itself. */
    /* A modulus is as `coefficient.pack` lays it out. Those of the memory, if any, follow it. */
    MODULUS_SIZE = MODULUS_POINTS * MODULUS_ENTRIES,
    DIAGONAL_MODULUS = MODULUS_ENTRIES <= 2,
};

/* Where a batch's part of each field of Q's kind lies. Any but `modulus` may be NULL. */
struct batch {
    const vec *modulus, *known_stress;
    vec *q, *variables, *narrow_variables;
    vec *to_commit;               /* Room for the strain that the variables are to take in. */
    struct relaxation relaxation; /* With the batch's own table. */
};

/* z = the strain at node i. */
INLINE void load_strain(const struct metric *metric, const vec *g, int i, vec z[STRAINS])
{
    vec full[ENTRIES];
    UNROLLED(e, ENTRIES) full[e] = held(g[e * DOFS + i]);
#if AFFINE
    UNROLLED(c, COMPONENTS) at_nodes(DIM, 1, 1, DIM, metric->inverse[0], TRANSPOSED, full + c * DIM);
#endif
    UNROLLED(s, STRAINS) {
        z[s] = -(vec){0};
        UNROLLED(e, ENTRIES) if (STRAIN[s][e / DIM][e % DIM] != 0) z[s] += STRAIN[s][e / DIM][e % DIM] * full[e];
    }
}

/* The transpose of that, with the volume of the cell. */
INLINE void store_stress(const struct metric *metric, const vec stress[STRAINS], int i, vec *g)
{
    vec z[STRAINS], full[ENTRIES];
    UNROLLED(s, STRAINS) z[s] = stress[s];
#if AFFINE
    UNROLLED(s, STRAINS) z[s] *= metric->volume;
#endif
    UNROLLED(e, ENTRIES) {
        full[e] = -(vec){0};
        UNROLLED(s, STRAINS) if (STRAIN[s][e / DIM][e % DIM] != 0) full[e] += STRAIN[s][e / DIM][e % DIM] * z[s];
    }
#if AFFINE
    UNROLLED(c, COMPONENTS) at_nodes(DIM, 1, 1, DIM, metric->inverse[0], PLAIN, full + c * DIM);
#endif
    UNROLLED(e, ENTRIES) g[e * DOFS + i] = full[e];
}

#if STRETCHED
/* A PML stretches along the physical axes, so there g becomes Q first. That Q is the one stored. */
INLINE void to_physical_axes(const struct metric *metric, const struct batch *batch, vec *g)
{
    FOR(i, DOFS) {
        vec z[STRAINS];
        load_strain(metric, g, i, z);
        UNROLLED(s, STRAINS) g[s * DOFS + i] = z[s];
        if (batch->q) UNROLLED(s, STRAINS) batch->q[s * DOFS + i] = z[s];
    }
}
#endif

/* Strain: z = that at nodes i to i + n. It is stored too, wherever the batch wants it. */
INLINE void strain(int n, const struct metric *metric, const struct batch *batch, int i, const vec *g,
                   vec z[][STRAINS])
{
    if (STRETCHED) { /* After `to_physical_axes` and the stretching, g is the strain already. */
        UNROLLED(j, n) UNROLLED(s, STRAINS) z[j][s] = g[s * DOFS + i + j];
    } else {
        UNROLLED(j, n) load_strain(metric, g, i + j, z[j]);
        if (batch->q) UNROLLED(s, STRAINS) UNROLLED(j, n) batch->q[s * DOFS + i + j] = z[j][s];
    }
    if (batch->to_commit) UNROLLED(s, STRAINS) UNROLLED(j, n) batch->to_commit[s * DOFS + i + j] = z[j][s];
}

/* Memory, if it has no moduli: z = its own weight times z, plus the lagged sum. */
INLINE void memory(int n, const struct batch *batch, int i, vec z[][STRAINS])
{
    const struct relaxation *r = &batch->relaxation;
    if (!MEMORY_MODULI && batch->variables) UNROLLED(s, STRAINS) UNROLLED(j, n)
        z[j][s] = r->table[s * r->component_stride].weight * z[j][s] + batch->variables[s * DOFS + i + j];
}

/* The stress of moment tensors, of any memory that is not fused, and of one with moduli. */
INLINE void add_known_stress(int n, const struct batch *batch, int i, vec z[][STRAINS])
{
    if (batch->known_stress)
        UNROLLED(s, STRAINS) UNROLLED(j, n) z[j][s] += batch->known_stress[s * DOFS + i + j];
    if (MEMORY_MODULI && batch->variables)
        UNROLLED(s, STRAINS) UNROLLED(j, n) z[j][s] += batch->variables[s * DOFS + i + j];
}

/* Where a modulus's entries for node or point i lie. */
INLINE const vec *entries_at(const vec *modulus, int i)
{
    return modulus + (MODULUS_POINTS > 1 ? i : 0) * MODULUS_ENTRIES;
}

/* What a diagonal modulus has for component s there. */
INLINE vec diagonal_at(const vec *modulus, int i, int s)
{
    return entries_at(modulus, i)[MODULUS_ENTRIES > 1 && s > 0];
}

/* z = a modulus times z, at node or point i. */
INLINE void times_modulus(const vec *modulus, int i, vec z[STRAINS])
{
    if (DIAGONAL_MODULUS) UNROLLED(s, STRAINS) z[s] *= diagonal_at(modulus, i, s);
    else at_nodes(STRAINS, 1, 1, STRAINS, entries_at(modulus, i), PLAIN, z);
}

/* At each point, sum (+)= a modulus times q. The two may be the same. */
INLINE void at_each_point(const vec *modulus, const vec *q, int add, vec *sum)
{
    FOR(p, POINTS) {
        vec z[STRAINS];
        UNROLLED(s, STRAINS) z[s] = q[s * POINTS + p];
        times_modulus(modulus, p, z);
        UNROLLED(s, STRAINS) sum[s * POINTS + p] = add ? sum[s * POINTS + p] + z[s] : z[s];
    }
}

/* The first of `count` strains becomes the L2 projection of their sum, each times its modulus,
 * where the moduli are not nodal. */
INLINE void project_moduli(int count, const struct metric *metric, const vec *moduli, vec q[][STRAINS * DOFS])
{
#if !TENSOR && MODULUS_POINTS > 1
    SCRATCH sum[STRAINS * POINTS], later[STRAINS * POINTS];
    UNROLLED(m, count) {
        vec *values = m ? later : sum;
        strain_to_points(q[m], values);
        at_each_point(moduli + m * MODULUS_SIZE, values, m > 0, sum);
    }
    stress_from_points(sum, q[0]);
#if !AFFINE
    solve_mass(metric, STRAINS, (void *)q);
#endif
#endif
}

/* From the stresses z at nodes i to i + n, less the known stress, to what `weak_divergence` takes. */
INLINE void finish_stress(int n, const struct metric *metric, const struct batch *batch, int i,
                          vec z[][STRAINS], vec *g)
{
    add_known_stress(n, batch, i, z);
    UNROLLED(j, n) store_stress(metric, z[j], i + j, g);
}

INLINE void respond_block(int n, const struct metric *metric, const struct batch *batch, int i,
                          vec *g, struct ahead *ahead)
{
    vec z[BLOCK][STRAINS];
    fetch(ahead, (n * ENTRIES + 1) / 2);
    strain(n, metric, batch, i, g, z);
    memory(n, batch, i, z);
    if (NODAL_MODULUS) {
        UNROLLED(j, n) times_modulus(batch->modulus, i + j, z[j]);
        finish_stress(n, metric, batch, i, z, g);
    } else {
        UNROLLED(j, n) UNROLLED(s, STRAINS) g[s * DOFS + i + j] = z[j][s];
    }
}

/* From the lifted gradients in g to what `weak_divergence` takes. */
INLINE void respond(const struct metric *metric, const struct batch *batch, vec *restrict g, struct ahead *ahead)
{
    IN_BLOCKS(n, BLOCK, i, DOFS, respond_block(n, metric, batch, i, g, ahead));
    if (NODAL_MODULUS) return;

    /* A modulus that varies within a simplex couples the nodes. */
    project_moduli(1, metric, batch->modulus, (void *)g);
    FOR(i, DOFS) {
        vec z[1][STRAINS];
        UNROLLED(s, STRAINS) z[0][s] = g[s * DOFS + i];
        finish_stress(1, metric, batch, i, z, g);
    }
}

/* Where no stress is wanted: only store the strain. */
INLINE void record_strain(const struct metric *metric, const struct batch *batch, const vec *g)
{
    vec z[1][STRAINS];
    FOR(i, DOFS) strain(1, metric, batch, i, g, z);
}

#if MEMORY_MODULI
/* With moduli that are nodal and diagonal, component s commits by itself, at nodes i to i + n. */
INLINE void commit_component(int n, const struct batch *batch, int s, int i)
{
    const struct relaxation *r = &batch->relaxation;
    vec sums[MEMORY_MODULI * FILTERED], *lagged_stress = batch->variables + s * DOFS + i;
    filter_strain(n, lagged_stress, r, r->table, batch->to_commit + s * DOFS + i, sums, FILTERED);
    UNROLLED(j, n) {
        vec sum = lagged_decay(r->table) * lagged_stress[j];
        UNROLLED(m, MEMORY_MODULI)
            sum += diagonal_at(batch->modulus + (1 + m) * MODULUS_SIZE, i + j, s) * sums[m * FILTERED + j];
        lagged_stress[j] = sum;
    }
}

/* With other nodal moduli, all the components of node i commit together. */
INLINE void commit_node(const struct batch *batch, int i)
{
    const struct relaxation *r = &batch->relaxation;
    vec sums[MEMORY_MODULI][STRAINS], *lagged_stress = batch->variables + i;
    const vec *q = batch->to_commit + i;
    UNROLLED(s, STRAINS)
        filter_strain(1, lagged_stress + s * DOFS, r, r->table, q + s * DOFS, (vec *)sums + s, STRAINS);
    UNROLLED(m, MEMORY_MODULI) times_modulus(batch->modulus + (1 + m) * MODULUS_SIZE, i, sums[m]);
    UNROLLED(s, STRAINS) {
        vec sum = lagged_decay(r->table) * lagged_stress[s * DOFS];
        UNROLLED(m, MEMORY_MODULI) sum += sums[m][s];
        lagged_stress[s * DOFS] = sum;
    }
}

/* With moduli that are not nodal, the whole cell does. */
INLINE void commit_projected(const struct metric *metric, const struct batch *batch)
{
    enum { SIZE = STRAINS * DOFS };
    const struct relaxation *r = &batch->relaxation;
    const vec *q = batch->to_commit, decay = lagged_decay(r->table);
    vec *variables = batch->variables;
    SCRATCH sums[MEMORY_MODULI * SIZE];
    IN_BLOCKS(n, FILTERED, i, SIZE, filter_strain(n, variables + i, r, r->table, q + i, sums + i, SIZE));
    project_moduli(MEMORY_MODULI, metric, batch->modulus + MODULUS_SIZE, (void *)sums);
    FOR(i, SIZE) variables[i] = decay * variables[i] + sums[i];
}
#endif

/* The variables take in the strain. The lagged sum becomes that of the next step, so the step's own
 * stress must have been found. */
INLINE void commit_strain(const struct metric *metric, const struct batch *batch)
{
#if MEMORY_MODULI
    if (!NODAL_MODULUS) commit_projected(metric, batch);
    else if (!DIAGONAL_MODULUS) FOR(i, DOFS) commit_node(batch, i);
    else FOR(s, STRAINS) IN_BLOCKS(n, FILTERED, i, DOFS, commit_component(n, batch, s, i));
#else
    take_in(&batch->relaxation, batch->relaxation.table, STRAINS, DOFS, batch->to_commit, batch->variables,
            batch->narrow_variables);
#endif
}
