/* Between an array and packs: the rows of each cluster's members, with clusters along the lanes. */
#ifndef HTLR_PACK_MEMBERS_H
#define HTLR_PACK_MEMBERS_H

#include "pack/walk.h"

/* An array cut into equal boxes, one for each cluster of a packing. A pack has their rows in member
 * order. What lies outside the array reads as zero and is not written. */
typedef struct htlr_members {
    const htlr_simd_kernels *simd;
    const htlr_packing *packing;
    const htlr_array *array; /* of lines */
    htlr_region box;
    htlr_lines lines; /* of one box */
} htlr_members;

/* `starts` has room for one entry for each row of a pack. */
htlr_members htlr_members_in(const htlr_simd_kernels *simd, const htlr_packing *packing,
                             const htlr_array *array, const htlr_region *box, int64_t *starts);

void htlr_members_load(const htlr_members *members, const htlr_pack *pack, int channel,
                       double *rows);

/* `x` is laid out as the array is; NULL will do where the update has no shift. */
void htlr_members_store(const htlr_members *members, const htlr_pack *pack, int channel,
                        const double *rows, const htlr_update *update, const double *x);

#endif
