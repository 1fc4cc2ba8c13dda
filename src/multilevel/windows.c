#include "multilevel/windows.h"

#include <stddef.h>

#include "base/numbers.h"

/* One axis of a family. */
typedef struct kind {
    int64_t corner, offset, length, count;
} kind;

/* Returns how many kinds of window have their tiles' first cells in [lower, upper). */
static int list_kinds(int64_t cells, bool periodic, int64_t tile, int64_t window, int64_t lower,
                      int64_t upper, kind kinds[HTLR_WINDOW_KINDS]) {
    const int64_t overlap = (window - tile) / 2;
    int count = 0, regular[2] = {-1, -1};
    for (int64_t number = htlr_ceil_div(lower, tile); number * tile < upper; number++) {
        const int64_t start = number * tile;
        const int64_t corner =
            periodic ? start - overlap : htlr_max(0, htlr_min(start - overlap, cells - window));
        const kind one = {corner, start - corner, htlr_min(tile, cells - start), 1};
        int *like = one.offset == overlap && one.length == tile ? &regular[number % 2] : NULL;
        if (like && *like >= 0) {
            kinds[*like].count++;
            continue;
        }
        if (like)
            *like = count;
        kinds[count++] = one;
    }
    return count;
}

void htlr_windows_lay_out(const htlr_grid *grid, const htlr_region *subdomain, int tile,
                          int overlap, htlr_windows *windows) {
    kind kinds[HTLR_AXES][HTLR_WINDOW_KINDS];
    htlr_region choices = {0};
    *windows = (htlr_windows){0};
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        const int64_t cells = grid->cells[axis], window = htlr_min(cells, tile + 2 * overlap);
        windows->window.upper[axis] = window;
        windows->tile[axis] = window == cells ? cells : tile;
        choices.upper[axis] =
            list_kinds(cells, grid->periodic[axis], windows->tile[axis], window,
                       subdomain->lower[axis], subdomain->upper[axis], kinds[axis]);
    }
    windows->count = (int)htlr_region_size(&choices);
    for (int f = 0; f < windows->count; f++) {
        const htlr_index choice = htlr_region_index(&choices, f);
        htlr_window_family *family = &windows->families[f];
        htlr_region reach;
        for (int axis = 0; axis < HTLR_AXES; axis++) {
            const kind *k = &kinds[axis][choice.at[axis]];
            family->tile.lower[axis] = k->offset;
            family->tile.upper[axis] = k->offset + k->length;
            family->members.upper[axis] = k->count;
            family->first.at[axis] = reach.lower[axis] = k->corner;
            reach.upper[axis] =
                k->corner + 2 * windows->tile[axis] * (k->count - 1) + windows->window.upper[axis];
        }
        windows->hull = htlr_region_hull(&windows->hull, &reach);
    }
}

htlr_index htlr_window_corner(const htlr_windows *windows, const htlr_window_family *family,
                              int64_t member) {
    htlr_index corner = htlr_region_index(&family->members, member);
    for (int axis = 0; axis < HTLR_AXES; axis++)
        corner.at[axis] = family->first.at[axis] + 2 * windows->tile[axis] * corner.at[axis];
    return corner;
}
