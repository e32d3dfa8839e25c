/* The damping's share of a step on the second difference; `damped.py` has the formula. */
#include <stdint.h>

struct matrix {
    const int64_t *starts;
    const int32_t *columns;
    const double *entries;
};

static inline double row(const struct matrix *m, int64_t i, const double *x)
{
    double sum = 0;
    for (int64_t j = m->starts[i]; j < m->starts[i + 1]; j++) sum += m->entries[j] * x[m->columns[j]];
    return sum;
}

struct damped {
    int64_t size;
    const int64_t *index;
    double *before, *known, *scratch, *integral;
    struct matrix share, second, third;
};

/* Take in U and D. If `advance`, they are a new step's, and the integral grows. */
void prepare(const struct damped *s, const double *u, const double *d, int64_t advance)
{
    for (int64_t i = 0; i < s->size; i++) {
        const int64_t at = s->index[i];
        s->before[i] = u[at] - d[at];
        s->scratch[i] = u[at] - d[at] / 2;
        if (advance && s->third.starts) s->integral[i] += s->scratch[i];
    }
    if (s->second.starts) for (int64_t i = 0; i < s->size; i++)
        s->known[i] = row(&s->second, i, s->scratch) + (s->third.starts ? row(&s->third, i, s->integral) : 0);
}

/* Damp a new U that was found without the terms, and change `other`, if given, by as much. */
void correct(const struct damped *s, double *u, double *other)
{
    for (int64_t i = 0; i < s->size; i++) s->scratch[i] = u[s->index[i]] - s->before[i];
    for (int64_t i = 0; i < s->size; i++) {
        const double change = row(&s->share, i, s->scratch) + s->known[i];
        u[s->index[i]] -= change;
        if (other) other[s->index[i]] -= change;
    }
}
