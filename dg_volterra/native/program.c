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

/* target[to] = source[from]. Each follower changes there by its factor times the target's change.
 * With `lengths`, each pair of places starts a run of so many entries, which lie a step apart. */
struct move {
    const real *source;
    real *target;
    const int32_t *from, *to, *lengths;
    int64_t from_step, to_step;
    int64_t followers;
    real *follower[MAX_FOLLOWERS];
    wide factor[MAX_FOLLOWERS];
};

static inline __attribute__((always_inline)) void move_runs(const struct move m, int followers,
                                                            int64_t first, int64_t last)
{
    for (int64_t run = first; run < last; run++) {
        /* The runs are short and scattered, so the hardware would fetch them too late. */
        const int64_t later = run + 2 < last ? run + 2 : run;
        const int64_t from_ahead = m.from[later] - m.from[run], to_ahead = m.to[later] - m.to[run];
        int64_t from = m.from[run], to = m.to[run];
        for (int32_t left = m.lengths ? m.lengths[run] : 1; left; left--) {
            __builtin_prefetch(m.source + from + from_ahead);
            __builtin_prefetch(m.target + to + to_ahead);
            const real value = m.source[from], change = value - m.target[to];
            m.target[to] = value;
            for (int j = 0; j < followers; j++) {
                __builtin_prefetch(m.follower[j] + to + to_ahead);
                m.follower[j][to] += (real)m.factor[j] * change;
            }
            from += m.from_step, to += m.to_step;
        }
    }
}

WORK(move, const struct move)
{
    const struct move m = *subject;
    if (!m.followers && !m.lengths)
        for (int64_t i = first; i < last; i++) m.target[m.to[i]] = m.source[m.from[i]];
    else if (m.followers == 0) move_runs(m, 0, first, last);
    else if (m.followers == 1) move_runs(m, 1, first, last);
    else if (m.followers == 2) move_runs(m, 2, first, last);
    else move_runs(m, m.followers, first, last);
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

/* For square blocks of one size: field[places] -= block (field[places] + *share offsets). */
struct blocks {
    real *field;
    real *saved; /* Receives what the field had there. It is laid out like the next two. */
    const int32_t *places;
    const real *offsets;
    const real *entries; /* Block after block, column after column. */
    const real *share;
    int64_t size;
};

WORK(subtract_blocks, const struct blocks)
{
    const struct blocks b = *subject;
    const int64_t n = b.size;
    real sum[n];
    for (int64_t at = first * n; at < last * n; at += n) {
        for (int64_t i = 0; i < n; i++) sum[i] = b.saved[at + i] = b.field[b.places[at + i]];
        for (int64_t j = 0; j < n; j++) {
            const real *column = b.entries + (at + j) * n;
            const real value = b.saved[at + j] + *b.share * b.offsets[at + j];
            for (int64_t i = 0; i < n; i++) sum[i] -= value * column[i];
        }
        for (int64_t i = 0; i < n; i++) b.field[b.places[at + i]] = sum[i];
    }
}
