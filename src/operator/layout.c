#include "operator/layout.h"

#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/numbers.h"
#include "cell/cell_integral.h"
#include "parallel/collective.h"
#include "parallel/redistribution.h"

enum { CELLS_AT_ONCE = 64 };

typedef struct layout {
    htlr_unknowns unknowns;
    const htlr_placement *placement;
    htlr_grid grid;
    htlr_region everything;
    htlr_holding holding;
    htlr_redistribution *plan; /* NULL where nothing moves */
    htlr_cell_rule *rule;      /* made when first needed */
    htlr_arena arena;
} layout;

static int64_t count_held(const htlr_holding *holding) {
    return holding->kind == HTLR_HOLDS_BOX ? htlr_region_size(&holding->box) : holding->count;
}

static htlr_status check_box(const htlr_holding *holding, const htlr_grid *grid, int rank) {
    if (holding->dim != grid->dim)
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT,
                         "the local box of rank %d has %d dimensions, and the grid has %d", rank,
                         holding->dim, grid->dim);
    for (int axis = 0; axis < HTLR_AXES && htlr_region_size(&holding->box); axis++)
        if (holding->box.upper[axis] > grid->cells[axis])
            return HTLR_FAIL(HTLR_ERROR_ARGUMENT,
                             "the local box of rank %d leaves the grid: along x%d it reaches cell "
                             "%" PRId64 ", and the last is %" PRId64,
                             rank, axis - htlr_grid_first_axis(grid) + 1,
                             holding->box.upper[axis] - 1, grid->cells[axis] - 1);
    return HTLR_OK;
}

htlr_status htlr_holding_check(const htlr_holding *holding, const htlr_grid *grid, int rank) {
    const int64_t size = grid->cells[0] * grid->cells[1] * grid->cells[2];
    if (holding->kind == HTLR_HOLDS_BOX)
        return check_box(holding, grid, rank);
    int64_t index = 0;
    if (holding->kind == HTLR_HOLDS_RANGE && holding->count)
        index = holding->first + holding->count - 1;
    for (int64_t i = 0; holding->list && i < holding->count && index >= 0 && index < size; i++)
        index = holding->list[i];
    if (index >= 0 && index < size)
        return HTLR_OK;
    return HTLR_FAIL(HTLR_ERROR_ARGUMENT,
                     "rank %d holds the global index %" PRId64 ", outside the grid's 0 to %" PRId64,
                     rank, index, size - 1);
}

/* The cell of the local unknown `first`. Returns how many, up to `most`, run on from it along the
 * last axis. */
static int64_t line_at(const layout *self, int64_t first, int64_t most, htlr_index *cell) {
    const htlr_holding *holding = &self->holding;
    if (holding->kind == HTLR_HOLDS_BOX) {
        *cell = htlr_region_index(&holding->box, first);
        return htlr_min(most, holding->box.upper[2] - cell->at[2]);
    }
    const int64_t index = holding->list ? holding->list[first] : holding->first + first;
    *cell = htlr_region_index(&self->everything, index);
    most = htlr_min(most, self->grid.cells[2] - cell->at[2]);
    int64_t length = holding->list ? 1 : most;
    while (length < most && holding->list[first + length] == index + length)
        length++;
    return length;
}

static void find_indices(const htlr_unknowns *unknowns, int64_t first, int64_t count,
                         int64_t *indices) {
    const layout *self = (const layout *)unknowns;
    if (self->holding.list && count) {
        memcpy(indices, self->holding.list + first, count * sizeof *indices);
        return;
    }
    for (int64_t done = 0; done < count;) {
        htlr_index cell;
        const int64_t end = done + line_at(self, first + done, count - done, &cell);
        for (int64_t index = htlr_region_place(&self->everything, cell); done < end; done++)
            indices[done] = index++;
    }
}

static void find_points(const htlr_unknowns *unknowns, int64_t first, int64_t count,
                        double *points) {
    const layout *self = (const layout *)unknowns;
    for (int64_t done = 0; done < count;) {
        htlr_index cell;
        const int length = (int)line_at(self, first + done, htlr_min(count - done, 1 << 20), &cell);
        for (int k = 0, axis = htlr_grid_first_axis(&self->grid); axis < HTLR_AXES; k++, axis++) {
            const htlr_grid grid = self->grid;
            const double start = (double)cell.at[axis], stride = axis == HTLR_AXES - 1;
            for (int i = 0; i < length; i++)
                points[k * count + done + i] =
                    htlr_grid_coordinate(&grid, axis, start + stride * i);
        }
        done += length;
    }
}

static void find_volumes(const htlr_unknowns *unknowns, int64_t first, int64_t count,
                         double *volumes) {
    const double volume = htlr_grid_cell_volume(&((const layout *)unknowns)->grid);
    (void)first;
    for (int64_t i = 0; i < count; i++)
        volumes[i] = volume;
}

/* K takes an invariant kernel at x = (i - j) * step and y = 0. The difference of two centres is a
 * rounding away from that, which decides the side of a jump that falls on a spacing. Centres are
 * good to a hundredth of a cell (htlr_problem_resolve), so rounding finds i - j. */
static void find_arguments(const htlr_unknowns *unknowns, const htlr_kernel *kernel, int64_t count,
                           double *x, double *y) {
    const htlr_grid *grid = &((const layout *)unknowns)->grid;
    if (!htlr_kernel_is(kernel, HTLR_KERNEL_TRANSLATION_INVARIANT))
        return;
    for (int axis = htlr_grid_first_axis(grid); axis < HTLR_AXES; axis++, x += count, y += count) {
        const double step = grid->step[axis], per_step = 1 / step;
        for (int64_t i = 0; i < count; i++) {
            x[i] = rint((x[i] - y[i]) * per_step) * step;
            y[i] = 0;
        }
    }
}

static int team_for_cells(const layout *self, const htlr_kernel *kernel, int64_t count) {
    const double values = (double)count * (double)htlr_cell_rule_cost(self->rule);
    return count > CELLS_AT_ONCE ? htlr_team_for_kernel(self->placement, kernel, values) : 1;
}

/* An operator has one kernel, so one rule serves every call. */
static htlr_status find_self_integrals(htlr_unknowns *unknowns, const htlr_kernel *kernel,
                                       int64_t first, int64_t count, double *values) {
    layout *self = (layout *)unknowns;
    htlr_failure failure = {0};
    if (!count)
        return HTLR_OK;
    if (!self->rule)
        HTLR_TRY(htlr_cell_rule_create(kernel, &self->grid, unknowns->allowance, &self->rule));
#pragma omp parallel for num_threads(team_for_cells(self, kernel, count))
    for (int64_t done = 0; done < count; done += CELLS_AT_ONCE) {
        htlr_index cells[CELLS_AT_ONCE];
        const int64_t size = htlr_min(CELLS_AT_ONCE, count - done);
        for (int64_t i = 0; i < size; i++)
            line_at(self, first + done + i, 1, &cells[i]);
        if (!htlr_failure_seen(&failure))
            htlr_failure_record(&failure,
                                htlr_cell_integrals(self->rule, size, cells,
                                                    values + done * htlr_kernel_planes(kernel)));
    }
    return htlr_failure_raise(&failure);
}

/* A permutation is its inverse's transpose, so `transposed` changes nothing. */
static htlr_status to_grid(htlr_unknowns *unknowns, bool transposed, int channels,
                           const double *values, double *grid) {
    (void)transposed;
    return htlr_redistribution_put(((layout *)unknowns)->plan, channels, false, values, grid);
}

static htlr_status from_grid(htlr_unknowns *unknowns, bool transposed, int channels,
                             const double *grid, double *values) {
    (void)transposed;
    return htlr_redistribution_fetch(((layout *)unknowns)->plan, channels, grid, values);
}

static htlr_status copy(htlr_unknowns *unknowns, bool transposed, int channels, const double *from,
                        double *to) {
    (void)transposed;
    if (unknowns->local_size)
        memmove(to, from, (size_t)(channels * unknowns->local_size) * sizeof *to);
    return HTLR_OK;
}

static htlr_status require_lossless(htlr_unknowns *unknowns) {
    (void)unknowns;
    return HTLR_OK;
}

static void destroy(htlr_unknowns *unknowns) {
    layout *self = (layout *)unknowns;
    if (!self)
        return;
    htlr_redistribution_destroy(self->plan);
    htlr_cell_rule_destroy(self->rule);
    htlr_arena_release(&self->arena);
    free(self);
}

static void translate_ranks(MPI_Comm ours, MPI_Comm callers, const int ranks[2], int named[2]) {
    MPI_Group from = MPI_GROUP_NULL, to = MPI_GROUP_NULL;
    MPI_Comm_group(ours, &from);
    MPI_Comm_group(callers, &to);
    MPI_Group_translate_ranks(from, 2, ranks, to, named);
    MPI_Group_free(&from);
    MPI_Group_free(&to);
}

static htlr_status check_cover(const layout *self, MPI_Comm callers, const htlr_region *subdomain) {
    htlr_flaw flaw;
    HTLR_TRY(htlr_redistribution_find_flaw(self->plan, &flaw));
    if (flaw.kind == HTLR_NO_FLAW)
        return HTLR_OK;

    const htlr_index cell = htlr_region_index(subdomain, flaw.place);
    char name[128];
    int used = snprintf(name, sizeof name, "the global index %" PRId64 ", cell (",
                        htlr_region_place(&self->everything, cell));
    for (int axis = htlr_grid_first_axis(&self->grid); axis < HTLR_AXES; axis++)
        used += snprintf(name + used, sizeof name - used, "%" PRId64 "%s", cell.at[axis],
                         axis == HTLR_AXES - 1 ? ")" : ", ");
    if (flaw.kind == HTLR_GAP)
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT, "the distribution has a gap: no rank holds %s", name);
    int ranks[2] = {0, 0};
    translate_ranks(self->placement->comm, callers, flaw.ranks, ranks);
    if (ranks[0] == ranks[1])
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT,
                         "the distribution has an overlap: rank %d lists %s, twice", ranks[0],
                         name);
    return HTLR_FAIL(HTLR_ERROR_ARGUMENT,
                     "the distribution has an overlap: ranks %d and %d both hold %s", ranks[0],
                     ranks[1], name);
}

static htlr_status plan_moves(layout *self, MPI_Comm callers, const htlr_partition *partition) {
    const htlr_region subdomain = htlr_partition_subdomain(partition, self->placement->rank);
    htlr_unknowns *unknowns = &self->unknowns;
    htlr_wishes wishes = {.partition = partition, .width = 1};
    for (int64_t done = 0; done < unknowns->local_size;) {
        htlr_index cell;
        const int64_t length = line_at(self, done, unknowns->local_size - done, &cell);
        htlr_wish_line(&wishes, cell, length);
        done += length;
    }
    HTLR_TRY(htlr_redistribution_create(self->placement, &wishes, &self->plan));
    if (htlr_redistribution_is_identity(self->plan)) {
        htlr_redistribution_destroy(self->plan);
        self->plan = NULL;
        self->holding = (htlr_holding){.kind = HTLR_HOLDS_BOX, .box = subdomain};
        return HTLR_OK;
    }
    HTLR_TRY(htlr_agree(self->placement->comm, check_cover(self, callers, &subdomain)));

    if (self->holding.list) {
        int64_t *list = HTLR_TAKE(&self->arena, unknowns->local_size, int64_t);
        if (list)
            memcpy(list, self->holding.list, unknowns->local_size * sizeof *list);
        self->holding.list = list;
    }
    htlr_redistribution_bytes(self->plan, &unknowns->operator_bytes, &unknowns->workspace_bytes);
    unknowns->operator_bytes += self->arena.bytes;
    unknowns->in_place = false;
    unknowns->to_grid = to_grid;
    unknowns->from_grid = from_grid;
    return htlr_agree(self->placement->comm, self->arena.status);
}

htlr_status htlr_layout_create(const htlr_placement *placement, MPI_Comm callers,
                               const htlr_grid *grid, const htlr_partition *partition,
                               const htlr_holding *holding, htlr_unknowns **unknowns) {
    const htlr_holding own = {.kind = HTLR_HOLDS_BOX,
                              .box = htlr_partition_subdomain(partition, placement->rank)};
    layout *self = calloc(1, sizeof *self);
    htlr_status status =
        htlr_agree(placement->comm, self ? HTLR_OK : HTLR_FAIL(HTLR_ERROR_MEMORY, "out of memory"));
    if (status == HTLR_OK) {
        *self = (layout){.placement = placement,
                         .grid = *grid,
                         .everything = htlr_region_of(grid->cells),
                         .holding = holding->kind == HTLR_HOLDS_OWN ? own : *holding};
        self->unknowns = (htlr_unknowns){.global_size = htlr_region_size(&self->everything),
                                         .local_size = count_held(&self->holding),
                                         .axes = grid->dim,
                                         .in_place = true,
                                         .equal_volumes = true,
                                         .coarsens = true,

                                         .to_grid = copy,
                                         .from_grid = copy,
                                         .require_lossless = require_lossless,
                                         .indices = find_indices,
                                         .points = find_points,
                                         .volumes = find_volumes,
                                         .arguments = find_arguments,
                                         .self_integrals = find_self_integrals,
                                         .have_extent = true,
                                         .destroy = destroy};
        memcpy(self->unknowns.shape, grid->cells + htlr_grid_first_axis(grid),
               grid->dim * sizeof *grid->cells);
    }
    if (status == HTLR_OK && holding->kind != HTLR_HOLDS_OWN)
        status = plan_moves(self, callers, partition);
    if (status != HTLR_OK)
        destroy((htlr_unknowns *)self);
    *unknowns = status == HTLR_OK ? &self->unknowns : NULL;
    return status;
}
