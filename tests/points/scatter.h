/* Operators on points that any rank can name by their global indices, and their direct sums. */
#ifndef HTLR_POINTS_SCATTER_H
#define HTLR_POINTS_SCATTER_H

#include <complex.h>
#include <stdbool.h>

#include "support/harness.h"

typedef enum spread {
    UNIFORM,
    PLUMMER,
    SPHERE,
    FAR_CLUSTERS,
    COINCIDENT,
    LINE,
    PLANE,
    FACES,
    LATTICE,
    CLOSE_PAIR,
    GRADED,
    SPREADS
} spread;

/* Kernels that are callbacks. The first three are invariant. */
typedef enum callback {
    BUILT_IN,
    CUT_OFF,
    WENDLAND,
    DRIFT,
    VARYING,
    SYMMETRIC_VARYING,
    JUMP,
    CALLBACKS
} callback;

typedef struct scatter {
    int dim;
    spread spread;
    int64_t count;
    const char *name; /* of a built-in kernel */
    double tolerance;
    /* 0 for none. They are spread alike, but in a moved box; and some are points. */
    int64_t targets;
    callback callback;
    bool weighted;
    int threads;
    htlr_storage storage;
    int64_t memory_limit;
    uint64_t seed;
    int periodic[3]; /* in the unit box. Direct sums then use the library's images, which
                        tests/images checks */
} scatter;

/* The shares are uneven, and rank 1 has nothing. */
void share_of(int64_t count, int64_t *first, int64_t *size);

void point_of(const scatter *s, bool target, int64_t index, double *x);
double weight_of(const scatter *s, int64_t index);

htlr_problem *describe_scatter(const scatter *s);
htlr_operator *build_scatter(const scatter *s);

/* Row `index` of K or of its transpose, as [component][index][component], in an array to free. */
double complex *exact_row(const scatter *s, bool transposed, int64_t index);

enum { ROUGH, SMOOTH, LOCALISED, INPUTS };

/* The error of products on sampled rows, over the tolerance. It is relative to the size that those
 * rows would give a vector of such magnitudes with random signs, or to the product if that is more.
 */
void measure_errors(const scatter *s, htlr_operator *op, bool transposed, double ratios[INPUTS]);

#endif
