/* The adaptive integral of an invariant kernel over one box of x - y.
 *
 * The distance from the singularity at 0 suggests an order for each axis, or that the box be cut.
 * The pair of rules then says whether the kernel needs more. A box that holds 0 is a series of
 * cubic shells about it. */
#ifndef HTLR_QUADRATURE_BOXES_H
#define HTLR_QUADRATURE_BOXES_H

#include "quadrature/cubature.h"

/* Sizes of entries are those of htlr_entry_size. */
typedef struct htlr_box_integral {
    double value[HTLR_MAX_PLANES];
    double magnitude; /* the integral of the absolute values */
    double error;
    bool diverges; /* at 0, even as a principal value */
} htlr_box_integral;

typedef struct htlr_box_goal {
    double precision; /* relative to the magnitude */
    double floor;     /* an error that will do in any case */
    int64_t budget;   /* of a cubature's cost; past it nothing more is refined */
} htlr_box_goal;

/* Sets the box's orders. Returns the coordinate along which it is too close to 0 for any, or -1. */
int htlr_suggest_orders(int dim, double precision, htlr_box *box);

/* False, and nothing changes, if an order is the highest. */
bool htlr_raise_orders(int dim, htlr_box *box);

/* A kernel that falls as r^-dim gets its principal value, the limit outside a small ball. */
htlr_status htlr_integrate_box(htlr_cubature *c, const htlr_box *box, htlr_box_goal goal,
                               htlr_box_integral *integral);

#endif
