#include "pack/members.h"

#include <string.h>

#include "base/numbers.h"

htlr_members htlr_members_in(const htlr_simd_kernels *simd, const htlr_packing *packing,
                             const htlr_array *array, const htlr_region *box, int64_t *starts) {
    int count = 0;
    for (int64_t first = 0; first < box->upper[0]; first++)
        for (int64_t second = 0; second < box->upper[1]; second++)
            for (int row = 0; row < array->rows; row++)
                starts[count++] =
                    htlr_distance(&array->numbering, (htlr_index){{first, second, 0}}) +
                    row * array->row_stride;
    /* Packs go in pairs, so the one that takes the same turn next is two further on. */
    const int64_t side = box->upper[2];
    return (htlr_members){
        simd, packing, array, *box, {starts, count, (int)side, side, side * 2 * HTLR_LANES}};
}

/* Where the box of `cluster` starts, and in `inside` how much of `boxes` such boxes in a line the
 * array holds. A box's first member is always there. */
static int64_t locate(const htlr_members *members, htlr_index cluster, int channel, int boxes,
                      int64_t inside[HTLR_AXES]) {
    const htlr_array *array = members->array;
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        const int64_t side = members->box.upper[axis];
        cluster.at[axis] *= side;
        inside[axis] =
            htlr_min(axis == 2 ? side * boxes : side, array->region.upper[axis] - cluster.at[axis]);
    }
    return htlr_place(&array->numbering, cluster) + channel * array->channel_stride;
}

/* The start of a full pack that the vector kernels can move, or -1. */
static int64_t locate_whole(const htlr_members *members, const htlr_pack *pack, int channel) {
    const int64_t *sides = members->box.upper;
    if (!pack->line || pack->lanes != HTLR_ALL_LANES ||
        (sides[2] % HTLR_LANES && HTLR_LANES % sides[2]))
        return -1;
    int64_t inside[HTLR_AXES];
    const int64_t start = locate(members, pack->first, channel, HTLR_LANES, inside);
    const bool whole =
        inside[0] == sides[0] && inside[1] == sides[1] && inside[2] == sides[2] * HTLR_LANES;
    return whole ? start : -1;
}

/* Any pack, one lane at a time. It loads into `loaded`, or else stores `stored`. */
static void move_by_lanes(const htlr_members *members, const htlr_pack *pack, int channel,
                          double *loaded, const double *stored, const htlr_update *update,
                          const double *x) {
    const int64_t *sides = members->box.upper, rows = members->array->rows;
    double *y = members->array->data;
    for (int lane = 0; lane < HTLR_LANES; lane++) {
        if (!(pack->lanes >> lane & 1))
            continue;
        int64_t inside[HTLR_AXES];
        const int64_t start =
            locate(members, htlr_pack_cluster(members->packing, pack, lane), channel, 1, inside);
        for (int64_t first = 0; first < inside[0]; first++)
            for (int64_t line = first * sides[1] * rows;
                 line < (first * sides[1] + inside[1]) * rows; line++)
                for (int64_t i = 0; i < inside[2]; i++) {
                    const int64_t at = start + members->lines.starts[line] + i;
                    const int64_t slot = (line * sides[2] + i) * HTLR_LANES + lane;
                    if (loaded)
                        loaded[slot] = y[at];
                    else
                        y[at] = update->alpha * stored[slot] +
                                (update->shift != 0 ? update->shift * x[at] : 0) +
                                (update->beta != 0 ? update->beta * y[at] : 0);
                }
    }
}

void htlr_members_load(const htlr_members *members, const htlr_pack *pack, int channel,
                       double *rows) {
    const int64_t start = locate_whole(members, pack, channel), side = members->box.upper[2];
    if (start >= 0) {
        members->simd->unzip(&members->lines, members->array->data + start, rows);
        return;
    }
    memset(rows, 0, sizeof *rows * members->lines.count * side * HTLR_LANES);
    move_by_lanes(members, pack, channel, rows, NULL, NULL, NULL);
}

void htlr_members_store(const htlr_members *members, const htlr_pack *pack, int channel,
                        const double *rows, const htlr_update *update, const double *x) {
    const int64_t start = locate_whole(members, pack, channel);
    if (start >= 0)
        members->simd->zip(&members->lines, rows, update, x ? x + start : NULL,
                           members->array->data + start);
    else
        move_by_lanes(members, pack, channel, NULL, rows, update, x);
}
