/* The reference triangle and tetrahedron, in the Legendre basis.
 *
 * Tables: DERIVATIVES[DIM][DOFS][DOFS], TRACES[FACETS][FACET_POINTS][DOFS], NORMALS[FACETS][DIM],
 * and TO_POINTS[POINTS][DOFS].
 */

/* out (+)= table in, or its transpose. Small tables are written out, less their zeros. */
INLINE void times(int rows, int columns, const double *table, int transposed, const vec *in,
                  int add, vec *restrict out)
{
    const int down = transposed ? 1 : columns, along = transposed ? rows : 1;
    if (DOFS <= 28 && rows * columns <= 28 * 28) {
        UNROLLED(i, rows) {
            vec sum = add ? out[i] : -(vec){0};
            UNROLLED(j, columns) {
                const double entry = table[i * down + j * along];
                if (entry != 0) sum += entry * in[j];
            }
            out[i] = sum;
        }
        return;
    }
    enum { BLOCK = 8 }; /* Enough independent sums to keep the multipliers busy. */
    for (int i = 0; i < rows; i += BLOCK) {
        vec sum[BLOCK] = {0};
        FOR(j, columns) UNROLLED(b, BLOCK)
            sum[b] += table[(i + b < rows ? i + b : i) * down + j * along] * in[j];
        UNROLLED(b, BLOCK) if (i + b < rows) out[i + b] = add ? out[i + b] + sum[b] : sum[b];
    }
}

static void traces(const vec *u, vec *restrict t)
{
    times(FACETS * FACET_POINTS, DOFS, &TRACES[0][0][0], PLAIN, u, SET, t);
}

static void lift(const vec *t, vec *restrict u)
{
    times(DOFS, FACETS * FACET_POINTS, &TRACES[0][0][0], TRANSPOSED, t, ADD, u);
}

INLINE void gradient(const vec *u, const vec *jumps, vec g[restrict DIM][DOFS])
{
    UNROLLED(a, DIM) times(DOFS, DOFS, DERIVATIVES[a][0], PLAIN, u, SET, g[a]);
    if (jumps) UNROLLED(f, FACETS) {
        vec lifted[DOFS];
        times(DOFS, FACET_POINTS, TRACES[f][0], TRANSPOSED, jumps + f * FACET_POINTS, SET, lifted);
        UNROLLED(a, DIM) if (NORMALS[f][a] != 0)
            UNROLLED(i, DOFS) g[a][i] -= NORMALS[f][a] * lifted[i];
    }
}

INLINE void gradient_transposed(vec g[DIM][DOFS], vec *restrict u, vec *restrict jumps)
{
    UNROLLED(a, DIM) times(DOFS, DOFS, DERIVATIVES[a][0], TRANSPOSED, g[a], a > 0, u);
    if (jumps) UNROLLED(f, FACETS) {
        vec inward[DOFS];
        UNROLLED(i, DOFS) {
            inward[i] = -(vec){0};
            UNROLLED(a, DIM) if (NORMALS[f][a] != 0) inward[i] -= NORMALS[f][a] * g[a][i];
        }
        times(FACET_POINTS, DOFS, TRACES[f][0], PLAIN, inward, SET, jumps + f * FACET_POINTS);
    }
}

#if MATERIAL_POINTS > 1 || !AFFINE
static void to_points(const vec *u, vec *restrict values)
{
    times(POINTS, DOFS, TO_POINTS[0], PLAIN, u, SET, values);
}

static void from_points(const vec *values, vec *restrict u)
{
    times(DOFS, POINTS, TO_POINTS[0], TRANSPOSED, values, SET, u);
}
#endif
