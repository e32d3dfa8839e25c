/* A field's values at points in one group's cells, and the transpose of that. */
#include "shot/probe.h"

/* values += P field */
void sample(const struct probe *p, const real *field, wide *values)
{
    add_readings(FAST, p, field, values);
}

/* field += P^T values */
void inject(const struct probe *p, const wide *values, real *field)
{
    const wide *slow = p->factors;
    for (int64_t r = 0; r < p->readings; r++, slow += p->slow + FAST) {
        const wide *fast = slow + p->slow;
        real *u = field + p->unknowns[r];
        for (int64_t i = 0; i < p->slow; i++) {
            const wide line = slow[i] * values[p->rows[r]];
            for (int64_t j = 0; j < FAST; j++, u += LANES) *u += fast[j] * line;
        }
    }
}
