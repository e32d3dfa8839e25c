/* A wave's precursor runs through every size down to zero, and arithmetic on the numbers below
 * 1e-38 can take a hundred times as long. So in single precision they count as zero, for as long as
 * a routine runs. Double precision is left as it is. */
#pragma once
#include <stdint.h>

#include "settings.h"

#if defined(__SSE2__)
enum { FLUSH_BITS = 0x8040 };
#define read_modes() __builtin_ia32_stmxcsr()
#define write_modes(modes) __builtin_ia32_ldmxcsr(modes)
#elif defined(__aarch64__)
enum { FLUSH_BITS = 1 << 24 };
#define read_modes() ({ uint64_t found; __asm__ volatile("mrs %0, fpcr" : "=r"(found)); found; })
#define write_modes(modes) __asm__ volatile("msr fpcr, %0" : : "r"((uint64_t)(modes)))
#else
enum { FLUSH_BITS = 0 };
#define read_modes() 0
#define write_modes(modes) (void)(modes)
#endif

static inline uint64_t flush_denormals(void)
{
    if (sizeof(real) > 4) return 0;
    const uint64_t before = read_modes();
    write_modes(before | FLUSH_BITS);
    return before;
}

static inline void restore_modes(const uint64_t *before)
{
    if (sizeof(real) <= 4) write_modes(*before);
}

/* From here to the end of the block. */
#define WITHOUT_DENORMALS __attribute__((cleanup(restore_modes), unused)) const uint64_t modes_before = flush_denormals()
