/* The damping's share of a step on the second difference; `damping.py` has the formula. Each function
 * that Python loads is a `cell_work` of native/riders.h. */
#include "dynamics/blocks.h"
#include "native/denormals.h"

struct damping {
    struct layout layout;
    const int64_t *index; /* The damped unknowns' places in a field. */
    int64_t size;
    real *scratch;        /* Four rows, each with room for a batch. */
    int64_t room;
    /* All but the first act in a PML's batches alone, and may be NULL. */
    const real *on_change, *on_mean, *on_integral, *on_boundary;
    int64_t has_impedance; /* Whether the rule sets that apart. */
    wide theta, beta;

    /* What changes from call to call: the state's arrays, and the fields. */
    real *integral, *earlier, *previous, *lagged;
    const real *u, *difference;
    real *new, *other;
    int64_t advance;
};

#define ROOM(row) (s->scratch + (row) * s->room)
#define DAMPED_BATCHES(batch) \
    for (const struct batch *batch = s->layout.batches + first; batch < s->layout.batches + last; batch++) \
        if (batch->rows)

/* Do something for each row of a batch, by vectors as far as they reach. AT gives an array's values there. */
#define AT(array) (*(values *)((array) + i))
#define EACH_ROW(...)                                                        \
    do {                                                                     \
        const int64_t rows = batch->rows;                                    \
        int64_t i = 0;                                                       \
        for (; i + LANES <= rows; i += LANES) { typedef vec values; __VA_ARGS__; } \
        for (; i < rows; i++) { typedef real values; __VA_ARGS__; }          \
    } while (0)

/* A field's values at a batch's damped unknowns: in place if they are contiguous, or else in `room`. */
INLINE const real *damped_part(const struct damping *s, const struct batch *batch, const real *field, real *room)
{
    const int64_t *index = s->index + batch->first_row;
    if (batch->is_whole) return field + index[0];
    for (int64_t i = 0; i < batch->rows; i++) room[i] = field[index[i]];
    return room;
}

INLINE void subtract(const struct damping *s, const struct batch *batch, const real *loss, real *field)
{
    const int64_t *index = s->index + batch->first_row;
    real *part = field + index[0];
    if (batch->is_whole) EACH_ROW(AT(part) -= AT(loss));
    else for (int64_t i = 0; i < batch->rows; i++) field[index[i]] -= loss[i];
}

/* From U and its last three differences, find `previous` and `lagged`. With `advance`, they are a new
 * step's, and the integral grows. */
static void prepare_batch(const struct damping *s, const struct batch *batch)
{
    const real theta = s->theta, beta = s->beta, r = (1 - theta) / theta;
    const real *u = damped_part(s, batch, s->u, ROOM(0)), *d = damped_part(s, batch, s->difference, ROOM(1));
    real *previous = s->previous + batch->first_row, *lagged = s->lagged + batch->first_row;
    real *x = ROOM(2);
    EACH_ROW(AT(previous) = AT(u) - r * AT(d));

    if (batch->in_pml) {
        EACH_ROW(AT(x) = AT(u) - (1 - theta) * AT(d), AT(lagged) = (values){0});
        if (s->on_mean) add_product(&s->layout, batch, s->on_mean, x, lagged, ROOM(3));
        if (s->on_integral) {
            real *integral = s->integral + batch->first_row;
            if (s->advance) EACH_ROW(AT(integral) += AT(x));
            add_product(&s->layout, batch, s->on_integral, integral, lagged, ROOM(3));
        }
    }

    if (batch->absorbs && s->has_impedance) {
        const real of_last = (1 - r) / 2 - beta;
        const real *earlier = s->earlier + batch->first_row, *earliest = earlier + s->size;
        EACH_ROW(AT(x) = of_last * AT(d) + beta * (2 * AT(earlier) - AT(earliest)));
        /* Outside a PML the impedance is twice the mass correction, which saves a product. */
        if (batch->in_pml) add_product(&s->layout, batch, s->on_boundary, x, lagged, ROOM(3));
        else EACH_ROW(AT(previous) -= 2 * AT(x));
    }
}

/* Damp a `new` U that was found without the terms, and change `other`, if given, by as much. */
static void damp_batch(const struct damping *s, const struct batch *batch)
{
    const real *new = damped_part(s, batch, s->new, ROOM(0));
    const real *previous = s->previous + batch->first_row, *lagged = s->lagged + batch->first_row;
    real *change = ROOM(0), *loss = ROOM(1);
    if (batch->in_pml) EACH_ROW(AT(change) = AT(new) - AT(previous), AT(loss) = AT(lagged));
    else EACH_ROW(AT(change) = AT(new) - AT(previous), AT(loss) = (values){0});
    add_product(&s->layout, batch, s->on_change, change, loss, ROOM(3));
    subtract(s, batch, loss, s->new);
    if (s->other) subtract(s, batch, loss, s->other);
}

/* The `difference` becomes the first of the `earlier` ones. */
void keep(const struct damping *s, int64_t first, int64_t last)
{
    DAMPED_BATCHES(batch) if (batch->absorbs) {
        const real *d = damped_part(s, batch, s->difference, ROOM(0));
        real *earlier = s->earlier + batch->first_row, *earliest = earlier + s->size;
        EACH_ROW(AT(earliest) = AT(earlier), AT(earlier) = AT(d));
    }
}

void prepare(const struct damping *s, int64_t first, int64_t last)
{
    WITHOUT_DENORMALS;
    DAMPED_BATCHES(batch) prepare_batch(s, batch);
}

void damp(const struct damping *s, int64_t first, int64_t last)
{
    WITHOUT_DENORMALS;
    DAMPED_BATCHES(batch) damp_batch(s, batch);
}

void prepare_and_damp(const struct damping *s, int64_t first, int64_t last)
{
    WITHOUT_DENORMALS;
    DAMPED_BATCHES(batch) {
        prepare_batch(s, batch);
        damp_batch(s, batch);
    }
}
