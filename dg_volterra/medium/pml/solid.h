/* A perfectly matched layer's stretching in a solid; `solid.py` has the formulas. It comes after
 * simplex.h or tensor.h. A batch's variables may be NULL, which stands for a layer at rest. */
#pragma once
#include "medium/pml/stretching.h"

#if STRETCHED_SOLID
enum { RATE = CARRY }; /* A solid's table has θ k d in that place. */
enum { INTEGRALS = DIM - 1 };
enum { LAYER_COMPONENTS = DIM * DIM + INTEGRALS * STRAINS };

#if TENSOR /* The nodes are the points. */
#define to_points(u, values) FOR(i, DOFS) (values)[i] = (u)[i]
#define from_points to_points
#endif

/* g[c][a] = itself divided by s_a. The batch's first DIM * DIM variables are the filters'. */
static void stretch_gradient(const struct stretching *s, int64_t b, vec *variables, int commit,
                             vec g[DIM][DIM][DOFS])
{
    const real r = s->old_over_new;
    FOR(c, DIM) FOR(a, DIM) {
        const vec *gain = s->weights[b][0][GAIN][a];
        vec y[DOFS], values[POINTS], *x = g[c][a];
        vec *m = variables ? variables + (c * DIM + a) * DOFS : NULL;
        FOR(i, DOFS) y[i] = m ? x[i] + m[i] : x[i];
        to_points(y, values);
        FOR(p, POINTS) values[p] *= gain[p];
        from_points(values, y);
        if (commit) FOR(i, DOFS) m[i] = (1 + r) * (y[i] - x[i]) - r * m[i];
        FOR(i, DOFS) x[i] = y[i];
    }
}

/* out = z times the s of every axis but a, given z's integrals at the points. */
INLINE void times_other_axes(const vec rate[DIM][POINTS], int a, const vec *z,
                             vec integrals[INTEGRALS][POINTS], vec *out)
{
    const vec *e = rate[(a + 1) % DIM], *f = rate[(a + 2) % DIM];
    SCRATCH values[POINTS], added[DOFS];
    FOR(p, POINTS) {
        if (DIM == 2) values[p] = e[p] * integrals[0][p];
        else values[p] = (e[p] + f[p]) * integrals[0][p] + e[p] * f[p] * integrals[INTEGRALS - 1][p];
    }
    from_points(values, added);
    FOR(i, DOFS) out[i] = z[i] + added[i];
}

/* z[c][a] = the symmetric stress z[c][a] times the s of every axis but a. The batch's remaining
 * variables hold the integrals of z's upper triangle. */
static void stretch_stress(const struct stretching *s, int64_t b, vec *variables, int commit,
                           vec z[DIM][DIM][DOFS])
{
    const real r = s->old_over_new;
    vec *m = variables ? variables + DIM * DIM * DOFS : NULL;
    FOR(a, DIM) FOR(c, a + 1) {
        SCRATCH integral[DOFS], integrals[INTEGRALS][POINTS];
        FOR(i, DOFS) integral[i] = z[c][a][i];
        FOR(n, INTEGRALS) {
            if (m) {
                FOR(i, DOFS) {
                    const vec integrand = integral[i];
                    integral[i] += m[i];
                    if (commit) m[i] = integral[i] + r * integrand;
                }
                m += DOFS;
            }
            to_points(integral, integrals[n]);
        }
        if (c < a) times_other_axes(s->weights[b][0][RATE], c, z[c][a], integrals, z[a][c]);
        times_other_axes(s->weights[b][0][RATE], a, z[c][a], integrals, z[c][a]);
    }
}

#if TENSOR
#undef to_points
#undef from_points
#endif
#endif
