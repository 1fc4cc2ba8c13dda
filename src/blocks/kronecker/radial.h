/* Each number of an invariant kernel as a few pieces, each a monomial in the offset n times a
 * multiple of a function of the distance r:
 *
 *     K(n)[number] = the sum over its pieces of  factor n^powers R(r)
 *
 * n is in cells, and r in units of a cell's least side. The form is found from samples on spheres.
 * For a kernel that is averaged over cells it is the form of the point values.
 * Pieces whose functions differ only by a factor share one R, so a tensor has two or three. */
#ifndef HTLR_BLOCKS_KRONECKER_RADIAL_H
#define HTLR_BLOCKS_KRONECKER_RADIAL_H

#include <complex.h>

#include "base/arena.h"
#include "measure/offsets.h"

enum {
    HTLR_MAX_MONOMIALS = 3 /* in one number */,
    HTLR_MAX_POWER = 3,
    HTLR_MAX_RADIALS = 8,
    HTLR_MAX_RADII = 1024
};

typedef struct htlr_piece {
    int number, radial, powers[HTLR_AXES];
    double complex factor;
} htlr_piece;

typedef struct htlr_form {
    int count; /* 0 where the kernel has no such form */
    htlr_piece pieces[HTLR_MAX_MONOMIALS * HTLR_MAX_SIDE * HTLR_MAX_SIDE]; /* by number */
} htlr_form;

/* Whether some piece has this power along this axis. */
static inline bool htlr_form_has(const htlr_form *form, int axis, int power) {
    for (int i = 0; i < form->count; i++)
        if (form->pieces[i].powers[axis] == power)
            return true;
    return false;
}

/* The functions R on shells of the offsets, with what an error of 1 in one weighs on each. */
typedef struct htlr_radials {
    int count, shells, planes;
    int power;                      /* the highest along an axis */
    double squares[HTLR_MAX_RADII]; /* r^2, ascending */
    htlr_error weights[HTLR_MAX_RADIALS][HTLR_MAX_RADII];
    double values[HTLR_MAX_RADIALS][HTLR_MAX_REALS][HTLR_MAX_RADII];
} htlr_radials;

/* Local. The form holds within a relative `slack`. `radials` starts zeroed. Both are those of the
 * kernel without its images, and `range` is as for htlr_fitted_cells. */
htlr_status htlr_find_form(htlr_builder *builder, double slack, int range, htlr_form *form,
                           htlr_radials *radials);

#endif
