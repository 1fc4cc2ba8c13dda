/* Point-to-point messages of any length, in pieces that MPI's int counts can hold. */
#ifndef HTLR_PARALLEL_MESSAGE_H
#define HTLR_PARALLEL_MESSAGE_H

#include <mpi.h>
#include <stdint.h>

#include "base/status.h"

/* The largest count or displacement given to MPI. Tests lower it, alike on all ranks and before
 * they make any plan; 0 restores INT_MAX. */
int htlr_message_limit(void);
void htlr_set_message_limit(int limit);

/* Transfers under way. `requests` has room for htlr_message_pieces() of each one. */
typedef struct htlr_postbag {
    MPI_Comm comm;
    MPI_Request *requests;
    int count;
} htlr_postbag;

int64_t htlr_message_pieces(int64_t bytes);
htlr_status htlr_post_send(htlr_postbag *bag, int peer, const void *data, int64_t bytes);
htlr_status htlr_post_receive(htlr_postbag *bag, int peer, void *data, int64_t bytes);

/* Leaves the bag empty. */
htlr_status htlr_post_wait(htlr_postbag *bag);

#endif
