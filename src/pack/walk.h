/* One rank's clusters of a level, numbered so that they fall into packs, and walks over those. */
#ifndef HTLR_PACK_WALK_H
#define HTLR_PACK_WALK_H

#include "pack/transfer.h"

typedef struct htlr_packing {
    const htlr_transfer *transfer;
    htlr_region owned;
    htlr_region interior; /* needs no other rank's sources */

    /* Of the owned clusters and those within reach. Eight consecutive places make a pack. Each line
     * of owned clusters starts one, unless lines are so short that they are packed end to end. */
    htlr_numbering numbering;
    bool end_to_end;
} htlr_packing;

/* Local. Also gives the stage its coefficients and both relays. */
htlr_status htlr_pack_lay_out(const htlr_seat *seat, const htlr_transfer *transfer,
                              htlr_arena *arena, htlr_stage *stage, htlr_packing *packing);

/* As a back end's `bind`, once the sources have their strides. They take `rows` for each place and
 * channel, and the halo carries up to `width` times what it does for them. */
int64_t htlr_pack_bind(htlr_stage *stage, int64_t rows, int width, int channels, double *space);

enum { HTLR_ALL_LANES = (1 << HTLR_LANES) - 1 };

/* Up to eight clusters. In a `line`, lane i is the cluster i further along the last axis than
 * `first`; otherwise ask htlr_pack_cluster. */
typedef struct htlr_pack {
    int64_t place;
    unsigned lanes; /* those in use */
    bool line;
    htlr_index first;
} htlr_pack;

htlr_index htlr_pack_cluster(const htlr_packing *packing, const htlr_pack *pack, int lane);

/* The packs of some owned clusters. They go in strips of `strip` lines along axis 1, so that the
 * neighbours along axis 0 are still in cache when they are needed again. */
typedef struct htlr_walk {
    const htlr_packing *packing;
    htlr_region clusters;
    int64_t count, first_pack, line_packs, strip;
} htlr_walk;

htlr_walk htlr_walk_over(const htlr_packing *packing, const htlr_region *clusters,
                         int64_t cache_bytes);

/* A pack may have no lane in use. */
htlr_pack htlr_walk_pack(const htlr_walk *walk, int64_t i);

#endif
