/* The memory variables of a recursion. The first holds the whole lagged sum, and each of the
 * others one term's filtered past of q; `recursion.py` has the change of variables.
 *
 * The variables are rows of Q's kind. Those that only Q's first component needs, which in a solid is
 * the trace, are narrow: they are the components of one further field, which follows the rows.
 *
 * If MEMORY_MODULI is not 0, the weights vary inside a cell through that many moduli, as in
 * `pointwise.py`. The lagged sum is then a stress, and the table has a row for each modulus where it
 * would have one for each component. */
#pragma once
#include "native/vectors.h"

/* The weights of one variable, for one component of a batch of cells. */
struct term {
    union {
        vec decay;    /* Of each variable but the first. */
        vec q_weight; /* For the first, which is the sum: q's weight in it. */
    };
    vec weight; /* That of the variable's old value in the new sum. */
};

/* For one group of cells. */
struct relaxation {
    const struct term *table;               /* q's own weight in the stress, then each variable's. */
    int64_t batch_stride, component_stride; /* In the table. They are 0 where it does not vary. */
    int64_t variables, stride;              /* Each variable lies `stride` after the one before. */
    int64_t narrow_variables;               /* These are not among the `variables`. */
};

/* Where the narrow variables lie of the batch that starts at `cell` in a scalar field. */
INLINE vec *narrow_at(const struct relaxation *r, vec *all_variables, int64_t cell)
{
    return all_variables + r->variables * r->stride + r->narrow_variables * cell;
}

enum { TOGETHER = 4 }; /* The variables whose weights fit in the registers. */

/* n <= TOGETHER variables take in `dofs` values of q, and their old values add to the sums. Before
 * that, the sums become q and themselves with the weights of `start`. */
INLINE void filter_some(int n, struct term start, const struct term *const terms[], vec *variables,
                        int64_t stride, int dofs, const vec *q, vec *sums)
{
    struct term own[TOGETHER];
    UNROLLED(v, n) own[v] = *terms[v];
    FOR(i, dofs) {
        const vec in = held(q[i]);
        vec sum = start.q_weight * in + start.weight * sums[i];
        UNROLLED(v, n) {
            const vec old = held(variables[v * stride + i]);
            sum += own[v].weight * old;
            variables[v * stride + i] = own[v].decay * old + in;
        }
        sums[i] = sum;
    }
}

/* The same for any count, of which variable v has the weights in place v % width of row v / width. */
INLINE void filter_all(int count, struct term start, const struct term *table, int width, int64_t across,
                       vec *variables, int64_t stride, int dofs, const vec *q, vec *sums)
{
    int done = 0;
    do {
        const struct term *terms[TOGETHER];
        UNROLLED(v, TOGETHER) terms[v] = table + (done + v) / width + (done + v) % width * across;
        const int n = count - done < TOGETHER ? count - done : TOGETHER;
        UNROLLED(known, TOGETHER + 1)
            if (n == known) filter_some(known, start, terms, variables + done * stride, stride, dofs, q, sums);
        start = (struct term){.weight = ONE};
        done += n;
    } while (done < count);
}

/* A batch's variables take in its q, and the first becomes the weighted sum of q and of them all. They
 * are read one component after the other, since the hardware fetches a few long streams from memory
 * twice as fast as many short ones. */
INLINE void take_in(const struct relaxation *r, const struct term *table, int components, int dofs,
                    const vec *q, vec *variables, vec *narrow)
{
    const struct term *terms = table + 1;
    FOR(s, components) {
        const struct term *own = terms + s * r->component_stride;
        vec *sums = variables + s * dofs;
        filter_all(r->variables - 1, own[0], own + 1, 1, 0, sums + r->stride, r->stride, dofs, q + s * dofs, sums);
    }
    if (r->narrow_variables)
        filter_all(r->narrow_variables, (struct term){.weight = ONE}, terms + r->variables, components,
                   r->component_stride, narrow, dofs, dofs, q, variables);
}

#if MEMORY_MODULI
enum { FILTERED = MEMORY_MODULI <= 2 ? 4 : 2 }; /* So many values' sums fit in the registers. */
#define lagged_decay(table) ((table)[1].weight)

/* With moduli, the variables take in n <= FILTERED values of q. The first is left to the caller, who must
 * multiply it by `lagged_decay` and add each modulus m times its sum, which is sums[m * sum_stride + i]. */
INLINE void filter_strain(int n, vec *first, const struct relaxation *r, const struct term *table,
                          const vec *q, vec *sums, int64_t sum_stride)
{
    vec in[FILTERED], sum[MEMORY_MODULI][FILTERED], *v = first;
    const int64_t row = r->component_stride;
    table++; /* q's own weight is in the operator's modulus. */
    UNROLLED(i, n) in[i] = q[i];
    UNROLLED(m, MEMORY_MODULI) UNROLLED(i, n) sum[m][i] = table[m * row].q_weight * in[i];
    FOR(t, r->variables - 1) {
        const vec decay = table[t + 1].decay;
        vec weight[MEMORY_MODULI];
        UNROLLED(m, MEMORY_MODULI) weight[m] = table[m * row + t + 1].weight;
        v += r->stride;
        UNROLLED(i, n) {
            const vec old = held(v[i]);
            UNROLLED(m, MEMORY_MODULI) sum[m][i] += weight[m] * old;
            v[i] = decay * old + in[i];
        }
    }
    UNROLLED(m, MEMORY_MODULI) UNROLLED(i, n) sums[m * sum_stride + i] = sum[m][i];
}
#endif
