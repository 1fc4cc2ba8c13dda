/* The Mat and the PC, against a dense PETSc matrix filled entry by entry. */
#include <htlr/petsc.h>

#include "support/harness.h"

enum { NX = 18, NY = 11, N = NX * NY };

#define assert_petsc(call) assert_int_equal((call), 0)

/* Linear in y, so that its integral over a cell is its value at the centre times the area. */
static double kernel_at(double x1, double x2, double y1, double y2) {
    return exp(x1 - 2 * x2) * (1 + y1) + x1 * y2;
}

static int kernel(void *context, int dim, int64_t count, const double *x, const double *y,
                  double *values) {
    (void)context, (void)dim;
    for (int64_t i = 0; i < count; i++)
        values[i] = kernel_at(x[i], x[count + i], y[i], y[count + i]);
    return 0;
}

static htlr_problem *make_problem(void) {
    htlr_problem *problem = NULL;
    assert_ok(htlr_problem_create(&problem));
    assert_ok(htlr_problem_set_grid(problem, 2, (int64_t[]){NX, NY}));
    assert_ok(htlr_problem_set_kernel_callback(problem, kernel, NULL, HTLR_KERNEL_FINITE));
    assert_ok(htlr_problem_set_tolerance(problem, 1e-11));
    return problem;
}

static double entry(PetscInt i, PetscInt j) {
    const div_t x = div((int)i, NY), y = div((int)j, NY);
    return kernel_at((x.quot + 0.5) / NX, (x.rem + 0.5) / NY, (y.quot + 0.5) / NX,
                     (y.rem + 0.5) / NY) /
               N +
           2 * (i == j);
}

static Mat dense_matrix(PetscInt local) {
    Mat dense = NULL;
    PetscInt first = 0, end = 0;
    assert_petsc(MatCreateDense(PETSC_COMM_WORLD, local, local, N, N, NULL, &dense));
    assert_petsc(MatGetOwnershipRange(dense, &first, &end));
    for (PetscInt i = first; i < end; i++)
        for (PetscInt j = 0; j < N; j++)
            assert_petsc(MatSetValue(dense, i, j, entry(i, j), INSERT_VALUES));
    assert_petsc(MatAssemblyBegin(dense, MAT_FINAL_ASSEMBLY));
    assert_petsc(MatAssemblyEnd(dense, MAT_FINAL_ASSEMBLY));
    return dense;
}

static void assert_same(Vec got, Vec expected) {
    PetscReal error = 0, norm = 0;
    assert_petsc(VecAXPY(got, -1, expected));
    assert_petsc(VecNorm(got, NORM_2, &error));
    assert_petsc(VecNorm(expected, NORM_2, &norm));
    assert_at_most(error, 1e-9 * norm);
}

static void compare_with_dense(PetscInt local) {
    htlr_problem *problem = make_problem();
    htlr_operator *op = NULL;
    Mat mat = NULL, dense = dense_matrix(local);
    assert_petsc(htlr_petsc_create_mat(PETSC_COMM_WORLD, problem, local, N, &mat));
    assert_petsc(htlr_petsc_get_operator(mat, &op));
    assert_ok(htlr_operator_set_constant(op, HTLR_DIAG, 2, 0));
    htlr_problem_destroy(problem);

    Vec x = NULL, got = NULL, expected = NULL;
    assert_petsc(MatCreateVecs(dense, &x, &expected));
    assert_petsc(MatCreateVecs(mat, NULL, &got));
    assert_petsc(VecSetRandom(x, NULL));
    PetscErrorCode (*const products[])(Mat, Vec, Vec) = {MatMultTranspose,
                                                         MatMultHermitianTranspose, MatMult};
    assert_petsc(MatGetDiagonal(mat, got));
    assert_petsc(MatGetDiagonal(dense, expected));
    assert_same(got, expected);
    for (int i = 0; i < 3; i++) {
        assert_petsc(products[i](mat, x, got));
        assert_petsc(products[i](dense, x, expected));
        assert_same(got, expected);
    }

    /* The dense preconditioner is the inverse, and keeps the Mat alive. */
    PC pc = NULL;
    assert_petsc(htlr_petsc_create_pc(mat, HTLR_DENSE, &pc));
    assert_petsc(PCSetOperators(pc, dense, dense));
    assert_petsc(MatDestroy(&mat));
    assert_petsc(PCApply(pc, expected, got));
    assert_same(got, x);

    assert_petsc(PCDestroy(&pc) || MatDestroy(&dense) || VecDestroy(&x) || VecDestroy(&got) ||
                 VecDestroy(&expected));
}

static void matches_in_petscs_layout(void **state) {
    (void)state;
    compare_with_dense(PETSC_DECIDE);
}

static void matches_with_empty_ranks(void **state) {
    (void)state;
    compare_with_dense(world_rank() == world_size() / 2 ? N : 0);
}

/* A block row is a cell, and its numbers are the gradient of -log(r) / (2 pi). */
static void a_matrix_kernel_gives_block_sizes(void **state) {
    (void)state;
    htlr_problem *problem = make_problem();
    Mat mat = NULL;
    Vec x = NULL, got = NULL, expected = NULL;
    PetscInt rows = 0, columns = 0, first = 0, end = 0;
    assert_ok(htlr_problem_set_kernel(problem, "laplace-gradient"));
    assert_petsc(htlr_petsc_create_mat(PETSC_COMM_WORLD, problem, PETSC_DECIDE, N, &mat));
    htlr_problem_destroy(problem);
    assert_petsc(MatGetBlockSizes(mat, &rows, &columns));
    assert_true(rows == 2 && columns == 1);
    assert_petsc(MatCreateVecs(mat, &x, &got) || VecDuplicate(got, &expected));
    assert_petsc(VecSetValue(x, 0, 1, INSERT_VALUES) || VecAssemblyBegin(x) || VecAssemblyEnd(x));
    assert_petsc(MatMult(mat, x, got) || VecGetOwnershipRange(got, &first, &end));
    for (PetscInt i = first > 2 ? first : 2; i < end; i++) {
        const div_t cell = div((int)i / 2, NY);
        const double d[] = {(double)cell.quot / NX, (double)cell.rem / NY};
        assert_petsc(VecSetValue(
            expected, i, -d[i % 2] / (d[0] * d[0] + d[1] * d[1]) / (2 * M_PI * N), INSERT_VALUES));
    }
    assert_petsc(VecAssemblyBegin(expected) || VecAssemblyEnd(expected));
    assert_same(got, expected);
    assert_petsc(MatDestroy(&mat) || VecDestroy(&x) || VecDestroy(&got) || VecDestroy(&expected));
}

/* A cell's own block of the Hessian has trace -1, and the eigenvalues of K lie in [-1, 0]. */
static void a_system_is_solved(void **state) {
    (void)state;
    htlr_problem *problem = make_problem();
    htlr_operator *op = NULL;
    Mat mat = NULL;
    KSP ksp = NULL;
    PC pc = NULL;
    Vec x = NULL, f = NULL, got = NULL;
    PetscScalar trace = 0;
    assert_ok(htlr_problem_set_kernel(problem, "laplace-hessian"));
    assert_ok(htlr_problem_set_quadrature(problem, HTLR_QUADRATURE_GALERKIN));
    assert_petsc(htlr_petsc_create_mat(PETSC_COMM_WORLD, problem, world_rank() ? 0 : N, N, &mat));
    htlr_problem_destroy(problem);
    assert_petsc(htlr_petsc_get_operator(mat, &op));
    assert_ok(htlr_operator_set_constant(op, HTLR_DIAG, 2, 0));
    assert_petsc(MatCreateVecs(mat, &x, &f) || VecDuplicate(x, &got));
    assert_petsc(MatGetDiagonal(mat, got) || VecSum(got, &trace));
    assert_at_most(PetscAbsScalar(trace / N - 3), 1e-10);

    assert_petsc(VecSetRandom(x, NULL) || MatMult(mat, x, f));
    assert_petsc(KSPCreate(PETSC_COMM_WORLD, &ksp) || KSPSetType(ksp, KSPCG));
    assert_petsc(htlr_petsc_create_pc(mat, HTLR_CG, &pc) || KSPSetPC(ksp, pc));
    assert_petsc(KSPSetTolerances(ksp, 1e-11, 0, PETSC_DEFAULT, 20) || KSPSolve(ksp, f, got));
    assert_same(got, x);
    assert_petsc(KSPDestroy(&ksp) || PCDestroy(&pc) || MatDestroy(&mat));
    assert_petsc(VecDestroy(&x) || VecDestroy(&f) || VecDestroy(&got));
}

/* Rank r has 40 r + 30 points and, but for the first of several, 25 targets. */
static void points_and_targets_give_a_rectangle(void **state) {
    (void)state;
    const int rank = world_rank(), count = 40 * rank + 30,
              first = 20 * rank * (rank - 1) + 30 * rank;
    const int rows = rank || world_size() == 1 ? 25 : 0;
    double points[2 * count], weights[count], targets[2 * 25];
    for (int i = 0; i < 2 * count; i++)
        points[i] = sin(2 * first + i);
    for (int j = 0; j < count; j++)
        weights[j] = 1 + first + j;
    for (int i = 0; i < 2 * rows; i++)
        targets[i] = cos(7 * i + rank);
    htlr_problem *problem = make_problem();
    Mat mat = NULL, dense = NULL;
    assert_ok(htlr_problem_set_points(problem, 2, count, points, weights));
    assert_ok(htlr_problem_set_targets(problem, rows, targets));
    assert_petsc(
        htlr_petsc_create_mat(PETSC_COMM_WORLD, problem, PETSC_DECIDE, PETSC_DECIDE, &mat));
    htlr_problem_destroy(problem);

    PetscInt start = 0, columns = 0;
    assert_petsc(
        MatCreateDense(PETSC_COMM_WORLD, rows, count, PETSC_DECIDE, PETSC_DECIDE, NULL, &dense));
    assert_petsc(MatGetOwnershipRange(dense, &start, NULL) || MatGetSize(dense, NULL, &columns));
    for (PetscInt i = 0; i < rows; i++)
        for (PetscInt j = 0; j < columns; j++) {
            const double k =
                kernel_at(targets[2 * i], targets[2 * i + 1], sin(2.0 * j), sin(2.0 * j + 1));
            assert_petsc(MatSetValue(dense, start + i, j, k * (1 + j), INSERT_VALUES));
        }
    assert_petsc(MatAssemblyBegin(dense, MAT_FINAL_ASSEMBLY));
    assert_petsc(MatAssemblyEnd(dense, MAT_FINAL_ASSEMBLY));
    Vec x = NULL, y = NULL, u = NULL, f = NULL;
    assert_petsc(MatCreateVecs(mat, &x, &y) || MatCreateVecs(dense, &u, &f));
    assert_petsc(VecSetRandom(u, NULL) || MatMult(mat, u, y) || MatMult(dense, u, f));
    assert_same(y, f);
    assert_petsc(MatMultTranspose(mat, f, x) || MatMultTranspose(dense, f, u));
    assert_same(x, u);
    assert_petsc(MatDestroy(&mat) || MatDestroy(&dense));
    assert_petsc(VecDestroy(&x) || VecDestroy(&y) || VecDestroy(&u) || VecDestroy(&f));
}

static void failures_become_petsc_errors(void **state) {
    (void)state;
    htlr_problem *problem = make_problem();
    Mat mat = NULL, dense = dense_matrix(PETSC_DECIDE);
    PC pc = NULL;
    assert_petsc(PetscPushErrorHandler(PetscReturnErrorHandler, NULL));
    assert_int_equal(htlr_petsc_create_mat(PETSC_COMM_WORLD, problem, PETSC_DECIDE, N - 1, &mat),
                     PETSC_ERR_LIB);
    assert_int_equal(htlr_petsc_create_pc(dense, HTLR_GMRES, &pc), PETSC_ERR_ARG_WRONG);
#if !defined(PETSC_USE_COMPLEX)
    assert_ok(htlr_problem_set_kernel(problem, "helmholtz:k=1"));
    assert_int_equal(htlr_petsc_create_mat(PETSC_COMM_WORLD, problem, PETSC_DECIDE, N, &mat),
                     PETSC_ERR_SUP);
#endif
    assert_petsc(PetscPopErrorHandler() || MatDestroy(&dense));
    htlr_problem_destroy(problem);
}

static int start_petsc(void **state) {
    (void)state;
    PetscBool started = PETSC_FALSE;
    return PetscInitialized(&started) || (!started && PetscInitializeNoArguments());
}

static int end_petsc(void **state) {
    (void)state;
    return PetscFinalize();
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup(matches_in_petscs_layout, start_petsc),
        cmocka_unit_test_setup(matches_with_empty_ranks, start_petsc),
        cmocka_unit_test_setup(a_matrix_kernel_gives_block_sizes, start_petsc),
        cmocka_unit_test_setup(a_system_is_solved, start_petsc),
        cmocka_unit_test_setup(points_and_targets_give_a_rectangle, start_petsc),
        cmocka_unit_test_setup_teardown(failures_become_petsc_errors, start_petsc, end_petsc),
    };
    return RUN_ON_ALL_RANKS(tests);
}
