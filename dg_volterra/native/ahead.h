/* Fetching from memory while computing. The hardware looks ahead only along streams that are being
 * read, so memory rests during a long computation in the cache, and the next loop then waits for it.
 *
 * Here a task lists what will be read soon, and its inner loops ask for a little of that each time
 * round: about a cache line for every 16 multiplications, since requests that come faster than memory
 * can serve are dropped. They are only hints, so a wrong guess, even past an array's end, does no harm.
 */
#pragma once
#include "native/vectors.h"

enum { CACHE_LINE = 64, MOST_STREAMS = 36 };

struct stream {
    const char *at, *end;
};

struct ahead {
    struct stream now;
    struct stream *next, *end; /* Those that wait their turn. */
};

/* List some bytes, unless the list is full. */
INLINE void expect_bytes(struct ahead *ahead, const char *start, int64_t bytes)
{
    if (bytes && ahead->end - ahead->next < MOST_STREAMS) *ahead->end++ = (struct stream){start, start + bytes};
}

/* The same for `count` entries of a table. */
#define expect_entries(ahead, first, count) expect_bytes(ahead, (const char *)(first), (count) * sizeof *(first))

/* The same for `count` vectors of a field, which may be listed already. */
INLINE void expect(struct ahead *ahead, const vec *start, int64_t count)
{
    for (const struct stream *listed = ahead->next; listed < ahead->end; listed++)
        if (listed->at == (const char *)start) return;
    expect_entries(ahead, start, count);
}

/* Ask for the next few cache lines on the list. Wider vectors get through their work sooner. */
INLINE void fetch(struct ahead *ahead, int lines)
{
    if (ahead->now.at >= ahead->now.end) {
        if (ahead->next == ahead->end) return;
        ahead->now = *ahead->next++;
    }
    if (sizeof(vec) == CACHE_LINE) lines += lines / 2;
    UNROLLED(i, lines) __builtin_prefetch(ahead->now.at + i * CACHE_LINE);
    ahead->now.at += lines * CACHE_LINE;
}

/* Store a vector that will not be read soon. Its line is then not fetched first, and displaces none. */
INLINE void store_past_cache(vec *to, vec value)
{
#if defined(__AVX__) && LANES >= 4
    __asm__("vmovntps %1, %0" : "=m"(*to) : "v"(value));
#else
    *to = value;
#endif
}
