/* SIMD vectors of LANES scalars, one lane to a cell, through GCC's and Clang's extensions.
 * `real`, the one scalar type, comes from settings.h; `base/arrays.py` chooses it. */
#pragma once
#include <stddef.h>
#include <stdint.h>

#include "settings.h"

typedef real vec __attribute__((vector_size(sizeof(real) * LANES), aligned(sizeof(real))));

#define ONE ((vec){0} + 1)

/* For a long local array. Clang would let its vectors straddle cache lines, as a caller's may. */
#define SCRATCH _Alignas(sizeof(vec)) vec

#define INLINE static inline __attribute__((always_inline))

/* A loop, and a loop that is written out so that the tables' entries become constants. */
#define FOR(i, n) for (int i = 0; i < (n); i++)
#ifdef __clang__
/* Given a count, Clang unrolls before inlining has fixed n, and the entries never become known. */
#define UNROLLED(i, n) _Pragma("clang loop unroll(full)") FOR(i, n)
#else
#define UNROLLED(i, n) _Pragma("GCC unroll 64") FOR(i, n)
#endif

/* Do something for `count` items, n at a time from i on, where n is known at compile time. */
#define IN_BLOCKS(n, block, i, count, statement)                                                  \
    do {                                                                                          \
        for (int i = 0; i + (block) <= (count); i += (block)) { enum { n = (block) }; statement; } \
        for (int i = (count) - (count) % (block); i < (count); i++) { enum { n = 1 }; statement; } \
    } while (0)

/* The value, kept in a register. GCC would load it again for each use, and the loads bound the
 * inner loops. */
INLINE vec held(vec value)
{
#if defined(__AVX__) && !defined(__clang__) && LANES > 1
    if (sizeof(vec) >= 32 && !__builtin_constant_p(value[0])) __asm__("" : "+v"(value));
#endif
    return value;
}

/* The entries of `from` at LANES indices. Plain loads beat the gather instruction. */
INLINE vec gather(const real *from, const int32_t *at)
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
