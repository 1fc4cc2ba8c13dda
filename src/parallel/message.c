#include "parallel/message.h"

#include <limits.h>

#include "base/numbers.h"
#include "parallel/collective.h"

/* Messages between two ranks arrive in order, so pieces need no tags of their own. */
enum { TAG = 7001 };

static int message_limit = INT_MAX;

int htlr_message_limit(void) {
    return message_limit;
}

void htlr_set_message_limit(int limit) {
    message_limit = limit > 0 ? limit : INT_MAX;
}

int64_t htlr_message_pieces(int64_t bytes) {
    return htlr_ceil_div(bytes, message_limit);
}

htlr_status htlr_post_send(htlr_postbag *bag, int peer, const void *data, int64_t bytes) {
    for (int64_t done = 0; done < bytes; done += message_limit)
        HTLR_TRY(htlr_mpi(MPI_Isend((const char *)data + done,
                                    (int)htlr_min(message_limit, bytes - done), MPI_BYTE, peer, TAG,
                                    bag->comm, &bag->requests[bag->count++])));
    return HTLR_OK;
}

htlr_status htlr_post_receive(htlr_postbag *bag, int peer, void *data, int64_t bytes) {
    for (int64_t done = 0; done < bytes; done += message_limit)
        HTLR_TRY(htlr_mpi(MPI_Irecv((char *)data + done, (int)htlr_min(message_limit, bytes - done),
                                    MPI_BYTE, peer, TAG, bag->comm, &bag->requests[bag->count++])));
    return HTLR_OK;
}

htlr_status htlr_post_wait(htlr_postbag *bag) {
    htlr_status status = HTLR_OK;
    for (int i = 0; i < bag->count; i++) {
        const int code = MPI_Wait(&bag->requests[i], MPI_STATUS_IGNORE);
        status = status == HTLR_OK ? htlr_mpi(code) : status;
    }
    bag->count = 0;
    return status;
}
