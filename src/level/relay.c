#include "level/relay.h"

#include "parallel/collective.h"

htlr_region htlr_needed(const htlr_need *need, const htlr_region *subdomain) {
    const htlr_region own = htlr_tree_owned(need->tree, need->level - need->lineage, subdomain);
    return need->lineage ? htlr_tree_children(need->tree, need->level - 1, &own)
                         : htlr_region_widen(&own, need->reach);
}

typedef struct search {
    const htlr_need *need;
    int rank;
    htlr_region owned, needed;
    htlr_relay *relay;
} search;

/* Counts the leg, and records it once there is room. */
static void consider_peer(void *context, int peer, const htlr_region *subdomain) {
    const search *s = context;
    const htlr_region theirs = htlr_tree_owned(s->need->tree, s->need->level, subdomain);
    const htlr_region wanted = htlr_needed(s->need, subdomain);
    const htlr_leg leg = {peer, htlr_region_intersect(&s->owned, &wanted),
                          htlr_region_intersect(&theirs, &s->needed)};
    const int64_t sent = htlr_region_size(&leg.sent), received = htlr_region_size(&leg.received);
    if (peer == s->rank || (!sent && !received))
        return;
    if (s->relay->legs)
        s->relay->legs[s->relay->count] = leg;
    s->relay->count++;
    s->relay->sent += sent;
    s->relay->received += received;
}

htlr_status htlr_relay_find(const htlr_need *need, const htlr_partition *partition, int rank,
                            htlr_arena *arena, htlr_relay *relay) {
    const htlr_region subdomain = htlr_partition_subdomain(partition, rank);
    search s = {need, rank, htlr_tree_owned(need->tree, need->level, &subdomain),
                htlr_needed(need, &subdomain), relay};
    /* A peer holds the first cell of a needed cluster, of a neighbour, or of a parent. */
    const htlr_region both = htlr_region_hull(&s.owned, &s.needed);
    const htlr_region around = htlr_region_widen(&both, (int64_t[]){1, 1, 1});
    const htlr_region cells = htlr_tree_cells(need->tree, need->level, &around);
    *relay = (htlr_relay){0};
    htlr_partition_visit(partition, &cells, consider_peer, &s);
    *relay = (htlr_relay){.rows = need->rows, .legs = HTLR_TAKE(arena, relay->count, htlr_leg)};
    if (relay->legs)
        htlr_partition_visit(partition, &cells, consider_peer, &s);
    return arena->status;
}

htlr_status htlr_relay_connect(htlr_relay *relay, MPI_Comm comm, htlr_graph *graph, int peer_count,
                               const int *peers, int max_width) {
    htlr_arena arena = {0};
    int64_t *sent = HTLR_TAKE(&arena, 2 * (int64_t)peer_count, int64_t);
    htlr_status status = htlr_agree(comm, sent ? HTLR_OK : HTLR_ERROR_MEMORY);
    if (status == HTLR_OK) {
        int64_t *received = sent + peer_count;
        for (int i = 0, leg = 0; i < peer_count && leg < relay->count; i++)
            if (peers[i] == relay->legs[leg].peer) {
                sent[i] = relay->rows * htlr_region_size(&relay->legs[leg].sent);
                received[i] = relay->rows * htlr_region_size(&relay->legs[leg++].received);
            }
        status = htlr_exchange_create(graph, sent, received, max_width, &relay->exchange);
    }
    htlr_arena_release(&arena);
    return status;
}

typedef enum movement { PACK, UNPACK, UNPACK_ADDING } movement;

/* Returns the buffer's next position. */
static double *move_region(const htlr_array *array, int channels, const htlr_region *region,
                           movement move, double *buffer) {
    htlr_index index = htlr_region_index(region, 0);
    for (bool more = htlr_region_size(region); more; more = htlr_region_advance(region, &index))
        for (int channel = 0; channel < channels; channel++, buffer += array->rows) {
            const int64_t place = htlr_place(&array->numbering, index), stride = array->row_stride;
            double *values = array->data + htlr_array_offset(array, place, channel);
            for (int row = 0; row < array->rows; row++)
                if (move == PACK)
                    buffer[row] = values[row * stride];
                else if (move == UNPACK)
                    values[row * stride] = buffer[row];
                else
                    values[row * stride] += buffer[row];
        }
    return buffer;
}

htlr_status htlr_relay_begin(const htlr_relay *relay, htlr_direction direction,
                             const htlr_array *array, int channels) {
    const bool reverse = direction != HTLR_TO_USERS;
    double *next = relay->outgoing;
    if (!relay->exchange)
        return HTLR_OK;
    for (const htlr_leg *leg = relay->legs; leg < relay->legs + relay->count; leg++)
        next = move_region(array, channels, reverse ? &leg->received : &leg->sent, PACK, next);
    return htlr_exchange_begin(relay->exchange, reverse, channels * (array->rows / relay->rows),
                               relay->outgoing, relay->incoming);
}

htlr_status htlr_relay_finish(const htlr_relay *relay, htlr_direction direction,
                              const htlr_array *array, int channels) {
    double *next = relay->incoming;
    if (!relay->exchange)
        return HTLR_OK;
    HTLR_TRY(htlr_exchange_finish(relay->exchange));
    for (const htlr_leg *leg = relay->legs; leg < relay->legs + relay->count; leg++)
        next =
            move_region(array, channels, direction == HTLR_TO_USERS ? &leg->received : &leg->sent,
                        direction == HTLR_ADD_TO_OWNERS ? UNPACK_ADDING : UNPACK, next);
    return HTLR_OK;
}
