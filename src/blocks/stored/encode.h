/* Writing one block into the stream that run_blocks reads, as small as its share of the error
 * allows. Functions of high degree come last and meet only the first few of the other side, so in
 * each panel a column is cut off below its last entry that matters, and all but the leading columns
 * are kept in single precision. */
#ifndef HTLR_BLOCKS_STORED_ENCODE_H
#define HTLR_BLOCKS_STORED_ENCODE_H

#include "simd/simd.h"

/* The room that a block of this size needs. */
int64_t htlr_encoded_bound(int size);

/* Writes values[size][size] times `factor`, with a squared error of at most `budget` before that
 * factor, and adds the entries kept to `*entries`. Returns the end; a block of which nothing is
 * kept takes no room. The bytes for the header's twins are left to the caller. */
char *htlr_encode_block(htlr_block_header header, int size, const double *values, double factor,
                        double budget, char *stream, int64_t *entries);

#endif
