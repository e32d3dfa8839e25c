/* Run a schedule: passes of any groups' routines, each over a range of batches. */
#include "native/denormals.h"

struct task {
    void (*work)(const void *group, void *fields, int64_t first, int64_t last, int64_t slot);
    const void *group;
    int64_t first, last; /* The batches. */
    int64_t slot;        /* Where their facet values start. */
};

void run(const struct task *tasks, int64_t count, void *fields)
{
    WITHOUT_DENORMALS;
    for (const struct task *task = tasks; task < tasks + count; task++)
        task->work(task->group, fields, task->first, task->last, task->slot);
}
