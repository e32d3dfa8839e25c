/* This core's peak arithmetic, and its bandwidth when it updates an array beyond the cache. */
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#if __AVX512F__
enum { LANES = 8 };
#elif __AVX__
enum { LANES = 4 };
#else
enum { LANES = 2 };
#endif
enum { CHAINS = 12, ROUNDS = 20000000, STREAMS = 4, LENGTH = (1 << 24) / LANES + 72 };
typedef double vec __attribute__((vector_size(8 * LANES)));

static double now(void)
{
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec + 1e-9 * t.tv_nsec;
}

int main(int count, char **arguments)
{
    vec sums[CHAINS], *data = aligned_alloc(64, STREAMS * LENGTH * sizeof(vec));
    double flops = 0, bytes = 0, factor = 0.5 * count, check = 0;
    for (long i = 0; i < STREAMS * LENGTH; i++) data[i] = (vec){0} + (double)i;
    for (int repeat = 0; repeat < 5; repeat++) {
        for (int j = 0; j < CHAINS; j++) sums[j] = data[j];
        double began = now();
        for (long i = 0; i < ROUNDS; i++)
            _Pragma("GCC unroll 12") for (int j = 0; j < CHAINS; j++) sums[j] = factor * sums[j] + 1;
        double rate = 2.0 * LANES * CHAINS * ROUNDS / (now() - began);
        if (rate > flops) flops = rate;
        for (int j = 0; j < CHAINS; j++) check += sums[j][0];

        began = now();
        for (long i = 0; i < LENGTH; i++)
            for (int j = 0; j < STREAMS; j++) data[j * LENGTH + i] = factor * data[j * LENGTH + i] + 1;
        rate = 2.0 * STREAMS * LENGTH * sizeof(vec) / (now() - began);
        if (rate > bytes) bytes = rate;
    }
    printf("{\"flops\": %g, \"bandwidth\": %g, \"check\": %g}\n", flops, bytes, check + data[9][0]);
}
