/* The rows and columns that show all of a general kernel's interaction.
 *
 * A row meets only some of the differences x - y in its block, and the edge of a kernel's support
 * may cut a sliver off the block that few rows meet. The rows at the corners of a cluster meet them
 * all. As the support may change with position, every block is looked at to choose the clusters. */
#ifndef HTLR_SCHEME_CORNERS_H
#define HTLR_SCHEME_CORNERS_H

#include "measure/sampler.h"
#include "scheme/scheme.h"

enum { HTLR_EXTREMES = 2, HTLR_MAX_CORNER_VIEWS = 2 * HTLR_EXTREMES << HTLR_AXES };

/* The targets of two blocks: that with the largest entry between its nearest cells, where the
 * support reaches farthest, and that with the smallest between its farthest, where it ends first.
 */
typedef struct htlr_extremes {
    htlr_index targets[HTLR_EXTREMES];
} htlr_extremes;

/* Collective. One for each of the level's interactions, whatever the number of ranks. */
htlr_status htlr_find_extremes(htlr_builder *builder, const htlr_scheme *scheme, int level,
                               htlr_extremes *extremes);

/* The rows and columns at the corners of those blocks. Returns how many. */
int htlr_corner_views(const htlr_scheme *scheme, int level, htlr_index offset,
                      const htlr_extremes *extremes, bool for_edges,
                      htlr_view views[HTLR_MAX_CORNER_VIEWS]);

#endif
