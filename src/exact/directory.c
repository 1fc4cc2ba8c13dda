#include "exact/directory.h"

#include <stdlib.h>

#include "base/numbers.h"
#include "parallel/collective.h"
#include "parallel/route.h"

enum { CHUNK = 1024 };

/* `length` consecutive global indices from `index`, which `rank` holds from `place` on. */
typedef struct htlr_directory_run {
    int64_t index, place, length;
    int rank;
} directory_run;

typedef struct enquiry {
    htlr_site site;
    int64_t slot, place; /* in the asker's array, and among the holder's unknowns */
    int asker;
} enquiry;

static int64_t block_size(const htlr_operator *op, bool targets) {
    return htlr_ceil_div((targets ? op->targets : op->unknowns)->global_size, op->placement.ranks);
}

/* Returns how many runs there are, and writes them unless `runs` is NULL. */
static int64_t list_runs(const htlr_operator *op, bool targets, directory_run *runs, int *keepers) {
    const htlr_unknowns *unknowns = targets ? op->targets : op->unknowns;
    const int64_t size = unknowns->local_size, block = block_size(op, targets);
    int64_t count = 0, expected = -1, limit = 0, indices[CHUNK];
    for (int64_t place = 0; place < size; place++) {
        if (place % CHUNK == 0)
            unknowns->indices(unknowns, place, htlr_min(CHUNK, size - place), indices);
        const int64_t index = indices[place % CHUNK];
        if (index != expected || index == limit) {
            limit = (index / block + 1) * block;
            if (runs) {
                runs[count] = (directory_run){index, place, 0, op->placement.rank};
                keepers[count] = (int)(index / block);
            }
            count++;
        }
        if (runs)
            runs[count - 1].length++;
        expected = index + 1;
    }
    return count;
}

static int by_index(const void *a, const void *b) {
    const directory_run *first = a, *second = b;
    return (first->index > second->index) - (first->index < second->index);
}

static htlr_status make_directory(htlr_operator *op, bool targets, htlr_arena *scratch) {
    const int64_t count = list_runs(op, targets, NULL, NULL);
    directory_run *runs = HTLR_TAKE(scratch, count, directory_run);
    int *keepers = HTLR_TAKE(scratch, count, int);
    htlr_routed arrived;
    HTLR_TRY(htlr_agree(op->placement.comm, scratch->status));
    list_runs(op, targets, runs, keepers);
    HTLR_TRY(htlr_route_items(op->placement.comm, count, keepers, runs, sizeof *runs, &op->arena,
                              &arrived));
    htlr_arena_drop(&op->arena, arrived.sources);
    qsort(arrived.items, arrived.count, sizeof *runs, by_index);
    op->directories[targets] = arrived.items;
    op->directory_counts[targets] = arrived.count;
    return HTLR_OK;
}

static const directory_run *look_up(const htlr_operator *op, const htlr_site *site) {
    const directory_run *runs = op->directories[site->target];
    int64_t lower = 0, upper = op->directory_counts[site->target];
    while (upper - lower > 1) {
        const int64_t middle = (lower + upper) / 2;
        *(runs[middle].index <= site->index ? &lower : &upper) = middle;
    }
    return &runs[lower];
}

/* Sends the enquiries on to their `sources`, which the caller has readdressed. */
static htlr_status forward(const htlr_operator *op, htlr_arena *scratch, htlr_routed *post) {
    const htlr_routed sent = *post;
    const htlr_status status = htlr_route_items(op->placement.comm, sent.count, sent.sources,
                                                sent.items, sizeof(enquiry), scratch, post);
    htlr_arena_drop(scratch, sent.items);
    htlr_arena_drop(scratch, sent.sources);
    return status;
}

static htlr_status answer(htlr_operator *op, const htlr_routed *post) {
    enquiry *asked = post->items;
    for (int64_t i = 0; i < post->count; i++) {
        HTLR_TRY(htlr_complete_site(op, asked[i].place, &asked[i].site));
        post->sources[i] = asked[i].asker;
    }
    return HTLR_OK;
}

static htlr_status enquire(htlr_operator *op, htlr_arena *scratch, int64_t count,
                           htlr_site *sites) {
    enquiry *asked = HTLR_TAKE(scratch, count, enquiry);
    htlr_routed post = {count, asked, HTLR_TAKE(scratch, count, int)};
    HTLR_TRY(htlr_agree(op->placement.comm, scratch->status));
    for (int64_t i = 0; i < count; i++) {
        asked[i] = (enquiry){.site = sites[i], .slot = i, .asker = op->placement.rank};
        post.sources[i] = (int)(sites[i].index / block_size(op, sites[i].target));
    }
    HTLR_TRY(forward(op, scratch, &post));

    asked = post.items;
    for (int64_t i = 0; i < post.count; i++) {
        const directory_run *run = look_up(op, &asked[i].site);
        asked[i].place = run->place + asked[i].site.index - run->index;
        post.sources[i] = run->rank;
    }
    HTLR_TRY(forward(op, scratch, &post));

    HTLR_TRY(htlr_agree(op->placement.comm, answer(op, &post)));
    HTLR_TRY(forward(op, scratch, &post));
    asked = post.items;
    for (int64_t i = 0; i < post.count; i++)
        sites[asked[i].slot] = asked[i].site;
    return HTLR_OK;
}

htlr_status htlr_exact_fetch_sites(htlr_operator *op, int64_t count, htlr_site *sites) {
    htlr_arena scratch = {0};
    htlr_status status = HTLR_OK;
    for (int targets = 0; targets <= htlr_has_targets(op) && status == HTLR_OK; targets++)
        status = op->directories[targets] ? HTLR_OK : make_directory(op, targets, &scratch);
    if (status == HTLR_OK)
        status = enquire(op, &scratch, count, sites);
    htlr_arena_release(&scratch);
    return status;
}
