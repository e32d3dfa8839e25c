/* The reference triangle and tetrahedron, in the Legendre basis.
 *
 * Tables: DERIVATIVES[DIM][DOFS][DOFS], NORMALS[FACETS][DIM], TO_POINTS[POINTS][DOFS], and
 * TRACES[FACETS][MODES][DOFS]. The traces are sparse in a facet's own Legendre basis, so at high
 * degree they go through that.
 *
 * Each Legendre polynomial is even or odd in the mirror that swaps the first two vertices. Where that
 * also swaps the points, it halves the work of finding values: FACET_PARTS[FACET_POINTS][MODES] gives
 * the even and the odd part at each pair, and FACET_IMAGES[FACET_POINTS] has each point's partner.
 * If MIRRORED, there are PARTS and IMAGES for the cell's own points too. The mirror also swaps the first
 * two facets, so TRACE_PARTS is TRACES with the even and the odd part in their places.
 */

/* out (+)= table in, or its transpose. Small tables are written out, less their zeros. */
INLINE void times(int rows, int columns, const real *table, int transposed, const vec *in,
                  int add, vec *restrict out)
{
    const int down = transposed ? 1 : columns, along = transposed ? rows : 1;
    if (DOFS <= 45 && rows * columns <= 2400) {
        enum { MOST = 5 }; /* The rows that go together, so that their sums need not wait in turn. */
        const int blocks = (rows + MOST - 1) / MOST, height = (rows + blocks - 1) / blocks;
        UNROLLED(block, blocks) {
            const int first = block * height, n = rows - first < height ? rows - first : height;
            vec sum[MOST];
            UNROLLED(i, n) sum[i] = add ? out[first + i] : -(vec){0};
            UNROLLED(j, columns) UNROLLED(i, n) {
                const real entry = table[(first + i) * down + j * along];
                /* Written as an `if`, this takes Clang ten times as long to compile. */
                const vec longer = sum[i] + entry * in[j];
                sum[i] = entry != 0 ? longer : sum[i];
            }
            UNROLLED(i, n) out[first + i] = sum[i];
        }
        return;
    }
    enum { SUMS = 8 }; /* Enough independent sums to keep the multipliers busy. */
    for (int i = 0; i < rows; i += SUMS) {
        vec sum[SUMS] = {0};
        FOR(j, columns) UNROLLED(b, SUMS)
            sum[b] += table[(i + b < rows ? i + b : i) * down + j * along] * in[j];
        UNROLLED(b, SUMS) if (i + b < rows) out[i + b] = add ? out[i + b] + sum[b] : sum[b];
    }
}

/* The first of each pair of points gets the sum of their values, and the second the difference. */
INLINE void sums_and_differences(int points, const real *images, const vec *in, vec *restrict out)
{
    UNROLLED(p, points) {
        const int image = images[p];
        out[p] = image == p ? in[p] : image > p ? in[p] + in[image] : in[image] - in[p];
    }
}

/* The values at mirrored points of `count` polynomials, by a table of their even and odd parts. They
 * all go through one loop, which keeps the code short. */
INLINE void to_mirrored(int count, int points, int modes, const real *table, const real *images,
                        const vec *in, vec *restrict values)
{
    FOR(k, count) {
        SCRATCH parts[POINTS];
        times(points, modes, table, PLAIN, in + k * modes, SET, parts);
        sums_and_differences(points, images, parts, values + k * points);
    }
}

/* The transpose of that. */
INLINE void from_mirrored(int count, int points, int modes, const real *table, const real *images,
                          const vec *values, vec *restrict out)
{
    FOR(k, count) {
        SCRATCH parts[POINTS];
        sums_and_differences(points, images, values + k * points, parts);
        times(modes, points, table, TRANSPOSED, parts, SET, out + k * modes);
    }
}

#if MODAL
_Static_assert(FACET_POINTS <= POINTS, "a facet's parts must fit in the room for a cell's");

static __attribute__((noinline)) void to_facet_points(const vec *modes, vec *restrict t)
{
    to_mirrored(FACETS, FACET_POINTS, MODES, FACET_PARTS[0], FACET_IMAGES, modes, t);
}

static __attribute__((noinline)) void from_facet_points(const vec *t, vec *restrict modes)
{
    from_mirrored(FACETS, FACET_POINTS, MODES, FACET_PARTS[0], FACET_IMAGES, t, modes);
}
#else
INLINE void to_facet_points(const vec *modes, vec *restrict t)
{
    UNROLLED(p, ALL_POINTS) t[p] = modes[p];
}

#define from_facet_points to_facet_points
#endif

/* The modes of the first two facets become their sums and their differences. */
INLINE void combine_first_facets(vec *modes)
{
    UNROLLED(m, MODES) {
        const vec first = modes[m], second = modes[MODES + m];
        modes[m] = first + second;
        modes[MODES + m] = first - second;
    }
}

static void traces(const vec *u, vec *restrict t)
{
    SCRATCH modes[FACETS * MODES];
    times(FACETS * MODES, DOFS, &TRACE_PARTS[0][0][0], PLAIN, u, SET, modes);
    combine_first_facets(modes);
    to_facet_points(modes, t);
}

static void lift(const vec *t, vec scale, vec *restrict u)
{
    SCRATCH modes[FACETS * MODES];
    from_facet_points(t, modes);
    combine_first_facets(modes);
    times(DOFS, FACETS * MODES, &TRACE_PARTS[0][0][0], TRANSPOSED, modes, ADD, u);
    UNROLLED(i, DOFS) u[i] *= scale;
}

enum { FETCHED = DOFS < 32 ? (DOFS + 3) / 4 : 8 }; /* The cache lines that go with a short product. */

INLINE void gradient(const vec *u, const vec *jumps, vec g[restrict DIM][DOFS], struct ahead *ahead)
{
    UNROLLED(a, DIM) {
        fetch(ahead, FETCHED);
        times(DOFS, DOFS, DERIVATIVES[a][0], PLAIN, u, SET, g[a]);
    }
    if (!jumps) return;
    SCRATCH modes[FACETS * MODES], lifted[DOFS];
    fetch(ahead, 2 * FETCHED);
    from_facet_points(jumps, modes);
    UNROLLED(f, FACETS) {
        fetch(ahead, 2 * FETCHED);
        times(DOFS, MODES, TRACES[f][0], TRANSPOSED, modes + f * MODES, SET, lifted);
        UNROLLED(a, DIM) if (NORMALS[f][a] != 0)
            UNROLLED(i, DOFS) g[a][i] -= NORMALS[f][a] * lifted[i];
    }
}

INLINE void gradient_transposed(vec g[DIM][DOFS], vec *restrict u, vec *restrict jumps, struct ahead *ahead)
{
    UNROLLED(a, DIM) {
        fetch(ahead, FETCHED);
        times(DOFS, DOFS, DERIVATIVES[a][0], TRANSPOSED, g[a], a > 0, u);
    }
    if (!jumps) return;
    SCRATCH modes[FACETS * MODES], inward[DOFS];
    UNROLLED(f, FACETS) {
        UNROLLED(i, DOFS) {
            inward[i] = -(vec){0};
            UNROLLED(a, DIM) if (NORMALS[f][a] != 0) inward[i] -= NORMALS[f][a] * g[a][i];
        }
        fetch(ahead, 2 * FETCHED);
        times(MODES, DOFS, TRACES[f][0], PLAIN, inward, SET, modes + f * MODES);
    }
    fetch(ahead, 2 * FETCHED);
    to_facet_points(modes, jumps);
}

#if MODULUS_POINTS > 1 || !AFFINE || STRETCHED || STRETCHED_SOLID || TRANSPOSED_LAYER
static void to_points(const vec *u, vec *restrict values)
{
    times(POINTS, DOFS, TO_POINTS[0], PLAIN, u, SET, values);
}

static void from_points(const vec *values, vec *restrict u)
{
    times(DOFS, POINTS, TO_POINTS[0], TRANSPOSED, values, SET, u);
}
#endif

#if MODULUS_POINTS > 1 && MIRRORED
static __attribute__((noinline)) void strain_to_points(const vec *q, vec *restrict values)
{
    to_mirrored(STRAINS, POINTS, DOFS, PARTS[0], IMAGES, q, values);
}

static __attribute__((noinline)) void stress_from_points(const vec *values, vec *restrict z)
{
    from_mirrored(STRAINS, POINTS, DOFS, PARTS[0], IMAGES, values, z);
}
#elif MODULUS_POINTS > 1
/* out[s] = TO_POINTS in[s], or its transpose, for the STRAINS components. The table is dense, so a
 * few rows and components go together: each number that is loaded then serves several sums. */
INLINE void transform_components(int rows, int columns, int transposed, const vec *in, vec *restrict out)
{
    enum { TOGETHER = STRAINS % 3 ? STRAINS : 3, ROWS = TOGETHER > 1 ? 4 : 8 };
    const int down = transposed ? 1 : columns, along = transposed ? rows : 1;
    const int height = rows < ROWS ? rows : ROWS;
    const real *table = TO_POINTS[0];
    for (int s = 0; s < STRAINS; s += TOGETHER) for (int next = 0; next < rows; next += height) {
        const int i = next + height <= rows ? next : rows - height; /* The last block overlaps. */
        vec sum[TOGETHER][ROWS] = {0};
        FOR(j, columns) UNROLLED(b, height) UNROLLED(a, TOGETHER)
            sum[a][b] += table[(i + b) * down + j * along] * in[(s + a) * columns + j];
        UNROLLED(a, TOGETHER) UNROLLED(b, height) out[(s + a) * rows + i + b] = sum[a][b];
    }
}

static __attribute__((noinline)) void strain_to_points(const vec *q, vec *restrict values)
{
    transform_components(POINTS, DOFS, PLAIN, q, values);
}

static __attribute__((noinline)) void stress_from_points(const vec *values, vec *restrict z)
{
    transform_components(DOFS, POINTS, TRANSPOSED, values, z);
}
#endif
