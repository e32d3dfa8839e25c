/* What happens between the gradient and the divergence, to a few nodes at a time, in registers. */
#pragma once
#include "cell.h"
#include "relax.h"

enum {
    ENTRIES = COMPONENTS * DIM,
    BLOCK = STRAINS <= 2 ? 4 : STRAINS <= 3 ? 3 : 2,
    NODAL_MATERIAL = TENSOR || MATERIAL_POINTS == 1,
};

/* Do something for all nodes, n at a time from i on, where n is known at compile time. */
#define IN_BLOCKS(n, i, statement)                                              \
    for (int i = 0; i + BLOCK <= DOFS; i += BLOCK) { enum { n = BLOCK }; statement; } \
    if (DOFS % BLOCK) { enum { n = DOFS % BLOCK, i = DOFS - n }; statement; }

/* z = the strain at node i, from the components' lifted gradients g[ENTRIES][DOFS]. */
INLINE void load_strain(const struct geometry *geometry, const vec *g, int i, vec z[STRAINS])
{
    vec full[ENTRIES];
    UNROLLED(e, ENTRIES) full[e] = g[e * DOFS + i];
#if AFFINE
    UNROLLED(c, COMPONENTS) at_nodes(DIM, 1, 1, DIM, geometry->inverse[0], TRANSPOSED, full + c * DIM);
#endif
    UNROLLED(s, STRAINS) {
        z[s] = -(vec){0};
        UNROLLED(e, ENTRIES) if (STRAIN[s][e / DIM][e % DIM] != 0) z[s] += STRAIN[s][e / DIM][e % DIM] * full[e];
    }
}

/* The transpose of that, with the volume of the cell. */
INLINE void store_stress(const struct geometry *geometry, const vec z[STRAINS], int i, vec *g)
{
    vec full[ENTRIES];
    UNROLLED(e, ENTRIES) {
        full[e] = -(vec){0};
        UNROLLED(s, STRAINS) if (STRAIN[s][e / DIM][e % DIM] != 0) full[e] += STRAIN[s][e / DIM][e % DIM] * z[s];
    }
#if AFFINE
    UNROLLED(c, COMPONENTS) at_nodes(DIM, 1, 1, DIM, geometry->inverse[0], PLAIN, full + c * DIM);
    UNROLLED(e, ENTRIES) full[e] *= geometry->volume;
#endif
    UNROLLED(e, ENTRIES) g[e * DOFS + i] = full[e];
}

/* Where a batch's part of each field of Q's kind lies. Any but `material` may be NULL. */
struct batch {
    const vec *material, *memory;
    vec *q, *variables;
    const struct term *table;
    int64_t terms, stride, component_stride;
};

enum { ELASTIC, RELAX, PUSH };

/* z = its own weight times z, plus the first variable. With PUSH, the variables take z in. */
INLINE void relax(int n, int mode, const struct batch *batch, int i, vec z[][STRAINS])
{
    UNROLLED(s, STRAINS) {
        const struct term *table = batch->table + s * batch->component_stride;
        vec q[BLOCK], *first = batch->variables + s * DOFS + i;
        UNROLLED(j, n) q[j] = z[j][s], z[j][s] = table->weight * q[j] + first[j];
        if (mode == PUSH) push(n, first, batch->terms, batch->stride, table + 1, q);
    }
}

/* z = the strain at n nodes, which is stored too. In a layer, that is done and g holds it. */
INLINE void take_strain(int n, const struct geometry *geometry, const struct batch *batch, int i,
                        const vec *g, vec z[][STRAINS])
{
    if (STRETCHED) {
        UNROLLED(j, n) UNROLLED(s, STRAINS) z[j][s] = g[s * DOFS + i + j];
        return;
    }
    UNROLLED(j, n) load_strain(geometry, g, i + j, z[j]);
    if (batch->q) UNROLLED(s, STRAINS) UNROLLED(j, n) batch->q[s * DOFS + i + j] = z[j][s];
}

INLINE void add_memory(const struct batch *batch, int i, vec z[STRAINS])
{
    if (batch->memory) UNROLLED(s, STRAINS) z[s] += batch->memory[s * DOFS + i];
}

/* Nodes i to i + n. Unless the material is nodal, it stops before that, with the strain in g. */
INLINE void respond_block(int n, int mode, const struct geometry *geometry,
                          const struct batch *batch, int i, vec *restrict g)
{
    vec z[BLOCK][STRAINS];
    take_strain(n, geometry, batch, i, g, z);
    if (mode != ELASTIC) relax(n, mode, batch, i, z);
    UNROLLED(j, n) {
        if (!NODAL_MATERIAL) {
            UNROLLED(s, STRAINS) g[s * DOFS + i + j] = z[j][s];
            continue;
        }
        const int point = MATERIAL_POINTS > 1 ? i + j : 0;
        at_nodes(STRAINS, 1, 1, MATERIAL_RANK, batch->material + point * MATERIAL_RANK * MATERIAL_RANK, PLAIN, z[j]);
        add_memory(batch, i + j, z[j]);
        store_stress(geometry, z[j], i + j, g);
    }
}

/* From the lifted gradients in g to what `weak_divergence` takes. */
INLINE void respond(int mode, const struct geometry *geometry, const struct batch *batch,
                    vec *restrict g)
{
    IN_BLOCKS(n, i, respond_block(n, mode, geometry, batch, i, g));
}

/* Only store the strain, or push it. */
INLINE void record_block(int n, const struct geometry *geometry, const struct batch *batch, int pushes,
                         int i, const vec *g)
{
    vec z[BLOCK][STRAINS];
    take_strain(n, geometry, batch, i, g, z);
    if (pushes && batch->variables) relax(n, PUSH, batch, i, z);
}

/* The rest of `respond`, for a material that is not nodal. */
INLINE void finish_response(const struct geometry *geometry, const struct batch *batch, vec *g)
{
    project_material(geometry, batch->material, (void *)g);
    FOR(i, DOFS) {
        vec z[STRAINS];
        UNROLLED(s, STRAINS) z[s] = g[s * DOFS + i];
        add_memory(batch, i, z);
        store_stress(geometry, z, i, g);
    }
}
