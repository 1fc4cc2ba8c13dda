/* The library as a guest: it keeps to its share of the cores, and leaves the host's settings. */
#include <dirent.h>
#include <fenv.h>
#include <omp.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "base/numbers.h"
#include "support/harness.h"

extern int openblas_get_num_threads(void) __attribute__((weak));
extern void openblas_set_num_threads(int threads) __attribute__((weak));

enum { MAX_THREADS = 2048, MAX_CELLS = 192 * 192 };

/* Construction, products, the preconditioner and ScaLAPACK: all that may start threads. */
static void work(int64_t side, htlr_solve_method method, int threads) {
    static double f[MAX_CELLS], u[MAX_CELLS];
    htlr_problem *problem = NULL;
    htlr_operator *op = NULL;
    htlr_solver *solver = NULL;
    assert_ok(htlr_problem_create(&problem));
    assert_ok(htlr_problem_set_grid(problem, 2, (int64_t[]){side, side}));
    assert_ok(htlr_problem_set_kernel(problem, "laplace"));
    assert_ok(htlr_problem_set_tolerance(problem, 1e-10));
    assert_ok(htlr_problem_set_threads(problem, threads));
    assert_ok(htlr_operator_create(MPI_COMM_WORLD, problem, &op));
    for (int i = 0; i < MAX_CELLS; i++)
        f[i] = htlr_random_uniform(1, (uint64_t)i);
    assert_ok(htlr_solver_create(op, &solver));
    assert_ok(htlr_solver_set_method(solver, method));
    assert_ok(htlr_solve(solver, HTLR_REAL, 1, f, u));
    assert_ok(htlr_apply(op, u, f));
    htlr_solver_destroy(solver);
    htlr_operator_destroy(op);
    htlr_problem_destroy(problem);
}

typedef struct thread_times {
    int count;
    long id[MAX_THREADS], ticks[MAX_THREADS];
} thread_times;

/* Fields 14 and 15 of a thread's stat are its user and system time. Field 2 ends with ')'. */
static long ticks_of(long id) {
    char text[1024];
    (void)snprintf(text, sizeof text, "/proc/self/task/%ld/stat", id);
    FILE *file = fopen(text, "r");
    assert_non_null(file);
    assert_non_null(fgets(text, sizeof text, file));
    (void)fclose(file);
    char *field = strrchr(text, ')');
    for (int number = 2; field && number < 14; number++)
        field = strchr(field + 1, ' ');
    if (!field)
        abort();
    const long user = strtol(field, &field, 10);
    return user + strtol(field, NULL, 10);
}

static void read_times(thread_times *times) {
    DIR *tasks = opendir("/proc/self/task");
    assert_non_null(tasks);
    times->count = 0;
    for (struct dirent *task; (task = readdir(tasks)) && times->count < MAX_THREADS;) {
        if (task->d_name[0] == '.')
            continue;
        times->id[times->count] = strtol(task->d_name, NULL, 10);
        times->ticks[times->count] = ticks_of(times->id[times->count]);
        times->count++;
    }
    closedir(tasks);
}

/* The threads that have run for more than two ticks since `before`. */
static int busy_since(const thread_times *before) {
    static thread_times now;
    read_times(&now);
    int busy = 0;
    for (int i = 0; i < now.count; i++) {
        long ticks = now.ticks[i];
        for (int j = 0; j < before->count; j++)
            ticks -= before->id[j] == now.id[i] ? before->ticks[j] : 0;
        busy += ticks > 2;
    }
    return busy;
}

/* The busy threads of all ranks while they work. Idle threads spin for a while before they sleep,
 * so it waits for those of earlier work first. */
static int count_busy(htlr_solve_method method, int threads) {
    static thread_times before;
    do {
        read_times(&before);
        nanosleep(&(struct timespec){.tv_nsec = 300000000}, NULL);
    } while (busy_since(&before) > 0);
    read_times(&before);
    int busy = 0;
    while (busy == 0) {
        work(method == HTLR_DENSE ? 36 : 192, method, threads);
        busy = busy_since(&before);
        MPI_Allreduce(MPI_IN_PLACE, &busy, 1, MPI_INT, MPI_SUM, MPI_COMM_WORLD);
    }
    return busy;
}

static void busy_threads_fit_the_cores(void **state) {
    (void)state;
    const int allotted = (int)htlr_max(omp_get_num_procs(), world_size());
    assert_in_range(count_busy(HTLR_GMRES, 0), 1, allotted);
    assert_in_range(count_busy(HTLR_DENSE, 0), 1, allotted);
}

static void one_thread_means_one(void **state) {
    (void)state;
    assert_in_range(count_busy(HTLR_GMRES, 1), 1, world_size());
    assert_in_range(count_busy(HTLR_DENSE, 1), 1, world_size());
}

typedef struct settings {
    int omp_threads, omp_dynamic, omp_levels, blas_threads, rounding, keeps_subnormals;
    cpu_set_t binding;
} settings;

static settings read_settings(void) {
    const volatile double tiny = 1e-308;
    settings now = {.omp_threads = omp_get_max_threads(),
                    .omp_dynamic = omp_get_dynamic(),
                    .omp_levels = omp_get_max_active_levels(),
                    .blas_threads = openblas_get_num_threads ? openblas_get_num_threads() : 0,
                    .rounding = fegetround(),
                    .keeps_subnormals = tiny / 16 > 0};
    assert_int_equal(sched_getaffinity(0, sizeof now.binding, &now.binding), 0);
    return now;
}

static void the_hosts_settings_stay(void **state) {
    (void)state;
    omp_set_num_threads(5);
    omp_set_max_active_levels(3);
    if (openblas_set_num_threads)
        openblas_set_num_threads(3);
    const settings before = read_settings();
    work(64, HTLR_GMRES, 2);
    work(12, HTLR_DENSE, 2);
    const settings after = read_settings();
    assert_memory_equal(&before, &after, sizeof before);

    MPI_Errhandler handler;
    MPI_Comm_get_errhandler(MPI_COMM_WORLD, &handler);
    assert_true(handler == MPI_ERRORS_ARE_FATAL);
    MPI_Errhandler_free(&handler);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(busy_threads_fit_the_cores),
        cmocka_unit_test(one_thread_means_one),
        cmocka_unit_test(the_hosts_settings_stay),
    };
    unsetenv("OMP_NUM_THREADS");
    return RUN_ON_ALL_RANKS(tests);
}
