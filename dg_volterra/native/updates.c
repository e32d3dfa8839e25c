#include "native/denormals.h"
#include "native/updates.h"

void carry_out(const struct update *list, int64_t size)
{
    WITHOUT_DENORMALS;
    update_range(list, 0, size);
}
