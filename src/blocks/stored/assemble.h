/* Making the blocks that are kept one by one, each into the stream of the thread that makes it. */
#ifndef HTLR_BLOCKS_STORED_ASSEMBLE_H
#define HTLR_BLOCKS_STORED_ASSEMBLE_H

#include "scheme/tucker.h"

/* One block of each cluster: between its child `target`, and child `source` of the cluster
 * `offset` away. The children of a leaf are taken to be the leaf itself. */
typedef struct htlr_pairing {
    htlr_index offset, target, source;
    const htlr_interaction *interaction;
} htlr_pairing;

typedef struct htlr_assembler {
    const htlr_scheme *scheme;
    int level;            /* of the clusters that the blocks join */
    bool dense;           /* leaves, and not the children of a stage's clusters */
    htlr_region children; /* of a stage's cluster */
    htlr_region existing; /* on `level` */
    int size;
    htlr_interpolation interpolation;
} htlr_assembler;

/* Stored entries are K's divided by this, which keeps them in the range of a float. */
double htlr_stored_scale(const htlr_builder *builder);

/* The stream that a thread is writing, in its sampler's scratch. */
typedef struct htlr_writer {
    htlr_sampler *sampler;
    int64_t bytes, entries;
    htlr_loss loss;
} htlr_writer;

/* For the blocks of one stage. It can list pairings at once, and write blocks once prepared. */
htlr_assembler htlr_assembler_for(const htlr_scheme *scheme, int stage_level);
htlr_status htlr_assembler_prepare(const htlr_builder *builder, htlr_assembler *m,
                                   htlr_arena *arena);

/* Pairings are numbered by near interaction, then target and source. Not
 * every number below the bound has one. */
int64_t htlr_pairing_bound(const htlr_assembler *m);
bool htlr_find_pairing(const htlr_assembler *m, int64_t number, htlr_pairing *p);

/* `header` says where the block goes. */
htlr_status htlr_write_block(const htlr_assembler *m, const htlr_interaction *interaction,
                             htlr_index target, htlr_block_header header, htlr_writer *w);

#endif
