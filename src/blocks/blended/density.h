/* Where in a block its probes should crowd. Each side of the two clusters is cut into stretches,
 * shorter towards its ends, and the density is constant on each product of stretches. */
#ifndef HTLR_BLOCKS_BLENDED_DENSITY_H
#define HTLR_BLOCKS_BLENDED_DENSITY_H

#include "pack/assemble.h"

typedef struct htlr_density {
    htlr_region ends[2];      /* the cells of the target and the source */
    htlr_region stretches[2]; /* numbered from zero */
    double *sizes[2];         /* the cells of each stretch */
    double *values;           /* [target's stretch][source's stretch]; zero where they meet */
    double total;             /* over all pairs of cells */
} htlr_density;

/* With `measured`, it is the size of that block's entries. Otherwise it is 1 / r^2 between leaves,
 * where a singular kernel has most of its energy in the closest pairs, and zero elsewhere. */
htlr_status htlr_density_make(const htlr_assembler *m, const htlr_interaction *interaction,
                              htlr_index target, bool measured, htlr_sampler *sampler,
                              htlr_arena *arena, htlr_density *density);

/* The chance of drawing this pair of cells. */
double htlr_density_at(const htlr_density *density, const htlr_index cells[2]);

/* One pair from each of `count` equal parts of the total, which must be positive. */
void htlr_density_draw(const htlr_density *density, uint64_t seed, int count,
                       htlr_index (*pairs)[2]);

#endif
