#include "parallel/route.h"

#include <string.h>

#include "parallel/collective.h"
#include "parallel/message.h"

typedef struct traffic {
    MPI_Comm comm;
    int ranks;
    int64_t size;             /* of an item */
    int64_t *sent, *received; /* items, by rank */
    char *outgoing;           /* by destination */
    htlr_arena arena;
} traffic;

static htlr_status sort_by_destination(traffic *t, int64_t count, const int *ranks,
                                       const char *items) {
    t->sent = HTLR_TAKE(&t->arena, t->ranks, int64_t);
    t->received = HTLR_TAKE(&t->arena, t->ranks, int64_t);
    t->outgoing = htlr_arena_take(&t->arena, count, t->size);
    int64_t *next = HTLR_TAKE(&t->arena, t->ranks, int64_t);
    HTLR_TRY(t->arena.status);
    for (int64_t i = 0; i < count; i++)
        t->sent[ranks[i]]++;
    for (int rank = 1; rank < t->ranks; rank++)
        next[rank] = next[rank - 1] + t->sent[rank - 1];
    for (int64_t i = 0; i < count; i++)
        memcpy(t->outgoing + next[ranks[i]]++ * t->size, items + i * t->size, t->size);
    return HTLR_OK;
}

static htlr_status deliver(traffic *t, htlr_arena *arena, htlr_routed *arrived) {
    int64_t pieces = 0, count = 0;
    HTLR_TRY(htlr_mpi(MPI_Alltoall(t->sent, 1, MPI_INT64_T, t->received, 1, MPI_INT64_T, t->comm)));
    for (int rank = 0; rank < t->ranks; rank++) {
        count += t->received[rank];
        pieces += htlr_message_pieces(t->sent[rank] * t->size) +
                  htlr_message_pieces(t->received[rank] * t->size);
    }
    htlr_postbag bag = {t->comm, HTLR_TAKE(&t->arena, pieces, MPI_Request), 0};
    char *in = htlr_arena_take(arena, count, t->size), *out = t->outgoing;
    int *sources = HTLR_TAKE(arena, count, int);
    HTLR_TRY(htlr_agree(t->comm, bag.requests && in && sources ? HTLR_OK : HTLR_ERROR_MEMORY));
    *arrived = (htlr_routed){count, in, sources};

    for (int rank = 0; rank < t->ranks; rank++) {
        HTLR_TRY(htlr_post_receive(&bag, rank, in, t->received[rank] * t->size));
        HTLR_TRY(htlr_post_send(&bag, rank, out, t->sent[rank] * t->size));
        in += t->received[rank] * t->size;
        out += t->sent[rank] * t->size;
        for (int64_t i = 0; i < t->received[rank]; i++)
            *sources++ = rank;
    }
    return htlr_agree(t->comm, htlr_post_wait(&bag));
}

htlr_status htlr_route_items(MPI_Comm comm, int64_t count, const int *ranks, const void *items,
                             size_t size, htlr_arena *arena, htlr_routed *arrived) {
    traffic t = {.comm = comm, .size = (int64_t)size};
    *arrived = (htlr_routed){0};
    HTLR_TRY(htlr_mpi(MPI_Comm_size(comm, &t.ranks)));
    htlr_status status = htlr_agree(comm, sort_by_destination(&t, count, ranks, items));
    if (status == HTLR_OK)
        status = deliver(&t, arena, arrived);
    htlr_arena_release(&t.arena);
    return status;
}
