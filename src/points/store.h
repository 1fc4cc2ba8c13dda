/* Storing direct blocks, where the kernel costs more than reading its values would. */
#ifndef HTLR_POINTS_STORE_H
#define HTLR_POINTS_STORE_H

#include "points/internal.h"

/* Collective. An invariant kernel's are all stored, or none. A general kernel's are stored until
 * the memory is used up, and the smooth ones with a low rank. Both leave half of it for a solver.
 */
htlr_status htlr_store_blocks(htlr_cloud *cloud, htlr_storage storage);

/* Local. Gives the block of the far images its entries. */
htlr_status htlr_store_far_images(const htlr_cloud *cloud);

#endif
