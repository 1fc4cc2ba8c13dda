/* Exchanges, routed records and redistributions: whole, and cut up by a lowered int limit. */
#include "parallel/exchange.h"
#include "parallel/message.h"
#include "parallel/redistribution.h"
#include "parallel/route.h"
#include "support/harness.h"

enum { MOST_RANKS = 16, ROOM = 4096, WIDTH = 3 };

static const int LIMITS[] = {0, 20};

/* Some pairs exchange nothing, and rank 2 has no peer. */
static int64_t items_between(int from, int to) {
    return from == 2 || to == 2 ? 0 : (3 * from + 5 * to) % 7;
}

static void check_exchange(htlr_exchange *exchange, bool reverse, int count, const int *peers) {
    double sent[ROOM], received[ROOM], *next = sent;
    const int rank = world_rank();
    for (int p = 0; p < count; p++)
        for (int i = 0;
             i < WIDTH * (reverse ? items_between(peers[p], rank) : items_between(rank, peers[p]));
             i++)
            *next++ = 10000 * rank + 100 * peers[p] + i;
    assert_ok(htlr_exchange_begin(exchange, reverse, WIDTH, sent, received));
    assert_ok(htlr_exchange_finish(exchange));
    next = received;
    for (int p = 0; p < count; p++)
        for (int i = 0;
             i < WIDTH * (reverse ? items_between(rank, peers[p]) : items_between(peers[p], rank));
             i++)
            assert_true(*next++ == 10000 * peers[p] + 100 * rank + i);
}

static void neighbours_get_their_items(void **state) {
    const int rank = world_rank();
    int peers[MOST_RANKS], count = 0;
    int64_t sent[MOST_RANKS], received[MOST_RANKS];
    (void)state;
    for (int peer = 0; peer < world_size() && rank != 2; peer++)
        if (peer != rank && peer != 2) {
            sent[count] = items_between(rank, peer);
            received[count] = items_between(peer, rank);
            peers[count++] = peer;
        }
    for (int i = 0; i < 2; i++) {
        htlr_graph *graph = NULL;
        htlr_exchange *exchange = NULL;
        htlr_set_message_limit(LIMITS[i]);
        assert_ok(htlr_graph_create(MPI_COMM_WORLD, count, peers, &graph));
        assert_ok(htlr_exchange_create(graph, sent, received, WIDTH, &exchange));
        check_exchange(exchange, false, count, peers);
        check_exchange(exchange, true, count, peers);
        htlr_exchange_destroy(exchange);
        htlr_graph_destroy(graph);
    }
}

static void records_arrive_by_source_and_in_order(void **state) {
    enum { EACH = 50 };
    int ranks[EACH], records[EACH][3] = {{0}};
    (void)state;
    for (int i = 0; i < EACH; i++) {
        ranks[i] = (i * i + world_rank()) % world_size();
        records[i][0] = world_rank();
        records[i][2] = i;
    }
    for (int l = 0; l < 2; l++) {
        htlr_arena arena = {0};
        htlr_routed arrived;
        int64_t seen = 0;
        htlr_set_message_limit(LIMITS[l]);
        assert_ok(htlr_route_items(MPI_COMM_WORLD, world_rank() == 1 ? 0 : EACH, ranks, records,
                                   sizeof *records, &arena, &arrived));
        const int *got = arrived.items;
        for (int source = 0; source < world_size(); source++)
            for (int i = 0; i < EACH && source != 1; i++)
                if ((i * i + source) % world_size() == world_rank()) {
                    assert_int_equal(arrived.sources[seen], source);
                    assert_int_equal(got[3 * seen], source);
                    assert_int_equal(got[3 * seen++ + 2], i);
                }
        assert_int_equal(arrived.count, seen);
        htlr_arena_release(&arena);
    }
}

static htlr_region halo_of(const htlr_partition *partition, int rank) {
    const htlr_region grid = htlr_region_of(partition->cells);
    const htlr_region own = htlr_partition_subdomain(partition, rank);
    const htlr_region wide = htlr_region_widen(&own, (int64_t[]){1, 5, 2});
    return htlr_region_intersect(&wide, &grid);
}

static void halos_are_fetched_and_added_back(void **state) {
    htlr_placement placement;
    (void)state;
    assert_ok(htlr_placement_create(MPI_COMM_WORLD, 1, &placement));
    const htlr_partition partition = {.ranks = placement.ranks, {3, 7, 9}, {4, 4, 4}};
    const htlr_region grid = htlr_region_of(partition.cells);
    const htlr_region own = htlr_partition_subdomain(&partition, placement.rank);
    const htlr_region halo = halo_of(&partition, placement.rank);
    for (int l = 0; l < 2; l++) {
        double values[ROOM], wanted[ROOM];
        htlr_redistribution *plan = NULL;
        htlr_wishes wishes = {.partition = &partition, .width = 1};
        htlr_set_message_limit(LIMITS[l]);
        htlr_wish_region(&wishes, &halo);
        assert_ok(htlr_redistribution_create(&placement, &wishes, &plan));
        assert_int_equal(htlr_redistribution_is_identity(plan), placement.ranks == 1);
        for (int64_t i = 0; i < htlr_region_size(&own); i++)
            values[i] = (double)htlr_region_place(&grid, htlr_region_index(&own, i));
        assert_ok(htlr_redistribution_fetch(plan, 1, values, wanted));
        for (int64_t i = 0; i < htlr_region_size(&halo); i++)
            assert_true(wanted[i] == (double)htlr_region_place(&grid, htlr_region_index(&halo, i)));

        assert_ok(htlr_redistribution_put(plan, 1, true, wanted, values));
        for (int64_t i = 0; i < htlr_region_size(&own); i++) {
            const htlr_index cell = htlr_region_index(&own, i);
            int64_t copies = 1;
            for (int rank = 0; rank < placement.ranks; rank++) {
                const htlr_region theirs = halo_of(&partition, rank);
                copies += htlr_region_holds(&theirs, cell);
            }
            assert_true(values[i] == (double)(copies * htlr_region_place(&grid, cell)));
        }
        htlr_redistribution_destroy(plan);
    }
    htlr_placement_destroy(&placement);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(neighbours_get_their_items),
        cmocka_unit_test(records_arrive_by_source_and_in_order),
        cmocka_unit_test(halos_are_fetched_and_added_back),
    };
    return RUN_ON_ALL_RANKS(tests);
}
