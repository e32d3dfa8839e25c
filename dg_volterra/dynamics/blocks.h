/* Matrices that couple no two cells, in the two layouts of `blocks.py`. They act on one batch's
 * damped unknowns at a time, which lie in the order of the field. */
#pragma once
#include "native/vectors.h"

/* Some unknowns that couple only with each other. Its columns are padded to whole vectors. */
struct block {
    int64_t size;
    int64_t first_member; /* Where the list of its unknowns starts. */
    int64_t first_entry;  /* In a matrix. Blocks that are alike share theirs. */
};

struct batch {
    int64_t first_row, rows; /* Its part of an array over the damped unknowns. */
    int64_t is_whole;        /* Whether all its unknowns are damped. */
    int64_t in_pml, absorbs; /* Whether any of its cells does. */
    int64_t dofs, columns;   /* By lanes: those of a cell's matrix. A diagonal has one column. */
    int64_t first_entry;     /* Likewise: where it lies. */
    int64_t first_block, blocks; /* By blocks, which is where there are no `columns`. */
};

struct layout {
    const struct batch *batches;
    const struct block *blocks;
    const int32_t *members; /* Counted from their batch's first row. */
};

enum { TALLEST = 5 }; /* The sums that are formed together. */

/* Do something for `count` items, at most TALLEST at a time from i on, where n is known at compile time. */
#define IN_TIERS(n, i, count, statement)                            \
    for (int64_t i = 0; i < (count); i += TALLEST) UNROLLED(below, TALLEST) { \
        const int n = below + 1;                                    \
        if (n == TALLEST ? i + n <= (count) : i + n == (count)) statement; \
    }

/* n rows of a cell's matrix, by lanes. */
INLINE void add_rows(int n, int64_t dofs, const vec *entries, const vec *x, vec *y)
{
    vec sum[TALLEST];
    UNROLLED(i, n) sum[i] = y[i];
    for (int64_t j = 0; j < dofs; j++, entries += dofs) {
        const vec factor = held(x[j]);
        UNROLLED(i, n) sum[i] += entries[i] * factor;
    }
    UNROLLED(i, n) y[i] = sum[i];
}

INLINE void add_by_lanes(const struct batch *batch, const vec *entries, const vec *x, vec *y)
{
    const int64_t dofs = batch->dofs;
    for (const vec *end = x + batch->rows / LANES; x < end; x += dofs, y += dofs) {
        if (batch->columns == 1) for (int64_t i = 0; i < dofs; i++) y[i] += entries[i] * x[i];
        else IN_TIERS(n, i, dofs, add_rows(n, dofs, entries + i, x, y + i));
    }
}

/* n vectors of a block's rows. */
INLINE void find_rows(int n, int64_t size, int64_t height, const vec *entries, const int32_t *members,
                      const real *x, vec *product)
{
    vec sum[TALLEST];
    UNROLLED(i, n) sum[i] = (vec){0};
    for (int64_t j = 0; j < size; j++, entries += height) UNROLLED(i, n) sum[i] += entries[i] * x[members[j]];
    UNROLLED(i, n) product[i] = sum[i];
}

INLINE void add_by_blocks(const struct layout *layout, const struct batch *batch, const real *matrix,
                          const real *x, real *y, vec *product)
{
    const struct block *block = layout->blocks + batch->first_block;
    for (const struct block *end = block + batch->blocks; block < end; block++) {
        const int64_t size = block->size, height = (uint64_t)(size + LANES - 1) / LANES;
        const int32_t *members = layout->members + block->first_member;
        const vec *entries = (const vec *)(matrix + block->first_entry);
        if (size == 1) {
            y[members[0]] += entries[0][0] * x[members[0]];
        } else {
            IN_TIERS(n, i, height, find_rows(n, size, height, entries + i, members, x, product + i));
            for (int64_t i = 0; i < size; i++) y[members[i]] += ((const real *)product)[i];
        }
    }
}

/* y += a matrix times x, in one batch. `room` is for one block's product. */
static void add_product(const struct layout *layout, const struct batch *batch, const real *matrix,
                        const real *x, real *y, real *room)
{
    if (batch->columns) add_by_lanes(batch, (const vec *)(matrix + batch->first_entry), (const vec *)x, (vec *)y);
    else add_by_blocks(layout, batch, matrix, x, y, (vec *)room);
}
