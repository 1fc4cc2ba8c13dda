/* Operators on meshes, through the public API. */
#include <complex.h>
#include <math.h>

#include "base/arena.h"
#include "base/numbers.h"
#include "lattice.h"
#include "support/harness.h"

typedef struct fixture {
    htlr_arena arena;
    htlr_operator *op;
    int64_t size, *numbers;
    double *points, *volumes;
} fixture;

/* Complex, smooth, and with no symmetry. */
static double complex skew(double x1, double x2, double y1, double y2) {
    return cexp(I * (x1 - 2 * y2)) / (2 + x2 * y1);
}

static int skew_kernel(void *context, int dim, int64_t count, const double *x, const double *y,
                       double *values) {
    (void)context;
    (void)dim;
    for (int64_t i = 0; i < count; i++)
        ((double complex *)values)[i] = skew(x[i], x[count + i], y[i], y[count + i]);
    return 0;
}

/* `kernel` = NULL stands for the skew one. */
static fixture set_up(lattice form, const char *kernel, double oversample) {
    fixture f = {0};
    htlr_problem *problem = NULL;
    f.numbers = HTLR_TAKE(&f.arena, lattice_numbers(&form), int64_t);
    htlr_mesh *mesh = lattice_mesh(&form, f.numbers);
    assert_ok(htlr_problem_create(&problem));
    assert_ok(htlr_problem_set_mesh(problem, mesh, oversample));
    assert_ok(kernel ? htlr_problem_set_kernel(problem, kernel)
                     : htlr_problem_set_kernel_callback(problem, skew_kernel, NULL,
                                                        HTLR_KERNEL_COMPLEX | HTLR_KERNEL_FINITE));
    assert_ok(htlr_operator_create(MPI_COMM_WORLD, problem, &f.op));
    f.size = htlr_operator_local_size(f.op);
    assert_int_equal(f.size, htlr_mesh_local_size(mesh));
    assert_int_equal(htlr_operator_global_size(f.op), htlr_mesh_global_size(mesh));
    f.points = HTLR_TAKE(&f.arena, f.size * form.dim, double);
    f.volumes = HTLR_TAKE(&f.arena, f.size, double);
    assert_ok(htlr_mesh_volumes(mesh, f.volumes));
    htlr_problem_destroy(problem);
    htlr_mesh_destroy(mesh);
    assert_ok(htlr_operator_points(f.op, 0, f.size, f.points));
    return f;
}

static void tear_down(fixture *f) {
    htlr_operator_destroy(f->op);
    htlr_arena_release(&f->arena);
}

static double *smooth_vector(fixture *f) {
    double *u = HTLR_TAKE(&f->arena, f->size, double);
    for (int64_t i = 0; i < f->size; i++) {
        const double x1 = f->points[i], x2 = f->points[f->size + i];
        u[i] = 1 + 0.5 * exp(-pow(x1 - 0.3, 2) - pow(x2 - 0.6, 2)) + sin(5 * x1 * x2);
    }
    return u;
}

static double complex *random_vector(fixture *f, uint64_t seed) {
    double complex *v = HTLR_TAKE(&f->arena, f->size, double complex);
    for (int64_t i = 0; i < f->size; i++)
        v[i] = htlr_random_uniform(seed, (uint64_t)f->numbers[i]) +
               I * htlr_random_uniform(seed + 100, (uint64_t)f->numbers[i]);
    return v;
}

static double complex sum_over_ranks(double complex value) {
    MPI_Allreduce(MPI_IN_PLACE, &value, 2, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
    return value;
}

/* In the L2 norm of the domain, for `parts` doubles a cell. b = NULL stands for zero. */
static double distance(const fixture *f, int parts, const double *a, const double *b) {
    double squares = 0;
    for (int64_t i = 0; i < f->size * parts; i++)
        squares += f->volumes[i / parts] * pow(a[i] - (b ? b[i] : 0), 2);
    return sqrt(creal(sum_over_ranks(squares)));
}

static double checked_error(lattice form, const char *kernel, double oversample) {
    fixture f = set_up(form, kernel, oversample);
    double *u = smooth_vector(&f), *y = HTLR_TAKE(&f.arena, f.size, double), error = 1;
    assert_ok(htlr_apply(f.op, u, y));
    assert_ok(htlr_check(f.op, HTLR_FORWARD, HTLR_REAL, 1, u, y, 150, &error));
    tear_down(&f);
    return error;
}

/* The transfer moves a cell's centroid by a small part of its side, so the error is of first order:
 * in 2D, the paper's 1e-4 at a side of 1/512 is 0.05 h. */
static void errors_fall_with_the_spacing(void **state) {
    (void)state;
    static const char *const kernels[] = {"gaussian", "laplace"};
    for (int dim = 2; dim <= 3; dim++)
        for (int k = 0; k < 2; k++) {
            lattice form = {dim, dim == 2 ? 16 : 6, MIXED, 0.15, 0, 1, true};
            const double coarse = checked_error(form, kernels[k], 2);
            if (dim == 2)
                assert_at_most(coarse * form.side, 0.05);
            form.side *= 2;
            assert_at_most(checked_error(form, kernels[k], 2), coarse / 1.8);
        }
}

/* The potential of the unit square or cube at its centre is known. A cell has its centroid there,
 * and averaging over that cell and the grid's costs less than h^2 of it. */
static void the_centre_has_its_known_potential(void **state) {
    (void)state;
    for (int dim = 2; dim <= 3; dim++) {
        const int side = dim == 2 ? 65 : 15;
        fixture f = set_up((lattice){.dim = dim, .side = side, .kind = BOXES}, "laplace", 1.7);
        double *u = HTLR_TAKE(&f.arena, f.size, double), centre = 0;
        for (int64_t i = 0; i < f.size; i++)
            u[i] = 1;
        assert_ok(htlr_apply(f.op, u, u));
        for (int64_t i = 0; i < f.size; i++) {
            double away = 0;
            for (int k = 0; k < dim; k++)
                away += fabs(f.points[k * f.size + i] - 0.5);
            centre += away < 1e-9 ? u[i] : 0;
        }
        const double known = dim == 2 ? 1.0611754268825 / (2 * M_PI) : 2.3800773639796 / (4 * M_PI);
        assert_at_most(cabs(sum_over_ranks(centre) / known - 1) * side * side, 1);
        tear_down(&f);
    }
}

static void cells_that_are_the_grids_lose_nothing(void **state) {
    (void)state;
    for (int dim = 2; dim <= 3; dim++)
        assert_at_most(checked_error((lattice){dim, 10, BOXES, 0, 0, 1, true}, "laplace", 1), 1e-6);
}

static void apply(fixture *f, htlr_mode mode, const double complex *x, double complex *y) {
    assert_ok(htlr_apply_general(f->op, mode, HTLR_COMPLEX, 1, NULL, (const double *)x, NULL,
                                 (double *)y));
}

/* Rough coefficients would be blurred if they passed through the transfer. */
static void coefficients_and_transposes_are_exact(void **state) {
    (void)state;
    fixture f = set_up((lattice){2, 9, MIXED, 0.2, 0, 1, true}, NULL, 2);
    double complex *factor[3], *u = random_vector(&f, 3), *v = random_vector(&f, 4);
    double complex *expected = random_vector(&f, 0), *y = random_vector(&f, 0);
    for (int which = 0; which < 3; which++)
        factor[which] = random_vector(&f, (uint64_t)which);
    for (int64_t i = 0; i < f.size; i++)
        expected[i] = factor[HTLR_RIGHT][i] * u[i];
    apply(&f, HTLR_FORWARD, expected, expected);
    for (int64_t i = 0; i < f.size; i++)
        expected[i] = factor[HTLR_DIAG][i] * u[i] + factor[HTLR_LEFT][i] * expected[i];
    for (htlr_coefficient which = HTLR_DIAG; which <= HTLR_RIGHT; which++)
        assert_ok(
            htlr_operator_set_coefficient(f.op, which, HTLR_COMPLEX, (double *)factor[which]));
    apply(&f, HTLR_FORWARD, u, y);
    assert_at_most(distance(&f, 2, (double *)y, (double *)expected), 1e-13);

    for (htlr_mode mode = HTLR_TRANSPOSE; mode <= HTLR_ADJOINT; mode++) {
        double complex left = 0, right = 0;
        apply(&f, mode, v, y);
        for (int64_t i = 0; i < f.size; i++) {
            left += (mode == HTLR_ADJOINT ? conj(v[i]) : v[i]) * expected[i];
            right += (mode == HTLR_ADJOINT ? conj(y[i]) : y[i]) * u[i];
        }
        assert_at_most(cabs(sum_over_ranks(left) / sum_over_ranks(right) - 1), 1e-13);
    }
    tear_down(&f);
}

static htlr_status solve(fixture *f, htlr_solve_method method, const double *rhs, double *u) {
    htlr_solver *solver = NULL;
    assert_ok(htlr_solver_create(f->op, &solver));
    assert_ok(htlr_solver_set_method(solver, method));
    const htlr_status status = htlr_solve(solver, HTLR_REAL, 1, rhs, u);
    htlr_solver_destroy(solver);
    return status;
}

/* u + K u = f magnifies no error, so the solutions differ by no more than the products of K do. */
static void second_kind_solves_agree_with_the_dense_solve(void **state) {
    (void)state;
    for (int dim = 2; dim <= 3; dim++) {
        fixture f =
            set_up((lattice){dim, dim == 2 ? 20 : 6, MIXED, 0.15, 0, 1, true}, "laplace", 2);
        double *rhs = smooth_vector(&f), *exact = smooth_vector(&f), *u = smooth_vector(&f);
        assert_ok(htlr_operator_set_constant(f.op, HTLR_DIAG, 1, 0));
        assert_ok(solve(&f, HTLR_DENSE, rhs, exact));
        assert_ok(solve(&f, HTLR_GMRES, rhs, u));
        const double difference = distance(&f, 1, u, exact);
        assert_ok(htlr_apply(f.op, exact, u));
        assert_at_most(difference, distance(&f, 1, u, rhs));
        assert_at_most(difference, 0.02 * distance(&f, 1, rhs, exact));
        tear_down(&f);
    }
}

static void first_kind_solves_are_right_or_refused(void **state) {
    (void)state;
    for (cell_kind kind = SIMPLICES; kind <= BOXES; kind++) {
        fixture f = set_up((lattice){2, 8, kind, 0, 0, 1, true}, "laplace", 1);
        double *rhs = smooth_vector(&f), *exact = smooth_vector(&f), *u = smooth_vector(&f);
        assert_ok(solve(&f, HTLR_DENSE, rhs, exact));
        if (kind == BOXES) {
            assert_ok(solve(&f, HTLR_GMRES, rhs, u));
            assert_at_most(distance(&f, 1, u, exact), 1e-4 * distance(&f, 1, exact, NULL));
        } else {
            assert_refused(solve(&f, HTLR_GMRES, rhs, u), HTLR_ERROR_CONVERGENCE, "first-kind");
        }
        tear_down(&f);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(errors_fall_with_the_spacing),
        cmocka_unit_test(the_centre_has_its_known_potential),
        cmocka_unit_test(cells_that_are_the_grids_lose_nothing),
        cmocka_unit_test(coefficients_and_transposes_are_exact),
        cmocka_unit_test(second_kind_solves_agree_with_the_dense_solve),
        cmocka_unit_test(first_kind_solves_are_right_or_refused)};
    return RUN_ON_ALL_RANKS(tests);
}
