/* A rank works between its fine subdomain and the coarse cells that cover it, so only coarse values
 * travel. */
#include "multilevel/restriction.h"

#include <stdlib.h>
#include <string.h>

#include "base/numbers.h"
#include "parallel/collective.h"
#include "parallel/redistribution.h"

/* Along one axis, a fine cell lies in the coarse cell `parent`, but for `spill` in the next. */
typedef struct parentage {
    int64_t parent;
    double spill;
} parentage;

struct htlr_restriction {
    int reals, threads;
    int64_t fine[HTLR_AXES], cover[HTLR_AXES]; /* sides; indices below count from their corners */
    parentage *parentages[HTLR_AXES];
    int64_t *first_child[HTLR_AXES]; /* the first fine cell that reaches into each coarse one */
    double ratio;                    /* of the volumes of a fine and a coarse cell */
    int64_t coarse_length;
    double *covering;
    htlr_redistribution *plan;
    htlr_arena arena;
};

static parentage parentage_of(int64_t cell, int64_t fine, int64_t coarse) {
    const __int128 start = (__int128)cell * coarse;
    const int64_t beyond = (int64_t)(start % fine) + coarse - fine;
    return (parentage){(int64_t)(start / fine), (double)htlr_max(beyond, 0) / (double)coarse};
}

static void trace_axis(htlr_restriction *r, int axis, int64_t lower, int64_t fine, int64_t coarse,
                       htlr_region *cover) {
    const parentage last = parentage_of(lower + r->fine[axis] - 1, fine, coarse);
    cover->lower[axis] = parentage_of(lower, fine, coarse).parent;
    cover->upper[axis] = last.parent + 1 + (last.spill > 0);
    r->cover[axis] = htlr_region_side(cover, axis);
    parentage *parentages = r->parentages[axis] = HTLR_TAKE(&r->arena, r->fine[axis], parentage);
    int64_t *first = r->first_child[axis] = HTLR_TAKE(&r->arena, r->cover[axis], int64_t);
    for (int64_t i = r->fine[axis] - 1; i >= 0 && parentages && first; i--) {
        parentages[i] = parentage_of(lower + i, fine, coarse);
        parentages[i].parent -= cover->lower[axis];
        first[parentages[i].parent] = first[parentages[i].parent + (parentages[i].spill > 0)] = i;
    }
}

static htlr_status build(htlr_restriction *r, const htlr_placement *placement,
                         const htlr_partition *fine, const htlr_partition *coarse) {
    const htlr_region own = htlr_partition_subdomain(fine, placement->rank);
    const htlr_region coarse_own = htlr_partition_subdomain(coarse, placement->rank);
    htlr_region cover = {0};
    r->threads = htlr_team_for_stream(placement, 3.0 * (double)htlr_region_size(&own) * r->reals);
    r->coarse_length = htlr_region_size(&coarse_own) * r->reals;
    for (int axis = 0; axis < HTLR_AXES && htlr_region_size(&own); axis++) {
        r->fine[axis] = htlr_region_side(&own, axis);
        r->ratio *= (double)coarse->cells[axis] / (double)fine->cells[axis];
        trace_axis(r, axis, own.lower[axis], fine->cells[axis], coarse->cells[axis], &cover);
    }
    r->covering = HTLR_TAKE(&r->arena, htlr_region_size(&cover) * r->reals, double);
    HTLR_TRY(htlr_agree(placement->comm, r->arena.status));
    htlr_wishes wishes = {.partition = coarse, .width = r->reals};
    htlr_wish_region(&wishes, &cover);
    return htlr_redistribution_create(placement, &wishes, &r->plan);
}

htlr_status htlr_restriction_create(const htlr_placement *placement, const htlr_partition *fine,
                                    const htlr_partition *coarse, int reals,
                                    htlr_restriction **restriction) {
    htlr_restriction *made = calloc(1, sizeof *made);
    htlr_status status =
        htlr_agree(placement->comm, made ? HTLR_OK : HTLR_FAIL(HTLR_ERROR_MEMORY, "out of memory"));
    if (status == HTLR_OK) {
        *made = (htlr_restriction){.reals = reals, .ratio = 1};
        status = build(made, placement, fine, coarse);
    }
    if (status != HTLR_OK)
        htlr_restriction_destroy(made);
    *restriction = status == HTLR_OK ? made : NULL;
    return status;
}

void htlr_restriction_destroy(htlr_restriction *restriction) {
    if (!restriction)
        return;
    htlr_redistribution_destroy(restriction->plan);
    htlr_arena_release(&restriction->arena);
    free(restriction);
}

/* The share of fine cell i that lies in coarse cell j. */
static double share(const htlr_restriction *r, int axis, int64_t i, int64_t j) {
    if (i >= r->fine[axis])
        return 0;
    const parentage cell = r->parentages[axis][i];
    return j == cell.parent ? 1 - cell.spill : (j == cell.parent + 1 ? cell.spill : 0);
}

static void restrict_line(const htlr_restriction *r, double weight, const double *restrict fine,
                          double *restrict coarse) {
    const int reals = r->reals;
    for (int part = 0; part < reals; part++)
        for (int64_t i = 0; i < r->fine[2]; i++) {
            const parentage cell = r->parentages[2][i];
            const double value = weight * fine[i * reals + part];
            coarse[cell.parent * reals + part] += (1 - cell.spill) * value;
            if (cell.spill > 0)
                coarse[(cell.parent + 1) * reals + part] += cell.spill * value;
        }
}

static void prolong_line(const htlr_restriction *r, double weight, const double *restrict coarse,
                         double *restrict fine) {
    const int reals = r->reals;
    for (int part = 0; part < reals; part++)
        for (int64_t i = 0; i < r->fine[2]; i++) {
            const parentage cell = r->parentages[2][i];
            double value = coarse[cell.parent * reals + part];
            if (cell.spill > 0)
                value += cell.spill * (coarse[(cell.parent + 1) * reals + part] - value);
            fine[i * reals + part] += weight * value;
        }
}

htlr_status htlr_restriction_down(htlr_restriction *restriction, const double *fine,
                                  double *coarse) {
    const htlr_restriction *r = restriction;
#pragma omp parallel for num_threads(r->threads)
    for (int64_t line = 0; line < r->cover[0] * r->cover[1]; line++) {
        const int64_t j0 = line / r->cover[1], j1 = line % r->cover[1];
        double *out = r->covering + line * r->cover[2] * r->reals;
        memset(out, 0, r->cover[2] * r->reals * sizeof *out);
        for (int64_t i0 = r->first_child[0][j0]; share(r, 0, i0, j0) > 0; i0++)
            for (int64_t i1 = r->first_child[1][j1]; share(r, 1, i1, j1) > 0; i1++)
                restrict_line(r, r->ratio * share(r, 0, i0, j0) * share(r, 1, i1, j1),
                              fine + (i0 * r->fine[1] + i1) * r->fine[2] * r->reals, out);
    }
    memset(coarse, 0, r->coarse_length * sizeof *coarse);
    return htlr_redistribution_put(r->plan, 1, true, r->covering, coarse);
}

htlr_status htlr_restriction_up(htlr_restriction *restriction, const double *coarse, double *fine) {
    const htlr_restriction *r = restriction;
    HTLR_TRY(htlr_redistribution_fetch(r->plan, 1, coarse, r->covering));
#pragma omp parallel for num_threads(r->threads)
    for (int64_t line = 0; line < r->fine[0] * r->fine[1]; line++) {
        const int64_t i0 = line / r->fine[1], i1 = line % r->fine[1];
        for (int64_t j0 = r->parentages[0][i0].parent; share(r, 0, i0, j0) > 0; j0++)
            for (int64_t j1 = r->parentages[1][i1].parent; share(r, 1, i1, j1) > 0; j1++)
                prolong_line(r, share(r, 0, i0, j0) * share(r, 1, i1, j1),
                             r->covering + (j0 * r->cover[1] + j1) * r->cover[2] * r->reals,
                             fine + line * r->fine[2] * r->reals);
    }
    return HTLR_OK;
}
