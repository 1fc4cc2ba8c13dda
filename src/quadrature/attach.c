#include "quadrature/attach.h"

#include <math.h>
#include <string.h>

#include "quadrature/average.h"
#include "quadrature/flux.h"
#include "quadrature/lattice.h"
#include "quadrature/periodic.h"
#include "quadrature/self.h"

static const double FIXED_RANK_TOLERANCE = 1e-10;

static const struct {
    const char *name;
    int averages, order;
} QUADRATURES[] = {[HTLR_QUADRATURE_MIDPOINT] = {"midpoint", 0, 0},
                   [HTLR_QUADRATURE_CELL] = {"cell", 1, 0},
                   [HTLR_QUADRATURE_GALERKIN] = {"galerkin", 2, 0},
                   [HTLR_QUADRATURE_ORDER4] = {"order4", 0, 4},
                   [HTLR_QUADRATURE_ORDER6] = {"order6", 0, 6}};

typedef struct rule {
    htlr_rule hooks;
    htlr_rule_request request;
    htlr_grid grid;
    htlr_kernel kernel; /* without the rule */
    double tolerance;
    htlr_average *average;
    double own[HTLR_MAX_PLANES]; /* the diagonal; of a general kernel, without its surroundings */
} rule;

static bool is_invariant(const htlr_kernel *kernel) {
    return htlr_kernel_is(kernel, HTLR_KERNEL_TRANSLATION_INVARIANT);
}

static htlr_status check_self(const htlr_rule_request *request, const htlr_kernel *kernel,
                              bool on_grid) {
    const htlr_block_shape shape = htlr_kernel_shape(kernel);
    HTLR_REQUIRE(on_grid, "self does not go with a mesh, whose product passes through a grid");
    HTLR_REQUIRE(request->self[1] == 0 || shape.reals == 2,
                 "self is complex, and the kernel is real; put its imaginary part into the "
                 "diagonal coefficient");
    HTLR_REQUIRE(shape.rows == shape.columns || (request->self[0] == 0 && request->self[1] == 0),
                 "self multiplies the identity, so for a kernel of %d x %d it can only be 0",
                 shape.rows, shape.columns);
    HTLR_REQUIRE(!QUADRATURES[request->quadrature].order,
                 "self does not go with the quadrature %s, whose order rests on its own diagonal",
                 QUADRATURES[request->quadrature].name);
    return HTLR_OK;
}

htlr_status htlr_rule_check(const htlr_rule_request *request, const htlr_kernel *kernel,
                            bool on_grid) {
    const char *name = QUADRATURES[request->quadrature].name;
    if (request->has_self)
        HTLR_TRY(check_self(request, kernel, on_grid));
    if (request->quadrature == HTLR_QUADRATURE_MIDPOINT)
        return HTLR_OK;
    HTLR_REQUIRE(on_grid, "the quadrature %s does not go with a mesh; only midpoint does", name);
    HTLR_REQUIRE(is_invariant(kernel),
                 "the quadrature %s needs a translation-invariant kernel, one that depends on "
                 "x - y alone; put factors in x or y into the left and right coefficients",
                 name);
    HTLR_REQUIRE(!QUADRATURES[request->quadrature].order || !htlr_has_delta(kernel),
                 "the quadrature %s needs a weakly singular kernel, and this one has a delta term; "
                 "use cell or galerkin",
                 name);
    HTLR_REQUIRE(!kernel->diagonal || request->has_self ||
                     request->quadrature == HTLR_QUADRATURE_CELL,
                 "a diagonal callback integrates over one cell, and does not go with the "
                 "quadrature %s",
                 name);
    return HTLR_OK;
}

/* ---- The hooks ---- */

static htlr_status find_diagonal(const htlr_rule *hooks, int count, const double *centres,
                                 double *values) {
    const rule *r = (const rule *)hooks;
    const int planes = htlr_kernel_planes(&r->kernel);
    for (int i = 0; i < count; i++, values += planes) {
        memcpy(values, r->own, planes * sizeof *values);
        if (!is_invariant(&r->kernel))
            HTLR_TRY(htlr_add_surroundings(&r->kernel, &r->request.grid, &r->grid, centres + 3 * i,
                                           values));
    }
    return HTLR_OK;
}

static htlr_status sample_average(const htlr_rule *hooks, bool rough, int64_t count,
                                  const double *x, const double *y, double *values) {
    return htlr_average_values(((const rule *)hooks)->average, rough, count, x, y, values);
}

static htlr_status sample_with_stencil(const htlr_rule *hooks, bool rough, int64_t count,
                                       const double *x, const double *y, double *values) {
    const rule *r = (const rule *)hooks;
    const htlr_near_stencil *stencil = &hooks->stencil;
    const int first = htlr_grid_first_axis(&r->grid), planes = htlr_kernel_planes(&r->kernel);
    (void)rough;
    HTLR_TRY(htlr_kernel_sample(&r->kernel, count, x, y, values));
    for (int64_t i = 0; i < count; i++) {
        htlr_index offset = {{0}};
        bool near = true;
        for (int64_t axis = first, at = i; near && axis < HTLR_AXES; axis++, at += count) {
            const double n = (y[at] - x[at]) / r->grid.step[axis];
            near = fabs(n) <= HTLR_MAX_TAP_REACH + 0.5 && fabs(n - rint(n)) < 1e-9;
            offset.at[axis] = near ? llrint(n) : 0;
        }
        for (int tap = 0; near && tap < stencil->count; tap++)
            if (htlr_same_index(offset, stencil->offsets[tap]))
                for (int plane = 0; plane < planes; plane++)
                    values[i * planes + plane] +=
                        stencil->entries[tap * planes + plane] / htlr_grid_cell_volume(&r->grid);
    }
    return HTLR_OK;
}

/* ---- Making a rule ---- */

/* Adds the average's entry for a cell and itself, times `sign`. */
static htlr_status add_own_average(const rule *r, htlr_average *average, const htlr_grid *grid,
                                   double sign, double *entry) {
    const double origin[HTLR_AXES] = {0};
    double value[HTLR_MAX_PLANES];
    HTLR_TRY(htlr_average_values(average, false, 1, origin, origin, value));
    for (int plane = 0; plane < htlr_kernel_planes(&r->kernel); plane++)
        entry[plane] += sign * value[plane] * htlr_grid_cell_volume(grid);
    return HTLR_OK;
}

/* A coarser grid keeps the difference between self and the average, where there is one. */
static bool carry_self_over(rule *r) {
    double own[HTLR_MAX_PLANES];
    htlr_arena scratch = {0};
    htlr_average *fine = NULL;
    memcpy(own, r->own, sizeof own);
    const bool integrable = htlr_average_create(&r->kernel, &r->request.grid, r->hooks.averages,
                                                r->tolerance, false, &scratch, &fine) == HTLR_OK &&
                            add_own_average(r, fine, &r->request.grid, -1, own) == HTLR_OK &&
                            add_own_average(r, r->average, &r->grid, 1, own) == HTLR_OK;
    if (integrable)
        memcpy(r->own, own, sizeof own);
    htlr_arena_release(&scratch);
    return integrable;
}

static htlr_status take_self(rule *r, bool coarse) {
    const htlr_block_shape shape = htlr_kernel_shape(&r->kernel);
    for (int i = 0; i < shape.rows && i < shape.columns; i++)
        memcpy(r->own + htlr_number_at(shape, i, i) * shape.reals, r->request.self,
               shape.reals * sizeof *r->own);
    if (!coarse || !is_invariant(&r->kernel) || (r->average && carry_self_over(r)))
        return HTLR_OK;
    return htlr_add_surroundings(&r->kernel, &r->request.grid, &r->grid, NULL, r->own);
}

/* Cubature takes all of a matrix's numbers at once, where src/cell would evaluate the whole matrix
 * for each. That is better at curved jumps, and is left with the cell if the tolerance is missed.
 */
static htlr_status integrate_own_block(rule *r) {
    htlr_arena scratch = {0};
    htlr_average *cell = NULL;
    htlr_status status =
        htlr_average_create(&r->kernel, &r->grid, 1, r->tolerance, true, &scratch, &cell);
    if (status == HTLR_OK)
        status = add_own_average(r, cell, &r->grid, 1, r->own);
    htlr_arena_release(&scratch);
    if (status != HTLR_ERROR_ACCURACY)
        return status;
    r->hooks.diagonal = NULL;
    return HTLR_OK;
}

static htlr_status complete(rule *r, int order, bool coarse, htlr_arena *arena) {
    htlr_rule *hooks = &r->hooks;
    const htlr_block_shape shape = htlr_kernel_shape(&r->kernel);
    const bool given = r->request.has_self || r->kernel.diagonal;
    hooks->diagonal = r->request.has_self || !given ? find_diagonal : NULL;
    if (order) {
        hooks->sample = sample_with_stencil;
        return htlr_correct_lattice(&r->kernel, &r->grid, order, r->tolerance, arena, r->own,
                                    &hooks->stencil);
    }
    if (hooks->averages) {
        hooks->sample = sample_average;
        HTLR_TRY(htlr_average_create(&r->kernel, &r->grid, hooks->averages, r->tolerance, !given,
                                     arena, &r->average));
    }
    if (r->request.has_self)
        return take_self(r, coarse);
    if (given)
        return HTLR_OK;
    if (!hooks->averages && !htlr_has_delta(&r->kernel))
        return integrate_own_block(r);
    if (!hooks->averages) {
        htlr_integrate_by_fluxes(&r->kernel, &r->grid, r->own);
        return HTLR_OK;
    }
    /* An average is a principal value about a ball, within which the delta lies. */
    for (int j = 0; htlr_has_delta(&r->kernel) && j < r->grid.dim; j++)
        r->own[htlr_plane_between(shape, j * shape.reals, j * shape.reals).plane] =
            -1.0 / r->grid.dim;
    return add_own_average(r, r->average, &r->grid, 1, r->own);
}

/* The corrections of an order presume that the grid resolves the kernel. A coarser one need not,
 * and only has to get smooth densities right, as the midpoint rule does. */
static htlr_status attach_open(const htlr_rule_request *request, const htlr_grid *grid,
                               double tolerance, htlr_arena *arena, htlr_kernel *kernel) {
    const bool coarse = memcmp(grid->cells, request->grid.cells, sizeof grid->cells) != 0;
    const int averages = QUADRATURES[request->quadrature].averages;
    const int order = coarse ? 0 : QUADRATURES[request->quadrature].order;
    const bool one_block = htlr_kernel_is_matrix(kernel) && is_invariant(kernel);
    kernel->rule = NULL;
    if (!request->has_self && !averages && !order && !one_block)
        return HTLR_OK;
    rule *r = HTLR_TAKE(arena, 1, rule);
    if (!r)
        return HTLR_ERROR_MEMORY;
    *r = (rule){.hooks.averages = averages,
                .request = *request,
                .grid = *grid,
                .kernel = *kernel,
                .tolerance = tolerance > 0 ? tolerance : FIXED_RANK_TOLERANCE};
    HTLR_TRY(complete(r, order, coarse, arena));
    kernel->rule = &r->hooks;
    return HTLR_OK;
}

/* The constant of a convention is the same with self as without. */
htlr_status htlr_rule_attach(const htlr_rule_request *request, const htlr_grid *grid,
                             double tolerance, htlr_arena *arena, htlr_kernel *kernel) {
    HTLR_TRY(attach_open(request, grid, tolerance, arena, kernel));
    if (!htlr_grid_is_periodic(grid))
        return HTLR_OK;
    htlr_rule_request plain = *request;
    htlr_kernel selfless = *kernel;
    plain.has_self = false;
    if (request->has_self && htlr_needs_background(kernel, grid))
        HTLR_TRY(attach_open(&plain, grid, tolerance, arena, &selfless));
    return htlr_attach_images(grid, tolerance, request->has_self ? &selfless : NULL, arena, kernel);
}
