/* Work on single cells that rides along with a sweep's updates, while their fields are in the cache. */
#pragma once
#include <stdint.h>

/* It takes the batches from `first` to `last`, which are counted through all the groups. */
typedef void cell_work(const void *data, int64_t first, int64_t last);

struct rider {
    cell_work *before, *after; /* Each may be NULL. They come before and after the updates. */
    const void *data;
};
