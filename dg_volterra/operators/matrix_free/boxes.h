/* The scalar equation in cells whose edges follow the physical axes. There no stage between the
 * gradient and the divergence couples two axes, so each line's slopes go through all of them at once,
 * while they are in registers. The result is that of `lifted_gradient` and then `respond`. */
#pragma once
#include "operators/matrix_free/response.h"

#if TENSOR && AFFINE && COMPONENTS == 1 && MODULUS_ENTRIES == 1 && !(STRETCHED || STRETCHED_SOLID || TRANSPOSED_LAYER)

/* Whether a batch's cells are such, and all lie alike. Then reference axis a follows axes[a]. */
INLINE int are_boxes(const struct metric *metric, int axes[DIM])
{
    int found = 0;
    UNROLLED(a, DIM) UNROLLED(x, DIM) {
        const __auto_type is_nonzero = metric->inverse[a][x] != 0;
        int64_t any = 0;
        UNROLLED(lane, LANES) any |= is_nonzero[lane];
        if (any) axes[a] = x, found++;
    }
    return found == DIM;
}

INLINE void stress_in_boxes(const struct metric *metric, const int axes[DIM], const struct batch *batch,
                            const vec *u, const vec *jumps, vec g[restrict DIM][DOFS], struct ahead *ahead)
{
    const struct relaxation *r = &batch->relaxation;
    const int has_own_weight = batch->variables && !MEMORY_MODULI;
    UNROLLED(a, DIM) {
        const size_t x = axes[a];
        const vec inverse = metric->inverse[a][x], adjugate = metric->volume * inverse;
        const vec weight = has_own_weight ? r->table[x * r->component_stride].weight * inverse : inverse;
        const vec uniform = adjugate * batch->modulus[0];
        for (size_t l = 0; l < FACET_POINTS; l++) {
#define AT(i) (x * DOFS + NODE(a, l, i))
            vec z[NODES];
            fetch(ahead, NODES / 2);
            slopes_of_line(u, jumps, a, l, z);

            /* Strain. */
            if (batch->q) UNROLLED(i, NODES) batch->q[AT(i)] = inverse * z[i];
            if (batch->to_commit) UNROLLED(i, NODES) batch->to_commit[AT(i)] = inverse * z[i];

            /* Memory and modulus. With moduli, the lagged sum is a stress. */
            if (has_own_weight) UNROLLED(i, NODES) z[i] = weight * z[i] + batch->variables[AT(i)];
            else UNROLLED(i, NODES) z[i] *= weight;
            UNROLLED(i, NODES) z[i] *= MODULUS_POINTS > 1 ? adjugate * batch->modulus[NODE(a, l, i)] : uniform;
            if (MEMORY_MODULI && batch->variables) UNROLLED(i, NODES) z[i] += adjugate * batch->variables[AT(i)];
            if (batch->known_stress) UNROLLED(i, NODES) z[i] += adjugate * batch->known_stress[AT(i)];
            UNROLLED(i, NODES) g[a][NODE(a, l, i)] = z[i];
#undef AT
        }
    }
}

#else
#define are_boxes(metric, axes) ((void)(axes), 0)
#define stress_in_boxes(...) (void)0
#endif
