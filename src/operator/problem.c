#include "operator/problem.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { MAX_TUCKER_RANK = 32, MAX_LEAF_SIDE = 4096, MAX_THREADS = 4096 };

/* Bytes and flops of this many cells still fit in 64 bits, and an index in a double. */
static const int64_t MAX_CELLS = (int64_t)1 << 50;

htlr_status htlr_problem_create(htlr_problem **problem) {
    HTLR_REQUIRE(problem, "the place for the problem is NULL");
    *problem = calloc(1, sizeof **problem);
    if (!*problem)
        return HTLR_FAIL(HTLR_ERROR_MEMORY, "out of memory");
    **problem = (htlr_problem){.upper = {1, 1, 1}, .method = {.tolerance = 1e-6}};
    return HTLR_OK;
}

static void forget_points(htlr_point_list *list) {
    htlr_arena_release(&list->arena);
    *list = (htlr_point_list){0};
}

void htlr_problem_destroy(htlr_problem *problem) {
    if (!problem)
        return;
    forget_points(&problem->points);
    forget_points(&problem->targets);
    htlr_arena_release(&problem->arena);
    free(problem);
}

/* ---- Grid ---- */

static htlr_status check_dim(int dim) {
    HTLR_REQUIRE(dim >= 1 && dim <= 3, "the dimension is %d; it must be 1, 2 or 3", dim);
    return HTLR_OK;
}

static htlr_status check_shape(int dim, const int64_t *shape) {
    HTLR_TRY(check_dim(dim));
    HTLR_REQUIRE(shape, "the grid's shape is NULL");
    double cells = 1;
    for (int k = 0; k < dim; k++) {
        HTLR_REQUIRE(shape[k] >= 1, "the grid has %" PRId64 " cells along x%d; it needs at least 1",
                     shape[k], k + 1);
        cells *= (double)shape[k];
    }
    if (cells > (double)MAX_CELLS)
        return HTLR_FAIL(HTLR_ERROR_TOO_LARGE,
                         "the grid is too large: it has %.3g cells, and sizes overflow past %.3g",
                         cells, (double)MAX_CELLS);
    return HTLR_OK;
}

static htlr_status check_box(int dim, const double *lower, const double *upper) {
    HTLR_TRY(check_dim(dim));
    HTLR_REQUIRE(lower && upper, "a corner of the box is NULL");
    for (int k = 0; k < dim; k++) {
        HTLR_REQUIRE(isfinite(lower[k]) && isfinite(upper[k]) && lower[k] < upper[k],
                     "the box runs from %g to %g along x%d; its ends must be finite and ascend",
                     lower[k], upper[k], k + 1);
        HTLR_REQUIRE(
            upper[k] - lower[k] >= 1e-30 && upper[k] - lower[k] <= 1e30,
            "the box's side along x%d is %g; it must be from 1e-30 to 1e30, so change the unit",
            k + 1, upper[k] - lower[k]);
    }
    return HTLR_OK;
}

static void store_box(htlr_problem *problem, int dim, const double *lower, const double *upper) {
    problem->box_dim = dim;
    for (int k = 0; k < 3; k++) {
        problem->lower[k] = k < dim ? lower[k] : 0;
        problem->upper[k] = k < dim ? upper[k] : 1;
    }
}

static htlr_status check_grid_problem(const htlr_problem *problem) {
    HTLR_REQUIRE(problem, "the problem is NULL");
    HTLR_REQUIRE(!problem->factory,
                 "the problem is on a mesh, which sets its box and its distribution");
    HTLR_REQUIRE(!problem->scatter,
                 "the problem is on points or cells, which set its box and its distribution");
    return HTLR_OK;
}

htlr_status htlr_problem_set_grid(htlr_problem *problem, int dim, const int64_t *shape) {
    HTLR_REQUIRE(problem, "the problem is NULL");
    HTLR_TRY(check_shape(dim, shape));
    if (problem->factory)
        store_box(problem, 0, NULL, NULL);
    problem->factory = NULL;
    problem->scatter = NULL;
    forget_points(&problem->points);
    forget_points(&problem->targets);
    problem->warnings.count = 0;
    problem->dim = dim;
    for (int k = 0; k < 3; k++)
        problem->shape[k] = k < dim ? shape[k] : 1;
    return HTLR_OK;
}

htlr_status htlr_problem_set_box(htlr_problem *problem, int dim, const double *lower,
                                 const double *upper) {
    if (!problem || !problem->points.name)
        HTLR_TRY(check_grid_problem(problem));
    HTLR_TRY(check_box(dim, lower, upper));
    store_box(problem, dim, lower, upper);
    return HTLR_OK;
}

htlr_status htlr_problem_set_periodic(htlr_problem *problem, int dim, const int *periodic) {
    HTLR_REQUIRE(problem, "the problem is NULL");
    HTLR_TRY(check_dim(dim));
    HTLR_REQUIRE(periodic, "the flags of the periodic axes are NULL");
    problem->periodic_dim = dim;
    for (int k = 0; k < 3; k++)
        problem->periodic[k] = k < dim && periodic[k];
    return HTLR_OK;
}

static void hold(htlr_problem *problem, htlr_holding holding, htlr_arena list) {
    htlr_arena_release(&problem->arena);
    problem->arena = list;
    problem->holding = holding;
}

htlr_status htlr_problem_set_unknowns(htlr_problem *problem, int dim, const int64_t *shape,
                                      const double *lower, const double *upper,
                                      htlr_unknowns_fn factory, const void *context) {
    HTLR_TRY(check_box(dim, lower, upper));
    HTLR_TRY(htlr_problem_set_grid(problem, dim, shape));
    store_box(problem, dim, lower, upper);
    hold(problem, (htlr_holding){.kind = HTLR_HOLDS_OWN}, (htlr_arena){0});
    problem->factory = factory;
    problem->factory_context = context;
    return HTLR_OK;
}

htlr_status htlr_problem_set_scattered(htlr_problem *problem, int dim, htlr_scatter_fn scatter,
                                       const void *context) {
    HTLR_TRY(htlr_problem_set_grid(problem, dim, (int64_t[]){1, 1, 1}));
    hold(problem, (htlr_holding){.kind = HTLR_HOLDS_OWN}, (htlr_arena){0});
    problem->scatter = scatter;
    problem->factory_context = context;
    return HTLR_OK;
}

htlr_status htlr_problem_set_points(htlr_problem *problem, int dim, int64_t count,
                                    const double *points, const double *weights) {
    htlr_point_list list = {0};
    HTLR_REQUIRE(problem, "the problem is NULL");
    HTLR_TRY(check_dim(dim));
    HTLR_TRY(htlr_point_list_set(&list, "point", dim, count, points, weights));
    const htlr_status status =
        htlr_problem_set_scattered(problem, dim, htlr_point_list_unknowns, &problem->points);
    problem->points = list;
    return status;
}

htlr_status htlr_problem_set_targets(htlr_problem *problem, int64_t count, const double *targets) {
    HTLR_REQUIRE(problem, "the problem is NULL");
    HTLR_REQUIRE(problem->scatter,
                 "separate targets need points: call htlr_problem_set_points first");
    return htlr_point_list_set(&problem->targets, "target", problem->dim, count, targets, NULL);
}

/* ---- Kernel ---- */

static void store_kernel(htlr_problem *problem, htlr_kernel kernel) {
    kernel.diagonal = problem->kernel.diagonal;
    problem->kernel = kernel;
    problem->has_kernel = true;
}

htlr_status htlr_problem_set_kernel(htlr_problem *problem, const char *name) {
    HTLR_REQUIRE(problem, "the problem is NULL");
    HTLR_REQUIRE(name, "the kernel's name is NULL");
    htlr_kernel kernel;
    HTLR_TRY(htlr_kernel_builtin(name, 3, &kernel));
    store_kernel(problem, kernel);
    return HTLR_OK;
}

htlr_status htlr_problem_set_kernel_callback(htlr_problem *problem, htlr_kernel_fn kernel,
                                             void *context, unsigned declarations) {
    HTLR_REQUIRE(problem, "the problem is NULL");
    HTLR_REQUIRE(kernel, "the kernel callback is NULL");
    HTLR_REQUIRE(declarations < 2 * HTLR_KERNEL_SERIAL,
                 "the kernel's declarations, %u, are unknown", declarations);
    store_kernel(
        problem,
        (htlr_kernel){.declarations = declarations, .callback = kernel, .context = context});
    return HTLR_OK;
}

_Static_assert((int)HTLR_MOST_COMPONENTS == (int)HTLR_MAX_SIDE, "there is room for any shape");

htlr_status htlr_problem_set_kernel_shape(htlr_problem *problem, int rows, int columns) {
    HTLR_REQUIRE(problem, "the problem is NULL");
    HTLR_REQUIRE(rows >= 1 && rows <= HTLR_MAX_SIDE && columns >= 1 && columns <= HTLR_MAX_SIDE,
                 "the kernel is %d x %d; it must be from 1 x 1 to %d x %d", rows, columns,
                 HTLR_MAX_SIDE, HTLR_MAX_SIDE);
    problem->rows = rows;
    problem->columns = columns;
    return HTLR_OK;
}

htlr_status htlr_problem_set_diagonal_callback(htlr_problem *problem, htlr_diagonal_fn diagonal) {
    HTLR_REQUIRE(problem, "the problem is NULL");
    problem->kernel.diagonal = diagonal;
    return HTLR_OK;
}

/* ---- Quadrature ---- */

htlr_status htlr_problem_set_quadrature(htlr_problem *problem, htlr_quadrature quadrature) {
    HTLR_REQUIRE(problem, "the problem is NULL");
    HTLR_REQUIRE((unsigned)quadrature <= HTLR_QUADRATURE_ORDER6,
                 "the quadrature is %d; it must be one of HTLR_QUADRATURE_*", (int)quadrature);
    problem->rule.quadrature = quadrature;
    return HTLR_OK;
}

htlr_status htlr_problem_set_self(htlr_problem *problem, double real, double imaginary) {
    HTLR_REQUIRE(problem, "the problem is NULL");
    HTLR_REQUIRE(isfinite(real) && isfinite(imaginary), "self is not finite");
    problem->rule.has_self = true;
    problem->rule.self[0] = real;
    problem->rule.self[1] = imaginary;
    return HTLR_OK;
}

/* ---- Accuracy ---- */

htlr_status htlr_problem_set_tolerance(htlr_problem *problem, double tolerance) {
    HTLR_REQUIRE(problem, "the problem is NULL");
    HTLR_REQUIRE(tolerance >= 1e-12 && tolerance <= 1e-2,
                 "the tolerance is %g; it must be from 1e-12 to 1e-2", tolerance);
    problem->method.tolerance = tolerance;
    return HTLR_OK;
}

htlr_status htlr_problem_set_fixed_rank(htlr_problem *problem, int tucker_rank, int leaf_side,
                                        htlr_admissibility admissibility) {
    HTLR_REQUIRE(problem, "the problem is NULL");
    HTLR_REQUIRE(tucker_rank >= 1 && tucker_rank <= MAX_TUCKER_RANK,
                 "the Tucker rank is %d; it must be from 1 to %d", tucker_rank, MAX_TUCKER_RANK);
    HTLR_REQUIRE(leaf_side >= 1 && leaf_side <= MAX_LEAF_SIDE,
                 "the leaf side is %d; it must be from 1 to %d", leaf_side, MAX_LEAF_SIDE);
    HTLR_REQUIRE(admissibility == HTLR_WEAK || admissibility == HTLR_STRONG,
                 "the admissibility is %d; it must be HTLR_WEAK or HTLR_STRONG",
                 (int)admissibility);
    problem->method.tolerance = 0;
    problem->method.tucker_rank = tucker_rank;
    problem->method.leaf_side = leaf_side;
    problem->method.admissibility = admissibility;
    return HTLR_OK;
}

htlr_status htlr_problem_set_eta(htlr_problem *problem, double eta) {
    HTLR_REQUIRE(problem, "the problem is NULL");
    HTLR_REQUIRE(eta > 0 && isfinite(eta), "eta is %g; it must be a positive number", eta);
    problem->method.eta = eta;
    return HTLR_OK;
}

/* ---- Resources ---- */

htlr_status htlr_problem_set_storage(htlr_problem *problem, htlr_storage storage) {
    HTLR_REQUIRE(problem, "the problem is NULL");
    HTLR_REQUIRE(storage == HTLR_STORAGE_AUTO || storage == HTLR_STORAGE_PER_BLOCK,
                 "the storage is %d; it must be HTLR_STORAGE_AUTO or HTLR_STORAGE_PER_BLOCK",
                 (int)storage);
    problem->method.storage = storage;
    return HTLR_OK;
}

htlr_status htlr_problem_set_threads(htlr_problem *problem, int threads) {
    HTLR_REQUIRE(problem, "the problem is NULL");
    HTLR_REQUIRE(threads >= 0 && threads <= MAX_THREADS,
                 "the number of threads is %d; it must be from 1 to %d, or 0 for the default",
                 threads, MAX_THREADS);
    problem->threads = threads;
    return HTLR_OK;
}

htlr_status htlr_problem_set_memory_limit(htlr_problem *problem, int64_t bytes) {
    HTLR_REQUIRE(problem, "the problem is NULL");
    HTLR_REQUIRE(bytes >= 0, "the memory limit is %" PRId64 " bytes; it cannot be negative", bytes);
    problem->method.memory_limit = bytes;
    return HTLR_OK;
}

htlr_status htlr_problem_set_progress(htlr_problem *problem, htlr_progress_fn progress,
                                      void *context) {
    HTLR_REQUIRE(problem, "the problem is NULL");
    problem->method.progress = progress;
    problem->method.progress_context = context;
    return HTLR_OK;
}

/* ---- The caller's distribution ---- */

static htlr_status check_extent(const char *what, int64_t first, int64_t count) {
    HTLR_REQUIRE(first >= 0 && count >= 0 && first <= MAX_CELLS && count <= MAX_CELLS,
                 "the local %s starts at %" PRId64 " and counts %" PRId64 ", which no grid holds",
                 what, first, count);
    return HTLR_OK;
}

htlr_status htlr_problem_set_local_range(htlr_problem *problem, int64_t first, int64_t count) {
    HTLR_TRY(check_grid_problem(problem));
    HTLR_TRY(check_extent("range", first, count));
    hold(problem, (htlr_holding){.kind = HTLR_HOLDS_RANGE, .first = first, .count = count},
         (htlr_arena){0});
    return HTLR_OK;
}

htlr_status htlr_problem_set_local_box(htlr_problem *problem, int dim, const int64_t *first,
                                       const int64_t *count) {
    HTLR_TRY(check_grid_problem(problem));
    HTLR_TRY(check_dim(dim));
    HTLR_REQUIRE(first && count, "the local box is NULL");
    htlr_region box = {.upper = {1, 1, 1}};
    double cells = 1;
    for (int k = 0; k < dim; k++) {
        HTLR_TRY(check_extent("box", first[k], count[k]));
        box.lower[HTLR_AXES - dim + k] = first[k];
        box.upper[HTLR_AXES - dim + k] = first[k] + count[k];
        cells *= (double)count[k];
    }
    HTLR_REQUIRE(cells <= (double)MAX_CELLS, "the local box has %.3g cells, which no grid holds",
                 cells);
    if (cells == 0)
        box = (htlr_region){0};
    const htlr_holding holding = {.kind = HTLR_HOLDS_BOX, .dim = dim, .box = box};
    hold(problem, holding, (htlr_arena){0});
    return HTLR_OK;
}

htlr_status htlr_problem_set_local_indices(htlr_problem *problem, int64_t count,
                                           const int64_t *indices) {
    HTLR_TRY(check_grid_problem(problem));
    HTLR_TRY(check_extent("list", 0, count));
    HTLR_REQUIRE(indices || !count, "the list of indices is NULL");
    htlr_arena arena = {0};
    int64_t *list = HTLR_TAKE(&arena, count, int64_t);
    if (!list)
        return HTLR_ERROR_MEMORY;
    if (count)
        memcpy(list, indices, count * sizeof *list);
    hold(problem, (htlr_holding){.kind = HTLR_HOLDS_LIST, .count = count, .list = list}, arena);
    return HTLR_OK;
}
