/* Add a field's values at some points of one group's cells to a row of the traces. */
#include <stdint.h>

/* A point's basis values are an outer product: it has `slow` factors, and then `fast` ones. */
void sample(int64_t count, int64_t slow, int64_t fast, int64_t stride, const int64_t (*where)[2],
            const double *factors, const double *field, double *row)
{
    for (int64_t p = 0; p < count; p++, factors += slow + fast) {
        const double *u = field + where[p][0];
        double total = 0;
        for (int64_t i = 0; i < slow; i++) {
            double line = 0;
            for (int64_t j = 0; j < fast; j++, u += stride) line += factors[slow + j] * *u;
            total += factors[i] * line;
        }
        row[where[p][1]] += total;
    }
}
