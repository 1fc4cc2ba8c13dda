/* What an operator tells its host, and what it takes from it: warnings, memory, reductions, and
 * threads across a fork. */
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "operator/model.h"

static int reductions;

int MPI_Allreduce(const void *sendbuf, void *recvbuf, int count, MPI_Datatype datatype, MPI_Op op,
                  MPI_Comm comm) {
    reductions++;
    return PMPI_Allreduce(sendbuf, recvbuf, count, datatype, op, comm);
}

static htlr_problem *describe(int dim, int64_t side, double height, const char *kernel,
                              int threads) {
    htlr_problem *problem = NULL;
    assert_ok(htlr_problem_create(&problem));
    assert_ok(htlr_problem_set_grid(problem, dim, (int64_t[]){side, side, side}));
    assert_ok(htlr_problem_set_box(problem, dim, (double[]){0, 0, 0}, (double[]){height, 1, 1}));
    assert_ok(htlr_problem_set_kernel(problem, kernel));
    assert_ok(htlr_problem_set_tolerance(problem, 1e-3));
    assert_ok(htlr_problem_set_threads(problem, threads));
    return problem;
}

/* Takes over the problem. */
static htlr_operator *build(MPI_Comm comm, htlr_problem *problem) {
    htlr_operator *op = NULL;
    assert_ok(htlr_operator_create(comm, problem, &op));
    htlr_problem_destroy(problem);
    return op;
}

static bool warns(htlr_problem *problem, const char *words) {
    htlr_operator *op = build(MPI_COMM_WORLD, problem);
    bool found = false;
    for (int i = 0; htlr_operator_warning(op, i); i++)
        found |= strstr(htlr_operator_warning(op, i), words) != NULL;
    assert_null(htlr_operator_warning(op, -1));
    htlr_operator_destroy(op);
    return found;
}

static void long_cells_warn_only_where_the_kernel_minds(void **state) {
    (void)state;
    assert_true(warns(describe(3, 9, 100, "laplace", 1), "100 times as long along x1"));
    assert_true(warns(describe(2, 32, 0.01, "yukawa:kappa=100", 1), "along x2 as along x1"));
    assert_true(warns(describe(2, 32, 100, "gaussian", 1), "as long"));
    assert_false(warns(describe(2, 32, 100, "gaussian:sigma=50", 1), "as long"));
    assert_false(warns(describe(2, 64, 4, "laplace", 1), "as long"));
    assert_false(warns(describe(2, 64, 2, "helmholtz:k=15", 1), "as long"));
    assert_false(warns(describe(3, 3, 1, "laplace", 1), "as long"));
}

static void crowded_threads_warn(void **state) {
    (void)state;
    assert_true(
        warns(describe(1, 8, 1, "laplace", (int)sysconf(_SC_NPROCESSORS_CONF) + 1), "overlap"));
    if (world_size() == 1)
        assert_false(warns(describe(1, 8, 1, "laplace", 1), ""));
}

static double figure(const htlr_operator *op, htlr_figure which) {
    double value = 0;
    assert_ok(htlr_operator_figure(op, which, &value));
    return value;
}

static htlr_operator *held_by_rank_0(const model *m, double limit) {
    htlr_problem *problem = model_problem(m, MPI_COMM_WORLD);
    assert_ok(htlr_problem_set_local_range(problem, 0, world_rank() == 0 ? model_size(m) : 0));
    assert_ok(htlr_problem_set_memory_limit(problem, (int64_t)limit));
    htlr_operator *op = build(MPI_COMM_WORLD, problem);
    model_set_fields(m, op);
    return op;
}

/* Each limit leaves room for only some of the vectors at once. K does not know that one rank holds
 * all of them, and the coefficients too. */
static void many_vectors_stay_within_the_memory_limit(void **state) {
    enum { VECTORS = 8 };
    const model m = {1, {8192}, false, OWN_LAYOUT, {COMPLEX_FIELD, COMPLEX_FIELD, COMPLEX_FIELD},
                     1};
    htlr_operator *roomy = held_by_rank_0(&m, 0);
    const double least = figure(roomy, HTLR_FIGURE_MAX_BYTES_PER_RANK);
    double *x = model_vectors(roomy, HTLR_COMPLEX, 0, VECTORS);
    (void)state;
    assert_ok(htlr_apply_general(roomy, HTLR_FORWARD, HTLR_COMPLEX, VECTORS, NULL, x, NULL, x));
    const double most = figure(roomy, HTLR_FIGURE_MAX_BYTES_PER_RANK);
    assert_true(most > least);
    for (int tenths = 3; tenths < 10; tenths++) {
        const double limit = least + 0.1 * tenths * (most - least);
        htlr_operator *op = held_by_rank_0(&m, limit);
        double *y = model_vectors(op, HTLR_COMPLEX, 0, VECTORS);
        assert_ok(htlr_apply_general(op, HTLR_FORWARD, HTLR_COMPLEX, VECTORS, NULL, y, NULL, y));
        assert_at_most(figure(op, HTLR_FIGURE_MAX_BYTES_PER_RANK), limit);
        for (int64_t i = 0; i < htlr_operator_local_size(op) * VECTORS * 2; i++)
            assert_at_most(fabs(x[i] - y[i]), 1e-13);
        free(y);
        htlr_operator_destroy(op);
    }
    free(x);
    htlr_operator_destroy(roomy);
}

static void the_comparison_can_be_switched_off(void **state) {
    const model m = {2, {20, 17}, false, SLABS, {REAL_FIELD, UNSET, UNSET}, 1};
    htlr_operator *op = model_operator(&m, MPI_COMM_WORLD);
    double *x = model_vectors(op, HTLR_REAL, 0, 1), *y = model_vectors(op, HTLR_REAL, 1, 1);
    (void)state;
    assert_ok(htlr_apply(op, x, y));
    for (int compare = 0; compare < 2; compare++) {
        double error = 1;
        assert_ok(htlr_operator_set_comparison(op, compare));
        reductions = 0;
        assert_ok(htlr_apply(op, y, x));
        assert_int_equal(reductions, compare);
        assert_ok(htlr_check(op, HTLR_FORWARD, HTLR_REAL, 1, y, x, 40, &error));
        assert_at_most(error, 1e-10);
        assert_refused(htlr_apply_general(op, HTLR_FORWARD, HTLR_REAL, -1, NULL, x, NULL, y),
                       HTLR_ERROR_ARGUMENT, "-1 vectors");
    }
    if (world_size() > 1)
        assert_refused(htlr_operator_set_comparison(op, world_rank()), HTLR_ERROR_ARGUMENT,
                       "disagree");
    free(x);
    free(y);
    htlr_operator_destroy(op);
}

/* The mean of K 1, or NaN after a failure. */
static double mean_potential(htlr_operator *op) {
    const int64_t size = htlr_operator_local_size(op);
    double *x = calloc(size + 1, sizeof *x), sum = 0;
    for (int64_t i = 0; x && i < size; i++)
        x[i] = 1;
    const bool done = x && htlr_apply(op, x, x) == HTLR_OK;
    for (int64_t i = 0; done && i < size; i++)
        sum += x[i];
    free(x);
    return done ? sum / (double)size : NAN;
}

static bool works_in_child(const htlr_problem *problem, htlr_operator *own, htlr_operator *shared) {
    const double along_axis = sqrt(2 * M_PI) * erf(M_SQRT1_2) - 2 * (1 - exp(-0.5));
    htlr_operator *fresh = NULL, *refused = NULL;
    htlr_solver *solver = NULL;
    alarm(100);
    return fabs(mean_potential(own) - along_axis * along_axis) < 1e-3 &&
           htlr_operator_create(MPI_COMM_SELF, problem, &fresh) == HTLR_OK &&
           fabs(mean_potential(fresh) - along_axis * along_axis) < 1e-3 &&
           (world_size() == 1 ||
            (isnan(mean_potential(shared)) && strstr(htlr_error_message(), "MPI_COMM_SELF") &&
             htlr_solver_create(shared, &solver) == HTLR_OK &&
             htlr_solver_setup(solver) == HTLR_ERROR_ARGUMENT &&
             htlr_write_vectors(shared, "never.npy", 0, HTLR_REAL, 1, (double[64]){0}) ==
                 HTLR_ERROR_ARGUMENT &&
             htlr_operator_create(MPI_COMM_WORLD, problem, &refused) == HTLR_ERROR_ARGUMENT));
}

/* Large enough for the parent to have started its threads. */
static void a_forked_child_works_alone_and_is_refused_other_ranks(void **state) {
    htlr_problem *problem = describe(2, 512, 1, "gaussian:sigma=1", 2);
    htlr_operator *own = build(MPI_COMM_SELF, describe(2, 512, 1, "gaussian:sigma=1", 2));
    htlr_operator *shared = build(MPI_COMM_WORLD, describe(2, 8, 1, "gaussian", 1));
    int outcome = -1;
    (void)state;
    const double before = mean_potential(own);
    const pid_t child = fork();
    if (child == 0)
        _exit(!works_in_child(problem, own, shared));
    assert_int_equal(waitpid(child, &outcome, 0), child);
    assert_int_equal(outcome, 0);
    assert_true(mean_potential(own) == before);
    htlr_operator_destroy(shared);
    htlr_operator_destroy(own);
    htlr_problem_destroy(problem);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_forked_child_works_alone_and_is_refused_other_ranks),
        cmocka_unit_test(long_cells_warn_only_where_the_kernel_minds),
        cmocka_unit_test(many_vectors_stay_within_the_memory_limit),
        cmocka_unit_test(the_comparison_can_be_switched_off),
        cmocka_unit_test(crowded_threads_warn)};
    return RUN_ON_ALL_RANKS(tests);
}
