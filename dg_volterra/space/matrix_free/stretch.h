/* A perfectly matched layer's stretching of the strain; `stretch.py` has the formulas. */
#pragma once
#include "cell.h"

enum { STAGES = DIM > 2 ? 2 : 1 };

struct stretch {
    const vec (*factors)[STAGES][2][DIM][POINTS]; /* For each batch, the gains and the shares. */
    vec *variables;
    int64_t stride; /* From one stage's variables to the next's. */
};

#if STRETCHED
/* Stretch q in batch b, whose variables lie from `at` on. */
static void stretch(const struct stretch *s, int64_t b, int64_t at, int push, vec q[DIM][DOFS])
{
    FOR(stage, STAGES) FOR(a, DIM) {
        const vec *gain = s->factors[b][stage][0][a], *share = s->factors[b][stage][1][a];
        vec y[DOFS], *x = q[a], *m = s->variables + stage * s->stride + at + a * DOFS;
#if TENSOR
        FOR(i, DOFS) y[i] = gain[i] * x[i] + share[i] * m[i];
#else
        vec new[POINTS], old[POINTS];
        to_points(x, new), to_points(m, old);
        FOR(p, POINTS) new[p] = gain[p] * new[p] + share[p] * old[p];
        from_points(new, y);
#endif
        FOR(i, DOFS) {
            if (push) m[i] = 2 * (y[i] - x[i]) - m[i];
            x[i] = y[i];
        }
    }
}
#endif
