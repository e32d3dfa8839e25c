/* Run a schedule: stages of any groups' routines, each on a range of batches. */
#include <stdint.h>

struct task {
    void (*stage)(const void *group, const void *fields, int64_t first, int64_t last, int64_t slot);
    const void *group;
    int64_t first, last, slot;
};

void run(const struct task *tasks, int64_t count, const void *fields)
{
    for (const struct task *task = tasks; task < tasks + count; task++)
        task->stage(task->group, fields, task->first, task->last, task->slot);
}
