/* Product rules for an invariant kernel on boxes of x - y. Many boxes share a call of the kernel.
 *
 * Coordinates are in cells, and a box with negative offsets is held as its mirror image. The sums
 * of a kernel that is even or odd along an axis are then so to the last bit. */
#ifndef HTLR_QUADRATURE_CUBATURE_H
#define HTLR_QUADRATURE_CUBATURE_H

#include "kernel/kernel.h"
#include "quadrature/pairs.h"

/* One axis of a box. The weight is linear between its values at the ends, or else a whole tent. */
typedef struct htlr_box_axis {
    double ends[2], weights[2];
    bool tent;
} htlr_box_axis;

typedef struct htlr_box {
    htlr_box_axis spans[3]; /* by coordinate */
    double steps[3];        /* a cell's sides, negative where the box is mirrored */
    double log_unit;        /* if not 0, the weight has the factor log2(r / log_unit) */
    int orders[3];
} htlr_box;

typedef struct htlr_pair_table {
    htlr_pair pairs[2][HTLR_MAX_PAIR_ORDER]; /* [tent] */
} htlr_pair_table;

enum { HTLR_BATCH_POINTS = 1024, HTLR_BATCH_VALUES = 9 * 512, HTLR_BATCH_SUMS = 64 };

/* A rule's sums: the planes, the integral of their absolute values, and a first moment of each. */
enum { HTLR_MAX_RULE_SUMS = 2 * HTLR_MAX_PLANES + 1 };

static inline int htlr_rule_sums(int planes) {
    return 2 * planes + 1;
}

/* One thread's points that wait for the kernel. */
typedef struct htlr_cubature {
    const htlr_kernel *kernel;
    const htlr_pair_table *table;
    int planes, room, count, sum_count;
    int64_t cost; /* kernel values, and the worth of the calls */
    struct {
        int end;
        double *sum;
    } sums[HTLR_BATCH_SUMS];
    double x[3 * HTLR_BATCH_POINTS], weights[HTLR_BATCH_POINTS], tilts[HTLR_BATCH_POINTS];
} htlr_cubature;

void htlr_cubature_begin(const htlr_kernel *kernel, const htlr_pair_table *table, htlr_cubature *c);

/* Orders the rule that is closed along the axes in the mask `closed`. `sum` is complete after the
 * next flush. */
htlr_status htlr_cubature_add(htlr_cubature *c, const htlr_box *box, unsigned closed, double *sum);
htlr_status htlr_cubature_flush(htlr_cubature *c);

/* From the sums of the open and the closed rule: the better value, and about the error of the open
 * one. Returns the size of that, with what the moments add to the doubt. */
double htlr_cubature_blend(const htlr_cubature *c, const htlr_box *box, const double *open,
                           const double *closed, double *value, double *error);

#endif
