/* A perfectly matched layer's stretching of the gradient; `stretching.py` has the formulas.
 * On simplices it needs `to_points` and `from_points`, from the file that includes it. */
#pragma once
#include "native/vectors.h"

enum { FILTERS = DIM > 2 && COMPONENTS == 1 ? 2 : 1 };
enum { GAIN, CARRY };

struct stretching {
    const vec (*weights)[FILTERS][2][DIM][POINTS]; /* For each batch. */
    int64_t stride;                                /* From one filter's variables to the next's. */
    wide old_over_new;                           /* The damping rule's (1 − θ)/θ. */
};

#if STRETCHED
/* Stretch the gradient q of batch b. With `commit`, that batch's variables take it in. */
static void stretch(const struct stretching *s, int64_t b, vec *variables, int commit, vec q[DIM][DOFS])
{
    const real r = s->old_over_new;
    FOR(filter, FILTERS) FOR(a, DIM) {
        const vec *gain = s->weights[b][filter][GAIN][a], *carry = s->weights[b][filter][CARRY][a];
        vec y[DOFS], *x = q[a], *m = variables + filter * s->stride + a * DOFS;
#if TENSOR
        FOR(i, DOFS) y[i] = gain[i] * x[i] + carry[i] * m[i];
#else
        SCRATCH new[POINTS], old[POINTS];
        to_points(x, new);
        to_points(m, old);
        FOR(p, POINTS) new[p] = gain[p] * new[p] + carry[p] * old[p];
        from_points(new, y);
#endif
        FOR(i, DOFS) {
            if (commit) m[i] = (1 + r) * (y[i] - x[i]) - r * m[i];
            x[i] = y[i];
        }
    }
}
#endif
