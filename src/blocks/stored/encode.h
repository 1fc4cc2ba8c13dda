/* Writing one block into the stream that run_blocks reads, as small as its share of the error
 * allows. Functions of high degree come last and meet only the first few of the other side, so in
 * each panel a column is cut off below its last entry that matters, and all but the leading columns
 * are kept in single precision. */
#ifndef HTLR_BLOCKS_STORED_ENCODE_H
#define HTLR_BLOCKS_STORED_ENCODE_H

#include "pack/assemble.h"

/* Stored entries are K's divided by this, which keeps them in the range of a float. */
double htlr_stored_scale(const htlr_builder *builder);

/* The stream that a thread is writing, in its sampler's scratch. */
typedef struct htlr_writer {
    htlr_sampler *sampler;
    int64_t bytes, entries;
    htlr_loss loss;
} htlr_writer;

/* Makes the block, which goes where `header` says. One of which nothing is kept takes no room. */
htlr_status htlr_write_block(const htlr_assembler *m, const htlr_interaction *interaction,
                             htlr_index target, htlr_block_header header, htlr_writer *w);

#endif
