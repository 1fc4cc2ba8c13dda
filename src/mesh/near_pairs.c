#include "mesh/near_pairs.h"

#include <float.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "base/numbers.h"
#include "mesh/neighbours.h"
#include "mesh/pair_mean.h"
#include "parallel/collective.h"
#include "quadrature/flux.h"

enum { VALUES_IN_A_PAIR = 200 }; /* of the kernel, roughly */

/* An integral over two cells costs the square of that over one, and the midpoint values beyond the
 * reach err far more than either. */
static double precision_for(bool galerkin, double tolerance) {
    return galerkin ? 0.1 * sqrt(tolerance) : fmin(fmax(tolerance, 1e-10), 1e-4);
}

/* One for each thread. A failure is left in `failure`. */
static htlr_integrator *make_team(const htlr_kernel *kernel, int threads, double precision,
                                  htlr_arena *arena, htlr_failure *failure) {
    htlr_integrator *team = HTLR_TAKE(arena, threads, htlr_integrator);
    htlr_failure_record(failure, arena->status);
    for (int t = 0; t < threads && team; t++)
        htlr_failure_record(failure, htlr_integrator_begin(kernel, precision, arena, &team[t]));
    return team;
}

/* ---- The diagonal ---- */

/* The rules are symmetric only to their precision. */
static void symmetrise(htlr_block_shape shape, double *entry) {
    for (int i = 0; i < shape.rows; i++)
        for (int j = 0; j < i; j++)
            for (int part = 0; part < shape.reals; part++) {
                double *a = entry + htlr_number_at(shape, i, j) * shape.reals + part,
                       *b = entry + htlr_number_at(shape, j, i) * shape.reals + part;
                *a = *b = (*a + *b) / 2;
            }
}

static htlr_status integrate_own(htlr_integrator *integrator, const htlr_mesh_cell *cell,
                                 bool galerkin, double *entry) {
    const htlr_kernel *kernel = integrator->evaluator.kernel;
    htlr_pieces pieces, centre;
    htlr_point centroid;
    const double volume = fabs(htlr_mesh_cell_signed_volume(cell, &centroid));
    htlr_mesh_cell_pieces(cell, &pieces);
    htlr_point_as_pieces(centroid, &centre);
    HTLR_TRY(htlr_pair_mean(integrator, galerkin ? &pieces : &centre, &pieces, entry));
    for (int plane = 0; plane < htlr_kernel_planes(kernel); plane++)
        entry[plane] *= volume;
    if (galerkin && htlr_kernel_is(kernel, HTLR_KERNEL_SYMMETRIC))
        symmetrise(htlr_kernel_shape(kernel), entry);
    return HTLR_OK;
}

htlr_status htlr_integrate_own_cells(const htlr_placement *placement, const htlr_kernel *kernel,
                                     const htlr_mesh_cells *cells, htlr_run span, bool galerkin,
                                     double precision, double *values) {
    HTLR_REQUIRE(!htlr_has_delta(kernel),
                 "the kernel %s has a delta term, which is not integrated over the cells of a "
                 "mesh: give self, or use a grid",
                 htlr_builtin_family(kernel->family)->name);
    const int threads =
        htlr_team_for_kernel(placement, kernel, HTLR_VALUES_IN_A_CELL * (double)span.length);
    htlr_arena arena = {0};
    htlr_failure failure = {0};
    htlr_integrator *team = make_team(kernel, threads, precision, &arena, &failure);
#pragma omp parallel for num_threads(threads) schedule(dynamic, 16)
    for (int64_t i = 0; i < span.length; i++) {
        htlr_mesh_cell cell;
        htlr_mesh_cell_get(cells, span.start + i, &cell);
        if (!htlr_failure_seen(&failure))
            htlr_failure_record(&failure,
                                integrate_own(&team[omp_get_thread_num()], &cell, galerkin,
                                              values + i * htlr_kernel_planes(kernel)));
    }
    htlr_arena_release(&arena);
    return htlr_failure_raise(&failure);
}

/* ---- Which pairs there are ---- */

static int by_number(const void *a, const void *b) {
    return *(const int32_t *)a - *(const int32_t *)b;
}

/* A cell that some pair has. */
typedef struct used_cell {
    int64_t index;
    int32_t cell;
} used_cell;

static int by_index(const void *a, const void *b) {
    const used_cell *first = a, *second = b;
    return (first->index > second->index) - (first->index < second->index);
}

static htlr_status list_pairs(const htlr_neighbourhood *around, const htlr_near_request *request,
                              int threads, htlr_near_pairs *pairs) {
    const int64_t numbers =
        (int64_t)htlr_pair_blocks(pairs->form) * htlr_kernel_planes(request->kernel);
    pairs->rows = around->row_count;
    pairs->starts = HTLR_TAKE(&pairs->arena, pairs->rows + 1, int64_t);
    pairs->owners = HTLR_TAKE(&pairs->arena, pairs->rows, int32_t);
    HTLR_TRY(pairs->arena.status);
#pragma omp parallel for num_threads(threads) schedule(dynamic, 64)
    for (int64_t row = 0; row < pairs->rows; row++)
        pairs->starts[row + 1] =
            htlr_list_partners(around, &around->rows[row], NULL, &pairs->owners[row]);
    for (int64_t row = 0; row < pairs->rows; row++)
        pairs->starts[row + 1] += pairs->starts[row];

    const int64_t count = pairs->starts[pairs->rows];
    const double bytes = (double)count * (double)(sizeof(int32_t) + numbers * sizeof(double));
    if (bytes > (double)request->method->memory_limit)
        return HTLR_FAIL(
            HTLR_ERROR_TOO_LARGE,
            "the operator will not fit in memory: the integrals between nearby cells need %.3g GB "
            "on a rank, which has %.3g GB; use more nodes, or the quadrature midpoint",
            bytes / 1e9, (double)request->method->memory_limit / 1e9);
    pairs->partners = HTLR_TAKE(&pairs->arena, count, int32_t);
    pairs->blocks = HTLR_TAKE(&pairs->arena, count * numbers, double);
    HTLR_TRY(pairs->arena.status);
#pragma omp parallel for num_threads(threads) schedule(dynamic, 64)
    for (int64_t row = 0; row < pairs->rows; row++)
        (void)htlr_list_partners(around, &around->rows[row], pairs->partners + pairs->starts[row],
                                 &pairs->owners[row]);
    return HTLR_OK;
}

/* Turns the numbers of cells into those of members: the `used` cells by index, then the targets. */
static htlr_status list_members(const htlr_neighbourhood *around, htlr_arena *scratch,
                                used_cell *used, htlr_near_pairs *pairs) {
    const bool targets = pairs->form == HTLR_TO_TARGET;
    int32_t *numbers = HTLR_TAKE(scratch, around->count, int32_t), count = 0;
    HTLR_TRY(scratch->status);
    for (int64_t k = 0; k < pairs->starts[pairs->rows]; k++)
        numbers[pairs->partners[k]] = 1;
    for (int64_t row = 0; row < pairs->rows && !targets; row++)
        numbers[pairs->owners[row]] = 1;
    for (int32_t i = 0; i < around->count; i++)
        if (numbers[i])
            used[count++] = (used_cell){around->cells[i].member.index, i};
    qsort(used, count, sizeof *used, by_index);

    pairs->member_count = count + (targets ? pairs->rows : 0);
    pairs->members = HTLR_TAKE(&pairs->arena, pairs->member_count, htlr_member);
    HTLR_TRY(pairs->arena.status);
    for (int32_t i = 0; i < count; i++) {
        numbers[used[i].cell] = i;
        pairs->members[i] = around->cells[used[i].cell].member;
    }
    for (int64_t k = 0; k < pairs->starts[pairs->rows]; k++)
        pairs->partners[k] = numbers[pairs->partners[k]];
    for (int32_t row = 0; row < pairs->rows; row++) {
        pairs->owners[row] = targets ? count + row : numbers[pairs->owners[row]];
        pairs->members[pairs->owners[row]] = around->rows[row].member;
    }
    return HTLR_OK;
}

/* ---- Their integrals ---- */

/* A cell, whole and as its centroid. */
typedef struct party {
    htlr_pieces whole, centre;
} party;

static void describe(const htlr_neighbour *n, party *p) {
    htlr_point_as_pieces(n->ball.centre, &p->centre);
    if (n->cell.corners)
        htlr_mesh_cell_pieces(&n->cell, &p->whole);
}

static htlr_status find_difference(htlr_integrator *integrator, bool galerkin, const party *target,
                                   const party *source, double *block) {
    const htlr_kernel *kernel = integrator->evaluator.kernel;
    htlr_point x = target->centre.simplices[0].vertex[0], y = source->centre.simplices[0].vertex[0];
    double midpoint[HTLR_MAX_PLANES];
    HTLR_TRY(htlr_pair_mean(integrator, galerkin ? &target->whole : &target->centre, &source->whole,
                            block));
    HTLR_TRY(htlr_kernel_between(kernel, 1, x.at, y.at, midpoint));
    const htlr_block_shape shape = htlr_kernel_shape(kernel);
    const double size = htlr_squared_distance(source->whole.simplices[0].vertex[0], y);
    if (htlr_squared_distance(x, y) < 1e-8 * size &&
        DBL_EPSILON * htlr_entry_norm(shape, midpoint) >
            integrator->precision * htlr_entry_norm(shape, block) &&
        !htlr_kernel_is(kernel, HTLR_KERNEL_FINITE))
        return HTLR_FAIL(
            HTLR_ERROR_ACCURACY,
            "the point %s is so close to a cell's centroid that the kernel there swamps the "
            "integral: move it, or give the centroid exactly as the operator has it",
            htlr_describe_point(kernel->dim, 1, x.at, 0).text);
    for (int plane = 0; plane < htlr_planes(shape); plane++)
        block[plane] -= midpoint[plane];
    return HTLR_OK;
}

static htlr_status integrate_row(htlr_integrator *integrator, bool galerkin,
                                 const htlr_neighbourhood *around, const used_cell *used,
                                 int64_t row, const htlr_near_pairs *pairs) {
    const int64_t planes = htlr_kernel_planes(integrator->evaluator.kernel),
                  first = pairs->starts[row], end = pairs->starts[row + 1];
    party own, other;
    qsort(pairs->partners + first, end - first, sizeof *pairs->partners, by_number);
    describe(&around->rows[row], &own);
    for (int64_t k = first; k < end; k++) {
        double *blocks = pairs->blocks + k * htlr_pair_blocks(pairs->form) * planes;
        describe(&around->cells[used[pairs->partners[k]].cell], &other);
        HTLR_TRY(find_difference(integrator, galerkin, &own, &other, blocks));
        if (pairs->form == HTLR_BOTH_WAYS)
            HTLR_TRY(find_difference(integrator, galerkin, &other, &own, blocks + planes));
    }
    return HTLR_OK;
}

static htlr_status make_pairs(const htlr_placement *placement, const htlr_neighbourhood *around,
                              const htlr_near_request *request, htlr_arena *scratch,
                              htlr_near_pairs *pairs) {
    const bool galerkin = request->quadrature == HTLR_QUADRATURE_GALERKIN;
    used_cell *used = HTLR_TAKE(scratch, around->count, used_cell);
    HTLR_TRY(scratch->status);
    HTLR_TRY(list_pairs(around, request, htlr_team_for(placement, 1e4 * (double)around->row_count),
                        pairs));
    HTLR_TRY(list_members(around, scratch, used, pairs));
    const int threads = htlr_team_for_kernel(placement, request->kernel,
                                             VALUES_IN_A_PAIR * (double)pairs->starts[pairs->rows]);
    htlr_failure failure = {0};
    htlr_integrator *team =
        make_team(request->kernel, threads, precision_for(galerkin, request->method->tolerance),
                  scratch, &failure);
#pragma omp parallel for num_threads(threads) schedule(dynamic, 4)
    for (int64_t row = 0; row < pairs->rows; row++)
        if (!htlr_failure_seen(&failure))
            htlr_failure_record(&failure, integrate_row(&team[omp_get_thread_num()], galerkin,
                                                        around, used, row, pairs));
    return htlr_failure_raise(&failure);
}

htlr_status htlr_integrate_near_cells(const htlr_placement *placement, const htlr_mesh_cells *cells,
                                      int64_t first_index, const htlr_near_request *request,
                                      htlr_near_pairs *pairs, double *own) {
    const bool galerkin = request->quadrature == HTLR_QUADRATURE_GALERKIN;
    htlr_arena scratch = {0};
    htlr_neighbourhood around;
    pairs->form = request->targets ? HTLR_TO_TARGET
                  : galerkin && htlr_kernel_is(request->kernel, HTLR_KERNEL_SYMMETRIC)
                      ? HTLR_MIRRORED
                      : HTLR_BOTH_WAYS;
    if (own)
        HTLR_TRY(
            htlr_agree(placement->comm,
                       htlr_integrate_own_cells(
                           placement, request->kernel, cells, (htlr_run){0, cells->count}, galerkin,
                           precision_for(galerkin, request->method->tolerance) / 4, own)));
    htlr_status status =
        htlr_gather_neighbours(placement, cells, first_index, request->targets, &scratch, &around);
    if (status == HTLR_OK)
        status =
            htlr_agree(placement->comm, make_pairs(placement, &around, request, &scratch, pairs));
    htlr_arena_release(&scratch);
    return status;
}
