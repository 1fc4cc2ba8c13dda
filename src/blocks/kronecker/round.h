/* How a sum of Kronecker products is cut: its products into rounds over the output, by what the
 * caches hold, and the output into tiles. */
#ifndef HTLR_BLOCKS_KRONECKER_ROUND_H
#define HTLR_BLOCKS_KRONECKER_ROUND_H

#include "blocks/kronecker/product.h"

enum { HTLR_MAX_STRANDS = 24, HTLR_MAX_USES = 64 };

/* The first two passes on one channel of an array, for the products that use them. */
typedef struct htlr_strand {
    const htlr_summand *summand;
    const htlr_band *bands[HTLR_AXES]; /* by role; along the lines, the widest of its products' */
    int input, first_use, uses;
    int turner;               /* the first strand of those that share its pass across the layers */
    const htlr_band *turning; /* of a turner: the widest of their bands along the columns */
    int64_t ahead;       /* lines that it runs in front of its own need, to share the input's */
    int64_t ring, slots; /* where its lines are in the scratch, and how many */
} htlr_strand;

/* A place in the order of all products: channel by channel, and on each summand by summand. */
typedef struct htlr_cursor {
    int channel, summand, product;
} htlr_cursor;

/* The strands that one round over the output adds up, as many as have room for their rings. */
typedef struct htlr_round {
    const htlr_sum *sum;
    const htlr_region *output;
    htlr_block_shape shape;
    bool flat; /* there is one line, and no pass along the lines */
    int64_t columns, room;
    int reach; /* the most along the lines, in the first summand */
    int taps;  /* the most in a last pass */
    int count, use_count;
    htlr_strand strands[HTLR_MAX_STRANDS];
    const htlr_kronecker *uses[HTLR_MAX_USES];
} htlr_round;

static inline const htlr_band *htlr_band_in(const htlr_round *s, const htlr_kronecker *product,
                                            int role) {
    return &product->bands[s->sum->roles.axes[role]];
}

/* The odd row keeps a ring's lines from falling on the same cache sets. */
static inline int64_t htlr_ring_line(int64_t columns) {
    return (columns + 1) * HTLR_LANES;
}

/* What all rounds of a sum have in common. It has no strands yet. */
htlr_round htlr_round_for(const htlr_sum *sum, htlr_block_shape shape, const htlr_region *output,
                          const htlr_placement *placement);

/* Takes the strands from the cursor on that fit. Returns whether any are left. */
bool htlr_fill_round(htlr_round *s, htlr_cursor *at);

#endif
