#include "parallel/redistribution.h"

#include <stdlib.h>
#include <string.h>

#include "base/numbers.h"
#include "parallel/collective.h"
#include "parallel/exchange.h"
#include "parallel/route.h"

/* Runs are cut at this length, so that threads can share them. */
enum { LONGEST_RUN = 1 << 15 };

/* The two arrangements, and the two buffers of values that travel. */
enum { OWN, WANTED };

/* A run of values that lies at at[OWN] and at at[WANTED]. Where one of the two arrays is another
 * rank's, `peer`, a plan holds the place in its buffer instead. */
typedef struct htlr_wish {
    int64_t at[2];
    int32_t length, peer;
} run;

typedef struct run_list {
    int64_t count, values;
    run *runs;
} run_list;

struct htlr_redistribution {
    htlr_placement placement; /* a copy, for its rank and its threads */
    int64_t sizes[2];
    bool identity;
    run_list local, remote[2];
    double *buffers[2];
    htlr_graph *graph;
    htlr_exchange *exchange; /* from the owners to those who want */
    htlr_arena arena;
};

static void add_run(htlr_wishes *wishes, int64_t place, int64_t length) {
    run *last = wishes->count ? &wishes->runs[wishes->count - 1] : NULL;
    if (last && last->peer == wishes->owner && last->at[OWN] + last->length == place &&
        last->length + length <= LONGEST_RUN) {
        last->length += (int32_t)length;
    } else {
        run *runs = htlr_arena_grow(&wishes->arena, wishes->runs, wishes->count + 1, sizeof *runs);
        if (!runs)
            return;
        runs[wishes->count++] = (run){{place, wishes->values}, (int32_t)length, wishes->owner};
        wishes->runs = runs;
    }
    wishes->values += length;
}

void htlr_wish_line(htlr_wishes *wishes, htlr_index first, int64_t length) {
    const int64_t *cells = wishes->partition->cells;
    while (length > 0 && wishes->arena.status == HTLR_OK) {
        for (int axis = 0; axis < HTLR_AXES; axis++)
            if (first.at[axis] < 0 || first.at[axis] >= cells[axis])
                first.at[axis] -= htlr_floor_div(first.at[axis], cells[axis]) * cells[axis];
        if (!htlr_region_holds(&wishes->subdomain, first)) {
            wishes->owner = htlr_partition_owner(wishes->partition, first);
            wishes->subdomain = htlr_partition_subdomain(wishes->partition, wishes->owner);
        }
        const int64_t step =
            htlr_min(htlr_min(length, LONGEST_RUN), wishes->subdomain.upper[2] - first.at[2]);
        add_run(wishes, htlr_region_place(&wishes->subdomain, first) * wishes->width,
                step * wishes->width);
        first.at[2] += step;
        length -= step;
    }
}

void htlr_wish_region(htlr_wishes *wishes, const htlr_region *region) {
    const int64_t line = htlr_region_side(region, 2);
    for (int64_t place = 0; place < htlr_region_size(region); place += line)
        htlr_wish_line(wishes, htlr_region_index(region, place), line);
}

static int by_peer(const void *a, const void *b) {
    const run *first = a, *second = b;
    if (first->peer != second->peer)
        return first->peer < second->peer ? -1 : 1;
    return (first->at[WANTED] > second->at[WANTED]) - (first->at[WANTED] < second->at[WANTED]);
}

/* Deals the wishes to the plan's lists. `owners` gets the peer of each remote one. */
static htlr_status sort_wishes(htlr_redistribution *plan, htlr_wishes *wishes, int **owners) {
    run_list *local = &plan->local, *remote = &plan->remote[WANTED];
    int64_t kept = 0;
    for (int64_t i = 0; i < wishes->count; i++)
        kept += wishes->runs[i].peer == plan->placement.rank;
    local->runs = HTLR_TAKE(&plan->arena, kept, run);
    remote->runs = HTLR_TAKE(&plan->arena, wishes->count - kept, run);
    *owners = HTLR_TAKE(&wishes->arena, wishes->count - kept, int);
    HTLR_TRY(wishes->arena.status);
    HTLR_TRY(plan->arena.status);

    plan->identity = wishes->values == plan->sizes[OWN];
    for (int64_t i = 0; i < wishes->count; i++) {
        const run *wish = &wishes->runs[i];
        run_list *list = wish->peer == plan->placement.rank ? local : remote;
        list->runs[list->count++] = *wish;
        local->values += list == local ? wish->length : 0;
        plan->identity = plan->identity && list == local && wish->at[OWN] == wish->at[WANTED];
    }
    qsort(remote->runs, remote->count, sizeof(run), by_peer);
    for (int64_t i = 0; i < remote->count; i++)
        (*owners)[i] = remote->runs[i].peer;
    return HTLR_OK;
}

static htlr_status tell_owners(htlr_redistribution *plan, MPI_Comm comm, htlr_wishes *wishes) {
    int *owners = NULL;
    htlr_routed asked = {0};
    HTLR_TRY(htlr_agree(comm, sort_wishes(plan, wishes, &owners)));
    HTLR_TRY(htlr_route_items(comm, plan->remote[WANTED].count, owners, plan->remote[WANTED].runs,
                              sizeof(run), &plan->arena, &asked));
    plan->remote[OWN] = (run_list){.count = asked.count, .runs = asked.items};
    for (int64_t i = 0; i < asked.count; i++)
        plan->remote[OWN].runs[i].peer = asked.sources[i];
    htlr_arena_drop(&plan->arena, asked.sources);

    int identity = plan->identity;
    HTLR_TRY(htlr_mpi(MPI_Allreduce(MPI_IN_PLACE, &identity, 1, MPI_INT, MPI_MIN, comm)));
    plan->identity = identity;
    return HTLR_OK;
}

/* Gives the remote runs their places in the buffers, and counts the values for each peer. */
static int list_peers(htlr_redistribution *plan, int ranks, int *peers, int64_t *counts[2]) {
    int count = 0;
    int64_t next[2] = {0, 0};
    for (int rank = 0; rank < ranks; rank++) {
        for (int side = 0; side < 2; side++) {
            run_list *list = &plan->remote[side];
            for (; next[side] < list->count && list->runs[next[side]].peer == rank; next[side]++) {
                run *travelling = &list->runs[next[side]];
                travelling->at[!side] = list->values;
                list->values += travelling->length;
                counts[side][count] += travelling->length;
            }
        }
        if (counts[OWN][count] || counts[WANTED][count])
            peers[count++] = rank;
    }
    return count;
}

static htlr_status connect_peers(htlr_redistribution *plan, const htlr_placement *placement,
                                 htlr_arena *scratch) {
    int *peers = HTLR_TAKE(scratch, placement->ranks, int);
    int64_t *counts[2] = {HTLR_TAKE(scratch, placement->ranks, int64_t),
                          HTLR_TAKE(scratch, placement->ranks, int64_t)};
    HTLR_TRY(htlr_agree(placement->comm, scratch->status));
    const int count = list_peers(plan, placement->ranks, peers, counts);
    for (int side = 0; side < 2; side++)
        plan->buffers[side] = HTLR_TAKE(&plan->arena, plan->remote[side].values, double);
    HTLR_TRY(htlr_agree(placement->comm, plan->arena.status));
    if (placement->ranks == 1 || plan->identity)
        return HTLR_OK;
    HTLR_TRY(htlr_graph_create(placement->comm, count, peers, &plan->graph));
    return htlr_exchange_create(plan->graph, counts[OWN], counts[WANTED], 1, &plan->exchange);
}

htlr_status htlr_redistribution_create(const htlr_placement *placement, htlr_wishes *wishes,
                                       htlr_redistribution **plan) {
    const htlr_region subdomain = htlr_partition_subdomain(wishes->partition, placement->rank);
    htlr_redistribution *made = calloc(1, sizeof *made);
    htlr_status status =
        htlr_agree(placement->comm, made ? HTLR_OK : HTLR_FAIL(HTLR_ERROR_MEMORY, "out of memory"));
    if (status == HTLR_OK) {
        *made = (htlr_redistribution){
            .placement = *placement,
            .sizes = {htlr_region_size(&subdomain) * wishes->width, wishes->values}};
        status = tell_owners(made, placement->comm, wishes);
    }
    if (status == HTLR_OK)
        status = connect_peers(made, placement, &wishes->arena);
    if (status != HTLR_OK)
        htlr_redistribution_destroy(made);
    htlr_arena_release(&wishes->arena);
    *plan = status == HTLR_OK ? made : NULL;
    return status;
}

void htlr_redistribution_destroy(htlr_redistribution *plan) {
    if (!plan)
        return;
    htlr_exchange_destroy(plan->exchange);
    htlr_graph_destroy(plan->graph);
    htlr_arena_release(&plan->arena);
    free(plan);
}

bool htlr_redistribution_is_identity(const htlr_redistribution *plan) {
    return plan->identity;
}

void htlr_redistribution_bytes(const htlr_redistribution *plan, int64_t *kept, int64_t *workspace) {
    *workspace = (plan->remote[OWN].values + plan->remote[WANTED].values) * (int64_t)sizeof(double);
    *kept = plan->arena.bytes - *workspace;
}

static int by_own_place(const void *a, const void *b) {
    const run *first = a, *second = b;
    if (first->at[OWN] != second->at[OWN])
        return first->at[OWN] < second->at[OWN] ? -1 : 1;
    return by_peer(a, b);
}

htlr_status htlr_redistribution_find_flaw(const htlr_redistribution *plan, htlr_flaw *flaw) {
    const run_list *local = &plan->local, *served = &plan->remote[OWN];
    const int64_t count = local->count + served->count;
    htlr_arena arena = {0};
    run *runs = HTLR_TAKE(&arena, count, run);
    if (!runs)
        return HTLR_ERROR_MEMORY;
    memcpy(runs, local->runs, local->count * sizeof *runs);
    memcpy(runs + local->count, served->runs, served->count * sizeof *runs);
    qsort(runs, count, sizeof *runs, by_own_place);

    int64_t i = 0, covered = 0;
    while (i < count && runs[i].at[OWN] == covered)
        covered += runs[i++].length;
    if (i < count && runs[i].at[OWN] < covered)
        *flaw = (htlr_flaw){HTLR_OVERLAP, runs[i].at[OWN], {runs[i - 1].peer, runs[i].peer}};
    else
        *flaw = (htlr_flaw){covered < plan->sizes[OWN] ? HTLR_GAP : HTLR_NO_FLAW, covered, {0, 0}};
    htlr_arena_release(&arena);
    return HTLR_OK;
}

/* From the places of `side` to those of the other. Runs that are added may overlap. */
static void copy_runs(const run_list *list, const htlr_placement *placement, int side, bool add,
                      const double *from, double *to) {
#pragma omp parallel for num_threads(add ? 1 : htlr_team_for_stream(placement, 2.0 * list->values))
    for (int64_t r = 0; r < list->count; r++) {
        const double *restrict in = from + list->runs[r].at[side];
        double *restrict out = to + list->runs[r].at[!side];
        const int length = list->runs[r].length;
        if (add)
            for (int i = 0; i < length; i++)
                out[i] += in[i];
        else if (length == 1)
            *out = *in;
        else
            memcpy(out, in, length * sizeof *in);
    }
}

/* A channel at a time, so that the buffers stay within one vector each. */
static htlr_status move(htlr_redistribution *plan, int side, int channels, bool add,
                        const double *from, double *to) {
    for (int channel = 0; channel < channels; channel++) {
        const double *in = plan->sizes[side] ? from + channel * plan->sizes[side] : from;
        double *out = plan->sizes[!side] ? to + channel * plan->sizes[!side] : to;
        copy_runs(&plan->remote[side], &plan->placement, side, false, in, plan->buffers[side]);
        if (plan->exchange)
            HTLR_TRY(htlr_exchange_begin(plan->exchange, side == WANTED, 1, plan->buffers[side],
                                         plan->buffers[!side]));
        copy_runs(&plan->local, &plan->placement, side, add, in, out);
        if (plan->exchange)
            HTLR_TRY(htlr_exchange_finish(plan->exchange));
        copy_runs(&plan->remote[!side], &plan->placement, side, add, plan->buffers[!side], out);
    }
    return HTLR_OK;
}

htlr_status htlr_redistribution_fetch(htlr_redistribution *plan, int channels, const double *own,
                                      double *wanted) {
    return move(plan, OWN, channels, false, own, wanted);
}

htlr_status htlr_redistribution_put(htlr_redistribution *plan, int channels, bool add,
                                    const double *wanted, double *own) {
    return move(plan, WANTED, channels, add, wanted, own);
}
