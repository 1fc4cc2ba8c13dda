/* What one rank holds of one level: its clusters, their arrays, and the relays to other ranks. */
#ifndef HTLR_LEVEL_STAGE_H
#define HTLR_LEVEL_STAGE_H

#include "level/relay.h"
#include "pack/transfer.h"

typedef struct htlr_stage {
    const htlr_maps *maps;
    int level;
    htlr_region owned;
    htlr_region interior; /* needs no other rank's sources */

    /* Of the owned clusters and those within reach. Eight consecutive places make a pack. Each line
     * of owned clusters starts one, unless lines are so short that they are packed end to end. */
    htlr_numbering numbering;
    bool end_to_end;

    htlr_array sources; /* what the blocks read: the members' coefficients; zero off the grid */
    htlr_array results; /* what blocks kept one by one add up */
    htlr_array coefficients; /* the clusters' own: contracted on the way up, then the far field */
    htlr_relay halo;         /* of sources and results */
    htlr_relay lineage;      /* of coefficients, where another rank owns the parent */

    htlr_neighbours *neighbours[2]; /* for each orbit of each stencil */
} htlr_stage;

/* Local, and cheap for any grid: no array gets its data. */
htlr_status htlr_stage_lay_out(const htlr_tree *tree, const htlr_partition *partition, int rank,
                               int level, const htlr_maps *maps, htlr_arena *arena,
                               htlr_stage *stage);

/* Gives the arrays and relays their room for `channels`, from `space` on, which is zero and aligned
 * to 64 bytes. Returns the number of doubles, and only that if `space` is NULL. */
int64_t htlr_stage_bind(htlr_stage *stage, int reals, int channels, double *space);

enum { HTLR_ALL_LANES = (1 << HTLR_LANES) - 1 };

/* Up to eight clusters. In a `line`, lane i is the cluster i further along the last axis than
 * `first`; otherwise ask htlr_pack_cluster. */
typedef struct htlr_pack {
    int64_t place;
    unsigned lanes; /* those in use */
    bool line;
    htlr_index first;
} htlr_pack;

htlr_index htlr_pack_cluster(const htlr_stage *stage, const htlr_pack *pack, int lane);

/* The packs of some owned clusters. They go in strips of `strip` lines along axis 1, so that the
 * neighbours along axis 0 are still in cache when they are needed again. */
typedef struct htlr_walk {
    const htlr_stage *stage;
    htlr_region clusters;
    int64_t count, first_pack, line_packs, strip;
} htlr_walk;

htlr_walk htlr_walk_over(const htlr_stage *stage, const htlr_region *clusters, int64_t cache_bytes);

/* A pack may have no lane in use. */
htlr_pack htlr_walk_pack(const htlr_walk *walk, int64_t i);

#endif
