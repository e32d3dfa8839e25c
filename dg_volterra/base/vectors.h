/* SIMD vectors of LANES doubles, one lane to a cell, through GCC's and Clang's extensions. */
#pragma once
#include <stddef.h>
#include <stdint.h>

#include "settings.h"

typedef double vec __attribute__((vector_size(8 * LANES), aligned(8)));

#define INLINE static inline __attribute__((always_inline))

/* A loop, and a loop that is written out so that the tables' entries become constants. */
#define FOR(i, n) for (int i = 0; i < (n); i++)
#define UNROLLED(i, n) _Pragma("GCC unroll 64") FOR(i, n)

/* The entries of `from` at LANES indices. Plain loads beat the gather instruction. */
INLINE vec gather(const double *from, const int32_t *at)
{
#if LANES == 8
    return (vec){from[at[0]], from[at[1]], from[at[2]], from[at[3]],
                 from[at[4]], from[at[5]], from[at[6]], from[at[7]]};
#else
    vec result;
    UNROLLED(lane, LANES) result[lane] = from[at[lane]];
    return result;
#endif
}
