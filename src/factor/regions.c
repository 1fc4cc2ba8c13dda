#include "factor/regions.h"

#include <math.h>

#include "base/numbers.h"
#include "parallel/collective.h"

/* A rank's share is then right to about 5%. */
enum { SAMPLES_A_RANK = 400, SEED = 0x4e61 };

static const double ROUNDING = 1e-9;

typedef struct htlr_region_cut {
    htlr_node node; /* the first beyond it */
    int axis;
} cut;

static void bisect(cut *cuts, int low, int high, htlr_node *sample, int64_t count) {
    const int middle = low + (high - low) / 2;
    if (middle == low)
        return;
    const int64_t at = count * (middle - low) / (high - low);
    cuts[middle].axis = htlr_split_nodes(sample, count, at);
    cuts[middle].node = count ? sample[at] : (htlr_node){.x = {INFINITY, INFINITY, INFINITY}};
    bisect(cuts, low, middle, sample, at);
    bisect(cuts, middle, high, sample + at, count - at);
}

static htlr_status cut_sample(const htlr_placement *placement, double chance, int64_t count,
                              const htlr_node *nodes, htlr_arena *scratch, cut *cuts) {
    const int ranks = placement->ranks;
    int *bytes = HTLR_TAKE(scratch, ranks, int), *starts = HTLR_TAKE(scratch, ranks + 1, int);
    int own = 0;
    for (int64_t i = 0; i < count; i++)
        own += htlr_random_uniform(SEED, nodes[i].index) < chance ? sizeof *nodes : 0;
    HTLR_TRY(htlr_agree(placement->comm, cuts ? scratch->status : HTLR_ERROR_MEMORY));
    HTLR_TRY(htlr_mpi(MPI_Allgather(&own, 1, MPI_INT, bytes, 1, MPI_INT, placement->comm)));
    for (int rank = 0; rank < ranks; rank++)
        starts[rank + 1] = starts[rank] + bytes[rank];
    const int64_t size = (int64_t)(starts[ranks] / sizeof *nodes);
    htlr_node *sample = HTLR_TAKE(scratch, size, htlr_node);
    HTLR_TRY(htlr_agree(placement->comm, scratch->status));
    htlr_node *next = sample + starts[placement->rank] / sizeof *nodes;
    for (int64_t i = 0; i < count; i++)
        if (htlr_random_uniform(SEED, nodes[i].index) < chance)
            *next++ = nodes[i];
    HTLR_TRY(htlr_mpi(MPI_Allgatherv(MPI_IN_PLACE, 0, MPI_BYTE, sample, bytes, starts, MPI_BYTE,
                                     placement->comm)));
    bisect(cuts, 0, ranks, sample, size);
    return HTLR_OK;
}

htlr_status htlr_regions_create(const htlr_placement *placement, int64_t total, int64_t count,
                                const htlr_node *nodes, htlr_arena *arena, htlr_regions *regions) {
    htlr_arena scratch = {0};
    /* MPI counts the sample's bytes in an int. */
    const double samples = fmin((double)SAMPLES_A_RANK * placement->ranks, 1e9 / sizeof *nodes);
    *regions = (htlr_regions){placement->ranks, HTLR_TAKE(arena, placement->ranks, cut)};
    const htlr_status status =
        cut_sample(placement, samples / (double)total, count, nodes, &scratch, regions->cuts);
    htlr_arena_release(&scratch);
    return status;
}

int htlr_region_owner(const htlr_regions *regions, const htlr_node *node) {
    int low = 0;
    for (int high = regions->ranks; high - low > 1;) {
        const int middle = low + (high - low) / 2;
        if (htlr_lies_before(node, &regions->cuts[middle].node, regions->cuts[middle].axis))
            high = middle;
        else
            low = middle;
    }
    return low;
}

typedef struct ball {
    const htlr_metric *metric;
    const double *x;
    double reach;
    int except, count, *ranks;
} ball;

static void visit(const cut *cuts, int low, int high, ball *b) {
    const int middle = low + (high - low) / 2;
    if (middle == low) {
        if (low != b->except && b->ranks)
            b->ranks[b->count] = low;
        b->count += low != b->except;
        return;
    }
    /* The other side is across the cut, or round through a face of a periodic box. */
    const int axis = cuts[middle].axis;
    const double beyond = b->x[axis] - cuts[middle].node.x[axis], period = b->metric->periods[axis],
                 within = b->x[axis] - b->metric->lower[axis];
    double gap = fabs(beyond);
    if (isfinite(period))
        gap = fmin(gap, fmax(0, (beyond > 0 ? period - within : within) - ROUNDING * period));
    if (beyond <= 0 || gap * gap <= b->reach)
        visit(cuts, low, middle, b);
    if (beyond >= 0 || gap * gap <= b->reach)
        visit(cuts, middle, high, b);
}

int htlr_regions_near(const htlr_regions *regions, const htlr_metric *metric, const double *x,
                      double reach, int except, int *ranks) {
    ball b = {.metric = metric, .x = x, .reach = reach, .except = except};
    b.ranks = ranks;
    visit(regions->cuts, 0, regions->ranks, &b);
    return b.count;
}
