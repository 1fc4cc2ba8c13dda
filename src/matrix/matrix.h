/* K as a hierarchical Tucker low-rank matrix, on the library's own layout. */
#ifndef HTLR_MATRIX_MATRIX_H
#define HTLR_MATRIX_MATRIX_H

#include "geometry/partition.h"
#include "htlr/operator.h"
#include "level/stopwatch.h"
#include "measure/builder.h"

typedef struct htlr_matrix htlr_matrix;

/* y = alpha K x + shift x + beta y, or with the transpose of K.
 *
 * A channel is one real array over this rank's subdomain, in C order, and channels follow one
 * another. A vector has one for each component, or for a complex K two: a real part, then an
 * imaginary part. x and y may be the same where K is square, and for one batch; with beta = 0, y is
 * not read. */
typedef struct htlr_product {
    bool transposed;
    int64_t channels; /* of x */
    double alpha, shift, beta;
    double lift; /* K has this times the identity more in every entry, and is square */
    const double *x;
    double *y;
} htlr_product;

enum { HTLR_FIGURES = HTLR_FIGURE_KERNEL_EVALUATIONS + 1 };

/* Collective. The arguments are valid and the same on all ranks; `placement` outlives the matrix.
 */
htlr_status htlr_matrix_create(const htlr_placement *placement, const htlr_grid *grid,
                               const htlr_kernel *kernel, const htlr_method *method,
                               htlr_matrix **matrix);

/* Collective. Safe on NULL, and after MPI_Finalize. */
void htlr_matrix_destroy(htlr_matrix *matrix);

const htlr_partition *htlr_matrix_partition(const htlr_matrix *matrix);

/* How many channels one pass over the blocks serves, htlr_widest for each vector. More at once gain
 * nothing, or do not fit. */
int htlr_matrix_batch(const htlr_matrix *matrix);

/* Collective. */
htlr_status htlr_matrix_apply(htlr_matrix *matrix, const htlr_product *product);

/* The products that follow add their times to `watch`, until it is NULL again. */
void htlr_matrix_time(htlr_matrix *matrix, htlr_stopwatch *watch);

/* Collective. Level 0 is the root, and HTLR_FIGURE_LEVELS counts them. The sides are by axis. */
htlr_status htlr_matrix_view(const htlr_matrix *matrix, int level, htlr_level_view *view);

/* Collective. Every htlr_figure, with bytes that the caller holds on this rank counted in. */
htlr_status htlr_matrix_figures(const htlr_matrix *matrix, int64_t operator_bytes,
                                int64_t workspace_bytes, double figures[HTLR_FIGURES]);

/* The figures and the view of a run on `ranks` ranks, found by this one. `alone` is a placement of
 * one rank. */
htlr_status htlr_matrix_plan(const htlr_placement *alone, const htlr_grid *grid,
                             const htlr_kernel *kernel, const htlr_method *method, int ranks,
                             double figures[HTLR_FIGURES], htlr_level_view views[HTLR_MOST_LEVELS]);

#endif
