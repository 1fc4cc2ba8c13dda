#include "machine/limits.h"

#include <ctype.h>
#include <errno.h>
#include <limits.h>
#include <math.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#include "base/numbers.h"

enum { ABSENT = -1 };

/* What a control group's folder allows; INT64_MAX if it sets no limit. */
typedef int64_t (*group_limit_fn)(const char *folder);

static FILE *open_in(const char *folder, const char *name) {
    char path[PATH_MAX];
    const int length = snprintf(path, sizeof path, "%s/%s", folder, name);
    return length > 0 && length < PATH_MAX ? fopen(path, "re") : NULL;
}

/* The number in `column` after `key`, on the first line of the file that starts with `key`. */
static int64_t read_number(const char *folder, const char *name, const char *key, int column) {
    FILE *file = open_in(folder, name);
    if (!file)
        return ABSENT;
    char line[256];
    bool found = false;
    while (!found && fgets(line, sizeof line, file))
        found = strncmp(line, key, strlen(key)) == 0;
    (void)fclose(file);

    int64_t value = ABSENT;
    char *next = line + strlen(key);
    for (int i = 0; found && i <= column; i++) {
        const char *start = next;
        value = strtoll(start, &next, 10);
        found = next != start && value >= 0;
    }
    return found ? value : ABSENT;
}

static bool lists(const char *commas, const char *word) {
    const size_t length = strlen(word);
    for (const char *at = strstr(commas, word); at; at = strstr(at + 1, word))
        if ((at == commas || at[-1] == ',') && (at[length] == ',' || at[length] == '\0'))
            return true;
    return false;
}

/* The tightest limit from `group` up to the top of the hierarchy `controllers`. */
static int64_t walk_up(const char *root, const char *controllers, char *group,
                       group_limit_fn limit) {
    int64_t tightest = INT64_MAX;
    for (char *end = group + strlen(group); end; end = strrchr(group, '/')) {
        char folder[PATH_MAX];
        *end = '\0';
        if (snprintf(folder, sizeof folder, "%s/sys/fs/cgroup/%s%s", root, controllers, group) <
            PATH_MAX)
            tightest = htlr_min(tightest, limit(folder));
    }
    return tightest;
}

/* Each line of /proc/self/cgroup is id:controllers:group; version 2 lists no controllers. */
static int64_t tightest_limit(const char *root, const char *controller, group_limit_fn limit) {
    int64_t tightest = INT64_MAX;
    FILE *file = open_in(root, "proc/self/cgroup");
    if (!file)
        return tightest;
    char line[PATH_MAX];
    while (fgets(line, sizeof line, file)) {
        line[strcspn(line, "\n")] = '\0';
        char *controllers = strchr(line, ':');
        char *group = controllers ? strchr(++controllers, ':') : NULL;
        if (!group)
            continue;
        *group++ = '\0';
        if (!*controllers || lists(controllers, controller))
            tightest = htlr_min(tightest, walk_up(root, controllers, group, limit));
    }
    (void)fclose(file);
    return tightest;
}

static int64_t group_memory(const char *folder) {
    static const struct {
        const char *limit, *used, *cache[2];
    } versions[] = {
        {"memory.max", "memory.current", {"inactive_file ", "active_file "}},
        {"memory.limit_in_bytes",
         "memory.usage_in_bytes",
         {"total_inactive_file ", "total_active_file "}},
    };
    for (int v = 0; v < 2; v++) {
        const int64_t limit = read_number(folder, versions[v].limit, "", 0);
        if (limit == ABSENT)
            continue;
        int64_t used = read_number(folder, versions[v].used, "", 0);
        for (int i = 0; i < 2; i++)
            used -= htlr_max(0, read_number(folder, "memory.stat", versions[v].cache[i], 0));
        return htlr_max(0, limit - htlr_max(0, used));
    }
    return INT64_MAX;
}

static int64_t group_cpus(const char *folder) {
    int64_t quota = read_number(folder, "cpu.max", "", 0);
    int64_t period = read_number(folder, "cpu.max", "", 1);
    if (quota == ABSENT) {
        quota = read_number(folder, "cpu.cfs_quota_us", "", 0);
        period = read_number(folder, "cpu.cfs_period_us", "", 0);
    }
    return quota > 0 && period > 0 ? htlr_ceil_div(quota, period) : INT64_MAX;
}

int64_t htlr_free_memory(const char *root) {
    const int64_t kibibytes = read_number(root, "proc/meminfo", "MemAvailable:", 0);
    const int64_t node = kibibytes != ABSENT
                             ? kibibytes * 1024
                             : (int64_t)sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE);
    return htlr_min(node, tightest_limit(root, "memory", group_memory));
}

/* `used` is the line of /proc/self/status that Linux holds against the limit. */
static int64_t left_under(int resource, const char *used) {
    struct rlimit limit;
    if (getrlimit(resource, &limit) != 0 || limit.rlim_cur > INT64_MAX)
        return INT64_MAX;
    const int64_t kibibytes = read_number("", "proc/self/status", used, 0);
    /* Opening the file takes memory too. */
    if (kibibytes == ABSENT && errno == ENOMEM)
        return 0;
    return htlr_max(0, (int64_t)limit.rlim_cur - htlr_max(0, kibibytes) * 1024);
}

int64_t htlr_free_address_space(void) {
    return htlr_min(left_under(RLIMIT_AS, "VmSize:"), left_under(RLIMIT_DATA, "VmData:"));
}

/* A size as OpenMP writes it, in kibibytes unless B, K, M or G follows; 0 if there is none. */
static int64_t environment_size(const char *name) {
    static const char units[] = "bkmg";
    const char *text = getenv(name);
    char *end = NULL;
    const int64_t number = text ? strtoll(text, &end, 10) : 0;
    if (number <= 0)
        return 0;
    end += strspn(end, " \t");
    const char *unit = strchr(units, *end ? tolower((unsigned char)*end) : 'k');
    return unit ? (int64_t)fmin(ldexp((double)number, 10 * (int)(unit - units)), 0x1p48) : 0;
}

int64_t htlr_stack_bytes(void) {
    size_t usual = 0;
    pthread_attr_t attributes;
    if (pthread_attr_init(&attributes) == 0) {
        pthread_attr_getstacksize(&attributes, &usual);
        pthread_attr_destroy(&attributes);
    }
    const int64_t standard = environment_size("OMP_STACKSIZE");
    const int64_t asked = standard ? standard : environment_size("GOMP_STACKSIZE");
    return asked ? asked : (int64_t)usual;
}

int htlr_cpu_quota(const char *root) {
    return (int)htlr_min(INT_MAX, tightest_limit(root, "cpu", group_cpus));
}

/* The count with which a variable starts, or `otherwise`. */
static int environment_count(const char *name, int otherwise) {
    const char *text = getenv(name);
    const long count = text ? strtol(text, NULL, 10) : 0;
    return count > 0 && count <= INT_MAX ? (int)count : otherwise;
}

int htlr_job_cpus(void) {
    return environment_count("SLURM_CPUS_ON_NODE", INT_MAX);
}

/* Slurm's list of tasks on each node, such as "4(x2),3", read at this node's place. */
static int slurm_step_ranks(void) {
    const char *list = getenv("SLURM_STEP_TASKS_PER_NODE");
    long node = environment_count("SLURM_NODEID", 0);
    while (list) {
        char *end = NULL;
        const long tasks = strtol(list, &end, 10);
        const long repeats = strncmp(end, "(x", 2) == 0 ? strtol(end + 2, NULL, 10) : 1;
        if (tasks < 1 || tasks > INT_MAX || repeats < 1)
            return 0;
        if (node < repeats)
            return (int)tasks;
        node -= repeats;
        list = strchr(end, ',');
        list = list ? list + 1 : NULL;
    }
    return 0;
}

int htlr_launched_ranks(void) {
    return environment_count("OMPI_COMM_WORLD_LOCAL_SIZE",
                             environment_count("MPI_LOCALNRANKS", slurm_step_ranks()));
}
