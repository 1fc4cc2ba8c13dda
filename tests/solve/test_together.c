/* Solvers beside each other: on several threads at once, and many alive. */
#include <pthread.h>
#include <stdlib.h>

#include "solve/equation.h"

extern int openblas_get_num_threads(void) __attribute__((weak));
extern void openblas_set_num_threads(int threads) __attribute__((weak));

/* Large enough for ScaLAPACK to use several ranks. */
static const equation LAPLACE = {"laplace", 2, {28, 24}, 1e-11, 1e-4};

enum { WORKERS = 3, ROUNDS = 4, SOLVES = 5, MANY = 64 };

/* cmocka's assertions belong to the main thread, so a worker only keeps its answers. */
typedef struct worker {
    htlr_operator *op;
    htlr_solve_method method;
    htlr_status status;
    double *f, *u;
} worker;

static void *work(void *context) {
    worker *w = context;
    const int64_t size = htlr_operator_local_size(w->op);
    for (int round = 0; round < ROUNDS && w->status == HTLR_OK; round++) {
        htlr_solver *solver = NULL;
        htlr_solver_create(w->op, &solver);
        htlr_solver_set_method(solver, w->method);
        htlr_solver_set_preconditioner(solver, HTLR_PRECONDITIONER_MULTILEVEL);
        htlr_solver_set_max_iterations(solver, w->method == HTLR_DENSE ? 1 : 20);
        w->status = htlr_solve(solver, HTLR_REAL, SOLVES, w->f + round * size * SOLVES,
                               w->u + round * size * SOLVES);
        htlr_solver_destroy(solver);
    }
    return NULL;
}

static void threads_solve_at_once(void **state) {
    worker workers[WORKERS];
    pthread_t threads[WORKERS];
    int level = 0;
    (void)state;
    MPI_Query_thread(&level);
    if (level < MPI_THREAD_MULTIPLE)
        skip();
    if (openblas_set_num_threads)
        openblas_set_num_threads(3);
    const int before = openblas_get_num_threads ? openblas_get_num_threads() : 0;
    for (int i = 0; i < WORKERS; i++) {
        htlr_operator *op = equation_operator(&LAPLACE);
        workers[i] = (worker){op, i < 2 ? HTLR_DENSE : HTLR_GMRES, HTLR_OK,
                              model_vectors(op, HTLR_REAL, i, (int64_t)ROUNDS * SOLVES),
                              model_vectors(op, HTLR_REAL, i, (int64_t)ROUNDS * SOLVES)};
    }
    /* The ranks start them in different orders. */
    for (int i = 0; i < WORKERS; i++)
        assert_int_equal(
            pthread_create(&threads[i], NULL, work, &workers[(i + world_rank()) % WORKERS]), 0);
    for (int i = 0; i < WORKERS; i++)
        pthread_join(threads[i], NULL);
    assert_int_equal(openblas_get_num_threads ? openblas_get_num_threads() : 0, before);

    for (worker *w = workers; w < workers + WORKERS; w++) {
        const int64_t size = htlr_operator_local_size(w->op);
        assert_ok(w->status);
        for (int v = 0; v < ROUNDS * SOLVES; v++)
            assert_at_most(residual_of(w->op, HTLR_REAL, w->f + v * size, w->u + v * size), 2e-8);
        free(w->f);
        free(w->u);
        htlr_operator_destroy(w->op);
    }
}

static void many_solvers_live_and_end_in_any_order(void **state) {
    htlr_operator *op = equation_operator(&(equation){"laplace", 2, {6, 5}, 1e-11, 1});
    double *f = model_vectors(op, HTLR_REAL, 0, 1), *u = model_vectors(op, HTLR_REAL, 0, 1);
    htlr_solver *solvers[MANY];
    (void)state;
    for (int stride = 1; stride < MANY; stride += 26) {
        for (int i = 0; i < MANY; i++) {
            solvers[i] = solver_for(op, HTLR_DENSE, HTLR_PRECONDITIONER_AUTO);
            assert_ok(htlr_solver_setup(solvers[i]));
        }
        for (int i = 0; i < MANY; i++) {
            assert_ok(htlr_solve(solvers[i * stride % MANY], HTLR_REAL, 1, f, u));
            assert_at_most(residual_of(op, HTLR_REAL, f, u), 1e-8);
            htlr_solver_destroy(solvers[i * stride % MANY]);
        }
    }
    free(f);
    free(u);
    htlr_operator_destroy(op);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(many_solvers_live_and_end_in_any_order),
        cmocka_unit_test(threads_solve_at_once),
    };
    int provided = 0;
    MPI_Init_thread(NULL, NULL, MPI_THREAD_MULTIPLE, &provided);
    if (world_size() > 1)
        setenv("CMOCKA_TEST_ABORT", "1", 1);
    const int failed = cmocka_run_group_tests(tests, NULL, NULL);
    MPI_Finalize();
    return failed != 0;
}
