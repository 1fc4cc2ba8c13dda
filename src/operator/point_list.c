#include "operator/point_list.h"

#include <inttypes.h>
#include <string.h>

#include "base/numbers.h"
#include "parallel/collective.h"

/* Squares of distances then stay finite. */
static const double LARGEST_COORDINATE = 1e100;

typedef struct listed {
    htlr_unknowns unknowns;
    htlr_point_list list; /* its arena holds this too */
    int64_t first_index;
} listed;

static htlr_status take_arrays(htlr_point_list *list, const double *weights) {
    list->x = htlr_arena_take(&list->arena, list->count, list->dim * sizeof(double));
    list->weights = weights ? HTLR_TAKE(&list->arena, list->count, double) : NULL;
    if (list->weights)
        memcpy(list->weights, weights, list->count * sizeof *weights);
    return list->arena.status;
}

htlr_status htlr_point_list_set(htlr_point_list *list, const char *name, int dim, int64_t count,
                                const double *points, const double *weights) {
    HTLR_REQUIRE(count >= 0, "there cannot be %" PRId64 " %ss", count, name);
    HTLR_REQUIRE(points || !count, "the array of %ss is NULL", name);
    htlr_point_list made = {.name = name, .dim = dim, .count = count};
    const htlr_status status = take_arrays(&made, weights);
    for (int64_t i = 0; i < count && status == HTLR_OK; i++)
        for (int k = 0; k < dim; k++)
            made.x[k * count + i] = points[i * dim + k];
    htlr_arena_release(status == HTLR_OK ? &list->arena : &made.arena);
    if (status == HTLR_OK)
        *list = made;
    return status;
}

static void indices(const htlr_unknowns *unknowns, int64_t first, int64_t count, int64_t *global) {
    for (int64_t i = 0; i < count; i++)
        global[i] = ((const listed *)unknowns)->first_index + first + i;
}

static void points(const htlr_unknowns *unknowns, int64_t first, int64_t count, double *x) {
    const htlr_point_list *list = &((const listed *)unknowns)->list;
    for (int k = 0; k < list->dim && count; k++)
        memcpy(x + k * count, list->x + k * list->count + first, count * sizeof *x);
}

static void volumes(const htlr_unknowns *unknowns, int64_t first, int64_t count, double *weights) {
    const htlr_point_list *list = &((const listed *)unknowns)->list;
    for (int64_t i = 0; i < count; i++)
        weights[i] = list->weights ? list->weights[first + i] : 1;
}

static htlr_status self_integrals(htlr_unknowns *unknowns, const htlr_kernel *kernel, int64_t first,
                                  int64_t count, double *values) {
    enum { CHUNK = 256 };
    const int planes = htlr_kernel_planes(kernel);
    for (int64_t done = 0; done < count; done += CHUNK) {
        const int64_t size = htlr_min(CHUNK, count - done);
        double x[3 * CHUNK], weights[CHUNK];
        points(unknowns, first + done, size, x);
        volumes(unknowns, first + done, size, weights);
        HTLR_TRY(htlr_kernel_between(kernel, size, x, x, values + done * planes));
        for (int64_t i = 0; i < size * planes; i++)
            values[done * planes + i] *= weights[i / planes];
    }
    return HTLR_OK;
}

static void destroy(htlr_unknowns *unknowns) {
    htlr_arena arena = ((listed *)unknowns)->list.arena;
    htlr_arena_release(&arena);
}

static htlr_status check_numbers(const htlr_point_list *list, int64_t first_index) {
    for (int64_t i = 0; i < list->count; i++) {
        for (int k = 0; k < list->dim; k++)
            HTLR_REQUIRE(fabs(list->x[k * list->count + i]) <= LARGEST_COORDINATE,
                         "%s %" PRId64 " is at %s; its coordinates must be finite, and at most %g",
                         list->name, first_index + i,
                         htlr_describe_point(list->dim, list->count, list->x, i).text,
                         LARGEST_COORDINATE);
        HTLR_REQUIRE(!list->weights || isfinite(list->weights[i]),
                     "the weight of point %" PRId64 " is not finite", first_index + i);
    }
    return HTLR_OK;
}

static htlr_status copy_list(const htlr_point_list *list, listed *made) {
    HTLR_REQUIRE(made->unknowns.global_size, "there are no %ss on any rank", list->name);
    HTLR_TRY(check_numbers(list, made->first_index));
    HTLR_TRY(take_arrays(&made->list, list->weights));
    memcpy(made->list.x, list->x, list->dim * list->count * sizeof *list->x);
    made->unknowns.shape[0] = made->unknowns.global_size;
    made->unknowns.operator_bytes = made->list.arena.bytes;
    return HTLR_OK;
}

htlr_status htlr_point_list_unknowns(const void *context, const htlr_placement *placement,
                                     MPI_Comm callers, htlr_unknowns **unknowns) {
    const htlr_point_list *list = context;
    listed made = {.unknowns = {.local_size = list->count,
                                .axes = 1,
                                .in_place = true,
                                .indices = indices,
                                .points = points,
                                .volumes = volumes,
                                .self_integrals = self_integrals,
                                .destroy = destroy},
                   .list = {.name = list->name, .dim = list->dim, .count = list->count}};
    int64_t sums[] = {list->count, list->weights != NULL};
    HTLR_TRY(htlr_mpi(MPI_Scan(&list->count, &made.first_index, 1, MPI_INT64_T, MPI_SUM, callers)));
    HTLR_TRY(htlr_mpi(MPI_Allreduce(MPI_IN_PLACE, sums, 2, MPI_INT64_T, MPI_SUM, placement->comm)));
    made.first_index -= list->count;
    made.unknowns.global_size = sums[0];
    made.unknowns.equal_volumes = !sums[1];
    listed *handle = HTLR_TAKE(&made.list.arena, 1, listed);
    const htlr_status status =
        htlr_agree(placement->comm, handle ? copy_list(list, &made) : HTLR_ERROR_MEMORY);
    if (status != HTLR_OK) {
        destroy(&made.unknowns);
        return status;
    }
    *handle = made;
    *unknowns = &handle->unknowns;
    return HTLR_OK;
}
