#include "level/relay.h"

#include <assert.h>

#include "base/numbers.h"
#include "parallel/collective.h"

typedef struct search {
    const htlr_need *need;
    int rank;
    htlr_claim own;
    htlr_relay *relay;
} search;

/* Counts the leg, and records it once there is room. */
static void add_leg(const search *s, htlr_leg leg) {
    htlr_relay *relay = s->relay;
    const int64_t sent = htlr_region_size(&leg.sent), received = htlr_region_size(&leg.received);
    const bool loop = leg.peer == s->rank;
    htlr_leg *legs = loop ? relay->loops : relay->legs;
    int *count = loop ? &relay->loop_count : &relay->count;
    if (!sent && !received)
        return;
    if (legs)
        legs[*count] = leg;
    ++*count;
    relay->sent += loop ? 0 : sent;
    relay->received += loop ? 0 : received;
}

/* The turns around each ring that bring some of `owned` into `needed`. */
static htlr_region turns_of(const int64_t periods[HTLR_AXES], const htlr_region *owned,
                            const htlr_region *needed) {
    htlr_region turns = {.upper = {1, 1, 1}};
    for (int axis = 0; axis < HTLR_AXES; axis++)
        if (periods[axis]) {
            turns.lower[axis] =
                htlr_floor_div(needed->lower[axis] - owned->upper[axis], periods[axis]) + 1;
            turns.upper[axis] =
                htlr_ceil_div(needed->upper[axis] - owned->lower[axis], periods[axis]);
        }
    return turns;
}

static void consider_peer(void *context, int peer, const htlr_region *subdomain) {
    const search *s = context;
    const int64_t *periods = s->need->periods;
    const htlr_claim theirs = s->need->claim(s->need->context, subdomain);
    const htlr_region needed = htlr_region_hull(&s->own.needed, &theirs.needed);
    const htlr_region owned = htlr_region_hull(&s->own.owned, &theirs.owned);
    const htlr_region turns = turns_of(periods, &owned, &needed);
    for (int64_t i = 0; i < htlr_region_size(&turns); i++) {
        htlr_index shift = htlr_region_index(&turns, i);
        for (int axis = 0; axis < HTLR_AXES; axis++)
            shift.at[axis] *= periods[axis];
        const htlr_region wanted = htlr_region_moved(&theirs.needed, htlr_negated(shift));
        const htlr_region offered = htlr_region_moved(&theirs.owned, shift);
        if (peer != s->rank || !htlr_is_zero(shift))
            add_leg(s, (htlr_leg){peer, htlr_region_intersect(&s->own.owned, &wanted),
                                  htlr_region_intersect(&offered, &s->own.needed)});
    }
}

htlr_status htlr_relay_find(const htlr_need *need, const htlr_partition *partition, int rank,
                            htlr_arena *arena, htlr_relay *relay) {
    const htlr_region subdomain = htlr_partition_subdomain(partition, rank);
    search s = {need, rank, need->claim(need->context, &subdomain), relay};
    *relay = (htlr_relay){0};
    htlr_partition_visit(partition, &need->cells, consider_peer, &s);
    htlr_leg *legs = HTLR_TAKE(arena, relay->count + relay->loop_count, htlr_leg);
    if (!legs)
        return HTLR_ERROR_MEMORY;
    *relay = (htlr_relay){.rows = need->rows, .legs = legs, .loops = legs + relay->count};
    htlr_partition_visit(partition, &need->cells, consider_peer, &s);
    return arena->status;
}

htlr_status htlr_relay_connect(htlr_relay *relay, MPI_Comm comm, htlr_graph *graph, int peer_count,
                               const int *peers, int max_width) {
    htlr_arena arena = {0};
    int64_t *sent = HTLR_TAKE(&arena, 2 * (int64_t)peer_count, int64_t);
    htlr_status status = htlr_agree(comm, sent ? HTLR_OK : HTLR_ERROR_MEMORY);
    if (status == HTLR_OK) {
        int64_t *received = sent + peer_count;
        for (int i = 0, leg = 0; i < peer_count; i++)
            for (; leg < relay->count && peers[i] == relay->legs[leg].peer; leg++) {
                sent[i] += relay->rows * htlr_region_size(&relay->legs[leg].sent);
                received[i] += relay->rows * htlr_region_size(&relay->legs[leg].received);
            }
        status = htlr_exchange_create(graph, sent, received, max_width, &relay->exchange);
    }
    htlr_arena_release(&arena);
    return status;
}

int64_t htlr_relay_bind(htlr_relay *relay, int width, double *space) {
    const int64_t room = htlr_max(relay->sent, relay->received) * relay->rows * width;
    int64_t used = 0;
    relay->outgoing = htlr_carve(space, &used, room);
    relay->incoming = htlr_carve(space, &used, room);
    return used;
}

typedef enum movement { PACK, UNPACK, UNPACK_ADDING } movement;

static inline void move_run(movement move, int64_t count, double *restrict values, int64_t stride,
                            double *restrict buffer) {
    if (move == PACK)
        for (int64_t i = 0; i < count; i++)
            buffer[i] = values[i * stride];
    else if (move == UNPACK)
        for (int64_t i = 0; i < count; i++)
            values[i * stride] = buffer[i];
    else
        for (int64_t i = 0; i < count; i++)
            values[i * stride] += buffer[i];
}

/* A line at a time where the array has one row in lines, and otherwise an index at a time. Returns
 * the buffer's next position. */
static double *move_region(const htlr_array *array, int channels, const htlr_region *region,
                           movement move, double *buffer) {
    const bool by_lines = array->rows == 1 && htlr_array_has_lines(array);
    const int along = htlr_line_axis(array);
    const int64_t run = by_lines ? htlr_region_side(region, along) : array->rows;
    htlr_region starts = *region;
    if (!htlr_region_size(region))
        return buffer;
    if (by_lines)
        starts.upper[along] = starts.lower[along] + 1;
    htlr_index index = htlr_region_index(&starts, 0);
    do
        for (int channel = 0; channel < channels; channel++, buffer += run) {
            const int64_t place = htlr_place(&array->numbering, index);
            double *values = array->data + htlr_array_offset(array, place, channel);
            assert(place >= 0 && place < array->numbering.places);
            if (by_lines)
                move_run(move, run, values, 1, buffer);
            else
                move_run(move, run, values, array->row_stride, buffer);
        }
    while (htlr_region_advance(&starts, &index));
    return buffer;
}

static inline void run_between(htlr_direction direction, int64_t count, int64_t stride,
                               double *restrict own, double *restrict copy) {
    for (int64_t i = 0; direction == HTLR_TO_USERS && i < count; i++)
        copy[i * stride] = own[i * stride];
    for (int64_t i = 0; direction != HTLR_TO_USERS && i < count; i++)
        own[i * stride] =
            copy[i * stride] + (direction == HTLR_ADD_TO_OWNERS ? own[i * stride] : 0);
}

/* The lines of a loop are often short and far apart, so the next ones are fetched ahead. */
static void run_loop(const htlr_leg *loop, htlr_direction direction, const htlr_array *array,
                     int channel) {
    enum { AHEAD = 8 };
    const htlr_numbering *numbering = &array->numbering;
    const htlr_region *sent = &loop->sent;
    const int along = htlr_line_axis(array);
    const int64_t first = htlr_place(numbering, htlr_region_index(sent, 0)),
                  distance = htlr_place(numbering, htlr_region_index(&loop->received, 0)) - first,
                  length = htlr_region_side(sent, along), lines = htlr_region_side(sent, 3 - along),
                  step = numbering->strides[3 - along];
    const bool by_lines = array->rows == 1 && htlr_array_has_lines(array);
    double *data = array->data + channel * array->channel_stride;
    for (int64_t layer = 0; layer < htlr_region_side(sent, 0); layer++)
        for (int64_t line = 0; line < lines; line++) {
            const int64_t place = first + layer * numbering->strides[0] + line * step;
            assert(place + distance >= 0 && place + distance + length <= numbering->places);
            if (by_lines && line + AHEAD < lines) {
                __builtin_prefetch(data + place + AHEAD * step);
                __builtin_prefetch(data + place + AHEAD * step + distance, 1);
            }
            if (by_lines)
                run_between(direction, length, 1, data + place, data + place + distance);
            for (int64_t i = place; !by_lines && i < place + length; i++)
                run_between(direction, array->rows, array->row_stride,
                            data + htlr_array_offset(array, i, 0),
                            data + htlr_array_offset(array, i + distance, 0));
        }
}

htlr_status htlr_relay_begin(const htlr_relay *relay, htlr_direction direction,
                             const htlr_array *array, int channels) {
    const bool reverse = direction != HTLR_TO_USERS;
    double *next = relay->outgoing;
    for (int i = 0; i < relay->loop_count * channels; i++)
        run_loop(&relay->loops[i % relay->loop_count], direction, array, i / relay->loop_count);
    if (!relay->exchange)
        return HTLR_OK;
    assert(array->rows % relay->rows == 0);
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

htlr_status htlr_relay_run(const htlr_relay *relay, htlr_direction direction,
                           const htlr_array *array, int channels) {
    HTLR_TRY(htlr_relay_begin(relay, direction, array, channels));
    return htlr_relay_finish(relay, direction, array, channels);
}
