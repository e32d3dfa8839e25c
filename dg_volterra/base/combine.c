#include "combine.h"

void combine(const struct assignment *list, int64_t size)
{
    assign(list, 0, size);
}
