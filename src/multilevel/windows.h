/* The overlapping boxes of a Schwarz method. The grid is cut into tiles, and each tile lies in a
 * window that reaches some cells beyond it. At the boundary a window is moved inwards instead of
 * being cut, so all windows have one shape; along a periodic axis it reaches round instead. A
 * window belongs to the rank that holds the first cell of its tile, and so none depends on the
 * number of ranks. */
#ifndef HTLR_MULTILEVEL_WINDOWS_H
#define HTLR_MULTILEVEL_WINDOWS_H

#include "geometry/grid.h"

/* Along an axis: the first window, even ones, odd ones, and the last two. */
enum { HTLR_WINDOW_KINDS = 5, HTLR_MAX_FAMILIES = 125 };

/* Windows that do not overlap, and whose tiles lie alike in them. */
typedef struct htlr_window_family {
    htlr_region tile;    /* from the window's corner */
    htlr_index first;    /* the first window's corner */
    htlr_region members; /* from zero; neighbours are two tiles apart */
} htlr_window_family;

enum { HTLR_MAX_WINDOW = 512 }; /* cells */

typedef struct htlr_windows {
    int64_t tile[HTLR_AXES];
    htlr_region window; /* from zero */
    htlr_region hull;   /* of this rank's windows */
    int count;
    htlr_window_family families[HTLR_MAX_FAMILIES];
} htlr_windows;

/* `overlap` is at most half of `tile`, and a window at most HTLR_MAX_WINDOW. */
void htlr_windows_lay_out(const htlr_grid *grid, const htlr_region *subdomain, int tile,
                          int overlap, htlr_windows *windows);

htlr_index htlr_window_corner(const htlr_windows *windows, const htlr_window_family *family,
                              int64_t member);

#endif
