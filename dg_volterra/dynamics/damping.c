/* The damping's share of a step on the second difference; `damping.py` has the formula. */
#include <stdint.h>

#include "native/denormals.h"

/* In compressed rows. With no `starts` it is zero, and with no `columns` it is diagonal. */
struct matrix {
    const int64_t *starts;
    const int32_t *columns;
    const real *entries;
};

static inline real row_times(const struct matrix *m, int64_t i, const real *x)
{
    if (!m->columns) return m->entries[i] * x[i];
    const int64_t end = m->starts[i + 1];
    int64_t j = m->starts[i];
    real a = 0, b = 0, c = 0, d = 0; /* One sum alone would wait for each of its own additions. */
    for (; j + 4 <= end; j += 4) {
        a += m->entries[j] * x[m->columns[j]];
        b += m->entries[j + 1] * x[m->columns[j + 1]];
        c += m->entries[j + 2] * x[m->columns[j + 2]];
        d += m->entries[j + 3] * x[m->columns[j + 3]];
    }
    for (; j < end; j++) a += m->entries[j] * x[m->columns[j]];
    return (a + b) + (c + d);
}

struct damping {
    int64_t size;
    const int64_t *index; /* The damped unknowns' places in a field. */
    real *scratch;
    struct matrix on_change, on_mean, on_integral, on_boundary;
    wide theta, beta; /* The rule's. */
};

/* From U and its last three differences, find `previous` and `lagged`. With `advance`, they are a new
 * step's, and the integral grows. */
void prepare(const struct damping *s, const real *u, const real *d, int64_t advance, const real *earlier,
             real *integral, real *previous, real *lagged)
{
    WITHOUT_DENORMALS;
    const real theta = s->theta, beta = s->beta, r = (1 - theta) / theta;
    real *mean = s->scratch;
    for (int64_t i = 0; i < s->size; i++) {
        const int64_t at = s->index[i];
        previous[i] = u[at] - r * d[at];
        mean[i] = u[at] - (1 - theta) * d[at];
        if (advance && s->on_integral.starts) integral[i] += mean[i];
    }
    if (s->on_mean.starts) for (int64_t i = 0; i < s->size; i++) {
        lagged[i] = row_times(&s->on_mean, i, mean);
        if (s->on_integral.starts) lagged[i] += row_times(&s->on_integral, i, integral);
    }
    if (!s->on_boundary.starts) return;
    const real of_last = (1 - r) / 2 - beta, *earliest = earlier + s->size;
    real *rest = s->scratch;
    for (int64_t i = 0; i < s->size; i++)
        rest[i] = of_last * d[s->index[i]] + beta * (2 * earlier[i] - earliest[i]);
    for (int64_t i = 0; i < s->size; i++)
        lagged[i] = (s->on_mean.starts ? lagged[i] : 0) + row_times(&s->on_boundary, i, rest);
}

/* Damp a new U that was found without the terms, and change `other`, if given, by as much. */
void damp(const struct damping *s, const real *previous, const real *lagged, real *u, real *other)
{
    WITHOUT_DENORMALS;
    real *change = s->scratch;
    for (int64_t i = 0; i < s->size; i++) change[i] = u[s->index[i]] - previous[i];
    for (int64_t i = 0; i < s->size; i++) {
        const real loss = row_times(&s->on_change, i, change) + lagged[i];
        u[s->index[i]] -= loss;
        if (other) other[s->index[i]] -= loss;
    }
}
