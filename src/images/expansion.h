/* A smooth function on a box about zero, as Chebyshev series on panels. Along each axis the panels
 * double in width away from the multiples of the period, as only there can an image be close. */
#ifndef HTLR_IMAGES_EXPANSION_H
#define HTLR_IMAGES_EXPANSION_H

#include "base/arena.h"
#include "kernel/kernel.h"

enum { HTLR_MAX_EXPANSION_ORDER = 40, HTLR_MAX_PANELS = 128 };

/* By axis: the lattice of images, those of them that are left out, and the offsets. */
typedef struct htlr_unit_cell {
    double periods[HTLR_AXES], spans[HTLR_AXES];
    int64_t nearest[HTLR_AXES];
} htlr_unit_cell;

/* From the offsets to the nearest image beyond `inner`, along the axis where that is least. */
double htlr_gap_beyond(const htlr_unit_cell *cell, const int64_t inner[HTLR_AXES]);

/* An error may be `tolerance` times `size`, or else is rounding. */
typedef struct htlr_accuracy {
    double tolerance, size;
} htlr_accuracy;

/* The panels run from 0 to the span. Unless the axis is mirrored, their mirror images follow. */
typedef struct htlr_expansion_axis {
    double span, period;
    int panels, order;
    bool mirrored;
    double ends[HTLR_MAX_PANELS];
} htlr_expansion_axis;

/* For a function that is analytic within `gap` of the box, once averaged up to `blur` each way. */
void htlr_lay_panels(double gap, double blur, htlr_expansion_axis *axis);

static inline int htlr_expansion_side(const htlr_expansion_axis *axis) {
    return axis->panels * axis->order * (axis->mirrored ? 1 : 2);
}

typedef struct htlr_expansion {
    htlr_expansion_axis axes[HTLR_AXES];
    int planes;
    uint8_t odd[HTLR_MAX_PLANES]; /* bit k: along mirrored axis k */
    double *data;                 /* [plane][side 0][side 1][side 2], or NULL for zero */
} htlr_expansion;

static inline int64_t htlr_expansion_size(const htlr_expansion *table) {
    return (int64_t)htlr_expansion_side(&table->axes[0]) * htlr_expansion_side(&table->axes[1]) *
           htlr_expansion_side(&table->axes[2]);
}

/* Adds the function on the product of the nodes of each axis to the table's data. */
typedef htlr_status (*htlr_fill_fn)(void *context, double *const nodes[HTLR_AXES],
                                    const htlr_expansion *table);

/* Gives the table panels for a function that is analytic within `gap` of the box, orders, and data.
 * `magnitude` is about that of the function. The data stay NULL if it cannot be resolved on
 * `most` nodes. */
htlr_status htlr_expansion_fit(htlr_fill_fn fill, void *context, double gap, double magnitude,
                               htlr_accuracy accuracy, int64_t most, htlr_arena *arena,
                               htlr_expansion *table);

/* Adds `from` to `to`, which is mirrored alike and gets its data if it has none. On the way it is
 * averaged `averages` times over boxes of these widths, unless they are NULL. */
htlr_status htlr_expansion_add(const htlr_expansion *from, int averages, const double *widths,
                               htlr_arena *arena, htlr_expansion *to);

/* A copy with only as many orders as leave about that error, relative to its largest value. */
htlr_status htlr_expansion_shorten(const htlr_expansion *from, double tolerance, htlr_arena *arena,
                                   htlr_expansion *to);

/* values[point][plane] at d[coordinate][point]. The parities hold exactly. */
htlr_status htlr_expansion_evaluate(const htlr_expansion *table, int dim, int64_t count,
                                    const double *d, double *values);

#endif
