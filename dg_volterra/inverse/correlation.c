/* Sums over the steps of a forward field times an adjoint one, and times the adjoint one's filtered
 * future; see `correlation.py`. Several steps are taken together, so that the sums and the filters'
 * variables pass through memory once for all of them. */
#include "native/vectors.h"

enum {
    SIZE = COMPONENTS * NODES,
    FULL = ENTRIES > 2, /* Whether every component is paired with every other. */
    COLUMNS = FULL ? COMPONENTS : 1,
    WIDTH = SUMMED ? 1 : NODES,
    RUN = FULL ? 1 : 4, /* The nodes that are taken together. */
};

/* For one group of cells. The first `slopes` of the filters have a derivative by their decay too. */
struct correlation {
    int64_t start, batches, filters, slopes;
    const vec *decays;             /* For each batch and filter. */
    vec (*sums)[ENTRIES][WIDTH];   /* For each batch: the plain one, the filters', and their derivatives'. */
    vec (*variables)[SIZE];        /* For each batch: the filters', and their derivatives'. */
    const real (*to_points)[DOFS]; /* Read only if AT_POINTS, like the next. */
    vec (*room)[SIZE];
};

typedef const vec *fields[MOST_STEPS * PAIRS];

/* Where the forward component lies that goes with the adjoint component a, in a column of the sums. */
#define PARTNER(a, column) ((FULL ? (column) : (a)) * NODES)

/* Add the products of component a, at nodes i to i + n, to their sums. */
INLINE void add_products(int n, int a, int i, vec products[RUN][COLUMNS], vec sums[ENTRIES][WIDTH])
{
    UNROLLED(column, COLUMNS) {
        vec *sum = sums[FULL ? a * COMPONENTS + column : ENTRIES > 1 && a > 0], total = -(vec){0};
        UNROLLED(j, n) if (SUMMED) total += products[j][column]; else sum[i + j] += products[j][column];
        if (SUMMED) *sum += total;
    }
}

/* One step's own products. With two pairs they are z[0] y[1] + (z[1] - z[0]) y[0]. */
INLINE void pair_step(int n, int a, int i, const vec *const *y, const vec *const *z, vec sums[ENTRIES][WIDTH])
{
    if (!AT_POINTS) UNROLLED(p, PAIRS) UNROLLED(j, n) { /* The next batch's are read once, so they need no cache. */
        const int ahead = SIZE + a * NODES + i + j;
        __builtin_prefetch(y[p] + ahead, 0, 0), __builtin_prefetch(z[p] + ahead, 0, 0);
    }
    vec products[RUN][COLUMNS];
    UNROLLED(j, n) UNROLLED(column, COLUMNS) {
        const int at = a * NODES + i + j, partner = PARTNER(a, column) + i + j;
        products[j][column] = z[0][at] * y[PAIRS - 1][partner];
        if (PAIRS > 1) products[j][column] += (z[PAIRS - 1][at] - z[0][at]) * y[0][partner];
    }
    add_products(n, a, i, products, sums);
}

/* One filter's products over the steps. `slope` rows further on lie those of its derivative, unless it is 0. */
INLINE void pair_filtered(int n, int a, int i, int64_t steps, const fields y, const fields z, vec decay,
                          vec variable[][SIZE], vec sums[][ENTRIES][WIDTH], int has_slope, int64_t slope)
{
    const int at = a * NODES + i;
    vec f[RUN], g[RUN], of_f[RUN][COLUMNS] = {0}, of_g[RUN][COLUMNS] = {0};
    UNROLLED(j, n) f[j] = variable[0][at + j], g[j] = has_slope ? variable[slope][at + j] : (vec){0};
    for (int64_t last = PAIRS - 1; last < PAIRS * steps; last += PAIRS) UNROLLED(j, n) {
        UNROLLED(column, COLUMNS) {
            const vec forward = y[last][PARTNER(a, column) + i + j];
            of_f[j][column] += f[j] * forward;
            of_g[j][column] += g[j] * forward;
        }
        g[j] = decay * g[j] + f[j];
        f[j] = decay * f[j] + z[last][at + j];
    }
    UNROLLED(j, n) variable[0][at + j] = f[j];
    add_products(n, a, i, of_f, sums[0]);
    if (!has_slope) return;
    UNROLLED(j, n) variable[slope][at + j] = g[j];
    add_products(n, a, i, of_g, sums[slope]);
}

INLINE void pair_filters(int n, int a, int i, const struct correlation *c, int64_t b, int64_t steps,
                         const fields y, const fields z)
{
    const int64_t rows = c->filters + c->slopes;
    FOR(t, c->filters) {
        const vec decay = c->decays[b * c->filters + t];
        vec(*variable)[SIZE] = c->variables + b * rows + t;
        vec(*sums)[ENTRIES][WIDTH] = c->sums + b * (1 + rows) + 1 + t;
        if (t < c->slopes) pair_filtered(n, a, i, steps, y, z, decay, variable, sums, 1, c->filters);
        else pair_filtered(n, a, i, steps, y, z, decay, variable, sums, 0, 0);
    }
}

/* All components' values at the points p to p + n. */
INLINE void at_some_points(int n, int p, const real to_points[][DOFS], const vec *field, vec *values)
{
    vec sum[8][COMPONENTS] = {0};
    FOR(i, DOFS) UNROLLED(j, n) UNROLLED(a, COMPONENTS) sum[j][a] += to_points[p + j][i] * field[a * DOFS + i];
    UNROLLED(j, n) UNROLLED(a, COMPONENTS) values[a * NODES + p + j] = sum[j][a];
}

/* A batch's part of a field, at the nodes. */
static const vec *at_nodes(const struct correlation *c, int64_t b, const vec *field, vec *room)
{
    enum { TOGETHER = COMPONENTS == 1 ? 8 : COMPONENTS == 2 ? 4 : COMPONENTS == 3 ? 3 : 2 };
    field += COMPONENTS * (c->start + b * DOFS);
    if (!AT_POINTS) return field;
    IN_BLOCKS(n, TOGETHER, p, NODES, at_some_points(n, p, c->to_points, field, room));
    return room;
}

/* The steps come from the latest to the earliest, each with its PAIRS fields. */
void correlate(const struct correlation *c, int64_t steps, const fields forward, const fields adjoint)
{
    for (int64_t b = 0; b < c->batches; b++) {
        fields y, z;
        FOR(s, steps * PAIRS) {
            y[s] = at_nodes(c, b, forward[s], c->room[2 * s]);
            z[s] = at_nodes(c, b, adjoint[s], c->room[2 * s + 1]);
        }
        /* This first pass reads each field in order, which brings it into the cache fastest. */
        vec(*plain)[WIDTH] = c->sums[b * (1 + c->filters + c->slopes)];
        FOR(s, steps) FOR(a, COMPONENTS)
            IN_BLOCKS(n, RUN, i, NODES, pair_step(n, a, i, y + s * PAIRS, z + s * PAIRS, plain));
        if (c->filters) FOR(a, COMPONENTS) IN_BLOCKS(n, RUN, i, NODES, pair_filters(n, a, i, c, b, steps, y, z));
    }
}
