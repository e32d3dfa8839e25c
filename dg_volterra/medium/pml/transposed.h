/* The transposes of a layer's stages, for an adjoint run; see `docs/theory/gradients.md`.
 * They have as many variables as the stages themselves. Null variables stand for a layer at rest. */
#pragma once
#include "medium/pml/solid.h"
#include "medium/pml/stretching.h"

#if TRANSPOSED_LAYER

/* out (+)= the projection of a weight times x. The two may be the same. */
INLINE void times_weight(const vec weight[POINTS], const vec *x, int add, vec *out)
{
#if TENSOR
    FOR(i, DOFS) out[i] = (add ? out[i] : -(vec){0}) + weight[i] * x[i];
#else
    SCRATCH values[POINTS], product[DOFS];
    to_points(x, values);
    FOR(p, POINTS) values[p] *= weight[p];
    from_points(values, product);
    FOR(i, DOFS) out[i] = (add ? out[i] : -(vec){0}) + product[i];
#endif
}

#if STRETCHED_SOLID
/* The factors of x's integrals, once and in 3D twice, in x times the s of every axis but a. */
INLINE void add_integrands(const vec rate[DIM][POINTS], int a, const vec *x, vec integrands[][DOFS])
{
    const vec *e = rate[(a + 1) % DIM], *f = rate[(a + 2) % DIM];
    SCRATCH weight[POINTS];
    FOR(n, INTEGRALS) {
        FOR(p, POINTS) weight[p] = DIM == 2 ? e[p] : n ? e[p] * f[p] : e[p] + f[p];
        times_weight(weight, x, ADD, integrands[n]);
    }
}

/* The transpose of `stretch_stress`. Only the result's symmetric part matters, so g becomes that. */
static void before_material(const struct stretching *s, int64_t b, vec *variables, int commit,
                            vec g[DIM][DIM][DOFS])
{
    const real r = s->old_over_new;
    vec *m = variables ? variables + DIM * DIM * DOFS : NULL;
    FOR(a, DIM) FOR(c, a + 1) {
        SCRATCH integrands[INTEGRALS][DOFS] = {0}, integral[DOFS] = {0};
        add_integrands(s->weights[b][0][RATE], a, g[c][a], integrands);
        if (c < a) add_integrands(s->weights[b][0][RATE], c, g[a][c], integrands);
        for (int n = INTEGRALS - 1; n >= 0; n--) { /* Horner's rule, in the integral. */
            FOR(i, DOFS) {
                const vec integrand = integral[i] + integrands[n][i];
                integral[i] = m ? integrand + m[i] : integrand;
                if (commit) m[i] = integral[i] + r * integrand;
            }
            if (m) m += DOFS;
        }
        if (c < a) FOR(i, DOFS) g[c][a][i] = g[a][c][i] = (g[c][a][i] + g[a][c][i] + integral[i]) / 2;
        else FOR(i, DOFS) g[a][a][i] += integral[i];
    }
}

/* The division by s_a is its own transpose. */
#define after_material stretch_gradient

#else
enum { LAYER_COMPONENTS = DIM };
#define before_material(...)

/* The transpose of `stretch`, on the stress z. */
static void after_material(const struct stretching *s, int64_t b, vec *variables, int commit,
                           vec z[1][DIM][DOFS])
{
    const real r = s->old_over_new;
    for (int filter = FILTERS - 1; filter >= 0; filter--) FOR(a, DIM) {
        vec y[DOFS], *x = z[0][a], *m = variables + filter * s->stride + a * DOFS;
        FOR(i, DOFS) y[i] = x[i] + (1 + r) * m[i];
        FOR(i, DOFS) x[i] = -(1 + r) * m[i];
        times_weight(s->weights[b][filter][GAIN][a], y, ADD, x);
        if (!commit) continue;
        FOR(i, DOFS) m[i] *= -r;
        times_weight(s->weights[b][filter][CARRY][a], y, ADD, m);
    }
}
#endif
#endif
