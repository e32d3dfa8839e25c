/* From the reference cell to a batch of real ones: geometry, coefficients and mass.
 *
 * simplex.h and tensor.h both give, with ALL_POINTS values on the facets of a cell:
 *   traces(u, t)                      t = u on the facets
 *   lift(t, scale, u)                 u = scale (u + the transpose of that)
 *   gradient(u, jumps, g)             g = grad u - lift(normal jumps); jumps may be NULL
 *   gradient_transposed(g, u, jumps)  the transpose of that
 *
 * The last two are long computations, so they also fetch what is listed as `ahead`.
 * A sum starts from -(vec){0}, since the compiler may drop the addition of a negative zero.
 */
#pragma once
#include "native/ahead.h"

enum { ALL_POINTS = FACETS * FACET_POINTS };
enum { PLAIN, TRANSPOSED };
enum { SET, ADD };

#if TENSOR
#include "operators/matrix_free/tensor.h"
#else
#include "operators/matrix_free/simplex.h"
#endif

/* out (+)= scale blocks in, for a cell's mass blocks: one number, a diagonal or a full matrix. */
INLINE void times_mass(int size, const vec *blocks, real scale, const vec *in, int add, vec *out)
{
    if (size <= DOFS) {
        const vec first = scale * blocks[0];
        FOR(i, DOFS) out[i] = (add ? out[i] : -(vec){0}) + (size > 1 ? scale * blocks[i] : first) * in[i];
        return;
    }
    SCRATCH sum[DOFS] = {0};
    FOR(j, DOFS) FOR(i, DOFS) sum[i] += blocks[j * DOFS + i] * in[j];
    FOR(i, DOFS) out[i] = (add ? out[i] : -(vec){0}) + scale * sum[i];
}

/* q = c q at each of n nodes, for q[size][n] and c[points][rank][rank] or its transpose. */
INLINE void at_nodes(int size, int n, int points, int rank, const vec *restrict c, int transposed,
                     vec *restrict q)
{
    FOR(i, n) {
        const vec *m = c + (points > 1 ? i : 0) * rank * rank;
        vec in[STRAINS];
        UNROLLED(a, size) in[a] = q[a * n + i];
        UNROLLED(a, size) {
            vec sum = -(vec){0};
            if (rank == 1) sum = m[0] * in[a];
            else UNROLLED(b, size) sum += m[transposed ? b * size + a : a * size + b] * in[b];
            q[a * n + i] = sum;
        }
    }
}

/* q = the projection of c q onto the reference basis. */
INLINE void multiply(int size, int points, int rank, const vec *c, int transposed, vec q[][DOFS])
{
#if !TENSOR && (MODULUS_POINTS > 1 || !AFFINE)
    if (points > 1) {
        SCRATCH values[STRAINS][POINTS];
        FOR(a, size) to_points(q[a], values[a]);
        at_nodes(size, POINTS, points, rank, c, transposed, (vec *)values);
        FOR(a, size) from_points(values[a], q[a]);
        return;
    }
#endif
    at_nodes(size, DOFS, points, rank, c, transposed, (vec *)q);
}

#if AFFINE

/* Constant metric terms commute with the reference operators, so the jumps lift as scalars. */
struct metric {
    vec inverse[DIM][DIM], volume; /* The Jacobian's inverse and its determinant. */
};

struct flux {
    vec theta[FACETS];   /* The cell's weight in the mean. */
    vec penalty[FACETS]; /* Its share of C11 ds. */
#if NORMAL_PENALTY
    vec normal[FACETS][DIM]; /* n times the root of its share of C11_normal ds. */
#endif
};

/* Where the coefficients for point p of facet f lie in a `struct flux`. */
#define ON_FACET(f, p) (f)

/* What `lifted_gradient` takes of a jump on facet f. */
#define to_lift(flux, f, jump) ((flux)->theta[f] * (jump))

/* q = the LDG gradient of u, still to be multiplied by the transposed inverse. */
INLINE void lifted_gradient(const struct metric *metric, const struct flux *flux, const vec *u,
                            const vec *jumps, vec q[DIM][DOFS], struct ahead *ahead)
{
    gradient(u, jumps, q, ahead);
}

/* out = the integral of z . grad v, and inflow += -theta z . n ds on the facets, for a z that has
 * been multiplied by the adjugate. */
INLINE void weak_divergence(const struct metric *metric, const struct flux *flux, vec z[DIM][DOFS],
                            vec *out, vec *restrict inflow, struct ahead *ahead)
{
    SCRATCH inward[ALL_POINTS];
    gradient_transposed(z, out, inward, ahead);
    FOR(f, FACETS) {
        const vec theta = flux->theta[f];
        UNROLLED(p, FACET_POINTS) inflow[f * FACET_POINTS + p] += theta * inward[f * FACET_POINTS + p];
    }
}

/* Take a gradient to the physical axes. Returns the metric that is left to apply, in `unit`. */
INLINE const struct metric *in_physical_axes(const struct metric *metric, vec g[COMPONENTS][DIM][DOFS],
                                             struct metric *unit)
{
    UNROLLED(a, DIM) UNROLLED(x, DIM) unit->inverse[a][x] = (vec){0} + (real)(a == x);
    unit->volume = ONE;
    FOR(c, COMPONENTS) at_nodes(DIM, DOFS, 1, DIM, metric->inverse[0], TRANSPOSED, g[c][0]);
    return unit;
}

/* The transpose of that, with the volume: from a stress to what `weak_divergence` takes. */
INLINE void in_reference_axes(const struct metric *metric, vec z[COMPONENTS][DIM][DOFS])
{
    vec adjugate[DIM][DIM];
    UNROLLED(a, DIM) UNROLLED(x, DIM) adjugate[a][x] = metric->volume * metric->inverse[a][x];
    FOR(c, COMPONENTS) at_nodes(DIM, DOFS, 1, DIM, adjugate[0], PLAIN, z[c][0]);
}

#else

/* Here the two functions apply the metric terms themselves. */
enum { INVERSE_MASS_SIZE = TENSOR ? DOFS : DOFS * DOFS };

struct metric {
    vec adjugate[POINTS][DIM][DIM], inverse_mass[INVERSE_MASS_SIZE];
};

struct flux {
    vec inward[DIM][ALL_POINTS]; /* -theta n ds */
    vec penalty[ALL_POINTS];
#if NORMAL_PENALTY
    vec normal[ALL_POINTS][DIM];
#endif
};

#define ON_FACET(f, p) ((f) * FACET_POINTS + (p))
#define to_lift(flux, f, jump) (jump)

static void solve_mass(const struct metric *metric, int size, vec q[][DOFS])
{
    FOR(a, size) times_mass(INVERSE_MASS_SIZE, metric->inverse_mass, 1, q[a], SET, q[a]);
}

INLINE void lifted_gradient(const struct metric *metric, const struct flux *flux, const vec *u,
                            const vec *jumps, vec q[DIM][DOFS], struct ahead *ahead)
{
    gradient(u, NULL, q, ahead);
    multiply(DIM, POINTS, DIM, metric->adjugate[0][0], TRANSPOSED, q);
    FOR(a, DIM) {
        SCRATCH weighted[ALL_POINTS];
        FOR(p, ALL_POINTS) weighted[p] = flux->inward[a][p] * jumps[p];
        lift(weighted, ONE, q[a]);
    }
    solve_mass(metric, DIM, q);
}

INLINE void weak_divergence(const struct metric *metric, const struct flux *flux, vec z[DIM][DOFS],
                            vec *out, vec *restrict inflow, struct ahead *ahead)
{
    FOR(a, DIM) {
        SCRATCH t[ALL_POINTS];
        traces(z[a], t);
        FOR(p, ALL_POINTS) inflow[p] += flux->inward[a][p] * t[p];
    }
    multiply(DIM, POINTS, DIM, metric->adjugate[0][0], PLAIN, z);
    gradient_transposed(z, out, NULL, ahead);
}

#define in_physical_axes(metric, g, ...) (metric)
#define in_reference_axes(metric, z)

#endif

/* out[c * stride] = the penalty on component c of a jump, at a place that `ON_FACET` gives. */
INLINE void penalty(const struct flux *flux, int place, const vec jump[COMPONENTS], vec *out, int64_t stride)
{
    vec sum[COMPONENTS];
    UNROLLED(c, COMPONENTS) sum[c] = flux->penalty[place] * jump[c];
#if NORMAL_PENALTY
    const vec *normal = flux->normal[place];
    vec normal_jump = -(vec){0};
    UNROLLED(c, COMPONENTS) normal_jump += normal[c] * jump[c];
    UNROLLED(c, COMPONENTS) sum[c] += normal[c] * normal_jump;
#endif
    UNROLLED(c, COMPONENTS) out[c * stride] = sum[c];
}
