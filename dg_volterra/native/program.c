/* What a product needs beside the operator's own passes; `program.py` calls them. */
#include <stdint.h>
#include <string.h>

#include "native/denormals.h"

/* Every piece of work takes the arguments of the operator's passes, and uses those that it needs. */
#define WORK(name, subject_type) \
    void name(subject_type *subject, const void *fields, int64_t first, int64_t last, int64_t slot)

struct instruction {
    WORK((*work), void);
    void *subject;
    const void *fields;
    int64_t first, last, slot;
};

WORK(run, const struct instruction)
{
    WITHOUT_DENORMALS;
    for (const struct instruction *next = subject + first; next < subject + last; next++)
        next->work(next->subject, next->fields, next->first, next->last, next->slot);
}

WORK(clear, real)
{
    memset(subject + first, 0, (last - first) * sizeof(real));
}

enum { MAX_FOLLOWERS = 4 };

/* target[to] = source[from]. Each follower changes there by its factor times the target's change. */
struct move {
    const real *source;
    real *target;
    const int32_t *from, *to;
    int64_t followers;
    real *follower[MAX_FOLLOWERS];
    wide factor[MAX_FOLLOWERS];
};

WORK(move, const struct move)
{
    const struct move m = *subject;
    if (!m.followers) {
        for (int64_t i = first; i < last; i++) m.target[m.to[i]] = m.source[m.from[i]];
        return;
    }
    for (int64_t i = first; i < last; i++) {
        const int32_t at = m.to[i];
        const real value = m.source[m.from[i]], change = value - m.target[at];
        m.target[at] = value;
        for (int64_t j = 0; j < m.followers; j++) m.follower[j][at] += (real)m.factor[j] * change;
    }
}

/* target[to] = a matrix, in compressed rows, times the source. */
struct product {
    const real *source;
    real *target;
    const int32_t *to;
    const int64_t *starts;
    const int32_t *columns;
    const real *entries;
};

WORK(multiply, const struct product)
{
    const struct product p = *subject;
    for (int64_t i = first; i < last; i++) {
        real sum = 0;
        for (int64_t j = p.starts[i]; j < p.starts[i + 1]; j++) sum += p.entries[j] * p.source[p.columns[j]];
        p.target[p.to[i]] = sum;
    }
}
