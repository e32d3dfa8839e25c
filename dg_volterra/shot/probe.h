/* A field's values at points in one group's cells. */
#pragma once
#include "native/vectors.h"

/* A reading is one component of the field in one cell, times weights that are an outer product:
 * `slow` factors, and then n fast ones. A cell's unknowns lie LANES apart. */
struct probe {
    int64_t readings, slow;
    const int64_t *unknowns; /* For each reading, where its first unknown lies in a field. */
    const int64_t *rows;     /* For each reading, the value to which it adds. */
    const wide *factors;   /* For each reading, slow + n numbers. */
};

/* values += P field, where n is known at compile time. */
INLINE void add_readings(int n, const struct probe *p, const real *field, wide *values)
{
    const wide *slow = p->factors;
    for (int64_t r = 0; r < p->readings; r++, slow += p->slow + n) {
        const wide *fast = slow + p->slow;
        const real *u = field + p->unknowns[r];
        wide total = 0;
        for (int64_t i = 0; i < p->slow; i++, u += n * LANES) {
            wide line = 0;
            UNROLLED(j, n) line += fast[j] * u[j * LANES];
            total += slow[i] * line;
        }
        values[p->rows[r]] += total;
    }
}
