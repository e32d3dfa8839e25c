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

enum { RUN = 6 }; /* The vectors of one variable that are taken together. */

/* A variable takes in n <= RUN values of q, and its old values add to the sums. */
INLINE void filter_term(int n, struct term term, const vec *q, vec *variable, vec *sums)
{
    UNROLLED(i, n) {
        const vec old = variable[i];
        sums[i] += term.weight * old;
        variable[i] = term.decay * old + q[i];
    }
}

/* All the variables of one component do so. The first becomes the weighted sum of q and of them all. */
INLINE void filter_component(int n, const struct relaxation *r, const struct term *terms, const vec *q,
                             vec *first)
{
    vec in[RUN], sums[RUN];
    UNROLLED(i, n) in[i] = q[i], sums[i] = terms->q_weight * in[i] + terms->weight * first[i];
    for (int64_t t = 1; t < r->variables; t++) filter_term(n, terms[t], in, first + t * r->stride, sums);
    UNROLLED(i, n) first[i] = sums[i];
}

/* Then the narrow variables do. */
INLINE void filter_narrow(int n, const struct relaxation *r, const struct term *terms, int components,
                          int dofs, const vec *q, vec *first, vec *narrow)
{
    vec in[RUN], sums[RUN];
    UNROLLED(i, n) in[i] = q[i], sums[i] = first[i];
    FOR(v, r->narrow_variables) {
        const int64_t row = r->variables + v / components, s = v % components;
        filter_term(n, terms[s * r->component_stride + row], in, narrow + v * dofs, sums);
    }
    UNROLLED(i, n) first[i] = sums[i];
}

/* A batch's variables take in its q. They are read one component after the other, since the hardware
 * fetches a few long streams from memory twice as fast as many short ones. */
INLINE void take_in(const struct relaxation *r, const struct term *table, int components, int dofs,
                    const vec *q, vec *variables, vec *narrow)
{
    const struct term *terms = table + 1;
    FOR(s, components) {
        const struct term *own = terms + s * r->component_stride;
        IN_BLOCKS(n, RUN, i, dofs, filter_component(n, r, own, q + s * dofs + i, variables + s * dofs + i));
    }
    if (r->narrow_variables)
        IN_BLOCKS(n, RUN, i, dofs, filter_narrow(n, r, terms, components, dofs, q + i, variables + i, narrow + i));
}

#if MEMORY_MODULI
enum { FILTERED = MEMORY_MODULI <= 2 ? 4 : 2 }; /* So many values' sums fit in the registers. */
#define lagged_decay(table) ((table)[1].weight)

/* `filter_component` with moduli, given a batch's table. It leaves the first variable to the caller, who must
 * multiply it by `lagged_decay` and add each modulus m times its sum, which is sums[m * sum_stride + i]. */
INLINE void filter_strain(int n, vec *first, const struct relaxation *r, const struct term *table,
                          const vec *q, vec *sums, int64_t sum_stride)
{
    vec in[RUN], sum[MEMORY_MODULI][RUN], *v = first;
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
            const vec old = v[i];
            UNROLLED(m, MEMORY_MODULI) sum[m][i] += weight[m] * old;
            v[i] = decay * old + in[i];
        }
    }
    UNROLLED(m, MEMORY_MODULI) UNROLLED(i, n) sums[m * sum_stride + i] = sum[m][i];
}
#endif
