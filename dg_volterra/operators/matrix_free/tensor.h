/* The reference interval, square and cube, by sum factorisation: one line of nodes at a time.
 *
 * Tables: ENDS[2][NODES] gives a line's two end values, and SLOPES[NODES][NODES + 2] takes
 * (jump at the start, the nodes, jump at the end) to the lifted derivative at the nodes.
 */

/* out = table in, for a table that equals `sign` times itself turned upside down and back to
 * front. Splitting `in` into an even and an odd part halves the multiplications. */
INLINE void mirrored(int rows, int columns, const real *table, int transposed, real sign,
                     const vec *in, vec *out)
{
    const int down = transposed ? 1 : columns, along = transposed ? rows : 1;
    const int half = (rows + 1) / 2, middle = columns / 2;
    vec a[NODES], b[NODES]; /* The even part's product, and the odd part's. */
    UNROLLED(i, half) {
        a[i] = columns % 2 ? table[i * down + middle * along] * in[middle] : -(vec){0};
        b[i] = -(vec){0};
    }
    UNROLLED(j, middle) {
        const int image = columns - 1 - j;
        const vec near = held(in[j]), far = held(in[image]);
        const vec even = near + far, odd = near - far;
        UNROLLED(i, half) {
            const real left = table[i * down + j * along], right = table[i * down + image * along];
            a[i] += (left + right) / 2 * even;
            b[i] += (left - right) / 2 * odd;
        }
    }
    UNROLLED(i, half) {
        if (2 * i + 1 == rows) {
            out[i] = sign > 0 ? a[i] : b[i];
        } else {
            out[i] = a[i] + b[i];
            out[rows - 1 - i] = sign > 0 ? a[i] - b[i] : b[i] - a[i];
        }
    }
}

/* Line l along axis a: where its node i lies in the cell, and its two ends among the traces. */
#define STRIDE(a) (DIM - (a) == 1 ? 1 : DIM - (a) == 2 ? NODES : NODES * NODES)
#define NODE(a, l, i) (((l) / STRIDE(a) * NODES + (i)) * STRIDE(a) + (l) % STRIDE(a))
#define LINE_THROUGH(a, node) ((node) / (NODES * STRIDE(a)) * STRIDE(a) + (node) % STRIDE(a))
#define START(a, l) ((DIM - 1 - (a)) * FACET_POINTS + (l))
#define END(a, l) ((DIM + (a)) * FACET_POINTS + (l))
#define LINES(a, l) UNROLLED(a, DIM) for (size_t l = 0; l < FACET_POINTS; l++)

static void traces(const vec *u, vec *restrict t)
{
    LINES(a, l) {
        vec line[NODES], ends[2];
        UNROLLED(i, NODES) line[i] = u[NODE(a, l, i)];
        mirrored(2, NODES, ENDS[0], PLAIN, 1, line, ends);
        t[START(a, l)] = ends[0], t[END(a, l)] = ends[1];
    }
}

/* It passes over u once, by lines along the last axis. Each line is crossed by those along the others. */
INLINE void lift(const vec *t, vec scale, vec *restrict u)
{
    enum { LAST = DIM - 1 };
    for (size_t l = 0; l < FACET_POINTS; l++) {
        vec ends[2] = {t[START(LAST, l)], t[END(LAST, l)]}, line[NODES];
        mirrored(NODES, 2, ENDS[0], TRANSPOSED, 1, ends, line);
        UNROLLED(a, LAST) {
            const size_t node = l * NODES, along = node / STRIDE(a) % NODES, first = LINE_THROUGH(a, node);
            const real of_start = ENDS[0][along], of_end = ENDS[1][along];
            UNROLLED(i, NODES) line[i] += of_start * t[START(a, first + i)];
            UNROLLED(i, NODES) line[i] += of_end * t[END(a, first + i)];
        }
        UNROLLED(i, NODES) u[l * NODES + i] = scale * (u[l * NODES + i] + line[i]);
    }
}

/* The lifted derivative on line l along axis a. */
INLINE void slopes_of_line(const vec *u, const vec *jumps, int a, size_t l, vec slopes[NODES])
{
    vec line[NODES + 2] = {0};
    if (jumps) line[0] = jumps[START(a, l)], line[NODES + 1] = jumps[END(a, l)];
    UNROLLED(i, NODES) line[i + 1] = u[NODE(a, l, i)];
    mirrored(NODES, NODES + 2, SLOPES[0], PLAIN, -1, line, slopes);
}

INLINE void gradient(const vec *u, const vec *jumps, vec g[restrict DIM][DOFS], struct ahead *ahead)
{
    LINES(a, l) {
        vec slopes[NODES];
        fetch(ahead, NODES / 2);
        slopes_of_line(u, jumps, a, l, slopes);
        UNROLLED(i, NODES) g[a][NODE(a, l, i)] = slopes[i];
    }
}

INLINE void gradient_transposed(vec g[DIM][DOFS], vec *restrict u, vec *restrict jumps, struct ahead *ahead)
{
    LINES(a, l) {
        fetch(ahead, NODES / 2);
        vec slopes[NODES], line[NODES + 2];
        UNROLLED(i, NODES) slopes[i] = g[a][NODE(a, l, i)];
        mirrored(NODES + 2, NODES, SLOPES[0], TRANSPOSED, -1, slopes, line);
        UNROLLED(i, NODES) u[NODE(a, l, i)] = a ? u[NODE(a, l, i)] + line[i + 1] : line[i + 1];
        if (jumps) jumps[START(a, l)] = line[0], jumps[END(a, l)] = line[NODES + 1];
    }
}
