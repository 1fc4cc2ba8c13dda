/* An enquiry goes to the rank that keeps its index's block, on to the row's home, and back. */
#include "exact/near.h"

#include <stdlib.h>
#include <string.h>

#include "base/numbers.h"
#include "parallel/collective.h"
#include "parallel/route.h"

typedef struct htlr_home {
    int64_t index;
    int32_t rank, row;
} home;

/* A pair as it travels, and as the asker keeps it. */
typedef struct record {
    int64_t partner;
    double blocks[];
} record;

/* A row is a record whose `partner` is its index and whose first number is its length, and then
 * that many records. */
typedef struct htlr_near_row near_row;

static size_t record_size(const htlr_pair_correction *c) {
    return sizeof(record) +
           sizeof(double) * htlr_planes(c->shape) * htlr_pair_blocks(c->pairs.form);
}

static record *record_at(const void *records, size_t size, int64_t i) {
    return (record *)((const char *)records + size * (size_t)i);
}

static int64_t block_size(const htlr_operator *op) {
    return htlr_ceil_div(op->targets->global_size, op->placement.ranks);
}

/* Collective, and first agrees on the state of `scratch`. */
static htlr_status send_to_keepers(const htlr_operator *op, int64_t count, const home *homes,
                                   htlr_arena *scratch, htlr_routed *arrived) {
    int *keepers = HTLR_TAKE(scratch, count, int);
    HTLR_TRY(htlr_agree(op->placement.comm, scratch->status));
    for (int64_t i = 0; i < count; i++)
        keepers[i] = (int)(homes[i].index / block_size(op));
    return htlr_route_items(op->placement.comm, count, keepers, homes, sizeof *homes, scratch,
                            arrived);
}

static htlr_status list_homes(htlr_operator *op, htlr_arena *scratch) {
    const htlr_near_pairs *pairs = &op->correction.pairs;
    home *own = HTLR_TAKE(scratch, pairs->rows, home);
    htlr_routed arrived;
    for (int32_t row = 0; row < pairs->rows && own; row++)
        own[row] = (home){pairs->members[pairs->owners[row]].index, op->placement.rank, row};
    HTLR_TRY(send_to_keepers(op, pairs->rows, own, scratch, &arrived));
    home *homes = HTLR_TAKE(&op->arena, block_size(op), home);
    HTLR_TRY(htlr_agree(op->placement.comm, homes ? HTLR_OK : HTLR_ERROR_MEMORY));
    for (const home *h = arrived.items; h < (const home *)arrived.items + arrived.count; h++)
        homes[h->index % block_size(op)] = *h;
    op->homes = homes;
    return HTLR_OK;
}

/* With separate targets, only they have rows. */
static bool has_row(const htlr_operator *op, const htlr_site *site) {
    return site->target == htlr_has_targets(op);
}

static int by_index(const void *a, const void *b) {
    const home *first = a, *second = b;
    return (first->index > second->index) - (first->index < second->index);
}

/* In an enquiry, `rank` is the asker. */
static int64_t list_enquiries(const htlr_operator *op, int64_t count, const htlr_site *sites,
                              home *asked) {
    int64_t listed = 0, distinct = 0;
    for (int64_t i = 0; i < count; i++)
        if (has_row(op, &sites[i]))
            asked[listed++] = (home){sites[i].index, op->placement.rank, 0};
    qsort(asked, listed, sizeof *asked, by_index);
    for (int64_t i = 0; i < listed; i++)
        if (!distinct || asked[i].index != asked[distinct - 1].index)
            asked[distinct++] = asked[i];
    return distinct;
}

static htlr_status answer(const htlr_operator *op, const htlr_routed *post, htlr_arena *scratch,
                          htlr_arena *arena, htlr_routed *answers) {
    const htlr_near_pairs *pairs = &op->correction.pairs;
    const size_t size = record_size(&op->correction), bytes = size - sizeof(record);
    const home *asked = post->items;
    int64_t count = 0;
    for (int64_t i = 0; i < post->count; i++)
        count += 1 + pairs->starts[asked[i].row + 1] - pairs->starts[asked[i].row];
    void *records = htlr_arena_take(scratch, count, size);
    int *askers = HTLR_TAKE(scratch, count, int);
    HTLR_TRY(htlr_agree(op->placement.comm, scratch->status));
    for (int64_t i = 0, n = 0; i < post->count; i++) {
        const int64_t first = pairs->starts[asked[i].row], end = pairs->starts[asked[i].row + 1];
        record *r = record_at(records, size, n);
        r->partner = asked[i].index;
        r->blocks[0] = (double)(end - first);
        askers[n++] = asked[i].rank;
        for (int64_t k = first; k < end; k++) {
            r = record_at(records, size, n);
            r->partner = pairs->members[pairs->partners[k]].index;
            memcpy(r->blocks, (const char *)pairs->blocks + bytes * (size_t)k, bytes);
            askers[n++] = asked[i].rank;
        }
    }
    return htlr_route_items(op->placement.comm, count, askers, records, size, arena, answers);
}

static htlr_status fetch(htlr_operator *op, int64_t count, htlr_site *sites, htlr_arena *scratch,
                         htlr_arena *arena) {
    const size_t size = record_size(&op->correction);
    htlr_routed kept, post, answers;
    if (!op->homes)
        HTLR_TRY(list_homes(op, scratch));
    home *asked = HTLR_TAKE(scratch, count, home);
    const int64_t distinct = asked ? list_enquiries(op, count, sites, asked) : 0;
    const near_row **rows = HTLR_TAKE(scratch, distinct, const near_row *);
    HTLR_TRY(send_to_keepers(op, distinct, asked, scratch, &kept));
    for (int64_t i = 0; i < kept.count; i++) {
        home *enquiry = (home *)kept.items + i;
        const home *found = &op->homes[enquiry->index % block_size(op)];
        enquiry->row = found->row;
        kept.sources[i] = found->rank;
    }
    HTLR_TRY(htlr_route_items(op->placement.comm, kept.count, kept.sources, kept.items,
                              sizeof(home), scratch, &post));
    HTLR_TRY(answer(op, &post, scratch, arena, &answers));
    htlr_arena_drop(arena, answers.sources);

    for (int64_t n = 0; n < answers.count;) {
        const record *r = record_at(answers.items, size, n);
        const home *h = bsearch(&(home){.index = r->partner}, asked, distinct, sizeof *h, by_index);
        rows[h - asked] = (const near_row *)r;
        n += 1 + (int64_t)r->blocks[0];
    }
    for (int64_t i = 0; i < count; i++) {
        const home *h =
            bsearch(&(home){.index = sites[i].index}, asked, distinct, sizeof *h, by_index);
        sites[i].near = has_row(op, &sites[i]) ? rows[h - asked] : NULL;
    }
    return HTLR_OK;
}

htlr_status htlr_exact_fetch_near(htlr_operator *op, int64_t count, htlr_site *sites,
                                  htlr_arena *arena) {
    htlr_arena scratch = {0};
    const htlr_status status =
        htlr_has_near_pairs(op) ? fetch(op, count, sites, &scratch, arena) : HTLR_OK;
    htlr_arena_release(&scratch);
    return status;
}

/* The blocks of the pair with this partner, or NULL. */
static const double *look_up(const near_row *row, size_t size, int64_t partner) {
    int64_t first = 0;
    for (int64_t length = row ? 1 + (int64_t)record_at(row, size, 0)->blocks[0] : 0; length > 1;
         length -= length / 2)
        first += record_at(row, size, first + length / 2)->partner <= partner ? length / 2 : 0;
    return first && record_at(row, size, first)->partner == partner
               ? record_at(row, size, first)->blocks
               : NULL;
}

void htlr_add_near(const htlr_operator *op, const htlr_site *row, const htlr_site *column,
                   double *value) {
    const htlr_pair_correction *c = &op->correction;
    htlr_block_shape shape = c->shape;
    const double *block = look_up(row->near, record_size(c), column->index);
    if (!block) {
        block = look_up(column->near, record_size(c), row->index);
        if (!block)
            return;
        block += c->pairs.form == HTLR_BOTH_WAYS ? htlr_planes(shape) : 0;
        shape.transposed = c->pairs.form == HTLR_MIRRORED;
    }
    for (int i = 0; i < shape.rows; i++)
        for (int j = 0; j < shape.columns; j++)
            for (int part = 0; part < shape.reals; part++)
                *value++ += block[htlr_number_at(shape, i, j) * shape.reals + part];
}
